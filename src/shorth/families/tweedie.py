"""The Tweedie family, for amounts with exact zeros. Its variance is φ μ^p, with 1 < p < 2."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from shorth.arrays import Floats
from shorth.errors import FitError, InputError
from shorth.families import likelihoods
from shorth.families.compound import Tweedie
from shorth.families.continuous import AmountFamily
from shorth.families.distribution import Distribution
from shorth.families.family import EXACT_FIT, Adopted, Family, LibraryFit
from shorth.families.links import Link, name_of
from shorth.families.records import ErrorForm, MeanEstimate, Sample
from shorth.quiet import quietly

POWERS = 1.02, 1.98  # the range that is searched
NOT_CONVERGED = (
    "The tweedie fit did not converge. Look for extreme values, give power=, or try fewer terms."
)
STEP = 0.01  # in the power, for differences


@dataclass(frozen=True)
class TweedieFamily(AmountFamily):
    """A Poisson number of gamma amounts, added up. A fit settles the power if it is not given."""

    name = "tweedie"

    power: float | None = None
    estimated: bool = False  # whether the power came from the data
    start: float | None = None  # where a refit's search for it begins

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

    def unsettled(self) -> Family:
        """An estimated power becomes the start of a new search."""
        return replace(self, power=None, start=self.power) if self.estimated else self

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ and variance φ μ^p / weight."""
        return Tweedie.with_mean(mu, np.asarray(dispersion) / weights, self._power)

    def residual_unit(self, mu: Floats) -> Floats:
        """μ^(p / 2)."""
        return np.clip(mu, 1e-100, 1e100) ** (self._power / 2)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A Tweedie amount too, so that it can be zero."""
        return Tweedie.with_mean(mean, variance / mean**self._power, self._power)

    def _likeliest_dispersion(
        self, y: Floats, mu: Floats, weights: Floats, counts: Floats | float = 1.0
    ) -> tuple[float, float]:
        """And minus its log-likelihood."""
        pearson = float(np.mean(weights * ((y - mu) / self.residual_unit(mu)) ** 2))
        if not pearson > 1e-20 * np.mean((y / self.residual_unit(mu)) ** 2):
            raise FitError(EXACT_FIT)

        def loss(log_ratio: float) -> float:
            predictive = self.distribution(mu, pearson * math.exp(log_ratio), weights, weights)
            return -float(np.sum(counts * predictive.logpdf(y)))

        found = optimize.minimize_scalar(loss, bounds=(-7, 4), options={"xatol": 1e-5})
        return pearson * math.exp(found.x), found.fun

    def held_out_dispersion(self, held: MeanEstimate, fitted: float) -> float:
        """The likeliest, since it sets the chance of a zero."""
        weights = 1 / self.relative_variance(held)
        return self._likeliest_dispersion(held.y, held.mu, weights, held.counts)[0]

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """Between a Poisson count's skew and a gamma amount's."""
        return ErrorForm(misfit=1.0, skew=2 * self._power - 3)

    def _glm(self, sample: Sample, x: Floats, start: Floats | None, **options: Any) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        family = families.Tweedie(var_power=self.power, eql=True)
        model = GLM(sample.y, x, family, offset=sample.offset, var_weights=sample.weights)
        with quietly(), np.errstate(all="ignore"):
            try:
                return model.fit(start, **options)
            except ValueError:
                raise FitError(NOT_CONVERGED) from None

    def _solved(self, sample: Sample, dispersion: float | None) -> tuple[Floats, float, float]:
        """The coefficients, the dispersion, and minus the log-likelihood."""
        basis = likelihoods.basis(sample.x, np.full(sample.y.size, 1 / sample.y.size))
        result = self._glm(sample, sample.x @ basis, None, tol=0, rtol=1e-11, atol=0, maxiter=200)
        # The mean of a level with only zeros sinks for ever, while the others have settled.
        last_move = sample.x[sample.y > 0] @ basis @ np.subtract(*result.fit_history["params"][-2:])
        settled = result.converged or max(abs(last_move)) < 1e-4
        if not (settled and np.isfinite(result.params).all()):
            raise FitError(NOT_CONVERGED)
        return basis @ result.params, *self._at_means(sample, result.mu, dispersion)

    def _at_means(self, sample: Sample, mu: Floats, known: float | None) -> tuple[float, float]:
        """The dispersion, and minus the log-likelihood."""
        if known is None:
            return self._likeliest_dispersion(sample.y, mu, sample.weights)
        predictive = self.distribution(mu, known, sample.trials, sample.weights)
        return known, -float(predictive.logpdf(sample.y).sum())

    def _likeliest_power(self, sample: Sample, dispersion: float | None) -> float:
        """Over the whole range; or from a `start`, by one step of a parabola.

        The means hardly change with the power, so that step holds them fixed.
        """
        if self.start is None:
            best = optimize.minimize_scalar(
                lambda power: replace(self, power=power)._solved(sample, dispersion)[2],
                bounds=POWERS,
                options={"xatol": 2e-4},
            )
            return float(best.x)
        coefficients, _, middle = replace(self, power=self.start)._solved(sample, dispersion)
        mu = np.exp(sample.x @ coefficients + sample.offset)
        below, above = (
            replace(self, power=self.start + step)._at_means(sample, mu, dispersion)[1]
            for step in (-STEP, STEP)
        )
        move = STEP * (below - above) / 2 / max(below - 2 * middle + above, 1e-12)
        return float(np.clip(self.start + np.clip(move, -0.1, 0.1), *POWERS))

    def fit(self, sample: Sample, link: Link, dispersion: float | None) -> LibraryFit:
        """By statsmodels' GLM, with the power and the dispersion by maximum likelihood."""
        if not sample.y.any():
            raise FitError("Every amount is zero, so nothing can be fitted.")
        if self.power is None:
            power = self._likeliest_power(sample, dispersion)
            return replace(self, power=power, estimated=True).fit(sample, link, dispersion)
        coefficients, found, _ = self._solved(sample, dispersion)
        result = partial(self._glm, sample, sample.x, coefficients, scale=found)
        return LibraryFit(self, coefficients, found, result)

    def adopt(self, result: Any) -> Adopted | None:
        """A GLM with statsmodels' Tweedie family."""
        own: Any = getattr(result.model, "family", None)
        if type(result.model).__name__ != "GLM" or type(own).__name__ != "Tweedie":
            return None
        family, known = self.with_power(own.var_power), isinstance(result.model.scaletype, float)
        return Adopted(family, name_of(own.link), float(result.scale), known)

    def constants(self) -> dict[str, float]:
        """The power."""
        return {"power": self._power}
