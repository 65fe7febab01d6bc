"""Responses that are not as their family needs: held at a bound, rounded, or all alike in groups.

`built` is the fit with its training table.
"""

import numpy as np

from shorth.doubts.record import Finding, Found, Unchecked
from shorth.errors import InputError, typed
from shorth.families import FAMILIES
from shorth.tables import scales
from shorth.tables.building import TableFit, can_fit
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.01  # by convention below the usual 5%, since every model is checked unasked
FEWEST_TIES = 5  # at a bound: by convention, fewer may be duplicates or an accident of rounding
LONGEST_SCALE = 100  # whole numbers up to this may be scores, by convention
# A random intercept's standard deviation τ, in logits, beyond which 25 nodes of quadrature fail.
# Their step is about 0.63, so a mean errs by the order of exp(-2π² / (0.63 τ)), or 1% at τ = 7.
WIDEST = 7.0


def _remedy(built: TableFit, bound: float, is_floor: bool) -> str:
    """A model that has such a bound, for the response's column and that bound in its units."""
    column, back = scales.inverse(built.encoder.roles)
    name, values = typed(column), back(built.fit.sample.y)
    if values.min() >= 0 and (values % 1 == 0).all() and values.max() <= LONGEST_SCALE:
        return " If it is a score out of a total, try family='beta-binomial' with that as trials."
    if values.min() > 0 and can_fit(built, family=FAMILIES["lognormal"]):
        seen = f"{name} > {bound:.10g}, type='left'" if is_floor else f"{name} < {bound:.10g}"
        return (
            " For what the value would be without the bound, try the response "
            f"Surv({name}, {seen}) with family='lognormal'."
        )
    if is_floor and bound == 0 and can_fit(built, family=FAMILIES["tweedie"]):
        return f" Try the response {name}, with family='tweedie'."
    return ""


def bounds(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for a floor or a ceiling: a pile of responses at one end, and none beyond it.

    Let E be the number of rows that the model expects beyond the end, by half the gap to the next
    value. The chance of seeing none there is about exp(-E), which must be under `SIGNIFICANCE`. The
    pile must be large enough to hold those E rows, and have `FEWEST_TIES`. Counts, times that may
    be censored, and rates are not checked, and nor is a response of under three distinct values.
    """
    fit, roles = built.fit, built.encoder.roles
    if fit.recipe.family.discrete or roles.per or not (roles.uncensored and fit.has_rows):
        raise Unchecked
    values, ties = np.unique(fit.sample.y, return_counts=True)
    if values.size < 3:
        raise Unchecked
    found = []
    for end, inner, word in ((0, 1, "floor"), (-1, -2, "ceiling")):
        if ties[end] < FEWEST_TIES:
            continue
        below = fit.distribution(fit.sample).cdf(values[end] + (values[end] - values[inner]) / 2)
        if -np.log(SIGNIFICANCE) < np.sum(1 - below if end else below) <= ties[end]:
            found.append((ties[end], word, float(values[end])))
    if not found:
        return
    count, word, value = max(found)
    try:
        value = scales.inverse(roles)[1](np.array([value])).item()
        remedy = _remedy(built, value, word == "floor")
    except InputError:  # the response has no one column, or no way back to it
        remedy = ""
    yield Finding(
        f"A {word}: {count:,} of {len(fit.sample):,} responses are exactly {value:.10g}, and the "
        "model expects some beyond that. Prediction limits for single rows can be used, cut off "
        f"there, but do not rely on those for means, totals, quantiles or chances.{remedy}"
    )


def coarse_times(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check whether times that may be censored are rounded too coarsely to be taken as exact.

    A recorded time stands for any within a step of it. That matters if the events have two or more
    rows to a distinct value, and the median step in log time is over the standard error σ √(p / n)
    of a typical fitted log time, for p coefficients and n events. Half such a step takes a 95%
    interval to 92%. The data cannot say whether they were rounded up, down or to the nearest.
    """
    fit, roles = built.fit, built.encoder.roles
    if roles.uncensored or roles.latest is not None or not fit.has_rows:
        raise Unchecked
    low, high = fit.sample.bounds()
    distinct, events = np.unique(low[low == high]), np.count_nonzero(low == high)
    if not 1 < distinct.size <= events / 2:
        return
    if np.median(np.diff(np.log(distinct))) >= fit.dispersion * np.sqrt(fit.model_df / events):
        yield Finding(
            f"Rounded times: the {events:,} events have only {distinct.size} distinct times, which "
            "are taken as exact. Prediction limits for single rows can be used, but do not rely on "
            "those for medians, chances or quantiles. Give the bounds of each time, as "
            "Surv(low, high, type='interval2'), with high missing for a row that is still running."
        )


def uniform_groups(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report a binomial model whose random intercept has a standard deviation over `WIDEST` logits.

    Another link's is put in logits by the slope of its inverse at 0, which for the logit is a
    quarter. Nearly every group is then all of one outcome, and the estimate may be infinite.
    """
    fit = built.fit
    if fit.group_sd is None or not fit.recipe.family.has_trials or fit.sample.dependence.timed:
        raise Unchecked
    if 4 * fit.recipe.link.slope(np.zeros(1)).item() * fit.group_sd > WIDEST:
        yield Finding(
            "Nearly every group is all of one outcome, so the groups' standard deviation, "
            f"{fit.group_sd:.3g}, is too great to be estimated well. Prediction limits for single "
            "rows can be used, but do not rely on those for means, totals or coefficients. For "
            "those, fit one row of each group, with no random effect."
        )
