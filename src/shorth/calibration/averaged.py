"""Each row's distribution, averaged over a grid of errors in its linear predictor."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from shorth.arrays import Bools, Floats, Ints
from shorth.calibration.estimates import EtaEstimate
from shorth.families import Distribution
from shorth.families.discrete import Count

NODES = np.linspace(-3.75, 3.75, 11)  # as normal scores
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
BLOCK = 20_000  # values that are averaged at once

Part = Callable[[EtaEstimate], Distribution]


def error_nodes(variance: Floats, skew: Floats, scores: Floats = NODES[:, None]) -> Floats:
    """The errors e, with a row for each normal score. exp(-skew e) is a gamma of mean 1."""
    nodes = scores * np.sqrt(variance)
    squared_skewness = variance * skew**2
    if (skewed := squared_skewness > 1e-8).any():
        shape, skew = 1 / squared_skewness[skewed], skew[skewed]
        own = np.broadcast_to(scores, nodes.shape)[:, skewed].clip(-8, 8)
        unit = special.gammaincinv(shape, special.ndtr(-np.sign(skew) * own)) / shape
        nodes[:, skewed] = -np.log(np.maximum(unit, 1e-100)) / skew
    return nodes


class Averaged(Distribution):
    """The average of `part`, as each row's linear predictor is moved to each of its `nodes`.

    `share` is the share of each row's variance that the nodes carry. A row with none costs no more
    than its one part.
    """

    def __init__(self, part: Part, estimate: EtaEstimate, nodes: Floats, share: Floats) -> None:
        self.part, self.estimate, self.nodes, self.share = part, estimate, nodes, share
        self.shape = share.shape

    @staticmethod
    def of(part: Part, estimate: EtaEstimate, nodes: Floats, share: Floats) -> "Averaged":
        """Of the kind that suits the parts."""
        example = part(estimate[np.arange(0)])
        kind = (
            AveragedCount if example.discrete else AveragedZeros if example.has_zeros else Averaged
        )
        return kind(part, estimate, nodes, share)

    def take(self, rows: Ints | Bools) -> Self:
        """The distributions of some of the rows."""
        return type(self)(self.part, self.estimate[rows], self.nodes[:, rows], self.share[rows])

    def _moved(self, error: Floats) -> Distribution:
        return self.part(replace(self.estimate, eta=self.estimate.eta + error))

    def _each(self, name: str, y: ArrayLike, average: Callable[[Floats], Floats]) -> Floats:
        """The parts' method of this name, averaged over the nodes."""
        y, rows = np.broadcast_arrays(np.asarray(y, float), np.arange(self.shape[0]))
        found, moves = np.empty(y.shape), self.nodes[-1][rows] > 0
        still, moving = np.flatnonzero(~moves), np.flatnonzero(moves)
        if still.size:
            plain = self.part(self.estimate[rows.flat[still]])
            found.flat[still] = getattr(plain, name)(y.flat[still])
        for start in range(0, moving.size, BLOCK):
            at = moving[start : start + BLOCK]
            some = self.take(rows.flat[at])
            found.flat[at] = average(getattr(some._moved(some.nodes), name)(y.flat[at]))
        return found

    @staticmethod
    def _mean_score(scores: Floats) -> Floats:
        tail = special.ndtr(-np.abs(scores))
        below = WEIGHTS @ np.where(scores < 0, tail, 1 - tail)
        above = WEIGHTS @ np.where(scores < 0, 1 - tail, tail)
        return special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y."""
        return self._each("score", y, self._mean_score)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density."""
        return self._each("logpdf", y, lambda logs: special.logsumexp(logs, 0, WEIGHTS[:, None]))

    def mean(self) -> Floats:
        """The mean."""
        return WEIGHTS @ self._moved(self.nodes).mean()

    def var(self) -> Floats:
        """The variance."""
        parts = self._moved(self.nodes)
        return WEIGHTS @ (parts.var() + (parts.mean() - WEIGHTS @ parts.mean()) ** 2)

    def guess(self, score: Floats) -> Floats:
        """The error and the noise each go to their own share of the score."""
        place = (score * np.sqrt(self.share) - NODES[0]) / (NODES[1] - NODES[0])
        left = np.clip(np.nan_to_num(place), 0, NODES.size - 2).astype(int)
        low, high = (self.nodes[node, np.arange(self.shape[0])] for node in (left, left + 1))
        moved = self._moved(low + (place - left) * (high - low))
        return moved.at_score(score * np.sqrt(1 - self.share), rough=True)

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The value with this normal score: the `guess` at some other score, which is searched."""
        if rough:
            return self.guess(score)
        score, rows = np.broadcast_arrays(score, np.arange(self.shape[0]))
        found, moves = np.empty(score.shape), self.nodes[-1][rows] > 0
        found[~moves] = self.part(self.estimate[rows[~moves]]).at_score(score[~moves])
        if moves.any():
            found[moves] = self.take(rows[moves])._searched(np.clip(score[moves], -30, 30))
        return found

    def _searched(self, score: Floats) -> Floats:
        def miss(trial: Floats, row: Floats) -> Floats:
            some = self.take(row.astype(int))
            return np.clip(some.score(some.guess(trial)), -40, 40) - score[row.astype(int)]

        found, open_ = score.copy(), np.arange(score.size)
        for reach in (0.5, 4.0, 40.0):
            low, high = (np.clip(score[open_] + step, -37, 37) for step in (-reach, reach))
            with np.errstate(all="ignore"):
                root = find_root(miss, (low, high), args=(open_,), tolerances={"fatol": 1e-8})
            found[open_] = np.where(
                root.success, root.x, np.where(root.f_bracket[0] > 0, low, high)
            )
            if not (open_ := open_[~root.success]).size:
                break
        return self.guess(found)


class AveragedZeros(Averaged):
    """Of amounts that may be exactly zero."""

    has_zeros = True

    def score_before(self, y: Floats) -> Floats:
        """Zero has a chance of its own."""
        return np.where(y == 0, self.share - np.inf, self.score(y))


class AveragedCount(Averaged, Count):
    """Of counts, whose own search starts from the `guess`."""

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The least y whose normal score reaches this one."""
        return Count.at_score(self, score, rough)
