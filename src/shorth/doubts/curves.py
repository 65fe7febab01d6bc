"""A curve that the model misses, along any of its numbers or along its fitted value."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats
from shorth.calibration.passes import origins
from shorth.calibration.shared import Shared
from shorth.doubts.record import Finding, Found
from shorth.doubts.rows import complete
from shorth.fitting.fit import Fit
from shorth.tables.building import TableFit, can_fit, trends_in_time
from shorth.tables.encoder import columns_behind

SIGNIFICANCE = 0.03  # over all the places where a curve is looked for


def _beyond(columns: Floats, span: Floats) -> Floats:
    """Orthonormal columns for what these add to an orthonormal `span`."""
    left = columns - span @ (span.T @ columns)
    basis, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return basis[:, sizes > 1e-6 * np.linalg.norm(columns)]


def _chance(fit: Fit, span: Floats, values: Floats) -> float:
    """The p-value of adding the square and the cube of these values' ranks.

    The score test's variance is raised if the residuals are larger where the curve is.
    """
    score, weight = fit.working
    root, rank = np.sqrt(np.maximum(weight, 1e-300)), 2 * stats.rankdata(values) / values.size - 1
    curves = _beyond(np.column_stack([rank**2, rank**3]) * root[:, None], span)
    if fit.sample.dependence.timed:
        return fit.chance_of(curves / root[:, None])  # type: ignore[attr-defined]
    count, residuals = curves.shape[1], score / root
    information, spent = fit.left_by_effects(curves)
    freedom = np.count_nonzero(weight) - fit.model_freedom - count - spent
    if not count or freedom < 3:
        return np.nan
    slopes = np.linalg.pinv(information, 1e-6) @ (residuals @ curves)
    explained = float(slopes @ (residuals @ curves))
    left = np.square(residuals - curves @ (residuals @ curves)) * values.size / freedom
    nearness = np.square(curves @ slopes)
    # An early failure has all but no weight, so its residual would rule a plain mean.
    typical = np.average(left, weights=root**2)
    variance = max(typical, left @ nearness / max(nearness.sum(), 1e-300), 1e-300)
    return float(stats.f.sf(explained / count / variance, count, freedom))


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
    typed = name if name.isidentifier() else f"`{name}`"
    typed = typed if built.encoder.variables[name].numeric else f"days({typed})"
    if built.data[name].nunique() < 6:  # type: ignore[index]
        return f"Try C({typed}) in its place."
    smooths = np.zeros(built.fit.active.size, int)
    curve = f"s({typed})" if can_fit(built, smooth_of=smooths) else f"ns({typed}, 4)"
    return f"Try {curve} in its place."


def missed(built: TableFit, shared: Shared) -> Found:
    """In the model with every term, which shrinkage has not bent."""
    fit = shared.source
    if built.data is None or shared.resamples or fit.separated:
        return None
    x = fit.sample.x[:, fit.active] * np.sqrt(np.maximum(fit.working[1], 0))[:, None]
    span = _beyond(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), x[:, :0])
    places: dict[str | None, Floats] = dict(_numbers(built, fit))
    if places and len(built.encoder.design.variables) > 1 and not trends_in_time(built):
        places[None] = (fit.sample.x @ fit.coefficients).astype(np.float32).astype(float)
    chances = pd.Series([_chance(fit, span, each) for each in places.values()], dtype=float)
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
