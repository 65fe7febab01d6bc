"""The distribution of each new row's quantile residual: Z = m + s {T + k b(T)}.

T is Student's variable, m and s are the row's location and scale, b is the correction of a `Shape`,
and k is the share of it that the row keeps. The right side rises with T, so it maps quantiles.

A response y with the distribution function G has the quantile residual Φ⁻¹{G(y)}, where Φ is the
standard normal one. The correction b is piecewise linear between knots. It is a shrunk gap between
the held-out residuals' sample quantiles and Student's. Shape 0 is the usual one, and shape 1 is for
a row in a new group.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from shorth.arrays import Bools, Floats, Ints
from shorth.calibration.shape import Shape

# Normal scores between which Student's quantiles are interpolated. They reach tails of 1e-9, and a
# cubic spline's error is of the order of their step to the fourth power, 0.01⁴.
GRID = np.linspace(-6, 6, 1201)
MANY = 10_000  # quantiles: about eight times as many as the grid itself costs, so that it pays


def _student_quantile(df: float, probability: Floats) -> Floats:
    """Student's quantiles. SciPy's are slow, so very many are read from a spline in Φ⁻¹(p).

    The cubic spline passes through the exact quantiles at Φ(`GRID`), each found in the lower tail
    for its digits. It is good to about eight digits from 10 degrees of freedom on. With fewer the
    quantiles curve more steeply, and they are found exactly, as they are if any p lies beyond the
    grid or there are under `MANY`.
    """
    z = special.ndtri(probability)
    if z.size < MANY or df < 10 or not (np.abs(z) < GRID[-1]).all():
        return special.stdtrit(df, probability)
    exact = -np.sign(GRID) * special.stdtrit(df, special.ndtr(-np.abs(GRID)))
    return CubicSpline(GRID, exact)(z)


@dataclass(frozen=True, eq=False)
class ResidualLaw:
    """Each array has a value for each row."""

    location: Floats  # m
    scale: Floats  # s
    kept: Floats  # k
    df: Floats  # of T
    shapes: list[Shape]  # which all have the same knots
    which: Ints  # each row's shape

    def take(self, rows: Ints | Bools) -> "ResidualLaw":
        """The laws of a subset of the rows."""
        by_row = ("location", "scale", "kept", "df", "which")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    @property
    def _one_df(self) -> bool:
        """Whether all the rows have the same degrees of freedom, and so the same quantiles of T."""
        return self.df.size > 0 and np.ptp(self.df) == 0

    def student_quantile(self, probability: Floats) -> Floats:
        """The t with P(T ≤ t) = probability, for each row; -∞ at 0 and ∞ at 1."""
        if self._one_df:
            t = _student_quantile(self.df[0], probability)
        else:
            t = special.stdtrit(self.df, probability)
        return np.where(probability <= 0, -np.inf, np.where(probability >= 1, np.inf, t))

    def rough_student_quantile(self, probability: Floats) -> Floats:
        """A quick `student_quantile`, for rows whose degrees of freedom ν differ.

        It is Gleason's (2000) approximation t² = ν [exp{z² (ν - 3/2) / (ν - 1)²} - 1], where
        z = Φ⁻¹(`probability`) and t has its sign. The 3/2 and the 1 are his constants. It gives
        t = 0 at ν = 3/2, so any ν under 2 is raised to 2. Rows that all have one ν get the exact
        quantile.
        """
        if self._one_df or not self.df.size:
            return self.student_quantile(probability)
        z, df = special.ndtri(probability), np.maximum(self.df, 2)
        return np.sign(z) * np.sqrt(df * np.expm1(z**2 * (df - 1.5) / (df - 1) ** 2))

    def residual_at(self, t: Floats) -> Floats:
        """The residual where T = t: z = m + s {t + k b(t)}, with the b of each row's own shape."""
        correction = self.shapes[0].correction(t)
        if self.which.any():
            correction = np.where(self.which, self.shapes[1].correction(t), correction)
        return self.location + self.scale * (t + self.kept * correction)

    def student_at(self, z: Floats) -> tuple[Floats, Floats]:
        """The t that solves z = m + s {t + k b(t)}, and dt/dz.

        The right side is a broken line, whose piece is found by bisection among the knots.

        If the piece runs from the knot t₀ to t₁, and h(t) = t + k b(t), then
        t = t₀ + {(z - m) / s - h(t₀)} q and dt/dz = q / s, where q = (t₁ - t₀) / {h(t₁) - h(t₀)}.
        The end knots stand for ±∞, so the first piece is measured from t₁, which keeps its digits.
        """
        target, knots = (z - self.location) / self.scale, self.shapes[0].knots
        corrections = np.array([shape.corrections for shape in self.shapes])

        def height(knot: Ints) -> Floats:
            """h(t) = t + k b(t), at the knot with this number in each row."""
            return knots[knot] + self.kept * corrections[self.which, knot]

        low, high = np.zeros(target.shape, int), np.full(target.shape, knots.size - 1)
        for _ in range(knots.size.bit_length()):
            middle = (low + high) // 2
            passed = (height(middle) <= target) | (middle == low)
            low, high = np.where(passed, middle, low), np.where(passed, high, middle)
        slope = (knots[high] - knots[low]) / (height(high) - height(low))
        anchor = np.where(low == 0, high, low)  # the first knot is too far off to be exact
        return knots[anchor] + (target - height(anchor)) * slope, slope / self.scale
