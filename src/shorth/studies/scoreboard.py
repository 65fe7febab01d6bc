"""The verdict on each printed cell."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from shorth.files import write_atomically
from shorth.studies.causes import assign_causes
from shorth.studies.store import Store
from shorth.studies.summary import Estimate, summarise

STANDARD_ERRORS = 3.5
CENTRAL = 0.99
COLUMNS = ("cell", "printed", "ours", "se", "runs", "failed", "verdict", "cause")
NOT_RUN = "not run"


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


def _judge(text: str, printed_runs: int, measure: str, ours: Estimate) -> tuple[bool, float]:
    """Whether a cell agrees, and the gap (ours less printed) in standard errors."""
    printed, slack = float(text), rounding(text) + 1e-12
    gap = ours.mean - printed
    if ours.values is not None and ours.values.size:  # the paper printed a single run
        low, high = np.quantile(ours.values, [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2])
        return low - slack <= printed <= high + slack, gap / max(ours.spread, slack)
    error = gap_error(printed, printed_runs, ours, measure == "coverage")
    return abs(gap) <= STANDARD_ERRORS * error + slack, gap / max(error, slack / STANDARD_ERRORS)


def score(printed: pd.DataFrame, store: Store, runs: int | None = None) -> pd.DataFrame:
    """The printed cells with our figure, its error, the verdict and the cause of a difference."""
    summaries = {
        scenario: summarise(scenario, store, runs) for scenario in set(printed["scenario"])
    }
    rows = []
    for cell in printed.itertuples():
        ours = summaries[cell.scenario].get(cell.statistic)
        if ours is None:
            rows.append((np.nan, np.nan, 0, 0, NOT_RUN, np.nan))
            continue
        agrees, z = _judge(cell.printed, cell.printed_runs, cell.measure, ours)
        rows.append(
            (ours.mean, ours.se, ours.runs, ours.failed, "agrees" if agrees else "differs", z)
        )
    found = pd.DataFrame(rows, printed.index, [*COLUMNS[2:-1], "z"])
    return assign_causes(printed.join(found))


def tally(scored: pd.DataFrame) -> pd.DataFrame:
    """How many cells of each paper agree."""
    agrees = (
        scored["verdict"]
        .eq("agrees")
        .groupby(scored["cell"].str.partition(":")[0].rename("paper"), sort=False)
    )
    return agrees.agg(cells="size", agree="sum", share="mean")


def write(scored: pd.DataFrame, store: Store) -> Path:
    """Write the scoreboard. Another seed's has a name of its own."""
    path = store.folder / (f"scoreboard-seed-{store.seed}.csv" if store.seed else "scoreboard.csv")
    table = scored[list(COLUMNS)].assign(se=scored["se"].map("{:.3g}".format))
    write_atomically(path, table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))
    return path
