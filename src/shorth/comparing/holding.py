"""Which rows are held out together: any rows, whole groups, or the next stretch of time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Bools, Ints
from shorth.comparing.entries import Entry
from shorth.errors import InputError, listing, suggestion
from shorth.fitting import splits
from shorth.tables import frames, kinds
from shorth.tables.variables import Dates

FOLDS = 5  # few, because a method may cross-validate again within each
FEWEST_GROUPS = 3  # a refit needs two
STRETCHES = 10  # of time, which are taken to be independent for a standard error


@dataclass(frozen=True, eq=False)
class Holding:
    """A fold for each row, or -1 if it is never held out."""

    what: str  # is held out, in words
    fold: Ints
    clusters: Ints  # rows that may depend on each other share a number
    forward: bool = False  # whether a fold is predicted from the earlier ones alone

    def training(self, fold: int) -> Bools:
        """The rows from which a fold is predicted."""
        return self.fold < fold if self.forward else self.fold != fold


def _fold_count(n: int) -> int:
    """More in a small sample, whose refits can spare few rows."""
    return FOLDS if n >= 100 else 2 * FOLDS if n >= 30 else n


def _own_columns(entries: list[Entry], role: str) -> list[str]:
    """The models' first columns of groups; or their times, or else their dates."""
    encoders = [entry.built.encoder for entry in entries]
    if role == "groups":
        return sorted({name for each in encoders for name in each.roles.factors()[:1]})
    if times := {each.roles.time for each in encoders if each.roles.time is not None}:
        return sorted(times)
    variables = [pair for each in encoders for pair in each.variables.items()]
    return sorted({name for name, each in variables if each.dates and not each.dates.durations})


def _values(entries: list[Entry], given: Any, role: str) -> pd.Series | None:
    """The judged rows' groups or times, from a switch, a column's name or a value for each row."""
    first = entries[0]
    if given is None or isinstance(given, bool | np.bool_):
        if not (names := _own_columns(entries, role) if given else []):
            return None
        if len(names) > 1:
            raise InputError(f"{role} could be {listing(names)}. Name one, or pass {role}=False.")
        given = names[0]
    if isinstance(given, str):
        holder = next((entry for entry in entries if given in entry.source.columns), None)
        if holder is None:
            known = [name for entry in entries for name in entry.source.columns]
            raise InputError(
                f"{role} names '{given}', which no model holds, so pass the column itself: "
                f"{role}=table['{given}']. {suggestion(given, known)}"
            )
        values = frames.column(holder.frame, given)
    else:
        labels, name = first.source.index, str(getattr(given, "name", None) or role)
        labelled = isinstance(given, pd.Series) and given.index.is_unique
        if labelled and labels.isin(given.index).all():
            given = given.loc[labels]
        if np.asarray(given, object).ndim != 1 or len(given) != len(labels):
            raise InputError(
                f"{role} needs one value for each of the table's {len(labels):,} rows."
            )
        column = frames.column(frames.as_frame({name: given}, role), name)
        values = column.set_axis(labels).iloc[first.places]
    frames.refuse(values, values.isna().to_numpy(), f"every row needs a value for {role}")
    return values


def _in_time(times: pd.Series) -> Ints:
    """Each row's rank, which rows of one time share."""
    if frames.is_numeric(times):
        order = frames.numbers(times)
    elif isinstance(times.dtype, pd.CategoricalDtype) and times.cat.ordered:
        order = times.cat.codes.to_numpy()
    else:
        order = Dates.of(kinds.typed(times)).read(times).asi8
    return stats.rankdata(order, "min").astype(np.int64) - 1


def _stretches(rank: Ints, count: int) -> Ints:
    """Up to `count` stretches of about equal size, which never part the rows of one time."""
    return np.unique((rank - rank.min()) * count // rank.size, return_inverse=True)[1]


def _later(times: pd.Series) -> Holding:
    """The later half of the rows is held out, a stretch at a time."""
    rank = _in_time(times)
    if np.unique(rank).size < 3:
        raise InputError(
            f"'{times.name}' has too few times to hold out the later ones. Pass time=False."
        )
    late = rank >= min(rank.size / 2, rank.max())
    fold, clusters = np.full((2, rank.size), -1)
    fold[late], clusters[late] = (_stretches(rank[late], count) for count in (FOLDS, STRETCHES))
    return Holding(f"later values of {times.name}", fold, clusters, forward=True)


def _whole_groups(labels: pd.Series, rng: np.random.Generator) -> Holding:
    group = frames.factorise(labels)[0]
    if (count := group.max() + 1) < FEWEST_GROUPS:
        raise InputError(
            f"'{labels.name}' has {count} groups, too few to hold one out. Pass groups=False to "
            "hold out rows of known groups."
        )
    fold = rng.permutation(count) % min(_fold_count(count), 2 * FOLDS)
    return Holding(f"whole groups of {labels.name}", fold[group], group)


def _any_rows(entries: list[Entry], copies: Ints | None, rng: np.random.Generator) -> Holding:
    """Copies leave together. A rare level of any model, and a group, is spread over the folds."""
    sets = np.arange(entries[0].counts.size) if copies is None else copies
    first = np.unique(sets, return_index=True)[1]

    def combined(given: list[Ints | None]) -> Ints | None:
        if not (codes := [each for each in given if each is not None]):
            return None
        combination = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
        return splits.in_order_of_appearance(combination[first])

    strata = combined([entry.rows.strata for entry in entries])
    groups = combined([entry.rows.dependence.finest for entry in entries])
    units = replace(entries[0].rows[first], strata=strata, groups=groups)
    return Holding("rows", splits.folds(units, _fold_count(first.size), rng)[sets], sets)


def for_training(
    entries: list[Entry], copies: Ints | None, groups: Any, time: Any, rng: np.random.Generator
) -> Holding:
    """Time comes before groups, unless only the groups were named."""
    if time is True and not isinstance(groups, bool | None):
        time = False
    if (times := _values(entries, time, "time")) is not None:
        return _later(times)
    labels = _values(entries, groups, "groups")
    return _any_rows(entries, copies, rng) if labels is None else _whole_groups(labels, rng)


def for_new_rows(entries: list[Entry], groups: Any, time: Any) -> Holding:
    """One fold. Groups or times only say which rows depend on each other."""
    size, choices = entries[0].counts.size, []
    if groups is True and not set(_own_columns(entries, "groups")) <= set(entries[0].source):
        groups = False
    if (labels := _values(entries, groups, "groups")) is not None:
        choices.append(frames.factorise(labels)[0])
    if (times := _values(entries, time, "time")) is not None:
        choices.append(_stretches(_in_time(times), STRETCHES))
    enough = [each for each in choices if each.max() + 1 >= FEWEST_GROUPS]
    return Holding("new rows", np.zeros(size, int), enough[-1] if enough else np.arange(size))
