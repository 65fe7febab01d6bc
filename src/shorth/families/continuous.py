"""What the continuous families share."""

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.records import Forecast


class Scaled(Distribution):
    """A positive variable with one shape parameter and a `scale`."""

    def shortest(self, mass: float) -> Limits:
        """Solve once for each distinct shape, then scale."""
        name, scale = self.law.shapes, self.parameters["scale"]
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

    def relative_variance(self, forecast: Forecast) -> Floats:
        """The variance of a response about its estimated mean, as a multiple of the dispersion."""
        return 1 / forecast.weights + forecast.error / self.residual_unit(forecast.mu) ** 2

    def held_out_dispersion(self, held: Forecast, fitted: float) -> float:
        """The mean deviance."""
        deviance = self.deviance(held.y, held.mu)
        return max(float(np.mean(deviance / self.relative_variance(held))), 1e-300)

    def widened(self, forecast: Forecast, dispersion: float) -> Distribution:
        """The variances of the response and of its estimated mean add."""
        weights = 1 / self.relative_variance(forecast)
        return self.distribution(forecast.mu, dispersion, forecast.trials, weights)

    def error_share(self, forecast: Forecast, dispersion: float) -> Floats:
        """The share of each row's widened variance that is estimation error."""
        return 1 - 1 / (forecast.weights * self.relative_variance(forecast))
