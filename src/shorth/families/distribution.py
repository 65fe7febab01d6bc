"""One distribution for each row, with the interface of a frozen SciPy distribution."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from shorth.arrays import Bools, Floats, Ints, Limits


class Distribution:
    """A SciPy law with a vector of each parameter.

    Freezing a SciPy law takes longer than fitting a small model, hence this thinner holder.
    """

    in_scipy: Any
    discrete = False
    has_zeros = False  # whether it is continuous but for a chance of exactly zero

    def __init__(self, **parameters: ArrayLike) -> None:
        arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in parameters.values()))
        self.parameters = dict(zip(parameters, arrays, strict=True))
        self.shape = arrays[0].shape

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return self.in_scipy.cdf(y, **self.parameters)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return self.in_scipy.sf(y, **self.parameters)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self.in_scipy.ppf(probability, **self.parameters)

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return self.in_scipy.isf(probability, **self.parameters)

    def between(self, low: Floats, high: Floats) -> Floats:
        """P(low < Y <= high), from the tail that keeps its digits."""
        below = self.cdf(high)
        return np.where(below < 0.5, below - self.cdf(low), self.sf(low) - self.sf(high))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density or, for counts, of the probability."""
        return self.in_scipy.logpdf(y, **self.parameters)

    def pdf(self, y: ArrayLike) -> Floats:
        """The density or, for counts, the probability."""
        return np.exp(self.logpdf(y))

    def mean(self) -> Floats:
        """The mean."""
        return self.in_scipy.mean(**self.parameters)

    def var(self) -> Floats:
        """The variance."""
        return self.in_scipy.var(**self.parameters)

    def std(self) -> Floats:
        """The standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> Floats:
        """The median."""
        return self.ppf(0.5)

    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        """Random values: one for each row, or of shape `size`, whose last axis is the rows."""
        shape = self.shape if size is None else size
        return np.asarray(self._sample(np.random.default_rng(random_state), shape), float)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.ppf(rng.random(size))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An array with `count` draws in each row."""
        return np.ascontiguousarray(self.rvs((count, *self.shape), rng).T)

    def shortest(self, mass: Any) -> Limits:
        """The shortest interval of a unimodal density: its ends are equally dense."""
        low, high = np.zeros(self.shape), np.full(self.shape, 1 - mass)
        for _ in range(40):
            below = (low + high) / 2
            rising = self.logpdf(self.isf(1 - mass - below)) > self.logpdf(self.ppf(below))
            low, high = np.where(rising, below, low), np.where(rising, high, below)
        return self.ppf(low), self.isf(1 - mass - low)

    # The normal score of y is Φ⁻¹(P(Y <= y)). It keeps its digits far out in either tail.

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y."""
        below = self.cdf(y)
        if not (below > 1 - 1e-6).any():
            return special.ndtri(below)
        return score_of_tails(below, self.sf(y))

    def score_before(self, y: Floats) -> Floats:
        """The normal score just below y. It is less than `score` if y has a chance of its own."""
        score = self.score(y)
        # Nothing lies below an exact zero. The minimum keeps the NaN of a row with no distribution.
        return np.where(y == 0, np.minimum(score, -np.inf), score) if self.has_zeros else score

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The least y whose normal score reaches this one. A `rough` answer may be a little off."""
        tail = special.ndtr(-np.abs(score))
        return np.where(score < 0, self.ppf(tail), self.isf(tail))

    def take(self, rows: Ints | Bools) -> Self:
        """The distributions of some of the rows."""
        return type(self)(**{name: value[rows] for name, value in self.parameters.items()})


def score_of_tails(below: Floats, above: Floats) -> Floats:
    """Φ⁻¹(`below`), where `above` is 1 - `below`, from whichever of the two keeps its digits."""
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def first_reaching(
    reached: Callable[[Floats], Bools], low: Floats, high: Floats, whole: bool
) -> Floats:
    """By bisection, the least value above `low` where a condition holds, as it does at `high`."""
    for _ in range(200):
        middle = np.floor((low + high) / 2) if whole else (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        done = reached(middle) & (low < middle)
        low, high = np.where(done, low, middle), np.where(done, middle, high)
    return high
