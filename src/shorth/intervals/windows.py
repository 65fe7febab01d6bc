"""The shorth of a sample, and the corrections that make it a prediction interval."""

import math

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Floats, Limits
from shorth.checks import check_count, check_level
from shorth.errors import InputError
from shorth.kernels.windows import shortest_window


def ceiling(value: float) -> int:
    """The ceiling, unmoved by rounding error: 100 * 0.07 exceeds 7 in floating point."""
    return math.ceil(value - 1e-12 * max(value, 1))


def frey_count(size: int, level: float, mass: float | None = None) -> int:
    """Frey's c = min(B, ⌈B (q + 1.12 √(δ / B))⌉), where q is `mass` or else the level."""
    mass = level if mass is None else mass
    return min(size, ceiling(size * (mass + 1.12 * math.sqrt((1 - level) / size))))


def inflated_mass(level: float, d: float, n: int) -> float:
    """Olive's q_n: the level, raised to allow for d parameters estimated from n rows."""
    delta = 1 - level
    if delta > 0.1 + 1e-12:
        mass = level + min(0.05, d / n)
    else:
        mass = level + min(delta / 2, 10 * delta * d / n)
    return level if level < 0.999 and mass < level + 0.001 - 1e-12 else mass


def window(values: Floats, count: int, side: str = "both", central: bool = False) -> Limits:
    """For each row, the shortest, the central or the outermost window of `count` values."""
    ordered = np.sort(np.ascontiguousarray(values, dtype=float), axis=1)
    if side != "both":
        return ordered[:, -count], ordered[:, count - 1]
    if central:
        left_out = (ordered.shape[1] - count) // 2
        return ordered[:, left_out], ordered[:, -1 - left_out]
    return shortest_window(ordered, count)


def shortest_interval(
    sample: ArrayLike, level: float = 0.95, *, count: int | None = None
) -> tuple[float, float]:
    """Frey's prediction interval for the next value of a plain sample.

    It is the shortest closed interval that holds `count` of the values, the leftmost if
    several tie.

    Parameters
    ----------
    sample
        Finite numbers, drawn independently from one distribution.
    level
        The probability of covering the next value.
    count
        How many values to hold. The default is Frey's, a little above `level` of them.

    Returns
    -------
    tuple
        `(lower, upper)`.
    """
    level = check_level(level)
    try:
        values = np.asarray(sample, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"sample must hold numbers: {error}") from None
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"sample must be a non-empty list of numbers; its shape is {values.shape}."
        )
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"sample holds {bad} missing or infinite values.")
    size = values.size
    count = frey_count(size, level) if count is None else check_count(count, "count", 1, size)
    lower, upper = window(values[None], count)
    return float(lower[0]), float(upper[0])
