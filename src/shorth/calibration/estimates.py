"""A fit's estimates η̂ of some rows' linear predictors, with the variances of their errors.

A row has the response y, and the mean μ = g⁻¹(η) for the link g. With random effects, η includes
them, and η̂ their predictions.
"""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.families import Link
from shorth.families.records import MeanEstimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows


def overdispersion(fit: Fit) -> float:
    """The quasi-likelihood factor on Var η̂, for a family that has no dispersion of its own.

    It is max{1, Σ (uᵢ² / wᵢ) / Σ Iᵢ}, where uᵢ and Iᵢ are a training row's score and information
    for its linear predictor (`fit.working`), and wᵢ its frequency weight: E uᵢ² / wᵢ = Iᵢ under a
    right model. For Poisson counts the ratio is Σ w (y - μ)² / Σ w μ. The floor of 1 keeps a chance
    low estimate from shortening intervals. The factor is 1 in a family with a dispersion, and with
    random effects, since both take up extra variation themselves. The 1e-300 avoids a division by
    0.
    """
    if fit.recipe.family.dispersed or fit.has_effects:
        return 1.0
    score, information = fit.working
    squares = score @ (score / fit.sample.weights)  # a row of weight w is w rows of score u / w
    return max(float(squares / max(information.sum(), 1e-300)), 1.0)


@dataclass(frozen=True, eq=False)
class EtaEstimate:
    """Rows with their estimated linear predictors η̂, and Var(η̂ - η) at a dispersion of 1.

    For a linear model that `variance` is the leverage xᵀ(XᵀX)⁻¹x.
    """

    rows: Rows
    eta: Floats
    variance: Floats
    zeros: Floats  # the probability of an extra zero, in a zero-inflated family

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> "EtaEstimate":
        """A fit's estimates for these rows, with the `variance` E(η̂ - η)² × `overdispersion` / φ.

        Here φ is `fit.scale`: the dispersion where that multiplies Var Y, and otherwise 1. With no
        random effects, E(η̂ - η)² = φ xᵀ(XᵀWX + P)⁻¹x, for the row x, the design X, its working
        weights W and any penalty P. Random effects add their variance given the data.
        """
        variance = fit.error_variance(rows) * overdispersion(fit) / fit.scale
        return cls(rows, fit.eta(rows), variance, fit.recipe.family.zeros(rows))

    @classmethod
    def exact(cls, fit: Fit, rows: Rows) -> "EtaEstimate":
        """A fit's plug-in estimates for these rows: η̂, with a variance of 0."""
        return cls(rows, fit.eta(rows), np.zeros(len(rows)), fit.recipe.family.zeros(rows))

    @classmethod
    def join(cls, parts: list["EtaEstimate"]) -> "EtaEstimate":
        """Stack several sets of estimates, such as those of each fold."""
        arrays = np.hstack([np.array([part.eta, part.variance, part.zeros]) for part in parts])
        return cls(Rows.join([part.rows for part in parts]), *arrays)

    def __getitem__(self, at: Ints | Bools) -> "EtaEstimate":
        """The estimates for a subset of the rows."""
        return EtaEstimate(self.rows[at], self.eta[at], self.variance[at], self.zeros[at])

    @property
    def counts(self) -> Floats:
        """The rows' frequencies f, scaled to add up to Kish's effective size (Σ f)² / Σ f².

        So each row counts f Σ f / Σ f², or 1 if the rows have no frequencies.
        """
        given = self.rows.frequency
        return np.ones(self.eta.size) if given is None else given * given.sum() / (given @ given)

    def with_response(self, y: Floats) -> "EtaEstimate":
        """These estimates, with y in place of the rows' responses."""
        return replace(self, rows=self.rows.with_response(y))

    def towards(self, eta: Floats, variance: Floats, weight: Floats) -> "EtaEstimate":
        """These estimates, each moved the share `weight` of the way to this η̂ and variance."""
        variance = self.variance + weight * (variance - self.variance)
        return replace(self, eta=self.eta + weight * (eta - self.eta), variance=variance)

    def of_mean(self, link: Link) -> MeanEstimate:
        """The estimates of μ = g⁻¹(η), for the link g.

        By the delta method their variance is (dμ/dη)² × `variance`, still at a dispersion of 1.
        """
        rows, error = self.rows, link.slope(self.eta) ** 2 * self.variance
        return MeanEstimate(
            link.mean(self.eta), error, rows.y, rows.trials, rows.weights, self.zeros, self.counts
        )
