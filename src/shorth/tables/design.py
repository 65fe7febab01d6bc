"""From predictors to a design matrix, the same way for training rows and new ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.parser.types import Factor, Term

from shorth.arrays import Bools, Floats, Ints
from shorth.checks import MAX_CELLS, MAX_COLUMNS
from shorth.errors import InputError, warn
from shorth.fitting.curves import Curves
from shorth.kernels.problem import Terms
from shorth.tables import formula, frames, syntax
from shorth.tables.calendars import on_calendar
from shorth.tables.scope import Scope, check_rowwise
from shorth.tables.variables import Variable, describe

MOST_TRIED_SINGLY = 1000


@dataclass(frozen=True, eq=False)
class Design:
    """How a table becomes a matrix. The intercept, if there is one, is column 0."""

    variables: dict[str, Variable]
    build: Callable[[pd.DataFrame], Floats]
    names: list[str]
    term_names: list[str]
    terms: Terms
    smooth_of: Ints | None = None
    positional: list[str] | None = None  # the columns of a model that was fitted to an array
    relearn: "Callable[[pd.DataFrame], Design] | None" = None  # with other rows' knots and means
    block_of: Ints | None = None  # the columns whose random effects stay correlated under `||`
    curves: Curves | None = None  # if the columns hold the doses of `logistic4`

    def read(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
        """The predictors of the rows that have them all, and which rows those are."""
        columns = {name: each.column(frame, name) for name, each in self.variables.items()}
        complete = np.ones(len(frame), bool)
        for values in columns.values():
            complete &= ~np.asarray(values.array.isna())
        if not complete.all():
            columns = {name: values[complete] for name, values in columns.items()}
        read = {name: self.variables[name].read(values) for name, values in columns.items()}
        return pd.DataFrame(read, pd.RangeIndex(complete.sum())), complete

    def matrix(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design matrix of the complete rows, and which rows those are."""
        predictors, complete = self.read(frame)
        check_size(len(predictors), len(self.names))
        if not len(predictors):
            return np.empty((0, len(self.names))), complete
        try:
            return self.build(predictors), complete
        except InputError as error:
            defined = self._defined(predictors)
            if defined.all() or not defined.any():
                raise
            x = self.build(predictors[defined].reset_index(drop=True))
            first = frame.index[complete][np.argmin(defined)]
            warn(f"{(~defined).sum()} rows, of which the first is {first}, get no limits. {error}")
        complete[complete] = defined
        return x, complete

    def padded(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design matrix of every row, with NaN in the incomplete; and which are complete."""
        x, complete = self.matrix(frame)
        whole = np.full((len(frame), x.shape[1]), np.nan)
        whole[complete] = x
        return whole, complete

    def _defined(self, predictors: pd.DataFrame) -> Bools:
        """Which rows can be built, of a library's spline that stops at the training range."""
        defined = np.ones(len(predictors), bool)
        for name, variable in self.variables.items():
            if variable.numeric:
                defined &= predictors[name].between(*variable.span).to_numpy()
        outside = np.flatnonzero(~defined)
        if outside.size > MOST_TRIED_SINGLY:
            return np.zeros(len(predictors), bool)
        for row in outside:
            with suppress(InputError):
                self.build(predictors.iloc[[row]].reset_index(drop=True))
                defined[row] = True
        return defined

    def only(self, columns: Bools) -> "Design":
        """The design without some columns, or the terms that are left with none."""
        owner = self.terms.of_column[columns]
        alive = np.isin(np.arange(len(self.term_names)), owner)
        renumbered = np.append(np.cumsum(alive) - 1, -1)[owner]
        return replace(
            self,
            build=partial(_some_columns, self.build, columns),
            names=np.array(self.names, object)[columns].tolist(),
            term_names=np.array(self.term_names, object)[alive].tolist(),
            terms=Terms(renumbered, np.ascontiguousarray(self.terms.needs[alive][:, alive])),
            smooth_of=None if self.smooth_of is None else self.smooth_of[columns],
        )


def _some_columns(
    build: Callable[[pd.DataFrame], Floats], columns: Bools, frame: pd.DataFrame
) -> Floats:
    return build(frame)[:, columns]


def check_size(rows: int, columns: int) -> None:
    """Refuse a design that is too large, before it is built."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows and {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Is an ID used as a factor?"
        )


def group_columns(factors: list[frozenset[str]], widths: list[int]) -> Terms:
    """Terms, from each one's factors and number of columns. The intercept has no factors."""
    real = [each for each in factors if each]
    numbers = np.cumsum([bool(each) for each in factors]) - 1
    needs = np.zeros((len(real), len(real)), bool)
    for at, term in enumerate(real):
        if len(term) > 1:
            needs[at] = [other < term for other in real]
    return Terms(np.repeat(numbers, widths).astype(np.int64), needs)


def _smooths(terms: list[Term], of_column: Ints) -> Ints | None:
    """By column, the smooth that penalises it. A smooth's first column is free."""
    smooth_of, count = np.full(of_column.size, -1), 0
    for at, term in enumerate(terms):
        if any(f.expr.startswith("s(") and formula.is_python(f) for f in term.factors):
            if len(term.factors) > 1:
                raise InputError(f"A smooth cannot be part of an interaction, as in '{term}'.")
            smooth_of[np.flatnonzero(of_column == at)[1:]] = count
            count += 1
    return smooth_of if count else None


def _blocks(spec: Any) -> Ints:
    """For each column of formulaic's `spec`, the first that `||` leaves it correlated with.

    lme4 splits by term, and gives a factor a correlated effect for every level. Those span the term
    without the factor too: the intercept for `f`, and `x` for `x:f`. So a term with a factor shares
    a block with all that have the same numbers in them. Any other column stands alone.
    """
    factors = {
        name
        for name, (kind, _) in spec.encoder_state.items()
        if kind is Factor.Kind.CATEGORICAL or name.startswith("_either_(")  # or a truth value
    }
    numbers = {term: frozenset(term.factors) - factors - {"1"} for term in spec.term_indices}
    shared = {numbers[term] for term in numbers if factors & set(term.factors)}
    first: dict[Any, int] = {}
    keys = [
        numbers[term] if numbers[term] in shared else at
        for term, columns in spec.term_indices.items()
        for at in columns
    ]
    return np.array([first.setdefault(key, at) for at, key in enumerate(keys)])


def predictors_of(terms: list[Term]) -> list[str]:
    """The columns that the terms read."""
    found = (name for term in terms for f in term.factors for name in formula.factor_variables(f))
    return list(dict.fromkeys(found))


def expressions_of(terms: list[Term]) -> list[str]:
    """The factors of the terms that are computed, and not just looked up."""
    return [f.expr for term in terms for f in term.factors if formula.is_python(f)]


def _in_scope(terms: list[Term], scope: Scope, training: pd.DataFrame) -> dict[Term, Term]:
    """The terms, by their rewritten forms."""
    rewritten, renamed = {}, scope.renamed(training)
    for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
        rewritten[factor] = factor
        if factor.eval_method.value != "literal":
            text = scope.predictor(factor.expr, renamed, lookup=not formula.is_python(factor))
            method = "lookup" if text in scope.aliases.values() else "python"
            rewritten[factor] = Factor(text, eval_method=method)
    return {Term(rewritten[factor] for factor in term.factors): term for term in terms}


Lookup = tuple[str, list[int], pd.Index | None, Floats]  # a variable, its columns, levels and rows


def _looked_up(lookups: list[Lookup], width: int, predictors: pd.DataFrame) -> Floats:
    """The design of plain numbers and factors. formulaic takes far longer over a row."""
    x = np.ones((len(predictors), width))
    for name, columns, levels, table in lookups:
        values = predictors[name].to_numpy()
        x[:, columns] = values[:, None] if levels is None else table[levels.get_indexer(values)]
    return x


def _lookup(
    term: Term, columns: list[int], variables: dict[str, Variable], rows: pd.DataFrame, x: Floats
) -> Lookup | None:
    """How to fill a term's columns, if it is a number as it stands, or reads one factor alone."""
    name, *others = predictors_of([term]) or [""]
    if others or name not in variables:
        return None
    if variables[name].levels is None:
        plain = not expressions_of([term]) and rows[name].dtype.kind == "f"
        return (name, columns, None, x[:0]) if plain and len(columns) == 1 else None
    values = pd.Index(rows[name].to_numpy())
    first = ~values.duplicated()
    return name, columns, values[first], x[first][:, columns]


def from_terms(terms: list[Term], frame: pd.DataFrame, timed: bool = False) -> Design:
    """Learn the design from training rows with nothing missing. If `timed`, dates are local."""
    frame, expressions = frames.only(frame, predictors_of(terms)), expressions_of(terms)
    factors = set(map(syntax.factored, expressions))
    dated = set[str]().union(*map(syntax.dated, expressions))
    variables = {name: describe(frame[name], name in factors, name in dated) for name in frame}
    if timed:
        variables = {name: on_calendar(each, frame[name]) for name, each in variables.items()}
    sizes = {name: max(len(variable.levels or ()) - 1, 1) for name, variable in variables.items()}
    check_size(len(frame), sum(math.prod(sizes[v] for v in predictors_of([t])) for t in terms))

    read = {name: variable.read(frame[name]) for name, variable in variables.items()}
    training = pd.DataFrame(read, pd.RangeIndex(len(frame)))
    scope = Scope.of(training, [name for name, each in variables.items() if each.truth])
    typed = _in_scope(terms, scope, training)
    made = scope.materialise(Formula(list(typed)), training)
    x, spec = np.asarray(made, float), made.model_spec
    build, names = partial(scope.matrix, spec), scope.labels(spec.column_names)
    columns = {typed[term]: list(found) for term, found in spec.term_indices.items() if found}
    if not columns:
        raise InputError("The formula gives no columns.")
    if expressions:
        check_rowwise(build, training, x, names)
    own = [frozenset(f.expr for f in term.factors if term.degree) for term in columns]
    grouped = group_columns(own, [len(found) for found in columns.values()])
    real = [term for term in columns if term.degree]
    lookups = [_lookup(term, columns[term], variables, training, x) for term in real]
    if all(lookups):
        build = partial(_looked_up, list(filter(None, lookups)), len(names))
    term_names = [":".join(factor.expr for factor in term.factors) for term in real]
    smooth_of = _smooths(real, grouped.of_column)
    relearn = partial(from_terms, terms, timed=timed) if expressions else None
    blocks = _blocks(spec)
    return Design(variables, build, names, term_names, grouped, smooth_of, None, relearn, blocks)
