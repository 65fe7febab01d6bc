"""Vidoni's (2003) improved prediction limits, whose coverage error is smaller than 1 / n.

The paper's terms are moments of the estimated mean: A₁ = -2 bias / sd(Y) and
A₂ = variance / Var(Y). In that form one expression serves every link.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special

from shorth.arrays import Limits
from shorth.families.continuous import Normal
from shorth.families.distribution import Distribution
from shorth.families.improved import ImprovedCount, ImprovedGamma, Student
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails, randomise
from shorth.intervals.request import Request, Rule

FAMILIES = ("gaussian", "gamma", "poisson", "binomial")


def mean_errors(fit: Fit) -> Callable[[Rows], Limits]:
    """A function from rows to the bias and variance of their estimated mean, to order 1 / n."""
    link, sample = fit.recipe.link, fit.sample
    eta = fit.eta(sample)
    curvature = link.bend(eta) / np.where(link.slope(eta) == 0, 1, link.slope(eta))
    drift = -(fit.working[1] * curvature * fit.eta_variance(sample)) @ fit.whitened(sample) / 2

    def errors(rows: Rows) -> Limits:
        eta, variance = fit.eta(rows), fit.eta_variance(rows)
        bias = link.slope(eta) * (fit.whitened(rows) @ drift) + link.bend(eta) * variance / 2
        return rows.trials * bias, (rows.trials * link.slope(eta)) ** 2 * variance

    return errors


def gamma_shape(fit: Fit) -> tuple[float, float, float]:
    """The gamma shape from the deviance, and the bias and variance of its logarithm.

    The likelihood equation is adjusted for the coefficients, as n - p adjusts a variance.
    """
    if fit.recipe.dispersion is not None:
        return 1 / fit.recipe.dispersion, 0.0, 0.0
    w, ratio = fit.sample.weights, fit.sample.y / fit.mu(fit.sample)
    observed = w @ (ratio - 1 - np.log(ratio))

    def expected(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return w @ (np.log(w * shape) - special.digamma(w * shape)) - fit.freedom / (2 * shape)

    start, h = -np.log(fit.dispersion), 1e-2
    root = optimize.brentq(lambda t: expected(t) - observed, start - 12, start + 8)
    slope = (expected(root + h) - expected(root - h)) / (2 * h)
    bend = (expected(root + h) - 2 * observed + expected(root - h)) / h**2
    variance = -1 / (slope * np.exp(root))
    return np.exp(root), -bend * variance / (2 * slope), variance


def predictive(fit: Fit) -> Callable[[Rows], Distribution]:
    """A function from rows to their improved predictive distribution."""
    errors, family = mean_errors(fit), fit.recipe.family.name

    def normal(rows: Rows) -> Distribution:
        """(4.2), with Student's t when the variance is estimated."""
        bias, variance = errors(rows)
        loc, scale = fit.mu(rows) - bias, np.sqrt(fit.dispersion / rows.weights + variance)
        if fit.recipe.dispersion is not None:
            return Normal(loc=loc, scale=scale)
        return Student(df=len(fit.sample) - fit.freedom, loc=loc, scale=scale)

    if family == "gaussian":
        return normal
    if family != "gamma":
        return lambda rows: ImprovedCount(fit.distribution(rows), *errors(rows))
    shape, shape_bias, shape_variance = gamma_shape(fit)
    rescale = 1 / (shape * fit.dispersion)

    def gamma(rows: Rows) -> Distribution:
        bias, variance = errors(rows)
        of_mean = bias * rescale, variance * rescale
        return ImprovedGamma(
            fit.mu(rows), of_mean, shape * rows.weights, (shape_bias, shape_variance)
        )

    return gamma


def improved(fit: Fit, request: Request) -> Rule:
    """Equal tails of the improved predictive distribution."""
    distribution = predictive(fit)

    def limits(rows: Rows) -> Limits:
        law = distribution(rows)
        if not (request.randomised and isinstance(law, ImprovedCount)):
            return equal_tails(law, request, request.level)
        anchors = np.array(equal_tails(law.fitted, request, request.level))
        lower, upper = law.limit(anchors, np.reshape(request.tails(), (2, 1)))
        cdfs = [partial(law.anchored_cdf, anchor) for anchor in anchors]
        return randomise((lower, upper), cdfs, request)

    return limits
