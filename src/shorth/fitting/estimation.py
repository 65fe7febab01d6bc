"""Applying a recipe to a sample. Users' fits, resamples and the studies all come through here."""

import numpy as np

from shorth.arrays import Bools
from shorth.fitting import dose_response, penalised, search, smoothing
from shorth.fitting.effects import general, one_intercept
from shorth.fitting.effects.modes import is_one_intercept
from shorth.fitting.fit import Fit
from shorth.fitting.levels import SHRINKING
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.series import estimation as series
from shorth.fitting.solution import fit_active

STEPWISE = {
    "backward-aic": search.backward,
    "backward-bic": search.backward,
    "forward-aic": search.forward,
    "forward-bic": search.forward,
    "forward-ebic": search.forward,
}
SEARCHES = STEPWISE | {
    "subsets-aic": search.subsets,
    "subsets-bic": search.subsets,
    "olive-hawkins": search.olive_hawkins,
}
PENALISED = (*SHRINKING, "lasso-refit", "elastic-net-refit")
SELECTORS = (*SEARCHES, *PENALISED)


def _mixed_fit(recipe: Recipe, sample: Rows, kept: Bools, restricted: bool) -> tuple[Fit, float]:
    """The mixed model with the `kept` fixed terms, and its deviance: -2 log L, less constants.

    A row's linear predictor is xᵀβ + offset + zᵀu, with the random effects u ~ N(0, G).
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


def _mixed_model(recipe: Recipe, sample: Rows) -> Fit:
    """Select a mixed model's fixed terms, if the recipe asks, and fit them; by REML if Gaussian.

    Selection is stepwise, by the least D + ck for the deviance D of `_mixed_fit` and k columns of
    the design, where c is 2 for AIC and log n for BIC with n rows. D is that of maximum likelihood,
    since the restricted likelihoods of models with different fixed terms are not comparable.
    """
    kept = np.ones(len(recipe.terms.needs), bool)  # `needs` has a row for each term
    if recipe.select:
        kept = search.by_refitting(  # entry 1 of a result is its deviance
            recipe, len(sample), lambda kept: _mixed_fit(recipe, sample, kept, restricted=False)[1]
        )
    return _mixed_fit(recipe, sample, kept, restricted=True)[0]


def estimate(recipe: Recipe, sample: Rows, rng: np.random.Generator) -> Fit:
    """Select terms and estimate coefficients, by the method that the recipe and the rows call for.

    In order of precedence: the recipe's own refit (a library's or a learner's), dose–response
    curves, a state-space model for rows in time, a mixed model for rows in groups, an additive
    model, maximum likelihood on all columns, a search by an information criterion (which refits
    each candidate if the family has no compiled likelihood, or `kernel`), and the lasso or elastic
    net, whose chosen columns the "-refit" methods fit again with no penalty. Only those penalised
    methods draw on `rng`, for their folds. Raises `FitError` if these rows cannot be fitted.
    """
    if recipe.refit is not None:
        return recipe.refit(recipe, sample)
    if recipe.curves is not None:
        return dose_response.estimate(recipe, sample)
    if sample.time is not None:
        return series.estimate(recipe, sample)
    if sample.groups is not None:
        return _mixed_model(recipe, sample)
    if recipe.smooth_of is not None:
        return smoothing.estimate(recipe, sample)
    if recipe.select is None:
        return fit_active(recipe, sample, np.ones(sample.x.shape[1], bool))
    if recipe.family.kernel is None:
        return search.without_kernel(recipe, sample)
    if recipe.select in SEARCHES:
        return SEARCHES[recipe.select](recipe, sample)
    shrunk = penalised.shrink(recipe, sample, rng)
    return shrunk if recipe.select in SHRINKING else penalised.refit(shrunk)
