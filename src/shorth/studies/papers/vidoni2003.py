"""Estimative and improved limits with one coefficient and ten rows: Tables 1-3 of Vidoni (2003).

The paper gives its covariates only as ranges. Ours are evenly spaced within them. A confidence
set for x covers exactly when the prediction interval at the true x does, so that is counted.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from shorth.arrays import Floats, Limits
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import exact, improved, normal
from shorth.intervals.request import Request
from shorth.studies.scenario import Bench, Columns, Outcome, Scenario, Study

LEVELS = (0.9, 0.95, 0.99)


class Setting(NamedTuple):
    """One table's model."""

    link: str
    slope: float
    dispersion: float | None
    x: Floats
    x_new: tuple[float, ...]


SETTINGS = {
    "gaussian": Setting("log", 0.15, 1.0, np.arange(20.0, 48, 3), (35, 45, 50)),
    # The paper's link is -1 / μ with slope -0.08: the same model.
    "gamma": Setting("inverse", 0.08, 0.5, np.linspace(2, 12, 10), (3, 7, 11)),
    "poisson": Setting("log", 0.15, None, np.arange(1.0, 11), (5.5, 7.5, 9.5)),
}


def first_order_normal(fit: Fit, rows: Rows, level: float) -> Limits:
    """(4.1), which Table 1 uses. Users get (4.2), which is exact for the linear model."""
    bias, variance = improved.mean_errors(fit)(rows)
    reach = ndtri((1 + level) / 2) * np.sqrt(fit.dispersion) * (1 + variance / fit.dispersion / 2)
    return fit.mu(rows) - bias - reach, fit.mu(rows) - bias + reach


@dataclass(frozen=True)
class Inverse(Scenario):
    """One of the three models, at its three new covariates and three levels."""

    folder, refusals = "improved", (FitError,)

    family: str

    @property
    def setting(self) -> Setting:
        """The model and its covariates."""
        return SETTINGS[self.family]

    def _estimate(self, recipe: Recipe, rows: Rows, rng: np.random.Generator) -> Fit:
        return estimate(recipe, rows, rng)

    def _limits(self, fit: Fit, new: Rows, request: Request) -> dict[str, Limits]:
        limits = {"estimative": exact.quantile(fit, request)(new)}
        if self.family != "gaussian":
            return limits | {"improved": improved.improved(fit, request)(new)}
        return limits | {
            "approximate": normal.normal(fit, request)(new),
            "improved": first_order_normal(fit, new, request.level),
        }

    @property
    def recipe(self) -> Recipe:
        """One coefficient, no intercept, and any dispersion known."""
        recipe = Recipe.plain(self.family, 1, self.setting.link, intercept=False)
        return replace(recipe, dispersion=self.setting.dispersion)

    def rows(self, rng: np.random.Generator) -> tuple[Rows, Rows]:
        """The training rows, and a new row at each of the new covariates."""
        setting, recipe = self.setting, self.recipe
        rows = Rows.of(np.r_[setting.x, setting.x_new][:, None])
        mu = recipe.link.mean(setting.slope * rows.x[:, 0])
        truth = recipe.family.distribution(mu, setting.dispersion or 1, rows.trials, rows.weights)
        rows = rows.with_response(truth.rvs(random_state=rng))
        return rows[: setting.x.size], rows[setting.x.size :]

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once. For counts, "nonzero" is the coverage if a zero is always a miss."""
        setting, recipe, (train, new) = self.setting, self.recipe, self.rows(rng)
        fit = self._estimate(recipe, train, rng)
        outcome: Outcome = {}
        for level in LEVELS:
            request = Request(level, rng, randomised=recipe.family.discrete)
            for method, (lower, upper) in self._limits(fit, new, request).items():
                covered = (lower <= new.y) & (new.y <= upper)
                for x, hit, y in zip(setting.x_new, covered, new.y, strict=True):
                    outcome[f"{level}/{x}/{method}/coverage"] = hit
                    if recipe.family.discrete:
                        outcome[f"{level}/{x}/{method}/nonzero"] = hit and y > 0
        return outcome


@dataclass(frozen=True)
class Searched(Inverse):
    """Another reading of Table 1, which was found by trying readings against the printed figures.

    The covariates are 22, 25, ..., 49, and the slope comes from Brent's search between `low` and
    `high` at the default tolerance of R's `optimize`. With no bracket the slope is exact.
    """

    folder = "searched"

    low: float | None = None
    high: float | None = None

    @property
    def setting(self) -> Setting:
        """The model, with the other covariates."""
        return super().setting._replace(x=np.arange(22.0, 50, 3))

    def _estimate(self, recipe: Recipe, rows: Rows, rng: np.random.Generator) -> Fit:
        fit = estimate(recipe, rows, rng)
        if self.low is None or self.high is None:
            return fit
        slope = searched_slope(rows.x[:, 0], rows.y, self.low, self.high)
        return replace(fit, coefficients=np.array([slope]))


@dataclass(frozen=True)
class Moved(Inverse):
    """A model with n rows, evenly spaced over the same range, and one new covariate."""

    n: int
    x_new: float

    @property
    def setting(self) -> Setting:
        """The model, with these covariates."""
        printed = super().setting
        x = np.linspace(printed.x[0], printed.x[-1], self.n)
        return printed._replace(x=x, x_new=(self.x_new,))


def searched_slope(x: Floats, y: Floats, low: float, high: float) -> float:
    """The least-squares slope of y = exp(slope x), as R's `optimize` finds it by default."""
    found = minimize_scalar(
        lambda slope: np.square(y - np.exp(slope * x)).sum(),
        bounds=(low, high),
        options={"xatol": np.finfo(float).eps ** 0.25},
    )
    return float(found.x)


def locate(cell: Any) -> tuple[Inverse, str]:
    """A printed cell's scenario and statistic."""
    return Inverse(cell.family), f"{cell.level}/{cell.x_new}/{cell.method}/coverage"


def bench(cell: Any) -> Bench:
    """A cell's design, with its one new covariate."""
    n, x_new, scenario = int(cell.n), float(cell.x_new), Inverse(cell.family)
    if n != scenario.setting.x.size or x_new not in scenario.setting.x_new:
        scenario = Moved(cell.family, n, x_new)
    recipe, every = scenario.recipe, Rows.of(np.array(scenario.setting.x_new, float)[:, None])
    at, randomised = every.x[:, 0] == x_new, recipe.family.discrete

    def rows(rng: np.random.Generator) -> tuple[Rows, Rows]:
        train, new = scenario.rows(rng)
        return train, new[at]

    def columns(
        train: Rows, new: Rows, level: float, wanted: Collection[str], rng: np.random.Generator
    ) -> Columns:
        fit = estimate(recipe, train, rng)
        # Randomised limits at the lower printed levels take their random numbers first.
        for each in [*(lower for lower in LEVELS if lower < level and randomised), level]:
            limits = scenario._limits(fit, every, Request(each, rng, randomised=randomised))
        return ((name, (lower[at], upper[at])) for name, (lower, upper) in limits.items())

    return Bench(scenario, recipe, rows, columns)


STUDY = Study(
    "vidoni2003",
    locate,
    printed_runs=10_000,
    stored_runs=10_000,
    bench=bench,
    unprinted=(("n", "10"),),
)
