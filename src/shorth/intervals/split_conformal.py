"""Split conformal limits on the probability transform of the fitted distribution.

This is the split form of distributional conformal prediction (Chernozhukov, Wüthrich and Zhu,
2021). The whole recipe, selection included, is repeated on a random part of the rows, which gives
any row a distribution function F. Each of the other m rows gets a conformity score from F at its
response. With t for the k-th least score, where k = ⌈(m + 1) P⌉ at the level P, a new row's limits
are the quantiles of its F at Φ(-t) and Φ(t), for the standard normal distribution function Φ.

The guarantee: if the training rows and the new row are exchangeable, its score is as likely to
have one rank as another among the m + 1, so it is covered with a probability of at least
k / (m + 1) ≥ P. That holds whether or not the model is right, and is exactly k / (m + 1) if scores
never tie. The probability is over the training rows, the split and the new row. It is not
conditional on the data in hand, nor on the new row's predictors. The design's columns are taken as
given, so a formula or a spline's knots that were chosen from all the rows are outside the proof.
"""

import math
import zlib
from dataclasses import replace

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.calibration.duplicates import duplicate_sets
from shorth.errors import FitError, InputError, unwarned, warn
from shorth.families import Distribution
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.request import Reported, Request
from shorth.intervals.windows import ceiling

# A response whose score ties with t must be inside. This is ten times the tolerance with which a
# count's quantile is found, and adds under 1e-6 to the probability between the limits.
TIE = 1e-6
FARTHEST = 37.0  # Φ(-37) is 6e-300, and a smaller tail is lost to floating point


def calibration_size(n: int, level: float) -> int:
    """How many of n rows are held out: about half, which is the convention (Lei et al., 2018).

    Of m rows, j = ⌊(m + 1) α⌋ have scores at t or beyond, where α = 1 - level. The result is the
    least m that has the same j as half of the rows, or j = 1 if those are too few: ⌈j / α⌉ - 1.
    Further rows would only raise the coverage above the level, and are better spent on the fit.
    """
    half = n // 2
    beyond = max(half + 1 - ceiling((half + 1) * level), 1)
    return max(math.ceil(round(beyond / (1 - level), 6)) - 1, 1)  # rounded, as 1 - 0.9 < 0.1


def _shuffled(fit: Fit, rng: np.random.Generator) -> Rows:
    """The training rows in a uniformly random order, which both the seed and the data determine.

    The rows arrive sorted by response. So a seed alone would hold out the same ranks of every data
    set, and under a fixed seed, such as the default, those would not be exchangeable with a new
    row. Hence a checksum of the data joins the seed. It is of the responses and linear predictors
    as shares of their ranges, the latter only by rank, so that units and labels do not change it.
    The factor π keeps round numbers away from the edges at which a share is cut to six digits.
    """
    y, eta = (
        np.floor((values - values.min()) / (np.ptp(values) or 1) * np.pi * 1e6)
        for values in (fit.sample.y, fit.eta(fit.sample))
    )
    ranks = np.unique(eta, return_inverse=True)[1]
    checksum = zlib.crc32(np.r_[y, ranks].astype("<f8").tobytes())
    mixed = np.random.default_rng([int(rng.integers(2**63)), checksum])
    return fit.sample[mixed.permutation(y.size)]


def _distribution(fit: Fit, rows: Rows) -> Distribution:
    """Each row's fitted distribution. A learner predicts a row afresh if it has no `origin`."""
    return fit.distribution(rows, fit.possible_mean(fit.eta(replace(rows, origin=None))))


def _threshold(scores: Floats, level: float) -> float:
    """The ⌈(m + 1) × level⌉-th least of m scores. One that is NaN counts as the greatest."""
    ordered = np.sort(np.where(np.isnan(scores), np.inf, scores))
    return float(ordered[max(ceiling((scores.size + 1) * level), 1) - 1])


def _quantile(fitted: Distribution, score: float) -> Floats:
    """Each row's quantile at Φ(score), or the end of the line if the score is infinite."""
    scores = np.full(fitted.shape, score)
    return scores if math.isinf(score) else fitted.at_score(scores)


def split_conformal(fit: Fit, request: Request) -> Reported:
    """The limits F⁻¹{Φ(-t)} and F⁻¹{Φ(t)}, for a conformal quantile t of held-out scores.

    A response y has the score Φ⁻¹{F(y-)} against an upper limit, and -Φ⁻¹{F(y)} against a lower
    one, where F(y-) = P(Y < y). Against both it has the greater of the two. For a continuous
    response that is the size of its quantile residual, which ranks rows as the paper's |F(y) - ½|
    does. For a count it is the least t whose limits hold y, so nothing is randomised. For equal
    tails each limit has its own t, at the level (1 + P) / 2.
    """
    two = request.side == "both" and request.equal
    level, n = request.tails()[1] if two else request.level, len(fit.sample)
    size = calibration_size(n, level)
    needs = f"method='split-conformal' holds out {size:,} rows to guarantee this level"
    if size >= n:
        raise InputError(
            f"{needs}, and needs more to fit the model, but there are {n:,} in all. Lower the "
            "level, or use the default."
        )
    rows = _shuffled(fit, request.rng)
    try:
        with unwarned():  # a learner's warnings were given at its first fit
            refit = estimate(fit.recipe.afresh(), rows[size:], request.rng)
    except FitError as error:
        raise FitError(f"{needs}, and the other {n - size:,} cannot be fitted. {error}") from None
    if duplicate_sets(fit) is not None:
        warn(
            "More rows are duplicates than chance explains, so a new row is not exchangeable with "
            "them, and the guarantee does not hold. Drop the duplicates, or use the default."
        )

    held, y = _distribution(refit, rows[:size]), rows.y[:size]
    scores = [-held.score(y), held.score_before(y)]
    if request.shortest:
        scores = [np.maximum(*scores)] * 2
    reach = np.array([_threshold(each, level) for each in scores])
    if request.side == "both":
        reach = np.maximum(reach, 0)  # so that the limits cannot cross; widening keeps the proof
    if not fit.recipe.family.normal_errors:  # whose scores are exact however far out
        reach[np.abs(reach) > FARTHEST] = np.inf
    below, above = reach.tolist()
    asked = {"lower": below, "upper": above}.get(request.side, (below, above) if two else above)
    if np.isinf(asked).any():
        warn(
            f"Some held-out rows are all but impossible under the {fit.recipe.family.name} fit, so "
            "the guarantee takes a limit at the end of the response's range. Try a family with "
            "more spread, or the default."
        )

    def limits(new: Rows) -> Limits:
        fitted = _distribution(refit, new)
        return _quantile(fitted, -below - TIE), _quantile(fitted, above + TIE)

    return Reported(limits, constant=asked)
