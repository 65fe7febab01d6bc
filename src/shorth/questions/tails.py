"""Confidence limits for a row's quantile, and for its probability of exceeding a value.

Each is read in every draw of the row's true distribution, and the limits are the draws' quantiles.
A one-sided limit for a quantile is a tolerance limit. Each limit leaves out the probability α, and
`request.tails()` is (α, 1 - α). `request.opened` makes a limit that was not asked for infinite. Y
is a response, and Φ the standard normal distribution function.

In one draw, the quantile at Φ(z) is F⁻¹[Φ{m + s H(z)}]. F is the family at parameters drawn from
their approximate posterior. And m, s and H are the location, scale and shape of the cross-validated
(held-out) quantile residuals Φ⁻¹{F(Y)}, with drawn errors in s and H. Those three count by the
weight w, `uncertainty.weight`. It is 1 if a dispersion or share of zeros is estimated, survival
models apart. Otherwise it rises from 0, where m + s H(z) = z, to 1 as tests reject the family.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from shorth import checks
from shorth.arrays import Floats, Ints, blocks
from shorth.doubts.record import Target
from shorth.errors import InputError, check_choice, warn
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import objection
from shorth.intervals.new_rows import limits_table, result, warn_of_scale
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions.ask import Answer, Asked
from shorth.questions.rounding import grid_of
from shorth.questions.slips import warn_of_horizons
from shorth.tables import frames, scales
from shorth.tables.building import TableFit
from shorth.uncertainty.distributions import DrawnDistributions
from shorth.uncertainty.draws import COUNTS, Draws
from shorth.uncertainty.error import Uncertainty

POSTERIOR = "posterior"  # the label of limits that are quantiles over draws of the parameters
BLOCK_CELLS = 400_000  # rows times draws that are held in memory at once


def uncertainty_of(asked: Asked, what: str) -> Uncertainty:
    """The model's estimation error, with the weight w for tails.

    A fit without its training rows is refused, and `what` names the question in that error.
    """
    require_rows(asked.built.fit, f"An interval for a {what}")
    return asked.uncertainty.about("tail")


def draw_count(fit: Fit) -> int:
    """How many draws to make: `COUNTS[0]` = 4,096, or `COUNTS[1]` = 1,024 for slow quantiles.

    The survival and Gaussian families' quantiles are quick, and the others' mostly take a search.
    Both numbers are powers of 2, as Sobol's quasi-random sequence wants. They put about 100 and 25
    draws beyond a 2.5% limit.
    """
    family = fit.recipe.family
    return COUNTS[0] if family.survival or family.normal_errors else COUNTS[1]


def numbers_of(frame: pd.DataFrame, value: Any, name: str) -> Floats:
    """Each row's value of the argument `name`, which is one number or a column's name."""
    if isinstance(value, str):
        return frames.numbers(frames.column(frame, value, name))
    if not isinstance(value, bool) and np.isfinite(checks.as_float(value)):
        return np.full(len(frame), float(value))
    raise InputError(f"{name} must be a column's name or a finite number; got {value!r}.")


def thresholds(built: TableFit, frame: pd.DataFrame, value: Any, name: str) -> Floats:
    """Each row's `value` of the argument `name`, on the scale of the model's distribution.

    A proportion or a rate becomes a count. A proportion above 1 is refused, and values that seem
    not to be on a transformed response's scale bring a warning. If the responses are rounded, a
    value moves to half-way between two points of their grid, as a continuity correction.
    """
    values, roles = numbers_of(frame, value, name), built.encoder.roles
    warn_of_scale(built, values, name)
    if roles.per is not None and roles.family.has_trials and (values > 1).any():
        raise InputError(f"The response is a proportion, so {name} can be at most 1.")
    if grid := grid_of(built):
        return grid.cuts(values)
    return roles.as_counts(values, frame)


def beyond_the_rows(uncertainty: Uncertainty, below: Floats, request: Request) -> bool:
    """Whether the data are too few to check the family at any of the probabilities `below`.

    Let p = min(below, 1 - below). All N held-out residuals (`shapes[0].sample`) miss a tail of
    probability p with the chance (1 - p)^N ≈ exp(-N p). So even the most extreme is a
    distribution-free limit only if N p ≥ -log α (Wilks, 1941), which is 3.7 for α = 2.5%. That is
    the rule if those rows have any weight w.

    If w = 0 the limits rely on a family that has passed its tests, and the answer is False, as it
    is with no held-out rows. But a survival model with w = 0 still needs N p ≥ 1, or one row
    expected in the tail. And at any w, `below` must lie in the `uncensored_range`: the
    probabilities between which censoring does not hide the residuals' distribution.
    """
    family, calibration = uncertainty.fit.recipe.family, uncertainty.calibration
    if calibration is None or not below.size or not (uncertainty.weight or family.survival):
        return False
    needed = -np.log(request.tails()[0]) if uncertainty.weight else 1
    beyond = calibration.shapes[0].sample.size * np.minimum(below, 1 - below) < needed
    if family.survival:
        first, last = calibration.uncensored_range
        beyond |= (below < first) | (below > last)
    return bool(beyond.any())


def _warn_of_tail(uncertainty: Uncertainty, below: Floats, request: Request) -> None:
    """Say when one of these probabilities lies further into a tail than the data can check."""
    if beyond_the_rows(uncertainty, below, request):
        family, count = uncertainty.fit.recipe.family, len(uncertainty.fit.sample)
        warn(
            f"That tail lies beyond what these {count:,} rows can show, so the limits rest on "
            f"the {family.name} family being right."
        )


def _at_fit(uncertainty: Uncertainty, rows: Rows) -> DrawnDistributions:
    """The rows' distributions at the user's fit, from which every estimate is read."""
    return DrawnDistributions.of(uncertainty, rows, draws=None)


def drawn_limits(
    uncertainty: Uncertainty,
    rows: Rows,
    request: Request,
    read: Callable[[DrawnDistributions, Ints], Floats],
) -> Floats:
    """The estimate of some quantity of each row's distribution, and its draws' α and 1 - α points.

    `read` finds the quantity, from the distributions of a block of rows and their positions. The
    points are order statistics, so a count's are whole. The limits are stretched to hold the
    estimate, which is from the user's fit, and one that was not asked for is infinite. Series and
    new groups are refused, as their rows have no one distribution.
    """
    if rows.dependence.timed:
        raise InputError(
            "With time, a row's distribution depends on where its series will be, so it has no one "
            "quantile or chance. Use predict_interval or predict_distribution for the forecast's, "
            "or predict_count for a share of the rows."
        )
    if rows.dependence.new.any():
        raise InputError(
            "A new group has a distribution of its own, of which nothing is known. Ask about known "
            "groups; or for the next response use predict_interval, or for a share predict_count."
        )
    draws, found = Draws.of(uncertainty, draw_count(uncertainty.fit)), np.empty((3, len(rows)))
    step, effects_of = BLOCK_CELLS // draws.count, draws.effects(rows, labels=None)
    for at in tracked(blocks(len(rows), step), "Finding limits"):
        fit = read(_at_fit(uncertainty, rows[at]), at)[0]
        drawn = read(DrawnDistributions.of(uncertainty, rows[at], draws, effects_of(at)), at)
        lower, upper = np.quantile(drawn, request.tails(), axis=0, method="inverted_cdf")
        found[:, at] = fit, *request.opened(np.minimum(lower, fit), np.maximum(upper, fit))
    return found


def fitted_quantile(uncertainty: Uncertainty, rows: Rows, q: float) -> Floats:
    """Each row's estimated q-quantile: F⁻¹[Φ{m + s H(Φ⁻¹ q)}] at the user's fit, with no draws."""
    return _at_fit(uncertainty, rows).at_score(special.ndtri(q))[0]


def quantile_limits(uncertainty: Uncertainty, rows: Rows, q: float, request: Request) -> Floats:
    """Each row's estimated q-quantile, and its limits: F⁻¹[Φ{m + s H(Φ⁻¹ q)}] over the draws."""
    z = special.ndtri(np.array(q))
    return drawn_limits(uncertainty, rows, request, lambda drawn, _: drawn.at_score(z))


def classical_limits(fit: Fit, rows: Rows, q: float, request: Request) -> Floats:
    """A linear model's q-quantile μ̂ + z σ̂, and its exact limits μ̂ + se × t′.

    Here z = Φ⁻¹(q), μ̂ is the fitted mean, se its standard error, and σ̂ the row's residual
    standard deviation. And t′ is the α or 1 - α quantile of the noncentral t, with the residual
    degrees of freedom and the noncentrality z σ̂ / se. If the true σ was given, t′ is z σ / se plus
    the standard normal's α or 1 - α quantile.
    """
    error, noise = np.sqrt(fit.mean_variance(rows)), fit.distribution(rows).std()
    shift, tails = special.ndtri(q) * noise, np.reshape(request.tails(), (2, 1))
    if fit.recipe.dispersion is None:
        reach = error * stats.nct.ppf(tails, fit.residual_df, shift / error)
    else:
        reach = shift + error * special.ndtri(tails)
    return fit.point(rows) + np.array([shift, *request.opened(*reach)])


def quantile_interval(asked: Asked, q: float, method: str) -> Answer:
    """Confidence limits for each new row's q-quantile.

    `method="classical"` gives a linear model's exact noncentral t limits, with a warning if terms
    were selected. "auto" gives the α and 1 - α points of F⁻¹[Φ{m + s H(Φ⁻¹ q)}] over the draws,
    under the label "posterior". It warns if q is further into a tail than the rows can check. If
    the responses are rounded, its limits are stretched to hold the rounded quantile too.

    Both are clipped to the family's support. A rising transformation preserves quantiles, so they
    are back-transformed as they stand. `sizes=1` says that they are in the units of one response.
    """
    built, request, roles = asked.built, asked.request, asked.built.encoder.roles
    q = checks.check_level(q, "q")
    check_choice("method for a quantile", method, ("auto", "classical"))
    if method == "classical" and (reason := objection(method, built.fit)):
        raise InputError(f"method='classical' does not suit {reason}. Leave it out.")
    uncertainty = uncertainty_of(asked, "quantile")
    rows, usable = asked.read(asked.frame)
    if method == "classical":
        if built.fit.recipe.select:
            warn("Classical limits ignore selection, so they are too short. Leave out the method.")
        limits = classical_limits(built.fit, rows, q, request)
    else:
        _warn_of_tail(uncertainty, np.array([q]), request)
        method, limits = POSTERIOR, quantile_limits(uncertainty, rows, q, request)
        limits = grid.stretched(limits) if (grid := grid_of(built)) else limits
    limits = np.clip(limits, *roles.family.support(rows.trials))
    if asked.back_transform and (back := scales.back_transformation(roles, built.data)):
        limits = back(limits)
    table = result(built, asked.frame, usable, limits, asked.back_transform)
    return Answer(table, method, Target("quantile", asked.frame), sizes=1)


def probability_interval(asked: Asked, value: Any, survived: Any) -> Answer:
    """Confidence limits for each P(Y > value | Y > survived). A row with no value gets none.

    `value` and `survived` are each a number or a column's name. The limits are the α and 1 - α
    quantiles of S(value) / S(survived) over the draws, where S is a drawn distribution's survival
    function, and the denominator is 1 with no `survived`. They are stretched to hold the estimate,
    and clipped from 0 to 1. It warns of a value beyond the longest survival time, or in other
    families of a tail that the rows are too few to show.
    """
    built, request = asked.built, asked.request
    values = thresholds(built, asked.frame, value, "value")
    uncertainty = uncertainty_of(asked, "probability")
    rows, usable = asked.read(asked.frame, survived)
    rows = rows[~np.isnan(values[usable])]
    usable &= ~np.isnan(values)
    values = values[usable]
    warn_of_horizons(built, asked.frame, survived, rows, values, "value")
    limits = drawn_limits(
        uncertainty, rows, request, lambda drawn, at: drawn.sf(values[at], rows[at].survived)
    )
    if not built.fit.recipe.family.survival:
        _warn_of_tail(uncertainty, 1 - limits[0], request)
    found = limits_table(limits.clip(0, 1), asked.frame.index, usable)
    return Answer(found, POSTERIOR, Target("probability", asked.frame))
