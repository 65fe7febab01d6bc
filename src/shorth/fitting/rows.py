"""Rows of data as arrays: what every fit and interval works from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Bools, Floats, Ints
from shorth.families.records import Sample
from shorth.fitting.dependence import Dependence


@dataclass(frozen=True, eq=False)
class Rows(Sample):
    """A design matrix and what else belongs to each row. `y` is NaN where it is unknown."""

    groups: Ints | None = None  # codes, in a column for each factor if several; -1 if new
    slopes: Floats | None = None  # what the groups' effects multiply, if not just 1
    time: Floats | None = None
    lasting: Bools | None = None  # whether a row in time is asked about without what will pass
    strata: Ints | None = None  # rows that resampling must not lose share a code above 0
    survived: Floats | None = None  # a time that it is known to outlive; in training, its entry
    frequency: Floats | None = None  # how much each row counts, where weights divide the variance
    origin: Ints | None = None  # a training row's place among the complete rows of its table

    @classmethod
    def of(
        cls,
        x: Floats,
        y: ArrayLike = np.nan,
        offset: ArrayLike = 0.0,
        trials: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
        event: ArrayLike = 1.0,
    ) -> "Rows":
        """Rows from a design matrix, with scalars spread over them."""
        y, offset, trials, weights, event = (
            np.full(len(x), value, dtype=float) for value in (y, offset, trials, weights, event)
        )
        return cls(x, y, offset, trials, weights, event)

    @classmethod
    def join(cls, parts: "list[Rows]") -> "Rows":
        """Several sets of rows as one."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        joined: list[Any] = [None if each[0] is None else np.concatenate(each) for each in fields]
        return cls(*joined)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def fitting_weights(self) -> Floats:
        """Each row's weight in the likelihood equations."""
        return self.weights if self.frequency is None else self.weights * self.frequency

    @property
    def dependence(self) -> Dependence:
        """What the rows share."""
        return Dependence(len(self), self.groups, self.slopes, self.time)

    def for_means(self) -> "Rows":
        """The rows as a question about means takes them."""
        return self if self.time is None else replace(self, lasting=np.ones(len(self), bool))

    def _map(self, change: Callable[[Floats], Floats]) -> "Rows":
        parts: list[Any] = [None if part is None else change(part) for part in vars(self).values()]
        return Rows(*parts)

    def __getitem__(self, index: Ints | Bools | slice) -> "Rows":
        return self._map(lambda part: part[index])

    def scattered(self, present: Bools) -> "Rows":
        """These rows at the places marked present, and rows with no linear predictor elsewhere."""
        rows = self._map(lambda part: np.insert(part, 0, 1, axis=0))[np.cumsum(present) * present]
        return replace(rows, offset=np.where(present, rows.offset, np.nan))

    def with_response(self, y: Floats) -> "Rows":
        """The same rows with another response."""
        return replace(self, y=np.ascontiguousarray(y, dtype=float))
