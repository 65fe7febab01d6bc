"""Sums that are simulated row by row: how many rows stay under a value, and totals of times.

Given one draw of the parameters and the random effects, the rows are independent. A prediction
interval is read from the mixture of their sum over the draws, as in Escobar and Meeker (1999).

The parameters are drawn from their approximate posterior. Each draw's distribution for a row is the
family's, corrected by the cross-validated residuals as far as those contradict it. A *set* is the
rows of one sum, and a row stands for `cases` responses.

Y is a row's response, `survived` a time that it is known to outlive, if any, and Φ the standard
normal distribution function. Each limit leaves out the probability α, and `request.tails()` is (α,
1 - α). `request.opened` makes a limit that was not asked for infinite.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats, Ints, blocks
from shorth.doubts.record import Target
from shorth.errors import InputError
from shorth.families.distribution import first_reaching
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import limits_table
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions import tails
from shorth.questions.ask import Answer, Asked
from shorth.questions.sets import EFFORT, Members, members_of, refuse_gaps
from shorth.questions.slips import warn_of_horizons
from shorth.uncertainty.distributions import DrawnDistributions
from shorth.uncertainty.draws import GROUPS, Draws
from shorth.uncertainty.error import Uncertainty

# Rows times draws for a count at the level 0.95. It needs fewer than a simulated total, since a
# draw gives its whole distribution. With 256 draws of 5,000 rows, seeds moved a limit by 1% of the
# interval's length.
COUNTING = EFFORT / 15
# From some rows' drawn distributions and their positions, to the terms that they add to each sum.
Terms = Callable[[Draws, DrawnDistributions, Ints], list[Floats]]


def _summed(
    uncertainty: Uncertainty, rows: Rows, members: Members, terms: Terms, effort: float = EFFORT
) -> Iterator[tuple[slice, Floats]]:
    """For a block of sets at a time: Σ cases × term over each set's rows, by term, draw and set.

    `terms` gives each row's terms, such as a probability, in each draw of its distribution.
    `members` has the rows' sets, cases and groups. Rows of one group share its drawn effect. Each
    block comes with the slice of the sets that it holds.

    There are 4,096 draws, or 1,024 in a family whose quantiles are slow. They fall, to 256 at the
    least, if rows × draws would pass the `effort`. `BLOCK_CELLS` bounds the memory.
    """
    draws = Draws.of(uncertainty, min(tails.draw_count(uncertainty.fit), effort / len(rows)))
    sets, step = members.sets, tails.BLOCK_CELLS // draws.count
    effects_of = draws.effects(rows, members.groups)
    for first in range(0, sets.max() + 1, step):
        positions = np.flatnonzero((first <= sets) & (sets < first + step))
        count, found = sets[positions].max() - first + 1, np.zeros(1)
        for block in tracked(blocks(positions.size, step), "Simulating"):
            at = positions[block]
            drawn = DrawnDistributions.of(uncertainty, rows[at], draws, effects_of(at))
            adder = members.adder(at, sets[at] - first, count).T
            found = found + np.array([term @ adder for term in terms(draws, drawn, at)])
        yield slice(first, first + count), found


def _count_limits(mean: Floats, squares: Floats, most: Floats, request: Request) -> Floats:
    """The α and 1 - α quantiles of a count of independent events, from each draw's Σ p and Σ p².

    Here p is an event's probability, so in one draw the count is Poisson-binomial. `mean` is Σ p
    and `squares` is Σ p², by draw and set. The binomial with the same mean and variance stands for
    the count, with the probability π = Σ p² / Σ p and n = Σ p / π trials. Those need not be whole,
    since P(count ≤ k) is the regularised incomplete beta function I(1 - π; n - k, k + 1), or 1 if
    k ≥ n. That is averaged over the draws, and inverted by bisection over the whole numbers above
    -1 and up to `most`, the set's size.

    The floors only guard: 1e-300 against 0 / 0, and 1e-9 to keep π and n - k positive. An n - k
    under 1e-6 is taken for rounding error in n, and so for 0.
    """
    probability = np.clip(squares / np.maximum(mean, 1e-300), 1e-9, 1)
    trials = mean / probability

    def reaches(tail: float, count: Floats) -> Bools:
        count = count.clip(0)
        spare = np.maximum(trials - count, 1e-9)  # under 1e-6, no trial is left over
        cdf = np.where(spare > 1e-6, special.betainc(spare, count + 1, 1 - probability), 1)
        return cdf.mean(axis=0) >= tail

    below, tests = np.full(most.size, -1.0), [partial(reaches, tail) for tail in request.tails()]
    return np.array([first_reaching(test, below, most, whole=True) for test in tests])


def _estimated_probability(uncertainty: Uncertainty, rows: Rows, values: Floats) -> Floats:
    """Each row's estimate of P(Y ≤ value | Y > survived), at the fitted parameters.

    It is 1 - S(value | η̂), where η̂ is the fitted linear predictor and S(y | η) is
    P(Y > y | Y > survived) under the corrected family. A new group, or a series' forecast, has an
    unknown normal effect of standard deviation τ. Then it is the average
    1 - Σ wₖ S(value | η̂ + τ zₖ), over the Gauss-Hermite nodes zₖ and weights wₖ.
    """
    deviation = np.sqrt(uncertainty.fit.effects.averaged_variance(rows))
    nodes, weights = (NODES, WEIGHTS) if deviation.any() else (np.zeros(1), np.ones(1))
    moved = (replace(rows, offset=rows.offset + node * deviation) for node in nodes)
    fitted = (DrawnDistributions.of(uncertainty, each, draws=None) for each in moved)
    return 1 - weights @ [each.sf(values, rows.survived)[0] for each in fitted]


def count_limits(
    uncertainty: Uncertainty, rows: Rows, values: Floats, members: Members, request: Request
) -> Floats:
    """For each set: the expected number of rows with Y ≤ value, Σ p, and its prediction limits.

    Here p = P(Y ≤ value | Y > survived), and each row counts `cases` times. The expected number
    takes p at the fitted parameters. The limits are the α and 1 - α quantiles of the count's
    Poisson-binomial distribution, mixed over draws of the p. In each draw a binomial of the same
    mean and variance stands for that distribution. They are kept from 0 to the set's size.
    """

    def probabilities(draws: Draws, drawn: DrawnDistributions, at: Ints) -> list[Floats]:
        p = 1 - drawn.sf(values[at], rows[at].survived)
        return [p, p**2]

    most = np.ceil(members.sizes)
    limits = np.empty((2, most.size))
    effort = COUNTING * max(0.025 / request.tails()[0], 1)  # as many draws beyond a higher level
    for some, (mean, squares) in _summed(uncertainty, rows, members, probabilities, effort):
        limits[:, some] = _count_limits(mean, squares, most[some], request)
    expected = members.cases * _estimated_probability(uncertainty, rows, values)
    fit = np.bincount(members.sets, expected)
    return np.array([fit, *np.clip(request.opened(*limits), 0, most)])


def predict_count(asked: Asked, at_most: Any, survived: Any, by: Any) -> Answer:
    """A prediction interval for how many rows of each set will have Y ≤ `at_most`.

    The estimate is Σ p, for p = P(Y ≤ at_most | Y > survived), and the limits are quantiles of a
    Poisson-binomial count, mixed over draws of the p. `at_most` and `survived` are each a number or
    a column's name, and the columns `by` divide the rows into sets. A row with a gap is refused,
    and a time beyond the longest in the data brings a warning.
    """
    built, frame = asked.built, asked.frame
    if not len(frame):
        raise InputError("There are no rows to count.")
    values = tails.thresholds(built, frame, at_most, "at_most")
    members, labels = members_of(built, frame, by)
    uncertainty = tails.uncertainty_of(asked, "count")
    rows, usable = asked.read(frame, survived)
    refuse_gaps(built, frame, usable & ~np.isnan(values), at_most, survived)
    warn_of_horizons(built, frame, survived, rows, values, "at_most")
    found = count_limits(uncertainty, rows, values, members, asked.request)
    target = Target("count", frame, members.sets, members.cases)
    return Answer(limits_table(found, labels), tails.POSTERIOR, target)


def total_of_times(
    uncertainty: Uncertainty, rows: Rows, members: Members, request: Request
) -> Floats:
    """Each set's fitted total Σ E Tᵢ of uncensored times Tᵢ, and quantiles of its simulated totals.

    Their tails can be too long for two moments to describe. So in each draw of the rows'
    distribution functions Fᵢ, the total is Σ Fᵢ⁻¹{Φ(zᵢ)}, with an independent standard normal zᵢ
    for each case. The limits are its α and 1 - α quantiles, but not below 0, as no time is. The zᵢ
    come from the random streams named `GROUPS`, the only ones of which there can be any number.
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
