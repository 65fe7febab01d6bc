"""The shape of the standardised scores: Student's t, bent towards the sample's own quantiles."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.calibration.scores import Scores

# The tail probabilities at which the sample is read, on each side of its median.
TAILS = np.array([0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
ROUNDS = 25  # of Turnbull's estimate
DOUBT = 4.0  # the misfit at which the sample gets half the weight; normal scores give about 2
OUTWARD = 0.3  # the least weight of a quantile that lies further out than Student's
FAR = 1e12


@dataclass(frozen=True, eq=False)
class Shape:
    """A score is t + bend(t), where t is Student's and the bend is linear between its knots."""

    knots: Floats
    bends: Floats
    trust: float  # the weight that the sample's own quantiles got
    sample: Floats  # the scores in order, with ranges made points

    @classmethod
    def of(cls, scores: Scores, df: float, independent: float = 1.0) -> "Shape":
        """From scores of unit size. `independent` is the share of them that count as evidence."""
        once = scores.completed(1)
        n = once.size
        ranks = np.arange(1, n + 1)
        normal = special.ndtri((ranks - 3 / 8) / (n + 1 / 4))
        misfit = independent * np.square(once - normal).sum()
        trust = misfit**3 / (misfit**3 + DOUBT**3)

        outermost = min(1 / (n + 1), 0.4)
        tails = np.r_[outermost, TAILS[1.2 * outermost < TAILS]]
        probabilities = np.r_[tails, 0.5, 1 - tails[::-1]]
        knots = special.stdtrit(df, probabilities)
        sample = scores.completed(ROUNDS)
        gaps = np.interp(probabilities * (n + 1), ranks, sample) - knots
        weight = np.where(gaps * knots > 0, max(trust, OUTWARD), trust)
        least_rise = 1e-3 * knots  # keeps the map invertible where scores tie
        bent = np.maximum.accumulate(knots + weight * gaps - least_rise) + least_rise

        # Beyond the sample, each tail is Student's, stretched as its own half of the sample is.
        stretch = (bent[[0, -1]] - bent[tails.size]) / np.maximum(knots[-1], 1e-9)
        bends = np.r_[FAR * (stretch[0] + 1), bent - knots, FAR * (stretch[1] - 1)]
        return cls(np.r_[-FAR, knots, FAR], bends, trust, sample)
