"""A fit's estimates of some rows' linear predictors, with their errors."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.families import Link
from shorth.families.records import MeanEstimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows


def overdispersion(fit: Fit) -> float:
    """The factor by which a family with no dispersion understates its estimation error."""
    if fit.recipe.family.dispersed or fit.has_effects:
        return 1.0
    score, information = fit.working
    return max(float(score @ (score / fit.sample.weights) / max(information.sum(), 1e-300)), 1.0)


@dataclass(frozen=True, eq=False)
class EtaEstimate:
    """Rows with their linear predictors, and the variances of those at a scale of 1."""

    rows: Rows
    eta: Floats
    variance: Floats
    zeros: Floats  # the chance of an extra zero

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> "EtaEstimate":
        """A fit's estimates."""
        variance = fit.error_variance(rows) * overdispersion(fit) / fit.scale
        return cls(rows, fit.eta(rows), variance, fit.recipe.family.zeros(rows))

    @classmethod
    def exact(cls, fit: Fit, rows: Rows) -> "EtaEstimate":
        """A fit's linear predictors, as if they had no error."""
        return cls(rows, fit.eta(rows), np.zeros(len(rows)), fit.recipe.family.zeros(rows))

    @classmethod
    def join(cls, parts: list["EtaEstimate"]) -> "EtaEstimate":
        """Several sets of estimates as one."""
        arrays = np.hstack([np.array([part.eta, part.variance, part.zeros]) for part in parts])
        return cls(Rows.join([part.rows for part in parts]), *arrays)

    def __getitem__(self, at: Ints | Bools) -> "EtaEstimate":
        return EtaEstimate(self.rows[at], self.eta[at], self.variance[at], self.zeros[at])

    def with_response(self, y: Floats) -> "EtaEstimate":
        """The same estimates, for rows with another response."""
        return replace(self, rows=self.rows.with_response(y))

    @property
    def counts(self) -> Floats:
        """How much each held-out row counts. They add up to the effective number of rows."""
        given = self.rows.frequency
        return np.ones(self.eta.size) if given is None else given * given.sum() / (given @ given)

    def of_mean(self, link: Link) -> MeanEstimate:
        """On the scale of the mean, by the delta method."""
        rows, error = self.rows, link.slope(self.eta) ** 2 * self.variance
        return MeanEstimate(
            link.mean(self.eta), error, rows.y, rows.trials, rows.weights, self.zeros, self.counts
        )
