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
        inside = predictive.between(low.clip(min=lower[unknown]), high.clip(max=upper[unknown]))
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


def coverage(predictor: PreparedMethod, frame: pd.DataFrame) -> pd.Series:
    """The count of responses covered, its rate with limits, and the intervals' mean length.

    The length is on the response's scale. For the rate's limits, whole counts w of cases are so
    many rows. Fractional ones are weights, which add no evidence, and are worth (Σ w)² / Σ w².
    """
    built = predictor.built
    rows, places = observed(built, frame)
    warn_of_hindsight(built.fit, rows)
    _, lower, upper = predictor.limits(rows, frame.index[places])
    cases, lengths = rows.frequency, (upper - lower) / built.encoder.roles.unit(frame)[places]
    assert cases is not None
    count, total = np.sum(hits(predictor, rows, lower, upper) * cases), cases.sum()
    size = total if (cases % 1 == 0).all() else total**2 / (cases @ cases)
    least, greatest = rate_limits(count / total, size)
    values = {"covered": count, "total": total, "rate": count / total}
    values |= {"lower": least, "upper": greatest, "length": np.average(lengths, weights=cases)}
    return Tally(values, dtype=float, name="coverage")
