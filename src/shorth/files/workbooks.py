"""Reading and writing xlsx files."""

import io
import re
import zipfile
from collections.abc import Callable
from itertools import chain
from typing import Any

import pandas as pd

from shorth.errors import InputError, listing, suggestion, warn
from shorth.files.cells import Cell, Failed, Line, Unsaved
from shorth.files.layout import rows_phrase
from shorth.progress import tracked
from shorth.quiet import quietly

START = b"PK\x03\x04"  # of any zip archive, as a workbook is
MAX_UNPACKED = 1_000_000_000
MAX_SHEET_ROWS = 1_048_575
MAX_CELLS = 100_000_000
_EXACT_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?")
# openpyxl's streaming reader passes over these, and its other reader needs far more memory.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*?ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row\b(?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"')
_UNSAVED = re.compile(
    rb'<c\b(?![^>]*\bt="str")[^>]*\br="([A-Z]+)(\d+)"[^>]*>'
    rb"<f\b[^>]*?(?:/>|>([^<]*)</f>)(?:<v ?/>|<v></v>)?</c>"
)


def _cell(stored: Any) -> str:
    if stored.value is None:
        return ""
    failed = stored.data_type == "e"
    return Failed(stored.value) if failed else Cell(stored.value, stored.number_format)


def _rows(sheet: Any, most: int | None = None) -> dict[int, list[str]]:
    """The rows that are not blank, by their numbers."""
    sheet.reset_dimensions()  # some programs record them wrongly
    rows = {}
    for number, row in enumerate(tracked(sheet.iter_rows(max_row=most), "Reading rows"), 1):
        cells = list(map(_cell, row))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            rows[number] = cells
        if number > MAX_SHEET_ROWS + 1:
            raise InputError("it has more rows than a worksheet can.")
    return rows


def _put(row: list[str], letters: bytes, cell: str) -> None:
    column = _column(letters)
    row += [""] * (column + 1 - len(row))
    row[column] = cell


def _column(letters: bytes) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters.decode()) - 1


def _as_seen(rows: dict[int, list[str]], source: bytes, name: str) -> list[Line]:
    """The rows with their merged cells filled down, and their unsaved formulas marked."""
    for letters, number, formula in _UNSAVED.findall(source):
        _put(rows.setdefault(int(number), []), letters, Unsaved(f"={formula.decode()}"))
    last = max(rows, default=0)
    for letters, top, bottom in _MERGED.findall(source):
        if merged := rows.get(int(top), [])[_column(letters) :][:1]:
            for number in range(int(top) + 1, min(int(bottom), last) + 1):
                if number in rows:
                    _put(rows[number], letters, merged[0])
    if hidden := [int(number) for number in _HIDDEN.findall(source) if int(number) in rows]:
        warn(
            f"{name}: the hidden {rows_phrase(hidden)} of the sheet count like any other. To "
            "leave hidden rows out, delete them."
        )
    width = max(map(len, rows.values()), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"its sheet has more than {MAX_CELLS:,} cells.")
    return [(number, row + [""] * (width - len(row))) for number, row in sorted(rows.items())]


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a zip archive that is not an xlsx workbook, or that is too large."""
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise InputError("it is a binary Excel file, which shorth does not read. Save it as xlsx.")
    if not any(name.startswith("xl/") for name in names):
        raise InputError("it is a zip archive, and not an xlsx workbook. Unpack it first.")
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
        raise InputError(f"it unpacks to more than {MAX_UNPACKED:,} bytes. Save it as CSV.")


def _chosen(
    book: Any, sheet: str | None, preferred: str | None, wanted: Callable[[str], bool]
) -> Any:
    sheets = {each.title: each for each in book.worksheets}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"it has no sheet '{sheet}'. {suggestion(sheet, sheets)}")
    if (sheet or preferred) in sheets:
        return sheets[sheet or preferred]
    heads = {title: list(chain(*_rows(each, 50).values())) for title, each in sheets.items()}
    likely = [title for title, head in heads.items() if any(wanted(x.strip()) for x in head)]
    choices = likely or [title for title, head in heads.items() if head]
    choices = [title for title in choices if sheets[title].sheet_state == "visible"] or choices
    if len(choices) > 1:
        raise InputError(f"it has the sheets {listing(choices)}. Choose one with --sheet.")
    return sheets[choices[0]] if choices else None


def read(
    raw: bytes, name: str, sheet: str | None, preferred: str | None, wanted: Callable[[str], bool]
) -> list[Line]:
    """The rows of the named sheet, the preferred one, or the only one with a `wanted` column."""
    import openpyxl

    try:
        _check_archive(archive := zipfile.ZipFile(io.BytesIO(raw)))
        with quietly():
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            if (chosen := _chosen(book, sheet, preferred, wanted)) is None:
                return []
            rows = _rows(chosen)
        return _as_seen(rows, archive.read(chosen._worksheet_path), name)
    except InputError:
        raise
    except Exception:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError("it is not a readable xlsx workbook. Save it as xlsx or CSV.") from None


def render(table: pd.DataFrame) -> bytes:
    """A workbook. A cell keeps its type, plain numbers become numbers, and nothing a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(table) > MAX_SHEET_ROWS:
        raise InputError(f"A worksheet holds at most {MAX_SHEET_ROWS:,} rows. Write CSV instead.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("intervals")

    def cell(text: str) -> Any:
        if isinstance(text, Cell) and text.storable:
            made = WriteOnlyCell(sheet, text.value)
            made.number_format = text.number_format or made.number_format
        elif not isinstance(text, Cell) and (number := _EXACT_NUMBER.fullmatch(text)):
            made = WriteOnlyCell(sheet, float(text))
            if number[2] and text.endswith("0") and not number[3]:
                made.number_format = f"0.{'0' * (len(number[2]) - 1)}"
        else:
            made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
            made.data_type = "e" if isinstance(text, Failed) else "s"
        return made if text else None

    for row in tracked((table.columns, *table.to_numpy()), "Writing rows"):
        sheet.append([cell(text) for text in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
