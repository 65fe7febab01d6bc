"""The shortest window of sorted values. Of equally short windows the leftmost wins."""

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.kernels.jit import kernel


@kernel
def shortest_window(ordered: Floats, count: int) -> Limits:
    """For each sorted row, the ends of the shortest window that holds `count` values."""
    rows, size = ordered.shape
    lower, upper = np.empty(rows), np.empty(rows)
    for i in range(rows):
        best, shortest = 0, np.inf
        for start in range(size - count + 1):
            low, high = ordered[i, start], ordered[i, start + count - 1]
            # Widths that differ by rounding alone, as 0.3 - 0.1 and 0.4 - 0.2 do, are ties.
            if high - low + 4e-16 * (abs(low) + abs(high)) < shortest:
                best, shortest = start, high - low
        lower[i], upper[i] = ordered[i, best], ordered[i, best + count - 1]
    return lower, upper


@kernel
def shortest_run(probabilities: Floats, mass: float) -> Limits:
    """For each row of probabilities of 0, 1, ..., the shortest run that holds `mass`."""
    rows, size = probabilities.shape
    lower, upper = np.zeros(rows), np.full(rows, size - 1.0)
    for i in range(rows):
        start, held = 0, 0.0
        for stop in range(size):
            held += probabilities[i, stop]
            while start <= stop and held >= mass - 1e-12:
                if stop - start < upper[i] - lower[i]:
                    lower[i], upper[i] = start, stop
                held -= probabilities[i, start]
                start += 1
    return lower, upper
