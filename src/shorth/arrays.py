"""Names for the array types in signatures, and a way to work through one in blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Limits = tuple[Floats, Floats]


def blocks(size: int, step: int) -> list[Ints]:
    """The positions from 0 to `size` - 1, in runs of at most `step`."""
    return [np.arange(start, min(start + step, size)) for start in range(0, size, step)]
