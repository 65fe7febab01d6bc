"""`shorth predict`."""

import gc
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from shorth.api import fit
from shorth.cli import answers, censoring
from shorth.cli.arguments import FILES, MODEL, Arguments, given
from shorth.errors import InputError
from shorth.files import layout, writing
from shorth.files.formats import STDIN
from shorth.files.reading import Settings, read_table
from shorth.model import Model
from shorth.tables.formula import DOT, operators

ROLES = (
    "trials",
    "exposure",
    "offset",
    "weights",
    "event",
    "entry",
    "groups",
    "time",
    "survived",
    "inflation",
    "by",
    "exceed",
    "probability",
    "at_most",
)
STAND_INS = ("trials", "exposure", "offset", "weights")  # names under which new rows may bring them


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model of the user's file, the rows that it predicts as text, and their intervals.

    `new` has the rows of `--new` as they were read, or is None if the training rows are predicted.
    """

    model: Model
    cells: pd.DataFrame
    intervals: pd.DataFrame
    new: pd.DataFrame | None


def output_path(arguments: Arguments) -> Path | None:
    """The checked `--output`, if there is one."""
    if arguments["data"] == arguments["new"] == STDIN:
        raise InputError("Only one of DATA and --new can be standard input.")
    if arguments["output"] in (None, STDIN):
        return None
    inputs = [Path(arguments[name]) for name in ("data", "new") if arguments[name]]
    writing.check_output(Path(arguments["output"]), inputs)
    return Path(arguments["output"])


def _labels(formula: str, groups: str | None, names: pd.Index) -> list[str]:
    """The columns that are factors by `C()`, or groups."""
    bars = formula if "|" in operators(formula) else ""
    return [
        name
        for name in names
        if name == groups
        or re.search(rf"\|[^()|]*?(?<![\w.]){re.escape(name)}(?![\w.])[^()|]*\)", bars)
        or re.search(rf"\bC\(\s*(`|Q\(.)?{re.escape(name)}(`|.\))?\s*[,)]", formula)
    ]


def compute(arguments: Arguments) -> Prediction:
    """Read the files, fit and predict."""
    formula, settings = layout.clean(arguments["formula"]), Settings(**given(arguments, FILES))
    of_sets = answers.of_sets(arguments)
    hint = " , ".join([formula, *(str(arguments[role]) for role in ROLES if arguments.get(role))])
    mentioned, everything = layout.mentions(hint), DOT.search(formula)

    def used(name: str) -> bool:
        return bool(name) and (bool(everything) or mentioned(name) or name == "trials")

    table = read_table(Path(arguments["data"]), hint, settings)
    formulas = f"{formula} {arguments.get('inflation') or ''}"
    labels = _labels(formulas, arguments["groups"], table.cells.columns)
    bounded = censoring.response(formula, table) if arguments.get("censored") else None
    new, cells = table.read(lambda name: used(name) and name != bounded, labels)
    data = new.loc[:, new.columns != ""]  # an unnamed column holds row numbers, as R writes them
    if bounded is not None:
        formula, data = censoring.with_bounds(formula, data, table, bounded)
    try:
        model = fit(formula, data, arguments["family"], **given(arguments, MODEL))
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None

    own_settings = {name: arguments.get(f"new_{name}") for name in FILES}
    if arguments["new"]:
        needed = [name for name in new.columns if used(name) and name != bounded]
        hint = " , ".join([hint, *needed])
        needed += [
            *map(arguments.get, ("survived", "by", "exceed", "probability", "at_most")),
            "trials",
        ]
        needed += filter(arguments.get, STAND_INS)
        if arguments.get("by") not in data.columns:
            labels.append(arguments["by"])
        path = Path(arguments["new"])
        table = read_table(path, hint, Settings(**own_settings), (table, settings))
        new, cells = table.read(needed.__contains__, labels)
    elif any(value is not None for value in own_settings.values()):
        raise InputError("The flags that start with --new- describe the file of --new. Name one.")
    try:
        own_rows = not arguments["new"] and not isinstance(arguments["survived"], str)
        intervals = answers.answer(model, new, own_rows, arguments)
        if of_sets:
            cells = intervals.index.to_frame(index=False).astype(str)
            cells = cells if arguments["by"] else cells[[]]
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    return Prediction(model, cells, intervals, new if arguments["new"] else None)


def predict(arguments: Arguments) -> None:
    """Write the new rows back with `fit`, `lower` and `upper`."""
    output = output_path(arguments)
    collecting = gc.isenabled()
    gc.disable()  # it would search the millions of cells again and again, and find no cycle
    try:
        prediction = compute(arguments)
        writing.write(writing.joined(prediction.cells, prediction.intervals), output)
    finally:
        if collecting:
            gc.enable()
