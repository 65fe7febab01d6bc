"""The Poisson, binomial and negative binomial distributions."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.families.continuous import Gamma
from shorth.families.distribution import Distribution
from shorth.kernels.counts import invert, likelier_mass, shorten

WIDE = 30.0  # a standard deviation beyond which a search starts near its answer
ENORMOUS = 1e6  # a standard deviation at which single counts no longer matter


def _poisson_draws(rng: np.random.Generator, mean: Floats, size: Any) -> Floats:
    """NumPy refuses means near 2^63; there the normal limit is exact to rounding."""
    ordinary = mean < 1e15
    draws = rng.poisson(np.where(ordinary, mean, 0.0), size)
    if ordinary.all():
        return draws
    return np.where(ordinary, draws, np.rint(mean + np.sqrt(mean) * rng.standard_normal(size)))


class Count(Distribution):
    """A distribution on whole numbers."""

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the probability."""
        return self.law.logpmf(y, **self.parameters)

    def pmf(self, y: ArrayLike) -> Floats:
        """P(Y = y)."""
        return self.pdf(y)


class Panjer(Count):
    """A count whose probabilities obey p(k) = (a + b / k) p(k - 1)."""

    first = 0.0

    def recursion(self) -> tuple[Floats, Floats, Floats]:
        """The arrays a and b, and the largest possible count."""
        raise NotImplementedError

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw through a table of the cdf, when there are enough draws to repay it."""
        a, b, last = self.recursion()
        reach = 9 * self.std() + 40 / (1 - np.maximum(a, 0))
        if not (reach.mean() <= 5 * count and reach.max() < 1e6):
            return super().draw(count, rng)
        draws = rng.random((a.size, count))
        invert(a, b, self.first, last, draws, int(reach.max()))
        return draws

    def _part(self, rows: Floats) -> Self:
        return type(self)(**{name: value[rows] for name, value in self.parameters.items()})

    def shortest(self, mass: float) -> Limits:
        """The leftmost of the shortest intervals with at least this probability."""
        return self._search(mass, leftmost=True)

    def likeliest(self, mass: float) -> Limits:
        """The likeliest counts, up to this probability."""
        return self._search(mass, leftmost=False)

    def _search(self, mass: float, leftmost: bool) -> Limits:
        spread = self.std()
        lower, upper = np.empty(self.shape), np.empty(self.shape)
        for rows, search in (
            (spread <= WIDE, Panjer._from_mode),
            ((spread > WIDE) & (spread <= ENORMOUS), Panjer._from_normal),
            (~(spread <= ENORMOUS), Panjer._from_gamma),
        ):
            if rows.any():
                lower[rows], upper[rows] = search(self._part(rows), mass, leftmost)
        return lower, upper

    def _mode(self) -> Floats:
        a, b, last = self.recursion()
        return np.clip(np.floor(b / (1 - a)), self.first, last)

    def _from_mode(self, mass: float, leftmost: bool) -> Limits:
        a, b, last = self.recursion()
        lower = self._mode()
        upper, top = lower.copy(), self.pdf(lower)
        shorten(a, b, self.first, last, mass, leftmost, lower, upper, top, top, top)
        return lower, upper

    def _from_normal(self, mass: float, leftmost: bool) -> Limits:
        a, b, last = self.recursion()
        mode, reach = self._mode(), np.floor(min(special.ndtri((1 + mass) / 2), 5) * self.std())
        lower = np.maximum(mode - reach, np.floor(mode / 3))
        upper = np.minimum(mode + reach, last)
        inside = self.cdf(upper) - self.cdf(lower - 1)
        ends = self.pdf(lower), self.pdf(upper)
        shorten(a, b, self.first, last, mass, leftmost, lower, upper, *ends, inside)
        return lower, upper

    def _smoothed(self) -> Gamma:
        """The gamma with the same mean and variance, which stands in for enormous counts."""
        shape = np.minimum(self.mean() * (self.mean() / self.var()), 1e13)
        return Gamma(a=shape, scale=self.mean() / shape)

    def _from_gamma(self, mass: float, leftmost: bool) -> Limits:
        lower, upper = self._smoothed().shortest(mass)
        return np.floor(lower), np.ceil(upper)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        huge = self.mean() > 1e10  # SciPy's search fails or stalls out there
        if not huge.any():
            return super().ppf(probability)
        tame = {name: np.where(huge, np.nan, value) for name, value in self.parameters.items()}
        exact = self.law.ppf(probability, **tame)
        return np.where(huge, np.rint(self._smoothed().ppf(probability)), exact)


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
