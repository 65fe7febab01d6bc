"""The response plot: the response against the fitted linear predictor."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.plots import style, view
from shorth.tables.roles import Roles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GAP, STRIP = 0.04, 0.12  # a binary response is drawn in a strip this far outside 0 or 1, this deep


def _slices(ax: "Axes", eta: Floats, rows: Rows) -> None:
    """The observed proportion in slices of equal width."""
    edges = np.linspace(eta.min(), eta.max() + 1e-9, min(max(eta.size // 12, 4), 15) + 1)
    successes, trials = (np.histogram(eta, edges, weights=w)[0] for w in (rows.y, rows.trials))
    proportions = successes / np.where(trials > 0, trials, np.nan)
    ax.stairs(
        proportions, edges, baseline=None, color=style.GREEN, lw=1.5, label="slice proportions"
    )


def _lowess(ax: "Axes", eta: Floats, y: Floats) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    tied = np.unique(eta, return_counts=True)[1].max()  # a window must reach past such rows
    share = min(max(0.25, max(10, 3 * tied) / y.size), 1)
    with np.errstate(all="ignore"):
        curve = lowess(y, eta, share, it=0, delta=0.01 * np.ptp(eta))
    ax.plot(*curve.T, color=style.GREEN, ls="--", label="lowess")


def _crosses(ax: "Axes", eta: Floats, lower: Floats, upper: Floats, logarithmic: bool) -> None:
    """A cross at each limit that the axis can show."""
    x, ends = np.r_[eta, eta], np.r_[lower, upper]
    drawn = np.isfinite(ends) & ((ends > 0) | (not logarithmic))
    ax.plot(x[drawn], ends[drawn], "x", color=style.BLUE, ms=4, mew=0.8, label="limits")


def _band(ax: "Axes", eta: Floats, lower: Floats, upper: Floats) -> None:
    """The limits of a binary response, whose crosses would run together along 0 and 1."""
    order = eta.argsort(kind="stable")
    look: dict[str, Any] = {"facecolor": (style.BLUE, 0.12), "edgecolor": style.BLUE, "lw": 1}
    ax.fill_between(eta[order], lower[order], upper[order], step="mid", label="intervals", **look)
    ax.set_yticks(np.linspace(0, 1, 5))


def in_strips(y: Floats) -> Floats:
    """Zeros moved below 0 and ones above 1, each by its own amount so that they show."""
    depth = np.arange(y.size) * (5**0.5 - 1) / 2 % 1
    return y + (2 * y - 1) * (GAP + STRIP * depth)


def _points(ax: "Axes", eta: Floats, y: Floats, rows: Rows, missed: Bools) -> None:
    for name, (marker, of_kind) in view.marks(rows)[1].items():
        seen = name == "observed"
        at, colour = (of_kind & ~missed, style.GREY) if seen else (of_kind, style.GREEN)
        if of_kind.any():
            ax.plot(eta[at], y[at], marker=marker, color=colour, label=name, **style.HOLLOW)
    if missed.any():
        ax.plot(eta[missed], y[missed], "o", color=style.ORANGE, ms=6, label="not covered")


def _mean_function(ax: "Axes", fit: Fit, eta: Floats) -> None:
    grid = np.linspace(eta.min(), eta.max(), 200)
    curve = fit.distribution(Rows.of(grid[:, None]), fit.recipe.link.mean(grid))
    survival = fit.recipe.family.survival
    centre, name = (curve.median(), "median") if survival else (curve.mean(), "mean function")
    ax.plot(grid, centre, color="black", lw=1.2, label=name)


def plot_response(
    fit: Fit,
    rows: Rows,
    limits: Floats,
    roles: Roles,
    ax: "Axes | None",
    named: pd.Series = view.NO_NAMES,
) -> "Axes":
    """Draw the responses, their limits, the mean function and a smoother to compare with it.

    `named` has the labels of any rows to be ringed, indexed by their positions.
    """
    ax, family, shown = style.axes(ax), fit.recipe.family, view.thinned(len(rows), named)
    rows, (_, lower, upper) = rows[shown], limits[:, shown]
    eta, y, (low, high) = fit.eta(rows), view.marks(rows)[0] / rows.trials, rows.bounds()
    missed, seen = (low > upper) | (high < lower), low == high
    lower, upper = lower / rows.trials, upper / rows.trials
    if family.has_trials and rows.trials.max() == 1:
        _band(ax, eta, lower, upper)
        y = in_strips(y)
    else:
        _crosses(ax, eta, lower, upper, family.survival)
    _points(ax, eta, y, rows, missed)
    _mean_function(ax, fit, eta[central := view.near(eta)])
    if family.has_trials:
        _slices(ax, eta[central], rows[central])
    elif seen.all():
        smoothed = central & (view.near(y) | ~missed)
        _lowess(ax, eta[smoothed], y[smoothed])
    if family.of_rates:
        ax.axhline(y.mean(), color=style.GREY, lw=0.6, ls=":", label="sample mean")
    if family.survival:
        style.logarithmic(ax, "y")
    view.hold_bulk(ax, eta, y, eta[central], np.r_[lower[central], upper[central]])
    view.ring(ax, eta, y, shown, named)
    view.label_hidden(ax)
    per = " / trials" if rows.trials.max() > 1 and roles.per is None else ""
    style.label(ax, "fitted linear predictor", view.response_name(roles) + per)
    style.legend(ax)
    return ax
