"""What rows share, how they may be held out, and what a new row knows."""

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
        """The entries of the covariance's triangular root that are estimated."""
        return np.tril(self.block_of[:, None] == self.block_of)


INTERCEPT = Layout(np.zeros(1, int), np.zeros(1, int))


def by_factor(groups: Ints) -> Ints:
    """Codes with a column for each factor. Those of a single factor come as a vector."""
    return groups[:, None] if groups.ndim == 1 else groups


@dataclass(frozen=True, eq=False)
class Dependence:
    """Rows share the effects of their groups, or the course of their series, or nothing."""

    count: int  # of rows
    groups: Ints | None
    slopes: Floats | None
    time: Floats | None

    @property
    def timed(self) -> bool:
        """Whether rows must be predicted from earlier ones alone. Each group is then a series."""
        return self.time is not None

    @property
    def has_groups(self) -> bool:
        """Whether a new group is a case apart. A new series is only one with no past."""
        return self.groups is not None and not self.timed

    @property
    def codes(self) -> Ints:
        """Each row's group, in a column for each factor."""
        return np.empty((self.count, 0), int) if self.groups is None else by_factor(self.groups)

    @property
    def columns(self) -> Floats:
        """What the random effects multiply."""
        return np.ones((self.count, 1)) if self.slopes is None else self.slopes

    @property
    def series(self) -> Ints:
        """Each row's series."""
        return np.zeros(self.count, int) if self.groups is None else self.groups

    @property
    def keys(self) -> list[Floats | Ints]:
        """Rows that agree in all of these share all that they can."""
        slopes = [] if self.slopes is None else list(self.slopes.T)
        return [*slopes, *([] if self.time is None else [self.time]), *self.codes.T]

    @property
    def new(self) -> Bools:
        """Which rows are in a new group of some factor."""
        return np.logical_and((self.codes < 0).any(axis=1), self.has_groups)

    @property
    def sizes(self) -> list[int]:
        """The number of groups of each factor."""
        return [np.unique(column).size for column in self.codes.T]

    @property
    def finest(self) -> Ints | None:
        """The codes of the factor with most groups, each of which is to be spread over folds."""
        return None if self.groups is None else self.codes[:, np.argmax(self.sizes)]

    def all_new(self) -> Ints | None:
        """The groups, if none were known."""
        return None if self.groups is None else np.full_like(self.groups, NEW)

    def known_to(self, training: "Dependence", renumbered: bool = False) -> Ints | None:
        """The groups, with any that these training rows lack as new ones."""
        if self.groups is None or training.groups is None:
            return self.groups
        found = []
        for own, seen in zip(self.codes.T, map(np.unique, training.codes.T), strict=True):
            code = seen.searchsorted(own) if renumbered else own
            found.append(np.where(np.isin(own, seen), code, NEW))
        return np.column_stack(found).reshape(self.groups.shape)
