"""The three ways to get a model, and the way to compare several."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from shorth import checks, doubts
from shorth.adapters import adapt
from shorth.comparing import comparison
from shorth.errors import InputError
from shorth.model import Model
from shorth.quiet import entry_point
from shorth.saving import refitting
from shorth.tables.call import fitted


@entry_point
def fit(
    formula: str,
    data: Any,
    family: str,
    *,
    link: str | None = None,
    trials: str | int | None = None,
    exposure: str | None = None,
    offset: str | None = None,
    weights: str | None = None,
    event: str | None = None,
    event_value: Any = None,
    entry: str | None = None,
    groups: str | None = None,
    time: str | None = None,
    dispersion: float | None = None,
    inflation: str | None = None,
    power: float | None = None,
    select: str | None = None,
    mixing: float = 0.5,
    early_stop: bool = False,
    learner: Any = None,
    seed: checks.Seed = checks.DEFAULT_SEED,
) -> Model:
    """Fit a regression model.

    Parameters
    ----------
    formula
        Such as `y ~ x + C(group) + s(z)`. `y ~ .` means every column not otherwise used, and
        `s(z, k=10)` a smooth term, `ns(z, 4)` a natural spline and `days(date)` a trend.
        `season(t, period, k=2)` is k pairs of harmonics; for dates the period is in days, and a
        year if left out. `logistic4(dose, by=None, parallel=False)`, which stands alone, is the
        four-parameter logistic curve of dose and response.
        `(x | g)`, `(x || g)` and `(1 | a/b)` are random effects, as in lme4. A
        binomial response may be `successes + failures`, and a survival one `Surv(time, event)`,
        `Surv(time, seen, type="left")` or `Surv(low, high, type="interval2")`, as in R.
        A statistic, as in `I(x - x.mean())`, keeps its training value. A formula is evaluated as
        code, so take none from a source that you do not trust.
    data
        A pandas, polars or Arrow table, or a dict of columns. Rows with missing values or
        blank text are dropped, with a warning. A True/False column is a factor, as in R.
    family
        `gaussian`, `poisson`, `quasi-poisson`, `truncated-poisson`, `negative-binomial`,
        `zero-inflated-poisson`, `zero-inflated-negative-binomial`, `binomial`, `beta-binomial`,
        `beta`, `gamma`, `tweedie`, `weibull`, `lognormal` or `loglogistic`.
    link
        `identity`, `log`, `logit`, `probit`, `cloglog` or `inverse`, where the family allows.
    trials
        The column of binomial trials, or one number for all rows.
    exposure
        A column whose logarithm is added to the linear predictor.
    offset
        A column that is added to the linear predictor.
    weights
        For Gaussian, gamma, quasi-Poisson and Tweedie models, a column that divides the variance.
        For a binomial proportion, its trials. Otherwise, how many times each row counts; fractional
        counts weight the fit and the default interval, but resampling treats their rows alike.
    event
        The column that tells seen survival times from right-censored ones.
    event_value
        The value of `event` that marks an event, or of a two-valued response that marks a
        success. It is needed only when the coding is not plain.
    entry
        For left truncation, or late entry: the column of times at which rows came under
        observation. Those that failed before then could not be in the data. New rows take
        `survived` instead.
    groups
        A column whose levels share a random intercept (Gaussian, gamma, Poisson, negative binomial
        or binomial). It means `(1 | column)` in the formula. With `time` its levels are separate
        series, in any family that takes `time`. With a `learner` they are held out whole, and all
        limits are for a row of a new group.
    time
        The column, of numbers or dates, that orders the rows. Every answer then rests on a
        state-space model, with an AR(1) term and a local level or trend, and new rows need that
        column too. With `groups`, each group is a series.
    dispersion
        A known dispersion, on the scale of `Model.dispersion`. It is estimated when absent. The
        default interval takes it at its word, and warns if held-out rows vary much more.
    inflation
        For a zero-inflated family, the terms on which the chance of an extra zero depends, such
        as `x + C(group)`. Without it, all rows have one chance. Selection leaves these terms in.
    power
        Tweedie's power, from 1.01 to 1.99. It is estimated when absent.
    select
        `backward-aic`, `backward-bic`, `forward-aic`, `forward-bic`, `forward-ebic`,
        `subsets-aic`, `subsets-bic`, `olive-hawkins`, `lasso`, `lasso-refit`, `elastic-net` or
        `elastic-net-refit`.
    mixing
        The elastic net's share of lasso penalty: glmnet's `alpha`.
    early_stop
        End the lasso's path by glmnet's rule. It serves to reproduce tables; it can cost coverage.
    learner
        A scikit-learn regressor or pipeline, which then supplies the mean; or a classifier, for a
        yes or no. A clone of it is fitted to the formula's columns, by name and in their own types.
        A factor comes as one column if the learner has an encoder, a `ColumnTransformer` or its own
        way with categories, and otherwise as `pd.get_dummies` makes it. It gets missing predictors
        and new levels if it takes them. With trials or an exposure it learns the proportion or the
        rate. The dispersion is the likeliest for held-out rows, so no frozen step may predict.
        There are no coefficients, and no limits for means or totals.
    seed
        An integer or a NumPy generator, for the lasso's folds, or for a learner's folds and any
        `random_state` that it leaves as None.
    """
    options = {
        "link": link, "trials": trials, "exposure": exposure, "offset": offset, "weights": weights,
        "event": event, "event_value": event_value, "entry": entry, "groups": groups, "time": time,
        "dispersion": dispersion, "inflation": inflation, "power": power, "select": select,
        "mixing": mixing, "early_stop": early_stop,
    }  # fmt: skip
    built, call = fitted(formula, data, family, options, learner, seed)
    return Model(doubts.of_new_model(built), call)


@entry_point
def load(path: str | PathLike[str], *, learner: Any = None, trust: bool = False) -> Model:
    """Open a file that `Model.save` or `shorth fit` wrote, in this version or any earlier one.

    The model is fitted again to the rows in the file, and checked against a few saved answers. In
    the version that saved it, every answer is as it was. If a later version's differ, a warning
    says by how much.

    Parameters
    ----------
    path
        The file. One that is damaged, too large or of a later format is refused.
    learner
        For a model with a learner, that estimator again, since the file holds no code. It need not
        be fitted. Another learner that gives other answers is refused.
    trust
        Evaluate the formula even if it goes beyond columns, literals, arithmetic and the documented
        functions. It can then run any code, so set this only for a file whose maker you trust.
    """
    built, call = refitting.load(path, learner, trust)
    return Model(doubts.of_new_model(built), call)


@entry_point
def from_fitted(
    result: Any,
    *,
    data: Any = None,
    trials: str | int | None = None,
    exposure: str | None = None,
    offset: str | None = None,
    weights: str | None = None,
    response: str | None = None,
    predictors: Sequence[str] | None = None,
) -> Model:
    """Make a model from a statsmodels, pyGAM or lifelines fit, keeping its coefficients.

    Methods that refit repeat the library's penalty or constraint. If no refit gives the
    coefficients back, there is a warning, and only the methods that do not refit can be used.

    Parameters
    ----------
    result
        A statsmodels OLS, WLS, GLM, GLMGam, Logit, Probit, Poisson, TruncatedLFPoisson,
        negative binomial (NB2), zero-inflated or beta result; a pyGAM linear, Poisson, logistic or
        gamma model; or a lifelines Weibull, lognormal or loglogistic AFT fitter.
    data
        The training rows, which pyGAM and lifelines do not keep. Methods that refit need them.
        For pyGAM it may be the pair `(X, y)`. For statsmodels it names the columns behind an
        exposure, an offset, weights or `exog_infl`.
    trials, exposure, offset, weights
        The columns in which rows bring these values. For statsmodels the default is the
        training column that equals them, or else the argument's own name. pyGAM does not
        record that it used any, so they must be named. One that the model did not use is refused,
        unless it made no difference in training, as with an exposure of 1.
    response, predictors
        For pyGAM, the names of the response and of the predictors in order. Unnamed predictors
        are `x0`, `x1`, ...
    """
    names = {"trials": trials, "exposure": exposure, "offset": offset, "weights": weights}
    built = adapt(result, data, names | {"response": response, "predictors": predictors})
    return Model(doubts.of_new_model(built))


@entry_point
def compare(
    models: Mapping[Any, Model] | Model,
    data: Any = None,
    *,
    methods: Sequence[str] | None = None,
    level: float = 0.95,
    groups: Any = True,
    time: Any = True,
    seed: checks.Seed = checks.DEFAULT_SEED,
    **options: Any,
) -> comparison.Comparison:
    """Judge some models, and their intervals by some methods, on the same held-out rows.

    Models of `y` and of `log(y)` are compared in y's units. The interval score is the length, plus
    2 / (1 - level) times the distance by which the response is missed.

    To choose a family, use the log score: the mean of -log f(y) over the held-out responses y,
    where f is the model's own density or probability, before any calibration. It is the logarithmic
    score of Gneiting and Raftery (2007) with its sign turned, so that lower is better, as it is for
    the interval score and the AIC.

    Parameters
    ----------
    models
        A dict from names to models of one response, or one model.
    data
        Rows that no model has seen. Without them the models must share their training rows, and
        are cross-validated: the knots, the selection, the fit and the calibration are all found
        again without each of five folds, or of more below 100 rows.
    methods
        Some methods of `predict_interval`, each to be tried with every model that it suits.
    level
        The probability of covering.
    groups
        Hold out whole groups. True means the models' own groups, or the first of several; False
        holds out rows of known groups. Otherwise give a column that a model reads, or a value for
        each row of the table.
    time
        Hold out the later half of the rows, and predict each stretch of it from the rows before.
        True means a model's `time`, or else a trend in dates. The other values are as for `groups`.
        With `data`, these two only tell the standard errors which rows depend on each other.
    seed
        An integer or a NumPy generator.
    options
        `side`, `tails`, `draws`, `d` or `randomised`, as for `predict_interval`.

    Returns
    -------
    Comparison
        A DataFrame with `coverage`, `length`, `score`, `log_score`, `aic` and more, indexed by the
        model's name, and by the method if `methods` is given. It is shown with its `verdict`, which
        says whether the best is within chance of another. Its `plot()` draws the intervals' part.
    """
    named = {"model": models} if isinstance(models, Model) else models
    if not isinstance(named, Mapping) or not named:
        raise InputError(
            "models must be a dict from names to models, such as {'small': first, 'large': second}."
        )
    for name, model in named.items():
        if not isinstance(model, Model):
            raise InputError(
                f"{name!r} is a {type(model).__name__}, and not a model. Make one with shorth.fit "
                "or shorth.from_fitted."
            )
    built = {name: model._built for name, model in named.items()}
    options |= {"level": level, "seed": seed}
    return comparison.compare(built, data, methods, groups, time, options)
