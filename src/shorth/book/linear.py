"""The study of the factor 1 + k / n in Olive (2007), with all runs computed together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Limits
from shorth.intervals.windows import ceiling, window
from shorth.studies.papers.olive2007 import COLUMNS, ERRORS


def unpadded(x: Floats, y: Floats, level: float) -> tuple[Floats, dict[str, Limits]]:
    """Each run's prediction of its last row from the others, and its limits' offsets at k = 0.

    `x` has the shape (runs, n + 1, p), and `y` the shape (runs, n + 1).
    """
    train, new, seen = x[:, :-1], x[:, -1], y[:, :-1]
    n, p = train.shape[1:]
    inverse = np.linalg.inv(train.mT @ train)
    fitted = (x @ (inverse @ (train.mT @ seen[:, :, None])))[:, :, 0]
    leverage = np.einsum("ri,rij,rj->r", new, inverse, new)
    errors = (seen - fitted[:, :-1]) * np.sqrt(n / (n - p) * (1 + leverage))[:, None]
    low, high = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=1)
    offsets = {
        "residual-quantile": (low, high),
        "residual-shorth": window(errors, ceiling(n * level)),
    }
    return fitted[:, -1], offsets


def factor_study(ks: Sequence[int], n: int, level: float, runs: int, seed: int) -> pd.DataFrame:
    """The coverage at each k (rows), by method and error law. Every k sees the same runs."""
    rng, factors = np.random.default_rng(seed), 1 + np.array(ks)[:, None] / n
    coverage = {}
    for name, predictive in ERRORS.items():
        x = rng.standard_normal((runs, n + 1, COLUMNS))
        x[:, :, 0] = 1
        y = x.sum(axis=2) + predictive.rvs(size=runs * (n + 1), random_state=rng).reshape(runs, -1)
        predicted, offsets = unpadded(x, y, level)
        miss = y[:, -1] - predicted
        for method, (low, high) in offsets.items():
            covered = (factors * low <= miss) & (miss <= factors * high)
            coverage[method, name] = covered.mean(axis=1)
    return pd.DataFrame(coverage, index=list(ks))
