"""Duplicate rows: exact ties in predictors and response that are too many for chance.

A row whose duplicate stays in the refit is not really held out. Rows with the same predictors form
a *design point*. Counts and rounded responses tie there by chance, so the number of ties is tested
against its expectation under independence. A *case* is one observation, so a row with the frequency
weight f stands for f cases. A response's `bounds` are the least and greatest values that it may
have had, which differ only if it is censored.
"""

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

# If a tenth of the rows are in pairs, standard errors are understated by √1.1, or 5%. By
# convention, a smaller share is not worth a test.
LEAST_SHARE = 0.1


def _codes(columns: list[Floats | Ints]) -> Ints:
    """Number the distinct rows of these columns from 0, in order of appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
        if codes.max() + 1 == codes.size:  # all rows differ already
            break
    return codes


def case_counts(fit: Fit, rows: Rows) -> Floats:
    """How many cases each row stands for: its frequency weight, and never a variance weight.

    In a `scaled` family, such as the Gaussian, `weights` divide the variance and the cases are in
    `frequency`, or are 1 each. In other families `weights` are the cases.
    """
    if not fit.recipe.family.scaled:
        return rows.weights
    return np.ones(len(rows)) if rows.frequency is None else rows.frequency


def _tie_probability(
    fit: Fit, cases: Floats, point: Ints, at_point: Floats, equal: Floats
) -> Floats:
    """For each row: the probability that an independent case at its design point has its response.

    So that a wrong model raises no alarm, it is the greatest of three estimates. Let h be the step
    of the rounding: 1 for counts, or else the least gap between distinct responses.

    - The fitted P(|Y - y| ≤ h / 2); or for a censored time, the fitted probability of its bounds.
    - h / (range + h), as if the responses at this point were uniform; or 0 if they are all equal.
    - The share of the cases at other points that have this y.

    `point` numbers each row's design point, and `cases` is its frequency. `at_point` counts the
    cases at that point, and `equal` those that have its response too. The 1e-300 and the floor of 1
    avoid 0 / 0.
    """
    rows, fitted = fit.sample, fit.distribution(fit.sample)
    values, value = np.unique(rows.y, return_inverse=True)
    step = 1.0 if fit.recipe.family.discrete else np.diff(values).min(initial=np.ptp(values))
    by_model = fitted.cdf(rows.y + step / 2) - fitted.cdf(rows.y - step / 2)
    if fit.recipe.family.survival:  # censored times tie when they share their bounds
        low, high = rows.bounds()
        by_model = np.where(low < high, fitted.between(low, high), by_model)
    responses = pd.Series(rows.y).groupby(point)
    ranges = (responses.transform("max") - responses.transform("min")).to_numpy()
    if_uniform = np.where(ranges > 0, step / (ranges + step + 1e-300), 0)
    elsewhere = (np.bincount(value, cases)[value] - equal) / np.maximum(cases.sum() - at_point, 1)
    return np.fmax(np.fmax(by_model, if_uniform), elsewhere).clip(0, 1)


def _beyond_chance(seen: float, expected: float) -> bool:
    """A conservative test of a roughly Poisson count of ties: seen > 1.5 E + 4 √E + 2.

    E is the `expected` count. The factor 1.5 is a conventional allowance for its being only
    estimated. Four standard deviations make a false alarm rarer than 1 in 10,000, and the 2 keeps
    it so where E is small.
    """
    return bool(seen > 1.5 * expected + 4 * np.sqrt(expected) + 2)


def duplicate_sets(fit: Fit) -> Ints | None:
    """A number for each training row, which its duplicates share; None if chance explains the ties.

    A design point also fixes the offset, trials, variance weight, group and time. Tied survival
    times also share their censoring and entry. With p for a row's `_tie_probability` and m for the
    other cases at its design point, there are two tests, each by `_beyond_chance`, and each made
    only if it concerns at least `LEAST_SHARE` of the rows.

    First, the rows that have a tie are expected to number Σ {1 - (1 - p)^m}; both counts are
    halved, since ties come in pairs. If there are too many, all tied rows are duplicates. That test
    has little power for counts, which often tie by chance. So the second test counts the design
    points of two or more cases at which all responses are equal, each with the probability p^m,
    averaged over its rows. If there are too many, only the rows at those points are duplicates.
    """
    rows, cases = fit.sample, case_counts(fit, fit.sample)
    predictors = [*rows.x.T, rows.offset, rows.trials]
    if fit.recipe.family.scaled:
        predictors.append(rows.weights)
    point = _codes(predictors + rows.dependence.keys)
    entries = [] if rows.survived is None else [rows.survived]
    sets = _codes([point, *rows.bounds(), *entries])
    at_point, equal = np.bincount(point, cases)[point], np.bincount(sets, cases)[sets]
    if np.mean(equal >= 2) < LEAST_SHARE:
        return None
    tie, others = _tie_probability(fit, cases, point, at_point, equal), np.maximum(at_point - 1, 0)
    if _beyond_chance(np.sum(equal >= 2) / 2, np.sum(1 - (1 - tie) ** others) / 2):
        return sets
    unanimous = (equal == at_point) & (at_point >= 2)
    share_of_point = 1 / np.bincount(point)[point]
    expected = share_of_point @ (tie**others * (at_point >= 2))
    if unanimous.mean() >= LEAST_SHARE and _beyond_chance(share_of_point @ unanimous, expected):
        # Negative codes for the sets keep them apart from the other rows' own numbers.
        return _codes([np.where(unanimous, -1 - sets, np.arange(len(rows)))])
    return None
