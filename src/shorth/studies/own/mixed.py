"""Our own study: the coverage of (5.2) to (5.4) and of the default, in known and new groups."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import bootstrap, calibrated, normal
from shorth.intervals.request import Request
from shorth.studies.own.common import LEVEL, Generator, normal_design
from shorth.studies.scenario import Outcome, Scenario, judged

GROUPS, SIZE, GROUP_SD, TRIALS, REFITS, TEST_POINTS = 15, 8, 0.6, 20, 200, 300


@dataclass(frozen=True)
class Grouped(Scenario):
    """15 groups of 8 rows; η = intercept + x / 2 + a group effect of deviation 0.6."""

    folder = "mixed"

    family: str

    def run(self, rng: Generator) -> Outcome:
        """Simulate once. Each new-group test point has a group of its own."""
        recipe, n = Recipe.plain(self.family, 2), GROUPS * SIZE
        groups = np.r_[np.arange(n + TEST_POINTS) % GROUPS, np.full(TEST_POINTS, -1)]
        known, fresh = rng.normal(0, GROUP_SD, GROUPS), rng.normal(0, GROUP_SD, groups.size)
        x, effects = normal_design(groups.size, 1, rng), np.where(groups < 0, fresh, known[groups])
        eta = 2 * (self.family == "poisson") + x[:, 1] / 2 + effects
        rows = Rows.of(x, trials=TRIALS if self.family == "binomial" else 1)
        truth = recipe.family.distribution(recipe.link.mean(eta), 0.25, rows.trials, rows.weights)
        rows = replace(rows, y=truth.rvs(random_state=rng), groups=groups)

        fit, request = estimate(recipe, rows[:n], rng), Request(LEVEL, rng, draws=REFITS)
        ensemble = bootstrap.resampled(fit, request)
        rules = {
            "normal": normal.normal(fit, request),
            "bootstrap-normal": bootstrap.smoothed_rule(fit, ensemble, request),
            "bootstrap": bootstrap.percentile_rule(ensemble, request),
            "conformal": calibrated.calibrated(fit, Request(LEVEL, rng.spawn(1)[0])),
        }
        outcome: Outcome = {"converged": 1 - ensemble.failed / REFITS}
        for kind, test in (("known", rows[n:-TEST_POINTS]), ("new", rows[-TEST_POINTS:])):
            limits = {f"{kind}/{name}": rule(test) for name, rule in rules.items()}
            outcome |= judged(limits, test.y)
        return outcome
