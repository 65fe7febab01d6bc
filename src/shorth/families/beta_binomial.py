"""The beta-binomial distribution. It may be U-shaped, so its methods work from a full table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from shorth.arrays import Floats, Limits
from shorth.families.counts import Binomial, Count
from shorth.kernels.windows import shortest_run

TABLE_CELLS = 1_000_000


def _table(n: Floats, a: Floats, b: Floats) -> Floats:
    """The probabilities of 0, 1, ... for each row, from the ratio of neighbours."""
    k = np.arange(np.nanmax(n, initial=1))
    n, a, b = n[:, None], a[:, None], b[:, None]
    left = np.maximum(n - k, 1)
    steps = np.where(k >= n, -np.inf, np.log(left * (a + k) / ((k + 1) * (b + (left - 1)))))
    logs = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    table = np.exp(logs - logs.max(axis=1, keepdims=True))
    return table / table.sum(axis=1, keepdims=True)


class BetaBinomial(Count):
    """Successes in `n` trials whose common probability is beta(`a`, `b`)."""

    law = stats.betabinom

    @classmethod
    def with_mean(cls, trials: Floats, p: Floats, theta: ArrayLike) -> "BetaBinomial":
        """From the mean probability and θ = 1 / (a + b)."""
        p, theta = np.clip(p, 1e-14, 1 - 1e-14), np.maximum(theta, 1e-8)
        return cls(n=trials, a=p / theta, b=(1 - p) / theta)

    def by_table(self, read: Callable[[Floats, Floats], Floats], values: ArrayLike) -> Floats:
        """Apply `read(table, column of values)` in blocks of rows."""
        arrays = np.broadcast_arrays(np.asarray(values, float), *self.parameters.values())
        value, *parameters = (array.ravel() for array in arrays)
        step = max(1, TABLE_CELLS // int(np.nanmax(self.parameters["n"], initial=1)))
        out = np.empty(value.size)
        for start in range(0, value.size, step):
            rows = slice(start, start + step)
            out[rows] = read(_table(*(each[rows] for each in parameters)), value[rows, None])
        return np.where(np.isnan(value + sum(parameters)), np.nan, out).reshape(arrays[0].shape)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        total = self.by_table(
            lambda table, y: table.sum(1, where=np.arange(table.shape[1]) <= y), y
        )
        return np.minimum(total, 1)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        total = self.by_table(lambda table, y: table.sum(1, where=np.arange(table.shape[1]) > y), y)
        return np.minimum(total, 1)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        below = self.by_table(lambda table, q: (table.cumsum(1) < q - 1e-13).sum(1), probability)
        return np.minimum(below, self.parameters["n"])

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return self.ppf(np.subtract(1, probability))

    def shortest(self, mass: float) -> Limits:
        """The leftmost of the shortest intervals with at least this probability."""
        lower = self.by_table(lambda table, _: shortest_run(table, mass)[0], mass)
        upper = self.by_table(lambda table, _: shortest_run(table, mass)[1], mass)
        return lower, np.minimum(upper, self.parameters["n"])

    def likeliest(self, mass: float) -> Limits:
        """The span of the likeliest counts, up to this probability."""

        def chosen(table: Floats) -> Floats:
            falling = -np.sort(-table, axis=1)
            last = (falling.cumsum(1)[:, :-1] < mass).sum(1, keepdims=True)
            return table >= np.take_along_axis(falling, last, 1)

        lower = self.by_table(lambda table, _: chosen(table).argmax(1), mass)
        upper = self.by_table(lambda table, _: chosen(table).cumsum(1).argmax(1), mass)
        return lower, np.minimum(upper, self.parameters["n"])

    def likelier(self, y: Floats) -> Floats:
        """The probability of the values that are likelier than y."""

        def read(table: Floats, y: Floats) -> Floats:
            return table.sum(1, where=table > np.take_along_axis(table, y.astype(int), 1))

        return self.by_table(read, y)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        p = rng.beta(self.parameters["a"], self.parameters["b"], size)
        return Binomial(n=self.parameters["n"], p=p).rvs(size, rng)
