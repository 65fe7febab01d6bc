"""Reading a two-valued column as events: 0/1, 1/2, true/false, yes/no."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError, listing, warn
from shorth.tables import frames, labels
from shorth.tables.kinds import spelling

_PAIRS = (
    ("1", "0"), ("t", "f"), ("yes", "no"), ("y", "n"),
    ("success", "failure"), ("present", "absent"), ("event", "censored"),
)  # fmt: skip
_STATUS_PAIRS = (("dead", "alive"), ("dead", "censored"), ("died", "censored"), ("2", "1"))


def _word(value: Any) -> str:
    """A value's meaning, whatever its case and spaces."""
    return labels.meaning(spelling(value).strip()).casefold()


def _code(value: Any) -> str:
    """The same of the number behind a coded label."""
    return _word(getattr(value, "code", value))


@dataclass(frozen=True)
class Indicator:
    """The value that marks an event, and those that do not."""

    event: str
    others: frozenset[str]

    def read(self, values: pd.Series) -> Floats:
        """1, 0 or NaN for each row."""
        which, distinct = frames.factorise(values)
        meaning = dict.fromkeys(self.others, 0.0) | {self.event: 1.0}
        known = (meaning.get(_word(value), meaning.get(_code(value), -1)) for value in distinct)
        found = np.array([*known, np.nan])[which]
        frames.refuse(values, found < 0, f"the model knows only {listing(meaning)}")
        return found


def _event(words: set[str], event_value: Any, survival: bool) -> tuple[str, set[str]] | None:
    """The word that marks an event and those that do not, if that can be told."""
    if event_value is not None:
        event = _word(event_value)
        return (event, words - {event}) if event in words else None
    pairs = _PAIRS + (_STATUS_PAIRS if survival else ())
    fitting = ((event, {other}) for event, other in pairs if words <= {event, other})
    return None if words == {"2"} else next(fitting, None)


def learn(values: pd.Series, event_value: Any, survival: bool) -> Indicator:
    """Work out the coding from the words or else from their codes, or ask."""
    distinct = frames.factorise(values)[1]
    words, codes = set(map(_word, distinct)), set(map(_code, distinct))
    found = _event(words, event_value, survival) or _event(codes, event_value, survival)
    if found is None and event_value is not None:
        raise InputError(
            f"event_value is '{event_value}', but '{values.name}' has {listing(sorted(words))}."
        )
    if found is None:
        raise InputError(
            f"Which value of '{values.name}' marks {'an event' if survival else 'a success'}? It "
            f"has {listing(sorted(words))}. Say so with event_value=."
        )
    event, others = found
    if event == "2" and event_value is None:
        warn(
            f"'{values.name}' is coded 1/2, and is read as R reads it: 2 is an event, 1 "
            "is censored. Set event_value to confirm or change that."
        )
    return Indicator(event, frozenset(others))
