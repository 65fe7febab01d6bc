"""From a text file's bytes to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any

from shorth.errors import InputError, warn
from shorth.files.cells import Line
from shorth.progress import tracked
from shorth.tables.survival import BOUND

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_OF_WINDOWS = "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk"
_CODE_PAGES = *_OF_WINDOWS, "cp850", "mac_roman"
_DELIMITERS = "\t;|,"  # a comma last, for it may also be a decimal mark
_NAMED = {"tab": "\t", r"\t": "\t", "space": " "}
SAMPLE_ROWS = 200


def _code_page(raw: bytes, hint: str) -> str:
    """The code page that spells a word of the formula; else a guess, with a warning."""
    from charset_normalizer import from_bytes

    head = raw[:100_000]
    words = [word for word in re.findall(r"\w+", hint) if not word.isascii()]
    for page in _CODE_PAGES:
        if any(word in head.decode(page, "replace") for word in words):
            return page
    plausible = [match.encoding for match in from_bytes(head, cp_isolation=list(_CODE_PAGES))]
    # Western text has its accents among plain letters; other scripts have runs of high bytes.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", head)
    page = plausible[0] if plausible and not western else "cp1252"
    warn(f"A file is not UTF-8, and was read as {page}. If its accents look wrong, set --encoding.")
    return page


def _encoding(raw: bytes, preferred: str | None, hint: str) -> str:
    for name, marks in _MARKS.items():
        if raw.startswith(marks):
            return name
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[start:400:2].count(0) > min(len(raw), 400) / 4:
            return name
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        if preferred and not preferred.casefold().startswith("utf"):
            return preferred
        text = raw.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 3 * text.count("\ufffd"):
            row = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"it is UTF-8 but for a byte in row {row}. Correct it, or set --encoding."
            ) from None
        return _code_page(raw, hint)
    return "utf-8"


def decode(raw: bytes, encoding: str | None, preferred: str | None, hint: str) -> str:
    """The text, without byte-order marks."""
    encoding = encoding or _encoding(raw, preferred, hint)
    try:
        text = raw.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"'{encoding}' is not an encoding.") from None
    except UnicodeError:
        raise InputError(f"it is not {encoding} text. Set --encoding.") from None
    if "\0" in text:
        raise InputError("it is not a text file. Save it as CSV or xlsx, or set --encoding.")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == " ":  # any run of spaces or tabs
        text = re.sub(r"(?m) +(?=\r|$)", "", text.replace("\t", " "))
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sniff(text: str) -> str:
    """The first delimiter that gives most rows, a header among them, the same width."""
    best = 0.0, "\t"
    for delimiter in _DELIMITERS:
        rows = _sample(text, delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        for _, count in widths.most_common(1):
            split = (delimiter.join(row) for row in rows[:30] if len(row) > 1)
            named = any(re.search(r"[^\W\d]", line) and not BOUND.match(line) for line in split)
            share = count / len(rows) if named else 0.0
            if share > best[0] + 0.25:
                best = share, delimiter
    return best[1]


def _sample(text: str, delimiter: str) -> list[list[str]]:
    try:
        rows = islice(_reader(text[:500_000], delimiter, False), SAMPLE_ROWS)
        return [row for row in rows if any(row)]
    except csv.Error:
        return []


def _detect(text: str, preferred: str | None, wanted: Callable[[str], bool]) -> str:
    """The sniffed delimiter, unless the preferred one does as well, or it finds no name."""

    def names(delimiter: str) -> int:
        rows = _sample(text, delimiter)[:50]
        return max((len({x.strip() for x in row if wanted(x.strip())}) for row in rows), default=0)

    best = _sniff(text)
    if preferred and preferred in text[:5000] and names(preferred) >= names(best):
        best = preferred
    widths = Counter(len(row) for row in _sample(text, " ")[1:])
    even = any(width > 1 and count > 0.7 * widths.total() for width, count in widths.items())
    return best if names(best) else max([best, *_DELIMITERS, *" " * even], key=names)


def split(
    text: str, delimiter: str | None, preferred: str | None, wanted: Callable[[str], bool]
) -> tuple[list[Line], str]:
    """The rows that are not blank, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter, preferred = (_NAMED.get(each or "", each) for each in (delimiter, preferred))
    delimiter = delimiter or _detect(text, preferred, wanted)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter takes one character, 'tab' or 'space'; got '{delimiter}'.")
    if '" ' in text and delimiter != " ":  # spaces after a closing quote stop the strict reader
        text = re.sub(rf'(?<=[^"])" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
    reader = _reader(text, delimiter, True)
    try:
        rows = tracked(reader, "Reading rows", text.count("\n"))
        return [(reader.line_num, row) for row in rows if "".join(row).strip()], delimiter
    except csv.Error as error:
        raise InputError(
            f"row {reader.line_num} cannot be read ({error}). Is a quote left open?"
        ) from None
