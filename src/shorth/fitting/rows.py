"""Rows of data as arrays: what every fit and interval works from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """A design matrix and what else belongs to each row. `y` is NaN where it is unknown."""

    x: Floats
    y: Floats
    offset: Floats
    trials: Floats
    weights: Floats
    event: Floats
    groups: Ints | None = None  # codes of a random intercept; -1 for a new group
    strata: Ints | None = None  # rows that resampling must not lose share a code above 0
    survived: Floats | None = None  # a time that the subject is known to outlive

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

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: Ints | slice) -> "Rows":
        return Rows(*(None if part is None else part[index] for part in vars(self).values()))  # type: ignore[arg-type]

    def with_response(self, y: Floats) -> "Rows":
        """The same rows with another response."""
        return replace(self, y=np.ascontiguousarray(y, dtype=float))
