"""Reading a file as people save it. Rows are labelled as the file numbers them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from shorth.errors import InputError, warn
from shorth.files import decoding, formats, layout, numerals, stata, workbooks
from shorth.files.cells import cells_of
from shorth.files.columns import Table
from shorth.files.summaries import summary_rows
from shorth.tables import frames

ALL_COLUMNS_UP_TO = 20_000  # rows; beyond it, summaries are sought in the formula's columns only


@dataclass(frozen=True)
class Settings:
    """What the user has said of a file. The rest is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    date_order: str | None = None


def _without_summaries(table: Table, wanted: Callable[[str], bool]) -> Table:
    cells, few = table.cells, len(table.cells) <= ALL_COLUMNS_UP_TO
    searched = [few or at == 0 or wanted(name) for at, name in enumerate(cells)]
    found = summary_rows(cells.loc[:, searched], table.decimal)
    if not found.any():
        return table
    firsts = [next((cell for cell in row if cell), "") for row in cells[found].head(20).to_numpy()]
    labels = ", ".join(f"'{x}'" for x in dict.fromkeys(firsts) if x and not numerals.is_number(x))
    where = layout.rows_phrase(cells.index[found].tolist()) + (labels and f" ({labels})")
    warn(f"{table.name}: left out {where}, as a summary of other rows.")
    return replace(table, cells=cells[~found])


def _typed(name: str, values: pd.DataFrame, labels: dict[str, stata.ValueLabels]) -> Table:
    values = frames.as_frame(values).set_axis(pd.RangeIndex(1, len(values) + 1))
    columns = {}
    for at, (heading, column) in enumerate(values.items()):
        worded = heading in labels and stata.is_factor(column, labels[heading])
        columns[at] = cells_of(column.map(labels[heading]) if worded else column)
    cells = pd.DataFrame(columns, values.index, dtype=object).set_axis(values.columns, axis=1)
    return Table(name, cells, typed=values, value_labels=labels)


def read_table(
    path: Path, hint: str, given: Settings, training: tuple[Table, Settings] | None = None
) -> Table:
    """Read a file. `hint` is text, such as the formula, in which its column names appear.

    For new rows, the training file's settings are tried where this file leaves a choice.
    """
    name = "standard input" if str(path) == formats.STDIN else str(path)
    other, preferred = training or (None, Settings())
    wanted = layout.mentions(hint)
    try:
        raw = formats.contents(path)
        if (typed := formats.typed_table(raw)) is not None:
            return replace(_typed(name, *typed), date_order=given.date_order, training=other)
        if raw.startswith(workbooks.START):
            lines, delimiter = workbooks.read(raw, name, given.sheet, preferred.sheet, wanted), ","
        else:
            text = decoding.decode(raw, given.encoding, preferred.encoding, hint)
            lines, delimiter = decoding.split(text, given.delimiter, preferred.delimiter, wanted)
        if not lines:
            raise InputError("it is empty.")
        cells = layout.table(lines, given.header_row, wanted, name)
    except InputError as error:
        message = str(error).replace(" --", " --new-") if training else error
        raise InputError(f"{name}: {message}") from None
    suggested = numerals.evidence(cells.head(5000).to_numpy().ravel())[0]
    if delimiter == "," and suggested == ",":  # a quoted list, say: too weak to settle 1.234
        suggested = None
    decimal, forced = given.decimal or suggested, given.decimal is not None
    table = Table(name, cells, delimiter, decimal, forced, given.date_order, training=other)
    return _without_summaries(table, wanted)
