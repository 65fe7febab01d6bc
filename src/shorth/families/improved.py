"""Vidoni's (2003) improved distribution of a count, given the errors of its estimated mean."""

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Floats
from shorth.families.discrete import Count
from shorth.families.distribution import Distribution, first_reaching


class ImprovedCount(Count):
    """The distribution function (3.8) for Poisson and binomial counts.

    The paper's depends on the probability α through the estimative limit. `cdf` puts y itself
    in that place, which gives one function for all α; `ppf` follows the paper.
    """

    def __init__(self, fitted: Distribution, bias: Floats, variance: Floats) -> None:
        self.fitted, self.bias, self.shape = fitted, bias, fitted.shape
        self.inflation = variance / np.maximum(fitted.var(), 1e-300)

    def anchored_cdf(self, anchor: Floats, y: Floats) -> Floats:
        """(3.8), with the estimative limit at `anchor`."""
        fitted, mean = self.fitted, self.fitted.mean()
        slope, centre = -fitted.pdf(y), mean  # dF / d mean, and the root of d²F / d mean²
        if "n" in fitted.parameters:
            trials, p = fitted.parameters["n"], fitted.parameters["p"]
            slope, centre = slope * (trials - y) / np.maximum(trials - mean, 1e-300), mean - p
        shift = self.inflation * (anchor - mean - (y - centre) / 2) - self.bias
        return fitted.cdf(y) + np.where(slope == 0, 0, slope * shift)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        y = np.clip(np.floor(y), -1, 1e300)
        return np.clip(self.anchored_cdf(y, y), 0, 1)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return 1 - self.cdf(y)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the probability."""
        with np.errstate(divide="ignore"):
            step = np.maximum(self.cdf(y) - self.cdf(np.subtract(y, 1)), 0)
            return np.log(step * (np.floor(y) == y))

    def limit(self, anchor: Floats, probability: ArrayLike) -> Floats:
        """The least count at which (3.8) reaches the probability."""
        reach = np.ceil(2 * np.abs(anchor - self.fitted.mean()) + 4 * self.fitted.std() + 2)
        low = np.maximum(anchor - reach, -1)
        high = np.minimum(anchor + reach, self.fitted.parameters.get("n", np.inf))
        return first_reaching(
            lambda y: self.anchored_cdf(anchor, y) >= probability, low, high, True
        )

    def ppf(self, probability: ArrayLike) -> Floats:
        """The improved limit."""
        return self.limit(self.fitted.ppf(probability), probability)

    def isf(self, probability: ArrayLike) -> Floats:
        """The improved limit that is exceeded with this probability."""
        return self.ppf(np.subtract(1, probability))

    def mean(self) -> Floats:
        """The mean, to order 1 / n."""
        return self.fitted.mean() - self.bias

    def var(self) -> Floats:
        """The variance, to order 1 / n."""
        return self.fitted.var() * (1 + self.inflation)
