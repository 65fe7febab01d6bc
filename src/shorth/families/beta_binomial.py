"""The beta-binomial family. Its dispersion is θ, and its trials correlate by θ / (1 + θ).

The distribution may be U-shaped, so its methods work from a table.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.checks import MAX_TABLE
from shorth.errors import InputError
from shorth.families.counts import TrialsFamily
from shorth.families.discrete import WIDE, Count, binomial_draws
from shorth.families.distribution import Distribution
from shorth.families.records import Sample
from shorth.kernels import problem as code
from shorth.kernels.widening import beta_binomial_tail
from shorth.kernels.windows import shortest_run

TABLE_CELLS = 1_000_000
MANY_TRIALS = 500
Reader = Callable[[Floats, Floats, Floats], Floats]  # of counts, their probabilities, and a value


def _extent(n: Floats, a: Floats, b: Floats) -> tuple[Floats, int]:
    """Each row's first count with any probability to speak of, and the most that follow it."""
    mean, inflation = n * a / (a + b), (a + b + n) / (a + b + 1)
    reach = 40 * (np.sqrt(mean * (1 - mean / n) * inflation) + inflation)
    first = np.floor(np.maximum(mean - reach, 0))
    width = int(np.nanmax(np.minimum(mean + reach, n) - first, initial=1))
    if width > MAX_TABLE:
        raise InputError(
            f"With {np.nanmax(n):,.0f} trials, this method would tabulate over {MAX_TABLE:,} "
            "counts for a row. Use method='normal' or 'shorth'."
        )
    return first, width


def _table(n: Floats, a: Floats, b: Floats, counts: Floats) -> Floats:
    """The probabilities of consecutive counts, from the ratio of neighbours."""
    k, left = counts[:, :-1], np.maximum(n - counts[:, :-1], 1)
    steps = np.where(k >= n, -np.inf, np.log(left * (a + k) / ((k + 1) * (b + (left - 1)))))
    logs = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    table = np.exp(logs - logs.max(axis=1, keepdims=True))
    return table / table.sum(axis=1, keepdims=True)


class BetaBinomial(Count):
    """Successes in `n` trials whose common probability is beta(`a`, `b`)."""

    in_scipy = stats.betabinom

    @classmethod
    def with_mean(cls, trials: Floats, p: Floats, theta: ArrayLike) -> "BetaBinomial":
        """From the mean probability and θ = 1 / (a + b)."""
        p, theta = np.clip(p, 1e-14, 1 - 1e-14), np.maximum(theta, 1e-8)
        return cls(n=trials, a=p / theta, b=(1 - p) / theta)

    def _read(self, reader: Reader, values: ArrayLike) -> Floats:
        """Apply a reader to the tables of blocks of rows."""
        arrays = np.broadcast_arrays(np.asarray(values, float), *self.parameters.values())
        value, n, a, b = (array.reshape(-1, 1) for array in arrays)
        first, width = _extent(n, a, b)
        out, step = np.empty(value.size), max(1, TABLE_CELLS // width)
        for start in range(0, value.size, step):
            rows = slice(start, start + step)
            counts = first[rows] + np.arange(width + 1)
            out[rows] = reader(counts, _table(n[rows], a[rows], b[rows], counts), value[rows])
        return np.where(np.isnan(value + n + a).ravel(), np.nan, out).reshape(arrays[0].shape)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return np.minimum(self._read(lambda k, table, y: table.sum(1, where=k <= y), y), 1)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return np.minimum(self._read(lambda k, table, y: table.sum(1, where=k > y), y), 1)

    def _count(self, position: Callable[[Floats, Floats], Floats], values: ArrayLike) -> Floats:
        """The count at a position in each row's table."""
        found = self._read(lambda k, table, value: k[:, 0] + position(table, value), values)
        return np.minimum(found, self.parameters["n"])

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self._count(lambda table, q: (table.cumsum(1) < q - 1e-13).sum(1), probability)

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return self.ppf(np.subtract(1, probability))

    def shortest(self, mass: float) -> Limits:
        """The leftmost of the shortest intervals with at least this probability."""
        return (
            self._count(lambda table, _: shortest_run(table, mass)[0], mass),
            self._count(lambda table, _: shortest_run(table, mass)[1], mass),
        )

    def mean(self) -> Floats:
        """The mean."""
        n, a, b = self.parameters.values()
        return n * a / (a + b)

    def var(self) -> Floats:
        """The variance."""
        n, a, b = self.parameters.values()
        return self.mean() * b / (a + b) * (a + b + n) / (a + b + 1)

    def skewness(self) -> Floats:
        """The skewness."""
        n, a, b = self.parameters.values()
        return (b - a) / (a + b) * (a + b + 2 * n) / (a + b + 2) / self.std()

    def guess(self, score: Floats) -> Floats:
        """No more than the trials."""
        return np.minimum(super().guess(score), self.parameters["n"])

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y. A wide distribution is taken for the beta with its moments."""
        y, mean, spread, n, a, b = np.broadcast_arrays(
            np.floor(y), self.mean(), self.std(), *self.parameters.values()
        )
        upper = y >= mean  # there, count the failures
        count, a, b = np.where(upper, n - y - 1, y), np.where(upper, b, a), np.where(upper, a, b)
        tail = np.where(np.isnan(y + mean), np.nan, 0.0)
        wide = (count >= 0) & (spread > WIDE) & (n > MANY_TRIALS)
        exact = (count >= 0) & ~wide & ~np.isnan(tail)
        tail[exact] = beta_binomial_tail(n[exact], a[exact], b[exact], count[exact])
        if wide.any():
            n, a, b = n[wide], a[wide], b[wide]
            shrink = (n - 1) / (a + b + n)
            tail[wide] = special.betainc(a * shrink, b * shrink, (count[wide] + 0.5) / n)
        return special.ndtri(np.minimum(tail, 1)) * np.where(upper, -1, 1)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        p = rng.beta(self.parameters["a"], self.parameters["b"], size)
        return binomial_draws(rng, self.parameters["n"], p, size)


class BetaBinomialFamily(TrialsFamily):
    """Successes in trials that share a random probability."""

    name = "beta-binomial"
    shaped = True
    kernel = code.BETA_BINOMIAL

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """The mean probability is μ."""
        return BetaBinomial.with_mean(trials, mu, np.asarray(dispersion))

    def check(self, sample: Sample) -> None:
        """Single trials cannot show a correlation."""
        if sample.trials.max(initial=1) == 1:
            raise InputError(
                "The beta-binomial needs trials above 1. For yes/no data use 'binomial'."
            )
