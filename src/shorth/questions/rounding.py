"""Responses that are recorded on a grid, such as whole-number scores, but fitted as continuous.

A recorded value then stands for all that round to it. So P(Y ≤ 3) for whole numbers is the
continuous distribution's P(Y ≤ 3.5), the usual continuity correction, and a quantile is a point of
the grid. `built` is the fit with its training table.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.tables import frames, scales
from shorth.tables.building import TableFit

# A value within this share of a step from the grid is on it. That admits thirds to 3 decimals, and
# a dozen unrounded values all pass by a chance of under 1e-15.
SLACK = 0.01
FEWEST_TIES = 2  # rows for each distinct value: with fewer, the grid is too fine to have been seen


@dataclass(frozen=True, eq=False)
class Grid:
    """The values origin + k × step of the response's column, for whole numbers k."""

    built: TableFit
    origin: float
    step: float

    def _steps(self, values: Floats) -> Floats:
        """k, not rounded, for values on the model's scale, which may be a transformed one."""
        return (scales.inverse(self.built.encoder.roles)[1](values) - self.origin) / self.step

    def _at(self, steps: Floats, instead: Floats) -> Floats:
        """origin + k × step on the model's scale; or `instead`, if the model has no such value."""
        roles = self.built.encoder.roles
        column, back = scales.inverse(roles)
        recorded = self.origin + self.step * steps
        least, greatest = back(np.array([-np.inf, np.inf]))
        defined = (least < recorded) & (recorded < greatest)
        frame = pd.DataFrame({column: np.where(defined, recorded, self.origin)})
        values = frames.numbers(roles.values(roles.response, frame))
        return np.where(defined & roles.family.possible(values), values, instead)

    def cuts(self, values: Floats) -> Floats:
        """For each value, the point half-way between the grid's last point up to it and the next.

        The family's least value stays as it is, since it can only be an exact zero that has a
        probability of its own.
        """
        cuts = self._at(np.floor(self._steps(values) + SLACK) + 0.5, values)
        return np.where(values <= self.built.fit.recipe.family.least, values, cuts)

    def stretched(self, limits: Floats) -> Floats:
        """The rows `fit`, `lower` and `upper`, with each limit moved out to its rounded value.

        They then hold the recorded response's quantile whenever they held the unrounded one's.
        """
        fit, lower, upper = limits
        low, high = (self._at(np.rint(self._steps(each)), each) for each in (lower, upper))
        return np.array([fit, np.minimum(lower, low), np.maximum(upper, high)])


def _grid(built: TableFit) -> Grid | None:
    """The grid of the training responses, if there is one that is coarse enough to matter.

    Its step is the least gap between distinct values. It matters if half a step is half the
    standard error of a typical fitted mean, s √(p / n), for the residuals' standard deviation s,
    and p coefficients in n rows. A bias of that size takes a 95% interval to 92%. The step is
    measured on the model's scale, by the median gap there.
    """
    fit, roles = built.fit, built.encoder.roles
    if fit.recipe.family.discrete or roles.per or not roles.uncensored or built.data is None:
        return None
    distinct = np.unique(fit.sample.y)
    error = np.std(fit.sample.y - fit.point(fit.sample)) * np.sqrt(fit.model_df / len(fit.sample))
    if (
        not 1 < distinct.size <= len(fit.sample) / FEWEST_TIES
        or np.median(np.diff(distinct)) < error
    ):
        return None
    try:
        recorded = scales.inverse(roles)[1](distinct)
    except InputError:
        return None
    gaps = np.diff(recorded)
    if gaps.min() <= 0:
        return None
    step = gaps.sum() / np.rint(gaps / gaps.min()).sum()
    steps = (recorded - recorded[0]) / step
    return Grid(built, recorded[0], step) if np.abs(steps - np.rint(steps)).max() < SLACK else None


def grid_of(built: TableFit) -> Grid | None:
    """The grid on which a continuous family's responses were recorded, if it matters.

    Censored times have none. If they are coarse, they should be fitted as interval-censored.
    """
    return built.fit.memo.get("grid", lambda: _grid(built))
