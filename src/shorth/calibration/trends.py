"""How the scores' centre and spread vary among rows: two robust ridge regressions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.features import Feature
from shorth.calibration.widening import Predicted

FEWEST = 30  # the rows that a trend needs
FOLDS, ROUNDS = 5, 6
LOOSENESS = np.array([0.25, 1, 4])  # the multiples of the prior variances that are tried


@dataclass(frozen=True)
class Target:
    """What a trend describes. Its functions take the rows' values and the trend there."""

    residual: Callable[[Floats, Floats], Floats]  # bounded, and minus the slope of the loss
    loss: Callable[[Floats, Floats], Floats]
    noise: float  # the variance of a residual, for normal scores
    evidence: float  # the gain in held-out log-likelihood that a trend must bring


def _huber(scores: Floats, centre: Floats) -> Floats:
    distance = np.abs(scores - centre)
    bounded = np.minimum(distance, 2)
    return bounded * (distance - bounded / 2)


def _gamma(sizes: Floats, log_spread: Floats) -> Floats:
    ratio = sizes * np.exp(-log_spread)
    bounded = np.minimum(ratio, 4)
    return bounded + 4 * np.log(ratio / bounded) + log_spread


CENTRE = Target(lambda z, centre: np.clip(z - centre, -2, 2), _huber, 1.0, 3.0)
LOG_SPREAD = Target(
    lambda size, s: np.minimum(size * np.exp(-s), 4) - 1, _gamma, math.pi / 2 - 1, 1.0
)


@dataclass(frozen=True, eq=False)
class Trend:
    """A sum of features, which stays within the range that it had among the held-out rows."""

    parts: list[Feature]
    coefficients: Floats  # the intercept, and then those of each part's columns
    span: tuple[float, float]
    left_out: Floats  # its value in each held-out row, from a fit without that row
    gain: float = 0.0  # in held-out log-likelihood

    def __call__(self, predicted: Predicted) -> Floats:
        """Its value in each row."""
        columns = [np.ones((len(predicted.rows), 1)), *(part(predicted) for part in self.parts)]
        return np.clip(np.hstack(columns) @ self.coefficients, *self.span)


def _priors(columns: Floats, residuals: Floats, shares: Floats, hurdle: float) -> Floats:
    """A feature's prior variance in each fit, from what it explains beyond chance.

    `residuals` has a row for each fit, with zeros where that fit leaves a row out. `shares` are
    the shares of rows that the fits keep, and `hurdle` is in standard deviations.
    """
    cross = columns.T @ columns
    trace, power = cross.trace() * shares, np.square(cross).sum() * shares**2
    noise = np.square(residuals).mean(axis=1) / shares
    chance = noise * (trace + hurdle * np.sqrt(2 * power))
    explained = np.square(residuals @ columns).sum(axis=1)
    return np.maximum(explained - chance, 0) / np.maximum(power, 1e-300)


def _ridge(target: Target, x: Floats, values: Floats, priors: Floats) -> Floats:
    """The coefficients at each looseness, as columns. Column 0 of `x` is the constant."""
    used, centre = np.flatnonzero(priors), x.mean(axis=0)
    root = np.sqrt(priors[used] / target.noise)
    scaled = (x[:, used] - centre[used]) * root
    curvature, directions = np.linalg.eigh(scaled.T @ scaled)
    basis, penalty = scaled @ directions, 1 / LOOSENESS
    level, slopes = np.zeros(penalty.size), np.zeros((used.size, penalty.size))
    for _ in range(ROUNDS):
        residuals = target.residual(values[:, None], level + basis @ slopes)
        level += residuals.mean(axis=0)
        slopes += (basis.T @ residuals - penalty * slopes) / (curvature[:, None] + penalty)
    coefficients = np.zeros((x.shape[1], penalty.size))
    coefficients[used] = root[:, None] * (directions @ slopes)
    coefficients[0] = level - centre @ coefficients
    return coefficients


def fit_trend(target: Target, features: list[Feature], held: Predicted, values: Floats) -> Trend:
    """The trend at the looseness that predicts best; or zero, if none predicts much better."""
    n = values.size
    none = Trend([], np.zeros(1), (0.0, 0.0), np.zeros(n))
    if n < FEWEST:
        return none
    kept = np.arange(n) % FOLDS != np.arange(FOLDS + 1)[:, None]  # the last fit keeps every row
    residuals, shares = kept * target.residual(values, np.zeros(n)), kept.mean(axis=1)
    hurdle = math.log(len(features) + 1) / 2
    parts, blocks, priors = [], [np.ones((n, 1))], [np.zeros((FOLDS + 1, 1))]
    for feature in features:
        columns = feature(held)
        if (prior := _priors(columns - columns.mean(axis=0), residuals, shares, hurdle)).any():
            parts.append(feature)
            blocks.append(columns)
            priors.append(np.repeat(prior[:, None], columns.shape[1], axis=1))
    x, by_fit = np.hstack(blocks), np.hstack(priors)
    if not by_fit[-1].any():
        return none

    left_out, flat = np.empty((n, LOOSENESS.size)), np.empty(n)
    for rows, prior in zip(kept[:-1], by_fit[:-1], strict=True):
        fitted = x @ _ridge(target, x[rows], values[rows], prior)
        left_out[~rows] = np.clip(fitted[~rows], fitted[rows].min(axis=0), fitted[rows].max(axis=0))
        flat[~rows] = _ridge(target, x[rows, :1], values[rows], np.zeros(1))[0, 0]
    losses = target.loss(values[:, None], left_out).sum(axis=0)
    gain = (target.loss(values, flat).sum() - losses.min()) / target.noise
    if gain < target.evidence:
        return none
    best = int(losses.argmin())
    coefficients = _ridge(target, x, values, by_fit[-1])[:, best]
    fitted = x @ coefficients
    return Trend(parts, coefficients, (fitted.min(), fitted.max()), left_out[:, best], gain)
