"""The real data sets of "Which interval should I use?", as tables and figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from shorth.book.own import own_study
from shorth.plots.style import BLUE, GREY
from shorth.studies.own.real_data import EVERY, FRESH

BOOSTED = "MAPIE: boosted quantiles"
NAMES = {"auto": "Default", "shorth": "Inflated shorth", BOOSTED: "Boosted quantiles"}
SMALLEST = 20  # rows; a smaller subgroup's coverage is mostly chance


def by_list(table: pd.DataFrame) -> pd.DataFrame:
    """A table of data sets, under the headings of their two lists."""
    names = [name for name in EVERY if name in table.index]
    lists = ["Fresh" if name in FRESH else "Development" for name in names]
    return table.loc[names].set_axis(pd.MultiIndex.from_arrays([lists, names]))


def geometric_means(ratios: pd.DataFrame) -> pd.DataFrame:
    """Over each list."""
    return ratios.groupby(level=0).agg(stats.gmean)


def relative_scores(real: pd.DataFrame) -> pd.DataFrame:
    """Each rival's interval score over the default's. A library's is that of its best option."""
    scores = real.pivot_table("score", "data", "method")
    options = scores.drop(columns=BOOSTED)
    rivals = {
        "Equal tails": scores["equal"],
        "MAPIE": options.filter(like="MAPIE").min(axis=1),
        "crepes": options.filter(like="crepes").min(axis=1),
        NAMES[BOOSTED]: scores[BOOSTED],
        NAMES["shorth"]: scores["shorth"],
    }
    return by_list(pd.DataFrame(rivals).div(scores["auto"], axis=0))


def wins_over_single_options(real: pd.DataFrame) -> pd.Series:
    """For each library option that ran on every data set, on how many the default scores better."""
    scores = real.pivot_table("score", "data", "method").dropna(axis=1)
    return scores.filter(like=":").gt(scores["auto"], axis=0).sum()


def plot_scores(relative: pd.DataFrame) -> None:
    """A row for each data set."""
    figure, ax = plt.subplots(figsize=(7, 7.5))
    names = relative.index.get_level_values(1)
    for rival, marker in zip(relative.columns[1:], "osD^", strict=True):
        ax.plot(relative[rival].clip(upper=1.5), names, marker, mfc="none", ms=5, label=rival)
    ax.axvline(1, color=GREY, lw=0.8)
    ax.grid(axis="y", alpha=0.3)
    ax.tick_params(axis="y", labelsize=9)
    ax.set(xlabel="interval score over the default's", ylim=(len(names) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=4)
    plt.show()


def subgroups(real: pd.DataFrame) -> pd.DataFrame:
    """By data set, predictor and level: the number of rows, and each method's coverage."""
    parts = real[real["method"].str.contains("|", regex=False)].copy()
    parts[["method", "predictor", "level"]] = parts["method"].str.split("|", n=2, expand=True)
    keys = ["data", "predictor", "level", "rows"]
    wide = parts.pivot_table("coverage", keys, "method", sort=False).reset_index("rows")
    return wide.rename(columns=NAMES).rename_axis(columns=None).astype({"rows": int})


def plot_subgroups(table: pd.DataFrame) -> None:
    """Coverage against size, with the range that chance allows a perfect method."""
    _, axes = plt.subplots(1, 3, figsize=(8, 3.4), sharey=True)
    sizes = np.geomspace(SMALLEST, table["rows"].max(), 60).round()
    for ax, method in zip(axes, NAMES.values(), strict=True):
        low, high = stats.binom.interval(0.95, sizes, 0.95) / sizes
        ax.fill_between(sizes, low, high, color=GREY, alpha=0.25, lw=0)
        ax.plot(table["rows"], table[method].clip(lower=0.6), ".", color=BLUE, ms=3, alpha=0.5)
        ax.set(title=method, xscale="log", xlabel="rows in the subgroup")
        ax.set_xticks([20, 100, 1000], ["20", "100", "1,000"])
    axes[0].set_ylabel("coverage")
    plt.show()


def stability() -> pd.DataFrame:
    """By data set: the default's cross-validated coverage, and how far chance moves its limits."""
    table = own_study("stability", None, 0, None).set_index("data")
    return by_list(table[["coverage", "movement"]].rename(columns=str.capitalize))
