"""A fit's log-likelihood, with all its constants, and its AIC."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.fit import Fit


def _of_rows(fit: Fit) -> float:
    """Given any groups' effects."""
    sample, family = fit.sample, fit.recipe.family
    fitted = fit.distribution(sample)
    with np.errstate(divide="ignore"):
        logs = fitted.logpdf(sample.y)
        if family.survival:
            low, high = sample.bounds()
            logs = np.where(low == high, logs, np.log(fitted.between(low, high)))
    cases = sample.frequency if family.scaled else sample.weights
    return float(logs.sum() if cases is None else cases @ logs)


def likelihood_and_aic(fit: Fit) -> dict[str, float]:
    """Where the model has a likelihood. That of groups is Laplace's, at the fit's estimates."""
    recipe, family = fit.recipe, fit.recipe.family
    if family.quasi or recipe.learned or not fit.has_rows or fit.sample.dependence.timed:
        return {}
    estimated = family.dispersed and recipe.dispersion is None
    found = _of_rows(fit) + fit.effects.log_likelihood
    if (
        estimated and family.scaled and not fit.has_effects
    ):  # Pearson's dispersion is not the likeliest
        found = -optimize.minimize_scalar(
            lambda log: -_of_rows(replace(fit, dispersion=fit.dispersion * np.exp(log))),
            bounds=(-8, 3),
        ).fun
    further = family.zero_logits().size if family.inflated else family.unsettled() != family
    variances = fit.has_effects * (recipe.layout or INTERCEPT).free.sum()
    count = fit.model_df + estimated + further + variances
    return {"log_likelihood": float(found), "aic": float(2 * (count - found))}
