"""From a user's table to the rows that can be predicted, with a warning for those far from home."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import InputError, listing, unwarned, warn
from shorth.fitting.extrapolation import Territory
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.rows import Rows
from shorth.fitting.series.effects import with_left_out
from shorth.tables import calendars, frames, rescaled, scales
from shorth.tables.building import TableFit, trends_in_time
from shorth.tables.design import Design
from shorth.tables.encoder import columns_behind

LARGER = 10  # a convention: an order of magnitude
REMOTE = 200  # times the span of the training times
# Limits are vast at this many times the range of the training data: an order of magnitude. At 100,
# an upper limit of $38 million for a house passed, where no training house cost one.
VAST = 10


def _survived(built: TableFit, frame: pd.DataFrame, survived: Any) -> Floats:
    if not built.fit.recipe.family.survival:
        raise InputError("survived is for the survival families.")
    if isinstance(survived, str):
        values = frames.column(frame, survived, "the time survived")
    elif np.ndim(survived) and np.shape(survived) != (len(frame),):
        raise InputError("survived must be a column's name or one number.")
    else:
        values = pd.Series(survived, frame.index, name="survived")
    times = frames.numbers(values)
    frames.refuse(values, (times < 0) | np.isinf(times), "a time survived must be 0 or more")
    return times


def new_rows(built: TableFit, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
    """The rows that can be given a distribution, and which those are."""
    fit, (rows, usable) = built.fit, built.encoder.rows(frame)
    with np.errstate(divide="ignore"):
        sound = fit.recipe.family.allows(fit.mu(rows))
    if not sound.all():
        warn(
            f"The {fit.recipe.link.name} link gives {np.count_nonzero(~sound)} rows a mean that "
            f"the {fit.recipe.family.name} family cannot have. They get no limits."
        )
    if survived is not None:
        times = _survived(built, frame, survived)[usable]
        if hopeless := np.count_nonzero(lost := fit.distribution(rows).sf(times) < 1e-250):
            warn(
                f"The model gives {hopeless} rows no chance of living so long. They get no limits."
            )
        rows, sound = replace(rows, survived=times), sound & ~np.isnan(times) & ~lost
    usable[usable] = sound
    return rows if sound.all() else rows[sound], usable


def table(built: TableFit, new: Any) -> pd.DataFrame:
    """The new rows as a table; the training rows when there are none."""
    if new is None:
        require_rows(built.fit, "Predicting without new rows")
        return built.data
    frame = built.encoder.frame(new)
    if built.data is not None:
        numeric = [name for name, each in built.encoder.variables.items() if each.numeric]
        rescaled.warn_of_raw_columns(frame, built.data, numeric)
    return frame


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


def _measured(design: Design, column: int) -> str | None:
    """The user's number behind a column of a design.

    A factor has no range. Nor is a product's range that of either number in it, so both give None.
    """
    factors = {name for name, each in design.variables.items() if each.levels is not None}
    behind = columns_behind(design, np.arange(len(design.names)) == column)
    numbers = [name for name in behind if name not in factors]
    return numbers[0] if len(numbers) == 1 else None


def among(usable: Bools, chosen: Bools) -> Bools:
    """A mask of all the rows of a table, from one of its `usable` rows."""
    found = np.zeros(usable.size, bool)
    found[usable] = chosen
    return found


def _broken(built: TableFit, frame: pd.DataFrame) -> Bools:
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

    def _beyond(self, rows: Rows) -> dict[str | None, Bools]:
        """The rows outside each number's range; and under None, those in an unusual combination."""
        found, unusual = defaultdict[str | None, Any](bool), np.zeros(len(rows), bool)
        for territory, x, design in self._parts(rows):
            unnamed, outside = territory.beyond(x)
            for column in np.flatnonzero(outside.any(axis=0)):
                if name := _measured(design, int(column)):
                    found[name] |= outside[:, column]
                    unnamed &= ~outside[:, column]
            unusual |= unnamed
        return {**found, None: unusual}

    def _unseen(self, rows: Rows) -> dict[str, Bools]:
        """For each part of the calendar, the rows at a value of it that training never saw."""
        structure, seen = self.built.encoder.structure, self.built.fit.sample.time
        if structure is None or rows.time is None or seen is None:
            return {}
        return calendars.unseen(structure.clock, seen, rows.time)

    def count(self, frame: pd.DataFrame, rows: Rows) -> Bools:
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
        by_name = self._beyond(rows)
        self.exceeded += [key for key in by_name if by_name[key].any() and key not in self.exceeded]
        beyond = np.any(list(by_name.values()), axis=0)
        ways = {"beyond": beyond, "larger": _larger(fit, rows), "distant": _distant(fit, rows, 1)}
        broken, unseen = {"broken": _broken(self.built, frame)}, self._unseen(rows)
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
            for name, marked in self._beyond(rows).items()
        }
        found["to a far greater exposure, trials or weight"] = _larger(fit, rows)
        found["far off in time"] = _distant(fit, rows, 1)
        found |= {f"to an unseen {part}": marked for part, marked in self._unseen(rows).items()}
        found["from collinear columns"] = _broken(self.built, frame)[usable]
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


def extrapolated(built: TableFit, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """Which rows of a table lie outside the training data in any way, and the warnings of them."""
    counter = Extrapolation(built)
    with unwarned():
        rows, outside = new_rows(built, frame)
        outside[outside] = counter.count(frame, rows)
        return outside | _broken(built, frame), counter.messages()


def warn_of_scale(built: TableFit, values: Floats, name: str) -> None:
    """Say when values of a transformed response look as if they were in its column's own units."""
    seen, scale = built.fit.sample.y, scales.computed(built.encoder.roles)
    if scale and built.fit.has_rows and not seen.min() <= np.nanmedian(values) <= seen.max():
        warn(
            f"{name} is taken on the scale of {scale}, where the data run from {seen.min():.3g} to "
            f"{seen.max():.3g}. If it is in the column's own units, transform it first."
        )


def checked_rows(built: TableFit, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
    """As `new_rows`, with a warning of any extrapolation."""
    rows, usable = new_rows(built, frame, survived)
    if frame is not built.data:
        beyond = Extrapolation(built)
        beyond.count(frame, rows)
        beyond.warn()
    return rows, usable


def warn_of_hindsight(fit: Fit, rows: Rows) -> None:
    """Say when rows in time are not forecasts, since training had every one of their times."""
    if rows.time is None or len(rows) < 2:  # nobody judges coverage by one row
        return
    asked, seen = (
        pd.MultiIndex.from_arrays([each.dependence.series, each.time])
        for each in (rows, with_left_out(fit))
    )
    if asked.isin(seen).all():
        warn(
            "These rows are at training times, so their limits have seen their own responses and "
            "hold nearly all of them. To judge forecasts, use shorth.compare."
        )


def warn_if_vast(built: TableFit, found: pd.DataFrame, side: str, sizes: Floats | int = 1) -> Bools:
    """Say when limits are too long to mean anything, and which. Each is for `sizes` responses."""
    roles, sample = built.encoder.roles, built.fit.sample
    if roles.per is not None or not built.fit.has_rows:
        return np.zeros(len(found), bool)
    y = built.fit.memo.get("range", lambda: np.quantile(sample.y[np.isfinite(sample.y)], [0, 1]))
    if found.attrs.get("scale") not in (None, scales.computed(roles)):
        y = scales.inverse(roles)[1](y)
    fit, *ends = found.to_numpy().T
    asked = [end for end, other in zip(ends, ("upper", "lower"), strict=True) if side != other]
    with np.errstate(all="ignore"):
        reach = np.abs(np.array(asked) - fit).max(axis=0)
        usual = np.maximum(np.ptp(y) * sizes, np.abs(fit))
    if count := np.count_nonzero(vast := (reach > VAST * usual) & (usual > 0)):
        warn(
            f"Vast limits: {count} of {len(found)} reach over {VAST} times as far as the training "
            "responses range. The data say next to nothing of them, as where a level or a stretch "
            "has few rows or events, or there are few groups. Shorter limits need more such rows, "
            "or fewer terms."
        )
    return vast


def limits_table(limits: Floats, index: pd.Index, usable: Bools | None = None) -> pd.DataFrame:
    """A table of `fit`, `lower` and `upper`, from an array that has those as its three rows.

    The array has a column for each row of the table that is `usable`, and the others get NaN.
    """
    values = np.full((3, len(index)), np.nan)
    values[:, slice(None) if usable is None else usable] = limits
    return pd.DataFrame(values.T, index, ["fit", "lower", "upper"])


def result(
    built: TableFit, frame: pd.DataFrame, usable: Bools, limits: Floats, taken_back: bool = False
) -> pd.DataFrame:
    """The table of `fit`, `lower` and `upper` on the response's scale; NaN where not `usable`.

    For a proportion or a rate, the `limits` are counts, and are divided by the trials or exposure.
    `taken_back` says that they are already in the units of y, in a model for h(y). It changes only
    the table's label of its scale.
    """
    roles = built.encoder.roles
    found = limits_table(limits / roles.unit(frame)[usable], frame.index, usable)
    return scales.labelled(found, roles, taken_back)
