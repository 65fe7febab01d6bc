"""Which rows share random effects, how they may be held out, and which are in new groups.

A grouping factor, such as the subject, numbers its groups from 0. With time, each group is a
series, and without groups all the rows are one series. A row's linear predictor gains zᵀu, where u
holds its groups' random effects and z is the row's 1 for a random intercept, or its `slopes`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Ints

NEW = -1  # the code of a group that training did not see


class Layout(NamedTuple):
    """For each column of the random effects: its factor, and its block of correlated columns."""

    factor_of: Ints
    block_of: Ints

    @property
    def free(self) -> Bools:
        """Which entries of Λ are estimated, where ΛΛᵀ is the covariance of a group's effects.

        Λ is a Cholesky factor, and effects in different blocks are uncorrelated. So the free
        entries are those on or below the diagonal, within a block: q (q + 1) / 2 for a block of q.
        """
        return np.tril(self.block_of[:, None] == self.block_of)


INTERCEPT = Layout(np.zeros(1, int), np.zeros(1, int))  # one factor, with one column


def by_factor(groups: Ints) -> Ints:
    """Group codes as a matrix with a column for each factor. One factor's may come as a vector."""
    return groups[:, None] if groups.ndim == 1 else groups


@dataclass(frozen=True, eq=False)
class Dependence:
    """Rows share the effects of their groups, or the states of their series, or nothing."""

    count: int  # of rows
    groups: Ints | None
    slopes: Floats | None
    time: Floats | None

    @property
    def timed(self) -> bool:
        """Whether the rows have times, and so must be predicted from earlier rows alone."""
        return self.time is not None

    @property
    def has_groups(self) -> bool:
        """Whether rows have groups and no time. With time, a new group is a series with no past."""
        return self.groups is not None and not self.timed

    @property
    def codes(self) -> Ints:
        """Each row's group, in a column for each factor."""
        return np.empty((self.count, 0), int) if self.groups is None else by_factor(self.groups)

    @property
    def columns(self) -> Floats:
        """Each row's z, which its groups' effects u multiply to give zᵀu. For an intercept, 1."""
        return np.ones((self.count, 1)) if self.slopes is None else self.slopes

    @property
    def series(self) -> Ints:
        """Each row's series, or its group of a single factor. Without groups, all are in 0."""
        return np.zeros(self.count, int) if self.groups is None else self.groups

    @property
    def keys(self) -> list[Floats | Ints]:
        """The slopes' columns, the time and the groups. Rows that agree in all share their zᵀu."""
        slopes = [] if self.slopes is None else list(self.slopes.T)
        return [*slopes, *([] if self.time is None else [self.time]), *self.codes.T]

    @property
    def new(self) -> Bools:
        """Which rows are in a group that training did not see, of some factor; none in a series."""
        return np.logical_and((self.codes < 0).any(axis=1), self.has_groups)

    @property
    def sizes(self) -> list[int]:
        """The number of groups of each factor."""
        return [np.unique(column).size for column in self.codes.T]

    @property
    def finest(self) -> Ints | None:
        """The codes of the factor with most groups, or None. Folds are stratified by them."""
        return None if self.groups is None else self.codes[:, np.argmax(self.sizes)]

    def all_new(self) -> Ints | None:
        """Group codes that put every row in a new group of every factor."""
        return None if self.groups is None else np.full_like(self.groups, NEW)

    def known_to(self, training: "Dependence", renumbered: bool = False) -> Ints | None:
        """The rows' group codes, with `NEW` for each group that the `training` rows lack.

        If `renumbered`, a known group's code is its rank among the training rows' groups.
        """
        if self.groups is None or training.groups is None:
            return self.groups
        found = []
        for own, trained in zip(self.codes.T, training.codes.T, strict=True):
            seen = np.unique(trained)
            rank = seen.searchsorted(own)
            known = seen.take(rank, mode="clip") == own
            found.append(np.where(known, rank if renumbered else own, NEW))
        return np.column_stack(found).reshape(self.groups.shape)
