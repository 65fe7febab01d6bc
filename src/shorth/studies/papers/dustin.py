"""Intervals after stepwise selection: Tables 1-4 of Dustin and Clarke.

The paper reports one training set; a run here is one training set with its 500 test points.
What it leaves unstated is fixed thus: the search is backward, as R's `step` is by default, and
the splits and priors are those of `normal-cv` and `model-average`.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from shorth.arrays import Floats, Limits
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import averaging, bootstrap, normal
from shorth.intervals.request import Request
from shorth.studies.scenario import Bench, Columns, Outcome, Scenario, Study, judged

PREDICTORS, TEST_POINTS, TRIALS, SIGMA = 25, 500, 30, 0.93
SLOPES = {"gaussian": (6.43, 4.39, 4.26, 4.11), "binomial": (0.252, 0.171, -0.268, 0.09)}
CONSTANTS = np.linspace(1.95, 5, 62)  # the paper's grid
FEW_DRAWS, MANY_DRAWS = 2000, 40_000
CRITERIA, RESAMPLED = ("AIC", "BIC"), {"C-MC", "boot", "S-AN"}


def naive(fit: Fit, rows: Rows, level: float = 0.95) -> Limits:
    """The confidence interval for the mean, which is often mistaken for a prediction interval."""
    eta, reach = fit.eta(rows), ndtri((1 + level) / 2) * np.sqrt(fit.eta_variance(rows))
    return rows.trials * expit(eta - reach), rows.trials * expit(eta + reach)


def _on_grid(constant: float) -> float:
    return CONSTANTS[np.abs(CONSTANTS - constant).argmin()]


def _resampled(
    fit: Fit, test: Rows, request: Request
) -> tuple[dict[str, Limits | None], float, float]:
    """The limits that resample, the cross-validated constant, and the bootstrap's failed refits."""
    constant = normal.cross_validated_constant(fit, request)
    constant = _on_grid(constant) if request.level == 0.95 else constant  # the grid's only level
    limits: dict[str, Limits | None] = {"C-MC": normal.with_constant(fit, constant)(test)}
    try:
        ensemble = bootstrap.resampled(fit, request)
    except FitError:  # below the printed n, most resamples have too few distinct rows
        return limits | {"boot": None, "S-AN": None}, constant, np.nan
    limits["boot"] = bootstrap.percentile_rule(ensemble, request)(test)
    limits["S-AN"] = bootstrap.smoothed_rule(fit, ensemble, request)(test)
    return limits, constant, ensemble.failed


def _averaged(family: str, train: Rows, test: Rows, request: Request) -> Limits:
    """Model averaging with `MANY_DRAWS`, for ten test points at a time to bound the memory."""
    fit = estimate(Recipe.plain(family, PREDICTORS + 1), train, request.rng)
    rule = averaging.average(fit, replace(request, draws=MANY_DRAWS))
    lower, upper = np.hstack([rule(test[start : start + 10]) for start in range(0, len(test), 10)])
    return lower, upper


def _measured(limits: Mapping[str, Limits | None], test: Rows) -> Outcome:
    outcome = judged(limits, test.y)
    for name, each in limits.items():
        outcome[f"{name}/length_sd"] = np.std(each[1] - each[0], ddof=1) if each else np.nan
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

    def rows(self, rng: np.random.Generator) -> tuple[Rows, Rows]:
        """A training set, and its test points."""
        return self._simulate(self.n, rng), self._simulate(TEST_POINTS, rng)

    def recipe(self, criterion: str) -> Recipe:
        """Backward elimination by AIC or BIC."""
        full = Recipe.plain(self.family, PREDICTORS + 1)
        return replace(full, select=f"backward-{criterion.lower()}")

    def _fits(self, train: Rows, rng: np.random.Generator) -> Iterator[tuple[str, Fit]]:
        return ((name, estimate(self.recipe(name), train, rng)) for name in CRITERIA)

    def columns(
        self,
        criterion: str,
        train: Rows,
        test: Rows,
        level: float,
        wanted: Collection[str],
        rng: np.random.Generator,
    ) -> Columns:
        """The printed columns under one criterion. Model averaging selects nothing."""
        request, fit = Request(level, rng), estimate(self.recipe(criterion), train, rng)
        yield "AN", normal.normal(fit, request)(test)
        if "Naive" in wanted and self.family == "binomial":
            yield "Naive", naive(fit, test, level)
        if RESAMPLED & set(wanted):
            for before in CRITERIA[: CRITERIA.index(criterion)]:  # for the random numbers it takes
                _resampled(estimate(self.recipe(before), train, rng), test, request)
            yield from _resampled(fit, test, request)[0].items()
        if "BMA" in wanted:
            yield "BMA", _averaged(self.family, train, test, request)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set. Limits are used as printed, even outside the support."""
        train, test = self.rows(rng)
        request = Request(0.95, rng)
        outcome: Outcome = {}
        limits: dict[str, Limits | None] = {}
        for name, fit in self._fits(train, rng):
            found, constant, failed = _resampled(fit, test, request)
            outcome |= {f"{name}/C-MC/constant": constant, f"{name}/boot/failed": failed}
            limits |= {f"{name}/{method}": each for method, each in found.items()}
            limits[f"{name}/AN"] = normal.normal(fit, request)(test)
            if self.family == "binomial":
                limits[f"{name}/Naive"] = naive(fit, test)
        if self.family == "gaussian":  # not scored: beside `Averaged`, it shows what draws do
            limits["/BMA"] = averaging.average(fit, replace(request, draws=FEW_DRAWS))(test)
        return outcome | _measured(limits, test)


class Averaged(Selected):
    """Model averaging alone, with so many draws that their noise hardly spreads the widths."""

    folder = "averaging"

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set."""
        train, test = self.rows(rng)
        return _measured({"/BMA": _averaged(self.family, train, test, Request(0.95, rng))}, test)


@dataclass(frozen=True)
class Rescaled(Selected):
    """Another reading of the binomial design, for the two intervals that need no resampling."""

    intercept: float = 0.0
    times: float = 1.0  # a factor on every slope

    def _eta(self, x: Floats) -> Floats:
        return self.intercept + self.times * super()._eta(x)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate one training set."""
        train, test = self.rows(rng)
        limits: dict[str, Limits] = {}
        for name, fit in self._fits(train, rng):
            limits[f"{name}/AN"] = normal.normal(fit, Request(0.95, rng))(test)
            limits[f"{name}/Naive"] = naive(fit, test)
        return _measured(limits, test)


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


def bench(cell: Any) -> Bench:
    """A cell's design, whose model is the one that its criterion selects.

    The stored figures of model averaging come from training sets of their own.
    """
    scenario, criterion = locate(cell)[0], cell.criterion or CRITERIA[0]
    columns = partial(scenario.columns, criterion)
    return Bench(scenario, scenario.recipe(criterion), scenario.rows, columns)


STUDY = Study("dustin", locate, printed_runs=1, stored_runs=200, bench=bench, families=(*SLOPES,))
