"""The stored studies of rows in time and in groups, shaped for their chapters."""

import pandas as pd
from scipy import stats

from shorth.studies import catalogue, runner
from shorth.studies.own.series import (
    DAILY,
    METHODS,
    MONTHLY,
    QUARTERLY,
    SERIES,
    SETS,
    SUSPECTS,
    Series,
)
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


def _forecasts(names: list[str]) -> pd.DataFrame:
    """For each method and each of these real series: its measures, and its count of windows."""
    table = _stored("series")
    table = table[table["series"].isin(names)]
    if table["failed"].any():
        raise ValueError(f"A method refused {set(table.loc[table['failed'] > 0, 'series'])}.")
    wide = table.pivot(index=["method", "series"], columns="statistic", values="mean")
    return wide.loc[table["method"].unique()]


def _beside_arima(series: list[Series]) -> pd.DataFrame:
    """For each method: its coverage, and three of its measures as multiples of the ARIMA's.

    The coverage and the "score" are means over all the windows, so a few volatile series can decide
    that score. The "typical score" and the "length" are geometric means of each series' own ratio.
    """
    table = _forecasts([each.name for each in series])
    sums = table[["rows", "total", *SCORES]].mul(table["windows"], axis=0)
    means = sums.groupby("method", sort=False).sum() / table.loc["ARIMA", "windows"].sum()
    means[SCORES] /= means.loc["ARIMA", SCORES]
    ratios = table.div(table.loc["ARIMA"], level="series")[[*SCORES, "row length", "total length"]]
    typical = ratios.groupby("method", sort=False).agg(stats.gmean)
    heads = [["Coverage", "Score", "Typical score", "Length"], ["Rows", "Total"]]
    return pd.concat([means, typical], axis=1).set_axis(pd.MultiIndex.from_product(heads), axis=1)


def real_series() -> pd.DataFrame:
    """The measures of our method and its peers, on each set of real series."""
    parts = {
        f"{which.capitalize()}: {len(series)} series": _beside_arima(series).loc[list(METHODS)]
        for which, series in SETS.items()
    }
    return pd.concat(parts, names=["Set", "Method"]).drop(columns="Length", level=0)


def by_frequency(which: str) -> pd.DataFrame:
    """Our method's measures on the daily, monthly and quarterly series of one set."""
    found = {}
    for name, period in (("daily", DAILY), ("monthly", MONTHLY), ("quarterly", QUARTERLY)):
        series = [each for each in SETS[which] if each.period == period]
        found[f"{len(series)} {name}"] = _beside_arima(series).loc["shorth"]
    return pd.DataFrame(found).T.rename_axis("Series")


def suspects() -> pd.DataFrame:
    """On all the monthly series: the ARIMA, our method, and each of the `SUSPECTS`."""
    monthly = [each for each in SERIES.values() if each.period == MONTHLY]
    found = _beside_arima(monthly).loc[["ARIMA", "shorth", *SUSPECTS]]
    return found.drop(columns="Score", level=0).rename_axis("Method")
