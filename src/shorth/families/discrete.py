"""Distributions on whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Bools, Floats, Ints
from shorth.families.distribution import Distribution

WIDE = 30.0  # a standard deviation beyond which a search starts near its answer
ENORMOUS = 1e6  # a standard deviation at which single counts no longer matter
GREATEST = 1e150
PRECISION = 1e-10  # relative; it matters only for counts above its inverse


class Count(Distribution):
    """A distribution on whole numbers."""

    discrete = True

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the probability."""
        return self.in_scipy.logpmf(y, **self.parameters)

    def pdf(self, y: ArrayLike) -> Floats:
        """P(Y = y). For enormous counts the logarithm's rounding could exceed 0."""
        return np.exp(np.minimum(self.logpdf(y), 0))

    def pmf(self, y: ArrayLike) -> Floats:
        """P(Y = y)."""
        return self.pdf(y)

    def score_before(self, y: Floats) -> Floats:
        """The normal score of y - 1."""
        return self.score(y - 1)

    def skewness(self) -> Floats:
        """Near enough for a `guess`: that of the gamma with the same mean and variance."""
        return 2 * self.std() / np.maximum(self.mean(), 1e-100)

    def guess(self, score: Floats) -> Floats:
        """A smooth stand-in for the quantile: Wilson and Hilferty's, for a gamma of this skew."""
        skew = np.clip(self.skewness(), -4, 4)
        t = score - skew / 6
        return np.maximum(self.mean() + self.std() * t * (1 + skew * t * (18 + skew * t) / 108), 0)

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """Try a guess, and correct it by what `guess` makes of its real score.

        A search that drags on takes ever longer strides, and bisects once it has passed its count.
        """
        if rough:
            return self.guess(score)
        shape = np.broadcast_shapes(np.shape(score), self.shape)
        rows = np.broadcast_to(np.arange(self.shape[0]), shape).ravel()
        target = np.broadcast_to(np.clip(score, -37, 37), shape).ravel()
        aim = np.minimum(self.take(rows).guess(target), GREATEST)
        trial = np.rint(aim)
        low, high = np.full(rows.size, -1.0), np.where(np.isnan(aim), np.nan, np.inf)
        open_, rounds = np.flatnonzero(~np.isnan(aim)), 0
        while open_.size:
            predictive, tried = self.take(rows[open_]), trial[open_]
            found = predictive.score(tried)
            reached = ~(found < target[open_] - 1e-7) | (tried >= GREATEST)
            below = low[open_] = np.where(reached, low[open_], tried)
            above = high[open_] = np.where(reached, tried, high[open_])

            move = np.abs(aim[open_] - predictive.guess(np.clip(found, -38, 38))).clip(max=GREATEST)
            least = np.ceil(PRECISION * tried + 1e-9) * 4.0 ** max(rounds - 2, 0)
            stride = np.maximum(np.ceil(move), least)
            step = np.where(reached, tried - np.maximum(stride - 1, least), tried + stride)
            within = (below < step) & (step < above)
            trial[open_] = np.where(within, step, np.floor((below + above) / 2))
            done = above - below <= np.maximum(1, PRECISION * below)
            open_, rounds = open_[~done & ~np.isnan(found)], rounds + 1
        return high.reshape(shape)


class Shifted(Count):
    """A count plus a whole number."""

    def __init__(self, count: Distribution, shift: float) -> None:
        self.count, self.shift, self.shape = count, shift, count.shape

    def take(self, rows: Ints | Bools) -> "Shifted":
        """The distributions of some of the rows."""
        return Shifted(self.count.take(rows), self.shift)

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y."""
        return self.count.score(np.subtract(y, self.shift))

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The least y whose normal score reaches this one."""
        return self.count.at_score(score, rough) + self.shift

    def mean(self) -> Floats:
        """The mean."""
        return self.count.mean() + self.shift

    def var(self) -> Floats:
        """The variance."""
        return self.count.var()


def poisson_draws(rng: np.random.Generator, mean: Floats, size: Any) -> Floats:
    """NumPy refuses means near 2^63; there the normal limit is exact to rounding."""
    ordinary = mean < 1e15
    draws = rng.poisson(np.where(ordinary, mean, 0.0), size)
    if ordinary.all():
        return draws
    return np.where(ordinary, draws, np.rint(mean + np.sqrt(mean) * rng.standard_normal(size)))


def binomial_draws(rng: np.random.Generator, trials: Floats, p: Floats, size: Any) -> Floats:
    """NumPy refuses NaN, which stands for a row that has no distribution."""
    known = np.isfinite(trials + p)
    draws = rng.binomial(np.where(known, trials, 0).astype(int), np.where(known, p, 0), size)
    return np.where(known, draws, np.nan)
