"""The location and the scale of the quantile residuals, by two robust ridge regressions.

Each is an M-estimate whose ψ function is bounded, so that one row cannot make a trend. Each
feature's coefficients have a normal prior, whose variance is found by empirical Bayes. A feature
thus fades in as it explains more than chance would, and nothing is switched on or random.

A quantile residual z is standard normal under a right model; m is its location and s its scale. A
*feature* is a block of columns, such as a spline of one predictor. Row i counts fᵢ times
(`counts`), and F is the diagonal matrix of those frequencies. A feature's `credit`, from 0 to 1, is
a further factor on its prior variance: under 1 for a spline of fitted values that vary little more
than their errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.features import Feature

# Regressions fade in from this many rows to twice as many. With 20 rows even a constant scale has a
# standard error of 1 / √40, or 16%. The value is a convention.
FEWEST_ROWS = 20
# Steps of the fixed-point iteration, which takes the mean slope of ψ for -1. That is nearly so, and
# each step then removes most of the error. The 8 is a convention, which trades the rest for time.
ROUNDS = 8
# A bounded ψ understates a strong effect, so a prior variance is multiplied by 1 + LOOSENING × its
# evidence, up to LOOSEST. Both were chosen by trial, and the ablation study measures them.
LOOSENING, LOOSEST = 0.7, 10.0


class Loss(NamedTuple):
    """An M-estimator."""

    psi: Callable[[Floats, Floats | float], Floats]  # minus the loss's slope in the fit
    noise: float  # about the variance of ψ, for standard normal residuals
    threshold: float  # the standard deviations beyond chance at which one feature starts to count


def _huber(residuals: Floats, location: Floats | float) -> Floats:
    """Huber's (1964) ψ: z - m, cut off at ±2, where it is 99% efficient for normal residuals."""
    return np.clip(residuals - location, -2, 2)


def _bounded_gamma(sizes: Floats, log_scale: Floats | float) -> Floats:
    """The score of a gamma regression of the residuals' sizes a with a log link: min(a / s, 4) - 1.

    Here a = |z - m| over its mean, and s = exp(`log_scale`). The cut at 4 bounds one row's
    influence. A normal residual passes it, at 4 √(2/π) = 3.2 standard deviations, once in 700
    times.
    """
    return np.minimum(sizes * np.exp(-log_scale), 4) - 1


# A false trend in the location moves both limits, so it must first pass one standard deviation.
# The noise is Var Z = 1, for a standard normal Z.
LOCATION = Loss(_huber, noise=1.0, threshold=1.0)
# Var(|Z| / E |Z|) = π/2 - 1.
LOG_SCALE = Loss(_bounded_gamma, noise=math.pi / 2 - 1, threshold=0.0)


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted sum of features, whose mean over the held-out rows is 0."""

    features: list[Feature]
    coefficients: Floats  # a constant, and then those of each feature's columns
    span: tuple[float, float]  # its least and greatest values among the held-out rows
    left_out: Floats  # its value in each held-out row, from a fit without that row
    gain: float = 0.0  # the rise in those rows' log-likelihood over a constant's

    def __call__(self, estimate: EtaEstimate) -> Floats:
        """The constant plus each feature's columns times its coefficients, in each of these rows.

        The value is kept within `span`, so as not to extrapolate.
        """
        value, start = np.full(estimate.eta.size, self.coefficients[0]), 1
        for feature in self.features:
            columns = feature.columns(estimate)
            stop = start + columns.shape[1]
            value += columns @ self.coefficients[start:stop]
            start = stop
        return np.clip(value, *self.span)


def prior_variance(columns: Floats, counts: Floats, psi: Floats, threshold: float) -> float:
    """A moment estimate of the prior variance γ of a feature's coefficients.

    With Rᵢ for a row's centred columns, and ψᵢ for its ψ about a constant fit, U = Σ_{i≠j} fᵢψᵢ
    fⱼψⱼ RᵢᵀRⱼ is the score statistic for a variance component (Goeman and others, 2006). Its mean
    is about γ P, where P is the sum of the squared entries of RᵀFR. Under γ = 0 its standard
    deviation is about C = √(2P) Σ (fψ)² / Σ f. The evidence is E = max(0, U / C - `threshold`), and
    γ = (C E / P) min(1 + `LOOSENING` E, `LOOSEST`). The last factor makes up for the bounded ψ,
    which understates a strong effect. The floors of 1e-300 avoid 0 / 0.
    """
    weighted = counts * psi
    power = max(float(np.square((columns.T * counts) @ columns).sum()), 1e-300)
    own_squares = weighted**2 @ np.einsum("ij,ij->i", columns, columns)
    statistic = np.square(weighted @ columns).sum() - own_squares
    deviation = max((weighted @ weighted) / counts.sum() * math.sqrt(2 * power), 1e-300)
    evidence = max(statistic / deviation - threshold, 0)
    return deviation * evidence / power * min(1 + LOOSENING * evidence, LOOSEST)


def regress(loss: Loss, features: list[Feature], held: EtaEstimate, values: Floats) -> Regression:
    """Fit `values` by c + Zβ: a ridge M-estimate, which solves Σ fψ = 0 and ZᵀFψ = β.

    `values` has a response for each `held` out row, and ψ is `loss.psi` of those at c + Zβ. Z holds
    the centred columns of each feature times √(γ / `loss.noise`). Here γ is its `prior_variance`,
    times its `credit` and times clip(Σ f / `FEWEST_ROWS` - 1, 0, 1). A feature with γ = 0 is
    dropped, and with none left the fit is 0. Among J features the threshold is
    `loss.threshold` + log J, since the greatest of J statistics with exponential tails grows like
    log J.

    First c is fitted alone, by `ROUNDS` steps that add Σ fψ / Σ f to it; ψ at that constant fit
    gives the γ. Then each of `ROUNDS` more steps also adds A (ZᵀFψ - β) to β, where
    A = (ZᵀFZ + I)⁻¹. The result is Zβ, without c.

    A row's value without itself is the usual leave-one-out shortcut ℓ = Zβ - ψ h / (1 - h), where h
    is the diagonal of F Z A Zᵀ. It is kept within the range of Zβ. The gain in log-likelihood is Σ
    f ℓ (ψ₀ + ψ₁) / (2 `loss.noise`), with ψ₀ at the constant fit and ψ₁ at c + ℓ.
    """
    counts, total, constant = held.counts, held.counts.sum(), 0.0
    for _ in range(ROUNDS):
        constant += counts @ loss.psi(values, constant) / total
    flat_psi = loss.psi(values, constant)
    threshold = loss.threshold + math.log(max(len(features), 1))
    enough_rows = min(max(total / FEWEST_ROWS - 1, 0), 1)

    used, blocks, means, priors = [], [], [], []
    for feature in features:
        columns = feature.columns(held)
        mean = counts @ columns / total
        prior = prior_variance(columns - mean, counts, flat_psi, threshold)
        prior *= enough_rows * feature.credit
        if prior > 0:
            used.append(feature)
            blocks.append(columns - mean)
            means.append(mean)
            priors.append(np.full(mean.size, prior))
    if not used:
        return Regression([], np.zeros(1), (0.0, 0.0), np.zeros(values.size))

    root = np.sqrt(np.concatenate(priors) / loss.noise)
    z = np.hstack(blocks) * root
    inverse = np.linalg.inv((z.T * counts) @ z + np.eye(root.size))
    beta = np.zeros(root.size)
    for _ in range(ROUNDS):
        weighted = counts * loss.psi(values, constant + z @ beta)
        constant += weighted.sum() / total
        beta += inverse @ (weighted @ z - beta)
    fitted = z @ beta
    span = float(fitted.min()), float(fitted.max())

    leverage = counts * np.einsum("ij,ij->i", z @ inverse, z)
    left_out = fitted - loss.psi(values, constant + fitted) * leverage / (1 - leverage)
    left_out = np.clip(left_out, *span)
    # The fall in the loss, by the trapezium rule, since ψ is minus its slope.
    gain = counts @ (left_out * (flat_psi + loss.psi(values, constant + left_out))) / 2
    coefficients = np.r_[-np.concatenate(means) @ (root * beta), root * beta]
    return Regression(used, coefficients, span, left_out, gain / loss.noise)
