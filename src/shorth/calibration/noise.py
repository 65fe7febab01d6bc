"""The variance of each response about its true mean, as held-out rows show it. Sums need it."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.estimates import EtaEstimate
from shorth.fitting.rows import Rows


@dataclass(frozen=True, eq=False)
class Noise:
    """The widened variance times the squared spread, scaled to the held-out squared errors."""

    calibration: Calibration
    factor: float
    df: float  # that of a chi-squared variable which is as uncertain as the factor

    @classmethod
    def of(cls, calibration: Calibration) -> "Noise":
        """Rows of very small variance have wild ratios, and get less weight."""
        evidence, family = calibration.evidence, calibration.found.family
        held, widening = evidence.views[0], calibration.found
        if evidence.fit.recipe.vouched or family.survival:
            return cls(calibration, 1.0, calibration.df)
        predictive = (
            widening.distribution(held) if widening.has_effects else widening.in_family(held)
        )
        variance = np.maximum(
            predictive.var() * np.exp(2 * calibration.log_spread.left_out), 1e-300
        )
        ratios = (held.rows.y - predictive.mean()) ** 2 / variance
        weights = held.counts * np.minimum(variance / variance.mean(), 1)
        weights /= weights.sum()
        factor = max(float(weights @ ratios), 1e-12)
        df = 2 / max(float(np.square(weights * (ratios / factor - 1)).sum()), 1e-300)
        if not family.dispersed and not calibration.widening.dispersion:
            factor = max(factor, 1)  # the theory is surer than a low estimate
        return cls(calibration, factor, min(df, calibration.df))

    def variance(self, rows: Rows, eta: Floats) -> Floats:
        """Each row's, at these linear predictors."""
        calibration, steady = self.calibration, self.calibration.evidence.steady
        exact = EtaEstimate.exact(steady, rows)
        moved = replace(exact.of_mean(steady.recipe.link), mu=steady.possible_mean(eta))
        variance = calibration.widening.family.widened(moved, calibration.widening.dispersion).var()
        return self.factor * variance * np.exp(2 * calibration.log_spread(exact))
