"""Warnings of the natural slips in asking about units that have already lived for a time.

`survived` is that time, as the user gave it: a number, a column's name, or None. `built` is the fit
with its training table, and `frame` holds the new rows.
"""

from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import warn
from shorth.fitting.rows import Rows
from shorth.tables import syntax
from shorth.tables.building import TableFit
from shorth.tables.roles import Roles


def _has(frame: pd.DataFrame, expression: str | None) -> bool:
    """Whether there is such an expression, and the table has the columns that it reads."""
    return expression is not None and set(syntax.variables(expression)) <= set(frame.columns)


def ignores_entry(roles: Roles, frame: pd.DataFrame, survived: Any) -> bool:
    """Whether the rows have an age at entry, but are asked about as of age 0."""
    return survived is None and _has(frame, roles.entry)


def already_failed(roles: Roles, frame: pd.DataFrame, survived: Any) -> Bools:
    """Which rows have had the event, though `survived` names the response's own column."""
    own_times = isinstance(survived, str) and survived == roles.response.strip("`")
    if own_times and roles.censoring == "right" and _has(frame, roles.event):
        return roles.events(frame) == 1
    return np.zeros(len(frame), bool)


def warn_of_ages(built: TableFit, frame: pd.DataFrame, survived: Any) -> None:
    """Say if the rows have an age at entry that is not used, or are taken to run though failed."""
    roles = built.encoder.roles
    if roles.entry is not None and ignores_entry(roles, frame, survived):
        entry = roles.entry.strip("`")
        warn(
            f"These rows have an age at entry, '{entry}', but the answer is for a unit of age 0. "
            f"For one that is known to have reached that age, give survived='{entry}'."
        )
    if failed := np.count_nonzero(already_failed(roles, frame, survived)):
        warn(
            f"{failed:,} of these {len(frame):,} rows have already had the event, by "
            f"'{roles.event}', but are taken to be still running. Leave them out."
        )


def warn_of_horizons(
    built: TableFit, frame: pd.DataFrame, survived: Any, rows: Rows, horizons: Floats, name: str
) -> None:
    """Warn of ages, and of `horizons` beyond every time in the data, or already outlived.

    `rows` are the table's usable ones, and the argument `name` gave each its horizon.
    """
    family, last = built.fit.recipe.family, built.fit.sample.y.max()
    if family.survival and (count := np.count_nonzero(horizons > last)):
        warn(
            f"Extrapolation: the horizon of {count:,} of {horizons.size:,} rows lies beyond the "
            f"longest time in the data, {last:g}. There the answer rests on the "
            f"{family.name} family being right."
        )
    warn_of_ages(built, frame, survived)
    if rows.survived is not None and (past := np.count_nonzero(horizons < rows.survived)):
        warn(
            f"{past:,} of {len(rows):,} rows have already outlived {name}, which is an age and not "
            "a further time. For a further time, add it to each row's age in a new column, and "
            f"give that column as {name}."
        )
