"""The extra dispersion that best explains counts around given means, and beta-binomial tails."""

import math

import numpy as np

from shorth.arrays import Floats
from shorth.kernels import problem as code
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.likelihood import beta_binomial_loss, row_terms

LEAST, MOST = -18.0, 5.0  # the range of the extra's logarithm


@in_place
def _loss(
    family: int, eta: Floats, y: Floats, m: Floats, w: Floats, base: Floats, extra: float
) -> float:
    total = 0.0
    for i in range(y.size):
        dispersion = base[i] + extra + 1e-12
        if family == code.BETA_BINOMIAL:
            total += w[i] * beta_binomial_loss(code.LOGIT, eta[i], y[i], m[i], dispersion)
        else:
            total += w[i] * row_terms(family, code.LOG, eta[i], y[i], m[i], dispersion)[0]
    return total


@in_place
def best_extra(
    family: int, eta: Floats, y: Floats, m: Floats, w: Floats, base: Floats
) -> tuple[float, float]:
    """The τ >= 0 that maximises the likelihood of dispersions base + τ, and its gain.

    `family` is the negative binomial (log link) or the beta-binomial (logit link). Row i counts
    `w[i]` times.
    """
    ratio = (math.sqrt(5) - 1) / 2
    low, high = LEAST, MOST
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    at_left = _loss(family, eta, y, m, w, base, math.exp(left))
    at_right = _loss(family, eta, y, m, w, base, math.exp(right))
    for _ in range(16):  # golden sections, to within about 0.5%
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = _loss(family, eta, y, m, w, base, math.exp(left))
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = _loss(family, eta, y, m, w, base, math.exp(right))
    gain = _loss(family, eta, y, m, w, base, 0.0) - min(at_left, at_right)
    return math.exp(left if at_left < at_right else right), gain


@kernel
def beta_binomial_tail(n: Floats, a: Floats, b: Floats, y: Floats) -> Floats:
    """P(Y <= y) for 0 <= y < n, summed from y down. The work grows with the spread, not with n."""
    tail = np.empty(y.size)
    for i in range(y.size):
        k, term, total = y[i], 1.0, 1.0
        while k > 0 and (term > 1e-13 * total or a[i] < 1):
            term *= k * (b[i] + (n[i] - k)) / ((n[i] - k + 1) * (a[i] + (k - 1)))
            total += term
            k -= 1
        ways = math.lgamma(n[i] + 1) - math.lgamma(y[i] + 1) - math.lgamma(n[i] - y[i] + 1)
        loss = beta_binomial_loss(code.LOGIT, math.log(a[i] / b[i]), y[i], n[i], 1 / (a[i] + b[i]))
        tail[i] = total * math.exp(ways - loss)
    return tail
