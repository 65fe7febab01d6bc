"""A check, what it finds, and the questions that it may touch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

SINGLE = ("row", "batch", "inverse")  # which are about single responses, noise and all
ESTIMATES = ("mean", "coefficient", "dose")  # in which the rows' noise has averaged out
OF_TAILS = ("quantile", "probability", "count")  # which rest on the tails of a distribution
POOLED = ("total", *ESTIMATES, *OF_TAILS)  # which pool many rows, and so feel any bias
QUESTIONS = (*SINGLE, *POOLED)


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust some of a model's answers.

    Attributes
    ----------
    kind
        The name of the check that it failed, such as `curve` or `interaction`.
    message
        What was found, which answers can still be used, and what to try next.
    rows
        The labels of the training rows concerned. There are none if it is about them all.
    affects
        The questions that warn of it: some of `row`, `batch` (`simultaneous=True`), `total`,
        `mean`, `coefficient`, `inverse` (`inverse_predict`), `dose` (`inverse_mean`), `quantile`,
        `probability` and `count`. There are none if every default answer allows for it. An answer
        stays quiet if the trouble hardly touches the rows that it is about.
    """

    kind: str
    message: str
    rows: tuple[Any, ...]
    affects: tuple[str, ...]


class Target(NamedTuple):
    """What an answer is about."""

    question: str  # one of `QUESTIONS`
    frame: pd.DataFrame | None = None  # its new rows, if they are known
    sets: Ints | None = None  # if rows are added up, the number of each one's total
    cases: Floats | None = None  # and the responses that each stands for


class Finding(NamedTuple):
    """What a check reports."""

    message: str
    rows: tuple[Any, ...] = ()  # the labels of any training rows concerned
    spares: tuple[str, ...] = ()  # questions that its kind may touch, but that it does not
    outlasts: bool = False  # whether it would remain once its cause was mended
    matters: Callable[[Target], bool] = lambda target: True  # to a given answer


Found = Iterator[Finding]  # a check yields what it finds, or raises `Unchecked`


class Unchecked(Exception):
    """The check cannot be run on this model."""


class Check(NamedTuple):
    """One kind of doubt."""

    asks: str  # what the check looks for, as a plain question
    find: Callable[[TableFit, Uncertainty], Found]
    affects: tuple[str, ...] = QUESTIONS  # the questions whose answers it may spoil
    symptom_of: tuple[str, ...] = ()  # the kinds of doubt that can cause it


def attempt(check: Found) -> list[Finding] | None:
    """Run a check. Gives all that it finds, or None if it cannot be run."""
    try:
        return list(check)
    except Unchecked:
        return None
