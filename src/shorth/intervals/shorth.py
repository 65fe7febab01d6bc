"""The shorth of draws from the fitted distribution: Olive, Rathnayake and Haile (2021)."""

from shorth.arrays import Limits
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.request import Request, Rule
from shorth.intervals.windows import frey_count, inflated_mass, window

DRAWS = 1000


def target_mass(fit: Fit, request: Request) -> float:
    """q_n for this fit."""
    d = fit.d if request.d is None else request.d
    return inflated_mass(request.level, d, len(fit.sample))


def _rule(fit: Fit, request: Request, mass: float) -> Rule:
    draws = request.draws or DRAWS
    count = frey_count(draws, request.level, mass)

    def limits(rows: Rows) -> Limits:
        values = fit.distribution(rows).draw(draws, request.rng)
        return window(values, count, request.side, request.equal)

    return limits


def plain(fit: Fit, request: Request) -> Rule:
    """Interval (3): Frey's shorth of B draws."""
    return _rule(fit, request, request.level)


def inflated(fit: Fit, request: Request) -> Rule:
    """Interval (6): as (3), with the level raised to q_n."""
    return _rule(fit, request, target_mass(fit, request))
