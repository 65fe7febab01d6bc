"""A simulation study's coverages and scores, against one of its settings."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shorth.errors import InputError, check_choice
from shorth.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "osD^v<>"  # one more than the colours, so that 42 methods differ
DASHES = "-", "--", ":", "-."  # for the other settings, if they have no more combinations than this
MOST_TICKS = 6  # values of a setting that can each be named under a small panel
DECADE = 10  # positive settings that span this ratio get a logarithmic axis


def plot_simulation(
    result: pd.DataFrame, setting: str | None, axes: "Sequence[Axes] | None"
) -> "Sequence[Axes]":
    """A line for each method and each combination of the other settings, ± 2 standard errors.

    The settings are the columns before `method`. If none varies, the methods stand side by side.
    """
    if result.empty:
        raise InputError("There are no rows to plot.")
    table = pd.DataFrame(result).reset_index(drop=True)
    labels = table.loc[:, :"method"].map(str)
    varying = [name for name in labels.columns[:-1] if labels[name].nunique() > 1]
    if setting is None:
        given = [name for name in result.attrs.get("given", ()) if name in varying]
        setting = [*given, *varying, "method"][0]
    check_choice("setting", setting, labels.columns)
    numeric = pd.api.types.is_numeric_dtype(table[setting]) and table[setting].notna().all()
    codes, names = pd.factorize(labels[setting])
    x = table[setting].astype(float) if numeric else pd.Series(codes)
    others = [name for name in varying if name != setting]
    lines = labels.apply(lambda row: "".join(f", {each} = {row[each]}" for each in others), axis=1)
    kinds = lines.unique()
    dashes = dict(zip(kinds, DASHES, strict=False)) if kinds.size <= len(DASHES) else {}
    scored = table["score"].notna().any()
    second = ("difference", "interval score, less the best") if scored else ("length", "length")

    left, right = style.pair(axes, 3.6)
    for ax, (measure, title) in ((left, ("coverage", "coverage")), (right, second)):
        looks = zip(cycle(style.COLOURS), cycle(MARKERS))
        for (method, own), look in zip(table.groupby("method", sort=False), looks, strict=False):
            for at, (held, line) in enumerate(own.groupby(lines, sort=False)):
                line = line.loc[x[line.index].sort_values().index].replace(np.inf, np.nan)
                points = x[line.index], line[measure], 2 * line[f"{measure}_se"]
                dash = dashes.get(held, "-") if numeric else ""
                bars = ax.errorbar(*points, color=look[0], marker=look[1], ms=4, lw=1, ls=dash)
                plain = None if at else method
                bars.lines[0].set_label(f"{method}{held}" if dashes and numeric else plain)
        if not numeric:
            ax.set_xticks(range(names.size), names, parse_math=False, rotation=30, ha="right")
        elif x.min() > 0 and x.max() >= DECADE * x.min():
            style.logarithmic(ax, "x")
            ax.tick_params(axis="x", which="minor", labelbottom=False)
        if numeric and x.nunique() <= MOST_TICKS:
            ax.set_xticks(x.unique())
        style.label(ax, setting, title)
    for level in np.ravel(result.attrs.get("level", ())):
        left.axhline(level, color=style.GREY, lw=0.8)
    if setting != "method":
        style.legend(left, shared=True)
    return left, right
