"""Inverting a band of limits: the set {x : lower(x) ≤ y ≤ upper(x)} along one predictor.

If the band holds y with some probability at the true x, that set is a confidence set for x. It is
found on a grid whose crossings are then refined, since it may be unbounded or in pieces.

A *line* is the rows in which the predictor x alone varies, and a *band* is limits along it. The
value y is on the response's scale. A *piece* of the set is an interval, given by its two ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import InputError, listing, suggestion, unwarned, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import VAST, checked_rows, new_rows, result
from shorth.tables import frames
from shorth.tables.building import TableFit

# Grid points within the training range, and on each side of it. They need only part the crossings
# of one limit. Within, that is 4 for each of a smooth's 100 basis functions at most. Beyond, the
# limits turn seldom, and the number is a judgement that trades time against a missed crossing.
GRID, FAR_GRID = 400, 150
# Training ranges, beyond which a set that still holds is called unbounded. It is a convention: far
# past any x of use, while a float still resolves the training range there to about seven digits.
REACH = 1e9
# The R² of log weight on log x from which weights are taken to be a power of x. It is a judgement:
# high enough to exclude unrelated weights, and low enough to admit rounded or estimated ones.
TIED = 0.9

Piece = tuple[float, float]


def _bounds(within: Any) -> Piece:
    """The argument `within` as two floats in order, where None stands for no bound."""
    pair = (None, None) if within is None else within
    if isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2:
        low = -np.inf if pair[0] is None else pair[0]
        high = np.inf if pair[1] is None else pair[1]
        if isinstance(low, Real) and isinstance(high, Real) and low < high:
            return float(low), float(high)
    raise InputError(f"within must be two numbers, the lesser first; got {within!r}.")


def _weights_along(built: TableFit, name: str) -> Callable[[Floats], Floats] | None:
    """The variance weight at any x, if the training weights are nearly c x^p, as 1 / x² is.

    Here x is the predictor `name`, and a variance weight divides the response's variance. A model
    with no such column of weights, or no training table, gets None. The line log weight = log c + p
    log x is fitted by least squares to the positive pairs. The result is None unless there are 3 of
    those, since any 2 fit exactly, both variables vary, and R² is at least `TIED`. Below the least
    positive x the weight stays as it is there. Its logarithm is kept within ±300, so that even its
    square is under a float's limit of about exp(709).
    """
    roles = built.encoder.roles
    if built.data is None or not (roles.family.scaled and isinstance(roles.weights, str)):
        return None
    x, weights = frames.numbers(built.data[name]), frames.numbers(built.data[roles.weights])
    positive = (x > 0) & (weights > 0)
    logs = np.log([x[positive], weights[positive]])
    if logs.shape[1] < 3 or not np.ptp(logs, axis=1).all() or np.corrcoef(logs)[0, 1] ** 2 < TIED:
        return None
    line, least = np.polyfit(logs[0], logs[1], 1), np.exp(logs[0].min())
    return lambda x: np.exp(np.polyval(line, np.log(np.maximum(x, least))).clip(-300, 300))


def _check_unknown(built: TableFit, solve_for: str) -> None:
    """Refuse to solve for anything but a numeric predictor."""
    variables = built.encoder.variables
    if isinstance(solve_for, str) and solve_for == built.encoder.roles.time:
        raise InputError(
            f"'{solve_for}' is the model's time, which cannot be solved for. Call "
            "mean_interval or predict_interval at a range of times, and read off the limits."
        )
    if not isinstance(solve_for, str) or solve_for not in variables:
        raise InputError(f"'{solve_for}' is not a predictor. {suggestion(solve_for, variables)}")
    if variables[solve_for].levels is not None:
        raise InputError(f"'{solve_for}' is a factor; inverse prediction solves for a number.")
    if variables[solve_for].dates is not None:
        raise InputError(f"'{solve_for}' holds dates. Fit a column of days, and solve for it.")


@dataclass(frozen=True, eq=False)
class Line:
    """The rows in which one predictor varies, and the others are held fixed."""

    built: TableFit
    name: str  # of the predictor that varies
    others: pd.DataFrame  # one row, with the values that are held
    span: Piece  # the predictor's range in training
    within: Piece  # the range that is searched
    weights: Callable[[Floats], Floats] | None  # the variance weight at each value, if that varies

    @classmethod
    def of(
        cls, built: TableFit, solve_for: str, given: Any, within: Any, **defaults: float
    ) -> "Line":
        """The line along `solve_for`, with the other predictors at the values `given`.

        `within` bounds the search, or is None. `defaults` stand in for columns that are not given.
        A model with no training table has the nominal span -1 to 1, which only sets the grid's
        scale. Unless a weight is given, it follows any power of x that the training weights do.
        """
        _check_unknown(built, solve_for)
        others = pd.DataFrame(index=[0])
        if given is not None and len(given):
            others = frames.as_frame(given, "given")
        wanted = [name for name in built.encoder.variables if name != solve_for]
        absent = [name for name in wanted if name not in others.dropna(axis=1)]
        if absent or len(others) != 1:
            names = listing(absent or wanted) or "none"
            raise InputError(f"given must hold one value of each other predictor: {names}.")
        seen = [-1.0, 1.0] if built.data is None else frames.numbers(built.data[solve_for])
        span = np.nanmin(seen), np.nanmax(seen)
        others = others.assign(**{name: x for name, x in defaults.items() if name not in others})
        weighted = not {built.encoder.roles.weights, "weights"}.isdisjoint(others.columns)
        weights = None if weighted else _weights_along(built, solve_for)
        line = cls(built, solve_for, others, span, _bounds(within), weights)
        new_rows(built, line.frame(np.mean(span, keepdims=True)))  # gives any warning of them, once
        return line

    def frame(self, x: Floats) -> pd.DataFrame:
        """A table with a row for each of these values of the predictor."""
        frame = self.others.iloc[np.zeros(x.size, int)].assign(**{self.name: x}).set_axis(x)
        return frame if self.weights is None else frame.assign(weights=self.weights(x))

    def row(self, x: float) -> Rows:
        """The row at one value of the predictor; or no row, if the model has no mean there."""
        with unwarned(), np.errstate(all="ignore"):
            return new_rows(self.built, self.frame(np.array([x], float)))[0]

    def grid(self) -> Floats:
        """The values to try: even steps over the training range, and ever longer ones to `REACH`.

        Beyond each end they lie R {exp(t²) - 1} away, for the range's width R, or 1 if that is 0,
        and t in even steps from 0 to √log `REACH`. The square keeps them dense near the data. There
        are `GRID` points within the range, and `FAR_GRID` on each side.

        A model in log x changes fast near x = 0. So 0 is tried, with 30 geometric steps on each
        side of it, about three a decade. They run from 1e-12 R, which is taken to be as good as 0,
        to 1e-3 R, near the even step of R / 399. All are clipped to `within`, whose finite ends are
        tried too.
        """
        low, high = self.span
        width = high - low or 1.0
        far = width * np.expm1(np.linspace(0, np.log(REACH) ** 0.5, FAR_GRID) ** 2)
        tiny = width * np.geomspace(1e-12, 1e-3, 30)
        grid = np.r_[low - far, np.linspace(low, high, GRID), high + far, tiny, -tiny, 0]
        ends = np.array(self.within)
        return np.unique(np.r_[grid.clip(*ends), ends[np.isfinite(ends)]])

    def table(self, pieces: list[Piece], y: float, estimates: Floats, side: str) -> pd.DataFrame:
        """The pieces of the set for y, with a warning if it is empty, unbounded or extrapolates.

        Each piece is a row of `lower` and `upper`, and the `estimates` of x go in the attrs. If
        `side` asks for one limit, the open end on the other side brings no warning.
        """
        low, high = self.span
        ends = np.array(pieces).ravel()
        ends = {"both": ends, "lower": ends[:-1], "upper": ends[1:]}[side]  # those asked for
        if not pieces:
            bounded = np.isfinite(self.within).any()
            where = " from {:g} to {:g}".format(*self.within) if bounded else ""
            warn(
                f"The set is empty: under this model no value of '{self.name}'{where} goes with "
                f"{y:g}."
            )
        elif np.isinf(ends).any():
            warn(
                f"The set is unbounded: the effect of '{self.name}' is too uncertain, or the "
                f"response levels off, so {y:g} stays plausible however far out it goes."
            )
        elif self.built.data is not None and np.ptp(ends) > VAST * (high - low):
            warn(
                f"Vast limits: the set is over {VAST} times as long as the training range of "
                f"'{self.name}', {low:g} to {high:g}. Its effect is barely certain, or the "
                f"response has nearly levelled off at {y:g}."
            )
        elif self.built.data is not None and (ends.min() < low or ends.max() > high):
            warn(
                f"Extrapolation: the set reaches beyond the training range of '{self.name}', "
                f"{low:g} to {high:g}."
            )
        found = pd.DataFrame(pieces, columns=["lower", "upper"], dtype=float)
        found.attrs["estimate"] = estimates.tolist()
        return found


@dataclass(frozen=True, eq=False)
class Band:
    """Limits along a line. `limits` gives rows their fit, lower and upper, as rows of an array."""

    line: Line
    method: str
    limits: Callable[[Rows], Floats]

    def __call__(self, x: Floats) -> pd.DataFrame:
        """The fit and the limits at each x, on the response's scale; NaN where there are none."""
        built, frame = self.line.built, self.line.frame(x)
        with unwarned(), np.errstate(all="ignore"):  # the search extrapolates on purpose
            rows, usable = checked_rows(built, frame)
            limits = self.limits(rows) if len(rows) else np.empty((3, 0))
            return result(built, frame, usable, limits)

    def of_curve(self, curve: Callable[[Rows], Floats]) -> "Band":
        """A band of no width along the same line, whose fit and limits are all this curve."""
        return replace(self, limits=lambda rows: np.tile(curve(rows), (3, 1)))

    def _conditions(self, y: float, x: Floats) -> Bools:
        """Whether lower(x) ≤ y, and whether y ≤ upper(x), to within 1e-12 |y| for rounding.

        The result has a row for each condition, and a column for each x. The slack is some
        thousands of times a float's precision, so that a limit which equals y, as a count's can,
        holds it. Both conditions are false where there are no limits.
        """
        limits, slack = self(x), 1e-12 * abs(y)
        return np.array([limits["lower"] <= y + slack, limits["upper"] >= y - slack])

    def _edges(self, y: float, grid: Floats, holds: Bools) -> tuple[Floats, Floats]:
        """The left and right ends of a close bracket about each x at which a condition changes.

        `holds` says whether lower(x) ≤ y, and whether y ≤ upper(x), at each point of the `grid`.
        Following the two apart finds a piece that is narrower than the grid's step.

        Each of 8 rounds cuts every bracket into 32 parts with 33 points, and keeps the first part
        in which its condition changes. That is 40 bisections for 8 calls of the band, and leaves
        about 1e-12 of the grid's step. If rounding hides the change, the first part is kept.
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
        """The roots of upper(x) = y, for a continuous upper limit, by bracketing changes of sign.

        Only the second condition, y ≤ upper(x), is followed. Each root is the left end of its
        bracket, which is about 1e-12 of the grid's step wide.

        A change of sign at a pole or a jump is no root, so each must have
        |upper(x) - y| ≤ 1e-6 |y| + 1e-7 s. Here s is |y|; or if y = 0, the greater |upper| at the
        ends of the data. Roots that are closer than 1e-8 times the training range's width count as
        one. The three tolerances are judgements: far above a bracket's error near the data, and far
        below what matters in an answer.
        """
        grid = self.line.grid()
        roots = np.unique(self._edges(y, grid, self._conditions(y, grid)[1:].repeat(2, 0))[0])
        if roots.size:
            size = abs(y) or np.nanmax(np.abs(self(np.array(self.line.span))["upper"]))
            roots = roots[np.isclose(self(roots)["upper"], y, 1e-6, 1e-7 * size)]
        return roots[np.diff(roots, prepend=-np.inf) > 1e-8 * np.ptp(self.line.span)]

    def pieces(self, y: float) -> list[Piece]:
        """The intervals that make up {x : lower(x) ≤ y ≤ upper(x)}, in order.

        An *edge* is where either inequality changes. The grid's points and the ends of each edge's
        bracket are tested, and each run of points that hold y is a piece. One that reaches an end
        of the grid goes on to that end of `within`, which may be infinite.

        A count's limits step up and down, and may do so several times in one step of the grid. So
        50 even points go between each two neighbours among the first 40 edges, and the edges are
        found again. Both numbers are judgements, which bound the added points at 2,000. Rounding
        may put a bracket's end on the wrong side of its edge. So points 1e-7 (R + |x|) outside each
        bracket are tested too, where R is the training range's width: far above rounding error, and
        too near to matter.
        """
        grid = self.line.grid()
        edges = self._edges(y, grid, self._conditions(y, grid))
        if self.line.built.fit.recipe.family.discrete:
            between = [np.linspace(a, b, 50) for a, b in pairwise(np.sort(edges[0])[:40])]
            grid = np.unique(np.concatenate([grid, *between]))
            edges = self._edges(y, grid, self._conditions(y, grid))
        clear = 1e-7 * (np.ptp(self.line.span) + np.abs(edges[0]))
        points = np.concatenate([grid, *edges, edges[0] - clear, edges[1] + clear])
        points = np.unique(points.clip(grid[0], grid[-1]))
        inside = self._conditions(y, points).all(axis=0)
        points[[0, -1]] = self.line.within
        change = np.diff(np.r_[False, inside, False].astype(int))
        return list(zip(points[change[:-1] > 0], points[change[1:] < 0], strict=True))

    def confidence_set(self, y: float, estimates: Floats, whole: bool = False) -> pd.DataFrame:
        """The table of the x at which the band holds y, with a warning if it is in pieces.

        Far from the data a curve may turn back, or its limits grow wide enough to hold y again. So
        if some bounded piece meets the training range, the pieces and estimates that lie wholly
        beyond that range are left out, except on a side where `within` was given a bound. The
        `whole` set leaves out nothing, as the papers' methods define it.
        """
        pieces, (low, high) = self.pieces(y), self.line.span
        found_in_data = any(a <= high and b >= low and np.isfinite(b - a) for a, b in pieces)
        if found_in_data and not whole and self.line.built.data is not None:
            low, high = np.where(np.isfinite(self.line.within), self.line.within, self.line.span)
            pieces = [(a, b) for a, b in pieces if a <= high and b >= low]
            low, high = min(low, pieces[0][0]), max(high, pieces[-1][1])
            estimates = estimates[(low <= estimates) & (estimates <= high)]
        found = self.line.table(pieces, y, estimates, "both")
        if len(found) > 1:
            warn(
                f"The set is in {len(found)} pieces, because the limits are not monotone in "
                f"'{self.line.name}'."
            )
        return found
