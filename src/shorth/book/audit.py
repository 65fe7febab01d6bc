"""The audit's results, shaped for its page."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm, ListedColormap
from scipy import stats

from shorth.book.own import own_study
from shorth.studies.own.audit import QUESTIONS
from shorth.studies.own.audit.cases import KINDS, TROUBLES

MOST_SILENT, LEAST_COVERED, MOST_WARNED = 0.08, 0.93, 0.05
# The book's words for the troubles, by their keys in the store.
NAMES = {key: key for key in TROUBLES}
NAMES |= {"curve": "lack of fit", "wild": "outlier", "copies": "duplicates"}
NAMES |= {"by-group": "by group", "walk": "random walk"}
SHADES = "#eef3f7", "#f9dcae", "#ee9b45", "#b8431b"


def cells(runs: int | None, seed: int, results: str | Path | None) -> pd.DataFrame:
    """A row for each question, kind and trouble. `answered` counts the runs without a refusal."""
    table = own_study("audit", runs, seed, results).rename(columns={"method": "question"})
    table["trouble"] = table["trouble"].map(NAMES)
    table["answered"] = (table["runs"] * (1 - table["refused"])).round()
    with np.errstate(all="ignore"):
        excess = (table["silent"] - MOST_SILENT) / table["silent_se"]
    table["plain"] = excess > stats.t.ppf(0.95, np.maximum(table["answered"] - 1, 1))
    return table


def pooled(table: pd.DataFrame, by: str, measure: str) -> pd.DataFrame:
    """The mean over all the answers, with a row for each kind or trouble in the study's order."""
    sums = table.assign(total=table[measure] * table["answered"]).groupby([by, "question"])
    means = (sums["total"].sum() / sums["answered"].sum()).unstack()
    return means.loc[list(KINDS if by == "kind" else NAMES.values()), list(QUESTIONS)]


def plot_grid(table: pd.DataFrame) -> None:
    """The share of silent misses in every cell: a panel for each question."""
    figure, panels = plt.subplots(4, 3, figsize=(9, 20), sharey=True, layout="constrained")
    shades = ListedColormap(SHADES).with_extremes(bad="#9aa3ab")
    steps = BoundaryNorm([0, MOST_SILENT + 1e-9, 0.15, 0.25, 1], len(SHADES))
    for ax, question in zip(panels.flat, QUESTIONS, strict=False):
        own = table[table["question"] == question].set_index(["kind", "trouble"])
        grid = own["silent"].unstack().loc[list(KINDS), list(NAMES.values())]
        image = ax.pcolormesh(grid.to_numpy(), cmap=shades, norm=steps, ec="white", lw=0.3)
        rows, columns = np.nonzero(own["plain"].unstack(fill_value=False).reindex_like(grid))
        ax.plot(columns + 0.5, rows + 0.5, "k.", ms=4)
        ax.set_xticks(np.arange(len(NAMES)) + 0.5, grid.columns, rotation=90, fontsize=8)
        names = [kind.replace("negative-binomial", "neg-bin") for kind in KINDS]
        ax.set_yticks(np.arange(len(KINDS)) + 0.5, names, fontsize=8)
        ax.set(title=question, ylim=(len(KINDS), 0))
        ax.tick_params(length=0)
        ax.grid(False)
    for spare in panels.flat[len(QUESTIONS) :]:
        spare.set_visible(False)
    bar = figure.colorbar(image, ax=panels, location="bottom", shrink=0.5, aspect=30, pad=0.02)
    bar.set_ticks([0, MOST_SILENT, 0.15, 0.25, 1], labels=["0", "8%", "15%", "25%", "100%"])
    bar.set_label("answers that missed in silence")
