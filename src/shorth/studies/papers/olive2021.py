"""Coverage of the shorth intervals: Tables 1-6 of the 2021 paper and 3.1-3.10 of the thesis."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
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
from shorth.intervals.request import Request
from shorth.studies.papers.design import Design
from shorth.studies.scenario import Bench, Columns, Outcome, Study, judged

SELECTORS = {"OHFS": "olive-hawkins", "BE": "backward-aic", "lasso": "lasso"}
COLUMNS = ("GLM", "GAM", "lasso", "LVS", "OHFS", "BE")
FAMILIES = ("poisson", "binomial", "weibull")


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


class Coverage(Design):
    """A design with the papers' ways of fitting it. A run has one training set and one new case."""

    folder = "intervals"

    @property
    def methods(self) -> list[str]:
        """The columns that the papers print for a design of this size."""
        if self.family == "weibull":
            return ["full"]
        if self.n < 5 * self.p:
            return ["lasso", "LVS"]
        return [name for name in COLUMNS if name != "GAM" or self.p == 4]

    def fits(
        self, train: Rows, test: Rows, rng: np.random.Generator, more: Collection[str] = ()
    ) -> Iterator[tuple[str, Fit | None, Rows]]:
        """Each method's fit, or None where it failed, and the test rows in its basis.

        Any `more` columns, which the papers leave out at this size, come last.
        """
        fit: Fit | None = None
        extra = [name for name in COLUMNS if name in more and self.family != "weibull"]
        for method in dict.fromkeys(self.methods + extra):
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

    def request(self, rng: np.random.Generator, level: float = 0.95) -> Request:
        """For the Weibull model we take d = p, since the paper writes it without an intercept."""
        return Request(level, rng, d=self.p if self.family == "weibull" else None)

    def rows(self, rng: np.random.Generator, new_rows: int = 1) -> tuple[Rows, Rows]:
        """Training rows, and new ones, which are never censored."""
        return self.simulate(self.n, rng, censored=True), self.simulate(new_rows, rng)

    def limits(
        self, train: Rows, test: Rows, level: float, more: Collection[str], rng: np.random.Generator
    ) -> Columns:
        """The Poisson tables use interval (3) for three columns; all else uses (6)."""
        for method, fit, new in self.fits(train, test, rng, more):
            plain = self.family == "poisson" and method in ("GLM", "GAM", "BE")
            interval = shorth.plain if plain else shorth.inflated
            yield method, interval(fit, self.request(rng, level))(new) if fit else None

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once."""
        train, test = self.rows(rng)
        return judged(dict(self.limits(train, test, 0.95, (), rng)), test.y)


def locate(cell: Any) -> tuple[Coverage, str]:
    """A printed cell's scenario and statistic."""
    return Coverage(**Design.fields_of(cell)), f"{cell.method}/{cell.measure}"


def bench(cell: Any) -> Bench:
    """A cell's design. Its model is the full one, or the lasso's refit where n < 5p."""
    scenario = Coverage(**Design.fields_of(cell))
    recipe = scenario.recipe("lasso-refit" if scenario.methods[0] == "lasso" else None)
    rows = partial(scenario.rows, new_rows=int(cell.new_rows))
    return Bench(scenario, recipe, rows, scenario.limits)


PAPER = Study("olive2021", locate, bench=bench, families=FAMILIES, unprinted=(("new_rows", "1"),))
THESIS = replace(PAPER, file="rathnayake2019_intervals")
