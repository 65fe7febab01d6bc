"""The rows that are added up: the set that each is totalled in, its cases, and its groups.

A *set* is the rows of one total. A *group* is a level of a random effect, or a series.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, listing
from shorth.fitting.dependence import by_factor
from shorth.tables import frames
from shorth.tables.building import TableFit

EFFORT = 3e7  # rows times draws: a few seconds' work, beyond which a sum makes fewer draws


class Members(NamedTuple):
    """For each row that is added up."""

    sets: Ints  # the number of its total, from 0
    cases: Floats  # how many responses it stands for
    groups: Ints | None  # rows with one number share an effect, whether or not training saw it

    @property
    def sizes(self) -> Floats:
        """The number of responses in each set."""
        return np.bincount(self.sets, self.cases)

    def at(self, positions: Ints) -> "Members":
        """The rows at these positions, with their sets numbered from 0 again in the same order."""
        sets = np.unique(self.sets[positions], return_inverse=True)[1]
        groups = None if self.groups is None else self.groups[positions]
        return Members(sets, self.cases[positions], groups)

    def adder(self, at: Ints, sets: Ints, count: int) -> sparse.csr_array:
        """The matrix that adds the rows `at`, each times its cases, into these of `count` sets."""
        return sparse.csr_array((self.cases[at], (sets, np.arange(at.size))), (count, at.size))


def refuse_gaps(built: TableFit, frame: pd.DataFrame, usable: Bools, *more: Any) -> None:
    """Raise an error that names the first row of `frame` that is not `usable`, if there is one.

    Leaving it out would make a total too small. The error lists the row's missing values among the
    model's columns, and among any others that `more` names.
    """
    if usable.all():
        return
    row, encoder = frame.iloc[int(np.argmin(usable))], built.encoder
    needed = [*encoder.variables, *encoder.roles.columns(), "trials", *map(str, more)]
    needed = [name for name in dict.fromkeys(needed) if name != encoder.roles.response]
    absent = [name for name in needed if name in row and pd.isna(row[name])]
    cause = f"has no value of {listing(absent)}" if absent else "has no finite prediction"
    raise InputError(
        f"Row {row.name} {cause}, so the total would be too small. Fill in or drop such rows first."
    )


def _sets(frame: pd.DataFrame, by: Any) -> tuple[Ints, pd.Index]:
    """Each row's set, from the levels of the columns `by`, and the sets' labels.

    The sets are numbered from 0 in the labels' order. With no `by` there is one set, "total". A row
    with a missing level is refused.
    """
    if by is None:
        return np.zeros(len(frame), int), pd.Index(["total"])
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise InputError(f"by must be a column's name, or a list of them; got {type(by).__name__}.")
    columns = {name: frames.column(frame, name, "by") for name in names}
    for values in columns.values():
        frames.refuse(values, values.isna().to_numpy(), "every row of a total needs its set")
    keys = pd.DataFrame({name: each.array for name, each in columns.items()})
    grouped = keys.groupby(list(columns), observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def members_of(built: TableFit, frame: pd.DataFrame, by: Any) -> tuple[Members, pd.Index]:
    """How a table's rows are added up, and the sets' labels.

    The columns `by` divide the rows into sets. A row stands for as many responses as its frequency
    weight. With no such weight it stands for one, as it does in a `scaled` family, whose weights
    divide the variance. A row with a missing weight, or a missing group (a negative code), is
    refused.
    """
    sets, labels = _sets(frame, by)
    roles, structure = built.encoder.roles, built.encoder.structure
    cases, groups = np.ones(len(frame)), None
    if roles.weights and not roles.family.scaled and {roles.weights, "weights"} & set(frame):
        cases = roles.row_weights(frame, training=True)
        refuse_gaps(built, frame, ~np.isnan(cases))
    if structure is not None:
        groups = structure.labels(frame)
        refuse_gaps(built, frame, by_factor(groups).min(axis=1) >= 0)
    return Members(sets, cases, groups), labels
