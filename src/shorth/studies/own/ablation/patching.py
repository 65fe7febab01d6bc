"""Replacing parts of the package for a while."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

Changes = dict[str, Any]  # from a dotted name within the package to what replaces it


@contextmanager
def changed(changes: Changes, within: str = "") -> Iterator[None]:
    """Replace these names of the package, or of a folder `within` it, in the whole process."""
    prefix = f"shorth.{within}." if within else "shorth."
    with ExitStack() as stack:
        for name, replacement in changes.items():
            stack.enter_context(patch(prefix + name, replacement))
        yield
