"""Maximum-likelihood fits of chosen columns, and turning a kernel's answer into a `Fit`.

A *kernel* is one of our compiled fitting routines. A family that has none is fitted by a library. A
family is `scaled` if its dispersion multiplies the variance, and `shaped` if its dispersion is
fitted jointly with the coefficients. The `active` columns are those that are in the model.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

from shorth.arrays import Bools, Floats
from shorth.errors import FitError
from shorth.families.family import EXACT_FIT, LibraryFit
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe, uncentre
from shorth.fitting.rows import Rows
from shorth.kernels import problem as code
from shorth.kernels.likelihood import evaluate
from shorth.kernels.newton import fit_columns

AnyFit = TypeVar("AnyFit", bound=Fit)


def check_room(columns: int, rows: int, what: str = "The model") -> None:
    """Refuse a fit with no residual degrees of freedom, rows − columns. `what` names the model."""
    if columns >= rows:
        raise FitError(
            f"{what} has {columns} columns for {rows} rows, and needs more rows than columns. "
            "Drop terms, or use select='lasso' or select='forward-ebic'."
        )


def pearson_dispersion(recipe: Recipe, sample: Rows, coefficients: Floats, df: float) -> float:
    """`pearson_at` the linear predictors xᵀβ + offset, for the `coefficients` β."""
    return pearson_at(recipe, sample, sample.x @ coefficients + sample.offset, df)


def pearson_at(recipe: Recipe, sample: Rows, eta: Floats, df: float) -> float:
    """Pearson's estimate of a scale, φ = Σ w (y − μ)² / V(μ) / (n − df), as in R and statsmodels.

    y is the response, μ its mean at the predictor `eta`, V the family's variance function
    (`residual_unit` is √V), w the prior weight times any frequency, n the number of rows and df the
    effective number of coefficients (McCullagh and Nelder, 1989). With frequencies, n is their sum;
    if that is below the number of rows, they are first scaled up to it.

    The divisor is floored at 1, since a penalised fit's df can reach n. A fit is refused as exact
    if the sum is at most 1e-26 of Σ w y² / V(μ). Its residuals are then about 1e-13 of the
    responses or less, some 500 times the machine's precision, and are taken for rounding.
    """
    mu = recipe.link.mean(eta)
    unit = recipe.family.residual_unit(mu)
    squares = float(sample.fitting_weights @ ((sample.y - mu) / unit) ** 2)
    if not squares > 1e-26 * float(sample.fitting_weights @ (sample.y / unit) ** 2):
        raise FitError(EXACT_FIT)
    if sample.frequency is None:
        return squares / max(len(sample) - df, 1)
    total = float(sample.frequency.sum())
    count = max(total, len(sample))  # frequencies that are shares still stand for this many rows
    return squares / total * count / max(count - df, 1)


def solved(
    recipe: Recipe,
    sample: Rows,
    theta: Floats,
    centre: Floats,
    active: Bools,
    status: int,
    df: float | None = None,
    ridge: Floats | None = None,
) -> Fit:
    """The `Fit` for a kernel's answer, or a `FitError` if its `status` is a failure.

    `theta` holds the coefficients of the columns less their `centre`, and then the log dispersion.
    The fit's dispersion is the known one if there is one; Pearson's estimate for a scaled family,
    such as the Gaussian; theta's maximum-likelihood one for a shaped family, such as the negative
    binomial; and else 1. `df` is the effective number of coefficients, by default the number of
    active columns. `ridge` is any smooth's penalty by column, and is only stored. The fit is marked
    `separated` if the kernel found that some coefficient's estimate is infinite.
    """
    if status == code.FAILED or not np.isfinite(theta).all():
        raise FitError(
            f"The {recipe.family.name} fit with the {recipe.link.name} link did not converge. "
            "Try fewer terms or another link, and look for extreme values."
        )
    coefficients = uncentre(theta, centre)
    df = float(np.count_nonzero(active)) if df is None else df
    if recipe.dispersion is not None:
        dispersion = recipe.dispersion
    elif recipe.family.scaled:
        dispersion = pearson_dispersion(recipe, sample, coefficients, df)
    else:
        dispersion = float(np.exp(theta[-1])) if recipe.family.shaped else 1.0
    separated = status == code.SEPARATED
    return Fit(recipe, sample, coefficients, active, dispersion, df, separated, ridge)


def with_own_scale(fit: AnyFit) -> AnyFit:
    """The fit with any scale that is not known estimated again, as Pearson's on its `model_df`."""
    recipe, sample = fit.recipe, fit.sample
    if not recipe.family.scaled or recipe.dispersion is not None:
        return fit
    return replace(fit, dispersion=pearson_at(recipe, sample, fit.eta(sample), fit.model_df))


def likeliest_dispersion(problem: code.Problem, eta: Floats, greatest_log: float) -> float:
    """The maximum-likelihood dispersion of a shaped family, with the linear predictors held.

    It maximises Σ w log f(y; η, φ) over the dispersion φ, for each row's weight w, response y,
    probability or density f and linear predictor η. Brent's method seeks log φ from −20, a round
    limit at which there is practically no overdispersion, to `greatest_log`. `evaluate` gives minus
    the log-likelihood at a log dispersion, and writes each row's score and information.
    """
    score, weight = np.empty((2, eta.size))
    found = minimize_scalar(
        lambda log: evaluate(problem, eta, log, score, weight), bounds=(-20, greatest_log)
    )
    return float(np.exp(found.x))


def library_estimates(recipe: Recipe, sample: Rows, active: Bools) -> LibraryFit:
    """A library's maximum-likelihood estimates for the active columns, if there is no kernel.

    The library is given only those columns, the prior weights times any frequencies, and the
    dispersion if it is known.
    """
    chosen = replace(sample, x=sample.x[:, active], weights=sample.fitting_weights)
    return recipe.family.fit(chosen, recipe.link, recipe.dispersion)


def _fit_by_library(recipe: Recipe, sample: Rows, active: Bools) -> Fit:
    """The `Fit` of the active columns for a family with no kernel.

    Its recipe holds the family with any further constants that were estimated, such as a power.
    """
    found = library_estimates(recipe, sample, active)
    coefficients = np.zeros(active.size)
    coefficients[active] = found.coefficients
    recipe = replace(recipe, family=found.family)
    return Fit(recipe, sample, coefficients, active, found.dispersion, float(active.sum()))


def fit_active(recipe: Recipe, sample: Rows, active: Bools, what: str = "The model") -> Fit:
    """The unpenalised maximum-likelihood fit of the active columns; the other coefficients are 0.

    It maximises Σ w log f(y) over the rows, for their weights w and the family's density f at the
    linear predictor xᵀβ + offset. A kernel does so by Newton's method, and a family with none goes
    to a library. `what` names the model in the error that is raised if it has too few rows.
    """
    cols = np.flatnonzero(active)
    check_room(cols.size, len(sample), what)
    if recipe.family.kernel is None:
        return _fit_by_library(recipe, sample, active)
    problem, centre = recipe.problem(sample)
    no_ridge = np.zeros(active.size)
    theta, _, status = fit_columns(problem, cols, no_ridge)
    return solved(recipe, sample, theta, centre, active, status)
