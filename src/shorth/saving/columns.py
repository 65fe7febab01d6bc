"""A table as JSON's values, and back, with no value or type changed.

Numbers are little-endian bytes in base64, which is exact, and far quicker to read than digits.
Reading trusts nothing: a type must be one of those named here.
"""

import base64
import datetime
import re
from numbers import Integral
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from shorth.errors import InputError
from shorth.tables.kinds import Coded, spelling

Stored = dict[str, Any]

NUMBERS = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|(datetime|timedelta)64\[[mun]?s\]")
NULLABLE = pd.arrays.BooleanArray, pd.arrays.IntegerArray, pd.arrays.FloatingArray
ZONE = re.compile(r"(?!dateutil/)[\w+-]+(/[\w+-]+)*")  # a name, and never a path
TIMED = datetime.datetime | datetime.timedelta | np.datetime64 | np.timedelta64


def stored_label(value: Any) -> Any:
    """One value. One of an unknown type, such as a UUID, becomes the text that matches it."""
    if isinstance(value, Coded):
        return {"coded": [str(value), stored_label(value.code)]}
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, TIMED | pd.Period | pd.Interval):
        return {"single": stored(pd.Index([value]))}
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else {"float": str(value)}
    if isinstance(value, datetime.date | datetime.time):
        return {"date" if isinstance(value, datetime.date) else "time": value.isoformat()}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, tuple):
        return {"tuple": list(map(stored_label, value))}
    return None if value is None else spelling(value)


def label(found: Any) -> Any:
    """The value that `stored_label` was given."""
    match found:
        case str() | int() | float() | None:
            return found
        case {"coded": [str(text), code]}:
            return Coded(text, label(code))
        case {"single": column}:
            return restored(column)[0]
        case {"float": str(text)}:
            return float(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"bytes": text}:
            return base64.b64decode(text, validate=True)
        case {"tuple": list(items)}:
            return tuple(map(label, items))
    raise ValueError("a label of no known type")


def _stored_zone(zone: Any) -> Stored:
    """A time zone by its name, or else by its fixed offset. pytz's rules end in 2037."""
    if name := getattr(zone, "zone", None):
        return {"zone": name, "pytz": True}
    of_dateutil = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if ZONE.fullmatch(name := getattr(zone, "key", None) or of_dateutil):
        return {"zone": name}
    if (offset := zone.utcoffset(None)) is None:
        raise InputError(f"the time zone {zone} has no name. Give it one with tz_convert.")
    return {"offset": offset.total_seconds()}


def _zone(found: Stored) -> Any:
    if "offset" in found:
        return datetime.timezone(datetime.timedelta(seconds=found["offset"]))
    if not ZONE.fullmatch(name := found["zone"]):
        raise ValueError("a time zone of no known name")
    return name if found.get("pytz") else ZoneInfo(name)


def stored(values: Any) -> Stored:
    """A column, an index of one level, or an array."""
    kind, array = values.dtype, getattr(values, "array", values)
    if isinstance(kind, pd.CategoricalDtype):
        parts = {"levels": stored(kind.categories), "codes": stored(array.codes)}
        return {"type": "category", "ordered": bool(kind.ordered)} | parts
    if isinstance(kind, pd.DatetimeTZDtype):
        return {"type": "zoned", **_stored_zone(kind.tz), "utc": stored(array.tz_convert(None))}
    if isinstance(kind, pd.PeriodDtype):
        return {"type": "period", "unit": array.freqstr, "ordinals": stored(array.asi8)}
    if isinstance(kind, pd.IntervalDtype):
        ends = {"left": stored(array.left), "right": stored(array.right)}
        return {"type": "interval", "closed": kind.closed} | ends
    if isinstance(array, NULLABLE):
        filled = array.to_numpy(kind.numpy_dtype, na_value=0)
        return {"type": "nullable", "values": stored(filled), "missing": stored(array.isna())}
    if isinstance(kind, np.dtype) and (kind.kind == "f" or NUMBERS.fullmatch(kind.name)):
        kind = kind if NUMBERS.fullmatch(kind.name) else np.dtype(float)  # no fit uses more digits
        raw = np.asarray(values, kind.newbyteorder("<")).tobytes()
        return {"type": kind.name, "base64": base64.b64encode(raw).decode()}
    codes, levels = pd.factorize(np.asarray(values, object))
    return {
        "type": "string" if isinstance(kind, pd.StringDtype) else "labels",
        "levels": list(map(stored_label, levels)),
        "codes": stored(codes.astype(np.min_scalar_type(-len(levels) - 1))),
    }


def restored(found: Stored) -> Any:
    """The values that `stored` was given, as an array."""
    match found["type"]:
        case "category":
            levels = _as_index(restored(found["levels"]))
            return pd.Categorical.from_codes(restored(found["codes"]), levels, found["ordered"])
        case "zoned":
            return pd.array(restored(found["utc"])).tz_localize("UTC").tz_convert(_zone(found))
        case "period":
            kind = pd.PeriodDtype(found["unit"])
            return pd.arrays.PeriodArray(restored(found["ordinals"]), dtype=kind)
        case "interval":
            ends = restored(found["left"]), restored(found["right"])
            return pd.arrays.IntervalArray.from_arrays(*ends, found["closed"])
        case "nullable":
            values = pd.array(restored(found["values"]))
            values[restored(found["missing"])] = pd.NA
            return values
        case "labels" | "string":
            levels = np.fromiter([*map(label, found["levels"]), None], object)
            values = levels[restored(found["codes"])]
            return values if found["type"] == "labels" else pd.array(values, "string")
        case name if NUMBERS.fullmatch(name):
            raw = base64.b64decode(found["base64"], validate=True)
            values = np.frombuffer(raw, np.dtype(name).newbyteorder("<")).astype(name)
            return pd.array(values) if values.dtype.kind in "mM" else values
    raise ValueError("a column of no known type")


def _as_index(values: Any) -> pd.Index:
    return pd.Index(values, values.dtype, tupleize_cols=False)


def stored_table(table: pd.DataFrame) -> Stored:
    """A table's columns, and its rows' labels unless those only count the rows."""
    index = table.index
    unnamed = index.set_names([None] * index.nlevels)  # or a level's number might be another's name
    levels = map(unnamed.get_level_values, range(index.nlevels))
    return {
        "columns": {name: stored(values) for name, values in table.items()},
        "index": [] if index.identical(pd.RangeIndex(len(index))) else list(map(stored, levels)),
        "index_names": list(map(stored_label, index.names)),
        "index_frequency": index.freqstr if index.dtype.kind in "mM" and index.freq else None,
    }


def table(found: Stored) -> pd.DataFrame:
    """The table that `stored_table` was given."""
    arrays = {name: restored(column) for name, column in found["columns"].items()}
    if len(set(map(len, arrays.values()))) != 1:
        raise ValueError("columns of unequal length")
    frame = pd.DataFrame({name: pd.Series(x, dtype=x.dtype) for name, x in arrays.items()})
    if levels := [_as_index(restored(level)) for level in found["index"]]:
        frame.index = pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]
    if frequency := found["index_frequency"]:
        frame.index.freq = frequency
    frame.index.names = list(map(label, found["index_names"]))
    return frame
