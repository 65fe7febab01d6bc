"""Sums that are simulated row by row: how many rows stay under a value, and totals of times."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from shorth import checks
from shorth.arrays import Floats, Ints
from shorth.calibration.draws import GROUPS, Draws
from shorth.calibration.plausible import Plausible
from shorth.calibration.shared import Shared
from shorth.errors import InputError
from shorth.families.distribution import first_reaching
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import checked_rows
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions import quantiles
from shorth.questions.sets import copies_of, groups_of, refuse_gaps, sets_of
from shorth.questions.sums import EFFORT
from shorth.tables.building import TableFit

# From some rows' plausible distributions and their places, to the terms that they add.
Terms = Callable[[Draws, Plausible, Ints], list[Floats]]


def _summed(
    shared: Shared, rows: Rows, sets: Ints, copies: Floats, groups: Ints | None, terms: Terms
) -> Iterator[tuple[slice, Floats]]:
    """For a few sets at a time: the sums of each kind of term, with a row for each draw."""
    draws = Draws.of(shared, min(quantiles.draws_for(shared).count, EFFORT / len(rows)))
    step = quantiles.BLOCK_CELLS // draws.count
    effects = None if groups is None else draws.effects(shared.source.effects.joint(rows, groups))
    for first in range(0, sets.max() + 1, step):
        places = np.flatnonzero((first <= sets) & (sets < first + step))
        count, found = sets[places].max() - first + 1, np.zeros(1)
        for start in tracked(range(0, places.size, step), "Simulating"):
            at = places[start : start + step]
            truth = Plausible.of(shared, rows[at], draws, None if effects is None else effects(at))
            adder = sparse.csr_array(
                (copies[at], (np.arange(at.size), sets[at] - first)), (at.size, count)
            )
            found = found + np.array([term @ adder for term in terms(draws, truth, at)])
        yield slice(first, first + count), found


def _count_limits(mean: Floats, squares: Floats, most: Floats, request: Request) -> Floats:
    """The quantiles of a count that, in each draw, is the binomial with its mean and variance."""
    chance = np.clip(squares / np.maximum(mean, 1e-300), 1e-9, 1)
    trials = mean / chance

    def cdf(count: Floats) -> Floats:
        left = np.maximum(trials - count, 1e-9)
        return np.where(left > 1e-6, special.betainc(left, count + 1, 1 - chance), 1).mean(axis=0)

    below = np.full(most.size, -1.0)
    return np.array(
        [
            first_reaching(lambda count, tail=tail: cdf(count.clip(0)) >= tail, below, most, True)  # type: ignore[misc]
            for tail in request.tails()
        ]
    )


def _expected(shared: Shared, rows: Rows, values: Floats) -> Floats:
    """Each row's estimated chance. That of a new group is the average over all groups."""
    deviation = np.sqrt(shared.fit.effects.averaged_variance(rows))
    nodes, weights = (NODES, WEIGHTS) if deviation.any() else (np.zeros(1), np.ones(1))
    moved = (replace(rows, offset=rows.offset + node * deviation) for node in nodes)
    beyond = [Plausible.of(shared, each, None, None).sf(values, rows.survived)[0] for each in moved]
    return 1 - weights @ beyond


def of_rows(
    shared: Shared,
    rows: Rows,
    values: Floats,
    members: tuple[Ints, Floats, Ints | None],
    request: Request,
) -> Floats:
    """Each set's expected count and its limits. `members` has the rows' sets, copies and groups."""
    sets, copies, groups = members

    def chances(draws: Draws, truth: Plausible, at: Ints) -> list[Floats]:
        chance = 1 - truth.sf(values[at], rows[at].survived)
        return [chance, chance**2]

    most = np.ceil(np.bincount(sets, copies))
    limits = np.empty((2, most.size))
    for some, (mean, squares) in _summed(shared, rows, sets, copies, groups, chances):
        limits[:, some] = _count_limits(mean, squares, most[some], request)
    fit = np.bincount(sets, copies * _expected(shared, rows, values))
    return np.array([fit, *np.clip(request.opened(*limits), 0, most)])


def predict_count(
    built: TableFit,
    frame: pd.DataFrame,
    at_most: Any,
    survived: Any,
    by: Any,
    level: float,
    side: str,
    seed: checks.Seed,
) -> pd.DataFrame:
    """A row for each set."""
    if not len(frame):
        raise InputError("There are no rows to count.")
    values, (sets, labels) = (
        quantiles.thresholds(built, frame, at_most, "at_most"),
        sets_of(frame, by),
    )
    shared, request = quantiles.asked(built, "count", level, side, seed)
    rows, usable = checked_rows(built, frame, survived)
    refuse_gaps(built, frame, usable & ~np.isnan(values), at_most, survived)
    quantiles.warn_of_horizon(built, values)
    copies, groups = copies_of(built, frame), groups_of(built, frame)
    found = of_rows(shared, rows, values, (sets, copies, groups), request)
    table = pd.DataFrame(found.T, labels, ["fit", "lower", "upper"])
    table.attrs = {"method": "conformal", "level": request.level}
    return table


def total_of_times(
    shared: Shared, rows: Rows, sets: Ints, copies: Floats, request: Request
) -> Floats:
    """The limits of sums of uncensored times, whose tails are too long for moments."""
    if (copies % 1).any():
        raise InputError("To total times, their weights must be whole numbers.")
    each = np.repeat(np.arange(len(rows)), copies.astype(int))

    def times(draws: Draws, truth: Plausible, at: Ints) -> list[Floats]:
        return [truth.at_score(draws.scores(GROUPS, at))]

    limits = np.zeros((2, sets.max() + 1))
    for some, (sums,) in _summed(shared, rows[each], sets[each], np.ones(each.size), None, times):
        limits[:, some] = np.quantile(sums, request.tails(), axis=0)
    return np.maximum(request.opened(*limits), 0)
