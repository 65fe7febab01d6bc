"""The calibrated distribution of each row, and what is read from its quantiles."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Bools, Floats, Ints, Limits
from shorth.calibration.score_map import ScoreMap
from shorth.families import Distribution
from shorth.families.survival import GivenSurvival

# An interval that leans by c runs from the normal score -c - r to -c + r, whatever its level.
LEANS = np.array([-1, -0.6, -0.35, -0.15, 0, 0.15, 0.35, 0.6, 1])
JUDGED_AT = 0.95  # the level at which the leans are compared
NEAR = 0.02  # an interval this much longer than the shortest gets 1 / e of its weight
HANDED = 2 / 3  # of a count's overshoot: all of it would let a limit step back as the mean rises
NODES = special.ndtr(np.linspace(-4.5, 4.5, 181))
MOST_ROWS = 50_000  # that are searched at once
CELLS = 500_000  # quantiles that are held at once


def leaning_tails(lean: Floats, mass: float) -> Limits:
    """The probabilities below and above an interval of this mass and lean."""
    size, miss = np.abs(lean), 1 - mass
    reach = np.maximum(size - special.ndtri(miss), -special.ndtri(miss / 2))
    for _ in range(4):  # Newton's steps
        ends = np.array([reach + size, reach - size])
        density = np.exp(-(ends**2) / 2).sum(axis=0) / np.sqrt(2 * np.pi)
        reach = reach + (special.ndtr(-ends).sum(axis=0) - miss) / density
    below = special.ndtr(-lean - reach)
    return below, miss - below


TRIED = np.vstack([leaning_tails(LEANS, JUDGED_AT)[0][:, None] + at for at in (0, JUDGED_AT)])


class ByQuantiles(Distribution):
    """A distribution whose moments and shortest interval are found from its quantiles."""

    def rough_ppf(self, probability: Floats) -> Floats:
        """Quantiles that may be a little off, and that change smoothly even for counts."""
        return self.ppf(probability)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.ppf(np.maximum(rng.random(size), 1e-16))

    def _in_blocks(self, summary: Callable[[Self], Floats], quantiles: int) -> Floats:
        """A summary that needs many quantiles of each row, without holding them all."""
        rows, step = np.arange(self.shape[0]), CELLS // quantiles
        if rows.size <= step:
            return summary(self)
        return np.hstack([summary(self.take(rows[at : at + step])) for at in rows[::step]])

    def _moments(self) -> Floats:
        """The mean and the variance. Tails of 3 in a million are drawn in."""
        edges = self.ppf(NODES[:, None])
        below = self.cdf(edges) if self.discrete else NODES[:, None] + 0 * edges
        middle = np.minimum((edges[:-1] + self.discrete + edges[1:]) / 2, edges[1:])
        values = np.vstack([edges[:1], middle, edges[-1:]])
        probabilities = np.diff(below, axis=0, prepend=0, append=1)
        mean = (values * probabilities).sum(axis=0)
        return np.array([mean, ((values - mean) ** 2 * probabilities).sum(axis=0)])

    def mean(self) -> Floats:
        """The mean."""
        return self._in_blocks(ByQuantiles._moments, NODES.size)[0]

    def var(self) -> Floats:
        """The variance."""
        return self._in_blocks(ByQuantiles._moments, NODES.size)[1]

    def lean(self) -> Floats:
        """The average lean of the nearly shortest intervals.

        The very shortest would chase the noise of the held-out rows, and jump from row to row.
        """
        ends = self.rough_ppf(TRIED)
        with np.errstate(all="ignore"):
            lengths = ends[LEANS.size :] - ends[: LEANS.size] + self.discrete
            excess = np.nan_to_num(lengths / lengths.min(axis=0) - 1, posinf=1e9)
        weights = np.exp(-excess / NEAR)
        return LEANS @ weights / weights.sum(axis=0)

    def shortest(self, mass: float) -> Limits:
        """A short interval of this mass. Each level has the same lean, so the intervals nest."""
        lower, upper = self._in_blocks(lambda some: some._leaning(mass), TRIED.size)
        return lower, upper

    def _leaning(self, mass: float) -> Floats:
        lean = self.lean()
        below, above = leaning_tails(lean, mass)
        if not (self.discrete or self.has_zeros):
            return self.ppf(np.array([below, 1 - above]))

        # A limit that has a chance of its own overshoots its tail. That on the short side hands
        # what is over to the other, but no more than it would at the level where it first moved.
        right = lean >= 0
        first = self.ppf(np.where(right, below, 1 - above))
        through = self.cdf(first)
        before = self.cdf(first - 1) if self.discrete else np.where(first > 0, through, 0)
        outside = np.where(right, before, 1 - through)
        outside_if_moved = np.where(right, through, 1 - before)
        most = special.ndtr(special.ndtri(outside_if_moved) + 2 * np.abs(lean))
        own, other = np.where(right, [below, above], [above, below])
        tail = np.minimum(other + (own - outside) * np.where(outside > 0, HANDED, 1), most)
        second = self.ppf(np.where(right, 1 - tail, tail))
        return np.array([np.minimum(first, second), np.maximum(first, second)])


Reader = Callable[["Calibrated", ArrayLike], Floats]


def _by_blocks(read: Reader) -> Reader:
    """A method of one value for each row, which takes very many rows a block at a time."""

    @wraps(read)
    def blockwise(self: "Calibrated", values: ArrayLike) -> Floats:
        if self.shape[0] <= MOST_ROWS:
            return read(self, values)
        spread = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self.shape))
        blocks = np.array_split(np.arange(self.shape[0]), self.shape[0] // MOST_ROWS + 1)
        return np.concatenate([read(self.take(at), spread[..., at]) for at in blocks], axis=-1)

    return blockwise


class Calibrated(ByQuantiles):
    """A widened distribution whose normal scores follow a `ScoreMap`, and are not standard."""

    def __init__(self, widened: Distribution, score_map: ScoreMap, support: Limits) -> None:
        self.widened, self.score_map, self.support = widened, score_map, support
        self.shape, self.discrete = widened.shape, widened.discrete
        self.has_zeros = widened.has_zeros

    def take(self, rows: Ints | Bools) -> "Calibrated":
        """The distributions of some of the rows."""
        least, greatest = self.support
        return Calibrated(
            self.widened.take(rows), self.score_map.take(rows), (least[rows], greatest[rows])
        )

    @_by_blocks
    def _student(self, y: ArrayLike) -> Floats:
        return self.score_map.student(self.widened.score(np.asarray(y, float)))[0]

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return special.stdtr(self.score_map.df, self._student(y))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return special.stdtr(self.score_map.df, -self._student(y))

    def _value(self, t: Floats, rough: bool = False) -> Floats:
        score = self.score_map.score(t)
        value = self.widened.at_score(np.where(np.isinf(score), 0, score), rough)
        return np.where(np.isinf(score), np.where(score < 0, *self.support), value)

    @_by_blocks
    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self._value(self.score_map.quantile(np.asarray(probability, float)))

    def rough_ppf(self, probability: Floats) -> Floats:
        """Quantiles that may be a little off."""
        return self._value(self.score_map.rough_quantile(probability), rough=True)

    @_by_blocks
    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return self._value(-self.score_map.quantile(np.asarray(probability, float)))

    @_by_blocks
    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density or, for counts, of the probability."""
        y, df = np.asarray(y, float), self.score_map.df
        high, low = self.widened.score(y), self.widened.score_before(y)
        (t, slope), before = self.score_map.student(high), self.score_map.student(low)[0]
        with np.errstate(all="ignore"):
            side = np.where(before > 0, -1, 1)
            atom = np.log(np.abs(special.stdtr(df, side * t) - special.stdtr(df, side * before)))
            if self.discrete:
                return np.where(y % 1 > 0, -np.inf, atom)
            density = stats.t.logpdf(t, df) + np.log(slope) - stats.norm.logpdf(high)
            return np.where((low < high) | np.isinf(high), atom, density + self.widened.logpdf(y))

    def pmf(self, y: ArrayLike) -> Floats:
        """P(Y = y), for a count."""
        return self.pdf(y)


class CalibratedGivenSurvival(ByQuantiles, GivenSurvival):
    """A calibrated survival time, given that it exceeds `survived`."""
