"""Whether new rows lie outside the region of the design space that the training rows occupy."""

from dataclasses import dataclass

import numpy as np

from shorth.arrays import Bools, Floats
from shorth.fitting.fit import inverse_root


@dataclass(frozen=True, eq=False)
class Territory:
    """The training rows' range in each column, and their greatest leverage.

    The leverage of a row x is here h(x) = (x − x̄)ᵀ (XᵀX)⁻¹ (x − x̄), for the centred training
    columns X. It is proportional to the squared Mahalanobis distance from their mean x̄.
    """

    columns: Bools  # those of the design that are looked at
    low: Floats  # each one's least training value
    high: Floats  # and its greatest
    centre: Floats  # x̄, their means
    root: Floats  # R with R Rᵀ = (XᵀX)⁻¹, for the centred columns X
    greatest_leverage: float  # of a training row

    @classmethod
    def of(cls, x: Floats, columns: Bools) -> "Territory":
        """The ranges and the greatest leverage of the training rows x, in the chosen columns.

        With their means x̄, and R Rᵀ a generalised inverse of XᵀX (`inverse_root`), a row's
        leverage is h(x) = ‖(x − x̄)ᵀ R‖². Each range is widened at both ends by 1e-9 of its length:
        far above rounding error, and too little to hide a real extrapolation.
        """
        x = x[:, columns]
        centre = x.mean(axis=0)
        root = inverse_root((x - centre).T @ (x - centre))
        leverage = np.square((x - centre) @ root).sum(axis=1)
        slack = 1e-9 * np.ptp(x, axis=0)  # so that rounding puts no training row outside
        low, high = x.min(axis=0) - slack, x.max(axis=0) + slack
        return cls(columns, low, high, centre, root, leverage.max())

    def leverage(self, x: Floats) -> Floats:
        """h(x) = ‖(x − x̄)ᵀ R‖² for each row of a design x, in the chosen columns."""
        return np.square((x[:, self.columns] - self.centre) @ self.root).sum(axis=1)

    def beyond(self, x: Floats) -> tuple[Bools, Bools]:
        """Which rows of x have too great a leverage, and which cells are outside their range.

        A row within every column's training range is still a hidden extrapolation if its leverage
        h(x) is over twice the greatest of a training row. The textbook rule has no factor. But a
        new row drawn like the n training rows has the greatest leverage of them all about once in
        n + 1 times; the 2 is a convention that spares most such rows.
        """
        own, outside = x[:, self.columns], np.zeros(x.shape, bool)
        outside[:, self.columns] = (own < self.low) | (own > self.high)
        return self.leverage(x) > 2 * self.greatest_leverage, outside
