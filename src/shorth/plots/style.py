"""One colour-blind-safe style for every figure."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shorth.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

Key = tuple[Any, str]  # a legend's handle and label

SHEET = Path(__file__).with_name("book.mplstyle")
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9")
HOLLOW: dict[str, Any] = {"ls": "", "mfc": "none", "ms": 5, "mew": 0.8}  # an observed row's marker

# In points: the room for an axis's numbers and label; and a legend's line, key and average letter.
AXIS_DEPTH, LINE, KEY, LETTER = 34, 14, 34, 4.8
OURS = "shorth-legend"  # tells our legends from the caller's


def _panels(count: int, height: float, sharey: bool = False) -> "Sequence[Axes]":
    """A new figure's row of axes, in our style."""
    import matplotlib.pyplot as plt

    # Not a style context, which would undo the set-up of a notebook's first figure.
    figure = plt.subplots(1, count, sharey=sharey, figsize=(7, height), layout="constrained")[0]
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure.axes


def axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or new ones."""
    return _panels(1, 4.4)[0] if ax is None else ax


def pair(axes: "Sequence[Axes] | None", height: float, sharey: bool = False) -> "Sequence[Axes]":
    """The caller's two axes, or new ones side by side in a figure of this height, in inches."""
    if axes is not None and np.shape(axes) != (2,):  # type: ignore[arg-type]
        raise InputError("axes must be a pair, such as plt.subplots(1, 2)[1].")
    return _panels(2, height, sharey) if axes is None else axes


def _columns(labels: Collection[str], width: float) -> int:
    """The most columns in which a legend is no wider than this many points."""
    sizes = np.array([KEY + LETTER * len(label) for label in labels])
    for count in range(len(labels), 1, -1):
        if sum(part.max() for part in np.array_split(sizes, count)) <= width:
            return count
    return 1


def size(ax: "Axes") -> tuple[float, float]:
    """The width and height of the axes, or of a figure, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def _place(owner: Any, keys: list[Key], width: float, anchor: "Transform") -> int:
    """Hang a legend below the point (0.5, 0) of `anchor`, and give its number of lines."""
    from matplotlib.transforms import ScaledTranslation

    handles, labels = zip(*keys, strict=True)
    lines = -(-len(labels) // _columns(labels, width))
    drawn = owner.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=anchor
        + ScaledTranslation(0, -AXIS_DEPTH / 72, owner.figure.dpi_scale_trans),
        ncols=-(-len(labels) // lines),
        fontsize=9,
        frameon=False,
        borderaxespad=0,
        handlelength=1.8,
        handletextpad=0.6,
        columnspacing=1.2,
    )
    drawn.set_gid(OURS)
    for text in drawn.get_texts():
        text.set_parse_math(False)
    return lines


def _colour(handle: Any) -> tuple[float, ...]:
    from matplotlib.colors import to_rgba_array

    colour = handle.get_color() if hasattr(handle, "get_color") else handle.get_facecolor()
    return tuple(to_rgba_array(colour)[0, :3])


def _share_legend(ax: "Axes", keys: list[Key]) -> None:
    """One legend under the whole grid, which takes over from those that we drew before."""
    from matplotlib.transforms import blended_transform_factory

    figure: Any = ax.figure
    panels = [each for each in figure.axes if each.get_subplotspec()]
    for old in [*figure.legends, *(each.get_legend() for each in panels)]:
        if old is not None and old.get_gid() == OURS:
            labels = (text.get_text() for text in old.get_texts())
            keys = [*zip(old.legend_handles, labels, strict=True), *keys]
            old.remove()
    keys = list({(name, _colour(handle)): (handle, name) for handle, name in keys}.values())
    lowest = min(panels, key=lambda each: each.get_subplotspec().get_position(figure).y0)
    anchor = blended_transform_factory(figure.transSubfigure, lowest.transAxes)
    width, height = size(figure)
    depth = AXIS_DEPTH + LINE * (_place(figure, keys, 0.9 * width, anchor) + 0.5)
    # Layouts make room for what belongs to a panel, so the lowest gets a blank as deep.
    lowest.annotate(" ", (0.5, 0), (0, -depth), "axes fraction", "offset points")
    if figure.figure.get_layout_engine() is None:
        figure.subplots_adjust(bottom=max(figure.subplotpars.bottom, min(depth / height, 0.6)))


def legend(ax: "Axes", first: Collection[str] = (), shared: bool = False) -> None:
    """A legend under the axes, where it can cover no data. Some labels may come `first`.

    Once a panel of a grid asks for it to be `shared`, the whole grid has a single legend.
    """
    keys: list[Key] = sorted(
        zip(*ax.get_legend_handles_labels(), strict=True), key=lambda each: each[1] not in first
    )
    if spec := ax.get_subplotspec():
        rows, columns, start, stop = spec.get_topmost_subplotspec().get_geometry()
        shared |= any(each.get_gid() == OURS for each in ax.figure.legends)
        if shared and stop - start + 1 < rows * columns:
            return _share_legend(ax, keys)
    width, height = size(ax)
    needs_room = ax.figure.figure.get_layout_engine() is None and ax.get_legend() is None
    lines = _place(ax, keys, 1.1 * width, ax.transAxes)
    if needs_room:
        box = ax.get_position()
        room = box.height * min((lines + 1) * LINE / height, 0.5)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
        ax.set_in_layout(True)


def logarithmic(ax: "Axes", axis: str, least: float | None = None) -> None:
    """Make the "x" or the "y" axis logarithmic, with plain numbers along it.

    Given the `least` positive value, the axis is linear from 0 to the power of ten below that.
    """
    if least is None:
        getattr(ax, f"set_{axis}scale")("log")
    else:
        power = 10 ** np.floor(np.log10(least))
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=power, linscale=0.4)
    getattr(ax, f"{axis}axis").set_major_formatter("{x:,g}")


def label(ax: "Axes", x: str, y: str) -> None:
    """Name the axes. A column's name may hold dollar signs, which are not mathematics."""
    from matplotlib.ticker import ScalarFormatter

    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)  # which would show 1000.002 as 0.002
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
