"""Each model's view of the rows on which all are judged, in one order and on one scale."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats, Ints
from shorth.calibration.duplicates import case_counts, duplicate_sets
from shorth.calibration.folds import in_pieces, prepared
from shorth.errors import InputError, unwarned, warn
from shorth.fitting.rows import Rows
from shorth.intervals import coverage
from shorth.intervals.new_rows import checked_rows, table
from shorth.tables import frames, scales
from shorth.tables.building import TableFit

OTHER_ROWS = "Fit every model to one table, without the rows that any of them lacks a value in"


@dataclass(frozen=True, eq=False)
class Entry:
    """A model, and the judged rows as it reads them."""

    name: object
    built: TableFit
    source: pd.DataFrame
    places: Ints  # of the rows in `source`. A row that counts several times is there as often
    rows: Rows
    counts: Floats  # how much each counts

    def __getitem__(self, at: Ints) -> "Entry":
        return replace(self, places=self.places[at], rows=self.rows[at], counts=self.counts[at])

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The judged rows of the table."""
        return self.source.iloc[self.places]

    @cached_property
    def _inverse(self) -> tuple[str, scales.Step]:
        """A response that cannot be turned back keeps its own scale."""
        try:
            return scales.inverse(self.built.encoder.roles)
        except InputError:
            return self.built.encoder.roles.response, np.positive

    @property
    def response(self) -> str:
        """What the limits are judged in."""
        return self._inverse[0]

    def in_units(self, values: Floats) -> Floats:
        """Responses or limits, from the model's scale to that of the response's column."""
        column, back = self._inverse
        least = scales.least(back, self.built.data, column)
        found = back(values / self.built.encoder.roles.unit(self.frame))
        return found if least is None else np.maximum(found, least)

    @cached_property
    def y(self) -> Floats:
        """The responses in those units. A proportion is as the table has it, rounded or not."""
        roles = self.built.encoder.roles
        if roles.per is not None:
            return frames.numbers(roles.values(roles.response, self.frame))
        return self.in_units(self.rows.y)


def _check_responses(first: Entry, other: Entry, remedy: str) -> None:
    both = f"Models {first.name!r} and {other.name!r}"
    if not np.allclose(first.y, other.y, rtol=1e-6, atol=1e-9 * np.abs(first.y).max()):
        if first.response != other.response:
            raise InputError(
                f"{both} have different responses, '{first.response}' and '{other.response}', so "
                "their intervals cannot be compared."
            )
        raise InputError(f"{both} have different values of '{first.response}'. {remedy}.")
    if (first.rows.event != other.rows.event).any():
        raise InputError(f"{both} do not take the same times to be censored.")


def _check_same_rows(first: Entry, other: Entry) -> None:
    both, remedy = f"Models {first.name!r} and {other.name!r}", f"{OTHER_ROWS}, or pass data="
    sizes = [np.unique(each.places).size for each in (first, other)]
    differ = f"{both} were fitted to different rows"
    if sizes[0] != sizes[1]:
        raise InputError(f"{differ}, {sizes[0]:,} and {sizes[1]:,}. {remedy}.")
    if first.counts.size != other.counts.size or not np.allclose(first.counts, other.counts):
        raise InputError(f"{both} count their rows by different weights. Pass data= to judge them.")
    _check_responses(first, other, remedy)
    for name in first.built.encoder.variables.keys() & other.built.encoder.variables.keys():
        ours, theirs = (frames.factorise(each.frame[name])[0] for each in (first, other))
        if (ours != theirs).any():
            raise InputError(f"{differ}: '{name}' differs. {remedy}.")


def of_sample(name: object, built: TableFit, sample: Rows) -> Entry:
    """The entry for a model's training rows, each of which knows its `origin`."""
    assert built.data is not None and sample.origin is not None
    places = built.complete_rows()[0][sample.origin]
    return Entry(name, built, built.data, places, sample, case_counts(built.fit, sample))


def _in_order_of(entry: Entry, labels: pd.Index) -> Entry:
    """In the order of these labels if they are its own, and otherwise in that of its table."""
    own, rank = entry.source.index[entry.places], entry.places
    if labels.is_unique and entry.source.index.is_unique and own.isin(labels).all():
        rank = labels.get_indexer(own)
    return entry[np.argsort(rank, kind="stable")]


def _in_own_order(entries: list[Entry]) -> list[Entry]:
    """In an order that owes nothing to that of the rows or of the models."""
    etas = np.array([entry.built.fit.eta(entry.rows) for entry in entries], np.float32)
    ranks = stats.rankdata(etas, axis=1).sum(axis=0)
    order = np.lexsort((ranks, entries[0].rows.event, entries[0].y.astype(np.float32)))
    return [entry[order] for entry in entries]


def _without_gaps(entries: list[Entry]) -> list[Entry]:
    """With each learner's rows of missing predictors left out, if another model has fewer rows."""
    fewest, found = min(np.unique(each.places).size for each in entries), []
    for entry in entries:
        if entry.built.fit.recipe.learned and np.unique(entry.places).size > fewest:
            gaps = entry.frame[list(entry.built.encoder.variables)].isna().any(axis=1).to_numpy()
            if gaps.any():
                warn("Rows with a missing predictor were left out, since some model lacks them.")
            entry = entry[np.flatnonzero(~gaps)]
        found.append(entry)
    return found


def of_training(models: dict[object, TableFit]) -> tuple[list[Entry], Ints | None]:
    """The training cases, which must be the same for all; and any sets of copies among them."""
    entries: list[Entry] = []
    for name, built in models.items():
        if built.data is None or not built.fit.recipe.repeatable:
            cause = "has no training rows" if built.data is None else "cannot be fitted again"
            raise InputError(
                f"Model {name!r} {cause}, so it cannot be cross-validated. Pass data=."
            )
        entry = of_sample(name, built, prepared(built.fit).sample)
        entries.append(_in_order_of(entry, (entries or [entry])[0].source.index))
    entries = _without_gaps(entries)
    for entry in entries[1:]:
        _check_same_rows(entries[0], entry)
    entries = _in_own_order(entries)
    fits = [replace(entry.built.fit, sample=entry.rows) for entry in entries]
    if copies := [sets for sets in map(duplicate_sets, fits) if sets is not None]:
        return entries, max(copies, key=np.max)
    pieces = zip(entries, map(in_pieces, fits), strict=True)
    return [of_sample(entry.name, entry.built, rows) for entry, rows in pieces], None


def _were_trained_on(entry: Entry) -> bool:
    """Whether nearly all the rows are training rows, though few of those are alike."""

    def keys(rows: Rows) -> pd.Series:
        return pd.util.hash_pandas_object(pd.DataFrame(np.c_[rows.x, rows.y]), index=False)

    if not entry.built.fit.has_rows:
        return False
    old = keys(entry.built.fit.sample)
    return bool(keys(entry.rows).isin(old).mean() > 0.9 and old.nunique() > 0.7 * old.size)


def of_new_rows(models: dict[object, TableFit], data: object) -> list[Entry]:
    """The rows of a table that every model can be judged on."""
    entries = []
    for name, built in models.items():
        try:
            frame = table(built, data)
            checked_rows(built, frame)  # for its warnings
            with unwarned():
                rows, places = coverage.observed(built, frame)
        except InputError as error:
            raise InputError(f"Model {name!r}: {error}") from None
        assert rows.frequency is not None
        entries.append(Entry(name, built, frame, places, rows, rows.frequency))
    shared = reduce(np.intersect1d, [entry.places for entry in entries])
    if not shared.size:
        raise InputError("No row of data has all that every model needs.")
    if lost := len(entries[0].source) - shared.size:
        warn(
            f"{lost:,} of the {len(entries[0].source):,} rows of data "
            "were left out for all models, since some model cannot use them."
        )
    entries = [entry[np.searchsorted(entry.places, shared)] for entry in entries]
    for entry in entries[1:]:
        _check_responses(entries[0], entry, "Code the response alike in both")
        if not np.allclose(entries[0].counts, entry.counts):
            raise InputError(
                f"Models {entries[0].name!r} and {entry.name!r} count the rows of data by "
                "different weights. Write each row out as often as it counts."
            )
    if any(map(_were_trained_on, entries)):
        warn(
            "The rows of data are training rows, which flatter a model. Leave out data= to "
            "cross-validate."
        )
    return entries
