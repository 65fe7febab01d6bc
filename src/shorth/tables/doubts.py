"""Doubts about a fit and its calibration, in the words of the user's table."""

import numpy as np
import pandas as pd
from scipy import stats

from shorth.calibration.calibration import Calibration
from shorth.calibration.copies import cases_of
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.evidence import REMOTE, Evidence
from shorth.calibration.passes import origins
from shorth.calibration.scores import Scores
from shorth.fitting.fit import Fit
from shorth.fitting.levels import OneSided, one_sided
from shorth.tables import frames
from shorth.tables.encoder import Encoder

MOST_NAMED = 5  # levels or rows in one sentence
SWAYS = 2.5  # standard errors, by which a remote row moves the typical fitted value
FELT = 0.1  # standard errors: a row that moves no fitted value so far must be wholly wild
ABSURD = 50  # a remoteness that is named whatever it does
PLAINLY_WILD = 0.2  # a less wild row is all but an ordinary one
FAR_OUT = 4  # interquartile ranges from the median, at which a predictor's value is named too
SIGNIFICANCE, MATERIAL = 0.001, 1.2  # for a ratio of dispersions


def _complete(encoder: Encoder, data: pd.DataFrame) -> pd.DataFrame:
    """The rows that a sample's `origin` counts."""
    return data[encoder.rows(data, observed=True, training=True)[1]]


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _first(phrases: list[str], between: str) -> str:
    more = [f"and {len(phrases) - MOST_NAMED:,} more"] * (len(phrases) > MOST_NAMED)
    return between.join(phrases[:MOST_NAMED] + more)


def _level(fit: Fit, level: OneSided, encoder: Encoder, table: pd.DataFrame) -> str:
    """Such as: the 5 rows with site = c are all 0."""
    rows = fit.sample[level.rows]
    own = table.iloc[np.unique(origins(rows))]
    if level.term is None:
        assert encoder.inflation is not None
        names = list(encoder.inflation.variables)
    else:
        term = encoder.design.term_names[level.term]
        names = [name for name in encoder.variables if name in term] or list(encoder.variables)
    shared = [f"{name} = {_shown(own[name].iloc[0])}" for name in names if own[name].nunique() == 1]
    state = {
        "least": f"is {rows.y[0]:g}",
        "greatest": "is as large as it can be",
        "censored": "is censored",
        "not zero": "is above zero",
    }[level.state]
    count = "1 row" if len(own) == 1 else f"{len(own):,} rows"
    where = " and ".join(shared) or "one term has one value"
    return f"where {where} ({count}), every response {state}"


def of_fit(fit: Fit, encoder: Encoder, data: pd.DataFrame | None) -> list[str]:
    """Sentences that say when a fit is separated, or has few rows for its size."""
    found = []
    if data is not None and (levels := one_sided(fit)):
        table = _complete(encoder, data)
        named = [_level(fit, level, encoder, table) for level in levels]
        found.append(
            f"Separation: {_first(named, '; ')}. A coefficient is then infinite in theory. The "
            "default's limits there come from what the data do rule out, but `fit` and the other "
            "methods are too confident."
        )
    elif fit.separated:
        found.append(
            "Separation: some rows are fitted perfectly, so some coefficients are infinite in "
            "theory and the intervals there are too confident. Drop a term or use select='lasso'."
        )
    if len(fit.sample) < 10 * fit.d:
        found.append(
            f"Few rows for this model: n = {len(fit.sample)} and d = {fit.d}, so n < 10d. "
            "Intervals may cover less than their level."
        )
    return found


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


def _odd(evidence: Evidence, encoder: Encoder, data: pd.DataFrame) -> str | None:
    """A wild response is named. So is a remote row, if it is absurdly so or it sways the fit."""
    if not evidence.odd.any():
        return None
    fit, steady, others = evidence.fit, evidence.steady, evidence.fit.sample[~evidence.odd]
    errors = np.sqrt(EtaEstimate.of(steady, others).variance * steady.scale)
    moved = np.abs(fit.eta(others) - steady.eta(others)) / np.maximum(errors, 1e-300)
    sways = np.median(moved) > SWAYS
    remote = evidence.remoteness > (REMOTE if sways else ABSURD)
    wild = evidence.wildness >= (PLAINLY_WILD if moved.max() > FELT else 1)
    if not len(rows := fit.sample[remote | wild]):
        return None
    table, places = _complete(encoder, data), dict(zip(origins(rows), rows.y, strict=True))
    named = [_row(place, y, encoder, table) for place, y in sorted(places.items())]
    subject = f"Row {named[0]} is" if len(named) == 1 else f"Rows {_first(named, ', ')} are"
    effect = f"{np.abs(fit.point(others) - steady.point(others)).max():.3g}"
    if fit.recipe.family.dispersed and fit.dispersion > MATERIAL * steady.dispersion:
        effect += f", and the dispersion from {steady.dispersion:.3g} to {fit.dispersion:.3g}"
    return (
        f"{subject} far from the other rows, which moves their fitted values by up to {effect}. "
        "Nothing is dropped, so `fit`, totals and means feel it. The default's limits for a row "
        "resist it, and so may not hold `fit`. Look for a slip, or a code for a missing value."
    )


def _copies(evidence: Evidence) -> str | None:
    """The cases of a weighted row are held out together too, but are no slip."""
    fit = evidence.fit
    given, cases = np.unique(origins(fit.sample)).size, cases_of(fit, fit.sample).sum()
    if evidence.distinct == 1 or (copies := given - round(cases * evidence.distinct)) <= 0:
        return None
    return (
        f"Copied rows: {copies:,} of the {given:,} training rows repeat another exactly, which is "
        "too many for chance. The default's limits for a row allow for that, but other answers "
        "take them for new evidence. Drop the copies if they are a slip."
    )


def _contradicted(calibration: Calibration) -> str | None:
    recipe, found = calibration.evidence.fit.recipe, calibration.found.dispersion
    if not recipe.vouched or recipe.dispersion is None or found < MATERIAL * recipe.dispersion:
        return None
    held = calibration.evidence.held
    squares = (
        held.counts @ Scores.of(calibration.widening.in_family(held), held.rows).expected().square
    )
    if stats.chi2.sf(squares, held.counts.sum()) > SIGNIFICANCE:
        return None
    return (
        f"The limits use dispersion={recipe.dispersion:g}, as given, but held-out rows show "
        f"{found:.3g}. So they will cover too little. Leave out the dispersion to estimate it."
    )


def of_calibration(calibration: Calibration, encoder: Encoder, data: pd.DataFrame) -> list[str]:
    """Sentences on what cross-validation found: wild rows, copies, failures, a wrong dispersion."""

    def find() -> list[str]:
        evidence = calibration.evidence
        found = [_odd(evidence, encoder, data), _copies(evidence), _contradicted(calibration)]
        if evidence.failed:
            found.append(
                f"{evidence.failed} of {evidence.refits} refits failed, so the rows that they held "
                "out were left out of the calibration."
            )
        return [sentence for sentence in found if sentence]

    return calibration.memo.get("doubts", find)
