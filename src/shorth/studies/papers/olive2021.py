"""Coverage of the shorth intervals: Tables 1-6 of the 2021 paper and 3.1-3.10 of the thesis."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shorth.errors import FitError
from shorth.fitting import penalised
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.splines import DEFAULT_SIZE, Spline
from shorth.intervals import shorth
from shorth.intervals.request import Request, Rule
from shorth.studies.papers.design import Design
from shorth.studies.scenario import Outcome, Study, judged

SELECTORS = {"OHFS": "olive-hawkins", "BE": "backward-aic", "lasso": "lasso"}


def smoothed(recipe: Recipe, train: Rows, test: Rows) -> tuple[Recipe, Rows, Rows]:
    """The additive model with a smooth of every predictor, and the rows in its basis."""
    count, n = train.x.shape[1] - 1, len(train)
    blocks = [
        Spline(x[:n].min(), x[:n].max()).columns(x) for x in np.vstack([train.x, test.x]).T[1:]
    ]
    x = np.column_stack([np.ones(n + len(test)), *blocks])
    term = np.r_[-1, np.repeat(np.arange(count), DEFAULT_SIZE - 1)]
    smooth_of = np.where(np.diff(term, prepend=0) == 0, term, -1)
    terms = recipe.terms._replace(of_column=term)
    recipe = replace(recipe, terms=terms, smooth_of=smooth_of, trusts_scale=True)  # as mgcv does
    return recipe, replace(train, x=x[:n]), replace(test, x=x[n:])


@dataclass(frozen=True)
class Fitted(Design):
    """A design with the papers' ways of fitting it."""

    @property
    def methods(self) -> list[str]:
        """The columns that the papers print for a design of this size."""
        if self.family == "weibull":
            return ["full"]
        if self.n < 5 * self.p:
            return ["lasso", "LVS"]
        return ["GLM", *["GAM"] * (self.p == 4), "lasso", "LVS", "OHFS", "BE"]

    def fits(
        self, train: Rows, test: Rows, rng: np.random.Generator
    ) -> Iterator[tuple[str, Fit | None, Rows]]:
        """Each method's fit, or None where it failed, and the test rows in its basis."""
        fit: Fit | None = None
        for method in self.methods:
            recipe, sample, new = self.recipe(SELECTORS.get(method)), train, test
            if method == "GAM":
                recipe, sample, new = smoothed(recipe, train, test)
            before, fit = fit, None
            with suppress(FitError):
                if method != "LVS":
                    fit = estimate(recipe, sample, rng)
                elif before is not None:  # the lasso, which comes just before
                    fit = penalised.refit(before)
            yield method, fit, new

    def request(self, rng: np.random.Generator) -> Request:
        """Level 0.95. For the Weibull model the paper's d leaves the intercept out."""
        return Request(0.95, rng, d=self.p if self.family == "weibull" else None)


@dataclass(frozen=True)
class Coverage(Fitted):
    """One training set and one new case in each run."""

    folder = "intervals"

    def rule(self, method: str, fit: Fit, rng: np.random.Generator) -> Rule:
        """The Poisson tables use interval (3) for three columns; all else uses (6)."""
        plain = self.family == "poisson" and method in ("GLM", "GAM", "BE")
        return (shorth.plain if plain else shorth.inflated)(fit, self.request(rng))

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once."""
        train, test = self.simulate(self.n, rng, censored=True), self.simulate(1, rng)
        outcome: Outcome = {}
        for method, fit, new in self.fits(train, test, rng):
            outcome |= judged(method, self.rule(method, fit, rng)(new) if fit else None, new.y)
        return outcome


def locate(cell: Any) -> tuple[Coverage, str]:
    """A printed cell's scenario and statistic."""
    return Coverage(**Design.fields_of(cell)), f"{cell.method}/{cell.measure}"


PAPER = Study("olive2021", locate, printed_runs=5000, stored_runs=5000)
THESIS = Study("rathnayake2019_intervals", locate, printed_runs=5000, stored_runs=5000)
