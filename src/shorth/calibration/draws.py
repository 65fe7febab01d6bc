"""Joint draws of what new rows share. A row's draws do not depend on which rows come with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats, Ints
from shorth.calibration.averaged import error_nodes
from shorth.calibration.shared import Shared
from shorth.fitting.rows import Rows

COUNTS = 4001, 997, 251  # of draws: primes, so that any step visits every stratum
COEFFICIENTS, VARIANCES, GROUPS, NOISE = range(4)  # what a stream of scores is for


@dataclass(frozen=True, eq=False)
class Draws:
    """`count` draws, each of the coefficients, the variances and every group's effect."""

    shared: Shared
    count: int = COUNTS[0]

    def scores(self, purpose: int, streams: Ints) -> Floats:
        """Independent standard normal columns, each with one draw in every stratum of its range."""
        count, rng = self.count, np.random.default_rng([self.shared.seed, purpose])
        strata = rng.permutation(count)
        step, start, within = rng.random((streams.max(initial=0) + 1, 3))[streams].T
        places = np.arange(count)[:, None] * (1 + step * (count - 1)).astype(int)
        places += (start * count).astype(int)
        return special.ndtri((strata[places % count] + within) / count)

    def _chi_squared(self, stream: int, freedom: float) -> Floats:
        """A true variance over its estimate, as a column."""
        score, freedom = self.scores(VARIANCES, np.array([stream])), min(freedom, 1e9)
        return freedom / stats.chi2.ppf(special.ndtr(score), freedom)

    @cached_property
    def spread(self) -> Floats:
        """The rows' true standard deviation over its estimate, as a column."""
        return np.sqrt(self._chi_squared(0, self.shared.within))

    @cached_property
    def _between(self) -> Floats:
        return self._chi_squared(1, self.shared.source.residual_freedom)

    @cached_property
    def _coefficients(self) -> Floats:
        """In axes that the training rows fix, so that units and coding change nothing."""
        source = self.shared.source
        known = self.shared.loadings(source.sample if source.has_rows else source.sample[:0], True)
        mixing = np.random.default_rng(self.shared.seed).standard_normal(known.shape)
        axes, triangle = np.linalg.qr(known.T @ mixing)
        axes = axes * np.copysign(1, np.diag(triangle))
        return self.scores(COEFFICIENTS, np.arange(len(axes))) @ axes.T

    def of_coefficients(self, loadings: Floats) -> Floats:
        """The coefficients' part of each row's error, if the variances were known."""
        return self._coefficients @ loadings.T

    def errors(self, rows: Rows, groups: Ints | None) -> Floats:
        """The true linear predictors less the source's. Rows of a group share its effect."""
        shared, source = self.shared, self.shared.source
        loadings = shared.loadings(rows)
        errors = self.of_coefficients(loadings)
        if groups is None or rows.groups is None:
            variance = np.square(loadings).sum(axis=1)
            scores = errors * self.spread / np.sqrt(np.maximum(variance, 1e-300))
            return shared.tamed(error_nodes(variance, shared.skew(rows), scores))
        new = rows.groups < 0
        errors *= np.where(new, np.sqrt(self._between), self.spread)
        known = np.sqrt(shared.effect_variance(rows)) * self.spread
        deviation = np.where(new, np.sqrt(source.group_variance(self._between)), known)
        effects = deviation * self.scores(GROUPS, groups)
        errors = np.where(new, shared.tamed(errors) + effects, shared.tamed(errors + effects))
        return errors + source.effect_shift(rows)
