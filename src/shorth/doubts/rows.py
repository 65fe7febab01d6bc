"""Doubts about the training rows: separation, outliers, leverage, duplicates and their number.

The `calibration` cross-validates the fit, and its `validation` holds what that found. A row's
*remoteness* is its greatest max(x − high, low − x) / (high − low) over the main effects' columns x,
where low and high are a column's ends without its most extreme values: on each side a twentieth of
the rows, but from 1 to 5, since more would be a tail. A high-leverage point has a remoteness over
`REMOTE`, which is 1 and was chosen by trial.

A response's *outlyingness* is |z| / b − 1, clipped to [0, 1]. Here z = Φ⁻¹(F(y)) is its quantile
residual, for its held-out distribution function F and the normal one Φ. The bound b is the greater
of Bonferroni's critical value for an outlier and twice the greatest |z| but for as many extremes;
the factor 2 was chosen by trial. An *outlier* has an outlyingness over 0. The *robust refit* gives
outliers and high-leverage points less weight.

`built` is the fit with its training table. A row stands for as many *cases* as its frequency
weight. `origins` gives its place in the table.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Ints
from shorth.calibration.duplicates import case_counts
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import MOST_HELD, origins, prepared
from shorth.calibration.outliers import remoteness
from shorth.calibration.robust import ENORMOUS
from shorth.calibration.validation import REMOTE, Validation
from shorth.doubts.record import Finding, Found, Unchecked
from shorth.doubts.training import calibration_of, complete
from shorth.fitting.levels import SeparatedLevel, separated_levels
from shorth.fitting.rows import Rows
from shorth.fitting.splits import row_keys
from shorth.tables import frames
from shorth.tables.building import TableFit, can_fit
from shorth.tables.encoder import columns_behind
from shorth.uncertainty.error import Uncertainty

MOST_NAMED = 5  # levels or rows in one sentence, to keep it readable
# The thresholds for naming an outlier are conventions. They trade needless warnings against missed
# slips, and change no interval.
SWAYS = 2.5  # standard errors: a move of the median fitted value that estimation error seldom makes
FELT = 0.1  # standard errors: a move of a fitted value below which no interval visibly changes
ABSURD = 50  # ranges of the other rows: a predictor this far beyond them is likely a slip or a code
OUTLYING = 0.2  # an outlyingness, from 0 to 1, below which it is barely past its bound
FAR_OUT = 4  # interquartile ranges from the median: just past Tukey's outer fences, at about 3.5
DOMINANT = 0.5  # the leverage past which a row's fitted value rests more on it than on all others
MATERIAL = 1.2  # a ratio of dispersions that matters: it makes intervals about 10% longer
SPARE = 5  # residual degrees of freedom; with fewer, a variance's standard error is over 63% of it


def _shown(value: object) -> str:
    """A value as a message shows it, with a float to six significant digits."""
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def first_few(phrases: list[str], between: str) -> str:
    """The first `MOST_NAMED` phrases joined by `between`, and a count of any others."""
    if len(phrases) > MOST_NAMED:
        phrases = [*phrases[:MOST_NAMED], f"and {len(phrases) - MOST_NAMED:,} more"]
    return between.join(phrases)


def _level(built: TableFit, level: SeparatedLevel) -> str:
    """A phrase for a separated level, such as "where site = c (5 rows), every response is 0"."""
    fit, encoder, rows = built.fit, built.encoder, built.fit.sample[level.rows]
    own = complete(built).iloc[np.unique(origins(rows))]
    if level.term is None:
        assert encoder.inflation is not None
        names = list(encoder.inflation.variables)
    else:
        names = columns_behind(encoder.design, encoder.design.terms.of_column == level.term)
    alike = [name for name in names if name in own and own[name].nunique() == 1]
    conditions = [f"{name} = {_shown(own[name].iloc[0])}" for name in alike]
    state = {
        "least": "is below its limit" if fit.recipe.family.survival else f"is {rows.y[0]:g}",
        "greatest": "is as large as it can be",
        "censored": "is censored",
        "not zero": "is above zero",
    }[level.state]
    count = "1 row" if len(own) == 1 else f"{len(own):,} rows"
    where = " and ".join(conditions) or "one term has one value"
    return f"where {where} ({count}), every response {state}"


def separation(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for separation, under which some maximum-likelihood coefficient is infinite.

    A level whose responses all lie at one end of their range is named, with its rows. Otherwise the
    fit may have found rows that some combination of columns fits perfectly (Albert and Anderson,
    1984).
    """
    fit = built.fit
    if built.data is None:
        raise Unchecked
    if levels := separated_levels(fit):
        named = first_few([_level(built, level) for level in levels], "; ")
        places = origins(fit.sample)[np.any([level.rows for level in levels], axis=0)]
        yield Finding(
            f"Separation: {named}. So the data cannot fix that coefficient. The default limits "
            "allow for this and can be used, but the fitted values there and the other methods' "
            "limits are too confident. For more, merge that level with a similar one.",
            tuple(complete(built).index[np.unique(places)]),
        )
    elif fit.separated:
        shrink = " or use select='lasso'" if can_fit(built, select="lasso") else ""
        yield Finding(
            "Separation: some rows are fitted perfectly, so the data cannot fix some coefficients. "
            f"Do not rely on the limits. Drop a term from the formula{shrink}."
        )


def too_few(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check that there are enough cases n for the large-sample theory of p coefficients.

    The rule of thumb asks for n ≥ 2p, so that the mean leverage p / n is at most a half, and for
    n − p ≥ `SPARE` residual degrees of freedom. In a survival model n counts the events, and with
    smooths p is the effective number. A Gaussian model with no selection, random effects or smooths
    (`ridge`) is exempt, whatever its link: under the identity link its t intervals are exact at any
    n.
    """
    fit, family = built.fit, built.fit.recipe.family
    n = round(float(fit.sample.events @ case_counts(fit, fit.sample)))
    plain = not (fit.recipe.select or fit.has_effects or fit.ridge is not None)
    if not (family.normal_errors and plain) and n < max(fit.model_df + SPARE, 2 * fit.model_df):
        yield Finding(
            f"Few rows for this model: {n} {'events' if family.survival else 'rows'} for "
            f"{fit.model_df:.3g} coefficient{'s' * (fit.model_df != 1)}. Take the limits as rough. "
            "Drop a term from the formula, or gather more rows."
        )


def _row(built: TableFit, place: int, y: float) -> str:
    """A phrase for a row: its label, its response, and any predictor that is far out.

    Far out is over `FAR_OUT` interquartile ranges from the column's median, if that range is not 0.
    The row is at the position `place` among the table's complete rows, and `y` is shown if the
    response is no column there.
    """
    table, response = complete(built), built.encoder.roles.response.strip("`")
    values = {response: table[response].iloc[place] if response in table else y}
    for name, variable in built.encoder.design.variables.items():
        if variable.levels is None and table[name].dtype.kind in "iuf":
            numbers = frames.numbers(table[name])
            low, middle, high = np.quantile(numbers, [0.25, 0.5, 0.75])
            if abs(numbers[place] - middle) > FAR_OUT * (high - low) > 0:
                values[name] = numbers[place]
    said = ", ".join(f"{name} = {_shown(value)}" for name, value in values.items())
    return f"{table.index[place]} ({said})"


def outlying(uncertainty: Uncertainty) -> Ints:
    """The places of the calibration's outliers and high-leverage points that are worth naming.

    Their joint influence on each other row is |η̂ − η̃| / se(η̃), much as in DFFITS, for that row's
    linear predictor η̂ in the ordinary fit and η̃ in the robust refit. Here se² is the `variance`
    of η̃ at a dispersion of 1, times the dispersion `scale`, and its floor guards the division.

    An outlier is named from an outlyingness of `OUTLYING` up if some influence exceeds `FELT`, and
    else only at an outlyingness of 1. High-leverage points are all named if the median influence
    exceeds `SWAYS`, and else only those whose remoteness exceeds `ABSURD`.
    """
    validation = uncertainty.required_calibration().validation
    if not validation.downweighted.any():
        return np.zeros(0, int)
    fit, robust, others = validation.fit, validation.robust, _ordinary_rows(validation)
    errors = np.sqrt(EtaEstimate.of(robust, others).variance * robust.scale)
    moved = np.abs(fit.eta(others) - robust.eta(others)) / np.maximum(errors, 1e-300)
    remote = validation.remoteness > (REMOTE if np.median(moved) > SWAYS else ABSURD)
    far_out = validation.outlyingness >= (OUTLYING if moved.max() > FELT else 1)
    return np.unique(origins(fit.sample)[remote | far_out])


def _ordinary_rows(validation: Validation) -> Rows:
    """The rows of full weight, as new rows: a learner would hold out those of its sample."""
    return replace(validation.fit.sample[~validation.downweighted], origin=None)


def outliers(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Name the rows that are `outlying`, and say what they do to the fit.

    The message gives the greatest change in another row's prediction between the ordinary fit and
    the robust refit, and both dispersions if the first is over `MATERIAL` times the second.
    """
    validation, places = calibration_of(uncertainty).validation, outlying(uncertainty)
    if not places.size:
        return
    fit, robust, others = validation.fit, validation.robust, _ordinary_rows(validation)
    y = dict(zip(origins(fit.sample), fit.sample.y, strict=True))
    named = [_row(built, place, y[place]) for place in places]
    subject = f"Outliers: rows {first_few(named, ', ')} are"
    subject = f"Outlier: row {named[0]} is" if len(named) == 1 else subject
    effect = f"{np.abs(fit.point(others) - robust.point(others)).max():.3g}"
    if fit.recipe.family.dispersed and fit.dispersion > MATERIAL * robust.dispersion:
        effect += f", and the dispersion from {robust.dispersion:.3g} to {fit.dispersion:.3g}"
    message = (
        f"{subject} far from the other rows. That moves their fitted values by up to {effect}. "
        "The default prediction limits for single rows resist outliers and can be used, even if "
        "the fitted value lies outside them. Fitted values, means and totals do not resist them. "
        "Look for a typing error or a code for a missing value; correct it, and fit again."
    )
    yield Finding(message, tuple(complete(built).index[places]))


def _pasted(built: TableFit) -> int:
    """The number of duplicate rows in a table that was pasted in whole several times; or 0.

    Rows are alike if their predictors, response, trials and groups are. In such a table the counts
    of the distinct rows have a common divisor over 1. If each of m counts were as likely odd as
    even, that would have a probability near 2⁻ᵐ. So by convention m must be at least 15, at which
    that is 3 in 100,000. The number is then the rows less m.
    """
    rows = prepared(built.fit).sample
    rows = rows[np.unique(origins(rows), return_index=True)[1]]
    more = [] if rows.groups is None else [rows.groups]
    keys = row_keys(np.column_stack([rows.x, rows.y, rows.trials, *more]))
    counts = np.unique(keys, return_counts=True)[1]
    return len(rows) - counts.size if counts.size >= 15 and np.gcd.reduce(counts) > 1 else 0


def duplicates(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report the training rows that repeat another exactly, where ties are too many for chance.

    The calibration gives the share s of the cases that are `distinct`. The number reported is
    rows − s × cases, rounded, so that the cases of one weighted row are not counted as its
    duplicates.

    It has s < 1 only if, among rows with equal predictors, the pairs of tied responses or the
    wholly tied sets number over 1.5 E + 4 √E + 2, where independent rows would give E. That is four
    Poisson standard deviations, with conventional margins for an E that is estimated (1.5) or small
    (2).

    If s = 1, the table may still have been pasted in several times (`_pasted`). That is checked
    only up to `MOST_HELD` (20,000) cases, the most that cross-validation holds out.
    """
    validation = calibration_of(uncertainty).validation
    fit, distinct = validation.fit, validation.distinct
    given, cases = np.unique(origins(fit.sample)).size, case_counts(fit, fit.sample).sum()
    if distinct == 1:
        count = _pasted(built) if cases <= MOST_HELD else 0
        allowed = "The limits take them for new evidence, and are too short"
    else:
        count = given - round(cases * distinct)
        allowed = "The default limits allow for that and can be used; other methods' are too short"
    if count > 0:
        table = complete(built)
        yield Finding(
            f"Duplicate rows: {count:,} of the {given:,} training rows repeat another exactly, "
            f"which is too many for chance. {allowed}. If they were copied by mistake, delete the "
            "copies.",
            tuple(table.index[table.astype(str).duplicated().to_numpy()]),
        )


def leverage(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Name each high-leverage point that decides its own fit, though nothing shows it to be wrong.

    Its remoteness is over `REMOTE`, and its hat value h = w xᵀ (XᵀWX + P)⁻¹ x is over `DOMINANT`.
    Here x is its row of the design X, W the diagonal of the rows' information w about their linear
    predictors, w its own, and P the diagonal of any smooths' penalties. The quadratic form is the
    squared length of the `whitened` row: the variance of xᵀβ̂ at a dispersion of 1, which with
    random effects is the mixed model's. Nothing is said if `outliers` names any row.

    A cluster of such rows share their leverage, and may be too many for the trimming of the
    remoteness. So rows are named too if they are `ENORMOUS` (15) times the range of a predictor's
    middle four fifths beyond it, and their hat values add up to over `DOMINANT`.
    """
    if uncertainty.calibration is None or not built.fit.active.any():
        raise Unchecked
    validation = uncertainty.calibration.validation
    fit, remote = validation.fit, validation.remoteness > REMOTE
    clustered = remoteness(fit, trimmed=len(fit.sample) // 10) > ENORMOUS
    if not (remote | clustered).any() or outlying(uncertainty).size:
        return
    hat = fit.working[1] * np.square(fit.whitened(fit.sample)).sum(axis=1)
    rows = fit.sample[(remote & (hat > DOMINANT)) | (clustered & (hat @ clustered > DOMINANT))]
    if not len(rows):
        return
    y = dict(sorted(zip(origins(rows), rows.y, strict=True)))
    named = [_row(built, place, y[place]) for place in y]
    subject, them = ("row {} lies", "it") if len(y) == 1 else ("rows {} lie", "them")
    message = (
        f"High leverage: {subject.format(first_few(named, ', '))} so far from the others that a "
        f"coefficient rests mostly on {them}. Check the values, and fit again without {them}. If "
        "the answer changes much, do not rely on this one."
    )
    yield Finding(message, tuple(complete(built).index[list(y)]))


def failed_refits(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report how many of the calibration's cross-validation refits failed, if any did."""
    if (validation := calibration_of(uncertainty).validation).failed:
        yield Finding(
            f"{validation.failed} of {validation.refits} refits failed, so the limits were "
            "calibrated on the other rows alone. They can be used if few failed. Otherwise drop a "
            "term from the formula, or merge a factor's rare levels."
        )


def without_full_model(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Report selection from a full model that cannot be fitted, and so cannot give the errors.

    After variable selection, standard errors come from the model with every term. If that fails,
    they come from a bootstrap that repeats the selection (`uncertainty.resamples`).
    """
    if not built.fit.recipe.select:
        raise Unchecked
    message = (
        "The model with every term cannot be fitted, so selection is allowed for by resampling. "
        "That misses any term that is never chosen. Prediction limits for single rows can be used, "
        "but those for means and totals may be too short. For those, start from fewer terms."
    )
    if uncertainty.resamples:
        yield Finding(message)
