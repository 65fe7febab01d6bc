"""The extra dispersion that best explains counts around given means."""

import math

from shorth.arrays import Floats
from shorth.kernels import problem as code
from shorth.kernels.jit import in_place
from shorth.kernels.likelihood import beta_binomial_loss, row_terms

LEAST, MOST = -18.0, 5.0  # the range of the extra's logarithm


@in_place
def _loss(
    family: int, eta: Floats, y: Floats, m: Floats, base: Floats, shape: Floats, extra: float
) -> float:
    total = 0.0
    for i in range(y.size):
        dispersion = base[i] + extra * shape[i] + 1e-12
        if family == code.BETA_BINOMIAL:
            total += beta_binomial_loss(code.LOGIT, eta[i], y[i], m[i], dispersion)
        else:
            total += row_terms(family, code.LOG, eta[i], y[i], m[i], dispersion)[0]
    return total


@in_place
def best_extra(
    family: int, eta: Floats, y: Floats, m: Floats, base: Floats, shape: Floats
) -> tuple[float, float]:
    """The τ >= 0 that maximises the likelihood of dispersions base + τ shape, and its gain.

    `family` is the negative binomial (log link) or the beta-binomial (logit link).
    """
    ratio = (math.sqrt(5) - 1) / 2
    low, high = LEAST, MOST
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    at_left = _loss(family, eta, y, m, base, shape, math.exp(left))
    at_right = _loss(family, eta, y, m, base, shape, math.exp(right))
    for _ in range(10):  # golden sections, to within about 10%
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = _loss(family, eta, y, m, base, shape, math.exp(left))
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = _loss(family, eta, y, m, base, shape, math.exp(right))
    gain = _loss(family, eta, y, m, base, shape, 0.0) - min(at_left, at_right)
    return math.exp(left if at_left < at_right else right), gain
