"""Normal scores of responses. That of a count or a censored time lies somewhere in a range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.families import Distribution
from shorth.fitting.rows import Rows

NARROW = 1e-4  # a range that is as good as a point
FARTHEST = 37.0  # the score of the least probability that a float can hold


def log_alive(predictive: Distribution, rows: Rows) -> Floats:
    """The logarithm of each row's chance of living until it entered."""
    with np.errstate(divide="ignore"):
        return special.log_ndtr(-predictive.score(rows.survived))  # type: ignore[arg-type]


class Expected(NamedTuple):
    """E Z, E |Z| and E Z², for each row."""

    value: Floats
    absolute: Floats
    square: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's score lies between `low` and `high`. Under a right model it is standard normal."""

    low: Floats
    high: Floats
    counts: Floats | None = None  # how much each row counts, if not once

    @classmethod
    def of(cls, predictive: Distribution, rows: Rows, counts: Floats | None = None) -> "Scores":
        """The scores of the rows' responses."""
        high = predictive.score(rows.y)
        low = np.nan_to_num(predictive.score_before(rows.y), posinf=FARTHEST, neginf=-np.inf)
        high = np.nan_to_num(high, posinf=np.inf, neginf=-FARTHEST)
        if not predictive.discrete:  # a point whose tail probability has rounded to nothing
            low, high = np.where(high == -FARTHEST, high, low), np.where(low == FARTHEST, low, high)
        high, (earliest, latest) = np.maximum(high, low), rows.bounds()
        if rows.window is not None:
            with np.errstate(divide="ignore"):
                low = np.where(rows.window > 0, np.minimum(predictive.score(earliest), low), low)
        high = np.where(np.isinf(latest), np.inf, high)
        if rows.survived is not None:  # a row that entered late is judged among the survivors
            alive = log_alive(predictive, rows)
            low, high = (
                -special.ndtri_exp(np.minimum(special.log_ndtr(-end) - alive, 0))
                for end in (low, high)
            )
            high = np.maximum(high, -FARTHEST)
        return cls(low, high, counts)

    def __sub__(self, centre: Floats) -> "Scores":
        return Scores(self.low - centre, self.high - centre, self.counts)

    def __truediv__(self, spread: Floats | float) -> "Scores":
        return Scores(self.low / spread, self.high / spread, self.counts)

    def expected(self) -> Expected:
        """Of a standard normal Z that is known to lie in each range."""
        sign = np.where(self.high > -self.low, -1, 1)  # the lower tail keeps its digits
        a, b = np.clip(np.sort([sign * self.low, sign * self.high], axis=0), -1e150, 1e150)
        found = Expected(b.copy(), np.abs(b), b**2)
        if (ranged := b - a > NARROW).any():
            a, b = a[ranged], b[ranged]
            below = special.log_ndtr(b)
            log_mass = below + np.log(-np.expm1(special.log_ndtr(a) - below))
            at_a, at_b, peak = (
                np.exp(-(z**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
                for z in (a, b, np.minimum(b, 0))
            )
            found.value[ranged], found.absolute[ranged] = at_a - at_b, 2 * peak - at_a - at_b
            found.square[ranged] = 1 + a * at_a - b * at_b
        return found._replace(value=sign * found.value)

    def size(self) -> float:
        """The root mean square."""
        return max(float(np.sqrt(np.average(self.expected().square, weights=self.counts))), 1e-9)

    def completed(self, rounds: int) -> Floats:
        """An ordered sample, of the rows' effective size, by Turnbull's self-consistent estimate.

        Each round shares every row out over its range, in proportion to the last round's estimate.
        The first is standard normal, and it stays so wherever the data cannot tell. Under right
        censoring the rounds tend to the Kaplan-Meier estimate.
        """
        n, counts = self.low.size, np.ones(self.low.size) if self.counts is None else self.counts
        points = round(counts.sum())
        places = (np.arange(points) + 0.5) / points
        if (self.high - self.low <= NARROW).all():
            order = np.argsort(self.high)
            middles = (np.cumsum(counts[order]) - counts[order] / 2) / counts.sum()
            return np.interp(places, middles, self.high[order])
        ends = np.r_[self.low, np.maximum(self.high, self.low + NARROW)]
        reach = max(np.abs(ends[np.isfinite(ends)]).max(initial=0), 5) + 1
        ends = np.r_[np.clip(ends, -reach, reach), np.linspace(-5, 5, 101)]
        edges, place = np.unique(ends, return_inverse=True)
        first, last = place[:n], place[n : 2 * n]
        middle = (edges[1:] + edges[:-1]) / 2
        mass = np.diff(edges) * (np.exp(-(middle**2) / 2) + 1e-8)
        for _ in range(rounds):
            total = np.r_[0, np.cumsum(mass)]
            claim = counts / np.maximum(total[last] - total[first], 1e-13)
            change = np.bincount(first, claim, edges.size) - np.bincount(last, claim, edges.size)
            mass = mass * np.maximum(np.cumsum(change)[:-1], 0) / counts.sum()
        total = np.r_[0, np.cumsum(mass)]
        return np.interp(places, total / total[-1], edges)
