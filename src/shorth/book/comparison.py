"""Tables and figures for "Which interval should I use?"."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from shorth.plots.style import BLUE, GREEN, GREY, ORANGE, PINK

TRUTHS = {
    "right": "right",
    "overdispersed": "overdispersed",
    "zeros": "excess zeros",
    "curve": "a missed curve",
    "tails": "heavy tails",
}
# Each group of methods: a pattern for their names, and how they are drawn.
GROUPS: dict[str, tuple[str, dict[str, Any]]] = {
    "plug-in and normal": (
        "short.*|quantile|normal|classical|improved",
        {"marker": "o", "color": GREY},
    ),
    "bootstraps, averaging": ("bootstrap.*|model-average", {"marker": "s", "color": GREY}),
    "residual": ("residual.*", {"marker": "D", "color": GREY}),
    "normal-cv": ("normal-cv", {"marker": "v", "color": BLUE}),
    "MAPIE": ("MAPIE.*", {"marker": "+", "color": GREEN}),
    "crepes": ("crepes.*", {"marker": "x", "color": PINK}),
    "the default": ("conformal", {"marker": "*", "color": ORANGE, "mfc": ORANGE, "ms": 11}),
}


def against_shorth(study: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario and recipe: both coverages, and the ratio of the mean lengths."""
    keys = ["family", "intercept", "trials", "n", "p", "k", "psi", "recipe"]
    parts = study["method"].str.partition("/")
    study = study.assign(recipe=parts[0], method=parts[2])
    wide = study.pivot_table(["coverage", "length"], keys, "method", sort=False)
    cases = wide["coverage"].assign(ratio=wide["length", "auto"] / wide["length", "shorth"])
    return cases.rename_axis(columns=None).reset_index().astype({"intercept": int, "trials": int})


def plot_misfit(ours: pd.DataFrame, peers: pd.DataFrame) -> None:
    """Coverage against mean length, in a panel for each scenario."""
    figure, axes = plt.subplots(3, 3, figsize=(8.5, 8))
    scenarios = pd.concat([ours, peers]).groupby(["family", "truth"], sort=False)
    for ax, ((family, truth), rows) in zip(axes.flat, scenarios, strict=True):
        ax.axhline(0.95, color=GREY, lw=0.8)
        for label, (pattern, look) in GROUPS.items():
            chosen = rows[rows["method"].str.fullmatch(pattern)]
            ax.plot(
                chosen["length"], chosen["coverage"], ls="", label=label, **{"mfc": "none"} | look
            )
        ax.set(
            title=f"{family.capitalize()}: {TRUTHS[truth]}",
            ylim=(min(rows["coverage"].min() - 0.03, 0.9), 1),
        )
    figure.supxlabel("mean length", fontsize=10)
    figure.supylabel("coverage", fontsize=10)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def best_scores(real: pd.DataFrame) -> pd.DataFrame:
    """By data set: the default's interval score, each library's best, and interval (6)'s."""
    source = (
        real["method"].str.partition(":")[0].replace({"auto": "default", "shorth": "interval (6)"})
    )
    best = real.assign(source=source).pivot_table("score", "data", "source", "min", sort=False)
    return best[["default", "MAPIE", "crepes", "interval (6)"]].rename_axis(
        index=None, columns=None
    )


def wins_over_single_options(real: pd.DataFrame) -> pd.Series:
    """For each library option that ran on every data set, on how many the default scores better."""
    scores = real.pivot_table("score", "data", "method").dropna(axis=1)
    return scores.filter(like=":").gt(scores["auto"], axis=0).sum()
