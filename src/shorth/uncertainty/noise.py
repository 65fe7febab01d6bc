"""Var(Y | η), the variance of a response about its true mean, as the held-out rows show it.

It is λ s(x)² V(μ), at the linear predictor η and its mean μ. Here V is the variance of the family
with the dispersion that cross-validation found. The relative scale s(x) is from a regression of the
held-out quantile residuals' sizes on the predictors x. The factor λ makes these variances right on
average.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.estimates import EtaEstimate
from shorth.fitting.rows import Rows


def ratio_weights(variance: Floats) -> Floats:
    """Weights min(U / Ū, 1) for the ratios error² / U, where Ū is the mean of the variances U.

    A squared error over a tiny U has a very long tail, so such a row counts for less.
    """
    return np.minimum(variance / variance.mean(), 1)


def noise_factor(calibration: Calibration) -> tuple[float, float]:
    """λ = Σ ω R, a weighted Pearson estimate, and its degrees of freedom 2 / Σ ω² (R / λ - 1)².

    R is a held-out row's squared error over U, its predictive variance times s(x)². The weights ω
    are in proportion to its count of cases times min(U / Ū, 1), and add up to 1. The degrees of
    freedom are those of a scaled χ² with the same variance (Satterthwaite, 1946), but at most the
    residuals' own. The tiny floors avoid division by 0.

    Outliers count in full, as they do in a sum. Counts that needed no extra dispersion keep λ ≥ 1,
    since the theory is surer than a low estimate. Censored times have no squared errors, and a
    given dispersion stands, so those have λ = 1 and the residuals' degrees of freedom.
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
    """s(x)² V(μ) for each row, at the mean μ that goes with these linear predictors."""
    robust, widening = calibration.validation.robust, calibration.widening
    exact = EtaEstimate.exact(robust, rows)
    at_eta = replace(exact.of_mean(robust.recipe.link), mu=robust.possible_mean(eta))
    variance = widening.family.widened(at_eta, widening.dispersion).var()
    return variance * np.exp(2 * calibration.log_scale(exact))
