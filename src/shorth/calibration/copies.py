"""Finding rows that are exact copies of each other, more often than chance would have it."""

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.fitting.fit import Fit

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


def _chance_of_a_tie(fit: Fit, alike: Ints, equal: Ints) -> Floats:
    """That another row with the same predictors has the same response.

    It is the fitted chance of a value that rounds to this one, or the share of the unlike rows
    that have it, if that is greater. `alike` and `equal` count those with the same predictors, and
    those with the same response too.
    """
    rows, fitted = fit.sample, fit.distribution(fit.sample)
    values, value, having = np.unique(rows.y, return_inverse=True, return_counts=True)
    step = 1.0 if fit.recipe.family.discrete else np.diff(values).min(initial=np.ptp(values))
    rounded = fitted.cdf(rows.y + step / 2) - fitted.cdf(rows.y - step / 2)
    rounded = np.where(rows.event == 0, fitted.sf(rows.y), rounded)
    return np.fmax(rounded, (having[value] - equal) / np.maximum(len(rows) - alike, 1))


def sets_of_copies(fit: Fit) -> Ints | None:
    """A number for each row, which its copies share; or None, if chance explains the ties."""
    rows = fit.sample
    columns = [*rows.x.T, rows.offset, rows.trials, rows.weights]
    same_x = _codes(columns + ([] if rows.groups is None else [rows.groups]))
    sets = _codes([same_x, rows.y, rows.event])
    alike, equal = (np.bincount(codes)[codes] for codes in (same_x, sets))
    seen = np.count_nonzero(equal > 1)
    if seen < LEAST_SHARE * len(rows):
        return None
    expected = np.sum(1 - (1 - _chance_of_a_tie(fit, alike, equal)) ** (alike - 1))
    # A tie marks two rows, which doubles the variance of their number.
    return sets if seen > 1.5 * expected + 4 * np.sqrt(2 * expected) + 2 else None
