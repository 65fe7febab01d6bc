"""The one entry point for questions: check the arguments, read the rows, answer, and warn.

`built` is a fitted model with its training table. A row is *usable* if it has every value that the
model needs, and a mean that the family allows. It *extrapolates* if it lies beyond the training
rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Bools, Floats
from shorth.doubts.record import Target
from shorth.errors import check_choice, warn
from shorth.fitting.rows import Rows
from shorth.intervals.extrapolation import Extrapolation
from shorth.intervals.new_rows import new_rows, table, warn_if_vast
from shorth.intervals.request import SIDES, Request
from shorth.questions.notes import notes
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

NO_ROWS = pd.DataFrame()  # the new rows of a question that has none, such as an effective dose
# Below this probability in one tail, by convention, a reader expects the limits to hold `fit`.
WIDEST_TAIL = 0.1


class Answer(NamedTuple):
    """What a question gives back."""

    table: pd.DataFrame
    method: str  # the name of the method that made it
    target: Target | None  # what it is about, which says what doubts touch it; None for no check
    sizes: Floats | int | None = None  # the responses that each row sums, if it is in their units


@dataclass(frozen=True, eq=False)
class Asked:
    """What a question is given: the model, the new rows, and the arguments that all share."""

    built: TableFit
    frame: pd.DataFrame
    request: Request
    back_transform: bool
    extrapolation: Extrapolation  # of the rows that have been read

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The model's estimation error: its covariance, degrees of freedom and cross-validation.

        The request's random generator seeds the folds and any simulation.
        """
        return Uncertainty.of(self.built.fit, self.request.rng)

    def read(self, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
        """The usable rows of the new table, or of a block of it, and which those are.

        `survived` is a time that each row is known to outlive, as a number or a column's name. Each
        row should be read once, since any extrapolation is counted for a warning. The training
        table itself is not counted.
        """
        rows, usable = new_rows(self.built, frame, survived)
        if self.frame is not self.built.data:
            self.extrapolation.count(frame, rows, usable)
        return rows, usable


def _warn_if_fit_is_outside(built: TableFit, found: pd.DataFrame, request: Request) -> None:
    """Say why, if some rows' `fit` lies outside their prediction limits.

    Nothing is said where that is plain: of limits that are one value, such as [0, 0] about a mean
    of 0.02; of a count's mean that is within one of its limits; or at a low level.
    """
    fit, lower, upper = found[["fit", "lower", "upper"]].to_numpy().T
    roles, beyond = built.encoder.roles, np.maximum(lower - fit, fit - upper)
    if request.tails()[0] > WIDEST_TAIL or (roles.family.discrete and roles.per):
        return
    if count := np.count_nonzero((beyond > roles.family.discrete) & (lower < upper)):
        warn(
            f"In {count:,} of {len(found):,} rows, fit lies outside its limits. fit is the model's "
            "own value, while the limits go where held-out rows fell. So the model is biased in "
            "those rows, or a rare large response rules their mean. The limits can be used."
        )


def ask(
    question: Callable[[Asked], Answer],
    built: TableFit,
    new: Any,
    level: float,
    side: str = "both",
    seed: checks.Seed = checks.DEFAULT_SEED,
    back_transform: bool = False,
    noted: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """Put a question to a model, and give the answer's table.

    `new` holds the rows that are asked about, or is None for the training rows. `level` is the
    nominal coverage, `side` says which limits are wanted, and `seed` fixes the folds and draws.
    With `back_transform`, a model for h(y) answers in the units of y.

    It warns of new rows that extrapolate, of failed diagnostic checks that bear on this kind of
    question, of limits that are far longer than the range of the training responses, and of
    prediction limits that leave out their `fit`.
    Unless `noted` is None, a column `note` says of each row what those warnings say.
    """
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side)
    frame = new if new is NO_ROWS else table(built, new)
    back_transform = checks.check_switch(back_transform, "back_transform")
    asked = Asked(built, frame, request, back_transform, Extrapolation(built))

    found, method, target, sizes = question(asked)

    asked.extrapolation.warn()
    warned = [] if target is None else doubts.warn_of(target, built, asked.uncertainty)
    vast = sizes is not None and warn_if_vast(built, found, side, sizes)
    explained = any(doubt.kind == "wild row" for doubt in warned)  # which pulls `fit` alone
    if target is not None and target.question in ("row", "batch") and not explained:
        _warn_if_fit_is_outside(built, found, request)
    if noted is not None:
        kind = "row" if target is None else target.question
        found["note"] = notes(built, frame, found, kind, noted, vast, warned)
    found.attrs["method"] = method
    if frame is not NO_ROWS:
        found.attrs["level"] = request.level
    return found
