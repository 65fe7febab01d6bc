"""The verdict on each printed cell, and what the verdicts add up to."""

from pathlib import Path

import pandas as pd

from shorth.atomic import write_atomically
from shorth.studies.papers.causes import assign_causes
from shorth.studies.store import Store
from shorth.studies.verdicts import AGREES, compare

COLUMNS = ("cell", "printed", "ours", "se", "runs", "failed", "verdict", "cause")
# An agreement is loose when the rule would have let the printed figure be this far from ours.
LOOSE_COVERAGE, LOOSE_SHARE = 0.05, 0.15
_INTERNAL = ("scenario", "statistic", "stored_runs", "spread", "z", "note")


def score(printed: pd.DataFrame, store: Store, runs: int | None = None) -> pd.DataFrame:
    """The printed cells with our figure, its error, the verdict and the cause of a difference."""
    return assign_causes(compare(printed, store, runs), store, runs)


def paper(scored: pd.DataFrame) -> pd.Series:
    """Each cell's paper."""
    return scored["cell"].str.partition(":")[0].rename("paper")


def repeated(scored: pd.DataFrame) -> pd.Series:
    """Whether an earlier table prints the same statistic of the same scenario."""
    return scored.duplicated(["scenario", "statistic"])


def equal_by_construction(scored: pd.DataFrame) -> pd.Series:
    """Whether a cell is a hybrid region's cutoff, which is always the prediction region's."""
    return scored["statistic"].str.contains("/hyb[01]/length")


def loose(scored: pd.DataFrame) -> pd.Series:
    """Whether a cell agrees within a band so wide that it says little."""
    reach = (scored["high"] - scored["low"]) / 2
    wide = (LOOSE_SHARE * scored["ours"]).mask(scored["measure"] == "coverage", LOOSE_COVERAGE)
    return (scored["verdict"] == AGREES) & (reach > wide)


def tally(scored: pd.DataFrame) -> pd.DataFrame:
    """How many cells of each paper agree: of all, and of those that are distinct."""
    agrees = scored["verdict"] == AGREES
    distinct = ~repeated(scored) & ~equal_by_construction(scored)
    marks = {
        "cells": True,
        "agree": agrees,
        "distinct": distinct,
        "distinct_agree": distinct & agrees,
        "loose": loose(scored),
    }
    counts = pd.DataFrame(marks).groupby(paper(scored), sort=False).sum()
    counts.insert(2, "share", counts["agree"] / counts["cells"])
    counts.insert(5, "distinct_share", counts["distinct_agree"] / counts["distinct"])
    return counts


def fewer_runs(scored: pd.DataFrame) -> str:
    """A caution to stand beside verdicts that rest on too few runs, or else nothing."""
    single = scored["printed_runs"] == 1  # then the band comes from the spread of our own runs
    full = scored["printed_runs"].mask(single, scored["stored_runs"])
    short = (scored["runs"] > 0) & (scored["runs"] < full)
    if not short.any():
        return ""
    least = scored.loc[short, "runs"].idxmin()
    return (
        f"{short.sum():,} of these verdicts rest on fewer runs than the full study: as few as "
        f"{scored.loc[least, 'runs']:,}, against {full[least]:,}. With fewer runs a real gap is "
        "easily missed, and with very few a sound figure may fail."
    )


def _save(table: pd.DataFrame, path: Path) -> None:
    table = table.assign(se=table["se"].map("{:.3g}".format))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, table.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def write(scored: pd.DataFrame, store: Store) -> Path:
    """Write the scoreboard, and each paper's cells with their settings.

    Another seed's files have names of their own, and go where its runs do.
    """
    suffix = f"-seed-{store.seed}" if store.seed else ""
    folder = store.reruns.folder if store.seed and store.reruns else store.folder
    for name, cells in scored.groupby(paper(scored)):
        found = cells.drop(columns=list(_INTERNAL))
        used = [column for column in found if column in COLUMNS or (found[column] != "").any()]
        _save(found[used], folder / f"cells{suffix}" / f"{name}.csv")
    path = folder / f"scoreboard{suffix}.csv"
    _save(scored[list(COLUMNS)], path)
    return path
