"""The opening of a report: whether its intervals can be used, and the messages that say why."""

import re
from collections.abc import Iterable
from enum import IntEnum
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from shorth import doubts
from shorth.cli.words import for_page
from shorth.doubts.record import Doubt
from shorth.questions.notes import vouches

# The warnings that only say how the file was read, or what the numbers are. Any other is taken to
# bear on the intervals, so that a new warning can make the verdict too wary but never too bold.
REMARKS = re.compile(
    r"Dropped \d|Collinear columns|The limits are for|This is the total of"
    r"|.*: (left out|passed over) "
)
# Warnings that speak of the same thing as a check, which must then not be said to have passed.
AKIN = {"few rows": re.compile(r"Few rows|.*\btoo few\b|.*can calibrate")}


class Weight(IntEnum):
    """How much a message matters to the intervals on the page, from most to least."""

    SPOILS = 0  # a failed check that affects them, or a warning not to rely on them
    CAUTION = 1  # any other warning that may
    SOME_ROWS = 2  # extrapolation, which concerns only the rows that are marked
    ASIDE = 3  # a remark, or a failed check that affects only other kinds of answer


VERDICTS = {
    Weight.SPOILS: (
        "Do not rely on these intervals yet.",
        "They may be wrong. The warnings below say why. Put that right, and make the report again.",
    ),
    Weight.CAUTION: (
        "Use these intervals with care.",
        "Read each warning below first. It says what to watch for, or what to put right.",
    ),
    Weight.SOME_ROWS: (
        "These intervals can be used, except in the rows that are marked extrapolation.",
        "Those rows are unlike any in your data.",
    ),
    Weight.ASIDE: (
        "These intervals can be used.",
        "They hold for new cases that are like those in your data.",
    ),
}


class Message(NamedTuple):
    """A numbered warning or note. If a check gave it, it has that `kind`, and may name `rows`."""

    weight: Weight
    text: str
    kind: str | None = None
    rows: tuple[Any, ...] = ()
    number: int = 0

    @property
    def name(self) -> str:
        """How the page refers to it, such as "warning 2"."""
        return f"{'note' if self.weight is Weight.ASIDE else 'warning'} {self.number}"


def _weight(doubt: Doubt, kinds: set[str], calibrated: bool, warned: bool) -> Weight:
    """A doubt's weight, which is never `SPOILS` if its message says that these answers can be used.

    A doubt that affects their kind but was not `warned` of hardly touches the page's own rows.
    """
    affects = not kinds.isdisjoint(doubt.affects)
    if calibrated and not (affects and warned):
        return Weight.CAUTION if affects or warned else Weight.ASIDE
    return Weight.CAUTION if vouches(doubt.message, kinds, calibrated) else Weight.SPOILS


def weighed(
    found: Iterable[Doubt], kinds: set[str], calibrated: bool, warned: list[str], marked: list[str]
) -> list[Message]:
    """Each doubt and warning once, with the weightiest first.

    `kinds` are the kinds of answer on the page. Every doubt counts unless their method is the
    `calibrated` default. `marked` are the warnings whose rows the table marks as extrapolation.
    """
    said = {}
    for text in warned:
        weight = Weight.ASIDE if REMARKS.match(text) else Weight.CAUTION
        weight = Weight.SPOILS if "do not rely" in text.lower() else weight
        said[text] = Message(Weight.SOME_ROWS if text in marked else weight, text)
    for doubt in found:
        weight = _weight(doubt, kinds, calibrated, doubt.message in warned)
        said[doubt.message] = Message(weight, doubt.message, doubt.kind, doubt.rows)
    ranked = sorted(said.values(), key=lambda each: each.weight)
    return [each._replace(number=number) for number, each in enumerate(ranked, 1)]


def _paragraphs(messages: Iterable[Message]) -> str:
    return "".join(
        f"<p><b>{each.name.capitalize()}.</b> {escape(for_page(each.text))}</p>"
        for each in messages
    )


def opening(messages: list[Message]) -> str:
    """The verdict, which follows the weightiest message; then the warnings; then the notes."""
    weight = min((each.weight for each in messages), default=Weight.ASIDE)
    verdict, next_step = VERDICTS[weight]
    notes = [each for each in messages if each.weight is Weight.ASIDE]
    return (
        f'<p class="verdict {weight.name.lower()}"><strong>{verdict}</strong> {next_step}</p>'
        + _paragraphs(each for each in messages if each not in notes)
        + "<p>These notes do not stand in the way of the intervals on this page.</p>" * bool(notes)
        + _paragraphs(notes)
    )


def checks(kinds: list[str], messages: list[Message]) -> str:
    """A table of what each of these checks asks, and of the messages that it led to."""
    table = []
    for kind in kinds:
        akin = [each for each in messages if kind in AKIN and AKIN[kind].match(each.text)]
        own = " and ".join(each.name for each in messages if each.kind == kind or each in akin)
        result = f"See {own}" if own else "No problem found"
        table.append([for_page(doubts.CHECKS[kind].asks), result])
    return pd.DataFrame(table, columns=["Check", "Result"]).to_html(index=False, classes="words")
