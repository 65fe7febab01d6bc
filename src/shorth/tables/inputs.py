"""A learner's table, which is read back from the rows of a design matrix.

Resampling and calibration need a design of finite numbers. So a *gap*, which is a missing value or
a new level, is held there as a *mark*: a number near its column's mean that no real value equals.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, listing, warn
from shorth.fitting.splits import row_keys
from shorth.kernels.problem import Terms
from shorth.tables import frames, labels, syntax
from shorth.tables.design import Design
from shorth.tables.encoder import columns_behind
from shorth.tables.variables import Variable

MISSING, NEW = 0, 1  # the kinds of gap, each of which has a row of marks
# A mark's distance from its column's mean, in ranges. It is irrational so that no data have it, and
# too small to count as an extrapolation.
NUDGE = 1e-6 * np.pi
RESERVED = r'[\[\]{}<>:,"]'  # XGBoost and LightGBM refuse a name with any of these

Form = Literal["own", "categories", "indicators"]  # in which a factor is handed over


@dataclass(frozen=True)
class Filled(Variable):
    """A variable whose gaps are read as one training value, for the checks and the plots."""

    filler: Any = None

    def gaps(self, frame: pd.DataFrame, name: str) -> tuple[Bools, Bools]:
        """Which rows lack its value, and which have a new level."""
        values = super().column(frame, name)
        missing = values.isna().to_numpy()
        unknown = missing if self.levels is None else labels.codes(values, self.levels) < 0
        return missing, unknown & ~missing

    def filled(self, frame: pd.DataFrame, name: str, rows: Bools) -> pd.Series:
        """Its column, with the filler in these rows."""
        values = super().column(frame, name)
        if not rows.any():
            return values
        objects = np.where(rows, np.array(self.filler, object), values.to_numpy(object))
        return super().column(pd.DataFrame({name: objects}, frame.index, dtype=object), name)

    def column(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """Its column in a table, with no gaps."""
        return self.filled(frame, name, np.logical_or(*self.gaps(frame, name)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Marked(Design):
    """A design that marks the gaps which a learner takes. It treats others as `plain` does.

    After the columns of `plain` comes an indicator for each of the `gappy` variables, so that the
    spread of the limits can depend on whether that is missing. The learner is not given those.
    """

    variables: dict[str, Filled]  # type: ignore[assignment]
    plain: Design
    marks: Floats
    gappy: list[str]  # the variables that some training row lacks
    takes: Callable[[Floats], bool] | None = None  # whether the trained learner predicts a row

    @classmethod
    def of(cls, plain: Design, table: pd.DataFrame, gappy: list[str]) -> "Marked":
        """From the design of a training table in which the `gappy` variables were filled."""
        x, count = plain.matrix(table)[0], len(plain.term_names)
        flags = [f"missing({name})" for name in gappy]
        variables = {
            name: Filled(**vars(each), filler=_middle(each.column(table, name), each))
            for name, each in plain.variables.items()
        }
        of_column = np.r_[plain.terms.of_column, count + np.arange(len(flags))]
        return cls(
            variables=variables,
            build=plain.build,
            names=plain.names + flags,
            term_names=plain.term_names + flags,
            terms=Terms(of_column, np.pad(plain.terms.needs, (0, len(flags)))),
            relearn=None if gappy else plain.relearn,
            plain=plain,
            marks=x.mean(axis=0) + np.outer([1, -1], NUDGE * np.maximum(np.ptp(x, axis=0), 1)),
            gappy=gappy,
        )

    def _columns_of(self, name: str) -> Ints:
        """The positions of the columns that are made from a variable."""
        owner = self.plain.terms.of_column
        alone = replace(self.plain, variables={name: self.variables[name]})
        terms = range(len(self.plain.term_names))
        own = [at for at in terms if columns_behind(alone, owner == at) == [name]]
        return np.flatnonzero(np.isin(owner, own))

    def _is_taken(self, name: str, kind: int) -> bool:
        """Whether training had this gap, or else the learner predicts a row that has it."""
        if kind == MISSING and name in self.gappy:
            return True
        fillers = {key: [each.filler] for key, each in self.variables.items()}
        row, own = self.plain.matrix(pd.DataFrame(fillers))[0], self._columns_of(name)
        row[:, own] = self.marks[kind, own]
        return self.takes is not None and self.takes(row)

    def matrix(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design matrix of the rows that the learner can predict, and which rows those are."""
        taken: dict[tuple[str, int], Bools] = {}
        for name, variable in self.variables.items():
            for kind, rows in enumerate(variable.gaps(frame, name)):
                if rows.any() and self._is_taken(name, kind):
                    if kind == NEW or name not in self.gappy:
                        _warn_of_untested(frames.column(frame, name)[rows], len(frame))
                    taken[name, kind], frame = rows, frame.copy(deep=False)
                    frame[name] = variable.filled(frame, name, rows).array
        x, complete = self.plain.matrix(frame)
        flags = [taken.get((name, MISSING), np.zeros(len(frame)))[complete] for name in self.gappy]
        x = np.column_stack([x, *flags])
        for (name, kind), rows in taken.items():
            own = self._columns_of(name)
            x[np.ix_(rows[complete], own)] = self.marks[kind, own]
        return x, complete


def _middle(values: pd.Series, variable: Variable) -> Any:
    """A column's median, or its commonest value if it is not a number."""
    if variable.numeric:
        return values.iloc[np.argsort(frames.numbers(values))[len(values) // 2]]
    return values.value_counts().index[0]


def _warn_of_untested(gaps: pd.Series, count: int) -> None:
    what = "no value" if gaps.isna().all() else f"a new level ({listing(gaps.unique(), 3)})"
    warn(
        f"'{gaps.name}' has {what} in {len(gaps):,} of {count:,} rows. The learner predicts them, "
        "but no training row was like them, so their limits may be too short. Check for a mistake."
    )


def _cast(values: Floats, dtype: Any) -> pd.Series:
    """Numbers in the user's type, unless that cannot hold them, as an integer cannot hold NaN."""
    with suppress(ValueError, TypeError, OverflowError):
        cast = pd.Series(values).astype(dtype)
        back = cast.to_numpy(float, na_value=np.nan)
        if dtype.kind == "f" or np.array_equal(back, values, equal_nan=True):
            return cast
    return pd.Series(values)


def _own_type(table: pd.DataFrame, name: str) -> Any:
    """A column's type in the user's table if that is of numbers or strings; or else as read."""
    given = table[name].dtype
    plain = given.kind in "biufU" and not isinstance(given, pd.SparseDtype)
    return given if plain or isinstance(given, pd.StringDtype) else frames.column(table, name).dtype


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor's levels, and how to read them back from its columns of the design."""

    levels: tuple[Any, ...]
    keys: Floats  # of each level's row of those columns

    def read(self, block: Floats, gaps: Bools, spare: int) -> pd.Categorical:
        """Each row's level. Every new level becomes one unknown label, the first or second `spare`.

        `gaps` has a row for each kind of gap.
        """
        order = self.keys.argsort()
        between = (self.keys[order][1:] + self.keys[order][:-1]) / 2
        codes, levels = order[between.searchsorted(row_keys(block))], list(self.levels)
        codes[gaps[MISSING]], codes[gaps[NEW]] = -1, len(levels)
        if gaps[NEW].any() and pd.api.types.is_numeric_dtype(pd.Index(levels)):
            levels.append((max(levels) + 1, min(levels) - 1)[spare])
        elif gaps[NEW].any():
            levels.append(frames.spare_name(("(new)", "unknown level")[spare], levels))
        return pd.Categorical.from_codes(codes, levels)


@dataclass(frozen=True, eq=False)
class Columns:
    """From a design matrix to the learner's table."""

    parts: list[tuple[str, Ints, Factor | None, Any]]  # a name, its columns, levels and type
    marks: Floats
    form: Form = "own"
    renamed: bool = False  # whether names have underscores in place of `RESERVED` characters
    spare: int = 0  # which of two unknown labels stands for a new level

    @classmethod
    def of(cls, marked: Marked, table: pd.DataFrame, given: pd.DataFrame) -> "Columns":
        """A column of the table keeps its name. Any other has the design's, such as `log(x)`.

        `table` has the training rows with their gaps filled, and `given` has the user's types.
        """
        design, parts = marked.plain, list[tuple[str, Ints, Factor | None, Any]]()
        x = design.matrix(table)[0]
        for at, term in enumerate(design.term_names):
            own = np.flatnonzero(design.terms.of_column == at)
            name = term if term in design.variables else _factored(term)
            variable = design.variables.get(name or "")
            if name and variable and variable.levels is not None:
                level = pd.Categorical(variable.read(variable.column(table, name)), variable.levels)
                first = np.unique(level.codes, return_index=True)[1]
                factor = Factor(variable.levels, row_keys(x[np.ix_(first, own)]))
                parts.append((name, own, factor, _own_type(given, name)))
            elif name and variable and (variable.truth or term == name):
                dtype = _own_type(given, name) if variable.numeric else np.dtype(float)
                parts.append((name, own[-1:], None, dtype))
            else:
                parts += [(design.names[j], np.array([j]), None, np.dtype(float)) for j in own]
        return cls(parts, marked.marks)

    def alternatives(self, reads_labels: bool) -> list["Columns"]:
        """The tables to try in turn, of which the first is what the learner seems to want.

        One that knows nothing of labels gets indicators first: it would take 1, 2, 3 for numbers.
        """
        forms: list[Form] = ["own", "categories"]
        forms.insert(len(forms) if reads_labels else 0, "indicators")
        factors = [factor.levels for _, _, factor, _ in self.parts if factor]
        names = "".join(map(str, [*(name for name, *_ in self.parts), *sum(factors, ())]))
        return [
            replace(self, form=form, renamed=renamed)
            for form in (forms if factors else forms[:1])
            for renamed in ((False, True) if re.search(RESERVED, names) else (False,))
        ]

    def __call__(self, x: Floats) -> pd.DataFrame:
        """The table of these rows."""
        found: dict[str, Any] = {}
        names = {name for name, *_ in self.parts}
        for name, own, factor, dtype in self.parts:
            gaps = x[:, own[0]] == self.marks[:, own[:1]]
            if gaps[NEW].any() and (factor is None or self.form == "indicators"):
                raise InputError(f"'{name}' reaches it as numbers, which have no new level.")
            if factor is None:
                found[name] = _cast(np.where(gaps[MISSING], np.nan, x[:, own[0]]), dtype)
                continue
            values = factor.read(x[:, own], gaps, self.spare)
            if self.form == "indicators":
                for at, level in enumerate(factor.levels):
                    label = frames.spare_name(f"{name}_{level}", {*names, *found})
                    found[label] = np.where(gaps[MISSING], np.nan, values.codes == at)
            elif isinstance(dtype, pd.CategoricalDtype):
                levels = dtype.categories.union(values.categories, sort=False)
                found[name] = values.set_categories(levels, ordered=dtype.ordered)
            else:  # a column of numbers is a factor only because the formula has C()
                text = self.form == "own" and dtype.kind in "OU"
                found[name] = pd.Series(values).astype(object).astype(dtype) if text else values
        if self.renamed:
            found, named = {}, found
            for name, column in named.items():
                found[frames.spare_name(re.sub(RESERVED, "_", name), found)] = column
        return pd.DataFrame(found)


def _factored(term: str) -> str | None:
    """The column in a term such as `C(x)`."""
    return syntax.factored(term) if term.startswith("C(") and "):" not in term else None
