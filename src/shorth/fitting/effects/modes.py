"""The likeliest random effects, given the coefficients and the variances."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.blocks import Information, Numbering
from shorth.fitting.effects.joint import reader
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.kernels.likelihood import evaluate
from shorth.kernels.problem import Problem

STEP = 1e-3  # of the linear predictor, for differences
MOST_STEPS, SETTLED = 60, 1e-7  # Newton's; and the last one's size, in standard deviations
LONGEST = 3.0  # the most that one step moves a linear predictor, unless the model is linear


class Shape(NamedTuple):
    """Minus the log-likelihood, and each row's derivatives in its linear predictor."""

    loss: float  # for a scaled family, less what depends on the dispersion alone
    score: Floats
    curvature: Floats  # the observed information, as in glmmTMB
    tilt: Floats  # the curvature's slope


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of the rows, given their effects."""

    recipe: Recipe
    sample: Rows

    @cached_property
    def _problem(self) -> Problem:
        return self.recipe.problem(self.sample)[0]

    def at(self, eta: Floats, dispersion: float) -> Shape:
        """Its shape at these linear predictors."""
        family, extra = self.recipe.family, math.log(dispersion)
        scale = dispersion if family.scaled else 1.0
        score, weight, up, down = np.empty((4, eta.size))
        loss = evaluate(self._problem, eta, extra, score, weight)
        if family.normal_errors:
            return Shape(loss / scale, score / scale, weight / scale, 0 * score)
        evaluate(self._problem, eta + STEP, extra, up, weight)
        evaluate(self._problem, eta - STEP, extra, down, weight)
        curvature, tilt = np.maximum(down - up, 0) / (2 * STEP), (2 * score - up - down) / STEP**2
        return Shape(loss / scale, score / scale, curvature / scale, tilt / scale)

    def whole_loss(self, eta: Floats, dispersion: float, shape: Shape) -> float:
        """With all that depends on the dispersion."""
        family, sample = self.recipe.family, self.sample
        if not family.scaled:
            return shape.loss
        mu = self.recipe.link.mean(eta)
        logs = family.distribution(mu, dispersion, sample.trials, sample.weights).logpdf(sample.y)
        return -float(logs.sum() if sample.frequency is None else sample.frequency @ logs)


class Mode(NamedTuple):
    """The standardised effects at their mode, and what holds there."""

    effects: Floats
    eta: Floats
    shape: Shape
    information: Information


def find_mode(
    likelihood: Likelihood,
    fixed: Floats,
    dispersion: float,
    design: tuple[Numbering, Ints, Floats],
    effects: Floats,
) -> Mode:
    """By Newton's steps from `effects`. The `design` has each row's places and values."""
    numbering, places, values = design
    matrix, linear = reader(places, values, numbering.size), likelihood.recipe.family.normal_errors
    eta = fixed + matrix @ effects
    shape, information = likelihood.at(eta, dispersion), None
    for _ in range(MOST_STEPS):
        if information is None or not linear:
            information = Information(*design, shape.curvature)
        step = information.solve(matrix.T @ shape.score - effects)
        if not np.abs(step).max() > SETTLED:
            break
        moved, before = matrix @ step, shape.loss + effects @ effects / 2
        length = 1.0 if linear else LONGEST / max(np.abs(moved).max(), LONGEST)
        for _ in range(20):
            tried, shape = effects + length * step, likelihood.at(eta + length * moved, dispersion)
            if shape.loss + tried @ tried / 2 <= before + 1e-10 * (1 + abs(before)):
                break
            length /= 2
        effects, eta = tried, fixed + matrix @ tried
    assert information is not None
    return Mode(effects, eta, shape, information)
