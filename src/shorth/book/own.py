"""The results of our own studies, shaped for the chapters."""

from pathlib import Path

import pandas as pd

from shorth.studies import catalogue, runner
from shorth.studies.store import Store
from shorth.studies.summary import tabulate


def own_study(name: str, runs: int | None, seed: int, results: str | Path | None) -> pd.DataFrame:
    """A row for each scenario and method, and a column for each measure and its `_se`.

    Any runs that the store lacks are computed first.
    """
    store, wanted = Store(results, seed), catalogue.wanted(name, runs)
    runner.run(wanted, store)
    long = tabulate(wanted, store, runs).fillna({"trials": 0})
    long[["method", "measure"]] = long.pop("statistic").str.rpartition("/")[[0, 2]]
    keys = [*vars(next(iter(wanted))), "method"]
    groups = long.groupby([*keys, "measure"], sort=False)
    wide = groups["mean"].first().unstack().join(groups["se"].first().unstack().add_suffix("_se"))
    counts = long.groupby(keys, sort=False)[["runs", "failed"]].max()
    return counts.join(wide).reset_index()
