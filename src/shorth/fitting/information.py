"""A fit's log-likelihood, with all its constants, and its AIC.

A family is `scaled` if its variance is φ V(μ) / w, for a dispersion φ, a function V of the mean μ
and a prior weight w, as for the Gaussian and the gamma. A fit's `model_df` is its effective number
of coefficients: their count, or with smooths the trace of the hat matrix.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.fit import Fit


def _conditional_log_likelihood(fit: Fit) -> float:
    """Σ log f(y) over the training rows, at the estimates and given any groups' predicted effects.

    f is the row's density or probability. A time that is censored between a and b has F(b) - F(a)
    instead, where F is its distribution function. `bounds` gives a and b: a is 0 for left
    censoring, b is ∞ for right censoring, and a = b for an exact time. With late entry, f and F are
    conditional on survival to the entry. Each row counts as many times as the cases that it stands
    for: its weight, or its frequency in a `scaled` family such as the Gaussian, whose weights
    divide the variance in f.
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
    """The greatest log-likelihood Σ log f(y; μ̂, φ) over the dispersion φ, with the means μ̂ held.

    f is the density of a response y, as in `_conditional_log_likelihood`. The fit's own φ̂ is
    Pearson's moment estimate, Σ w (y - μ̂)² / V(μ̂) over the residual degrees of freedom, and not
    the maximum-likelihood one. Brent's method searches log(φ / φ̂) from -8 to 3, or from about
    φ̂ / 3000 to 20 φ̂. Those are round limits, wider below since a few large responses can make
    Pearson's estimate many times too great.
    """

    def loss(log_ratio: float) -> float:
        """Minus the log-likelihood, with the dispersion multiplied by exp(`log_ratio`)."""
        moved = replace(fit, dispersion=fit.dispersion * np.exp(log_ratio))
        return -_conditional_log_likelihood(moved)

    return -optimize.minimize_scalar(loss, bounds=(-8, 3)).fun


def likelihood_and_aic(fit: Fit) -> dict[str, float]:
    """The log-likelihood ℓ and Akaike's (1974) AIC = 2k - 2ℓ, or nothing if there is no likelihood.

    With no groups, ℓ = Σ log f(y) for each row's fitted density or probability f
    (`_conditional_log_likelihood`), and a `scaled` family's estimated φ is first replaced by its
    maximum-likelihood value. With groups, ℓ is Laplace's approximation at the fit's estimates, log
    p(y | v̂) - (v̂ᵀv̂ + log |H|) / 2, whose second term is `effects.log_likelihood`. Here v is the
    random effects, standardised to be N(0, I), v̂ their mode given y, and H their precision given
    y.

    k is `model_df`, plus 1 for an estimated dispersion, plus the coefficients of a zero-inflated
    model's probability of an extra zero or 1 for an estimated Tweedie power, plus the free
    variances and covariances of the groups' effects.

    Quasi-likelihood families, scikit-learn learners, time series and fits without their training
    rows get nothing.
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
