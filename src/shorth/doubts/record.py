"""What a check finds, and the questions that it may touch."""

from dataclasses import dataclass
from typing import Any, NamedTuple

ESTIMATES = ("mean", "coefficient", "dose")  # in which the rows' noise has averaged out
OF_TAILS = ("quantile", "probability", "count")  # which rest on the tails of a distribution
POOLED = ("total", *ESTIMATES, *OF_TAILS)  # which pool many rows, and so feel any bias
QUESTIONS = ("row", "batch", "inverse", *POOLED)


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust some of a model's answers.

    Attributes
    ----------
    kind
        The name of the check that it failed, such as `curve` or `wild row`.
    message
        What was found, and what to do about it.
    rows
        The labels of the training rows concerned. There are none if it is about them all.
    affects
        The questions that warn of it: some of `row`, `batch` (`simultaneous=True`), `total`,
        `mean`, `coefficient`, `inverse` (`inverse_predict`), `dose` (`inverse_mean`), `quantile`,
        `probability` and `count`. There are none if every default answer allows for it.
    """

    kind: str
    message: str
    rows: tuple[Any, ...]
    affects: tuple[str, ...]


class Finding(NamedTuple):
    """What a check reports: a message, and the labels of any training rows concerned."""

    message: str
    rows: tuple[Any, ...] = ()


Found = list[Finding] | None  # None if the check cannot be run on this model
