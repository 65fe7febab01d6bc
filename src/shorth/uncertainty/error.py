"""The estimation error that all new rows share: its covariance and its degrees of freedom.

The true linear predictors are η = η̂ + L T + u. Here η̂ is from a fit with little bias, whose d
coefficients β̂ come from n rows. T is one multivariate Student vector for all the rows, L Lᵀ is the
covariance that β̂ gives them, and u is what is unknown of any random effects. A survival model is
log time = η + σ ε, for a scale σ and a standardised error ε. A factor's level is *separated* if its
responses all lie at one end of their range, so that its estimate is infinite.

The *calibration* is a model for the cross-validated (held-out) quantile residuals Φ⁻¹{F(y)}, where
F is a row's fitted distribution and Φ the standard normal one (Dunn and Smyth, 1996). The *weight*
w, from 0 to 1, says how far the variances that it shows replace the family's. As far as they do,
the covariance of β̂ is a sandwich (Huber, 1967; White, 1980). An answer's *subject* is what it
rests on: a mean, a total, a tail, or the "model" taken at its word. A `scaled` family has a
dispersion that multiplies its variance, and `fit.robust` is a library's robust covariance, if there
is one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration, calibrate
from shorth.calibration.estimates import EtaEstimate
from shorth.errors import FitError
from shorth.fitting import resampling, smoothing
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit, symmetric_root
from shorth.fitting.levels import separated_levels, with_finite_levels
from shorth.fitting.rows import Rows
from shorth.memo import Memo
from shorth.uncertainty import lifetimes
from shorth.uncertainty.departure import Departure, Subject, departure, held_out_weight
from shorth.uncertainty.noise import noise_factor, relative_noise

REFITS = 100  # bootstrap samples, which give a standard error to about 1 / √(2 × 100), or 7%
EXACT = 1e15  # stands for the infinite degrees of freedom of a known variance, which make t normal


def _calibration_or_reason(fit: Fit, seed: int) -> Calibration | str:
    """The fit's calibration with folds from this seed, or else the reason why that failed."""
    try:
        return calibrate(fit, np.random.default_rng(seed))
    except FitError as error:
        return str(error)


def _debiased(fit: Fit, seed: int) -> Fit:
    """A fit whose bias is small beside its error: with every term, or else undersmoothed.

    A selected model takes each dropped coefficient to be exactly 0, and a penalty flattens peaks,
    so limits about either cover too little. So a selected model is refitted with no selection, with
    any random numbers from `seed`. Otherwise any smooths' penalties (`ridge`) are cut to a quarter
    or less, a convention that trades bias for variance.

    Either way, a separated level is moved in until its log-likelihood has fallen by 1, which after
    counts of 0 leaves it a total mean of 1. The fit itself stands if the refit fails, or the full
    model still has an infinite coefficient.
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
    """R with R Rᵀ = mean of (β* - β̂)(β* - β̂)ᵀ, the bootstrap's mean squared error of β̂.

    Each β* repeats the selection and the fit on one of `REFITS` resamples of the rows, drawn from
    `seed`. R has the column (β* - β̂) / √B for each of the B that succeed. If over half fail, a
    conventional limit, the rest are no fair sample, and this is refused.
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

        The seed is any non-negative 64-bit integer, and so under 2⁶³. Unless `ordered`, the
        training rows are sorted first, so that the folds do not depend on the order in which they
        came.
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

        Each rises linearly between two critical values of a statistic: Pearson's X² for
        overdispersion, the gain in held-out log-likelihood from a varying scale, the quantile
        residuals' squared distance from normal order statistics, and the events for each
        coefficient, of which few are the worse.
        """
        return departure(self.fit, self.calibration) if self.calibration else Departure()

    @cached_property
    def weight(self) -> float:
        """w, the weight of the held-out rows against the family; 0 with no calibration.

        It is the greatest degree in `departure`, which is 0 if its test is within chance and 1 if
        that plainly rejects. But w = 1 for a total, and for a tail in a family whose dispersion or
        share of zeros is estimated, since those rest on the responses' own scatter. A survival
        model's tail instead takes the greatest degree other than few events, for which its
        posterior allows already.
        """
        return held_out_weight(self.fit, self.departure, self.subject) if self.calibration else 0.0

    @cached_property
    def _noise_factor(self) -> tuple[float, float]:
        """λ = Σ ω R, the factor in the held-out variance, and its degrees of freedom ν.

        R is a held-out row's squared error over its predicted variance. The weights ω add up to 1,
        and are less where that variance is small. By Satterthwaite's rule
        ν = 2 / Σ ω² (R / λ - 1)², but at most the residuals' own. Survival times and a given
        dispersion have λ = 1, and counts that show no overdispersion have λ ≥ 1.
        """
        return noise_factor(self.required_calibration())

    def noise(self, rows: Rows, eta: Floats) -> Floats:
        """Var(Y | η) at these linear predictors: (1 - w) × the family's + w × λ s(x)² V(μ).

        μ is the inverse link of `eta`. The first term has the `debiased` fit's dispersion, and V(μ)
        is the family's variance with the dispersion that the held-out rows show. s(x) is the
        relative scale of their quantile residuals, from a regression on the predictors x. The
        factor λ makes these right on average over the held-out rows.
        """
        own = self.debiased.distribution(rows, self.debiased.possible_mean(eta)).var()
        if not self.weight:
            return own
        held_out = self._noise_factor[0] * relative_noise(self.required_calibration(), rows, eta)
        return own + self.weight * (held_out - own)

    # The error of the coefficients.

    @cached_property
    def debiased(self) -> Fit:
        """The fit about which limits are formed: one with every term, or less smoothing.

        It is the fit itself if that is taken at its word, or has no training rows to refit.
        """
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
        """Var(score) - information for each training row, which is Iᵢ (rᵢ / δ - 1).

        Here Iᵢ is the row's information about its η: its working weight `working[1]`, over the
        dispersion `scale`. The model says that the score has the variance Iᵢ, and the ratio rᵢ
        corrects that. It is the row's `noise` over the family's variance. In a survival model it is
        instead 1 + w (s² - 1), where s is the calibration's standard deviation of the row's
        quantile residual. The share δ of the cases are not duplicates, and repeating each 1 / δ
        times multiplies the variance by 1 / δ.

        A mean near 0 has all but no variance. So that is floored at 1e-300 and the ratio to it
        capped at 1e12, which are only guards against overflow.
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

        The row's `_excess` is eᵢ = Var(score) - information. So S is the sandwich A⁻¹ B A⁻¹, for
        the score's variance B, in coordinates where the information A is I. Here L is the model's
        own, before any correction. Any negative eigenvalue is made 0, so that the root is real.

        The result is None where S is the identity I: with no calibration, or with w = 0 and no
        duplicate rows. It is None too for a series, whose L mixes several values of its variance
        parameters.
        """
        if self.calibration is None or self.fit.sample.dependence.timed:
            return None
        if not self.weight and self.calibration.validation.distinct == 1:
            return None
        roots = self.debiased.error_root(self.debiased.sample)
        return symmetric_root(np.eye(roots.shape[1]) + (roots.T * self._excess) @ roots)

    @property
    def inflation(self) -> float:
        """√(trace S / d): the root mean square of the sandwich's standard errors over the model's.

        S is the d × d sandwich covariance of β̂, in coordinates where the model's own is the
        identity. Its trace is the sum of the squared entries of its root. With no sandwich the
        result is 1.
        """
        root = self._sandwich_root
        return 1.0 if root is None else float(np.sqrt(np.square(root).mean(axis=1).sum()))

    @cached_property
    def log_sigma_error(self) -> tuple[Floats, float]:
        """For a survival model: the information c between β and log σ, and se(log σ).

        Here β is whitened, so that its own information is I. For the log-likelihood ℓ,
        c = -∂²ℓ / ∂β ∂log σ and J = -∂²ℓ / ∂(log σ)². Then se = (J - cᵀc)^(-½), which allows for β
        being estimated.
        """
        return lifetimes.log_sigma_error(self.debiased)

    def _corrected(self, root: Floats, gradient: Floats, by_log_sigma: Floats | float) -> Floats:
        """From the model's own `root` L of some estimates' covariance, a corrected root.

        It is L S^½, where S is the sandwich covariance of the whitened β̂, whose own information is
        the identity; or L if there is no sandwich. Further columns add independent errors.

        A survival model whose σ was estimated gains the column (g - L c) se(log σ) √(trace S / d).
        Here g is the estimates' derivative `by_log_sigma`, and c the information between the
        whitened β and log σ. A unit error in log σ moves that β by -c, so g - L c is its whole
        effect. The last factor, `inflation`, widens it as the sandwich does a typical
        coefficient's.

        Selection with no full model adds the columns G R, where G is the estimates' `gradient` in
        β, and R Rᵀ is the mean squared error of β̂ over bootstrap samples that repeat the
        selection.
        """
        recipe = self.fit.recipe
        parts = [root if self._sandwich_root is None else root @ self._sandwich_root]
        if recipe.family.survival and recipe.dispersion is None and self.fit.has_rows:
            cross, error = self.log_sigma_error
            parts.append((by_log_sigma - root @ cross) * error * self.inflation)
        if self.resamples:
            key = "bootstrap root", self.seed
            resampled = self.fit.memo.get(key, lambda: _bootstrap_root(self.fit, self.seed))
            parts.append(gradient @ resampled)
        return np.column_stack(parts)

    def error_root(
        self, rows: Rows, of_median: bool = False, by_log_sigma: Floats | float = 0.0
    ) -> Floats:
        """L, with a row for each row, such that L Lᵀ is the covariance that β̂ gives their η̂.

        It is the model's own root, `_corrected` for the sandwich, an estimated σ and selection.
        With `of_median` it is for a survival time's log median, η + σ q, where q is the median of
        ε. The derivative of that in log σ is σ q, which is found as the log median at exp(η) = 1.
        For another centre, give that derivative as `by_log_sigma`. A library's robust covariance is
        used as it stands, whatever those two are.
        """
        fit = self.debiased
        if self.fit.robust is not None:
            return self.fit.robust.error_root(fit.recipe.family, rows)
        if of_median and fit.recipe.family.survival:
            at_zero = fit.distribution(replace(rows, survived=None), np.ones(len(rows)))
            by_log_sigma = np.log(at_zero.median())
        return self._corrected(fit.error_root(rows), fit.gradient(rows), by_log_sigma)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """L such that L Lᵀ is the covariance of C β̂, for the matrix C of `contrasts`.

        A library's robust covariance is used as it stands. Otherwise the model's own root is
        `_corrected` for the sandwich, an estimated σ and selection. C β has the gradient C in β,
        and 0 in log σ.
        """
        if self.fit.robust is not None:
            return contrasts @ self.fit.robust.root
        return self._corrected(self.debiased.contrast_root(contrasts), contrasts, by_log_sigma=0.0)

    def critical_values(self, probability: float) -> Floats:
        """For each coefficient, Student's quantile times its corrected error over the model's own.

        It is for a fit with no random effects.
        """
        each = np.eye(self.debiased.active.size)
        ours, own = (np.linalg.norm(of.contrast_root(each), axis=1) for of in (self, self.debiased))
        return special.stdtrit(self.within_df, probability) * (ours + 1e-300) / (own + 1e-300)

    def skew(self, rows: Rows) -> Floats:
        """Each row's κ for which exp{-κ (η - η̂)} is about a gamma variable.

        That is the shape of a likelihood from few rows, and κ = 0 stands for a normal error. A
        gamma mean has κ = 1, since its estimate over its true value is a gamma variable. A Poisson
        or quasi-Poisson mean has -1, since its posterior is gamma. A Tweedie mean of power p has
        2p - 3, the line between those at p = 2 and 1. A Weibull time has 1 / σ. Overdispersed
        counts have 1 - 2ρ, where ρ is their variance without the overdispersion over that with it.
        A binomial probability μ has 2μ - 1. Other families have 0.

        But κ = 0 in every row unless there is a calibration, and some factor has a level that is
        separated or rare (`strata`: under 25 rows, and under a sixth of all). It is 0 too under an
        identity or inverse link (`crosses_zero`), and wherever the family's formula is undefined.
        """
        fit, family = self.debiased, self.debiased.recipe.family
        little_known = fit.sample.strata is not None or separated_levels(self.fit)
        if self.calibration is None or not little_known or fit.recipe.link.crosses_zero:
            return np.zeros(len(rows))
        # A binomial's dispersion only scales its variance, and leaves the skew alone.
        dispersion = 0.0 if family.has_trials else self.calibration.widening.dispersion
        with np.errstate(all="ignore"):
            exact = EtaEstimate.exact(fit, rows).of_mean(fit.recipe.link)
            form = family.error_form(exact, dispersion)
        return np.nan_to_num(form.skew + np.zeros(len(rows)))

    def damped(self, errors: Floats) -> Floats:
        """Errors x of a log mean, with any above 1 made 1 + log x if the data have an outlier.

        An outlier is a held-out response whose quantile residual is beyond an outlier test's bound,
        so that its `outlyingness` is over 0. It inflates the sandwich, but its effect on a mean is
        additive. So past 1 the mean is multiplied by exp(1) x, which is linear in x, in place of
        exp(x). The join is at 1, since only there do x and 1 + log x meet, and with equal slopes.
        Under any link but the log, the errors are unchanged.
        """
        outliers = self.calibration is not None and self.calibration.validation.outlyingness.any()
        if not outliers or self.fit.recipe.link.name != "log":
            return errors
        return np.where(errors > 1, 1 + np.log(np.maximum(errors, 1)), errors)

    # The error of the random effects.

    def _raised(self, rows: Rows, variance: Floats) -> Floats:
        """The model's own `variance` of each row's random effect, with what it leaves out.

        Groups gain two terms. If there is a sandwich, its term is zᵀC (ZᵀE Z) C z. Here C = Var(the
        group's effects | y), z and Z are the effects' design in this row and in the group's
        training rows, and E is the diagonal of those rows' Var(score) - information (`_excess`).
        Prasad and Rao's (1990) term is 2 g₃, where g₃ is the variance that the predicted effect
        gets, by the delta method, from the error in the estimated variance between groups.

        A series has neither term. But in a `scaled` family its variances are multiples of the
        responses' own, so they are multiplied by `noise` over the family's variance.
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

        They are n - d, but at least 1, in a `scaled` family whose dispersion is estimated.
        Otherwise they are `EXACT`, or all but infinite. If w > 0 they are at most ν / w, where ν is
        the degrees of freedom of the held-out rows' variance (`_noise_factor`). That is a
        convention, by which the reciprocal of the bound rises linearly with w from 0 to 1 / ν. A
        library's robust covariance brings its own instead, up to `EXACT`.
        """
        if self.fit.robust is not None:
            return min(self.fit.robust.df, EXACT)
        recipe, df = self.fit.recipe, EXACT
        if recipe.family.scaled and recipe.dispersion is None:
            df = max(len(self.debiased.sample) - self.debiased.model_df, 1)
        return min(df, self._noise_factor[1] / self.weight) if self.weight else df

    def df(self, between: Floats) -> Floats:
        """Satterthwaite's (1946) ν, from 1 / ν = b² / ν_between + (1 - b)² / ν_within.

        The share b, `between`, of an estimate's variance rests on the variance between groups,
        whose estimate has ν_between degrees of freedom; with several grouping factors, the least of
        theirs. The rest is from Var(Y | η), whose estimate has ν_within (`within_df`).
        """
        between_df = self.debiased.effects.between_df
        return 1 / (between**2 / between_df + (1 - between) ** 2 / self.within_df)
