"""The data, the fit and the prediction band, against one predictor."""

import textwrap
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.checks import check_switch
from shorth.errors import InputError, check_choice, unwarned, warn
from shorth.fitting.fit import require_rows
from shorth.fitting.rows import Rows
from shorth.intervals.extrapolation import Extrapolation
from shorth.intervals.prediction import OPTIONS
from shorth.plots import style, view
from shorth.plots.response import in_strips
from shorth.plots.sweeps import Sweeps, shown
from shorth.tables import scales
from shorth.tables.building import TableFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAINT = 0.3  # the opacity of a row at another level of a held factor
BARS = 0.7  # the share of a level's slot that its bars fill
MOST_SAID, MOST_TICKS = 8, 12  # held columns in a title, and named levels on an axis


class Answers(Protocol):
    """The two questions of a model that are drawn."""

    def predict_interval(self, new: Any) -> pd.DataFrame:
        """Limits for new responses."""

    def mean_interval(self, new: Any) -> pd.DataFrame:
        """Limits for their means."""


@dataclass(frozen=True, eq=False)
class Picture:
    """What is drawn, on the plot's own scale. Limits have a row for each band."""

    y: Floats
    kinds: dict[str, tuple[str, Bools]]  # of point, with their markers
    limits: Floats  # the fit, the lower limit and the upper
    mean: Floats | None  # likewise
    y_name: str
    fit_name: str
    level: float
    whole: bool  # whether the limits move in steps


def _goes_back(built: TableFit, options: dict[str, Any]) -> bool:
    """Whether a transformed response is drawn in its column's units."""
    if not scales.computed(built.encoder.roles):
        return False
    if "back_transform" in options:
        return check_switch(options["back_transform"], "back_transform")
    try:
        return bool(scales.inverse(built.encoder.roles))
    except InputError:
        return False


def _divisor(built: TableFit, sweeps: Sweeps, old: Rows, new: Rows) -> tuple[Floats, Floats, str]:
    """The trials or exposures of the old and new rows, and their name, if any differ."""
    roles, logged = built.encoder.roles, built.fit.recipe.link.name == "log"
    sizes = [each.trials * (np.exp(each.offset) if logged else 1) for each in (old, new)]
    along = sweeps.x.name in (roles.trials, roles.exposure, roles.offset, "trials")
    if along or roles.per is not None or np.allclose(np.concatenate(sizes), sizes[0][0], atol=0):
        return np.ones(len(old)), np.ones(len(new)), ""
    name = "trials" if roles.family.has_trials else roles.exposure or f"exp({roles.offset})"
    return sizes[0], sizes[1], f" / {name}"


def _warn_of_extrapolation(built: TableFit, frame: pd.DataFrame, rows: Rows, usable: Bools) -> None:
    beyond = Extrapolation(built)
    beyond.count(frame, rows, usable)
    if count := max(beyond.counts[way] for way in ("beyond", "larger", "broken", "distant")):
        warn(
            f"Extrapolation: {max(count / len(frame), 0.01):.0%} of the band lies beyond the "
            "training data. Nothing there has tested the model."
        )


def _ask(question: Any, table: pd.DataFrame, frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The answer for the band's rows. One training row draws out the model's own doubts."""
    question(table.head(1), **options)
    with unwarned():
        return question(frame, **options)


def _picture(
    model: Answers, built: TableFit, table: pd.DataFrame, sweeps: Sweeps, options: dict[str, Any]
) -> Picture:
    roles, frame, back = built.encoder.roles, sweeps.table(), _goes_back(built, options)
    with_mean = check_switch(options.get("mean", False), "mean")
    asked = {name: options[name] for name in options.keys() - {"mean", "back_transform"}}
    asked |= {"back_transform": True} if back else {}
    if isinstance(asked.get("survived"), str):
        raise InputError("For a plot, survived must be one number.")
    limits, mean = _ask(model.predict_interval, table, frame, **asked), None
    if with_mean:
        if "survived" in asked:
            raise InputError("The mean's band cannot be drawn for a time already survived.")
        shared = asked.keys() & {"level", "side", "seed", "back_transform"}
        mean = _ask(model.mean_interval, table, frame, **{name: asked[name] for name in shared})
    with unwarned():
        old = built.encoder.rows(table, observed=True, training=True)[0]
        new, usable = built.encoder.rows(frame)
    _warn_of_extrapolation(built, frame, new, usable)

    y, kinds = view.marks(old)
    y, name = y / roles.unit(table), view.response_name(roles)
    if back:
        name, inverse = scales.inverse(roles)
        y = inverse(y)
    old_sizes, new_sizes, per = _divisor(built, sweeps, old, new.scattered(usable))

    def by_band(found: pd.DataFrame) -> Floats:
        values = found[["fit", "lower", "upper"]].to_numpy().T / new_sizes
        return values.reshape(3, sweeps.bands.size, -1).swapaxes(0, 1)

    bands = by_band(limits)
    # Limits that have seen their own rows are no forecast.
    if sweeps.timed and not sweeps.new_group:
        grid, past = sweeps.grid(), sweeps.x.places()
        bands[:, 1:, (past.min() - 1e-6 <= grid) & (grid <= past.max() + 1e-6)] = np.nan
    return Picture(
        y=y / old_sizes,
        kinds=kinds,
        limits=bands,
        mean=None if mean is None else by_band(mean),
        y_name=name + per,
        fit_name="fitted median" if back or roles.family.survival else "fitted mean",
        level=limits.attrs["level"],
        whole=roles.family.discrete and not sweeps.timed,
    )


def _slots(sweeps: Sweeps) -> tuple[Floats, float]:
    """For a factor: how far each band is moved sideways, and the width of its bar."""
    width = BARS / sweeps.bands.size
    return width * (np.arange(sweeps.bands.size) - (sweeps.bands.size - 1) / 2), width


def _draw_points(
    ax: "Axes", sweeps: Sweeps, picture: Picture, named: pd.Series
) -> tuple[Floats, Floats, Ints]:
    """Draw the training rows. Gives the x and y of those drawn, and their positions."""
    x, y, members = sweeps.x.places(), picture.y, sweeps.members()
    drawn = np.zeros(y.size, bool)
    drawn[view.thinned(y.size, named)] = True
    if sweeps.x.levels is not None:
        (shifts, width), grid = _slots(sweeps), sweeps.grid()
        drawn &= np.isin(x, grid)
        scatter = np.arange(y.size) * (5**0.5 - 1) / 2 % 1 - 0.5
        x = pd.Index(grid).get_indexer(x) + np.append(shifts, 0)[members] + 0.7 * width * scatter
    if picture.whole and np.isin(np.r_[y, picture.limits[:, 2].ravel()], (0, 1)).all():
        y = in_strips(y)
        ax.set_yticks(np.linspace(0, 1, 5))
    of_bands = () if sweeps.by is None else style.COLOURS[: sweeps.bands.size]
    colours = [*of_bands, style.GREY]
    matching = sweeps.matching()
    look: dict[str, Any] = style.HOLLOW | {"ms": 5 if drawn.sum() < 500 else 3}
    # One subject's few rows would be lost among the others', so they are filled.
    filled: dict[str, Any] = {}
    if sweeps.one_group and sweeps.by is None:
        filled = {"color": style.BLUE, "mfc": style.BLUE}
    for name, (marker, of_kind) in picture.kinds.items():
        for band in np.unique(members):
            for opacity, part in ((FAINT, ~matching), (1, matching)):
                if (at := drawn & of_kind & part & (members == band)).any():
                    own = filled if filled and opacity == 1 else {"color": colours[band]}
                    ax.plot(x[at], y[at], marker=marker, alpha=opacity, **look | own)
        if of_kind.any():
            key: dict[str, Any] = style.HOLLOW | {"color": style.GREY} | filled
            ax.plot([], [], marker=marker, label=name, **key)
    if not matching[drawn].all():
        name = "at other levels"
        ax.plot([], [], marker="o", color=style.GREY, alpha=FAINT, label=name, **style.HOLLOW)
    return x[drawn], y[drawn], np.flatnonzero(drawn)


def _shade(ax: "Axes", x: Floats, ends: Floats, width: float, steps: bool, **look: Any) -> None:
    """A band, or bars if they have a width. The edge shows an interval of one value alone."""
    if width:
        ax.bar(x, ends[1] - ends[0], width, ends[0], lw=0.7, **look)
    else:
        ax.fill_between(x, ends[0], ends[1], step="mid" if steps else None, lw=0.7, **look)


def _draw_bands(ax: "Axes", sweeps: Sweeps, picture: Picture) -> None:
    """An infinite limit runs to the edge of the axes."""
    grid, shifts, width = sweeps.grid(), np.zeros(sweeps.bands.size), 0.0
    if sweeps.x.levels is not None:
        grid, (shifts, width) = np.arange(grid.size, dtype=float), _slots(sweeps)
    low, high = ax.get_ylim()
    if np.isinf(picture.limits).any():
        ax.set_ylim(low, high)
    for at, (name, colour) in enumerate(zip(sweeps.names(), style.COLOURS, strict=False)):
        x, layers = grid + shifts[at], [(picture.limits[at], 0.18, 0.9 * width, picture.whole)]
        if picture.mean is not None:
            layers.append((picture.mean[at], 0.4, 0.45 * width, False))
        for (_, *ends), opacity, wide, steps in layers:
            within = np.nan_to_num(ends, nan=np.nan, neginf=low, posinf=high)
            _shade(ax, x, within, wide, steps, facecolor=(colour, opacity), edgecolor=(colour, 0.5))
        fit, label = picture.limits[at, 0], name or picture.fit_name
        if width:
            ax.hlines(fit, x - 0.45 * width, x + 0.45 * width, colour, label=label)
        else:
            ax.plot(x, fit, color=colour, label=label)
    percent, key = f"{100 * picture.level:g}%", style.BLUE if sweeps.by is None else style.GREY
    if sweeps.by is not None:
        ax.plot([], [], color=key, label=picture.fit_name)
    ax.fill([], [], color=key, alpha=0.18, lw=0, label=f"{percent} prediction band")
    if picture.mean is not None:
        ax.fill([], [], color=key, alpha=0.5, lw=0, label=f"{percent} band for the mean")


def _mark_x_axis(ax: "Axes", sweeps: Sweeps) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    grid, places = sweeps.grid(), sweeps.x.places()
    if sweeps.x.levels is not None:
        step = -(-grid.size // MOST_TICKS)
        names = [shown(level) for level in sweeps.x.at(grid[::step])]
        letters = max(int(style.size(ax)[0] / len(names) / style.LETTER) - 1, 4)
        names = [name if len(name) <= letters else f"{name[: letters - 1]}…" for name in names]
        ax.set_xticks(range(0, grid.size, step), names, parse_math=False, fontsize=9)
        ax.set_xlim(-0.5, grid.size - 0.5)
        return
    if sweeps.x.is_date:
        ax.xaxis_date(zone := sweeps.x.variable.dates.zone)  # type: ignore[union-attr]
        ax.xaxis.set_major_locator(locator := AutoDateLocator(zone, maxticks=9))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    first, last = places.min(), places.max()
    ends = np.array([first, last])[[grid[0] < first, grid[-1] > last]]
    for at, end in enumerate(ends):
        ax.axvline(end, color=style.GREY, lw=0.8, ls=":", label=None if at else "end of the data")


def _title(ax: "Axes", sweeps: Sweeps, raised: bool) -> None:
    """Say where the other columns are held. If `raised`, it clears a ring at the top edge."""
    held, sentences = sweeps.where(), []
    if len(held) > MOST_SAID:
        held[MOST_SAID:] = [f"{len(held) - MOST_SAID} more at their medians or commonest levels"]
    if held:
        sentences.append("Held at " + ", ".join(each.replace(" = ", "\xa0=\xa0") for each in held))
    if sweeps.new_group:
        sentences.append("For a new group")
    if sweeps.by is not None and sweeps.bands.size < (count := len(sweeps.by.levels or ())):
        sentences.append(f"Bands for {sweeps.bands.size} of the {count} levels of {sweeps.by.name}")
    letters = max(int(style.size(ax)[0] / style.LETTER), 20)
    text = textwrap.fill(". ".join(sentences), letters, break_on_hyphens=False)
    text, pad = text.replace("\xa0", " "), 12 if raised else None
    ax.set_title(text, fontsize=9, color=style.GREY, parse_math=False, pad=pad)


def _untested_places(sweeps: Sweeps, untested: pd.DataFrame | None) -> pd.Series:
    """Where some new rows lie along the axis, by their labels. There are none along a factor."""
    if untested is None or untested.empty or sweeps.x.levels is not None:
        return pd.Series(dtype=float)
    values = sweeps.x.variable.column(untested, sweeps.x.name).dropna()
    return pd.Series(sweeps.x.places(values), values.index)


def _reaching(sweeps: Sweeps, places: Floats) -> Sweeps:
    """The sweeps, stretched to those places that lie within `view.FAR` of their own lengths."""
    low, high = sweeps.grid()[[0, -1]]
    near = np.abs(places - np.clip(places, low, high)) <= view.FAR * (high - low)
    drawable = places > 0 if sweeps.logarithmic else True
    return replace(sweeps, reach=np.r_[sweeps.reach, places[near & drawable]])


def plot_band(
    model: Answers,
    built: TableFit,
    x: str,
    by: str | None,
    given: Any,
    ax: "Axes | None",
    options: dict[str, Any],
    ringed: Collection[Any] = (),
    untested: pd.DataFrame | None = None,
) -> "Axes":
    """Ask the model for limits along `x`, and draw them over its training rows.

    The training rows with the labels `ringed` are marked. So are the `untested` new rows, which
    extrapolate, unless `x` is a factor; the band reaches those that are not too far off to draw.
    """
    require_rows(built.fit, "A plot of the data")
    roles = built.encoder.roles
    for name in options:
        check_choice("option", name, (*OPTIONS, "mean", "back_transform", "survived"))
    assert built.data is not None
    with unwarned():
        rows, usable = built.encoder.rows(built.data, observed=True, training=True)
    table = built.data[usable][rows.weights > 0]
    sweeps = Sweeps.of(built, table, x, by, given)
    beyond = _untested_places(sweeps, untested)
    sweeps = _reaching(sweeps, beyond.to_numpy())
    named = pd.Series(table.index)[table.index.isin(ringed)]
    picture = _picture(model, built, table, sweeps, options)

    ax = style.axes(ax)
    if sweeps.logarithmic:
        style.logarithmic(ax, "x", sweeps.least_dose)
    if roles.family.survival:
        style.logarithmic(ax, "y")
    at_x, at_y, drawn = _draw_points(ax, sweeps, picture, named)
    along = sweeps.grid()[[0, -1]] if sweeps.x.levels is None else at_x
    fit, lower, upper = picture.limits.swapaxes(0, 1)
    ends = np.r_[lower.ravel(), upper.ravel(), np.fmin(np.fmax(fit, lower), upper).ravel()]
    ends = ends[np.isfinite(ends)]  # a wild row can pull the fit far out of its band
    ends = ends[ends > 0] if roles.family.survival else ends
    ax.update_datalim(np.column_stack([np.resize(along, ends.size), ends]))
    view.hold_bulk(ax, at_x, at_y, along, ends)
    ax.use_sticky_edges = False
    _draw_bands(ax, sweeps, picture)
    _mark_x_axis(ax, sweeps)
    view.ring(ax, at_x, at_y, drawn, named)
    if len(beyond):
        view.untested(ax, beyond)
    view.label_hidden(ax)
    _title(ax, sweeps, raised=len(named) > 0)
    days = sweeps.x.variable.dates is not None and not sweeps.x.is_date
    style.label(ax, f"{x} (days)" if days else x, picture.y_name)
    style.legend(ax, sweeps.names(), shared=True)
    return ax
