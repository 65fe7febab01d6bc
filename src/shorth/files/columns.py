"""Reading a file's columns as numbers, dates or labels, each file by its own conventions."""

import datetime
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from shorth.errors import InputError, listing, warn
from shorth.files import numerals, stata
from shorth.files.cells import Cell, Failed, Unsaved
from shorth.files.layout import rows_phrase
from shorth.progress import tracked
from shorth.tables import dates, frames, kinds
from shorth.tables.kinds import Kind


class Reading(NamedTuple):
    """A column as the model gets it and as it is written back, and what it showed of its file."""

    values: pd.Series
    shown: pd.Series
    dated: bool = False
    date_order: str = ""


def _is_text(values: pd.Series) -> bool:
    return all(isinstance(value, str) for value in frames.factorise(values)[1])


def _filled(cells: pd.Series, missing: set[str] = numerals.MISSING_NUMBER) -> Iterator[str]:
    return (cell for cell in cells.unique() if cell.casefold() not in missing)


def _mapped(
    cells: pd.Series, value_of: Callable[[str], Any], missing: set[str]
) -> pd.Series | None:
    """The typed column, if there are filled cells and each has a value."""
    values = {}
    for cell in _filled(cells, missing):
        if (value := value_of(cell)) is None:
            return None
        values[cell] = value
    found = pd.Series([values.get(cell) for cell in cells], cells.index, object, cells.name)
    return kinds.typed(found) if values else None


def _truth(cell: str) -> bool | None:
    """The value of TRUE or FALSE, in any case."""
    return kinds.TRUTHS.get(cell.casefold())


def _time(cell: str) -> Any:
    """The value of a workbook's cell whose type is a date or a duration."""
    value = getattr(cell, "value", None)
    return value if isinstance(value, datetime.date | datetime.timedelta) else None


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
    value_labels: dict[str, stata.ValueLabels] = field(default_factory=dict)
    training: "Table | None" = None  # for new rows, the table that the model was fitted to
    readings: dict[str, Reading] = field(default_factory=dict)

    def read(
        self, used: Callable[[str], bool], labels: Collection[str] = ()
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table with its `used` columns as values, and as cells with decimal points.

        `labels` are the columns that the model takes as factors or groups.
        """
        values, shown = (self.cells if self.typed is None else self.typed).copy(), self.cells.copy()
        columns = tracked(self.cells.items(), "Reading columns", self.cells.shape[1])
        for at, (name, cells) in enumerate(columns):
            if used(name):
                trained = self.training.readings.get(name) if self.training else None
                if self.typed is None:
                    reading = self._read(cells, name in labels, trained)
                else:
                    reading = self._read_typed(values.iloc[:, at], cells, name in labels, trained)
                self.readings[name] = reading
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

    def _read_typed(
        self, values: pd.Series, cells: pd.Series, label: bool, trained: Reading | None
    ) -> Reading:
        """A column whose type the file records. Only dates in text are left to be read."""
        if words := self.value_labels.get(str(values.name)):
            if label or stata.is_factor(values, words):
                return Reading(stata.as_factor(values, words), cells)
            stata.warn_of_labelled_numbers(values, words, self.name)
        values = kinds.without_blanks(kinds.typed(values))
        kind = kinds.kind(values)
        if kind is Kind.LABEL and values.dtype == object and (dated := self._dates(cells, trained)):
            return dated
        return Reading(values, cells, dated=kind is Kind.DATE)

    def _read(self, cells: pd.Series, label: bool, trained: Reading | None) -> Reading:
        """A column of a text file or a workbook, in which a spreadsheet's errors are missing."""
        distinct = cells.unique()
        if formula := next((cell for cell in distinct if isinstance(cell, Unsaved)), None):
            remedy = "Open the workbook in a spreadsheet and save it."
            raise self._refusal(cells, formula, f"is a formula with no stored value. {remedy}")
        errors = [x for x in distinct if isinstance(x, Failed) or x.casefold() in numerals.ERRORS]
        if not errors:
            return self._read_sound(cells, label, trained)
        failed = cells.isin(errors)
        warn(
            f"{self.name}: '{cells.name}' has the error {listing(errors)} in "
            f"{rows_phrase(cells.index[failed].tolist())}, which is taken for a missing value."
        )
        reading = self._read_sound(cells.mask(failed, ""), label, trained)
        return reading._replace(shown=reading.shown.mask(failed, cells))

    def _read_sound(self, cells: pd.Series, label: bool, trained: Reading | None) -> Reading:
        if (timed := _mapped(cells, _time, numerals.MISSING_NUMBER)) is not None:
            return Reading(timed, cells, dated=kinds.kind(timed) is Kind.DATE)
        if reading := self._dates(cells, trained):
            return reading
        if label:
            return self._labels(cells, trained)
        if trained and _is_text(trained.values):
            return Reading(numerals.as_words(cells), cells)
        if (truths := _mapped(cells, _truth, numerals.MISSING)) is not None:
            return Reading(truths, cells)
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
        alike = other and other.delimiter == self.delimiter and not alone
        if theirs and (theirs in doubtful or alike):
            return theirs
        reason = f"could have a decimal mark or a thousands separator. Set {flag}."
        raise self._refusal(cells, doubtful, reason)

    def _dates(self, cells: pd.Series, trained: Reading | None) -> Reading | None:
        """Dates in ISO form, so that two files' dates match. Those in doubt stay as they are."""
        if (trained and not trained.dated) or not dates.orders([next(_filled(cells), "")]):
            return None
        distinct = list(_filled(cells))
        if not (orders := dates.orders(distinct)):
            return None
        if self.date_order and orders != [""]:
            if self.date_order not in orders:
                bad = next(cell for cell in distinct if not dates.moment(cell, self.date_order))
                raise self._refusal(cells, bad, f"is not a date in the order {self.date_order}.")
            orders = [self.date_order]
        order = orders[0]
        if len(orders) > 1:
            if self.training is None:
                return None
            order = self.training.date_order or self._borrowed_order(cells, trained)
        spelled = {cell: dates.spelling(dates.moment(cell, order or "dmy")) for cell in distinct}
        return Reading(cells.map(spelled), cells, dated=True, date_order=order)

    def _borrowed_order(self, cells: pd.Series, trained: Reading | None) -> str:
        """The order of day and month that the training column showed, with a warning."""
        filled = _filled(cells)
        doubtful = next(x for x in filled if dates.moment(x, "dmy") != dates.moment(x, "mdy"))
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
        own = None if self.forced else numerals.evidence(cells.unique())[0]
        mark = own or self.decimal or "."
        shown = numerals.with_points(cells, codes=True) if mark == "," else cells
        (numbers, plain), words = numerals.tidied(cells, mark), numerals.as_words(shown)
        if trained is None:
            levels = shown[numbers.notna()].set_axis(numbers.dropna()).drop_duplicates()
            if (numeric := frames.is_numeric(numbers)) and levels.index.is_unique:
                return Reading(numbers, shown)
            if numeric:
                twins = levels[levels.index.duplicated(keep=False)].sort_index()
                warn(
                    f"'{cells.name}' has levels such as {listing(twins.iloc[:2])}, which are equal "
                    "as numbers. They are kept apart."
                )
            as_text = shown.map(lambda x: Cell(x) if x and not isinstance(x, Cell) else x)
            return Reading(words, as_text)
        if _is_text(trained.values):
            return Reading(words, shown)
        # A cell that training had gets the same value. The model matches any other by its text.
        present = trained.values.notna()
        known = dict(zip(trained.shown[present], trained.values[present], strict=True))
        pairs = zip(shown, numerals.as_words(plain), strict=True)
        values = [known.get(cell, text) for cell, text in pairs]
        return Reading(pd.Series(values, cells.index, object), shown)
