"""The zero-truncated Poisson family."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats
from shorth.families.counts import CountFamily
from shorth.families.discrete import Count, Shifted, poisson_draws
from shorth.families.distribution import Distribution
from shorth.families.family import Adopted
from shorth.families.links import Link
from shorth.families.negative_binomial import NegativeBinomialFamily
from shorth.families.poisson import Poisson
from shorth.families.records import MeanEstimate, Sample
from shorth.kernels import problem as code


class _TruncatedPoissonLaw(stats.rv_discrete):
    def _argcheck(self, mu: Floats) -> Floats:
        return mu > 0

    def _logpmf(self, k: Floats, mu: Floats) -> Floats:
        return stats.poisson.logpmf(k, mu) - np.log(-np.expm1(-mu))

    def _sf(self, k: Floats, mu: Floats) -> Floats:
        return special.pdtrc(np.floor(k), mu) / -np.expm1(-mu)

    def _cdf(self, k: Floats, mu: Floats) -> Floats:
        return 1 - self._sf(k, mu)

    def _ppf(self, q: Floats, mu: Floats) -> Floats:
        floor = np.maximum(mu, 1e-7)  # below it the Poisson quantile loses its digits
        return np.maximum(stats.poisson.isf((1 - q) * -np.expm1(-floor), floor), 1)


class TruncatedPoisson(Poisson):
    """A Poisson count of mean `mu`, seen only when it is not zero."""

    in_scipy = _TruncatedPoissonLaw(a=1, name="truncated_poisson")
    first = 1.0
    cdf = Count.cdf

    def mean(self) -> Floats:
        """The mean."""
        return self.parameters["mu"] / -np.expm1(-self.parameters["mu"])

    def var(self) -> Floats:
        """The variance."""
        return np.maximum(self.mean() * (1 + self.parameters["mu"] - self.mean()), 0)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        """The first event of a Poisson process on (0, mu), given one; then those after it."""
        mu = self.parameters["mu"]
        first = -np.log1p(rng.random(size) * np.expm1(-mu))
        return 1 + poisson_draws(rng, np.maximum(mu - first, 0), size)


class TruncatedPoissonFamily(CountFamily):
    """Its `mu` is the mean before truncation. Less 1, it is widened as any other count is."""

    name = "truncated-poisson"
    links = ("log",)
    least = 1.0
    kernel = code.TRUNCATED_POISSON
    models: ClassVar = {"TruncatedLFPoisson": "log"}
    wider = NegativeBinomialFamily()

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """A Poisson count of mean μ, given that it is not zero."""
        return TruncatedPoisson(mu=mu)

    def mean_slope(self, link: Link, eta: Floats, rows: Sample) -> Floats:
        """The variance, since the log link is canonical."""
        return TruncatedPoisson(mu=link.mean(eta)).var()

    def adopt(self, result: Any) -> Adopted | None:
        """statsmodels can also truncate above zero, which is another family."""
        return super().adopt(result) if getattr(result.model, "truncation", 0) == 0 else None

    def _counted(self, estimate: MeanEstimate) -> tuple[Floats, Floats, Floats]:
        """The count less 1, its mean, and the dispersion that gives it its variance."""
        _, mu, base = super()._counted(estimate)
        fitted = TruncatedPoisson(mu=mu)
        mean = np.maximum(fitted.mean() - 1, 1e-9)
        return estimate.y - 1, mean, base + np.maximum(fitted.var() - mean, 0) / mean**2

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """One plus a negative binomial count."""
        return Shifted(super().widened(estimate, dispersion), 1)
