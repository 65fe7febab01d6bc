"""A fitted model, in arrays.

A row has the linear predictor η = xᵀβ + offset + zᵀu, where z picks out its own of any normal
random effects u. The inverse link of η is μ, and the family, μ and the dispersion φ give the row's
distribution. μ is usually the mean; it is the probability for trials, and the time scale for
survival. The estimate β̂ is taken as normal, with the covariance `scale` × (XᵀWX + P)⁻¹. Here
`scale` is φ if φ multiplies the variance, and else 1. X has the training rows' gradients ∂η/∂β, W
is the diagonal of their information about η times `scale`, and P is the diagonal of any smooths'
penalties. Only the `active` columns' coefficients are estimated.

A fit with random effects (those of groups, or the states of a time *series*) hands whatever they
change to its `effects`. There u is predicted by its BLUP or conditional mode û, and XᵀWX gives way
to the information about β that is left once u is integrated out. A zero-inflated model has a *zero
part*: a logistic regression for the probability π of a structural zero, on the columns `inflation`.
y is the training responses.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats
from shorth.errors import FitError, InputError
from shorth.families import Distribution, Family
from shorth.families.survival import GivenSurvival
from shorth.fitting.effects import quadrature
from shorth.fitting.effects.base import Effects
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.splits import in_order_of_appearance
from shorth.kernels.likelihood import evaluate
from shorth.memo import Memo


def inverse_root(information: Floats) -> Floats:
    """A matrix R for which R Rᵀ is a generalised inverse of a symmetric `information` matrix.

    The matrix is scaled to a unit diagonal, so that the columns' units do not matter, and R comes
    from its eigenvectors. An eigenvalue under 1e-13, some 500 times the machine's precision, is
    taken for rounding and dropped. With S for the roots of the matrix's diagonal (1 where that is
    0), and the other eigenvalues Λ and their vectors V, R = S⁻¹ V Λ^(-1/2). So R has as many
    columns as the matrix has rank. A matrix that is not finite is refused.
    """
    if not np.isfinite(information).all():
        raise FitError(
            "These rows leave some coefficient undetermined. Drop a term, or a rare level."
        )
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    regular = values > 1e-13
    return vectors[:, regular] / np.sqrt(values[regular]) / scale[:, None]


def symmetric_root(covariance: Floats) -> Floats:
    """The symmetric R with R R = `covariance`, which may be singular.

    R = Q √D Qᵀ, for the eigenvectors Q and the eigenvalues D, which are floored at 0 so that R is
    real.
    """
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _whitened(x: Floats, centre: Floats, root: Floats) -> Floats:
    """Rows x in coordinates where the information is I: (x - x₀ c) R.

    x₀ is a row's entry in the intercept's column. c is `centre`: the columns' means, with 0 for the
    intercept, or all 0 if there is none. R is `root`, and R Rᵀ is the inverse information of the
    centred columns.
    """
    return (x - x[:, :1] * centre) @ root if centre.any() else x @ root


class Robust(NamedTuple):
    """A library's robust covariance of the coefficients, and then of any in a zero part."""

    kind: str  # the library's name for it
    root: Floats  # R, where R Rᵀ is the covariance
    df: float  # its degrees of freedom

    @property
    def errors(self) -> Floats:
        """The coefficients' robust standard errors: the roots of the diagonal of R Rᵀ."""
        return np.linalg.norm(self.root, axis=1)

    def error_root(self, family: Family, rows: Rows) -> Floats:
        """The rows gᵀR, whose cross products are the robust covariance of the rows' η.

        R is `root`, and g is the row's gradient in the coefficients, x. In a zero-inflated model
        the log mean is η + log(1 - π), where π is the probability of a structural zero
        (`family.zeros`). With logit π = aᵀγ for the zero part's columns a, g then also has ∂
        log(1 - π)/∂γ = -πa, and the covariance is that of the log means.
        """
        if rows.inflation is None:
            return rows.x @ self.root
        return np.column_stack([rows.x, -family.zeros(rows)[:, None] * rows.inflation]) @ self.root


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of applying a recipe to a sample."""

    recipe: Recipe
    sample: Rows
    coefficients: Floats
    active: Bools  # the columns whose coefficients were estimated
    dispersion: float
    model_df: float  # the effective number of coefficients
    separated: bool = False
    ridge: Floats | None = None  # a smooth's penalty, by column
    group_sd: float | None = None  # of a random intercept
    robust: Robust | None = field(default=None, kw_only=True)
    # The estimated variances of any random effects, as a function from a fixed part to its effects.
    # So a copy of the fit with another sample or other coefficients predicts its effects afresh.
    effects_of: Callable[["Fit"], Effects] | None = field(default=None, kw_only=True)

    memo: Memo = field(default_factory=Memo, init=False, repr=False)  # what was worked out from it

    has_rows: ClassVar[bool] = True  # whether `sample` holds the training rows
    has_plateaus: ClassVar[bool] = False  # whether its mean levels off, as a logistic curve does

    @property
    def has_effects(self) -> bool:
        """Whether rows share random effects: those of their groups, or the states of a series."""
        return self.effects_of is not None

    @cached_property
    def effects(self) -> Effects:
        """What the fit says of its random effects. If it has none, every variance there is 0."""
        fixed_part = replace(self, effects_of=None)
        return Effects(fixed_part) if self.effects_of is None else self.effects_of(fixed_part)

    @property
    def d(self) -> int:
        """Olive's model degrees of freedom d: the number of active columns that are unpenalised.

        It is the d of Olive's small-sample corrections to prediction intervals, and counts the
        intercept. A smooth has one such column, its line, and so counts once.
        """
        return int(np.count_nonzero(self.active & self.recipe.unpenalised))

    @property
    def kept(self) -> Bools:
        """For each term of the formula, whether selection kept it."""
        return self.recipe.terms_of(self.active)

    def predictor(self, rows: Rows, coefficients: Floats) -> Floats:
        """The fixed part of the linear predictor, xᵀβ + offset, at any coefficients β.

        If `coefficients` is a matrix with a row for each set, the result has a column for each.
        """
        offset = rows.offset if coefficients.ndim == 1 else rows.offset[:, None]
        return rows.x @ coefficients.T + offset

    def gradient(self, rows: Rows) -> Floats:
        """∂η/∂β at the estimate, with a row for each row and a column for each coefficient.

        For a predictor that is linear in β this is the design matrix. A model that is not linear
        overrides this and `predictor`, and its standard errors follow by the delta method.
        """
        return rows.x

    def eta(self, rows: Rows) -> Floats:
        """The estimated linear predictor, with the offset and any predicted random effects."""
        if self.has_effects:
            return self.effects.eta(rows)
        return self.predictor(rows, self.coefficients)

    def off_the_ends(self, fall: float) -> "Fit":
        """The fit with any plateau at an end of the family's means moved inwards.

        It is moved until the log-likelihood has dropped by `fall`. A linear model has no plateaus.
        """
        return self

    def in_own_order(self) -> "Fit":
        """The fit with its rows sorted, so that random folds owe nothing to units, names or coding.

        The sort is by response first (see `_reordered`). A series is left as it is, since none of
        its rows is dealt to a fold at random.
        """
        if self.sample.dependence.timed:
            return self
        return self.memo.get("own order", self._reordered)

    def _reordered(self) -> "Fit":
        """The fit with its rows sorted by response, then event, trials, offset, weight and η̂.

        `lexsort` takes its last key first. `strata` has a code for each factor level with so few
        rows that a fold could lose it. Those codes are renumbered as they then first appear.
        """
        rows = self.sample
        keys = self.eta(rows), rows.weights, rows.offset, rows.trials, rows.event, rows.y
        rows = rows[np.lexsort(keys)]
        if rows.strata is not None:
            rows = replace(rows, strata=in_order_of_appearance(rows.strata))
        return replace(self, sample=rows)

    def mu(self, rows: Rows) -> Floats:
        """μ = g⁻¹(η̂) for each row, where g is the link and η̂ the estimated linear predictor."""
        return self.recipe.link.mean(self.eta(rows))

    def possible_mean(self, eta: Floats) -> Floats:
        """The inverse link of `eta`, or next to 0 (1e-100) where the family cannot have that mean.

        An identity or inverse link can give a count or a gamma response a negative mean. The
        stand-in is 0 for every practical purpose, yet its logarithm is finite and its square does
        not underflow.
        """
        with np.errstate(divide="ignore"):
            mu = self.recipe.link.mean(eta)
        return np.where(self.recipe.family.allows(mu), mu, 1e-100)

    def distribution(self, rows: Rows, mu: Floats | None = None) -> Distribution:
        """Each row's estimative distribution: its family at the fitted μ, or at `mu`, and at φ̂.

        It also takes the row's trials and prior weight, and (by `in_rows`) its own π in a
        zero-inflated model. A time that is known to exceed s = `survived` is conditioned on that:
        its survival function S(t) becomes S(t) / S(s).
        """
        mu = self.mu(rows) if mu is None else mu
        family = self.recipe.family
        common = family.distribution(mu, self.dispersion, rows.trials, rows.weights)
        fitted = family.in_rows(common, rows)
        return fitted if rows.survived is None else GivenSurvival(fitted, rows.survived)

    def marginal(self, rows: Rows) -> Distribution:
        """Each row's distribution, averaged over what is unknown of any random effects.

        That is the family's, mixed over η ~ N(η̂, Var(zᵀu | y)), with β and the variances taken as
        known. With no effects it is `distribution`.
        """
        return quadrature.marginal(self, rows) if self.has_effects else self.distribution(rows)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` sets of responses for the training rows, drawn from the fitted model.

        This is the parametric bootstrap, with one set in each row of the result. Any groups'
        effects are drawn afresh for each set, from their normal distribution. A series' states are
        held at û.
        """
        return self.effects.simulate(count, rng)

    def point(self, rows: Rows) -> Floats:
        """The point prediction: each row's mean, or the median of a survival time.

        With random effects it is always the mean, E m(η̂ + σZ), where m gives the mean at a linear
        predictor and Z is standard normal. σ² is 0 in a known group, the effect's variance in a new
        one (the population-averaged mean), and the variance of what is unknown of a series' states.
        """
        if self.has_effects:
            return quadrature.averaged_mean(self, rows)
        fitted = self.distribution(rows)
        return fitted.median() if self.recipe.family.survival else fitted.mean()

    @property
    def scale(self) -> float:
        """The factor that turns the inverse information into a covariance.

        It is φ where the variance is φ times a function of the mean, as for the Gaussian and the
        gamma, and otherwise 1.
        """
        return self.dispersion if self.recipe.family.scaled else 1.0

    def working_at(self, eta: Floats) -> tuple[Floats, Floats]:
        """Each training row's score ∂ℓ/∂η and information about η, times `scale`, at this η.

        ℓ is the row's weighted log-likelihood, at the fit's φ. If the family has a compiled
        likelihood (`kernel`), `evaluate` gives both. The information is then E(-∂²ℓ/∂η²), or the
        observed -∂²ℓ/∂η² for survival times and the beta-binomial. `evaluate` takes log φ if φ is
        fitted jointly with β (`shaped`), and else an unused 0.

        Any other family gets Wedderburn's (1974) quasi-score (y - m) m′ / v and its variance
        m′² / v, where m is the mean, m′ its slope in η and v the variance at the row's prior
        weight. By the Cramér–Rao inequality, m′² / v is at most the Fisher information.
        """
        recipe, sample = self.recipe, self.sample
        if recipe.family.kernel is None:
            fitted = self.distribution(sample, recipe.link.mean(eta))
            slope = recipe.family.mean_slope(recipe.link, eta, sample)
            precision = self.scale / fitted.var()
            return (sample.y - fitted.mean()) * slope * precision, slope**2 * precision
        score, weight = np.empty((2, len(sample)))
        log_shape = np.log(self.dispersion) if recipe.family.shaped else 0.0
        problem, _ = recipe.problem(sample)
        evaluate(problem, eta, log_shape, score, weight)  # fills in the score and weight
        return score, weight

    @cached_property
    def working(self) -> tuple[Floats, Floats]:
        """Each training row's score and information about its fitted η, both times `scale`."""
        return self.working_at(self.eta(self.sample))

    def _columns(self, rows: Rows) -> Floats:
        """The gradient of η in the active coefficients, and then in those of any zero part.

        The zero part's entries are those of the log mean: ∂ log(1 - π)/∂γ = -πa, where logit
        π = aᵀγ. There are none if a is only an intercept, since they would then repeat the column
        of η's own.
        """
        x, further = self.gradient(rows)[:, self.active], self.recipe.family.further_columns(rows)
        return x if further is None else np.column_stack([x, further])

    def centred(self, columns: Floats) -> tuple[Floats, Floats]:
        """The training rows' columns about their means, and those means, if there is an intercept.

        A row x becomes x - x₀ c, for its entry x₀ in the intercept's column 0 and the means c. c is
        0 for that column, and for all if there is no intercept. Centring changes no variance of a
        prediction, but keeps the information well conditioned when a column lies far from 0, as a
        year does.
        """
        centre = columns.mean(axis=0) * self.recipe.intercept
        centre[:1] = 0
        return columns - columns[:, :1] * centre, centre

    @cached_property
    def whitener(self) -> tuple[Floats, Floats]:
        """The means c that centre the gradient, and R with R Rᵀ = (XᵀWX + P)⁻¹.

        X is the training rows' centred gradient (`_columns`), W their information about η
        (`working[1]`) and P the diagonal of a smooth's penalties. The centred columns' coefficients
        have the covariance `scale` × R Rᵀ. With groups, W gives way to `scale` times the inverse
        covariance of the rows' working responses, effects included.
        """
        if self.has_effects:
            return self.effects.whitener
        x, centre = self.centred(self._columns(self.sample))
        information = (x.T * self.working[1]) @ x
        if self.ridge is not None:
            information += np.diag(self.ridge[self.active])
        return centre, inverse_root(information)

    def whiten(self, contrasts: Floats, whitener: tuple[Floats, Floats]) -> Floats:
        """Linear combinations aᵀβ, in coordinates where β's information is I.

        Each row a of `contrasts` becomes (a - a₀ c) R, for its intercept's entry a₀ and the
        `whitener` (c, R). Inactive columns are dropped, and any zero part's coefficients get 0.
        """
        x = contrasts[:, self.active]
        of_zero_part = np.zeros((len(x), whitener[0].size - x.shape[1]))
        return _whitened(np.hstack([x, of_zero_part]), *whitener)

    def whitened(self, rows: Rows) -> Floats:
        """Each row's gradient g = ∂η/∂β, in coordinates where β's unscaled information is I.

        That is (g - g₀ c) R, for its intercept's entry g₀ and the `whitener` (c, R). Its squared
        length is gᵀ (XᵀWX + P)⁻¹ g. For a series it is instead `error_root` over √`scale`.
        """
        if self.has_effects:
            return self.effects.whitened(rows)
        return _whitened(self._columns(rows), *self.whitener)

    def error_root(self, rows: Rows) -> Floats:
        """A matrix L such that L Lᵀ is the covariance that β's error gives the rows' η.

        With no effects, L is √`scale` times the `whitened` gradients. The errors of any rows are
        their L times one and the same standard normal vector. With effects, L also allows for the
        way that û moves against the error in β̂, and in a new group may be scaled up for the
        downward bias of the effects' estimated variance.
        """
        if self.has_effects:
            return self.effects.error_root(rows)
        return np.sqrt(self.scale) * self.whitened(rows)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """A matrix L such that L Lᵀ is the covariance of Cβ̂, in the coordinates of `error_root`.

        C is `contrasts`, with a row for each linear combination and a column for each coefficient.
        With no effects, L = √`scale` (C - C₀ c) R, for C's intercept column C₀ and the `whitener`
        (c, R).
        """
        if self.has_effects:
            return self.effects.contrast_root(contrasts)
        return np.sqrt(self.scale) * self.whiten(contrasts, self.whitener)

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of the variance on which the coefficients' errors rest.

        They are the number of rows less `model_df`, floored at 1 since Student's t needs a positive
        number. With groups they are the number of groups less the number of coefficients that are
        constant within groups (the between-within rule), for the factor where that is least. A
        series has a fixed small number, the fewest that doubt about its variance parameters is
        allowed to leave.
        """
        if self.has_effects:
            return self.effects.between_df
        return max(len(self.sample) - self.model_df, 1)

    def covariance_root(self) -> Floats:
        """R such that `scale` × R Rᵀ is the coefficients' covariance, zero where inactive.

        The `whitener`'s root comes from eigenvectors, whose signs vary with the processor, and so
        would draws made with them. So it is turned into the Cholesky factor, by a QR decomposition
        of its transpose with the diagonal's signs made positive. The centring is then undone: the
        intercept is β₀ - cᵀβ, for the centred model's intercept β₀ and the columns' means c.
        """
        centre, root = self.whitener
        triangle = np.linalg.qr(root.T).R
        root = triangle.T * np.copysign(1, np.diag(triangle))
        full = np.zeros((self.active.size, root.shape[1]))
        full[self.active] = root
        full[0] -= centre @ root
        return full

    def eta_variance(self, rows: Rows) -> Floats:
        """Var(η̂) = gᵀ Cov(β̂) g, where g is the row's gradient, given the selected model.

        With groups, the conditional variance Var(zᵀu | y) is added, as in Dustin and Clarke's
        intervals. That leaves out the correlation of û with β̂, which `error_variance` allows for.
        For a series the result is the whole `error_variance`.
        """
        if self.has_effects:
            return self.effects.eta_variance(rows)
        return self.scale * np.square(self.whitened(rows)).sum(axis=1)

    def error_variance(self, rows: Rows) -> Floats:
        """The mean squared error E(η̂ - η)² of each row's linear predictor, effects included.

        With no effects it is gᵀ Cov(β̂) g, for the gradient g. With groups it is the row's sum of
        squares in `error_root`, plus Var(zᵀu | y) (Henderson, 1975). A series' is averaged over the
        posterior of its variance parameters.
        """
        return self.effects.error_variance(rows) if self.has_effects else self.eta_variance(rows)

    def mean_variance(self, rows: Rows) -> Floats:
        """The variance of each estimated mean m, by the delta method: (∂m/∂η)² Var(η̂).

        m is the response's mean, trials included, and Var(η̂) is `eta_variance`.
        """
        slope = self.recipe.family.mean_slope(self.recipe.link, self.eta(rows), rows)
        return slope**2 * self.eta_variance(rows)


@dataclass(frozen=True, eq=False)
class Detached(Fit):
    """A library's fit whose training rows are unknown. Its `sample` has only their number."""

    has_rows: ClassVar[bool] = False

    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def eta_variance(self, rows: Rows) -> Floats:
        """Var(η̂) = xᵀVx for each row x, where V is the library's covariance of the coefficients."""
        return np.einsum("ij,ij->i", rows.x @ self.covariance, rows.x)

    def error_root(self, rows: Rows) -> Floats:
        """A matrix L such that L Lᵀ = X V Xᵀ, for the rows X and the library's covariance V."""
        return self.contrast_root(rows.x)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """A matrix L with L Lᵀ = C V Cᵀ, for `contrasts` C and the library's covariance V.

        L = C Q √Λ, for V's eigenvectors Q and eigenvalues Λ. A negative one is rounding, and is
        taken as 0.
        """
        values, vectors = np.linalg.eigh(self.covariance)
        return contrasts @ (vectors * np.sqrt(np.maximum(values, 0)))


def require_rows(fit: Fit, purpose: str) -> None:
    """Raise an `InputError` if a fit lacks the training rows that the `purpose` needs."""
    if not fit.has_rows:
        raise InputError(
            f"{purpose} needs the training rows, which this model does not carry. "
            "Pass them to from_fitted as data=."
        )
