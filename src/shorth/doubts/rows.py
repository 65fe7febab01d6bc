"""Doubts about particular training rows, and about how many there are."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shorth.calibration.duplicates import case_counts
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import MOST_HELD, origins, prepared
from shorth.calibration.validation import REMOTE
from shorth.doubts.record import Finding, Found
from shorth.fitting.fit import Fit
from shorth.fitting.levels import SeparatedLevel, separated_levels
from shorth.fitting.splits import row_keys
from shorth.tables import frames
from shorth.tables.building import TableFit, can_fit
from shorth.tables.encoder import Encoder, columns_behind
from shorth.uncertainty.error import Uncertainty

MOST_NAMED = 5  # levels or rows in one sentence
SWAYS = 2.5  # standard errors, by which a remote row moves the typical fitted value
FELT = 0.1  # standard errors: a row that moves no fitted value so far must be wholly wild
ABSURD = 50  # a remoteness that is named whatever it does
PLAINLY_WILD = 0.2  # a less wild row is all but an ordinary one
FAR_OUT = 4  # interquartile ranges from the median, at which a predictor's value is named too
DOMINANT = 0.5  # a leverage
MATERIAL = 1.2  # as a ratio of dispersions
SPARE = 5  # rows beyond the coefficients, below which little can be learnt of a spread


def complete(built: TableFit) -> pd.DataFrame:
    """The training rows that a sample's `origin` counts."""
    data, encoder = built.data, built.encoder
    assert data is not None
    return built.fit.memo.get("complete", lambda: data[encoder.rows(data, True, True)[1]])


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _first(phrases: list[str], between: str) -> str:
    more = [f"and {len(phrases) - MOST_NAMED:,} more"] * (len(phrases) > MOST_NAMED)
    return between.join(phrases[:MOST_NAMED] + more)


def _level(fit: Fit, level: SeparatedLevel, encoder: Encoder, table: pd.DataFrame) -> str:
    """Such as: the 5 rows with site = c are all 0."""
    rows = fit.sample[level.rows]
    own = table.iloc[np.unique(origins(rows))]
    if level.term is None:
        assert encoder.inflation is not None
        names = list(encoder.inflation.variables)
    else:
        names = columns_behind(encoder.design, encoder.design.terms.of_column == level.term)
    alike = [name for name in names if name in own and own[name].nunique() == 1]
    uncertainty = [f"{name} = {_shown(own[name].iloc[0])}" for name in alike]
    state = {
        "least": "is below its limit" if fit.recipe.family.survival else f"is {rows.y[0]:g}",
        "greatest": "is as large as it can be",
        "censored": "is censored",
        "not zero": "is above zero",
    }[level.state]
    count = "1 row" if len(own) == 1 else f"{len(own):,} rows"
    where = " and ".join(uncertainty) or "one term has one value"
    return f"where {where} ({count}), every response {state}"


def separation(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Levels whose responses all lie at one end, or other rows that are fitted perfectly."""
    fit = built.fit
    if built.data is None:
        return None
    if levels := separated_levels(fit):
        table = complete(built)
        named = [_level(fit, level, built.encoder, table) for level in levels]
        places = origins(fit.sample)[np.any([level.rows for level in levels], axis=0)]
        message = (
            f"Separation: {_first(named, '; ')}. A coefficient is then infinite in theory. The "
            "default's limits there come from what the data do rule out, but `fit` and the other "
            "methods are too confident."
        )
        return [Finding(message, tuple(table.index[np.unique(places)]))]
    if not fit.separated:
        return []
    shrink = " or use select='lasso'" if can_fit(built, select="lasso") else ""
    return [
        Finding(
            "Separation: some rows are fitted perfectly, so some coefficients are infinite in "
            f"theory and the intervals there are too confident. Drop a term{shrink}."
        )
    ]


def too_few(built: TableFit, uncertainty: Uncertainty) -> Found:
    """So few that the allowance for estimation error is itself rough. A linear model's is exact."""
    fit, family = built.fit, built.fit.recipe.family
    n = round(float(fit.sample.events @ case_counts(fit, fit.sample)))
    linear = family.normal_errors and not (
        fit.recipe.select or fit.has_effects or fit.ridge is not None
    )
    if linear or n >= max(fit.model_df + SPARE, 2 * fit.model_df):
        return []
    return [
        Finding(
            f"Few rows for this model: {n} {'events' if family.survival else 'rows'} for "
            f"{fit.model_df:.3g} coefficients. The limits allow for that only roughly."
        )
    ]


def _row(place: int, y: float, encoder: Encoder, table: pd.DataFrame) -> str:
    """Its label and response, and any predictor that is far out."""
    response = encoder.roles.response.strip("`")
    values = {response: table[response].iloc[place] if response in table else y}
    for name, variable in encoder.design.variables.items():
        if variable.levels is None and table[name].dtype.kind in "iuf":
            numbers = frames.numbers(table[name])
            low, middle, high = np.quantile(numbers, [0.25, 0.5, 0.75])
            if abs(numbers[place] - middle) > FAR_OUT * (high - low) > 0:
                values[name] = numbers[place]
    said = ", ".join(f"{name} = {_shown(value)}" for name, value in values.items())
    return f"{table.index[place]} ({said})"


def odd(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A wild response is named. So is a remote row, if it is absurdly so or it sways the fit."""
    if uncertainty.calibration is None:
        return None
    validation, encoder = uncertainty.calibration.validation, built.encoder
    if not validation.downweighted.any():
        return []
    fit, robust, others = (
        validation.fit,
        validation.robust,
        validation.fit.sample[~validation.downweighted],
    )
    others = replace(others, origin=None)  # as new rows: a learner holds out those of its sample
    errors = np.sqrt(EtaEstimate.of(robust, others).variance * robust.scale)
    moved = np.abs(fit.eta(others) - robust.eta(others)) / np.maximum(errors, 1e-300)
    sways = np.median(moved) > SWAYS
    remote = validation.remoteness > (REMOTE if sways else ABSURD)
    wild = validation.outlyingness >= (PLAINLY_WILD if moved.max() > FELT else 1)
    if not len(rows := fit.sample[remote | wild]):
        return []
    table, places = complete(built), dict(zip(origins(rows), rows.y, strict=True))
    named = [_row(place, y, encoder, table) for place, y in sorted(places.items())]
    subject = f"Row {named[0]} is" if len(named) == 1 else f"Rows {_first(named, ', ')} are"
    effect = f"{np.abs(fit.point(others) - robust.point(others)).max():.3g}"
    if fit.recipe.family.dispersed and fit.dispersion > MATERIAL * robust.dispersion:
        effect += f", and the dispersion from {robust.dispersion:.3g} to {fit.dispersion:.3g}"
    message = (
        f"{subject} far from the other rows, which moves their fitted values by up to {effect}. "
        "Nothing is dropped, so `fit`, totals and means feel it. The default's limits for a row "
        "resist it, and so may not hold `fit`. Look for a slip, or a code for a missing value."
    )
    return [Finding(message, tuple(table.index[sorted(places)]))]


def _pasted(built: TableFit) -> int:
    """Copies in a table that holds every row several times, though each tie may be chance."""
    rows = prepared(built.fit).sample
    rows = rows[np.unique(origins(rows), return_index=True)[1]]
    more = [] if rows.groups is None else [rows.groups]
    counts = np.unique(
        row_keys(np.column_stack([rows.x, rows.y, rows.trials, *more])), False, False, True
    )[1]
    return len(rows) - counts.size if counts.size >= 15 and np.gcd.reduce(counts) > 1 else 0


def copies(built: TableFit, uncertainty: Uncertainty) -> Found:
    """The cases of a weighted row are held out together too, but are no slip."""
    if uncertainty.calibration is None:
        return None
    fit, distinct = (
        uncertainty.calibration.validation.fit,
        uncertainty.calibration.validation.distinct,
    )
    given, cases = np.unique(origins(fit.sample)).size, case_counts(fit, fit.sample).sum()
    count, allowed = (
        given - round(cases * distinct),
        "The default's limits allow for that, but the other methods take",
    )
    if distinct == 1:
        count, allowed = _pasted(built) if cases <= MOST_HELD else 0, "The limits take"
    if count <= 0:
        return []
    table = complete(built)
    message = (
        f"Copied rows: {count:,} of the {given:,} training rows repeat another exactly, which is "
        f"too many for chance. {allowed} them for new evidence. Drop them if they are a slip."
    )
    return [Finding(message, tuple(table.index[table.astype(str).duplicated().to_numpy()]))]


def leverage(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A remote row that all but fixes a coefficient, though nothing shows it to be wrong."""
    if uncertainty.calibration is None or not built.fit.active.any():
        return None
    validation = uncertainty.calibration.validation
    if not (remote := validation.remoteness > REMOTE).any() or odd(built, uncertainty):
        return []
    fit, table = validation.fit, complete(built)
    own = fit.working[1][remote] * np.square(fit.whitened(fit.sample[remote])).sum(axis=1)
    rows = fit.sample[remote][own > DOMINANT]
    named = [_row(at, y, built.encoder, table) for at, y in zip(origins(rows), rows.y, strict=True)]
    message = (
        f"Row {_first(named, ', ')} lies so far from the others that a coefficient rests mostly on "
        "it. If it is a slip, or the model does not hold that far, these limits are too short."
    )
    return [Finding(message, tuple(table.index[origins(rows)]))] if named else []


def failed_refits(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Folds of the calibration that could not be fitted."""
    if uncertainty.calibration is None:
        return None
    validation = uncertainty.calibration.validation
    message = (
        f"{validation.failed} of {validation.refits} refits failed, so the rows that they held out "
        "were left out of the calibration."
    )
    return [Finding(message)] if validation.failed else []


def without_full_model(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Selection among more terms than the rows can fit."""
    if not built.fit.recipe.select:
        return None
    message = (
        "The model with every term cannot be fitted, so selection is allowed for by resampling. "
        "That misses any term that is never chosen, so the limits may cover too little."
    )
    return [Finding(message)] if uncertainty.resamples else []
