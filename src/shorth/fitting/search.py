"""Variable selection by an information criterion: stepwise, all subsets, and Olive and Hawkins's.

A model with k columns, the intercept's included, fitted to n rows, has the criterion D + c k. D is
−2 log-likelihood up to a constant, maximised over any unknown dispersion too: for a Gaussian of
unknown variance it is n log(weighted residual sum of squares). c is 2 for AIC (Akaike, 1974) or log
n for BIC (Schwarz, 1978). Terms enter and leave whole, and an interaction only with its main
effects (`terms.needs`). A *kernel* is one of our compiled routines, and its `theta` holds the
coefficients of the centred columns and the log dispersion. `solved` turns a theta into a `Fit`, and
`fit_active` fits a mask of columns by maximum likelihood.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import gammaln

from shorth.arrays import Bools
from shorth.errors import FitError, InputError
from shorth.fitting.fit import Fit
from shorth.fitting.learners import targets
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import check_room, fit_active, solved
from shorth.kernels import problem as code
from shorth.kernels import stepwise
from shorth.kernels.least_squares import forward_order
from shorth.kernels.likelihood import criterion
from shorth.kernels.newton import fit_columns

MAX_SUBSET_TERMS = 30  # a limit on time: at worst the search visits 2³⁰, or a billion, models
# The searches that need only a likelihood, and so serve models that have no search kernel.
BY_REFITTING = ("backward-aic", "backward-bic", "forward-aic", "forward-bic")


def price(recipe: Recipe, n: int) -> float:
    """The criterion's penalty c for each column: 2 for AIC, and log n for BIC and extended BIC."""
    return 2.0 if str(recipe.select).endswith("-aic") else math.log(n)


def backward(recipe: Recipe, sample: Rows) -> Fit:
    """Backward elimination: from the full model, drop the term that most lowers D + c k, until none
    does.

    The full model must have fewer columns than rows.
    """
    check_room(sample.x.shape[1], len(sample), "Backward elimination's full model")
    problem, centre = recipe.problem(sample)
    kept, theta, status = stepwise.backward(problem, recipe.terms, price(recipe, len(sample)))
    return solved(recipe, sample, theta, centre, recipe.columns_of(kept), status)


def forward(recipe: Recipe, sample: Rows) -> Fit:
    """Forward selection: add the term that most lowers the criterion D + c k, until none does.

    It starts from no terms, and `prices[k]` is the penalty for k columns. The extended BIC adds 2 γ
    log C(P, K), where C is the binomial coefficient for choosing K of the P columns besides the
    intercept (Chen and Chen, 2008). Here γ = 1, which makes every size K equally likely beforehand.
    When there are at least n columns in all, the search stops at n / 5 of them, rounded up, since
    nearly n columns fit any response perfectly. Five rows to a column is a rule of thumb.
    """
    n, p = sample.x.shape
    most = p if p < n else max(math.ceil(n / 5), 1)
    sizes = np.arange(most + 1.0)
    prices = sizes * price(recipe, n)
    if recipe.select == "forward-ebic":
        fixed = 1 if recipe.intercept else 0
        pool, chosen = p - fixed, np.maximum(sizes - fixed, 0)
        prices += 2 * (gammaln(pool + 1) - gammaln(chosen + 1) - gammaln(pool - chosen + 1))
    problem, centre = recipe.problem(sample)
    kept, theta, status = stepwise.forward(problem, recipe.terms, prices)
    return solved(recipe, sample, theta, centre, recipe.columns_of(kept), status)


def by_refitting(recipe: Recipe, n: int, deviance: Callable[[Bools], float]) -> Bools:
    """The terms that a stepwise search by D + c k keeps, when each candidate is fitted afresh.

    It starts from all terms if backward and from none if forward, and drops or adds the term that
    most lowers the criterion, until none does. This serves models that the search kernels cannot
    fit. `deviance` gives D, minus twice the log-likelihood, for a mask of terms.
    """
    needs, charge = recipe.terms.needs, price(recipe, n)
    from_full = str(recipe.select).startswith("backward")

    def criterion(kept: Bools) -> float:
        """D + c k; or ∞ for a model with no columns, or an interaction without its main effects."""
        columns = np.count_nonzero(recipe.columns_of(kept))
        if needs[kept][:, ~kept].any() or not columns:
            return math.inf
        return deviance(kept) + charge * columns

    kept = np.full(len(needs), from_full)
    lowest = criterion(kept)
    while (kept == from_full).any():
        # Each model that differs in one term which has not yet been dropped, or added.
        neighbours = (kept ^ np.eye(len(needs), dtype=bool))[kept == from_full]
        values = [criterion(neighbour) for neighbour in neighbours]
        if min(values) >= lowest:
            break
        kept, lowest = neighbours[np.argmin(values)], min(values)
    return kept


def without_kernel(recipe: Recipe, sample: Rows) -> Fit:
    """Stepwise selection by AIC or BIC for a family that only a library fits.

    `by_refitting` minimises D + c k, with D = −2 Σ log f(y) for each candidate's fitted density f,
    and the chosen terms are fitted once more. Constants such as a Tweedie power are estimated once,
    from the full model if that can be fitted.
    """
    with suppress(FitError):
        recipe = fit_active(recipe, sample, np.ones(sample.x.shape[1], bool)).recipe

    def deviance(kept: Bools) -> float:
        """−2 Σ log f(y) over the rows, for the density f that the kept terms' fit gives each."""
        fit = fit_active(recipe, sample, recipe.columns_of(kept))
        return -2 * float(fit.distribution(sample).logpdf(sample.y).sum())

    kept = by_refitting(recipe, len(sample), deviance)
    return fit_active(recipe, sample, recipe.columns_of(kept))


def subsets(recipe: Recipe, sample: Rows) -> Fit:
    """The subset of terms with the least D + c k, by branch and bound (Furnival and Wilson, 1974).

    Dropping terms cannot lower D. So no subset of a model can beat that model's D plus the penalty
    of the terms already settled as kept, and a branch is cut once this bound reaches the best
    criterion so far. Backward elimination gives the first best. The terms whose loss raises D most
    are settled first, which makes the cuts early.
    """
    needs = recipe.terms.needs
    count, charge = len(needs), price(recipe, len(sample))
    if count > MAX_SUBSET_TERMS:
        raise InputError(
            f"select='{recipe.select}' takes at most {MAX_SUBSET_TERMS} terms; this model has "
            f"{count}. Use a stepwise search or the lasso."
        )
    start = backward(recipe, sample).kept
    problem = recipe.problem(sample)[0]
    no_ridge = np.zeros(sample.x.shape[1])

    def mask(terms: frozenset[int]) -> Bools:
        """A set of terms as a mask."""
        kept = np.zeros(count, bool)
        kept[list(terms)] = True
        return kept

    @cache
    def deviance(terms: frozenset[int]) -> float:
        """D at the maximum-likelihood fit of these terms, or ∞ if it fails.

        `loss` is minus the log-likelihood at a scale of 1, less constants. `criterion` turns it
        into D: 2 `loss` over any known scale, or with an unknown scale maximised out.
        """
        cols = np.flatnonzero(recipe.columns_of(mask(terms)))
        _, loss, status = fit_columns(problem, cols, no_ridge)
        return math.inf if status == code.FAILED else criterion(problem, loss)

    def penalty(terms: frozenset[int]) -> float:
        """c k, for the k columns of these terms and the intercept."""
        return charge * np.count_nonzero(recipe.columns_of(mask(terms)))

    best = frozenset(np.flatnonzero(start).tolist())
    lowest = deviance(best) + penalty(best)
    everything = frozenset(range(count))
    order = sorted(everything, key=lambda term: -deviance(everything - {term}))

    def visit(present: frozenset[int], settled: int) -> None:
        """Search the subsets of `present` that agree with it on `order[:settled]`.

        A subset can be best only if its interactions have their main effects. A branch drops the
        term `order[at]` and settles those before it, whose penalty is the `floor` in the bound. It
        is followed only if D + `floor` is under the `lowest` criterion so far, for D both before
        the drop (which is known already) and after it.
        """
        nonlocal best, lowest
        kept = mask(present)
        if not needs[kept][:, ~kept].any() and deviance(present) + penalty(present) < lowest:
            best, lowest = present, deviance(present) + penalty(present)
        for at in reversed(range(settled, count)):
            floor = penalty(present.intersection(order[:at]))
            smaller = present - {order[at]}
            if deviance(present) + floor < lowest and deviance(smaller) + floor < lowest:
                visit(smaller, at + 1)

    visit(everything, 0)
    return fit_active(recipe, sample, recipe.columns_of(mask(best)))


def olive_hawkins(recipe: Recipe, sample: Rows) -> Fit:
    """Select terms by least squares, and then fit the model itself (Olive and Hawkins, 2005).

    The response per trial or exposure (`targets`; less any offset under the identity link) is
    regressed on the p columns by least squares, with the prior weights. With an intercept, both
    sides are centred first, which changes no residual. Forward selection orders the terms, each
    time by the greatest fall in the residual sum of squares for each of a term's columns;
    `forward_order` gives that order and the sum after each step. The sequence is cut at the least
    C_p = SSE_k / s² + 2k − n (Mallows, 1973), where SSE_k is the residual sum of squares with k
    columns and s² = SSE_p / (n − p) is from the full model. The code minimises SSE_k + 2 k s², with
    the intercept left out of k, which is equivalent. At least one term is kept.
    """
    n, p = sample.x.shape
    check_room(p, n, "The full model, which C_p needs,")
    if not len(recipe.terms.needs):
        return fit_active(recipe, sample, np.ones(p, bool))
    response = targets(recipe, sample)
    centred = response - response.mean() if recipe.intercept else response
    both = np.vstack([recipe.problem(sample)[0].xt, centred]) * np.sqrt(sample.weights)
    order, squares = forward_order(both @ both.T, recipe.terms)
    # Each term's number of columns. The shift by 1 puts the intercept's −1 in a bin that is cut.
    widths = np.bincount(recipe.terms.of_column + 1, minlength=order.size + 1)[1:]
    cp = squares + 2 * np.cumsum(widths[order]) * squares[-1] / (n - p)
    kept = np.isin(np.arange(order.size), order[: np.argmin(cp) + 1])
    return fit_active(recipe, sample, recipe.columns_of(kept))
