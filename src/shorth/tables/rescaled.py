"""Recognising a column that is another on a different scale. pandas keeps the name of a log."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import warn
from shorth.tables import frames

SCALES: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "square": np.square,
}
ROWS_COMPARED = 20


def scale_of(raw: Floats, values: Floats) -> str | None:
    """The name of the function that turns the raw numbers into these values, if there is one."""
    with np.errstate(all="ignore"):
        fitting = (name for name, f in SCALES.items() if np.allclose(f(raw), values, 1e-6, 1e-9))
        return next(fitting, None)


def warn_of_raw_columns(new: pd.DataFrame, training: pd.DataFrame, names: list[str]) -> None:
    """Say if training rows have come back with a column that the model saw on another scale."""
    try:
        places = training.index.get_indexer(new.index[:ROWS_COMPARED])
    except (pd.errors.InvalidIndexError, TypeError, ValueError):  # the rows cannot be paired
        return
    if np.count_nonzero(places >= 0) < 2:
        return
    again, before = new.iloc[np.flatnonzero(places >= 0)], training.iloc[places[places >= 0]]
    for name in names:
        single = all(name in each and each[name].ndim == 1 for each in (again, before))
        if not (single and frames.is_numeric(again[name]) and frames.is_numeric(before[name])):
            continue
        raw, seen = frames.numbers(again[name]), frames.numbers(before[name])
        raw, seen = (each[np.isfinite(raw + seen)] for each in (raw, seen))
        telling = np.unique(seen[seen % 1 != 0]).size > 1  # whole numbers agree by accident
        if telling and not np.allclose(raw, seen) and (scale := scale_of(raw, seen)):
            warn(
                f"The model was fitted to {scale}({name}) under the name '{name}', but this table "
                f"has '{name}' itself. A row's limits are wrong unless it brings the {scale}."
            )
