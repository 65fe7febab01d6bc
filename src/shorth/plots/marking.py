"""Marking on a plot the rows that a warning is about."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.plots import style, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 8  # beyond so many, the labels of marked rows would run together
AT_EDGE: dict[str, Any] = {"clip_on": False, "scalex": False, "scaley": False}  # moves no axis


def _label_rows(ax: "Axes", x: Floats, y: Floats, names: pd.Series) -> None:
    """Write "row 7" beside each of a few points, on the side towards the middle of the plot."""
    for name, *point in zip(names, x, y, strict=True) if len(names) <= MOST_LABELS else ():
        left = ax.transLimits.transform(ax.transScale.transform(point))[0] > 0.5
        ax.annotate(
            f"row {name}", (point[0], point[1]), (-9 if left else 9, 0), textcoords="offset points",
            ha="right" if left else "left", va="center", fontsize=9, parse_math=False,
            annotation_clip=False,
        )  # fmt: skip


def ring(ax: "Axes", x: Floats, y: Floats, shown: Ints, named: pd.Series) -> None:
    """Ring the `named` rows, at the edge if they are off the scale.

    `named` has their labels, indexed by their positions. The points `x` and `y` are those of the
    rows at the positions `shown`.
    """
    if not (at := np.isin(shown, named.index)).any():
        return
    x, y = np.clip(x[at], *ax.get_xlim()), np.clip(y[at], *ax.get_ylim())
    ax.plot(x, y, "o", mfc="none", mec="black", ms=12, label="named in a warning", **AT_EDGE)
    _label_rows(ax, x, y, named[shown[at]])


def untested(ax: "Axes", places: pd.Series) -> None:
    """Mark extrapolated new rows along the foot of the plot, given their x by their labels."""
    x = np.clip(places.to_numpy(float), *ax.get_xlim())
    y = np.full(x.size, ax.get_ylim()[0])
    name = "extrapolated new row"
    ax.plot(x, y, "s", color=style.ORANGE, label=name, **AT_EDGE)
    for place, labels in places.index.groupby(x).items() if x.size <= MOST_LABELS else ():
        far = view.HIDDEN * (place in ax.get_xlim())
        ax.annotate(
            f"new row {', '.join(map(str, labels))}{far}", (place, y[0]), (0, 7),
            textcoords="offset points", ha="center", va="bottom", rotation=90, fontsize=9,
            parse_math=False, annotation_clip=False,
        )  # fmt: skip
