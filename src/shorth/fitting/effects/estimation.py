"""Fitting a mixed model: the choice of its fixed terms, and of the optimiser that suits it."""

import numpy as np

from shorth.arrays import Bools
from shorth.fitting import search
from shorth.fitting.effects import general, one_intercept
from shorth.fitting.effects.modes import is_one_intercept
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active


def fit_terms(recipe: Recipe, sample: Rows, kept: Bools, restricted: bool) -> tuple[Fit, float]:
    """The mixed model with the `kept` fixed terms, and its deviance: -2 log L, less constants.

    L is the likelihood with the random effects integrated out. A Gaussian model is fitted by REML
    if `restricted`, and otherwise by maximum likelihood. Any other is fitted by Laplace's
    approximation. Each starts from the fit with no random effects, and without a smooth's penalised
    columns, which count as random. One random intercept has quicker optimisers of its own.
    """
    ordinary = fit_active(recipe, sample, recipe.columns_of(kept) & recipe.unpenalised)
    optimisers = one_intercept if is_one_intercept(recipe) else general
    if recipe.family.normal_errors:
        return optimisers.fit_gaussian(ordinary, restricted)
    return optimisers.fit_laplace(ordinary)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Select the fixed terms, if the recipe asks, and fit them, by REML if the model is Gaussian.

    Selection is stepwise, by the least D + ck for a deviance D and k columns, where c is 2 for AIC
    and log n for BIC with n rows. D is that of maximum likelihood, since the restricted likelihoods
    of models with different fixed terms are not comparable.
    """
    kept = np.ones(len(recipe.terms.needs), bool)
    if recipe.select:
        kept = search.by_refitting(  # entry 1 of a result is its deviance
            recipe, len(sample), lambda kept: fit_terms(recipe, sample, kept, restricted=False)[1]
        )
    return fit_terms(recipe, sample, kept, restricted=True)[0]
