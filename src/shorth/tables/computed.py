"""A response or an event that the formula computes from columns."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.parser.types import Factor, Term

from shorth.arrays import Bools
from shorth.errors import InputError
from shorth.tables import frames, kinds, syntax
from shorth.tables.kinds import Kind
from shorth.tables.scope import Scope, check_rowwise
from shorth.tables.variables import Dates


def is_column(expression: str, frame: pd.DataFrame) -> bool:
    """Whether an expression just names a column."""
    return expression.strip("`") in frame.columns or bool(re.fullmatch(r"`[^`]*`|\w+", expression))


def _read(
    expression: str, dates: dict[str, Dates], frame: pd.DataFrame, purpose: str
) -> tuple[pd.DataFrame, Bools]:
    """The complete rows of the columns that it reads. Numbers are floats, which never wrap."""
    columns = {name: frames.column(frame, name, purpose) for name in syntax.variables(expression)}
    if not columns:
        raise InputError(f"'{expression}' in the formula names no column.")
    present = np.all([values.notna() for values in columns.values()], axis=0)
    read = {}
    for name, values in columns.items():
        values = values[present]
        if name in dates:
            read[name] = dates[name].read(values)
        else:
            read[name] = frames.numbers(values) if frames.is_numeric(values) else values.array
    return pd.DataFrame(read), present


@dataclass(frozen=True, eq=False)
class Computed:
    """An expression, with whatever it has learnt from the training rows."""

    expression: str
    dates: dict[str, Dates]
    scope: Scope
    spec: Any

    @classmethod
    def learn(cls, expression: str, training: pd.DataFrame, purpose: str) -> "Computed":
        """Keep the training rows' statistics, and refuse any other reliance on other rows."""
        dates, dated = {}, syntax.dated(expression)
        for name in syntax.variables(expression):
            values = frames.column(training, name, purpose)
            timed = kinds.kind(values) in (Kind.DATE, Kind.DURATION)
            if timed or (name in dated and not frames.is_numeric(values)):
                dates[name] = Dates.of(values.dropna())
        table = _read(expression, dates, training, purpose)[0]
        if table.empty:
            raise InputError(f"There are no complete rows for '{expression}'.")
        scope = Scope.of(table)
        factor = Factor(scope.learn(expression, scope.renamed(table)), eval_method="python")
        found = scope.materialise(Formula([Term([factor])]), table)
        if found.shape[1] != 1 or found.model_spec.factor_contrasts:
            raise InputError(f"'{expression}' does not give a column of numbers.")
        build = partial(scope.matrix, found.model_spec)
        check_rowwise(build, table, np.asarray(found, float), [expression])
        return cls(expression, dates, scope, found.model_spec)

    def values(self, frame: pd.DataFrame, purpose: str) -> pd.Series:
        """Its value in each row. It is missing wherever one of its columns is."""
        table, present = _read(self.expression, self.dates, frame, purpose)
        values = np.full(len(frame), np.nan)
        if present.any():
            values[present] = self.scope.matrix(self.spec, table)[:, 0]
        series = pd.Series(values, frame.index, name=self.expression)
        frames.refuse(series, present & np.isnan(values), "it is not defined there")
        return series
