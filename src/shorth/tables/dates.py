"""Recognising dates and durations, whether they come as such or as text."""

import datetime
import re
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

_MONTHS = {
    name: number
    for number, month in enumerate(
        ["january", "february", "march", "april", "may", "june", "july", "august", "september",
         "october", "november", "december"], 1
    )
    for name in (month, month[:3], month[:4])
}  # fmt: skip
_TIME = r"(?:[ T]+(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|[-+]\d\d:?\d\d)?))?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)-(?P<month>\d\d)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|(?<=\d\d\.\d\d\.)\d\d)",
        rf"(?P<first>\d\d?)([-/])(?P<second>\d\d?)\2{_YEAR}",
        rf"(?P<day>\d\d?)\.?[- ]?(?P<month>[a-z]{{3,9}})[- ,]*{_YEAR}",
        r"(?P<month>[a-z]{3,9})\.? (?:(?P<day>\d\d?),? )?(?P<year>\d{4})",
    )
]
# As pandas, Python and spreadsheets write them. 5:30 could be hours or minutes, so it is not one.
_DURATION = re.compile(
    r"(?:(?P<days>-?\d{1,5}) days?(?:,? \+?(?=\d)|$))?"
    r"(?:(?P<sign>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?))?",
    re.ASCII,
)
ORDERS = ("dmy", "mdy")
AMBIGUOUS = (
    "its day and month could be in either order. Set --date-order to dmy or mdy, or in Python "
    "convert the column with pd.to_datetime and dayfirst="
)


def _from_text(text: str, order: str) -> pd.Timestamp:
    match = next(filter(None, (form.fullmatch(text.strip()) for form in _FORMS)), None)
    if match is None:
        raise ValueError(text)
    found = match.groupdict()
    if "first" in found:
        roles = ("day", "month") if order == "dmy" else ("month", "day")
        found |= dict(zip(roles, (found["first"], found["second"]), strict=True))
    year, month = int(found["year"]), found["month"].lower()
    if len(found["year"]) == 2:  # as POSIX reads them
        year += 2000 if year < 69 else 1900
    day = datetime.date(year, _MONTHS.get(month) or int(month), int(found.get("day") or 1))
    return pd.Timestamp(f"{day} {found['time']}" if found["time"] else day)


def moment(value: Any, order: str = "dmy") -> pd.Timestamp | None:
    """The date that a value holds or spells, or None."""
    try:
        if isinstance(value, str):
            return _from_text(value, order).as_unit("ns")
        if isinstance(value, pd.Period):
            return value.to_timestamp()
        if isinstance(value, datetime.date | np.datetime64):
            return pd.Timestamp(value).as_unit("ns")
    except ValueError:
        pass
    return None


def duration(value: Any) -> pd.Timedelta | None:
    """The duration that a value holds or spells, or None. A time of day counts from midnight."""
    try:
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return pd.Timedelta(value).as_unit("ns")
        text = str(value).strip() if isinstance(value, str | datetime.time) else ""
        if text and (match := _DURATION.fullmatch(text)):
            parts = {unit: float(match[unit] or 0) for unit in ("hours", "minutes", "seconds")}
            clock = datetime.timedelta(**parts) * (-1 if match["sign"] else 1)
            return duration(datetime.timedelta(int(match["days"] or 0)) + clock)
    except (ValueError, OverflowError):
        pass
    return None


def orders(distinct: Any) -> list[str]:
    """The orders of day and month under which every value is a date. Of two, they differ."""
    readings = {}
    for order in ORDERS:
        moments = list(takewhile(bool, (moment(value, order) for value in distinct)))
        if len(moments) == len(distinct):
            readings[order] = moments
    if len(readings) == 2 and readings["dmy"] == readings["mdy"]:
        return [""]
    return list(readings)


def mostly(distinct: Any) -> bool:
    """Whether nearly all of the first values are dates, in one order or the other."""
    head = list(distinct[:30])
    dated = sum(any(moment(value, order) for order in ORDERS) for value in head)
    return dated > 0.75 * len(head)


def mostly_durations(distinct: Any) -> bool:
    """Whether nearly all of the first values are durations."""
    head = list(distinct[:30])
    return sum(duration(value) is not None for value in head) > 0.75 * len(head)


def spelling(when: pd.Timestamp) -> str:
    """A date as ISO 8601 writes it, with the time of day if it has one."""
    return str(when).removesuffix(" 00:00:00")
