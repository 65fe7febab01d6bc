"""Applying a recipe to a sample. Users' fits, resamples and the studies all come through here."""

import numpy as np

from shorth.fitting import dose_response, penalised, search, smoothing
from shorth.fitting.effects import estimation as mixed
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
        return mixed.estimate(recipe, sample)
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
