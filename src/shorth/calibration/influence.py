"""Bounds on what one held-out row can do to the calibration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats
from shorth.calibration.estimates import EtaEstimate, overdispersion
from shorth.calibration.scores import FARTHEST, Scores, log_alive
from shorth.calibration.widening import Widening
from shorth.fitting.fit import Fit

MOST_WILD, ROWS_FOR_EACH = 5, 20  # more odd rows than 5, or than one in 20, are a long tail
FALSE_ALARM = 0.002  # the chance that a normal sample has a score beyond the bound
GAP = 2.0  # a wild score is this many times as far out as the tail of the others
FEWEST = 4  # the rows that can judge another
FAR_BOUND = 2.5  # on the score of a row that is nothing but extrapolation


def _suspects(n: int) -> int:
    return min(max(n // ROWS_FOR_EACH, 1), MOST_WILD)


def beyond_bulk(values: Floats, few: int) -> Floats:
    """How far each value lies beyond all but the `few` least and greatest, in ranges of the rest.

    It is 0 if most of the values are the same, for then the others mark a level.
    """
    n = values.size
    ranks = [few, n // 4, n - 1 - n // 4, n - 1 - few]
    low, quartile, upper_quartile, high = np.partition(values, ranks)[ranks]
    if n < 3 * FEWEST or not upper_quartile > quartile:
        return np.zeros(n)
    return np.maximum(values - high, low - values) / (high - low)


def remoteness(fit: Fit) -> Floats:
    """How far each training row lies beyond the bulk of some predictor."""
    recipe, x = fit.recipe, fit.sample.x
    main = np.append(~recipe.terms.needs.any(axis=1), False)[recipe.terms.of_column]
    found = np.zeros(len(x))
    for column in np.flatnonzero(main & recipe.unpenalised & fit.active):
        found = np.maximum(found, beyond_bulk(x[:, column], min(_suspects(len(x)), len(x) // 4)))
    return found


def _signed_distance(widening: Widening, held: EtaEstimate) -> Floats:
    """The point of each score's range that is nearest to zero."""
    scores = Scores.of(widening.in_family(held), held.rows)
    return np.clip(0, scores.low, scores.high)


def _trimmed_size(share: float) -> float:
    """The root mean square of normal scores, once this share of the largest is left out."""
    return float(np.sqrt(special.chdtr(3, special.chdtri(1, share)) / (1 - share)))


def _nearness(widening: Widening, held: EtaEstimate) -> Floats:
    """Each row's `likeness`, and less where its mean is uncertain by a large factor."""
    near = widening.likeness(widening.error_share(held))
    if widening.link.crosses_zero or widening.has_effects:
        return near
    variance = held.variance * widening.scale
    return near / np.maximum(variance / max(10 * np.quantile(variance, 0.75), 1), 1)


def _out_of_reach(widening: Widening, odd: EtaEstimate, side: Floats, reach: Floats) -> Bools:
    """Whether a response stays on its side of a fit that errs by `reach` either way."""
    stays = np.ones(side.size, bool)
    for eta in (odd.eta - reach, odd.eta + reach):
        with np.errstate(all="ignore"):
            moved = _signed_distance(widening, replace(odd, eta=eta, variance=0 * reach))
        stays &= moved * side > 0
    return stays


class Judged(NamedTuple):
    """For each held-out row."""

    drawn_in: Floats  # its response, within its bound
    wildness: Floats  # from 0 to 1
    distance: Floats  # the size of its score


def bounded(fit: Fit, held: EtaEstimate, df: float, suspected: int = 0) -> Judged:
    """Bound each held-out row.

    The first `suspected` rows, the most distant and the extrapolated ones are judged by the spread
    of the rest. A row starts to be wild at the bound, and is wholly so at twice the bound.
    """
    n, widening = held.eta.size, Widening.of(fit, held)
    suspects, near = _suspects(n), _nearness(widening, held)
    trusted = near >= np.median(near) / 2
    trusted[np.argsort(np.abs(_signed_distance(widening, held)))[-suspects:]] = False
    trusted[:suspected] = False
    y, wildness = held.rows.y.copy(), np.zeros(n)
    if np.count_nonzero(trusted) < FEWEST:
        return Judged(y, wildness, wildness)

    widening = Widening.of(fit, held[trusted])
    scores = _signed_distance(widening, held)
    by_chance = -special.stdtrit(max(df - 1, 1), FALSE_ALARM / 2 / n)
    by_the_rest = GAP * np.sort(np.abs(scores[suspected:]))[-max(suspects - suspected, 0) - 1]
    bound = min(max(by_chance / _trimmed_size((suspects - 1) / n), by_the_rest), FARTHEST / 2)
    own = FAR_BOUND + near * (bound - FAR_BOUND)
    if (beyond := np.abs(scores) > own).any():
        odd, side = held[beyond], np.sign(scores[beyond])
        averaged = Scores.of(widening.distribution(odd), odd.rows)
        distance = np.minimum(
            np.abs(scores[beyond]), np.abs(np.clip(0, averaged.low, averaged.high))
        )
        # Other wild rows may have inflated the overdispersion, and so it is not counted here.
        reach = bound * np.sqrt(odd.variance * widening.scale / overdispersion(fit))
        excess = np.clip(distance / bound - 1, 0, 1) * _out_of_reach(widening, odd, side, reach)
        predictive, edge = widening.in_family(odd), side * own[beyond]
        if odd.rows.survived is not None:
            edge = -special.ndtri_exp(special.log_ndtr(-edge) + log_alive(predictive, odd.rows))
        drawn_in = predictive.at_score(edge)
        if not fit.recipe.family.discrete:  # a far tail may round to the end of the support
            drawn_in = np.where(fit.recipe.family.possible(drawn_in), drawn_in, y[beyond])
        y[beyond] = drawn_in
        wildness[beyond] = excess
    return Judged(y, wildness, np.abs(scores))
