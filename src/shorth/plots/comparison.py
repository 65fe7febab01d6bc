"""Models side by side: their held-out coverage, and how far each score is from the best."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shorth.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(
    table: pd.DataFrame, overall: pd.DataFrame, axes: "Sequence[Axes] | None"
) -> "Sequence[Axes]":
    """A line for each row of the table. `overall` has the limits of its coverage."""
    left, right = style.pair(axes, 1.9 + 0.3 * len(table), sharey=True)
    y, level, overall = np.arange(len(table)), table.attrs["level"], overall.loc[table.index]
    rate = table["coverage"]
    dots: dict[str, Any] = {"fmt": "o", "color": style.BLUE}
    reach = np.maximum([rate - overall["lower"], overall["upper"] - rate], 0)
    left.errorbar(rate, y, xerr=reach, label="all rows, with 95% limits", **dots)
    left.plot(table["worst_coverage"], y, "x", color=style.ORANGE, label="worst subgroup")
    left.axvline(level, color=style.GREY, lw=0.8)
    errors = 2 * table["difference_se"]
    right.errorbar(table["difference"], y, xerr=errors, label="± 2 standard errors", **dots)
    right.axvline(0, color=style.GREY, lw=0.8)
    several = table.index.nlevels > 1
    names = [", ".join(map(str, key)) if several else str(key) for key in table.index]
    for ax, name in ((left, "held-out coverage"), (right, "interval score, less the best")):
        ax.set_yticks(y, names, parse_math=False)
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.locator_params("x", nbins=5)
        style.label(ax, name, "")
        style.legend(ax)
    right.tick_params(labelleft=False)
    return left, right
