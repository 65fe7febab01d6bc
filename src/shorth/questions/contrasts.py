"""Confidence limits for the difference or the ratio of two means, by the delta method.

To first order, the error of any smooth function of some rows' means is Σ cᵢ eᵢ, where eᵢ is the
error in a row's linear predictor η. The rows share the coefficients' error, and that of any known
group's effect, so much of it cancels in a contrast. The *debiased* fit, about which the limits are
formed, has every term or less smoothing than the user's. A *set* is the rows of one such sum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from shorth import checks
from shorth.arrays import Bools, Floats, Ints
from shorth.doubts.record import Target
from shorth.errors import InputError, check_choice, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import limits_table, table
from shorth.intervals.request import Request
from shorth.questions import means
from shorth.questions.ask import Answer, Asked
from shorth.questions.means import BOTH_WAYS
from shorth.questions.response import Response
from shorth.questions.sets import members_of
from shorth.tables import scales

# For central differences, as a share of a standard error or of a variance. It errs by about 1e-6.
STEP = 1e-3
# The debiased fit moves a mean of 0, as after separation, inwards. The user's is taken for 0 under
# this share of that: far more than an optimiser leaves, and far less than a bias could make.
VANISHED = 1e-4


@dataclass(frozen=True, eq=False)
class Combinations:
    """Linear combinations Σ cᵢ eᵢ of the errors in some rows' η, one for each set of the rows."""

    response: Response
    rows: Rows
    sets: Ints

    @cached_property
    def root(self) -> Floats:
        """The root of the rows' covariance from the coefficients.

        A survival time's centre is exp(η) k(σ), so its log has the slope ∂ log k / ∂ log σ too.
        """
        fit, by_log_sigma = self.response.uncertainty.debiased, np.zeros(1)
        if fit.recipe.family.survival:
            up, down = (
                self.response.mean(replace(fit, dispersion=fit.dispersion * ratio), self.rows[:1])
                for ratio in np.exp([STEP, -STEP])
            )
            by_log_sigma = np.log(up / down) / (2 * STEP)
        return self.response.uncertainty.error_root(self.rows, by_log_sigma=by_log_sigma)

    def adder(self, factors: Floats) -> sparse.csr_array:
        """The matrix that gives each set's Σ cᵢ aᵢ from the rows' values a, for the `factors` c."""
        return sparse.csr_array((factors, (self.sets, np.arange(self.sets.size))))

    def variance(self, factors: Floats) -> Floats:
        """Var Σ cᵢ eᵢ for each set: from the coefficients, and from any known groups' effects."""
        uncertainty = self.response.uncertainty
        found = np.square(self.adder(factors) @ self.root).sum(axis=1)
        if not uncertainty.debiased.has_effects:
            return found
        sizes = factors * np.sqrt(uncertainty.conditional_variance(self.rows))
        joint = uncertainty.debiased.effects.joint(self.rows, None)
        return found + joint.variances(sizes, self.sets)

    def student(self, factors: Floats, request: Request) -> Floats:
        """Student's 1 - α quantile for each set's sum, on Satterthwaite's degrees of freedom."""
        uncertainty = self.response.uncertainty
        fit, between = uncertainty.debiased, np.zeros(self.sets.max() + 1)
        if fit.has_effects:
            contrasts = self.adder(factors) @ fit.gradient(self.rows)
            between = between + fit.effects.contrast_between_share(contrasts)
        return special.stdtrit(uncertainty.df(between), request.tails()[1])


@dataclass(frozen=True, eq=False)
class _Pairs(Combinations):
    """For each set, two weighted sums of its rows' means: A of the new rows, and B of the rest."""

    shares: Floats  # each row's weight in A, and then in B, as two rows

    def sums(self, by_row: Floats) -> Floats:
        """A and B for each set, from the rows' means."""
        terms = np.where(self.shares > 0, by_row, 0) * self.shares  # a mean may be infinite
        return np.array([np.bincount(self.sets, each) for each in terms])

    @cached_property
    def slopes(self) -> Floats:
        """∂ mean / ∂η for each row, in the debiased fit."""
        fit = self.response.uncertainty.debiased
        eta, step = fit.eta(self.rows), STEP * np.linalg.norm(self.root, axis=1)
        step = np.where(step > 0, step, STEP)
        up, down = (self.response.mean(fit, self.rows, eta + way * step) for way in (1, -1))
        return (up - down) / (2 * step)

    @cached_property
    def _moves(self) -> list[Floats]:
        """How far A and B move with one standard error of each variance on which a mean rests.

        Those are the responses', after a back-transformation, and that between groups, in a new
        group. A variance on ν degrees of freedom has the relative standard error √(2 / ν).
        """
        response, rows, moves = self.response, self.rows, []
        fit, ratios = response.uncertainty.debiased, 1 + np.array([STEP, -STEP])
        if response.back is not None:
            ends = [response.mean(fit, rows, sd_ratio=ratio) for ratio in np.sqrt(ratios)]
            moves.append((ends, response.uncertainty.within_df))
        if rows.dependence.new.any() and not rows.dependence.timed:
            between = fit.effects.new_group_variance(rows, ratios[:, None])
            ends = [response.mean(fit, rows, effect=each) for each in between]
            moves.append((ends, fit.effects.between_df))
        return [self.sums(up - down) / (2 * STEP) * np.sqrt(2 / df) for (up, down), df in moves]

    def factors(self, a: Floats, b: Floats) -> Floats:
        """The rows' c for which Σ cᵢ eᵢ is the error of aA + bB; a and b are given by set."""
        return (a[self.sets] * self.shares[0] + b[self.sets] * self.shares[1]) * self.slopes

    def variance_of(self, a: Floats, b: Floats) -> Floats:
        """Var(aA + bB) for each set."""
        of_variances = sum(np.square(a * move[0] + b * move[1]) for move in self._moves)
        return self.variance(self.factors(a, b)) + of_variances

    def reach(self, a: Floats, b: Floats, request: Request) -> Floats:
        """∓t √Var(aA + bB), as two rows."""
        t = self.student(self.factors(a, b), request)
        return BOTH_WAYS * t * np.sqrt(self.variance_of(a, b))


def _fieller(pairs: _Pairs, top: Floats, bottom: Floats, request: Request) -> Floats:
    """Fieller's (1954) limits for A / B: the ρ with (A - ρB)² ≤ t² Var(A - ρB).

    With r for the estimate and ρ = r + d, that is d²(B² - t² V) + 2 t² C d - t² W ≤ 0, where V is
    Var B, W is Var(A - rB), and C their covariance. The set is unbounded unless B² > t² V.
    """
    one, ratio = np.ones(top.size), top / bottom
    squared = pairs.student(pairs.factors(one, -ratio), request) ** 2
    of_gap, of_bottom = pairs.variance_of(one, -ratio), pairs.variance_of(0 * one, one)
    size = np.sqrt(of_gap / of_bottom)  # which gives the two errors one scale
    plus, minus = (pairs.variance_of(one, way * size - ratio) for way in (1, -1))
    half = squared * np.nan_to_num((plus - minus) / (4 * size))
    leading = bottom**2 - squared * of_bottom
    ends = ratio + (BOTH_WAYS * np.sqrt(half**2 + leading * squared * of_gap) - half) / leading
    if unbounded := np.count_nonzero(~(leading > 0)):
        warn(
            f"{unbounded} of {top.size} ratios are unbounded, since the baseline's mean may be 0. "
            "Use scale='difference'."
        )
    return np.where(leading > 0, ends, BOTH_WAYS * np.inf)


def _limits(pairs: _Pairs, scale: str, request: Request) -> Floats:
    """The user's estimate of A - B or A / B, and its limits, which are stretched to hold it.

    A difference has Wald limits. So has the logarithm of a ratio, if the response cannot be
    negative. Any other ratio has Fieller's. A ratio to or of a mean of 0 has an open limit.
    """
    response, uncertainty = pairs.response, pairs.response.uncertainty
    own = pairs.sums(response.mean(uncertainty.fit, pairs.rows))
    top, bottom = pairs.sums(response.mean(uncertainty.debiased, pairs.rows))
    one, least = np.ones(top.size), -np.inf
    lowest, highest = (pairs.sums(end) for end in response.support(pairs.rows.trials))
    with np.errstate(all="ignore"):
        if scale == "difference":
            fit, ends = own[0] - own[1], top - bottom + pairs.reach(one, -one, request)
            ends = ends.clip(lowest[0] - highest[1], highest[0] - lowest[1])
        elif (lowest >= 0).all():
            fit, least = own[0] / own[1], 0
            ends = top / bottom * np.exp(pairs.reach(1 / top, -1 / bottom, request))
            vanished = own < VANISHED * np.array([top, bottom])
            ends = np.where(vanished, np.exp(BOTH_WAYS * np.inf), ends)
        else:
            fit, ends = own[0] / own[1], _fieller(pairs, top, bottom, request)
    lower, upper = request.opened(np.minimum(ends[0], fit), np.maximum(ends[1], fit))
    return np.array([fit, np.maximum(lower, least), upper])


def _read(asked: Asked, response: Response, frame: pd.DataFrame) -> tuple[Rows, Bools, Floats]:
    """A table's usable rows, which those are, and the share of a mean that is for one unit."""
    roles, frame = asked.built.encoder.roles, means.with_idle_column(response, asked.built, frame)
    rows, usable = asked.read(frame)
    return rows.for_means(), usable, 1 / roles.unit(frame)[usable]


def _warn_of_known_slopes(rows: Rows) -> None:
    """Say when an average is over several known groups that have slopes of their own."""
    codes, slopes = rows.dependence.codes, rows.slopes
    has_slopes = slopes is not None and (slopes.shape[1] > codes.shape[1] or (slopes != 1).any())
    if has_slopes and np.unique(codes[codes >= 0]).size > 1:
        warn(
            "This average is of these known groups, each with its own slope. Its limits are too "
            "short for the effect in groups at large. For that, leave out the groups' column."
        )


def contrast_interval(asked: Asked, baseline: object, scale: str, average: bool) -> Answer:
    """Limits for each new row's mean less, or over, that of its row in the `baseline`.

    One baseline row serves all. If `average`, there is one contrast, of the two tables' average
    means. The means are those of `mean_interval`, and so are medians for censored times.
    """
    check_choice("scale", scale, ("difference", "ratio"))
    built, response = asked.built, means.response_of(asked)
    if baseline is None:
        raise InputError("baseline must be a table, or one row, to compare the new rows with.")
    tables, average = (asked.frame, table(built, baseline)), checks.check_switch(average, "average")
    if not all(map(len, tables)):
        raise InputError("There are no rows to compare.")
    if not average and len(tables[1]) not in (1, len(tables[0])):
        raise InputError(
            f"baseline has {len(tables[1]):,} rows, and new has {len(tables[0]):,}. Give one row, "
            "or one for each; or compare the tables' averages with average=True."
        )
    (new, has_new, of_new), (old, has_old, of_old) = (_read(asked, response, t) for t in tables)
    if average:
        for frame, usable in zip(tables, (has_new, has_old), strict=True):
            if not usable.all():
                raise InputError(
                    f"Row {frame.index[~usable][0]} has a missing value, or no mean, so there is "
                    "no average. Fill in or drop such rows, in both tables."
                )
        usable, index, sets = np.ones(1, bool), pd.RangeIndex(1), np.zeros(len(new) + len(old), int)
        cases = [members_of(built, frame, None)[0].cases for frame in tables]
        of_new, of_old = of_new * cases[0] / cases[0].sum(), of_old * cases[1] / cases[1].sum()
        _warn_of_known_slopes(new)
    else:
        usable, index = has_new & has_old, asked.frame.index
        first = (np.cumsum(has_new) - 1)[usable]
        second = np.broadcast_to(np.cumsum(has_old) - 1, usable.shape)[usable]
        new, old, of_new, of_old = new[first], old[second], of_new[first], of_old[second]
        sets = np.tile(np.arange(len(new)), 2)
    limits = np.empty((3, 0))
    if usable.any():
        shares = np.array([np.r_[of_new, 0 * of_old], np.r_[0 * of_new, of_old]])
        pairs = _Pairs(response, Rows.join([new, old]), sets, shares)
        limits = _limits(pairs, scale, asked.request)
    roles, centre = built.encoder.roles, "median" if response.of_median else "mean"
    found = scales.labelled(limits_table(limits, index, usable), roles, response.back is not None)
    of = f" of {found.columns.name}" if found.columns.name else ""
    found.columns.name, found.attrs["centre"] = f"{scale} of {centre}s{of}", centre
    method = "conformal" if response.uncertainty.weight else "classical"
    return Answer(found, method, Target("mean"), 1 if scale == "difference" else None)
