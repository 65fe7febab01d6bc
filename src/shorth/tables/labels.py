"""The one rule by which two labels are equal, for factors, groups and events alike.

Values with one spelling are equal: 1, 1.0, Decimal("1.00") and "1". Failing that, a value matches
the level that means the same: "TRUE" and True, or "0.50" and 0.5. Two texts that spell one
number differently stay apart, since 1.1 and 1.10 can be different codes.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Ints
from shorth.errors import listing, warn
from shorth.tables import dates, frames
from shorth.tables.kinds import EXACT, TRUTHS, Coded, spelling

_NUMERAL = re.compile(r"[-+]?(\d{1,99}\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_TOO_LONG = "a float cannot tell such long labels apart. Read the column as text, or as Int64"


def _is_numeral(value: Any) -> bool:
    return isinstance(value, str) and bool(_NUMERAL.fullmatch(value))


def _is_rounded(value: Any) -> bool:
    return isinstance(value, float) and EXACT <= abs(value) < np.inf


def meaning(value: Any) -> str:
    """What is left of a value once its type, its precision and its notation are set aside."""
    text = spelling(value)
    if (truth := TRUTHS.get(text.casefold())) is not None:
        return str(int(truth))
    if _is_numeral(text):
        number = Decimal(text)
        single = np.float32(number if abs(number) < EXACT else 0)
        widened = float(single) == float(number) and number != int(number)
        return spelling(Decimal(str(single)) if widened else number)
    if _ISO_DATE.fullmatch(text) and (when := dates.moment(text)):
        return spelling(when.tz_convert("UTC") if when.tz else when)
    return text if (span := dates.duration(text)) is None else str(span)


def _keys(value: Any) -> set[str]:
    """A value's meaning, and that of the code behind it."""
    return {meaning(value), meaning(getattr(value, "code", value))}


def _may_match(value: Any, level: Any) -> bool:
    """Whether one meaning makes them equal. Two numerals or two coded labels need one spelling."""
    both_coded = isinstance(value, Coded) and isinstance(level, Coded)
    return not (both_coded or (_is_numeral(value) and _is_numeral(level)))


def _is_respelled(value: Any, level: Any) -> bool:
    """Whether a numeral met a number that is written otherwise, as 007 and 7 are."""
    numeral, other = (value, level) if _is_numeral(value) else (level, value)
    return _is_numeral(numeral) and not isinstance(other, bool | np.bool_ | Coded)


def _by_meaning(distinct: list[Any], levels: Sequence[Any]) -> list[list[int]]:
    """For each value, the levels that mean the same."""
    meant = defaultdict(list)
    for at, level in enumerate(levels if distinct else ()):
        for key in _keys(level):
            meant[key].append(at)
    return [
        [at for key in _keys(value) for at in meant[key] if _may_match(value, levels[at])]
        for value in distinct
    ]


def _by_rounding(value: float, levels: Sequence[Any]) -> list[int]:
    """The integer levels that a float may have been before it was rounded."""
    return [at for at, x in enumerate(levels) if isinstance(x, int) and float(str(x)) == value]


def codes(values: pd.Series, levels: Sequence[Any]) -> Ints:
    """Each value's position among the levels: -1 if it is unknown or missing."""
    which, index = frames.factorise(values)
    distinct, spelled = list(index), {spelling(level): at for at, level in enumerate(levels)}
    found, respelled = [spelled.get(spelling(value), -1) for value in distinct], []
    for at, value in enumerate(distinct):
        if _is_rounded(value) and (equal := _by_rounding(value, levels)):
            frames.refuse(values, (which == at) & (len(equal) > 1), _TOO_LONG)
            found[at] = equal[0]
    misses = [at for at, place in enumerate(found) if place < 0]
    for at, equal in zip(misses, _by_meaning([distinct[at] for at in misses], levels), strict=True):
        if len(equal) > 1:
            rule = f"it could be any of the levels {listing(levels[each] for each in equal)}"
            frames.refuse(values, which == at, rule)
        if equal:
            found[at] = equal[0]
            respelled += [at] * _is_respelled(distinct[at], levels[equal[0]])
    if respelled:
        text, level = spelling(distinct[respelled[0]]), spelling(levels[found[respelled[0]]])
        others = f", and {len(respelled) - 1} more likewise" if respelled[1:] else ""
        warn(f"'{text}' in '{values.name}' was taken for the level '{level}'{others}.")
    return np.array([*found, -1])[which]


def _folded(value: Any) -> str:
    plain = unicodedata.normalize("NFKC", spelling(value)).casefold()
    return "".join(plain.split()).rstrip(".")


def _likeness(value: Any) -> str:
    """What two labels share if one may be a slip for the other."""
    if isinstance(value, str) and len(orders := dates.orders([value])) == 1:
        value = dates.moment(value, orders[0] or "dmy")
    if isinstance(value, pd.Timestamp):
        value = value.tz_localize(None)
    text = meaning(_folded(value))
    if _is_numeral(text):
        return text if text.lstrip("-").isdigit() else f"{float(text):.6g}"
    return re.sub(r"[\u0300-\u036f_]|(?<=[^\W\d])-(?=\w)", "", unicodedata.normalize("NFD", text))


def _near_miss(unknown: pd.Series, levels: Sequence[Any]) -> tuple[int, Any] | None:
    """The first row whose label is nearly a level, and that level."""
    which, distinct = frames.factorise(unknown)
    known = {_likeness(level): level for level in levels}
    for at, value in enumerate(distinct):
        if (likeness := _likeness(value)) in known:
            return int(np.argmax(which == at)), known[likeness]
    return None


def known_codes(values: pd.Series, levels: Sequence[Any]) -> Ints:
    """As `codes`, but a level that the model has not seen is an error."""
    found = codes(values, levels)
    if (unseen := (found < 0) & values.notna().to_numpy()).any():
        rule = f"the model was fitted only to the levels {listing(levels)}"
        if near := _near_miss(values[unseen].head(1), levels):
            rule += f". It differs from '{near[1]}' only in its spelling or type"
        frames.refuse(values, unseen, rule)
    return found


def group_codes(values: pd.Series, levels: Sequence[Any]) -> Ints:
    """As `codes`, with a warning if the new groups look like a mistake."""
    found = codes(values, levels)
    unknown = values[(found < 0) & values.notna().to_numpy()]
    if unknown.empty:
        return found
    if near := _near_miss(unknown, levels):
        row, level = near
        warn(
            f"'{values.name}' has '{unknown.iloc[row]}' in row {unknown.index[row]}, which differs "
            f"from the group '{level}' only in its spelling or type. It is taken for a new group."
        )
    elif (found < 0).all():
        warn(
            f"No row's '{values.name}' is a known group, so all get a new group's limits. They "
            f"have {listing(unknown.unique()[:3])}, and training had {listing(levels, 3)}."
        )
    return found


def warn_of_twins(name: str, levels: Sequence[Any]) -> None:
    """Say if two training levels may be one, or one may be two."""
    seen: dict[str, Any] = {}
    for level in levels:
        twin = seen.setdefault(_folded(level), level)
        if twin is not level:
            warn(
                f"'{name}' has the levels '{twin}' and '{level}', which differ only in case, "
                "spaces or a full stop. They are kept apart."
            )
    if rounded := next(filter(_is_rounded, levels), None):
        warn(f"'{name}' has the level {rounded}, and {_TOO_LONG}.")
