"""Fitting a mixed model: the choice of its fixed terms, and of the optimiser that suits it.

A row's linear predictor is xᵀβ + offset + zᵀu, with the fixed coefficients β and the random effects
u ~ N(0, G). A `recipe` holds the model's terms, family and options, and a `sample` its training
rows, with the responses y. `kept` has a flag for each fixed term.
"""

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

    L = ∫ p(y | β, u) N(u; 0, G) du is the marginal likelihood, which is maximised over β, G and any
    free dispersion. For a Gaussian response it is exact, and if `restricted` β is integrated out
    too, under a flat prior (REML). Any other response takes Laplace's approximation to L, and
    ignores `restricted`. With one random intercept, adaptive quadrature may take its place.

    The search starts from the fit with no random effects. That fit also lacks the penalised columns
    of any spline, whose coefficients count as random. One random intercept, with no such spline and
    a Gaussian or count response, has quicker optimisers of its own.
    """
    ordinary = fit_active(recipe, sample, recipe.columns_of(kept) & recipe.unpenalised)
    optimisers = one_intercept if is_one_intercept(recipe) else general
    if recipe.family.normal_errors:
        return optimisers.fit_gaussian(ordinary, restricted)
    return optimisers.fit_laplace(ordinary)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Select the fixed terms, if the recipe asks, and fit them, by REML if the model is Gaussian.

    Selection is stepwise, by the least D + ck for the deviance D of `fit_terms` and k columns of
    the design, where c is 2 for AIC and log n for BIC with n rows. D is that of maximum likelihood,
    since the restricted likelihoods of models with different fixed terms are not comparable.
    """
    kept = np.ones(len(recipe.terms.needs), bool)  # `needs` has a row for each term
    if recipe.select:
        kept = search.by_refitting(  # entry 1 of a result is its deviance
            recipe, len(sample), lambda kept: fit_terms(recipe, sample, kept, restricted=False)[1]
        )
    return fit_terms(recipe, sample, kept, restricted=True)[0]
