"""The lasso and elastic net, with the penalty chosen by 10-fold cross-validation."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active, solved
from shorth.kernels import lasso
from shorth.kernels import problem as code
from shorth.kernels.likelihood import evaluate
from shorth.kernels.newton import fit_columns
from shorth.kernels.problem import Problem

FOLDS = 10
DEEP, SHALLOW = 1e-4, 1e-2  # the last penalty over the first: glmnet's, for n > p and n < p


def cross_validated(
    problem: Problem, folds: Ints, alpha: float, early_stop: bool
) -> tuple[Floats, float]:
    """Theta at the penalty with the least held-out loss, and that penalty.

    With `early_stop`, paths end by glmnet's rule, and as in glmnet 2.0 no penalty beyond the
    end of any fold's path is eligible. Without it, a shallow path whose last penalty wins is
    followed further.
    """
    p, n = problem.xt.shape
    for depth in (DEEP,) if n >= p - 1 else (SHALLOW, DEEP):
        first = lasso.path(problem, alpha, depth, False, 0, lasso.PATH_TOLERANCE)[0][0]
        penalties = first * depth ** (np.arange(lasso.PENALTIES) / (lasso.PENALTIES - 1))
        # glmnet sets a fold's depth by the fold's own size, which matters when p is near n.
        of_folds = SHALLOW if early_stop and np.count_nonzero(folds) < p - 1 else depth
        losses, ended = lasso.held_out_loss(problem, folds, penalties, alpha, of_folds, early_stop)
        losses[np.isnan(losses)] = np.inf
        if early_stop:
            losses[1:][penalties[1:] < ended] = np.inf
        best = int(np.argmin(losses))
        if early_stop or best < lasso.PENALTIES - 1:
            break
    while True:  # the whole sample's path may end before it reaches the best penalty
        thetas = lasso.path(problem, alpha, depth, early_stop, best, lasso.PATH_TOLERANCE)[1]
        if len(thetas) > best:
            return thetas[best], penalties[best]
        best = int(np.argmin(losses[: len(thetas)]))


def _best_dispersion(problem: Problem, theta: Floats) -> float:
    eta, scratch = theta[:-1] @ problem.xt + problem.offset, np.empty((2, problem.y.size))
    found = minimize_scalar(
        lambda extra: evaluate(problem, eta, extra, scratch[0], scratch[1]), bounds=(-20, 8)
    )
    return float(np.exp(found.x))


def _whole_terms(
    recipe: Recipe, problem: Problem, theta: Floats, penalty: float, alpha: float
) -> Floats:
    """Bring in the rest of a chosen factor, and the main effects of a chosen interaction.

    A penalty λ|β| has the same minimum as the ridge λβ² / (2|β̂|). Using a term's typical size
    for |β̂| shrinks all its columns alike, and none to zero.
    """
    of_column = recipe.terms.of_column
    wanted = recipe.columns_of(recipe.terms_of(theta[:-1] != 0))
    if (theta[:-1][wanted][1:] != 0).all():
        return theta
    scales, total, divisor = lasso.column_scales(problem)
    squares = np.bincount(of_column[1:], (theta[1:-1] * scales[1:]) ** 2)
    size = np.sqrt(squares / np.maximum(np.bincount(of_column[1:]), 1))
    size = np.where(size > 0, size, (recipe.terms.needs * size[:, None]).max(axis=0))
    strength = alpha / np.maximum(size[of_column], 1e-100) + (1 - alpha) / divisor
    ridge = total * penalty * strength * np.minimum(scales, 1e50) ** 2
    return fit_columns(problem, np.flatnonzero(wanted), ridge)[0]


def shrink(recipe: Recipe, sample: Rows, rng: np.random.Generator) -> Fit:
    """The penalised fit itself."""
    if len(sample) < 4:
        raise FitError(f"Cross-validation needs at least 4 rows; there are {len(sample)}.")
    alpha = 1.0 if str(recipe.select).startswith("lasso") else recipe.mixing
    problem, centre = recipe.problem(sample)
    folds = splits.folds(sample, FOLDS, rng)
    theta, penalty = cross_validated(problem, folds, alpha, recipe.early_stop)
    if recipe.family.shaped and recipe.dispersion is None:
        # The first path used the intercept-only dispersion, which is too large.
        problem = problem._replace(known=_best_dispersion(problem, theta))
        theta, penalty = cross_validated(problem, folds, alpha, recipe.early_stop)
        theta[-1] = np.log(_best_dispersion(problem, theta))
    theta = np.append(_whole_terms(recipe, problem, theta, penalty, alpha)[:-1], theta[-1])
    active = recipe.columns_of(recipe.terms_of(theta[:-1] != 0))
    return solved(recipe, sample, theta, centre, active, code.CONVERGED)


def refit(shrunk: Fit) -> Fit:
    """The maximum-likelihood fit of the columns that a penalised fit kept."""
    select = str(shrunk.recipe.select).removesuffix("-refit")
    recipe = replace(shrunk.recipe, select=f"{select}-refit")
    return fit_active(recipe, shrunk.sample, shrunk.active, f"The refit after the {select}")
