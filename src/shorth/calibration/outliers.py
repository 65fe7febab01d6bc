"""Outliers among the held-out responses, and high-leverage points among the predictors.

A response's distance is the size of its quantile residual z = Φ⁻¹{G(y)}, where G is its held-out
distribution. One beyond a bound is winsorised. Its *outlyingness* then rises from 0 at the bound
to 1 at twice the bound, and a robust refit gives it the weight 1 - outlyingness.

G is the family's distribution with the error of the row's estimated linear predictor η̂ added, as a
`Widening` makes it: `in_family` by a greater dispersion, and `distribution` by averaging over the
error. Φ is the standard normal distribution function. Among n rows, M is `most_outliers`.

The `held` rows come with η̂ and a `variance`, which times `widening.scale` is Var η̂. `Widening.of`
estimates the dispersion of G from the rows that it is given. The z of a count or a censored time is
only known to lie in a range, whose point `nearest_zero` is used.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats
from shorth.calibration.estimates import EtaEstimate, overdispersion
from shorth.calibration.residuals import FARTHEST, Residuals, log_survival_to_entry
from shorth.calibration.widening import Widening
from shorth.fitting.fit import Fit

# The probability that a sample from a right model has any z beyond the bound. It is a convention,
# set low because a false alarm shortens the intervals.
FALSE_ALARM = 0.002
# An outlier must be this many times as far out as the rest, so that a long tail which many rows
# share is believed. It was chosen by trial, and the ablation study measures it.
GAP = 2.0
# Rows. By convention, a dispersion from fewer is too uncertain to call anything an outlier.
FEWEST_JUDGES = 4
# The bound for a row that is nothing but extrapolation, and so says little of the noise. It is the
# usual cutoff for robust residuals (Rousseeuw and Leroy, 1987).
EXTRAPOLATED_BOUND = 2.5


class Winsorised(NamedTuple):
    """What `winsorise` finds for each held-out row."""

    y: Floats  # the response, moved in to its bound if it lay beyond
    outlyingness: Floats
    distance: Floats  # |z|, before that


def most_outliers(n: int) -> int:
    """M: how many of n rows may be outliers. It is n / 20, rounded down and kept from 1 to 5.

    A 95% interval leaves out n / 20 rows, so more than that belong to what it must cover. The cap
    of 5 is a convention: more such rows are taken for a long tail. The floor lets any sample have
    one.
    """
    return min(max(n // 20, 1), 5)


def beyond_bulk(values: Floats, few: int) -> Floats:
    """How far each value x lies outside the bulk: max(x - high, low - x) / (high - low).

    Here low and high are the least and greatest values, once the `few` most extreme at each end are
    trimmed. `few` is at most a quarter of the values. The result is negative inside the bulk.

    It is 0 for all if the quartiles are equal, as for the indicator of a rare level, whose ones are
    not outliers. It is 0 too with under 12 values, a convention that leaves at least six in the
    middle half to set a range by.
    """
    n = values.size
    ranks = [few, n // 4, n - 1 - n // 4, n - 1 - few]
    low, quartile, upper_quartile, high = np.partition(values, ranks)[ranks]
    if n < 12 or not upper_quartile > quartile:
        return np.zeros(n)
    return np.maximum(values - high, low - values) / (high - low)


def remoteness(fit: Fit, trimmed: int | None = None) -> Floats:
    """A robust measure of leverage: each training row's greatest `beyond_bulk` over the predictors.

    Those are the columns of the main effects (the terms that need no other) that the model kept,
    but for a smooth's penalised ones. Each is trimmed of M values at each end, or of the number
    `trimmed`, or of a quarter if that is fewer, so that the middle half stays. The measure is at
    least 0. Unlike the hat matrix, it is not masked by a few such rows together.
    """
    recipe, x = fit.recipe, fit.sample.x
    if fit.has_plateaus:  # on which no dose has much leverage
        return np.zeros(len(x))
    # The appended False is for the intercept's column, whose term is numbered -1.
    main = np.append(~recipe.terms.needs.any(axis=1), False)[recipe.terms.of_column]
    found, few = np.zeros(len(x)), min(trimmed or most_outliers(len(x)), len(x) // 4)
    for column in np.flatnonzero(main & recipe.unpenalised & fit.active):
        found = np.maximum(found, beyond_bulk(x[:, column], few))
    return found


def _signed_distance(widening: Widening, held: EtaEstimate) -> Floats:
    """Each row's quantile residual z = Φ⁻¹{G(y)}, with the error of η̂ in the dispersion of G.

    A count or a censored time gets the point of its range that is nearest to 0.
    """
    return Residuals.of(widening.in_family(held), held.rows).nearest_zero()


def _trimmed_deviation(share: float) -> float:
    """√E(Z² | |Z| < c) for a standard normal Z, where P(|Z| ≥ c) = `share`.

    It is √{P(χ²₃ < c²) / (1 - share)}, the consistency factor of a trimmed standard deviation. The
    3 comes from E(Z²; |Z| < c) = P(χ²₃ < c²), and c² is the upper `share` point of χ²₁.
    """
    return float(np.sqrt(special.chdtr(3, special.chdtri(1, share)) / (1 - share)))


def _typicality(widening: Widening, held: EtaEstimate) -> Floats:
    """From 1 for an ordinary held-out row down to 0 for one that is all extrapolation.

    It is k = min{1, (1 - ρ) / (1 - ρ̄)}^(3/2), where ρ is estimation error's share of the row's
    variance and ρ̄ is the upper quartile of ρ. Normal error multiplies the skewness of the noise by
    (1 - ρ)^(3/2), so k is the row's skewness over that of a usual row. The upper quartile stands
    for what is usual, since a few rows cannot move it far.

    Under a link such as the log or logit, a mean that is far too small has little variance of any
    kind and would look ordinary. So unless the link is the identity or inverse, or there are random
    effects, k is divided by max{1, v / max(1, 10 q)}, where v = Var η̂ and q is its upper quartile.
    So that divisor passes 1 only once v exceeds both 1, at which a log mean's standard error is a
    factor of e, and ten times the usual v. Both bounds are conventions.
    """
    kept = widening.kept_shape(widening.error_share(held))
    if widening.link.crosses_zero or widening.has_effects:
        return kept
    variance = held.variance * widening.scale
    return kept / np.maximum(variance / max(10 * np.quantile(variance, 0.75), 1), 1)


def _bound(distances: Floats, df: float, suspected: int) -> float:
    """The |z| beyond which a row is an outlier: min{max(t / c, `GAP` × d), `FARTHEST` / 2}.

    Bonferroni's test for an outlier gives t, Student's quantile at 1 - `FALSE_ALARM` / (2n) on
    df - 1 degrees of freedom, or at least 1. Here n counts the `distances` |z|, and `df` is the
    dispersion's degrees of freedom, of which leaving the row out costs one. The dispersion was
    estimated without the M largest residuals, of which the row is one, so t is divided by c, the
    standard deviation of a standard normal that is trimmed of its most extreme share (M - 1) / n.

    And d is the largest distance that remains without the first `suspected` rows and the
    max(M - `suspected`, 0) largest of the others. A distance that comes from a tail probability
    cannot go far past `FARTHEST`, 37, since Φ(-|z|) then underflows. So the cap lets a row reach
    twice the bound.
    """
    n, most = distances.size, most_outliers(distances.size)
    bonferroni = -special.stdtrit(max(df - 1, 1), FALSE_ALARM / 2 / n)
    of_the_rest = np.sort(distances[suspected:])[-max(most - suspected, 0) - 1]
    bound = max(bonferroni / _trimmed_deviation((most - 1) / n), GAP * of_the_rest)
    return min(bound, FARTHEST / 2)


def _out_of_reach(widening: Widening, held: EtaEstimate, side: Floats, reach: Floats) -> Bools:
    """Whether each response stays on its `side` of the median, as η̂ moves by ±`reach`.

    `side` is the sign of the row's z, which must stay the same at both η̂ - `reach` and
    η̂ + `reach`. The moved η̂ is taken as exact, with a variance of 0.
    """
    stays = np.ones(side.size, bool)
    for eta in (held.eta - reach, held.eta + reach):
        with np.errstate(all="ignore"):
            moved = _signed_distance(widening, replace(held, eta=eta, variance=0 * reach))
        stays &= moved * side > 0
    return stays


def _outlyingness(
    fit: Fit, widening: Widening, held: EtaEstimate, z: Floats, bound: float
) -> Floats:
    """clip(|z| / bound - 1, 0, 1), for rows whose residuals z lie beyond their bounds.

    A row gets the benefit of its own estimation error. Its |z| is the lesser of those with that
    error in the dispersion and averaged over, and it is spared if moving η̂ by `bound` standard
    errors would bring the median of G to its response. Other outliers may have inflated the
    overdispersion, so those standard errors leave it out.

    The `bound` is the one that all rows share, and not the row's own, and a spared row gets 0. The
    overdispersion is the quasi-likelihood factor, at least 1, that `held.variance` includes for a
    family with no dispersion of its own.
    """
    averaged = Residuals.of(widening.distribution(held), held.rows).nearest_zero()
    distance = np.minimum(np.abs(z), np.abs(averaged))
    reach = bound * np.sqrt(held.variance * widening.scale / overdispersion(fit))
    return np.clip(distance / bound - 1, 0, 1) * _out_of_reach(widening, held, np.sign(z), reach)


def _response_at(widening: Widening, held: EtaEstimate, z: Floats) -> Floats:
    """G⁻¹{Φ(z)}: the responses that have these quantile residuals.

    G has the error of η̂ in its dispersion. For a survival time that entered late, at the time e, z
    is that given Y > e. It is first made the unconditional z', by Φ(-z') = Φ(-z) P(Y > e). A
    continuous response stays as observed if its new value would round to one that the family cannot
    have.
    """
    predictive = widening.in_family(held)
    if held.rows.survived is not None:
        z = -special.ndtri_exp(special.log_ndtr(-z) + log_survival_to_entry(predictive, held.rows))
    y = predictive.at_score(z)
    if widening.family.discrete:
        return y
    return np.where(widening.family.possible(y), y, held.rows.y)  # a far tail may round to its end


def winsorise(fit: Fit, held: EtaEstimate, df: float, suspected: int = 0) -> Winsorised:
    """Move each held-out response in to its bound, and say how outlying it was.

    The dispersion of G is estimated without the M largest residuals under a first estimate from all
    the rows. It also leaves out the first `suspected` rows, which are earlier suspects, and rows of
    under half the median `_typicality` k, which are mostly extrapolation (the half is a
    convention). If that leaves under `FEWEST_JUDGES` rows, nothing is moved. With B for the common
    `_bound` and E for `EXTRAPOLATED_BOUND`, a row's own bound is b = E + k (B - E). A response with
    |z| > b becomes G⁻¹{Φ(±b)}, and has the outlyingness clip(|z| / B - 1, 0, 1), unless its
    estimation error excuses it (`_outlyingness`). `df` is the dispersion's degrees of freedom.
    """
    n, widening = held.eta.size, Widening.of(fit, held)
    typicality = _typicality(widening, held)
    judges = typicality >= np.median(typicality) / 2
    judges[np.argsort(np.abs(_signed_distance(widening, held)))[-most_outliers(n) :]] = False
    judges[:suspected] = False
    y, outlyingness = held.rows.y.copy(), np.zeros(n)
    if np.count_nonzero(judges) < FEWEST_JUDGES:
        return Winsorised(y, outlyingness, np.zeros(n))

    widening = Widening.of(fit, held[judges])
    z = _signed_distance(widening, held)
    bound = _bound(np.abs(z), df, suspected)
    own_bound = EXTRAPOLATED_BOUND + typicality * (bound - EXTRAPOLATED_BOUND)
    if (beyond := np.abs(z) > own_bound).any():
        outlyingness[beyond] = _outlyingness(fit, widening, held[beyond], z[beyond], bound)
        y[beyond] = _response_at(widening, held[beyond], np.copysign(own_bound, z)[beyond])
    return Winsorised(y, outlyingness, np.abs(z))
