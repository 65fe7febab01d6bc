"""The picture of inverse prediction: where an observation crosses the prediction band."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_inverse(
    band: Callable[[Floats], pd.DataFrame],
    span: tuple[float, float],
    y: float,
    pieces: pd.DataFrame,
    labels: tuple[str, str],
    ax: "Axes | None",
    least_dose: float | None,
) -> "Axes":
    """Draw the band over the training range and any piece of the set near it.

    Given a curve's `least_dose` above 0, the axis is logarithmic from there on.
    """
    ax, ends, width = style.axes(ax), pieces.to_numpy().ravel(), span[1] - span[0]
    near = np.r_[span, ends[(ends > span[0] - 2 * width) & (ends < span[1] + 2 * width)]]
    x = np.linspace(near.min() - width / 20, near.max() + width / 20, 600)
    if least_dose is not None:
        style.logarithmic(ax, "x", least_dose)
        x = np.unique(np.r_[x[x >= 0], np.geomspace(least_dose / 100, x[-1], 300), 0])
    fit, lower, upper = band(x).to_numpy().T
    ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label="prediction band")
    ax.plot(x, fit, color=style.BLUE, label="fit")
    ax.axhline(y, color=style.GREY, lw=0.8, ls=":", label=f"observed {y:g}")
    for at, piece in enumerate(pieces.clip(x[0], x[-1]).to_numpy()):
        name = None if at else "confidence set"
        ax.plot(piece, [y, y], color=style.ORANGE, lw=4, solid_capstyle="butt", label=name)
    style.label(ax, labels[0], labels[1])
    style.legend(ax)
    return ax
