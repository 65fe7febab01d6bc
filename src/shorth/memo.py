"""Costly results that are worked out once, and kept safely between threads and in a pickle."""

from collections.abc import Callable, Hashable
from math import inf
from threading import RLock
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """The results that were used most recently, by their keys."""

    most: float = 32  # a caller who gives a new seed each time must not fill the memory

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._lock = RLock()

    def get(self, key: Hashable, work: Callable[[], Value]) -> Value:
        """The kept result, or else that of `work`. Other threads wait for it."""
        with self._lock:
            value = self._kept.pop(key) if key in self._kept else work()
            self._kept[key] = value
            if len(self._kept) > self.most:
                del self._kept[next(iter(self._kept))]
            return value

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be pickled, so a copy gets its own."""
        with self._lock:
            return Memo, (), {"_kept": dict(self._kept)}


class Transient(Memo):
    """A memo of what cannot be pickled, such as closures. A copy starts empty."""

    most = inf  # its keys are the names of the checks, which no caller can add to

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep nothing."""
        return Transient, ()
