"""Responses that were not recorded as a continuous family needs: held at a bound, or rounded.

`built` is the fit with its training table.
"""

import numpy as np

from shorth.doubts.record import Finding, Found
from shorth.doubts.rows import MATERIAL
from shorth.errors import InputError, typed
from shorth.families import FAMILIES
from shorth.tables import scales
from shorth.tables.building import TableFit, can_fit
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.01  # by convention below the usual 5%, since every model is checked unasked
FEWEST_TIES = 5  # at a bound: by convention, fewer may be duplicates or an accident of rounding


def _remedy(built: TableFit, bound: float, is_floor: bool) -> str:
    """A model that has such a bound, for the response's column and that bound in its units."""
    column, back = scales.inverse(built.encoder.roles)
    name, least = typed(column), back(built.fit.sample.y).min()
    if least > 0 and can_fit(built, family=FAMILIES["lognormal"]):
        seen = f"{name} > {bound:.10g}, type='left'" if is_floor else f"{name} < {bound:.10g}"
        return f"Try the response Surv({name}, {seen}), with family='lognormal'."
    if is_floor and bound == 0 and can_fit(built, family=FAMILIES["tweedie"]):
        return f"Try the response {name}, with family='tweedie'."
    return "If it is a score out of some total, try family='beta-binomial' with that as trials."


def bounds(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for a floor or a ceiling: a pile of responses at one end, and none beyond it.

    The pile must have `FEWEST_TIES` rows, and more than the next value has. Let E be the number of
    rows that the model expects beyond it, by half the gap to that next value. The chance of seeing
    none there is about exp(-E), which must be under `SIGNIFICANCE`. Counts, times that may be
    censored, and rates are not checked, and nor is a response of under three distinct values.
    """
    fit, roles = built.fit, built.encoder.roles
    if fit.recipe.family.discrete or roles.per or not (roles.uncensored and fit.has_rows):
        return None
    values, ties = np.unique(fit.sample.y, return_counts=True)
    if values.size < 3:
        return None
    found = []
    for end, inner, word in ((0, 1, "floor"), (-1, -2, "ceiling")):
        if ties[end] < max(FEWEST_TIES, MATERIAL * ties[inner]):
            continue
        below = fit.distribution(fit.sample).cdf(values[end] + (values[end] - values[inner]) / 2)
        if np.sum(1 - below if end else below) > -np.log(SIGNIFICANCE):
            found.append((ties[end], word, float(values[end])))
    if not found:
        return []
    count, word, value = max(found)
    try:
        value = scales.inverse(roles)[1](np.array([value])).item()
        remedy = f" {_remedy(built, value, word == 'floor')}"
    except InputError:  # the response has no one column, or no way back to it
        remedy = ""
    return [
        Finding(
            f"A {word}: {count:,} of {len(fit.sample):,} responses are exactly {value:.10g}, and "
            "the model expects some beyond that. Prediction limits for single rows can be used, "
            "cut off there, but do not rely on those for means, totals, quantiles or chances."
            f"{remedy}"
        )
    ]


def coarse_times(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check whether times that may be censored are rounded too coarsely to be taken as exact.

    A recorded time stands for any within a step of it. That matters if the events have two or more
    rows to a distinct value, and the median step in log time is over the standard error σ √(p / n)
    of a typical fitted log time, for p coefficients and n events. Half such a step takes a 95%
    interval to 92%. The data cannot say whether they were rounded up, down or to the nearest.
    """
    fit, roles = built.fit, built.encoder.roles
    if roles.uncensored or roles.latest is not None or not fit.has_rows:
        return None
    low, high = fit.sample.bounds()
    distinct, events = np.unique(low[low == high]), np.count_nonzero(low == high)
    if not 1 < distinct.size <= events / 2:
        return []
    if np.median(np.diff(np.log(distinct))) < fit.dispersion * np.sqrt(fit.model_df / events):
        return []
    return [
        Finding(
            f"Rounded times: the {events:,} events have only {distinct.size} distinct times, which "
            "are taken as exact. Prediction limits for single rows can be used, but do not rely on "
            "chances, counts or quantiles. Give the bounds between which each time lies, as "
            "Surv(low, high, type='interval2'), with high missing for a row that is still running."
        )
    ]
