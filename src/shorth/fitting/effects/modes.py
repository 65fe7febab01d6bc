"""The conditional modes of the random effects, given the coefficients and the variances.

The rows' linear predictors are η = f + Mv. Here f is the fixed part, v holds the standardised
effects, which are N(0, I), and M is their design matrix. The mode minimises the penalised loss
L(η) + vᵀv / 2, where L is minus the log-likelihood of the rows given η. In a Gaussian model it is
the BLUP.

A `recipe` holds the model's family, link and terms, and a `problem` the training rows as the
compiled likelihoods take them. `fixed`, where it is a `Fit`, is the model without its effects: it
supplies the rows, f and the dispersion. A smooth is a penalised spline.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.blocks import Information, Numbering, combined
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.kernels.laplace import laplace
from shorth.kernels.likelihood import evaluate
from shorth.kernels.problem import Problem

# The step h in η for central differences. A second difference errs by about h² = 1e-6 from
# truncation and 1e-16 / h² = 1e-10 from rounding.
STEP = 1e-3
# Newton's method ends when no effect would move by this many of its prior standard deviations,
# which is far below any sampling error. The limits on steps and halvings are only guards.
TOLERANCE, MOST_STEPS, MOST_HALVINGS = 1e-7, 60, 20
# The most that one step may move an η, so that a log link's mean grows at most e³ = 20 times and
# cannot overflow. It is a round value, which bears on the path to the mode but not on the mode.
LONGEST_STEP = 3.0


class Derivatives(NamedTuple):
    """The loss L, which is minus the log-likelihood, and its derivatives in each row's η."""

    loss: float  # for a scaled family, less the terms that depend on the dispersion alone
    score: Floats  # -L′
    curvature: Floats  # L″, the observed information, as in glmmTMB
    third: Floats  # L‴


class Mode(NamedTuple):
    """The standardised effects v at their mode, and what holds there."""

    effects: Floats
    eta: Floats
    derivatives: Derivatives
    information: Information  # I + MᵀWM, where W is the diagonal of the curvatures


def derivatives(recipe: Recipe, problem: Problem, dispersion: float, eta: Floats) -> Derivatives:
    """The loss L of the `problem`'s rows at these linear predictors, and its derivatives.

    `evaluate` gives L and fills in each row's score s = -L′ and expected information E(L″). Central
    differences of step h = `STEP` give L″ = (s(η - h) - s(η + h)) / 2h and
    L‴ = (2s(η) - s(η + h) - s(η - h)) / h². L″ is floored at 0, so that Newton's matrix is positive
    definite. A Gaussian loss is quadratic: L″ is the information, and L‴ = 0.

    In a `scaled` family the dispersion multiplies the variance. There `evaluate` works at a
    dispersion of 1, so all four results are divided by the dispersion.
    """
    family, log_dispersion = recipe.family, math.log(dispersion)
    scale = dispersion if family.scaled else 1.0
    score, weight, above, below = np.empty((4, eta.size))
    loss = evaluate(problem, eta, log_dispersion, score, weight)
    if family.normal_errors:
        return Derivatives(loss / scale, score / scale, weight / scale, np.zeros(eta.size))
    evaluate(problem, eta + STEP, log_dispersion, above, weight)
    evaluate(problem, eta - STEP, log_dispersion, below, weight)
    curvature = np.maximum(below - above, 0) / (2 * STEP)
    third = (2 * score - above - below) / STEP**2
    return Derivatives(loss / scale, score / scale, curvature / scale, third / scale)


def derivatives_of(fixed: Fit) -> Callable[[Floats], Derivatives]:
    """`derivatives` as a function of η alone, for a fit's own sample and dispersion."""
    problem, _ = fixed.recipe.problem(fixed.sample)
    return partial(derivatives, fixed.recipe, problem, fixed.dispersion)


def find_mode(
    derivatives_at: Callable[[Floats], Derivatives],
    fixed: Floats,
    design: tuple[Numbering, Ints, Floats],
    effects: Floats,
    gaussian: bool,
) -> Mode:
    """Minimise L(f + Mv) + vᵀv / 2 by Newton's method, from v = `effects`.

    f is `fixed`, the `design` gives M, and `derivatives_at` gives L and its derivatives at any η. A
    step is (I + MᵀWM)⁻¹ (Mᵀs - v), where s and W are the rows' scores -L′ and curvatures L″. It is
    shortened so that no η moves more than `LONGEST_STEP`, and then halved, for at most
    `MOST_HALVINGS` tries, until the penalised loss rises by no more than 1e-10 × (1 + |that loss|).
    That is a round allowance for rounding in a long sum, which would otherwise reject good steps
    near the mode. In a `gaussian` model W is constant and one whole step is exact, so it is not
    shortened. The search ends when no entry of the step passes `TOLERANCE`, or else after
    `MOST_STEPS`.
    """
    _, places, values = design
    eta = fixed + combined(places, values, effects)
    here = derivatives_at(eta)
    information = Information(*design, here.curvature)
    for _ in range(MOST_STEPS):
        step = information.solve(information.summed(here.score) - effects)
        if not np.abs(step).max() > TOLERANCE:  # a step that is not a number ends the search too
            break
        moved = combined(places, values, step)
        before = here.loss + effects @ effects / 2
        length = 1.0 if gaussian else LONGEST_STEP / max(np.abs(moved).max(), LONGEST_STEP)
        for _ in range(MOST_HALVINGS):
            tried = effects + length * step
            here = derivatives_at(eta + length * moved)
            if here.loss + tried @ tried / 2 <= before + 1e-10 * (1 + abs(before)):
                break
            length /= 2
        effects = tried
        eta = fixed + combined(places, values, effects)
        if not gaussian:
            information = Information(*design, here.curvature)
    return Mode(effects, eta, here, information)


def is_one_intercept(recipe: Recipe) -> bool:
    """Whether the model has just one random intercept, no smooth, and a Gaussian or count response.

    Counts include binary and binomial responses. A `layout` of None stands for one random
    intercept. The groups are then independent and have one effect each, which allows quicker
    methods.
    """
    family = recipe.family
    simple = recipe.layout is None and recipe.smooth_of is None
    return simple and (family.normal_errors or family.discrete)


def intercept_modes(fixed: Fit, sd: float) -> tuple[Floats, Floats]:
    """For one random intercept of this `sd`: each group's mode v, and each row's information w.

    A group's mode solves v = sd Σ s, over its rows' scores s = -L′ at η = f + sd v. In a Gaussian
    model that gives v = sd Σ w r / (1 + sd² Σ w), where r = y - f and w is the row's weight over
    the noise's variance. For counts the compiled `laplace` solves that equation in place by Fisher
    scoring from v = 0, so w is the expected information, as in lme4. Any dispersion that multiplies
    the variance divides the weights first.
    """
    sample, groups = fixed.sample, fixed.sample.dependence.series
    eta, weights = fixed.eta(sample), sample.weights / fixed.scale
    if fixed.recipe.family.normal_errors:
        scores = np.bincount(groups, weights * (sample.y - eta))
        return sd * scores / (1 + sd**2 * np.bincount(groups, weights)), weights
    problem, _ = fixed.recipe.problem(sample)
    problem = problem._replace(w=weights)
    modes = np.zeros(groups.max() + 1)
    *_, information = laplace(problem, eta, groups, sd, math.log(fixed.dispersion), modes)
    return modes, information
