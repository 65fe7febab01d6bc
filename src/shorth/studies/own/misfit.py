"""Our own study: the methods when the model is right, and when it is wrong in four ways."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from shorth.arrays import Floats, Limits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import METHODS
from shorth.intervals.request import Request
from shorth.studies.own.common import LEVEL, Generator, normal_design, within_support
from shorth.studies.own.default import TEST_POINTS
from shorth.studies.scenario import Outcome, Scenario, judged

N, PREDICTORS, TRIALS = 100, 5, 20
# To save time the resampling methods get fewer draws than by default.
DRAWS = {"bootstrap": 200, "bootstrap-normal": 100, "normal-cv": 20, "model-average": 1000}
Truth = Callable[[Floats, Floats, Generator], Floats]  # from η and a predictor to Y

# Each truth by the family that is fitted to it, and what that fit overlooks.
TRUTHS: dict[tuple[str, str], Truth] = {
    ("poisson", "right"): lambda eta, x, rng: rng.poisson(np.exp(3 + eta)),
    ("poisson", "overdispersed"): lambda eta, x, rng: rng.poisson(
        np.exp(3 + eta) * rng.gamma(5, 1 / 5, eta.size)
    ),
    ("poisson", "zeros"): lambda eta, x, rng: (
        rng.poisson(np.exp(2 + eta)) * (rng.random(eta.size) > 0.25)
    ),
    ("poisson", "curve"): lambda eta, x, rng: rng.poisson(np.exp(3 + eta - 0.4 * x**2)),
    ("binomial", "overdispersed"): lambda eta, x, rng: rng.binomial(
        TRIALS, rng.beta(4 * expit(eta), 4 * expit(-eta))
    ),
    ("gamma", "tails"): lambda eta, x, rng: np.exp(eta + 0.3 * rng.standard_t(4, eta.size)),
    ("gaussian", "right"): lambda eta, x, rng: rng.normal(2 * eta),
    ("gaussian", "tails"): lambda eta, x, rng: 2 * eta + rng.standard_t(3, eta.size),
    ("gaussian", "curve"): lambda eta, x, rng: rng.normal(2 * eta + x**2),
}


@dataclass(frozen=True)
class Misfit(Scenario):
    """100 rows and five normal predictors, two of them active, with backward AIC."""

    folder = "misfit"

    family: str
    truth: str

    def limits(self, fit: Fit, test: Rows, rng: Generator) -> dict[str, Limits]:
        """Those of every method that suits the family. Split conformal is in `testbed`."""
        return {
            name: method.prepare(fit, Request(LEVEL, rng, draws=DRAWS.get(name)))(test)
            for name, method in METHODS.items()
            if method.suits(fit.recipe.family) and name != "split-conformal"
        }

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        x = normal_design(N + TEST_POINTS, PREDICTORS, rng)
        y = TRUTHS[self.family, self.truth](0.5 * (x[:, 1] + x[:, 2]), x[:, 1], rng)
        rows = Rows.of(x, y, trials=TRIALS if self.family == "binomial" else 1)
        recipe = replace(Recipe.plain(self.family, PREDICTORS + 1), select="backward-aic")
        fit, test = estimate(recipe, rows[:N], rng), rows[N:]
        return judged(within_support(fit, test, self.limits(fit, test, rng)), test.y)
