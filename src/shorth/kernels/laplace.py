"""The likelihood of a GLM with a random intercept: by Laplace's approximation, or quadrature."""

import math

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.kernels.jit import kernel
from shorth.kernels.likelihood import evaluate, row_terms
from shorth.kernels.problem import Problem


@kernel
def laplace(
    problem: Problem, fixed: Floats, groups: Ints, sigma: float, extra: float, modes: Floats
) -> tuple[float, Floats, float, Floats]:
    """Minus the log-likelihood when group g adds sigma × b[g] to `fixed`, with b ~ N(0, 1).

    `extra` is the log dispersion. `modes` holds a guess at the modes of b and is updated. Also
    returns the derivative by each row's fixed predictor and by sigma, and each row's information.
    """
    n, count, h = fixed.size, modes.size, 1e-5
    rows, sums = np.empty((7, n)), np.zeros((4, count))
    eta, score, weight = rows[0], rows[1], rows[2]
    loss, before = math.inf, np.zeros(count)
    for _ in range(100):
        for i in range(n):
            eta[i] = fixed[i] + sigma * modes[groups[i]]
        loss = evaluate(problem, eta, extra, score, weight)
        sums.fill(0.0)
        for i in range(n):
            sums[0, groups[i]] += score[i]
            sums[1, groups[i]] += weight[i]
        largest, reach = 0.0, 1.5 / max(abs(sigma), 1e-100)
        for g in range(count):
            step = (sigma * sums[0, g] - modes[g]) / (1 + sigma**2 * sums[1, g])
            if step * before[g] < -0.5 * before[g] ** 2:  # the information understates the bend
                step *= before[g] / (before[g] - step)
                before[g] = 0.0
            else:
                before[g] = step
            modes[g] += min(max(step, -reach), reach)
            largest = max(largest, abs(step))
        if largest < 1e-10:
            break

    # Differences give each row's curvature, and the slope of its information.
    evaluate(problem, eta + h, extra, rows[3], rows[4])
    evaluate(problem, eta - h, extra, rows[5], rows[6])
    curvature, tilt = (rows[5] - rows[3]) / (2 * h), (rows[4] - rows[6]) / (2 * h)
    for i in range(n):
        sums[2, groups[i]] += curvature[i]
        sums[3, groups[i]] += tilt[i]
    by_sigma, by_row = 0.0, np.empty(n)
    for g in range(count):
        spread, bend = 1 + sigma**2 * sums[1, g], 1 + sigma**2 * sums[2, g]
        moved = modes[g] + sigma * (sums[0, g] - sigma * modes[g] * sums[2, g]) / bend
        loss += (modes[g] ** 2 + math.log(spread)) / 2
        by_sigma += (sigma * sums[1, g] + sigma**2 * sums[3, g] * moved / 2) / spread
        by_sigma -= modes[g] * sums[0, g]
    for i in range(n):
        g = groups[i]
        drag = sigma**2 * sums[3, g] * curvature[i] / (1 + sigma**2 * sums[2, g])
        by_row[i] = sigma**2 * (tilt[i] - drag) / (2 + 2 * sigma**2 * sums[1, g]) - score[i]
    return loss, by_row, by_sigma, weight


@kernel
def row_by_row(problem: Problem, dispersion: float, eta: Floats) -> Floats:
    """Each row's loss, score and information at `eta`, as the three rows of an array."""
    found = np.empty((3, eta.size))
    for i in range(eta.size):
        terms = row_terms(
            problem.family, problem.link, eta[i], problem.y[i], problem.m[i], dispersion
        )
        for j in range(3):
            found[j, i] = problem.w[i] * terms[j]
    return found
