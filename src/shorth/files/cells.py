"""A cell of a file that has types, such as a workbook."""

import datetime
import math
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from shorth.tables import kinds

Line = tuple[int, list[str]]  # a row's number in the file, and its cells


class Cell(str):
    """The text that a reader sees, with the value and the number format behind it."""

    value: Any
    number_format: str | None

    def __new__(cls, value: Any, number_format: str | None = None) -> "Cell":
        """The cell that holds a value."""
        cell = super().__new__(cls, _spelled(value, number_format))
        cell.value, cell.number_format = value, number_format
        return cell

    @property
    def storable(self) -> bool:
        """Whether a workbook can hold the value as something other than text."""
        if isinstance(self.value, int | float):
            return abs(self.value) < (1e15 if isinstance(self.value, int) else math.inf)
        if isinstance(self.value, Decimal):
            return len(self.value.as_tuple().digits) <= 15
        timed = isinstance(self.value, datetime.date | datetime.time | datetime.timedelta)
        return timed and getattr(self.value, "tzinfo", None) is None


class Unsaved(str):
    """A formula whose value was never stored in the workbook."""


class Failed(str):
    """A workbook's error, such as #REF!."""


def _spelled(value: Any, number_format: str | None) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if not isinstance(value, int | float):
        return kinds.spelling(value) if isinstance(value, datetime.date) else str(value)
    # Zeros are part of a code such as 007 or 1.10. A format that rounds is ignored.
    if zeros := re.fullmatch(r"(0+)(?:\.(0+))?", number_format or ""):
        padded = f"{value:0{len(zeros[0])}.{len(zeros[2] or '')}f}"
        if float(padded) == value:
            return padded
    return kinds.spelling(value) if abs(value) < kinds.EXACT else str(value)


def holds_number(cell: str) -> bool:
    """Whether a cell is a number by its type, so that no decimal mark is in doubt."""
    return isinstance(cell, Cell) and type(cell.value) in (int, float, Decimal)


def _objects(values: pd.Series) -> list[Any]:
    """A column's values as Python's own, with no digit added or lost."""
    if kinds.is_single(values):
        return values.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float).tolist()
    try:
        return values.tolist()
    except (OverflowError, ValueError, NotImplementedError):  # a date beyond Python's calendar
        return values.array.__arrow_array__().cast("string").to_pylist()


def cells_of(values: pd.Series) -> list[str]:
    """A typed column as cells. A missing value is blank."""
    pairs = zip(_objects(values), values.isna().tolist(), strict=True)
    return ["" if missing or value != value else Cell(value) for value, missing in pairs]
