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
from shorth.errors import check_choice
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import Extrapolation, new_rows, result, table, warn_if_vast
from shorth.intervals.request import SIDES, Request
from shorth.questions.notes import notes
from shorth.questions.remarks import warn_if_fit_is_outside
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

NO_ROWS = pd.DataFrame()  # the new rows of a question that has none, such as an effective dose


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
            self.extrapolation.count(frame, rows)
        return rows, usable

    def by_row(self, usable: Bools, limits: Floats, taken_back: bool = False) -> pd.DataFrame:
        """The table of `fit`, `lower` and `upper` on the response's scale; NaN where not usable.

        `limits` has those three as its rows, and a column for each row that is `usable`. For a
        proportion or a rate, they are counts and are divided by the trials or exposure.
        `taken_back` says that they are already in the units of y, in a model for h(y). It changes
        only the table's label of its scale.
        """
        return result(self.built, self.frame, usable, limits, taken_back)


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
        warn_if_fit_is_outside(built, found, request)
    if noted is not None:
        kind = "row" if target is None else target.question
        found["note"] = notes(built, frame, found, kind, noted, vast, warned)
    found.attrs["method"] = method
    if frame is not NO_ROWS:
        found.attrs["level"] = request.level
    return found


def limits_table(limits: Floats, index: pd.Index) -> pd.DataFrame:
    """A table of `fit`, `lower` and `upper`, from an array that has those as its three rows."""
    return pd.DataFrame(np.transpose(limits), index, ["fit", "lower", "upper"])
