"""Checks of a model: its coverage of held-out rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.calibration.folds import cross_fits
from shorth.errors import FitError, unwarned
from shorth.fitting.fit import Fit
from shorth.intervals import coverage
from shorth.intervals.prediction import PreparedMethod

THIRDS = ("lowest third of fits", "middle third", "highest third")


def thirds(fitted: Floats) -> Floats:
    """0, 1 or 2, by the rank of each fitted value."""
    return 3 * fitted.argsort(kind="stable").argsort() // fitted.size


def _fold_count(fit: Fit) -> int:
    """Few, because the method may cross-validate again within each."""
    n = len(fit.sample)
    return 5 if n >= 100 else 10 if n >= 30 else n


def held_out_coverage(predictor: PreparedMethod) -> pd.DataFrame:
    """Cross-validated coverage, overall and by thirds of the fitted value."""
    built, hits, fitted = predictor.built, [], []
    for refit, rows in cross_fits(built.fit, predictor.request.rng, _fold_count(built.fit)).refits:
        fold = PreparedMethod(
            replace(built, fit=refit), predictor.name, replace(predictor.request, notes={})
        )
        with unwarned():  # the model's own doubts have been voiced
            point, lower, upper = fold.limits(rows, pd.RangeIndex(len(rows)))
        hits.append(coverage.hits(fold, rows, lower, upper))
        fitted.append(point / rows.trials)
    if sum(map(len, hits)) < 3:
        raise FitError("The model could not be refitted without some of its rows.")
    covered, third = np.concatenate(hits), thirds(np.concatenate(fitted))
    parts = {"all rows": covered} | {name: covered[third == at] for at, name in enumerate(THIRDS)}
    return pd.DataFrame({name: coverage.summarise(part) for name, part in parts.items()}).T
