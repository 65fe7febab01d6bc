"""A cloud of points with ellipses around it."""

from typing import TYPE_CHECKING

import numpy as np

from shorth.arrays import Floats
from shorth.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Ellipse = tuple[Floats, Floats, float]  # its centre, covariance and radius


def plot_cloud(
    cloud: Floats, ellipses: dict[str, Ellipse], labels: list[str], ax: "Axes | None"
) -> "Axes":
    """Draw two-dimensional points, and each ellipse with its centre."""
    ax = style.axes(ax)
    ax.plot(*cloud.T, ".", color=style.GREY, ms=3, alpha=0.4)
    angle = np.linspace(0, 2 * np.pi, 200)
    looks = (style.BLUE, "-"), (style.ORANGE, "--"), (style.GREEN, ":")
    for name, (colour, dashes) in zip(ellipses, looks, strict=False):
        centre, covariance, radius = ellipses[name]
        values, vectors = np.linalg.eigh(covariance)
        axes = vectors * np.sqrt(np.maximum(values, 0)) * (radius if radius < np.inf else np.nan)
        outline = centre[:, None] + axes @ np.array([np.cos(angle), np.sin(angle)])
        ax.plot(*outline, color=colour, ls=dashes, lw=1.8, label=name)
        ax.plot(*centre, "+", color=colour, ms=10, mew=1.5)
    style.label(ax, labels[0], labels[1])
    style.legend(ax)
    return ax
