"""A fitted model with a random intercept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.families import Distribution
from shorth.families.gaussian import Normal
from shorth.families.mixture import EqualMixture
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.rows import Rows
from shorth.kernels.laplace import laplace

NODES = 200


@dataclass(frozen=True, eq=False)
class MixedFit(Fit):
    """Each group adds a N(0, group_sd²) effect to the linear predictor."""

    grouped: ClassVar[bool] = True

    group_sd: float = 0.0
    deviance: float = 0.0  # minus twice the log-likelihood, less constants

    @cached_property
    def _conditional(self) -> tuple[Floats, Floats, Floats]:
        """Each group's effect and its variance given the sample, and each row's information.

        A last entry, which code -1 reaches, stands for a new group.
        """
        sample = self.sample
        assert sample.groups is not None
        problem = self.recipe.problem(sample)[0]._replace(w=sample.weights / self.scale)
        modes = np.zeros(sample.groups.max() + 2)
        fixed, extra = Fit.eta(self, sample), np.log(self.dispersion)
        weight = laplace(problem, fixed, sample.groups, self.group_sd, extra, modes)[3]
        totals = np.bincount(sample.groups, weight, modes.size)
        return self.group_sd * modes, self.group_sd**2 / (1 + self.group_sd**2 * totals), weight

    @property
    def effects(self) -> Floats:
        """The groups' conditional modes, then 0 for a new group."""
        return self._conditional[0]

    @property
    def effect_variances(self) -> Floats:
        """Their conditional variances, then group_sd² for a new group."""
        return self._conditional[1]

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor with each group's own effect."""
        return super().eta(rows) + self.effects[rows.groups]

    @cached_property
    def _whitener(self) -> tuple[Floats, Floats]:
        x, weight = self.sample.x[:, self.active], self._conditional[2]
        centre = x.mean(axis=0) * self.recipe.intercept
        centre[:1] = 0
        weighted = (x - centre) * weight[:, None]
        sums = np.zeros((self.effects.size, x.shape[1]))
        np.add.at(sums, self.sample.groups, weighted)  # type: ignore[arg-type]
        information = weighted.T @ (x - centre) - (sums.T * self.effect_variances) @ sums
        return centre, inverse_root(information * self.scale)

    def eta_variance(self, rows: Rows) -> Floats:
        """The fixed part's variance plus the effect's, as in (5.2) of Dustin and Clarke."""
        return super().eta_variance(rows) + self.effect_variances[rows.groups]

    @cached_property
    def _between(self) -> tuple[int, float]:
        """The number of groups, and the degrees of freedom that the fixed part leaves them."""
        x = self.sample.x[:, self.active]
        _, first, code = np.unique(self.sample.groups, return_index=True, return_inverse=True)  # type: ignore[call-overload]
        within = x - x[first][code]
        varying = inverse_root(within.T @ within).shape[1]
        return first.size, max(first.size - (x.shape[1] - varying), 1)

    @property
    def residual_freedom(self) -> float:
        """Those that the groups' variance has."""
        return self._between[1]

    def _correction(self, rows: Rows) -> Floats:
        """A new group's variances are raised for the bias of maximum likelihood. REML has none."""
        count, freedom = self._between
        bias = 1.0 if self.recipe.family.normal_errors else count / freedom
        return np.where(np.less(rows.groups, 0), bias, 1)  # type: ignore[arg-type]

    @cached_property
    def _absorbed(self) -> Floats:
        """For each group, the part of the fixed error that its estimated effect makes up for."""
        sums = np.zeros((self.effects.size, self._whitener[1].shape[1]))
        weighted = self.whitened(self.sample) * self._conditional[2][:, None]
        np.add.at(sums, self.sample.groups, weighted)  # type: ignore[arg-type]
        return sums * self.effect_variances[:, None]

    def loadings(self, rows: Rows) -> Floats:
        """Of the fixed part's error, as in Henderson's equations."""
        left = self.whitened(rows) - self._absorbed[rows.groups]
        return left * np.sqrt(self.scale * self._correction(rows))[:, None]

    def effect_variance(self, rows: Rows) -> Floats:
        """The variance of what is unknown of each row's random effect."""
        return self._correction(rows) * self.effect_variances[rows.groups]

    def error_variance(self, rows: Rows) -> Floats:
        """The fixed part's and the effect's."""
        return np.square(self.loadings(rows)).sum(axis=1) + self.effect_variance(rows)

    def new_group_freedom(self, share: Floats, within: float) -> Floats:
        """Satterthwaite's degrees of freedom, if this share of a row's variance is its group's."""
        count, between = self._between
        share = share + (1 - share) * count / len(self.sample)  # a group's mean has noise too
        return 1 / (share / between + (1 - share) / within)

    def marginal(self, rows: Rows) -> Distribution:
        """Each row's distribution, averaged over what is unknown of its group's effect."""
        eta, variance = self.eta(rows), self.effect_variances[rows.groups]
        if self.recipe.family.normal_errors:
            return Normal(loc=eta, scale=np.sqrt(variance + self.dispersion / rows.weights))
        nodes = special.ndtri((np.arange(NODES) + 0.5) / NODES)
        mu = self.recipe.link.mean(eta[:, None] + np.sqrt(variance)[:, None] * nodes / nodes.std())
        return EqualMixture(
            self.recipe.family.distribution(mu, self.dispersion, rows.trials[:, None], mu)
        )

    def draw_effects(self, sample: Rows, rng: np.random.Generator) -> Floats:
        """From their conditional distribution, given that sample."""
        given = replace(self, sample=sample)
        return rng.normal(given.effects, np.sqrt(given.effect_variances))

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the sample, each with new effects for all groups."""
        sample = self.sample
        effects = self.group_sd * rng.standard_normal((count, self.effects.size))
        mu = self.recipe.link.mean(super().eta(sample) + effects[:, sample.groups])
        return self.distribution(sample, mu).rvs(random_state=rng)
