"""Columns of polars and Arrow, which are converted only when a model asks for them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from shorth.arrays import Bools, Ints
from shorth.errors import InputError, first_line


def _converted(column: Any) -> pd.Series:
    """A narwhals column in pandas. Integers with a null go as objects, since floats would round."""
    import narwhals as nw

    dtype, of_arrow = column.dtype, column.implementation.is_pyarrow()
    if of_arrow and dtype == nw.Unknown:  # such as pandas' own periods
        return column.to_native().to_pandas()
    if dtype == nw.Datetime and dtype.time_zone:
        moments = pd.Series(column.to_numpy()).dt.tz_localize("UTC")
        # The usual stand-ins for "never" and "always" have no local time in Python's calendar.
        local = moments.dropna().dt.year.between(2, 9998).all()
        return moments.dt.tz_convert(dtype.time_zone) if local else moments
    whole = dtype == nw.Boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128))
    with_nan = dtype.is_float() or dtype in (nw.Datetime, nw.Duration)
    if with_nan or (whole and not column.null_count()):
        return pd.Series(column.to_numpy())
    objects = pd.Series(column.to_list(), dtype=object)
    if dtype not in (nw.Enum, nw.Categorical):
        return objects
    # An unordered dictionary lists its values as the rows brought them, which must not matter.
    ordered = of_arrow and nw.is_ordered_categorical(column)
    levels = column.cat.get_categories().to_list() if ordered or dtype == nw.Enum else None
    return pd.Series(pd.Categorical(objects, levels))


def converted(native: Any, name: Any) -> pd.Series:
    """A column of any library that narwhals knows, in pandas and with every value intact."""
    import narwhals as nw

    try:
        return _converted(nw.from_native(native, series_only=True))
    except Exception as error:  # each library has errors of its own
        raise InputError(f"'{name}' cannot be read: {first_line(error)}.") from None


class _Source:
    """A library's column, and its conversion once that has been made."""

    def __init__(self, native: Any, name: str) -> None:
        self.native, self.name = native, name

    @cached_property
    def values(self) -> pd.Series:
        return converted(self.native, self.name)

    def __getstate__(self) -> dict[str, Any]:
        return {"values": self.values}  # so that loading a pickle needs no other library


class _UnreadType(ExtensionDtype):
    name, type = "unread", object

    @classmethod
    def construct_array_type(cls) -> Any:
        return Unread


class Unread(ExtensionArray):
    """Stands in a DataFrame for some rows of another library's column."""

    dtype = _UnreadType()

    def __init__(self, source: _Source, rows: Ints) -> None:
        self._source, self._rows = source, rows

    @classmethod
    def _from_sequence(cls, scalars: Any, **_: Any) -> Any:
        return pd.array(scalars, object)  # a row of the table, whose values have been read

    def read(self) -> pd.Series:
        """The values of these rows."""
        return self._source.values.take(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: Any) -> Any:
        rows = self._rows[at]
        return Unread(self._source, rows) if np.ndim(rows) else self._source.values.iloc[rows]

    def take(self, indices: Any, **_: Any) -> "Unread":
        """Some of the rows."""
        return self[np.asarray(indices, int)]

    def copy(self) -> "Unread":
        """The same rows. Nothing can write to them."""
        return Unread(self._source, self._rows)

    def isna(self) -> Bools:
        """Which rows are missing."""
        return self.read().isna().to_numpy()


def columns(data: Any) -> dict[str, Unread] | None:
    """The columns of another library's table or column; None for anything else."""
    import narwhals as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.Series):
        table = table.to_frame()
    if not isinstance(table, nw.DataFrame):
        return None
    rows = np.arange(len(table))
    return {x.name: Unread(_Source(x.to_native(), x.name), rows) for x in table.iter_columns()}
