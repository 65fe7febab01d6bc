"""Intervals read off the fitted distribution, with no simulation."""

from shorth.arrays import Limits
from shorth.families import Distribution
from shorth.fitting.fit import Fit
from shorth.intervals.request import Request, Rule
from shorth.intervals.shorth import target_mass


def equal_tails(distribution: Distribution, request: Request, mass: float) -> Limits:
    """The quantiles that leave 1 - mass outside."""
    low, high = request.tails(mass)
    return distribution.ppf(low), distribution.ppf(high)


def quantile(fit: Fit, request: Request) -> Rule:
    """Equal tails of the fitted distribution: Vidoni's estimative limits."""
    return lambda rows: equal_tails(fit.distribution(rows), request, request.level)


def shortest(fit: Fit, request: Request) -> Rule:
    """The limit of interval (6) as B grows: the shortest interval of mass q_n."""
    mass = target_mass(fit, request)
    if request.side == "both":
        return lambda rows: fit.distribution(rows).shortest(mass)
    return lambda rows: equal_tails(fit.distribution(rows), request, mass)
