"""Draws of each row's whole true distribution, from which limits for its quantiles are read.

In one draw, a row's quantile at the probability Φ(z) is F⁻¹[Φ{m + s H(z + e)}]. F is the family at
a drawn linear predictor, with no estimation error in it. The calibration gives the location m and
the scale s of the quantile residuals, and H, their sample quantile function on the normal scale.
The errors in s and, through e, in H are drawn too. All of m, s and H count only by the weight w of
the held-out rows, so at w = 0 this is the family's own quantile.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.learned import NO_ERRORS
from shorth.calibration.regressions import LOG_SCALE
from shorth.calibration.shape import normal_order_statistics
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.fitting.rows import Rows
from shorth.uncertainty.departure import ramp
from shorth.uncertainty.draws import NOISE, SCALES, SHAPE, Draws
from shorth.uncertainty.error import Uncertainty

FAR = 40.0  # a normal score beyond any that a float's probability can have
# A fitted trend in the log scale has a variance, as if it had spent TREND_DF coefficients, which it
# comes to do as its range grows through TREND_FOUND. Its penalty also biases it by the share
# TREND_BIAS of itself. They were chosen by trial, and the ablation study measures them.
TREND_DF, TREND_FOUND, TREND_BIAS = 5, (0.0, 0.3), 0.15


def _sample_shape(calibration: Calibration | None, weight: float) -> tuple[Floats, Floats]:
    """H as a broken line: normal scores z, and z + w (r - z) for the order statistics r at those.

    Beyond the sample, each tail goes on with the slope that it had from |z| = 1 outwards. That is
    kept from 1, the normal's, to 3, which is about an exponential's at its 0.1% point. And w stays
    just below 1, so that H rises strictly where residuals tie.
    """
    ends = np.array([-FAR, FAR])
    if calibration is None or not weight:
        return ends, ends
    sample = calibration.shapes[0].sample
    normal = normal_order_statistics(sample.size)
    inner = np.interp([-1, 1], normal, sample)
    slopes = np.clip((sample[[0, -1]] - inner) / (normal[[0, -1]] - [-1, 1] + 1e-9), 1, 3)
    far = sample[[0, -1]] + slopes * (ends - normal[[0, -1]])
    normal, sample = np.r_[-FAR, normal, FAR], np.r_[far[0], sample, far[1]]
    return normal, normal + min(weight, 1 - 1e-6) * (sample - normal)


def undetected_slope_errors(draws: Draws, rows: Rows) -> Floats:
    """Draws of the error that a linear regression of the log scale on the model's columns has.

    A slope of that size could be there unseen. Its variance is the row's leverage, less that of the
    constant, times the noise of a log scale. The deviation is capped at ½, for an extrapolation.
    """
    fit = draws.uncertainty.debiased
    centred = fit.whitened(rows) - fit.whitened(fit.sample).mean(axis=0)
    root = centred * np.sqrt(np.mean(fit.working[1]) * LOG_SCALE.noise)
    root /= np.maximum(2 * np.linalg.norm(root, axis=1, keepdims=True), 1)
    return draws.vectors(SCALES)[:, : root.shape[1]] @ root.T


def _trend_errors(draws: Draws, calibration: Calibration, estimate: EtaEstimate) -> Floats:
    """Draws of the error in the fitted log scale g, of variance k σ² / ν + (`TREND_BIAS` g)².

    Here k is the trend's degrees of freedom, σ² the noise of a log scale, and ν the residuals'.
    """
    spent = TREND_DF * ramp(np.ptp(calibration.log_scale.span), TREND_FOUND)
    bias = TREND_BIAS * calibration.log_scale(estimate)
    return np.sqrt(spent * LOG_SCALE.noise / calibration.df + bias**2) * draws.normals(NOISE, 1)


def _family_at(
    uncertainty: Uncertainty, rows: Rows, eta: Floats, draws: Draws | None
) -> Distribution:
    """F for each draw of η and each row, in one line, with the held-out rows' dispersion.

    A survival model, a given dispersion and a fit with no calibration keep the model's dispersion,
    which is then drawn too.
    """
    fit, calibration, family = (
        uncertainty.fit,
        uncertainty.calibration,
        uncertainty.fit.recipe.family,
    )
    mu = fit.possible_mean(eta).ravel()
    bare = replace(rows, x=rows.x[:, :0], survived=None)[np.tile(np.arange(len(rows)), len(eta))]
    if calibration is not None and not (family.survival or fit.recipe.vouched):
        exact = EtaEstimate(bare, eta.ravel(), np.zeros(mu.size), family.zeros(bare))
        at_mu = replace(exact.of_mean(fit.recipe.link), mu=mu)
        return family.widened(at_mu, calibration.widening.dispersion)
    dispersion = np.array(fit.dispersion)
    if draws is not None:
        dispersion = draws.sigma if family.survival else dispersion * draws.sd_ratio**2
    each = np.broadcast_to(dispersion, eta.shape).ravel()
    return family.in_rows(family.distribution(mu, each, bare.trials, bare.weights), bare)


@dataclass(frozen=True, eq=False)
class DrawnDistributions:
    """Each array has a row for each draw and a column for each row of data."""

    family: Distribution  # F, with the draws in one line
    location: Floats  # m
    scale: Floats  # s
    shape: tuple[Floats, Floats]  # H
    shape_error: Floats  # a standard normal number for each draw, times √(w / ν)
    df: float  # ν, about the number of residuals behind H

    @classmethod
    def of(
        cls,
        uncertainty: Uncertainty,
        rows: Rows,
        draws: Draws | None,
        effects: Floats | None = None,
    ) -> "DrawnDistributions":
        """With the location w m and the scale s^w. With no `draws`, the one estimated distribution.

        `effects` are unit draws of the rows' random effects. The drawn errors in log s and in H
        have their variances multiplied by w.
        """
        fit, calibration, weight = uncertainty.fit, uncertainty.calibration, uncertainty.weight
        if fit.recipe.learned:
            raise InputError(NO_ERRORS)
        rows = replace(rows, survived=None)
        eta = fit.eta(rows)[None] if draws is None else draws.etas(rows, effects)
        location, scale, shape_error, df = np.zeros(len(rows)), np.ones(eta.shape), np.zeros(1), 1.0
        if calibration is not None and weight:
            estimate, df = calibration.validation.estimate(rows), calibration.df
            location = weight * calibration.location(estimate)
            scale *= calibration.scale(estimate) ** weight
            if draws is not None:
                shape_error = draws.normals(SHAPE) * np.sqrt(weight / df)
                errors = undetected_slope_errors(draws, rows)
                errors = errors + _trend_errors(draws, calibration, estimate)
                scale *= np.exp(np.sqrt(weight) * errors)
        family = _family_at(uncertainty, rows, eta, draws)
        return cls(family, location, scale, _sample_shape(calibration, weight), shape_error, df)

    @property
    def _mean(self) -> Floats:
        """The mean of F, for each draw and row."""
        return self.family.mean().reshape(self.scale.shape)

    def quantile_error(self, z: Floats) -> Floats:
        """e: the sampling error of a sample quantile, whose deviation is √{p (1 - p) / ν} / φ(z).

        Here p = Φ(z), but no nearer to 0 or 1 than the sample's extremes, at 1 / (ν + 1).
        """
        tail = np.maximum(special.ndtr(-np.abs(z)), 1 / (self.df + 1))
        density = np.exp(-(special.ndtri(tail) ** 2) / 2) / np.sqrt(2 * np.pi)
        return self.shape_error * np.sqrt(tail * (1 - tail)) / density

    def at_score(self, z: Floats) -> Floats:
        """Each draw's quantile at the probability Φ(z), which is F⁻¹[Φ{m + s H(z + e)}].

        A count's is capped by Markov's inequality, P(Y ≥ k) ≤ E Y / k. Otherwise a shift in the
        residuals could give a large quantile to a count whose mean is all but 0.
        """
        residual = self.location + self.scale * np.interp(z + self.quantile_error(z), *self.shape)
        found = self.family.at_score(residual.ravel()).reshape(residual.shape)
        if not self.family.discrete:
            return found
        return np.minimum(found, np.maximum(np.ceil(self._mean / special.ndtr(-z)) - 1, 0))

    def score(self, values: Floats) -> Floats:
        """Φ⁻¹{P(Y ≤ value)} for each row's value in each draw: H⁻¹[{Φ⁻¹ F(value) - m} / s] - e."""
        with np.errstate(divide="ignore"):
            residual = self.family.score(np.tile(values, len(self.scale))).reshape(self.scale.shape)
        z = np.interp((residual - self.location) / self.scale, *self.shape[::-1])
        return np.where(np.isinf(residual), residual, z - self.quantile_error(z))

    def sf(self, values: Floats, survived: Floats | None) -> Floats:
        """P(Y > value | Y > survived) in each draw. A count's is at most E Y / (⌊value⌋ + 1)."""
        log_beyond = special.log_ndtr(-self.score(values))
        if survived is not None:
            log_beyond = log_beyond - special.log_ndtr(-self.score(survived).clip(max=FAR))
        beyond = np.exp(np.minimum(log_beyond, 0))
        if not self.family.discrete:
            return beyond
        return np.minimum(beyond, self._mean / np.maximum(np.floor(values) + 1, 1e-300))
