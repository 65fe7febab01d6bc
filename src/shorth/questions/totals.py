"""`predict_total`: from a table to limits for the sums of its rows' responses."""

from typing import Any

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Floats, Ints
from shorth.calibration.calibration import Calibration
from shorth.calibration.shared import Shared
from shorth.errors import InputError, check_choice, unwarned, warn
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import objection, resolve
from shorth.intervals.exact import equal_tails
from shorth.intervals.new_rows import Extrapolation, new_rows, warn_if_vast
from shorth.intervals.request import SIDES, Request
from shorth.questions.counts import total_of_times
from shorth.questions.response import Response
from shorth.questions.sets import copies_of, groups_of, refuse_gaps, sets_of
from shorth.questions.sums import Sums
from shorth.tables import scales
from shorth.tables.building import TableFit


def method_for(method: str, fit: Fit) -> str:
    """The method that will run: `conformal`, or one that trusts the model."""
    check_choice("method for a total", method, ("auto", "conformal", "classical"))
    whole = fit.has_rows and np.equal(*fit.sample.bounds()).all() and fit.sample.survived is None
    if fit.recipe.family.survival and not whole:
        raise InputError(
            "Censored times cannot be totalled: their mean rests on a tail that censoring or late "
            "entry hides. For how many rows will fail by some time, use predict_count."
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


def response_for(built: TableFit, shared: Shared, name: str, back_transform: bool) -> Response:
    """A total takes its variances from held-out rows, unless its method trusts the model."""
    if name == "conformal":
        Calibration.with_seed(shared.fit, shared.seed)  # says why, if there can be none
    usual = Response.of(built, shared if name == "conformal" else shared.relying(0), back_transform)
    # The mean on another scale rests on the variance, and must be the one that `mean_interval` has.
    return usual if usual.back or name != "conformal" else Response(shared.relying(1))


def _as_single_rows(sums: Sums, limits: Floats, request: Request) -> None:
    """Give a total of one response that row's own limits."""
    response, calibration = sums.response, sums.response.shared.calibration
    alone = np.flatnonzero((np.bincount(sums.sets)[sums.sets] == 1) & (sums.copies == 1))
    for at, rows in sums.blocks(alone, 100) if calibration else ():
        predictive = calibration.distribution(rows)  # type: ignore[union-attr]
        own = np.array(request.opened(*equal_tails(predictive, request, request.level)))
        own = own if response.back is None else response.back(own)
        limits[1:, sums.sets[at]] = np.clip(own, *response.support(rows.trials))


def predict_total(
    built: TableFit,
    frame: pd.DataFrame,
    by: Any,
    level: float,
    method: str,
    side: str,
    seed: checks.Seed,
    back_transform: bool,
) -> pd.DataFrame:
    """A row for each set. The rows are read a block at a time."""
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side, equal=True)
    name, roles = method_for(method, built.fit), built.encoder.roles
    if not len(frame):
        raise InputError("There are no rows to total.")
    (sets, labels), shared = sets_of(frame, by), Shared.of(built.fit, request.rng)
    response, beyond = response_for(built, shared, name, back_transform), Extrapolation(built)

    def read(places: Ints) -> Rows:
        """Rows that are read again have had their warnings."""
        block = frame.iloc[places]
        if beyond.rows == len(frame):
            with unwarned():
                return new_rows(built, block)[0]
        rows, usable = new_rows(built, block)
        refuse_gaps(built, block, usable)
        beyond.count(block, rows)
        return rows

    sums = Sums(response, read, sets, copies_of(built, frame), groups_of(built, frame))
    if built.fit.recipe.family.survival:
        rows = read(np.arange(len(frame)))
        fit = np.bincount(sets, sums.copies * built.fit.distribution(rows).mean())
        limits = np.array([fit, *total_of_times(shared, rows, sets, sums.copies, request)])
    else:
        limits = sums.limits(request)
    _as_single_rows(sums, limits, request)
    beyond.warn()
    doubts.warn_of("total", built, shared)
    family = roles.family
    if roles.weights and family.scaled and family.least == 0 and family.possible(np.array(0.0)):
        warn(
            "This is the plain sum of the responses. If they are rates for each unit of "
            f"'{roles.weights}', fit and total the amounts with exposure='{roles.weights}'."
        )
    if (scale := scales.computed(roles)) and not back_transform:
        warn(f"This is the total of {scale}.{scales.way_back(roles)}")
    result = pd.DataFrame(limits.T, labels, ["fit", "lower", "upper"])
    result.attrs = {"method": name, "level": request.level}
    result = scales.labelled(result, roles, back_transform)
    warn_if_vast(built, result, side, np.bincount(sets, sums.copies))
    return result
