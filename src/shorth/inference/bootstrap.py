"""Bootstrap inference for coefficients, after selection: chapter 2 of Rathnayake (2019)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shorth import checks
from shorth.arrays import Bools, Floats
from shorth.errors import FitError, InputError, check_choice, listing, suggestion, warn
from shorth.fitting.collinearity import variance_inflation
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.resampling import KINDS
from shorth.inference.regions import REGIONS, Region, Test, regions
from shorth.inference.replicates import replicates
from shorth.intervals.windows import frey_count, window
from shorth.plots.regions import plot_cloud
from shorth.tables.building import TableFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLLINEAR = 2.5  # the variance inflation factor from which a term counts as collinear
SETTLED = 0.99  # the share of replicates that must keep such a term, or `intervals` warns


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A bootstrap sample of coefficients, and the inference that it gives.

    Attributes
    ----------
    sample
        A row for each replicate, with zeros for the columns that its selection dropped.
    estimate
        The model's own coefficients.
    kept
        The share of replicates that kept each term.
    separated
        How many replicates were separated. They stay in the sample, with very large values.
    failed
        How many could not be fitted. They are not in the sample.
    """

    sample: pd.DataFrame
    estimate: pd.Series
    kept: pd.Series
    separated: int = 0
    failed: int = 0
    _selected: Fit | None = field(default=None, kw_only=True, repr=False)  # if it used selection

    @property
    def bagged(self) -> pd.Series:
        """The mean of the replicates."""
        return self.sample.mean().rename("bagged")

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Frey's shorth of each coefficient's replicates, as `lower` and `upper`.

        After selection among collinear terms these can cover far less than their level. A
        warning names any term that has a variance inflation factor of 2.5 or more and was dropped
        in over 1% of the replicates.
        """
        count = frey_count(len(self.sample), checks.check_level(level))
        if self._selected and (caution := _collinear_caution(self._selected, self.kept)):
            warn(caution)
        lower, upper = window(self.sample.to_numpy().T, count)
        return pd.DataFrame({"lower": lower, "upper": upper}, self.sample.columns)

    def _matrix(self, A: Any) -> Floats:
        names = list(self.sample.columns)
        A = [A] if isinstance(A, str | Mapping) else A
        if isinstance(A, list | tuple | pd.Index) and len(A) and isinstance(A[0], str | Mapping):
            A = pd.DataFrame([{row: 1} if isinstance(row, str) else row for row in A])
        if isinstance(A, pd.DataFrame):
            for name in A.columns.difference(names):
                raise InputError(f"There is no coefficient '{name}'. {suggestion(name, names)}")
            A = A.reindex(columns=names).fillna(0)
        matrix = np.atleast_2d(np.asarray(A, float))
        if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
            raise InputError(
                f"A needs {len(names)} finite columns, one for each coefficient; its shape is "
                f"{matrix.shape}."
            )
        if not len(matrix) or np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError("The rows of A must be linearly independent.")
        return matrix

    def _regions(self, A: Any, level: float) -> dict[str, Region]:
        matrix, level = self._matrix(A), checks.check_level(level)
        if len(self.sample) <= len(matrix) + 1:
            raise InputError(
                f"{len(self.sample)} replicates are too few for {len(matrix)} rows of A."
            )
        return regions(self.sample.to_numpy() @ matrix.T, matrix @ self.estimate.to_numpy(), level)

    def region(self, A: Any, *, level: float = 0.95, region: str = "prediction") -> Region:
        """A confidence region for Aβ.

        Parameters
        ----------
        A
            A matrix with a column for each coefficient, or a list of coefficients' names.
        level
            The confidence level.
        region
            `prediction` (2.5), `bickel-ren` (2.6) or `hybrid` (2.7).
        """
        check_choice("region", region, REGIONS)
        return self._regions(A, level)[region]

    def test(
        self, A: Any, value: ArrayLike = 0, *, level: float = 0.95, region: str = "prediction"
    ) -> Test:
        """Test Aβ = value; the result has `reject`, `distance`, `cutoff` and `p_value`.

        The cutoff has a small-sample inflation and the p-value has none, so a p-value just
        under 1 - level may go with no rejection.
        """
        built = self.region(A, level=level, region=region)
        point = np.full(built.centre.size, value) if np.ndim(value) == 0 else np.ravel(value)
        return built.test(point)

    def volume_ratio(self, A: Any, *, level: float = 0.95) -> float:
        """The volume of the prediction (or hybrid) region over the Bickel-Ren region's: (2.8)."""
        built = self._regions(A, level)
        first, second = built["prediction"], built["bickel-ren"]
        return 1.0 if second.cutoff == 0 else (first.cutoff / second.cutoff) ** first.centre.size

    def plot(self, A: Any = None, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Plot the cloud of two coefficients, by default the last two, with the three regions."""
        matrix = self._matrix(self.sample.columns[-2:] if A is None else A)
        if len(matrix) != 2:
            raise InputError(
                f"The plot needs two coefficients, or an A with two rows; got {len(matrix)}."
            )
        labels = [
            " + ".join(
                f"{'' if weight == 1 else f'{weight:g} '}{name}"
                for name, weight in zip(self.sample, row, strict=True)
                if weight
            )
            for row in matrix
        ]
        shapes = {
            name: (r.centre, r.covariance, r.cutoff)
            for name, r in self._regions(matrix, level).items()
        }
        return plot_cloud(self.sample.to_numpy() @ matrix.T, shapes, labels, ax)

    def __repr__(self) -> str:
        trouble = f"{self.separated} separated, {self.failed} failed"
        return f"Bootstrap({len(self.sample)} replicates, {trouble})"


def checked_draws(draws: int | None, n: int, p: int) -> int:
    """The number of replicates of p coefficients from n rows; by default max(200, n / 10, 50 p)."""
    if draws is None:
        return max(200, math.ceil(n / 10), 50 * p)
    most = max(min(checks.MAX_DRAWS, checks.MAX_CELLS // (4 * p)), 2)
    return checks.check_count(draws, "draws", 2, most)


def doubtful_terms(fit: Fit, kept: Floats) -> Bools:
    """The collinear terms that selection drops, given the share of replicates that kept each."""
    unsettled, sample = kept < SETTLED, fit.sample
    if fit.recipe.select is None or not unsettled.any():
        return np.zeros(kept.size, bool)
    weights = sample.weights * sample.trials
    inflation = variance_inflation(fit.gradient(sample), fit.recipe.terms.of_column, weights)
    return unsettled & (inflation >= COLLINEAR)


def _collinear_caution(fit: Fit, kept: pd.Series) -> str:
    doubtful = kept.index[doubtful_terms(fit, kept.to_numpy())]
    if doubtful.empty:
        return ""
    n, p = len(fit.sample), fit.coefficients.size
    advice = (
        "Bootstrap the model fitted without select, or use region() for the coefficients of the "
        "collinear terms together."
        if p < n
        else f"With {p} columns for {n} rows the full model cannot be fitted. Use region() for "
        "the coefficients of related terms together, and treat that with care too."
    )
    return (
        f"Selection among collinear terms: some replicates dropped {listing(doubtful, 4)}, so "
        f"intervals for single coefficients may cover far less than their level. {advice}"
    )


def bootstrap(built: TableFit, draws: int | None, kind: str, seed: checks.Seed) -> Bootstrap:
    """Resample a user's model."""
    fit, design, names = built.fit, built.encoder.design, built.coefficients.index
    require_rows(fit, "The bootstrap")
    check_choice("kind", kind, KINDS)
    if not fit.recipe.repeatable:
        raise InputError("This model's fit cannot be repeated, so it cannot be bootstrapped.")
    if fit.recipe.learned:
        raise InputError("A learner has no coefficients to bootstrap.")
    if fit.sample.dependence.timed:
        raise InputError("A model with time cannot be bootstrapped. summary() allows for time.")
    if kind == "case" and len(fit.sample.dependence.sizes) > 1:
        raise InputError("kind='case' resamples the groups of one factor. Use kind='parametric'.")
    if kind == "residual" and (fit.has_effects or not fit.recipe.family.normal_errors):
        raise InputError("kind='residual' is for Gaussian models without groups.")
    if design.smooth_of is not None:
        raise InputError(
            "A smooth's coefficients mean nothing singly. For intervals use method='bootstrap'."
        )
    draws = checked_draws(draws, len(fit.sample), fit.coefficients.size)
    drawn = replicates(fit, kind, draws, checks.generator(seed))
    if draws - drawn.failed < max(2, draws / 2):
        raise FitError(
            f"{drawn.failed} of {draws} replicates could not be fitted. Drop some terms."
        )
    if drawn.failed or drawn.separated:
        warn(
            f"Of {draws} replicates, {drawn.separated} were separated (and kept) and "
            f"{drawn.failed} failed (and were left out). Treat the results with care."
        )
    sample, estimate = np.zeros((len(drawn.coefficients), len(names))), np.zeros(len(names))
    position = {name: at for at, name in enumerate(names)}
    columns = [position[name] for name in design.names]
    sample[:, columns], estimate[columns] = drawn.coefficients, fit.coefficients
    kept = pd.Series(drawn.kept.mean(axis=0), design.term_names, name="kept")
    return Bootstrap(
        pd.DataFrame(sample, columns=names),
        pd.Series(estimate, names, name="estimate"),
        kept,
        drawn.separated,
        drawn.failed,
        _selected=fit if fit.recipe.select else None,
    )
