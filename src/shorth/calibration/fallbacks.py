"""Rows for which another fit knows more of the mean than the one that was calibrated."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.errors import FitError
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.levels import with_finite_levels
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active

COMMON, RARE = 0.1, 0.18  # leverages above the median: those of a level of 10 rows, and of 5


def _variance_with(fit: Fit, added: Rows, rows: Rows) -> Floats:
    """The unscaled variance of each row's η, if the fit had these rows too, as typical ones."""
    extra = fit.whitened(added) * np.sqrt(np.mean(fit.working[1]))
    _, values, directions = np.linalg.svd(extra, full_matrices=False)
    whitened = fit.whitened(rows)
    along = whitened @ directions.T
    across = whitened - along @ directions
    return np.square(across).sum(axis=1) + np.square(along) @ (1 / (1 + values**2))


def near_odd_rows(estimate: EtaEstimate, steady: Fit, fit: Fit, odd: Rows) -> EtaEstimate:
    """The steady fit's estimate; but the user's, where only the odd rows say much of the mean."""
    rows, noise = estimate.rows, 1 / np.mean(steady.working[1])
    with_odd = _variance_with(steady, odd, rows)
    without = np.maximum(np.square(steady.whitened(rows)).sum(axis=1), 1e-300)
    supplied = 1 - (noise + with_odd) / (noise + without)
    weight = np.clip(3 * supplied - 1, 0, 1)
    return replace(
        estimate,
        eta=estimate.eta + weight * (fit.eta(rows) - estimate.eta),
        variance=estimate.variance * (1 - weight + weight * with_odd / without),
    )


@dataclass(frozen=True, eq=False)
class WithFactors:
    """A selected model with its factors put back, since selection tends to drop a rare level."""

    fit: Fit
    centre: Floats
    root: Floats
    usual: float  # the median leverage

    @classmethod
    def of(cls, selected: Fit) -> "WithFactors | None":
        """None if there was no selection or no rare level, or if this model cannot be fitted."""
        recipe, sample = selected.recipe, selected.sample
        if not recipe.select or sample.strata is None or selected.has_effects:
            return None
        indicators = np.isin(sample.x, (-1, 0, 1)).all(axis=0)
        active = recipe.columns_of(recipe.terms_of(selected.active | indicators))
        try:
            fit = with_finite_levels(fit_active(replace(recipe, select=None), sample, active))
        except FitError:
            return None
        centre = sample.x[:, active].mean(axis=0)
        x = sample.x[:, active] - centre
        root = inverse_root(x.T @ x)
        return cls(fit, centre, root, float(np.median(np.square(x @ root).sum(axis=1))))

    def in_rare_levels(self, estimate: EtaEstimate) -> EtaEstimate:
        """The selected model's estimate; but this one's, for a row of high leverage."""
        rows = estimate.rows
        leverage = np.square((rows.x[:, self.fit.active] - self.centre) @ self.root).sum(axis=1)
        weight = np.clip((leverage - self.usual - COMMON) / (RARE - COMMON), 0, 1)
        own = EtaEstimate.of(self.fit, rows)
        return replace(
            estimate,
            eta=estimate.eta + weight * (own.eta - estimate.eta),
            variance=estimate.variance + weight * (own.variance - estimate.variance),
        )
