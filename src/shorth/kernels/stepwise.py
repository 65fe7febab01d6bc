"""Backward and forward search by an information criterion, choosing as R's `step` does."""

import math
from typing import NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.kernels import problem as code
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.likelihood import criterion, is_canonical
from shorth.kernels.linalg import inverse_diagonal, solve
from shorth.kernels.newton import FINAL, SEARCH, cold_start, newton
from shorth.kernels.problem import Problem, Terms, Work, workspace


class Search(NamedTuple):
    """The state of a search. `kept` and `theta` hold its result."""

    kept: Bools
    theta: Floats
    cols: Ints
    trial_cols: Ints
    trial: Floats
    best: Floats
    variance: Floats
    hope: Floats  # by term: a lower bound on the criterion without it
    factor: Floats
    best_factor: Floats


@kernel
def new_search(p: int, terms: int, most: int) -> Search:
    """Space for a search among p columns, of which at most `most` are fitted at once."""
    vectors, indices = np.zeros((4, p + 1)), np.zeros((2, p), np.int64)
    return Search(
        np.ones(terms, np.bool_), vectors[0], indices[0], indices[1], vectors[1], vectors[2],
        vectors[3], np.zeros(terms), np.zeros((most, most)), np.zeros((most, most)),
    )  # fmt: skip


@in_place
def copy(source: Floats, target: Floats) -> None:
    """target[:] = source, without the temporary that slice assignment may allocate."""
    for j in range(source.size):
        target[j] = source[j]


@in_place
def _copy_factor(source: Floats, target: Floats, k: int) -> None:
    for i in range(k):
        for j in range(i + 1):
            target[i, j] = source[i, j]


@in_place
def list_columns(terms: Terms, kept: Bools, cols: Ints) -> int:
    """Write the columns of the kept terms into `cols`, and count them."""
    k = 0
    for j in range(terms.of_column.size):
        if terms.of_column[j] < 0 or kept[terms.of_column[j]]:
            cols[k] = j
            k += 1
    return k


@in_place
def may_enter(terms: Terms, kept: Bools, term: int) -> bool:
    """Whether a term is absent and all that it needs is present."""
    missing = 0
    for other in range(kept.size):
        missing += terms.needs[term, other] and not kept[other]
    return missing == 0 and not kept[term]


@in_place
def _may_leave(terms: Terms, kept: Bools, term: int) -> bool:
    dependants = 0
    for other in range(kept.size):
        dependants += terms.needs[other, term] and kept[other]
    return dependants == 0


@in_place
def wald_slack(problem: Problem, work: Work) -> float:
    """How far Wald statistics may overstate likelihood ratios, just after a full fit.

    Dropping a column with Wald statistic z² moves the linear predictor by z r, where
    Σ w r² = 1. For the Poisson and logistic models |w'| <= w, so the likelihood ratio is
    about z² / (1 + z s / 3) or more, with s = Σ w |r|³. The search uses the largest s, and
    drops the divisor 3 as a margin. Infinite slack makes it refit every candidate.
    """
    if not is_canonical(problem):
        return math.inf
    if problem.family == code.GAUSSIAN:
        return 0.0
    p, n = problem.xt.shape
    slack = 0.0
    for j in range(p):
        for h in range(p):
            work.lean[h] = h == j
        variance = solve(work.factor, p, work.lean)
        for i in range(n):
            work.spare[i] = 0.0
        for h in range(p):
            along = work.lean[h]
            for i in range(n):
                work.spare[i] += along * problem.xt[h, i]
        cubes = 0.0
        for i in range(n):
            cubes += work.weight[i] * abs(work.spare[i]) ** 3
        if variance > 0:
            slack = max(slack, cubes / variance**1.5)
    return slack


@in_place
def _refit(problem: Problem, k: int, search: Search, work: Work) -> float:
    """The loss of the trial model, from its warm start or, failing that, a cold one."""
    loss, status = newton(problem, search.trial_cols, k, search.trial, work, SEARCH)
    if status == code.FAILED:
        cold_start(problem, search.trial_cols, k, search.trial, work)
        loss, status = newton(problem, search.trial_cols, k, search.trial, work, SEARCH)
    return math.inf if status == code.FAILED else loss


@in_place
def _try_without(
    problem: Problem, terms: Terms, term: int, k: int, search: Search, work: Work, warm: bool
) -> tuple[float, int]:
    """Fit the current model less one term. Returns its loss and its number of columns."""
    copy(search.theta, search.trial)
    left = 0
    for j in range(k):
        column = search.cols[j]
        work.lean[j] = terms.of_column[column] == term
        if terms.of_column[column] != term:
            search.trial_cols[left] = column
            left += 1
    if warm and left == k - 1:  # the minimum of the quadratic approximation
        dropped = 0.0
        for j in range(k):
            dropped += work.lean[j] * search.theta[search.cols[j]]
        variance = solve(search.factor, k, work.lean)
        for j in range(k):
            if variance > 0:
                search.trial[search.cols[j]] -= work.lean[j] * dropped / variance
            if terms.of_column[search.cols[j]] == term:
                search.trial[search.cols[j]] = 0.0
    else:
        cold_start(problem, search.trial_cols, left, search.trial, work)
    return _refit(problem, left, search, work), left


@in_place
def _bound_candidates(
    problem: Problem, terms: Terms, k: int, loss: float, slack: float, search: Search
) -> None:
    """Fill `search.hope` from the Wald statistics. A term of several columns gets no bound."""
    inverse_diagonal(search.factor, k, search.best_factor, search.variance)
    for term in range(search.hope.size):
        search.hope[term] = math.inf
    for j in range(k):
        term = terms.of_column[search.cols[j]]
        if term < 0:
            continue
        if search.hope[term] == math.inf and slack < math.inf and search.variance[j] > 0:
            wald = search.theta[search.cols[j]] ** 2 / search.variance[j]
            search.hope[term] = criterion(problem, loss + wald / (2 + 2 * math.sqrt(wald) * slack))
        else:
            search.hope[term] = -math.inf


@in_place
def eliminate(
    problem: Problem, terms: Terms, price: float, loss: float, slack: float,
    search: Search, work: Work,
) -> int:  # fmt: skip
    """Backward elimination from the full fit in `search.theta` and `work.factor`.

    `price` is the criterion's charge for a column. Returns the final fit's status.
    """
    for term in range(search.kept.size):
        search.kept[term] = True
    full = k = list_columns(terms, search.kept, search.cols)
    _copy_factor(work.factor, search.factor, k)
    while True:
        _bound_candidates(problem, terms, k, loss, slack, search)
        chosen, lowest, chosen_loss = -1, criterion(problem, loss) + price * k, loss
        while True:
            term, hope = -1, lowest - price * (k - 1)
            for other in range(search.hope.size):
                if search.hope[other] < hope:
                    term, hope = other, search.hope[other]
            if term < 0:
                break
            search.hope[term] = math.inf
            if not _may_leave(terms, search.kept, term):
                continue
            trial, left = _try_without(problem, terms, term, k, search, work, slack < math.inf)
            if trial < math.inf and criterion(problem, trial) + price * left < lowest:
                chosen, lowest, chosen_loss = term, criterion(problem, trial) + price * left, trial
                copy(search.trial, search.best)
                _copy_factor(work.factor, search.best_factor, left)
        if chosen < 0:
            break
        search.kept[chosen], loss = False, chosen_loss
        k = list_columns(terms, search.kept, search.cols)
        copy(search.best, search.theta)
        _copy_factor(search.best_factor, search.factor, k)
    if k == full and slack < math.inf:
        return code.CONVERGED
    return newton(problem, search.cols, k, search.theta, work, FINAL)[1]


@kernel
def backward(problem: Problem, terms: Terms, price: float) -> tuple[Bools, Floats, int]:
    """Backward elimination. Returns the kept terms, theta and a status."""
    p, n = problem.xt.shape
    work, search = workspace(n, p, p), new_search(p, terms.needs.shape[0], p)
    k = list_columns(terms, search.kept, search.cols)
    cold_start(problem, search.cols, k, search.theta, work)
    loss, status = newton(problem, search.cols, k, search.theta, work, FINAL)
    if status != code.FAILED:
        slack = wald_slack(problem, work) if status == code.CONVERGED else math.inf
        status = eliminate(problem, terms, price, loss, slack, search, work)
    return search.kept, search.theta, status


@kernel
def forward(problem: Problem, terms: Terms, prices: Floats) -> tuple[Bools, Floats, int]:
    """Forward selection; `prices[k]` is the charge for k columns, and its length caps k."""
    p, n = problem.xt.shape
    work, search = workspace(n, p, prices.size), new_search(p, terms.needs.shape[0], 0)
    kept = search.kept
    kept.fill(False)
    k = list_columns(terms, kept, search.cols)
    cold_start(problem, search.cols, k, search.theta, work)
    loss, _ = newton(problem, search.cols, k, search.theta, work, SEARCH)
    lowest = criterion(problem, loss) + prices[k]
    while True:
        chosen = -1
        for term in range(kept.size):
            if not may_enter(terms, kept, term):
                continue
            kept[term] = True
            k = list_columns(terms, kept, search.trial_cols)
            kept[term] = False
            if k >= prices.size:
                continue
            copy(search.theta, search.trial)
            loss = _refit(problem, k, search, work)
            if loss < math.inf and criterion(problem, loss) + prices[k] < lowest:
                chosen, lowest = term, criterion(problem, loss) + prices[k]
                copy(search.trial, search.best)
        if chosen < 0:
            break
        kept[chosen] = True
        copy(search.best, search.theta)
    k = list_columns(terms, kept, search.cols)
    return kept, search.theta, newton(problem, search.cols, k, search.theta, work, FINAL)[1]
