"""The limits and log scores that rows get from fits which have not seen them."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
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
from shorth.progress import tracked
from shorth.quiet import quietly
from shorth.tables.building import TableFit

Methods = dict[object, list[str]]  # by model: those that suit it
Readings = dict[object, Reading]  # by model, of those that have a likelihood
Found = dict[tuple[Any, str], Floats]  # by model and method: fitted values, limits and hits
Logs = dict[Any, Floats]  # by model: the rows' log scores


def _judged(built: TableFit, rows: Rows, labels: pd.Index, **options: Any) -> Floats:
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
    reach = np.abs(np.vstack([old, new]) - centre).max(axis=0)
    size = np.maximum(reach, 1e-9 * np.abs(centre) + 1e-300)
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


def _refitted(entry: Entry, holding: Holding, fold: int, seed: int) -> tuple[TableFit, Rows, Ints]:
    """The model fitted without a fold; and the fold's rows that it can predict, with their places.

    The training groups are numbered afresh, and any other group is a new one.
    """
    training, held = holding.training(fold), np.flatnonzero(holding.fold == fold)
    rows = _redesigned(entry, training)
    groups = rows.dependence.known_to(rows[training].dependence, renumbered=True)
    rows = replace(rows, groups=groups)
    refit = estimate(entry.built.fit.recipe.afresh(), rows[training], np.random.default_rng(seed))
    rows = as_held_out(refit, replace(rows[held], origin=None, strata=None), np.ones(held.size))
    usable = _determined(refit, rows) & refit.recipe.family.allows(refit.mu(rows))
    return replace(entry.built, fit=refit), rows[usable], held[usable]


def cross_validated(
    entries: list[Entry], holding: Holding, asked: Readings, methods: Methods, **options: Any
) -> tuple[Found, Logs]:
    """What each row gets from the refits without its fold; NaN where one gives it nothing.

    Within a fold, every model and method gets the same random numbers.
    """
    size, folds = holding.fold.size, holding.fold.max() + 1
    seeds = np.random.default_rng(options["seed"]).integers(2**63, size=folds).tolist()
    found = {(name, each): np.full((4, size), np.nan) for name in methods for each in methods[name]}
    logs = {name: np.full(size, np.nan) for name in methods}
    for entry, fold in tracked([(e, fold) for e in entries for fold in range(folds)], "Comparing"):
        name, seeded = entry.name, options | {"seed": seeds[fold]}
        library = quietly() if entry.built.fit.recipe.learned else nullcontext()
        with unwarned(), library, suppress(FitError):  # the whole model voices its own doubts
            built, rows, at = _refitted(entry, holding, fold, seeds[fold])
            if name in asked and at.size:
                logs[name][at] = log_scores(built.fit, rows, asked[name].rows[:, at])
            for method in methods[name]:
                with suppress(FitError):
                    judged = _judged(built, rows, pd.RangeIndex(at.size), method=method, **seeded)
                    found[name, method][:, at] = judged
    return found, logs


def as_they_stand(
    entries: list[Entry], asked: Readings, methods: Methods, **options: Any
) -> tuple[Found, Logs]:
    """What the models themselves give to rows that the user has held out."""
    logs = {entry.name: np.full(len(entry.rows), np.nan) for entry in entries}
    for entry in (entry for entry in entries if entry.name in asked):
        logs[entry.name] = log_scores(entry.built.fit, entry.rows, asked[entry.name].rows)
    steps = [(entry, method) for entry in entries for method in methods[entry.name]]
    return {
        (e.name, method): _judged(e.built, e.rows, e.frame.index, method=method, **options)
        for e, method in tracked(steps, "Comparing")
    }, logs
