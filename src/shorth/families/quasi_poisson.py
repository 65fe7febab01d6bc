"""The quasi-Poisson family: amounts of 0 or more, whole or not, with the variance φ μ."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from shorth.arrays import Floats
from shorth.families.compound import Tweedie
from shorth.families.continuous import AmountFamily
from shorth.families.distribution import Distribution
from shorth.families.records import ErrorForm, MeanEstimate
from shorth.kernels import problem as code


class QuasiPoissonFamily(AmountFamily):
    """Its coefficients are a Poisson model's. Limits need a distribution besides.

    We take a Poisson number of exponential amounts. That has the right variance in any units, has
    a chance of zero, and keeps its form in a sum.
    """

    name = "quasi-poisson"
    quasi = True
    kernel = code.QUASI_POISSON
    has_curves = True
    glm = "Poisson"

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ and variance φ μ / weight."""
        amount = np.asarray(dispersion) / weights / 2
        return Tweedie(rate=np.clip(mu / amount, 1e-100, 1e100), shape=1.0, scale=amount)

    def residual_unit(self, mu: Floats) -> Floats:
        """The root of the mean."""
        return np.sqrt(np.maximum(mu, 1e-200))

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """As for a Poisson count."""
        return ErrorForm(misfit=1.0, skew=-1.0)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """2 (y log(y / μ) - y + μ)."""
        return 2 * special.kl_div(y, np.maximum(mu, 1e-200))
