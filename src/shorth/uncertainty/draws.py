"""Joint draws of the true coefficients, variances and random effects, given their estimates.

A variance is drawn as its estimate times ν / χ²(ν), and the coefficients as normal given that. In a
linear model this is the posterior under the usual flat prior, whose limits are exact. The normal
numbers are quasi-random, and a row's draws do not depend on which rows come with it.

Notation: η̂ is a row's fitted linear predictor, and L its *error root*, so that L Lᵀ is the
covariance that the coefficients give the rows' η̂. The degrees of freedom ν are those of the
variance in question, and Φ is the normal distribution function. A survival model is log T = η + σ
ε. Estimates are from the *debiased* fit, which has every term or less smoothing.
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
        """Cached draws: the greatest of `COUNTS` that is at most `most`, or else the least."""
        count = next((n for n in COUNTS if n <= most), COUNTS[-1])
        return uncertainty.memo.get(("draws", count), lambda: cls(uncertainty, count))

    @cached_property
    def _sobol(self) -> Floats:
        """Quasi-random standard normal numbers Φ⁻¹(U), for a scrambled Sobol sequence U.

        Columns 0 and 3 are for the variances within and between groups, 1 and 4 for the noise, and
        2 for the residuals' shape. After those 5, the odd columns are the coefficients' vector and
        the even ones the log scale's. Each vector has an entry for each of the d columns of L,
        which makes 5 + 2d. U is kept above 1e-12, since it can be exactly 0, and Φ⁻¹(0) is -∞.
        """
        sequence = stats.qmc.Sobol(5 + 2 * len(self._axes), rng=self.uncertainty.seed)
        return special.ndtri(sequence.random(self.count).clip(1e-12))

    def normals(self, purpose: int, streams: Ints | int = 0) -> Floats:
        """Independent standard normal columns, one for each numbered stream of this purpose.

        A purpose in `DIMENSIONS` reads them from Sobol's sequence. Those of `GROUPS` are
        stratified, as in a Latin hypercube: of N draws, the i-th is Φ⁻¹[{π((a i + b) mod
        N) + v} / N]. The random permutation π is shared. Each stream has its own random start b,
        uniform v, and odd stride a, which visits every stratum since N is a power of 2. So any
        stream can be made without the others.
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
        return np.sqrt(self._variance_ratio(stream=0, df=self.uncertainty.within_df))

    @cached_property
    def _between_ratio(self) -> Floats:
        """The true variance between groups over its estimate, ν / χ²(ν), as a column."""
        return self._variance_ratio(stream=1, df=self.uncertainty.debiased.effects.between_df)

    @cached_property
    def _axes(self) -> Floats:
        """An orthogonal Q that makes the draws independent of the predictors' units and coding.

        A root L of a covariance is fixed only up to a rotation. Take the QR decomposition LᵀZ = Q
        R, for the training rows' L and a seeded standard normal Z. Each column of Q is given the
        sign that makes R's diagonal positive, and so the decomposition unique. A rotation of L then
        turns Q the other way, and L Q is the same whichever root is used. In a survival model, L is
        that of the log median time. With no training rows LᵀZ is 0, so Q is the identity and there
        is no such invariance.
        """
        fit = self.uncertainty.debiased
        rows = fit.sample if fit.has_rows else fit.sample[:0]
        root = self.uncertainty.error_root(rows, of_median=True)
        mixing = np.random.default_rng(self.uncertainty.seed).standard_normal(root.shape)
        axes, triangle = np.linalg.qr(root.T @ mixing)
        return axes * np.copysign(1, np.diag(triangle))

    def vectors(self, purpose: int) -> Floats:
        """Standard normal vectors Q z, with an entry for each column of L. Q is from `_axes`."""
        return self.normals(purpose, np.arange(len(self._axes))) @ self._axes.T

    @cached_property
    def coefficients(self) -> Floats:
        """The vectors z for which L z is the coefficients' error in η, given the variances."""
        return self.vectors(COEFFICIENTS)

    @cached_property
    def _survival_posterior(self) -> tuple[Floats, Floats] | None:
        """Posterior draws of a survival model's coefficients b and scale σ, flat in b and log σ.

        Here b is the distance from the estimate, in coordinates where the information is I. The
        last entry of each normal vector stands for log σ in Wald's limits, and is dropped. The
        result is None for other families, a given σ, a library's penalised fit, or selection that
        is allowed for by the bootstrap. Those have normal draws of the coefficients instead.
        """
        uncertainty, recipe = self.uncertainty, self.uncertainty.fit.recipe
        if not recipe.family.survival or recipe.dispersion or recipe.refit or uncertainty.resamples:
            return None
        _, error = uncertainty.log_sigma_error  # the standard error of log σ
        for_sigma = self.normals(VARIANCES)[:, 0]
        return lifetimes.posterior(
            uncertainty.debiased, error, for_sigma, self.coefficients[:, :-1]
        )

    @property
    def _stretch(self) -> float:
        """k = max(robust standard error / the model's, 1), which widens a survival posterior.

        The ratio is a root mean square over the coefficients, from the sandwich covariance. The
        floor of 1 keeps it from narrowing the posterior.
        """
        return max(self.uncertainty.inflation, 1)

    @property
    def sigma(self) -> Floats:
        """Draws of a survival model's true scale σ, as a column.

        They are σ̂ (σ* / σ̂)^k, where σ̂ is the estimate and σ* a draw from the posterior. So the
        error in log σ is multiplied by k = max(robust standard error / the model's, 1). If there is
        no posterior, they are σ̂ √{ν / χ²(ν)}.
        """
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
        """Draws of the rows' true linear predictors, given unit-variance draws v of `effects`.

        Let z be the normal `coefficients`, and r² = ν / χ²(ν) the responses' true variance over its
        estimate. There are three cases.

        1. A survival posterior gives η̂ + k xᵀb. Here b is its draw of the coefficients' error, x
           the row's gradient in the same coordinates, and k ≥ 1 the sandwich's `_stretch`.

        2. With no effects it is η̂ + D(e), where e = r L z. In a rare level the likelihood has a
           skew λ ≠ 0. There e is moved to the same quantile of -log(G) / λ, for a gamma variable G
           of mean 1 and variance λ² ‖L‖². The floor on ‖L‖² only avoids 0 / 0.

        3. With effects, u = v √(r² C + B). C is the mean squared error of the known groups'
           predicted effects, and B the drawn variance of any new groups'. A known group has
           η̂ + D(r L z + u) + δ, where δ is its effect's conditional mean less its mode. A new
           group has η̂ + D(r′ L z) + u + δ, where r′² is the ratio like r² for the variance between
           groups.

        The damping D(e) is e, except under a log link with an outlier in the data. Then an e above
        1 becomes 1 + log e, since an outlier's effect on a mean is additive, and not exponential.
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
