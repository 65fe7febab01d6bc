"""The lasso (Tibshirani, 1996) and elastic net (Zou and Hastie, 2005), tuned by cross-validation.

As in glmnet (Friedman, Hastie and Tibshirani, 2010), the coefficients β minimise

    −log-likelihood / W + λ Σ_j [α s_j |β_j| + (1 − α) s_j² β_j² / (2 divisor)],

where W is the total weight, s_j the weighted standard deviation of column j, and α = 1 for the
lasso. glmnet's divisor is the response's standard deviation in a Gaussian model, and else 1. A
scale, such as the Gaussian's variance, is taken as 1. The intercept is not penalised. There are n
rows and p columns, the intercept's included. `theta` holds β and then the logarithm of the
dispersion. A `Problem` holds the rows and the family for our compiled routines: `xt` is the
transposed, centred design, and `known` a dispersion to hold fixed.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active, likeliest_dispersion, solved
from shorth.kernels import lasso
from shorth.kernels import problem as code
from shorth.kernels.newton import fit_columns
from shorth.kernels.problem import Problem

FOLDS = 10  # cv.glmnet's default
DEEP, SHALLOW = 1e-4, 1e-2  # the last penalty over the first: glmnet's, for n > p and n < p


def cross_validated(
    problem: Problem, folds: Ints, alpha: float, early_stop: bool
) -> tuple[Floats, float]:
    """Theta at the penalty λ with the least cross-validated deviance (glmnet's lambda.min), and λ.

    `folds` is each row's fold, and `alpha` is α. The criterion is Σ −log-likelihood of each row
    under the fit that held out its fold, which is half the deviance up to a constant. The grid is
    λ_k = λ₀ r^(k / 99) for k = 0, ..., 99, glmnet's 100 values (`lasso.PENALTIES`). λ₀ is the least
    λ that keeps every column out. The depth r is `DEEP`, or `SHALLOW` if the p − 1 predictors
    outnumber the rows. As in glmnet, each fold has its own grid, and its coefficients are
    interpolated to the λ_k.

    With `early_stop`, paths end by glmnet's rule: when 99.9% of the deviance is explained, or that
    share all but stops growing. Then as in glmnet 2.0 no penalty but λ₀ is eligible below `ended`,
    the greatest at which a fold's path ended. Without it, if a shallow grid's last penalty wins,
    the search is repeated on the deep grid.

    A λ whose loss is NaN cannot win. If the whole sample's path ends before the winner, the best λ
    that it reaches is taken. `lasso.path` gives the penalties and thetas up to a position, solving
    that one exactly and the earlier ones to `PATH_TOLERANCE`.
    """
    p, n = problem.xt.shape
    for depth in (DEEP,) if n >= p - 1 else (SHALLOW, DEEP):
        never_stop, last = False, 0  # a path that ends at position 0 has only the greatest λ
        greatest, _ = lasso.path(problem, alpha, depth, never_stop, last, lasso.PATH_TOLERANCE)
        first = greatest[0]
        penalties = first * depth ** (np.arange(lasso.PENALTIES) / (lasso.PENALTIES - 1))
        # glmnet sets a fold's depth by the fold's own size, which matters when p is near n.
        # Folds count from 0, so the nonzero ones are the rows that train the first.
        of_folds = SHALLOW if early_stop and np.count_nonzero(folds) < p - 1 else depth
        losses, ended = lasso.held_out_loss(problem, folds, penalties, alpha, of_folds, early_stop)
        losses[np.isnan(losses)] = np.inf
        if early_stop:
            losses[1:][penalties[1:] < ended] = np.inf
        best = int(np.argmin(losses))
        if early_stop or best < lasso.PENALTIES - 1:
            break
    while True:  # the whole sample's path may end before it reaches the best penalty
        _, thetas = lasso.path(problem, alpha, depth, early_stop, best, lasso.PATH_TOLERANCE)
        if len(thetas) > best:
            return thetas[best], penalties[best]
        best = int(np.argmin(losses[: len(thetas)]))


def _likeliest_dispersion(problem: Problem, theta: Floats) -> float:
    """The maximum-likelihood dispersion, with the coefficients held at those in `theta`.

    It is sought up to e⁸, a round limit of about 3,000.
    """
    return likeliest_dispersion(problem, theta[:-1] @ problem.xt + problem.offset, greatest_log=8)


def _whole_terms(
    recipe: Recipe, problem: Problem, theta: Floats, penalty: float, alpha: float
) -> Floats:
    """Theta with the rest of each chosen factor, and the main effects of each chosen interaction.

    The lasso picks columns, but a model keeps whole terms. So those terms are refitted under the
    local quadratic approximation of the penalty (Fan and Li, 2001): for a standardised coefficient
    b = s_j β_j, |b| becomes b² / (2c), which has the same slope at |b| = c. Here c is the root mean
    square of the term's b, so its columns are shrunk alike and none to zero. A main effect that was
    left out takes the greatest c of the terms that need it. Column j's ridge is

        W λ s_j² (α / c + (1 − α) / divisor),

    where λ is `penalty` and α is `alpha`, and the refit minimises −log-likelihood + Σ ridge_j
    β_j² / 2. Theta is unchanged if its terms are already whole. To keep the ridge finite, c is at
    least 1e-100, since it is 0 for an unused term, and s_j is at most 1e50, since `column_scales`
    marks a constant column by 1e100. Slices from 1 skip the intercept.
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
    return fit_columns(problem, np.flatnonzero(wanted), ridge)[0]  # theta, less its loss and status


def shrink(recipe: Recipe, sample: Rows, rng: np.random.Generator) -> Fit:
    """The lasso or elastic-net fit at the cross-validated penalty, with whole terms.

    α is 1 for the lasso, and else the recipe's `mixing`. λ is from `cross_validated`, on `FOLDS`
    stratified folds drawn by `rng`, and `_whole_terms` then completes any factor or interaction
    that was chosen in part. Where the coefficients depend on an unknown dispersion (`shaped`), as
    the negative binomial's do, the path is followed twice: at the intercept-only model's
    dispersion, and then at that of the first answer. The dispersion is then estimated once more, by
    maximum likelihood at the second answer.
    """
    if len(sample) < 4:  # a fold must leave 3 rows: for an intercept, a slope and a residual
        raise FitError(f"Cross-validation needs at least 4 rows; there are {len(sample)}.")
    alpha = 1.0 if str(recipe.select).startswith("lasso") else recipe.mixing
    problem, centre = recipe.problem(sample)
    folds = splits.folds(sample, FOLDS, rng)
    theta, penalty = cross_validated(problem, folds, alpha, recipe.early_stop)
    if recipe.family.shaped and recipe.dispersion is None:
        # The first path used the intercept-only dispersion, which is too large.
        problem = problem._replace(known=_likeliest_dispersion(problem, theta))
        theta, penalty = cross_validated(problem, folds, alpha, recipe.early_stop)
        theta[-1] = np.log(_likeliest_dispersion(problem, theta))
    theta = np.append(_whole_terms(recipe, problem, theta, penalty, alpha)[:-1], theta[-1])
    active = recipe.columns_of(recipe.terms_of(theta[:-1] != 0))
    return solved(recipe, sample, theta, centre, active, code.CONVERGED)


def refit(shrunk: Fit) -> Fit:
    """The unpenalised maximum-likelihood fit of the columns that a lasso or elastic net kept.

    This is the fully relaxed lasso (Meinshausen, 2007): selection without shrinkage.
    """
    select = str(shrunk.recipe.select).removesuffix("-refit")
    recipe = replace(shrunk.recipe, select=f"{select}-refit")
    return fit_active(recipe, shrunk.sample, shrunk.active, f"The refit after the {select}")
