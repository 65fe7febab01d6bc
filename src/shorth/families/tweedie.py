"""The Tweedie family, for amounts with exact zeros. Its variance is φ μ^p, with 1 < p < 2."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from shorth.arrays import Bools, Floats
from shorth.errors import FitError, InputError
from shorth.families import likelihoods
from shorth.families.compound import Tweedie
from shorth.families.continuous import ScaledFamily
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.links import Link, name_of
from shorth.families.records import Adopted, Estimates, Forecast, Sample
from shorth.quiet import quietly

POWERS = 1.02, 1.98  # the range that is searched


@dataclass(frozen=True)
class TweedieFamily(ScaledFamily):
    """A Poisson number of gamma amounts, added up. A fit settles the power if it is not given."""

    name = "tweedie"
    links = ("log",)
    requirement = "0 or more"
    improvable = False

    power: float | None = None

    @property
    def _power(self) -> float:
        assert self.power is not None
        return self.power

    def with_power(self, power: float) -> Family:
        """The family with a known power."""
        if not 1.01 <= power <= 1.99:
            raise InputError(
                f"A Tweedie power must lie from 1.01 to 1.99; got {power:g}. A power of 1 is "
                "family='poisson', and one of 2 is family='gamma'."
            )
        return replace(self, power=power)

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ and variance φ μ^p / weight."""
        return Tweedie.with_mean(mu, np.asarray(dispersion) / weights, self._power)

    def possible(self, y: Floats) -> Bools:
        """Zero is."""
        return y >= 0

    def check(self, sample: Sample) -> None:
        """Some amount must be positive."""
        if not sample.y.any():
            raise InputError("Every amount is zero, so nothing can be fitted.")

    def residual_unit(self, mu: Floats) -> Floats:
        """μ^(p / 2)."""
        return np.clip(mu, 1e-100, 1e100) ** (self._power / 2)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A Tweedie amount too, so that it can be zero."""
        return Tweedie.with_mean(mean, variance / mean**self._power, self._power)

    def _likeliest_dispersion(self, y: Floats, mu: Floats, weights: Floats) -> tuple[float, float]:
        """And minus its log-likelihood."""
        pearson = float(np.mean(weights * ((y - mu) / self.residual_unit(mu)) ** 2))
        if not pearson > 1e-20 * np.mean((y / self.residual_unit(mu)) ** 2):
            raise FitError(
                "The model fits the response exactly, so its spread cannot be estimated."
            )

        def loss(log_ratio: float) -> float:
            law = self.distribution(mu, pearson * math.exp(log_ratio), weights, weights)
            return -float(law.logpdf(y).sum())

        found = optimize.minimize_scalar(loss, bounds=(-7, 4), options={"xatol": 1e-5})
        return pearson * math.exp(found.x), found.fun

    def held_out_dispersion(self, held: Forecast, fitted: float) -> float:
        """The likeliest, since it sets the chance of a zero."""
        return self._likeliest_dispersion(held.y, held.mu, 1 / self.relative_variance(held))[0]

    def _glm(self, sample: Sample, x: Floats, start: Floats | None, **options: Any) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        family = families.Tweedie(var_power=self.power, eql=True)
        model = GLM(sample.y, x, family, offset=sample.offset, var_weights=sample.weights)
        with quietly(), np.errstate(all="ignore"):
            try:
                return model.fit(start, **options)
            except ValueError:
                raise FitError("The tweedie fit did not converge. Try fewer terms.") from None

    def _solved(self, sample: Sample, dispersion: float | None) -> tuple[Floats, float, float]:
        """The coefficients, the dispersion, and minus the log-likelihood."""
        basis = likelihoods.basis(sample.x, np.full(sample.y.size, 1 / sample.y.size))
        result = self._glm(sample, sample.x @ basis, None, tol=0, rtol=1e-11, atol=0, maxiter=200)
        if not (np.isfinite(result.params).all() and result.converged):
            raise FitError("The tweedie fit did not converge. Try fewer terms.")
        if dispersion is None:
            return basis @ result.params, *self._likeliest_dispersion(
                sample.y, result.mu, sample.weights
            )
        law = self.distribution(result.mu, dispersion, sample.trials, sample.weights)
        return basis @ result.params, dispersion, -float(law.logpdf(sample.y).sum())

    def fit(self, sample: Sample, link: Link, dispersion: float | None) -> Estimates:
        """By statsmodels' GLM, with the power and the dispersion by maximum likelihood."""
        if not sample.y.any():
            raise FitError("Every amount is zero, so nothing can be fitted.")
        if self.power is None:
            best = optimize.minimize_scalar(
                lambda power: replace(self, power=power)._solved(sample, dispersion)[2],
                bounds=POWERS,
                options={"xatol": 2e-4},
            )
            return replace(self, power=float(best.x)).fit(sample, link, dispersion)
        coefficients, found, _ = self._solved(sample, dispersion)
        return Estimates(
            self,
            coefficients,
            found,
            lambda: self._glm(sample, sample.x, coefficients, scale=found),
        )

    def adopt(self, result: Any) -> Adopted | None:
        """A GLM with statsmodels' Tweedie family."""
        own: Any = getattr(result.model, "family", None)
        if type(result.model).__name__ != "GLM" or type(own).__name__ != "Tweedie":
            return None
        known = isinstance(result.model.scaletype, float)
        return Adopted(
            self.with_power(own.var_power), name_of(own.link), float(result.scale), known
        )

    def constants(self) -> dict[str, float]:
        """The power."""
        return {"power": self._power}
