"""The Gaussian family. Its dispersion is the variance σ²."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Bools, Floats, Limits
from shorth.families.continuous import ScaledFamily
from shorth.families.distribution import Distribution
from shorth.families.family import Adopted
from shorth.families.records import ErrorForm, FitFacts, Improver, MeanEstimate, Sample
from shorth.kernels import problem as code


class Normal(Distribution):
    """Mean `loc` and standard deviation `scale`."""

    in_scipy = stats.norm

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.parameters["loc"] + self.parameters["scale"] * rng.standard_normal(size)

    def score(self, y: ArrayLike) -> Floats:
        """The standardised value."""
        return (y - self.parameters["loc"]) / self.parameters["scale"]

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The value with this standardised value."""
        return self.parameters["loc"] + score * self.parameters["scale"]

    def mean(self) -> Floats:
        """The mean."""
        return self.parameters["loc"]

    def var(self) -> Floats:
        """The variance."""
        return self.parameters["scale"] ** 2

    def shortest(self, mass: float) -> Limits:
        """The central interval."""
        reach = special.ndtri((1 + mass) / 2) * self.parameters["scale"]
        return self.parameters["loc"] - reach, self.parameters["loc"] + reach


class Student(Distribution):
    """A shifted and scaled t distribution."""

    in_scipy = stats.t


class GaussianFamily(ScaledFamily):
    """The mean plus a normal error."""

    name = "gaussian"
    links = ("identity", "log", "inverse")
    least = -np.inf
    requirement = "finite"
    normal_errors = True
    kernel = code.GAUSSIAN
    has_curves = True
    group_links = ("identity",)
    glm = "Gaussian"
    pygam = "normal"

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """N(μ, σ² / weight)."""
        return Normal(loc=mu, scale=np.sqrt(np.asarray(dispersion) / weights))

    def allows(self, mu: Floats) -> Bools:
        """Any finite mean."""
        return np.isfinite(mu)

    def adopt(self, result: Any) -> Adopted | None:
        """Ordinary and weighted least squares."""
        if type(result.model).__name__ not in ("OLS", "WLS"):
            return None
        return Adopted(self, "identity", float(result.scale))

    def improver(self, estimated: FitFacts) -> Improver:
        """Vidoni's (4.2), with Student's t when the variance is estimated."""
        df = estimated.mu.size - estimated.model_df

        def improved(rows: Sample, mu: Floats, errors: Limits) -> Distribution:
            bias, variance = errors
            scale = np.sqrt(estimated.dispersion / rows.weights + variance)
            if estimated.known:
                return Normal(loc=mu - bias, scale=scale)
            return Student(df=df, loc=mu - bias, scale=scale)

        return improved

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """Normal errors add exactly."""
        return ErrorForm(misfit=0.0, skew=0.0)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """The squared error."""
        return (y - mu) ** 2
