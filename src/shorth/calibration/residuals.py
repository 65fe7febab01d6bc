"""Quantile residuals z = Φ⁻¹(G(y)), for a response y with the distribution function G.

They are standard normal under a right model (Dunn and Smyth, 1996). That of a count or a censored
time is only known to lie in a range. We keep the range, as an interval-censored observation, where
Dunn and Smyth draw a point from it at random.

Φ and φ are the standard normal distribution function and density. A distribution's `score` at y is
Φ⁻¹{P(Y ≤ y)}, and its `score_before` is Φ⁻¹{P(Y < y)}. `predictive` is each row's G. A row's
`survived` is its time of entry, if it was only seen because it outlived that time (left
truncation).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.families import Distribution
from shorth.fitting.rows import Rows

NARROW = 1e-4  # a range this short is taken for a point, since its moments would lose their digits
FARTHEST = 37.0  # Φ(-37) is about the least probability that a float can hold


def log_survival_to_entry(predictive: Distribution, rows: Rows) -> Floats:
    """log P(Y > entry time) for each row of a left-truncated sample."""
    assert rows.survived is not None
    with np.errstate(divide="ignore"):
        return special.log_ndtr(-predictive.score(rows.survived))


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each row's quantile residual lies from `low` to `high`, which are equal for an exact one."""

    low: Floats
    high: Floats
    counts: Floats | None = None  # how much each row counts, if not once

    @classmethod
    def of(cls, predictive: Distribution, rows: Rows, counts: Floats | None = None) -> "Residuals":
        """The ranges from Φ⁻¹(P(Y < a)) to Φ⁻¹(P(Y ≤ b)), for responses known to lie in [a, b].

        An observed response has a = b = y. A right-censored time has a = y and b = ∞. An
        interval-censored or left-censored one has a < y = b, and its `window` log(b / a) is
        positive. A tail probability that has rounded to 0 gives ±`FARTHEST`, so that no range lies
        wholly at infinity. A row that entered late, at the time e, has its distribution given
        Y > e: each end z becomes -Φ⁻¹[min{1, Φ(-z) / P(Y > e)}]. The rows' frequencies, `counts`,
        are only stored.
        """
        high = predictive.score(rows.y)
        low = np.nan_to_num(predictive.score_before(rows.y), posinf=FARTHEST, neginf=-np.inf)
        high = np.nan_to_num(high, posinf=np.inf, neginf=-FARTHEST)
        if not predictive.discrete:  # a point whose tail probability has rounded to nothing
            low, high = np.where(high == -FARTHEST, high, low), np.where(low == FARTHEST, low, high)
        high = np.maximum(high, low)
        earliest, latest = rows.bounds()
        if rows.window is not None:
            with np.errstate(divide="ignore"):
                low = np.where(rows.window > 0, np.minimum(predictive.score(earliest), low), low)
        high = np.where(np.isinf(latest), np.inf, high)
        if rows.survived is not None:
            alive = log_survival_to_entry(predictive, rows)
            low, high = -special.ndtri_exp(np.minimum(special.log_ndtr([-low, -high]) - alive, 0))
            high = np.maximum(high, -FARTHEST)
        return cls(low, high, counts)

    def standardised(self, location: Floats | float, scale: Floats | float) -> "Residuals":
        """(z - location) / scale, applied to both ends of each range."""
        return Residuals((self.low - location) / scale, (self.high - location) / scale, self.counts)

    def nearest_zero(self) -> Floats:
        """The least extreme residual that each row may have: its range's point nearest to 0."""
        return np.clip(0, self.low, self.high)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """E Z, E |Z| and E Z², for a standard normal Z that is truncated to each row's range.

        For the range [a, b], with P = Φ(b) - Φ(a), they are {φ(a) - φ(b)} / P,
        {2φ(c) - φ(a) - φ(b)} / P and 1 + {a φ(a) - b φ(b)} / P, where c is the point of [a, b] that
        is nearest to 0. A range within `NARROW` is taken for a point z, which gives z, |z| and z².
        Infinite ends are cut to ±1e150, whose squares are still finite.
        """
        sign = np.where(self.high > -self.low, -1, 1)  # reflect into the lower tail, for its digits
        a, b = np.sort([sign * self.low, sign * self.high], axis=0).clip(-1e150, 1e150)
        mean, absolute, square = b.copy(), np.abs(b), b**2
        if (ranged := b - a > NARROW).any():
            a, b = a[ranged], b[ranged]
            below = special.log_ndtr(b)
            log_mass = below + np.log(-np.expm1(special.log_ndtr(a) - below))
            points = np.array([a, b, np.minimum(b, 0)])
            at_a, at_b, at_c = np.exp(-(points**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
            mean[ranged] = at_a - at_b
            absolute[ranged] = 2 * at_c - at_a - at_b
            square[ranged] = 1 + a * at_a - b * at_b
        return sign * mean, absolute, square

    def root_mean_square(self) -> float:
        """The residuals' root mean square √(Σ f E Z² / Σ f), for the rows' `counts` f.

        E Z² is that of a standard normal Z truncated to the row's range, or z² for an exact one.
        The floor of 1e-9 lets callers divide by the result, even if the fit is exact.
        """
        _, _, squares = self.moments()
        return max(float(np.sqrt(np.average(squares, weights=self.counts))), 1e-9)

    def order_statistics(self, rounds: int) -> Floats:
        """The quantiles at (j - ½) / N of Turnbull's (1976) estimate, where N = Σ counts.

        Here j runs from 1 to N, which is rounded to a whole number. The estimate is the EM
        algorithm for interval-censored data. Each of its `rounds` shares every row out over its
        range, in proportion to the last round's histogram. The first histogram is standard normal,
        and the shape stays so wherever the data cannot tell. Under right censoring the rounds tend
        to the Kaplan-Meier estimate.

        A round multiplies a bin's mass by Σ (fᵢ / Pᵢ) / N, over the rows whose ranges hold that
        bin. Here fᵢ is a row's count, and Pᵢ the mass in its range, kept above rounding error
        (1e-13). An exact residual has a range of `NARROW`. If all are exact no rounds are needed:
        the quantiles are interpolated between the sorted residuals, each at the middle of its own
        share of N.
        """
        n = self.low.size
        counts = np.ones(n) if self.counts is None else self.counts
        points = round(counts.sum())
        wanted = (np.arange(points) + 0.5) / points
        if (self.high - self.low <= NARROW).all():
            order = np.argsort(self.high)
            middles = (np.cumsum(counts[order]) - counts[order] / 2) / counts.sum()
            return np.interp(wanted, middles, self.high[order])

        # The bins end at the ranges' ends, and at each tenth (a convention, fine enough to trace
        # the normal density) within ±5, where the normal has all but 6 in 10 million of its mass.
        # An open range stops 1 beyond every other end. A bin's first density gains 1e-8, since one
        # that started empty would stay so.
        ends = np.r_[self.low, np.maximum(self.high, self.low + NARROW)]
        reach = max(np.abs(ends[np.isfinite(ends)]).max(initial=0), 5) + 1
        ends = np.r_[np.clip(ends, -reach, reach), np.linspace(-5, 5, 101)]
        edges, edge = np.unique(ends, return_inverse=True)
        first, last = edge[:n], edge[n : 2 * n]
        middle = (edges[1:] + edges[:-1]) / 2
        mass = np.diff(edges) * (np.exp(-(middle**2) / 2) + 1e-8)
        for _ in range(rounds):
            total = np.r_[0, np.cumsum(mass)]
            claim = counts / np.maximum(total[last] - total[first], 1e-13)
            change = np.bincount(first, claim, edges.size) - np.bincount(last, claim, edges.size)
            mass = mass * np.maximum(np.cumsum(change)[:-1], 0) / counts.sum()
        total = np.r_[0, np.cumsum(mass)]
        return np.interp(wanted, total / total[-1], edges)
