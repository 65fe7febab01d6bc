"""The columns that say how rows depend on each other: groups, their slopes, and time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, listing, warn
from shorth.fitting.dependence import NEW, Layout
from shorth.fitting.rows import Rows
from shorth.tables import design, formula, frames, kinds, labels
from shorth.tables.bars import Bar
from shorth.tables.calendars import on_calendar
from shorth.tables.design import Design
from shorth.tables.roles import Roles
from shorth.tables.transforms import days
from shorth.tables.variables import Variable, describe


def slope_terms(bars: tuple[Bar, ...]) -> list[list[Term]]:
    """Those of each random effect; none if there is just one intercept."""
    if [bar.terms for bar in bars] == ["1"]:
        return []
    if any(formula.DOT.search(formula.operators(bar.terms)) for bar in bars):
        raise InputError("A random effect must name its terms, and cannot have a '.'.")
    return [formula.terms(bar.terms, []) for bar in bars]


def _clock(values: pd.Series) -> Variable:
    kind = kinds.kind(values)
    try:
        found = describe(values, as_date=kind is not kinds.Kind.NUMBER)
        found.read(values)
    except InputError as error:
        raise InputError(f"time needs numbers or dates. {error}") from None
    return on_calendar(found, values)


@dataclass(frozen=True, eq=False)
class Structure:
    """A factor is a column of labels, or the combinations of several."""

    bars: tuple[Bar, ...]
    slopes: list[Design] | None  # by bar; None for one random intercept
    levels: dict[str, tuple[Any, ...]]  # by column
    factors: dict[tuple[str, ...], pd.Index]  # each one's groups, as its columns' codes
    time: str | None
    clock: Variable | None

    @classmethod
    def of(cls, roles: Roles, terms: list[list[Term]], training: pd.DataFrame) -> "Structure":
        """From the `slope_terms` of the roles' bars, and training rows with nothing missing."""
        bars, time, levels, codes = roles.bars, roles.time, {}, {}
        for name in roles.factors():
            values = frames.column(training, name)
            levels[name] = tuple(sorted(frames.factorise(values)[1].tolist(), key=str))
            labels.warn_of_twins(name, levels[name])
            codes[name] = labels.codes(values, levels[name])
        factors = {bar.factor: _combined(codes, bar.factor).unique().sort_values() for bar in bars}
        slopes = [design.from_terms(each, training) for each in terms] or None
        if any(each.smooth_of is not None for each in slopes or ()):
            raise InputError("A random effect can have no smooth. Use (ns(x, 2) | g) for curves.")
        clock = None if time is None else _clock(frames.column(training, time))
        return cls(bars, slopes, levels, factors, time, clock)

    @property
    def variables(self) -> dict[str, Variable]:
        """The columns that the slopes read."""
        return {name: x for each in self.slopes or () for name, x in each.variables.items()}

    @property
    def placing(self) -> dict[str, Variable]:
        """The columns that say where a row belongs: its groups, and its time."""
        found = {name: Variable(levels) for name, levels in self.levels.items()}
        return found if self.clock is None else found | {str(self.time): self.clock}

    @property
    def names(self) -> list[tuple[str, str]]:
        """The factor and the term of each column of the random effects."""
        terms = [each.names for each in self.slopes] if self.slopes else [["Intercept"]]
        pairs = zip(self.bars, terms, strict=False)
        return [(":".join(bar.factor), term) for bar, own in pairs for term in own]

    @property
    def layout(self) -> Layout | None:
        """None for one random intercept."""
        if self.slopes is None:
            return None
        factor_of: list[int] = []
        block_of: list[int] = []
        for bar, each in zip(self.bars, self.slopes, strict=True):
            width, first = len(each.names), len(block_of)
            factor_of += [list(self.factors).index(bar.factor)] * width
            assert each.block_of is not None
            block_of += [first] * width if bar.correlated else list(first + each.block_of)
        return Layout(np.array(factor_of), np.array(block_of))

    def sloped(self, factor: tuple[str, ...]) -> set[str]:
        """The columns along which a factor's groups have slopes."""
        pairs = zip(self.bars, self.slopes or (), strict=False)
        return {name for bar, each in pairs if bar.factor == factor for name in each.variables}

    def describe(self) -> str:
        """The random effects, as a formula has them."""
        return " + ".join(
            f"({bar.terms} {'|' if bar.correlated else '||'} {':'.join(bar.factor)})"
            for bar in self.bars
        )

    def _column_codes(self, frame: pd.DataFrame, name: str) -> Floats:
        """Each row's: -1 for a new label, NaN where it is missing."""
        if name not in frame.columns:
            warn(f"The new rows have no '{name}', so each is taken to be from a new group.")
            return np.full(len(frame), float(NEW))
        values = frames.column(frame, name)
        return np.where(values.isna(), np.nan, labels.group_codes(values, self.levels[name]))

    def times(self, frame: pd.DataFrame) -> Floats:
        """Each row's, in days on the local clock if it is a date; NaN where it is missing."""
        assert self.time is not None and self.clock is not None
        values, found = frames.column(frame, self.time, "the time"), np.full(len(frame), np.nan)
        if (present := values.notna().to_numpy()).any():
            read = self.clock.read(values[present])
            found[present] = read if self.clock.numeric else days(read)
        frames.refuse(values, np.isinf(found), "a time must be finite")
        return found

    def read(self, frame: pd.DataFrame) -> tuple[dict[str, Any], Bools]:
        """The fields of `Rows` that it fills, and which rows have them all."""
        found: dict[str, Any] = {}
        codes = {name: self._column_codes(frame, name) for name in self.levels}
        present = ~np.isnan(sum(codes.values(), np.zeros(len(frame))))
        groups = [known.get_indexer(_combined(codes, each)) for each, known in self.factors.items()]
        if groups:
            found["groups"] = _as_codes(groups)
        if self.slopes is not None:
            found["slopes"] = np.hstack([each.padded(frame)[0] for each in self.slopes])
            present &= np.isfinite(found["slopes"].sum(axis=1))
        if self.time is not None:
            found["time"] = self.times(frame)
            present &= ~np.isnan(found["time"])
        return found, present

    def labels(self, frame: pd.DataFrame) -> Ints:
        """Rows with one number share a group, whether or not training saw it; -1 if missing."""
        found = []
        for factor in self.factors:
            own = np.array([_in_order(frame, name) for name in factor])
            combined = np.unique(own, axis=1, return_inverse=True)[1].ravel()
            found.append(np.where((own < 0).any(axis=0), -1, combined))
        return _as_codes(found or [np.zeros(len(frame), int)])

    def check(self, sample: Rows, training: pd.DataFrame) -> None:
        """Refuse random effects that are not finite, or that repeat each other."""
        assert self.layout is not None and sample.slopes is not None
        computed = any(each.relearn for each in self.slopes or ())
        if computed and not (finite := self.read(training)[1]).all():
            raise InputError(
                f"A random slope is not finite in row {training.index[np.argmin(finite)]}. Is it "
                "the logarithm of zero, or of a negative value?"
            )
        for factor in range(len(self.factors)):
            own = sample.slopes[:, self.layout.factor_of == factor]
            sizes = np.maximum(np.abs(own).max(axis=0), 1e-300)
            if np.linalg.matrix_rank(own / sizes, rtol=1e-10) < own.shape[1]:
                named = np.array(self.names)[self.layout.factor_of == factor]
                raise InputError(
                    f"The random effects of '{named[0, 0]}' repeat each other: "
                    f"{listing(named[:, 1])}. (x | g) has an intercept already, and (0 + x | g) "
                    "has none."
                )


def _combined(codes: dict[str, Any], factor: tuple[str, ...]) -> pd.Index:
    """Each row's codes in a factor's columns."""
    own = [np.nan_to_num(codes[name], nan=NEW).astype(np.int64) for name in factor]
    return pd.Index(own[0]) if len(own) == 1 else pd.MultiIndex.from_arrays(own)


def _as_codes(by_factor: list[Ints]) -> Ints:
    return (by_factor[0] if len(by_factor) == 1 else np.column_stack(by_factor)).astype(np.int64)


def _in_order(frame: pd.DataFrame, name: str) -> Ints:
    """A column's labels, numbered in their own order. Without the column, each row has its own."""
    if name not in frame.columns:
        return np.arange(len(frame))
    codes, distinct = frames.factorise(frame[name])
    return np.append(np.asarray(distinct).astype(str).argsort().argsort(), -1)[codes]
