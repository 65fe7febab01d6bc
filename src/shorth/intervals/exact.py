"""Intervals read off the fitted distribution, with no simulation."""

from collections.abc import Callable, Iterable

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.families import Distribution
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.request import Request, Rule
from shorth.intervals.shorth import target_mass


def equal_tails(distribution: Distribution, request: Request, mass: float) -> Limits:
    """The quantiles that leave 1 - mass outside."""
    lower, upper = distribution.ppf(np.reshape(request.tails(mass), (2, 1)))
    return lower, upper


def randomise(
    limits: Limits, cdfs: Iterable[Callable[[Floats], Floats]], request: Request
) -> Limits:
    """Keep each end count with just the probability that its tail calls for.

    The result is empty (lower > upper) when chance rejects its only count.
    """
    chance = request.rng.random(limits[0].shape)
    beyond = [
        cdf(limit - 1) * (1 - chance) + cdf(limit) * chance - tail
        for limit, cdf, tail in zip(limits, cdfs, request.tails(), strict=True)
    ]
    return limits[0] + (beyond[0] < 0), limits[1] - (beyond[1] > 0)


def quantile(fit: Fit, request: Request) -> Rule:
    """Equal tails of the fitted distribution: Vidoni's estimative limits."""

    def limits(rows: Rows) -> Limits:
        fitted = fit.distribution(rows)
        plain = equal_tails(fitted, request, request.level)
        return randomise(plain, [fitted.cdf] * 2, request) if request.randomised else plain

    return limits


def shortest(fit: Fit, request: Request) -> Rule:
    """The limit of interval (6) as B grows: the shortest interval of mass q_n."""
    mass = target_mass(fit, request)
    if request.shortest:
        return lambda rows: fit.distribution(rows).shortest(mass)
    return lambda rows: equal_tails(fit.distribution(rows), request, mass)
