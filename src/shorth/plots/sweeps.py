"""The rows along which a band is drawn: one predictor moves, and the others are held.

Along a series' time, the columns that follow the clock, such as the month, move too.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, suggestion
from shorth.plots import style, timeline, view
from shorth.tables import frames, labels
from shorth.tables.building import TableFit
from shorth.tables.variables import Variable

STEPS = 300
QUANTILES = (0.1, 0.5, 0.9)  # at which a number gets its bands
DECADE = 10  # the least ratio of a number's ends that is worth a logarithmic axis
DAY = pd.Timedelta(1, "D")


def shown(value: Any) -> str:
    """A value as it is written on a plot."""
    if isinstance(value, pd.Timestamp):
        return str(value.tz_localize(None)).removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.5g}"
    return str(value)


@dataclass(frozen=True, eq=False)
class Column:
    """A column that the model reads, whose values all have places along an axis.

    A level's place is its number, and a date's is its days since 1970, as in Matplotlib.
    """

    name: str
    variable: Variable
    training: pd.Series

    @cached_property
    def levels(self) -> tuple[Any, ...] | None:
        """Those of a factor, a truth value, or a number that is only ever 0 or 1."""
        if self.variable.span == (0, 1) and np.isin(self.places(), (0, 1)).all():
            return (False, True) if self.variable.truth else (0, 1)
        return self.variable.levels

    @property
    def is_date(self) -> bool:
        """Whether it holds dates, and not durations."""
        return self.variable.dates is not None and not self.variable.dates.durations

    def places(self, values: pd.Series | None = None) -> Floats:
        """Of some values, or else of the training rows."""
        values = self.training if values is None else values
        frames.refuse(values, values.isna().to_numpy(), "given cannot hold a missing value")
        if self.variable.levels is not None:
            return labels.known_codes(values, self.variable.levels).astype(float)
        read = self.variable.read(values)
        if self.variable.dates is None:
            frames.refuse(values, np.isinf(read), "it must be finite")
            return read
        return np.asarray((read - self._epoch if self.is_date else read) / DAY, float)

    @property
    def _epoch(self) -> pd.Timestamp:
        assert self.variable.dates is not None
        zone = self.variable.dates.zone
        return pd.Timestamp(0) if zone is None else pd.Timestamp(0, tz="UTC").tz_convert(zone)

    def at(self, places: Floats) -> list[Any]:
        """The values that have these places."""
        if self.levels is not None and np.isin(places, range(len(self.levels))).all():
            return [self.levels[int(place)] for place in places]
        if self.variable.dates is None:
            return list(places)
        spans = pd.to_timedelta(places, "D").round("ms")
        return list(self._epoch + spans if self.is_date else spans)

    def following(self, time: "Column", grid: Floats) -> Floats | None:
        """Its places at the times of the `grid`, if it follows the clock; or else None."""
        found = timeline.following(time.variable, time.places(), self.places(), grid)
        if found is None or self.levels is None:
            return found
        return found.round() if np.isin(found.round(6), range(len(self.levels))).all() else None

    def typical(self) -> float:
        """The place of the commonest level, or of the middle row."""
        if self.levels is not None:
            return float(np.bincount(self.places().astype(int)).argmax())
        return float(np.quantile(self.places(), 0.5, method="lower"))


def _columns(built: TableFit, table: pd.DataFrame) -> dict[str, Column]:
    """Every column that a new row can need."""
    roles, variables = built.encoder.roles, dict(built.encoder.variables)
    sizes = [roles.trials, roles.exposure, roles.offset, roles.per]
    for name in [*sizes, roles.weights if roles.family.scaled else None]:
        if isinstance(name, str) and name in table:
            variables.setdefault(name, Variable())
    if built.encoder.structure is not None:
        for name, variable in built.encoder.structure.placing.items():
            variables.setdefault(name, variable)
    found = {name: Column(name, each, each.column(table, name)) for name, each in variables.items()}
    if roles.failures is not None and roles.trials not in found:
        trials = pd.Series(roles.trial_counts(table), table.index, name="trials")
        found["trials"] = Column("trials", Variable(), trials)
    return found


def _named(columns: dict[str, Column], name: object, argument: str) -> Column:
    if not isinstance(name, str) or name not in columns:
        hint = suggestion(name, columns) if columns else "It has none."
        raise InputError(
            f"{argument} names {name!r}, which is not a predictor of the model. {hint}"
        )
    return columns[name]


def _given_places(columns: dict[str, Column], given: Any) -> dict[str, Floats]:
    """The distinct places of each column's values.

    A dict's lists may differ in length. A table or a row may have columns that the model lacks.
    """
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        table = frames.as_frame(given, "given", columns)
        given = {name: table[name] for name in table if name in columns}
    found = {}
    for name, values in given.items():
        column = _named(columns, name, "given")
        typed = frames.column(frames.as_frame({name: values}, "given"), column.name)
        if not len(typed):
            raise InputError(f"given has no value of '{name}'.")
        found[column.name] = pd.unique(column.places(typed))
    return found


def _band_places(by: Column, wanted: Floats | None) -> Floats:
    most = len(style.COLOURS)
    if wanted is not None:
        if wanted.size > most:
            raise InputError(f"given has {wanted.size} values of '{by.name}'; {most} can be drawn.")
        return wanted
    places, sizes = np.unique(by.places(), return_counts=True)
    if by.levels is None and places.size > most:
        return np.unique(np.quantile(by.places(), QUANTILES, method="nearest"))
    return np.sort(places[np.argsort(-sizes, kind="stable")[:most]])


@dataclass(frozen=True, eq=False)
class Sweeps:
    """A sweep along `x` for each band, with every other column `held` at one place."""

    x: Column
    by: Column | None
    bands: Floats  # the places of `by`
    held: list[tuple[Column, float]]
    reach: Floats  # places of `x` that were asked for
    logarithmic: bool
    new_group: bool
    one_group: bool  # whether a column of groups is held at one that training saw
    timed: bool  # whether `x` is the time of a series
    moving: list[Column]  # the columns that follow that time, and are not held
    least_dose: float | None = None  # if the axis is logarithmic from there on, and has room for 0

    @classmethod
    def of(
        cls, built: TableFit, table: pd.DataFrame, x: str, by: str | None, given: Any
    ) -> "Sweeps":
        """Check the caller's choices against the usable training rows."""
        columns, groups = _columns(built, table), built.encoder.roles.factors()
        along, wanted = _named(columns, x, "x"), _given_places(columns, given)
        split = None if by is None else _named(columns, by, "by")
        if x == by:
            raise InputError(f"x and by both name '{x}'. Leave out by.")
        new = set(groups) - {x, by, *wanted, *built.encoder.variables}
        reach, held, moving = wanted.get(x, np.zeros(0)), [], []
        timed = x == built.encoder.roles.time and along.levels is None
        for name, column in columns.items():
            if name in (x, by, *new):
                continue
            values = wanted.get(name, np.zeros(0)).size
            if timed and name not in groups and values != 1:
                grid = timeline.times(along.variable, along.places(), reach)
                if column.following(along, grid) is not None:
                    moving.append(column)
                    continue
            if values > 1:
                raise InputError(f"given has several values of '{name}'. Give one, or by='{name}'.")
            held.append((column, wanted[name][0] if values else column.typical()))
        bands = np.zeros(1) if split is None else _band_places(split, wanted.get(split.name))
        one_group = any(column.name in groups and column.name in wanted for column, _ in held)
        sweeps = cls(along, split, bands, held, reach, False, bool(new), one_group, timed, moving)
        if built.encoder.design.curves and along.variable.numeric:
            places = np.r_[along.places(), sweeps.reach]
            if places.min() >= 0 and DECADE * (least := places[places > 0].min()) < places.max():
                return replace(sweeps, logarithmic=True, least_dose=None if places.min() else least)
        return replace(sweeps, logarithmic=sweeps._is_logged(built.encoder.design.term_names))

    def _is_logged(self, terms: list[str]) -> bool:
        """Whether the formula takes the logarithm of `x`, over a wide range."""
        places = np.r_[self.x.places(), self.reach]
        logged = re.compile(rf"\blog(2|10)?\(`?{re.escape(self.x.name)}`?\)")
        return any(map(logged.search, terms)) and 0 < DECADE * places.min() < places.max()

    def grid(self) -> Floats:
        """The places along `x`. A stray value, such as a code of 9999, does not stretch them."""
        places = self.x.places()
        if self.x.levels is not None:
            return self.reach if self.reach.size else np.unique(places)
        if self.timed:
            return timeline.times(self.x.variable, places, self.reach)
        ends = np.r_[places if self.logarithmic else places[view.near(places)], self.reach]
        if self.least_dose is not None:
            from_zero = np.linspace(0, self.least_dose, STEPS // 5, endpoint=False)
            return np.r_[from_zero, np.geomspace(self.least_dose, ends.max(), STEPS)]
        return (np.geomspace if self.logarithmic else np.linspace)(ends.min(), ends.max(), STEPS)

    def table(self) -> pd.DataFrame:
        """The new rows, one band after another."""
        grid = self.grid()
        columns = {column.name: column.at(np.array([place]))[0] for column, place in self.held}
        columns[self.x.name] = self.x.at(np.tile(grid, self.bands.size))
        for column in self.moving:
            if (places := column.following(self.x, grid)) is None:  # a stretched grid may break it
                places = np.full(grid.size, column.typical())
            columns[column.name] = column.at(np.tile(places, self.bands.size))
        if self.by is not None:
            columns[self.by.name] = self.by.at(np.repeat(self.bands, grid.size))
        return pd.DataFrame(columns)

    def members(self) -> Ints:
        """Each training row's band: that of its level, or -1; or the nearest, for a number."""
        if self.by is None:
            return np.zeros(len(self.x.training), int)
        gaps = np.abs(self.by.places()[:, None] - self.bands)
        drawn = (gaps.min(axis=1) == 0) | (self.by.levels is None)
        return np.where(drawn, gaps.argmin(axis=1), -1)

    def matching(self) -> Bools:
        """Which training rows have every held factor at its held level."""
        alike = [each.places() == place for each, place in self.held if each.levels is not None]
        return np.all([self.members() >= 0, *alike], axis=0)

    def names(self) -> list[str]:
        """Of the bands."""
        if self.by is None:
            return [""]
        return [f"{self.by.name} = {shown(value)}" for value in self.by.at(self.bands)]

    def where(self) -> list[str]:
        """Phrases that say where the other columns are held."""
        return [f"{each.name} = {shown(each.at(np.array([at]))[0])}" for each, at in self.held]
