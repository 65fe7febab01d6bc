"""How the kernels are run: as plain Python while that is quicker, and then compiled and cached.

Compiling all of them takes most of a minute, and a small fit takes a fraction of a second without.
So a kernel that is not in the cache is compiled only when its arrays are large, or once it has used
about as much time as compiling it would. The small inner loops get there first.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from time import thread_time
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event

from shorth import progress

Function = TypeVar("Function", bound=Callable[..., Any])

LARGE = 10_000  # the size of an array for which compiling always pays
# Seconds of plain Python, for each kernel that compiling one would bring with it. They are CPU
# seconds: waiting for a busy machine would slow the compiler just as much.
PATIENCE = 0.2
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

_thread = threading.local()  # while a kernel runs as Python, `inner` is the time in those it called


def _arrays(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple):
            yield from _arrays(value)
        elif isinstance(value, np.ndarray):
            yield value


class Kernel:
    """A function that is run either way. Compiled code sees only its Numba form."""

    always = os.environ.get("SHORTH_COMPILE", "0") not in ("", "0")
    can_cache = True

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.function, self.spent = function, 0.0
        try:
            self.compiled = njit(cache=True, **_OPTIONS, **options)(function)
        except RuntimeError:  # no folder for the cache can be written
            self.compiled, Kernel.can_cache = njit(**_OPTIONS, **options)(function), False

    @property
    def _numba_type_(self) -> Any:
        return self.compiled._numba_type_

    @cached_property
    def ready(self) -> bool:
        """Whether to call the compiled form. At first, that is whether the cache has it."""
        stats, function = getattr(self.compiled, "stats", None), self.function
        if stats is None or stats.cache_path is None:
            return stats is None  # then NUMBA_DISABLE_JIT has left nothing to choose
        module, version = function.__module__.rpartition(".")[2], sys.version_info
        index = f"{module}.{function.__name__}-*.py{version.major}{version.minor}*.nbi"
        return any(Path(stats.cache_path).glob(index))

    @cached_property
    def reach(self) -> "set[Kernel]":
        """It, and the kernels that it calls directly or not."""
        named = map(self.function.__globals__.get, self.function.__code__.co_names)
        return {self}.union(*(each.reach for each in named if isinstance(each, Kernel)))

    def __call__(self, *arguments: Any) -> Any:
        """Run it. If plain Python raises, the arrays are put back and it is compiled."""
        if getattr(_thread, "inner", None) is not None:
            return self._timed(arguments)
        if self.ready or self.always:
            return self.compiled(*arguments)
        if all(array.size < LARGE for array in _arrays(arguments)):
            saved = [(array, array.copy()) for array in _arrays(arguments) if array.flags.writeable]
            _thread.inner = 0.0
            try:
                with np.errstate(all="ignore"):
                    return self._timed(arguments)
            except (ArithmeticError, ValueError):  # where compiled code gives an infinity or a NaN
                for array, before in saved:
                    array[...] = before
            finally:
                _thread.inner = None
        self.ready = True
        return self.compiled(*arguments)

    def _timed(self, arguments: tuple[Any, ...]) -> Any:
        before, _thread.inner, start = _thread.inner, 0.0, thread_time()
        result = (self.compiled if self.ready else self.function)(*arguments)
        taken = thread_time() - start
        self.spent += taken - _thread.inner
        _thread.inner = before + taken
        self.ready = self.ready or self.spent > PATIENCE * len(self.reach)
        return result


def kernel(function: Function) -> Function:
    """Make a function a kernel."""
    return cast(Function, Kernel(function))


def in_place(function: Function) -> Function:
    """A kernel that allocates nothing, and so needs no reference counting."""
    return cast(Function, Kernel(function, _nrt=False))


def inlined(function: Function) -> Function:
    """A scalar kernel that is compiled into its callers, so that their loops vectorise."""
    return cast(Function, Kernel(function, forceinline=True, _nrt=False))


class _Notice(event.Listener):
    """Says once that kernels are being compiled. Loading them from the cache is no such event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("shorth.")
        if ours and not self.said and not progress.quiet() and sys.stderr is not None:
            self.said = True
            after = (
                "They are kept for next time."
                if Kernel.can_cache
                else "To keep them, set NUMBA_CACHE_DIR to a folder that can be written."
            )
            print(
                f"shorth: compiling numerical kernels, for up to a minute. {after}", file=sys.stderr
            )

    def on_end(self, compiling: Any) -> None:
        pass


def _drop_stale_cache() -> None:
    """Numba notices an edit to a kernel's own file, but not to a kernel that it calls."""
    folder = Path(__file__).parent
    newest = max(source.stat().st_mtime for source in folder.glob("*.py"))
    for index in folder.glob("__pycache__/*.nbi"):
        with suppress(OSError):
            if index.stat().st_mtime < newest:
                index.unlink()


event.register("numba:compile", _Notice())
_drop_stale_cache()
