"""Telling a file's format from its first bytes, and reading those that keep their own types."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from shorth.errors import InputError, extra, first_line
from shorth.files import stata
from shorth.quiet import quietly
from shorth.saving import document

Typed = tuple[pd.DataFrame, dict[str, stata.ValueLabels]]

MAX_BYTES = 1_000_000_000
STDIN = "-"
_COMPRESSED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_STATA = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"\$FL[23]": "an SPSS file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file",
    rb"RD[XA]\d\n|X\n\x00\x00\x00": "an R data file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF document",
    rb"\x80[\x02-\x05][\x95c}\]]|\x93NUMPY": "a Python or NumPy object",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
    rb"\s*(\[\s*)?\{\s*\"[^\"]*\"\s*:": "a JSON file",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "an XML or HTML file",
}


def _at_most(stream: io.BufferedIOBase) -> bytes:
    """A pipe or a compressed file does not know its size, so it is read up to the limit."""
    parts, size = [], 0
    while part := stream.read(1 << 24):
        parts.append(part)
        if (size := size + len(part)) > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes.")
    return b"".join(parts)


def contents(path: Path) -> bytes:
    """The bytes of a file or of standard input, decompressed if need be."""
    if str(path) == STDIN:
        raw = _at_most(sys.stdin.buffer)  # type: ignore[arg-type]
    else:
        with path.open("rb") as file:
            raw = _at_most(file)
    for signature, module in _COMPRESSED.items():
        if re.match(signature, raw):
            try:
                raw = _at_most(module.open(io.BytesIO(raw)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"it is compressed, and damaged: {first_line(error)}") from None
    if document.START.match(raw):
        raise InputError("it is a saved model, and not a table. Give it as --model.")
    for signature, kind in _UNREAD.items():
        if re.match(signature, raw, re.DOTALL):
            raise InputError(f"it is {kind}, which shorth does not read. Save it as CSV or xlsx.")
    return raw


def _parquet(raw: bytes) -> Typed:
    """In Arrow's types, which round nothing. Categories and periods are pandas' own."""
    import pyarrow.parquet

    def held_as(stored: Any) -> pd.ArrowDtype | None:
        of_pandas = pyarrow.types.is_dictionary(stored) or hasattr(stored, "extension_name")
        return None if of_pandas else pd.ArrowDtype(stored)

    return pyarrow.parquet.read_table(io.BytesIO(raw)).to_pandas(types_mapper=held_as), {}


def typed_table(raw: bytes) -> Typed | None:
    """The table and value labels of a Parquet or Stata file; None for any other format."""
    if raw.startswith(b"PAR1") and (b"\0" in raw or raw.endswith(b"PAR1")):
        kind, read = "Parquet", _parquet
    elif re.match(_STATA, raw):
        kind, read = "Stata", stata.read
    else:
        return None
    try:
        with quietly():
            table, labels = read(raw)
    except ImportError:
        raise InputError(f"it is a Parquet file, which needs pyarrow. {extra('parquet')}") from None
    except Exception as error:  # each reader has errors of its own
        raise InputError(f"it is not a readable {kind} file: {first_line(error)}") from None
    return table.reset_index(drop=not any(table.index.names), allow_duplicates=True), labels
