"""True distributions for the audit. They owe nothing to the package's own families."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from shorth.arrays import Floats
from shorth.studies.own.common import Generator

TRIALS, ZEROS = 20, 0.25


def _counts(rng: Generator, mu: Floats, phi: Floats) -> Floats:
    """With the variance μ + φ μ²."""
    phi = np.maximum(phi, 1e-9)
    return rng.poisson(rng.gamma(1 / phi, mu * phi)) * 1.0


def _positive_counts(rng: Generator, mu: Floats, phi: Floats) -> Floats:
    y = _counts(rng, mu, phi)
    while (zero := y == 0).any():
        y[zero] = _counts(rng, mu[zero], phi[zero])
    return y


def _positive_mean(mu: Floats, phi: Floats) -> Floats:
    phi = np.maximum(phi, 1e-9)
    return mu / -np.expm1(-np.log1p(mu * phi) / phi)


def _shares(rng: Generator, mu: Floats, phi: Floats) -> Floats:
    phi = np.maximum(phi, 1e-9)
    return rng.beta(mu / phi, (1 - mu) / phi).clip(1e-9, 1 - 1e-9)


def _claims(rng: Generator, mu: Floats, phi: Floats) -> Floats:
    """A Tweedie amount with the power 1.5."""
    return rng.gamma(rng.poisson(2 * mu**0.5 / phi), phi * mu**0.5 / 2)


def _times(error: Callable[[Floats], Floats]) -> Callable[[Generator, Floats, Floats], Floats]:
    """With the median μ. `error` gives the quantiles of the standard log time."""
    middle = error(np.array(0.5))
    return lambda rng, mu, phi: mu * np.exp(phi**0.5 * (error(rng.random(mu.shape)) - middle))


@dataclass(frozen=True)
class Truth:
    """Responses whose inverse link is μ, and whose variance grows with φ."""

    draw: Callable[[Generator, Floats, Floats], Floats]
    intercepts: tuple[float, float]
    dispersions: tuple[float, float]  # of 0, where the family fixes the variance
    inverse_link: Callable[[Floats], Floats] = np.exp
    mean: Callable[[Floats, Floats], Floats] = lambda mu, phi: mu  # or a time's median
    options: dict[str, Any] = field(default_factory=dict)  # for `fit`
    has_unit: bool = False


def _successes(dispersions: tuple[float, float], trials: int = TRIALS) -> Truth:
    return Truth(
        lambda rng, mu, phi: rng.binomial(trials, _shares(rng, mu, phi)) * 1.0,
        (-1, 0.5),
        dispersions,
        expit,
        lambda mu, phi: trials * mu,
        {"trials": trials} if trials > 1 else {},
    )


def _inflated(dispersions: tuple[float, float]) -> Truth:
    return Truth(
        lambda rng, mu, phi: _counts(rng, mu, phi) * (rng.random(mu.shape) > ZEROS),
        (1.3, 2.5),
        dispersions,
        mean=lambda mu, phi: (1 - ZEROS) * mu,
    )


def _lifetimes(error: Callable[[Floats], Floats]) -> Truth:
    return Truth(_times(error), (0, 3), (0.05, 0.4), options={"event": "seen"}, has_unit=True)


TRUTHS = {
    "gaussian": Truth(
        lambda rng, mu, phi: rng.normal(mu, phi**0.5), (5, 20), (0.01, 0.5), np.positive,
        has_unit=True,
    ),
    "gamma": Truth(
        lambda rng, mu, phi: rng.gamma(1 / phi, mu * phi) + 1e-12, (0, 3), (0.03, 0.5),
        has_unit=True,
    ),
    "poisson": Truth(_counts, (0, 3), (0, 0)),
    "quasi-poisson": Truth(
        lambda rng, mu, phi: phi * rng.poisson(mu / phi), (2, 4), (0.5, 4), has_unit=True
    ),
    "truncated-poisson": Truth(_positive_counts, (0.7, 2.5), (0, 0), mean=_positive_mean),
    "negative-binomial": Truth(_counts, (1, 3), (0.1, 0.6)),
    "zero-inflated-poisson": _inflated((0, 0)),
    "zero-inflated-negative-binomial": _inflated((0.1, 0.4)),
    "binomial": _successes((0, 0)),
    "yes-or-no": _successes((0, 0), trials=1),
    "beta-binomial": _successes((0.05, 0.25)),
    "beta": Truth(_shares, (-1, 0.5), (0.02, 0.15), expit),
    "tweedie": Truth(_claims, (0.5, 2), (0.5, 2), has_unit=True),
    "weibull": _lifetimes(lambda u: np.log(-np.log(u))),
    "lognormal": _lifetimes(ndtri),
    "loglogistic": _lifetimes(lambda u: 0.6 * logit(u)),
    "logged": Truth(
        lambda rng, mu, phi: mu * rng.lognormal(0, phi**0.5), (0, 3), (0.05, 0.8),
        mean=lambda mu, phi: mu * np.exp(phi / 2), has_unit=True,
    ),
}  # fmt: skip
# The truths that are fitted under another name.
FITTED_AS = {"yes-or-no": "binomial", "logged": "gaussian"}
