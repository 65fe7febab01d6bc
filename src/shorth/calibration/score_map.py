"""The map from a row's probabilities to its normal scores, and back."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from shorth.arrays import Bools, Floats, Ints

GRID, MANY = np.linspace(-6, 6, 1201), 10_000  # normal scores


def bend_at(t: Floats, knots: Floats, bends: Floats) -> Floats:
    """Interpolate outwards from the middle: the outermost knots are too far off to start from."""
    return np.where(t < 0, np.interp(-t, -knots[::-1], bends[::-1]), np.interp(t, knots, bends))


def _student_quantile(df: float, probability: Floats) -> Floats:
    """SciPy's, which is slow. Very many are interpolated, to about ten digits."""
    z = special.ndtri(probability)
    if z.size < MANY or df < 10 or not (np.abs(z) < GRID[-1]).all():
        return special.stdtrit(df, probability)
    exact = -np.sign(GRID) * special.stdtrit(df, special.ndtr(-np.abs(GRID)))
    return CubicSpline(GRID, exact)(z)


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """Each row's normal score is centre + scale × (t + weight × bend(t)), where t is Student's."""

    centre: Floats
    scale: Floats
    weight: Floats
    df: Floats
    knots: Floats
    bends: Floats  # a row for each shape
    which: Ints  # each row's shape

    def take(self, rows: Ints | Bools) -> "ScoreMap":
        """The maps of some of the rows."""
        by_row = ("centre", "scale", "weight", "df", "which")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def rough_quantile(self, probability: Floats) -> Floats:
        """Near `quantile`, and much quicker where the rows differ in their degrees of freedom."""
        if not self.df.size or np.ptp(self.df) == 0:
            return self.quantile(probability)
        z, df = special.ndtri(probability), np.maximum(self.df, 2)
        return np.sign(z) * np.sqrt(df * np.expm1(z**2 * (df - 1.5) / (df - 1) ** 2))

    def quantile(self, probability: Floats) -> Floats:
        """The t that has this probability below it."""
        same = self.df.size and np.ptp(self.df) == 0
        if same:
            t = _student_quantile(self.df[0], probability)
        else:
            t = special.stdtrit(self.df, probability)
        return np.where(probability <= 0, -np.inf, np.where(probability >= 1, np.inf, t))

    def score(self, t: Floats) -> Floats:
        """The score that goes with this t."""
        bend = bend_at(t, self.knots, self.bends[0])
        if self.which.any():
            bend = np.where(self.which, bend_at(t, self.knots, self.bends[1]), bend)
        return self.centre + self.scale * (t + self.weight * bend)

    def student(self, score: Floats) -> tuple[Floats, Floats]:
        """The t that gives this score, and its derivative by the score."""
        target = (score - self.centre) / self.scale

        def at(knot: Ints) -> Floats:
            return self.knots[knot] + self.weight * self.bends[self.which, knot]

        low, high = np.zeros(target.shape, int), np.full(target.shape, self.knots.size - 1)
        for _ in range(self.knots.size.bit_length()):
            middle = np.maximum((low + high) // 2, low)
            passed = (at(middle) <= target) | (middle == low)
            low, high = np.where(passed, middle, low), np.where(passed, high, middle)
        slope = (self.knots[high] - self.knots[low]) / (at(high) - at(low))
        anchor = np.where(low == 0, high, low)  # the outermost knots are too far off to be exact
        return self.knots[anchor] + (target - at(anchor)) * slope, slope / self.scale
