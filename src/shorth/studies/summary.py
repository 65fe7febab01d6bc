"""Means and Monte Carlo errors from stored blocks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.studies.scenario import Scenario
from shorth.studies.store import Store


@dataclass(frozen=True, eq=False)
class Estimate:
    """One statistic over the runs in which its fit succeeded. An exact value has no runs."""

    mean: float
    spread: float  # the standard deviation of one run
    runs: int
    failed: int
    values: Floats | None = None

    @property
    def se(self) -> float:
        """The standard error of the mean."""
        return self.spread / math.sqrt(max(self.runs - self.failed, 1))


def summarise(
    scenario: Scenario, store: Store, runs: int | None = None, start: int = 0
) -> dict[str, Estimate]:
    """Every statistic, from the stored blocks that begin at `start` or later and before `runs`."""
    if (exact := scenario.exact()) is not None:
        return {name: Estimate(float(value), 0.0, 0, 0) for name, value in exact.items()}
    held = sorted(store.read(scenario, runs).items())
    blocks = [block for first, block in held if start <= first < (runs or math.inf)]
    total = sum(block.stop - block.start for block in blocks)
    estimates = {}
    for name in dict.fromkeys(name for block in blocks for name in block.moments):
        moments = [block.moments.get(name, [0, 0, 0]) for block in blocks]
        # Python's own sum rounds otherwise from 3.12 on, which can tip a printed digit.
        count, total_sum, squares = np.sum(moments, 0).tolist()
        mean = total_sum / count if count else math.nan
        variance = max(squares - total_sum * mean, 0) / (count - 1) if count > 1 else math.nan
        kept = [block.values[name] for block in blocks if block.values]
        values = np.concatenate(kept) if kept else None
        estimates[name] = Estimate(mean, math.sqrt(variance), total, total - int(count), values)
    return estimates


def tabulate(scenarios: Iterable[Scenario], store: Store, runs: int | None = None) -> pd.DataFrame:
    """A row for each statistic of each scenario, with the scenario's fields."""
    return pd.DataFrame(
        vars(scenario)
        | {"statistic": name, "mean": e.mean, "se": e.se, "runs": e.runs, "failed": e.failed}
        for scenario in scenarios
        for name, e in summarise(scenario, store, runs).items()
    )
