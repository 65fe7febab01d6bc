"""Loops over count distributions of Panjer's class, where p(k) = (a + b / k) p(k - 1).

The class holds the Poisson, binomial and negative binomial, truncated or not. All are unimodal.
"""

import math

import numpy as np

from shorth.arrays import Floats
from shorth.kernels.jit import kernel


@kernel
def shorten(
    a: Floats, b: Floats, first: float, last: Floats, mass: Floats,
    lower: Floats, upper: Floats, at_lower: Floats, at_upper: Floats, inside: Floats,
) -> None:  # fmt: skip
    """Move each [lower, upper] to the leftmost shortest interval that holds `mass`.

    `inside` is the starting interval's probability; `at_lower` and `at_upper` are its ends'.
    """
    for i in range(a.size):
        need = mass[i] - 1e-12
        low, high, p_low, p_high, held = lower[i], upper[i], at_lower[i], at_upper[i], inside[i]
        while True:
            left = p_low / (a[i] + b[i] / low) if low > first else 0.0
            right = p_high * (a[i] + b[i] / (high + 1)) if high < last[i] else 0.0
            outer, inner = max(left, right), min(p_low, p_high)
            if held - inner >= need and low < high:
                if p_low < p_high:
                    low, p_low = low + 1, p_low * (a[i] + b[i] / (low + 1))
                else:
                    high, p_high = high - 1, p_high / (a[i] + b[i] / high)
                held -= inner
            elif outer > 0 and (held < need or outer > inner * (1 + 1e-9)):
                if left >= right:
                    low, p_low = low - 1, left
                else:
                    high, p_high = high + 1, right
                held += outer
            else:
                break
        while low > first:
            left = p_low / (a[i] + b[i] / low)
            if not held + left - p_high >= need:
                break
            held += left - p_high
            low, p_low, high, p_high = low - 1, left, high - 1, p_high / (a[i] + b[i] / high)
        lower[i], upper[i] = low, high


@kernel
def invert(a: Floats, b: Floats, first: float, last: Floats, uniforms: Floats, reach: int) -> None:
    """Replace row i of `uniforms` by draws from distribution i, through a table of its cdf.

    The table spans at most `reach` counts on each side of the mode.
    """
    table, guide = np.empty(2 * reach + 2), np.empty(257, np.int64)
    for i in range(a.size):
        mode = min(max(np.floor(b[i] / (1 - a[i])), first), last[i])
        start = stop = reach
        table[reach] = 1.0
        while start > 0 and mode + start - reach > first and table[start] > 1e-15:
            table[start - 1] = table[start] / (a[i] + b[i] / (mode + start - reach))
            start -= 1
        while stop < 2 * reach and mode + stop - reach < last[i] and table[stop] > 1e-15:
            table[stop + 1] = table[stop] * (a[i] + b[i] / (mode + stop + 1 - reach))
            stop += 1
        for at in range(start + 1, stop + 1):
            table[at] += table[at - 1]
        total, table[stop] = table[stop], math.inf
        cells = 256 if stop - start > 1 else 1
        at = start
        for cell in range(cells):
            while table[at] <= total * cell / cells:
                at += 1
            guide[cell] = at
        for j in range(uniforms.shape[1]):
            u = uniforms[i, j]
            at = guide[int(u * cells)]
            at += table[at] <= u * total
            while table[at] <= u * total:
                at += 1
            uniforms[i, j] = mode + at - reach
