"""Reading a file's columns as numbers, dates or labels, each file by its own conventions."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from shorth.errors import InputError, listing, warn
from shorth.files import numerals
from shorth.files.cells import Cell, Unsaved
from shorth.progress import tracked
from shorth.tables import dates


class Reading(NamedTuple):
    """A column as the model gets it and as it is written back, and what it showed of its file."""

    values: pd.Series
    shown: pd.Series
    dated: bool = False
    date_order: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A file's cells, as text."""

    name: str
    cells: pd.DataFrame
    delimiter: str = ","
    decimal: str | None = None  # the mark that was given, or that the file as a whole suggests
    forced: bool = False  # whether it was given
    date_order: str | None = None  # if it was given
    typed: pd.DataFrame | None = None  # the values, if the format gives each column a type
    training: "Table | None" = None  # for new rows, the table that the model was fitted to
    readings: dict[str, Reading] = field(default_factory=dict)

    def read(
        self, used: Callable[[str], bool], labels: Collection[str] = ()
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table with its `used` columns as values, and as cells with decimal points.

        `labels` are the columns that the model takes as factors or groups.
        """
        if self.typed is not None:
            for (name, column), (_, cells) in zip(
                self.typed.items(), self.cells.items(), strict=True
            ):
                self.readings[name] = Reading(column, cells, dated=column.dtype.kind == "M")
            return self.typed, self.cells
        values, shown = self.cells.copy(), self.cells.copy()
        columns = tracked(self.cells.items(), "Reading columns", self.cells.shape[1])
        for at, (name, cells) in enumerate(columns):
            if used(name):
                reading = self.readings[name] = self._read(cells, name in labels)
                values.isetitem(at, reading.values)
                shown.isetitem(at, reading.shown)
            elif self.decimal == ",":
                shown.isetitem(at, numerals.with_points(cells))
        return values, shown

    def _refusal(self, cells: pd.Series, cell: str, reason: str) -> InputError:
        row = cells.eq(cell).idxmax()
        return InputError(f"{self.name}: '{cell}' in row {row} of '{cells.name}' {reason}")

    def _flag(self, name: str) -> str:
        return f"--{'new-' if self.training else ''}{name}"

    def _read(self, cells: pd.Series, label: bool) -> Reading:
        distinct = cells.unique()
        if formula := next((cell for cell in distinct if isinstance(cell, Unsaved)), None):
            reason = (
                "is a formula with no stored value. Open the workbook in a spreadsheet and save it."
            )
            raise self._refusal(cells, formula, reason)
        trained = self.training.readings.get(str(cells.name)) if self.training else None
        if reading := self._dates(cells, trained):
            return reading
        if label:
            return self._labels(cells, trained)
        if trained and all(isinstance(value, str) for value in trained.values.dropna().unique()):
            return Reading(numerals.as_words(cells), cells)
        return Reading(*numerals.tidied(cells, self._decimal(cells)))

    def _decimal(self, cells: pd.Series) -> str:
        own, doubtful = (None, None) if self.forced else numerals.evidence(cells.unique())
        if (mark := own or self.decimal) or not doubtful:
            return mark or "."
        other, alone = self.training, self.cells.shape[1] == 1
        theirs = other.decimal if other else None
        if other and theirs and other.forced and (alone or self.delimiter != ","):
            return theirs
        flag = self._flag("decimal")
        if "." in doubtful and (alone or self.delimiter == ","):
            if theirs == ",":
                warn(
                    f"{self.name}: '{doubtful}' was read with a decimal point, though the "
                    f"training file has decimal commas. If it has a thousands separator, set "
                    f"{flag} ','."
                )
            return "."
        if (
            other
            and theirs
            and (theirs in doubtful or (other.delimiter == self.delimiter and not alone))
        ):
            return theirs
        reason = f"could have a decimal mark or a thousands separator. Set {flag}."
        raise self._refusal(cells, doubtful, reason)

    def _dates(self, cells: pd.Series, trained: Reading | None) -> Reading | None:
        """Dates in ISO form, so that two files' dates match. Those in doubt stay as they are."""
        if trained and not trained.dated:
            return None
        present = (x for x in cells if x.casefold() not in numerals.MISSING_NUMBER)
        if not dates.orders([next(present, "")]):
            return None
        distinct = [x for x in cells.unique() if x.casefold() not in numerals.MISSING_NUMBER]
        if not (orders := dates.orders(distinct)):
            return None
        if self.date_order and orders != [""]:
            if self.date_order not in orders:
                bad = next(cell for cell in distinct if not dates.moment(cell, self.date_order))
                raise self._refusal(cells, bad, f"is not a date in the order {self.date_order}.")
            orders = [self.date_order]
        if len(orders) > 1:
            if self.training is None:
                return None
            orders = [self._borrowed_order(cells, distinct, trained)]
        spelled = {
            cell: dates.spelling(dates.moment(cell, orders[0] or "dmy")) for cell in distinct
        }
        return Reading(cells.map(spelled), cells, dated=True, date_order=orders[0])

    def _borrowed_order(
        self, cells: pd.Series, distinct: list[str], trained: Reading | None
    ) -> str:
        assert self.training is not None
        if self.training.date_order:
            return self.training.date_order
        doubtful = next(x for x in distinct if dates.moment(x, "dmy") != dates.moment(x, "mdy"))
        flag = self._flag("date-order")
        if not (trained and trained.date_order):
            reason = f"could have its day or its month first. Set {flag} to dmy or mdy."
            raise self._refusal(cells, doubtful, reason)
        warn(
            f"{self.name}: '{doubtful}' was read as {trained.date_order}, like the training "
            f"file's dates. If that is wrong, set {flag} to dmy or mdy."
        )
        return trained.date_order

    def _labels(self, cells: pd.Series, trained: Reading | None) -> Reading:
        """A factor keeps its spelling. It is read as numbers only if that merges no levels."""
        mark = (
            (None if self.forced else numerals.evidence(cells.unique())[0]) or self.decimal or "."
        )
        shown = numerals.with_points(cells, codes=True) if mark == "," else cells
        numbers, words = numerals.tidied(cells, mark)[0], numerals.as_words(shown)
        if trained is None:
            levels = pd.Series(
                shown[numbers.notna()].to_numpy(), numbers.dropna()
            ).drop_duplicates()
            if numbers.dtype != object and levels.index.is_unique:
                return Reading(numbers, shown)
            if numbers.dtype != object:
                twins = levels[levels.index.duplicated(keep=False)].sort_index()
                warn(
                    f"'{cells.name}' has levels such as {listing(twins.iloc[:2])}, which are equal "
                    "as numbers. They are kept apart."
                )
            return Reading(
                words,
                shown.map(lambda cell: cell and (cell if isinstance(cell, Cell) else Cell(cell))),
            )
        if trained.values.dtype == object:
            return Reading(words, shown)
        present = trained.values.notna()
        known = dict(zip(trained.shown[present], trained.values[present], strict=True))
        spelling = {value: text for text, value in known.items()}
        for text, value in dict(zip(shown, numbers, strict=True)).items():
            if text not in known and value in spelling and value % 1:
                warn(
                    f"{self.name}: '{text}' in '{cells.name}' was taken for the level "
                    f"'{spelling[value]}'."
                )
        return Reading(shown.map(known).astype(object).where(shown.isin(known), numbers), shown)
