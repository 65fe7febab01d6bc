"""Refitting a library's model, with its penalty or constraint, where our own recipe would not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.errors import FitError, warn
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.reproduction import distance
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active, pearson_dispersion, solved
from shorth.kernels.newton import fit_columns

# Distances from the library's fit: one that is as good as none, and the most that is allowed.
NEGLIGIBLE, TOLERABLE = 0.1, 1.0

# From rows in the library's own columns to its coefficients and, unless it is scaled, dispersion.
Solver = Callable[[Recipe, Rows], tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Constrained:
    """Solves for coefficients of the form `origin` + `span` γ."""

    origin: Floats
    span: Floats

    def __call__(self, recipe: Recipe, rows: Rows) -> tuple[Floats, float]:
        """Fit γ, with the fixed part as an offset."""
        count = self.span.shape[1]
        if not count:
            return self.origin, 1.0
        free = replace(rows, x=rows.x @ self.span, offset=rows.offset + rows.x @ self.origin)
        terms = Recipe.plain(recipe.family.name, count, intercept=False).terms
        fit = fit_active(replace(recipe, terms=terms), free, np.ones(count, bool))
        return self.origin + self.span @ fit.coefficients, fit.dispersion


@dataclass(frozen=True, eq=False)
class Refit:
    """A recipe's way to repeat a library's fit. With no solver, the penalty is just held fixed."""

    solver: Solver | None
    to_library: Floats  # takes our columns to the library's, and its coefficients to ours
    df: float
    ridge: Floats | None
    stretch: float  # the library's estimate of a scale, over Pearson's

    def __call__(self, recipe: Recipe, sample: Rows) -> Fit:
        """The fit to these rows."""
        active = np.ones(sample.x.shape[1], bool)
        if self.solver is None:
            problem, centre = recipe.problem(sample)
            ridge = np.zeros(active.size) if self.ridge is None else self.ridge
            theta, _, status = fit_columns(problem, np.flatnonzero(active), ridge)
            fixed = solved(recipe, sample, theta, centre, active, status)
            coefficients, dispersion = fixed.coefficients, fixed.dispersion
        else:
            theirs, dispersion = self.solver(recipe, replace(sample, x=sample.x @ self.to_library))
            coefficients = self.to_library @ theirs
        if recipe.dispersion is None and recipe.family.scaled:
            dispersion = self.stretch * pearson_dispersion(recipe, sample, coefficients, self.df)
        dispersion = recipe.dispersion or dispersion
        return Fit(recipe, sample, coefficients, active, dispersion, self.df, ridge=self.ridge)


def _tried(recipe: Recipe, fit: Fit) -> tuple[float, bool]:
    """How far a recipe lands from the fit, and whether it finds the rows separated."""
    try:
        refit = estimate(recipe, fit.sample, np.random.default_rng(0))
    except FitError:
        return math.inf, False
    return distance(fit, refit), refit.separated and fit.ridge is None


def reproduced(fit: Fit, solver: Solver | None, to_library: Floats) -> Fit:
    """The fit, with a recipe that gives it back or else is marked as one that does not."""
    recipe = fit.recipe
    nearest, separated = _tried(recipe, fit)
    if nearest <= NEGLIGIBLE or (separated and solver is None):
        return replace(fit, separated=separated)
    if recipe.family.kernel is not None or solver is not None:
        stretch = 1.0
        if recipe.family.scaled:
            pearson = pearson_dispersion(recipe, fit.sample, fit.coefficients, fit.model_df)
            stretch = fit.dispersion / pearson
        theirs = replace(recipe, refit=Refit(solver, to_library, fit.model_df, fit.ridge, stretch))
        if (their_distance := _tried(theirs, fit)[0]) < nearest:
            recipe, nearest = theirs, their_distance
    if nearest <= TOLERABLE:
        return replace(fit, recipe=recipe)
    warn(
        "Fitting this model again does not give its coefficients back. If it did not converge, "
        "fit it with more iterations or rescaled predictors. As it stands, only the methods that "
        "do not refit can be used."
    )
    return replace(fit, recipe=replace(fit.recipe, repeatable=False))
