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
from shorth.studies.own.default import TEST_POINTS
from shorth.studies.scenario import Outcome, Scenario, judged

N, PREDICTORS, TRIALS, REFITS = 100, 5, 20, 200
Truth = Callable[[Floats, Floats, np.random.Generator], Floats]  # from η and a predictor to Y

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


def within_support(fit: Fit, rows: Rows, limits: Limits) -> Limits:
    """The limits as a user would get them."""
    support = fit.recipe.family.support(rows.trials)
    return np.clip(limits[0], *support), np.clip(limits[1], *support)


@dataclass(frozen=True)
class Misfit(Scenario):
    """100 rows and five normal predictors, two of them active, with backward AIC."""

    folder = "misfit"

    family: str
    truth: str

    def fitted(self, rng: np.random.Generator) -> tuple[Fit, Rows]:
        """A fit to a new training set, and test rows."""
        x = np.column_stack(
            [np.ones(N + TEST_POINTS), rng.normal(size=(N + TEST_POINTS, PREDICTORS))]
        )
        y = TRUTHS[self.family, self.truth](0.5 * (x[:, 1] + x[:, 2]), x[:, 1], rng)
        rows = Rows.of(x, y, trials=TRIALS if self.family == "binomial" else 1)
        recipe = replace(Recipe.plain(self.family, PREDICTORS + 1), select="backward-aic")
        return estimate(recipe, rows[:N], rng), rows[N:]

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once. To save time the resampling methods get fewer draws than by default."""
        fit, test = self.fitted(rng)
        fewer = {
            "bootstrap": REFITS,
            "bootstrap-normal": 100,
            "normal-cv": 20,
            "model-average": 1000,
        }
        outcome: Outcome = {}
        for name, method in METHODS.items():
            if method.suits(fit.recipe.family) and name != "split-conformal":  # it is in `testbed`
                limits = method.prepare(fit, Request(0.95, rng, draws=fewer.get(name)))(test)
                outcome |= judged(name, within_support(fit, test, limits), test.y)
        return outcome
