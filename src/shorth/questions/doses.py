"""Effective doses: the values of a predictor at which the mean has a given value, such as an ED50.

The confidence set is every x whose confidence limits for the mean hold that value. For a straight
line on the link's scale, these are Fieller's (1954) limits.

Notation: η is the linear predictor and μ(η) the mean. A *control* is the row at a reference x, with
the linear predictor η₀. A *line* is the rows in which x alone varies, and a *band* is limits along
it. Hats mark estimates. `response.mean` gives μ(η), which is averaged over a new group's effect,
and in a model for h(y) may be taken back to the units of y. The *debiased* fit has every term or
less smoothing than the user's.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from shorth.arrays import Floats
from shorth.checks import as_float
from shorth.doubts.record import Target
from shorth.errors import InputError, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import warn_of_scale
from shorth.intervals.request import Request
from shorth.questions import inverse, means
from shorth.questions.ask import Answer, Asked
from shorth.questions.response import Response
from shorth.questions.search import Band, Line, Piece
from shorth.tables import scales


def _number(value: Any, name: str) -> float:
    """The argument `name` as a float, which must be finite."""
    if isinstance(value, bool) or not np.isfinite(as_float(value)):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def _check_mean(response: Response, value: Any, said: str) -> None:
    """Refuse a mean that is not strictly inside the range of one response, or of one trial.

    The range is 0 to 1 for a probability, and 0 to ∞ for a count. `said` names `value` in the
    error.
    """
    family = response.uncertainty.fit.recipe.family
    least, greatest = np.ravel(response.support(np.ones(1)))
    if isinstance(value, bool) or not least < as_float(value) < greatest:
        what = "a probability" if family.has_trials else f"a possible {family.name} mean"
        raise InputError(
            f"{said} must be {what}, between {least:g} and {greatest:g}; got {value!r}."
        )


def _per_trial(line: Line, means_of: Callable[[Rows], Floats]) -> Callable[[Rows], Floats]:
    """A function's means over their rows' trials, which makes a binomial count's a probability.

    A proportion or a rate is left alone, since a `Band` divides that by its denominator.
    """
    if line.built.encoder.roles.per is not None:
        return means_of
    return lambda rows: means_of(rows) / rows.trials


def slope_on_control(response: Response, control: Rows, ratio: float) -> float:
    """κ = dη / dη₀, where η is the linear predictor whose mean is r = `ratio` times that at η₀.

    Differentiating μ(η) = r μ(η₀) gives κ = r μ′(η₀) / μ′(η). That is 1 for a log link, r for the
    identity, and 1 / r for the inverse link (`has_pole`), which is returned at once. Otherwise the
    mean may be averaged or back-transformed, so μ′ is tabulated against μ where that rises, in the
    debiased fit, and is interpolated linearly at r μ(η₀).

    Each μ′ is a central difference over ± 1/1000 of η₀'s standard error ‖`error_root`‖, a step that
    is small whatever the units. The table is at η₀ + D u³, for 601 values of u evenly from -1 to 1.
    The cube makes it dense near η₀, and the odd number puts η₀ in the middle; its size is only a
    choice of accuracy. D = max{20, 2 |η₀| max(r, 1)}. A logit of ±20 is a probability within 1e-8
    of 0 or 1, and the second term is at least twice the |r - 1| |η₀| that an identity link needs.
    """
    fit = response.uncertainty.debiased
    if fit.recipe.link.has_pole:
        return 1 / ratio
    eta, step = fit.eta(control)[0], np.linalg.norm(response.uncertainty.error_root(control)) / 1000
    grid = eta + max(20, 2 * abs(eta) * max(ratio, 1)) * np.linspace(-1, 1, 601) ** 3
    rows, middle = control[np.zeros(grid.size, int)], grid.size // 2
    with np.errstate(all="ignore"):
        below, above = response.mean(fit, rows, grid - step), response.mean(fit, rows, grid + step)
        rising = np.isfinite(above) & (above > below)
        heights, slopes = (above + below) / 2, above - below
    at_ratio = np.interp(ratio * heights[middle], heights[rising], slopes[rising])
    return float(ratio * slopes[middle] / at_ratio)


def band_for(
    response: Response, line: Line, value: Any, relative_to: Any, request: Request
) -> tuple[Band, float]:
    """The confidence band for the mean along the line, and the height at which to cut it.

    The band is μ(η̂ ± t se), for the standard error se of η̂, and Student's quantile t at the level
    of the `request`. The height is `value`. `means.limits` widens that band for the skewed error of
    a level with few rows, and for error in any variance on which μ rests.

    If the control's x is `relative_to`, the height is `value` × μ(η̂₀), for each trial or unit of
    exposure. Then se is that of η̂ - κ η̂₀, with κ = dη / dη₀ at that multiple, which allows for
    the error in the control's mean too. The multiple must be positive, and not 1, which the control
    itself solves. It warns if the mean is that of a transformed response.
    """
    roles, method = line.built.encoder.roles, means.method_name(response)
    if relative_to is None:
        _check_mean(response, value, "value")
        limits = partial(means.limits, response, request=request)
        return Band(line, method, _per_trial(line, limits)), float(value)

    at = _number(relative_to, "relative_to")
    if _number(value, "value") <= 0 or value == 1:
        raise InputError(
            f"With relative_to, value is a multiple of the control's mean, as 0.5 is; got {value}."
        )
    control = line.row(at).for_means()
    if not len(control):
        raise InputError(f"The model has no mean at {line.name} = {at:g}, which relative_to names.")
    if response.back is None and (scale := scales.computed(roles)):
        warn(f"This is a multiple of the mean of {scale}.{scales.way_back(roles)}")
    unit = control.trials[0] if roles.per is None else roles.unit(line.frame(np.zeros(1)))[0]
    height = float(value * response.mean(response.uncertainty.fit, control)[0] / unit)
    _check_mean(response, height, f"{value:g} times the control's mean")
    slope = slope_on_control(response, control, float(value))
    limits = partial(means.relative_limits, response, control=control, slope=slope, request=request)
    return Band(line, method, _per_trial(line, limits)), height


def _beside_control(line: Line, relative_to: Any) -> Line:
    """The line, searched only on the data's side of a control that lies at one end of them.

    If the control's x, `relative_to`, is at or below the least training x, only greater x are
    searched; if at or above the greatest, only lesser x. So an untreated control gives no negative
    doses. The line is left alone if there is no control, no training table, or a range that the
    user gave.
    """
    if relative_to is None or line.built.data is None or np.isfinite(line.within).any():
        return line
    at, (low, high) = _number(relative_to, "relative_to"), line.span
    return replace(line, within=(at if at <= low else -np.inf, at if at >= high else np.inf))


def _one_sided(
    band: Band, fitted: Band, y: float, request: Request, estimates: Floats
) -> list[Piece]:
    """The half-line beyond the x at which one limit of the mean first reaches y: a shelf life.

    `band` has the mean's two limits, and `fitted` its estimate, which is y at the `estimates`. A
    lower limit for x is inf {x : lower(x) ≤ y} if the mean falls, and inf {x : upper(x) ≥ y} if it
    rises. An upper limit for x is the supremum, with the mean's two limits exchanged. The half-line
    runs on to the end of the range searched, and there is none if the set is empty.

    Far from the data a limit may be wide enough to reach y again. So for a lower limit, pieces of
    the set that lie wholly below the data are passed over, unless there are no others; for an upper
    limit, those wholly above.

    Whether the mean falls is judged at the estimate nearest the middle of the data, or with no
    estimate at the middle. The step is ±1e-4 of their range: local, yet far above rounding error.
    """
    (low, high), (least, greatest) = band.line.span, band.line.within
    middle, lower = (low + high) / 2, request.side == "lower"
    near = estimates[np.argmin(np.abs(estimates - middle))] if estimates.size else middle
    falls = np.diff(fitted(near + np.array([-1e-4, 1e-4]) * (high - low))["fit"])[0] < 0
    of_mean = replace(request, side="lower" if falls == lower else "upper")

    def opened(rows: Rows) -> Floats:
        fit, *limits = band.limits(rows)
        return np.array([fit, *of_mean.opened(*limits)])

    pieces = replace(band, limits=opened).pieces(y)
    ahead = [(a, b) for a, b in pieces if (b >= low if lower else a <= high)] or pieces
    if not ahead:
        return []
    return [(ahead[0][0], greatest) if lower else (least, ahead[-1][1])]


def estimated(
    response: Response, line: Line, value: Any, relative_to: Any, request: Request
) -> tuple[Band, Band, float, Floats]:
    """The mean's band, the fitted mean as a band, the height y, and the x at which it is y."""
    line, fit = _beside_control(line, relative_to), response.uncertainty.fit
    band, y = band_for(response, line, value, relative_to, request)
    fitted = band.of_curve(_per_trial(line, lambda rows: response.mean(fit, rows.for_means())))
    if relative_to is None and response.back is None:
        warn_of_scale(line.built, np.array(y), "value")
    return band, fitted, y, fitted.crossings(y)


def inverse_median(asked: Asked, value: Any, line: Line, relative_to: Any) -> Answer:
    """The x at which the response's median is `value`, by inverting that quantile's limits."""
    if relative_to is not None or asked.request.side != "both" or asked.back_transform:
        raise InputError(
            "Outside the survival families, centre='median' takes no relative_to, side or "
            "back_transform."
        )
    answer = inverse.of_true_quantile(asked, _number(value, "value"), line, 0.5)
    answer.table.attrs["centre"] = "median"
    return answer


def inverse_mean(
    asked: Asked, value: Any, line: Line, relative_to: Any, centre: str | None = None
) -> Answer:
    """The confidence set {x : lower(x) ≤ y ≤ upper(x)}, and the estimates that solve fit(x) = y.

    The limits are the mean's. The height y is `value`; or if `relative_to` gives a control's x,
    that multiple of the control's fitted mean. A control at one end of the data confines the search
    to their side of it. A one-sided limit at the level 1 - α is an end of the two-sided band at
    1 - 2α, so its level must be above ½. The set is then a half-line.
    """
    if means.by_quantile(asked, centre):
        return inverse_median(asked, value, line, relative_to)
    response, request = means.response_of(asked, centre), asked.request
    two_sided = replace(request, side="both", level=1 - 2 * request.tails()[0])
    if two_sided.level <= 0:
        raise InputError(f"A one-sided limit needs a level above 0.5; got {request.level:g}.")
    band, fitted, y, estimates = estimated(response, line, value, relative_to, two_sided)
    line = band.line
    # With no estimate, nothing says where the model's faults would matter.
    controls = [relative_to] if relative_to is not None and estimates.size else []
    target = Target("dose", line.frame(np.r_[estimates, controls]))
    if request.side == "both":
        found = band.confidence_set(y, estimates)
    else:
        pieces = _one_sided(band, fitted, y, request, estimates)
        found = line.table(pieces, y, estimates, request.side)
    found.attrs["centre"] = "median" if response.of_median else "mean"
    return Answer(found, band.method, target)
