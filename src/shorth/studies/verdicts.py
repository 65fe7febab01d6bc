"""The rule by which a printed figure agrees with ours."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from shorth.studies.store import Store
from shorth.studies.summary import Estimate, summarise

STANDARD_ERRORS = 3.5
CENTRAL = 0.99
LEAST_RUNS = 2  # one run has no standard error
AGREES, DIFFERS, NOT_RUN = "agrees", "differs", "not run"
FOUND = ("ours", "se", "spread", "runs", "failed", "verdict", "z", "low", "high")


class Verdict(NamedTuple):
    """How one printed figure stands to ours."""

    agrees: bool
    z: float  # ours less printed, in standard errors
    low: float  # the least and the greatest printed figure that would agree
    high: float


def rounding(printed: str) -> float:
    """Half a unit in the last printed place. A bare 1 among two-decimal coverages is 1.00."""
    return 0.5 * 10.0 ** -(len(printed.partition(".")[2]) or 2)


def gap_error(printed: float, printed_runs: int, ours: Estimate, proportion: bool) -> float:
    """The standard error of the gap: ours and the paper's together."""
    count = ours.runs - ours.failed
    if not count:
        return 0.0
    spread = ours.spread
    if proportion:  # pooled, since a coverage near 1 may show no spread in our runs
        pooled = (ours.mean * count + min(printed, 1) * printed_runs) / (count + printed_runs)
        spread = math.sqrt(pooled * (1 - pooled))
    return spread * math.sqrt(1 / count + 1 / printed_runs)


def judge(text: str, printed_runs: int, measure: str, ours: Estimate) -> Verdict:
    """Apply the rule to one printed figure."""
    printed, slack = float(text), rounding(text) + 1e-12
    if ours.values is not None and ours.values.size:  # the paper printed a single run
        low, high = np.quantile(ours.values, [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2])
        unit = max(ours.spread, slack)
    else:
        error = gap_error(printed, printed_runs, ours, measure == "coverage")
        low, high = ours.mean - STANDARD_ERRORS * error, ours.mean + STANDARD_ERRORS * error
        unit = max(error, slack / STANDARD_ERRORS)
    low, high = low - slack, high + slack
    return Verdict(low <= printed <= high, (ours.mean - printed) / unit, low, high)


def compare(
    cells: pd.DataFrame, store: Store, runs: int | None = None, start: int = 0
) -> pd.DataFrame:
    """The cells with the columns `FOUND`, from the stored runs between `start` and `runs`.

    A cell that has no printed figure has no verdict.
    """
    summaries = {each: summarise(each, store, runs, start) for each in set(cells["scenario"])}
    rows: list[tuple[object, ...]] = []
    for cell in cells.itertuples():
        ours = summaries[cell.scenario].get(cell.statistic)
        if ours is None:
            rows.append((np.nan, np.nan, np.nan, 0, 0, NOT_RUN, np.nan, np.nan, np.nan))
            continue
        verdict, gap = "", [np.nan] * 3
        if cell.printed:
            agrees, *gap = judge(cell.printed, cell.printed_runs, cell.measure, ours)
            verdict = AGREES if agrees else DIFFERS
        rows.append((ours.mean, ours.se, ours.spread, ours.runs, ours.failed, verdict, *gap))
    found = pd.DataFrame(rows, cells.index, FOUND)
    return cells.drop(columns=list(FOUND), errors="ignore").join(found)
