"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import pandas as pd

from shorth.fitting.rows import Rows

ROUNDS = 5
Value = TypeVar("Value")


class Result(NamedTuple):
    """One line of the report."""

    job: str
    measured: str
    note: str = ""


def speed_up(job: str, peer: str, theirs: float, ours: float, note: str = "") -> Result:
    """A line that gives the peer's time over ours."""
    return Result(job, f"{theirs / ours:,.0f}", f"Against {peer}. {note}".strip())


def _round(job: Callable[[], object], least: float = 0.3) -> float:
    start, calls = time.perf_counter(), 0
    while calls == 0 or time.perf_counter() - start < least:
        job()
        calls += 1
    return (time.perf_counter() - start) / calls


def seconds(job: Callable[[], object]) -> float:
    """The time of a call: the median of several rounds, after a call that loads its kernels."""
    job()
    return statistics.median(_round(job) for _ in range(ROUNDS))


def once(job: Callable[[], Value]) -> tuple[Value, float]:
    """The result and the time of a single call."""
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def as_table(rows: Rows) -> pd.DataFrame:
    """Simulated rows as a user would hold them."""
    return pd.DataFrame(rows.x[:, 1:]).add_prefix("x").assign(y=rows.y)
