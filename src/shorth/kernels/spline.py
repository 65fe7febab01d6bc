"""Penalised regression with its smoothing parameters chosen by UBRE or GCV, as in mgcv."""

import math

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.linalg import cholesky, cross_product, gram, inverse_diagonal, solve
from shorth.kernels.newton import FINAL, SEARCH, cold_start, newton
from shorth.kernels.problem import Problem, Work, workspace

# Log smoothing parameters, relative to the information in a term's columns.
ROUGHEST, SMOOTHEST, COARSE_STEP, FINE_STEP = -14.0, 10.0, 3.0, 0.3


@in_place
def _set_ridge(smooth_of: Ints, logs: Floats, units: Floats, ridge: Floats) -> None:
    for j in range(smooth_of.size):
        term = smooth_of[j]
        ridge[j] = units[term] * math.exp(logs[term]) if term >= 0 else 0.0


@in_place
def _working_score(
    problem: Problem, cross: Floats, inverse: Floats, work: Work
) -> tuple[float, float]:
    """UBRE or GCV, and the degrees of freedom, of the working linear model in `cross`."""
    p, n = problem.xt.shape
    for i in range(p):
        for j in range(i + 1):
            work.factor[i, j] = cross[i, j]
        work.factor[i, i] += work.ridge[i]
        work.step[i] = cross[p, i]
    cholesky(work.factor, p)
    squares = cross[p, p] - solve(work.factor, p, work.step)
    inverse_diagonal(work.factor, p, inverse, work.lean)
    df = 0.0
    for j in range(p):
        squares -= work.ridge[j] * work.step[j] ** 2
        df += 1 - work.ridge[j] * work.lean[j] if work.lean[j] > 0 else 0.0
    if not problem.kind.scaled:
        return squares + 2 * df, df
    if problem.known > 0:
        return squares / problem.known + 2 * df, df
    return n * math.log(max(squares, 1e-300) / max(n - df, 1e-3) ** 2), df


@in_place
def _tune(
    problem: Problem, smooth_of: Ints, logs: Floats, units: Floats, cross: Floats,
    inverse: Floats, work: Work, widely: bool,
) -> bool:  # fmt: skip
    """Search one smoothing parameter at a time. Returns whether any moved."""
    _set_ridge(smooth_of, logs, units, work.ridge)
    best, moved = _working_score(problem, cross, inverse, work)[0], False
    for term in range(logs.size):
        kept = logs[term]
        scan = int((SMOOTHEST - ROUGHEST) / COARSE_STEP) + 1 if widely else 0
        step = COARSE_STEP / 2 if widely else 2 * FINE_STEP
        misses = 0
        while scan > 0 or abs(step) >= FINE_STEP:
            logs[term] = ROUGHEST + (scan - 1) * COARSE_STEP if scan else kept + step
            score = math.inf
            if ROUGHEST <= logs[term] <= SMOOTHEST and logs[term] != kept:
                _set_ridge(smooth_of, logs, units, work.ridge)
                score = _working_score(problem, cross, inverse, work)[0]
            better = score < best - 1e-3
            if better:
                best, kept, moved = score, logs[term], True
            if scan:
                scan -= 1
            elif not better:
                misses += 1
                step = -step if misses % 2 else step / 2
        logs[term] = kept
    _set_ridge(smooth_of, logs, units, work.ridge)
    return moved


@kernel
def fit_smooth(problem: Problem, smooth_of: Ints) -> tuple[Floats, Floats, float, int]:
    """Alternate Newton's method with tuning on its working model (performance iteration).

    `smooth_of` numbers each penalised column's smooth, and is -1 elsewhere. Returns theta,
    the ridge by column, the effective degrees of freedom and a status.
    """
    p, n = problem.xt.shape
    work, theta, cols = workspace(n, p, p), np.zeros(p + 1), np.arange(p)
    cross, inverse = np.zeros((p + 1, p + 1)), np.zeros((p, p))
    count = smooth_of.max() + 1
    logs, units = np.full(count, SMOOTHEST), np.zeros(count)
    for j in range(p):
        work.ridge[j] = 1e100 if smooth_of[j] >= 0 else 0.0
    cold_start(problem, cols, p, theta, work)
    for j in range(p):
        if smooth_of[j] >= 0:
            for i in range(n):
                units[smooth_of[j]] += work.weight[i] * problem.xt[j, i] ** 2
    _set_ridge(smooth_of, logs, units, work.ridge)
    for sweep in range(8):
        newton(problem, cols, p, theta, work, SEARCH)
        gram(problem.xt, cols, p, work.weight, cross)
        cross[p, p] = level = total = 0.0
        for i in range(n):
            work.cross[i] = work.eta[i] - problem.offset[i]
            level += work.weight[i] * work.cross[i]
            total += work.weight[i]
        for i in range(n):  # the working response, centred lest its mean swamp the residuals
            weight = max(work.weight[i], 1e-100)
            z = work.cross[i] - level / total + work.score[i] / weight
            work.spare[i] = weight * z
            cross[p, p] += weight * z * z
        cross_product(problem.xt, cols, p, work.spare, cross[p])
        moved = _tune(problem, smooth_of, logs, units, cross, inverse, work, sweep < 2)
        if not moved:
            break
    df = _working_score(problem, cross, inverse, work)[1]
    status = newton(problem, cols, p, theta, work, FINAL)[1]
    return theta, work.ridge[:p], df, status
