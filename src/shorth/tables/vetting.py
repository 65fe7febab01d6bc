"""Whether a formula from a file can be evaluated without running anybody's code.

A *plain* formula uses only columns, literals, arithmetic and the documented functions. Nothing is
evaluated here.
"""

import ast
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from shorth.errors import InputError
from shorth.tables import bars, design, doses, formula, survival, syntax
from shorth.tables.scope import GUARD
from shorth.tables.structure import slope_terms
from shorth.tables.transforms import FUNCTIONS

# What is allowed besides `FUNCTIONS` and NumPy's ufuncs. Each library's names are listed, since
# NumPy and pandas can also read files and evaluate text, and any library may add more.
CONTRASTS = "Treatment", "Sum", "Helmert", "Poly", "Diff"
OF_CONTR = "treatment", "sum", "helmert", "poly", "diff", "SAS"
OF_FORMULAIC = (
    "I", "C", "log", "log2", "log10", "exp", "exp2", "center", "scale", "standardize", "cr", "cc",
    *CONTRASTS,
)  # fmt: skip
STATISTICS = "mean", "median", "std", "var", "min", "max", "sum", "quantile"
OF_NUMPY = *STATISTICS, "percentile", "where", "clip", "round", "isin"
OF_COLUMNS = *STATISTICS, "abs", "clip", "round", "isin", "between"
OF_DATES = (
    "year", "quarter", "month", "day", "dayofyear", "dayofweek", "weekday", "hour", "minute",
    "second", "days",
)  # fmt: skip
BEYOND = "goes beyond columns, literals, arithmetic and the documented functions"
COLUMN = "(column)"  # stands for every column in a tree, and is no name that Python could parse
HIGHEST_POWER = 308  # of a constant: beyond it a float overflows, and Python's integers only grow


def _is_function(node: ast.expr) -> bool:
    """Whether this may be called."""
    match node:
        case ast.Name(name):
            return name in (*OF_FORMULAIC, doses.NAME, *FUNCTIONS) and not name.startswith("_")
        case ast.Attribute(ast.Name("np"), name):
            return name in OF_NUMPY or isinstance(vars(np).get(name), np.ufunc)
        case ast.Attribute(ast.Name("contr"), name):
            return name in OF_CONTR
        case ast.Attribute(owner, name):
            return name in OF_COLUMNS and _is_plain(owner)
    return False


def _texts(node: ast.AST) -> list[str]:
    """The text literals within an expression."""
    values = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return [value for value in values if isinstance(value, str)]


def _is_stateful(function: ast.expr) -> bool:
    """Whether formulaic keeps this function's state. It pastes such a call into quoted code."""
    found = (TRANSFORMS | FUNCTIONS).get(getattr(function, "id", ""))
    return getattr(found, "__is_stateful_transform__", False)


def _is_modest(base: ast.expr, exponent: ast.expr) -> bool:
    """Whether a power is quick to work out, as 9 ** 9 ** 9 is not."""
    inner = [*ast.walk(base), *ast.walk(exponent)]
    if any(getattr(each, "id", None) == COLUMN for each in inner):
        return True  # columns hold floats
    match exponent:
        case ast.UnaryOp(ast.USub()) | ast.BinOp(op=ast.Div()):
            return True  # the result is a float
        case ast.Constant(int(size) | float(size)) if size <= HIGHEST_POWER:
            return not any(isinstance(each, ast.Pow) for each in inner)
    return False


def _is_plain(node: ast.expr) -> bool:
    """Whether a value is made only from columns, literals, arithmetic and allowed functions."""
    match node:
        case ast.Constant(str(text)):  # formulaic's own reading of quotes must agree with Python's
            return text.isprintable() and set(text).isdisjoint('\\`"')
        case ast.Constant(int() | float() | None):
            return True
        case ast.Name(name):
            return name in (COLUMN, *CONTRASTS)
        case ast.Attribute(ast.Name("np"), name):
            return name in ("pi", "e", "inf", "nan")
        case ast.Attribute(ast.Name("contr"), name):
            return name in OF_CONTR
        case ast.Attribute(ast.Attribute(owner, "dt"), name):
            return name in OF_DATES and _is_plain(owner)
        case ast.UnaryOp(_, operand):
            return _is_plain(operand)
        case ast.BinOp(left, operator, right):
            worded = any(isinstance(x, ast.Constant) and _texts(x) for x in (left, right))
            listed = any(isinstance(x, ast.List | ast.Tuple) for x in (left, right))
            if worded or listed or isinstance(operator, ast.LShift | ast.MatMult):
                return False
            modest = not isinstance(operator, ast.Pow) or _is_modest(left, right)
            return modest and _is_plain(left) and _is_plain(right)
        case ast.Compare(left, _, others):
            return all(map(_is_plain, [left, *others]))
        case ast.List(items) | ast.Tuple(items):
            return all(map(_is_plain, items))
        case ast.Call(function, arguments, keywords):
            return (
                _is_function(function)
                and not (_is_stateful(function) and "'" in "".join(_texts(node)))
                and all(each.arg and not each.arg.startswith("_") for each in keywords)
                and all(map(_is_plain, [*arguments, *(each.value for each in keywords)]))
            )
    return False


def is_plain(expression: str) -> bool:
    """Whether one expression of a formula is plain."""
    return _is_plain(syntax.with_columns(expression, lambda _: ast.Name(COLUMN)))


def expressions(text: str, columns: Collection[str], options: Mapping[str, Any]) -> Iterator[str]:
    """What a model may evaluate, given this formula, these columns and `fit`'s other arguments."""
    left, right = formula.split(text, columns, bars=True)
    timed = survival.roles_of(left)
    yield from syntax.responses(left) if timed is None else timed.values()
    yield from (f"`{options[role]}`" for role in ("event", "entry") if role in options)
    fixed, random = bars.parted(right)
    zeros = f"zeros ~ {options.get('inflation', '1').strip().removeprefix('~')}"
    for side in (fixed, formula.split(zeros, columns)[1]):
        yield from design.expressions_of(formula.terms(side, list(columns)))
    for terms in slope_terms(random):
        yield from design.expressions_of(terms)


def _require_plain(expression: str) -> None:
    if not is_plain(expression):
        raise InputError(
            f"its formula has '{expression}', which {BEYOND}, and so could run any code. If you "
            "trust whoever made the file, open it with trust=True."
        )


@contextmanager
def guarded(text: str, columns: Collection[str], options: Mapping[str, Any]) -> Iterator[None]:
    """Refuse a call that is not plain, and let its fit evaluate nothing else in this thread.

    Each step is needed. A response may be evaluated only later, for new rows. And which terms are
    left by `.` and `-` depends on the columns that are free, which only the fit knows.
    """
    for expression in expressions(text, columns, options):
        _require_plain(expression)
    token = GUARD.set(_require_plain)
    try:
        yield
    finally:
        GUARD.reset(token)
