"""From a user's table to the rows that can be predicted, with a warning for those far from home."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import InputError, unwarned, warn
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.rows import Rows
from shorth.fitting.series.effects import with_left_out
from shorth.intervals.extrapolation import Extrapolation, broken_relation
from shorth.tables import frames, rescaled, scales
from shorth.tables.building import TableFit

# Limits are vast at this many times the range of the training data: an order of magnitude. At 100,
# an upper limit of $38 million for a house passed, where no training house cost one.
VAST = 10


def _survived(built: TableFit, frame: pd.DataFrame, survived: Any) -> Floats:
    if not built.fit.recipe.family.survival:
        raise InputError("survived is for the survival families.")
    if isinstance(survived, str):
        values = frames.column(frame, survived, "the time survived")
    elif np.ndim(survived) and np.shape(survived) != (len(frame),):
        raise InputError("survived must be a column's name or one number.")
    else:
        values = pd.Series(survived, frame.index, name="survived")
    times = frames.numbers(values)
    frames.refuse(values, (times < 0) | np.isinf(times), "a time survived must be 0 or more")
    return times


def new_rows(built: TableFit, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
    """The rows that can be given a distribution, and which those are."""
    fit, (rows, usable) = built.fit, built.encoder.rows(frame)
    with np.errstate(divide="ignore"):
        sound = fit.recipe.family.allows(fit.mu(rows))
    if not sound.all():
        warn(
            f"The {fit.recipe.link.name} link gives {np.count_nonzero(~sound)} rows a mean that "
            f"the {fit.recipe.family.name} family cannot have. They get no limits."
        )
    if survived is not None:
        times = _survived(built, frame, survived)[usable]
        if hopeless := np.count_nonzero(lost := fit.distribution(rows).sf(times) < 1e-250):
            warn(
                f"The model gives {hopeless} rows no chance of living so long. They get no limits."
            )
        rows, sound = replace(rows, survived=times), sound & ~np.isnan(times) & ~lost
    usable[usable] = sound
    return rows if sound.all() else rows[sound], usable


def table(built: TableFit, new: Any) -> pd.DataFrame:
    """The new rows as a table; the training rows when there are none."""
    if new is None:
        require_rows(built.fit, "Predicting without new rows")
        return built.data
    frame = built.encoder.frame(new)
    if built.data is not None:
        numeric = [name for name, each in built.encoder.variables.items() if each.numeric]
        rescaled.warn_of_raw_columns(frame, built.data, numeric)
    return frame


def extrapolated(built: TableFit, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """Which rows of a table lie outside the training data in any way, and the warnings of them."""
    counter = Extrapolation(built)
    with unwarned():
        rows, outside = new_rows(built, frame)
        outside[outside] = counter.count(frame, rows, outside)
        return outside | broken_relation(built, frame), counter.messages()


def warn_of_scale(built: TableFit, values: Floats, name: str) -> None:
    """Say when values of a transformed response look as if they were in its column's own units."""
    seen, scale = built.fit.sample.y, scales.computed(built.encoder.roles)
    if scale and built.fit.has_rows and not seen.min() <= np.nanmedian(values) <= seen.max():
        warn(
            f"{name} is taken on the scale of {scale}, where the data run from {seen.min():.3g} to "
            f"{seen.max():.3g}. If it is in the column's own units, transform it first."
        )


def checked_rows(built: TableFit, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
    """As `new_rows`, with a warning of any extrapolation."""
    rows, usable = new_rows(built, frame, survived)
    if frame is not built.data:
        beyond = Extrapolation(built)
        beyond.count(frame, rows, usable)
        beyond.warn()
    return rows, usable


def warn_of_hindsight(fit: Fit, rows: Rows) -> None:
    """Say when rows in time are not forecasts, since training had every one of their times."""
    if rows.time is None or len(rows) < 2:  # nobody judges coverage by one row
        return
    asked, seen = (
        pd.MultiIndex.from_arrays([each.dependence.series, each.time])
        for each in (rows, with_left_out(fit))
    )
    if asked.isin(seen).all():
        warn(
            "These rows are at training times, so their limits have seen their own responses and "
            "hold nearly all of them. To judge forecasts, use shorth.compare."
        )


def warn_if_vast(built: TableFit, found: pd.DataFrame, side: str, sizes: Floats | int = 1) -> Bools:
    """Say when limits are too long to mean anything, and which. Each is for `sizes` responses."""
    roles, sample = built.encoder.roles, built.fit.sample
    if roles.per is not None or not built.fit.has_rows:
        return np.zeros(len(found), bool)
    y = built.fit.memo.get("range", lambda: np.quantile(sample.y[np.isfinite(sample.y)], [0, 1]))
    if found.attrs.get("scale") not in (None, scales.computed(roles)):
        y = scales.inverse(roles)[1](y)
    fit, *ends = found.to_numpy().T
    asked = [end for end, other in zip(ends, ("upper", "lower"), strict=True) if side != other]
    with np.errstate(all="ignore"):
        reach = np.abs(np.array(asked) - fit).max(axis=0)
        usual = np.maximum(np.ptp(y) * sizes, np.abs(fit))
    if count := np.count_nonzero(vast := (reach > VAST * usual) & (usual > 0)):
        warn(
            f"Vast limits: {count} of {len(found)} reach over {VAST} times as far as the training "
            "responses range. The data say next to nothing of them, as where a level or a stretch "
            "has few rows or events, or there are few groups. Shorter limits need more such rows, "
            "or fewer terms."
        )
    return vast


def limits_table(limits: Floats, index: pd.Index, usable: Bools | None = None) -> pd.DataFrame:
    """A table of `fit`, `lower` and `upper`, from an array that has those as its three rows.

    The array has a column for each row of the table that is `usable`, and the others get NaN.
    """
    values = np.full((3, len(index)), np.nan)
    values[:, slice(None) if usable is None else usable] = limits
    return pd.DataFrame(values.T, index, ["fit", "lower", "upper"])


def result(
    built: TableFit, frame: pd.DataFrame, usable: Bools, limits: Floats, taken_back: bool = False
) -> pd.DataFrame:
    """The table of `fit`, `lower` and `upper` on the response's scale; NaN where not `usable`.

    For a proportion or a rate, the `limits` are counts, and are divided by the trials or exposure.
    `taken_back` says that they are already in the units of y, in a model for h(y). It changes only
    the table's label of its scale.
    """
    roles = built.encoder.roles
    found = limits_table(limits / roles.unit(frame)[usable], frame.index, usable)
    return scales.labelled(found, roles, taken_back)
