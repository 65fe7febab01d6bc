"""What a model remembers of each predictor, so that new rows are read as the old were."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shorth.checks import MAX_LEVELS
from shorth.errors import InputError, typed, warn
from shorth.tables import dates, frames, kinds, labels
from shorth.tables.kinds import Kind

_NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
UNDETECTED = r"n\.?[dq]\.?|b[dlq][lq]|bl?o[dq]|tntc|trace|not detected"
_BELOW = re.compile(rf"(?:<=?|≤|＜) *(?:{_NUMBER}|[a-z]{{2,4}})|{UNDETECTED}", re.IGNORECASE)
_ABOVE = re.compile(rf"(?:>=?|≥|＞) *(?:{_NUMBER}|[a-z]{{2,4}})", re.IGNORECASE)
_A_DATE = "it must be a date from 1678 to 2261, such as 2024-03-31"


@dataclass(frozen=True)
class Dates:
    """How a column of dates or durations is read."""

    order: str = ""  # of day and month, if the training rows showed one
    zone: Any = None
    durations: bool = False

    @classmethod
    def of(cls, values: pd.Series) -> "Dates":
        """Describe a training column with nothing missing."""
        if values.dtype.kind == "M":
            return cls(zone=values.dt.tz)
        distinct = frames.factorise(values)[1]
        if values.dtype.kind == "m" or dates.mostly_durations(distinct):
            return cls(durations=True)
        orders = dates.orders(distinct)
        first = dates.moment(values.iloc[0], orders[0]) if orders else None
        return cls(orders[0] if len(orders) == 1 else "", first.tz if first else None)

    def _in_zone(self, when: Any) -> Any:
        if when.tz is None:
            return when.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return when.tz_convert(self.zone) if self.zone else when.tz_localize(None)

    def read(self, values: pd.Series) -> Any:
        """Values, none of them missing, as dates in the training rows' time zone."""
        which, distinct = frames.factorise(values)
        if self.durations:
            spans = pd.TimedeltaIndex(list(map(dates.duration, distinct)))[which]
            frames.refuse(values, spans.isna(), "it must be a duration, such as 36:00:00 or 2 days")
            return spans.array
        if values.dtype.kind == "M":
            years = (distinct.tz_convert(None) if distinct.tz else distinct).year
            frames.refuse(values, ((years < 1677) | (years > 2262))[which], _A_DATE)
        orders = [self.order] if self.order else dates.orders(distinct)
        moments = [dates.moment(value, (orders or dates.ORDERS)[0]) for value in distinct]
        if len(orders) > 1:
            other = np.array([dates.moment(value, orders[1]) for value in distinct])
            frames.refuse(values, (np.array(moments) != other)[which], dates.AMBIGUOUS)
        undated = np.array([when is None for when in moments], bool)
        frames.refuse(values, undated[which], _A_DATE)
        return pd.DatetimeIndex(list(map(self._in_zone, moments)), tz=self.zone)[which].array


@dataclass(frozen=True)
class Variable:
    """A number or truth value within `span`, a factor with `levels`, or `dates`."""

    levels: tuple[Any, ...] | None = None
    span: tuple[float, float] = (-np.inf, np.inf)
    categorical: bool = False  # whether a factor must be marked as one, as text is not
    dates: Dates | None = None
    truth: bool = False  # whether the number is a truth value
    single: bool = False  # whether a library saw the number in single precision

    @property
    def numeric(self) -> bool:
        """Whether it is read as a number."""
        return self.levels is None and self.dates is None

    def column(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """Its column in a table. Blank text is missing, unless a library made a level of it."""
        return frames.column(frame, name, blanks=any(map(kinds.is_blank, self.levels or ())))

    def read(self, values: pd.Series) -> Any:
        """New values, none of them missing, in the form that the training column had."""
        if self.dates is not None:
            return self.dates.read(values)
        if self.levels is None:
            numbers = frames.numbers(values)
            return numbers.astype(np.float32).astype(float) if self.single else numbers
        found = pd.Categorical.from_codes(labels.known_codes(values, self.levels), self.levels)
        return found if self.categorical else np.asarray(found)


def _check_text(values: pd.Series, distinct: pd.Series) -> None:
    """Text that is mostly numbers or bounds is a damaged numeric column, and not a factor."""
    texts = distinct.astype(str).str.strip()
    as_factor = f"For a factor, write C({values.name})"

    def rows(pattern: Any) -> Any:
        return values.isin(distinct[texts.str.fullmatch(pattern)]).to_numpy()

    amount = r"[-+]?([$€£¥] ?[-\d., ]+|[\d., ]+[%$€£¥])"
    if texts.str.fullmatch(amount).mean() > 0.5:
        frames.refuse(values, rows(amount), f"remove the sign of its unit. {as_factor}")
    below, above, measured = rows(_BELOW), rows(_ABOVE), rows(f"(?i){_NUMBER}")
    bounds = below | above
    # Classes such as <25, 25-29 and >35, or <65 and >=65, are a factor.
    if (measured.any() and (bounds | measured).mean() >= 0.5) or below.all() or above.all():
        rule = "that is a bound, and not a measurement. Replace it with a number or a blank"
        frames.refuse(values, bounds, f"{rule}. {as_factor}")
    parsed = pd.to_numeric(texts, errors="coerce")
    numeric = values.isin(distinct[parsed.notna()]).to_numpy()
    if numeric.mean() >= 0.5:
        frames.refuse(values, ~numeric, f"the rest are numbers. Correct it. {as_factor}")
        if (parsed % 1 != 0).any() or distinct.size > max(len(values) / 4, 10):
            raise InputError(f"'{values.name}' holds numbers as text. Convert it. {as_factor}.")


def describe(values: pd.Series, as_factor: bool = False, as_date: bool = False) -> Variable:
    """Describe a typed training column with nothing missing, which a formula may use so."""
    name, marked = str(values.name), isinstance(values.dtype, pd.CategoricalDtype)
    kind = kinds.kind(values)
    numeric, timed = kind in (Kind.NUMBER, Kind.TRUTH), kind in (Kind.DATE, Kind.DURATION)
    if (as_date and not numeric) or (timed and not as_factor):
        return Variable(dates=Dates.of(values))
    if numeric and not as_factor:
        numbers = frames.numbers(values)
        frames.refuse(values, np.isinf(numbers), "it must be finite")
        return Variable(span=(numbers.min(), numbers.max()), truth=kind is Kind.TRUTH)
    text = kind is Kind.LABEL and not marked
    distinct = pd.Series(frames.factorise(values)[1])
    too_many = distinct.size > min(MAX_LEVELS, max(0.9 * len(values), 20))
    if text and not as_factor:
        dated = dates.mostly(distinct.to_numpy())
        if dated or dates.mostly_durations(distinct.to_numpy()):
            if too_many or distinct.size == len(values):
                return Variable(dates=Dates.of(values))
            column = typed(name)
            warn(
                f"'{name}' holds {'dates' if dated else 'durations'} that repeat, and is taken as "
                f"a factor. Write days({column}) for a trend, or C({column}) to confirm the factor."
            )
        else:
            _check_text(values, distinct)
    if too_many:
        raise InputError(
            f"'{name}' has {distinct.size:,} levels in {len(values):,} rows; a factor may have "
            f"{MAX_LEVELS:,}, and they must repeat. If it identifies rows, leave it out."
        )
    if marked:
        levels = values.cat.remove_unused_categories().cat.categories.tolist()
    else:
        in_order = frames.is_numeric(values) or values.dtype.kind in "mM"
        levels = sorted(distinct.tolist(), key=None if in_order else str)
    labels.warn_of_twins(name, levels)
    return Variable(tuple(levels), categorical=marked or text)
