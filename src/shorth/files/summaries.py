"""Finding a spreadsheet's rows of totals and means by their arithmetic, whatever their labels.

A real row can match a statistic by accident. So each match gets a rough chance of being one, and
the less a row stands out from the others in its shape, the smaller that chance must be.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.files import numerals
from shorth.tables import dates

CHANCE_IF_LABELLED, CHANCE_IF_GAPPED, CHANCE_IF_PLAIN = 3e-2, 1e-3, 1e-4
CHANCE_OF_SUBTOTALS, CHANCE_OF_EACH = 1e-5, 0.2  # for the rows of one kind: together, and singly
LAST_ROWS = 12  # how many are tried, besides any run of odd rows at the end
MOST_KINDS = 200
# A total that was typed in, or was made before a correction, is only near the true one.
STALE_SUM, STALE_MEAN = 0.1, 0.15  # as a share of the sum, and of the standard deviation
_WORDS = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def _parsed(cells: pd.Index, decimal: str | None) -> tuple[Floats, Ints, Bools]:
    """Each cell's number or NaN, its decimal places, and whether it is missing."""
    mark = numerals.evidence(cells)[0] or decimal or "."
    texts, blank = cells.to_numpy(object, copy=True), np.zeros(len(cells), bool)
    numbers = np.full(len(cells), np.nan)
    if mark == ".":  # most cells are then plain numbers, which pandas reads far faster
        numbers[:] = pd.to_numeric(texts, errors="coerce")
    for at in np.flatnonzero(np.isnan(numbers)):
        blank[at] = texts[at].casefold() in numerals.MISSING_NUMBER
        texts[at] = numerals.plain(texts[at], mark) or "nan"
        numbers[at] = float(texts[at])
    return numbers, np.array([len(text.partition(".")[2]) for text in texts]), blank


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The numeric columns, and how each row stands out."""

    values: Floats  # rows by columns; NaN where there is no number
    rounding: Floats  # half a unit in each cell's last place
    labelled: Bools  # text among numbers or dates, or a label that no other row has
    gaps: Ints  # blanks in columns that are mostly filled
    kinds: list[Bools]  # sets of rows that share a label or a gap

    @classmethod
    def of(cls, cells: pd.DataFrame, decimal: str | None) -> "_Sheet":
        n = len(cells)
        values, rounding, kinds = [], [], []
        labelled, gaps = np.zeros(n, bool), np.zeros(n, int)
        for _, column in cells.items():
            which, distinct = pd.factorize(column)
            numbers, places, blank = (each[which] for each in _parsed(distinct, decimal))
            words, counts = np.isnan(numbers) & ~blank, np.bincount(which)
            if 0 < blank.mean() < 0.4:
                gaps += blank
                kinds.append(blank)
            if words.sum() < (~blank).sum() / 2:
                values.append(np.where(np.isfinite(numbers), numbers, np.nan))
                rounding.append(0.5 * 0.1**places)
                labelled |= words
            elif dates.mostly(distinct):
                undated = np.array([not re.search(r"\d\d", x) for x in distinct])
                labelled |= words & undated[which]
            elif (counts[which] == 1).mean() < 0.4:
                labelled |= words & (counts[which] == 1)
                kinds += [which == at for at in np.flatnonzero(counts > 1)[:MOST_KINDS]]
        numbers, roundings = (np.reshape(each, (len(values), n)).T for each in (values, rounding))
        return cls(numbers, roundings, labelled, gaps, [labelled, *kinds])

    def chances(self, row: int, data: Ints, stale: bool, any_statistic: bool) -> list[float]:
        """For each number in the row: the chance of its best match by accident, or NaN if none."""
        found = []
        for column in np.flatnonzero(~np.isnan(self.values[row])):
            x = self.values[data, column]
            if (x := x[~np.isnan(x)]).size >= 2:
                cell = self.values[row, column], self.rounding[row, column]
                unit = self.rounding[data, column].min()
                with np.errstate(all="ignore"):
                    matches = _matches(*cell, x, unit, stale, any_statistic)
                    found.append(min(matches, default=math.nan))
        return found


def _matches(
    value: float, rounding: float, x: Floats, unit: float, stale: bool, any_statistic: bool
) -> Iterator[float]:
    """The chance of each statistic of x that a value matches. `unit` is x's own rounding."""
    total, spread, n = x.sum(), x.std(ddof=1), x.size
    common, towering = float(np.mean(x == value)), abs(value) > 2.5 * np.abs(x).max()
    slack = rounding + (unit * math.sqrt(n) if unit < 0.5 else 0)
    gap = abs(value - total)
    if gap <= slack or (stale and towering and gap <= STALE_SUM * abs(total)):
        closeness = 2 * max(gap, slack) / max(abs(total), slack)
        yield min(closeness / n**2 if towering else max(closeness, common, 0.1 / n), 1)
    statistics = [x.mean()]
    if any_statistic:
        statistics += [*np.quantile(x, [0, 0.25, 0.5, 0.75, 1]), spread, x.std(), n]
        statistics += [spread**2, spread / math.sqrt(n)]
    for statistic in statistics:
        gap = abs(value - statistic)
        stale_mean = stale and statistic == statistics[0] and gap <= STALE_MEAN * spread
        if gap <= rounding * (1 + 1e-9) or stale_mean:
            yield min(max(2 * max(gap, rounding) / spread, common), 1) if spread else 1.0


def _is_summary(sheet: _Sheet, row: int, data: Ints, follows_one: bool = False) -> bool:
    """Whether a row at either end of the table sums up the rows `data`."""
    labelled, gaps = sheet.labelled[row], sheet.gaps[row]
    if not (labelled or gaps) and data.size < 5:
        return False
    odd = labelled or gaps > 1
    chances = np.array(sheet.chances(row, data, stale=odd, any_statistic=odd or follows_one))
    matched = chances[~np.isnan(chances)]
    # One cell of several may hold something else, such as a ratio of two totals.
    excused = chances.size > 2 and (matched < 1e-3).any()
    if not matched.size or matched.size < chances.size - excused:
        return False
    unlabelled = CHANCE_IF_GAPPED if gaps else CHANCE_IF_PLAIN
    return bool(matched.prod() < (CHANCE_IF_LABELLED if labelled or follows_one else unlabelled))


def _subtotals(sheet: _Sheet, kind: Bools) -> Bools:
    """Rows of one kind, if nearly each sums up the rows above it, back to the last of its kind."""
    none, members = np.zeros(kind.size, bool), np.flatnonzero(kind).tolist()
    if not 2 <= len(members) <= 0.4 * kind.size:
        return none
    found, log_chance, run, previous = list[int](), 0.0, np.arange(0), -1
    for tried, row in enumerate(members, 1):
        adjoining = row == previous + 1  # such as a grand total, or a spread under a mean
        run, previous = run if adjoining else np.arange(previous + 1, row), row
        tries = [run, np.flatnonzero(~kind[:row])] if adjoining else [run]
        options = [sheet.chances(row, data, stale=False, any_statistic=adjoining) for data in tries]
        if matches := [math.prod(each) for each in options if each and not np.isnan(each).any()]:
            found.append(row)
            log_chance += math.log(max(min(matches), 1e-300))
        # Zeros among zeros match again and again, yet each match says next to nothing.
        weak = log_chance > len(found) * math.log(CHANCE_OF_EACH)
        if weak or tried - len(found) > 1 + len(found) / 4:
            return none
    convincing = len(found) > 1 and log_chance < math.log(CHANCE_OF_SUBTOTALS)
    return np.isin(np.arange(kind.size), found) if convincing else none


def _at_the_ends(sheet: _Sheet, named: Bools, found: Bools) -> Bools:
    """Add the rows that close or open the table with statistics of all the rest."""
    found, rows = found.copy(), np.flatnonzero(~found)
    odd = (sheet.labelled | (sheet.gaps > 0))[rows]
    closing = rows.size - int(np.argmin(odd[::-1]))  # where the last run of odd rows begins
    for at in range(max(min(max(closing, rows.size - 100), rows.size - LAST_ROWS), 2), rows.size):
        data = rows[:at]
        if not (named[rows[at]] or _is_summary(sheet, rows[at], data)):
            continue
        rest = rows[at + 1 : closing]  # the closing run needs no test
        if all(named[row] or _is_summary(sheet, row, data, follows_one=True) for row in rest):
            found[rows[at:]] = True
            break
    rows = np.flatnonzero(~found)
    for count in range(min(3, rows.size - 3), 0, -1):
        if all(_is_summary(sheet, row, rows[count:]) for row in rows[:count]):
            found[rows[:count]] = True
            break
    return found


def _named(cells: pd.DataFrame) -> Bools:
    """The last rows whose first cell is a word such as "Total", which no other row has there."""
    named = np.zeros(len(cells), bool)
    for row in range(max(len(cells) - LAST_ROWS, 0), len(cells)):
        at, label = next(((at, x) for at, x in enumerate(cells.iloc[row]) if x), (0, ""))
        named[row] = bool(_WORDS.fullmatch(label)) and (cells.iloc[:, at] == label).sum() == 1
    return named


def summary_rows(cells: pd.DataFrame, decimal: str | None) -> Bools:
    """Which rows hold totals, means or the like of other rows."""
    found = np.zeros(len(cells), bool)
    if len(cells) < 3 or cells.shape[1] == 0:
        return found
    sheet = _Sheet.of(cells, decimal)
    for kind in sheet.kinds:
        found |= _subtotals(sheet, kind)
    return _at_the_ends(sheet, _named(cells), found)
