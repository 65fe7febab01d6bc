"""The stored studies of rows in time and in groups, shaped for their chapters."""

import pandas as pd
from scipy import stats

from shorth.studies import catalogue, runner
from shorth.studies.own.series import SETS
from shorth.studies.store import Store
from shorth.studies.summary import tabulate

SCORES = ["row score", "total score"]


def _stored(study: str) -> pd.DataFrame:
    """A row for each statistic of each scenario. Any runs that the store lacks are computed."""
    store, wanted = Store(), catalogue.wanted(study)
    runner.run(wanted, store)
    return tabulate(wanted, store)


def stored_study(study: str) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Each scenario's measures, their standard errors, and the fewest successful runs of any."""
    table = _stored(study)
    wide = table.pivot(index="truth", columns="statistic").loc[table["truth"].unique()]
    return wide["mean"], wide["se"], int((table["runs"] - table["failed"]).min())


def _forecasts(which: str) -> pd.DataFrame:
    """For each method and each real series of one set: its measures, and its count of windows."""
    table = _stored("series")
    table = table[table["series"].isin([each.name for each in SETS[which]])]
    if table["failed"].any():
        raise ValueError(f"A method refused {set(table.loc[table['failed'] > 0, 'series'])}.")
    wide = table.pivot(index=["method", "series"], columns="statistic", values="mean")
    return wide.loc[table["method"].unique()]


def typical_scores(which: str) -> pd.Series:
    """For rows and totals: the geometric mean over the series of our score over the ARIMA's."""
    scores = _forecasts(which)[SCORES]
    return (scores.loc["shorth"] / scores.loc["ARIMA"]).agg(stats.gmean)


def real_series() -> pd.DataFrame:
    """For each set and method: the coverage, and the mean score over the ARIMA's, by window."""
    parts = {}
    for which, series in SETS.items():
        table = _forecasts(which)
        windows = int(table.loc["ARIMA", "windows"].sum())
        sums = table[["rows", "total", *SCORES]].mul(table["windows"], axis=0)
        means = sums.groupby("method", sort=False).sum() / windows
        means[SCORES] /= means.loc["ARIMA", SCORES]
        parts[f"The {which} set: {len(series)} series, {windows} windows"] = means
    heads = pd.MultiIndex.from_product([["Coverage", "Score"], ["Rows", "Total"]])
    return pd.concat(parts, names=["Set", "Method"]).set_axis(heads, axis=1)
