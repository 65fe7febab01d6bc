"""The calibrated distribution of each row, and what is read from its quantiles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.calibration.warp import Warp
from shorth.families import Distribution
from shorth.families.survival import Survivor

SPLITS = np.array([0.002, 0.04, 0.12, 0.28, 0.5, 0.72, 0.88, 0.96, 0.998])  # the lower tail's share
NEAR = 0.02  # a window this much longer than the shortest gets 1 / e of its weight
NODES = special.ndtr(np.linspace(-4.5, 4.5, 181))


class ByQuantiles(Distribution):
    """A distribution whose moments and shortest interval are found from its quantiles."""

    def rough_ppf(self, probability: Floats) -> Floats:
        """Quantiles that may be a little off."""
        return self.ppf(probability)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.ppf(np.maximum(rng.random(size), 1e-16))

    def cells(self) -> tuple[Floats, Floats]:
        """Values and their probabilities, for sums. Tails of 3 in a million are drawn in."""
        edges = self.ppf(NODES[:, None])
        below = self.cdf(edges) if self.discrete else NODES[:, None] + 0 * edges
        middle = np.minimum((edges[:-1] + self.discrete + edges[1:]) / 2, edges[1:])
        return np.vstack([edges[:1], middle, edges[-1:]]), np.diff(
            below, axis=0, prepend=0, append=1
        )

    def mean(self) -> Floats:
        """The mean."""
        values, probabilities = self.cells()
        return (values * probabilities).sum(axis=0)

    def var(self) -> Floats:
        """The variance."""
        values, probabilities = self.cells()
        mean = (values * probabilities).sum(axis=0)
        return ((values - mean) ** 2 * probabilities).sum(axis=0)

    def shortest(self, mass: float) -> Limits:
        """An interval of this mass, whose split of the tails is that of the nearly shortest ones.

        The very shortest would chase the noise of the held-out rows, and jump from row to row.
        """
        lower_tails = (1 - mass) * SPLITS[:, None]
        ends = self.rough_ppf(np.vstack([lower_tails, lower_tails + mass]))
        with np.errstate(all="ignore"):
            lengths = ends[SPLITS.size :] - ends[: SPLITS.size] + self.discrete
            excess = np.nan_to_num(lengths / lengths.min(axis=0) - 1, posinf=1e9)
        weights = np.exp(-excess / NEAR)
        lower_tail = (weights * lower_tails).sum(axis=0) / weights.sum(axis=0)
        lower = self.ppf(lower_tail)
        if not self.discrete:
            return lower, self.ppf(np.where(self.has_zeros & (lower == 0), 0, lower_tail) + mass)
        # A count's limit overshoots its tail, and can hand what is over to the other limit.
        upper = self.ppf(self.cdf(lower - 1) + mass)
        return np.maximum(lower, self.ppf(np.maximum(self.cdf(upper) - mass, 0))), upper


class Calibrated(ByQuantiles):
    """A widened distribution whose normal scores follow a `Warp`, and not the standard normal."""

    def __init__(self, widened: Distribution, warp: Warp, support: Limits) -> None:
        self.widened, self.warp, self.support = widened, warp, support
        self.shape, self.discrete = widened.shape, widened.discrete
        self.has_zeros = widened.has_zeros

    def _student(self, y: ArrayLike) -> Floats:
        return self.warp.student(self.widened.score(np.asarray(y, float)))[0]

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return special.stdtr(self.warp.freedom, self._student(y))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return special.stdtr(self.warp.freedom, -self._student(y))

    def _value(self, t: Floats, rough: bool = False) -> Floats:
        score = self.warp.score(t)
        value = self.widened.at_score(np.where(np.isinf(score), 0, score), rough)
        return np.where(np.isinf(score), np.where(score < 0, *self.support), value)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self._value(self.warp.quantile(np.asarray(probability, float)))

    def rough_ppf(self, probability: Floats) -> Floats:
        """Quantiles that may be a little off."""
        return self._value(self.warp.quantile(probability), rough=True)

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return self._value(-self.warp.quantile(np.asarray(probability, float)))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density or, for counts, of the probability."""
        y, freedom = np.asarray(y, float), self.warp.freedom
        high, low = self.widened.score(y), self.widened.score_before(y)
        (t, slope), before = self.warp.student(high), self.warp.student(low)[0]
        with np.errstate(all="ignore"):
            side = np.where(before > 0, -1, 1)
            atom = np.log(
                np.abs(special.stdtr(freedom, side * t) - special.stdtr(freedom, side * before))
            )
            if self.discrete:
                return np.where(y % 1 > 0, -np.inf, atom)
            density = stats.t.logpdf(t, freedom) + np.log(slope) - stats.norm.logpdf(high)
            return np.where((low < high) | np.isinf(high), atom, density + self.widened.logpdf(y))

    def pmf(self, y: ArrayLike) -> Floats:
        """P(Y = y), for a count."""
        return self.pdf(y)


class Surviving(ByQuantiles, Survivor):
    """A calibrated survival time, given that it exceeds `survived`."""
