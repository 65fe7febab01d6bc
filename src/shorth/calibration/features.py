"""The columns on which a trend may depend. They owe nothing to units, labels or coding."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.estimates import EtaEstimate
from shorth.fitting.fit import inverse_root
from shorth.fitting.recipe import Recipe
from shorth.fitting.splits import row_keys

KNOTS = np.array([0, 0.02, 0.1, 0.2, 0.32, 0.44])  # as quantiles, counted from each end
APART = 3  # the standard errors between knots of the fitted value
MOST_SERIES = 500  # that can each have a spread of their own

Source = int | str  # a column of the design, "eta", or a field of the rows


def _values(source: Source, estimate: EtaEstimate) -> Floats:
    if isinstance(source, int):
        return estimate.rows.x[:, source]
    return estimate.eta if source == "eta" else getattr(estimate.rows, source)


@dataclass(frozen=True, eq=False)
class Ramps:
    """For a number: a column that rises steadily between each knot and the next.

    Its squared height is the share of rows that it passes, so with independent coefficients their
    sum is a random walk along the ranks.
    """

    source: Source
    starts: Floats
    lengths: Floats
    heights: Floats
    credit: float  # the share of its prior variance that it gets

    @classmethod
    def of(cls, source: Source, held: EtaEstimate, shortest: float = 0.0) -> "Ramps":
        """Place the knots at held-out rows. A ramp is stretched to be no less than `shortest`.

        The feature fades out as the middle four fifths of the rows come to span only one such ramp.
        """
        ordered = np.sort(_values(source, held))
        ranks = np.rint(KNOTS * (ordered.size - 1)).astype(int)
        knots = ordered[np.concatenate([ranks, -1 - ranks[::-1]])]
        rounding = 1e-7 * (knots[-2] - knots[1]) + 1e-12 * max(-knots[0], knots[-1])
        passed = ordered.searchsorted(knots - rounding) + ordered.searchsorted(
            knots + rounding, "right"
        )
        steps = knots[1:] - knots[:-1]
        used = steps > rounding
        credit = np.clip((knots[-3] - knots[2]) / shortest - 1, 0, 1) if shortest else 1.0
        lengths = np.maximum(steps, shortest)
        heights = np.sqrt((passed[1:] - passed[:-1]) / (2 * ordered.size))
        return cls(
            source, (knots[:-1] - (lengths - steps) / 2)[used], lengths[used], heights[used], credit
        )

    def __call__(self, estimate: EtaEstimate) -> Floats:
        """The columns."""
        rise = (_values(self.source, estimate)[:, None] - self.starts) / self.lengths
        return np.minimum(np.maximum(rise, 0), 1) * self.heights


@dataclass(frozen=True, eq=False)
class Recoded:
    """For a term of several columns: linear functions of them."""

    columns: Ints
    centre: Floats
    weights: Floats
    credit: float = 1.0

    @classmethod
    def of(cls, columns: Ints, held: EtaEstimate) -> "Recoded":
        """An indicator of each of a factor's levels, or the uncorrelated form of a basis."""
        block = held.rows.x[:, columns]
        _, first = np.unique(row_keys(block).astype(np.float32), return_index=True)
        if first.size > columns.size + 1:
            return cls(columns, block.mean(axis=0), inverse_root(np.cov(block.T)))
        centre = block[first].mean(axis=0)
        return cls(columns, centre, np.linalg.pinv(block[first] - centre, 1e-10))

    def __call__(self, estimate: EtaEstimate) -> Floats:
        """The columns."""
        return (estimate.rows.x[:, self.columns] - self.centre) @ self.weights


@dataclass(frozen=True, eq=False)
class OfSeries:
    """For several series in time: an indicator of each. Any other series gets their average."""

    known: Ints
    shares: Floats
    credit: float = 1.0

    def __call__(self, estimate: EtaEstimate) -> Floats:
        """The columns."""
        own = estimate.rows.dependence.series[:, None] == self.known
        return np.where(own.any(axis=1, keepdims=True), own, self.shares)


Feature = Ramps | Recoded | OfSeries


def of_fitted_value(held: EtaEstimate, scale: float) -> Ramps:
    """Ramps of the linear predictor, each several standard errors long.

    Shorter ones could tell the folds apart, and a fold's fit is low when its own rows are high.
    """
    return Ramps.of("eta", held, APART * float(np.sqrt(scale * np.median(held.variance))))


def of_rows(recipe: Recipe, held: EtaEstimate) -> Iterator[Feature]:
    """A row's offset, trials and variance weight; its series; each main effect, selected or not."""
    if held.rows.dependence.timed:
        known, counts = np.unique(held.rows.dependence.series, return_counts=True)
        if 1 < known.size <= MOST_SERIES:
            yield OfSeries(known, counts / counts.sum())
    for name in ("offset", "trials", "weights"):
        if np.ptp(getattr(held.rows, name)) > 0:
            yield Ramps.of(name, held)
    for term in np.flatnonzero(~recipe.terms.needs.any(axis=1)):
        columns = np.flatnonzero((recipe.terms.of_column == term) & recipe.unpenalised)
        if columns.size:
            yield (
                Ramps.of(int(columns[0]), held) if columns.size == 1 else Recoded.of(columns, held)
            )
