"""A note for each row of an answer, which says of that row what the warnings say of them all.

A *remark* is a few words, with a mask of the table's rows to which they apply.
"""

import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools
from shorth.checks import check_switch
from shorth.doubts.record import Doubt
from shorth.errors import unwarned
from shorth.fitting.rows import Rows
from shorth.intervals.extrapolation import Extrapolation, among
from shorth.intervals.new_rows import new_rows
from shorth.questions.slips import already_failed, ignores_entry
from shorth.tables import frames, labels, syntax
from shorth.tables.building import TableFit
from shorth.tables.inputs import Filled
from shorth.tables.kinds import Coded, spelling

Remarks = Iterator[tuple[str, Any]]  # a mask may also be True, for every row


def vouches(message: str, kinds: set[str], calibrated: bool = True) -> bool:
    """Whether a doubt's message says that these kinds of answer can be used all the same.

    `calibrated` says whether they are by the default method.
    """
    return "do not rely" not in message.lower() and any(
        re.search("can (still )?be used", sentence)
        and (calibrated or "default" not in sentence)
        and (kinds <= {"row", "batch"} or "single rows" not in sentence)
        for sentence in message.split(". ")
    )


def wanted(notes: Any, **given: Any) -> dict[str, Any] | None:
    """A question's `survived` and `value`, if it takes them; or None unless `notes` is True."""
    return given if check_switch(notes, "notes") else None


def _of_gaps(built: TableFit, frame: pd.DataFrame, blank: Bools, given: Sequence[Any]) -> Remarks:
    """Missing values, and the other reasons why the `blank` rows have no limits."""
    encoder, roles = built.encoder, built.encoder.roles
    names = [*(encoder.structure.placing if encoder.structure else ()), *given]
    sources = {"trials": roles.trials, "exposure": roles.exposure, "offset": roles.offset}
    sources["weights"] = roles.weights if roles.family.scaled else roles.per
    for role, source in sources.items():  # new rows may bring each under the role's own name
        names.append(source if source is None or source in frame.columns else role)
    if roles.failures is not None:
        names += ["trials", *syntax.variables(f"{roles.response} + {roles.failures}")]
    for name, variable in encoder.variables.items():
        if isinstance(variable, Filled):  # a learner may predict these rows
            missing, new = variable.gaps(frame, name)
            yield f"new level of '{name}'", new
        else:
            missing = variable.column(frame, name).isna().to_numpy()
        yield f"missing value of '{name}'", missing
        blank = blank & ~missing
    explained = np.zeros(len(frame), bool)
    for name in dict.fromkeys(x for x in names if isinstance(x, str) and x in frame.columns):
        explained |= (missing := blank & frames.column(frame, name).isna().to_numpy())
        yield f"missing value of '{name}'", missing
    if (blank := blank & ~explained).any():
        readable, possible = encoder.rows(frame)[1], new_rows(built, frame)[1]
        yield "a term is not finite", blank & ~readable
        yield "impossible mean", blank & readable & ~possible
        yield "no chance of living so long", blank & possible


def _sort(label: Any) -> str | None:
    """Whether a label is plain text or a number, and not a truth value, a date or a coded label."""
    if isinstance(label, bool | Coded):
        return None
    return "text" if isinstance(label, str) else "number" if isinstance(label, Real) else None


def _of_labels(built: TableFit, frame: pd.DataFrame, rows: Rows, usable: Bools) -> Remarks:
    """New groups, and numerals that were taken for a level of another spelling."""
    structure, variables = built.encoder.structure, built.encoder.variables
    if structure is not None:
        kind = "series" if rows.dependence.timed else "group"
        for factor, codes in zip(structure.factors, rows.dependence.codes.T, strict=True):
            yield f"new {kind} of '{':'.join(factor)}'", among(usable, codes < 0)
        variables = variables | structure.placing
    for name, variable in variables.items():
        if variable.levels is not None and name in frame.columns:
            which, distinct = frames.factorise(variable.column(frame, name))
            codes = labels.codes(pd.Series(distinct, name=name), variable.levels)
            for at in np.flatnonzero(codes >= 0):
                pair = distinct[at], variable.levels[codes[at]]
                text, level = map(spelling, pair)
                if text != level and set(map(_sort, pair)) == {"text", "number"}:
                    yield f"'{text}' taken for '{level}'", which == at


def _of_roles(built: TableFit, frame: pd.DataFrame, question: str, given: dict) -> Remarks:
    """Weights and ages that the rows lack, or that the question does not use as they may expect."""
    roles, survived = built.encoder.roles, given.get("survived")
    if roles.family.scaled and isinstance(roles.weights, str) and question != "mean":
        yield "weight taken as 1", {roles.weights, "weights"}.isdisjoint(frame.columns)
    if "survived" in given and frame is not built.data:
        yield "age at entry not used", ignores_entry(roles, frame, survived)
        yield "has already had the event", already_failed(roles, frame, survived)
    if "value" in given and roles.family.survival:
        horizon, age = (
            frames.numbers(frames.column(frame, x)) if isinstance(x, str) else np.asarray(x, float)
            for x in (given["value"], 0 if survived is None else survived)
        )
        yield "extrapolation beyond the longest time", horizon > built.fit.sample.y.max()
        yield "has already outlived the value", horizon < age


def _of_doubts(frame: pd.DataFrame, own_rows: bool, question: str, warned: list[Doubt]) -> Remarks:
    """The doubts that spoil every row's answer, and those that name a training row."""
    for doubt in warned:
        if own_rows and doubt.rows:
            yield f"named by the check '{doubt.kind}'", frame.index.isin(doubt.rows)
        if not vouches(doubt.message, {question}):
            yield f"do not rely: failed the check '{doubt.kind}'", True


def notes(
    built: TableFit,
    frame: pd.DataFrame,
    found: pd.DataFrame,
    question: str,
    given: dict[str, Any],
    vast: Bools | bool,
    warned: list[Doubt],
) -> Any:
    """Each row's remarks, parted by semicolons; or empty text if it has none.

    `found` answers the `question` for the rows of `frame`. `given` has that question's `survived`
    and `value`, if it takes them. `vast` marks the limits that are too long to mean anything, and
    `warned` are the doubts that the answer has warned of.
    """
    text, blank = np.full(len(frame), "", object), found["fit"].isna().to_numpy()
    with unwarned():
        rows, usable = new_rows(built, frame)
        remarks = [*_of_gaps(built, frame, blank, list(given.values()))]
        about_limits = [*_of_labels(built, frame, rows, usable), ("vast limits", vast)]
        if frame is not built.data:
            about_limits[:0] = Extrapolation(built).remarks(frame, rows, usable).items()
        about_limits += _of_roles(built, frame, question, given)
        about_limits += _of_doubts(frame, frame is built.data, question, warned)
    for words, mask in remarks + [(words, mask & ~blank) for words, mask in about_limits]:
        text[mask] += f"; {words}"
    return np.array([each[2:] for each in text], object)
