"""Separated levels of a factor, and a finite coefficient for each.

A level is separated if all its responses lie at one end of their range: counts of 0, trials that
all succeed, or times that are all censored. Its likelihood then rises for ever as its linear
predictor η goes to ±∞, so the maximum-likelihood estimate does not exist (quasi-complete
separation; Albert and Anderson, 1984). The fitted mean is at the end itself, though the data rule
out only means far from it. For prediction, η is moved back until the level's log-likelihood is
`FALL` below its supremum of 0.

A zero-inflated model has a *zero part*: a logistic regression, on columns z, for the probability π
of an extra zero. A level of that is separated if it has no zeros.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats
from shorth.families.distribution import first_reaching
from shorth.fitting.fit import Fit
from shorth.fitting.splits import row_keys

# A level is placed where its log-likelihood has fallen by this from its supremum. For Poisson zeros
# the level's total mean is then 1, as is the information about its logarithm. A gamma variable with
# mean 1 and variance 1 is exponential, and its 1 − α quantile is −log α: the exact upper confidence
# limit for a Poisson mean after a count of 0.
FALL = 1.0
UNLIKELY = 3.0  # a fall in log-likelihood that rules a mean out at the 5% level: −log 0.05 ≈ 3
SHRINKING = ("lasso", "elastic-net")  # these keep their shrunken coefficients, which are finite
FARTHEST = 1e3  # bounds the search for a linear predictor; exp overflows near 710


class SeparatedLevel(NamedTuple):
    """The rows of a level whose responses are all "least", "greatest", "censored" or "not zero"."""

    rows: Bools  # which training rows are in the level
    state: str
    term: int | None  # None for a level of the zero part


def _direction_of(x: Floats, members: Bools) -> Floats | None:
    """The direction d with X d = 1 in the member rows and 0 in the others, or None if the design
    has none.

    X is the design `x`. Adding t d to the coefficients adds t to the members' linear predictors
    alone. d is found by least squares on columns scaled to at most 1, with 1e-300 as the scale of a
    column of zeros. Residuals under 1e-6 count as rounding: a round cutoff, far above the machine's
    precision and far below the targets' step from 0 to 1.
    """
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    direction = np.linalg.lstsq(x / size, members * 1.0)[0] / size
    return direction if np.abs(x @ direction - members).max() < 1e-6 else None


def _marked_levels(block: Floats, marked: Bools) -> Iterator[Bools]:
    """The members of each level of a factor in which every row is marked.

    A level is a distinct row of the factor's block of columns. k columns code at most k + 1 levels,
    so a block with more distinct rows is taken for numeric and has none; nor has a constant block.
    `row_keys` hashes each row to one number. Some 200 evenly spaced rows are looked at first, to
    dismiss a numeric block quickly; that number affects only the time.
    """
    if np.unique(row_keys(block[:: max(len(block) // 200, 1)])).size <= block.shape[1] + 1:
        levels, level = np.unique(row_keys(block), return_inverse=True)
        if 1 < levels.size <= block.shape[1] + 1:
            for each in np.flatnonzero(np.bincount(level, ~marked) == 0):
                yield level == each


def _candidates(fit: Fit, free: Bools) -> Iterator[SeparatedLevel]:
    """Each level of a term, or cell of an interaction, whose responses all lie at one end.

    The ends are the family's least response (or left censoring), its greatest, and right censoring.
    `bounds` gives the least and greatest value that each response may have had. A term's levels are
    the distinct rows of its `free` (active and unpenalised) columns and those of the main effects
    that it needs, if it is an interaction. `of_column` is each column's term, or −1 for the
    intercept.
    """
    rows, family, terms = fit.sample, fit.recipe.family, fit.recipe.terms
    least, greatest = family.support(rows.trials)
    low, high = rows.bounds()
    ends = {"least": low == least, "greatest": rows.y == greatest, "censored": np.isinf(high)}
    ends = {state: marked for state, marked in ends.items() if marked.any()}
    if not ends:
        return
    # To save time, a term is skipped as numeric if each of its columns shows over 13 values (12
    # changes) in some 50 evenly spaced rows. Both numbers are conventions. Indicators have 2 values
    # and polynomial contrasts at most one for each level, so no factor of up to 13 levels is lost.
    some = np.sort(rows.x[:: max(len(rows) // 50, 1)], axis=0)
    few = np.count_nonzero(np.diff(some, axis=0), axis=0) <= 12
    for term in np.unique(terms.of_column[free & few & (terms.of_column >= 0)]):
        within = np.isin(terms.of_column, [term, *np.flatnonzero(terms.needs[term])])
        for state, marked in ends.items():
            for members in _marked_levels(rows.x[:, free & within], marked):
                yield SeparatedLevel(members, state, int(term))


def _without_zeros(fit: Fit) -> Iterator[SeparatedLevel]:
    """The levels of a zero-inflated model's zero part in which no count is 0.

    Their probability of an extra zero is estimated as 0, a logit of −∞. The zero part's terms are
    not known here, so each 0/1 column is tried as a level, and so is each factor's baseline: the
    rows that are in none of a run of columns that do not overlap. A level counts only if the design
    can move its logit alone.
    """
    z, positive = fit.sample.inflation, fit.sample.y > 0
    if z is None:
        return
    indicators = z[:, np.isin(z, (0, 1)).all(axis=0) & (np.ptp(z, axis=0) > 0)] == 1
    levels = list(indicators.T)
    while indicators.size:  # a factor's columns never overlap, and leave out its first level
        apart = np.cumsum(indicators, axis=1).max(axis=0) <= 1
        levels.append(~indicators[:, apart].any(axis=1))
        indicators = indicators[:, ~apart]
    for members in levels:
        if members.any() and positive[members].all() and _direction_of(z, members) is not None:
            yield SeparatedLevel(members, "not zero", None)


def _found(fit: Fit) -> list[SeparatedLevel]:
    """The separated levels: candidates that share no row, and whose η the design can move alone.

    The zero part's levels with no zeros follow them. The lasso and elastic net have none, since
    their penalty keeps every coefficient finite. Nor have dose–response curves, which have no
    levels.
    """
    if not fit.has_rows or fit.recipe.select in SHRINKING or fit.has_plateaus:
        return []
    x, free = fit.sample.x, fit.active & fit.recipe.unpenalised
    found, taken = [], np.zeros(len(x), bool)
    for level in _candidates(fit, free):
        if not taken[level.rows].any() and _direction_of(x[:, free], level.rows) is not None:
            found.append(level)
            taken |= level.rows
    return found + list(_without_zeros(fit))


def separated_levels(fit: Fit) -> list[SeparatedLevel]:
    """The levels whose responses all lie at one end, so that their estimates are infinite in
    theory.
    """
    return fit.memo.get("levels", lambda: _found(fit))


def _step(fall: Callable[[float], float], eta: Floats) -> float:
    """The least step t ≥ 0 in a linear predictor with fall(t) ≥ `FALL`, by bisection.

    `fall` is minus the level's log-likelihood after that step, and increases with t. The search
    ends at max |η| + `FARTHEST`, for the level's present linear predictors `eta`, which is far
    enough to carry any of them past 0 by `FARTHEST`.
    """
    farthest = np.abs(eta).max(keepdims=True) + FARTHEST
    with np.errstate(all="ignore"):
        steps = first_reaching(
            lambda at: np.array([fall(at[0]) >= FALL]), low=0 * farthest, high=farthest, whole=False
        )
    return float(steps[0])


def _with_extra_zeros(fit: Fit, members: Bools, logit: float | None = None) -> Fit:
    """The fit with one level's probability π of an extra zero moved, and the other rows' unchanged.

    The level has the rows `members`, and logit π = zᵀγ, where γ is the family's `zero_logits`. γ
    moves along `_direction_of`, which adds one step to all the level's logits. Their mean is set to
    `logit`, if that is given. Otherwise the level has no zeros, which has the likelihood Π
    (1 − π_i), and its logits are raised until −Σ log(1 − π_i) = `FALL`. The fit is unchanged if the
    design cannot move that level alone.
    """
    family, z = fit.recipe.family, fit.sample.inflation
    assert z is not None
    direction = _direction_of(z, members)
    if direction is None:
        return fit
    own = z[members] @ family.zero_logits()
    if logit is None:
        step = _step(lambda step: -special.log_expit(-own - step).sum(), own)
    else:
        step = logit - own.mean()
    family = family.with_zeros(family.zero_logits() + step * direction)
    return replace(fit, recipe=replace(fit.recipe, family=family))


def _with_finite_mean(fit: Fit, level: SeparatedLevel) -> Fit:
    """The fit with a separated level's η moved inwards until −Σ w log L = `FALL` over its rows.

    A row's likelihood L is P(Y ≤ y) at the lower end, and P(Y ≥ y) at the upper end or if censored;
    w is its weight, or 1 in a family whose weights divide the variance (`scaled`). η rises from the
    lower end and falls from the upper, or the reverse under the inverse link, which decreases. The
    coefficients move along `_direction_of`, so that no other row's η changes, and the result is not
    marked `separated`.

    In a zero-inflated model the level first gets the other rows' mean probability π of an extra
    zero. That is kept from 0.001 to 0.9, conventional bounds that keep its logit finite and leave
    the counts something to explain. If extra zeros alone are then a plausible cause of the level's
    zeros, −Σ log π < `UNLIKELY`, its mean η, less offsets, is instead raised to the other rows', if
    it is below that.
    """
    rows, others = fit.sample[level.rows], fit.sample[~level.rows]
    link = fit.recipe.link
    if rows.inflation is not None:  # extra zeros must not be taken to explain the level for sure
        usual = special.logit(np.clip(fit.recipe.family.zeros(others).mean(), 1e-3, 0.9))
        fit = _with_extra_zeros(fit, level.rows, usual)
    eta = fit.eta(rows)
    family, least = fit.recipe.family, level.state == "least"
    inwards = 1 if least else -1  # the direction in which η leaves the end
    if link.has_pole:  # the inverse link decreases
        inwards = -inwards
    cases = 1 if family.scaled else rows.weights  # a scaled family's weights are in its variance

    def fall(step: float) -> float:
        """−Σ w log L over the level's rows, once η has moved inwards by `step`.

        P(Y ≥ y) is the survival function at y − 1 for a count (`discrete` is then 1), and else at
        y. The means are clipped to round limits that keep them positive, and their squares finite.
        """
        moved = fit.distribution(rows, np.clip(link.mean(eta + inwards * step), 1e-100, 1e100))
        likelihood = moved.cdf(rows.y) if least else moved.sf(rows.y - moved.discrete)
        return -float(np.sum(cases * np.log(likelihood)))

    step = _step(fall, eta)
    if rows.inflation is not None and -np.log(family.zeros(rows)).sum() < UNLIKELY:
        # Extra zeros alone could explain the level, so no mean is ruled out.
        step = max((fit.eta(others) - others.offset).mean() - (eta - rows.offset).mean(), 0)
    coefficients, free = fit.coefficients.copy(), fit.active & fit.recipe.unpenalised
    direction = _direction_of(fit.sample.x[:, free], level.rows)
    coefficients[free] += inwards * step * direction  # type: ignore[operator]
    return replace(fit, coefficients=coefficients, separated=False)


def _with_all_finite(fit: Fit) -> Fit:
    """The fit with each separated level, of the mean or the zero part, moved in turn."""
    for level in separated_levels(fit):
        if level.term is None:
            fit = _with_extra_zeros(fit, level.rows)
        else:
            fit = _with_finite_mean(fit, level)
    return fit


def with_finite_levels(fit: Fit) -> Fit:
    """The fit with each separated level moved to where its log-likelihood has fallen by `FALL`.

    Such a level's mean is then near its end, but not at it, so that its intervals have a width. So
    is a dose–response curve's plateau.
    """
    if fit.has_plateaus:
        return fit.memo.get("anchored", lambda: fit.off_the_ends(FALL))
    return fit.memo.get("anchored", lambda: _with_all_finite(fit)) if separated_levels(fit) else fit
