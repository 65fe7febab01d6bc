"""The shape of the standardised residuals: their sample quantiles, shrunk towards Student's.

The shrunk quantile at the probability α is t + b(t), where t is Student's α-quantile. The
*correction* b is linear between knots, so the shape is a broken line on a Student Q-Q plot.

Φ is the standard normal distribution function. The residual of a count or a censored time is only
known to lie in a range, so order statistics come from Turnbull's (1976) EM algorithm for
interval-censored data, started at the standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.calibration.residuals import Residuals

# The knots' probabilities in each tail: those of the usual levels, and two more towards the median.
TAILS = np.array([0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
# Rounds of Turnbull's estimate. Stopping early keeps it smooth where the ranges overlap. The 25 is
# a convention: more would follow the data more closely, and fewer would stay nearer the normal.
ROUNDS = 25
# The statistic D at which the sample gets half the weight. Normal samples of 100 to 10,000 have a
# median D of 1.1 to 1.8, and 1% to 3% of them exceed 4.
HALF_WEIGHT_AT = 4.0
# The least weight of a sample quantile that lies outside Student's, since too short an interval
# does more harm than too long a one. It was chosen by trial, and the ablation study measures it.
OUTWARD_WEIGHT = 0.3
FAR = 1e12  # a knot that stands for infinity


def normal_order_statistics(n: int) -> Floats:
    """Blom's (1958) approximation to the expected order statistics of n standard normal values.

    The jth is Φ⁻¹{(j - 3/8) / (n + 1/4)}. That is the plotting position (j - a) / (n + 1 - 2a) at
    a = 3/8, Blom's compromise for all j and n.
    """
    return special.ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))


@dataclass(frozen=True, eq=False)
class Shape:
    """The correction b to Student's quantiles, by its values at some knots."""

    knots: Floats
    corrections: Floats
    weight: float  # λ, the shrinkage weight of the sample's own quantiles
    sample: Floats  # the standardised residuals in order, with ranges made points

    @classmethod
    def of(cls, residuals: Residuals, df: float, independent: float = 1.0) -> "Shape":
        """The shape of N residuals of mean square 1: b(t) = λ (r - t) at each knot.

        A knot t is Student's α-quantile on `df` degrees of freedom, for α = ½ and for tails of
        1 / (N + 1) and the greater `TAILS`. And r is the order statistic of rank (N + 1) α after
        `ROUNDS` rounds of EM, interpolated: a new residual falls under that rank with the
        probability α.

        The weight is λ = D³ / (D³ + `HALF_WEIGHT_AT`³). D is the statistic of de Wet and Venter
        (1972) for normality, Σ (r₍ⱼ₎ - E Z₍ⱼ₎)² for standard normal order statistics Z₍ⱼ₎, times
        the share of the residuals that are `independent`. It takes only one EM round, so that
        ranges are filled in as normality would have them. The cube makes λ a smooth stand-in for
        that test: under 0.1 for a typical normal sample. Where r lies further out than t, λ is at
        least `OUTWARD_WEIGHT`.

        A running maximum then makes t + b(t) rise, with a slope of at least 0.001, which is nearly
        flat but can be inverted where residuals tie. Beyond the outermost knots, each tail goes on
        with the average slope from the median to that knot.
        """
        once = residuals.order_statistics(rounds=1)
        n = once.size
        statistic = independent * np.square(once - normal_order_statistics(n)).sum()
        weight = statistic**3 / (statistic**3 + HALF_WEIGHT_AT**3)

        # The outermost knots are the extreme residuals, and the cap of 0.4 keeps them off the
        # median if N = 1. Another knot's tail must be over 1.2 times theirs, so that no piece of
        # the line is very short. Both values are conventions.
        outermost = min(1 / (n + 1), 0.4)
        tails = np.r_[outermost, TAILS[1.2 * outermost < TAILS]]
        probabilities = np.r_[tails, 0.5, 1 - tails[::-1]]
        knots = special.stdtrit(df, probabilities)
        sample = residuals.order_statistics(ROUNDS)
        gaps = np.interp(probabilities * (n + 1), np.arange(1, n + 1), sample) - knots
        weights = np.where(gaps * knots > 0, max(weight, OUTWARD_WEIGHT), weight)
        least_rise = 1e-3 * knots
        shrunk = np.maximum.accumulate(knots + weights * gaps - least_rise) + least_rise

        # The tails' slopes. The floor of 1e-9 avoids a division by 0.
        left, right = np.abs(shrunk[[0, -1]] - shrunk[tails.size]) / np.maximum(knots[-1], 1e-9)
        corrections = np.r_[-FAR * (left - 1), shrunk - knots, FAR * (right - 1)]
        return cls(np.r_[-FAR, knots, FAR], corrections, weight, sample)

    def correction(self, t: Floats) -> Floats:
        """The correction b(t), by linear interpolation between the knots.

        Each half is interpolated outwards, from the knot nearer 0, since a start at the end knots,
        ±`FAR`, would lose digits.
        """
        lower = np.interp(-t, -self.knots[::-1], self.corrections[::-1])
        return np.where(t < 0, lower, np.interp(t, self.knots, self.corrections))


# Student's own shape, with no correction.
STUDENT = Shape(np.array([-1.0, 1.0]), corrections=np.zeros(2), weight=0.0, sample=np.empty(0))
