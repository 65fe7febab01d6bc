"""Many refits of one design to new responses: the parametric bootstrap's inner loop."""

import math

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.kernels import problem as code
from shorth.kernels.jit import kernel
from shorth.kernels.linalg import cross_product, solve
from shorth.kernels.newton import FINAL, cold_start, newton
from shorth.kernels.problem import Problem, Terms, workspace
from shorth.kernels.stepwise import copy, eliminate, new_search, wald_slack


@kernel
def refit_responses(
    problem: Problem, terms: Terms, parent: Floats, responses: Floats, price: float
) -> tuple[Floats, Floats, Bools, Ints]:
    """Fit each row of `responses`, then eliminate backward unless `price` is 0.

    `parent` is the fit that they were drawn from. Returns, by replicate, the full model's
    theta, the chosen model's theta, the kept terms, and the status of both fits.
    """
    (p, n), draws, count = problem.xt.shape, responses.shape[0], terms.needs.shape[0]
    full, chosen = np.empty((draws, p + 1)), np.empty((draws, p + 1))
    kept, status = np.ones((draws, count), np.bool_), np.empty((draws, 2), np.int64)
    work, search, cols = workspace(n, p, p), new_search(p, count, p), np.arange(p)

    # The replicates share a design, so the parent's information serves for a first step.
    centre = parent.copy()
    sound = newton(problem, cols, p, centre, work, FINAL)[1] == code.CONVERGED
    slack = wald_slack(problem, work) if sound else math.inf
    shared = work.factor.copy()
    observed = np.empty(p)
    cross_product(problem.xt, cols, p, problem.y * problem.w, observed)

    y = np.empty(n)
    replicate = Problem(
        problem.xt, y, problem.m, problem.w, problem.offset,
        problem.family, problem.kind, problem.link, problem.known, problem.entry,
    )  # fmt: skip
    theta = search.theta
    for b in range(draws):
        for i in range(n):
            y[i] = responses[b, i]
            work.score[i] = y[i] * problem.w[i]
        copy(centre, theta)
        if slack < math.inf:  # a canonical link, whose score is X'W(y - mean)
            cross_product(problem.xt, cols, p, work.score, work.step)
            for j in range(p):
                work.step[j] -= observed[j]
            solve(shared, p, work.step)
            for j in range(p):
                theta[j] += work.step[j]
        else:
            cold_start(replicate, cols, p, theta, work)
        loss, state = newton(replicate, cols, p, theta, work, FINAL)
        copy(theta, full[b])
        status[b, 0] = state
        if price > 0 and state != code.FAILED:
            own = slack if state == code.CONVERGED else math.inf
            state = eliminate(replicate, terms, price, loss, own, search, work)
            for term in range(count):
                kept[b, term] = search.kept[term]
        copy(theta, chosen[b])
        status[b, 1] = state
    return full, chosen, kept, status
