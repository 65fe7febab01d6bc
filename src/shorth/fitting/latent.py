"""What every fit does whose rows share normal effects on the linear predictor."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.families.gaussian import Normal
from shorth.families.mixture import EqualMixture
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

EQUAL_NODES = 200
NODES, WEIGHTS = special.roots_hermitenorm(25)  # exact for a log link up to a deviation of 4
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@dataclass(frozen=True, eq=False)
class LatentFit(Fit):
    """Its `eta` holds the estimated effects, and its `loadings` allow for them."""

    has_effects: ClassVar[bool] = True

    def error_variance(self, rows: Rows) -> Floats:
        """The fixed part's and the effect's."""
        return np.square(self.error_root(rows)).sum(axis=1) + self.effect_variance(rows)

    def fitted_effect_variance(self, rows: Rows) -> Floats:
        """That of what is unknown of each row's effect, with the estimates taken as true."""
        return self.effect_variance(rows)

    def point(self, rows: Rows) -> Floats:
        """The mean. That of a new group is the average over all groups."""
        found, variance = super().point(rows), self.new_effect_variance(rows)
        if (new := variance > 0).any() and not self.recipe.family.normal_errors:
            eta = self.eta(rows)[new] + np.sqrt(variance[new]) * NODES[:, None]
            found[new] = WEIGHTS @ self.distribution(rows[new], self.recipe.link.mean(eta)).mean()
        return found

    def marginal(self, rows: Rows) -> Distribution:
        """Each row's distribution, averaged over what is unknown of its effect."""
        eta, variance = self.eta(rows), self.fitted_effect_variance(rows)
        family = self.recipe.family
        if family.normal_errors:
            return Normal(loc=eta, scale=np.sqrt(variance + self.dispersion / rows.weights))
        if self.distribution(rows[:1]).has_zeros:
            raise InputError(
                f"With time, the {family.name} family has no estimative distribution. Pass "
                "method='auto' for the calibrated one."
            )
        nodes = special.ndtri((np.arange(EQUAL_NODES) + 0.5) / EQUAL_NODES)
        mu = self.recipe.link.mean(eta[:, None] + np.sqrt(variance)[:, None] * nodes / nodes.std())
        return EqualMixture(
            family.distribution(mu, self.dispersion, rows.trials[:, None], rows.weights[:, None])
        )
