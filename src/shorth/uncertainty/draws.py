"""Joint draws of the true coefficients, variances and random effects, given their estimates.

A variance is drawn as its estimate times ν / χ²(ν), and the coefficients as normal given that. In a
linear model this is the posterior under the usual flat prior, whose limits are exact. The normal
numbers are quasi-random, and a row's draws do not depend on which rows come with it.

Notation: η̂ is a row's fitted linear predictor, and L its *error root*, so that L Lᵀ is the
covariance that the coefficients give the rows' η̂. The degrees of freedom ν are those of the
variance in question, and Φ is the normal distribution function. A survival model is
log T = η + σ ε, for a lifetime T, a scale σ and a standardised error ε. Estimates are from the
*debiased* fit, which has every term or less smoothing. The *held-out* rows are those predicted in
cross-validation, and `uncertainty` holds all these estimates.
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

# The numbers of draws, which Sobol's sequence wants to be powers of 2. The first puts about 100
# draws beyond a 2.5% limit. Each other takes a quarter of the work of the last, for very many rows.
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

        Columns 0 and 3 are for the variances within and between groups, 1 and 4 for the responses'
        noise and the trend in its scale, and 2 for the residuals' shape. After those 5, the odd
        columns are the coefficients' vector and the even ones that of the slopes in the residuals'
        log scale. Each vector has an entry for each of the d columns of L, which makes 5 + 2d. U is
        kept above 1e-12, since it can be exactly 0, and Φ⁻¹(0) is -∞. Any tiny floor would serve;
        this one gives -7.
        """
        sequence = stats.qmc.Sobol(5 + 2 * len(self._axes), rng=self.uncertainty.seed)
        return special.ndtri(sequence.random(self.count).clip(1e-12))

    def normals(self, purpose: int, streams: Ints | int = 0) -> Floats:
        """Standard normal columns that stand for independent ones, one for each of these `streams`.

        A `purpose` in `DIMENSIONS` reads stream j from column first + step × j of Sobol's sequence.
        Those of `GROUPS` are stratified, as in a Latin hypercube: of N draws, the i-th is Φ⁻¹[{π((a
        i + b) mod N) + v} / N]. The random permutation π is shared. Each stream has three uniform
        numbers of its own, which give it a start b, a place v in (0, 1) within the strata, and an
        odd stride a, which visits every stratum since N is a power of 2. So any stream can be made
        without the others.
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
        """Draws of a true variance over its estimate, ν / χ²(ν), on ν = `df` degrees of freedom.

        Each χ² is the quantile at Φ(z), for the normal numbers z of this `stream`. A known variance
        comes with an enormous ν. That is capped at 1e9, which spares the χ² quantile extreme
        arguments, and still leaves the ratio 1 to within a standard deviation √(2 / ν) of 0.00005.
        """
        df = min(df, 1e9)
        return df / stats.chi2.ppf(special.ndtr(self.normals(VARIANCES, stream)), df)

    @cached_property
    def sd_ratio(self) -> Floats:
        """The responses' true standard deviation over its estimate, √{ν / χ²(ν)}, as a column.

        ν is `within_df`: rows less coefficients for a dispersion that multiplies the variance, and
        all but infinite if there is none to estimate. It is less if the variance rests on the
        held-out rows, and a library's robust covariance brings its own.
        """
        return np.sqrt(self._variance_ratio(stream=0, df=self.uncertainty.within_df))

    @cached_property
    def _between_ratio(self) -> Floats:
        """The true variance between groups over its estimate, ν / χ²(ν), as a column.

        ν is `between_df`, the degrees of freedom of that estimate; with several grouping factors,
        the least of theirs. Stream 1 keeps it independent of the variance within groups, which has
        stream 0.
        """
        return self._variance_ratio(stream=1, df=self.uncertainty.debiased.effects.between_df)

    @cached_property
    def _axes(self) -> Floats:
        """An orthogonal Q that makes the draws independent of the predictors' units and coding.

        A root L of a covariance is fixed only up to an orthogonal transformation. Take the QR
        decomposition LᵀZ = Q R, for the training rows' L and a seeded standard normal matrix Z of
        the same shape. Each column of Q is given the sign that makes R's diagonal positive, and so
        the decomposition unique. A rotation of L then turns Q the other way, and L Q is the same
        whichever root is used. In a survival model, L is that of the log median time. With no
        training rows LᵀZ is 0, so Q is the identity and there is no such invariance.
        """
        fit = self.uncertainty.debiased
        rows = fit.sample if fit.has_rows else fit.sample[:0]
        root = self.uncertainty.error_root(rows, of_median=True)
        mixing = np.random.default_rng(self.uncertainty.seed).standard_normal(root.shape)
        axes, triangle = np.linalg.qr(root.T @ mixing)
        return axes * np.copysign(1, np.diag(triangle))

    def vectors(self, purpose: int) -> Floats:
        """Standard normal vectors Q z, with an entry for each column of L.

        z is from this `purpose`'s streams. The orthogonal Q of `_axes` leaves its distribution
        alone, and makes L Q z free of the predictors' units and coding.
        """
        return self.normals(purpose, np.arange(len(self._axes))) @ self._axes.T

    @cached_property
    def coefficients(self) -> Floats:
        """The vectors z for which L z is the coefficients' error in η, given the variances."""
        return self.vectors(COEFFICIENTS)

    @cached_property
    def _survival_posterior(self) -> tuple[Floats, Floats] | None:
        """Posterior draws of a survival model's coefficients b and scale σ, flat in b and log σ.

        Here b is the distance from the estimate, in coordinates where the information is the
        identity. `lifetimes.posterior` draws σ from its marginal posterior, by Laplace's
        approximation on a grid, and then b as normal given σ. The last entry of each normal vector
        is dropped, since it goes with the column of L that carries the error in log σ.

        The result is None for other families, a fixed σ (`dispersion`), a library's penalised fit
        (`refit`), or selection that is allowed for by the bootstrap (`resamples`). Those have
        normal draws of the coefficients instead.
        """
        uncertainty, recipe = self.uncertainty, self.uncertainty.fit.recipe
        if not recipe.family.survival or recipe.dispersion or recipe.refit or uncertainty.resamples:
            return None
        _, error = uncertainty.log_sigma_error  # the standard error of log σ
        for_sigma, for_b = self.normals(VARIANCES)[:, 0], self.coefficients[:, :-1]
        return lifetimes.posterior(uncertainty.debiased, error, for_sigma, for_b)

    @property
    def _stretch(self) -> float:
        """k = max{√(trace S / d), 1}, the factor that widens a survival posterior.

        S is the d × d sandwich covariance of the coefficients, in coordinates where the model's own
        is the identity. So the root, `inflation`, is the root mean square of the robust standard
        errors over the model's. The floor of 1 keeps it from narrowing the posterior.
        """
        return max(self.uncertainty.inflation, 1)

    @property
    def sigma(self) -> Floats:
        """Draws of a survival model's true scale σ, as a column.

        They are σ̂ (σ* / σ̂)^k, where σ̂ is the estimate and σ* a draw from the posterior. So the
        error in log σ is multiplied by k, the coefficients' typical sandwich standard error over
        the model's, but at least 1 (`_stretch`). If there is no posterior, they are σ̂
        √{ν / χ²(ν)}, as in `sd_ratio`.
        """
        estimate = self.uncertainty.debiased.dispersion
        if self._survival_posterior is None:
            return estimate * self.sd_ratio
        return estimate * (self._survival_posterior[1][:, None] / estimate) ** self._stretch

    def effects(self, rows: Rows, labels: Ints | None) -> Callable[[Ints], Floats | None]:
        """A function from positions among these `rows` to draws of their random effects' errors.

        Each is normal, scaled to a variance of 1. They are correlated as the model says: a known
        group's or series' effects given the data, and a new group's by their prior. Rows with equal
        `labels` share a new group. With no random effects, or no rows, the function gives None.
        """
        fit = self.uncertainty.debiased
        if not (fit.has_effects and len(rows)):
            return lambda at: None
        return fit.effects.joint(rows, labels).sampler(partial(self.normals, GROUPS))

    def etas(self, rows: Rows, effects: Floats | None = None) -> Floats:
        """Draws of the rows' true linear predictors, given unit-variance draws v of `effects`.

        Let z be the normal `coefficients`, and r² = ν / χ²(ν) the responses' true variance over its
        estimate. The first of these cases that applies is used.

        1. A survival posterior gives η̂ + k xᵀb. Here b is its draw of the coefficients' error, x
           the row's gradient of η in b, and k ≥ 1 the sandwich's standard error over the model's
           (`_stretch`).

        2. With no `effects` it is η̂ + D(e), where e = r L z. If the likelihood has a skew λ ≠ 0, e
           is instead the quantile at Φ(r L z / ‖L‖) of -log(Γ) / λ, for a gamma variable Γ of mean
           1 and variance λ² ‖L‖². The family gives λ: 1 for a gamma mean and -1 for a Poisson one,
           whose posteriors have that form. It is 0 unless some factor has a level of few rows
           (under 25, and under a sixth of all), or one whose estimate is infinite. The floor on
           ‖L‖² only avoids 0 / 0.

        3. With `effects`, a row of known groups has η̂ + D(r L z + u) + δ, and a row with a new
           group has η̂ + D(r′ L z) + u + δ. Here r′² is the ratio like r² for the variance between
           groups, δ is the known effects' conditional mean less their mode, and u = v √(r² C + B).
           C is the mean squared error of the known groups' predicted effects.
           B = max{r′² (G + N) - N, 0} is the drawn variance of any new groups', where G is its
           estimate and N the sampling variance of a group's own estimate.

        The damping D(e) is e, except under a log link if some held-out response failed the test for
        outliers. Then an e above 1 becomes 1 + log e, so that the mean grows in proportion to e, as
        an outlier's effect on it does, and not as exp(e). The join is at 1, since only there do the
        two pieces meet, and with equal slopes.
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
