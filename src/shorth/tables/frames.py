"""Reading columns out of whatever table a user hands over."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, suggestion, typed
from shorth.tables import foreign, kinds
from shorth.tables.kinds import Kind

# What is left of a calculation once its columns are struck out.
_ARITHMETIC = re.compile(r"(log|log10|exp|sqrt|abs|[-+*/<>=!() .\d])*[-+*/<>=)][ .\d]*")


def _unconverted(values: Any) -> Any:
    """A dict's column in a form that pandas leaves alone. It would round [10**17 + 1, None]."""
    if isinstance(values, list | tuple):
        alike = pd.api.types.infer_dtype(values, skipna=False) in ("floating", "integer", "boolean")
        return values if alike else pd.array(np.fromiter(values, object, len(values)), object)
    if isinstance(values, np.ndarray):
        return values[()]  # which makes a scalar of one with no dimensions
    if isinstance(values, pd.Series | str) or not np.iterable(values):
        return values
    if hasattr(values, "to_pylist") and not hasattr(values, "chunks"):  # narwhals lacks pa.Array
        return pd.arrays.ArrowExtensionArray(values)
    columns = foreign.columns(values) or {}
    return next(iter(columns.values())) if len(columns) == 1 else values


def _label(label: Any) -> str:
    """A column's name as text. The levels of a MultiIndex are joined by underscores."""
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def as_frame(data: Any, name: str = "data", wanted: Collection[str] = ()) -> pd.DataFrame:
    """A DataFrame from a table of any library, one row, a dict of columns or a list of rows.

    A Series is a row, unless it is itself named for a column that is `wanted`. Nothing is
    converted here: take each column with `column`.
    """
    try:
        if isinstance(data, pd.Series):
            is_column = str(data.name) in wanted and not set(wanted) <= set(map(str, data.index))
            data = data.to_frame() if is_column else pd.DataFrame([data]).infer_objects()
        elif isinstance(data, Mapping):
            given = {label: _unconverted(values) for label, values in data.items()}
            is_row = not any(map(pd.api.types.is_list_like, given.values()))
            data = pd.DataFrame([given] if is_row else given)
        elif isinstance(data, Sequence) and data and isinstance(data[0], Mapping):
            data = pd.DataFrame(data, dtype=object)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = pd.DataFrame(data)
        elif not isinstance(data, pd.DataFrame) and (found := foreign.columns(data)) is not None:
            data = pd.DataFrame(found)
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{name} cannot be made into a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"{name} must be a DataFrame, a dict or a row with named columns; "
            f"got {type(data).__name__}."
        )
    if all(isinstance(label, str) for label in data.columns):
        return data
    return data.set_axis(list(map(_label, data.columns)), axis=1)


def spare_name(name: str, taken: Collection[str]) -> str:
    """The name, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name


def column(frame: pd.DataFrame, name: str, purpose: str = "", blanks: bool = False) -> pd.Series:
    """A typed column, or an error that offers the nearest name. `blanks` keeps blank text."""
    if name not in frame.columns:
        hint = suggestion(name, frame.columns).replace("Choose from", "The columns are")
        raise InputError(f"There is no column '{name}'{purpose and f' for {purpose}'}. {hint}")
    values = frame[name]
    if values.ndim > 1:
        raise InputError(f"{values.shape[1]} columns are named '{name}'. Rename all but one.")
    return kinds.typed(values) if blanks else kinds.without_blanks(kinds.typed(values))


def refuse_calculation(frame: pd.DataFrame, text: str, role: str) -> None:
    """Say what to do if an argument such as `weights` is arithmetic on columns, like "1/se^2"."""
    if text in frame.columns:
        return
    names = "|".join(map(re.escape, sorted(filter(None, frame.columns), key=len, reverse=True)))
    mention = re.compile(rf"(?<![\w.])`?({names})`?(?![\w(])")
    python = re.sub(r"\bnp\.|\bI(?=\()", "", text).replace("^", "**")
    rest, count = mention.subn("", python)
    if not (count and _ARITHMETIC.fullmatch(rest)):
        return
    python, name = mention.sub(lambda at: typed(at[1]), python), spare_name(role, frame.columns)
    raise InputError(
        f"{role}='{text}' is a calculation, but it must be a column's name. Add a column '{name}' "
        f"that holds the result, and use {role}='{name}'. In pandas: "
        f"data['{name}'] = data.eval({python!r})"
    )


def only(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """A copy of some columns, typed."""
    columns = {name: column(frame, name).array for name in names}
    return pd.DataFrame(columns, frame.index, copy=True)


def refuse(values: pd.Series, bad: Bools | pd.Series, rule: str) -> None:
    """Raise an error that names the first bad row, if there is one."""
    if bad.any():
        at = int(np.argmax(bad))
        value = values.iloc[at]
        shown = f"{value:.12g}" if isinstance(value, float) else repr(str(value)[:40])
        shown = "no value" if value is None or value is pd.NA or value is pd.NaT else shown
        others = f" ({bad.sum() - 1} more rows are like it)" if bad.sum() > 1 else ""
        raise InputError(f"'{values.name}' has {shown} in row {values.index[at]}{others}: {rule}.")


def is_numeric(values: pd.Series) -> bool:
    """Whether a column holds real numbers or truth values, in any type. Text never does."""
    values = kinds.typed(values)
    return kinds.kind(values) in (Kind.NUMBER, Kind.TRUTH) and values.dtype.kind != "c"


def _number(value: Any) -> float:
    """The number that a value holds, spells or is the code of; otherwise NaN."""
    value = getattr(value, "code", value)
    if isinstance(value, str):
        value = kinds.TRUTHS.get(value.strip().casefold(), value)
    try:
        return np.nan if "_" in str(value) or np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def numbers(values: pd.Series) -> Floats:
    """A column as floats, with NaN where it is missing. Anything else is an error."""
    values = kinds.typed(values)
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    present, rule = values.notna().to_numpy(), "it must be a number"
    if (kind := kinds.kind(values)) in (Kind.DATE, Kind.DURATION):
        other = "" if kind is Kind.DATE else ", or convert the column, as with .dt.days"
        advice = f"Use days() in a formula{other}"
        refuse(values, present, f"{rule}, and these are {kind.value}. {advice}")
    which, distinct = factorise(values)
    found = np.array([*map(_number, distinct), np.nan])[which]
    refuse(values, np.isnan(found) & present, rule)
    return found


def factorise(values: pd.Series) -> tuple[Ints, Any]:
    """Each row's position among the distinct values, or -1 where it is missing; and those."""
    try:
        return pd.factorize(kinds.typed(values))
    except TypeError:
        raise InputError(f"'{values.name}' holds lists or the like, not single values.") from None
