"""The first run after installing, when no kernel has been compiled."""

import tempfile
from collections.abc import Iterator
from functools import partial

from alone import python
from timing import Result, once, seconds

EXAMPLE = """
import shorth
data = shorth.datasets.load("ceriodaphnia")
model = shorth.fit("count ~ concentration + C(strain)", data, "poisson", select={!r})
model.predict_interval({{"concentration": [0.5, 1.5], "strain": [1, 2]}})
"""
JOBS = {
    "The README's example": None,
    "The same with the lasso": "lasso",
    "The same with backward AIC": "backward-aic",
}


def costs() -> Iterator[Result]:
    """Each job with an empty cache of kernels, and with a full one."""
    for job, select in JOBS.items():
        run = partial(python, "-c", EXAMPLE.format(select))
        warm = seconds(partial(run, SHORTH_COMPILE="1"))
        with tempfile.TemporaryDirectory() as empty:
            cold = once(partial(run, SHORTH_COMPILE="0", NUMBA_CACHE_DIR=empty))[1]
        note = f"That is {cold / warm:.1f} times its time with compiled kernels."
        yield Result(f"{job}, on its first run", f"{cold:.1f} s", note)
