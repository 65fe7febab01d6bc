"""Joint draws of the true coefficients, variances and random effects, given their estimates.

A variance is drawn as its estimate times ν / χ²(ν), and the coefficients as normal given that. In a
linear model this is the posterior under the usual flat prior, whose limits are exact. The normal
numbers are quasi-random, and a row's draws do not depend on which rows come with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats, Ints
from shorth.calibration.averaged import error_quantiles
from shorth.fitting.rows import Rows
from shorth.uncertainty import lifetimes
from shorth.uncertainty.error import Uncertainty

# The numbers of draws, which Sobol's sequence wants to be powers of 2. The first puts 100 draws
# beyond a 2.5% limit, and the others are for very many rows.
COUNTS = 4096, 1024, 256
COEFFICIENTS, VARIANCES, GROUPS, NOISE, SHAPE, SCALES = range(6)  # what a stream of numbers is for
# For each purpose: its first dimension of Sobol's sequence, and the step to its next stream's. The
# early dimensions are the most even, so the five single numbers have them, and then the two vectors
# take turns. Groups are too many for the sequence.
DIMENSIONS = {VARIANCES: (0, 3), NOISE: (1, 3), SHAPE: (2, 0), COEFFICIENTS: (5, 2), SCALES: (6, 2)}


@dataclass(frozen=True, eq=False)
class Draws:
    """`count` joint draws. Each array that they give has a row for each draw."""

    uncertainty: Uncertainty
    count: int = COUNTS[0]

    @classmethod
    def of(cls, uncertainty: Uncertainty, most: float = COUNTS[0]) -> "Draws":
        """The most of `COUNTS` that do not exceed `most`, or else the fewest. They are kept."""
        count = next((n for n in COUNTS if n <= most), COUNTS[-1])
        return uncertainty.memo.get(("draws", count), lambda: cls(uncertainty, count))

    @cached_property
    def _sobol(self) -> Floats:
        """Φ⁻¹ of a scrambled Sobol sequence, with a column for each of the `DIMENSIONS`."""
        sequence = stats.qmc.Sobol(5 + 2 * len(self._axes), rng=self.uncertainty.seed)
        return special.ndtri(sequence.random(self.count).clip(1e-12))

    def normals(self, purpose: int, streams: Ints | int = 0) -> Floats:
        """Independent standard normal columns, one for each numbered stream of this purpose.

        Each is stratified, as in a Latin hypercube. A group's stream steps through one permutation
        of the strata by an odd stride of its own, which visits them all since `count` is a power
        of 2. So any stream can be made without the others.
        """
        streams = np.atleast_1d(streams)
        if purpose in DIMENSIONS:
            first, step = DIMENSIONS[purpose]
            return self._sobol[:, first + step * streams]
        count, rng = self.count, np.random.default_rng([self.uncertainty.seed, purpose])
        strata = rng.permutation(count)
        stride, start, within = rng.random((streams.max(initial=0) + 1, 3))[streams].T
        visited = np.arange(count)[:, None] * (1 + 2 * (stride * count / 2).astype(int))
        visited += (start * count).astype(int)
        return special.ndtri((strata[visited % count] + within) / count)

    def _variance_ratio(self, stream: int, df: float) -> Floats:
        """A true variance over its estimate, ν / χ²(ν). SciPy needs ν to be at most about 1e9."""
        df = min(df, 1e9)
        return df / stats.chi2.ppf(special.ndtr(self.normals(VARIANCES, stream)), df)

    @cached_property
    def sd_ratio(self) -> Floats:
        """The responses' true standard deviation over its estimate, √{ν / χ²(ν)}, as a column."""
        return np.sqrt(self._variance_ratio(0, self.uncertainty.within_df))

    @cached_property
    def _between_ratio(self) -> Floats:
        """The true variance between groups over its estimate, ν / χ²(ν), as a column."""
        return self._variance_ratio(1, self.uncertainty.debiased.effects.between_df)

    @cached_property
    def _axes(self) -> Floats:
        """An orthogonal Q that makes the draws independent of the predictors' units and coding.

        A root L of a covariance is fixed only up to a rotation. Q is from the QR decomposition of
        LᵀZ, for the training rows' L and a random Z, so L Q is the same whichever root is used.
        """
        fit = self.uncertainty.debiased
        root = self.uncertainty.error_root(fit.sample if fit.has_rows else fit.sample[:0], True)
        mixing = np.random.default_rng(self.uncertainty.seed).standard_normal(root.shape)
        axes, triangle = np.linalg.qr(root.T @ mixing)
        return axes * np.copysign(1, np.diag(triangle))

    def vectors(self, purpose: int) -> Floats:
        """Standard normal vectors, with an entry for each column of the error's root."""
        return self.normals(purpose, np.arange(len(self._axes))) @ self._axes.T

    @cached_property
    def coefficients(self) -> Floats:
        """The vectors z for which L z is the coefficients' error in η, given the variances."""
        return self.vectors(COEFFICIENTS)

    @cached_property
    def _survival_posterior(self) -> tuple[Floats, Floats] | None:
        """Draws of a survival model's whitened coefficients and σ; None unless σ is ours to draw.

        The last entry of each vector is for σ in Wald's limits, and is not needed here.
        """
        uncertainty, recipe = self.uncertainty, self.uncertainty.fit.recipe
        if not recipe.family.survival or recipe.dispersion or recipe.refit or uncertainty.resamples:
            return None
        error, for_sigma = uncertainty.log_sigma_error[1], self.normals(VARIANCES)[:, 0]
        return lifetimes.posterior(
            uncertainty.debiased, error, for_sigma, self.coefficients[:, :-1]
        )

    @property
    def _stretch(self) -> float:
        """The factor on the errors of a survival posterior: max(sandwich inflation, 1)."""
        return max(self.uncertainty.inflation, 1)

    @property
    def sigma(self) -> Floats:
        """A survival model's true σ, as a column."""
        estimate = self.uncertainty.debiased.dispersion
        if self._survival_posterior is None:
            return estimate * self.sd_ratio
        return estimate * (self._survival_posterior[1][:, None] / estimate) ** self._stretch

    def effects(self, rows: Rows, labels: Ints | None) -> Callable[[Ints], Floats | None]:
        """A function from some of these rows' positions to draws of their effects, of variance 1.

        Rows with one of the `labels` share a new group. With no random effects it gives None.
        """
        fit = self.uncertainty.debiased
        if not (fit.has_effects and len(rows)):
            return lambda at: None
        return fit.effects.joint(rows, labels).sampler(partial(self.normals, GROUPS))

    def etas(self, rows: Rows, effects: Floats | None = None) -> Floats:
        """The rows' true linear predictors, η̂ + r L z + u, given unit draws of their `effects` u.

        Here r is `sd_ratio`. Without effects, the error is also given a rare level's skew. With
        them, u has its mean shift, and the variance r² × conditional + that of any new groups. In a
        new group the coefficients' error rests on the variance between groups, in place of r².
        """
        uncertainty, fit = self.uncertainty, self.uncertainty.debiased
        if self._survival_posterior is not None:
            errors = self._survival_posterior[0] @ fit.whitened(rows).T
            return fit.eta(rows) + errors * self._stretch
        root = uncertainty.error_root(rows)
        errors = self.coefficients @ root.T
        if effects is None:
            variance = np.square(root).sum(axis=1)
            t = errors * self.sd_ratio / np.sqrt(np.maximum(variance, 1e-300))
            errors = error_quantiles(variance, uncertainty.skew(rows), t)
            return fit.eta(rows) + uncertainty.damped(errors)
        new = rows.dependence.new
        errors *= np.where(new, np.sqrt(self._between_ratio), self.sd_ratio)
        known = np.where(
            new, uncertainty.conditional_variance(rows), uncertainty.effect_variance(rows)
        )
        of_new = fit.effects.new_group_variance(rows, self._between_ratio)
        u = effects * np.sqrt(known * self.sd_ratio**2 + of_new)
        errors = np.where(new, uncertainty.damped(errors) + u, uncertainty.damped(errors + u))
        return fit.eta(rows) + errors + fit.effects.mean_shift(rows)
