"""A fitted model, in arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import FitError, InputError
from shorth.families import Distribution, Family
from shorth.families.survival import GivenSurvival
from shorth.fitting.joint import Joint
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.splits import in_order_of_appearance
from shorth.kernels.likelihood import evaluate
from shorth.memo import Memo


def inverse_root(information: Floats) -> Floats:
    """A matrix R with R R' the (generalised) inverse, whatever the columns' units."""
    if not np.isfinite(information).all():
        raise FitError(
            "These rows leave some coefficient undetermined. Drop a term, or a rare level."
        )
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    regular = values > 1e-13
    return vectors[:, regular] / np.sqrt(values[regular]) / scale[:, None]


class Robust(NamedTuple):
    """A library's robust covariance of the coefficients, and then of any in a zero part."""

    kind: str
    root: Floats
    df: float

    @property
    def errors(self) -> Floats:
        """The standard errors."""
        return np.linalg.norm(self.root, axis=1)

    def error_root(self, family: Family, rows: Rows) -> Floats:
        """As a fit's are."""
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

    memo: Memo = field(default_factory=Memo, init=False, repr=False)  # what was worked out from it

    has_rows: ClassVar[bool] = True  # whether `sample` holds the training rows
    has_effects: ClassVar[bool] = False  # whether rows share effects: of their groups, or in time
    redraws: ClassVar[bool] = True  # whether `draw_effects` can draw any that it has

    @property
    def d(self) -> int:
        """Olive's d: the active columns, with a smooth counted once."""
        return int(np.count_nonzero(self.active & self.recipe.unpenalised))

    @property
    def kept(self) -> Bools:
        """Which terms the model holds."""
        return self.recipe.terms_of(self.active)

    def eta(self, rows: Rows) -> Floats:
        """The linear predictor, offset included."""
        return rows.x @ self.coefficients + rows.offset

    def in_own_order(self) -> "Fit":
        """The fit with its sample in an order that owes nothing to units, names or coding."""
        return self.memo.get("own order", self._reordered)

    def _reordered(self) -> "Fit":
        rows = self.sample
        keys = self.eta(rows), rows.weights, rows.offset, rows.trials, rows.event, rows.y
        rows = rows[np.lexsort(keys)]
        if rows.strata is not None:
            rows = replace(rows, strata=in_order_of_appearance(rows.strata))
        return replace(self, sample=rows)

    def mu(self, rows: Rows) -> Floats:
        """The inverse link of the linear predictor."""
        return self.recipe.link.mean(self.eta(rows))

    def possible_mean(self, eta: Floats) -> Floats:
        """The inverse link, or next to nothing where the family cannot have that mean."""
        with np.errstate(divide="ignore"):
            mu = self.recipe.link.mean(eta)
        return np.where(self.recipe.family.allows(mu), mu, 1e-100)

    def distribution(self, rows: Rows, mu: Floats | None = None) -> Distribution:
        """The fitted distribution of each row, or that with another `mu`."""
        mu = self.mu(rows) if mu is None else mu
        family = self.recipe.family
        fitted = family.in_rows(
            family.distribution(mu, self.dispersion, rows.trials, rows.weights), rows
        )
        return fitted if rows.survived is None else GivenSurvival(fitted, rows.survived)

    def marginal(self, rows: Rows) -> Distribution:
        """Each row's distribution, averaged over any random effects."""
        return self.distribution(rows)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new responses for the sample, one set in each row of the result."""
        return self.distribution(self.sample).draw(count, rng).T

    def draw_effects(self, sample: Rows, rng: np.random.Generator) -> Floats | None:
        """A draw of any random effects of another sample's groups, under this fit's parameters."""
        return None

    def point(self, rows: Rows) -> Floats:
        """The mean, or the median of a survival time."""
        fitted = self.distribution(rows)
        return fitted.median() if self.recipe.family.survival else fitted.mean()

    @property
    def scale(self) -> float:
        """The factor that turns the inverse information into a covariance."""
        return self.dispersion if self.recipe.family.scaled else 1.0

    def _mean_slope(self, rows: Rows) -> Floats:
        return self.recipe.family.mean_slope(self.recipe.link, self.eta(rows), rows)

    def _quasi_working(self) -> tuple[Floats, Floats]:
        """From the mean and variance alone, which can only understate the information."""
        fitted, slope = self.distribution(self.sample), self._mean_slope(self.sample)
        precision = self.scale / fitted.var()
        return (self.sample.y - fitted.mean()) * slope * precision, slope**2 * precision

    @cached_property
    def working(self) -> tuple[Floats, Floats]:
        """Each training row's score and information about its linear predictor, unscaled."""
        if self.recipe.family.kernel is None:
            return self._quasi_working()
        score, weight = np.empty((2, len(self.sample)))
        extra = np.log(self.dispersion) if self.recipe.family.shaped else 0.0
        evaluate(self.recipe.problem(self.sample)[0], self.eta(self.sample), extra, score, weight)
        return score, weight

    def _columns(self, rows: Rows) -> Floats:
        """Those whose coefficients were estimated."""
        x, further = rows.x[:, self.active], self.recipe.family.further_columns(rows)
        return x if further is None else np.column_stack([x, further])

    @cached_property
    def _whitener(self) -> tuple[Floats, Floats]:
        x = self._columns(self.sample)
        centre = x.mean(axis=0) * self.recipe.intercept
        centre[:1] = 0
        information = ((x - centre).T * self.working[1]) @ (x - centre)
        if self.ridge is not None:
            information += np.diag(self.ridge[self.active])
        return centre, inverse_root(information)

    def whitened(self, rows: Rows) -> Floats:
        """The rows in coordinates where the unscaled information is the identity."""
        (centre, root), x = self._whitener, self._columns(rows)
        return (x - x[:, :1] * centre) @ root if centre.any() else x @ root

    def error_root(self, rows: Rows) -> Floats:
        """The linear predictors' errors are these rows times one standard normal vector."""
        return np.sqrt(self.scale) * self.whitened(rows)

    def effect_variance(self, rows: Rows) -> Floats:
        """The variance of what is unknown of each row's random effect."""
        return np.zeros(len(rows))

    def known_effect_variance(self, rows: Rows) -> Floats:
        """The part of that which belongs to known groups."""
        return np.zeros(len(rows))

    def excess_effect_variance(self, rows: Rows, excess: Floats) -> Floats:
        """What is added to it if each training row's score has this much more variance."""
        return np.zeros(len(rows))

    def joint(self, rows: Rows, labels: Ints | None) -> Joint:
        """How the rows' effects vary together. Rows with one label share a new group's."""
        return Joint.of_labels(np.arange(len(rows)))

    def new_effect_variance(self, rows: Rows) -> Floats:
        """That of the effect over which the mean of a row in a new group is averaged."""
        return np.zeros(len(rows))

    def effect_shift(self, rows: Rows) -> Floats:
        """The mean of what is unknown of each row's random effect."""
        return np.zeros(len(rows))

    def shrinkage_variance(self, rows: Rows) -> Floats:
        """What the error in the groups' variance adds to that of a known group's effect."""
        return np.zeros(len(rows))

    def group_variance(self, rows: Rows, ratio: Floats) -> Floats:
        """That of a row's new groups, if groups vary this many times as much as they seem to."""
        return np.zeros(len(rows)) * ratio

    def between_share(self, rows: Rows) -> Floats:
        """The share of the variance of each row's estimated mean that rests on the groups'."""
        return np.zeros(len(rows))

    def left_by_effects(self, curves: Floats) -> tuple[Floats, float]:
        """The information about further columns, and the degrees of freedom of the effects.

        The columns come times the root of each row's information, and are then orthonormal.
        """
        return np.eye(curves.shape[1]), 0.0

    @property
    def effect_covariance(self) -> Floats:
        """That of a group's random effects."""
        return np.full((1, 1), self.group_sd or 0.0) ** 2

    @property
    def effects_df(self) -> int:
        """How many groups' effects were estimated, less those that the fixed part repeats."""
        return 0

    @property
    def log_likelihood_of_effects(self) -> float:
        """What any random effects add to the log-likelihood of the rows given them."""
        return 0.0

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of the variance on which the coefficients' errors rest."""
        return max(len(self.sample) - self.model_df, 1)

    def covariance_root(self) -> Floats:
        """R such that `scale` × R R' is the coefficients' covariance, zero where inactive.

        It is built on the Cholesky factor. The signs of eigenvectors vary with the processor,
        and so would draws made with them.
        """
        centre, root = self._whitener
        triangle = np.linalg.qr(root.T).R
        root = triangle.T * np.copysign(1, np.diag(triangle))
        full = np.zeros((self.active.size, root.shape[1]))
        full[self.active] = root
        full[0] -= centre @ root
        return full

    def eta_variance(self, rows: Rows) -> Floats:
        """The variance of the estimated linear predictor, given the selected model."""
        return self.scale * np.square(self.whitened(rows)).sum(axis=1)

    def error_variance(self, rows: Rows) -> Floats:
        """The variance of the true linear predictor about its estimate."""
        return self.eta_variance(rows)

    def row_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """Satterthwaite's degrees of freedom, if this share of a row's variance is error."""
        return np.full(len(rows), within)

    def mean_variance(self, rows: Rows) -> Floats:
        """The variance of the estimated mean, by the delta method."""
        return self._mean_slope(rows) ** 2 * self.eta_variance(rows)


@dataclass(frozen=True, eq=False)
class Detached(Fit):
    """A fit whose training rows are unknown. Its `sample` has only their number."""

    has_rows: ClassVar[bool] = False

    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def eta_variance(self, rows: Rows) -> Floats:
        """From the library's covariance matrix."""
        return np.einsum("ij,ij->i", rows.x @ self.covariance, rows.x)

    def error_root(self, rows: Rows) -> Floats:
        """From a root of that matrix."""
        values, vectors = np.linalg.eigh(self.covariance)
        return rows.x @ (vectors * np.sqrt(np.maximum(values, 0)))


def require_rows(fit: Fit, purpose: str) -> None:
    """Ask for the training rows when a fit has none."""
    if not fit.has_rows:
        raise InputError(
            f"{purpose} needs the training rows, which this model does not carry. "
            "Pass them to from_fitted as data=."
        )
