"""The scale of a response that the formula transforms, and the way back to its column's units."""

import ast
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.tables import frames, syntax
from shorth.tables.roles import Roles

Step = Callable[[Floats], Floats]

INVERSES: dict[str, Step] = {
    "I": lambda v: v,
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda v: 10**v,
    "log1p": np.expm1,
    "sqrt": lambda v: np.maximum(v, 0) ** 2,
    "logit": special.expit,
}


def computed(roles: Roles) -> str | None:
    """The response's expression, if limits are on its scale and not on a column's."""
    transformed = roles.response in roles.computed and not roles.family.has_trials
    return roles.response if transformed else None


def labelled(result: pd.DataFrame, roles: Roles, taken_back: bool = False) -> pd.DataFrame:
    """A table of limits that says its scale, in its heading and its `attrs`."""
    if (scale := computed(roles)) and taken_back:
        result.attrs["scale"] = inverse(roles)[0]
    elif scale:
        result.columns.name = result.attrs["scale"] = scale
    return result


def _number(node: ast.expr) -> float | None:
    """The value of arithmetic on constants."""
    match node:
        case ast.Constant(int(value) | float(value)):
            return float(value)
        case ast.UnaryOp(ast.USub(), inner) if (size := _number(inner)) is not None:
            return -size
        case ast.BinOp(left, ast.Div(), right):
            top, bottom = _number(left), _number(right)
            return top / bottom if top and bottom else None
    return None


def _undo(node: ast.expr) -> tuple[Step, ast.expr] | None:
    """The inverse of an expression's outermost step, if that step rises; and what is inside it."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [inner], []) if name in INVERSES:
            return INVERSES[name], inner
        case ast.BinOp(inner, ast.Div(), ast.BinOp(whole, ast.Sub(), again)) if (
            (size := _number(whole)) and size > 0 and ast.dump(inner) == ast.dump(again)
        ):
            return lambda odds: size * (1 - 1 / (1 + np.maximum(odds, 0))), inner
        case ast.BinOp(inner, operator, right) if (c := _number(right)) is not None:
            rising: dict[type, Step] = {ast.Add: lambda v: v - c, ast.Sub: lambda v: v + c}
            if c > 0:
                rising |= {ast.Mult: lambda v: v / c, ast.Div: lambda v: v * c}
            if 0 < c < 1:
                rising[ast.Pow] = lambda v: np.maximum(v, 0) ** (1 / c)
            return (rising[type(operator)], inner) if type(operator) in rising else None
        case ast.BinOp(left, ast.Add() | ast.Mult() as operator, right):
            return None if _number(left) is None else _undo(ast.BinOp(right, operator, left))
    return None


def inverse(roles: Roles) -> tuple[str, Step]:
    """The response's column, and the function that takes the response's values to that column's."""
    if not (text := computed(roles)):
        return roles.response.strip("`"), lambda values: values
    node, steps = syntax.with_columns(text, ast.Name), []
    while not isinstance(node, ast.Name):
        if (undone := _undo(node)) is None:
            raise InputError(
                f"back_transform cannot undo '{text}'. It takes the logarithm, root or logit of "
                "one column, with constants added or multiplied."
            )
        steps.append(undone[0])
        node = undone[1]

    def back(values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            for step in steps:
                values = step(values)
        return values

    return node.id, back


def back_transformation(roles: Roles, training: pd.DataFrame | None) -> Step | None:
    """The function that takes quantiles to the column's own units, if the formula changed those."""
    if not computed(roles):
        return None
    column, back = inverse(roles)
    floor = least(back, training, column)
    return back if floor is None else lambda values: np.maximum(back(values), floor)


def way_back(roles: Roles) -> str:
    """A sentence on how to get the column's own units, if they can be had."""
    try:
        return f" For the units of '{inverse(roles)[0]}', use back_transform=True."
    except InputError:
        return ""


def least(back: Step, training: pd.DataFrame | None, column: str | None) -> float | None:
    """0, where a constant was added only so that a column of 0 or more has a logarithm."""
    shifted = -np.inf < back(np.array(-np.inf)) < 0
    known = training is not None and column in training
    return 0.0 if shifted and known and np.nanmin(frames.numbers(training[column])) >= 0 else None  # type: ignore[index]
