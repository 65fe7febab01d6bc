"""The stored studies of rows in time and in groups, shaped for their chapters."""

import pandas as pd
from scipy import stats

from shorth.book.own import stored
from shorth.studies.own.series import DAILY, METHODS, MONTHLY, QUARTERLY, SERIES, SETS, SUSPECTS

SCORES = ["row score", "total score"]


def stored_study(study: str) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Each scenario's measures, their standard errors, and the fewest successful runs of any."""
    table = stored(study)
    wide = table.pivot(index="truth", columns="statistic").loc[table["truth"].unique()]
    return wide["mean"], wide["se"], int((table["runs"] - table["failed"]).min())


def _beside_arima(names: list[str]) -> pd.DataFrame:
    """For each method: its coverage, and three of its measures as multiples of the ARIMA's.

    The coverage and the "score" are means over all the windows, so a few volatile series can decide
    that score. The "typical score" and the "length" are geometric means of each series' own ratio.
    """
    long = stored("series").query("series in @names")
    if long["failed"].any():
        raise ValueError(f"A method refused {set(long.loc[long['failed'] > 0, 'series'])}.")
    table = long.pivot(index=["method", "series"], columns="statistic", values="mean")
    table = table.loc[long["method"].unique()]
    sums = table[["rows", "total", *SCORES]].mul(table["windows"], axis=0)
    means = sums.groupby("method", sort=False).sum() / table.loc["ARIMA", "windows"].sum()
    means[SCORES] /= means.loc["ARIMA", SCORES]
    ratios = table.div(table.loc["ARIMA"], level="series")[[*SCORES, "row length", "total length"]]
    typical = ratios.groupby("method", sort=False).agg(stats.gmean)
    heads = [["Coverage", "Score", "Typical score", "Length"], ["Rows", "Total"]]
    return pd.concat([means, typical], axis=1).set_axis(pd.MultiIndex.from_product(heads), axis=1)


def real_series() -> pd.DataFrame:
    """The measures of our method and its peers, on each set of real series."""
    parts = {}
    for which, series in SETS.items():
        found = _beside_arima([each.name for each in series])
        parts[f"{which.capitalize()}: {len(series)} series"] = found.loc[list(METHODS)]
    return pd.concat(parts, names=["Set", "Method"]).drop(columns="Length", level=0)


def by_frequency(which: str) -> pd.DataFrame:
    """Our method's measures on the daily, monthly and quarterly series of one set."""
    found = {}
    for name, period in (("daily", DAILY), ("monthly", MONTHLY), ("quarterly", QUARTERLY)):
        series = [each.name for each in SETS[which] if each.period == period]
        found[f"{len(series)} {name}"] = _beside_arima(series).loc["shorth"]
    return pd.DataFrame(found).T.rename_axis("Series")


def suspects() -> pd.DataFrame:
    """On all the monthly series: the ARIMA, our method, and each of the `SUSPECTS`."""
    monthly = [name for name, each in SERIES.items() if each.period == MONTHLY]
    found = _beside_arima(monthly).loc[["ARIMA", "shorth", *SUSPECTS]]
    return found.drop(columns="Score", level=0).rename_axis("Method")
