"""The blocks of columns on which the residuals' location and scale are regressed.

Each block is one *feature*, with a ridge penalty of its own. None depends on units, labels or the
coding of a factor.

The residuals are those of the `held` out rows of a cross-validation, and η̂ is a row's estimated
linear predictor. A feature's *credit* multiplies the prior variance of its coefficients.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.estimates import EtaEstimate
from shorth.fitting.fit import inverse_root
from shorth.fitting.recipe import Recipe
from shorth.fitting.splits import row_keys

# The quantiles at which a number has knots, counted from each end. They are about 0.12 apart, and
# nearer at the ends, where a spread often changes most. The values are a convention, since the
# penalty does the smoothing.
KNOTS = np.array([0, 0.02, 0.1, 0.2, 0.32, 0.44])
# The least length of a ramp of the fitted value, in its standard errors. A fold's fit is low just
# when its own rows are high, and shorter ramps could learn that false trend. The 3 is a convention:
# the fold's error seldom moves a fitted value so far.
SHORTEST_RAMP = 3
MOST_SERIES = 500  # that each get a column, whose number is cubed in the regression's cost

Source = int | str  # a column of the design, "eta", or a field of the rows


class Feature(NamedTuple):
    """A function that gives any rows their columns, and a factor from 0 to 1 on their prior."""

    columns: Callable[[EtaEstimate], Floats]
    credit: float = 1.0


def _values(source: Source, estimate: EtaEstimate) -> Floats:
    """The rows' values of a column of the design, of η̂, or of a field such as the offset."""
    if isinstance(source, int):
        return estimate.rows.x[:, source]
    return estimate.eta if source == "eta" else getattr(estimate.rows, source)


def _ramp_columns(
    source: Source, starts: Floats, lengths: Floats, heights: Floats, estimate: EtaEstimate
) -> Floats:
    """For each ramp, the column height × clip{(x - start) / length, 0, 1}."""
    rise = (_values(source, estimate)[:, None] - starts) / lengths
    return np.minimum(np.maximum(rise, 0), 1) * heights


def ramps(source: Source, held: EtaEstimate, shortest: float = 0.0) -> Feature:
    """A linear spline of one number, as ramps between the held-out rows' quantiles at `KNOTS`.

    The number x is the one that `source` names. A ramp is height × clip{(x - start) / length, 0,
    1}. Its squared height is the share of the rows that it passes, with those at a knot counted
    half. So under a ridge penalty the spline's prior is a random walk along the ranks. A ramp is
    stretched about its middle to be at least `shortest`. If that is given, the credit is
    clip(d / `shortest` - 1, 0, 1), where d is the distance between the 10% and 90% knots: a trend
    needs room for more than one ramp. Otherwise the credit is 1.

    Values tie if they differ by rounding error: 1e-7 of the distance between the 2% and 98% knots,
    as in single precision, plus 1e-12 of the greatest |x|, some thousands of times double
    precision. There is no ramp between tied knots.
    """
    ordered = np.sort(_values(source, held))
    ranks = np.rint(KNOTS * (ordered.size - 1)).astype(int)
    knots = ordered[np.concatenate([ranks, -1 - ranks[::-1]])]
    rounding = 1e-7 * (knots[-2] - knots[1]) + 1e-12 * max(-knots[0], knots[-1])  # nearer is a tie
    below = ordered.searchsorted(knots - rounding)
    through = ordered.searchsorted(knots + rounding, "right")
    heights = np.sqrt(np.diff(below + through) / (2 * ordered.size))
    steps = np.diff(knots)
    lengths = np.maximum(steps, shortest)
    starts, used = knots[:-1] - (lengths - steps) / 2, steps > rounding
    credit = np.clip((knots[-3] - knots[2]) / shortest - 1, 0, 1) if shortest else 1.0
    columns = partial(_ramp_columns, source, starts[used], lengths[used], heights[used])
    return Feature(columns, credit)


def _recoded_columns(
    columns: Ints, centre: Floats, coding: Floats, estimate: EtaEstimate
) -> Floats:
    """(X - centre) × coding, where X holds these columns of the design."""
    return (estimate.rows.x[:, columns] - centre) @ coding


def recoded(columns: Ints, held: EtaEstimate) -> Feature:
    """The term in these `columns` of the design, in a form that does not depend on its coding.

    With at most one more distinct row than it has columns it is a factor. Its rows are centred on
    the mean of the distinct ones and multiplied by their pseudo-inverse, which gives a centred
    indicator of each level. Otherwise it is a basis, whose centred columns are whitened: multiplied
    by an R with R Rᵀ = their inverse covariance.

    Rows are compared by a hash (`row_keys`) in single precision, so that rounding makes no new
    level. The pseudo-inverse drops singular values under 1e-10 of the greatest, which are rounding
    error.
    """
    block = held.rows.x[:, columns]
    _, first = np.unique(row_keys(block).astype(np.float32), return_index=True)
    if first.size > columns.size + 1:
        centre, coding = block.mean(axis=0), inverse_root(np.cov(block.T))
    else:
        centre = block[first].mean(axis=0)
        coding = np.linalg.pinv(block[first] - centre, rcond=1e-10)
    return Feature(partial(_recoded_columns, columns, centre, coding))


def _series_columns(known: Ints, shares: Floats, estimate: EtaEstimate) -> Floats:
    """An indicator of each `known` series. A new series gets the indicators' means, `shares`."""
    own = estimate.rows.dependence.series[:, None] == known
    return np.where(own.any(axis=1, keepdims=True), own, shares)


def of_fitted_value(held: EtaEstimate, scale: float) -> Feature:
    """Ramps of η̂, each at least `SHORTEST_RAMP` standard errors √(scale × median variance) long.

    `held.variance` is Var η̂ at a dispersion of 1, and `scale` is the dispersion that multiplies
    it.
    """
    return ramps("eta", held, SHORTEST_RAMP * float(np.sqrt(scale * np.median(held.variance))))


def follows_time(feature: Feature, held: EtaEstimate) -> bool:
    """Whether a line in time explains over half the variance of the sum of a feature's ramps.

    That sum rises with the feature's number, much as its rank does. A factor's columns have a
    constant sum, and follow nothing; 1e-9 keeps its rounding error from seeming to.
    """
    time, total = held.rows.time, feature.columns(held).sum(axis=1)
    assert time is not None
    return min(np.ptp(total), np.ptp(time)) > 1e-9 and np.corrcoef(time, total)[0, 1] ** 2 > 0.5


def of_rows(recipe: Recipe, held: EtaEstimate) -> Iterator[Feature]:
    """A feature for the series, for any offset, trials and weights, and for each main effect.

    From 2 to `MOST_SERIES` time series get an indicator each. An offset, trials or weights that
    vary get `ramps`, which are a linear spline, as does a main effect (a term that `needs` no
    other) of one column; one of several columns is `recoded`. A smooth's penalised columns are left
    out. Terms that selection dropped are included, since they can change the noise and not the
    mean.
    """
    if held.rows.dependence.timed:
        known, counts = np.unique(held.rows.dependence.series, return_counts=True)
        if 1 < known.size <= MOST_SERIES:
            yield Feature(partial(_series_columns, known, counts / counts.sum()))
    for name in ("offset", "trials", "weights"):
        if np.ptp(getattr(held.rows, name)) > 0:
            yield ramps(name, held)
    for term in np.flatnonzero(~recipe.terms.needs.any(axis=1)):
        columns = np.flatnonzero((recipe.terms.of_column == term) & recipe.unpenalised)
        if columns.size == 1:
            yield ramps(int(columns[0]), held)
        elif columns.size > 1:
            yield recoded(columns, held)
