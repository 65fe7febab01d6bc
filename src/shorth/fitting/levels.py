"""Levels whose responses all lie at one end, and a finite place for each.

The likelihood of such a level rises for ever as its coefficient goes to infinity, so the fit takes
its mean to be exactly at that end. The data only rule out means that are far from it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats, Ints
from shorth.families.distribution import first_reaching
from shorth.fitting.estimation import SHRINKING
from shorth.fitting.fit import Fit
from shorth.fitting.splits import row_keys

# A level is placed where its log-likelihood has fallen by this. For zero counts, the widened
# distribution then gives the mean its exact upper confidence limit.
FALL = 1.0
UNLIKELY = 3.0  # a fall in log-likelihood that rules a mean out
FARTHEST = 1e3  # in the linear predictor


class SeparatedLevel(NamedTuple):
    """The rows of a level whose responses are all "least", "greatest", "censored" or "not zero"."""

    rows: Bools
    state: str
    term: int | None  # None for a level of the zero part


def _indicated(x: Floats, members: Bools) -> Floats | None:
    """The coefficients that raise the linear predictor of these rows alone, if there are any."""
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    direction = np.linalg.lstsq(x / size, members * 1.0)[0] / size
    return direction if np.abs(x @ direction - members).max() < 1e-6 else None


def _pure(block: Floats, marked: Bools) -> Iterator[Bools]:
    """The levels of a block of columns in which every row is marked. A number has no levels."""
    if np.unique(row_keys(block[:: max(len(block) // 200, 1)])).size <= block.shape[1] + 1:
        levels, level = np.unique(row_keys(block), return_inverse=True)
        if 1 < levels.size <= block.shape[1] + 1:
            for each in np.flatnonzero(np.bincount(level, ~marked) == 0):
                yield level == each


def _candidates(fit: Fit) -> Iterator[SeparatedLevel]:
    rows, family, terms = fit.sample, fit.recipe.family, fit.recipe.terms
    least, greatest = family.support(rows.trials)
    low, high = rows.bounds()
    ends = {"least": low == least, "greatest": rows.y == greatest, "censored": np.isinf(high)}
    ends = {state: marked for state, marked in ends.items() if marked.any()}
    free = fit.active & fit.recipe.unpenalised
    few = np.zeros(free.size, bool)  # a quick look saves a search of every numeric column
    if ends:
        some = np.sort(rows.x[:: max(len(rows) // 50, 1)], axis=0)
        few = np.count_nonzero(np.diff(some, axis=0), axis=0) <= 12
    for term in np.unique(terms.of_column[free & few & (terms.of_column >= 0)]):
        within = np.isin(terms.of_column, [term, *np.flatnonzero(terms.needs[term])])
        for state, marked in ends.items():
            for members in _pure(rows.x[:, free & within], marked):
                yield SeparatedLevel(members, state, int(term))


def _without_zeros(fit: Fit) -> Iterator[SeparatedLevel]:
    """Levels of the zero part. Its terms are not known here, so each indicator is tried."""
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
        if members.any() and positive[members].all() and _indicated(z, members) is not None:
            yield SeparatedLevel(members, "not zero", None)


def _found(fit: Fit) -> list[SeparatedLevel]:
    if not fit.has_rows or fit.recipe.select in SHRINKING:
        return []
    found, taken = [], np.zeros(len(fit.sample), bool)
    for level in _candidates(fit):
        if not taken[level.rows].any() and _indicated(_free(fit)[0], level.rows) is not None:
            found.append(level)
            taken |= level.rows
    return found + list(_without_zeros(fit))


def separated_levels(fit: Fit) -> list[SeparatedLevel]:
    """The levels whose coefficients are infinite in theory."""
    return fit.memo.get("levels", lambda: _found(fit))


def _free(fit: Fit) -> tuple[Floats, Ints]:
    """The columns that no penalty holds, and their numbers."""
    at = np.flatnonzero(fit.active & fit.recipe.unpenalised)
    return fit.sample.x[:, at], at


def _step(fall: Callable[[float], float], eta: Floats) -> float:
    """How far to move these linear predictors before the log-likelihood has fallen by `FALL`."""
    farthest = np.abs(eta).max(keepdims=True) + FARTHEST
    with np.errstate(all="ignore"):
        steps = first_reaching(
            lambda at: np.array([fall(at[0]) >= FALL]), 0 * farthest, farthest, False
        )
    return float(steps[0])


def _with_extra_zeros(fit: Fit, members: Bools, logit: float | None = None) -> Fit:
    """The fit with the level's chance of an extra zero raised from nothing, or set to `logit`."""
    family, z = fit.recipe.family, fit.sample.inflation
    assert z is not None
    if (direction := _indicated(z, members)) is None:
        return fit
    own = z[members] @ family.zero_logits()
    if logit is None:
        step = _step(lambda step: -special.log_expit(-own - step).sum(), own)
    else:
        step = logit - own.mean()
    family = family.with_zeros(family.zero_logits() + step * direction)
    return replace(fit, recipe=replace(fit.recipe, family=family))


def _with_finite_mean(fit: Fit, level: SeparatedLevel) -> Fit:
    rows, others, link = fit.sample[level.rows], fit.sample[~level.rows], fit.recipe.link
    if rows.inflation is not None:  # extra zeros must not be taken to explain the level for sure
        usual = special.logit(np.clip(fit.recipe.family.zeros(others).mean(), 1e-3, 0.9))
        fit = _with_extra_zeros(fit, level.rows, usual)
    eta = fit.eta(rows)
    inwards = (1 if level.state == "least" else -1) * (-1 if link.has_pole else 1)

    family, least = fit.recipe.family, level.state == "least"
    cases = 1 if family.scaled else rows.weights

    def fall(step: float) -> float:
        moved = fit.distribution(rows, np.clip(link.mean(eta + inwards * step), 1e-100, 1e100))
        chance = moved.cdf(rows.y) if least else moved.sf(rows.y - moved.discrete)
        return -float(np.sum(cases * np.log(chance)))

    step = _step(fall, eta)
    if rows.inflation is not None and -np.log(family.zeros(rows)).sum() < UNLIKELY:
        # Extra zeros alone could explain the level, so no mean is ruled out.
        step = max((fit.eta(others) - others.offset).mean() - (eta - rows.offset).mean(), 0)
    x, columns = _free(fit)
    coefficients = fit.coefficients.copy()
    coefficients[columns] += inwards * step * _indicated(x, level.rows)  # type: ignore[operator]
    return replace(fit, coefficients=coefficients, separated=False)


def _anchored(fit: Fit) -> Fit:
    for level in separated_levels(fit):
        no_zeros = level.term is None
        fit = _with_extra_zeros(fit, level.rows) if no_zeros else _with_finite_mean(fit, level)
    return fit


def with_finite_levels(fit: Fit) -> Fit:
    """The fit with each such level as far from its end as its rows easily allow."""
    return fit.memo.get("anchored", lambda: _anchored(fit)) if separated_levels(fit) else fit
