"""The limits that rows get from fits which have not seen them."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.calibration.folds import as_held_out
from shorth.comparing.entries import Entry
from shorth.comparing.holding import Holding
from shorth.comparing.likelihoods import Reading, log_scores
from shorth.errors import FitError, InputError, unwarned
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.coverage import hits
from shorth.intervals.prediction import PreparedMethod
from shorth.quiet import quietly
from shorth.tables.building import TableFit


def judged(built: TableFit, rows: Rows, labels: pd.Index, options: dict[str, Any]) -> Floats:
    """Four rows of an array: the fitted values, the two limits, and the hits."""
    predictor = PreparedMethod.of(built, **options)
    limits = predictor.limits(rows, labels)
    return np.vstack([limits, hits(predictor, rows, limits[1], limits[2])])


def _determined(refit: Fit, rows: Rows) -> Bools:
    """Which rows' means the training rows say anything of. They say nothing of an unseen level."""
    free, x = refit.recipe.unpenalised, refit.sample.x
    if x.shape[1] >= len(x):
        return np.ones(len(rows), bool)
    old, new = x[:, free], rows.x[:, free]
    centre = old.mean(axis=0) * refit.recipe.intercept
    size = np.maximum(
        np.abs(np.vstack([old, new]) - centre).max(axis=0), 1e-9 * np.abs(centre) + 1e-300
    )
    old, new = (old - centre) / size, (new - centre) / size
    values, vectors = np.linalg.eigh(old.T @ old)
    unseen = vectors[:, values <= 1e-13 * values.max()]
    return (np.abs(new @ unseen) < 1e-4).all(axis=1)


def _redesigned(entry: Entry, training: Bools) -> Rows:
    """The rows, with the knots and statistics of the training ones, if that gives like columns."""
    design = entry.built.encoder.design
    if design.relearn is not None:
        with suppress(InputError):
            own = design.relearn(entry.source.iloc[np.unique(entry.places[training])])
            x, complete = own.matrix(entry.frame)
            if own.names == design.names and complete.all() and np.isfinite(x).all():
                return replace(entry.rows, x=x)
    return entry.rows


def _parted(rows: Rows, training: Bools, held: Bools) -> tuple[Rows, Rows]:
    """With the training groups numbered afresh, and any other group as a new one."""
    rows = replace(
        rows, groups=rows.dependence.known_to(rows[training].dependence, renumbered=True)
    )
    return rows[training], replace(rows[held], origin=None, strata=None)


def of_fold(
    entry: Entry,
    holding: Holding,
    fold: int,
    reading: Reading | None,
    methods: list[str],
    options: dict[str, Any],
) -> tuple[Floats, Floats]:
    """For one fold: what `judged` gives for each method, and the log scores.

    They are NaN where a refit gives nothing. So are the log scores if there is no `reading`.
    """
    training, held = holding.training(fold), holding.fold == fold
    found, rng = (
        np.full((len(methods), 4, held.sum()), np.nan),
        np.random.default_rng(options["seed"]),
    )
    logs = np.full(held.sum(), np.nan)
    library = quietly() if entry.built.fit.recipe.learned else nullcontext()
    with unwarned(), library, suppress(FitError):  # the whole model's doubts are its own to voice
        sample, rows = _parted(_redesigned(entry, training), training, held)
        refit = estimate(entry.built.fit.recipe.afresh(), sample, rng)
        rows, built = as_held_out(refit, rows, np.ones(len(rows))), replace(entry.built, fit=refit)
        usable = _determined(refit, rows) & refit.recipe.family.allows(refit.mu(rows))
        if reading and usable.any():
            logs[usable] = log_scores(refit, rows[usable], reading.rows[:, held][:, usable])
        for at, method in enumerate(methods):
            with suppress(FitError):
                labels = pd.RangeIndex(usable.sum())
                found[at][:, usable] = judged(
                    built, rows[usable], labels, options | {"method": method}
                )
    return found, logs
