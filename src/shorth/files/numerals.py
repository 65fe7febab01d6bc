"""Numbers as people write them: decimal commas, thousands separators, and words for "missing"."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from shorth.files.cells import holds_number
from shorth.tables import kinds

# What a spreadsheet shows, and exports, where a formula failed.
ERRORS = {"#ref!", "#div/0!", "#value!", "#name?", "#num!", "#spill!", "#calc!"}
MISSING = ERRORS | {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "n.a."}
# These could be a factor's levels, so they mean "missing" only among numbers.
_FILLERS = {".", "..", "-", "--", "–", "—", "?", "none", "missing", "#null!", r"\n"}
MISSING_NUMBER = MISSING | _FILLERS

_GAPS = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str) -> re.Pattern[str]:
    other, mark = re.escape("," if decimal == "." else "."), re.escape(decimal)
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+"
    whole = rf"\d+|{in_thousands}|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"  # the last is in lakhs
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:inf(?:inity)?)",
        re.ASCII,
    )


PATTERNS = {mark: _pattern(mark) for mark in ".,"}
_PLAIN = {
    mark: str.maketrans({"−": "-", other: None, mark: "."} | dict.fromkeys(_GAPS))
    for mark, other in (".,", ",.")
}


def plain(cell: str, decimal: str) -> str | None:
    """The cell as Python writes numbers, or None if it is not a number."""
    if holds_number(cell):
        return cell
    return cell.translate(_PLAIN[decimal]) if PATTERNS[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(plain(cell, mark) for mark in PATTERNS)


def evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that most cells call for, and a cell that could be read either way."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        if ("." in cell or "," in cell) and not holds_number(cell):
            fitting = [mark for mark, pattern in PATTERNS.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting:
                doubtful = doubtful or cell
            if max(votes.values()) > 500:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None, doubtful


def as_words(cells: pd.Series) -> pd.Series:
    """A column of text, with None where it is missing."""
    which, distinct = pd.factorize(cells)
    words = pd.Series([None if x.casefold() in MISSING else str(x) for x in distinct], dtype=object)
    return words.take(which).set_axis(cells.index)


def with_points(cells: pd.Series, codes: bool = False) -> pd.Series:
    """A column of numbers with decimal commas, rewritten plainly. Any other stays as it is.

    Among `codes`, such as 1.100, a point is part of the spelling.
    """
    numbers = {x: plain(x, ",") for x in cells.unique() if x.casefold() not in MISSING_NUMBER}
    if 2 * sum(map(bool, numbers.values())) <= len(numbers):
        return cells
    changed = {x: new for x, new in numbers.items() if new and new != x and ("," in x or not codes)}
    return cells.map(lambda cell: changed.get(cell, cell)) if changed else cells


def _value(number: str) -> float:
    """A plain number as a float, or as an integer if a float would round it."""
    rounded = float(number)
    return int(number) if kinds.EXACT <= abs(rounded) < 1e99 and number[1:].isdigit() else rounded


def tidied(cells: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    """A column's values, and its cells with the numbers rewritten plainly.

    A column of mostly numbers keeps its other cells as text, for the model to name in an error.
    """
    which, distinct = pd.factorize(cells)
    numbers = [plain(cell, decimal) for cell in distinct]
    pairs = list(zip(numbers, distinct, strict=True))
    written = [n or ("" if cell.casefold() in MISSING_NUMBER else cell) for n, cell in pairs]
    numeric, filled = (np.array([*map(bool, x)], bool)[which].sum() for x in (numbers, written))
    if 2 * numeric < filled:
        return as_words(cells), cells
    objects = [_value(n) if n else str(x) or None for n, x in zip(numbers, written, strict=True)]
    values = kinds.typed(pd.Series(objects, dtype=object))
    if values.dtype == float and (values % 1 == 0).all() and values.abs().max() < kinds.EXACT:
        values = values.astype(int)
    texts = pd.Series(written, dtype=object)
    return values.take(which).set_axis(cells.index), texts.take(which).set_axis(cells.index)
