"""How far held-out rows are trusted over the family: one rule, for every question.

Each of four checks gives a *degree* of departure from the family, which is 0 within chance and 1
when plain. It rises in a straight line between two critical values, so that no limit jumps with the
data. The fit has n rows and d coefficients. A held-out row's quantile residual is Φ⁻¹{F(y)}, where
F is its cross-validated distribution (Dunn and Smyth, 1996). Φ is the standard normal distribution
function, and the `calibration` is a model for those residuals. A dispersion is `vouched` if the
user gave it.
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
    """(value - a) / (b - a), clipped to [0, 1], for the `ends` a and b in either order."""
    return np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1)


def pearson(fit: Fit) -> Floats:
    """The training rows' Pearson residuals, (y - E Y) / √Var Y. The floor avoids 0 / 0."""
    fitted = fit.distribution(fit.sample)
    return (fit.sample.y - fitted.mean()) / np.maximum(fitted.std(), 1e-100)


def is_binary(fit: Fit) -> bool:
    """Whether each response is one Bernoulli trial, whose mean leaves nothing else to be wrong."""
    return fit.recipe.family.has_trials and bool(fit.sample.trials.max() == 1)


def excess_variance(fit: Fit) -> tuple[float, float] | None:
    """Pearson's test of overdispersion: X² / ν, and the normal score Φ⁻¹{P(χ²(ν) ≤ X²)}.

    X² is the sum of the squared Pearson residuals, and ν = n - d, but at least 1 so that it can
    divide. There is no test, and so None, if the dispersion was estimated, or the responses are
    binary or survival times.
    """
    recipe, df = fit.recipe, max(len(fit.sample) - fit.model_df, 1)
    estimated = recipe.family.dispersed and recipe.dispersion is None
    if estimated or is_binary(fit) or recipe.family.survival:
        return None
    statistic = float(np.square(pearson(fit)).sum())
    return statistic / df, float(-special.ndtri(stats.chi2.sf(statistic, df)))


class Departure(NamedTuple):
    """The four degrees of departure from the family, each from 0 to 1."""

    overdispersed: float = 0.0
    heteroscedastic: float = 0.0
    misshapen: float = 0.0  # the quantile residuals are not normal
    few_events: float = 0.0  # for a dispersion by maximum likelihood, or among duplicate rows


def departure(fit: Fit, calibration: Calibration) -> Departure:
    """Four checks of the family, with each statistic put on a `ramp` from 0 to 1.

    1. Overdispersion: the normal score of Pearson's X² under χ²(n - d), between the ends
       `OVERDISPERSED`. The degree is 0 where `excess_variance` makes no test.

    2. Heteroscedasticity: the leave-one-out gain in log-likelihood, over a constant, of a
       regression of the quantile residuals' log scale on the fitted value and predictors; between
       `HETEROSCEDASTIC`.

    3. Shape: D³ / (D³ + 4³), between `MISSHAPEN`. Here D = Σ (r₍ⱼ₎ - E Z₍ⱼ₎)² compares the ordered
       standardised residuals r with standard normal order statistics (de Wet and Venter, 1972).
       Only 1% to 3% of normal samples pass 4, and the cube makes a smooth step there. `shapes[0]`
       is the shape for rows that are in no new group.

    4. Few events: (events × the share of cases that are not duplicates) / max(d, 1), between
       `FEW_EVENTS`. Every row is an event, unless it is censored. This counts only where it biases
       the variance: among duplicate rows, or if the dispersion is by maximum likelihood. That is so
       if it is fitted jointly with the coefficients (`shaped`), or in the Tweedie (`scaled`, with
       no `kernel`).

    All four are 0 if the user gave the dispersion, or the responses are binary.
    """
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

    It is the greatest of `signs`, the four degrees of departure from 0 to 1, so that a family which
    holds gives the textbook limits. But an answer that rests on the responses' own scatter has
    w = 1 and waits for no test: a total, or a tail in a family whose dispersion or share of zeros
    is estimated in any case, unless the user gave the dispersion. The `subject` says which the
    answer is. A survival model's tail is read from a posterior that allows for few events, so it
    takes the greatest of the other three degrees.
    """
    family = fit.recipe.family
    if subject == "tail" and family.survival:
        return max(signs._replace(few_events=0.0))
    free_dispersion = (family.dispersed or family.inflated) and not fit.recipe.vouched
    if subject == "total" or (subject == "tail" and free_dispersion):
        return 1.0
    return max(signs)
