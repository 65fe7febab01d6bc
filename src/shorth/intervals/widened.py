"""A family widened to match how far its held-out responses really fall from their predictions.

A row's dispersion has three parts: the estimation error of its mean, whatever overdispersion
its own fit shows, and an extra τ exp(b z) fitted to held-out rows, where z is the standardised
linear predictor. Poisson becomes negative binomial, and binomial beta-binomial. For Gaussian
and gamma responses the extra is the dispersion itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from shorth.arrays import Floats
from shorth.families import FAMILIES, Distribution, Family
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.kernels.widening import best_extra

EVIDENCE = 1.0  # the gain in log-likelihood that an extra dispersion must bring, as in AIC


@dataclass(frozen=True, eq=False)
class Forecast:
    """Predictions for some rows, on the scale of the widened family."""

    eta: Floats
    mu: Floats
    base: Floats  # counts: the dispersion before the extra; others: the extra's multiplier
    y: Floats
    trials: Floats

    @classmethod
    def join(cls, parts: list["Forecast"]) -> "Forecast":
        """Several forecasts as one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def widened_family(family: Family) -> Family:
    """The family that has room for more spread."""
    if family.scaled:
        return family
    return FAMILIES["beta-binomial" if family.has_trials else "negative-binomial"]


def least_count(family: Family) -> float:
    """What is subtracted from a truncated count, so that it starts at zero."""
    return float(family.name == "truncated-poisson")


def _count_extra(family: Family, forecast: Forecast, shape: Floats) -> tuple[float, float]:
    mu, y, trials = forecast.mu, forecast.y, forecast.trials
    eta = special.logit(mu) if family.has_trials else np.log(mu)
    return best_extra(widened_family(family).code, eta, y, trials, forecast.base, shape)


def plain_forecast(fit: Fit, rows: Rows, uncertain: bool = False) -> Forecast:
    """The fit's own forecast; if `uncertain`, with the estimation error of its mean."""
    family, link, eta = fit.recipe.family, fit.recipe.link, fit.eta(rows)
    mu, shift = link.mean(eta), least_count(family)
    error = link.slope(eta) ** 2 * fit.eta_variance(rows) / fit.scale if uncertain else 0 * eta
    if family.name == "gaussian":
        base = 1 / rows.weights + error
    elif family.has_trials:
        mu = np.clip(mu, 1e-9, 1 - 1e-9)
        base = np.minimum(error / (mu * (1 - mu)), 1)
    else:
        mu = np.clip(mu, 1e-9 if family.discrete else 1e-100, 1e100)
        base = np.minimum(error / mu**2, 1) + family.scaled / rows.weights
    if shift:
        fitted = fit.distribution(rows, mu)
        mu = np.maximum(fitted.mean() - shift, 1e-9)
        base += np.maximum(fitted.var() - mu, 0) / mu**2
    return Forecast(eta, mu, base, rows.y - shift, rows.trials)


def _own_dispersion(fit: Fit) -> float:
    """The overdispersion that a count model shows on its own training rows."""
    family = fit.recipe.family
    if family.scaled:
        return 0.0
    own = plain_forecast(fit, fit.sample)
    mean = own.mu * own.trials
    variance = mean * (1 - own.mu * family.has_trials)
    excess = (own.y - mean) ** 2 - variance
    if excess.sum() <= 0 and np.sum(excess / variance) <= 0:  # spares most fits the search
        return 0.0
    extra, gain = _count_extra(family, own, np.ones(mean.size))
    return extra if gain > EVIDENCE else 0.0


def forecaster(fit: Fit) -> Callable[[Rows], Forecast]:
    """A function from rows to this fit's forecast for them."""
    own = _own_dispersion(fit)

    def forecast(rows: Rows) -> Forecast:
        plain = plain_forecast(fit, rows, uncertain=True)
        return replace(plain, base=plain.base + own)

    return forecast


@dataclass(frozen=True)
class Widening:
    """The extra dispersion τ exp(b z). Beyond the range of the held-out rows it stays level."""

    family: Family
    extra: float
    tilt: float = 0.0
    centre: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)

    def shape(self, eta: Floats) -> Floats:
        """exp(b z)."""
        return np.exp(self.tilt * (np.clip(eta, *self.span) - self.centre))

    def distribution(self, forecast: Forecast) -> Distribution:
        """Each row's widened distribution."""
        extra = self.extra * self.shape(forecast.eta)
        dispersion = forecast.base * extra if self.family.scaled else forecast.base + extra
        ones = np.ones(forecast.mu.size)
        return widened_family(self.family).distribution(
            forecast.mu, dispersion, forecast.trials, ones
        )


def fit_widening(family: Family, held: Forecast) -> Widening:
    """The widening that makes the held-out responses likeliest. A tilt must pass BIC."""
    n, (low, high) = held.y.size, np.quantile(held.eta, [0.02, 0.98])
    clipped = np.clip(held.eta, low, high)
    level = Widening(family, 0.0, 0.0, clipped.mean(), (low, high))
    if family.scaled:
        ratio = held.y / held.mu if family.name == "gamma" else None
        deviance = (held.y - held.mu) ** 2 if ratio is None else 2 * (ratio - 1 - np.log(ratio))

    def best(tilt: float) -> tuple[float, float]:
        shape = replace(level, tilt=tilt).shape(held.eta)
        if not family.scaled:
            return _count_extra(family, held, shape)
        extra = max(np.mean(deviance / (held.base * shape)), 1e-300)
        return extra, -n * math.log(extra) / 2

    extra, gain = best(0.0)
    if not family.scaled and gain <= EVIDENCE:
        return level
    if clipped.std() > 1e-8 * np.abs(clipped).max():
        reach = 2.5 / clipped.std()
        found = optimize.minimize_scalar(
            lambda tilt: -best(tilt)[1], bounds=(-reach, reach), options={"xatol": reach / 20}
        )
        if -found.fun - gain > math.log(n) / 2:
            return replace(level, extra=best(found.x)[0], tilt=found.x)
    return replace(level, extra=extra)
