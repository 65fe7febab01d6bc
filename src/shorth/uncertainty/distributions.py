"""Draws of each row's whole true distribution, from which limits for its quantiles are read.

In one draw, a row's quantile at the normal probability Φ(z) is F⁻¹[Φ{m + s H(z + e)}]. F is the
family at a drawn linear predictor η, with no estimation error in it. The *calibration* models the
cross-validated quantile residuals Φ⁻¹{F(y)}, which have ν degrees of freedom. It gives their
location m, their scale s, and H, their standardised sample quantile function on the normal scale.
The errors in s and, through e, in H are drawn too.

All of m, s and H count only by the weight w of the held-out rows, from 0 to 1, which rises with the
evidence against the family. At w = 0 this is the family's own quantile. Φ is the standard normal
distribution function. `draws` holds the joint draws of the estimation errors, and independent
standard normal numbers for each purpose, such as `SHAPE`.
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
# TREND_BIAS of itself. All were chosen by trial; the ablation study measures TREND_DF and
# TREND_BIAS.
TREND_DF, TREND_FOUND, TREND_BIAS = 5, (0.0, 0.3), 0.15


def _sample_shape(calibration: Calibration | None, weight: float) -> tuple[Floats, Floats]:
    """H as a broken line on a normal Q-Q plot: its knots z, and its values z + w (r - z).

    Here r are the N standardised held-out residuals in order (`shapes[0]`, for rows in no new
    group), w is the `weight`, and z_j = Φ⁻¹{(j - 3/8) / (N + 1/4)} are Blom's normal scores.

    Beyond the sample, each tail of r goes on to z = ±`FAR`, with the slope of its chord from
    |z| = 1 to its last point. The 1 is a convention for where a tail begins. That slope is kept
    from 1, so that the unseen tail is no shorter than the normal's, to 3, a conventional cap near
    the 3.4 that a standard exponential has at its upper 0.1% point.

    With no calibration, or w = 0, H(z) = z. The 1e-9 avoids 0 / 0. And w is capped at 1 - 1e-6, so
    that H rises strictly, and has an inverse, where residuals tie; any tiny gap would serve.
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

    A slope of that size could be there unseen. A row's error is √(κ Ī) (x - x̄)ᵀv, for one standard
    normal vector v in each draw, which all rows share. Here x is the row's design, `whitened` so
    that the coefficients' information at a dispersion of 1 is the identity. And x̄ and Ī are the
    training rows' means of x and of the working weights, `fit.working[1]`. So the variance is κ h,
    where h = Ī ‖x - x̄‖² is about the row's leverage less the constant's. The noise of a regression
    of normal residuals' sizes is κ = Var(|Z| / E|Z|) = π/2 - 1, for a standard normal Z.

    The fit is the `debiased` one, with every term or less smoothing. The standard deviation is
    capped at ½, a judgement which keeps a far extrapolation's scale within a factor of
    exp(1.96 / 2) = 2.7 at 95%.
    """
    fit = draws.uncertainty.debiased
    centred = fit.whitened(rows) - fit.whitened(fit.sample).mean(axis=0)
    root = centred * np.sqrt(np.mean(fit.working[1]) * LOG_SCALE.noise)
    root /= np.maximum(2 * np.linalg.norm(root, axis=1, keepdims=True), 1)
    return draws.vectors(SCALES)[:, : root.shape[1]] @ root.T


def _trend_errors(draws: Draws, calibration: Calibration, estimate: EtaEstimate) -> Floats:
    """Normal draws of the error in the fitted log scale g, of variance k κ / ν + (`TREND_BIAS` g)².

    Here g is log s less its mean over the held-out rows, at the new rows' `estimate` of η. The
    first term is the average variance of a fit of k coefficients to ν values of variance κ, and the
    second is a squared bias. For a log scale κ = Var(|Z| / E|Z|) = π/2 - 1, where Z is standard
    normal. And k rises linearly from 0 to `TREND_DF`, as the range of g over the held-out rows
    passes through `TREND_FOUND`.

    All rows share one normal number in each draw, from the second of the two `NOISE` streams.
    """
    spent = TREND_DF * ramp(np.ptp(calibration.log_scale.span), TREND_FOUND)
    bias = TREND_BIAS * calibration.log_scale(estimate)
    deviation = np.sqrt(spent * LOG_SCALE.noise / calibration.df + bias**2)
    return deviation * draws.normals(NOISE, streams=1)


def _family_at(
    uncertainty: Uncertainty, rows: Rows, eta: Floats, draws: Draws | None
) -> Distribution:
    """The family's distribution F at each draw of each row's η, flattened draw by draw.

    Its mean is the inverse link of `eta`, or next to 0 where the family cannot have that mean. Its
    dispersion is the one that cross-validation found, by which Poisson counts may become negative
    binomial, and binomial ones beta-binomial. `widened` adds nothing more, since η is given a
    variance of 0.

    A survival model, a dispersion that the user gave (`vouched`) and a fit with no calibration keep
    the model's dispersion instead. Only in these cases is the dispersion drawn, if there are
    `draws`. A survival model takes the draws of its scale σ. Any other takes its estimate times
    df / χ²(df), for the estimate's degrees of freedom df, which are all but infinite if it is
    known.
    """
    fit, calibration = uncertainty.fit, uncertainty.calibration
    family, mu = fit.recipe.family, fit.possible_mean(eta).ravel()
    bare = replace(rows, x=rows.x[:, :0])[np.tile(np.arange(len(rows)), len(eta))]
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
    """The parts of each row's quantile F⁻¹[Φ{m + s H(z + e)}] in each draw.

    The arrays broadcast to a row for each draw and a column for each row of data.
    """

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

        F is at each drawn η, or at the fitted one. From the calibration's estimates m̂ and ŝ, m = w
        m̂ and s = ŝ^w exp{√w (e₁ + e₂)}. Here e₁ is the drawn error from slopes in log s that went
        unseen, and e₂ that of its fitted trend. The factor √w multiplies their variance by w, as is
        done for the error e in H. With no `draws` all three are 0. With no calibration, or w = 0,
        m = e = 0 and s = 1, and ν = 1 only holds a place.

        `effects` are draws of the rows' random effects, of variance 1. A time already survived is
        ignored here, and allowed for in `sf`. A scikit-learn learner has no standard errors, and is
        refused.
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
        """e, a sample quantile's error: a standard normal draw times √{w p (1 - p) / ν} / φ(Φ⁻¹ p).

        That is √w times the large-sample standard error of the p-quantile of ν standard normal
        values, whose density is φ. Here p = Φ(z), but no nearer to 0 or 1 than 1 / (ν + 1), the
        expected tail beyond the sample's extreme. `shape_error` holds the draw times √(w / ν).
        """
        if not self.shape_error.any():
            return self.shape_error
        z = np.maximum(-np.abs(z), special.ndtri(1 / (self.df + 1)))
        tail, density = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return self.shape_error * np.sqrt(tail * (1 - tail)) / density

    def at_score(self, z: Floats) -> Floats:
        """Each draw's quantile at the probability Φ(z), which is F⁻¹[Φ{m + s H(z + e)}].

        A count's is capped at ⌈E Y / Φ(-z)⌉ - 1, or 0, by Markov's inequality P(Y ≥ k) ≤ E Y / k,
        where E Y is the mean of F. Otherwise a shift in the residuals could give a large quantile
        to a count whose mean is all but 0.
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
        the denominator is 1. A count's is at most E Y / (⌊value⌋ + 1), by Markov's inequality,
        where E Y is the mean of F. The floor of 1e-300 keeps that divisor positive below 0.
        """
        log_beyond = special.log_ndtr(-self.score(values))
        if survived is not None:
            log_beyond = log_beyond - special.log_ndtr(-self.score(survived).clip(max=FAR))
        beyond = np.exp(np.minimum(log_beyond, 0))
        if not self.family.discrete:
            return beyond
        return np.minimum(beyond, self._mean / np.maximum(np.floor(values) + 1, 1e-300))
