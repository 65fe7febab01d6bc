"""Four intervals for the linear model under five error laws: Tables 1-5 of Olive (2007)."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from shorth.arrays import Floats
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import residual
from shorth.intervals.request import Request
from shorth.studies.scenario import Bench, Columns, Outcome, Scenario, Study, judged

COLUMNS = 8
RECIPE = Recipe.plain("gaussian", COLUMNS)
ALPHAS = (0.01, 0.05, 0.1)
METHODS = {
    "classical": residual.classical,
    "semiparametric": residual.quantile,
    "conservative": residual.conservative,
    "optimal": residual.shorth,
}


class EqualMixture:
    """0.9 N(0, 1) + 0.1 N(0, 100)."""

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        """Random values."""
        return random_state.standard_normal(size) * np.where(random_state.random(size) < 0.1, 10, 1)

    def cdf(self, e: float) -> float:
        """The distribution function."""
        return 0.9 * stats.norm.cdf(e) + 0.1 * stats.norm.cdf(e / 10)

    def ppf(self, probability: float) -> float:
        """The quantile."""
        return optimize.brentq(lambda e: self.cdf(e) - probability, -100, 100)

    def std(self) -> float:
        """The standard deviation."""
        return np.sqrt(0.9 + 0.1 * 100)


ERRORS: dict[str, Any] = {
    "normal": stats.norm(),
    "t3": stats.t(3),
    "exponential": stats.expon(-1),
    "uniform": stats.uniform(-1, 2),
    "mixture": EqualMixture(),
}


@dataclass(frozen=True)
class Linear(Scenario):
    """E(Y) = 1 + x₂ + ... + x₈ with standard normal predictors. `n` is None for the limit."""

    folder = "linear"

    errors: str
    n: int | None

    def rows(self, rng: np.random.Generator, new_rows: int = 1) -> tuple[Rows, Rows]:
        """Training rows, and new ones."""
        assert self.n is not None
        size = self.n + new_rows
        x = np.column_stack([np.ones(size), rng.standard_normal((size, COLUMNS - 1))])
        rows = Rows.of(x, x.sum(axis=1) + ERRORS[self.errors].rvs(size=size, random_state=rng))
        return rows[: self.n], rows[self.n :]

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once, at all three levels."""
        train, new = self.rows(rng)
        fit = estimate(RECIPE, train, rng)
        limits = {
            f"{alpha}/{name}": method(fit, Request(1 - alpha, rng))(new)
            for alpha in ALPHAS
            for name, method in METHODS.items()
        }
        return judged(limits, new.y)

    def exact(self) -> Outcome | None:
        """The population intervals, for n = ∞."""
        if self.n is not None:
            return None
        predictive, outcome = ERRORS[self.errors], {}
        for alpha in ALPHAS:
            low, high = predictive.ppf(alpha / 2), predictive.ppf(1 - alpha / 2)
            normal, wider = stats.norm.isf(alpha / 2) * predictive.std(), max(-low, high)
            # Only the exponential is skewed; its shortest interval starts where its density does.
            skewed = self.errors == "exponential"
            shortest = (predictive.ppf(0), predictive.ppf(1 - alpha)) if skewed else (low, high)
            intervals = (-normal, normal), (low, high), (-wider, wider), shortest
            for name, (lower, upper) in zip(METHODS, intervals, strict=True):
                outcome[f"{alpha}/{name}/coverage"] = predictive.cdf(upper) - predictive.cdf(lower)
                outcome[f"{alpha}/{name}/length"] = upper - lower
        return outcome


def locate(cell: Any) -> tuple[Linear, str]:
    """A printed cell's scenario and statistic."""
    scenario = Linear(cell.errors, None if cell.n == "inf" else int(cell.n))
    return scenario, f"{cell.alpha}/{cell.method}/{cell.measure}"


def _columns(
    train: Rows, new: Rows, level: float, wanted: Collection[str], rng: np.random.Generator
) -> Columns:
    fit = estimate(RECIPE, train, rng)
    return ((name, METHODS[name](fit, Request(level, rng))(new)) for name in wanted)


def bench(cell: Any) -> Bench:
    """A cell's design, whose model is least squares."""
    scenario = Linear(cell.errors, int(cell.n))
    return Bench(scenario, RECIPE, partial(scenario.rows, new_rows=int(cell.new_rows)), _columns)


STUDY = Study("olive2007", locate, bench=bench, unprinted=(("new_rows", "1"),))
