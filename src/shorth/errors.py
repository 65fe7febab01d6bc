"""The errors and the warning that the package raises."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause."""


class FitError(InputError):
    """The model cannot be fitted to these rows. Resampling and the studies count these."""


class ShorthWarning(UserWarning):
    """The result stands, but there is a reason to doubt it."""


_MUTED = ContextVar("muted", default=False)


@contextmanager
def unwarned() -> Iterator[None]:
    """Raise no `ShorthWarning` in this thread."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    """Whether this thread is within `unwarned`, so that a check would be run for nothing."""
    return _MUTED.get()


def warn(message: str) -> None:
    """Raise a `ShorthWarning` at the first caller outside the package."""
    if _MUTED.get():
        return
    package = str(Path(__file__).parent)
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, ShorthWarning, stacklevel=depth)


def extra(name: str) -> str:
    """How to install one of the package's extras. No registry serves the package by name."""
    return f'In your copy of the project, run: pip install ".[{name}]"'


def first_line(error: BaseException) -> str:
    """The gist of another library's error."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values, quoted, for a message."""
    texts = [f"'{value}'" for value in values]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def typed(name: str) -> str:
    """A column's name as a formula must spell it, for a message."""
    return name if name.isidentifier() else f"`{name}`"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    by_folded = {str(option).casefold(): option for option in known}
    near = get_close_matches(str(name).casefold(), by_folded, n=1)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Choose from {listing(by_folded.values(), 18)}."


def check_choice(argument: str, value: object, known: Iterable[str]) -> None:
    """Refuse a value that is not among an argument's choices."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {argument} {value!r}. {suggestion(value, choices)}")
