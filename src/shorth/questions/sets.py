"""The rows that are added up: their sets, their groups, and how often each counts."""

from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, listing
from shorth.fitting.dependence import by_factor
from shorth.tables import frames
from shorth.tables.building import TableFit


def sets_of(frame: pd.DataFrame, by: Any) -> tuple[Ints, pd.Index]:
    """Each row's set, and the sets' labels."""
    if by is None:
        return np.zeros(len(frame), int), pd.Index(["total"])
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise InputError(f"by must be a column's name, or a list of them; got {type(by).__name__}.")
    columns = {name: frames.column(frame, name, "by") for name in names}
    for values in columns.values():
        frames.refuse(values, values.isna().to_numpy(), "every row of a total needs its set")
    grouped = pd.DataFrame({name: each.array for name, each in columns.items()}).groupby(
        list(columns), observed=True
    )
    return grouped.ngroup().to_numpy(), grouped.size().index


def groups_of(built: TableFit, frame: pd.DataFrame) -> Ints | None:
    """Rows with one label share an effect, whether or not training saw that group."""
    if built.encoder.structure is None:
        return None
    labels = built.encoder.structure.labels(frame)
    refuse_gaps(built, frame, by_factor(labels).min(axis=1) >= 0)
    return labels


def refuse_gaps(built: TableFit, frame: pd.DataFrame, usable: Bools, *more: Any) -> None:
    """Name the first row that cannot be added. `more` may name further columns that it needs."""
    if usable.all():
        return
    row, encoder = frame.iloc[int(np.argmin(usable))], built.encoder
    needed = dict.fromkeys(
        [*encoder.variables, *encoder.roles.columns(), "trials", *map(str, more)]
    )
    absent = [
        name
        for name in needed
        if name in row and name != encoder.roles.response and pd.isna(row[name])
    ]
    cause = f"has no value of {listing(absent)}" if absent else "has no finite prediction"
    raise InputError(
        f"Row {row.name} {cause}, so the total would be too small. Fill in or drop such rows first."
    )


def copies_of(built: TableFit, frame: pd.DataFrame) -> Floats:
    """How many responses each row stands for. Weights that divide a variance count no rows."""
    roles = built.encoder.roles
    if roles.family.scaled or not (roles.weights and {roles.weights, "weights"} & set(frame)):
        return np.ones(len(frame))
    copies = roles.row_weights(frame, training=True)
    refuse_gaps(built, frame, ~np.isnan(copies))
    return copies
