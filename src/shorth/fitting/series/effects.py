"""Forecasts from a fitted state-space model, averaged over its variance parameters.

A row's linear predictor is η = xᵀβ + offset + a + ℓ, with the states a and ℓ. As multiples of the
noise's variance σ², the AR(1) term a has the variance A, and the level ℓ is a random walk whose
steps have the variance W. The correlation of a over a step is ρ = exp(-1 / τ), for the timescale τ.
In a damped local linear trend A = 0, and the level instead gains a slope, which is an AR(1) process
with the variance Z and that same ρ.

Each of a few points j of those parameters has a posterior weight πⱼ, a variance σⱼ² of the noise,
and a generalised least squares estimate β̂ⱼ. It gives the best linear unbiased predictor
(Goldberger, 1962) η̂ⱼ = xᵀβ̂ⱼ + kᵀV⁻¹(y - Xβ̂ⱼ). Here X is the training design, y the working
response, σⱼ²V its covariance, and σⱼ²k its covariance with the row's states. The forecast is η̂ = Σ
πⱼ η̂ⱼ, whose mean squared error under j is

    eⱼ = Varⱼ(a + ℓ | y, β) + σⱼ² dᵀ(XᵀV⁻¹X)⁻¹d + (η̂ⱼ - η̂)²,   with d = x - XᵀV⁻¹k.

A question about means marks its rows as `lasting`. They have the level, but no AR(1) term. A node
is a distinct time of one series. A series is new, and has a negative code, if training did not see
it.

The working response is η + (response - μ) / μ′(η) for the mean μ(η), which in a Gaussian model is
the response itself. y is that less the offset. The working `model` holds X times `model.coding`,
which makes its columns orthogonal. It holds y less the fit with independent rows, divided by
`model.unit`, the standard deviation that this fit's family gives a typical row's noise. σⱼ always
has the units of η, so σⱼ² is `model.unit`² × `scales`. X ends with a column for each level shift
that was found, whose coefficient is counted among the effects.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse, stats

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting.effects.base import Effects
from shorth.fitting.effects.joint import Joint, reader
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.fitting.series.grid import first_points, prior_grid
from shorth.fitting.series.one_step import OneStepEffects, one_step_predictions
from shorth.fitting.series.regression import WorkingModel, steps
from shorth.fitting.series.state_space import Nodes, Parameters, StateErrors, StateSpace

# The limit of the degrees of freedom ν in `_disagreement`, as γ, the squared coefficient of
# variation of the points' variances, grows without bound. Matching the kurtosis would give 4. The 2
# more are a convention that keeps the tails moderate.
FEWEST_DF = 6.0
# A variance of a log mean or log odds, at which its standard error is a factor of e. The early
# predictions of an intermittent series pass it. Their variances on the response's scale are then so
# vast that they would decide the calibration, and make every total too short.
VAGUE = 1.0

Prediction = tuple[Floats, Floats, Floats]  # see `SeriesEffects._predict`


def _disagreement(weights: Floats, variances: Floats) -> Floats:
    """FEWEST_DF / ν, from 0 to 1, where Student's t on ν df stands for a scale mixture of normals.

    Each column of `variances` is mixed with the `weights`. If its squared coefficient of variation
    under those weights is γ, the mixture has the excess kurtosis 3γ, which Student's t has at
    ν = 4 + 2 / γ. We take ν = FEWEST_DF + 2 / γ, a convention that keeps the tails more moderate.
    With normal tails instead, totals cover less: see the ablation study.

    The result is FEWEST_DF γ / (FEWEST_DF γ + 2). The floor of 1e-300 guards a division by 0.
    """
    gamma = weights @ (variances / np.maximum(weights @ variances, 1e-300) - 1) ** 2
    return FEWEST_DF * gamma / (FEWEST_DF * gamma + 2)


def _level_only(rows: Rows) -> Bools:
    """Which rows are asked about without their AR(1) term."""
    return np.zeros(len(rows), bool) if rows.lasting is None else rows.lasting


def with_left_out(fit: Fit) -> Rows:
    """All the rows that a fit was given: its sample, and any outliers that a series left out."""
    effects = fit.effects
    left_out = [effects.left_out] if isinstance(effects, SeriesEffects) else []
    return Rows.join([fit.sample, *left_out])


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesEffects(Effects):
    """The states of one or more series. The `model` has the training rows in the sample's order."""

    model: WorkingModel
    parameters: Parameters
    scales: Floats  # each point's σ² / `model.unit`²
    weights: Floats  # π
    changes: Floats  # each point's β̂ in the working model, whose y is a residual
    roots: Floats  # each point's root of (XᵀV⁻¹X)⁻¹
    left_out: Rows  # the training rows that were taken for outliers, and are not in the sample
    recurring: Rows | None = None  # outliers that stay in the sample, since such shocks recur
    _latest: dict[tuple[bytes, ...], Prediction] = field(default_factory=dict, init=False)

    @cached_property
    def _noise_sd(self) -> Floats:
        """Each point's σⱼ = `model.unit` × √`scales`: the noise's standard deviation for η."""
        return self.model.unit * np.sqrt(self.scales)

    def _predict(self, rows: Rows) -> Prediction:
        """By point and row: η̂ⱼ - xᵀβ̂; a root of σⱼ² dᵀ(XᵀV⁻¹X)⁻¹d; and Varⱼ(a + ℓ | y, β).

        β̂ is the fit's Σ πⱼ β̂ⱼ. The Kalman smoother, run on each column of [X, y], gives kᵀV⁻¹X
        and kᵀV⁻¹y. Then η̂ⱼ = kᵀV⁻¹y + dᵀβ̂ⱼ. A `lasting` row has ℓ in place of a + ℓ. Rows with no
        time are combinations of the coefficients, and have k = 0 and no states. The root is σⱼ dᵀR,
        where R Rᵀ = (XᵀV⁻¹X)⁻¹. The smoother's variances are multiples of σⱼ², and its means of
        `model.unit`, so both are multiplied back into the units of η. The offset is left out of
        η̂ⱼ.
        """
        model, coded = self.model, rows.x @ self.model.coding
        x = np.hstack([coded, steps(rows, model.shifts)])
        smoothed = np.zeros((self.weights.size, len(rows), x.shape[1] + 1))
        variances = np.zeros(smoothed.shape[:2])
        if rows.time is not None and len(rows):
            nodes, at = model.with_rows(rows.dependence.series, rows.time)
            totals, sums = nodes.sums(model.precisions, model.columns)
            states, level_only = StateSpace(nodes, self.parameters, totals), _level_only(rows)
            ar, level = np.moveaxis(states.smoothed(sums, at), 2, 0)
            smoothed = np.where(level_only[:, None], level, level + ar)
            variances = states.variances(at, level_only)
        d = x - smoothed[..., :-1]
        effects = smoothed[..., -1] + np.einsum("mnp,mp->mn", d, self.changes)
        effects -= coded @ (self.weights @ self.changes)[: coded.shape[1]]
        sd = self._noise_sd[:, None]
        return model.unit * effects, d @ self.roots * sd[..., None], variances * sd**2

    @cached_property
    def _of_sample(self) -> Prediction:
        """The result of `_predict` for the training rows, which is always kept."""
        return self._predict(self.fixed.sample)

    def _predicted(self, rows: Rows) -> Prediction:
        """The result of `_predict`. The latest is kept, since a question asks for it many times."""
        if rows is self.fixed.sample:
            return self._of_sample
        parts = rows.x, rows.time, rows.groups, rows.lasting
        key = tuple(b"" if part is None else part.tobytes() for part in parts)
        found = self._latest.get(key)
        if found is None:
            found = self._predict(rows)
            self._latest.clear()
            self._latest[key] = found
        return found

    def eta(self, rows: Rows) -> Floats:
        """The forecast of the linear predictor, η̂ = Σ πⱼ η̂ⱼ."""
        effects, _, _ = self._predicted(rows)
        return self.fixed.eta(rows) + self.weights @ effects

    def error_root(self, rows: Rows) -> Floats:
        """A matrix L such that L Lᵀ is the covariance of η̂'s error, apart from the states' own.

        Each point gives a row of L the entries √πⱼ σⱼ dᵀR, where R Rᵀ = (XᵀV⁻¹X)⁻¹, and
        √πⱼ (η̂ⱼ - η̂). So the row's sum of squares is the π-weighted mean of the last two terms of
        eⱼ.
        """
        effects, roots, _ = self._predicted(rows)
        both = np.dstack([roots, effects - self.weights @ effects])
        both *= np.sqrt(self.weights)[:, None, None]
        return both.swapaxes(0, 1).reshape(len(rows), both.shape[0] * both.shape[2])

    def contrast_root(self, contrasts: Floats) -> Floats:
        """A matrix L such that L Lᵀ is the covariance of Cβ̂, where C is `contrasts`.

        That is C Σ πⱼ [σⱼ² (XᵀV⁻¹X)⁻¹ + (β̂ⱼ - β̂)(β̂ⱼ - β̂)ᵀ] Cᵀ with β̂ = Σ πⱼ β̂ⱼ, which
        `error_root` gives for rows that have no time.
        """
        return self.error_root(Rows.of(contrasts))

    def whitened(self, rows: Rows) -> Floats:
        """`error_root` / √φ, so that φ times a row's sum of squares is its variance, as in any fit.

        The scale φ is the dispersion if that multiplies the variance, and otherwise 1.
        """
        return self.error_root(rows) / np.sqrt(self.fixed.scale)

    def _squared_errors(self, rows: Rows) -> Floats:
        """eⱼ, the mean squared error of η̂ if point j is true, by point and row.

        It is the sum of the states' variance Varⱼ(a + ℓ | y, β), the squared bias (η̂ⱼ - η̂)², and
        the coefficients' part σⱼ² dᵀ(XᵀV⁻¹X)⁻¹d.
        """
        effects, roots, variances = self._predicted(rows)
        bias = effects - self.weights @ effects
        return variances + bias**2 + np.einsum("mnp,mnp->mn", roots, roots)

    def error_variance(self, rows: Rows) -> Floats:
        """The mean squared error of each forecast η̂, Σ πⱼ eⱼ."""
        return self.weights @ self._squared_errors(rows)

    def eta_variance(self, rows: Rows) -> Floats:
        """The plug-in variance of η̂. For a series it is the whole mean squared error, Σ πⱼ eⱼ."""
        return self.error_variance(rows)

    def variance(self, rows: Rows) -> Floats:
        """Σ πⱼ Varⱼ(a + ℓ | y, β): what is unknown of the states.

        A `lasting` row has ℓ in place of a + ℓ.
        """
        _, _, variances = self._predicted(rows)
        return self.weights @ variances

    def conditional_variance(self, rows: Rows) -> Floats:
        """Σ πⱼ Varⱼ(a + ℓ | y, β) in a series that training saw, and 0 in a new one."""
        return np.where(rows.dependence.series >= 0, self.variance(rows), 0)

    def averaged_variance(self, rows: Rows) -> Floats:
        """The variance of the effects over which a row's mean is averaged.

        A forecast averages over all that is unknown of the states, Σ πⱼ Varⱼ(a + ℓ | y, β). A
        question about means, whose rows are `lasting`, averages over the AR(1) term's stationary
        distribution, which gives Σ πⱼ Aⱼ σⱼ². In a new series it averages over the level too, which
        adds Σ πⱼ Varⱼ(ℓ).
        """
        if rows.lasting is None:
            return self.variance(rows)
        of_ar = self.weights @ (self.parameters.ar * self._noise_sd**2)
        return of_ar + self.variance(rows) - self.conditional_variance(rows)

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """The joint distribution of the errors in the rows' states, given y and β.

        It is the mixture, with the weights πⱼ, of the Kalman smoother's normal errors in a + ℓ, or
        in ℓ for a `lasting` row. No part is independent between rows. Rows of new series that share
        one of the `labels` are one series, and get the code -1 - label. Without `labels` they are
        all one series.

        The `Joint` holds each row's standard deviation √(Σ πⱼ Varⱼ(a + ℓ | y, β)), a sparse matrix
        `tied` that picks the row's states, and their errors as its `field`. Those errors are held
        as the Cholesky factor of their precision. That factor's trailing part is the factor of the
        later nodes' marginal precision, so in each series the nodes before the first of the `rows`
        are dropped.
        """
        assert rows.time is not None
        series, level_only = rows.dependence.series, _level_only(rows)
        if labels is not None:
            series = np.where(series < 0, -1 - labels, series)
        nodes, at = self.model.with_rows(series, rows.time)
        totals, _ = nodes.sums(self.model.precisions, self.model.columns)
        states, sd = StateSpace(nodes, self.parameters, totals), self._noise_sd[:, None]
        kept = nodes.onwards(at)
        # The loadings √A and √W, times σ, turn the standardised states into a and ℓ.
        errors = StateErrors(states.factor[:, kept], states.loadings[:, 0] * sd, self.weights)
        # A row reads two of those errors: its node's AR(1) term, and its level.
        places = 2 * (np.cumsum(kept) - 1)[at, None] + np.arange(2)
        values = np.column_stack([np.where(level_only, 0.0, 1.0), np.ones(len(rows))])
        return Joint(
            clusters=np.unique(series, return_inverse=True)[1],  # each row's series, from 0
            deviation=np.sqrt(self.weights @ (states.variances(at, level_only) * sd**2)),
            apart=sparse.csr_array((len(rows), 1)),
            tied=reader(places, values, errors.streams),
            field=errors,
        )

    @property
    def between_df(self) -> float:
        """The fewest degrees of freedom that doubt about the variance parameters can leave.

        A variance whose squared coefficient of variation over the points is γ gets ν = FEWEST_DF +
        2 / γ, as in `_disagreement`. This is the limit as γ → ∞. `between_share` says how near a
        row comes to it.
        """
        return FEWEST_DF

    def between_share(self, rows: Rows) -> Floats:
        """The share s of each row's error variance that is taken to have FEWEST_DF.

        If the rest of the variance is known, Satterthwaite's (1946) degrees of freedom ν have
        1 / ν = s² / FEWEST_DF. So s = √(FEWEST_DF / ν) yields the ν that `_disagreement` finds for
        the points' mean squared errors eⱼ: ν = FEWEST_DF + 2 / γ, where γ is their squared
        coefficient of variation under π.
        """
        return np.sqrt(_disagreement(self.weights, self._squared_errors(rows)))

    def contrast_between_share(self, contrasts: Floats) -> Floats:
        """The share of the variance of each entry of Cβ̂ that has FEWEST_DF; C is `contrasts`.

        The share is √(FEWEST_DF / ν), with ν = FEWEST_DF + 2 / γ for the squared coefficient of
        variation γ of the points' mean squared errors eⱼ. This is `between_share` for rows C with
        no time, whose eⱼ has only the error of the coefficients.
        """
        return self.between_share(Rows.of(contrasts))

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """The degrees of freedom of each new response's variance, 1 / (1 / within + 1 / ν).

        `share` of that variance is the error of η̂, and the rest is noise. So point j multiplies it
        by share × eⱼ / Σ πe + (1 - share) σⱼ² / Σ πσ², and ν = FEWEST_DF + 2 / γ for the squared
        coefficient of variation γ of these multipliers, as in `_disagreement`. `within` is the
        degrees of freedom that the variance would have if the point were known. The reciprocals are
        added because an estimate on ν degrees of freedom has the relative variance 2 / ν, and the
        relative variances of independent factors roughly add. The floor of 1e-300 guards a division
        by 0.
        """
        errors = self._squared_errors(rows)
        relative = share * errors / np.maximum(self.weights @ errors, 1e-300)
        relative += (1 - share) * (self.scales / (self.weights @ self.scales))[:, None]
        return 1 / (1 / within + _disagreement(self.weights, relative) / FEWEST_DF)

    def state_summary(self) -> dict[str, tuple[float, float]]:
        """For the AR(1) term, a step of the level, and the slope: a deviation and a correlation.

        Let rⱼ be the state's variance over the noise's: A, W or Z. Its standard deviation is √(Σ πⱼ
        σⱼ² rⱼ), and its correlation over a step is the mean of ρⱼ with the weights πⱼ σⱼ² rⱼ. The
        correlation is NaN for the level's steps, which are independent, and for a state of no
        variance. "Passing deviation" is the user's name for the AR(1) term.
        """
        parameters, weights = self.parameters, self.weights * self._noise_sd**2
        correlations = np.exp(-1 / parameters.timescale)

        def autoregressive(ratios: Floats) -> tuple[float, float]:
            """√(Σ πⱼ σⱼ² rⱼ) for r = `ratios`, and the mean of ρⱼ weighted by that sum's terms.

            These are the standard deviation of an AR(1) state whose variance is rⱼ times the
            noise's, and its correlation over a step. The correlation is NaN if the sum is 0.
            """
            variance = weights @ ratios
            correlation = weights @ (ratios * correlations) / variance if variance else np.nan
            return variance**0.5, correlation

        return {
            "passing deviation": autoregressive(parameters.ar),
            "step of the level": ((weights @ parameters.level) ** 0.5, np.nan),
            "slope of the level": autoregressive(parameters.slope),
        }

    def added_columns_p_value(self, columns: Floats) -> float:
        """The p-value of the F test for adding q columns to the design, averaged over the points.

        F = (the fall in the generalised residual sum of squares / q) / (what is left / df), where
        df = n - p - q for n rows and p coefficients. In the Cholesky factor of the cross products
        of [X, columns, y] under V⁻¹, the squares of the last row end in the q parts of that fall
        and what is left. Point j gives the upper tail pⱼ of F on q and df degrees of freedom, and
        the result is Σ πⱼ pⱼ.

        It is NaN if q = 0, or if some point's cross products are not positive definite, as when the
        `columns` are collinear. It is NaN too if df is 2 or less, where F has no finite mean.
        """
        count = columns.shape[1]
        wider = replace(self.model, columns=np.insert(self.model.columns, [-1], columns, axis=1))
        cross, _ = wider.gls_cross(self.parameters)
        df = self.model.df - count
        if not count or df < 3 or np.linalg.eigvalsh(cross).min() <= 0:
            return np.nan
        squares = np.linalg.cholesky(cross)[:, -1, -1 - count :] ** 2
        ratios = squares[:, :-1].mean(axis=1) / squares[:, -1] * df
        return float(self.weights @ stats.f.sf(ratios, count, df))

    def rival_points(self) -> Parameters:
        """The posterior's points, and others from all over the grid, for a profile likelihood.

        A model with a further term may prefer variances that this one has all but ruled out. The
        others are the points at which a search of the grid starts for a single series.
        """
        grid, log_prior = prior_grid(Nodes.of(np.zeros(1, int), self.model.nodes.time.max()[None]))
        at = first_points(log_prior.shape)
        others = grid.take(at[np.isfinite(log_prior.ravel()[at])])
        return Parameters(*np.hstack([self.parameters, others]))

    def one_step_ahead(self) -> tuple[Fit, Ints]:
        """A fit that predicts each training row from earlier times, and the rows that it can.

        Under point j the Kalman filter, with β estimated from earlier rows, gives a prediction ŷⱼ
        of η whose error has the variance σⱼ²vⱼ. These are mixed as forecasts are: the mean is
        ŷ = Σ πⱼ ŷⱼ, and the variance Σ πⱼ (σⱼ²vⱼ + (ŷⱼ - ŷ)²). That variance is NaN for a row with
        too little past, and the row is left out: it is the first of its series, or the earlier rows
        say too little of β. Under a link, it is also left out if that variance is over both `VAGUE`
        and the rows' median. The returned fit looks up ŷ and its variance in a table, which is
        indexed by `origin`, each row's place in the user's data.
        """
        model, weights, sample = self.model, self.weights, self.fixed.sample
        predictions, variances = one_step_predictions(model, self.parameters, weights)
        mean = weights @ predictions
        variance = weights @ (variances * self.scales[:, None] + (predictions - mean) ** 2)
        # The working model's y is a residual from the fit with independent rows.
        own = model.coding.shape[1]
        change = model.unit * model.columns[:, :own] @ (weights @ self.changes)[:own]
        eta = self.fixed.eta(sample) - change + model.unit * mean
        variance *= model.unit**2
        if not self.fixed.recipe.family.normal_errors and np.isfinite(variance).any():
            variance[variance > max(VAGUE, np.nanmedian(variance))] = np.nan
        assert sample.origin is not None
        table = np.full((2, sample.origin.max() + 1), np.nan)
        table[:, sample.origin] = eta, variance
        fit = replace(self.fixed, effects_of=partial(OneStepEffects, table=table))
        return fit, np.flatnonzero(np.isfinite(variance))
