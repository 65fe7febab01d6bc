"""The stored studies of rows in time and in groups, shaped for their chapters."""

import pandas as pd
from scipy import stats

from shorth.studies.store import default_folder


def stored_study(study: str) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Each scenario's measures, their standard errors, and the fewest runs of any."""
    table = pd.read_csv(default_folder() / f"simulated-{study}.csv")
    wide = table.pivot(index="scenario", columns="measure").loc[table["scenario"].unique()]
    return wide["mean"], wide["se"], int(table["runs"].min())


def typical_scores(which: str) -> pd.Series:
    """For rows and totals: the geometric mean over the series of our score over the ARIMA's."""
    table = pd.read_csv(default_folder() / f"series-{which}.csv")
    scores = table.groupby(["method", "series"])[["row score", "total score"]].mean()
    return (scores.loc["shorth"] / scores.loc["ARIMA"]).agg(stats.gmean)


def real_series() -> pd.DataFrame:
    """For each set and method: the coverage, and the mean score over the ARIMA's."""
    parts = {}
    for which in ("first", "second"):
        table = pd.read_csv(default_folder() / f"series-{which}.csv")
        means = table.groupby("method", sort=False)[
            ["rows", "total", "row score", "total score"]
        ].mean()
        means.iloc[:, 2:] /= means.loc["ARIMA"].iloc[2:]
        windows = len(table) // len(means)
        parts[f"The {which} set: {table['series'].nunique()} series, {windows} windows"] = means
    heads = pd.MultiIndex.from_product([["Coverage", "Score"], ["Rows", "Total"]])
    return pd.concat(parts, names=["Set", "Method"]).set_axis(heads, axis=1)
