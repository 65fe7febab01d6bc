"""How many observed responses their intervals cover."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Bools, Floats, Ints
from shorth.calibration.duplicates import case_counts
from shorth.errors import InputError, warn
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import warn_of_hindsight
from shorth.intervals.prediction import PreparedMethod
from shorth.tables.building import TableFit


def hits(predictor: PreparedMethod, rows: Rows, lower: Floats, upper: Floats) -> Floats:
    """1 where a response is covered and 0 where it is not.

    A censored time may or may not be covered. It gets its chance of being so, under the model and
    given what is known of it.
    """
    low, high = rows.bounds()
    covered = ((lower <= low) & (high <= upper)) * 1.0
    if (unknown := (low < high) & (covered == 0) & (low < upper) & (lower < high)).any():
        predictive = predictor.built.fit.distribution(rows[unknown])
        low, high = low[unknown], high[unknown]
        inside = predictive.between(
            np.maximum(lower[unknown], low), np.minimum(upper[unknown], high)
        )
        covered[unknown] = inside / np.maximum(predictive.between(low, high), 1e-300)
    return covered


class Tally(pd.Series):
    """Floats, whose whole counts are taken out as integers."""

    def __getitem__(self, key: Any) -> Any:
        value = super().__getitem__(key)
        counted = isinstance(key, str) and key in ("covered", "total")
        return int(value) if counted and value.is_integer() else value


def rate_limits(rate: float, size: float) -> tuple[float, float]:
    """The 95% Clopper-Pearson limits of a rate among this many independent rows."""
    count = rate * size
    lower = stats.beta.ppf(0.025, count, size - count + 1) if rate > 0 else 0.0
    upper = stats.beta.isf(0.025, count + 1, size - count) if rate < 1 else 1.0
    return float(lower), float(upper)


def effective_size(counts: Floats) -> float:
    """Whole counts are so many cases. Fractional ones are weights, and add no evidence."""
    total = float(counts.sum())
    return total if (counts % 1 == 0).all() else total**2 / float(counts @ counts)


def summarise(covered: Floats, lengths: Floats, counts: Floats) -> pd.Series:
    """The count, the rate with its limits, and the mean length."""
    count, total = float(np.sum(covered * counts)), float(counts.sum())
    lower, upper = rate_limits(count / total, effective_size(counts))
    values = {"covered": count, "total": total, "rate": count / total}
    values |= {"lower": lower, "upper": upper, "length": np.average(lengths, weights=counts)}
    return Tally(values, dtype=float, name="coverage")


def _cases(built: TableFit, frame: pd.DataFrame, usable: Bools) -> Floats:
    """How many cases each usable row stands for. Weights that divide a variance count none."""
    roles, sample = built.encoder.roles, built.fit.sample
    if frame is built.data and sample.origin is not None:
        return np.bincount(sample.origin, case_counts(built.fit, sample), usable.sum())
    if roles.family.scaled or roles.weights not in frame.columns:
        return np.ones(usable.sum())
    return np.nan_to_num(roles.row_weights(frame, training=True)[usable])


def observed(built: TableFit, frame: pd.DataFrame) -> tuple[Rows, Ints]:
    """The rows that have a response, with their cases as `frequency`, and their places."""
    if frame is built.data and built.fit.recipe.learned:
        warn(
            "The learner has seen these rows, and may fit them far better than new ones. "
            "Judge it by shorth.compare."
        )
    rows, usable = built.encoder.rows(frame, observed=True, training=frame is built.data)
    cases = _cases(built, frame, usable)
    counted = (cases > 0) & (rows.weights > 0) & built.fit.recipe.family.allows(built.fit.mu(rows))
    if not counted.any():
        raise InputError("No row has a response and all its predictors.")
    return replace(rows, frequency=cases)[counted], np.flatnonzero(usable)[counted]


def units(built: TableFit, frame: pd.DataFrame) -> Floats:
    """What each row's count is divided by to give the response, which may be a proportion."""
    roles = built.encoder.roles
    return np.ones(len(frame)) if roles.per is None else roles.unit(frame)


def observed_limits(predictor: PreparedMethod, frame: pd.DataFrame) -> tuple[Rows, Floats]:
    """The rows that have a response, and their fitted values and limits."""
    rows, places = observed(predictor.built, frame)
    return rows, predictor.limits(rows, frame.index[places])


def coverage(predictor: PreparedMethod, frame: pd.DataFrame) -> pd.Series:
    """The coverage of a table's responses, and the mean length on the response's scale."""
    built = predictor.built
    rows, places = observed(built, frame)
    warn_of_hindsight(built.fit, rows)
    _, lower, upper = predictor.limits(rows, frame.index[places])
    assert rows.frequency is not None
    lengths = (upper - lower) / units(built, frame)[places]
    return summarise(hits(predictor, rows, lower, upper), lengths, rows.frequency)
