"""Averaging a row's mean or distribution over a normal random effect on its linear predictor.

A row's predicted linear predictor η includes the mode of any effect that training saw. The effect
belongs to the row's group, or to the states of its time series. y is the training response.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.families.gaussian import Normal
from shorth.families.mixture import EqualMixture
from shorth.fitting.rows import Rows

if TYPE_CHECKING:
    from shorth.fitting.fit import Fit

# Gauss–Hermite quadrature: E f(Z) ≈ Σ WEIGHTS × f(NODES), for a standard normal Z. With 25 nodes
# the relative error of E exp(σZ), a log link's mean, is about 1e-11 at σ = 4.
NODES, WEIGHTS = special.roots_hermitenorm(25)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
# The parts of a mixture. Each has probability 0.005, so five of them lie in a 2.5% tail. It is a
# round value, which trades time against the accuracy of the tails.
EQUAL_NODES = 200


def averaged_mean(fit: "Fit", rows: Rows) -> Floats:
    """Each row's population-averaged mean, E m(η + σZ), by Gauss–Hermite quadrature.

    The sum is Σ `WEIGHTS` × m(η + σ `NODES`). Here m gives the mean at a linear predictor η, and Z
    is standard normal. σ² is the variance of the effect that is averaged over: that of a new group,
    or what is unknown of a series' states. It is 0 in a known group, which keeps m(η). A Gaussian
    response keeps m(η) too, since its m is linear.
    """
    means, variance = fit.distribution(rows).mean(), fit.effects.averaged_variance(rows)
    new = variance > 0
    if new.any() and not fit.recipe.family.normal_errors:
        eta = fit.eta(rows)[new] + np.sqrt(variance[new]) * NODES[:, None]
        means[new] = WEIGHTS @ fit.distribution(rows[new], fit.recipe.link.mean(eta)).mean()
    return means


def marginal(fit: "Fit", rows: Rows) -> Distribution:
    """Each row's distribution, mixed over its linear predictor's N(η, σ²), σ² = Var(effect | y).

    σ² takes the `fit`'s coefficients and variances as known. For a Gaussian response with the
    dispersion φ and the weight w, the mixture is N(η, σ² + φ / w). For any other it is an equal
    mixture of the family at the linear predictors η + σzᵢ, for i = 1, ..., K = `EQUAL_NODES`. zᵢ is
    the standard normal quantile at (i - ½) / K. Those quantiles have a variance just under 1, so
    they are rescaled to make it 1.

    A continuous family with a point mass at 0, such as Tweedie's, is refused.
    """
    eta, variance = fit.eta(rows), fit.effects.plug_in_variance(rows)
    family = fit.recipe.family
    if family.normal_errors:
        return Normal(loc=eta, scale=np.sqrt(variance + fit.dispersion / rows.weights))
    if fit.distribution(rows[:1]).has_zeros:
        raise InputError(
            f"With time, the {family.name} family has no estimative distribution. Pass "
            "method='auto' for the calibrated one."
        )
    nodes = special.ndtri((np.arange(EQUAL_NODES) + 0.5) / EQUAL_NODES)
    mu = fit.recipe.link.mean(eta[:, None] + np.sqrt(variance)[:, None] * nodes / nodes.std())
    trials, weights = rows.trials[:, None], rows.weights[:, None]
    return EqualMixture(family.distribution(mu, fit.dispersion, trials, weights))
