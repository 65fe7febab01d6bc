"""The basis of a smooth term: cubic P-splines, as pyGAM builds them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from shorth.arrays import Floats

DEFAULT_SIZE = 10
DEGREE = 3


@dataclass(frozen=True)
class Spline:
    """`size` B-splines on even knots from `low` to `high`, continued as lines outside them.

    The columns are x itself, then `size - 2` curves whose coefficients are the second
    differences of the B-splines' coefficients. The roughness penalty is thus a plain ridge.
    """

    low: float
    high: float
    size: int = DEFAULT_SIZE

    def columns(self, x: Floats) -> Floats:
        """The basis at x."""
        differences = np.diff(np.eye(self.size), 2, axis=0)
        curves = np.linalg.solve(differences @ differences.T, differences).T
        knots = (np.arange(self.size + DEGREE + 1) - DEGREE) / (self.size - DEGREE)
        spline = BSpline.construct_fast(knots, np.ascontiguousarray(curves), DEGREE)
        position = (x - self.low) / (self.high - self.low)
        inside = np.clip(position, 0, 1)
        values = spline(inside)
        beyond = position != inside
        values[beyond] += spline(inside[beyond], 1) * (position - inside)[beyond, None]
        return np.column_stack([x, values])
