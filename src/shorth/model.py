"""The fitted model that users hold: a thin face over fitting, intervals, inference and plots."""

from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from shorth import doubts, pickling
from shorth.checks import DEFAULT_SEED, Seed, generator
from shorth.doubts.record import Doubt
from shorth.families import Distribution
from shorth.fitting.fit import require_rows
from shorth.inference.bootstrap import Bootstrap, bootstrap
from shorth.intervals import coverage, prediction
from shorth.intervals.new_rows import table
from shorth.intervals.prediction import PreparedMethod
from shorth.plots import style
from shorth.plots.band import plot_band
from shorth.plots.overdispersion import plot_overdispersion
from shorth.plots.response import plot_response
from shorth.questions import contrasts, counts, doses, inverse, means, potency, summary, totals
from shorth.questions.ask import NO_ROWS, ask
from shorth.questions.notes import wanted
from shorth.questions.rows import predict_interval
from shorth.questions.search import Line
from shorth.questions.summary import Summary
from shorth.questions.tails import probability_interval, quantile_interval
from shorth.quiet import entry_point
from shorth.saving import refitting
from shorth.tables.building import TableFit
from shorth.tables.call import Call
from shorth.uncertainty.error import Uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model:
    """A fitted model. Make one with `shorth.fit`, `shorth.from_fitted` or `shorth.load`.

    It can be copied, pickled and shared between threads. A pickle holds the training rows, and
    opens only in the version of shorth that wrote it. To keep a model, use `save`.
    """

    def __init__(self, built: TableFit, call: Call | None = None) -> None:
        self._built, self._fit, self._call = built, built.fit, call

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
        return summary.selected(self._built)

    @property
    def dispersion(self) -> float:
        """σ² (Gaussian), φ (quasi-Poisson, Tweedie), 1 / shape (gamma),
        1 / κ (both negative binomials), θ (beta-binomial, beta), the scale σ of log time
        (survival), or else 1."""
        return float(self._fit.dispersion)

    @property
    def group_sd(self) -> float | None:
        """The standard deviation of the random intercept, if there is just one."""
        return None if self._fit.group_sd is None else float(self._fit.group_sd)

    @property
    def variances(self) -> pd.DataFrame:
        """The random effects' standard deviations `sd`, and their correlations with earlier terms.

        It has a row for each group and term, on the scale of the link. With `time` it also has the
        AR(1) term, as `passing deviation`, and the local level's change in the usual step from one
        time to the next.
        """
        return summary.variances(self._built)

    @property
    @entry_point
    def result(self) -> Any:
        """The statsmodels, pyGAM, lifelines or scikit-learn object behind the fit, or None.

        statsmodels' or lifelines' is made at first use, and kept. Its standard errors know nothing
        of selection; `bootstrap` does.
        """
        return self._built.result

    @entry_point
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
        simultaneous: bool = False,
        back_transform: bool = False,
        notes: bool = False,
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
            One of the book's methods, or `auto`. That is the calibrated interval wherever the model
            can be refitted. Its name is `conformal`, but it has no conformal guarantee.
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
        simultaneous
            Simultaneous prediction: hold all the rows of `new` at once, with probability `level`.
        back_transform
            For a response such as `log(y)`, `sqrt(y)` or `logit(y)`: give the limits in y's units,
            with the fitted distribution's median as `fit`. Otherwise the table's heading names its
            scale.
        notes
            Add a column `note`, which says of each row what the warnings say of it: that it is an
            extrapolation, is of a new group or lacks a value, say. It is empty for most rows.
        seed
            An integer or a NumPy generator.

        Returns
        -------
        DataFrame
            `fit`, `lower` and `upper` on the response's scale, limits included. `fit` is the mean,
            or the median of a survival time. It is the model's own, so it can lie outside limits
            that held-out rows have moved. `attrs["method"]` names the method that ran.
        """
        question = partial(
            predict_interval, survived=survived, simultaneous=simultaneous, method=method,
            tails=tails, draws=draws, d=d, randomised=randomised,
        )  # fmt: skip
        noted = wanted(notes, survived=survived)
        return ask(question, self._built, new, level, side, seed, back_transform, noted)

    @entry_point
    def predict_total(
        self,
        new: Any,
        *,
        by: str | list[str] | None = None,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        back_transform: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """A prediction interval for the sum of the new rows' responses, with equal tails.

        Parameters
        ----------
        new
            The rows, as for `predict_interval`. A missing value is an error. For a proportion or
            a rate, the counts are summed. Rows with one label of `groups` share its effect. If
            the model's weights count cases and `new` has them, each row counts that many times.
        by
            A column, or several: give a total for each of its levels.
        method
            `auto`, which is calibrated on held-out rows, or `classical`, which is exact for a
            linear model that was not selected.
        back_transform
            For a response such as `log(y)`: give the total of y itself.

        Returns
        -------
        DataFrame
            `fit`, `lower` and `upper`, in one row or in one for each level of `by`.
        """
        question = partial(totals.predict_total, by=by, method=method)
        return ask(question, self._built, new, level, side, seed, back_transform)

    @entry_point
    def mean_interval(
        self,
        new: Any = None,
        *,
        level: float = 0.95,
        side: str = "both",
        back_transform: bool = False,
        simultaneous: bool = False,
        centre: str | None = None,
        notes: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Confidence limits for each row's mean: `fit`, `lower` and `upper`.

        They are the usual limits, formed on the link's scale. After selection they are those of
        the model with every term, and for a smooth those of a lighter penalty, stretched to hold
        `fit`. As far as the training rows contradict the family, the variances of held-out rows
        are used. The mean of a new group is the average over all groups. A time that may be
        censored has its median in place of the mean. With `time`, the mean is the formula's plus
        the series' local level at that time, without the AR(1) term.

        Parameters
        ----------
        back_transform
            For a response such as `log(y)`: give the mean of y itself.
        simultaneous
            Give a band that holds the means of all the rows of `new` at once.
        centre
            `mean` or `median`, in place of the choice above. `mean` gives the average of a
            measurement with non-detects. The result's `attrs["centre"]` says which it is.
        notes
            Add a column `note`, as for `predict_interval`.
        """
        question = partial(means.mean_interval, simultaneous=simultaneous, centre=centre)
        return ask(question, self._built, new, level, side, seed, back_transform, wanted(notes))

    @entry_point
    def contrast_interval(
        self,
        new: Any,
        baseline: Any,
        *,
        scale: str = "difference",
        average: bool = False,
        level: float = 0.95,
        side: str = "both",
        back_transform: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Confidence limits for the difference or the ratio of two means: `fit`, `lower`, `upper`.

        The means, and the allowances for a wrong variance and for selection, are those of
        `mean_interval`. What the two means share, such as a group's effect, cancels.

        Parameters
        ----------
        new
            The rows whose means come first, or None for the training rows.
        baseline
            The rows that they are compared with: one for all, or one for each, by position.
        scale
            `difference`, which has Wald limits; or `ratio`, which has Wald limits for its logarithm
            if the response cannot be negative, and otherwise Fieller's.
        average
            Give one contrast, of the two tables' average means. Their lengths may then differ. With
            one table under two treatments, this is the average treatment effect for its rows and
            their groups. If the model's weights count cases, each row counts that many times.
        back_transform
            For a response such as `log(y)`: compare the means of y itself.
        """
        question = partial(
            contrasts.contrast_interval, baseline=baseline, scale=scale, average=average
        )
        return ask(question, self._built, new, level, side, seed, back_transform)

    @entry_point
    def quantile_interval(
        self,
        new: Any,
        q: float,
        *,
        level: float = 0.95,
        side: str = "both",
        method: str = "auto",
        back_transform: bool = False,
        notes: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Confidence limits for each row's `q`-quantile: `fit`, `lower` and `upper`.

        A B10 life is `q=0.1`. With `side="upper"`, the limit for `q=0.95` is a tolerance limit: it
        lies above 95% of responses, with confidence `level`.

        Parameters
        ----------
        new
            The rows, or None for the training rows. Any groups must be known ones.
        method
            `auto` takes the scale and the shape from held-out rows; for times and plain counts,
            only as far as those contradict the family. `classical` is exact for a linear model.
        back_transform
            For a response such as `log(y)`: give the limits in y's units.
        notes
            Add a column `note`, as for `predict_interval`.
        """
        question = partial(quantile_interval, q=q, method=method)
        return ask(question, self._built, new, level, side, seed, back_transform, wanted(notes))

    @entry_point
    def probability_interval(
        self,
        new: Any,
        value: str | float,
        *,
        survived: str | float | None = None,
        level: float = 0.95,
        side: str = "both",
        notes: bool = False,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Confidence limits for each row's chance of exceeding `value`, a number or a column.

        For a time this is the chance of survival, given any time already `survived`. `notes` is as
        for `predict_interval`.
        """
        question = partial(probability_interval, value=value, survived=survived)
        noted = wanted(notes, survived=survived, value=value)
        return ask(question, self._built, new, level, side, seed, noted=noted)

    @entry_point
    def predict_count(
        self,
        new: Any,
        *,
        at_most: str | float,
        survived: str | float | None = None,
        by: str | list[str] | None = None,
        level: float = 0.95,
        side: str = "both",
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """A prediction interval for how many of the rows will have a response of `at_most` or less.

        For a fleet, `survived` is each unit's age now, and `at_most` its age at the horizon. Each
        is a number or a column. `by` and the result are as for `predict_total`.
        """
        question = partial(counts.predict_count, at_most=at_most, survived=survived, by=by)
        return ask(question, self._built, new, level, side, seed)

    @entry_point
    def predict_distribution(
        self,
        new: Any = None,
        *,
        method: str = "estimative",
        survived: str | float | None = None,
        seed: Seed = DEFAULT_SEED,
    ) -> Distribution:
        """The distribution of each row, with SciPy's `cdf`, `sf`, `ppf`, `pdf`, `rvs` and `mean`.

        `method="estimative"` is the plug-in distribution, as fitted. `"auto"` is the calibrated
        one, from which the default interval with the same `seed` is read. `"improved"` is
        Vidoni's, which assumes the family but allows for estimation error. For a proportion or a
        rate, this is the distribution of its count.
        """
        return prediction.distribution(self._built, new, method, survived, seed)

    @entry_point
    def coverage(self, data: Any = None, **options: Any) -> pd.Series:
        """How many responses lie in their intervals; by default, of the training rows.

        `options` are those of `predict_interval`, but for `survived`, `simultaneous` and
        `back_transform`. The result holds `covered`, `total`, `rate`, and the rate's
        95% Clopper-Pearson limits `lower` and `upper`, and the intervals' mean `length`. A row with
        a frequency weight counts that often. A time that was censored before its upper limit
        counts as its chance of being covered.
        """
        predictor = PreparedMethod.for_checking(self._built, options)
        return coverage.coverage(predictor, table(self._built, data))

    @entry_point
    def plot(
        self,
        x: str,
        *,
        by: str | None = None,
        given: Any = None,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> "Axes":
        """Plot the data, the fit and the prediction band against one predictor.

        The title says where the other predictors are held. The points are the training rows as
        they are, so they can scatter more than the band; those at another level of a held factor
        are faint. If exposures or trials differ, the plot is of rates or proportions.

        Along the column of `time` it shows the fitted history, and then the forecast's band for a
        fifth as long again. Columns that follow the clock, such as the month, move with it.

        Parameters
        ----------
        x
            The column of a number, a date or a factor.
        by
            Another predictor, or the column of `groups`: draw a band for each of up to six levels,
            or for a low, a middle and a high value of a number.
        given
            A dict of values for the other columns. By default a number is held at its median, a
            factor at its commonest level, and the group is a new one. Values of `by` choose its
            bands. Values of `x` stretch the band to reach them, as for a forecast. A group's label
            shows that group's band, with its rows filled.
        options
            Those of `predict_interval`, but for `simultaneous`; and `mean=True`, which adds the
            band of `mean_interval`. `back_transform` is True wherever it can be.
        """
        return plot_band(self, self._built, x, by, given, ax, options)

    @entry_point
    def plot_response(
        self, data: Any = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Plot the responses and their limits against the linear predictor.

        `options` are those of `predict_interval`, but for `survived`, `simultaneous` and
        `back_transform`. If the model is right, the lowess curve or the slice proportions follow
        the mean function. At most 5,000 rows are drawn.
        """
        predictor = PreparedMethod.for_checking(self._built, options)
        rows, places = coverage.observed(self._built, frame := table(self._built, data))
        limits = predictor.limits(rows, frame.index[places])
        return plot_response(self._fit, rows, limits, self._built.encoder.roles, ax)

    @entry_point
    def plot_overdispersion(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot squared residuals against the model's variance.

        Many points above the line of slope 4, or a steep least-squares line, mean overdispersion.
        """
        require_rows(self._fit, "The overdispersion plot")
        return plot_overdispersion(self._fit, ax)

    @entry_point
    def inverse_predict(
        self,
        y: ArrayLike,
        solve_for: str,
        *,
        given: Any = None,
        level: float = 0.95,
        method: str | None = None,
        quantile: float | None = None,
        within: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """Inverse prediction: the values of one predictor that could have produced an observation.

        Parameters
        ----------
        y
            The observed response, or a list of replicates that share the unknown value.
        solve_for
            The numeric predictor that is unknown.
        given
            A dict with a value for each other predictor, and any trials or exposure.
        level
            The confidence level.
        method
            Any method that does not simulate each row's limits. If it is left out, `improved` is
            used where it suits the model and held-out rows bear the family out. Otherwise the
            default interval is, with equal tails.
        quantile
            Find instead where y is this quantile of the response: 0.5 for its median. For a
            continuous response with no `method` or groups, the result is then a confidence set.
        within
            The least and greatest values to consider, such as `(0, 500)`.

        Returns
        -------
        DataFrame
            `lower` and `upper`, with a row for each piece of the set. A warning says when the
            set is empty, unbounded or in pieces. `attrs["estimate"]` lists the point estimates.
        """
        line = Line.of(self._built, solve_for, given, within)
        question = partial(inverse.inverse_predict, y=y, line=line, method=method)
        if quantile is not None:
            question = partial(inverse.inverse_quantile, y=y, line=line, q=quantile, method=method)
        return ask(question, self._built, NO_ROWS, level)

    @entry_point
    def inverse_mean(
        self,
        value: float,
        solve_for: str,
        *,
        given: Any = None,
        level: float = 0.95,
        relative_to: float | None = None,
        within: tuple[float, float] | None = None,
        side: str = "both",
        back_transform: bool = False,
        centre: str | None = None,
        versus: Any = None,
        seed: Seed = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Confidence limits for the value of one predictor at which the mean equals `value`.

        This is the effective dose. For a binomial model `value` is the probability, so a median
        lethal dose is `inverse_mean(0.5, "dose")`. The set is where the limits of `mean_interval`
        hold `value`, which for a straight line gives Fieller's limits. The other arguments and the
        result are as for `inverse_predict`; `attrs["estimate"]` lists where the fitted mean equals
        `value`.

        Parameters
        ----------
        relative_to
            The predictor's value in a control. `value` is then a multiple of the control's mean,
            whose error is allowed for: an EC50 is `inverse_mean(0.5, "dose", relative_to=0)`.
            Without `within`, a control at one end of the data also ends the search.
        side
            `lower` for a lower limit of the predictor alone, such as a shelf life; or `upper`.
        back_transform
            For a response such as `log(y)`: `value` is about the mean of y itself.
        centre
            `mean` or `median`, as for `mean_interval`.
        versus
            A dict of other values for some of `given`. The result is then a relative potency: the
            dose under `given` over the dose under `versus`. For parallel lines in the logarithm of
            the dose, it has Fieller's limits.
        """
        line = Line.of(self._built, solve_for, given, within, trials=1, weights=1)
        dose = doses.inverse_mean if versus is None else partial(potency.ratio, versus=versus)
        question = partial(dose, value=value, line=line, relative_to=relative_to, centre=centre)
        return ask(question, self._built, NO_ROWS, level, side, seed, back_transform)

    @entry_point
    def plot_inverse(
        self,
        y: ArrayLike,
        solve_for: str,
        *,
        given: Any = None,
        level: float = 0.95,
        method: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the prediction band, the observation, and the set that `inverse_predict` finds."""
        line, ax = Line.of(self._built, solve_for, given, None), style.axes(ax)
        question = partial(inverse.inverse_predict, y=y, line=line, method=method, ax=ax)
        ask(question, self._built, NO_ROWS, level)
        return ax

    @entry_point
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

    @entry_point
    def summary(self, *, level: float = 0.95, seed: Seed = DEFAULT_SEED) -> Summary:
        """The coefficients with limits as in `mean_interval`, the dispersion, and any doubts."""
        return summary.summary(self._built, level, seed)

    @entry_point
    def doubts(self, *, seed: Seed = DEFAULT_SEED) -> list[Doubt]:
        """Every reason that the checks find to distrust the model.

        Each has a `kind`, a `message`, the training `rows` concerned, and the questions that it
        `affects`, which warn of it. `summary().checks` names the checks that could be run. Among
        the kinds, `wild row` is an outlier, `copies` duplicate rows, `curve` lack of fit, and
        `uneven spread` heteroscedasticity.
        """
        return doubts.every(self._built, Uncertainty.of(self._fit, generator(seed)))

    @entry_point
    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that `shorth.load` opens, in this version or any later one.

        **The file contains the training rows:** their labels, and the columns that the model uses.
        It also has the arguments of `fit` and a few answers, and no code. It appears whole or not
        at all. A warning says if the formula is such that loading will need `trust=True`.

        A model from `from_fitted` is saved as the call of `fit` that repeats it, whose answers
        agree to within the optimisers' tolerances. If there is none, an error says why.
        """
        refitting.save(self._built, self._call, path)

    def __getstate__(self) -> tuple[str, bytes]:
        return pickling.pack(vars(self))

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        vars(self).update(pickling.unpack(*state))

    def __copy__(self) -> "Model":
        return Model(self._built, self._call)

    def __deepcopy__(self, memo: object) -> "Model":
        return Model(self._built, self._call)  # nothing in it ever changes

    def __repr__(self) -> str:
        return f"Model({summary.describe(self._built)})"

    def _repr_html_(self) -> str:
        return summary.html(self._built)
