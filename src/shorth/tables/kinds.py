"""What a column is: numbers, labels, truth values, dates or durations; and which are missing.

Every source ends here, so that neither a container nor a storage type can change a meaning.
"""

import datetime
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.tables import dates, foreign

EXACT = 2**53  # from here on, a float cannot tell neighbouring integers apart
TRUTHS = {"true": True, "false": False}


class Kind(Enum):
    """The five things that a column can hold."""

    NUMBER = "numbers"
    LABEL = "labels"
    TRUTH = "truth values"
    DATE = "dates"
    DURATION = "durations"


_OF_DTYPE = dict.fromkeys("iufc", Kind.NUMBER)
_OF_DTYPE |= {"b": Kind.TRUTH, "M": Kind.DATE, "m": Kind.DURATION}
# The first that holds every value wins. To Python a bool is a number, and to NumPy a duration is.
_OF_OBJECTS: dict[Kind, Any] = {
    Kind.TRUTH: bool | np.bool_,
    Kind.DURATION: datetime.timedelta | np.timedelta64,
    Kind.DATE: datetime.date | np.datetime64,
    Kind.NUMBER: Real | Decimal | np.bool_,
}


class Coded(str):
    """A label that stands for a number, as Stata's value labels do."""

    code: float

    def __new__(cls, text: str, code: float) -> "Coded":
        """The label of a code."""
        label = super().__new__(cls, text)
        label.code = code
        return label

    def __getnewargs__(self) -> tuple[str, float]:  # type: ignore[override]
        return str(self), self.code


def spelling(value: Any) -> str:
    """A value as text, the same whichever type holds it."""
    if isinstance(value, str):
        return value
    if isinstance(value, int):  # tried early, since a factor may have very many such levels
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.date | np.datetime64) and (when := dates.moment(value)):
        return dates.spelling(when)
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return str(value if (span := dates.duration(value)) is None else span)
    if isinstance(value, float | np.floating | Decimal):
        whole = np.isfinite(float(value)) and value == int(value)
        return str(int(value)) if whole else str(float(value))
    return str(value)


def _is_text(values: pd.Series) -> bool:
    return values.dtype == object and pd.api.types.infer_dtype(values) == "string"


def kind(values: pd.Series) -> Kind:
    """What a `typed` column holds. Text is a label, whatever it spells."""
    if values.dtype != object:
        return _OF_DTYPE.get(values.dtype.kind, Kind.LABEL)
    if _is_text(values):
        return Kind.LABEL
    types = set(map(type, values.dropna().to_numpy()))
    fitting = (x for x, base in _OF_OBJECTS.items() if all(issubclass(t, base) for t in types))
    return next(fitting, Kind.LABEL) if types else Kind.NUMBER


def is_single(values: pd.Series) -> bool:
    """Whether a column is stored in single precision."""
    return getattr(values.dtype, "numpy_dtype", values.dtype) == np.float32


def _as_entered(single: Any) -> Floats:
    """Single precision as the short decimals that it stands for: 0.1, and not 0.10000000149."""
    wide = single.astype(float)
    with np.errstate(all="ignore"):
        leading, open_ = np.floor(np.log10(np.abs(wide))), wide != np.rint(wide)
        for digits in (6, 7):  # every decimal of 6 digits survives single precision, and most of 7
            scale = 10 ** (digits - 1 - leading)
            rounded = np.rint(wide * scale) / scale
            fits = open_ & (rounded.astype(single.dtype) == single)
            wide, open_ = np.where(fits, rounded, wide), open_ & ~fits
    return wide


def _from_numbers(values: pd.Series) -> Any:
    """Number objects as floats, or as integers if they are such or if floats would round them."""
    present = values.notna().to_numpy()
    objects, found = values.to_numpy()[present], np.full(len(values), np.nan)
    try:
        found[present] = floats = objects.astype(float)
    except OverflowError:
        raise InputError(
            f"'{values.name}' has a number above 1e308, which no float can hold. Correct it, or "
            "write it as text if it is a label."
        ) from None
    floating = [issubclass(each, float | np.floating) for each in set(map(type, objects))]
    whole = np.isfinite(floats).all() and (floats == np.rint(floats)).all()
    if not whole or all(floating) or (any(floating) and np.abs(floats).max() < EXACT):
        return found
    integers = np.full(len(values), None)
    integers[present] = list(map(int, objects))
    if np.abs(floats).max() >= 2.0**63:
        return integers
    return integers.astype(np.int64) if present.all() else pd.array(integers, "Int64")


def _from_objects(values: pd.Series) -> Any:
    match kind(values):
        case Kind.TRUTH:
            return values.where(values.notna(), None).astype("boolean").array
        case Kind.NUMBER:
            return _from_numbers(values)
        case Kind.DATE | Kind.DURATION:
            return values.where(values.notna(), None).infer_objects().array
    mixed = pd.api.types.infer_dtype(values).startswith("mixed")
    if not (mixed and all(map(pd.api.types.is_scalar, values))):
        return values.array
    # 1 and "1" are one label, for which the number stands.
    distinct = sorted(values.dropna().unique(), key=lambda value: not isinstance(value, str))
    chosen = {spelling(value): value for value in distinct}
    return np.array([chosen.get(spelling(x), x) if isinstance(x, str) else x for x in values], "O")


def _from_categories(values: pd.Series) -> Any:
    levels = typed(pd.Series(values.cat.categories))
    if not (levels.is_unique and levels.notna().all()):
        return pd.Categorical(typed(values.astype(object)))
    return pd.Categorical.from_codes(values.cat.codes, pd.Index(levels), values.cat.ordered)


def _stored(values: pd.Series) -> Any:
    """The values in one of the few types that `typed` promises."""
    if isinstance(values.array, foreign.Unread):
        return _stored(values.array.read())
    if isinstance(values.dtype, pd.ArrowDtype):
        return _stored(foreign.converted(values.array.__arrow_array__(), values.name))
    if isinstance(values.dtype, pd.SparseDtype):
        return _stored(values.sparse.to_dense())
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _from_categories(values)
    if isinstance(values.dtype, pd.StringDtype) or values.dtype == object:
        return _from_objects(values.astype(object, copy=False))
    if values.dtype.kind == "f":
        floats = values.to_numpy(getattr(values.dtype, "numpy_dtype", None), na_value=np.nan)
        return _as_entered(floats) if floats.itemsize < 8 else floats
    return values.array


def typed(values: pd.Series) -> pd.Series:
    """A column in a type that shows its kind and its missing values, and that rounds nothing.

    Numbers become doubles or integers, and labels objects or categories. It is idempotent.
    """
    if values.dtype in (np.float64, np.int64, np.bool_) or _is_text(values):
        return values
    stored = _stored(values)
    dtype = object if pd.api.types.is_object_dtype(stored) else None
    return pd.Series(stored, values.index, dtype, values.name, copy=False)


def is_blank(value: Any) -> bool:
    """Whether a value is text with nothing in it."""
    return isinstance(value, str) and not value.strip()


def without_blanks(values: pd.Series) -> pd.Series:
    """A `typed` column whose blank text is missing, as it is in a file."""
    if values.dtype.kind != "O":
        return values
    try:
        blanks = list(filter(is_blank, values.unique()))
    except TypeError:  # lists and the like, which are refused later
        return values
    return typed(values.mask(values.isin(blanks))) if blanks else values
