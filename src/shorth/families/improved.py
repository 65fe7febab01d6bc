"""Vidoni's (2003) improved predictive distributions, given the errors of the estimates."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.families.distribution import Distribution, first_reaching
from shorth.families.panjer import Count


class Student(Distribution):
    """A shifted and scaled t distribution."""

    law = stats.t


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


class ImprovedGamma(Distribution):
    """The distribution whose quantiles are the limits (4.4).

    An estimated shape adds the factor that section 3.2 calls for: the log limit is moved by
    -bias - variance × (d log density) / 2.
    """

    def __init__(
        self, mu: Floats, errors: Limits, shape: Floats, shape_errors: tuple[float, float]
    ) -> None:
        self.mu, self.shape, self.nu, self.shape_errors = mu, mu.shape, shape, shape_errors
        self.bias, self.variance = errors[0] / mu, errors[1] / mu**2

    def _quantile(self, score: Floats) -> Floats:
        """The limit at probability Φ(score)."""

        def standard(nu: Floats) -> Floats:
            tail = special.ndtr(-np.abs(score))
            u = np.where(score < 0, special.gammaincinv(nu, tail), special.gammainccinv(nu, tail))
            return np.maximum(u, 1e-300) / nu

        nu, (bias, variance), h = self.nu, self.shape_errors, 1e-2
        ratio = standard(nu)
        change = (nu * (ratio - 1) + 1) * self.variance / 2 - self.bias
        # 1 / (1 - c) equals 1 + c to this order, and stays positive.
        limit = self.mu * ratio * np.where(change < 0, 1 / (1 + np.abs(change)), 1 + change)
        if variance > 0:
            up, down = np.log(standard(nu * np.exp(h))), np.log(standard(nu * np.exp(-h)))
            slope, bend = (up - down) / (2 * h), (up - 2 * np.log(ratio) + down) / h**2
            shift = slope * bias + variance * (bend + nu * (1 - ratio) * slope**2) / 2
            limit = limit * np.exp(np.clip(-shift, -600, 300))
        return limit

    def ppf(self, probability: ArrayLike) -> Floats:
        """The improved limit."""
        return self._quantile(special.ndtri(probability))

    def isf(self, probability: ArrayLike) -> Floats:
        """The improved limit that is exceeded with this probability."""
        return self._quantile(-special.ndtri(probability))

    def _score(self, y: ArrayLike) -> Floats:
        edge = np.full(np.broadcast_shapes(np.shape(y), self.shape), 9.0) + 0 * self.mu
        return first_reaching(lambda score: self._quantile(score) >= y, -edge, edge, whole=False)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return special.ndtr(self._score(y))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return special.ndtr(-self._score(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density."""
        score, h = self._score(y), 1e-4
        stretch = (self._quantile(score + h) - self._quantile(score - h)) / (2 * h)
        return np.where(np.abs(score) < 8.99, stats.norm.logpdf(score) - np.log(stretch), -np.inf)

    def _moment(self, power: int) -> Floats:
        scores, weights = special.roots_hermitenorm(20)
        return weights @ self._quantile(scores[:, None]) ** power / weights.sum()

    def mean(self) -> Floats:
        """The mean, by quadrature."""
        return self._moment(1)

    def var(self) -> Floats:
        """The variance, by quadrature."""
        return self._moment(2) - self.mean() ** 2
