"""Evaluating a formula's expressions so that a row's values depend on that row alone."""

import ast
import re
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from shorth.arrays import Floats
from shorth.errors import InputError, first_line
from shorth.quiet import quietly
from shorth.tables import frames, labels, syntax
from shorth.tables.kinds import Coded
from shorth.tables.transforms import FUNCTIONS

_AS_GIVEN = "C", "days", "season"  # the functions that take dates and labels as they are
_LOGICAL = ast.BitAnd | ast.BitOr | ast.BitXor
# While a file is opened without trust: what sees each expression before it is evaluated.
GUARD: ContextVar[Callable[[str], None] | None] = ContextVar("guard", default=None)


def materialise(spec: Any, frame: pd.DataFrame, context: Any = FUNCTIONS) -> Any:
    """Apply a formulaic formula or spec, which would read an unseen level as the reference."""
    try:
        with quietly(raising=DataMismatchWarning), np.errstate(all="ignore"):
            found = spec.get_model_matrix(
                frame, context=context, output="numpy", na_action="ignore"
            )
            if np.iscomplexobj(found) or len(np.asarray(found, float)) != len(frame):
                raise InputError("it does not give a real number for each row")
            return found
    except Exception as error:  # a formula may call anything, and so raise anything
        said = re.sub(r"\. \[\w+: (.*?)\]?$", r": \1", first_line(error))  # less the error's class
        raise InputError(f"The formula cannot be evaluated: {said}") from None


def _called(function: str, argument: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), [argument], [])


@dataclass(frozen=True, eq=False)
class Scope:
    """The names under which expressions are evaluated.

    Each column has an alias, since formulaic confuses names such as `leaf area` and `leaf_area`,
    and a column with a function of the same name. Each statistic of the training rows, such as
    the mean in `x - x.mean()`, becomes a constant.
    """

    aliases: dict[str, str]
    constants: dict[str, Any] = field(default_factory=dict)
    spelled: dict[str, str] = field(default_factory=dict)  # each expression, by its rewritten form
    truths: frozenset[str] = frozenset()  # the aliases of truth values, which come as 0 and 1

    @classmethod
    def of(cls, training: pd.DataFrame, truths: Iterable[str] = ()) -> "Scope":
        """A scope for these columns, of which some are `truths`."""
        aliases = {name: f"_column{at}_" for at, name in enumerate(training.columns)}
        return cls(aliases, truths=frozenset(aliases[name] for name in truths))

    def learn(self, expression: str, renamed: pd.DataFrame, lookup: bool = False) -> str:
        """Rewrite an expression, or with `lookup` a column's name, and keep its statistics.

        `renamed` holds the training rows under their aliases.
        """
        tree: ast.expr = ast.Name(self.aliases[expression]) if lookup else self._aliased(expression)
        rewriter = _Rewriter(self, renamed)
        rewritten = ast.unparse(rewriter.in_days(rewriter.generic_visit(tree)))
        self.spelled.setdefault(rewritten, expression)
        return rewritten

    def predictor(self, expression: str, renamed: pd.DataFrame, lookup: bool) -> str:
        """As `learn`. A truth value, stored or computed, becomes a factor of two levels."""
        rewritten = self.learn(expression, renamed, lookup)
        if rewritten.removeprefix("I(").removesuffix(")") not in self.truths:
            value = renamed.get(rewritten) if lookup else self.evaluated(rewritten, renamed)
            coded = hasattr(value, "__formulaic_metadata__")  # already, as by C()
            boolean = getattr(value, "dtype", None) == np.dtype(bool)
            if coded or not boolean or getattr(value, "ndim", 0) != 1:
                return rewritten
        self.spelled.setdefault(as_factor := f"_either_({rewritten})", expression)
        return as_factor

    def evaluated(self, rewritten: str, renamed: pd.DataFrame) -> Any:
        """An expression's value in the training rows, or None if it has none."""
        names = TRANSFORMS | FUNCTIONS | self.constants | dict(renamed.items())
        try:
            with quietly(), np.errstate(all="ignore"):
                return stateful_eval(rewritten, names, None, None, None)
        except Exception:  # the whole formula will fail too, and say why
            return None

    def _aliased(self, expression: str) -> ast.expr:
        if guard := GUARD.get():
            guard(expression)
        return syntax.with_columns(expression, lambda name: ast.Name(self.aliases[name]))

    def renamed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns under their aliases."""
        return frame.set_axis([self.aliases[name] for name in frame.columns], axis=1, copy=False)

    def labels(self, texts: Iterable[str]) -> list[str]:
        """Columns' labels or messages, with the expressions as the user wrote them."""
        typed = {alias: name for name, alias in self.aliases.items()} | self.spelled
        longest_first = sorted(typed, key=len, reverse=True)
        pattern = re.compile("|".join(map(re.escape, longest_first)) or "(?!)")
        return [pattern.sub(lambda match: typed[match[0]], text) for text in texts]

    def materialise(self, spec: Any, frame: pd.DataFrame) -> Any:
        """Apply a formula or spec of rewritten expressions."""
        try:
            return materialise(spec, self.renamed(frame), FUNCTIONS | self.constants)
        except InputError as error:
            raise InputError(self.labels([str(error)])[0]) from None

    def matrix(self, spec: Any, frame: pd.DataFrame) -> Floats:
        """The matrix of a fitted spec."""
        return np.asarray(self.materialise(spec, frame), float)


class _Rewriter(ast.NodeTransformer):
    """Freezes statistics, and gives each operand the form that its operation needs."""

    def __init__(self, scope: Scope, training: pd.DataFrame) -> None:
        self.scope, self.training = scope, training

    def _column(self, node: Any) -> pd.Series | None:
        return self.training.get(getattr(node, "id", None))

    def in_days(self, node: Any) -> ast.expr:
        """A bare date or duration, in days."""
        timed = (column := self._column(node)) is not None and column.dtype.kind in "mM"
        return _called("days", node) if timed else node

    def _decoded(self, node: Any) -> ast.expr:
        """A bare column of coded labels, as its codes."""
        coded = (column := self._column(node)) is not None and isinstance(column.iloc[0], Coded)
        return _called("_codes_", node) if coded else node

    def _as_stored(self, constant: Any, node: Any) -> ast.expr:
        """A label that is compared with a column, as that column holds it."""
        column = self._column(node)
        if column is None or not isinstance(constant, ast.Constant):
            return constant
        if column.dtype.kind != "O" and not isinstance(constant.value, str):
            return constant
        (name,) = self.scope.labels([node.id])
        levels = frames.factorise(column.rename(name))[1].tolist()
        (at,) = labels.codes(pd.Series([constant.value], name=name), levels)
        return constant if at < 0 else self._constant(levels[at])

    def _constant(self, value: Any) -> ast.expr:
        name = f"_constant{len(self.scope.constants)}_"
        self.scope.constants[name] = value
        return ast.Name(name)

    def generic_visit(self, node: Any) -> Any:
        super().generic_visit(node)
        match node:
            case ast.BinOp(op=op) if isinstance(op, _LOGICAL):
                node.left, node.right = (_called("_truth_", x) for x in (node.left, node.right))
            case ast.UnaryOp(op=ast.Invert()):
                node.operand = _called("_truth_", node.operand)
            case ast.Call(func=ast.Name(id=name), args=[first, *_]) if name not in _AS_GIVEN:
                node.args[0] = self._decoded(self.in_days(first))
            case ast.Call(func=ast.Attribute(ast.Name("np" | "numpy")), args=[first, *_]):
                node.args[0] = self._decoded(first)
            case ast.BinOp(left, _, right):
                node.left, node.right = self._decoded(left), self._decoded(right)
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                node.left = self._as_stored(left, right)
                node.comparators = [self._as_stored(right, left)]
            case ast.Compare(left, _, [ast.Constant(int() | float())]):
                node.left = self._decoded(left)
        return node

    def visit(self, node: ast.AST) -> Any:
        """The rewritten node, or a constant if it is made from columns and yet is not a column."""
        node = self.generic_visit(node)
        if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return node
        if not any(getattr(each, "id", None) in self.training for each in ast.walk(node)):
            return node
        if (value := self.scope.evaluated(ast.unparse(node), self.training)) is None:
            return node
        listed = isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple)
        short = listed and np.size(value) < len(self.training)
        return self._constant(value) if short or pd.api.types.is_scalar(value) else node


def _trial_rows(table: pd.DataFrame) -> list[Any]:
    """A few sets of rows whose statistics, order and neighbours are unlike the whole table's."""
    n, numeric = len(table), [x.to_numpy() for _, x in table.items() if x.dtype.kind in "fmM"]
    extremes = [np.unique([pick(x) for x in numeric]) for pick in (np.argmin, np.argmax)]
    spread = np.unique(np.linspace(0, n - 1, min(n // 2 + 1, 40)).astype(int))[::-1]
    return [spread, [n // 2], *(rows for rows in extremes if rows.size)]


def check_rowwise(
    build: Callable[[pd.DataFrame], Floats], table: pd.DataFrame, whole: Floats, names: list[str]
) -> None:
    """Refuse a matrix, `whole`, whose rows change when they are built apart from the others."""
    for rows in _trial_rows(table):
        try:
            apart = build(table.iloc[rows].reset_index(drop=True))
        except InputError:
            if len(rows) < 3:  # some functions just dislike a short column
                continue
            culprit = "A term of the formula"
        else:
            size = np.abs(np.nan_to_num(whole[rows], posinf=0, neginf=0)).max(axis=0)
            same = np.isclose(apart, whole[rows], 1e-7, 1e-9 * size + 1e-13, equal_nan=True)
            if same.all():
                continue
            culprit = f"'{names[np.argmin(same.all(axis=0))]}'"
        raise InputError(
            f"{culprit} depends on the other rows of the table, so a new row would not get the "
            "value that it had in training. Compute it as a column before fitting, or for "
            "centring and scaling write center(x) or scale(x)."
        )
