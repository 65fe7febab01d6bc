"""`predict_total`: from a table to limits for the sums of its rows' responses."""

from typing import Any

import numpy as np
import pandas as pd

from shorth import checks
from shorth.arrays import Bools, Ints
from shorth.errors import InputError, check_choice, listing, warn
from shorth.fitting.fit import Fit
from shorth.inference.sums import Sums
from shorth.intervals.catalogue import objection, resolve
from shorth.intervals.exact import equal_tails
from shorth.intervals.new_rows import Extrapolation, new_rows
from shorth.intervals.request import SIDES, Request
from shorth.progress import tracked
from shorth.tables import frames, scales
from shorth.tables.building import TableFit, warn_of_doubts

BLOCK_CELLS = 5_000_000


def method_for(method: str, fit: Fit) -> str:
    """The method that will run: `conformal`, or one that trusts the model."""
    check_choice("method for a total", method, ("auto", "conformal", "classical"))
    if fit.recipe.family.survival:
        raise InputError(
            "Survival times cannot be totalled: their mean rests on the upper tail, which "
            "censoring hides. For a number of survivors, add up predict_distribution(new).sf(time)."
        )
    if method == "classical":
        if reason := objection(method, fit):
            raise InputError(f"method='classical' does not suit {reason}. Leave it out.")
        if fit.recipe.select:
            warn("The classical total ignores selection, so it is too short. Leave out the method.")
    if method != "auto" or (fit.has_rows and fit.recipe.repeatable):
        return resolve(method, fit)
    warn(
        "This fit cannot be repeated on held-out rows, so the limits of a total trust the "
        f"{fit.recipe.family.name} family."
    )
    return "classical" if fit.recipe.family.normal_errors else "normal"


def _sets(frame: pd.DataFrame, by: Any) -> tuple[Ints, pd.Index]:
    """Each row's set, and the sets' labels."""
    if by is None:
        return np.zeros(len(frame), int), pd.Index(["total"])
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        raise InputError(f"by must be a column's name, or a list of them; got {type(by).__name__}.")
    columns = {name: frames.column(frame, name, "by") for name in names}
    for values in columns.values():
        frames.refuse(values, values.isna().to_numpy(), "every row of a total needs its set")
    grouped = pd.DataFrame({name: each.array for name, each in columns.items()}).groupby(
        list(columns), observed=True
    )
    return grouped.ngroup().to_numpy(), grouped.size().index


def _groups(built: TableFit, frame: pd.DataFrame) -> Ints | None:
    """Rows with one label share an effect, whether or not training saw that group."""
    name = built.encoder.roles.groups
    if name is None:
        return None
    return frames.factorise(frame[name])[0] if name in frame.columns else np.arange(len(frame))


def _refuse_gaps(built: TableFit, frame: pd.DataFrame, usable: Bools) -> None:
    if usable.all():
        return
    row, encoder = frame.iloc[int(np.argmin(usable))], built.encoder
    needed = dict.fromkeys([*encoder.variables, *encoder.roles.columns(), "trials"])
    absent = [
        name
        for name in needed
        if name in row and name != encoder.roles.response and pd.isna(row[name])
    ]
    cause = f"has no value of {listing(absent)}" if absent else "has no finite prediction"
    raise InputError(
        f"Row {row.name} {cause}, so the total would be too small. Fill in or drop such rows first."
    )


def predict_total(
    built: TableFit,
    frame: pd.DataFrame,
    by: Any,
    level: float,
    method: str,
    side: str,
    seed: checks.Seed,
) -> pd.DataFrame:
    """A row for each set. The rows are read a block at a time."""
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side, equal=True)
    name, roles = method_for(method, built.fit), built.encoder.roles
    if not len(frame):
        raise InputError("There are no rows to total.")
    sets, labels = _sets(frame, by)
    error = Sums.prepare(built.fit, request.rng, trusting=name != "conformal")
    error.warn_of_bias()
    if error.noise is not None:
        warn_of_doubts(built, error.noise.calibration)
    sums, groups, beyond = Sums(error, len(labels)), _groups(built, frame), Extrapolation(built)
    sizes, singles = np.bincount(sets), []
    step = max(BLOCK_CELLS // (len(built.encoder.design.names) + 20), 1)
    for start in tracked(range(0, len(frame), step), "Totalling"):
        at = slice(start, start + step)
        rows, usable = new_rows(built, frame.iloc[at])
        _refuse_gaps(built, frame.iloc[at], usable)
        beyond.count(frame.iloc[at], rows)
        sums.add(rows, sets[at], None if groups is None else groups[at])
        if error.noise is not None and (alone := sizes[sets[at]] == 1).any():
            singles.append((sets[at][alone], rows[alone]))
    beyond.warn()
    if scale := scales.computed(roles):
        warn(f"This is the total of {scale}, which cannot be turned into a total on another scale.")
    limits = sums.limits(request)
    for place, rows in singles:  # a total of one row has that row's own limits
        assert error.noise is not None
        predictive = error.noise.calibration.distribution(rows)
        own = request.opened(*equal_tails(predictive, request, request.level))
        limits[1:, place] = np.clip(own, *built.fit.recipe.family.support(rows.trials))
    result = pd.DataFrame(limits.T, labels, ["fit", "lower", "upper"])
    result.attrs = {"method": name, "level": request.level}
    return scales.labelled(result, roles)
