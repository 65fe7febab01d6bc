"""The negative binomial family. Its dispersion is 1 / κ, and its variance μ + μ² / κ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Floats
from shorth.families.counts import CountFamily
from shorth.families.distribution import Distribution
from shorth.families.family import Adopted
from shorth.families.panjer import NegativeBinomial
from shorth.kernels import problem as code


class NegativeBinomialFamily(CountFamily):
    """A Poisson count whose mean varies by a gamma factor."""

    name = "negative-binomial"
    links = ("log", "identity")
    shaped = True
    kernel = code.NEGATIVE_BINOMIAL
    has_curves = True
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
    return getattr(model, "loglike_method", None) or f"nb{getattr(model, 'parameterization', 0):g}"
