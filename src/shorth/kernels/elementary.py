"""An exponential and a logarithm that vectorise, as calls to the C library do not."""

import numpy as np

from shorth.kernels.jit import inlined

LN2 = 0.6931471805599453


@inlined
def exp(x: float) -> float:
    """e^x as 2^k e^r with |r| <= ln(2) / 2. It saturates beyond |x| = 700."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * (1 / LN2) + 0.5)
    r = x - k * LN2
    r2 = r * r
    even = 1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))
    even = 1 + r2 * (1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * even)))
    odd = 1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800))
    odd = 1 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * odd))
    # Adding 2^52 leaves the biased exponent in the low bits, whence a shift lifts it.
    power = np.int64(np.float64(k + (1023 + 2.0**52)).view(np.int64) << 52).view(np.float64)
    return (even + r * odd) * power


@inlined
def log1p_unit(e: float) -> float:
    """log(1 + e) for e in [0, 1], by the series of 2 artanh(s)."""
    high = e > 0.4142135623730951
    s = (e - 1 if high else e) / (e + 3 if high else e + 2)
    t = s * s
    tail = 1 / 11 + t * (1 / 13 + t * (1 / 15 + t * (1 / 17 + t * (1 / 19))))
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * tail))))
    return 2 * s * series + (LN2 if high else 0.0)
