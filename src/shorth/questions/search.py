"""The values of one predictor at which a band of limits holds a value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import InputError, listing, suggestion, unwarned
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import new_rows
from shorth.questions.bands import Band
from shorth.tables import frames
from shorth.tables.building import TableFit

GRID, FAR_GRID = 400, 150
REACH = 1e9  # how many training ranges away a set still in force is called unbounded
TIED = 0.9  # the squared correlation from which weights are taken to follow the unknown

Piece = tuple[float, float]


def _bounds(within: Any) -> Piece:
    pair = (None, None) if within is None else within
    if isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2:
        low, high = (
            -np.inf if pair[0] is None else pair[0],
            np.inf if pair[1] is None else pair[1],
        )
        if isinstance(low, Real) and isinstance(high, Real) and low < high:
            return float(low), float(high)
    raise InputError(f"within must be two numbers, the lesser first; got {within!r}.")


def _weights_along(built: TableFit, name: str) -> Callable[[Floats], Floats] | None:
    """Variance weights that are a power of the predictor, as 1 / x² is, or nearly so."""
    roles = built.encoder.roles
    if built.data is None or not (roles.family.scaled and isinstance(roles.weights, str)):
        return None
    x, weights = (frames.numbers(built.data[each]) for each in (name, roles.weights))
    logs = np.log([x[(x > 0) & (weights > 0)], weights[(x > 0) & (weights > 0)]])
    if logs.shape[1] < 3 or not np.ptp(logs, axis=1).all() or np.corrcoef(logs)[0, 1] ** 2 < TIED:
        return None
    line, least = np.polyfit(logs[0], logs[1], 1), np.exp(logs[0].min())
    return lambda x: np.exp(np.polyval(line, np.log(np.maximum(x, least))).clip(-300, 300))


@dataclass(frozen=True, eq=False)
class Line:
    """The rows in which one predictor varies, and the others are held fixed."""

    built: TableFit
    name: str
    others: pd.DataFrame
    span: Piece  # in training
    within: Piece
    weights: Callable[[Floats], Floats] | None

    @classmethod
    def of(
        cls, built: TableFit, solve_for: str, given: Any, within: Any, **defaults: float
    ) -> "Line":
        """Check that the question can be answered. `defaults` stand in for columns not given."""
        variables = built.encoder.variables
        if isinstance(solve_for, str) and solve_for == built.encoder.roles.time:
            raise InputError(
                f"'{solve_for}' is the model's time, which cannot be solved for. Call "
                "mean_interval or predict_interval at a range of times, and read off the limits."
            )
        if not isinstance(solve_for, str) or solve_for not in variables:
            raise InputError(
                f"'{solve_for}' is not a predictor. {suggestion(solve_for, variables)}"
            )
        if variables[solve_for].levels is not None:
            raise InputError(f"'{solve_for}' is a factor; inverse prediction solves for a number.")
        if variables[solve_for].dates is not None:
            raise InputError(f"'{solve_for}' holds dates. Fit a column of days, and solve for it.")
        others = (
            pd.DataFrame(index=[0])
            if given is None or not len(given)
            else frames.as_frame(given, "given")
        )
        absent = [
            name for name in variables if name != solve_for and name not in others.dropna(axis=1)
        ]
        if absent or len(others) != 1:
            wanted = absent or [name for name in variables if name != solve_for]
            raise InputError(
                f"given must hold one value of each other predictor: {listing(wanted) or 'none'}."
            )
        seen = pd.Series([-1.0, 1.0]) if built.data is None else built.data[solve_for]
        span = np.nanmin(frames.numbers(seen)), np.nanmax(frames.numbers(seen))
        others = others.assign(**{name: x for name, x in defaults.items() if name not in others})
        weighted = not {built.encoder.roles.weights, "weights"}.isdisjoint(others.columns)
        weights = None if weighted else _weights_along(built, solve_for)
        line = cls(built, solve_for, others, span, _bounds(within), weights)
        new_rows(built, line.frame(np.mean(span, keepdims=True)))  # voices any doubt, once
        return line

    def frame(self, x: Floats) -> pd.DataFrame:
        """The rows at these values."""
        frame = self.others.iloc[np.zeros(x.size, int)].assign(**{self.name: x}).set_axis(x)
        return frame if self.weights is None else frame.assign(weights=self.weights(x))

    def row(self, x: float) -> Rows:
        """One of them, or none if the model has no mean there."""
        with unwarned(), np.errstate(all="ignore"):
            return new_rows(self.built, self.frame(np.array([x], float)))[0]

    def grid(self) -> Floats:
        """Even steps over the training range; ever longer ones beyond it, and shorter near 0."""
        low, high = self.span
        width = high - low or 1.0
        far = width * np.expm1(np.linspace(0, np.log(REACH) ** 0.5, FAR_GRID) ** 2)
        tiny = width * np.geomspace(1e-12, 1e-3, 30)
        grid = np.r_[low - far, np.linspace(low, high, GRID), high + far, tiny, -tiny, 0]
        ends = np.array(self.within)
        return np.unique(np.r_[grid.clip(*ends), ends[np.isfinite(ends)]])


@dataclass(frozen=True, eq=False)
class Profile:
    """A band's limits along a line."""

    line: Line
    band: Band

    def __call__(self, x: Floats) -> pd.DataFrame:
        """The fitted value and limits at each x; NaN where the model gives none."""
        with unwarned(), np.errstate(all="ignore"):  # the search extrapolates on purpose
            return self.band(self.line.frame(x))

    def of_value(self, value: Callable[[Rows], Floats]) -> "Profile":
        """With one value in place of both limits."""
        return replace(
            self, band=replace(self.band, limits=lambda rows: np.tile(value(rows), (3, 1)))
        )

    def _conditions(self, y: float, x: Floats) -> Bools:
        """Whether y is at or above the lower limit, and at or below the upper."""
        limits, slack = self(x), 1e-12 * abs(y)
        return np.array([limits["lower"] <= y + slack, limits["upper"] >= y - slack])

    def _edges(self, y: float, grid: Floats, holds: Bools) -> tuple[Floats, Floats]:
        """The two close sides of each point where either condition changes.

        Following the conditions apart finds a piece that is narrower than the grid's step.
        """
        which, at = np.nonzero(holds[:, 1:] != holds[:, :-1])
        left, right, each = grid[at], grid[at + 1], np.arange(at.size)
        for _ in range(8 if at.size else 0):
            inner = np.linspace(left, right, 33, axis=1)
            found = self._conditions(y, inner.ravel()).reshape(2, *inner.shape)[which, each]
            step = np.maximum((found != holds[which, at][:, None]).argmax(axis=1), 1)
            left, right = inner[each, step - 1], inner[each, step]
        return left, right

    def crossings(self, y: float) -> Floats:
        """Where a continuous upper limit equals y."""
        grid = self.line.grid()
        roots = np.unique(self._edges(y, grid, self._conditions(y, grid)[1:].repeat(2, 0))[0])
        if roots.size:  # and is not at a pole
            size = abs(y) or np.nanmax(np.abs(self(np.array(self.line.span))["upper"]))
            roots = roots[np.isclose(self(roots)["upper"], y, 1e-6, 1e-7 * size)]
        return roots[np.diff(roots, prepend=-np.inf) > 1e-8 * np.ptp(self.line.span)]

    def pieces(self, y: float) -> list[Piece]:
        """The stretches in which y lies within the limits."""
        grid = self.line.grid()
        edges = self._edges(y, grid, self._conditions(y, grid))
        if self.band.built.fit.recipe.family.discrete:
            # A count's limits step up and down, so look closely between neighbouring edges.
            between = [np.linspace(a, b, 50) for a, b in pairwise(np.sort(edges[0])[:40])]
            grid = np.unique(np.concatenate([grid, *between]))
            edges = self._edges(y, grid, self._conditions(y, grid))
        # Rounding may put a point that is all but on an edge to either side of it.
        clear = 1e-7 * (np.ptp(self.line.span) + np.abs(edges[0]))
        points = np.concatenate([grid, *edges, edges[0] - clear, edges[1] + clear])
        points = np.unique(points.clip(grid[0], grid[-1]))
        inside = self._conditions(y, points).all(axis=0)
        points[[0, -1]] = self.line.within
        change = np.diff(np.r_[False, inside, False].astype(int))
        return list(zip(points[change[:-1] > 0], points[change[1:] < 0], strict=True))
