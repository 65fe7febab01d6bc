"""How the scores' centre and spread vary among rows: two robust ridge regressions.

Nothing here is random or switched on. A feature fades in as it explains more than chance would.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.features import Feature

FEW, ENOUGH = 20, 40  # the rows between which trends fade in
ROUNDS = 8
# What a feature explains understates a strong effect, since the residuals are bounded. So its
# prior variance is multiplied by 1 + RATE × its evidence, up to LOOSEST.
RATE, LOOSEST = 0.7, 10.0


class Centre:
    """The scores' centre, by Huber's loss."""

    noise = 1.0  # the variance of a residual, for normal scores
    caution = 1.0  # how many standard deviations beyond chance a feature starts to count

    @staticmethod
    def residual(scores: Floats, centre: Floats | float) -> Floats:
        """Minus the slope of the loss. It is bounded, so that one row cannot make a trend."""
        return np.clip(scores - centre, -2, 2)


class LogSpread:
    """The logarithm of the scores' mean size, by a gamma regression's loss."""

    noise = math.pi / 2 - 1
    caution = 0.0

    @staticmethod
    def residual(sizes: Floats, log_spread: Floats | float) -> Floats:
        """Minus the slope of the loss, likewise bounded."""
        return np.minimum(sizes * np.exp(-log_spread), 4) - 1


Target = type[Centre] | type[LogSpread]


@dataclass(frozen=True, eq=False)
class Trend:
    """A sum of features, which stays within the range that it had among the held-out rows."""

    parts: list[Feature]
    coefficients: Floats  # a constant that makes its mean zero, and those of each part's columns
    span: tuple[float, float]
    left_out: Floats  # its value in each held-out row, from a fit without that row
    gain: float = 0.0  # in the log-likelihood of those rows

    @classmethod
    def flat(cls, n: int) -> "Trend":
        """Zero everywhere."""
        return cls([], np.zeros(1), (0.0, 0.0), np.zeros(n))

    def __call__(self, estimate: EtaEstimate) -> Floats:
        """Its value in each row."""
        value, start = np.full(estimate.eta.size, self.coefficients[0]), 1
        for part in self.parts:
            columns = part(estimate)
            value += columns @ self.coefficients[start : (start := start + columns.shape[1])]
        return np.clip(value, *self.span)


class _Block(NamedTuple):
    """A feature's centred columns, and the prior variance of their coefficients."""

    feature: Feature
    columns: Floats
    means: Floats
    prior: float


def _block(
    feature: Feature, held: EtaEstimate, counts: Floats, pulls: Floats, hurdle: float
) -> _Block:
    """The prior variance is what the feature explains beyond chance.

    `pulls` are the residuals times the counts, and `hurdle` is in standard deviations of chance.
    """
    columns = feature(held)
    means = counts @ columns / counts.sum()
    columns = columns - means
    power = max(float(np.square((columns.T * counts) @ columns).sum()), 1e-300)
    # Each row's products with all the others. Its own square is no evidence.
    shared = pulls * (columns @ (pulls @ columns) - pulls * np.einsum("ij,ij->i", columns, columns))
    chance = max((pulls @ pulls) / counts.sum() * math.sqrt(2 * power), 1e-300)
    excess = np.maximum((shared.sum()) / chance - hurdle, 0)
    enough = min(max((counts.sum() - FEW) / (ENOUGH - FEW), 0), 1)
    priors = (
        enough * feature.credit * excess * np.minimum(1 + RATE * excess, LOOSEST) * chance / power
    )
    return _Block(feature, columns, means, priors)


def fit_trend(target: Target, features: list[Feature], held: EtaEstimate, values: Floats) -> Trend:
    """The ridge regression, and what it would be in each row if that row were left out."""
    counts, level = held.counts, 0.0
    total = counts.sum()
    for _ in range(ROUNDS):
        level += counts @ target.residual(values, level) / total
    flat = target.residual(values, level)
    hurdle = target.caution + math.log(len(features))
    every = (_block(feature, held, counts, counts * flat, hurdle) for feature in features)
    blocks = [block for block in every if block.prior]
    if not blocks:
        return Trend.flat(values.size)

    root = np.sqrt([b.prior / target.noise for b in blocks for _ in b.means])
    scaled = np.hstack([block.columns for block in blocks]) * root
    inverse = np.linalg.inv((scaled.T * counts) @ scaled + np.eye(root.size))
    slopes = np.zeros(root.size)
    for _ in range(ROUNDS):
        pulls = counts * target.residual(values, level + scaled @ slopes)
        level += pulls.sum() / total
        slopes += inverse @ (pulls @ scaled - slopes)
    fitted = scaled @ slopes
    residuals = target.residual(values, level + fitted)

    # Leaving a row out takes away its pull on the coefficients.
    smoother = scaled @ inverse
    leverage = counts * np.einsum("ij,ij->i", smoother, scaled)
    left_out = fitted - residuals * leverage / (1 - leverage)
    span = float(fitted.min()), float(fitted.max())
    left_out = np.clip(left_out, *span)

    # By the trapezium rule, since a residual is the loss's slope.
    gain = counts @ (left_out * (flat + target.residual(values, level + left_out))) / 2
    coefficients = root * slopes
    constant = -np.concatenate([block.means for block in blocks]) @ coefficients
    parts = [block.feature for block in blocks]
    return Trend(parts, np.r_[constant, coefficients], span, left_out, gain / target.noise)
