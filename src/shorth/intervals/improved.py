"""Vidoni's (2003) improved prediction limits, whose coverage error is smaller than 1 / n.

The paper's terms are moments of the estimated mean: A₁ = -2 bias / sd(Y) and
A₂ = variance / Var(Y). In that form one expression serves every link.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from shorth.arrays import Limits
from shorth.families.distribution import Distribution
from shorth.families.improved import ImprovedCount
from shorth.families.records import FitFacts
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails, randomise
from shorth.intervals.request import Request, Rule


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


def predictive(fit: Fit) -> Callable[[Rows], Distribution]:
    """A function from rows to their improved predictive distribution."""
    known = fit.recipe.dispersion is not None
    estimated = FitFacts(fit.sample, fit.mu(fit.sample), fit.dispersion, known, fit.model_df)
    errors, improve = mean_errors(fit), fit.recipe.family.improver(estimated)
    return lambda rows: improve(rows, fit.mu(rows), errors(rows))


def improved(fit: Fit, request: Request) -> Rule:
    """Equal tails of the improved predictive distribution."""
    distribution = predictive(fit)

    def limits(rows: Rows) -> Limits:
        adjusted = distribution(rows)
        if not (request.randomised and isinstance(adjusted, ImprovedCount)):
            return equal_tails(adjusted, request, request.level)
        anchors = np.array(equal_tails(adjusted.fitted, request, request.level))
        lower, upper = adjusted.limit(anchors, np.reshape(request.tails(), (2, 1)))
        cdfs = [partial(adjusted.anchored_cdf, anchor) for anchor in anchors]
        return randomise((lower, upper), cdfs, request)

    return limits
