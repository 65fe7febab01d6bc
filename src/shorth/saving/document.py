"""A model's file as a whole: JSON that starts with its format's number and ends with a checksum."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from shorth import __version__
from shorth.atomic import write_atomically
from shorth.errors import InputError

FORMAT = 1
MOST_BYTES = 1_000_000_000  # as for a file of data
# Of JSON's values, which take up to 200 bytes each in memory. A column of numbers is one value.
MOST_VALUES = 3_000_000
# Every format will start so, in order that any version can name it.
START = re.compile(rb'\s*\{\s*"kind":\s*"shorth model",\s*"format":\s*([1-9]\d{0,8})\s*,')
END = re.compile(rb'"sha256": "([0-9a-f]{64})"\}\s*\Z')
EDGE = 200  # bytes, within which the start and the end must lie
PIECE = 1 << 20  # bytes that are hashed at a time


def _checksum(pieces: Iterable[bytes]) -> str:
    """SHA-256 of these bytes less any carriage returns, which git and mail may add to text.

    Too many of JSON's values are refused on the way. A comma or a bracket comes before each.
    """
    digest, values = hashlib.sha256(), 0
    for piece in pieces:
        digest.update(piece.replace(b"\r", b""))
        if (values := values + sum(map(piece.count, b",[{"))) > MOST_VALUES:
            raise InputError(f"it has more than the limit of {MOST_VALUES:,} distinct labels.")
    return digest.hexdigest()


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES:,} bytes.")


def write(path: Path, members: dict[str, Any]) -> None:
    """Write the file whole or not at all, with a line for each member."""
    if path.exists() and not path.is_file():
        raise InputError("that is a folder or a device, and not a file.")
    members = {"kind": "shorth model", "format": FORMAT, "version": __version__} | members
    lines = (f'"{name}": {json.dumps(it, allow_nan=False)},\n' for name, it in members.items())
    body = ("{" + "".join(lines)).encode()
    raw = body + f'"sha256": "{_checksum([body])}"}}\n'.encode()
    _check_size(len(raw))
    write_atomically(path, raw)


def _is_whole(file: BinaryIO, size: int) -> bool:
    """Whether the file ends with the checksum of the rest, which is read a piece at a time."""
    tail = file.seek(max(size - EDGE, 0))
    if not (end := END.search(file.read(EDGE))):
        return False
    length = tail + end.start()
    file.seek(0)
    pieces = (file.read(min(PIECE, length - at)) for at in range(0, length, PIECE))
    return _checksum(pieces) == end[1].decode()


def read(path: Path) -> dict[str, Any]:
    """The file's members. It is held in memory only when its format, size and checksum pass."""
    with path.open("rb") as file:
        if not (start := START.match(head := file.read(EDGE))):
            pickled = " It is a pickle, which could run code." * head.startswith(b"\x80")
            raise InputError(f"it is not a file from Model.save or shorth fit.{pickled}")
        if (number := int(start[1])) > FORMAT:
            raise InputError(
                f"it has format {number}, and shorth {__version__} reads up to format {FORMAT}. "
                "Install a later version."
            )
        _check_size(size := file.seek(0, os.SEEK_END))
        if not _is_whole(file, size):
            raise InputError("it is damaged, cut short or edited: its checksum does not match.")
        file.seek(0)
        return json.loads(file.read(size).decode())
