"""From a file's lines to its table: the header, and the rows that are not data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable

import pandas as pd

from shorth.errors import InputError, warn
from shorth.files import numerals
from shorth.files.cells import Cell, Line
from shorth.tables.survival import BOUND, NO_LIMIT

HEADER_SEARCH = 50
SAMPLE_ROWS = 200


def clean(text: str) -> str:
    """Text without stray or invisible spaces, and with its accents composed."""
    plain = text.strip()
    if not plain.isascii():
        plain = unicodedata.normalize("NFC", plain.strip("\u200b\u2060 "))
    if plain == text:
        return text  # which keeps a cell's type
    return Cell(plain) if isinstance(text, Cell) else plain


def mentions(hint: str) -> Callable[[str], bool]:
    """A test of whether a cell's text stands in the hint as a name."""

    def mentioned(cell: str) -> bool:
        named = cell in hint and re.search(r"[^\W\d]", cell)
        alone = rf"(?<![\w.]){re.escape(cell)}(?![\w(]|\.(?!dt\.|\w+\())"
        return bool(named and re.search(alone, hint))

    return mentioned


def rows_phrase(numbers: list[int]) -> str:
    """A phrase such as "row 3" or "rows 3, 4, 9"."""
    more = f" and {len(numbers) - 20} more" if len(numbers) > 20 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:20]))}{more}"


def _header(lines: list[Line], header_row: int | None, wanted: Callable[[str], bool]) -> int:
    """Which line names the columns: the first that names the most of the formula's."""
    if header_row is not None:
        for at, (number, _) in enumerate(lines):
            if number == header_row:
                return at
        raise InputError(f"row {header_row} is blank or absent. Check --header-row.")
    head = [[cell for cell in map(clean, row) if cell] for _, row in lines[:HEADER_SEARCH]]
    usual = Counter(map(len, head)).most_common(1)[0][0]
    wide = min(usual, max(usual - 1, 2))
    merits = [(len(set(filter(wanted, row))), len(row) >= wide) for row in head]
    return merits.index(max(merits))


def _numeric_columns(body: list[Line], width: int) -> list[int]:
    rows = [row for _, row in body[:SAMPLE_ROWS] if len(row) >= width]
    filled = ([x for row in rows if (x := row[at].strip())] for at in range(width))
    return [at for at, x in enumerate(filled) if 2 * sum(map(numerals.is_number, x)) >= len(x) > 0]


def _is_bound(cell: str) -> bool:
    """Whether a cell stands for a censored number, as ND<2 and ND do."""
    return bool(BOUND.match(cell) or NO_LIMIT.match(cell))


def _holds_units(row: list[str], numeric: list[int]) -> bool:
    """Whether a row has words in place of numbers, and none is a mistyped number or a bound."""
    cells = [row[at].strip() for at in numeric if at < len(row)]
    words = [cell for cell in cells if cell.casefold() not in numerals.MISSING_NUMBER]
    spoilt = any(re.match(r"[-+−<>≤≥=#.,]|\d(?!0?[/^])", x) or _is_bound(x) for x in words)
    return bool(words) and not spoilt and not any(map(numerals.is_number, cells))


def _is_note(row: list[str], width: int, numeric: list[int], above: list[Line]) -> bool:
    """Whether a last row is a remark: words that stop short of the table's numbers."""
    cells = [cell.strip() for cell in row]
    filled = [at for at, cell in enumerate(cells) if cell]
    if any(numerals.is_number(cells[at]) or BOUND.match(cells[at]) for at in filled):
        return False
    first = cells[filled[0]]
    if len(row) == width and first.casefold() in numerals.MISSING:  # such as #REF!
        return False
    prose = re.match(r"[*#†]|\W*[^\W\d].*(:|\s\S)|\(?\d\)? +[^\W\d]+\s", first)
    if len(row) != width:
        return bool(prose) or len(filled) == 1
    if not prose or any(at in numeric for at in filled[2:]) or (width == 1 and not numeric):
        return False
    seen = (other[filled[0]].strip() for _, other in above if len(other) > filled[0])
    return first not in seen and (len(filled) == 1 or bool(numeric and re.search("[:*#†]", first)))


def _data_rows(body: list[Line], width: int, name: str) -> list[Line]:
    """The rows without any units under the header, or notes at the foot."""
    numeric, end = _numeric_columns(body, width), len(body)
    while end > 1 and _is_note(body[end - 1][1], width, numeric, body[: min(end - 1, 5000)]):
        end -= 1
    start = 0
    while start < min(2, end - 1) and _holds_units(body[start][1], numeric):
        start += 1
    for passed, what in ((body[:start], "units or labels"), (body[end:], "notes")):
        if passed:
            where = rows_phrase([number for number, _ in passed])
            text = next(cell.strip() for cell in passed[0][1] if cell.strip())
            warn(f"{name}: passed over {where} ('{text[:40]}'), as {what} and not data.")
    return body[start:end]


def _has_row_names(body: list[Line], width: int) -> bool:
    """R and pandas may give row names no heading. An unquoted decimal comma looks the same."""
    if width < 2 or not all(len(row) == width + 1 and row[-1].strip() for _, row in body):
        return False
    firsts = [row[0].strip() for _, row in body]
    counted = any(firsts == [str(at) for at in range(x, x + len(body))] for x in (0, 1))
    named = len(set(firsts)) == len(firsts) and not any(map(numerals.is_number, firsts))
    return counted or named


def _cleaned(cells: list[str]) -> list[str]:
    """A column. One look at all its text shows that most columns have nothing to clean."""
    text = "".join(cells)
    tidy = text.isascii() and text.isprintable() and " " not in text
    return cells if tidy else [clean(cell) for cell in cells]


def table(
    lines: list[Line], header_row: int | None, wanted: Callable[[str], bool], name: str
) -> pd.DataFrame:
    """The cells under the header, labelled with their rows' numbers in the file."""
    start = _header(lines, header_row, wanted)
    (heading, names), body = lines[start], lines[start + 1 :]
    names = [str(clean(each)) for each in names]
    while names and not names[-1] and all(len(row) < len(names) for _, row in body[:1]):
        names.pop()
    if not body:
        raise InputError("it has no rows below its header.")
    if all(numerals.is_number(each) for each in names if each):
        raise InputError(
            f"row {heading} holds numbers, not column names. Add a header, or set --header-row."
        )
    if _has_row_names(body, len(names)):
        names = ["", *names]
    width = len(names)
    body = _data_rows(body, width, name)
    for number, row in body:
        if len(row) < width or (len(row) > width and "".join(row[width:]).strip()):
            raise InputError(
                f"row {number} has {len(row)} cells, but the header in row {heading} has {width}. "
                "Correct it, or set --delimiter or --header-row."
            )
    columns = {at: _cleaned([row[at] for _, row in body]) for at in range(width)}
    columns = {at: cells for at, cells in columns.items() if names[at] or any(cells)}
    frame = pd.DataFrame(columns, [number for number, _ in body], dtype=object)
    return frame.set_axis([names[at] for at in columns], axis=1)
