"""Progress bars, for a terminal or a notebook, once a job has run for two seconds."""

import os
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
DELAY = 2.0  # seconds

_thread = threading.local()


def quiet() -> bool:
    """Whether `SHORTH_QUIET` asks for no bars and no notices."""
    return os.environ.get("SHORTH_QUIET", "0") not in ("", "0")


def switch_off() -> None:
    """Show no more bars in this thread."""
    _thread.busy = True


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a pipe or a log."""
    if sys.stderr is None or quiet():
        return False
    return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()


def _with_bar(items: Iterable[Item], what: str, total: int | None) -> Iterator[Item]:
    from tqdm import tqdm

    _thread.busy = True
    try:
        yield from tqdm(items, what, total, leave=False, delay=DELAY, unit="")
    finally:
        _thread.busy = False


def tracked(items: Iterable[Item], what: str, total: int | None = None) -> Iterable[Item]:
    """The items, counted by a bar. A job inside another job gets none of its own."""
    if getattr(_thread, "busy", False) or not _watched():
        return items
    return _with_bar(items, what, total)
