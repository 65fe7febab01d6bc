"""Many plausible parameter values, and the responses that they predict."""

from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats
from shorth.families import Distribution
from shorth.families.survival import GivenSurvival
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows


@dataclass(frozen=True, eq=False)
class Ensemble:
    """B sets of parameters. Its methods give a row for each case and a column for each set."""

    fit: Fit  # whose `predictor` turns coefficients into linear predictors
    recipe: Recipe  # with any parameters of the family's own, for each set
    coefficients: Floats  # B × p
    dispersions: Floats
    effects: Floats | None = None  # by group, then by set; the last row is a new group
    failed: int = 0  # the refits that gave no set

    def eta(self, rows: Rows) -> Floats:
        """The linear predictors: each set's fixed part, plus any draw of a group's effect."""
        eta = self.fit.predictor(rows, self.coefficients)
        return eta if self.effects is None else eta + self.effects[rows.groups]

    def _laws(self, rows: Rows) -> tuple[Floats, Distribution]:
        """The inverse links of the linear predictors, and the responses' distributions there."""
        family, mu = self.recipe.family, self.recipe.link.mean(self.eta(rows))
        mu = np.where(family.allows(mu), mu, 1e-10)  # an identity link can step below zero
        predictive = family.distribution(
            mu, self.dispersions, rows.trials[:, None], rows.weights[:, None]
        )
        predictive = family.in_rows(predictive, rows)
        if rows.survived is not None:
            predictive = GivenSurvival(predictive, rows.survived[:, None])
        return mu, predictive

    def means(self, rows: Rows) -> Floats:
        """The means, or for survival times the scales."""
        mu, predictive = self._laws(rows)
        return mu if self.recipe.family.survival else predictive.mean()

    def responses(self, rows: Rows, rng: np.random.Generator) -> Floats:
        """One response drawn under each set of parameters."""
        return self._laws(rows)[1].rvs(random_state=rng)
