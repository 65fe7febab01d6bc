"""The negative binomial family. Its dispersion is 1 / κ, and its variance μ + μ² / κ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Floats
from shorth.families.counts import CountFamily, poisson_draws
from shorth.families.discrete import ENORMOUS, GREATEST
from shorth.families.distribution import Distribution
from shorth.families.panjer import Panjer
from shorth.families.records import Adopted
from shorth.kernels import problem as code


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


class NegativeBinomialFamily(CountFamily):
    """A Poisson count whose mean varies by a gamma factor."""

    name = "negative-binomial"
    links = ("log", "identity")
    shaped = True
    kernel = code.NEGATIVE_BINOMIAL
    group_links = ("log",)
    glm = "NegativeBinomial"

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ."""
        return NegativeBinomial.with_mean(mu, np.asarray(dispersion))

    def adopt(self, result: Any) -> Adopted | None:
        """The NB2 form, and the geometric distribution, which is NB2 with κ = 1."""
        model, form = result.model, statsmodels_form(result.model)
        if type(model).__name__ in ("NegativeBinomial", "NegativeBinomialP") and form == "nb2":
            return Adopted(self, "log", max(float(np.asarray(result.params)[-1]), 1e-10))
        return Adopted(self, "log", 1.0, known=True) if form == "geometric" else None


def statsmodels_form(model: Any) -> str:
    """Which negative binomial a statsmodels model is: nb1, nb2 or geometric."""
    return getattr(model, "loglike_method", None) or f"nb{getattr(model, 'parameterization', '')}"
