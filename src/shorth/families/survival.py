"""The survival families: log T = η + σ e. Their dispersion is σ."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError
from shorth.families.continuous import Scaled
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.records import ErrorForm, Lifelines, MeanEstimate, Sample
from shorth.kernels import problem as code


class Weibull(Scaled):
    """S(t) = exp(-(t / scale)^c)."""

    in_scipy = stats.weibull_min

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        power = 1 / self.parameters["c"]
        return rng.standard_exponential(size) ** power * self.parameters["scale"]


class Lognormal(Scaled):
    """log(Y / scale) is normal with standard deviation `s`."""

    in_scipy = stats.lognorm


class Loglogistic(Scaled):
    """S(t) = 1 / (1 + (t / scale)^c)."""

    in_scipy = stats.fisk

    def mean(self) -> Floats:
        """The mean, which is infinite unless c > 1."""
        return np.where(self.parameters["c"] <= 1, np.inf, super().mean())


class GivenSurvival(Distribution):
    """A survival time, given that it exceeds `survived`."""

    def __init__(self, lifetime: Distribution, survived: Floats) -> None:
        self.lifetime, self.survived, self.shape = lifetime, survived, lifetime.shape
        self.alive = lifetime.sf(survived)

    def take(self, rows: Ints | Bools) -> Self:
        """The distributions of some of the rows."""
        return type(self)(self.lifetime.take(rows), self.survived[rows])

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


class SurvivalFamily(Family):
    """An accelerated failure time model, whose times may be censored or enter late."""

    links = ("log",)
    survival = True
    shaped = True
    error_variance: ClassVar[float]  # that of e

    def check(self, sample: Sample) -> None:
        """Some event must have been seen."""
        if not sample.events.any():
            raise InputError(
                "Every time is censored on one side, so nothing can be fitted. Check the event "
                "coding."
            )

    def _inflation(self, estimate: MeanEstimate, sigma: float) -> Floats:
        """The variance of log T about its estimate, over that about its true location."""
        return 1 + estimate.error / (estimate.mu * sigma) ** 2 / self.error_variance

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """The variances of log T and of its estimated location add."""
        sigma = dispersion * np.sqrt(self._inflation(estimate, dispersion))
        return self.distribution(estimate.mu, sigma, estimate.trials, estimate.weights)

    def error_share(self, estimate: MeanEstimate, dispersion: float) -> Floats:
        """The share of the widened variance of log T that is estimation error."""
        return 1 - 1 / self._inflation(estimate, dispersion)


class WeibullFamily(SurvivalFamily):
    """The error has the smallest extreme value distribution."""

    name = "weibull"
    kernel = code.WEIBULL
    error_variance = np.pi**2 / 6
    lifelines = Lifelines("WeibullAFTFitter", power=-1)

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Its scale is μ."""
        return Weibull(c=1 / np.asarray(dispersion), scale=mu)

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """The sum of the cumulative hazards is a gamma variable."""
        return ErrorForm(misfit=1.0, skew=1 / dispersion)


class LognormalFamily(SurvivalFamily):
    """The error is normal."""

    name = "lognormal"
    kernel = code.LOGNORMAL
    error_variance = 1.0
    lifelines = Lifelines("LogNormalAFTFitter", power=1)

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Its scale is μ."""
        return Lognormal(s=dispersion, scale=mu)

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """Normal errors add exactly."""
        return ErrorForm(misfit=0.0, skew=0.0)


class LoglogisticFamily(SurvivalFamily):
    """The error is logistic."""

    name = "loglogistic"
    kernel = code.LOGLOGISTIC
    error_variance = np.pi**2 / 3
    lifelines = Lifelines("LogLogisticAFTFitter", power=-1)

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Its scale is μ."""
        return Loglogistic(c=1 / np.asarray(dispersion), scale=mu)
