"""Sums that are simulated row by row: how many rows stay under a value, and totals of times.

Given one draw of the parameters and the random effects, the rows are independent. A prediction
interval is read from the mixture of their sum over the draws, as in Escobar and Meeker (1999).

The parameters are drawn from their approximate posterior. Each draw's distribution for a row is the
family's, corrected by the cross-validated residuals as far as those contradict it. A *set* is the
rows of one sum, and a row stands for `cases` responses. The label "conformal" is the released name
of this calibrated method, which has no conformal guarantee.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError
from shorth.families.distribution import first_reaching
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.rows import Rows
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions import tails
from shorth.questions.ask import Answer, Asked, limits_table
from shorth.questions.sets import EFFORT, Members, members_of, refuse_gaps
from shorth.uncertainty.distributions import DrawnDistributions
from shorth.uncertainty.draws import GROUPS, Draws
from shorth.uncertainty.error import Uncertainty

# From some rows' drawn distributions and their positions, to the terms that they add to each sum.
Terms = Callable[[Draws, DrawnDistributions, Ints], list[Floats]]


def _summed(
    uncertainty: Uncertainty, rows: Rows, members: Members, terms: Terms
) -> Iterator[tuple[slice, Floats]]:
    """For a block of sets at a time: Σ cases × term over each set's rows, by term, draw and set.

    Rows of one group share its drawn effect. Draws are fewer if rows × draws would pass `EFFORT`, a
    few seconds' work, and `BLOCK_CELLS` bounds the memory.
    """
    draws = Draws.of(uncertainty, min(tails.draw_count(uncertainty.fit), EFFORT / len(rows)))
    sets, step = members.sets, tails.BLOCK_CELLS // draws.count
    effects_of = draws.effects(rows, members.groups)
    for first in range(0, sets.max() + 1, step):
        positions = np.flatnonzero((first <= sets) & (sets < first + step))
        count, found = sets[positions].max() - first + 1, np.zeros(1)
        for start in tracked(range(0, positions.size, step), "Simulating"):
            at = positions[start : start + step]
            drawn = DrawnDistributions.of(uncertainty, rows[at], draws, effects_of(at))
            cells = np.arange(at.size), sets[at] - first
            adder = sparse.csr_array((members.cases[at], cells), (at.size, count))
            found = found + np.array([term @ adder for term in terms(draws, drawn, at)])
        yield slice(first, first + count), found


def _count_limits(mean: Floats, squares: Floats, most: Floats, request: Request) -> Floats:
    """The quantiles of a count of independent events, from each draw's Σ p and Σ p².

    Here p is an event's probability, so in one draw the count is Poisson-binomial. The binomial
    with the same mean and variance stands for it, with the probability π = Σ p² / Σ p and n = Σ
    p / π trials. Those need not be whole, since P(count ≤ k) is the incomplete beta I(1 - π; n - k,
    k + 1), or 1 if k ≥ n. That is averaged over the draws, and inverted by bisection above -1 and
    up to `most`. The tiny floors keep π and n - k positive, and 1e-6 allows for rounding in n.
    """
    probability = np.clip(squares / np.maximum(mean, 1e-300), 1e-9, 1)
    trials = mean / probability

    def reaches(tail: float, count: Floats) -> Bools:
        count = count.clip(0)
        spare = np.maximum(trials - count, 1e-9)  # under 1e-6, no trial is left over
        cdf = np.where(spare > 1e-6, special.betainc(spare, count + 1, 1 - probability), 1)
        return cdf.mean(axis=0) >= tail

    below = np.full(most.size, -1.0)
    return np.array(
        [first_reaching(partial(reaches, p), below, most, whole=True) for p in request.tails()]
    )


def _estimated_probability(uncertainty: Uncertainty, rows: Rows, values: Floats) -> Floats:
    """Each row's estimate of P(Y ≤ value | Y > survived), at the fitted parameters.

    A new group's is 1 - Σ wₖ S(value | η̂ + τ zₖ), an average over its normal effect of standard
    deviation τ. S is the conditional survival function, η̂ the fitted linear predictor, and zₖ and
    wₖ are the Gauss-Hermite nodes and weights.
    """
    deviation = np.sqrt(uncertainty.fit.effects.averaged_variance(rows))
    nodes, weights = (NODES, WEIGHTS) if deviation.any() else (np.zeros(1), np.ones(1))
    beyond = []
    for node in nodes:
        moved = replace(rows, offset=rows.offset + node * deviation)
        beyond.append(
            DrawnDistributions.of(uncertainty, moved, draws=None).sf(values, rows.survived)[0]
        )
    return 1 - weights @ beyond


def count_limits(
    uncertainty: Uncertainty, rows: Rows, values: Floats, members: Members, request: Request
) -> Floats:
    """For each set: the expected number of rows with Y ≤ value, Σ p, and its prediction limits.

    Here p = P(Y ≤ value | Y > survived), and each row counts `cases` times. The limits are
    quantiles of the count's Poisson-binomial distribution, averaged over draws of the p. They are
    kept from 0 to the set's size.
    """

    def probabilities(draws: Draws, drawn: DrawnDistributions, at: Ints) -> list[Floats]:
        p = 1 - drawn.sf(values[at], rows[at].survived)
        return [p, p**2]

    most = np.ceil(members.sizes)
    limits = np.empty((2, most.size))
    for some, (mean, squares) in _summed(uncertainty, rows, members, probabilities):
        limits[:, some] = _count_limits(mean, squares, most[some], request)
    expected = members.cases * _estimated_probability(uncertainty, rows, values)
    return np.array(
        [np.bincount(members.sets, expected), *np.clip(request.opened(*limits), 0, most)]
    )


def predict_count(asked: Asked, at_most: Any, survived: Any, by: Any) -> Answer:
    """A prediction interval for how many rows of each set will have Y ≤ `at_most`."""
    built, frame = asked.built, asked.frame
    if not len(frame):
        raise InputError("There are no rows to count.")
    values = tails.thresholds(built, frame, at_most, "at_most")
    members, labels = members_of(built, frame, by)
    uncertainty = tails.uncertainty_of(asked, "count")
    rows, usable = asked.read(frame, survived)
    refuse_gaps(built, frame, usable & ~np.isnan(values), at_most, survived)
    tails.warn_of_horizon(built, values)
    found = count_limits(uncertainty, rows, values, members, asked.request)
    return Answer(limits_table(found, labels), "conformal", "count")


def total_of_times(
    uncertainty: Uncertainty, rows: Rows, members: Members, request: Request
) -> Floats:
    """Each set's fitted total Σ E Tᵢ of uncensored times, and quantiles of its simulated totals.

    Their tails are too long for moments to describe. So in each draw of the rows' distributions Fᵢ,
    the total is Σ Fᵢ⁻¹{Φ(zᵢ)}, with an independent normal zᵢ for each case. Those come from the
    streams of `GROUPS`, the only ones of which there can be any number. No limit is below 0.
    """
    if (members.cases % 1).any():
        raise InputError("To total times, their weights must be whole numbers.")
    each = np.repeat(np.arange(len(rows)), members.cases.astype(int))
    singly = Members(members.sets[each], np.ones(each.size), groups=None)

    def times(draws: Draws, drawn: DrawnDistributions, at: Ints) -> list[Floats]:
        return [drawn.at_score(draws.normals(GROUPS, at))]

    limits = np.zeros((2, members.sets.max() + 1))
    for some, (sums,) in _summed(uncertainty, rows[each], singly, times):
        limits[:, some] = np.quantile(sums, request.tails(), axis=0)
    fit = np.bincount(members.sets, members.cases * uncertainty.fit.distribution(rows).mean())
    return np.array([fit, *np.maximum(request.opened(*limits), 0)])
