"""The course of a series: a passing deviation that fades, and a level that wanders.

The deviation is an AR(1) in continuous time, and the level a random walk. Where the trend turns,
the deviation is that of the level's slope. The pair is Markov, so its precision at any set of
times is banded, and all the work is linear in the number of times.
Many settings of the variances are handled at once, as one long banded matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from shorth.arrays import Bools, Floats, Ints

SHORTEST_GAP = 1e-6  # in steps: times that are nearer than this are taken to be this far apart
BANDS = 4


class Settings(NamedTuple):
    """Variances as multiples of the noise's, with an entry for each setting. Time is in steps."""

    passing: Floats
    memory: Floats  # the time over which the deviation's correlation falls to 1 / e
    wander: Floats  # what the level gains in a step
    start: Floats  # that of a series' level at time 0
    turning: Floats  # that of the level's slope, which then takes the place of `passing`

    @property
    def drift(self) -> Floats:
        """About what the level gains in a step, over many steps."""
        return self.wander + self.turning * self.memory

    def take(self, at: Ints | slice) -> "Settings":
        """Some of the settings."""
        return Settings(*(each[at] for each in self))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The distinct times of each series, in order. Every series has a node at time 0."""

    series: Ints
    time: Floats
    of_row: Ints

    @classmethod
    def of(cls, series: Ints, time: Floats) -> "Nodes":
        """Those of some rows."""
        count, every = time.size, np.unique(series)
        series, time = np.r_[series, every], np.r_[time, np.zeros(every.size)]
        order = np.lexsort((time, series))
        first = np.r_[True, (np.diff(series[order]) != 0) | (np.diff(time[order]) != 0)]
        node = np.empty(order.size, int)
        node[order] = np.cumsum(first) - 1
        return cls(series[order][first], time[order][first], node[:count])

    @cached_property
    def gaps(self) -> Floats:
        """The time before each node, and after the last. It is infinite between series."""
        inner = np.maximum(np.diff(self.time), SHORTEST_GAP)
        return np.r_[np.inf, np.where(np.diff(self.series) == 0, inner, np.inf), np.inf]

    def sums(self, weights: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """At each node: the weight of the first rows, and the weighted sums of their columns."""
        rows = np.arange(weights.size)
        adder = sparse.csr_array((weights, (self.of_row[rows], rows)), (self.time.size, rows.size))
        return adder.sum(axis=1), adder @ columns

    def onwards(self, wanted: Ints) -> Bools:
        """Which nodes are wanted, or follow one of their own series that is."""
        latest = np.full(self.time.size, -1)
        latest[wanted] = wanted
        latest = np.maximum.accumulate(latest)
        return (latest >= 0) & (self.series[latest] == self.series)


def _factored(blocks: Floats, links: Floats) -> Floats:
    """The banded Cholesky factor, by setting, node, state and band.

    `blocks` are in the form that `_reduced` gives. `links[i, j]` ties state i of the next node to
    state j of this one.
    """
    band = np.zeros((*blocks.shape[1:], 2, BANDS))
    for at, entry in enumerate([blocks[0], blocks[2], *links[:, 0], blocks[1], *links[:, 1]]):
        band[..., at // BANDS, at % BANDS] = entry
    flat = band.reshape(-1, BANDS).T
    found = linalg.cholesky_banded(flat, lower=True, overwrite_ab=True, check_finite=False)
    return found.T.reshape(band.shape)


def substituted(factor: Floats, right: Floats, back: bool = False) -> Floats:
    """The inverse of a banded factor, or with `back` of its transpose, times some columns."""
    band, columns = factor.reshape(-1, BANDS).T, right.reshape(factor.size // BANDS, -1)
    found = linalg.lapack.dtbtrs(band, columns, uplo="L", trans="T" if back else "N")[0]
    return found.reshape(right.shape)


def _reduced(factor: Floats) -> Floats:
    """Each node's precision once the earlier ones are eliminated: its two diagonals, its cross."""
    first, below, second = factor[..., 0, 0], factor[..., 0, 1], factor[..., 1, 0]
    return np.array([first**2, below**2 + second**2, first * below])


def _inverted(precision: Floats) -> Floats:
    """Symmetric 2 × 2 matrices, in the form that `_reduced` gives."""
    first, second, cross = precision
    return np.array([second, first, -cross]) / np.maximum(first * second - cross**2, 1e-300)


def _steps(gaps: Floats, settings: Settings) -> tuple[Floats, Floats, Floats, Floats]:
    """Over each gap: the share of the deviation that is kept, and that which moves the level; the
    precision of what is new in the two states; and its log determinant, over all the gaps."""
    within, memory = np.isfinite(gaps), settings.memory[:, None]
    gaps = np.where(within, gaps, 1)
    lost = np.where(within, -np.expm1(-gaps / memory), 1)
    reach = (
        within * np.sqrt(settings.turning / np.maximum(settings.wander, 1e-100))[:, None] * memory
    )
    of_level = gaps + reach**2 * np.maximum(2 * gaps / memory - 2 * lost - lost**2, 0)
    new = np.array([lost * (2 - lost), of_level, reach * lost**2])
    precision = _inverted(new)
    precision[1] *= within  # a series' first level may be anywhere
    return 1 - lost, reach * lost, precision, -np.log(new[0] * new[1] - new[2] ** 2).sum(axis=1)


class Course:
    """The two states at some nodes, given rows of these total `weights` there.

    The states are standardised, and a row takes `loads` times them. So a variance may be zero.
    """

    def __init__(self, nodes: Nodes, settings: Settings, weights: Floats) -> None:
        self.loads = np.sqrt(np.column_stack([settings.passing, settings.wander]))[:, None]
        kept, carried, precision, of_prior = _steps(nodes.gaps, settings)
        first, second, cross = precision
        pulls = np.array(
            [[first * kept + cross * carried, cross], [cross * kept + second * carried, second]]
        )
        onward = np.array([kept * pulls[0, 0] + carried * pulls[1, 0], second, pulls[1, 0]])
        pinned = 1 / (1 + settings.start / np.maximum(settings.wander, 1e-100))

        a, b = self.loads[..., 0], self.loads[..., 1]
        self._own_and_later = np.array([a**2, b**2, a * b]) * weights + onward[..., 1:]
        self._blocks, self._links = self._own_and_later + precision[..., :-1], -pulls
        self._blocks[1][:, nodes.time == 0] += pinned[:, None]
        self.factor = _factored(self._blocks, self._links[..., 1:])

        of_prior += np.count_nonzero(nodes.time == 0) * np.log(pinned)
        # That of the rows' covariance, less that of their noise alone.
        self.log_determinant = 2 * np.log(self.factor[..., 0]).sum(axis=(1, 2)) - of_prior

    def _eliminated(self, sums: Floats) -> Floats:
        return substituted(self.factor, self.loads[..., None] * sums[:, None, :])

    def explained(self, sums: Floats) -> Floats:
        """For each setting: what the states take from the cross products of the summed columns."""
        found = self._eliminated(sums).reshape(len(self.loads), -1, sums.shape[1])
        return found.swapaxes(1, 2) @ found

    def smoothed(self, sums: Floats, at: Ints) -> Floats:
        """The deviation and the level that each column implies, by setting, node and state."""
        states = substituted(self.factor, self._eliminated(sums), back=True)
        return states[:, at] * self.loads[..., None]

    def variances(self, at: Ints) -> tuple[Floats, Floats]:
        """By setting and node: that of the level, and that of the level plus the deviation."""
        turned = self._blocks[..., ::-1], self._links.swapaxes(0, 1)[..., -2::-1]
        both = _reduced(self.factor[:, at]) + _reduced(_factored(*turned)[:, ::-1][:, at])
        first, second, cross = _inverted(both - self._blocks[..., at])
        a, b = self.loads[..., 0], self.loads[..., 1]
        return b**2 * second, np.maximum(a**2 * first + b**2 * second + 2 * a * b * cross, 0)

    def predicted(self, sums: Floats) -> tuple[Floats, Floats]:
        """From earlier nodes alone: the sum of the states for each column, and its variance."""
        a, b, factor = self.loads[..., 0], self.loads[..., 1], self.factor
        first, second, cross = _inverted(_reduced(factor) - self._own_and_later)
        gains = np.stack([a * first + b * cross, a * cross + b * second], axis=-1)
        eliminated = self._eliminated(sums)
        evidence = factor[..., :1] * eliminated - self.loads[..., None] * sums[:, None, :]
        evidence[:, :, 1] += factor[:, :, 0, 1:2] * eliminated[:, :, 0]
        variance = np.maximum((gains * self.loads).sum(axis=-1), 0)
        return np.einsum("mts,mtsc->mtc", gains, evidence), variance


@dataclass(frozen=True, eq=False)
class Paths:
    """A `Field` of the deviation and the level at some nodes, mixed over the settings."""

    factor: Floats
    loads: Floats  # by setting and state, in the linear predictor's units
    chances: Floats

    @property
    def streams(self) -> int:
        """Two for each node."""
        return 2 * self.factor.shape[1]

    def variances(self, weights: Floats) -> Floats:
        """Of weighted sums of the states."""
        weights, found = weights.reshape(-1, 2, weights.shape[1]), np.zeros(weights.shape[1])
        for factor, loads, chance in zip(self.factor, self.loads, self.chances, strict=True):
            found += chance * np.square(substituted(factor, weights * loads[:, None])).sum((0, 1))
        return found

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """Each setting gets its share of the draws."""
        ends = np.rint(np.cumsum(self.chances)[:-1] * scores.shape[1]).astype(int)
        shares = zip(self.factor, self.loads, np.split(scores, ends, axis=1), strict=True)
        return np.hstack(
            [
                substituted(factor, own, back=True)[wanted] * loads[wanted % 2, None]
                for factor, loads, own in shares
                if own.size
            ]
        )
