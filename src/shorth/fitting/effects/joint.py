"""How the unknown effects of some rows vary together. Totals and simultaneous limits need it.

The rows' effects are e = As + Tf. The scores s are independent standard normals, f is a normal
vector whose entries are correlated, and A and T are sparse. So Cov(e) = AAᵀ + T Cov(f) Tᵀ, which
is never formed. Each standard normal number comes from a numbered "stream", so that a group gets
the same draws in whichever block of rows it is met.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from shorth.arrays import Floats, Ints

BLOCK_CELLS = 2_000_000  # the most cells of a dense array at one time: 16 MB

Scores = Callable[[Ints], Floats]  # a column of standard normal draws for each numbered stream


class Field(Protocol):
    """A normal vector f of mean 0, whose entries are correlated."""

    @property
    def streams(self) -> int:
        """How many standard normal numbers one draw of f takes."""

    def variances(self, weights: Floats) -> Floats:
        """Var(cᵀf) for each column c of `weights`."""

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """The `wanted` entries of f, from `scores` with a row by stream and a column by draw."""


def reader(places: Ints, values: Floats, size: int) -> sparse.csr_array:
    """The sparse matrix of `size` columns that has each row's `values` at its `places`."""
    starts = np.arange(len(places) + 1) * places.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), (len(places), size))


@dataclass(frozen=True, eq=False)
class Joint:
    """The correlation of some rows' effects e = As + Tf. A is `apart`, T `tied` and f the `field`.

    Each effect is divided by its standard `deviation`, so that the caller can give it any size.
    """

    clusters: Ints  # rows whose effects are strongly correlated share a number
    deviation: Floats
    apart: sparse.csr_array
    tied: sparse.csr_array | None = None
    field: Field | None = None

    @classmethod
    def of_labels(cls, labels: Ints) -> "Joint":
        """Effects whose correlation is 1 between rows with one label, and 0 between others.

        So e = As, where each row of A has a single 1, in the column of its label.
        """
        ones = np.ones(labels.size)
        return cls(labels, ones, reader(labels[:, None], ones, labels.max(initial=0) + 1))

    def variances(self, sizes: Floats, sets: Ints) -> Floats:
        """The variance of each set's sum of effects, if they have the standard deviations `sizes`.

        It is |Aᵀc|² + Var(cᵀTf), where c is `sizes` / `deviation` in the set's rows and else 0.
        `sets` numbers each row's set. The sets are worked in blocks, to save memory. The floor of
        1e-150 guards a division by 0, and its square is still a representable number.
        """
        scaled = sizes / np.maximum(self.deviation, 1e-150)
        adder = sparse.csr_array((scaled, (sets, np.arange(sets.size))))
        found = (adder @ self.apart).power(2).sum(axis=1)
        if self.tied is not None and self.field is not None:
            weights, step = adder @ self.tied, max(BLOCK_CELLS // self.tied.shape[1], 1)
            for at in range(0, found.size, step):
                found[at : at + step] += self.field.variances(weights[at : at + step].toarray().T)
        return found

    def sampler(self, scores: Scores) -> Callable[[Ints], Floats]:
        """A function that draws any rows' standardised effects, (As + Tf) / `deviation`.

        `scores` gives the standard normal draws of any numbered streams. The function's result has
        a row for each draw. The field f is drawn once, at the entries that T reads, from the
        streams that follow those of s.
        """
        tied = None
        if self.tied is not None and self.field is not None:
            wanted = np.unique(self.tied.indices)
            own = scores(self.apart.shape[1] + np.arange(self.field.streams))
            tied, effects = self.tied[:, wanted], self.field.drawn(own.T, wanted)

        def draws(at: Ints) -> Floats:
            """Draws of (As + Tf) / `deviation`, with a column for each of the rows `at`.

            Only the scores s that those rows use are fetched. The floor of 1e-150 guards a division
            by 0.
            """
            apart = self.apart[at]
            streams = np.unique(apart.indices)
            found = apart[:, streams] @ scores(streams).T
            if tied is not None:
                found = found + tied[at] @ effects
            return found.T / np.maximum(self.deviation[at], 1e-150)

        return draws
