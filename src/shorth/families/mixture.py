"""Mixtures of distributions, for each row."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from shorth.arrays import Floats
from shorth.families.distribution import Distribution, first_reaching


class EqualMixture(Distribution):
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

        def excess(log_y: Floats, target: Floats, row: Floats) -> Floats:
            return EqualMixture(self.components.take(row.astype(int))).sf(np.exp(log_y)) - target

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
