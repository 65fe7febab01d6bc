"""Confidence limits for a row's quantile, and for its chance of exceeding a value."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from shorth import checks, doubts
from shorth.arrays import Floats
from shorth.calibration.draws import COUNTS, Draws
from shorth.calibration.plausible import Plausible, reliance
from shorth.calibration.shared import Shared
from shorth.errors import InputError, check_choice, warn
from shorth.fitting.fit import require_rows
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import objection
from shorth.intervals.new_rows import checked_rows, result, warn_if_vast, warn_of_scale
from shorth.intervals.request import SIDES, Request
from shorth.progress import tracked
from shorth.tables import frames, scales
from shorth.tables.building import TableFit

BLOCK_CELLS = 400_000


def asked(
    built: TableFit, question: str, level: float, side: str, seed: checks.Seed
) -> tuple[Shared, Request]:
    """Check a question about the true distribution, and voice its doubts."""
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side)
    require_rows(built.fit, f"An interval for a {question}")
    shared = Shared.of(built.fit, request.rng)
    doubts.warn_of(question, built, shared)
    return shared, request


def draws_for(shared: Shared) -> Draws:
    """Fewer for the families whose quantiles take a search."""
    family = shared.fit.recipe.family
    return Draws.of(shared, COUNTS[0] if family.survival or family.normal_errors else COUNTS[1])


def numbers_of(frame: pd.DataFrame, value: Any, name: str) -> Floats:
    """A number or a column, as each row's value."""
    if isinstance(value, str):
        return frames.numbers(frames.column(frame, value, name))
    if isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value)):
        return np.full(len(frame), float(value))
    raise InputError(f"{name} must be a column's name or a finite number; got {value!r}.")


def thresholds(built: TableFit, frame: pd.DataFrame, value: Any, name: str) -> Floats:
    """The same, on the scale of the model's distribution."""
    values, roles = numbers_of(frame, value, name), built.encoder.roles
    warn_of_scale(built, values, name)
    if roles.per is not None and roles.family.has_trials and (values > 1).any():
        raise InputError(f"The response is a proportion, so {name} can be at most 1.")
    return values if roles.per is None else values * roles.unit(frame) + 1e-9


def warn_of_horizon(built: TableFit, values: Floats) -> None:
    """Say when a time lies beyond every one that training saw."""
    last = built.fit.sample.y.max()
    if built.fit.recipe.family.survival and (count := np.count_nonzero(values > last)):
        warn(
            f"Extrapolation: the horizon of {count:,} of {values.size:,} rows lies beyond the "
            f"longest time in the data, {last:g}. There the answer rests on the "
            f"{built.fit.recipe.family.name} family being right."
        )


def beyond_the_rows(shared: Shared, below: Floats, request: Request) -> bool:
    """Whether too few responses lie beyond one of these quantiles to check the family there."""
    family, calibration = shared.fit.recipe.family, shared.calibration
    if calibration is None or not below.size or not (reliance(shared) or family.survival):
        return False
    # With this many expected beyond it, the most extreme row is itself a limit for the quantile.
    needed = -np.log(request.tails()[0]) if reliance(shared) else 1
    count, (first, last) = calibration.shapes[0].sample.size, calibration.seen
    unseen = (below < first) | (below > last) if family.survival else False
    return bool((unseen | (count * np.minimum(below, 1 - below) < needed)).any())


def _warn_of_tail(shared: Shared, below: Floats, request: Request) -> None:
    if beyond_the_rows(shared, below, request):
        family, count = shared.fit.recipe.family, len(shared.fit.sample)
        warn(
            f"That tail lies beyond what these {count:,} rows can show, so the limits rest on "
            f"the {family.name} family being right."
        )


def drawn_limits(
    shared: Shared, rows: Rows, request: Request, read: Callable[[Plausible, slice], Floats]
) -> Floats:
    """The estimate and the limits of what `read` finds in a block of rows."""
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
    draws, found = draws_for(shared), np.empty((3, len(rows)))
    step = BLOCK_CELLS // draws.count
    effects = (
        draws.effects(shared.source.effects.joint(rows, None))
        if shared.fit.has_effects and len(rows)
        else None
    )
    for start in tracked(range(0, len(rows), step), "Finding limits"):
        at = slice(start, start + step)
        block = rows[at]
        fit = read(Plausible.of(shared, block, None, None), at)[0]
        own = None if effects is None else effects(np.arange(len(rows))[at])
        drawn = read(Plausible.of(shared, block, draws, own), at)
        lower, upper = np.quantile(drawn, request.tails(), axis=0, method="inverted_cdf")
        found[:, at] = fit, *request.opened(np.minimum(lower, fit), np.maximum(upper, fit))
    return found


def classical(shared: Shared, rows: Rows, q: float, request: Request) -> Floats:
    """The noncentral t limits, or normal ones if the variance is known."""
    fit = shared.fit
    error, noise = np.sqrt(fit.mean_variance(rows)), fit.distribution(rows).std()
    shift, tails = special.ndtri(q) * noise, np.reshape(request.tails(), (2, 1))
    if fit.recipe.dispersion is None:
        reach = error * stats.nct.ppf(tails, fit.residual_df, shift / error)
    else:
        reach = shift + error * special.ndtri(tails)
    return fit.point(rows) + np.array([shift, *request.opened(*reach)])


def of_quantile(
    built: TableFit,
    frame: pd.DataFrame,
    q: float,
    level: float,
    side: str,
    method: str,
    back_transform: bool,
    seed: checks.Seed,
) -> pd.DataFrame:
    """A row for each row."""
    q, roles = checks.check_level(q, "q"), built.encoder.roles
    check_choice("method for a quantile", method, ("auto", "classical"))
    if method == "classical" and (reason := objection(method, built.fit)):
        raise InputError(f"method='classical' does not suit {reason}. Leave it out.")
    shared, request = asked(built, "quantile", level, side, seed)
    rows, usable = checked_rows(built, frame)
    if method == "classical":
        if built.fit.recipe.select:
            warn("Classical limits ignore selection, so they are too short. Leave out the method.")
        limits = classical(shared, rows, q, request)
    else:
        _warn_of_tail(shared, np.array([q]), request)
        score = special.ndtri(np.array(q))
        limits = drawn_limits(shared, rows, request, lambda truth, _: truth.at_score(score))
    limits = np.clip(limits, *roles.family.support(rows.trials))
    if back_transform:
        column, back = scales.inverse(roles)
        limits = np.clip(back(limits), scales.least(back, built.data, column), np.inf)
    found = result(built, frame, usable, limits, back_transform)
    warn_if_vast(built, found, side)
    found.attrs |= {
        "method": method if method == "classical" else "conformal",
        "level": request.level,
    }
    return found


def of_probability(
    built: TableFit,
    frame: pd.DataFrame,
    value: Any,
    survived: Any,
    level: float,
    side: str,
    seed: checks.Seed,
) -> pd.DataFrame:
    """A row for each row. One that lacks its value gets no limits."""
    values = thresholds(built, frame, value, "value")
    shared, request = asked(built, "probability", level, side, seed)
    rows, usable = checked_rows(built, frame, survived)
    rows, usable = rows[~np.isnan(values[usable])], usable & ~np.isnan(values)
    values, found = values[usable], np.full((len(frame), 3), np.nan)
    warn_of_horizon(built, values)
    limits = drawn_limits(
        shared, rows, request, lambda truth, at: truth.sf(values[at], rows[at].survived)
    )
    if not built.fit.recipe.family.survival:
        _warn_of_tail(shared, 1 - limits[0], request)
    found[usable] = limits.T.clip(0, 1)
    table = pd.DataFrame(found, frame.index, ["fit", "lower", "upper"])
    table.attrs = {"method": "conformal", "level": request.level}
    return table
