"""Whether a recipe gives back a fit. If it does not, its refits calibrate another model."""

import math

import numpy as np

from shorth.fitting.fit import Fit


def distance(fit: Fit, other: Fit) -> float:
    """The squared distance between two fits to one sample, in units of their standard errors.

    Estimation error alone puts a fit about 1 from the truth for each of its coefficients.
    """
    sample, family = fit.sample, fit.recipe.family
    with np.errstate(all="ignore"):
        information = (fit.working[1] / fit.scale + other.working[1] / other.scale) / 2
        total = float(np.abs(information) @ (fit.eta(sample) - other.eta(sample)) ** 2)
        if (family.scaled or family.survival) and family.kernel is not None:
            total += len(sample) / 2 * float(np.log(fit.dispersion / other.dispersion)) ** 2
    return total if math.isfinite(total) else math.inf
