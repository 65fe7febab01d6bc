"""A recipe says how to fit a model, selection included, to any rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.families import FAMILIES, LINKS, Family, Link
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

    @classmethod
    def plain(
        cls, family: str, columns: int, link: str | None = None, intercept: bool = True
    ) -> "Recipe":
        """A recipe in which each column after the intercept is a term of its own."""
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

    def afresh(self) -> "Recipe":
        """The recipe with nothing that its training rows settled, such as a Tweedie power.

        A fit to other rows then estimates those constants again.
        """
        if self.learned:
            return self.refit.afresh(self)  # type: ignore[union-attr]
        return replace(self, family=self.family.unsettled())

    def columns_of(self, kept: Bools) -> Bools:
        """A mask of the columns that belong to the kept terms, and of the intercept."""
        return np.append(kept, True)[self.terms.of_column]

    def terms_of(self, columns: Bools) -> Bools:
        """The terms that own any of these columns, with the main effects that they need."""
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
        before y. `LONG_AGO` stands for an infinite w (left censoring), and −`LONG_AGO` for the log
        of an entry at time 0.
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
