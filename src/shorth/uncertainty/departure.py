"""How far held-out rows are trusted over the family: one rule, for every question.

Each of four tests gives a *sign* of departure from the family, which is 0 within chance and 1 when
plain. It rises in a straight line between two critical values, so that no limit jumps with the
data.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.fitting.fit import Fit

OVERDISPERSED = 1.64, 2.33  # Pearson's statistic as a normal score: its 5% and 1% points
# The gain in held-out log-likelihood from a scale that varies. Twice these are 3 and 8, which a
# likelihood ratio on one degree of freedom passes 8% and 0.5% of the time.
HETEROSCEDASTIC = 1.5, 4.0
# The shape's shrinkage weight when its statistic D is 5 and 8. Under 1% of normal samples pass 5.
MISSHAPEN = 0.66, 0.89
# Events for each coefficient. With d / n from 1/25 to 1/15, a variance by maximum likelihood is 4%
# to 7% too small, which begins to cost a 95% interval a point of coverage.
FEW_EVENTS = 25.0, 15.0

# What an answer rests on: the mean alone, the variance of a sum, or the tail of one response.
# "model" is for a method that is asked to take the fitted model at its word.
Subject = Literal["mean", "total", "tail", "model"]


def ramp(value: Floats | float, ends: tuple[float, float]) -> Floats:
    """0 at the first end and beyond it, 1 at the second, and a straight line between."""
    return np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1)


def pearson(fit: Fit) -> Floats:
    """The training rows' Pearson residuals, (y - E Y) / √Var Y."""
    fitted = fit.distribution(fit.sample)
    return (fit.sample.y - fitted.mean()) / np.maximum(fitted.std(), 1e-100)


def is_binary(fit: Fit) -> bool:
    """Whether each response is one Bernoulli trial, whose mean leaves nothing else to be wrong."""
    return fit.recipe.family.has_trials and bool(fit.sample.trials.max() == 1)


def excess_variance(fit: Fit) -> tuple[float, float] | None:
    """Pearson's test of overdispersion: X² / (n - d), and the normal score of X² under χ²(n - d).

    X² is the sum of the squared Pearson residuals. There is no test, and so None, if the dispersion
    was estimated, or the responses are binary or censored.
    """
    recipe, df = fit.recipe, max(len(fit.sample) - fit.model_df, 1)
    estimated = recipe.family.dispersed and recipe.dispersion is None
    if estimated or is_binary(fit) or recipe.family.survival:
        return None
    statistic = float(np.square(pearson(fit)).sum())
    return statistic / df, float(-special.ndtri(stats.chi2.sf(statistic, df)))


class Departure(NamedTuple):
    """The four signs, each from 0 to 1."""

    overdispersed: float = 0.0
    heteroscedastic: float = 0.0
    misshapen: float = 0.0  # the quantile residuals are not normal
    few_events: float = 0.0  # for a dispersion by maximum likelihood, or among duplicate rows


def departure(fit: Fit, calibration: Calibration) -> Departure:
    """Each test's statistic, on its `ramp`. A dispersion that the user gave is taken on trust."""
    family, distinct = fit.recipe.family, calibration.validation.distinct
    if fit.recipe.vouched or is_binary(fit):
        return Departure()
    by_likelihood = family.shaped or (family.scaled and family.kernel is None)
    events_each = fit.sample.events.sum() * distinct / max(fit.model_df, 1)
    excess = excess_variance(fit)
    return Departure(
        overdispersed=float(ramp(excess[1], OVERDISPERSED)) if excess else 0.0,
        heteroscedastic=float(ramp(calibration.log_scale.gain, HETEROSCEDASTIC)),
        misshapen=float(ramp(calibration.shapes[0].weight, MISSHAPEN)),
        few_events=float(ramp(events_each, FEW_EVENTS)) if by_likelihood or distinct < 1 else 0.0,
    )


def held_out_weight(fit: Fit, signs: Departure, subject: Subject) -> float:
    """The weight w of the held-out rows' variance and shape, against 1 - w for the family's.

    It is the greatest of the signs, so that a family which holds gives the textbook limits. But an
    answer that rests on the responses' own scatter has w = 1 and waits for no test: a total, or a
    tail in a family whose dispersion has to be estimated in any case. A survival model's tail is
    read from a posterior that allows for few events, so there that one sign does not count.
    """
    family = fit.recipe.family
    if subject == "tail" and family.survival:
        return max(signs._replace(few_events=0.0))
    free_dispersion = (family.dispersed or family.inflated) and not fit.recipe.vouched
    if subject == "total" or (subject == "tail" and free_dispersion):
        return 1.0
    return max(signs)
