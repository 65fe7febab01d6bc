"""Var(Y | η), the variance of a response about its true mean, as the held-out rows show it.

It is λ s(x)² V(μ), at the linear predictor η and its mean μ. Here V is the variance of the family
with the dispersion that cross-validation found. The relative scale s(x) is from a regression of the
held-out quantile residuals' sizes on the fitted value and the predictors x, and log s averages 0
over those rows. The factor λ makes these variances right on average.

A quantile residual is Φ⁻¹{F(y)}, for a response's held-out distribution function F and the standard
normal one Φ. The `calibration` holds the cross-validation, log s (`log_scale`), and the family with
its dispersion (`found`; or `widening`, in which a dispersion that the user gave overrules it).
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.estimates import EtaEstimate
from shorth.fitting.rows import Rows


def ratio_weights(variance: Floats) -> Floats:
    """Weights min(U / Ū, 1) for the ratios error² / U, where Ū is the mean of the variances U.

    A squared error over a tiny U has a very long tail, so such a row counts for less. Below Ū a row
    adds error² / Ū to the weighted sum, which a tiny U cannot inflate.
    """
    return np.minimum(variance / variance.mean(), 1)


def noise_factor(calibration: Calibration) -> tuple[float, float]:
    """λ = Σ ω R, a weighted Pearson estimate, and its degrees of freedom 2 / Σ ω² (R / λ - 1)².

    For a held-out row, R = (y - its predictive mean)² / U. Here U is its predictive variance, with
    estimation error and any random effects' error included, times s(x)² from a regression without
    that row. The weights ω are in proportion to the row's count of cases times min(U / Ū, 1), where
    Ū is the mean of U, and add up to 1. Outliers count in full, as they do in a sum.

    The degrees of freedom are 2λ² / Var λ, those of a scaled χ² with the variance Σ ω² (R - λ)²
    (Satterthwaite, 1946). They are at most the residuals' own, `calibration.df`, which is about the
    cases less the coefficients.

    Counts with no dispersion parameter, whose held-out rows needed none, then have λ raised to at
    least 1, since the theory is surer than a low estimate. Survival times may be censored, and a
    dispersion that the user gave (`vouched`) stands, so those have λ = 1 and the residuals' degrees
    of freedom. The floors of 1e-300 and 1e-12 only avoid division by 0.
    """
    validation, widening = calibration.validation, calibration.found
    held, family = validation.observed, widening.family
    if validation.fit.recipe.vouched or family.survival:
        return 1.0, calibration.df
    predictive = widening.distribution(held) if widening.has_effects else widening.in_family(held)
    variance = np.maximum(predictive.var() * np.exp(2 * calibration.log_scale.left_out), 1e-300)
    ratios = (held.rows.y - predictive.mean()) ** 2 / variance
    weights = held.counts * ratio_weights(variance)
    weights /= weights.sum()
    factor = max(float(weights @ ratios), 1e-12)
    df = 2 / max(float(np.square(weights * (ratios / factor - 1)).sum()), 1e-300)
    if not family.dispersed and not calibration.widening.dispersion:
        factor = max(factor, 1)
    return factor, min(df, calibration.df)


def relative_noise(calibration: Calibration, rows: Rows, eta: Floats) -> Floats:
    """s(x)² V(μ) for each row, where μ is the inverse link of `eta`.

    A μ that the family cannot have is put next to 0. `widened` adds nothing to V, since an `exact`
    estimate has no error. The scale s does not follow `eta`: it is taken at the row's fitted value
    in the `robust` refit, the one that gives outliers less weight and on which s was fitted.
    """
    robust, widening = calibration.validation.robust, calibration.widening
    exact = EtaEstimate.exact(robust, rows)
    at_eta = replace(exact.of_mean(robust.recipe.link), mu=robust.possible_mean(eta))
    variance = widening.family.widened(at_eta, widening.dispersion).var()
    return variance * np.exp(2 * calibration.log_scale(exact))
