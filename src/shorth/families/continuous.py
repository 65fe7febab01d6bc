"""The continuous distributions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.families.distribution import Distribution


class Normal(Distribution):
    """Mean `loc` and standard deviation `scale`."""

    law = stats.norm

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.parameters["loc"] + self.parameters["scale"] * rng.standard_normal(size)

    def shortest(self, mass: float) -> Limits:
        """The central interval."""
        reach = special.ndtri((1 + mass) / 2) * self.parameters["scale"]
        return self.parameters["loc"] - reach, self.parameters["loc"] + reach


class Scaled(Distribution):
    """A positive variable with one shape parameter and a `scale`."""

    def shortest(self, mass: float) -> Limits:
        """Solve once for each distinct shape, then scale."""
        name, scale = self.law.shapes, self.parameters["scale"]
        shapes, which = np.unique(self.parameters[name], return_inverse=True)
        lower, upper = Distribution.shortest(type(self)(**{name: shapes}), mass)
        return lower[which] * scale, upper[which] * scale


class Gamma(Scaled):
    """Shape `a`."""

    law = stats.gamma

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return rng.standard_gamma(self.parameters["a"], size) * self.parameters["scale"]

    def likelier(self, y: Floats) -> Floats:
        """The probability between y and the equally dense point across the mode."""
        shape, u = self.parameters["a"], y / self.parameters["scale"]
        mode = np.maximum(shape - 1, 1e-300)
        with np.errstate(all="ignore"):  # t e^-t takes each value twice: Lambert's two branches
            t = u / mode
            twin = -special.lambertw(-t * np.exp(-t), np.where(t < 1, -1, 0)).real * mode
        twin = np.where(shape > 1, np.where(np.isnan(twin), u, twin), 0)
        return np.abs(special.gammainc(shape, u) - special.gammainc(shape, twin))


class Weibull(Scaled):
    """S(t) = exp(-(t / scale)^c)."""

    law = stats.weibull_min

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        power = 1 / self.parameters["c"]
        return rng.standard_exponential(size) ** power * self.parameters["scale"]


class Lognormal(Scaled):
    """log(Y / scale) is normal with standard deviation `s`."""

    law = stats.lognorm


class Loglogistic(Scaled):
    """S(t) = 1 / (1 + (t / scale)^c)."""

    law = stats.fisk

    def mean(self) -> Floats:
        """The mean, which is infinite unless c > 1."""
        return np.where(self.parameters["c"] <= 1, np.inf, super().mean())


class Survivor(Distribution):
    """A survival time, given that it exceeds `survived`."""

    def __init__(self, lifetime: Distribution, survived: Floats) -> None:
        self.lifetime, self.survived, self.shape = lifetime, survived, lifetime.shape
        self.alive = lifetime.sf(survived)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y | Y > survived)."""
        return self.lifetime.sf(np.maximum(y, self.survived)) / self.alive

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y | Y > survived)."""
        return 1 - self.sf(y)

    def isf(self, probability: ArrayLike) -> Floats:
        """The inverse of `sf`."""
        time = np.maximum(self.lifetime.isf(self.alive * probability), self.survived)
        return np.where(np.equal(probability, 1), self.survived, time)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The inverse of `cdf`."""
        return self.isf(np.subtract(1, probability))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density."""
        return np.where(y < self.survived, -np.inf, self.lifetime.logpdf(y) - np.log(self.alive))

    def _moment(self, power: int, unconditional: Floats) -> Floats:
        from scipy.integrate import quad_vec

        def integrand(depth: float) -> Floats:
            """With survival probability e^-depth, to tame the tail."""
            value = self.isf(np.exp(-depth)) ** power * np.exp(-depth)
            return np.where(np.isfinite(value), value, 0.0)

        with np.errstate(all="ignore"):
            moment = quad_vec(integrand, 0, 600, points=(1, 10, 50))[0]
        missing = np.isnan(self.alive)
        return np.where(missing, np.nan, np.where(np.isfinite(unconditional), moment, np.inf))

    def mean(self) -> Floats:
        """The mean, by integration."""
        return self._moment(1, self.lifetime.mean())

    def var(self) -> Floats:
        """The variance, by integration."""
        return self._moment(2, self.lifetime.var()) - self.mean() ** 2
