"""Signs that rows share more than the model allows: a course in time, a slope, or a shock."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats, Ints
from shorth.calibration.folds import origins
from shorth.calibration.residuals import Residuals
from shorth.doubts import curves
from shorth.doubts.record import Finding, Found
from shorth.doubts.rows import complete
from shorth.errors import typed
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit, can_time
from shorth.tables.encoder import columns_behind
from shorth.tables.transforms import days
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE, OF_DATES = 0.002, 0.01  # dates are seldom independent, so less evidence will do
LEAST_CORRELATION = 0.1
FEWEST_STEPS = 12  # of a number that is taken for a trend
EVEN = 0.7  # the share of a trend's steps that are about the usual one
YEARS = 1800, 2200
FEWEST_GROUPS = 4


def _places(fit: Fit, rows: Rows) -> Floats:
    """Where each response lies in its fitted distribution, from 0 to 1."""
    predictive = fit.distribution(rows)
    low, high = rows.bounds()
    return (predictive.cdf(low - predictive.discrete) + predictive.cdf(high)) / 2


def _numbers(built: TableFit) -> Iterator[tuple[str, Floats, bool]]:
    """Each predictor that is a number or a date, in the complete rows; and whether it is a date."""
    table = built.encoder.design.read(complete(built))[0]
    for name, variable in built.encoder.design.variables.items():
        if variable.levels is None and not variable.truth:
            dated = variable.dates is not None
            yield name, np.asarray(days(table[name]) if dated else table[name], float), dated


def _trends(built: TableFit) -> Iterator[tuple[str, Floats, bool]]:
    """Dates, years, and numbers that count evenly; and whether each is surely a time."""
    for name, values, dated in _numbers(built):
        distinct = np.unique(values)
        gaps = np.diff(distinct)
        years = YEARS[0] <= distinct[0] and distinct[-1] <= YEARS[1] and gaps.size > 2
        even = gaps.size and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.15) >= EVEN
        if dated or (even and (years or distinct.size >= FEWEST_STEPS)):
            yield name, values, dated or bool(years)


def _of_one_time(residuals: Floats, cell: Ints) -> tuple[float, float]:
    """The correlation between rows of one cell, and its p-value by the analysis of variance."""
    sizes, n = np.bincount(cell), residuals.size
    if sizes.size < 3 or n - sizes.size < 5:
        return 0.0, 1.0
    means = np.bincount(cell, residuals) / sizes
    between = sizes @ (means - residuals.mean()) ** 2 / (sizes.size - 1)
    ratio = between / max(np.square(residuals - means[cell]).sum() / (n - sizes.size), 1e-300)
    correlation = (ratio - 1) / (ratio - 1 + n / sizes.size)
    return float(correlation), float(stats.f.sf(ratio, sizes.size - 1, n - sizes.size))


def _of_next_time(residuals: Floats, cell: Ints, series: Ints) -> tuple[float, float]:
    """The correlation between each cell's mean and the next one's in its series; its p-value."""
    sizes = np.bincount(cell)
    means, follows = np.bincount(cell, residuals) / np.sqrt(sizes), np.diff(series) == 0
    first, second = means[:-1][follows], means[1:][follows]
    if first.size < FEWEST_STEPS - 1 or not (np.ptp(first) and np.ptp(second)):
        return 0.0, 1.0
    found = stats.spearmanr(first, second, alternative="greater")
    return float(found.statistic), float(found.pvalue)


def _along(rows: Rows, places: Floats, times: Floats, surely: bool) -> float:
    """The residuals' correlation along these times, or 0 if it may be chance."""
    residuals, rank = places - places.mean(), stats.rankdata(times) / times.size
    if not surely:  # a missed curve has a doubt of its own
        residuals = residuals - np.polyval(np.polyfit(rank, residuals, 3), rank)
    finest, moment = rows.dependence.finest, np.unique(times, return_inverse=True)[1]
    cells, cell = np.unique(
        moment + (0 if finest is None else finest * len(rows)), return_inverse=True
    )
    tests = [_of_next_time(residuals, cell, cells // len(rows))]
    if surely:
        tests.append(_of_one_time(residuals, moment))
    level = OF_DATES if surely else SIGNIFICANCE
    return max((size for size, chance in tests if chance < level), default=0.0)


def _in_table_order(rows: Rows, places: Floats) -> float | None:
    """The same, from each row to the next."""
    if np.ptp(places[1:]) == 0 or np.ptp(places[:-1]) == 0 or (np.diff(rows.y) < 0).sum() < 2:
        return None
    found = stats.spearmanr(places[:-1], places[1:], alternative="greater")
    return float(found.statistic) if found.pvalue < SIGNIFICANCE else 0.0


def serial(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Residuals that resemble their neighbours': along a date or a trend, or else in the table."""
    fit = built.fit
    if built.data is None or fit.robust is not None or fit.sample.dependence.timed:
        return None
    rows = built.encoder.rows(built.data, observed=True, training=True)[0]
    if len(rows) < FEWEST_STEPS or (np.ptp(rows.weights) and not fit.recipe.family.scaled):
        return None  # a table of frequencies has no order
    places = _places(fit, rows)
    first = np.arange(len(rows))
    if uncertainty.calibration is not None and uncertainty.calibration.validation.distinct < 1:
        # Copies have a doubt of their own.
        first = np.unique(np.column_stack([rows.y, rows.x]), axis=0, return_index=True)[1]
    found = {
        name: _along(rows[first], places[first], times[first], surely)
        for name, times, surely in _trends(built)
    }
    if found and found[name := max(found, key=found.__getitem__)] > LEAST_CORRELATION:
        remedy = f"Fit with time='{name}'." if can_time(built) else "This model cannot take time=."
        return [
            Finding(
                f"Each row's residual resembles the next one's along '{name}' (correlation "
                f"{found[name]:.2f}). Limits for totals and means take the rows as independent, "
                f"so they may be far too short. {remedy}"
            )
        ]
    if (size := _in_table_order(rows, places)) is None or size <= LEAST_CORRELATION:
        return None if size is None and not found else []
    # Rows that are sorted along a missed curve look the same.
    if not fit.recipe.learned and curves.missed(built, uncertainty):
        return []
    remedy = " If a column holds their times, name it with time=." if can_time(built) else ""
    return [
        Finding(
            f"Each row's residual resembles the next one's (rank correlation {size:.2f}). If the "
            "rows are in order of time or place, they depend on each other, and no interval here "
            f"allows for that: expect less coverage than the level.{remedy}"
        )
    ]


def shocks(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Series that are surprised together, though they are taken to be independent."""
    dependence = built.fit.sample.dependence
    if not dependence.timed or dependence.groups is None or uncertainty.calibration is None:
        return None
    held = uncertainty.calibration.validation.held
    scores = Residuals.of(uncertainty.calibration.found.in_family(held), held.rows).moments()[0]
    keys = [held.rows.time, held.rows.groups]
    of_cells = pd.Series(scores).groupby(keys).mean()
    size, chance = _of_one_time(of_cells.to_numpy(), of_cells.index.codes[0].astype(int))
    if chance > SIGNIFICANCE or size * (dependence.sizes[0] - 1) < 0.25:
        return []
    return [
        Finding(
            f"The series rise and fall together (correlation {size:.2f}), but are taken to be "
            "independent. Limits for one series hold. Those for a total over several, or for what "
            "they share, are too short: add the series up at each time, and fit that one series."
        )
    ]


def unmarked(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Levels of a factor that are taken to share a course, though each has its own."""
    fit, rows = built.fit, built.fit.sample
    variables = built.encoder.design.variables
    factors = [name for name, variable in variables.items() if variable.levels is not None]
    if built.data is None or rows.time is None or not factors:
        return None
    node = pd.MultiIndex.from_arrays([rows.dependence.series, rows.time]).factorize(sort=True)[0]
    places, table = pd.Series(_places(fit, rows)), complete(built).iloc[origins(rows)]
    residuals, found = (places - places.groupby(node).transform("mean")).to_numpy(), {}
    for name in factors:
        both = [rows.dependence.series, table[name].astype(str)]
        series = pd.MultiIndex.from_arrays(both).factorize()[0]
        cells, cell = np.unique(series * len(rows) + node, return_inverse=True)
        if cells.size > node.max() + 1:
            found[name] = _of_next_time(residuals, cell, cells // len(rows))
    if not found:
        return None
    size, chance = found[name := min(found, key=lambda name: found[name][1])]
    if chance > SIGNIFICANCE or size < LEAST_CORRELATION:
        return []
    remedy = f"groups='{name}'" if rows.groups is None else "a label for each series as its groups"
    return [
        Finding(
            f"Each level of '{name}' has a course of its own (correlation {size:.2f}), but they "
            f"are taken to share one, so the limits are too short. Fit with {remedy}."
        )
    ]


def _slopes_chance(fit: Fit, groups: Ints, values: Floats) -> float:
    """The p-value of giving each group a slope, by an F test of the working residuals."""
    score, weight = fit.working
    weight = np.maximum(weight, 1e-300)

    def within(column: Floats) -> Floats:
        totals = np.maximum(np.bincount(groups, weight), 1e-300)
        return column - (np.bincount(groups, weight * column) / totals)[groups]

    x, residuals = within(values - values.mean()), within(score / weight)
    spreads = np.bincount(groups, weight * x**2)
    varies = spreads > 1e-9 * (weight @ (values - values.mean()) ** 2) / spreads.size
    spreads = np.where(varies, spreads, np.inf)
    slopes, count = np.bincount(groups, weight * x * residuals) / spreads, np.count_nonzero(varies)
    leverage = weight * x**2 / spreads[groups]
    room = 1 - leverage - weight / np.bincount(groups, weight)[groups]
    if count < FEWEST_GROUPS or (df := room.sum() - fit.model_df) < 5:
        return np.nan
    common = np.average(slopes[varies], weights=spreads[varies])
    between = spreads[varies] @ (slopes[varies] - common) ** 2 / (count - 1)
    left = weight * (residuals - slopes[groups] * x) ** 2
    # The rows at a group's ends fix its slope, and they may vary more than the others.
    noise = max(left.sum() / df, left @ leverage / max(room @ leverage, 1e-300), 1e-300)
    noise = noise if fit.recipe.family.dispersed else max(noise, 1)
    return float(stats.f.sf(between / noise, count - 1, df))


def slopes(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Groups whose slopes differ, along a number that has no random effect."""
    fit, structure, design = uncertainty.debiased, built.encoder.structure, built.encoder.design
    if built.data is None or structure is None or not fit.sample.dependence.has_groups:
        return None
    used, chances = columns_behind(design, fit.active), {}
    for factor, groups in zip(structure.factors, fit.sample.dependence.codes.T, strict=True):
        for name, values, _ in _numbers(built):
            if name in used and name not in structure.sloped(factor):
                chances[factor, name] = _slopes_chance(fit, groups, values[origins(fit.sample)])
    tested = {key: chance for key, chance in chances.items() if not np.isnan(chance)}
    if not tested:
        return None
    factor, name = min(tested, key=tested.__getitem__)
    if tested[factor, name] * len(tested) > OF_DATES:
        return []
    return [
        Finding(
            f"The groups of '{':'.join(factor)}' differ in their slopes along '{name}'. Limits for "
            f"that slope, and for rows near either end of its range, are then too short. Put "
            f"({typed(name)} | {':'.join(map(typed, factor))}) in the formula."
        )
    ]
