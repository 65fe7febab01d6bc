"""Models side by side: their held-out coverage, and how far each score is from the best."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shorth.errors import InputError
from shorth.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _pair(count: int) -> "Sequence[Axes]":
    import matplotlib.pyplot as plt

    size = 7, 1.9 + 0.3 * count
    axes = plt.subplots(1, 2, figsize=size, sharey=True, layout="constrained")[1]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return tuple(axes)


def plot_comparison(
    table: pd.DataFrame, overall: pd.DataFrame, axes: "Sequence[Axes] | None"
) -> "Sequence[Axes]":
    """A line for each row of the table. `overall` has the limits of its coverage."""
    if axes is not None and np.shape(axes) != (2,):  # type: ignore[arg-type]
        raise InputError("axes must be a pair, such as plt.subplots(1, 2)[1].")
    left, right = _pair(len(table)) if axes is None else axes
    y, level, overall = np.arange(len(table)), table.attrs["level"], overall.loc[table.index]
    reach = [table["coverage"] - overall["lower"], overall["upper"] - table["coverage"]]
    left.errorbar(
        table["coverage"],
        y,
        xerr=np.maximum(reach, 0),
        fmt="o",
        color=style.BLUE,
        label="all rows, with 95% limits",
    )
    left.plot(table["worst_coverage"], y, "x", color=style.ORANGE, label="worst subgroup")
    left.axvline(level, color=style.GREY, lw=0.8)
    errors = 2 * table["difference_se"]
    right.errorbar(
        table["difference"], y, xerr=errors, fmt="o", color=style.BLUE, label="± 2 standard errors"
    )
    right.axvline(0, color=style.GREY, lw=0.8)
    names = [
        ", ".join(map(str, key)) if table.index.nlevels > 1 else str(key) for key in table.index
    ]
    for ax, name in ((left, "held-out coverage"), (right, "interval score, less the best")):
        ax.set_yticks(y, names, parse_math=False)
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.locator_params("x", nbins=5)
        style.label(ax, name, "")
        style.legend(ax)
    right.tick_params(labelleft=False)
    return left, right
