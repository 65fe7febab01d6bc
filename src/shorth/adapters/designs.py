"""A library's design, as a way to turn any table into its matrix."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError, first_line, unwarned
from shorth.quiet import quietly
from shorth.tables import formula, frames, kinds, rescaled, syntax
from shorth.tables.design import Design, group_columns
from shorth.tables.scope import check_rowwise, materialise
from shorth.tables.variables import Variable, describe

Source = tuple[str, str | None]  # a column, and the scale on which the model takes it


def stacked(sources: Sequence[Source | None], frame: pd.DataFrame) -> Floats:
    """Columns side by side; None is the constant."""

    def values(name: str, scale: str | None) -> Floats:
        raw = frame[name].to_numpy(float)
        return raw if scale is None else rescaled.SCALES[scale](raw)

    with np.errstate(all="ignore"):
        return np.column_stack([values(*x) if x else np.ones(len(frame)) for x in sources])


def column_design(names: list[str], constant: str | None) -> Design:
    """The design of a model whose columns were given as they are."""
    varying = [name for name in names if name != constant]
    terms = group_columns([frozenset({name} - {constant}) for name in names], [1] * len(names))
    terms.of_column[[name == constant for name in names]] = -1
    build = partial(stacked, [None if name == constant else (name, None) for name in names])
    variables = dict.fromkeys(varying, Variable())
    return Design(variables, build, names, varying, terms, positional=names)


def _patsy_matrix(info: Any, frame: pd.DataFrame) -> Floats:
    import patsy

    try:
        with quietly(), np.errstate(all="ignore"):
            keep = patsy.NAAction(NA_types=[])
            return np.asarray(patsy.build_design_matrices([info], frame, NA_action=keep)[0])
    except Exception as error:  # a formula may call anything, and so raise anything
        raise InputError(f"The formula cannot be evaluated: {first_line(error)}") from None


def _formulaic_matrix(spec: Any, frame: pd.DataFrame) -> Floats:
    return np.asarray(materialise(spec, frame), float)


def outside_columns(spec: Any, frame: pd.DataFrame) -> dict[str, Any]:
    """The columns that a patsy formula found among its caller's variables, and not in the table."""
    found = {}
    for factor, info in getattr(spec, "factor_infos", {}).items():
        for name in syntax.variables(factor.name()):
            value: Any = None if name in frame else info.state["eval_env"].namespace.get(name)
            is_array = isinstance(value, np.ndarray | pd.Series | list)
            if is_array and np.shape(value) == (len(frame),):
                found[name] = value.array if isinstance(value, pd.Series) else value
    return found


def _variable(frame: pd.DataFrame, name: str) -> Variable:
    """A column that some expression reads. Truth values stay such, for & and |."""
    values = frames.column(frame, name, blanks=True).dropna()
    plain = values.dtype.kind in "iufmM"
    with unwarned():  # the user has already chosen how it enters
        variable = describe(values, as_factor=not plain)
    if not kinds.is_single(frame[name]):
        return variable
    low, high = np.array(variable.span, np.float32).tolist()
    return replace(variable, span=(low, high), single=True)


def _made_up_rows(design: Design, typical: pd.Series) -> pd.DataFrame:
    """Rows near a typical one, on which to try a formula whose training rows are unknown."""
    steps, columns = np.linspace(-1, 1, 12), dict[str, Any]()
    for name, variable in design.variables.items():
        middle = typical.get(name, 1.0)
        if variable.levels:
            columns[name] = [variable.levels[at % len(variable.levels)] for at in range(steps.size)]
        elif isinstance(middle, float | int | np.number):
            columns[name] = float(middle) + 0.01 * (abs(float(middle)) or 1) * steps**3
    return pd.DataFrame(columns)


def formula_design(spec: Any, frame: pd.DataFrame | None, typical: Any = None) -> Design:
    """The design of a fitted patsy or formulaic formula. With no rows, it needs a typical one."""
    if is_patsy := hasattr(spec, "factor_infos"):
        build, infos = partial(_patsy_matrix, spec), spec.factor_infos.items()
        levels = {f.name(): info.categories for f, info in infos if info.categories}
        factors = [[f.name() for f in term.factors] for term in spec.term_slices]
        reads = {text: syntax.variables(text) for term in factors for text in term}
    else:
        build = partial(_formulaic_matrix, spec)
        states = spec.encoder_state.items()
        levels = {text: state["categories"] for text, (_, state) in states if "categories" in state}
        factors = [[f.expr for f in term.factors if term.degree] for term in spec.term_slices]
        reads = {f.expr: formula.factor_variables(f) for term in spec.terms for f in term.factors}
    variables = {}
    for text, found in levels.items():
        if reads[text] == [text]:
            truths = is_patsy and list(map(repr, found)) == ["False", "True"]
            variables[text] = Variable(tuple(found), categorical=not truths)  # patsy needs no mark
        elif name := syntax.factored(text):
            variables.setdefault(name, Variable(tuple(found)))
    for name in dict.fromkeys(name for names in reads.values() for name in names):
        if frame is None:
            variables.setdefault(name, Variable())
        elif name in frame and name not in variables:
            variables[name] = _variable(frame, name)
    widths = [place.stop - place.start for place in spec.term_slices.values()]
    terms = group_columns([frozenset(term) for term in factors], widths)
    term_names = [":".join(term) for term in factors if term]
    design = Design(variables, build, list(spec.column_names), term_names, terms)
    computed = any(names not in ([], [text]) for text, names in reads.items())
    if not (variables and computed):
        return design
    try:
        table = design.read(_made_up_rows(design, typical) if frame is None else frame)[0]
        whole = build(table)
    except InputError:
        if frame is None:  # made-up rows need not suit the formula
            return design
        raise
    check_rowwise(build, table, whole, design.names)
    return design
