"""A fitted model with a random intercept."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.base import Effects
from shorth.fitting.effects.joint import Joint, reader
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.rows import Rows
from shorth.kernels.laplace import laplace

STEP = 0.01  # for differences


@dataclass(frozen=True, eq=False)
class InterceptEffects(Effects):
    """Each group adds a N(0, group_sd²) effect to the linear predictor."""

    group_sd: float = 0.0

    @cached_property
    def _conditional(self) -> tuple[Floats, Floats, Floats]:
        """Each group's effect and its variance given the sample, and each row's information.

        A last entry, which code -1 reaches, stands for a new group.
        """
        sample = self.fixed.sample
        assert sample.groups is not None
        problem = self.fixed.recipe.problem(sample)[0]._replace(w=sample.weights / self.fixed.scale)
        modes = np.zeros(sample.groups.max() + 2)
        fixed, extra = self.fixed.eta(sample), np.log(self.fixed.dispersion)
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
        return self.fixed.eta(rows) + self.effects[rows.groups]

    @cached_property
    def whitener(self) -> tuple[Floats, Floats]:
        """From the information that the effects leave about the coefficients."""
        x, weight = self.fixed.sample.x[:, self.fixed.active], self._conditional[2]
        centre = x.mean(axis=0) * self.fixed.recipe.intercept
        centre[:1] = 0
        weighted = (x - centre) * weight[:, None]
        sums = np.zeros((self.effects.size, x.shape[1]))
        np.add.at(sums, self.fixed.sample.groups, weighted)  # type: ignore[arg-type]
        information = weighted.T @ (x - centre) - (sums.T * self.effect_variances) @ sums
        return centre, inverse_root(information * self.fixed.scale)

    @cached_property
    def _between(self) -> tuple[int, float]:
        """The number of groups, and the degrees of freedom that the fixed part leaves them."""
        x = self.fixed.sample.x[:, self.fixed.active]
        _, first, code = np.unique(self.fixed.sample.groups, return_index=True, return_inverse=True)  # type: ignore[call-overload]
        within = x - x[first][code]
        varying = inverse_root(within.T @ within).shape[1]
        return first.size, max(first.size - (x.shape[1] - varying), 1)

    @property
    def between_df(self) -> float:
        """Those that the groups' variance has."""
        return self._between[1]

    @property
    def df(self) -> int:
        """One for each group but the first."""
        return self._between[0] - 1

    def _correction(self, rows: Rows) -> Floats:
        """A new group's variances are raised for the bias of maximum likelihood. REML has none."""
        count, df = self._between
        bias = 1.0 if self.fixed.recipe.family.normal_errors else count / df
        return np.where(np.less(rows.groups, 0), bias, 1)  # type: ignore[arg-type]

    @cached_property
    def _absorbed(self) -> Floats:
        """For each group, the part of the fixed error that its estimated effect makes up for."""
        sums = np.zeros((self.effects.size, self.whitener[1].shape[1]))
        weighted = self.whitened(self.fixed.sample) * self._conditional[2][:, None]
        np.add.at(sums, self.fixed.sample.groups, weighted)  # type: ignore[arg-type]
        return sums * self.effect_variances[:, None]

    def error_root(self, rows: Rows) -> Floats:
        """Of the fixed part's error, as in Henderson's equations."""
        left = self.whitened(rows) - self._absorbed[rows.groups]
        return left * np.sqrt(self.fixed.scale * self._correction(rows))[:, None]

    def contrast_root(self, contrasts: Floats) -> Floats:
        """Of the error in these combinations of the coefficients."""
        return self.error_root(self._of_no_group(contrasts))

    def _of_no_group(self, x: Floats) -> Rows:
        return replace(Rows.of(x), groups=np.full(len(x), -1))

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share of those combinations' variance that rests on the groups'."""
        return self.between_share(self._of_no_group(contrasts))

    def variance(self, rows: Rows) -> Floats:
        """The variance of what is unknown of each row's random effect."""
        own = self._correction(rows) * self.effect_variances[rows.groups]
        if self._between[0] < len(self.fixed.sample):
            return own
        # A meta-analysis may ask for an effect alone, and cannot tell so small a variance from 0.
        error = (self._seen_variance - self.group_sd**2) * np.sqrt(2 / self.between_df)
        return np.maximum(own, error / 2 * rows.dependence.new)

    def plug_in_variance(self, rows: Rows) -> Floats:
        """The same, without the correction."""
        return self.effect_variances[rows.groups]

    def conditional_variance(self, rows: Rows) -> Floats:
        """That of a known group's effect."""
        return self.effect_variances[rows.groups] * ~rows.dependence.new

    def sandwich_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What is added to it if each training row's score has this much more variance."""
        of_groups = np.bincount(self.fixed.sample.groups, excess, self.effects.size)  # type: ignore[arg-type]
        return (self.effect_variances**2 * of_groups)[rows.groups]

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """Rows with one label share an effect, and the groups are independent."""
        return Joint.of_labels(rows.dependence.series.clip(0) if labels is None else labels)

    def averaged_variance(self, rows: Rows) -> Floats:
        """That of the effect over which the mean of a row in a new group is averaged."""
        return self.group_sd**2 * np.less(rows.groups, 0)  # type: ignore[arg-type]

    @cached_property
    def _shifts(self) -> Floats:
        """A count's likelihood is lopsided, so an effect's mean is not at its mode."""
        sample = self.fixed.sample
        up, down = (
            Fit(
                self.fixed.recipe,
                moved,
                self.fixed.coefficients,
                self.fixed.active,
                self.fixed.dispersion,
                0,
            ).working[1]
            for step in (STEP, -STEP)
            for moved in [
                replace(sample, offset=sample.offset + self.effects[sample.groups] + step)
            ]
        )
        rise = np.bincount(sample.groups, (up - down) / (2 * STEP), self.effects.size)  # type: ignore[arg-type]
        return -(self.effect_variances**2) * rise / 2

    def mean_shift(self, rows: Rows) -> Floats:
        """The mean of what is unknown of each row's random effect."""
        return self._shifts[rows.groups]

    @cached_property
    def _information(self) -> Floats:
        """That of each group's own rows about its effect; none for a new group."""
        return np.bincount(self.fixed.sample.groups, self._conditional[2], self.effects.size)  # type: ignore[arg-type]

    def adjusted_information(self, columns: Floats) -> tuple[Floats, float]:
        """The groups' effects take up some of any curve."""
        groups, weight = (
            self.fixed.sample.dependence.series,
            self.fixed.working_at(self.eta(self.fixed.sample))[1],
        )
        weighted, totals = columns * np.sqrt(weight)[:, None], np.bincount(groups, weight)
        pull = reader(groups[:, None], np.ones(groups.size), totals.size).T @ weighted
        shrink = self.group_sd**2 / (self.fixed.scale + self.group_sd**2 * totals)
        taken = weighted.T @ self.error_root(self.fixed.sample) / self.fixed.scale**0.5
        information = np.eye(len(taken)) - (pull.T * shrink) @ pull - taken @ taken.T
        return information, float(shrink @ totals)

    @property
    def log_likelihood(self) -> float:
        """By Laplace's approximation, which is exact for a Gaussian model."""
        squares = np.square(self.effects / max(self.group_sd, 1e-300)).sum()
        return -float(squares + np.log1p(self.group_sd**2 * self._information).sum()) / 2

    @cached_property
    def _seen_variance(self) -> float:
        """That of a typical group's own mean: its effect's, and its noise."""
        return self.group_sd**2 + 1 / float(np.median(self._information[self._information > 0]))

    def prasad_rao_variance(self, rows: Rows) -> Floats:
        """Prasad and Rao's term, but no more than the variance of the group's own mean leaves."""
        information = np.maximum(self._information, 1e-300)
        pooled = 1 / (1 + self.group_sd**2 * information)
        added = 4 * pooled**3 * information * self._seen_variance**2 / self.between_df
        return np.minimum(added, pooled / information)[rows.groups]

    def new_group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """That of a new group, if groups vary this many times as much as they seem to."""
        own = self.variance(rows)
        true = own + (own + self._seen_variance - self.group_sd**2) * (ratio - 1)
        return np.maximum(true, 0) * rows.dependence.new

    @cached_property
    def _more_varied(self) -> "InterceptEffects":
        return replace(self, group_sd=np.sqrt(self.group_sd**2 + STEP * self._seen_variance))

    def between_share(self, rows: Rows) -> Floats:
        """The share of the variance of each row's estimated mean that rests on the groups'."""
        known = np.greater_equal(rows.groups, 0)  # type: ignore[arg-type]
        now, then = (
            np.square(fit.error_root(rows)).sum(axis=1) + fit.variance(rows) * known
            for fit in (self, self._more_varied)
        )
        return np.clip((then / np.maximum(now, 1e-300) - 1) / STEP, 0, 1)

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """Satterthwaite's degrees of freedom, if this share of a row's variance is its group's."""
        count, between = self._between
        share = share + (1 - share) * count / len(self.fixed.sample)  # a group's mean has noise too
        return np.where(rows.dependence.new, 1 / (share / between + (1 - share) / within), within)

    def draw_conditional(self, sample: Rows, rng: np.random.Generator) -> Floats:
        """From their conditional distribution, given that sample."""
        given = replace(self, fixed=replace(self.fixed, sample=sample))
        return rng.normal(given.effects, np.sqrt(given.effect_variances))

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the sample, each with new effects for all groups."""
        sample = self.fixed.sample
        effects = self.group_sd * rng.standard_normal((count, self.effects.size))
        mu = self.fixed.recipe.link.mean(self.fixed.eta(sample) + effects[:, sample.groups])
        return self.fixed.distribution(sample, mu).rvs(random_state=rng)
