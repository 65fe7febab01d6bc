"""Warnings of the natural slips in asking about units that have already lived for a time.

`survived` is that time, as the user gave it: a number, a column's name, or None. `built` is the fit
with its training table, and `frame` holds the new rows.
"""

from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import warn
from shorth.fitting.rows import Rows
from shorth.tables import syntax
from shorth.tables.building import TableFit


def _has(frame: pd.DataFrame, expression: str | None) -> bool:
    """Whether there is such an expression, and the table has the columns that it reads."""
    return expression is not None and set(syntax.variables(expression)) <= set(frame.columns)


def warn_of_ages(built: TableFit, frame: pd.DataFrame, survived: Any) -> None:
    """Say if the rows have an age at entry that is not used, or are said to live on though failed.

    The second is when `survived` names the response's own column, and the event's column says that
    some of those times ended in the event.
    """
    roles = built.encoder.roles
    if survived is None and roles.entry is not None and _has(frame, roles.entry):
        entry = roles.entry.strip("`")
        warn(
            f"These rows have an age at entry, '{entry}', but the answer is for a unit of age 0. "
            f"For one that is known to have reached that age, give survived='{entry}'."
        )
    own_times = isinstance(survived, str) and survived == roles.response.strip("`")
    if own_times and roles.censoring == "right" and _has(frame, roles.event):
        failed = np.count_nonzero(roles.events(frame) == 1)
        if failed:
            warn(
                f"{failed:,} of these {len(frame):,} rows have already had the event, by "
                f"'{roles.event}', but are taken to be still running. Leave them out."
            )


def warn_of_past(rows: Rows, horizons: Floats, name: str) -> None:
    """Say if the argument `name` gives some rows a horizon that they have already outlived."""
    if rows.survived is not None and (past := np.count_nonzero(horizons < rows.survived)):
        warn(
            f"{past:,} of {len(rows):,} rows have already outlived {name}, which is an age and not "
            "a further time. For a further time, add it to each row's age in a new column, and "
            f"give that column as {name}."
        )
