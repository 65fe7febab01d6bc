"""The fitted model that users hold: a thin face over fitting, intervals, inference and plots."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from shorth import pickling
from shorth.checks import DEFAULT_SEED, Seed, check_level
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.fitting.fit import require_rows
from shorth.inference import inverse
from shorth.inference.bootstrap import Bootstrap, bootstrap
from shorth.intervals import coverage, prediction
from shorth.intervals.prediction import Predictor
from shorth.plots.inverse import plot_inverse
from shorth.plots.overdispersion import plot_overdispersion
from shorth.plots.response import plot_response
from shorth.tables.building import Built

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model:
    """A fitted model. Make one with `shorth.fit` or `shorth.from_fitted`.

    It can be copied, pickled and shared between threads. A pickle holds the training rows, and
    opens only in the version of shorth that wrote it.
    """

    def __init__(self, built: Built) -> None:
        self._built, self._fit = built, built.fit
        self._response = built.encoder.roles.response.strip("`")

    @property
    def family(self) -> str:
        """The family's name."""
        return self._fit.recipe.family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._fit.recipe.link.name

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, with zeros for dropped columns. Survival models' are of log time."""
        return self._built.coefficients.copy()

    @property
    def selected(self) -> list[str]:
        """The terms that the model kept."""
        names = self._built.encoder.design.term_names
        return [name for name, kept in zip(names, self._fit.kept, strict=True) if kept]

    @property
    def dispersion(self) -> float:
        """σ² (Gaussian), 1 / shape (gamma), 1 / κ (negative binomial), θ (beta-binomial),
        the scale σ of log time (survival), or else 1."""
        return float(self._fit.dispersion)

    @property
    def group_sd(self) -> float | None:
        """The standard deviation of the random intercept, if there is one."""
        return None if self._fit.group_sd is None else float(self._fit.group_sd)

    @property
    def result(self) -> Any:
        """The statsmodels, pyGAM or lifelines object behind the fit, or None if there is none.

        Its standard errors know nothing of selection; `bootstrap` does.
        """
        return self._built.result

    def predict_interval(
        self,
        new: Any = None,
        *,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        tails: str = "shortest",
        draws: int | None = None,
        d: int | None = None,
        survived: str | float | None = None,
        randomised: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """A prediction interval for each new row.

        Parameters
        ----------
        new
            A table, a dict, one row or a named Series, with the predictors and any trials,
            exposure, offset or variance weights. The default is the training rows. A row with a
            missing value keeps its place, with NaN limits.
        level
            The probability of covering the new response.
        method
            One of the book's methods, or `auto` for the one that suits this model.
        side
            `both`; `lower` for a lower limit alone; `upper` for an upper limit alone. The other
            limit is then the end of the support.
        tails
            `equal` leaves the same probability in each tail, as control limits need. `shortest`
            keeps each method's own split, which for the default gives a short interval.
        draws
            B: the number of simulated values, resamples or splits.
        d
            The number of parameters that the `shorth`, `shortest` and residual methods allow for.
        survived
            For a survival model, a column or number: the time that the subject has outlived.
        randomised
            For counts under `quantile` or `improved`: keep each end count only with the
            probability that its tail needs.
        seed
            An integer or a NumPy generator.

        Returns
        -------
        DataFrame
            `fit`, `lower` and `upper` on the response's scale, limits included. `fit` is the mean,
            or the median of a survival time. `attrs["method"]` names the method that ran.
        """
        predictor = Predictor.of(
            self._built, level, method, side, draws, d, randomised, seed, tails
        )
        return predictor.predict(prediction.table(self._built, new), survived)

    def predict_distribution(
        self,
        new: Any = None,
        *,
        method: str = "estimative",
        survived: str | float | None = None,
        seed: Seed = DEFAULT_SEED,
    ) -> Distribution:
        """The distribution of each row, with SciPy's `cdf`, `sf`, `ppf`, `pdf`, `rvs` and `mean`.

        `method="estimative"` is the fitted distribution as it stands. `"auto"` is the calibrated
        one, from which the default interval with the same `seed` is read. `"improved"` is
        Vidoni's, which trusts the family but allows for estimation error. For a proportion or a
        rate, this is the distribution of its count.
        """
        return prediction.distribution(self._built, new, method, survived, seed)

    def coverage(self, data: Any = None, **options: Any) -> pd.Series:
        """How many responses lie in their intervals; by default, of the training rows.

        `options` are those of `predict_interval`, but for `survived`. The result holds `covered`,
        `total`, `rate`, and the rate's 95% Clopper-Pearson limits `lower` and `upper`. A time
        that was censored before its upper limit counts as its chance of being covered.
        """
        predictor = Predictor.of(self._built, **options)
        return coverage.coverage(predictor, prediction.table(self._built, data))

    def plot_response(
        self, data: Any = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Plot the responses and their limits against the linear predictor.

        `options` are those of `predict_interval`, but for `survived`. If the model is right, the
        lowess curve or the slice proportions follow the mean function. At most 5,000 rows are
        drawn.
        """
        if self._built.encoder.roles.censoring != "right":
            raise InputError("The response plot shows right censoring only.")
        predictor = Predictor.of(self._built, **options)
        rows, limits = coverage.observed_limits(predictor, prediction.table(self._built, data))
        return plot_response(self._fit, rows, limits, self._response, ax)

    def plot_overdispersion(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot squared residuals against the model's variance.

        Many points above the line of slope 4, or a steep least-squares line, mean overdispersion.
        """
        require_rows(self._fit, "The overdispersion plot")
        return plot_overdispersion(self._fit, ax)

    def _profile(self, solve_for: str, given: Any, method: str, **options: Any) -> inverse.Profile:
        predictor = Predictor.of(
            self._built, method=inverse.method_for(method, self._fit), **options
        )
        return inverse.Profile.of(predictor, solve_for, given)

    def inverse_predict(
        self,
        y: float,
        solve_for: str,
        *,
        given: Any = None,
        level: float = 0.95,
        method: str = inverse.IMPROVED,
        quantile: float | None = None,
    ) -> pd.DataFrame:
        """The values of one predictor that could have produced an observation.

        Parameters
        ----------
        y
            The observed response.
        solve_for
            The numeric predictor that is unknown.
        given
            A dict with a value for each other predictor, and any trials or exposure.
        level
            The confidence level.
        method
            Any method that does not simulate each row's limits. If it is left out and `improved`
            does not suit the model, one that does is used.
        quantile
            Find instead where y is this quantile of the response: 0.5 for its median.

        Returns
        -------
        DataFrame
            `lower` and `upper`, with a row for each piece of the set. A warning says when the
            set is empty, unbounded or in pieces.
        """
        if quantile is None:
            return inverse.solve(self._profile(solve_for, given, level=level, method=method), y)
        level = check_level(quantile, "quantile")
        profile = self._profile(solve_for, given, method, level=level, side="upper")
        return inverse.solve(profile, y, quantile=True)

    def plot_inverse(
        self,
        y: float,
        solve_for: str,
        *,
        given: Any = None,
        level: float = 0.95,
        method: str = inverse.IMPROVED,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the prediction band, the observation, and the set that `inverse_predict` finds."""
        profile = self._profile(solve_for, given, level=level, method=method)
        pieces = inverse.solve(profile, y)
        return plot_inverse(profile, profile.span, y, pieces, (solve_for, self._response), ax)

    def bootstrap(
        self, draws: int | None = None, *, kind: str = "parametric", seed: Seed = DEFAULT_SEED
    ) -> Bootstrap:
        """Bootstrap the coefficients, repeating the selection in each replicate.

        Parameters
        ----------
        draws
            B; by default max(200, n / 10, 50 p).
        kind
            `parametric` draws responses from the full model (from the selected one if p >= n);
            `case` resamples rows, or whole groups; `residual` resamples a Gaussian model's
            residuals. Under `parametric`, a censored row keeps its censoring time, and any
            other draws a later one from the Kaplan-Meier estimate of the censoring.
        seed
            An integer or a NumPy generator.
        """
        return bootstrap(self._built, draws, kind, seed)

    def __getstate__(self) -> tuple[str, bytes]:
        return pickling.pack(vars(self))

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        vars(self).update(pickling.unpack(*state))

    def __copy__(self) -> "Model":
        return Model(self._built)

    def __deepcopy__(self, memo: object) -> "Model":
        return Model(self._built)  # nothing in it ever changes

    def __repr__(self) -> str:
        terms = " + ".join(self.selected) or "1"
        about = f"{self.family}, {self.link} link, n = {len(self._fit.sample)}"
        return f"Model({self._response} ~ {terms}; {about})"
