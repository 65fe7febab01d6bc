"""Inverse prediction: the values of one predictor at which a band of limits holds a value."""

from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.checks import Seed, check_level
from shorth.errors import InputError, listing, suggestion, unwarned, warn
from shorth.inference import bands
from shorth.inference.bands import Band
from shorth.intervals.new_rows import new_rows
from shorth.tables import frames
from shorth.tables.building import TableFit

GRID = 1000
REACH = 1e9  # how many training ranges away a set still in force is called unbounded


@dataclass(frozen=True, eq=False)
class Profile:
    """A model's limits as a function of one predictor, the others held fixed."""

    band: Band
    name: str
    others: pd.DataFrame
    span: tuple[float, float]

    @classmethod
    def of(cls, band: Band, solve_for: str, given: Any, **defaults: float) -> "Profile":
        """Check that the question can be answered. `defaults` stand in for columns not given."""
        built = band.built
        variables = built.encoder.variables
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
            raise InputError(
                "given must hold one value of each other predictor: "
                f"{listing(absent or variables)}."
            )
        seen = pd.Series([-1.0, 1.0]) if built.data is None else built.data[solve_for]
        values = frames.numbers(seen)
        others = others.assign(**{name: x for name, x in defaults.items() if name not in others})
        profile = cls(band, solve_for, others, (np.nanmin(values), np.nanmax(values)))
        new_rows(
            built, others.assign(**{solve_for: np.mean(profile.span)})
        )  # voices any doubt, once
        return profile

    def __call__(self, x: Floats) -> pd.DataFrame:
        """The fitted value and limits at each x; NaN where the model gives none."""
        frame = self.others.iloc[np.zeros(x.size, int)].assign(**{self.name: x}).set_axis(x)
        with unwarned(), np.errstate(all="ignore"):  # the search extrapolates on purpose
            return self.band(frame)

    def grid(self) -> Floats:
        """Even steps over the training range; ever longer ones beyond it, and shorter near 0."""
        low, high = self.span
        width = high - low or 1.0
        far = width * np.expm1(np.linspace(0, np.log(REACH) ** 0.5, GRID) ** 2)
        tiny = width * np.geomspace(1e-12, 1e-3, 50)
        return np.unique(np.r_[low - far, np.linspace(low, high, GRID), high + far, tiny, -tiny, 0])


def _conditions(profile: Profile, y: float, x: Floats, quantile: bool) -> Bools:
    """Whether y is at or above the lower limit, and at or below the upper."""
    limits, slack = profile(x), 1e-12 * abs(y)
    lower = limits["upper" if quantile else "lower"]
    return np.array([lower <= y + slack, limits["upper"] >= y - slack])


def _edges(profile: Profile, y: float, grid: Floats, quantile: bool) -> tuple[Floats, Floats]:
    """The two close sides of each point where either condition changes.

    Following the conditions apart finds a piece that is narrower than the grid's step.
    """
    holds = _conditions(profile, y, grid, quantile)
    which, at = np.nonzero(holds[:, 1:] != holds[:, :-1])
    left, right, each = grid[at], grid[at + 1], np.arange(at.size)
    for _ in range(8 if at.size else 0):
        inner = np.linspace(left, right, 33, axis=1)
        found = _conditions(profile, y, inner.ravel(), quantile).reshape(2, *inner.shape)[
            which, each
        ]
        step = np.maximum((found != holds[which, at][:, None]).argmax(axis=1), 1)
        left, right = inner[each, step - 1], inner[each, step]
    return left, right


def _crossings(profile: Profile, y: float) -> Floats:
    """Where a continuous upper limit equals y."""
    roots = np.unique(_edges(profile, y, profile.grid(), quantile=True)[0])
    if roots.size:
        roots = roots[np.isclose(profile(roots)["upper"], y, 1e-6, 1e-7)]  # and is not at a pole
    return roots[np.diff(roots, prepend=-np.inf) > 1e-8 * np.ptp(profile.span)]


def _pieces(profile: Profile, y: float, quantile: bool) -> list[tuple[float, float]]:
    if quantile and not profile.band.built.fit.recipe.family.discrete:
        return [(x, x) for x in _crossings(profile, y)]
    grid = profile.grid()
    left, _ = _edges(profile, y, grid, quantile)
    # A count's limits step up and down, so look closely between neighbouring edges.
    between = [np.linspace(a, b, 50) for a, b in pairwise(np.sort(left)[:40])]
    grid = np.unique(np.concatenate([grid, *between]))
    points = np.unique(np.concatenate([grid, *_edges(profile, y, grid, quantile)]))
    inside = _conditions(profile, y, points, quantile).all(axis=0)
    points[[0, -1]] = -np.inf, np.inf
    change = np.diff(np.r_[False, inside, False].astype(int))
    return list(zip(points[change[:-1] > 0], points[change[1:] < 0], strict=True))


def _warn_of_shape(
    pieces: list[tuple[float, float]], profile: Profile, y: float, quantile: bool
) -> None:
    name, (low, high) = profile.name, profile.span
    if not pieces:
        warn(f"The set is empty: under this model no value of '{name}' goes with {y:g}.")
    elif np.isinf(pieces).any():
        warn(
            f"The set is unbounded: the effect of '{name}' is too uncertain, or the response "
            f"levels off, so {y:g} stays plausible however far out it goes."
        )
    elif profile.band.built.data is not None and (pieces[0][0] < low or pieces[-1][1] > high):
        warn(
            f"Extrapolation: the set reaches beyond the training range of '{name}', {low:g} to "
            f"{high:g}."
        )
    if len(pieces) > 1 and not quantile:
        warn(
            f"The set is in {len(pieces)} pieces, because the limits are not monotone in '{name}'."
        )


def observations(built: TableFit, y: Any) -> Floats:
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
    return values.astype(float).ravel()


def solve(profile: Profile, y: float, quantile: bool = False) -> pd.DataFrame:
    """The pieces of the set. With `quantile`, of the set where the upper limit equals y."""
    pieces = _pieces(profile, y, quantile)
    _warn_of_shape(pieces, profile, y, quantile)
    result = pd.DataFrame(pieces, columns=["lower", "upper"], dtype=float)
    result.attrs = {"method": profile.band.method}
    return result


def of_response(
    built: TableFit, y: Any, solve_for: str, given: Any, level: float, method: str | None
) -> tuple[Profile, float]:
    """The profile for one observation or the mean of several, and that value."""
    seen = observations(built, y)
    if seen.size == 1:
        return Profile.of(bands.of_responses(built, level, method), solve_for, given), seen[0]
    return Profile.of(
        bands.of_replicates(built, level, method, seen), solve_for, given
    ), seen.mean()


def of_quantile(
    built: TableFit, y: Any, solve_for: str, given: Any, quantile: float, method: str | None
) -> pd.DataFrame:
    """Where y is this quantile of the response."""
    if (seen := observations(built, y)).size > 1:
        raise InputError("With quantile, y must be one number.")
    band = bands.of_responses(built, check_level(quantile, "quantile"), method, "upper")
    return solve(Profile.of(band, solve_for, given), seen[0], quantile=True)


def of_mean(
    built: TableFit, value: Any, solve_for: str, given: Any, level: float, seed: Seed
) -> pd.DataFrame:
    """Where the confidence limits for the mean hold a value. `attrs` has the point estimates."""
    family = built.fit.recipe.family
    least, greatest = np.ravel(family.support(np.ones(1)))
    if isinstance(value, bool) or not (isinstance(value, Real) and least < float(value) < greatest):
        what = "a probability" if family.has_trials else f"a possible {family.name} mean"
        raise InputError(
            f"value must be {what}, between {least:g} and {greatest:g}; got {value!r}."
        )
    band = bands.of_means(built, level, "both", seed, per_trial=True)
    profile = Profile.of(band, solve_for, given, trials=1, weights=1)  # neither moves this mean
    result = solve(profile, float(value))
    fitted = replace(band, limits=lambda rows: band.limits(rows)[[0, 0, 0]])
    result.attrs["estimate"] = _crossings(replace(profile, band=fitted), float(value)).tolist()
    return result
