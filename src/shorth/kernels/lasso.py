"""The elastic-net path and its cross-validation, on glmnet's scale and grid.

The objective is loss / W + λ Σ [α s|β| + (1 - α) s²β² / 2], where W is the total weight and
s a column's standard deviation. Column 0 is the intercept.
"""

import math

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.kernels import problem as code
from shorth.kernels.active_set import ENTRIES, descend, new_active, settle
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.likelihood import evaluate
from shorth.kernels.linalg import cross_product
from shorth.kernels.newton import FINAL, cold_start, newton, predict
from shorth.kernels.problem import Problem, workspace

PENALTIES = 100
PATH_TOLERANCE = 1e-4  # the Newton decrement, as a share of the deviance
EXACT_TOLERANCE = 1e-13


@kernel
def column_scales(problem: Problem) -> tuple[Floats, float, float]:
    """The columns' standard deviations, the total weight, and glmnet's divisor of the ridge."""
    p, n = problem.xt.shape
    weight = problem.w.copy()
    total = mean = spread = 0.0
    for i in range(n):
        if problem.kind.has_trials:
            weight[i] *= problem.m[i]
        total += weight[i]
        mean += weight[i] * (problem.y[i] - problem.offset[i])
    for i in range(n):
        spread += weight[i] * (problem.y[i] - problem.offset[i] - mean / total) ** 2 / total
    scales = np.zeros(p)
    for j in range(1, p):
        first = second = 0.0
        for i in range(n):
            first += weight[i] * problem.xt[j, i]
            second += weight[i] * problem.xt[j, i] ** 2
        variance = (second - first**2 / total) / total
        scales[j] = math.sqrt(variance) if variance > 1e-12 * second / total else 1e100
    return scales, total, math.sqrt(spread) if problem.family == code.GAUSSIAN else 1.0


@in_place
def _saturated_loss(problem: Problem) -> float:
    """The least loss that any means could reach; NaN where it has no closed form."""
    if problem.kind.scaled:
        return 0.0
    if problem.family not in (code.POISSON, code.BINOMIAL):
        return math.nan
    total = 0.0
    for i in range(problem.y.size):
        y, m, w = problem.y[i], problem.m[i], problem.w[i]
        if problem.family == code.POISSON:
            total += w * (y - y * math.log(y)) if y > 0 else 0.0
        elif 0 < y < m:
            total -= w * (y * math.log(y / m) + (m - y) * math.log(1 - y / m))
    return total


@in_place
def _glmnet_stops(family: int, explained: Floats, last: int) -> bool:
    """glmnet's rule: nearly all the deviance is explained, or the share has stopped growing."""
    if last < 4:
        return False
    if explained[last] > 0.999:
        return True
    if family == code.POISSON:
        return explained[last] - explained[last - 4] < 1e-4 * explained[last]
    scale = explained[last] if family == code.GAUSSIAN else 1.0
    return explained[last] - explained[last - 1] < 1e-5 * scale


@kernel
def path(
    problem: Problem, alpha: float, depth: float, early_stop: bool, last: int, tolerance: float
) -> tuple[Floats, Floats]:
    """Penalties from the first that keeps every column out, down to `depth` times it.

    The path ends at position `last`, which is solved exactly; a `last` of
    PENALTIES or more solves none so. Returns the penalties and a theta for each.
    """
    p, n = problem.xt.shape
    work = workspace(n, p, min(p, n + ENTRIES) if alpha == 1 else p)
    active, theta = new_active(n, p), np.zeros(p + 1)
    scales, total, ridge_divisor = column_scales(problem)
    cold_start(problem, active.every, 1, theta, work)
    newton(problem, active.every, 1, theta, work, FINAL)
    predict(problem, active.every, 1, theta, work.eta)
    loss = null = evaluate(problem, work.eta, theta[p], work.score, work.weight)
    cross_product(problem.xt, active.every, p, work.score, work.gradient)
    first = 1e-90
    for j in range(1, p):
        first = max(first, abs(work.gradient[j]) / (scales[j] * total * alpha))

    floor = _saturated_loss(problem)
    penalties, thetas = np.empty(PENALTIES), np.empty((PENALTIES, p + 1))
    explained = np.zeros(PENALTIES)
    k = size = 0
    for at in range(min(last + 1, PENALTIES)):
        penalty = first * depth ** (at / (PENALTIES - 1))
        for j in range(k):  # the last solution's gradient balanced the last penalty
            c = active.cols[j]
            held = active.sign[c] * active.threshold[c] + work.ridge[c] * theta[c]
            active.pull[j] = held * (1 - penalty / penalties[at - 1])
        for j in range(p):
            active.threshold[j] = total * penalty * alpha * scales[j]
            work.ridge[j] = total * penalty * (1 - alpha) * scales[j] ** 2 / ridge_divisor
            work.previous[j] = theta[j]
        if at > 0:
            k = descend(theta, k, active, work)[0]
            deviance = float(n) if math.isnan(floor) else 2 * (loss - floor) + 1e-6 * (null - floor)
            bound = deviance * (EXACT_TOLERANCE if at == last else tolerance)
            k, loss = settle(problem, theta, k, bound, active, work)
            if math.isnan(loss):
                break
        penalties[at], explained[at], size = penalty, (null - loss) / (null - floor), at + 1
        for j in range(p + 1):
            thetas[at, j] = theta[j]
        if early_stop and _glmnet_stops(problem.family, explained, at):
            break
    return penalties[:size], thetas[:size]


@kernel
def _take(problem: Problem, chosen: Bools) -> Problem:
    rows = np.flatnonzero(chosen)
    xt, rest = np.empty((problem.xt.shape[0], rows.size)), np.empty((4, rows.size))
    for j in range(xt.shape[0]):
        for i in range(rows.size):
            xt[j, i] = problem.xt[j, rows[i]]
    for i, row in enumerate(rows):
        rest[0, i], rest[1, i] = problem.y[row], problem.m[row]
        rest[2, i], rest[3, i] = problem.w[row], problem.offset[row]
    y, m, w, offset = rest[0], rest[1], rest[2], rest[3]
    return Problem(
        xt, y, m, w, offset, problem.family, problem.kind, problem.link, problem.known, np.empty(0)
    )


@kernel
def held_out_loss(
    problem: Problem, folds: Ints, penalties: Floats, alpha: float, depth: float, early_stop: bool
) -> tuple[Floats, float]:
    """The cross-validated loss at each penalty, and the largest at which any fold's path ended.

    As in glmnet, each fold follows its own grid, and its coefficients are interpolated.
    """
    p = problem.xt.shape[0]
    losses, theta, cols = np.zeros(penalties.size), np.zeros(p + 1), np.zeros(p, np.int64)
    ended = 0.0
    for fold in range(folds.max() + 1):
        held = _take(problem, folds == fold)
        train = _take(problem, folds != fold)
        own, thetas = path(train, alpha, depth, early_stop, np.int64(PENALTIES), PATH_TOLERANCE)
        ended = max(ended, own[-1])
        rows, left = np.empty((3, held.y.size)), 0
        for at in range(penalties.size):
            while left + 1 < own.size and own[left + 1] >= penalties[at]:
                left += 1
            right = min(left + 1, own.size - 1)
            share = max(own[left] - penalties[at], 0.0) / max(own[left] - own[right], 1e-200)
            k = 0
            for j in range(p + 1):
                theta[j] = thetas[left, j] + share * (thetas[right, j] - thetas[left, j])
                if j < p and theta[j] != 0:
                    cols[k] = j
                    k += 1
            predict(held, cols, k, theta, rows[0])
            losses[at] += evaluate(held, rows[0], theta[p], rows[1], rows[2])
    return losses, ended
