"""Solving for a predictor: the unknown behind some responses, or the dose that gives a mean."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth import checks
from shorth.arrays import Floats
from shorth.calibration.shared import Shared
from shorth.errors import InputError, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import warn_of_scale
from shorth.intervals.request import Request
from shorth.questions import bands, means
from shorth.questions.response import Response
from shorth.questions.search import Line, Piece, Profile
from shorth.tables import scales
from shorth.tables.building import TableFit

SIGNIFICANCE = 0.002  # of the replicates' scatter


def _table(
    pieces: list[Piece], profile: Profile, y: float, estimates: Floats, side: str = "both"
) -> pd.DataFrame:
    """The pieces of a set, with a warning if it is not a plain interval within the data."""
    name, (low, high) = profile.line.name, profile.line.span
    ends = np.array(pieces).ravel()[int(side == "upper") : -1 if side == "lower" else None]
    if not pieces:
        bounded = np.isfinite(profile.line.within).any()
        where = " from {:g} to {:g}".format(*profile.line.within) if bounded else ""
        warn(f"The set is empty: under this model no value of '{name}'{where} goes with {y:g}.")
    elif np.isinf(ends).any():
        warn(
            f"The set is unbounded: the effect of '{name}' is too uncertain, or the response "
            f"levels off, so {y:g} stays plausible however far out it goes."
        )
    elif profile.band.built.data is not None and (ends.min() < low or ends.max() > high):
        warn(
            f"Extrapolation: the set reaches beyond the training range of '{name}', {low:g} to "
            f"{high:g}."
        )
    result = pd.DataFrame(pieces, columns=["lower", "upper"], dtype=float)
    result.attrs = {"method": profile.band.method, "estimate": estimates.tolist()}
    return result


def _warn_of_pieces(result: pd.DataFrame, name: str) -> pd.DataFrame:
    if len(result) > 1:
        warn(
            f"The set is in {len(result)} pieces, because the limits are not monotone in '{name}'."
        )
    return result


def _observations(built: TableFit, y: Any) -> Floats:
    """One or several responses, checked."""
    family, counted = built.fit.recipe.family, built.encoder.roles.per is None
    values = np.asarray(y, dtype=object)
    if (
        values.ndim > 1
        or not values.size
        or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in values.flat)
    ):
        raise InputError(f"y must be one finite number, or a list of replicates; got {y!r}.")
    for value in values.flat:
        if value < min(family.least, 0) or (family.discrete and counted and value % 1):
            raise InputError(f"y = {value:g} is not a possible {family.name} response.")
    warn_of_scale(built, values.astype(float), "y")
    return values.astype(float).ravel()


def _check_replicates(shared: Shared, line: Line, seen: Floats, estimates: Floats) -> None:
    """Warn if they vary far more than responses to one unknown would, wherever it might be."""
    rows = Rows.join([line.row(x) for x in (estimates if estimates.size else line.span)])
    if not len(rows):
        return
    unit = line.built.encoder.roles.unit(line.frame(np.zeros(1)))[0]
    variance = shared.variance(rows, shared.source.eta(rows)).max() / unit**2
    ratio = seen.var(ddof=1) / max(variance, 1e-300)
    if ratio > 4 and stats.f.sf(ratio, seen.size - 1, min(shared.within, 30)) < SIGNIFICANCE:
        warn(
            f"The {seen.size} values of y are taken for replicates of one unknown, but they "
            f"scatter {ratio**0.5:.3g} times as much as replicates do. If they are of different "
            "samples, ask for each in a call of its own."
        )


def profile_of(
    built: TableFit, seen: Floats, line: Line, level: float, method: str | None
) -> Profile:
    """The prediction limits for one observation, or for the mean of several."""
    shared = Shared.of(built.fit, checks.generator(checks.DEFAULT_SEED))
    if seen.size == 1:
        return Profile(line, bands.of_responses(built, shared, level, method))
    return Profile(line, bands.of_replicates(built, shared, level, method, seen))


def of_response(
    built: TableFit, y: Any, line: Line, level: float, method: str | None
) -> tuple[pd.DataFrame, Profile, float]:
    """The set for one observation or the mean of several; its profile; and that value."""
    seen = _observations(built, y)
    profile, value = profile_of(built, seen, line, level, method), float(seen.mean())
    estimates = profile.of_value(built.fit.point).crossings(value)
    if seen.size > 1:
        shared = Shared.of(built.fit, checks.generator(checks.DEFAULT_SEED))
        _check_replicates(shared, line, seen, estimates)
    found = _table(profile.pieces(value), profile, value, estimates)
    return _warn_of_pieces(found, line.name), profile, value


def of_quantile(
    built: TableFit, y: Any, line: Line, quantile: float, method: str | None
) -> pd.DataFrame:
    """Where y is this quantile of the response."""
    if (seen := _observations(built, y)).size > 1:
        raise InputError("With quantile, y must be one number.")
    shared = Shared.of(built.fit, checks.generator(checks.DEFAULT_SEED))
    level = checks.check_level(quantile, "quantile")
    band = bands.of_responses(built, shared, level, method, "upper")
    profile = Profile(line, band).of_value(lambda rows: band.limits(rows)[2])
    if built.fit.recipe.family.discrete:
        pieces = profile.pieces(seen[0])
    else:
        pieces = [(x, x) for x in profile.crossings(seen[0])]
    return _table(pieces, profile, seen[0], np.mean(np.reshape(pieces, (-1, 2)), axis=1))


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def _check_mean(response: Response, value: Any, said: str) -> None:
    family = response.shared.fit.recipe.family
    least, greatest = np.ravel(response.support(np.ones(1)))
    if isinstance(value, bool) or not (isinstance(value, Real) and least < float(value) < greatest):
        what = "a probability" if family.has_trials else f"a possible {family.name} mean"
        raise InputError(
            f"{said} must be {what}, between {least:g} and {greatest:g}; got {value!r}."
        )


def _pull(response: Response, control: Rows, ratio: float) -> float:
    """How far the linear predictor that gives `ratio` times its mean moves with the control's."""
    source = response.shared.source
    if source.recipe.link.has_pole:
        return 1 / ratio
    eta, step = source.eta(control)[0], np.linalg.norm(response.shared.error_root(control)) / 1000
    grid = eta + max(20, 2 * abs(eta) * max(ratio, 1)) * np.linspace(-1, 1, 601) ** 3
    rows = control[np.zeros(grid.size, int)]
    with np.errstate(all="ignore"):
        below, above = (response.mean(source, rows, grid + each) for each in (-step, step))
        rising, own = np.isfinite(above) & (above > below), grid.size // 2
        levels, slopes = (above + below) / 2, above - below
    return float(
        ratio * slopes[own] / np.interp(ratio * levels[own], levels[rising], slopes[rising])
    )


def profile_of_mean(
    built: TableFit, value: Any, line: Line, relative_to: Any, response: Response, request: Request
) -> tuple[Profile, float]:
    """The limits for the mean, or for a binomial's probability, and the value to look for."""
    roles, fit = built.encoder.roles, response.shared.fit

    def per_trial(found: Floats, rows: Rows) -> Floats:
        return found / rows.trials if roles.per is None else found

    if relative_to is None:
        _check_mean(response, value, "value")
        band = bands.of_means(
            built, response, lambda rows: per_trial(means.limits(response, rows, request), rows)
        )
        return Profile(line, band), float(value)

    at = _number(relative_to, "relative_to")
    if _number(value, "value") <= 0 or value == 1:
        raise InputError(
            f"With relative_to, value is a multiple of the control's mean, as 0.5 is; got {value}."
        )
    if not len(control := line.row(at).for_means()):
        raise InputError(f"The model has no mean at {line.name} = {at:g}, which relative_to names.")
    if response.back is None and (scale := scales.computed(roles)):
        warn(f"This is a multiple of the mean of {scale}.{scales.way_back(roles)}")
    unit = control.trials[0] if roles.per is None else roles.unit(line.frame(np.zeros(1)))[0]
    target = float(value * response.mean(fit, control)[0] / unit)
    _check_mean(response, target, f"{value:g} times the control's mean")
    pull = _pull(response, control, float(value))
    # The limits are about a model with less bias, whose control may have another mean.
    gap = response.mean(fit, control) / response.mean(response.shared.source, control)

    def limits(rows: Rows) -> Floats:
        return per_trial(means.relative_limits(response, rows, control, pull, gap, request), rows)

    return Profile(line, bands.of_means(built, response, limits)), target


def _beside_control(line: Line, relative_to: Any) -> Line:
    """Unless told otherwise, look only on the side of a control where there are data."""
    if relative_to is None or line.built.data is None or np.isfinite(line.within).any():
        return line
    at, (low, high) = _number(relative_to, "relative_to"), line.span
    return replace(line, within=(at if at <= low else -np.inf, at if at >= high else np.inf))


def _one_sided(profile: Profile, fitted: Profile, y: float, side: str, near: float) -> list[Piece]:
    """The values on one side of where a limit first reaches y, as the mean runs at `near`."""
    low, high = profile.line.span
    falls = np.diff(fitted(near + np.array([-1e-4, 1e-4]) * (high - low))["fit"])[0] < 0
    request = Request(
        0.5, np.random.default_rng(0), "lower" if falls == (side == "lower") else "upper"
    )

    def opened(rows: Rows) -> Floats:
        fit, lower, upper = profile.band.limits(rows)
        return np.array([fit, *request.opened(lower, upper)])

    pieces = replace(profile, band=replace(profile.band, limits=opened)).pieces(y)
    # Far enough behind the data, any limit is wide enough to reach y again.
    ahead = [(a, b) for a, b in pieces if (b >= low if side == "lower" else a <= high)] or pieces
    least, greatest = profile.line.within
    if not ahead:
        return []
    return [(ahead[0][0], greatest) if side == "lower" else (least, ahead[-1][1])]


def of_mean(
    built: TableFit, value: Any, line: Line, relative_to: Any, response: Response, request: Request
) -> pd.DataFrame:
    """Where the confidence limits for the mean hold a value. `attrs` has the point estimates."""
    side, line = request.side, _beside_control(line, relative_to)
    both = replace(request, side="both", level=1 - 2 * request.tails()[0])
    if both.level <= 0:
        raise InputError(f"A one-sided limit needs a level above 0.5; got {request.level:g}.")
    profile, y = profile_of_mean(built, value, line, relative_to, response, both)
    trials = built.encoder.roles.per is None
    fitted = profile.of_value(
        lambda rows: (
            response.mean(response.shared.fit, rows.for_means()) / (rows.trials if trials else 1)
        )
    )
    estimates = fitted.crossings(y)
    if relative_to is None and response.back is None:
        warn_of_scale(built, np.array(y), "value")
    if side == "both":
        return _warn_of_pieces(_table(profile.pieces(y), profile, y, estimates), line.name)
    middle = float(np.mean(line.span))
    near = estimates[np.argmin(np.abs(estimates - middle))] if estimates.size else middle
    return _table(_one_sided(profile, fitted, y, side, near), profile, y, estimates, side)
