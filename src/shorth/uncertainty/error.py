"""The estimation error that all new rows share: its covariance and its degrees of freedom.

The true linear predictors are η = η̂ + L T + u. Here η̂ is from a fit with little bias, whose d
coefficients β̂ come from n rows. T is one multivariate Student vector for all the rows, L Lᵀ is the
covariance that β̂ gives them, and u is what is unknown of any random effects. A survival model is
log time = η + σ ε.

The *calibration* is a model for the cross-validated (held-out) quantile residuals Φ⁻¹{F(y)}, where
F is a row's fitted distribution (Dunn and Smyth, 1996). The *weight* w, from 0 to 1, says how far
the variances that it shows replace the family's. As far as they do, the covariance of β̂ is a
sandwich (Huber, 1967; White, 1980).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration, calibrate
from shorth.calibration.estimates import EtaEstimate
from shorth.errors import FitError
from shorth.fitting import resampling, smoothing
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.levels import separated_levels, with_finite_levels
from shorth.fitting.rows import Rows
from shorth.memo import Memo
from shorth.uncertainty import lifetimes
from shorth.uncertainty.departure import Departure, Subject, departure, held_out_weight
from shorth.uncertainty.noise import noise_factor, relative_noise

REFITS = 100  # bootstrap samples, which give a standard error to about 1 / √200, or 7%
EXACT = 1e15  # the degrees of freedom of a variance that is known, which make t normal


def _calibration_or_reason(fit: Fit, seed: int) -> Calibration | str:
    """The fit's calibration with folds from this seed, or else the reason why that failed."""
    try:
        return calibrate(fit, np.random.default_rng(seed))
    except FitError as error:
        return str(error)


def _debiased(fit: Fit, seed: int) -> Fit:
    """A fit whose bias is small beside its error: with every term, or else undersmoothed.

    A selected model takes each dropped coefficient to be exactly 0, and a penalty flattens peaks,
    so limits about either cover too little. A separated level, whose estimate is infinite, is also
    moved to a finite value. The fit itself stands if the refit fails, or the full model is still
    separated.
    """
    try:
        if not fit.recipe.select:
            return with_finite_levels(fit if fit.ridge is None else smoothing.loosened(fit))
        full = estimate(replace(fit.recipe, select=None), fit.sample, np.random.default_rng(seed))
        full = with_finite_levels(full)
    except FitError:
        return fit
    return fit if full.separated else full


def _bootstrap_root(fit: Fit, seed: int) -> Floats:
    """R with R Rᵀ = mean of (β* - β̂)(β* - β̂)ᵀ, over case bootstraps that repeat the selection.

    If over half of the refits fail, the rest are no fair sample, and this is refused.
    """
    refits = resampling.refits(fit, "case", REFITS, np.random.default_rng(seed))
    found = np.array([each.coefficients for each in refits])
    if len(found) < REFITS / 2:
        raise FitError(
            f"{REFITS - len(found)} of {REFITS} refits failed, so selection cannot be allowed "
            "for. The model probably has too many columns for its rows."
        )
    return (found - fit.coefficients).T / np.sqrt(len(found))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A fit's estimation error. Each part is worked out when it is first needed, and is kept."""

    fit: Fit
    seed: int  # of the folds and the draws
    subject: Subject = "mean"  # what the answer rests on, which sets the `weight`
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, ordered: bool = False) -> "Uncertainty":
        """The fit's cached uncertainty, for a seed that is drawn from `rng`.

        Unless `ordered`, the training rows are sorted first, so that the folds do not depend on the
        order in which they came.
        """
        seed = int(rng.integers(2**63))
        fit = fit if ordered else fit.in_own_order()
        return fit.memo.get(("uncertainty", seed), lambda: cls(fit, seed))

    def about(self, subject: Subject) -> "Uncertainty":
        """The uncertainty for an answer with this subject. It shares the calibration."""
        if subject == self.subject:
            return self
        return self.memo.get(("about", subject), lambda: replace(self, subject=subject))

    # How far held-out rows are trusted.

    @cached_property
    def _attempt(self) -> Calibration | str:
        """The calibration, which the fit keeps for each seed, or the reason why there is none."""
        key = "calibration", self.seed
        return self.fit.memo.get(key, lambda: _calibration_or_reason(self.fit, self.seed))

    @property
    def calibration(self) -> Calibration | None:
        """The fit's calibration; None if it cannot be cross-validated, or is taken at its word."""
        if self.subject == "model" or not (self.fit.has_rows and self.fit.recipe.repeatable):
            return None
        return None if isinstance(self._attempt, str) else self._attempt

    def required_calibration(self) -> Calibration:
        """The fit's calibration, for an answer that needs one. Raises why, if it failed."""
        if isinstance(self._attempt, str):
            raise FitError(self._attempt)
        return self._attempt

    @cached_property
    def departure(self) -> Departure:
        """The degrees, each from 0 to 1, to which tests reject the family; 0 with no calibration.

        They test for overdispersion, heteroscedasticity, non-normal residuals and few events.
        """
        return departure(self.fit, self.calibration) if self.calibration else Departure()

    @cached_property
    def weight(self) -> float:
        """w, the weight of the held-out rows against the family; 0 with no calibration.

        It is the greatest degree in `departure`, which is 0 if its test is within chance and 1 if
        that plainly rejects. But w = 1 for a total, and for a tail in a family whose dispersion or
        share of zeros is estimated. A survival model's tail instead takes the greatest degree other
        than few events.
        """
        return held_out_weight(self.fit, self.departure, self.subject) if self.calibration else 0.0

    @cached_property
    def _noise_factor(self) -> tuple[float, float]:
        """λ, a weighted mean of held-out squared errors over predicted variances, and its df."""
        return noise_factor(self.required_calibration())

    def noise(self, rows: Rows, eta: Floats) -> Floats:
        """Var(Y | η) at these linear predictors: (1 - w) × the family's + w × λ s(x)² V(μ).

        V(μ) is the family's variance with the held-out dispersion, and s(x) the relative scale of
        the quantile residuals. The factor λ makes these right on average over the held-out rows.
        """
        own = self.debiased.distribution(rows, self.debiased.possible_mean(eta)).var()
        if not self.weight:
            return own
        held_out = self._noise_factor[0] * relative_noise(self.required_calibration(), rows, eta)
        return own + self.weight * (held_out - own)

    # The error of the coefficients.

    @cached_property
    def debiased(self) -> Fit:
        """The fit about which limits are formed: one with every term, or less smoothing."""
        if self.subject == "model" or not self.fit.has_rows:
            return self.fit
        return self.fit.memo.get(("debiased", self.seed), lambda: _debiased(self.fit, self.seed))

    @property
    def resamples(self) -> bool:
        """Whether selection must be allowed for by the bootstrap, for want of a full model."""
        selected = self.fit.recipe.select is not None
        return selected and self.debiased is self.fit and self.subject != "model"

    @cached_property
    def _excess(self) -> Floats:
        """Var(score) - information for each training row, which is Iᵢ (rᵢ / c - 1).

        Here Iᵢ is the row's Fisher information about its η. And rᵢ is its `noise` over the family's
        variance, capped at 1e12 lest a mean of 0 overflow. In a survival model rᵢ = 1 + w (s² - 1),
        where s is the standard deviation of the row's quantile residual. The share c of the rows
        are not duplicates, and only those are evidence.
        """
        fit, sample, calibration = self.debiased, self.debiased.sample, self.required_calibration()
        if fit.recipe.family.survival:
            scale = calibration.scale(EtaEstimate.exact(calibration.validation.robust, sample))
            ratio = 1 + self.weight * (scale**2 - 1)
        else:
            own = np.maximum(fit.distribution(sample).var(), 1e-300)
            ratio = np.minimum(self.noise(sample, fit.eta(sample)) / own, 1e12)
        information = fit.working[1] / fit.scale
        return information * (ratio / calibration.validation.distinct - 1)

    @cached_property
    def _sandwich_root(self) -> Floats | None:
        """The symmetric root of S = I + Σ eᵢ Lᵢ Lᵢᵀ, where Lᵢ is a training row's row of L.

        Here eᵢ = Var(score) - information is the row's `_excess`. So S is the sandwich A⁻¹ B A⁻¹,
        for the score's variance B, in coordinates where the information A is I. Any negative
        eigenvalue is made 0. The result is None if S would be I, and for a series, whose roots mix
        several models.
        """
        if self.calibration is None or self.fit.sample.dependence.timed:
            return None
        if not self.weight and self.calibration.validation.distinct == 1:
            return None
        roots = self.debiased.error_root(self.debiased.sample)
        values, vectors = np.linalg.eigh(np.eye(roots.shape[1]) + (roots.T * self._excess) @ roots)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    @property
    def inflation(self) -> float:
        """√(trace S / d), for the d × d sandwich S: how much it raises a typical standard error."""
        root = self._sandwich_root
        return 1.0 if root is None else float(np.sqrt(np.square(root).mean(axis=1).sum()))

    @cached_property
    def log_sigma_error(self) -> tuple[Floats, float]:
        """For a survival model: the information c between β and log σ, and se(log σ).

        Here β is whitened, so that its own information is I. Then se = (J - cᵀc)^(-½), where J is
        log σ's information.
        """
        return lifetimes.log_sigma_error(self.debiased)

    def _corrected(self, root: Floats, gradient: Floats, by_log_sigma: Floats | float) -> Floats:
        """From the model's own `root` L of some estimates' covariance, a corrected root.

        It is L S^½ for the sandwich S. A survival model whose σ was estimated gains the column
        (g - L c) se(log σ) × `inflation`. Here g is the estimates' derivative `by_log_sigma`, and c
        the information between the whitened β and log σ. Selection with no full model adds the
        columns G R, where G is the estimates' `gradient` in β, and R Rᵀ is β̂'s bootstrap
        covariance.
        """
        recipe = self.fit.recipe
        parts = [root if self._sandwich_root is None else root @ self._sandwich_root]
        if recipe.family.survival and recipe.dispersion is None and self.fit.has_rows:
            cross, error = self.log_sigma_error
            parts.append((by_log_sigma - root @ cross) * error * self.inflation)
        if self.resamples:
            key = "bootstrap root", self.seed
            parts.append(
                gradient @ self.fit.memo.get(key, lambda: _bootstrap_root(self.fit, key[1]))
            )
        return np.column_stack(parts)

    def error_root(self, rows: Rows, of_median: bool = False) -> Floats:
        """L, with a row for each row, such that L Lᵀ is the covariance that β̂ gives their η̂.

        With `of_median` it is for a survival time's log median, η + σ q, where q is the median of
        the standard log time. A library's robust covariance is used as it stands.
        """
        fit = self.debiased
        if self.fit.robust is not None:
            return self.fit.robust.error_root(fit.recipe.family, rows)
        by_log_sigma: Floats | float = 0.0
        if of_median and fit.recipe.family.survival:
            at_zero = fit.distribution(replace(rows, survived=None), np.ones(len(rows)))
            by_log_sigma = np.log(at_zero.median())
        return self._corrected(fit.error_root(rows), fit.gradient(rows), by_log_sigma)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """L such that L Lᵀ is the covariance of C β̂, for the matrix C of `contrasts`.

        A library's robust covariance is used as it stands. Otherwise the model's is `_corrected`.
        """
        if self.fit.robust is not None:
            return contrasts @ self.fit.robust.root
        return self._corrected(self.debiased.contrast_root(contrasts), contrasts, by_log_sigma=0.0)

    def skew(self, rows: Rows) -> Floats:
        """The λ for which exp(-λ e) is a gamma variable, where e is a row's true η less η̂.

        The likelihood of a few rows is skewed so. The family gives λ: 1 for a gamma mean, -1 for a
        Poisson one, and 2p - 3 for a Tweedie one of power p. It is 0, for a normal error, unless
        there is a calibration and some level is rare or separated. It is 0 too under an identity or
        inverse link, and wherever the family's formula is undefined.
        """
        fit, family = self.debiased, self.debiased.recipe.family
        little_known = fit.sample.strata is not None or separated_levels(self.fit)
        if self.calibration is None or not little_known or fit.recipe.link.crosses_zero:
            return np.zeros(len(rows))
        # A binomial's dispersion only scales its variance, and leaves the skew alone.
        dispersion = 0.0 if family.has_trials else self.calibration.widening.dispersion
        with np.errstate(all="ignore"):
            form = family.error_form(
                EtaEstimate.exact(fit, rows).of_mean(fit.recipe.link), dispersion
            )
        return np.nan_to_num(form.skew + np.zeros(len(rows)))

    def damped(self, errors: Floats) -> Floats:
        """Errors e of a log mean, with any above 1 made 1 + log e if the data have an outlier.

        An outlier inflates the sandwich, but its effect on a mean is additive: it may multiply that
        by e, and not by exp(e). The two pieces meet at 1 with the same slope.
        """
        outliers = self.calibration is not None and self.calibration.validation.outlyingness.any()
        if not outliers or self.fit.recipe.link.name != "log":
            return errors
        return np.where(errors > 1, 1 + np.log(np.maximum(errors, 1)), errors)

    # The error of the random effects.

    def _raised(self, rows: Rows, variance: Floats) -> Floats:
        """The model's own `variance` of each row's random effect, with what it leaves out.

        Groups gain two terms. The sandwich's is zᵀC (ZᵀE Z) C z, where C is the group's conditional
        covariance, z and Z are the effects' design in this row and in the group's training rows,
        and E = diag(`_excess`). Prasad and Rao's (1990) term, 2 g₃, is for the error in the groups'
        variance. If a series' family has a scale parameter, its variances are multiples of the
        noise. So they are multiplied by `noise` over the family's variance instead.
        """
        fit = self.debiased
        if rows.dependence.timed and fit.recipe.family.scaled:
            return variance * self.noise(rows, fit.eta(rows)) / fit.distribution(rows).var()
        if fit.has_effects and self._sandwich_root is not None:
            variance = variance + fit.effects.sandwich_variance(rows, self._excess)
        return variance + fit.effects.prasad_rao_variance(rows)

    def effect_variance(self, rows: Rows) -> Floats:
        """E(u - û)², the mean squared error of each row's predicted random effect û.

        It is Var(u | y) in a known group, and the variance between groups in a new one, plus the
        corrections of `_raised`.
        """
        return self._raised(rows, self.debiased.effects.variance(rows))

    def conditional_variance(self, rows: Rows) -> Floats:
        """Var(u | y) for the effects of each row's known groups alone, corrected by `_raised`.

        This is what a mean needs, since a new group's mean is an average over its effect.
        """
        return self._raised(rows, self.debiased.effects.conditional_variance(rows))

    # Degrees of freedom.

    @property
    def within_df(self) -> float:
        """The degrees of freedom of the estimate of Var(Y | η).

        They are n - d, but at least 1, if the family has an estimated scale parameter, and
        otherwise `EXACT`. They are at most ν / w, where ν is that of the held-out rows' variance,
        which has the weight w. A library's robust covariance brings its own instead.
        """
        if self.fit.robust is not None:
            return min(self.fit.robust.df, EXACT)
        recipe, df = self.fit.recipe, EXACT
        if recipe.family.scaled and recipe.dispersion is None:
            df = max(len(self.debiased.sample) - self.debiased.model_df, 1)
        return min(df, self._noise_factor[1] / self.weight) if self.weight else df

    def df(self, between: Floats) -> Floats:
        """Satterthwaite's (1946) ν, from 1 / ν = b² / ν_between + (1 - b)² / ν_within.

        The share b, `between`, of an estimate's variance rests on the variance between groups.

        That has ν_between degrees of freedom, and the responses' variance about their means has
        ν_within.
        """
        between_df = self.debiased.effects.between_df
        return 1 / (between**2 / between_df + (1 - between) ** 2 / self.within_df)
