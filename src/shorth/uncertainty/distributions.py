"""Draws of each row's whole true distribution, from which limits for its quantiles are read.

In one draw, a row's quantile at the normal probability Φ(z) is F⁻¹[Φ{m + s H(z + e)}]. F is the
family at a drawn linear predictor η, with no estimation error in it. The *calibration* models the
cross-validated quantile residuals Φ⁻¹{F(y)}, which have ν degrees of freedom. It gives their
location m, their scale s, and H, their standardised sample quantile function on the normal scale.
The errors in s and, through e, in H are drawn too.

All of m, s and H count only by the weight w of the held-out rows, from 0 to 1, which rises with the
evidence against the family. At w = 0 this is the family's own quantile.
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
    """H as a broken line: normal scores z, and z + w (r - z) for the ordered residuals r at those.

    Beyond the sample, each tail goes on to ±`FAR` with the slope that it had from |z| = 1 outwards.
    That is kept from 1, the normal's, to 3, which is about an exponential's at its 0.1% point; the
    1e-9 avoids 0 / 0. And w stays 1e-6 below 1, so that H rises strictly where residuals tie. With
    no calibration, or w = 0, H(z) = z.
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
    """Draws of the error that a linear regression of log s on the model's columns would have.

    A slope of that size could be there unseen. The error is normal, with the variance κ h. Here
    h = Ī ‖x - x̄‖² is the row's leverage less the constant's: x is its whitened design, and x̄ and
    Ī are the training rows' mean design and working weight. And κ = Var(|Z| / E|Z|) = π/2 - 1, for
    a normal Z, is the noise of such a regression. The standard deviation is capped at ½, a
    judgement which keeps a far extrapolation's scale within a factor of about e at 95%.
    """
    fit = draws.uncertainty.debiased
    centred = fit.whitened(rows) - fit.whitened(fit.sample).mean(axis=0)
    root = centred * np.sqrt(np.mean(fit.working[1]) * LOG_SCALE.noise)
    root /= np.maximum(2 * np.linalg.norm(root, axis=1, keepdims=True), 1)
    return draws.vectors(SCALES)[:, : root.shape[1]] @ root.T


def _trend_errors(draws: Draws, calibration: Calibration, estimate: EtaEstimate) -> Floats:
    """Normal draws of the error in the fitted log scale g, of variance k κ / ν + (`TREND_BIAS` g)².

    Here κ = Var(|Z| / E|Z|) = π/2 - 1, for a normal Z, is the noise of a regression for a log
    scale. The trend's degrees of freedom k rise linearly from 0 to `TREND_DF`, as the range of g
    over the held-out rows passes through `TREND_FOUND`. All rows share one normal number in each
    draw.
    """
    spent = TREND_DF * ramp(np.ptp(calibration.log_scale.span), TREND_FOUND)
    bias = TREND_BIAS * calibration.log_scale(estimate)
    return np.sqrt(spent * LOG_SCALE.noise / calibration.df + bias**2) * draws.normals(
        NOISE, streams=1
    )


def _family_at(
    uncertainty: Uncertainty, rows: Rows, eta: Floats, draws: Draws | None
) -> Distribution:
    """The family's distribution F at each draw of each row's η, flattened draw by draw.

    It has the dispersion that cross-validation found. But a survival model, a given dispersion and
    a fit with no calibration keep the model's. With `draws` that is drawn too: as a survival
    model's σ, or else as the estimate times df / χ²(df), on its own degrees of freedom.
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
        """The rows' distributions in each draw; or with no `draws`, the one estimated distribution.

        From the calibration's m̂ and ŝ, m = w m̂ and s = ŝ^w exp{√w (e₁ + e₂)}. Here e₁ is the
        drawn error from slopes in log s that went unseen, and e₂ that of its fitted trend. The
        error e in H has its variance multiplied by w too. `effects` are draws of the rows' random
        effects, of variance 1. A time already survived is ignored here, and allowed for in `sf`.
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
        """e, a sample quantile's sampling error: a normal draw times √{w p (1 - p) / ν} / φ(Φ⁻¹ p).

        Here φ is the normal density, and p = Φ(z), but no nearer to 0 or 1 than the sample's
        extremes, at 1 / (ν + 1).
        """
        tail = np.maximum(special.ndtr(-np.abs(z)), 1 / (self.df + 1))
        density = np.exp(-(special.ndtri(tail) ** 2) / 2) / np.sqrt(2 * np.pi)
        return self.shape_error * np.sqrt(tail * (1 - tail)) / density

    def at_score(self, z: Floats) -> Floats:
        """Each draw's quantile at the probability Φ(z), which is F⁻¹[Φ{m + s H(z + e)}].

        A count's is capped at ⌈E Y / Φ(-z)⌉ - 1, or 0, by Markov's inequality P(Y ≥ k) ≤ E Y / k.
        Otherwise a shift in the residuals could give a large quantile to a count whose mean is all
        but 0.
        """
        residual = self.location + self.scale * np.interp(z + self.quantile_error(z), *self.shape)
        found = self.family.at_score(residual.ravel()).reshape(residual.shape)
        if not self.family.discrete:
            return found
        return np.minimum(found, np.maximum(np.ceil(self._mean / special.ndtr(-z)) - 1, 0))

    def score(self, values: Floats) -> Floats:
        """Φ⁻¹{P(Y ≤ value)} for each row's value in each draw: H⁻¹[{Φ⁻¹ F(value) - m} / s] - e.

        This inverts `at_score` to first order, since e is taken at the score before its own shift.
        A value outside the support of F keeps its infinite score.
        """
        with np.errstate(divide="ignore"):
            residual = self.family.score(np.tile(values, len(self.scale))).reshape(self.scale.shape)
        z = np.interp((residual - self.location) / self.scale, *self.shape[::-1])
        return np.where(np.isinf(residual), residual, z - self.quantile_error(z))

    def sf(self, values: Floats, survived: Floats | None) -> Floats:
        """P(Y > value | Y > survived) = Φ{-`score`(value)} / Φ{-`score`(survived)}, in each draw.

        It is at most 1, and the second score is capped at `FAR` to avoid 0 / 0. With no `survived`
        the denominator is 1. A count's is at most E Y / (⌊value⌋ + 1), by Markov's inequality.
        """
        log_beyond = special.log_ndtr(-self.score(values))
        if survived is not None:
            log_beyond = log_beyond - special.log_ndtr(-self.score(survived).clip(max=FAR))
        beyond = np.exp(np.minimum(log_beyond, 0))
        if not self.family.discrete:
            return beyond
        return np.minimum(beyond, self._mean / np.maximum(np.floor(values) + 1, 1e-300))
