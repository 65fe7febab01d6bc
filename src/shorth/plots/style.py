"""One colour-blind-safe style for every figure."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHEET = Path(__file__).with_name("book.mplstyle")
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9")
HOLLOW: dict[str, Any] = {"ls": "", "mfc": "none", "ms": 5, "mew": 0.8}  # an observed row's marker

# In points: the room for an axis's numbers and label; and a legend's line, key and average letter.
AXIS_DEPTH, LINE, KEY, LETTER = 34, 14, 34, 4.8


def axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or new ones in our style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    # Not a style context, which would undo the set-up of a notebook's first figure.
    ax = plt.subplots(figsize=(7, 4.4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _columns(labels: list[str], width: float) -> int:
    """The most columns in which a legend is no wider than this many points."""
    sizes = np.array([KEY + LETTER * len(label) for label in labels])
    fitting = (
        count
        for count in range(len(labels), 1, -1)
        if sum(part.max() for part in np.array_split(sizes, count)) <= width
    )
    return next(fitting, 1)


def size(ax: "Axes") -> tuple[float, float]:
    """The width and height of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def legend(ax: "Axes", first: Collection[str] = ()) -> None:
    """A legend under the axes, where it can cover no data. Some labels may come `first`."""
    from matplotlib.transforms import ScaledTranslation

    entries = sorted(
        zip(*ax.get_legend_handles_labels(), strict=True), key=lambda each: each[1] not in first
    )
    figure, labels = ax.figure, [name for _, name in entries]
    width, height = size(ax)
    lines = -(-len(labels) // _columns(labels, 1.1 * width))
    if figure.figure.get_layout_engine() is None and ax.get_legend() is None:
        box = ax.get_position()
        room = box.height * min((lines + 1) * LINE / height, 0.5)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
        ax.set_in_layout(True)
    drawn = ax.legend(
        [handle for handle, _ in entries],
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes
        + ScaledTranslation(0, -AXIS_DEPTH / 72, figure.dpi_scale_trans),
        ncols=-(-len(labels) // lines),
        fontsize=9,
        frameon=False,
        borderaxespad=0,
        handlelength=1.8,
        handletextpad=0.6,
        columnspacing=1.2,
    )
    for text in drawn.get_texts():
        text.set_parse_math(False)


def logarithmic(ax: "Axes", axis: str) -> None:
    """Make the "x" or the "y" axis logarithmic, with plain numbers along it."""
    getattr(ax, f"set_{axis}scale")("log")
    getattr(ax, f"{axis}axis").set_major_formatter("{x:,g}")


def label(ax: "Axes", x: str, y: str) -> None:
    """Name the axes. A column's name may hold dollar signs, which are not mathematics."""
    from matplotlib.ticker import ScalarFormatter

    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)  # which would show 1000.002 as 0.002
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
