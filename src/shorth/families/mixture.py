"""Mixtures of distributions, for each row."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from shorth.arrays import Floats, Ints
from shorth.families.discrete import Count
from shorth.families.distribution import Distribution, first_reaching


class Mixture(Distribution):
    """An equal mixture. `components` has a row for each case and a column for each component."""

    def __init__(self, components: Distribution) -> None:
        self.components, self.shape = components, components.shape[:-1]

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return self.components.cdf(np.expand_dims(y, -1)).mean(axis=-1)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return self.components.sf(np.expand_dims(y, -1)).mean(axis=-1)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density or, for counts, of the probability."""
        logs = self.components.logpdf(np.expand_dims(y, -1))
        return special.logsumexp(logs, axis=-1) - np.log(logs.shape[-1])

    def mean(self) -> Floats:
        """The mean."""
        return self.components.mean().mean(axis=-1)

    def var(self) -> Floats:
        """The variance."""
        return self.components.var().mean(axis=-1) + self.components.mean().var(axis=-1)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self.isf(np.subtract(1, probability))

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability. It lies among the components' own."""
        own = self.components.isf(np.expand_dims(probability, -1))
        low, high = own.min(axis=-1), own.max(axis=-1)
        if self.components.discrete:
            return first_reaching(lambda y: self.sf(y) <= probability, low - 1, high, whole=True)
        parameters = self.components.parameters

        def excess(log_y: Floats, target: Floats, row: Floats) -> Floats:
            part = {name: value[row.astype(int)] for name, value in parameters.items()}
            return self.components.law.sf(np.exp(log_y)[..., None], **part).mean(axis=-1) - target

        with np.errstate(all="ignore"):
            bracket = np.log(np.clip(low, 1e-300, 1e300)), np.log(np.clip(high, 1e-300, 1e300))
            arguments = probability, np.arange(self.shape[0])
            root = find_root(excess, bracket, args=arguments, tolerances={"xatol": 1e-7})
        return np.where(root.success, np.exp(root.x), high)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        which = rng.integers(self.components.shape[-1], size=size)
        rows = np.arange(self.shape[0])
        chosen = {name: value[rows, which] for name, value in self.components.parameters.items()}
        return type(self.components)(**chosen).rvs(size, rng)


class Blend(Count):
    """A weighted mixture of counts. `components` runs through each row's in turn."""

    def __init__(self, components: Distribution, weights: Floats) -> None:
        self.components, self.weights = components, weights
        self.rows, self.shape = np.arange(len(weights)), weights.shape[:1]
        means, variances = np.reshape([components.mean(), components.var()], (2, *weights.shape))
        self.means = (weights * means).sum(axis=1)
        self.variances = (weights * (variances + (means - self.means[:, None]) ** 2)).sum(axis=1)

    def take(self, rows: Ints) -> Self:
        """The distributions of some of the rows."""
        part = copy(self)
        part.rows = self.rows[rows]
        part.shape = part.rows.shape
        return part

    def mean(self) -> Floats:
        """The mean."""
        return self.means[self.rows]

    def var(self) -> Floats:
        """The variance."""
        return self.variances[self.rows]

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y. Components with no weight cost nothing."""
        y, rows = np.broadcast_arrays(y, self.rows)
        case, node = np.nonzero(self.weights[rows.ravel()])
        flat = rows.ravel()[case] * self.weights.shape[1] + node
        scores, weights = self.components.take(flat).score(y.ravel()[case]), self.weights.flat[flat]
        below, above = (
            np.bincount(case, weights * special.ndtr(z), y.size) for z in (scores, -scores)
        )
        return (special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)).reshape(
            y.shape
        )
