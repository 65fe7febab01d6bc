"""The Poisson, binomial and negative binomial distributions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats
from shorth.families.panjer import ENORMOUS, Count, Panjer
from shorth.kernels.counts import likelier_mass


def _poisson_draws(rng: np.random.Generator, mean: Floats, size: Any) -> Floats:
    """NumPy refuses means near 2^63; there the normal limit is exact to rounding."""
    ordinary = mean < 1e15
    draws = rng.poisson(np.where(ordinary, mean, 0.0), size)
    if ordinary.all():
        return draws
    return np.where(ordinary, draws, np.rint(mean + np.sqrt(mean) * rng.standard_normal(size)))


class Poisson(Panjer):
    """Mean `mu`."""

    law = stats.poisson

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        y, mu = np.floor(y), self.parameters["mu"]
        return np.where(y < 0, 0 * mu, np.where(y == np.inf, mu**0, special.pdtr(y, mu)))

    def mean(self) -> Floats:
        """The mean."""
        return self.parameters["mu"]

    def var(self) -> Floats:
        """The variance."""
        return self.parameters["mu"]

    def recursion(self) -> tuple[Floats, Floats, Floats]:
        """The arrays a and b, and the largest possible count."""
        return np.zeros(self.shape), self.parameters["mu"].copy(), np.full(self.shape, np.inf)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return _poisson_draws(rng, self.parameters["mu"], size)


class NegativeBinomial(Panjer):
    """Mean μ and variance μ + μ² / κ. In SciPy's terms `n` is κ and `p` is κ / (κ + μ)."""

    law = stats.nbinom

    @classmethod
    def with_mean(cls, mu: Floats, dispersion: ArrayLike) -> "NegativeBinomial":
        """From the mean and 1 / κ. SciPy's p cannot carry an excess variance below 1e-8."""
        excess = np.clip(mu * dispersion, 1e-8, 1e15)
        return cls(n=mu / excess, p=1 / (1 + excess))

    def mean(self) -> Floats:
        """The mean."""
        return self.parameters["n"] * (1 - self.parameters["p"]) / self.parameters["p"]

    def var(self) -> Floats:
        """The variance."""
        return self.mean() / self.parameters["p"]

    def pdf(self, y: ArrayLike) -> Floats:
        """P(Y = y), which SciPy computes more exactly than its logarithm."""
        return self.law.pmf(y, **self.parameters)

    def recursion(self) -> tuple[Floats, Floats, Floats]:
        """The arrays a and b, and the largest possible count."""
        a = 1 - self.parameters["p"]
        return a, (self.parameters["n"] - 1) * a, np.full(self.shape, np.inf)

    def likelier(self, y: Floats) -> Floats:
        """The probability of the values that are likelier than y."""
        mass, plain = np.empty(self.shape), self.std() <= ENORMOUS
        part = self._part(plain)
        a, b, _ = part.recursion()
        mass[plain] = likelier_mass(a, b, part._mode(), part.pdf(part._mode()), y[plain])
        if not plain.all():
            mass[~plain] = self._part(~plain)._smoothed().likelier(y[~plain])
        return mass

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        kappa = self.parameters["n"]
        return _poisson_draws(rng, rng.standard_gamma(kappa, size) * (self.mean() / kappa), size)


class Binomial(Panjer):
    """Successes in `n` trials of probability `p`."""

    law = stats.binom

    def mean(self) -> Floats:
        """The mean."""
        return self.parameters["n"] * self.parameters["p"]

    def var(self) -> Floats:
        """The variance."""
        return self.mean() * (1 - self.parameters["p"])

    def recursion(self) -> tuple[Floats, Floats, Floats]:
        """The arrays a and b, and the largest possible count."""
        trials, p = self.parameters["n"], np.clip(self.parameters["p"], 1e-100, 1 - 1e-15)
        odds = p / (1 - p)
        return -odds, (trials + 1) * odds, trials.copy()

    def _mode(self) -> Floats:
        trials = self.parameters["n"]
        return np.minimum(np.floor((trials + 1) * self.parameters["p"]), trials)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        trials, p = self.parameters["n"], self.parameters["p"]
        known = np.isfinite(trials + p)
        draws = rng.binomial(np.where(known, trials, 0).astype(int), np.where(known, p, 0), size)
        return np.where(known, draws, np.nan)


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

    law = _TruncatedPoissonLaw(a=1, name="truncated_poisson")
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
        return 1 + _poisson_draws(rng, np.maximum(mu - first, 0), size)
