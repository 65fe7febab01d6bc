"""The overdispersion plot: squared residuals against the variance that the model expects."""

from typing import TYPE_CHECKING

import numpy as np

from shorth.errors import InputError
from shorth.fitting.fit import Fit
from shorth.plots import style
from shorth.plots.response import thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_overdispersion(fit: Fit, ax: "Axes | None") -> "Axes":
    """Under the model about 95% of the points lie below the line of slope 4."""
    if fit.recipe.family.survival:
        raise InputError("The overdispersion plot does not suit survival times. Use plot_response.")
    ax, rows = style.axes(ax), fit.sample[thinned(len(fit.sample))]
    fitted = fit.distribution(rows)
    variance, squares = fitted.var(), (rows.y - fitted.mean()) ** 2
    ax.plot(variance, squares, "o", color=style.GREY, mfc="none", ms=5, mew=0.8)
    ends = np.array([0, variance.max()])
    ax.plot(ends, ends, color="black", lw=1.2, label="identity")
    ax.plot(ends, 4 * ends, color=style.ORANGE, label="slope 4")
    if np.ptp(variance) > 1e-8 * variance.max():
        line = np.polynomial.Polynomial.fit(variance, squares, 1)
        ax.plot(ends, line(ends), color=style.BLUE, ls="--", label="least squares")
    ax.set(xlabel="model variance", ylabel="squared residual")
    ax.legend()
    return ax
