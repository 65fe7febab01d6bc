"""How the kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function."""
    return cast(Function, njit(**_OPTIONS)(function))


def in_place(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return cast(Function, njit(_nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return cast(Function, njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def _drop_stale_cache() -> None:
    """Numba notices an edit to a kernel's own file, but not to a kernel that it calls."""
    folder = Path(__file__).parent
    newest = max(source.stat().st_mtime for source in folder.glob("*.py"))
    for index in folder.glob("__pycache__/*.nbi"):
        with suppress(OSError):
            if index.stat().st_mtime < newest:
                index.unlink()


_drop_stale_cache()
