"""A fit's log-likelihood, with all its constants, and its AIC."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.fit import Fit


def _conditional_log_likelihood(fit: Fit) -> float:
    """Σ log f(y) over the training rows, at the estimates and given any groups' predicted effects.

    f is the row's density or probability. A time that is censored between a and b has F(b) - F(a)
    instead, where F is its distribution function. Each row counts as many times as the cases that
    it stands for: its weight, or its frequency in a `scaled` family such as the Gaussian, whose
    weights divide the variance in f.
    """
    sample, family = fit.sample, fit.recipe.family
    fitted = fit.distribution(sample)
    with np.errstate(divide="ignore"):
        logs = fitted.logpdf(sample.y)
        if family.survival:
            low, high = sample.bounds()
            logs = np.where(low == high, logs, np.log(fitted.between(low, high)))
    cases = sample.frequency if family.scaled else sample.weights
    return float(logs.sum() if cases is None else cases @ logs)


def _at_likeliest_dispersion(fit: Fit) -> float:
    """The log-likelihood, maximised over the dispersion with the coefficients held fixed.

    The fit has Pearson's moment estimate, X² over the residual degrees of freedom, which is not the
    maximum-likelihood one. The search is from e⁻⁸ to e³ times that: round limits, wider below,
    since outliers inflate Pearson's estimate.
    """

    def loss(log_ratio: float) -> float:
        """Minus the log-likelihood, with the dispersion multiplied by exp(`log_ratio`)."""
        moved = replace(fit, dispersion=fit.dispersion * np.exp(log_ratio))
        return -_conditional_log_likelihood(moved)

    return -optimize.minimize_scalar(loss, bounds=(-8, 3)).fun


def likelihood_and_aic(fit: Fit) -> dict[str, float]:
    """The log-likelihood ℓ and Akaike's (1974) AIC = 2k - 2ℓ, or nothing if there is no likelihood.

    Quasi-likelihood families, learners, series and fits without their rows get nothing. With no
    groups, an estimated scale such as the Gaussian's is replaced by its maximum-likelihood value.
    With groups, ℓ is Laplace's approximation at the fit's estimates, log p(y | v̂) - (v̂ᵀv̂ + log
    |H|) / 2, where v̂ is the conditional mode of the standardised effects and H their posterior
    precision. k counts the effective coefficients, an estimated dispersion, a zero part's
    coefficients or an estimated Tweedie power, and the variances and covariances of the groups'
    effects.
    """
    recipe, family = fit.recipe, fit.recipe.family
    if family.quasi or recipe.learned or not fit.has_rows or fit.sample.dependence.timed:
        return {}
    has_free_dispersion = family.dispersed and recipe.dispersion is None
    if has_free_dispersion and family.scaled and not fit.has_effects:
        log_likelihood = _at_likeliest_dispersion(fit)
    else:
        log_likelihood = _conditional_log_likelihood(fit) + fit.effects.log_likelihood
    count = fit.model_df + 1 if has_free_dispersion else fit.model_df
    if family.inflated:
        count += family.zero_logits().size
    elif family.unsettled() != family:  # it has estimated a parameter of its own
        count += 1
    if fit.has_effects:
        count += np.count_nonzero((recipe.layout or INTERCEPT).free)
    return {"log_likelihood": float(log_likelihood), "aic": float(2 * (count - log_likelihood))}
