"""How many observed responses their intervals cover."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.fitting.rows import Rows
from shorth.intervals.prediction import PreparedMethod


def hits(predictor: PreparedMethod, rows: Rows, lower: Floats, upper: Floats) -> Floats:
    """1 where a response is covered and 0 where it is not.

    A time censored before its upper limit may or may not be covered. It gets its chance of
    being so, under the model and given that it outlived the censoring. A left-censored time gets
    its chance given that it came before.
    """
    covered = ((lower <= rows.y) & (rows.y <= upper)) * 1.0
    if predictor.built.encoder.roles.censoring == "left":
        predictive = predictor.built.fit.distribution(rows)
        inside = predictive.cdf(np.minimum(upper, rows.y)) - predictive.cdf(
            np.minimum(lower, rows.y)
        )
        return np.where(
            rows.event == 0, inside / np.maximum(predictive.cdf(rows.y), 1e-300), covered
        )
    unknown = (rows.event == 0) & (rows.y < upper)
    if unknown.any():
        later = predictor.built.fit.distribution(replace(rows, survived=rows.y)[unknown])
        covered[unknown] = np.nan_to_num(later.sf(lower[unknown]) - later.sf(upper[unknown]))
    return covered


class Tally(pd.Series):
    """Floats, whose whole counts are taken out as integers."""

    def __getitem__(self, key: Any) -> Any:
        value = super().__getitem__(key)
        counted = isinstance(key, str) and key in ("covered", "total")
        return int(value) if counted and value.is_integer() else value


def summarise(covered: Floats) -> pd.Series:
    """The count, the rate and its 95% Clopper-Pearson interval."""
    count, total = float(covered.sum()), covered.size
    lower = stats.beta.ppf(0.025, count, total - count + 1) if count > 0 else 0.0
    upper = stats.beta.isf(0.025, count + 1, total - count) if count < total else 1.0
    values = {"covered": count, "total": total, "rate": count / total}
    return Tally(values | {"lower": lower, "upper": upper}, dtype=float, name="coverage")


def observed_limits(predictor: PreparedMethod, frame: pd.DataFrame) -> tuple[Rows, Floats]:
    """The rows that have a response, and their fitted values and limits."""
    built = predictor.built
    if built.encoder.roles.censoring == "interval":
        raise InputError("Interval-censored times cannot be checked against their limits.")
    rows, usable = built.encoder.rows(frame, observed=True, training=frame is built.data)
    counted = (rows.weights > 0) & built.fit.recipe.family.allows(built.fit.mu(rows))
    if not counted.any():
        raise InputError("No row has a response and all its predictors.")
    return rows[counted], predictor.limits(rows[counted], frame.index[usable][counted])


def coverage(predictor: PreparedMethod, frame: pd.DataFrame) -> pd.Series:
    """The coverage of a table's responses."""
    rows, (_, lower, upper) = observed_limits(predictor, frame)
    return summarise(hits(predictor, rows, lower, upper))
