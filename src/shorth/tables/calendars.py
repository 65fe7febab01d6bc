"""How a model in time reads its dates: by the local clock, and by whole months.

People keep to the clock on the wall, so 9:00 is the same hour of the day in winter and in summer.
And a monthly figure is the same figure whether it is dated the first of its month or the last.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.tables import dates, frames
from shorth.tables.variables import Dates, Variable

HOUR = pd.Timedelta(1, "h")  # by which clocks change
FEWEST_DATES = 4  # a convention: fewer may all be the first of a month by design, or by chance


def _ends(when: pd.DatetimeIndex, period: str) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The first and the last day of each date's year ("Y"), quarter ("Q") or month ("M")."""
    periods = when.to_period(period)
    return periods.to_timestamp(), periods.to_timestamp(how="end").normalize()


@dataclass(frozen=True)
class Calendar(Dates):
    """Reads dates as the local clock shows them, with no time zone."""

    home: Any = None  # the training rows' zone, to which other zones are converted
    offsets: frozenset[Any] = frozenset()  # from UTC, of training dates that came as text
    period: str = ""  # "Y", "Q" or "M", if each training date is the first or last day of its own
    at_end: bool = False  # whether they are all last days

    def _in_zone(self, when: Any) -> Any:
        """The time on the local clock.

        Text has an offset and no zone, so nothing says when its clocks change. It is taken as
        written if its offset is a training one, or an hour from one and neither is UTC.
        """
        own = when.utcoffset()
        shifted = own and any(each and abs(own - each) == HOUR for each in self.offsets)
        if own is not None and self.home is not None and not (own in self.offsets or shifted):
            when = when.tz_convert(self.home)
        return when.tz_localize(None)

    def read(self, values: pd.Series) -> Any:
        """The local times. The first and last days of a `period` become the training rows' kind."""
        when = pd.DatetimeIndex(super().read(values))
        if not self.period:
            return when.array
        (first, last), day = _ends(when, self.period), when.normalize()
        return when.where((day != first) & (day != last), last if self.at_end else first).array


def on_calendar(variable: Variable, values: pd.Series) -> Variable:
    """A variable of dates, to be read by the `Calendar` of these training values; or any other."""
    plain = variable.dates
    if plain is None or plain.durations:
        return variable
    calendar = Calendar(plain.order, home=plain.zone)
    if plain.zone is not None and values.dtype.kind != "M":
        moments = (dates.moment(each, plain.order or "dmy") for each in frames.factorise(values)[1])
        found = [each.utcoffset() for each in moments if each is not None and each.tz]
        near = frozenset(each for each in found if abs(each - found[0]) <= HOUR)
        calendar = replace(calendar, offsets=near)
    when = pd.DatetimeIndex(calendar.read(values)).unique()
    day = when.normalize()
    for period in "YQM" if when.size >= FEWEST_DATES else "":
        first, last = _ends(when, period)
        if first.is_unique and ((day == first) | (day == last)).all():
            calendar = replace(calendar, period=period, at_end=bool((day == last).all()))
            break
    return replace(variable, dates=calendar)


def unseen(clock: Variable | None, training: Floats, new: Floats) -> dict[str, Bools]:
    """Which new times fall on a "weekday", and in an "hour of the day", that no training time did.

    Times are in days, if their `clock` has dates. A cycle is looked at only if the training times
    come at least twice in it, by their median gap: weekly rows have one weekday, which is just
    their label. The 1e-6 of an hour keeps rounding from putting a whole hour into the one before.
    """
    if clock is None or not isinstance(clock.dates, Calendar):
        return {}
    training, found = np.unique(training), {}
    for name, hours, parts in (("weekday", 24, 7), ("hour of the day", 1, 24)):
        if np.median(np.diff(training)) <= hours * parts / 24 / 2:
            old, own = ((24 * each + 1e-6) // hours % parts for each in (training, new))
            found[name] = ~np.isin(own, old)
    return found
