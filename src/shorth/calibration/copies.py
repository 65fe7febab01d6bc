"""Finding rows that are exact copies of each other, more often than chance would have it."""

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

LEAST_SHARE = 0.1  # of the rows: fewer copies than this change no limit


def _codes(columns: list[Floats | Ints]) -> Ints:
    """A number for each distinct row, in order of appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
        if codes.max() + 1 == codes.size:
            break
    return codes


def case_counts(fit: Fit, rows: Rows) -> Floats:
    """How many cases each row stands for."""
    if not fit.recipe.family.scaled:
        return rows.weights
    return np.ones(len(rows)) if rows.frequency is None else rows.frequency


def _chance_of_a_tie(fit: Fit, cases: Floats, place: Ints, alike: Floats, equal: Floats) -> Floats:
    """That another case with the same predictors has the same response.

    It is the greatest of three: the fitted chance of a value that rounds to this one, the chance if
    the values at this place are even over their range, and the share of the other places' cases
    that have it. `alike` counts the cases at its place, and `equal` those with its response too.
    """
    rows, fitted = fit.sample, fit.distribution(fit.sample)
    values, value = np.unique(rows.y, return_inverse=True)
    step = 1.0 if fit.recipe.family.discrete else np.diff(values).min(initial=np.ptp(values))
    rounded = fitted.cdf(rows.y + step / 2) - fitted.cdf(rows.y - step / 2)
    if fit.recipe.family.survival:
        low, high = rows.bounds()
        rounded = np.where(low < high, fitted.between(low, high), rounded)
    at_place = pd.Series(rows.y).groupby(place)
    spanned = (at_place.transform("max") - at_place.transform("min")).to_numpy()
    rounded = np.fmax(rounded, np.where(spanned > 0, step / (spanned + step + 1e-300), 0))
    having = np.bincount(value, cases)[value]
    return np.fmax(rounded, (having - equal) / np.maximum(cases.sum() - alike, 1)).clip(0, 1)


def _beyond_chance(seen: float, expected: float) -> bool:
    return bool(seen > 1.5 * expected + 4 * np.sqrt(expected) + 2)


def sets_of_copies(fit: Fit) -> Ints | None:
    """A number for each row, which its copies share; or None, if chance explains the ties.

    There may be too many rows that have a copy. Counts often tie, so there may instead be too many
    places in the design at which every response is the same.
    """
    rows, cases = fit.sample, case_counts(fit, fit.sample)
    columns = [*rows.x.T, rows.offset, rows.trials, *[rows.weights] * fit.recipe.family.scaled]
    place = _codes(columns + rows.dependence.keys)
    sets = _codes([place, *rows.bounds(), *([] if rows.survived is None else [rows.survived])])
    alike, equal = (np.bincount(codes, cases)[codes] for codes in (place, sets))
    if np.mean(equal >= 2) < LEAST_SHARE:
        return None
    tie, others = _chance_of_a_tie(fit, cases, place, alike, equal), np.maximum(alike - 1, 0)
    if _beyond_chance(np.sum(equal >= 2) / 2, np.sum(1 - (1 - tie) ** others) / 2):
        return sets
    uniform, each = (equal == alike) & (alike >= 2), 1 / np.bincount(place)[place]
    if uniform.mean() >= LEAST_SHARE and _beyond_chance(
        each @ uniform, each @ (tie**others * (alike >= 2))
    ):
        return _codes([np.where(uniform, -1 - sets, np.arange(len(rows)))])
    return None
