"""Selection by an information criterion: stepwise, all subsets, and Olive and Hawkins's."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import gammaln

from shorth.arrays import Bools
from shorth.errors import FitError, InputError
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import check_room, fit_active, solved
from shorth.kernels import problem as code
from shorth.kernels import stepwise
from shorth.kernels.least_squares import forward_order
from shorth.kernels.likelihood import criterion
from shorth.kernels.newton import fit_columns

MAX_SUBSET_TERMS = 30
BY_REFITTING = ("backward-aic", "backward-bic", "forward-aic", "forward-bic")


def price(recipe: Recipe, n: int) -> float:
    """The criterion's charge for a column: 2 for AIC, log n for BIC and EBIC."""
    return 2.0 if str(recipe.select).endswith("-aic") else math.log(n)


def backward(recipe: Recipe, sample: Rows) -> Fit:
    """Drop the term that most lowers the criterion, until none does."""
    check_room(sample.x.shape[1], len(sample), "Backward elimination's full model")
    problem, centre = recipe.problem(sample)
    kept, theta, status = stepwise.backward(problem, recipe.terms, price(recipe, len(sample)))
    return solved(recipe, sample, theta, centre, recipe.columns_of(kept), status)


def forward(recipe: Recipe, sample: Rows) -> Fit:
    """Add the term that most lowers the criterion, until none does.

    When the full model cannot be fitted, the search stops at n / 5 columns: near n columns
    any response is fitted perfectly. EBIC adds 2 log C(p, k) to BIC.
    """
    n, p = sample.x.shape
    sizes = np.arange((p if p < n else max(math.ceil(n / 5), 1)) + 1.0)
    prices = sizes * price(recipe, n)
    if recipe.select == "forward-ebic":
        pool, chosen = p - recipe.intercept, np.maximum(sizes - recipe.intercept, 0)
        prices += 2 * (gammaln(pool + 1) - gammaln(chosen + 1) - gammaln(pool - chosen + 1))
    problem, centre = recipe.problem(sample)
    kept, theta, status = stepwise.forward(problem, recipe.terms, prices)
    return solved(recipe, sample, theta, centre, recipe.columns_of(kept), status)


def by_refitting(recipe: Recipe, n: int, misfit: Callable[[Bools], float]) -> Bools:
    """The terms that a stepwise search keeps, for a model that the search kernels cannot fit.

    `misfit` gives minus twice the log-likelihood of the model with some terms.
    """
    needs, charge = recipe.terms.needs, price(recipe, n)
    from_full = str(recipe.select).startswith("backward")

    def criterion(kept: Bools) -> float:
        columns = np.count_nonzero(recipe.columns_of(kept))
        if needs[kept][:, ~kept].any() or not columns:
            return math.inf
        return misfit(kept) + charge * columns

    kept = np.full(len(needs), from_full)
    lowest = criterion(kept)
    while (movable := kept == from_full).any():
        neighbours = (kept ^ np.eye(len(needs), dtype=bool))[movable]
        values = [criterion(neighbour) for neighbour in neighbours]
        if min(values) >= lowest:
            break
        kept, lowest = neighbours[np.argmin(values)], min(values)
    return kept


def without_kernel(recipe: Recipe, sample: Rows) -> Fit:
    """A stepwise search for a family that only a library fits. The full model settles a power."""
    with suppress(FitError):
        recipe = fit_active(recipe, sample, np.ones(sample.x.shape[1], bool)).recipe

    def misfit(kept: Bools) -> float:
        fit = fit_active(recipe, sample, recipe.columns_of(kept))
        return -2 * float(fit.distribution(sample).logpdf(sample.y).sum())

    return fit_active(recipe, sample, recipe.columns_of(by_refitting(recipe, len(sample), misfit)))


def subsets(recipe: Recipe, sample: Rows) -> Fit:
    """The best of all subsets, by branch and bound: dropping terms cannot improve the fit."""
    needs, p = recipe.terms.needs, sample.x.shape[1]
    count, charge = len(needs), price(recipe, len(sample))
    if count > MAX_SUBSET_TERMS:
        raise InputError(
            f"select='{recipe.select}' takes at most {MAX_SUBSET_TERMS} terms; this model has "
            f"{count}. Use a stepwise search or the lasso."
        )
    start = backward(recipe, sample).kept
    problem, no_ridge = recipe.problem(sample)[0], np.zeros(p)

    def mask(terms: frozenset[int]) -> Bools:
        kept = np.zeros(count, bool)
        kept[list(terms)] = True
        return kept

    @cache
    def misfit(terms: frozenset[int]) -> float:
        cols = np.flatnonzero(recipe.columns_of(mask(terms)))
        _, loss, status = fit_columns(problem, cols, no_ridge)
        return math.inf if status == code.FAILED else criterion(problem, loss)

    def charged(terms: frozenset[int]) -> float:
        return charge * np.count_nonzero(recipe.columns_of(mask(terms)))

    best = frozenset(np.flatnonzero(start).tolist())
    lowest = misfit(best) + charged(best)
    everything = frozenset(range(count))
    order = sorted(everything, key=lambda term: -misfit(everything - {term}))

    def visit(present: frozenset[int], settled: int) -> None:
        """Search the subsets of `present` that agree with it on `order[:settled]`."""
        nonlocal best, lowest
        kept = mask(present)
        if not needs[kept][:, ~kept].any() and misfit(present) + charged(present) < lowest:
            best, lowest = present, misfit(present) + charged(present)
        for at in reversed(range(settled, count)):
            floor = charged(present.intersection(order[:at]))
            smaller = present - {order[at]}
            if misfit(present) + floor < lowest and misfit(smaller) + floor < lowest:
                visit(smaller, at + 1)

    visit(everything, 0)
    return fit_active(recipe, sample, recipe.columns_of(mask(best)))


def olive_hawkins(recipe: Recipe, sample: Rows) -> Fit:
    """Forward least squares on the raw response, cut at the least C_p; then the model itself."""
    n, p = sample.x.shape
    check_room(p, n, "The full model, which C_p needs,")
    if not len(recipe.terms.needs):
        return fit_active(recipe, sample, np.ones(p, bool))
    response = sample.y / sample.trials
    if recipe.link.name == "log":
        response = response * np.exp(-sample.offset)
    elif recipe.link.name == "identity":
        response = response - sample.offset
    centred = response - response.mean() * recipe.intercept
    both = np.vstack([recipe.problem(sample)[0].xt, centred]) * np.sqrt(sample.weights)
    order, squares = forward_order(both @ both.T, recipe.terms)
    widths = np.bincount(recipe.terms.of_column + 1, minlength=order.size + 1)[1:]
    cp = squares + 2 * np.cumsum(widths[order]) * squares[-1] / (n - p)
    kept = np.zeros(order.size, bool)
    kept[order[: np.argmin(cp) + 1]] = True
    return fit_active(recipe, sample, recipe.columns_of(kept))
