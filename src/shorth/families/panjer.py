"""What the count distributions share: fast draws and shortest intervals, by their recursion."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.families.discrete import ENORMOUS, GREATEST, WIDE, Count, poisson_draws
from shorth.families.gamma import Gamma
from shorth.kernels.counts import invert, shorten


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

    def shortest(self, mass: Floats | float) -> Limits:
        """The leftmost of the shortest intervals with at least this probability."""
        spread, mass = self.std(), np.full(self.shape, mass, float)
        lower, upper = np.empty(self.shape), np.empty(self.shape)
        for rows, search in (
            (spread <= WIDE, Panjer._from_mode),
            ((spread > WIDE) & (spread <= ENORMOUS), Panjer._from_normal),
            (~(spread <= ENORMOUS), Panjer._from_gamma),
        ):
            if rows.any():
                lower[rows], upper[rows] = search(self.take(rows), mass[rows])
        return lower, upper

    def _mode(self) -> Floats:
        a, b, last = self.recursion()
        return np.clip(np.floor(b / (1 - a)), self.first, last)

    def _from_mode(self, mass: Floats) -> Limits:
        a, b, last = self.recursion()
        lower = self._mode()
        upper, top = lower.copy(), self.pdf(lower)
        shorten(a, b, self.first, last, mass, lower, upper, top, top, top)
        return lower, upper

    def _from_normal(self, mass: Floats) -> Limits:
        a, b, last = self.recursion()
        mode = self._mode()
        reach = np.floor(np.minimum(special.ndtri((1 + mass) / 2), 5) * self.std())
        lower = np.maximum(mode - reach, np.floor(mode / 3))
        upper = np.minimum(mode + reach, last)
        inside = self.cdf(upper) - self.cdf(lower - 1)
        ends = self.pdf(lower), self.pdf(upper)
        shorten(a, b, self.first, last, mass, lower, upper, *ends, inside)
        return lower, upper

    def _smoothed(self) -> Gamma:
        """The gamma with the same mean and variance, which stands in for enormous counts."""
        shape = np.minimum(self.mean() * (self.mean() / self.var()), 1e13)
        return Gamma(a=shape, scale=self.mean() / shape)

    def _from_gamma(self, mass: Floats) -> Limits:
        lower, upper = self._smoothed().shortest(float(mass.max()))
        return np.floor(lower), np.ceil(upper)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        huge = self.mean() > 1e10  # SciPy's search fails or stalls out there
        if not huge.any():
            return super().ppf(probability)
        tame = {name: np.where(huge, np.nan, value) for name, value in self.parameters.items()}
        exact = self.in_scipy.ppf(probability, **tame)
        return np.where(huge, np.rint(self._smoothed().ppf(probability)), exact)


class NegativeBinomial(Panjer):
    """Mean μ and variance μ + μ² / κ. In SciPy's terms `n` is κ and `p` is κ / (κ + μ)."""

    in_scipy = stats.nbinom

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

    def skewness(self) -> Floats:
        """The skewness."""
        p = self.parameters["p"]
        return (2 - p) / np.sqrt(self.parameters["n"] * (1 - p))

    def pdf(self, y: ArrayLike) -> Floats:
        """P(Y = y), which SciPy computes more exactly than its logarithm."""
        return self.in_scipy.pmf(y, **self.parameters)

    def recursion(self) -> tuple[Floats, Floats, Floats]:
        """The arrays a and b, and the largest possible count."""
        a = 1 - self.parameters["p"]
        return a, (self.parameters["n"] - 1) * a, np.full(self.shape, np.inf)

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y, from the beta integral. Enormous counts are taken for a gamma."""
        y, kappa, p = np.broadcast_arrays(np.floor(y), self.parameters["n"], self.parameters["p"])
        count, enormous = np.clip(y, 0, GREATEST) + 1, self.std() > ENORMOUS
        kappa = np.where(enormous, 1, kappa)
        score = special.ndtri(special.betainc(kappa, count, p))
        far = score > 6
        score[far] = -special.ndtri(special.betainc(count[far], kappa[far], 1 - p[far]))
        if enormous.any():
            score = np.where(enormous, self._smoothed().score(count - 0.5), score)
        return np.where(y < 0, 0 * p - np.inf, score)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        kappa = self.parameters["n"]
        return poisson_draws(rng, rng.standard_gamma(kappa, size) * (self.mean() / kappa), size)
