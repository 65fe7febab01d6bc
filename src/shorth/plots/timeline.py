"""The times along which a series is drawn, and the columns that move with them.

A time's *place* is the number itself, or a date's days since 1970. A column *follows the clock* if
the training rows show a rule for it, as they do for the month of a date, or for a count of steps.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.tables import calendars
from shorth.tables.variables import Variable

AHEAD = 0.2  # the forecast's share of the training span, unless told: a year after five
MOST_AHEAD = 2000  # times, beyond which the forecast is drawn at wider steps
LONGEST_CYCLE = 366  # steps: a year of days
MONTHS = {"Y": 12, "Q": 3, "M": 1}


def _step(training: Floats) -> float:
    """The usual gap between the training times."""
    return float(np.median(np.diff(np.unique(training))))


def _dates(places: Floats) -> pd.DatetimeIndex:
    """The dates at these places, less any rounding error."""
    return pd.to_datetime(places, unit="D").round("ms")


def times(clock: Variable, training: Floats, reach: Floats) -> Floats:
    """The training times, any that the plot must `reach`, and the steps that lead on to the last.

    Steps are whole months if the training dates are. They skip a weekday or an hour that training
    never saw.
    """
    last, step = training.max(), _step(training)
    end = reach.max() if reach.size else last + max(AHEAD * np.ptp(training), step)
    count = max(int(np.ceil((end - last) / step - 1e-6)), 0)  # the 1e-6 allows for rounding
    steps = np.arange(1, count + 1, count // MOST_AHEAD + 1)
    later = last + step * steps
    if isinstance(clock.dates, calendars.Calendar) and clock.dates.period:
        kind = pd.offsets.MonthEnd if clock.dates.at_end else pd.offsets.MonthBegin
        start, months = _dates(last[None])[0], MONTHS[clock.dates.period]
        every = months * max(round(step / (months * 365.25 / 12)), 1)
        later = np.array([(start + kind(every * each)).value for each in steps]) / 86_400e9
    for unseen in calendars.unseen(clock, training, later).values():
        later = np.where(unseen, np.inf, later)
    asked = np.unique(np.r_[training, reach])
    apart = np.abs(later[:, None] - reach).min(axis=1, initial=np.inf) > step / 2
    return np.union1d(asked, later[apart & (later < end + step / 2)])


def _readings(clock: Variable, training: Floats, places: Floats) -> Iterator[tuple[Floats, bool]]:
    """What the clock may be read as at these places, and whether that reading repeats."""
    steps = np.rint((places - training.min()) / _step(training))
    yield places, False
    # A count that skips closed days.
    yield np.unique(places.round(6), return_inverse=True)[1], False
    if isinstance(clock.dates, calendars.Calendar):
        when = _dates(places)
        for part in when.month, when.dayofweek, when.hour, when.day, when.dayofyear:
            yield part.to_numpy(), True
        yield when.isocalendar()["week"].to_numpy(int), True
        yield when.year.to_numpy(), False
        yield (12 * when.year + when.month).to_numpy(), False
    for cycle in range(2, min(np.unique(training).size // 2, LONGEST_CYCLE) + 1):
        yield steps % cycle, True


def following(clock: Variable, training: Floats, values: Floats, grid: Floats) -> Floats | None:
    """A column's values at the times of the `grid`, if it follows the clock; or else None.

    The column has these `values` at the `training` times. It must be a straight line in some
    reading of the clock, or else have one value for each reading of a cycle that has come round
    twice. Gaps within 1e-6 of its range are taken for rounding.
    """
    slack = 1e-6 * np.ptp(values)
    for reading, repeats in _readings(clock, training, np.r_[training, grid]) if slack else ():
        old, new = np.split(reading, [training.size])
        if not repeats and np.ptp(old):
            line = np.polynomial.Polynomial.fit(old, values, 1)
            if np.abs(line(old) - values).max() < slack:
                return line(new)
        elif repeats:
            seen, first, which = np.unique(old, return_index=True, return_inverse=True)
            agrees = np.abs(values[first][which] - values).max() < slack
            if agrees and 2 * seen.size <= np.unique(training).size and np.isin(new, seen).all():
                return values[first][seen.searchsorted(new)]
    return None
