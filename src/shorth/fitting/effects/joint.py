"""How the unknown effects of some rows vary together. Totals and simultaneous limits need it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from shorth.arrays import Floats, Ints

BLOCK_CELLS = 2_000_000

Scores = Callable[[Ints], Floats]  # a column of standard normal draws for each numbered stream


class Field(Protocol):
    """Normal effects that are correlated."""

    @property
    def streams(self) -> int:
        """How many standard normal numbers one draw of them takes."""

    def variances(self, weights: Floats) -> Floats:
        """Of their weighted sums. `weights` has a column for each sum."""

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """The wanted effects, from scores with a row for each stream and a column for each draw."""


def reader(places: Ints, values: Floats, size: int) -> sparse.csr_array:
    """The matrix that has each row's values in its places."""
    starts = np.arange(len(places) + 1) * places.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), (len(places), size))


@dataclass(frozen=True, eq=False)
class Joint:
    """Each row's effect is `apart` times independent scores, plus `tied` times the `field`.

    It is divided by its `deviation`, so that the caller can give it any size.
    """

    clusters: Ints  # rows that are much alike share a number
    deviation: Floats
    apart: sparse.csr_array
    tied: sparse.csr_array | None = None
    field: Field | None = None

    @classmethod
    def of_labels(cls, labels: Ints) -> "Joint":
        """Rows with one label have one effect, and others are independent."""
        ones = np.ones(labels.size)
        return cls(labels, ones, reader(labels[:, None], ones, labels.max(initial=0) + 1))

    def variances(self, sizes: Floats, sets: Ints) -> Floats:
        """Of each set's sum, if the rows' effects have these standard deviations."""
        scaled = sizes / np.maximum(self.deviation, 1e-150)
        adder = sparse.csr_array((scaled, (sets, np.arange(sets.size))))
        found = (adder @ self.apart).power(2).sum(axis=1)
        if self.tied is not None and self.field is not None:
            weights, step = adder @ self.tied, max(BLOCK_CELLS // self.tied.shape[1], 1)
            for at in range(0, found.size, step):
                found[at : at + step] += self.field.variances(weights[at : at + step].toarray().T)
        return found

    def sampler(self, scores: Scores) -> Callable[[Ints], Floats]:
        """A function that gives some of the rows their draws, a column each, of variance 1."""
        tied = None
        if self.tied is not None and self.field is not None:
            wanted = np.unique(self.tied.indices)
            own = scores(self.apart.shape[1] + np.arange(self.field.streams))
            tied, effects = self.tied[:, wanted], self.field.drawn(own.T, wanted)

        def draws(at: Ints) -> Floats:
            apart = self.apart[at]
            streams = np.unique(apart.indices)
            found = apart[:, streams] @ scores(streams).T
            if tied is not None:
                found = found + tied[at] @ effects
            return found.T / np.maximum(self.deviation[at], 1e-150)

        return draws
