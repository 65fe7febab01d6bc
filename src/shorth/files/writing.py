"""Writing rows back with their limits."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from shorth.atomic import write_atomically
from shorth.errors import InputError, warn
from shorth.files import workbooks
from shorth.progress import tracked
from shorth.tables.frames import spare_name

PIECE_ROWS = 50_000
_HARMLESS = re.compile(r"[-+]?([\d.,]+([eE][-+]?\d+)?|inf)|-")
_NOT_PLAIN = re.compile(r"[^-0-9.\n]|-(?<=[^\n]-)")  # in lines that should each be a simple number


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    remedy = "Choose another --output."
    if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(f"{output} is an input, and will not be overwritten. {remedy}")
    if not output.resolve().parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"{output} is not a file in a folder that exists. {remedy}")


def _written(values: pd.Series, digits: int) -> np.ndarray:
    """Numbers as text. Each distinct one is written once, and a missing one is blank."""
    if values.dtype == object:  # the notes, which are text already
        return values.to_numpy()
    which, distinct = pd.factorize(values)
    return np.array([*(f"{value:.{digits}g}" for value in distinct.tolist()), ""], object)[which]


def joined(cells: pd.DataFrame, intervals: pd.DataFrame, digits: int = 10) -> pd.DataFrame:
    """The rows and their limits, all as text."""
    for name in intervals.columns.intersection(cells.columns):
        spare = spare_name(f"{name}_input", cells.columns)
        warn(f"The rows already have a column '{name}', which is written back as '{spare}'.")
        cells = cells.rename(columns={name: spare})
    return cells.assign(**{name: _written(values, digits) for name, values in intervals.items()})


def _inert(text: str) -> str:
    """A spreadsheet would evaluate text that starts like a formula; an apostrophe stops it."""
    risky = text.startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(text)
    return f"'{text}" if risky else text


def _lines(piece: pd.DataFrame, delimiter: str) -> str:
    """Rows as text. Simple numbers need neither guards nor quotes, which saves most of the time."""
    columns = [values.tolist() for _, values in piece.items()]
    texts = ["\n".join(column) for column in columns]
    if all(text.count("\n") == len(piece) - 1 and not _NOT_PLAIN.search(text) for text in texts):
        return "\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\n"
    return piece.map(_inert).to_csv(index=False, header=False, sep=delimiter, lineterminator="\n")


def _as_text(table: pd.DataFrame, delimiter: str) -> bytes:
    heads = table.head(0).rename(columns=_inert)
    pieces = [heads.to_csv(index=False, sep=delimiter, lineterminator="\n")]
    for start in tracked(range(0, len(table), PIECE_ROWS), "Writing"):
        pieces.append(_lines(table.iloc[start : start + PIECE_ROWS], delimiter))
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
