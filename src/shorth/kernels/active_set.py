"""The elastic net at one penalty, by Newton steps on the set of non-zero coefficients.

Coordinate descent crawls when predictors are nearly collinear. Here a Cholesky factor of
the active columns is updated as they come and go, and rebuilt when the weights drift.
"""

import math
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.likelihood import evaluate
from shorth.kernels.linalg import (
    cholesky,
    cross_product,
    delete_from_factor,
    factor_row,
    gram,
    solve,
)
from shorth.kernels.newton import predict
from shorth.kernels.problem import Problem, Work

DAMPING = 1e-9  # keeps the factor regular when the active columns outnumber the rows
ENTRIES = 6  # the most columns that enter in one pass
DRIFT = 0.15  # the relative change in weights at which the factor is rebuilt
MAX_PASSES = 300


class Active(NamedTuple):
    """The active set. `work.ridge` holds each column's quadratic penalty."""

    cols: Ints
    every: Ints
    sign: Floats  # by column; 0 when inactive
    threshold: Floats  # by column: the absolute penalty; 0 for the intercept
    weight: Floats  # the weights that the factor was built with
    pull: Floats  # by position: the gradient that is left to remove


@kernel
def new_active(n: int, p: int) -> Active:
    """An empty active set."""
    return Active(
        np.zeros(p, np.int64), np.arange(p), np.zeros(p), np.zeros(p), np.zeros(n), np.zeros(p)
    )


@in_place
def _rebuild(problem: Problem, theta: Floats, active: Active, work: Work) -> int:
    k = 0
    for j in range(active.sign.size):
        inside = theta[j] != 0 or active.threshold[j] == 0
        active.sign[j] = math.copysign(1.0, theta[j]) if inside else 0.0
        if inside:
            active.cols[k] = j
            k += 1
    for i in range(work.weight.size):
        active.weight[i] = work.weight[i]
    gram(problem.xt, active.cols, k, active.weight, work.factor)
    for j in range(k):
        work.factor[j, j] = work.factor[j, j] * (1 + DAMPING) + work.ridge[active.cols[j]] + 1e-200
    cholesky(work.factor, k)
    return k


@in_place
def _admit(problem: Problem, k: int, active: Active, work: Work) -> int:
    """Add the inactive columns whose gradient most exceeds their threshold."""
    for _ in range(min(ENTRIES, work.factor.shape[0] - k)):
        column, worst = -1, 1 + 1e-9
        for j in range(active.sign.size):
            if abs(work.gradient[j]) > worst * active.threshold[j] and active.sign[j] == 0:
                column, worst = j, abs(work.gradient[j]) / active.threshold[j]
        if column < 0:
            break
        active.cols[k], active.sign[column] = column, math.copysign(1.0, work.gradient[column])
        for i in range(work.spare.size):
            work.spare[i] = active.weight[i] * problem.xt[column, i]
        cross_product(problem.xt, active.cols, k + 1, work.spare, work.factor[k])
        work.factor[k, k] = work.factor[k, k] * (1 + DAMPING) + work.ridge[column] + 1e-200
        factor_row(work.factor, k)
        k += 1
    return k


@in_place
def descend(theta: Floats, k: int, active: Active, work: Work) -> tuple[int, float]:
    """Remove `active.pull` by Newton steps, dropping each coefficient that reaches zero.

    Returns the new number of active columns and the decrement.
    """
    decrement = 0.0
    while True:
        for j in range(k):
            work.step[j] = active.pull[j]
        form = solve(work.factor, k, work.step)
        share, blocked = 1.0, -1
        for j in range(k):
            column = active.cols[j]
            crosses = active.sign[column] * (theta[column] + share * work.step[j]) < 0
            if crosses and active.threshold[column] > 0:
                share, blocked = -theta[column] / work.step[j], j
        for j in range(k):
            theta[active.cols[j]] += share * work.step[j]
            active.pull[j] *= 1 - share
        decrement += form * share * (2 - share)
        if blocked < 0:
            return k, decrement
        theta[active.cols[blocked]] = active.sign[active.cols[blocked]] = 0.0
        delete_from_factor(work.factor, k, blocked)
        k -= 1
        for j in range(blocked, k):
            active.cols[j], active.pull[j] = active.cols[j + 1], active.pull[j + 1]


@in_place
def settle(
    problem: Problem, theta: Floats, k: int, tolerance: float, active: Active, work: Work
) -> tuple[int, float]:
    """Minimise the penalised loss from `theta`; k = 0 starts afresh.

    `work.previous` must hold a point to retreat to. Returns the number of active columns and
    the unpenalised loss, which is NaN when the steps did not converge.
    """
    p = active.sign.size
    best, stale = math.inf, k == 0
    for passes in range(MAX_PASSES):
        if stale:
            predict(problem, active.every, p, theta, work.eta)
        else:
            predict(problem, active.cols, k, theta, work.eta)
        objective = loss = evaluate(problem, work.eta, theta[p], work.score, work.weight)
        for j in range(p):
            objective += abs(theta[j]) * (active.threshold[j] + work.ridge[j] * abs(theta[j]) / 2)
        if not (objective < math.inf and objective <= best + tolerance + 1e-12 * abs(best)):
            for j in range(p):
                theta[j] = (theta[j] + work.previous[j]) / 2
            stale = True
            continue
        best = objective
        drift = total = 0.0
        for i in range(work.weight.size):
            drift += abs(work.weight[i] - active.weight[i])
            total += work.weight[i]
        if stale or passes % 3 == 2 or drift > DRIFT * total or k * k <= 2 * p:
            k, stale = _rebuild(problem, theta, active, work), False
        cross_product(problem.xt, active.every, p, work.score, work.gradient)
        before, k = k, _admit(problem, k, active, work)
        crowded = k - before == ENTRIES
        for j in range(k):
            c = active.cols[j]
            active.pull[j] = (
                work.gradient[c] - active.sign[c] * active.threshold[c] - work.ridge[c] * theta[c]
            )
        for j in range(p):
            work.previous[j] = theta[j]
        k, decrement = descend(theta, k, active, work)
        if decrement <= tolerance * (0.01 if crowded else 1.0):
            for j in range(p):
                loss -= work.gradient[j] * (theta[j] - work.previous[j])
            return k, loss + decrement / 2
    return k, math.nan
