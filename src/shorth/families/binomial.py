"""The binomial family."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from shorth.arrays import Floats
from shorth.families.beta_binomial import BetaBinomialFamily
from shorth.families.counts import TrialsFamily
from shorth.families.discrete import binomial_draws
from shorth.families.distribution import Distribution
from shorth.families.panjer import Panjer
from shorth.kernels import problem as code


class Binomial(Panjer):
    """Successes in `n` trials of probability `p`."""

    in_scipy = stats.binom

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
        return binomial_draws(rng, self.parameters["n"], self.parameters["p"], size)


class BinomialFamily(TrialsFamily):
    """Successes in independent trials."""

    name = "binomial"
    kernel = code.BINOMIAL
    has_curves = True
    group_links = TrialsFamily.links
    glm = "Binomial"
    models: ClassVar = {"Logit": "logit", "Probit": "probit"}
    pygam = "binomial"
    improvable = True
    wider = BetaBinomialFamily()

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Each trial succeeds with probability μ."""
        return Binomial(n=trials, p=mu)
