"""How far apart two fits to one sample are, as when a refit should reproduce a library's fit."""

import math

import numpy as np

from shorth.fitting.fit import Fit


def distance(fit: Fit, other: Fit) -> float:
    """The squared Wald distance between two fits to one sample, or ∞ if it is not finite.

        D = Σ_i |I_i| (η_i − η'_i)² + (n / 2) [log(φ / φ')]²

    η_i and η'_i are the two fits' linear predictors for row i of n, and φ and φ' their dispersions.
    I_i is the mean of their two informations about η_i, each being −∂²/∂η² of the row's
    log-likelihood or its expectation. (`working[1]` is that times the fit's `scale`.) The absolute
    value only guards against a negative curvature.

    With no penalty or random effects, the sum is (β − β')ᵀ Var(β)⁻¹ (β − β') for the coefficients
    β, so estimation error alone puts a fit about 1 from the truth for each coefficient. The second
    term is only for survival families and those whose φ multiplies the variance (`scaled`), and
    only if they have a compiled likelihood (`kernel`). n / 2 is the Fisher information about the
    log of a normal variance, and serves as a rough value for the other families.
    """
    sample, family = fit.sample, fit.recipe.family
    with np.errstate(all="ignore"):
        information = (fit.working[1] / fit.scale + other.working[1] / other.scale) / 2
        total = float(np.abs(information) @ (fit.eta(sample) - other.eta(sample)) ** 2)
        if (family.scaled or family.survival) and family.kernel is not None:
            total += len(sample) / 2 * float(np.log(fit.dispersion / other.dispersion)) ** 2
    return total if math.isfinite(total) else math.inf
