"""The likelihood of a GLM with one random intercept, by adaptive Gauss–Hermite quadrature.

Laplace's approximation takes each group's effect as normal given its rows. That is poor when they
say little of it, as a few yes-or-no answers do. This is lme4's remedy, with `nAGQ = 25`.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.fit import symmetric_root
from shorth.kernels.laplace import laplace, row_by_row
from shorth.kernels.problem import Problem

STEP = 1e-5  # for central differences in η: the cube root of a float's precision, as is usual


def adaptive_loss(
    problem: Problem, fixed: Floats, groups: Ints, sd: float, log_dispersion: float, modes: Floats
) -> tuple[float, Floats, float]:
    """Minus the log-likelihood, and its derivatives in each row's `fixed` predictor f and in τ.

    A group's rows have η = f + τv, with τ = `sd` and v standard normal. Let h(v) be their loss plus
    v² / 2. It is least at m, which is the group's entry of `modes`. With t for the rows' expected
    information there, s = (1 + τ² t)^(-1/2) is about v's posterior standard deviation. The group's
    likelihood is then (Liu and Pierce, 1994)

        s Σ wₖ exp{zₖ² / 2 - h(m + s zₖ)},

    over the nodes zₖ and weights wₖ for a standard normal. One node, at 0, gives Laplace's.

    Let E average over the nodes in proportion to the terms of that sum. A change in a parameter
    changes the loss by E(∂h) + E(h′) dm + {E(h′z) - 1 / s} ds. The last two terms would vanish if
    the sum were exact, but they keep the gradient true to the loss. dm follows from h′(m) = 0.
    """
    terms = partial(row_by_row, problem, math.exp(log_dispersion))
    summed = partial(np.bincount, groups, minlength=modes.size)
    eta = fixed + sd * modes[groups]
    _, score, weight = terms(eta)
    _, curvature, tilt = (terms(eta - STEP) - terms(eta + STEP)) / (2 * STEP)
    tilt = -tilt  # the slope of each row's information in η
    information = summed(weight)
    spread = (1 + sd**2 * information) ** -0.5

    points = modes + spread * NODES[:, None]  # v, by node and group
    logs, scores = np.empty(points.shape), np.empty((NODES.size, fixed.size))
    for k, v in enumerate(points):
        loss, scores[k], _ = terms(fixed + sd * v[groups])
        logs[k] = math.log(WEIGHTS[k]) + (NODES[k] ** 2 - v**2) / 2 - summed(loss)
    total = special.logsumexp(logs, axis=0)
    shares, totals = np.exp(logs - total), np.array([summed(each) for each in scores])
    slopes = shares * (points - sd * totals)  # h′ at each node, times its share

    # The loss's derivatives in t; and in m, with what m does to t.
    by_spread = -(NODES @ slopes - 1 / spread) * spread**3 / 2
    by_information = by_spread * sd**2
    by_mode = slopes.sum(axis=0) + by_information * sd * summed(tilt)
    by_mode /= 1 + sd**2 * summed(curvature)  # h″(m)

    by_row = by_information[groups] * tilt - sd * by_mode[groups] * curvature
    by_row -= np.einsum("kn,kn->n", shares[:, groups], scores)
    by_sd = by_mode @ (summed(score) - sd * modes * summed(curvature))
    by_sd += 2 * sd * by_spread @ information + by_information @ (modes * summed(tilt))
    by_sd -= np.sum(shares * points * totals)
    return -float(np.sum(total + np.log(spread))), by_row, float(by_sd)


def observed_root(
    problem: Problem, fixed: Floats, groups: Ints, sd: float, log_dispersion: float, x: Floats
) -> Floats:
    """The symmetric root of Cov(β̂) from the observed information about β and τ, as in lme4.

    `x` is the design, in coordinates where β has standard errors of about 1. The information is a
    central difference of the gradient of `adaptive_loss`. Where quadrature is needed, β̂ and τ̂
    are strongly correlated, and taking τ as known would understate a standard error by up to half.
    If the information is not positive definite, the result is I.
    """
    modes = np.zeros(groups.max() + 1)

    def gradient(point: Floats) -> Floats:
        at = problem, fixed + x @ point[:-1], groups, sd + point[-1], log_dispersion, modes
        laplace(*at)  # which moves the modes
        _, by_row, by_sd = adaptive_loss(*at)
        return np.append(by_row @ x, by_sd)

    steps = math.sqrt(STEP) * np.eye(x.shape[1] + 1)  # longer, since a gradient has its own error
    information = np.array([gradient(step) - gradient(-step) for step in steps]) / (2 * steps[0, 0])
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    if not values.min() > 0:
        return np.eye(x.shape[1])
    return symmetric_root((vectors / values @ vectors.T)[:-1, :-1])
