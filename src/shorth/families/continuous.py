"""What the continuous families share."""

import numpy as np

from shorth.arrays import Bools, Floats, Limits
from shorth.errors import InputError
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.records import MeanEstimate, Sample


class Scaled(Distribution):
    """A positive variable with one shape parameter and a `scale`."""

    def shortest(self, mass: float) -> Limits:
        """Solve once for each distinct shape, then scale."""
        name, scale = self.in_scipy.shapes, self.parameters["scale"]
        shapes, which = np.unique(self.parameters[name], return_inverse=True)
        lower, upper = Distribution.shortest(type(self)(**{name: shapes}), mass)
        return lower[which] * scale, upper[which] * scale


class ScaledFamily(Family):
    """A family whose dispersion multiplies the variance. Its weights divide the variance."""

    scaled = True
    improvable = True

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """Each row's deviance, whose expectation is nearly the dispersion."""
        raise NotImplementedError

    def relative_variance(self, estimate: MeanEstimate) -> Floats:
        """The variance of a response about its estimated mean, as a multiple of the dispersion."""
        return 1 / estimate.weights + estimate.error / self.residual_unit(estimate.mu) ** 2

    def held_out_dispersion(self, held: MeanEstimate, fitted: float) -> float:
        """The mean deviance."""
        deviance = self.deviance(held.y, held.mu)
        mean = np.average(deviance / self.relative_variance(held), weights=held.counts)
        return max(float(mean), 1e-300)

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """The variances of the response and of its estimated mean add."""
        weights = 1 / self.relative_variance(estimate)
        return self.distribution(estimate.mu, dispersion, estimate.trials, weights)

    def error_share(self, estimate: MeanEstimate, dispersion: float) -> Floats:
        """The share of each row's widened variance that is estimation error."""
        return 1 - 1 / (estimate.weights * self.relative_variance(estimate))


class AmountFamily(ScaledFamily):
    """Amounts that may be exactly zero."""

    links = ("log",)
    requirement = "0 or more"
    improvable = False

    def possible(self, y: Floats) -> Bools:
        """Zero is."""
        return y >= 0

    def check(self, sample: Sample) -> None:
        """Some amount must be positive."""
        if not sample.y.any():
            raise InputError("Every amount is zero, so nothing can be fitted.")
