"""Curves that the model misses: a bend, turns too fine for a smooth, or a season."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats
from shorth.calibration.folds import origins
from shorth.doubts.record import Finding, Found
from shorth.doubts.rows import complete
from shorth.errors import typed
from shorth.fitting.fit import Fit
from shorth.tables.building import TableFit, can_fit, trends_in_time
from shorth.tables.encoder import columns_behind
from shorth.tables.transforms import YEAR
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.03  # over all the places where a curve is looked for
STRICT = 0.005  # likewise, for finer turns and for seasons, which matter only when they are plain
PERIODS = 4, 7, 12, 24, 52  # in steps, of a time that is a number
SEASONS = {YEAR: "yearly", 7: "weekly", 1: "daily"}  # by their periods in days


def _beyond(columns: Floats, span: Floats) -> Floats:
    """Orthonormal columns for what these add to an orthonormal `span`."""
    left = columns - span @ (span.T @ columns)
    basis, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return basis[:, sizes > 1e-6 * np.linalg.norm(columns)]


def _span(fit: Fit) -> Floats:
    """Orthonormal columns for the model's own, with each row weighted by its information."""
    x = fit.sample.x[:, fit.active] * np.sqrt(np.maximum(fit.working[1], 0))[:, None]
    return _beyond(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), x[:, :0])


def _bends(values: Floats) -> Floats:
    """The square and the cube of their ranks."""
    rank = 2 * stats.rankdata(values) / values.size - 1
    return np.column_stack([rank**2, rank**3])


def _chance(fit: Fit, span: Floats, columns: Floats) -> float:
    """The p-value of adding these columns.

    The score test's variance is raised if the residuals are larger where the curve is.
    """
    score, weight = fit.working
    root = np.sqrt(np.maximum(weight, 1e-300))
    curves = _beyond(columns * root[:, None], span)
    if fit.sample.dependence.timed:
        return fit.effects.added_columns_p_value(curves / root[:, None])
    count, residuals = curves.shape[1], score / root
    information, spent = fit.effects.adjusted_information(curves)
    df = np.count_nonzero(weight) - fit.model_df - count - spent
    if not count or df < 3:
        return np.nan
    slopes = np.linalg.pinv(information, 1e-6) @ (residuals @ curves)
    explained = float(slopes @ (residuals @ curves))
    left = np.square(residuals - curves @ (residuals @ curves)) * weight.size / df
    nearness = np.square(curves @ slopes)
    # An early failure has all but no weight, so its residual would rule a plain mean.
    typical = np.average(left, weights=root**2)
    variance = max(typical, left @ nearness / max(nearness.sum(), 1e-300), 1e-300)
    return float(stats.f.sf(explained / count / variance, count, df))


def _numbers(built: TableFit, fit: Fit) -> Iterator[tuple[str, Floats]]:
    """The training rows' values of each predictor that is a number or a date, and not smoothed."""
    design = built.encoder.design
    smoothed = [] if design.smooth_of is None else columns_behind(design, design.smooth_of >= 0)
    table, followed = design.read(complete(built))[0], trends_in_time(built)
    for name, variable in design.variables.items():
        if variable.levels is None and name not in (*smoothed, *followed):
            yield name, pd.Series(table[name].array).rank().to_numpy()[origins(fit.sample)]


def _remedy(built: TableFit, name: str | None) -> str:
    if name is None:
        return "Try a curve in some predictor, or an interaction."
    term = typed(name) if built.encoder.variables[name].numeric else f"days({typed(name)})"
    if built.data[name].nunique() < 6:  # type: ignore[index]
        return f"Try C({term}) in its place."
    smooths = np.zeros(built.fit.active.size, int)
    curve = f"s({term})" if can_fit(built, smooth_of=smooths) else f"ns({term}, 4)"
    return f"Try {curve} in its place."


def missed(built: TableFit, uncertainty: Uncertainty) -> Found:
    """In the model with every term, which shrinkage has not bent."""
    fit = uncertainty.debiased
    if built.data is None or uncertainty.resamples or fit.separated:
        return None
    places: dict[str | None, Floats] = dict(_numbers(built, fit))
    if not places:
        return None
    span = _span(fit)
    if len(built.encoder.design.variables) > 1 and not trends_in_time(built):
        places[None] = (fit.sample.x @ fit.coefficients).astype(np.float32).astype(float)
    chances = pd.Series([_chance(fit, span, _bends(at)) for at in places.values()], dtype=float)
    if not chances.count():
        return None
    if chances.min() * chances.count() > SIGNIFICANCE:
        return []
    plain = chances[[name is not None for name in places]]
    best = plain.idxmin() if plain.min() * chances.count() <= SIGNIFICANCE else chances.idxmin()
    name = list(places)[best]
    along = "" if name is None else f" along '{name}'"
    return [
        Finding(
            f"The response bends away from its fitted mean{along}. Only the default's limits for "
            f"rows allow for a biased fit. {_remedy(built, name)}"
        )
    ]


def _plainest(fit: Fit, candidates: dict[float, Floats]) -> list[float] | None:
    """The key of the columns that add most, if that is beyond chance; None if none can be added."""
    if not candidates:
        return None
    span = _span(fit)
    chances = pd.Series(
        {key: _chance(fit, span, it) for key, it in candidates.items()}, dtype=float
    )
    if not chances.count():
        return None
    return [chances.idxmin()] if chances.min() * chances.count() < STRICT else []


def too_stiff(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A smooth whose basis cannot make the turns that the response does."""
    fit, smooth_of = uncertainty.debiased, built.encoder.design.smooth_of
    if built.data is None or smooth_of is None or fit.separated:
        return None
    waves, term = {}, built.encoder.design.terms.of_column
    for smooth in np.unique(smooth_of[smooth_of >= 0]):
        own = np.flatnonzero(smooth_of == smooth)
        # Its free column is its predictor, unless that was dropped as a copy of another term.
        for line in fit.sample.x[:, (term == term[own[0]]) & (smooth_of < 0)].T:
            angle = np.pi * (line - line.min()) / np.ptp(line)
            waves[smooth] = np.cos(np.outer(angle, own.size + np.arange(6)))  # just too fine for it
    if not (found := _plainest(fit, waves)):
        return None if found is None else []
    columns = smooth_of == found[0]
    name, size = columns_behind(built.encoder.design, columns)[0], columns.sum() + 2
    return [
        Finding(
            f"The response turns more sharply along '{name}' than its smooth can, which biases the "
            f"fit. Give that s() more basis functions, such as k={min(2 * size, 100)}."
        )
    ]


def season(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A cycle of a usual length, seen twice or more, which `time` would take for a trend."""
    fit, structure, time = built.fit, built.encoder.structure, built.fit.sample.time
    if structure is None or structure.clock is None or time is None:
        return None
    gaps, dated, waves = np.diff(np.unique(time)), not structure.clock.numeric, {}
    step = gaps[gaps < 1.5 * np.median(gaps)].mean()  # a mean, since times may be rounded
    for period in SEASONS if dated else step * np.array(PERIODS):
        if 2.5 * step < period <= (np.ptp(time) + 2 * step) / 2:
            angle = 2 * np.pi * ((time - time.min()) / period % 1)
            waves[period] = np.column_stack([np.sin(angle), np.cos(angle)])
    if not (found := _plainest(fit, waves)):
        return None if found is None else []
    period, name = found[0], typed(str(structure.time))
    length = f"{round(period) if abs(period - round(period)) < period / 1000 else period:.6g}"
    cycle = f"a {SEASONS[period]} cycle" if dated else f"a cycle of period {length}"
    term = f"season({name})" if period == YEAR else f"season({name}, {length})"
    return [
        Finding(
            f"The response has {cycle}, which the formula lacks. time= does not supply one, so "
            f"forecasts may be far off. Add {term} to the formula."
        )
    ]
