"""Fitting a random intercept as lme4 does: REML for Gaussian responses, Laplace for counts.

statsmodels fits count mixed models only by Bayesian approximations, and `MixedLM` is too slow
to bootstrap; `make benchmark` times it.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from shorth.arrays import Bools, Floats
from shorth.errors import FitError
from shorth.fitting import search
from shorth.fitting.effects.estimation import fit_columns
from shorth.fitting.effects.intercept import InterceptEffects
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe, uncentre
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active
from shorth.kernels.laplace import laplace


def _with_intercept(fixed: Fit, sd: float) -> Fit:
    return replace(fixed, group_sd=sd, effects_of=partial(InterceptEffects, group_sd=sd))


def _gaussian(recipe: Recipe, sample: Rows, active: Bools, restricted: bool) -> tuple[Fit, float]:
    """Profile the likelihood over the ratio of the two standard deviations."""
    assert sample.groups is not None
    ordinary = fit_active(recipe, sample, active)
    problem, centre = recipe.problem(sample)
    both = np.vstack([problem.xt[active], sample.y - ordinary.mu(sample)])
    weighted = both * sample.weights
    sums = np.array([np.bincount(sample.groups, row) for row in weighted])
    totals = np.maximum(np.bincount(sample.groups, sample.weights), 1e-300)
    within = weighted @ both.T - (sums / totals) @ sums.T
    df = len(sample) - (ordinary.model_df if restricted else 0)

    def profile(ratio: float) -> tuple[float, Floats, float]:
        cross = within + (sums / (totals * (1 + ratio**2 * totals))) @ sums.T
        change = np.linalg.lstsq(cross[:-1, :-1], cross[:-1, -1])[0]
        squares = max(cross[-1, -1] - change @ cross[:-1, -1], 1e-300)
        variance = recipe.dispersion or squares / df
        deviance = df * math.log(variance) + squares / variance
        deviance += np.log1p(ratio**2 * totals).sum()
        if restricted:
            deviance += np.linalg.slogdet(cross[:-1, :-1])[1]
        return deviance, change, variance

    unit = 1 / math.sqrt(totals.mean())
    found = optimize.minimize_scalar(
        lambda t: profile(unit * math.sinh(t))[0], bounds=(0, 15), options={"xatol": 1e-7}
    )
    ratio = unit * math.sinh(found.x)
    deviance, change, variance = profile(ratio)
    theta = np.zeros(active.size + 1)
    theta[:-1][active] = change
    coefficients = ordinary.coefficients + uncentre(theta, centre)
    fixed = Fit(recipe, sample, coefficients, active, variance, ordinary.model_df)
    return _with_intercept(fixed, ratio * math.sqrt(variance)), deviance


def _count(recipe: Recipe, sample: Rows, active: Bools) -> tuple[Fit, float]:
    """BFGS from the ordinary fit, in coordinates where a first mixed fit's information is I.

    After the coefficients comes the groups' deviation, and then the root of any free dispersion.
    """
    assert sample.groups is not None
    groups, ordinary = sample.groups, fit_active(recipe, sample, active)
    guess = InterceptEffects(ordinary, 0.5)
    problem, fixed, modes = recipe.problem(sample)[0], ordinary.eta(sample), guess.effects * 2
    basis, unit = guess.whitened(sample), 0.5 / math.sqrt(modes.size)
    width, free = basis.shape[1], recipe.family.shaped and recipe.dispersion is None
    root = math.sqrt(ordinary.dispersion + 1e-3)

    def dispersion(point: Floats) -> float:
        if not free:
            return ordinary.dispersion
        return (root * (0.7 + point[-1] / math.sqrt(len(sample)))) ** 2 + 1e-10

    def evaluated(point: Floats) -> tuple[float, Floats]:
        sigma, extra = float(0.5 + unit * point[width]), math.log(dispersion(point))
        eta = fixed + basis @ point[:width]
        loss, by_row, by_sigma, _ = laplace(problem, eta, groups, sigma, extra, modes)
        if not np.isfinite(loss):
            modes[:] = 0
        return loss, np.append(by_row @ basis, by_sigma * unit)

    def objective(point: Floats) -> tuple[float, Floats]:
        loss, gradient = evaluated(point)
        if not free:
            return loss, gradient
        step = np.append(np.zeros(width + 1), 1e-2)
        return loss, np.append(
            gradient, (evaluated(point + step)[0] - evaluated(point - step)[0]) / 2e-2
        )

    start, options = np.zeros(width + 1 + free), {"gtol": 1e-3 if free else 1e-5}
    found = optimize.minimize(objective, start, jac=True, method="BFGS", options=options)
    if not np.abs(found.jac).max() < 1e-2:
        raise FitError("The mixed model did not converge. Try fewer terms.")
    coefficients = ordinary.coefficients.copy()
    coefficients[active] += np.linalg.lstsq(sample.x[:, active], basis @ found.x[:width])[0]
    fit = Fit(
        recipe, sample, coefficients, active, dispersion(found.x), ordinary.model_df,
        ordinary.separated,
    )  # fmt: skip
    return _with_intercept(fit, abs(0.5 + unit * found.x[width])), 2 * found.fun


def fit_terms(recipe: Recipe, sample: Rows, kept: Bools, restricted: bool) -> tuple[Fit, float]:
    """The mixed model with these fixed terms. One intercept has quicker routes of its own."""
    active, family = recipe.columns_of(kept), recipe.family
    if (
        recipe.layout
        or recipe.smooth_of is not None
        or not (family.normal_errors or family.discrete)
    ):
        return fit_columns(recipe, sample, active, restricted)
    if recipe.family.normal_errors:
        return _gaussian(recipe, sample, active, restricted)
    return _count(recipe, sample, active)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Select the fixed terms, if the recipe asks, and fit."""

    def misfit(kept: Bools) -> float:
        """Models with different fixed terms are compared by maximum likelihood, and not REML."""
        return fit_terms(recipe, sample, kept, restricted=False)[1]

    kept = np.ones(len(recipe.terms.needs), bool)
    if recipe.select:
        kept = search.by_refitting(recipe, len(sample), misfit)
    return fit_terms(recipe, sample, kept, restricted=True)[0]
