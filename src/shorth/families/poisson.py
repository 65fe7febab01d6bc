"""The Poisson family."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats
from shorth.families.counts import CountFamily
from shorth.families.discrete import poisson_draws
from shorth.families.distribution import Distribution
from shorth.families.negative_binomial import NegativeBinomialFamily
from shorth.families.panjer import Panjer
from shorth.kernels import problem as code


class Poisson(Panjer):
    """Mean `mu`."""

    in_scipy = stats.poisson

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
        return poisson_draws(rng, self.parameters["mu"], size)


class PoissonFamily(CountFamily):
    """A count whose variance is its mean."""

    name = "poisson"
    links = ("log", "identity")
    of_rates = True
    kernel = code.POISSON
    has_curves = True
    group_links = ("log",)
    glm = "Poisson"
    models: ClassVar = {"Poisson": "log"}
    pygam = "poisson"
    improvable = True
    wider = NegativeBinomialFamily()

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ."""
        return Poisson(mu=mu)
