"""Writing rows back with their limits."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from shorth.atomic import write_atomically
from shorth.errors import InputError, warn
from shorth.files import workbooks
from shorth.progress import tracked
from shorth.tables.frames import spare_name

PIECE_ROWS = 50_000
_HARMLESS = re.compile(r"[-+]?([\d.,]+([eE][-+]?\d+)?|inf)|-")


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(
            f"{output} is an input, and will not be overwritten. Choose another --output."
        )
    if not output.resolve().parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(
            f"{output} is not a file in a folder that exists. Choose another --output."
        )


def joined(cells: pd.DataFrame, intervals: pd.DataFrame, digits: int = 10) -> pd.DataFrame:
    """The rows and their limits, all as text."""
    for name in intervals.columns.intersection(cells.columns):
        spare = spare_name(f"{name}_input", cells.columns)
        warn(f"The rows already have a column '{name}', which is written back as '{spare}'.")
        cells = cells.rename(columns={name: spare})
    texts = {
        name: ["" if value != value else f"{value:.{digits}g}" for value in values.tolist()]
        for name, values in intervals.items()
    }
    return cells.assign(**texts)


def _inert(text: str) -> str:
    """A spreadsheet would evaluate text that starts like a formula; an apostrophe stops it."""
    risky = text.startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(text)
    return f"'{text}" if risky else text


def _as_text(table: pd.DataFrame, delimiter: str) -> bytes:
    pieces = []
    for start in tracked(range(0, max(len(table), 1), PIECE_ROWS), "Writing"):
        inert = table.iloc[start : start + PIECE_ROWS].map(_inert).rename(columns=_inert)
        pieces.append(
            inert.to_csv(index=False, header=not start, sep=delimiter, lineterminator="\n")
        )
    return "".join(pieces).encode()


def write(table: pd.DataFrame, output: Path | None) -> None:
    """Write CSV to stdout, or a file whose kind follows its suffix."""
    suffix = output.suffix.lower() if output else ""
    if suffix == ".xlsx":
        content = workbooks.render(table)
    else:
        content = _as_text(table, "\t" if suffix == ".tsv" else ",")
    if output:
        write_atomically(output, content)
    else:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
