"""Silencing other libraries and repeated warnings, without disturbing the rest of the process.

Warning filters and `sys.stdout` belong to every thread. So only one thread at a time changes
them, and what it puts in place acts on that thread alone.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TextIO, TypeVar

import numpy as np

from shorth.errors import ShorthWarning

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_LOCK = threading.RLock()
_INSIDE = ContextVar("inside", default=False)
_CALL: ContextVar[object] = ContextVar("call", default=None)  # the outermost public call


class _InsideOnly(type):
    """Makes a filter's category that matches its `kind`, but only within `quietly`."""

    kind: type[Warning]

    def __subclasscheck__(cls, category: type) -> bool:
        return _INSIDE.get() and issubclass(category, cls.kind)


def _inside_only(kind: type[Warning]) -> Any:
    return _InsideOnly("InsideOnly", (Warning,), {"kind": kind})


@contextmanager
def quietly(raising: type[Warning] | None = None) -> Iterator[None]:
    """Ignore this thread's warnings, except for one kind that is raised as an error."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", _inside_only(Warning))
        if raising is not None:
            warnings.simplefilter("error", _inside_only(raising))
        token = _INSIDE.set(True)
        try:
            yield
        finally:
            _INSIDE.reset(token)


class _WithinCall(type):
    """Makes a filter's category that matches a `RuntimeWarning`, but only in an `entry_point`."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _CALL.get() is not None and issubclass(category, RuntimeWarning)


class _Numerical(Warning, metaclass=_WithinCall):
    """NumPy's and SciPy's warnings, such as "Mean of empty slice", within a public call."""


class _Repeats:
    """Stands for a filter's regular expression, and matches what one call has said before."""

    pattern = "(?!)"  # matches nothing, where scikit-learn copies the filters to its workers

    def __init__(self) -> None:
        self._said: set[str] = set()

    def match(self, message: str) -> bool:
        if _CALL.get() is not self:
            return False
        repeated = message in self._said
        self._said.add(message)
        return repeated


@contextmanager
def _public_call() -> Iterator[None]:
    """Ignore this thread's numerical warnings and repeated `ShorthWarning`s, while others run on.

    `catch_warnings` would need the lock throughout, so two filters are added and then taken away.
    """
    call = _Repeats()
    own = [("ignore", None, _Numerical, None, 0), ("ignore", call, ShorthWarning, None, 0)]
    with _LOCK:  # or else the list might be a copy that another thread's `quietly` will discard
        filters: Any = warnings.filters
        filters[:0] = own
    token = _CALL.set(call)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _CALL.reset(token)
        with suppress(ValueError):  # another thread has reset the filters
            for each in own:
                filters.remove(each)


def entry_point(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Mark a public function, which gives each of our warnings once, and none of NumPy's.

    An overflow leaves an infinite or missing number, whose cause is for our own warnings to name.
    """

    @wraps(function)
    def entered(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        with _public_call() if _CALL.get() is None else nullcontext():
            return function(*args, **kwargs)

    return entered


class _OthersOnly:
    """A stream that drops what is written within `quietly`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if _INSIDE.get() else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def silently() -> Iterator[None]:
    """As `quietly`, and drop what this thread prints. pyGAM prints its doubts."""
    with quietly(), redirect_stdout(sys.stdout and _OthersOnly(sys.stdout)):
        yield
