"""Which rows a plot shows, and which it marks: those far from the rest, or named in a warning."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting.rows import Rows
from shorth.plots import style
from shorth.tables.roles import Roles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 5000
ROWS_FOR_EACH = 50  # at most one value in so many is left off each end of a scale
FAR = 2.0  # ranges of the rest, beyond them
MARGIN = 0.05
HIDDEN = " (off the scale)"  # ends the label of a line that cannot be seen
NO_NAMES = pd.Series(dtype=object)  # the labels of rows to be marked, indexed by their positions
MOST_LABELS = 8  # beyond so many, the labels of marked rows would run together
AT_EDGE: dict[str, Any] = {"clip_on": False, "scalex": False, "scaley": False}  # moves no axis


def thinned(size: int, named: pd.Series = NO_NAMES) -> Ints:
    """The positions of every k-th row, so that a plot stays light, and of any `named` rows."""
    return np.union1d(np.arange(0, size, -(-size // MOST_POINTS)), named.index.to_numpy(int))


def label_hidden(ax: "Axes") -> None:
    """Say in the legend which lines or points lie wholly above or below the axes."""
    low, high = ax.get_ylim()
    lines = [line for line in ax.lines if line.get_transform() is ax.transData]
    heights: list[tuple[Any, Any]] = [(line, line.get_ydata()) for line in lines]
    for bars in (each for each in ax.collections if hasattr(each, "get_segments")):
        heights.append((bars, [y for segment in bars.get_segments() for _, y in segment]))
    for drawn, values in heights:
        y = np.asarray(values, float)
        outside = (y > high) | (y < low)
        joined = hasattr(drawn, "get_ydata") and drawn.get_linestyle() != "None"
        crosses = joined and (y > high).any() and (y < low).any()
        if y.size and outside.all() and not crosses:
            drawn.set_label(drawn.get_label() + HIDDEN)


def response_name(roles: Roles) -> str:
    """The response's label. A time between two bounds has no column of its own."""
    name = roles.response.strip("`")
    return f"between {name} and {roles.latest.strip('`')}" if roles.latest else name


def marks(rows: Rows) -> tuple[Floats, dict[str, tuple[str, Bools]]]:
    """Where to draw each response; and by its name, each kind of point's marker and rows."""
    low, high = rows.bounds()
    between = (low > 0) & (low < high) & np.isfinite(high)
    y = rows.y.copy()
    y[between] = np.sqrt(low[between] * high[between])
    return y, {
        "observed": ("o", low == high),
        "censored (at least)": ("^", np.isinf(high)),
        "censored (at most)": ("v", (low == 0) & (low < high)),
        "censored (middle of its range)": ("|", between),
    }


def near(values: Floats, far: float = FAR) -> Bools:
    """Which values are finite, and not so far out that they would squeeze the rest into a strip."""
    ordered = np.sort(values[np.isfinite(values)])
    if ordered.size < 10:
        return np.isfinite(values)
    few = max(ordered.size // ROWS_FOR_EACH, 1)
    low, high = ordered[few], ordered[-1 - few]
    reach = far * (high - low) or np.inf
    return np.isfinite(values) & (low - reach <= values) & (values <= high + reach)


def _hold(ax: "Axes", axis: str, values: Floats, also: Floats, far: float) -> tuple[Floats, Bools]:
    """Narrow one axis if it needs it. Gives the values drawn in to its ends, and which were far."""
    scale = getattr(ax, f"{axis}axis").get_transform()
    also = also[also > 0] if getattr(ax, f"get_{axis}scale")() == "log" else also
    own, also = (scale.transform(each).ravel() for each in (values, also))
    kept = np.r_[own[near(own, far)], also[near(also, far)]]
    low, high = kept.min(), kept.max()
    every = np.r_[own, also]
    if ((every < low) | (every > high))[np.isfinite(every)].any():
        margin = MARGIN * (high - low)
        ends = scale.inverted().transform(np.array([low - margin, high + margin]))
        getattr(ax, f"set_{axis}lim")(*ends)
        return np.clip(values, *ends), (values < ends[0]) | (values > ends[1])
    return values, np.zeros(values.size, bool)


def hold_bulk(
    ax: "Axes", x: Floats, y: Floats, also_x: Floats, also_y: Floats, reach: float = FAR
) -> None:
    """Show the bulk of the points and of some other values. Far points are marked at the edge.

    `reach` stands for `FAR` on the upright axis.
    """
    drawn_x, far_x = _hold(ax, "x", x, also_x, FAR)
    drawn_y, far_y = _hold(ax, "y", y, also_y, reach)
    if not (far := far_x | far_y).any():
        return
    said = f"{np.count_nonzero(far)} off the scale"
    if far_y.any():
        farthest = y[np.argmax(np.abs(y - drawn_y))]
        said += f", to {farthest:,.0f}" if 1e3 <= abs(farthest) < 1e9 else f", to {farthest:.3g}"
    ax.plot(drawn_x[far], drawn_y[far], "D", color=style.GREY, ms=5, clip_on=False, label=said)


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
        far = HIDDEN * (place in ax.get_xlim())
        ax.annotate(
            f"new row {', '.join(map(str, labels))}{far}", (place, y[0]), (0, 7),
            textcoords="offset points", ha="center", va="bottom", rotation=90, fontsize=9,
            parse_math=False, annotation_clip=False,
        )  # fmt: skip
