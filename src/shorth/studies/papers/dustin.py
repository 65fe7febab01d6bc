"""Intervals after stepwise selection: Tables 1-4 of Dustin and Clarke.

The paper reports one training set; a run here is one training set with its 500 test points.
What it leaves unstated is fixed thus: the search is backward, as R's `step` is by default, and
the splits and priors are those of `normal-cv` and `model-average`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from shorth.arrays import Floats, Limits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import averaging, bootstrap, normal
from shorth.intervals.request import Request
from shorth.studies.scenario import Outcome, Scenario, Study, judged

PREDICTORS, TEST_POINTS, TRIALS, SIGMA = 25, 500, 30, 0.93
SLOPES = {"gaussian": (6.43, 4.39, 4.26, 4.11), "binomial": (0.252, 0.171, -0.268, 0.09)}
CONSTANTS = np.linspace(1.95, 5, 62)  # the paper's grid
FEW_DRAWS, MANY_DRAWS = 2000, 40_000


def naive(fit: Fit, rows: Rows) -> Limits:
    """The confidence interval for the mean, which is often mistaken for a prediction interval."""
    eta, reach = fit.eta(rows), ndtri(0.975) * np.sqrt(fit.eta_variance(rows))
    return rows.trials * expit(eta - reach), rows.trials * expit(eta + reach)


def _on_grid(constant: float) -> float:
    return CONSTANTS[np.abs(CONSTANTS - constant).argmin()]


def _measured(limits: dict[str, Limits], test: Rows) -> Outcome:
    outcome: Outcome = {}
    for name, (lower, upper) in limits.items():
        outcome |= judged(name, (lower, upper), test.y)
        outcome[f"{name}/length_sd"] = np.std(upper - lower, ddof=1)
    return outcome


@dataclass(frozen=True)
class Selected(Scenario):
    """25 standard normal predictors, four of them active."""

    folder = "selection"
    keeps_runs = True

    family: str
    n: int

    def _eta(self, x: Floats) -> Floats:
        return x[:, 1:5] @ SLOPES[self.family]

    def _simulate(self, n: int, rng: np.random.Generator) -> Rows:
        x = np.column_stack([np.ones(n), rng.standard_normal((n, PREDICTORS))])
        eta = self._eta(x)
        if self.family == "gaussian":
            return Rows.of(x, rng.normal(eta, SIGMA))
        return Rows.of(x, rng.binomial(TRIALS, expit(eta)), trials=TRIALS)

    def _fits(self, train: Rows, rng: np.random.Generator) -> Iterator[tuple[str, Fit]]:
        recipe = Recipe.plain(self.family, PREDICTORS + 1)
        for name in ("AIC", "BIC"):
            yield name, estimate(replace(recipe, select=f"backward-{name.lower()}"), train, rng)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set. Limits are used as printed, even outside the support."""
        train, test = self._simulate(self.n, rng), self._simulate(TEST_POINTS, rng)
        request = Request(0.95, rng)
        outcome: Outcome = {}
        limits: dict[str, Limits] = {}
        for name, fit in self._fits(train, rng):
            constant = _on_grid(normal.cross_validated_constant(fit, request))
            ensemble = bootstrap.resampled(fit, request)
            outcome[f"{name}/C-MC/constant"] = constant
            outcome[f"{name}/boot/failed"] = ensemble.failed
            limits[f"{name}/AN"] = normal.normal(fit, request)(test)
            limits[f"{name}/C-MC"] = normal.with_constant(fit, constant)(test)
            limits[f"{name}/boot"] = bootstrap.percentile_rule(ensemble, request)(test)
            limits[f"{name}/S-AN"] = bootstrap.smoothed_rule(fit, ensemble, request)(test)
            if self.family == "binomial":
                limits[f"{name}/Naive"] = naive(fit, test)
        if self.family == "gaussian":  # not scored: beside `Averaged`, it shows what draws do
            limits["/BMA"] = averaging.average(fit, replace(request, draws=FEW_DRAWS))(test)
        return outcome | _measured(limits, test)


@dataclass(frozen=True)
class Averaged(Selected):
    """Model averaging alone, with so many draws that their noise hardly spreads the widths."""

    folder = "averaging"

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set."""
        train, test = self._simulate(self.n, rng), self._simulate(TEST_POINTS, rng)
        fit = estimate(Recipe.plain(self.family, PREDICTORS + 1), train, rng)
        rule = averaging.average(fit, Request(0.95, rng, draws=MANY_DRAWS))
        pieces = [rule(test[start : start + 10]) for start in range(0, TEST_POINTS, 10)]
        lower, upper = np.hstack(pieces)
        return _measured({"/BMA": (lower, upper)}, test)


@dataclass(frozen=True)
class Rescaled(Selected):
    """Another reading of the binomial design, for the two intervals that need no resampling."""

    intercept: float = 0.0
    times: float = 1.0  # a factor on every slope

    def _eta(self, x: Floats) -> Floats:
        return self.intercept + self.times * super()._eta(x)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set."""
        train, test = self._simulate(self.n, rng), self._simulate(TEST_POINTS, rng)
        limits: dict[str, Limits] = {}
        for name, fit in self._fits(train, rng):
            limits[f"{name}/AN"] = normal.normal(fit, Request(0.95, rng))(test)
            limits[f"{name}/Naive"] = naive(fit, test)
        return _measured(limits, test)


@dataclass(frozen=True)
class RootSpread(Selected):
    """Another reading of Table 4: a half-width of C √s, where the paper's formula has C s."""

    folder = "root-spread"

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set."""
        request, outcome = Request(0.95, rng), {}
        for name, fit in self._fits(self._simulate(self.n, rng), rng):
            errors, spreads = normal.held_out_errors(fit, request)[:2]
            constant = normal.least_constant(errors, np.sqrt(spreads), request)
            outcome[f"{name}/C-MC/constant"] = _on_grid(constant)
        return outcome


def locate(cell: Any) -> tuple[Selected, str]:
    """A printed cell's scenario and statistic."""
    kind = Averaged if cell.method == "BMA" else Selected
    return kind(cell.family, int(cell.n)), f"{cell.criterion}/{cell.method}/{cell.measure}"


STUDY = Study("dustin", locate, printed_runs=1, stored_runs=200)
