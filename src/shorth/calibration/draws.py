"""Joint draws of what new rows share. A row's draws do not depend on which rows come with it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats, Ints
from shorth.calibration import lifetimes
from shorth.calibration.averaged import error_nodes
from shorth.calibration.shared import Shared
from shorth.fitting.effects.joint import Joint
from shorth.fitting.rows import Rows

COUNTS = 4096, 1024, 256  # of draws
COEFFICIENTS, VARIANCES, GROUPS, NOISE, SHAPE, SPREADS = range(6)  # what a stream of scores is for
# The first of Sobol's dimensions for each, and the step to the next. Groups are too many for them.
DIMENSIONS = {
    VARIANCES: (0, 3),
    NOISE: (1, 3),
    SHAPE: (2, 0),
    COEFFICIENTS: (5, 2),
    SPREADS: (6, 2),
}


@dataclass(frozen=True, eq=False)
class Draws:
    """`count` draws, each of the coefficients, the variances and every group's effect."""

    shared: Shared
    count: int = COUNTS[0]

    @classmethod
    def of(cls, shared: Shared, most: float = COUNTS[0]) -> "Draws":
        """As many as can be afforded. The model keeps them."""
        count = next((n for n in COUNTS if n <= most), COUNTS[-1])
        return shared.memo.get(("draws", count), lambda: cls(shared, count))

    @cached_property
    def _even(self) -> Floats:
        sequence = stats.qmc.Sobol(5 + 2 * len(self._axes), rng=self.shared.seed)
        return special.ndtri(sequence.random(self.count).clip(1e-12))

    def scores(self, purpose: int, streams: Ints) -> Floats:
        """Independent standard normal columns, each with one draw in every stratum of its range."""
        if purpose in DIMENSIONS:
            return self._even[:, DIMENSIONS[purpose][0] + DIMENSIONS[purpose][1] * streams]
        count, rng = self.count, np.random.default_rng([self.shared.seed, purpose])
        strata = rng.permutation(count)
        step, start, within = rng.random((streams.max(initial=0) + 1, 3))[streams].T
        places = np.arange(count)[:, None] * (1 + 2 * (step * count / 2).astype(int))
        places += (start * count).astype(int)
        return special.ndtri((strata[places % count] + within) / count)

    def _chi_squared(self, stream: int, df: float) -> Floats:
        """A true variance over its estimate, as a column."""
        score, df = self.scores(VARIANCES, np.array([stream])), min(df, 1e9)
        return df / stats.chi2.ppf(special.ndtr(score), df)

    @cached_property
    def spread(self) -> Floats:
        """The rows' true standard deviation over its estimate, as a column."""
        return np.sqrt(self._chi_squared(0, self.shared.within))

    @cached_property
    def _between(self) -> Floats:
        return self._chi_squared(1, self.shared.source.residual_df)

    @cached_property
    def _axes(self) -> Floats:
        """Axes that the training rows fix, so that units and coding change nothing."""
        source = self.shared.source
        known = self.shared.error_root(
            source.sample if source.has_rows else source.sample[:0], True
        )
        mixing = np.random.default_rng(self.shared.seed).standard_normal(known.shape)
        axes, triangle = np.linalg.qr(known.T @ mixing)
        return axes * np.copysign(1, np.diag(triangle))

    @cached_property
    def _coefficients(self) -> Floats:
        return self.scores(COEFFICIENTS, np.arange(len(self._axes))) @ self._axes.T

    def another(self, loadings: Floats) -> Floats:
        """An independent error along the model's whitened columns."""
        scores = self.scores(SPREADS, np.arange(len(self._axes))) @ self._axes.T
        return scores[:, : loadings.shape[1]] @ loadings.T

    def of_coefficients(self, loadings: Floats) -> Floats:
        """The coefficients' part of each row's error, if the variances were known."""
        return self._coefficients @ loadings.T

    @cached_property
    def _lifetimes(self) -> tuple[Floats, Floats] | None:
        """For a survival model: the errors of the whitened coefficients, and σ."""
        shared = self.shared
        recipe = shared.fit.recipe
        if not recipe.family.survival or recipe.dispersion or recipe.refit or shared.resamples:
            return None
        scale = self.scores(VARIANCES, np.zeros(1, int))[:, 0]
        return lifetimes.posterior(
            shared.source, shared.scale_error, scale, self._coefficients[:, :-1]
        )

    @property
    def _stretch(self) -> float:
        """Of those draws, for a wrong family or copied rows. They allow for few rows themselves."""
        shared = self.shared
        copied = shared.calibration is not None and shared.calibration.evidence.distinct < 1
        wrong = max(shared.departure.uneven, shared.departure.misshapen, copied)
        return max(shared.inflation, 1) ** wrong

    @property
    def dispersion(self) -> Floats:
        """A survival model's σ, as a column."""
        if self._lifetimes is None:
            return self.shared.source.dispersion * self.spread
        own = self.shared.source.dispersion
        return own * (self._lifetimes[1][:, None] / own) ** self._stretch

    def effects(self, joint: Joint) -> Callable[[Ints], Floats]:
        """A function that gives some of its rows their effects' draws, each of variance 1."""
        return joint.sampler(partial(self.scores, GROUPS))

    def errors(self, rows: Rows, effects: Floats | None) -> Floats:
        """The true linear predictors less the source's, given the rows' draws of `effects`."""
        shared, source = self.shared, self.shared.source
        if self._lifetimes is not None:
            return self._lifetimes[0] @ source.whitened(rows).T * self._stretch
        loadings = shared.error_root(rows)
        errors = self.of_coefficients(loadings)
        if effects is None:
            variance = np.square(loadings).sum(axis=1)
            scores = errors * self.spread / np.sqrt(np.maximum(variance, 1e-300))
            return shared.tamed(error_nodes(variance, shared.skew(rows), scores))
        new = rows.dependence.new
        errors *= np.where(new, np.sqrt(self._between), self.spread)
        known = np.where(new, shared.known_effect_variance(rows), shared.effect_variance(rows))
        effects = effects * np.sqrt(
            known * self.spread**2 + source.effects.new_group_variance(rows, self._between)
        )
        errors = np.where(new, shared.tamed(errors) + effects, shared.tamed(errors + effects))
        return errors + source.effects.mean_shift(rows)
