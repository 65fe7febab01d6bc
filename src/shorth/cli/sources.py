"""Where the command's model comes from: a file of rows and a formula, or a saved model."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from shorth.api import fit, load
from shorth.cli.arguments import FILES, MODEL, Arguments, given
from shorth.errors import InputError
from shorth.files import layout
from shorth.files.cells import cells_of
from shorth.files.columns import Reading, Table
from shorth.files.reading import Settings, read_table
from shorth.model import Model
from shorth.tables import dates, frames, kinds
from shorth.tables.call import ROLES, Call
from shorth.tables.formula import DOT, operators
from shorth.tables.survival import BOUND, refuse_limitless
from shorth.tables.variables import Dates, Variable

ASKED = "survived", "by", "exceed", "probability", "at_most"  # the questions' columns


@dataclass(frozen=True, eq=False)
class Source:
    """A model, with what is needed to read new rows as its training rows were read."""

    model: Model
    formula: str  # as it is shown
    table: Table  # of the training rows
    rows: pd.DataFrame  # their values
    shown: pd.DataFrame | None  # and their cells, if they came as such
    hint: str  # text in which the columns' names appear
    columns: list[str]  # that are to be read as values
    labels: list[str]  # those that are factors by `C()` or a curve's `by`, or groups
    settings: Settings

    @property
    def call(self) -> Call:
        """The arguments with which the model was fitted."""
        assert self.model._call is not None
        return self.model._call

    def cells(self) -> pd.DataFrame:
        """The training rows as they are written back."""
        if self.shown is not None:
            return self.shown
        texts = {name: cells_of(values) for name, values in self.rows.items()}
        for name, own in self.call.spellings.items():
            spelt = {kinds.spelling(value): text for text, value in own.items()}
            texts[name] = [spelt.get(cell, cell) for cell in texts[name]]
        return pd.DataFrame(texts, self.rows.index, dtype=object)

    def spelt_call(self) -> Call:
        """The call, with the file's own spellings of labels that are numbers, such as 007."""
        spellings = {}
        for name in self.labels:
            if name in self.call.types and frames.is_numeric(self.rows[name]):
                values, shown, *_ = self.table.readings[name]
                pairs = dict(zip(shown[values.notna()], values.dropna(), strict=True))
                spellings[name] = {k: v for k, v in pairs.items() if k != kinds.spelling(v)}
        return replace(self.call, spellings={name: it for name, it in spellings.items() if it})


def _labels(formula: str, options: Arguments, names: pd.Index) -> list[str]:
    """The columns that are factors by `C()` or a curve's `by`, or groups."""
    formula = f"{formula} {options.get('inflation') or ''}"
    bars = formula if "|" in operators(formula) else ""
    return [
        name
        for name in names
        if name == options.get("groups")
        or re.search(rf"\|[^()|]*?(?<![\w.]){re.escape(name)}(?![\w.])[^()|]*\)", bars)
        or re.search(rf"\bC\(\s*(`|Q\(.)?{re.escape(name)}(`|.\))?\s*[,)]", formula)
        or re.search(rf"\blogistic4\(.*,\s*(by\s*=\s*)?[`'\"]?{re.escape(name)}(?![\w.])", formula)
    ]


def _hint(formula: str, options: Arguments) -> str:
    named = (options.get(name) for name in (*ROLES, "inflation", *ASKED))
    return " , ".join([formula, *map(str, filter(None, named))])


def _with_bounds(data: pd.DataFrame, table: Table, name: str) -> tuple[str, pd.DataFrame]:
    """For `--censored`: a call of `Surv` for the column `name`, and the rows with its bounds.

    Those are the least and the greatest value of each response, such as <0.5.
    """
    cells = frames.column(table.cells, name).fillna("").astype(str)
    refuse_limitless(cells)
    parts = cells.str.extract(BOUND)
    bare = cells.where(parts["limit"].isna(), parts["limit"])
    alone = replace(table, cells=bare.to_frame(), typed=None, readings={})
    values = pd.Series(frames.numbers(alone.read(bool)[0][name]), data.index)
    greatest = frames.spare_name(f"{name} at most", data.columns)
    low, high = (values.mask(parts[side].notna().to_numpy()) for side in ("below", "above"))
    response = f"Surv(`{name}`, `{greatest}`, type='interval2')"
    return response, data.assign(**{name: low, greatest: high})


def fitted(arguments: Arguments) -> Source:
    """Read DATA, and fit FORMULA to it."""
    if arguments.get("trust"):
        raise InputError("--trust is for a saved model. Name one with --model.")
    formula, settings = layout.clean(arguments["formula"]), Settings(**given(arguments, FILES))
    hint = _hint(formula, arguments)
    mentioned, everything = layout.mentions(hint), DOT.search(formula)
    table = read_table(Path(arguments["data"]), hint, settings)
    labels = _labels(formula, arguments, table.cells.columns)
    left, _, right = formula.partition("~")
    bounded = left.strip().strip("`") if arguments.get("censored") else None
    if bounded is not None and bounded not in table.cells.columns:
        raise InputError(
            f"--censored needs one column on the left of the formula, not '{bounded}'."
        )
    named = [name for name in table.cells.columns if name and name != bounded]
    columns = [name for name in named if everything or mentioned(name) or name == "trials"]
    rows, cells = table.read(set(columns).__contains__, labels)
    data = rows.loc[:, rows.columns != ""]  # an unnamed column holds row numbers, as R writes them
    if bounded is not None:
        left, data = _with_bounds(data, table, bounded)
        formula = f"{left} ~{right}"
    try:
        model = fit(formula, data, arguments["family"], **given(arguments, MODEL))
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    return Source(model, arguments["formula"], table, rows, cells, hint, columns, labels, settings)


def _check_flags(arguments: Arguments, model: Model, call: Call) -> None:
    """Refuse a flag that says something else of the model than its file does."""
    saved = call.options | {"family": call.family}
    saved["censored"] = model._built.encoder.roles.censoring == "interval" or None
    for name, value in given(arguments, [*MODEL, "family", "censored"]).items():
        kept, flag = saved.get(name), f"--{name.replace('_', '-')}"
        if name != "seed" and (kept is None or kinds.spelling(kept) != kinds.spelling(value)):
            has = "without it" if kept is None or kept is False else f"with {flag} {kept}"
            raise InputError(
                f"{flag} contradicts the saved model, which was fitted {has}. Leave it out, or "
                "make another model with shorth fit."
            )


def _reading(values: pd.Series, variable: Variable | None, spellings: dict) -> Reading:
    """What a saved column says of how to read a new file's: its labels, and whether it has dates.

    The command fits dates in ISO form. Other text that spells dates may be a factor's levels, which
    new rows must spell alike.
    """
    distinct = list(frames.factorise(values)[1])
    known = {kinds.spelling(value): value for value in distinct} | spellings
    when = (variable and variable.dates) or Dates(durations=True)
    in_iso = (isinstance(x, str) and kinds.spelling(dates.moment(x)) == x for x in distinct)
    dated = kinds.kind(values) is kinds.Kind.DATE or not when.durations or all(in_iso)
    labels, texts = pd.Series([*known.values()], dtype=object), pd.Series([*known])
    return Reading(labels, texts, dated, when.order)


def loaded(arguments: Arguments) -> Source:
    """Open the file of `--model`. Its rows lend a new file their labels, and no conventions."""
    if arguments["data"] is not None:
        raise InputError(
            "--model has its own training rows and formula, so leave out DATA and FORMULA. Give "
            "the rows to predict as --new."
        )
    if not arguments["new"] and (flags := given(arguments, FILES)):
        raise InputError(f"--{min(flags).replace('_', '-')} describes the file of --new. Name one.")
    model = load(arguments["model"], trust=bool(arguments.get("trust")))
    call, encoder = model._call, model._built.encoder
    assert call is not None
    _check_flags(arguments, model, call)
    rows = call.table(model._built)
    variables = (encoder.structure.placing if encoder.structure else {}) | encoder.variables
    columns = [name for name in rows if name not in encoder.roles.open_ended()]
    labels = _labels(call.formula, call.options, rows.columns)
    readings = {}
    for name in columns:
        plain = name not in labels and frames.is_numeric(rows[name])  # then one value tells as much
        values = rows[name].dropna().head(1) if plain else rows[name]
        readings[name] = _reading(values, variables.get(name), call.spellings.get(name, {}))
    table = Table(arguments["model"], pd.DataFrame(), readings=readings)
    hint = _hint(call.formula, call.options | given(arguments, ASKED))
    return Source(model, call.formula, table, rows, None, hint, columns, labels, Settings())
