"""Confidence limits for means: of single rows, of many at once, and beside a control's."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats, Limits
from shorth.calibration.averaged import error_nodes
from shorth.calibration.departure import ramp
from shorth.calibration.draws import COUNTS, Draws
from shorth.calibration.shared import Shared
from shorth.fitting.rows import Rows
from shorth.intervals.request import Request
from shorth.questions.response import MASSES, Response

SKEWED = 0.05, 0.15  # the squared skewness of a rare level's error, over which it comes to count
BLOCK_CELLS = 2_000_000


def _fixed_part(shared: Shared, x: Floats) -> Rows:
    """Rows with this design, which belong to no known group and to no time."""
    if not shared.fit.sample.dependence.has_groups:
        return Rows.of(x)
    some = shared.fit.sample[np.zeros(len(x), int)]
    return replace(Rows.of(x), groups=some.dependence.all_new(), slopes=some.slopes)


def _reach(shared: Shared, rows: Rows, variance: Floats, request: Request) -> Floats:
    """How far below and above its estimate an error of this variance may go."""
    df = shared.df(shared.source.effects.between_share(rows))
    scores = np.array([[-1], [1]]) * special.stdtrit(df, request.tails()[1])
    normal, skew = scores * np.sqrt(variance), shared.skew(rows)
    further = np.maximum(np.abs(error_nodes(variance, skew, scores)) - np.abs(normal), 0)
    return normal + np.sign(scores) * further * ramp(variance * skew**2, SKEWED)


def _at(response: Response, rows: Rows, errors: Floats) -> Floats:
    """The means at these errors of the linear predictor, the lesser first."""
    source = response.shared.source
    eta, errors = source.eta(rows), response.shared.tamed(errors)
    with np.errstate(all="ignore"):
        ends = np.array([response.mean(source, rows, eta + error) for error in errors])
        past_pole = source.recipe.link.has_pole & ((eta + errors) * eta <= 0)
        return np.sort(np.where(past_pole, eta * np.inf, ends), axis=0)


def _variances(df: float, request: Request) -> Floats:
    """The limits for a true variance, over its estimate."""
    return min(df, 1e9) / stats.chi2.isf(request.tails(), min(df, 1e9))


def _with_variances(response: Response, rows: Rows, ends: Floats, request: Request) -> Floats:
    """Widen the limits of a mean that also rests on a variance, by Zou's rule.

    Each source of error gives limits of its own, and their distances from the estimate are added
    as standard errors are. Skewed residuals tie the error in their spread to that in their mean.
    """
    shared, source = response.shared, response.shared.source
    others, tie = [], 0.0
    if response.back is not None:
        spreads = np.sqrt(_variances(shared.within, request))
        others.append([response.mean(source, rows, spread=spread) for spread in spreads])
        tie = max(MASSES @ response.scores**3, 0) / np.sqrt(MASSES @ response.scores**4 - 1)
    if rows.dependence.new.any():
        between = source.effects.new_group_variance(
            rows, _variances(source.residual_df, request)[:, None]
        )
        others.append([response.mean(source, rows, effect=each) for each in between])
    if not others:
        return ends
    found = np.array([ends, *np.sort(others, axis=1)])
    centre, positive = response.mean(source, rows), response.support(rows.trials)[0] >= 0
    with np.errstate(all="ignore"):
        gaps = np.abs(np.where(positive, np.log(found / centre), found - centre))
        gap = np.array([[-1], [1]]) * np.sqrt(np.sum(gaps**2, axis=0) + 2 * tie * gaps[0] * gaps[1])
        return np.where(
            np.isfinite(gap), np.where(positive, centre * np.exp(gap), centre + gap), ends
        )


def _finished(response: Response, rows: Rows, ends: Floats, request: Request) -> Floats:
    """The fit and the limits, which take it in though they come from a model with less bias."""
    fit = response.mean(response.shared.fit, rows)
    limits = request.opened(np.minimum(ends[0], fit), np.maximum(ends[1], fit))
    return np.array([fit, *np.clip(limits, *response.support(rows.trials))])


def _of_times(shared: Shared, rows: Rows, request: Request) -> Floats:
    """The mean of a time rests on σ too, and may be infinite, so its limits are drawn."""
    source, ends = shared.source, np.empty((2, len(rows)))
    draws, one = Draws.of(shared), np.ones(1)
    unit = source.recipe.family.distribution(one, draws.dispersion, one, one).mean()
    for start in range(0, len(rows), step := BLOCK_CELLS // draws.count):
        block = rows[start : start + step]
        means = unit * source.possible_mean(source.eta(block) + draws.errors(block, None))
        ends[:, start : start + step] = np.quantile(
            means, request.tails(), 0, method="inverted_cdf"
        )
    return ends


def limits(response: Response, rows: Rows, request: Request) -> Floats:
    """Each row's mean, or median survival time, and its limits: three rows of an array."""
    shared, rows = response.shared, rows.for_means()
    if shared.fit.recipe.family.survival and not response.of_median:
        return _finished(response, rows, _of_times(shared, rows, request), request)
    variance = np.square(shared.error_root(rows, True)).sum(axis=1)
    variance += shared.known_effect_variance(rows)
    ends = _at(response, rows, _reach(shared, rows, variance, request))
    return _finished(response, rows, _with_variances(response, rows, ends, request), request)


def relative_limits(
    response: Response, rows: Rows, control: Rows, pull: float, gap: Floats, request: Request
) -> Floats:
    """Limits for comparing each row's mean with a multiple of the control's.

    An error in the control's linear predictor moves the row's that matches it `pull` times as far.
    `gap` is the control's mean under the user's model, over that under the source.
    """
    shared, rows = response.shared, rows.for_means()
    contrast = shared.error_root(rows, True) - pull * shared.error_root(control, True)
    if rows.slopes is None or control.slopes is None:
        effect = (1 - pull) ** 2 * shared.known_effect_variance(rows)
    else:
        effect = shared.known_effect_variance(
            replace(rows, slopes=rows.slopes - pull * control.slopes)
        )
    variance = np.square(contrast).sum(axis=1) + effect
    between = _fixed_part(shared, rows.x - pull * control.x)
    df = shared.df(shared.source.effects.between_share(between))
    errors = np.array([[-1], [1]]) * special.stdtrit(df, request.tails()[1]) * variance**0.5
    return _finished(response, rows, _at(response, rows, errors) * gap, request)


def level_for_all(shared: Shared, rows: Rows, request: Request) -> float:
    """The level for each row's limits at which they all hold at once: by the largest t ratio."""
    draws = Draws.of(shared, COUNTS[0] if len(rows) < 50_000 else COUNTS[1])
    largest, step = np.full(draws.count, -np.inf), BLOCK_CELLS // draws.count
    rows = rows.for_means()
    effects = (
        draws.effects(shared.source.effects.joint(rows, None)) if shared.fit.has_effects else None
    )
    for start in range(0, len(rows), step):
        block = rows[at := np.arange(start, min(start + step, len(rows)))]
        loadings, effect = shared.error_root(block, True), shared.known_effect_variance(block)
        errors = draws.of_coefficients(loadings)
        if effects is not None:
            errors += np.sqrt(effect) * effects(at)
        ratios = errors / np.sqrt(np.square(loadings).sum(axis=1) + effect + 1e-300)
        largest = np.maximum(largest, (np.abs(ratios) if request.side == "both" else ratios).max(1))
    cutoff = np.quantile(largest * draws.spread[:, 0], request.level)
    missed = special.stdtr(shared.within, -cutoff) * (2 if request.side == "both" else 1)
    return float(np.clip(1 - missed, request.level, request.level ** (1 / max(len(rows), 1))))


def of_coefficients(shared: Shared, request: Request) -> Limits:
    """The limits of each coefficient, and then of each in a zero part."""
    fit, source, family = shared.fit, shared.source, shared.source.recipe.family
    units, centres = _fixed_part(shared, np.eye(fit.active.size)), source.coefficients
    if family.inflated:
        logits, errors = family.zero_part(source.sample, centres, source.dispersion)
        # Where the likelihood is flat, as in a level of zeros, the mean and variance still tell.
        plain = replace(units, inflation=np.zeros((len(units), logits.size)))
        rough = np.linalg.norm(source.error_root(plain), axis=1)
        errors[: rough.size] = np.minimum(errors[: rough.size], 3 * rough)
        errors = errors * shared.inflation if fit.robust is None else fit.robust.errors
        reaches = special.stdtrit(shared.within, request.tails()[1]) * errors
        return np.r_[centres, logits] - reaches, np.r_[centres, logits] + reaches
    df = shared.df(source.effects.between_share(units))
    reaches = special.stdtrit(df, request.tails()[1]) * np.linalg.norm(
        shared.error_root(units), axis=1
    )
    return centres - reaches, centres + reaches
