"""The basis of a smooth term: cubic P-splines (Eilers and Marx, 1996), as pyGAM builds them.

A smooth is f(x) = Σ_j a_j B_j(x), for B-splines B_j on even knots. Its roughness penalty is ‖D a‖²,
where D takes second differences.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator

from shorth.arrays import Floats

DEFAULT_SIZE = 10  # B-splines in a smooth: the default size of mgcv's basis
DEGREE = 3  # cubic
# A curve is free to swing across a gap in the data. This share of the range is the widest gap
# allowed. It is a convention: about one and a half of the default basis's seven knot intervals.
WIDEST_GAP = 1 / 5


def narrowed(x: Floats) -> Floats | None:
    """A monotone rescaling of x that narrows its wide gaps, so that even knots lie near data.

    Row 0 of the result has the distinct values of x, and row 1 their new places, from 0 to 1. It is
    None if no gap is wide. A gap is wide if it is over a share s of the range, where s is
    `WIDEST_GAP`, or 1 / (the number of gaps) if that is greater, since even gaps have that share.
    If the k widest gaps are cut to the width w, and the others sum to S_k, then w = s (S_k + k w),
    so w = s S_k / (1 − k s). The least of these over k = 1, ..., 1 / s − 1 leaves no gap wide; a
    greater k would not keep 1 − k s positive. The doses of a dilution series end up spaced much as
    their logarithms are. The relative margin of 1e-9, far above rounding error and far below any
    real difference, keeps even gaps from counting as wide.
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
        """x on the axis where the knots are even, from 0 at `low` to 1 at `high`.

        The map is linear, or else the monotone cubic interpolant (PCHIP) through `places`, with the
        slope 1 / (high − low) beyond the ends.
        """
        inside = np.clip(x, self.low, self.high)
        if self.places is None:
            return (x - self.low) / (self.high - self.low)
        return PchipInterpolator(*self.places)(inside) + (x - inside) / (self.high - self.low)

    def columns(self, x: Floats) -> Floats:
        """The basis at x: the column x, and then the curves B(x) Dᵀ (D Dᵀ)⁻¹.

        B(x) is the row of B-splines, and D takes second differences. Curves with coefficients b are
        the spline with a = Dᵀ (D Dᵀ)⁻¹ b, so D a = b, and the penalty ‖D a‖² is the ridge ‖b‖².
        Beyond the training range each curve follows its tangent.
        """
        differences = np.diff(np.eye(self.size), n=2, axis=0)
        curves = np.linalg.solve(differences @ differences.T, differences).T
        # The knots have size − DEGREE even intervals on [0, 1], and DEGREE more on each side.
        knots = (np.arange(self.size + DEGREE + 1) - DEGREE) / (self.size - DEGREE)
        spline = BSpline.construct_fast(knots, np.ascontiguousarray(curves), DEGREE)
        position = self._position(x)
        inside = np.clip(position, 0, 1)
        values = spline(inside)
        beyond = position != inside
        # nu=1 asks for the first derivative.
        values[beyond] += spline(inside[beyond], nu=1) * (position - inside)[beyond, None]
        return np.column_stack([x, values])
