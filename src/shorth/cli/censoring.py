"""`--censored`: reading a response such as <0.5 as the bounds of `Surv`."""

from dataclasses import replace

import pandas as pd

from shorth.errors import InputError
from shorth.files.reading import Table
from shorth.tables import frames
from shorth.tables.survival import BOUND, refuse_limitless


def response(formula: str, table: Table) -> str:
    """The column on the left of the formula."""
    name = formula.partition("~")[0].strip().strip("`")
    if name not in table.cells.columns:
        raise InputError(f"--censored needs one column on the left of the formula, not '{name}'.")
    return name


def with_bounds(
    formula: str, data: pd.DataFrame, table: Table, name: str
) -> tuple[str, pd.DataFrame]:
    """The formula and the table, with the least and the greatest value of each response."""
    cells = frames.column(table.cells, name).fillna("").astype(str)
    refuse_limitless(cells)
    parts = cells.str.extract(BOUND)
    bare = cells.where(parts["limit"].isna(), parts["limit"])
    alone = replace(table, cells=bare.to_frame(), typed=None, readings={})
    values = pd.Series(frames.numbers(alone.read(bool)[0][name]), data.index)
    greatest = frames.spare_name(f"{name} at most", data.columns)
    bounds = {
        name: values.mask(parts["below"].notna().to_numpy()),
        greatest: values.mask(parts["above"].notna().to_numpy()),
    }
    right = formula.partition("~")[2]
    return f"Surv(`{name}`, `{greatest}`, type='interval2') ~{right}", data.assign(**bounds)
