"""The basis of a smooth term: cubic P-splines, as pyGAM builds them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator

from shorth.arrays import Floats

DEFAULT_SIZE = 10
DEGREE = 3
WIDEST_GAP = 1 / 5  # of the range: a curve with no data over more than this is free to swing


def narrowed(x: Floats) -> Floats | None:
    """Distinct values and their places from 0 to 1, with wide gaps narrowed; None if none is wide.

    The doses of a dilution series end up spaced much as their logarithms are.
    """
    values = np.unique(x)
    gaps = np.diff(values)
    share = max(WIDEST_GAP, 1 / gaps.size)
    if gaps.max() <= share * gaps.sum() * (1 + 1e-9):
        return None
    # With the widest k gaps cut to one width, that width must be `share` of the new range.
    descending = np.sort(gaps)[::-1]
    k = np.arange(1, round(1 / share))
    widths = share * np.cumsum(descending[::-1])[::-1][k] / (1 - k * share)
    places = np.r_[0, np.cumsum(np.minimum(gaps, widths.min()))]
    return np.array([values, places / places[-1]])


@dataclass(frozen=True, eq=False)
class Spline:
    """`size` B-splines on even knots from `low` to `high`, continued as lines outside them.

    The columns are x itself, then `size - 2` curves whose coefficients are the second
    differences of the B-splines' coefficients. The roughness penalty is thus a plain ridge.
    """

    low: float
    high: float
    size: int = DEFAULT_SIZE
    places: Floats | None = None  # from `narrowed`; the knots are then even among these

    def _position(self, x: Floats) -> Floats:
        """From 0 at `low` to 1 at `high`."""
        inside = np.clip(x, self.low, self.high)
        if self.places is None:
            return (x - self.low) / (self.high - self.low)
        return PchipInterpolator(*self.places)(inside) + (x - inside) / (self.high - self.low)

    def columns(self, x: Floats) -> Floats:
        """The basis at x."""
        differences = np.diff(np.eye(self.size), 2, axis=0)
        curves = np.linalg.solve(differences @ differences.T, differences).T
        knots = (np.arange(self.size + DEGREE + 1) - DEGREE) / (self.size - DEGREE)
        spline = BSpline.construct_fast(knots, np.ascontiguousarray(curves), DEGREE)
        position = self._position(x)
        inside = np.clip(position, 0, 1)
        values = spline(inside)
        beyond = position != inside
        values[beyond] += spline(inside[beyond], 1) * (position - inside)[beyond, None]
        return np.column_stack([x, values])
