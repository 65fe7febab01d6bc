"""Bootstrap intervals: (3.16), (3.17), (5.3) and (5.4) of Dustin and Clarke.

Each resample repeats the whole recipe, selection included.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from shorth.arrays import Limits
from shorth.fitting import resampling
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.ensemble import Ensemble
from shorth.intervals.request import Reported, Request, Rule, check_failures

DRAWS = 500


def resampled(fit: Fit, request: Request, kind: str = "case", default: int = DRAWS) -> Ensemble:
    """The parameters of the refits. A mixed model is always resampled parametrically."""
    draws, rng = request.draws or default, request.rng
    coefficients, dispersions, effects, families = [], [], [], []
    for refit in resampling.refits(fit, "parametric" if fit.has_effects else kind, draws, rng):
        coefficients.append(refit.coefficients)
        dispersions.append(refit.dispersion)
        families.append(refit.recipe.family)
        if (drawn := refit.effects.draw_conditional(fit.sample, rng)) is not None:
            effects.append(drawn)
    failed = draws - len(dispersions)
    check_failures(failed, draws)
    by_group = np.transpose(effects) if effects else None
    recipe = replace(fit.recipe, family=fit.recipe.family.across(families))
    return Ensemble(fit, recipe, np.array(coefficients), np.array(dispersions), by_group, failed)


def with_failures(rule: Rule, ensemble: Ensemble) -> Reported:
    """The rule, with how many of the refits behind it failed."""
    return Reported(rule, ensemble.failed, ensemble.failed + ensemble.dispersions.size)


def percentile_rule(ensemble: Ensemble, request: Request) -> Rule:
    """The percentiles of one response drawn under each set of parameters. Counts' are whole."""
    method: Any = "inverted_cdf" if ensemble.recipe.family.discrete else "linear"

    def limits(rows: Rows) -> Limits:
        draws = ensemble.responses(rows, request.rng)
        return tuple(np.quantile(draws, np.round(request.tails(), 12), axis=1, method=method))

    return limits


def smoothed_rule(fit: Fit, ensemble: Ensemble, request: Request) -> Rule:
    """(3.17), or (5.3) for a mixed model.

    As printed, (3.17) counts the variance of the mean twice: the variance of the simulated
    responses already holds it.
    """

    def limits(rows: Rows) -> Limits:
        means, responses = ensemble.means(rows), ensemble.responses(rows, request.rng)
        if fit.has_effects:
            centre, noise = fit.distribution(rows).mean(), fit.distribution(rows).var()
        else:
            centre, noise = means.mean(axis=1), responses.var(axis=1, ddof=1)
        reach = special.ndtri(request.tails()[1]) * np.sqrt(means.var(axis=1, ddof=1) + noise)
        return centre - reach, centre + reach

    return limits


def percentile(fit: Fit, request: Request) -> Rule:
    """Interval (3.16), or (5.4) for a mixed model."""
    ensemble = resampled(fit, request)
    return with_failures(percentile_rule(ensemble, request), ensemble)


def smoothed(fit: Fit, request: Request) -> Rule:
    """Interval (3.17), or (5.3) for a mixed model."""
    ensemble = resampled(fit, request)
    return with_failures(smoothed_rule(fit, ensemble, request), ensemble)
