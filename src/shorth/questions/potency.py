"""Relative potency: the ratio ρ of the doses at which two preparations give the same mean.

If ρ is right, some dose x gives that mean under the second preparation while ρx gives it under the
first. Each condition is a gap in a linear predictor η that should be 0. The confidence set is every
ρ for which some x makes the Wald statistic of the two gaps at most t². For parallel lines in log
dose, and for lines through one origin, these are Fieller's (1954) limits.

A *line* is the rows in which the dose alone varies, and a *control* its row at a reference dose.
The *debiased* fit has every term or less smoothing than the user's.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from shorth.arrays import Floats
from shorth.doubts.record import Target
from shorth.errors import InputError, listing, suggestion, unwarned, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import new_rows
from shorth.questions import doses, means
from shorth.questions.ask import Answer, Asked
from shorth.questions.contrasts import Combinations
from shorth.questions.response import Response
from shorth.questions.search import Line
from shorth.tables import frames

# A ratio that is still plausible at a hundred times its estimate is taken as unbounded. That is a
# convention, since so far out the curves' linearised errors mean nothing.
FARTHEST = np.log(100)
# x is sought this far on each side of its estimate, in log dose, beyond the move in ρ: a factor of
# 150, by convention. Two rounds of so many points leave a step of about 0.03% of the dose.
WINDOW, POINTS, ROUNDS = 5.0, 257, 2


class _Dose(NamedTuple):
    """One preparation's effective dose."""

    line: Line
    estimate: float
    control: Rows  # or the row at the estimate, if there is none
    slope: float  # κ, by which the wanted η moves with the control's; 0 if there is none
    eta: float  # the wanted η, in the debiased fit

    @classmethod
    def of(cls, asked: Asked, response: Response, line: Line, value: Any, at: Any) -> "_Dose":
        """The one positive dose whose mean is `value`, or that multiple of the mean `at` a dose."""
        band, _, _, found = doses.estimated(response, line, value, at, asked.request)
        low, high = line.span
        found = found[found > 0]
        within = found[(low <= found) & (found <= high)]
        found, variables = within if within.size else found, line.built.encoder.variables
        held = ", ".join(f"{k} = {v}" for k, v in line.others.iloc[0].items() if k in variables)
        if found.size != 1:
            remedy = "Choose one with within=" if found.size else "Try a value that both reach"
            raise InputError(
                f"A ratio needs one positive '{line.name}' with this mean, but {held} has "
                f"{found.size}. {remedy}."
            )
        if not within.size and line.built.data is not None:
            warn(
                f"Extrapolation: for {held}, this mean needs a '{line.name}' of "
                f"{found.item():.3g}, outside the training range of {low:g} to {high:g}. Do not "
                "rely on the ratio."
            )
        row = line.row(found.item()).for_means()
        control = row if at is None else line.row(at).for_means()
        slope = 0.0 if at is None else doses.slope_on_control(response, control, float(value))
        fit, debiased = response.uncertainty.fit, response.uncertainty.debiased
        eta = fit.eta(row) + slope * (debiased.eta(control) - fit.eta(control))
        return cls(band.line, found.item(), control, slope, eta.item())

    def is_past(self, way: int) -> bool:
        """Whether the estimate is off a curve's doses: below them (`way` = -1), or above (1).

        Such a dose rests on a plateau that the data have not shown, and has no limit that way.
        """
        beyond = way * (self.estimate - self.line.span[way > 0]) > 0
        return beyond and self.line.built.fit.recipe.curves is not None

    def rows(self, factors: Floats) -> Rows:
        """The rows at these multiples of the estimate; with NaN for a mean where there is none."""
        rows, usable = new_rows(self.line.built, self.line.frame(self.estimate * factors))
        return rows.for_means().scattered(usable)


def _wald(response: Response, first: _Dose, second: _Dose, move: float, logs: Floats) -> Floats:
    """gᵀV⁻¹g for the two gaps g and their covariance V, at each of the second's log doses.

    `logs` are those less its estimate's, and `move` is log ρ less its estimate's. It is computed as
    the second gap's square, plus that of the first's residual on it, each over its variance.
    """
    count, fit = logs.size, response.uncertainty.debiased
    own = first.rows(np.exp(logs + move)), second.rows(np.exp(logs))
    controls = (each.control[np.zeros(count, int)] for each in (first, second))
    errors = Combinations(response, Rows.join([*own, *controls]), np.tile(np.arange(count), 4))

    def variance(a: Floats, b: Floats) -> Floats:
        return errors.variance(np.r_[a, b, -first.slope * a, -second.slope * b])

    one, gaps = np.ones(count), (fit.eta(own[0]) - first.eta, fit.eta(own[1]) - second.eta)
    of_second = variance(0 * one, one)
    regression = (variance(one, one) - variance(one, -one)) / (4 * of_second)
    residual = gaps[0] - regression * gaps[1]
    found = gaps[1] ** 2 / of_second + residual**2 / variance(one, -regression)
    return np.where(np.isnan(found), np.inf, found)


def _distance(response: Response, first: _Dose, second: _Dose, move: float) -> float:
    """The root of the least Wald statistic over x, if log ρ is `move` from its estimate."""
    middle, reach = -move / 2, WINDOW + abs(move)
    for _ in range(ROUNDS):
        logs = middle + np.linspace(-reach, reach, POINTS)
        found = _wald(response, first, second, move, logs)
        middle, reach = logs[found.argmin()], logs[1] - logs[0]
    return float(np.sqrt(min(found.min(), 1e300)))


def _limit(response: Response, first: _Dose, second: _Dose, t: float, way: int) -> float:
    """log ρ less its estimate, where `_distance` reaches t on one side; ∓∞ if it never does.

    The steps grow from 0.01, so the limit is the nearest. It is 0 if the debiased fit rejects the
    user's estimate and all beyond it, so that the limits hold that estimate.
    """

    def excess(size: float) -> float:
        return _distance(response, first, second, way * size) - t

    sizes, inside = np.r_[0, np.geomspace(0.01, FARTHEST, 7)], None
    before = np.inf
    for size in sizes:
        if (here := excess(size)) <= 0:
            inside = size
        elif inside is not None:
            return way * optimize.brentq(excess, inside, size, xtol=1e-5 * size)
        elif here >= before:
            return 0.0
        before = here
    return 0.0 if inside is None else way * np.inf


def _other_line(line: Line, versus: Any) -> Line:
    """The line with the values `versus` in place of those that were given."""
    other = frames.as_frame(versus, "versus")
    for name in other.columns.difference(line.others.columns):
        raise InputError(f"versus has '{name}', and given has not. {suggestion(name, line.others)}")
    if len(other) != 1 or other.isna().any(axis=None) or other.empty:
        raise InputError(f"versus must hold one value of some of {listing(line.others.columns)}.")
    others = line.others.assign(**{name: other[name].array for name in other})
    if others.equals(line.others):
        raise InputError("versus is the same as given, so their ratio is 1.")
    new_rows(line.built, (found := replace(line, others=others)).frame(np.array(line.span[1:])))
    return found


def ratio(
    asked: Asked, value: Any, line: Line, relative_to: Any, centre: str | None, versus: Any
) -> Answer:
    """Confidence limits for the dose on this `line` over that under `versus`, at one mean.

    That mean is `value`, or with `relative_to` that multiple of each one's own control. Student's t
    has Satterthwaite's degrees of freedom for the difference in η at the two estimates.
    """
    if means.by_quantile(asked, centre):
        raise InputError("Outside the survival families, centre='median' takes no versus.")
    response, request = means.response_of(asked, centre), asked.request
    lines = line, _other_line(line, versus)
    first, second = (_Dose.of(asked, response, each, value, relative_to) for each in lines)
    with unwarned(), np.errstate(all="ignore"):
        both = Rows.join([each.rows(np.ones(1)) for each in (first, second)])
        t = Combinations(response, both, np.zeros(2, int)).student(np.array([1.0, -1]), request)
        moves = [_limit(response, first, second, t.item(), way) for way in (-1, 1)]
    for at, way in enumerate((-1, 1)):
        moves[at] = way * np.inf if first.is_past(way) or second.is_past(-way) else moves[at]
    if np.isinf(moves).any():
        warn(
            f"The ratio is unbounded: the effect of '{line.name}' is too uncertain, or a response "
            "levels off near this mean."
        )
    fit, (lower, upper) = first.estimate / second.estimate, request.opened(*np.array([moves]).T)
    found = pd.DataFrame({"lower": fit * np.exp(lower), "upper": fit * np.exp(upper)})
    found.attrs |= {"estimate": [fit], "centre": "median" if response.of_median else "mean"}
    return Answer(found, means.method_name(response), Target("dose"))
