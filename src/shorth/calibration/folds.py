"""Refits of the whole recipe, each with the rows that it has not seen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.progress import tracked

MOST_HELD = 20_000  # so many rows fix a 2.5% tail to within 0.1%

HeldOut = tuple[Fit, Rows]


def cross_fits(fit: Fit, rng: np.random.Generator) -> Iterator[HeldOut]:
    """The recipe fitted without each fold. Small samples get more folds; large ones stop early."""
    sample, wanted = fit.sample, MOST_HELD
    n = len(sample)
    fold = splits.folds(sample, 5 if n >= 100 else 10 if n >= 30 else n, rng)
    for each in tracked(range(fold.max() + 1), "Cross-validating"):
        held = np.flatnonzero(fold == each)
        if held.size > wanted:
            held = np.sort(rng.choice(held, wanted, replace=False))
        kept, rows = sample[np.delete(np.arange(n), held)], sample[held]
        if rows.groups is not None and kept.groups is not None:
            rows = replace(
                rows, groups=np.where(np.isin(rows.groups, kept.groups), rows.groups, -1)
            )
        try:
            yield estimate(fit.recipe, kept, rng), rows
        except FitError:
            continue
        if not (wanted := wanted - held.size):
            return
