"""A recipe says how to fit a model, selection included, to any rows.

A *term* is a predictor, factor or interaction, and owns one or more columns of the design.
`terms.of_column` is each column's term, or −1 for the intercept. `terms.needs[t, u]` says that term
t may be present only with term u, as an interaction needs its main effects.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shorth.arrays import Bools, Floats, Ints, Limits
from shorth.families import FAMILIES, LINKS, Family, Link
from shorth.fitting.curves import Curves
from shorth.fitting.dependence import Layout
from shorth.fitting.rows import Rows
from shorth.kernels.problem import LONG_AGO, Kind, Problem, Terms


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything about a model but its data."""

    family: Family  # the response's distribution
    link: Link  # g, with g(mean) = xᵀβ + offset
    terms: Terms  # which columns make up each term, and which terms need which
    dispersion: float | None = None  # when it is known, and so not estimated
    smooth_of: Ints | None = None  # by column: the smooth that penalises it, or -1
    select: str | None = None  # the method of variable selection, one of `estimation.SELECTORS`
    early_stop: bool = False  # whether the lasso's path ends by glmnet's rule
    mixing: float = 0.5  # the elastic net's α; the default is midway from ridge (0) to lasso (1)
    refit: "Callable[[Recipe, Rows], Any] | None" = None  # repeats a library's penalised `Fit`
    vouched: bool = False  # whether the user gave the dispersion, and not a library's default
    trusts_scale: bool = False  # whether a smooth is chosen as if counts had no overdispersion
    repeatable: bool = True  # whether applying it to the training rows gives back their fit
    learned: bool = False  # whether `refit` is a scikit-learn learner, which has no coefficients
    layout: Layout | None = None  # of the random effects, if they are more than one intercept
    curves: Curves | None = None  # if the mean is a dose–response curve, and not linear
    adaptive: bool = False  # whether one intercept takes quadrature where Laplace's method is poor

    @classmethod
    def plain(
        cls, family: str, columns: int, link: str | None = None, intercept: bool = True
    ) -> "Recipe":
        """A recipe in which each column after the intercept is a term of its own.

        `family` and `link` are names, and the link defaults to the family's first. `columns` is the
        design's width, counting the constant column 0 if there is an `intercept`.
        """
        first = 1 if intercept else 0
        count = columns - first
        terms = Terms(np.arange(columns) - first, np.zeros((count, count), bool))
        return cls(FAMILIES[family], LINKS[link or FAMILIES[family].links[0]], terms)

    @property
    def intercept(self) -> bool:
        """Whether column 0 is the constant."""
        return bool(self.terms.of_column[0] < 0)

    @property
    def unpenalised(self) -> Bools:
        """The columns that no smooth's penalty holds."""
        every = np.ones(self.terms.of_column.size, bool)
        return every if self.smooth_of is None else self.smooth_of < 0

    @property
    def smooths(self) -> list[Ints]:
        """The indices of each smooth's penalised columns."""
        if self.smooth_of is None:
            return []
        numbers = np.unique(self.smooth_of[self.smooth_of >= 0])
        return [np.flatnonzero(self.smooth_of == number) for number in numbers]

    def within_support(self, limits: Limits, rows: Rows) -> Limits:
        """Limits clipped to the responses that each row could have, given any age it has survived.

        An upper limit below the lower is raised to it.
        """
        least, greatest = self.family.support(rows.trials)
        lower = np.clip(limits[0], least if rows.survived is None else rows.survived, greatest)
        return lower, np.clip(limits[1], lower, greatest)

    def afresh(self) -> "Recipe":
        """The recipe with nothing that its training rows settled, such as a Tweedie power.

        A fit to other rows then estimates those constants again. A scikit-learn learner's recipe
        also forgets its dispersion.
        """
        if self.learned:
            return self.refit.afresh(self)  # type: ignore[union-attr]
        return replace(self, family=self.family.unsettled())

    def columns_of(self, kept: Bools) -> Bools:
        """A mask of the columns that belong to the kept terms, and of the intercept.

        The intercept's term is −1, which picks out the appended True.
        """
        return np.append(kept, True)[self.terms.of_column]

    def terms_of(self, columns: Bools) -> Bools:
        """The terms that own any of these columns, with the main effects that they need.

        A spare last entry takes the intercept's term of −1, and is then dropped.
        """
        kept = np.zeros(len(self.terms.needs) + 1, bool)
        kept[self.terms.of_column[columns]] = True
        return kept[:-1] | self.terms.needs[kept[:-1]].any(axis=0)

    def problem(self, rows: Rows) -> tuple[Problem, Floats]:
        """The rows as the compiled likelihoods take them, and the column means that were
        subtracted.

        With an intercept the other columns are centred, which conditions the information matrix and
        changes only the intercept; `uncentre` undoes it. `m` is the binomial trials, and a
        dispersion of 0 means that it is to be estimated. Survival models work on log time. Their
        `m` is 1 for an event, 0 for right censoring, and −w for an event within w of log time
        before y. That w is the rows' `window`, and `entry` is the log of their times of late entry
        (`survived`). `LONG_AGO`, a number far beyond any real log time, stands for an infinite w
        (left censoring), and −`LONG_AGO` for the log of an entry at time 0.

        The weights are the prior weights times any frequencies. `Kind` says whether the dispersion
        multiplies the variance, whether it is fitted jointly with the coefficients, and whether the
        response is a survival time or has trials.
        """
        xt = np.array(rows.x.T, dtype=float, order="C")
        centre = np.zeros(len(xt))
        if self.intercept:
            centre[1:] = xt[1:].sum(axis=1) / len(rows)
            xt -= centre[:, None]
        family = self.family
        assert family.kernel is not None
        y, m = (np.log(rows.y), rows.event) if family.survival else (rows.y, rows.trials)
        kind = Kind(family.scaled, family.shaped, family.survival, family.has_trials)
        model = family.kernel, kind, self.link.code, self.dispersion or 0.0
        if rows.window is not None:
            m = np.where(rows.window > 0, -np.minimum(rows.window, LONG_AGO), m)
        entry = np.empty(0)
        if rows.survived is not None:
            entry = np.log(rows.survived, where=rows.survived > 0, out=np.full(y.size, -LONG_AGO))
        return Problem(xt, y, m, rows.fitting_weights, rows.offset, *model, entry), centre


def uncentre(theta: Floats, centre: Floats) -> Floats:
    """The coefficients of the original columns, from a kernel's theta (or rows of thetas).

    Since b₀ + Σ b_j (x_j − c_j) = (b₀ − Σ b_j c_j) + Σ b_j x_j, for coefficients b and the columns'
    means c (`centre`), only the intercept b₀ changes. Theta's last entry, the log dispersion, is
    dropped.
    """
    coefficients = theta[..., :-1].copy()
    coefficients[..., 0] -= coefficients @ centre
    return coefficients
