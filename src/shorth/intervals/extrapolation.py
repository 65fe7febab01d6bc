"""Which new rows lie outside the training data, in what way, and the warnings of them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.doubts.training import complete
from shorth.errors import InputError, listing, unwarned, warn
from shorth.fitting.extrapolation import Territory
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables import calendars
from shorth.tables.building import TableFit, trends_in_time
from shorth.tables.design import Design
from shorth.tables.encoder import columns_behind

LARGER = 10  # a convention: an order of magnitude
REMOTE = 200  # times the span of the training times


def _size(fit: Fit, rows: Rows) -> Floats:
    """How many units each row stands for."""
    family, link = fit.recipe.family, fit.recipe.link
    exposure = link.mean(rows.offset) if family.discrete and link.name == "log" else 1
    # With a known dispersion, as in a meta-analysis, a weight states a row's noise outright.
    weighted = family.scaled and not (fit.recipe.vouched and fit.has_effects)
    return exposure * rows.trials * (rows.weights if weighted else 1)


def _larger(fit: Fit, rows: Rows) -> Bools:
    """Which rows stand for over `LARGER` times as many units as any training row."""
    return _size(fit, rows) > LARGER * _size(fit, fit.sample).max()


def _distant(fit: Fit, rows: Rows, spans: float) -> Bools:
    """Which rows are further from the training times than so many times the span of those."""
    if rows.time is None or (seen := fit.sample.time) is None:
        return np.zeros(len(rows), bool)
    return np.maximum(rows.time - seen.max(), seen.min() - rows.time) > spans * np.ptp(seen)


def _behind(design: Design, column: int) -> tuple[list[str], list[str]]:
    """The user's numbers, and then factors, from which a column of a design is made."""
    factors = {name for name, each in design.variables.items() if each.levels is not None}
    behind = columns_behind(design, np.arange(len(design.names)) == column)
    return [name for name in behind if name not in factors], sorted(factors.intersection(behind))


def among(usable: Bools, chosen: Bools) -> Bools:
    """A mask of all the rows of a table, from one of its `usable` rows."""
    found = np.zeros(usable.size, bool)
    found[usable] = chosen
    return found


def broken_relation(built: TableFit, frame: pd.DataFrame) -> Bools:
    """Which rows break a relation that held among collinear columns of the training rows."""
    aliased = filter(None, (built.aliasing, built.zero_aliasing))
    return np.any([np.zeros(len(frame), bool), *(each.broken(frame) for each in aliased)], axis=0)


class Extrapolation:
    """A count of the new rows that lie outside the training data, kept over blocks of a table."""

    def __init__(self, built: TableFit) -> None:
        self.built, self.rows = built, 0
        # Of the rows that lie `beyond` the training rows' predictors, stand for `larger` units, are
        # `distant` in time, or have `broken` a relation among collinear columns. Any other key is a
        # part of the calendar, such as the weekday, and counts the values that training never saw.
        self.counts: Counter[str] = Counter()
        self.exceeded: list[str | None] = []  # the keys of `_beyond` that some row has had

    @cached_property
    def _territory(self) -> Territory:
        fit, smooth_of = self.built.fit, self.built.encoder.design.smooth_of
        columns = (fit.active | fit.recipe.learned) if smooth_of is None else smooth_of < 0
        if trends := set(trends_in_time(self.built)):  # a forecast is meant to leave their range
            design, each = self.built.encoder.design, np.eye(columns.size, dtype=bool)
            columns = columns & [trends.isdisjoint(columns_behind(design, one)) for one in each]
        return fit.memo.get("territory", lambda: Territory.of(fit.sample.x, columns))

    @cached_property
    def _zeros_territory(self) -> Territory:
        z = self.built.fit.sample.inflation
        assert z is not None
        return Territory.of(z, np.ones(z.shape[1], bool))

    def _parts(self, rows: Rows) -> Iterator[tuple[Territory, Floats, Design]]:
        """The mean's part of the model, and any zero part: each with these rows' columns of it."""
        encoder = self.built.encoder
        yield self._territory, rows.x, encoder.design
        if encoder.inflation is not None and rows.inflation is not None:
            yield self._zeros_territory, rows.inflation, encoder.inflation

    def _within(self, design: Design, frame: pd.DataFrame, name: str, factors: list[str]) -> Bools:
        """Which rows have a number within its range among the training rows of the same levels."""
        if name not in design.variables:  # it is a term that names no column
            return np.zeros(len(frame), bool)
        own = replace(design, variables={each: design.variables[each] for each in (name, *factors)})
        with unwarned():
            seen, new = (own.read(each)[0] for each in (complete(self.built), frame))
        both = pd.concat([seen, new], ignore_index=True)
        cells = [both[each] for each in factors] or np.zeros(len(both))
        trained = both[name].where(both.index < len(seen)).groupby(cells, observed=True)
        within = both[name].between(trained.transform("min"), trained.transform("max"))
        return within.to_numpy()[len(seen) :]

    def _beyond(self, frame: pd.DataFrame, rows: Rows, usable: Bools) -> dict[str | None, Bools]:
        """The rows outside each number's range; and under None, those in an unusual combination.

        A column such as a spline's or a square can leave its range between two training values of
        its number. That is interpolation, and does not count. A factor has no range, nor is a
        product's that of either number in it, so their columns come under None.
        """
        found, unusual = defaultdict[str | None, Any](bool), np.zeros(len(rows), bool)
        for territory, x, design in self._parts(rows):
            unnamed, outside = territory.beyond(x)
            named = np.zeros(len(rows), bool)
            for column in np.flatnonzero(outside.any(axis=0)):
                (numbers, factors), own = _behind(design, int(column)), outside[:, column]
                if len(numbers) == 1:
                    own[own] = ~self._within(design, frame[among(usable, own)], numbers[0], factors)
                    found[numbers[0]] |= own
                    named |= own
                unnamed |= own
            unusual |= unnamed & ~named
        return {**found, None: unusual}

    def _unseen(self, rows: Rows) -> dict[str, Bools]:
        """For each part of the calendar, the rows at a value of it that training never saw."""
        structure, seen = self.built.encoder.structure, self.built.fit.sample.time
        if structure is None or rows.time is None or seen is None:
            return {}
        return calendars.unseen(structure.clock, seen, rows.time)

    def count(self, frame: pd.DataFrame, rows: Rows, usable: Bools) -> Bools:
        """Add a block: a table, and its usable rows. Gives which of those lie outside the data.

        Rows that only break a relation among collinear columns are counted, but are not among them.
        """
        fit, self.rows = self.built.fit, self.rows + len(frame)
        if not fit.has_rows or not len(rows):
            return np.zeros(len(rows), bool)
        if _distant(fit, rows, REMOTE).any():
            raise InputError(
                f"A new row is over {REMOTE} times as far off in time as the training rows "
                "span, and nothing can be said of it. Is its time in the same units?"
            )
        by_name = self._beyond(frame, rows, usable)
        self.exceeded += [key for key in by_name if by_name[key].any() and key not in self.exceeded]
        beyond = np.any(list(by_name.values()), axis=0)
        ways = {"beyond": beyond, "larger": _larger(fit, rows), "distant": _distant(fit, rows, 1)}
        broken, unseen = {"broken": broken_relation(self.built, frame)}, self._unseen(rows)
        self.counts.update({way: marked.sum() for way, marked in (ways | broken | unseen).items()})
        return np.any([*ways.values(), *unseen.values()], axis=0)

    def remarks(self, frame: pd.DataFrame, rows: Rows, usable: Bools) -> dict[str, Bools]:
        """Each way of extrapolating that `count` counts, in a few words, with a mask of the table.

        `rows` are the table's `usable` ones.
        """
        fit = self.built.fit
        if not fit.has_rows or not len(rows):
            return {}
        found = {
            f"in '{name}'" if name else "to an unusual combination of values": marked
            for name, marked in self._beyond(frame, rows, usable).items()
        }
        found["to a far greater exposure, trials or weight"] = _larger(fit, rows)
        found["far off in time"] = _distant(fit, rows, 1)
        found |= {f"to an unseen {part}": marked for part, marked in self._unseen(rows).items()}
        found["from collinear columns"] = broken_relation(self.built, frame)[usable]
        return {f"extrapolation {how}": among(usable, mask) for how, mask in found.items()}

    def messages(self) -> list[str]:
        """A warning for each kind of extrapolation that was counted."""
        names = [name for name in self.exceeded if name]
        places = [f"outside the range of {listing(names)}"] if names else []
        places += ["in an unusual combination of values"] if None in self.exceeded else []
        texts = {
            "beyond": f"lie beyond the training data, {' or '.join(places)}. Nothing there "
            "has tested the model, so check them for a mistake, and do not rely on their limits.",
            "larger": f"have over {LARGER} times the exposure, trials or weight of any "
            "training row. Their limits may be too short, since they cannot allow for variation "
            "that is too slight to show in smaller rows. Check that the units are the same.",
            "distant": "are further off in time than the training rows span. Nothing has "
            "tested the model so far ahead, so do not rely on their limits.",
            "broken": "break the relation among collinear columns that held in training, so "
            "the data cannot determine their limits. Do not rely on them.",
        }
        unseen = "have a time whose {} training never saw. Do not rely on their limits."
        return [
            f"Extrapolation: {count} of {self.rows} rows {texts.get(way, unseen.format(way))}"
            for way, count in self.counts.items()
            if count
        ]

    def warn(self) -> None:
        """Say what was counted."""
        for message in self.messages():
            warn(message)
