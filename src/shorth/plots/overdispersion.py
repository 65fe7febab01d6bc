"""The overdispersion plot: squared residuals against the variance that the model expects."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError
from shorth.fitting.fit import Fit
from shorth.plots import style, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAR_SQUARE = (1 + view.FAR) ** 2 - 1  # a square is far when its residual is
NEARLY_EVEN = 1.5  # the ratio of variances below which the points would make a stripe


def _least_squares(ax: "Axes", x: Floats, squares: Floats, ends: Floats) -> None:
    """Through the points in view, since one far point would decide it."""
    shown = view.near(x) & view.near(squares, FAR_SQUARE)
    if np.ptp(x[shown]) > 1e-8 * np.abs(x[shown]).max():
        line = np.polynomial.Polynomial.fit(x[shown], squares[shown], 1)
        name = "least squares" if shown.all() else "least squares, in view"
        ax.plot(ends, line(ends), color=style.BLUE, ls="--", label=name)


def plot_overdispersion(fit: Fit, ax: "Axes | None", named: pd.Series = view.NO_NAMES) -> "Axes":
    """Under the model about 95% of the points lie below 4 times their variance.

    Where the variance hardly changes with the mean, the points are placed by the mean. `named` has
    the labels of any rows to be ringed, indexed by their positions in the fit's sample.
    """
    if fit.recipe.family.survival:
        raise InputError("The overdispersion plot does not suit survival times. Use plot_response.")
    ax, shown = style.axes(ax), view.thinned(len(fit.sample), named)
    rows = fit.sample[shown]
    fitted = fit.distribution(rows)
    x, squares = fitted.var(), (rows.y - fitted.mean()) ** 2
    if fit.recipe.family.normal_errors or x.max() < NEARLY_EVEN * x.min():
        x, squares = fitted.mean(), squares / x
        ends = np.array([x[view.near(x)].min(), x[view.near(x)].max()])
        expected, names = np.ones(2), ("model variance", "4 times that")
        style.label(ax, "fitted mean", "squared residual / model variance")
    else:
        ends = expected = np.array([0, x[view.near(x)].max()])
        names = "identity", "slope 4"
        style.label(ax, "model variance", "squared residual")
    ax.plot(x, squares, marker="o", color=style.GREY, **style.HOLLOW)
    ax.plot(ends, expected, color="black", lw=1.2, label=names[0])
    ax.plot(ends, 4 * expected, color=style.ORANGE, label=names[1])
    _least_squares(ax, x, squares, ends)
    # A far point also raises the model's variance, whose lines may then lie off the scale too.
    all_near = view.near(squares, FAR_SQUARE).all()
    view.hold_bulk(ax, x, squares, ends, 4 * expected * all_near, FAR_SQUARE)
    view.ring(ax, x, squares, shown, named)
    view.label_hidden(ax)
    style.legend(ax)
    return ax
