"""Each row's fitted distribution, widened to hold the error of its estimated mean."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.families import Distribution, Family, Link
from shorth.families.mixture import Blend
from shorth.families.records import Forecast
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

NODES = np.linspace(-4.2, 4.2, 15)
NEARLY_GAMMA = 0.1  # a variance of the linear predictor that needs no mixture


def overdispersion(fit: Fit) -> float:
    """The factor by which a family with no dispersion understates its estimation error."""
    if fit.recipe.family.dispersed or fit.grouped:
        return 1.0
    score, information = fit.working
    return max(float(score @ (score / fit.sample.weights) / max(information.sum(), 1e-300)), 1.0)


@dataclass(frozen=True, eq=False)
class Predicted:
    """Rows with their linear predictors, and the variances of those at a scale of 1."""

    rows: Rows
    eta: Floats
    variance: Floats
    zeros: Floats | float = 0.0  # the chance of an extra zero

    @classmethod
    def of(cls, fit: Fit, rows: Rows) -> "Predicted":
        """A fit's predictions."""
        variance = fit.error_variance(rows) * overdispersion(fit) / fit.scale
        return cls(rows, fit.eta(rows), variance, fit.recipe.family.zeros(rows))

    @classmethod
    def join(cls, parts: list["Predicted"]) -> "Predicted":
        """Several sets of predictions as one."""
        arrays = np.hstack([np.array([part.eta, part.variance, part.zeros]) for part in parts])
        return cls(Rows.join([part.rows for part in parts]), *arrays)

    def forecast(self, link: Link) -> Forecast:
        """On the scale of the mean, by the delta method."""
        rows, error = self.rows, link.slope(self.eta) ** 2 * self.variance
        return Forecast(link.mean(self.eta), error, rows.y, rows.trials, rows.weights, self.zeros)


@dataclass(frozen=True)
class Widening:
    """A family, with the dispersion that suits the held-out rows."""

    family: Family
    link: Link
    dispersion: float
    blended: bool  # whether a count is averaged over the unknown part of a group's effect

    @classmethod
    def of(cls, fit: Fit, held: Predicted) -> "Widening":
        """Fit the dispersion."""
        family, link = fit.recipe.family, fit.recipe.link
        dispersion = family.held_out_dispersion(held.forecast(link), fit.dispersion)
        return cls(family, link, dispersion, fit.grouped and family.discrete)

    def error_share(self, predicted: Predicted) -> Floats:
        """The share of each row's variance that is estimation error."""
        with np.errstate(all="ignore"):
            share = self.family.error_share(predicted.forecast(self.link), self.dispersion)
        return np.clip(np.nan_to_num(share), 0, 1)

    def distribution(self, predicted: Predicted) -> Distribution:
        """Each row's widened distribution."""
        if self.blended:
            return self._blend(predicted)
        return self.family.widened(predicted.forecast(self.link), self.dispersion)

    def _blend(self, predicted: Predicted) -> Distribution:
        """A grid carries most of a large variance, and the rest fills the gaps in the grid."""
        rows, eta, variance = predicted.rows, predicted.eta[:, None], predicted.variance[:, None]
        within = np.clip(variance / 8, np.minimum(variance, NEARLY_GAMMA), None)
        weights = np.where(variance > within, np.exp(-(NODES**2) / 2), NODES == 0)
        eta = eta + NODES * np.sqrt(variance - within)
        each = np.repeat(np.arange(len(rows)), NODES.size)
        nodes = Predicted(replace(rows, x=rows.x[:, :0])[each], eta.ravel(), within.ravel()[each])
        forecast = nodes.forecast(self.link)
        mu = forecast.mu + self.link.bend(nodes.eta) * nodes.variance / 2
        components = self.family.widened(replace(forecast, mu=mu), self.dispersion)
        return Blend(components, weights / weights.sum(axis=1, keepdims=True))
