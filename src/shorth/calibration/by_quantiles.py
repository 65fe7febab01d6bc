"""The moments and a short interval of a distribution that is known by its quantile function Q.

An interval that *leans* by c runs from Q{Φ(-c - h)} to Q{Φ(-c + h)}, where the half-width h gives
it the wanted probability. A lean of 0 has equal tails. The shortest interval of a lognormal
distribution has the lean σ at every level, so one lean for all levels loses little, and the
intervals then nest.

Φ is the standard normal distribution function, and the *mass* of an interval is its probability.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.families import Distribution

# The leans that are tried: a conventional grid, finer near 0. A lean of 1 leaves under 0.02% in the
# short tail of a 95% interval.
LEANS = np.array([-1, -0.6, -0.35, -0.15, 0, 0.15, 0.35, 0.6, 1])
JUDGED_AT = 0.95  # the level at which they are compared: the usual one
# An interval this much longer than the shortest gets 1 / e of its weight. It was chosen by trial,
# and the ablation study measures it.
TOLERANCE = 0.02
# The share of a count's unused tail that goes to the other side. If all of it did, a limit could
# step back as the mean rises. The 2/3 is a convention, which trades that risk against length.
HANDED_OVER = 2 / 3
# The probabilities at which moments are summed: 0.05 apart in Φ⁻¹, and out to tails of 3 in a
# million. A finer or wider grid would trade time for accuracy.
NODES = special.ndtr(np.linspace(-4.5, 4.5, 181))
CELLS = 500_000  # quantiles that are held in memory at once


def leaning_tails(lean: Floats, mass: float) -> Limits:
    """The probabilities below and above the interval of this lean c and this mass.

    They are Φ(-c - h) and Φ(c - h), where h makes them add up to α = 1 - mass. Newton's method
    finds h from the greater of its two lower bounds, |c| - Φ⁻¹(α) and -Φ⁻¹(α / 2). The bounds are
    close and convergence is quadratic, so at the usual levels four steps reach about rounding
    error.
    """
    size, miss = np.abs(lean), 1 - mass
    half_width = np.maximum(size - special.ndtri(miss), -special.ndtri(miss / 2))
    for _ in range(4):
        ends = np.array([half_width + size, half_width - size])
        density = np.exp(-(ends**2) / 2).sum(axis=0) / np.sqrt(2 * np.pi)
        half_width = half_width + (special.ndtr(-ends).sum(axis=0) - miss) / density
    below = special.ndtr(-lean - half_width)
    return below, miss - below


_BELOW = leaning_tails(LEANS, JUDGED_AT)[0][:, None]
TRIED = np.vstack([_BELOW, _BELOW + JUDGED_AT])  # the probabilities at both ends of each lean


class ByQuantiles(Distribution):
    """A subclass gives `ppf`, `cdf` and `take`."""

    def rough_ppf(self, probability: Floats) -> Floats:
        """Quantiles for comparing leans. A subclass may give quicker ones, smooth for counts."""
        return self.ppf(probability)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        """Random values by inversion: Q(U), for a uniform U that is kept above 0.

        The floor of 1e-16 is about the least positive value that the generator gives. Q(0) may be
        infinite.
        """
        return self.ppf(np.maximum(rng.random(size), 1e-16))

    def _in_blocks(self, summary: Callable[[Self], Floats], quantiles: int) -> Floats:
        """Apply `summary` to blocks of rows, to save memory. It needs `quantiles` values a row."""
        rows, step = np.arange(self.shape[0]), CELLS // quantiles
        if rows.size <= step:
            return summary(self)
        return np.hstack([summary(self.take(rows[at : at + step])) for at in rows[::step]])

    def _moments(self) -> Floats:
        """The mean and the variance, as sums over the bins between the quantiles at `NODES`.

        They are Σ pᵦ vᵦ and Σ pᵦ (vᵦ - mean)², by the midpoint rule: pᵦ is a bin's probability and
        vᵦ its middle, (a + b) / 2 for the bin (a, b]. For counts it is (a + 1 + b) / 2, the middle
        of the whole numbers in the bin, or b if that is empty. The two open tails are put at the
        outermost quantiles.
        """
        edges = self.ppf(NODES[:, None])
        below = self.cdf(edges) if self.discrete else np.broadcast_to(NODES[:, None], edges.shape)
        middle = np.minimum((edges[:-1] + self.discrete + edges[1:]) / 2, edges[1:])
        values = np.vstack([edges[:1], middle, edges[-1:]])
        probabilities = np.diff(below, axis=0, prepend=0, append=1)
        mean = (values * probabilities).sum(axis=0)
        return np.array([mean, ((values - mean) ** 2 * probabilities).sum(axis=0)])

    def mean(self) -> Floats:
        """E Y = ∫ Q(p) dp, by the midpoint rule of `_moments` (its row 0)."""
        return self._in_blocks(ByQuantiles._moments, NODES.size)[0]

    def var(self) -> Floats:
        """Var Y = ∫ {Q(p) - E Y}² dp, by the midpoint rule of `_moments` (its row 1)."""
        return self._in_blocks(ByQuantiles._moments, NODES.size)[1]

    def lean(self) -> Floats:
        """Each row's lean: the mean of `LEANS`, weighted by exp{-(ℓ / min ℓ - 1) / `TOLERANCE`}.

        Here ℓ is the length of each lean's interval at the level `JUDGED_AT`, from `rough_ppf`,
        plus 1 for counts. This is a soft minimum: the very shortest interval would chase the noise
        in the quantiles, and jump from row to row. An infinite ratio ℓ / min ℓ becomes 1e9, which
        gives no weight, and an undefined one counts as 1.
        """
        ends = self.rough_ppf(TRIED)
        with np.errstate(all="ignore"):
            lengths = ends[LEANS.size :] - ends[: LEANS.size] + self.discrete
            excess = np.nan_to_num(lengths / lengths.min(axis=0) - 1, posinf=1e9)
        weights = np.exp(-excess / TOLERANCE)
        return LEANS @ weights / weights.sum(axis=0)

    def shortest(self, mass: float) -> Limits:
        """A nearly shortest interval of this mass for each row: the one that has its `lean`."""
        lower, upper = self._in_blocks(lambda some: some._leaning(mass), TRIED.size)
        return lower, upper

    def _leaning(self, mass: float) -> Floats:
        """The lower and upper limits of the interval with each row's lean c and this mass.

        For a continuous response they are Q(a) and Q(1 - b), where a = Φ(-c - h) and b = Φ(c - h)
        add up to 1 - mass (`leaning_tails`).

        A limit that is an atom, as a count or an exact zero is, leaves out less than its tail
        allows. The limit on the short side (the lower, if c ≥ 0) is found first. It hands
        `HANDED_OVER` of that slack to the other tail, or all of it if the limit leaves out nothing.
        So that levels nest, the other tail is at most Φ{Φ⁻¹(p) + 2|c|}, where p is what the first
        limit would leave out if it moved in past its atom. That is the other tail at the level
        where it does so, since the normal scores of the two tails always differ by 2|c|.
        """
        lean = self.lean()
        below, above = leaning_tails(lean, mass)
        if not (self.discrete or self.has_zeros):
            return self.ppf(np.array([below, 1 - above]))

        right_skewed = lean >= 0
        first = self.ppf(np.where(right_skewed, below, 1 - above))
        through = self.cdf(first)
        before = self.cdf(first - 1) if self.discrete else np.where(first > 0, through, 0)
        outside = np.where(right_skewed, before, 1 - through)
        outside_if_moved = np.where(right_skewed, through, 1 - before)
        most = special.ndtr(special.ndtri(outside_if_moved) + 2 * np.abs(lean))
        allowed, other = np.where(right_skewed, [below, above], [above, below])
        tail = np.minimum(other + (allowed - outside) * np.where(outside > 0, HANDED_OVER, 1), most)
        second = self.ppf(np.where(right_skewed, 1 - tail, tail))
        return np.array([np.minimum(first, second), np.maximum(first, second)])
