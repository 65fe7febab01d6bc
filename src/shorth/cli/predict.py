"""`shorth fit` and `shorth predict`."""

import gc
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from shorth import doubts
from shorth.checks import DEFAULT_SEED, generator
from shorth.cli import answers, sources
from shorth.cli.arguments import FILES, Arguments, given
from shorth.errors import InputError, unwarned
from shorth.files import writing
from shorth.files.formats import STDIN
from shorth.files.reading import Settings, read_table
from shorth.saving import refitting
from shorth.uncertainty.error import Uncertainty

STAND_INS = ("exposure", "offset", "weights")  # names under which new rows may bring them
TABLES = ".csv", ".tsv", ".xlsx"


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model and where it came from, the rows that it predicts as text, and their intervals.

    `new` has the rows of `--new` as they were read, or is None if the training rows are predicted.
    """

    source: sources.Source
    cells: pd.DataFrame
    intervals: pd.DataFrame
    new: pd.DataFrame | None


def output_path(arguments: Arguments) -> Path | None:
    """The checked `--output`, if there is one."""
    if arguments["data"] == arguments.get("new") == STDIN:
        raise InputError("Only one of DATA and --new can be standard input.")
    if arguments["output"] in (None, STDIN):
        return None
    inputs = [Path(arguments[name]) for name in ("data", "new", "model") if arguments.get(name)]
    writing.check_output(Path(arguments["output"]), inputs)
    return Path(arguments["output"])


def fit(arguments: Arguments) -> None:
    """Fit a model and save it. Its doubts are given now, since its later runs may go unread."""
    if (output := output_path(arguments)) is None:
        raise InputError("The model needs a file as its --output.")
    if output.suffix.lower() in TABLES:
        raise InputError(
            f"A model is no table, so name it {output.with_suffix('.shorth')}. For a table of the "
            "limits, use shorth predict."
        )
    source = sources.fitted(arguments)
    built = source.model._built
    refitting.save(built, source.spelt_call(), output)
    doubts.warn_of(doubts.Target("row"), built, Uncertainty.of(built.fit, generator(DEFAULT_SEED)))


def _is_of_model(error: InputError, source: sources.Source, arguments: Arguments) -> bool:
    """Whether a training row brings the same error, which is then no fault of the new rows."""
    try:
        with unwarned():
            answers.answer(source.model, source.rows[:1], False, arguments)
    except InputError as other:
        return str(other) == str(error) and "column" not in str(error)
    return False


def compute(arguments: Arguments) -> Prediction:
    """Fit or load the model, read the new rows, and predict."""
    of_sets = answers.of_sets(arguments)
    source = sources.loaded(arguments) if arguments.get("model") else sources.fitted(arguments)
    settings = {name: arguments.get(f"new_{name}") for name in FILES}
    if arguments["new"]:
        if arguments.get("model"):  # then there is no other file for the plain flags to describe
            settings = given(arguments, FILES) | given(settings, FILES)
        needed = [*source.columns, *map(arguments.get, sources.ASKED), "trials"]
        needed += [name for name in STAND_INS if name in source.call.options]
        labels = source.labels
        if arguments.get("by") not in source.rows.columns:
            labels = [*labels, arguments["by"]]
        hint = " , ".join([source.hint, *source.columns])
        training = source.table, source.settings
        table = read_table(Path(arguments["new"]), hint, Settings(**settings), training)
        new, cells = table.read(needed.__contains__, labels)
    elif given(settings, FILES):
        raise InputError("The flags that start with --new- describe the file of --new. Name one.")
    else:
        table, new, cells = source.table, source.rows, source.cells()
    try:
        own_rows = not arguments["new"] and not isinstance(arguments["survived"], str)
        intervals = answers.answer(source.model, new, own_rows, arguments)
        if of_sets:
            cells = intervals.index.to_frame(index=False).astype(str)
            cells = cells if arguments["by"] else cells[[]]
    except InputError as error:
        if arguments["new"] and _is_of_model(error, source, arguments):
            raise
        raise InputError(f"{table.name}: {error}") from None
    return Prediction(source, cells, intervals, new if arguments["new"] else None)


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
