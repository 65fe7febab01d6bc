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
    """A design matrix and what else belongs to each row.

    From `Sample` come the design `x`, the response `y` (NaN where unknown), the `offset` of the
    linear predictor, the binomial `trials`, the prior `weights`, the `event` indicator (0 if
    censored), a zero-inflated model's second design `inflation`, and the `window` of an
    interval-censored time: the log of its latest possible value y over its earliest. A field is
    None if the model has no use for it.
    """

    # Codes of the rows' groups, in a column for each factor if several; -1 for a new group.
    groups: Ints | None = None
    slopes: Floats | None = None  # z, which a group's random effects multiply, if not just 1
    time: Floats | None = None  # each row's time, in a series
    # In a series: whether the row is asked about without its AR(1) term, as a mean is.
    lasting: Bools | None = None
    # The rows of a factor level that has few share a code above 0, so that resamples keep it.
    strata: Ints | None = None
    # A time that the row is known to outlive; in training, its late entry (left truncation).
    survived: Floats | None = None
    # How many cases each row counts for, in a family whose `weights` divide the variance.
    frequency: Floats | None = None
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
        """Rows from a design matrix, with scalars spread over them.

        The defaults are an unknown response, no offset, one trial, unit weight and no censoring.
        """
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
        """The number of rows."""
        return len(self.y)

    @property
    def fitting_weights(self) -> Floats:
        """Each row's weight in the likelihood equations: its prior weight times its frequency."""
        return self.weights if self.frequency is None else self.weights * self.frequency

    @property
    def dependence(self) -> Dependence:
        """The groups, random slopes and times through which these rows are correlated."""
        return Dependence(len(self), self.groups, self.slopes, self.time)

    def for_means(self) -> "Rows":
        """The rows marked for a question about means. Only a series' rows change.

        A series' mean leaves out its AR(1) term, the deviation that dies away, and keeps its level
        and trend.
        """
        return self if self.time is None else replace(self, lasting=np.ones(len(self), bool))

    def _map(self, change: Callable[[Floats], Floats]) -> "Rows":
        """The rows with `change` applied to each array that they have."""
        parts: list[Any] = [None if part is None else change(part) for part in vars(self).values()]
        return Rows(*parts)

    def __getitem__(self, index: Ints | Bools | slice) -> "Rows":
        """The rows chosen by indices, a mask or a slice."""
        return self._map(lambda part: part[index])

    def scattered(self, present: Bools) -> "Rows":
        """These rows at the places marked present, and fillers elsewhere.

        A filler's offset is NaN, so every answer for it is NaN. Its other values are 1, which is
        valid as a weight, a number of trials or a time. The running count of `present` gives each
        real row's place after the filler.
        """
        padded = self._map(lambda part: np.insert(part, 0, 1, axis=0))  # row 0 is a filler of ones
        rows = padded[np.where(present, np.cumsum(present), 0)]
        return replace(rows, offset=np.where(present, rows.offset, np.nan))

    def with_response(self, y: Floats) -> "Rows":
        """These rows with `y` in place of their responses."""
        return replace(self, y=np.ascontiguousarray(y, dtype=float))
