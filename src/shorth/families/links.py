"""Link functions g(μ), each with its inverse μ(η) and that one's first two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.kernels import problem as code


@dataclass(frozen=True)
class Link:
    """A link function."""

    name: str
    in_statsmodels: str  # the name of its class there
    code: int
    linked: Callable[[Floats], Floats]  # g, from a mean to a linear predictor
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    bend: Callable[[Floats], Floats]

    @property
    def has_pole(self) -> bool:
        """Whether the mean is infinite where η is zero."""
        return self.code == code.INVERSE

    @property
    def crosses_zero(self) -> bool:
        """Whether the mean can be negative. Then η has the response's units, or their inverse."""
        return self.code in (code.IDENTITY, code.INVERSE)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle by name, which the lambdas could not do."""
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -300, 300))


def _logistic_density(eta: Floats) -> Floats:
    return special.expit(eta) * special.expit(-eta)


def _normal_density(eta: Floats) -> Floats:
    return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)


def _gumbel_density(eta: Floats) -> Floats:
    return np.exp(eta - _exp(eta))


_ALL = (
    Link(
        "identity", "Identity", code.IDENTITY, np.positive, np.asarray, np.ones_like, np.zeros_like
    ),
    Link("log", "Log", code.LOG, np.log, _exp, _exp, _exp),
    Link(
        "logit",
        "Logit",
        code.LOGIT,
        special.logit,
        special.expit,
        _logistic_density,
        lambda eta: -np.tanh(eta / 2) * _logistic_density(eta),
    ),
    Link(
        "probit",
        "Probit",
        code.PROBIT,
        special.ndtri,
        special.ndtr,
        _normal_density,
        lambda eta: -eta * _normal_density(eta),
    ),
    Link(
        "cloglog",
        "CLogLog",
        code.CLOGLOG,
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        _gumbel_density,
        lambda eta: (1 - _exp(eta)) * _gumbel_density(eta),
    ),
    Link(
        "inverse",
        "InversePower",
        code.INVERSE,
        np.reciprocal,
        lambda eta: 1 / eta,
        lambda eta: -1 / eta**2,
        lambda eta: 2 / eta**3,
    ),
)
LINKS = {link.name: link for link in _ALL}


def name_of(link: object) -> str:
    """Our name for a statsmodels link, or its own if we have none."""
    theirs = type(link).__name__.casefold().replace("_", "")
    return {ours.in_statsmodels.casefold(): ours.name for ours in _ALL}.get(theirs, theirs)
