"""One colour-blind-safe style for every figure."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHEET = Path(__file__).with_name("book.mplstyle")
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"


def axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or new ones in our style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    # Not a style context, which would undo the set-up of a notebook's first figure.
    ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax
