"""The columns on which a trend may depend. They owe nothing to units, labels or coding."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.widening import Predicted
from shorth.fitting.fit import inverse_root
from shorth.fitting.recipe import Recipe

KNOTS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])  # as quantiles

Feature = Callable[[Predicted], Floats]  # gives a few columns


@dataclass(frozen=True, eq=False)
class Ramps:
    """For a number: a column that rises from 0 to 1 between each knot and the next."""

    values: Callable[[Predicted], Floats]
    knots: Floats

    @classmethod
    def of(
        cls, values: Callable[[Predicted], Floats], held: Predicted, gap: float = 0.0
    ) -> "Ramps":
        """Place the knots among the held-out rows. One within `gap` of the last is left out."""
        ordered = np.sort(values(held))
        places = np.interp(KNOTS * (ordered.size - 1), np.arange(ordered.size), ordered).tolist()
        knots, gap = places[:1], gap + 1e-12 * max(-places[0], places[-1])
        for place in places[1:]:
            if place - knots[-1] > gap:
                knots.append(place)
        return cls(values, np.array(knots))

    def __call__(self, predicted: Predicted) -> Floats:
        """The columns."""
        rise = (self.values(predicted)[:, None] - self.knots[:-1]) / (
            self.knots[1:] - self.knots[:-1]
        )
        return np.minimum(np.maximum(rise, 0), 1)


def _mixed(block: Floats) -> Floats:
    """One number for each distinct row."""
    return np.einsum("ij,j->i", block, np.sqrt(np.arange(2, block.shape[1] + 2) + np.pi))


def _of_term(columns: Ints, held: Predicted) -> Feature:
    """A factor's levels, a number's ramps, or the uncorrelated form of a basis such as a spline."""
    block = held.rows.x[:, columns]
    if len(set(block[:20, 0].tolist())) <= columns.size + 1:
        levels = np.unique(_mixed(block))
        if levels.size <= columns.size + 1:
            return lambda new: 1.0 * (_mixed(new.rows.x[:, columns])[:, None] == levels)
    if columns.size == 1:
        return Ramps.of(lambda new: new.rows.x[:, columns[0]], held)
    centre = block.mean(axis=0)
    root = inverse_root(np.cov(block.T))
    return lambda new: (new.rows.x[:, columns] - centre) @ root


def of_fitted_value(held: Predicted, scale: float) -> Feature:
    """Ramps of the linear predictor, each at least three standard errors long.

    Shorter ones could tell the folds apart, and a fold's fit is low when its own rows are high.
    """
    return Ramps.of(lambda new: new.eta, held, 3 * float(np.sqrt(scale * np.median(held.variance))))


def of_rows(recipe: Recipe, held: Predicted) -> Iterator[Feature]:
    """A row's offset, trials and variance weight; and each main effect, selected or not."""
    for name in ("offset", "trials", *["weights"] * recipe.family.scaled):
        if np.ptp(getattr(held.rows, name)) > 0:
            yield Ramps.of(lambda new, name=name: getattr(new.rows, name), held)  # type: ignore[misc]
    free = True if recipe.smooth_of is None else recipe.smooth_of < 0
    for term in np.flatnonzero(~recipe.terms.needs.any(axis=1)):
        if (columns := np.flatnonzero((recipe.terms.of_column == term) & free)).size:
            yield _of_term(columns, held)
