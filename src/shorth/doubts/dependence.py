"""Tests for dependence that the model does not allow: serial, between series, or through slopes.

Most use each row's probability integral transform (PIT), F(y) for its response y and fitted
distribution function F; see `_mid_pit`. It is bounded, and under a right model has the mean ½ in
every family.

`built` is the fit with its training table, and `uncertainty.calibration` is its cross-validation. A
*series* is a group's rows, or all rows, in a model that was given their times (`timed`). A check
gives None if it cannot be run, and an empty list if it finds nothing. Floors of 1e-300 guard
divisions.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats, Ints
from shorth.calibration.folds import origins
from shorth.calibration.residuals import Residuals
from shorth.doubts import curves
from shorth.doubts.bonferroni import significant
from shorth.doubts.record import Finding, Found
from shorth.doubts.training import complete, numeric_predictors, rows_as_given
from shorth.errors import typed
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit, can_time
from shorth.tables.encoder import columns_behind
from shorth.uncertainty.error import Uncertainty

# Levels of the tests. They are conventions, set low since every model is checked unasked, and
# higher where the trouble is likely beforehand.
SIGNIFICANCE = 0.002
DATES_SIGNIFICANCE = 0.01  # rows with dates are seldom independent
SLOPES_SIGNIFICANCE = 0.01  # over all the slopes that are tested; groups often differ in them
# An AR(1) correlation ρ multiplies a mean's variance by (1 + ρ) / (1 − ρ). At 0.1 that is 1.22,
# and a 95% interval covers 92%. Less is not reported.
LEAST_CORRELATION = 0.1
FEWEST_STEPS = 12  # times that are worth a test of serial correlation: a year of months
# A predictor counts evenly if the share EVEN of its gaps are within NEAR of their median. These
# conventions pass months of 28 to 31 days and some missing times, but not values drawn at random.
EVEN, NEAR = 0.7, 0.15
YEARS = 1800, 2200  # evenly spaced numbers in this range are taken for calendar years
FEWEST_GROUPS = 4  # a convention: fewer could not support the random slope that is advised
FEWEST_DF = 5  # for an F test's denominator: the least whole number that makes Var F finite


def _mid_pit(fit: Fit, rows: Rows) -> Floats:
    """Each response's mid-PIT, [P(Y < y) + P(Y ≤ y)] / 2, under its fitted distribution F.

    That is [F(low − δ) + F(high)] / 2, where δ (`discrete`) is 1 for a count and otherwise 0. Here
    low = high = y, but for a censored response they are the least and greatest values that it may
    have.
    """
    predictive = fit.distribution(rows)
    low, high = rows.bounds()
    return (predictive.cdf(low - predictive.discrete) + predictive.cdf(high)) / 2


def _trends(built: TableFit) -> Iterator[tuple[str, Floats, bool]]:
    """Each predictor that may be a time: its name, its values, and whether it surely is one.

    Dates surely are, and so are evenly spaced calendar years (`YEARS`), if there are 4 or more: by
    convention, the fewest whose spacing is telling. Any other evenly spaced number with at least
    `FEWEST_STEPS` values may be. Spacing is even if the share `EVEN` of the gaps between distinct
    values differ from their median by under `NEAR` of it.
    """
    for name, values in numeric_predictors(built):
        dated = built.encoder.design.variables[name].dates is not None
        distinct = np.unique(values)
        gaps = np.diff(distinct)
        years = YEARS[0] <= distinct[0] and distinct[-1] <= YEARS[1] and distinct.size >= 4
        even = gaps.size and np.mean(np.abs(gaps / np.median(gaps) - 1) < NEAR) >= EVEN
        if dated or (even and (years or distinct.size >= FEWEST_STEPS)):
            yield name, values, dated or bool(years)


def _intraclass_test(residuals: Floats, cell: Ints) -> tuple[float, float]:
    """The intraclass correlation of residuals within cells, and its p-value by one-way ANOVA.

    `cell` numbers each residual's cell from 0. For n rows in g cells, F is the mean square between
    cells over that within, on g − 1 and n − g degrees of freedom. The correlation is the ANOVA
    estimate (F − 1) / (F − 1 + m), with the mean size m = n / g standing for every cell's.

    No test is made with g < 3, since two cells give only one contrast, or with n − g < `FEWEST_DF`.
    The result is then a correlation of 0 and a p-value of 1.
    """
    sizes, n = np.bincount(cell), residuals.size
    if sizes.size < 3 or n - sizes.size < FEWEST_DF:
        return 0.0, 1.0
    means = np.bincount(cell, residuals) / sizes
    between = sizes @ (means - residuals.mean()) ** 2 / (sizes.size - 1)
    ratio = between / max(np.square(residuals - means[cell]).sum() / (n - sizes.size), 1e-300)
    correlation = (ratio - 1) / (ratio - 1 + n / sizes.size)
    return float(correlation), float(stats.f.sf(ratio, sizes.size - 1, n - sizes.size))


def _lag_one_test(residuals: Floats, cell: Ints, series: Ints) -> tuple[float, float]:
    """Spearman's correlation between successive cells of a series, and its p-value against 0.

    The test is one-sided, for a positive correlation, and pools the pairs of all series. A cell
    holds the rows of one series at one time. `cell` numbers each residual's, by series and then
    time, and `series` gives each cell's series. A cell's value is the sum of its m residuals over
    √m, whose variance is free of m if they are independent.

    With constant values, or under the `FEWEST_STEPS` − 1 pairs that `FEWEST_STEPS` times give, the
    result is a correlation of 0 and a p-value of 1.
    """
    sizes = np.bincount(cell)
    sums = np.bincount(cell, residuals) / np.sqrt(sizes)
    follows = np.diff(series) == 0
    first, second = sums[:-1][follows], sums[1:][follows]
    if first.size < FEWEST_STEPS - 1 or not (np.ptp(first) and np.ptp(second)):
        return 0.0, 1.0
    found = stats.spearmanr(first, second, alternative="greater")
    return float(found.statistic), float(found.pvalue)


def _correlation_along(rows: Rows, pit: Floats, times: Floats, surely: bool) -> float:
    """The greatest significant correlation of the rows' PITs along these times, or else 0.

    The PITs are centred. One test is Spearman's, one-sided, between successive times within each
    group of the grouping factor with most groups (`finest`), or among all rows if there is none.

    If the values are `surely` times, a second is the ANOVA F test of the intraclass correlation
    among rows of one time, and each has the level `DATES_SIGNIFICANCE`. If not, the level is
    `SIGNIFICANCE`, and a least-squares cubic in the values' ranks is first removed from the PITs.
    The degree is 3 because the separate check for a missed curve tests the ranks' square and cube.
    """
    residuals = pit - pit.mean()
    if not surely:
        rank = stats.rankdata(times) / times.size
        residuals = residuals - np.polyval(np.polyfit(rank, residuals, deg=3), rank)
    moment = np.unique(times, return_inverse=True)[1]
    series = 0 if rows.dependence.finest is None else rows.dependence.finest
    cells, cell = np.unique(series * len(rows) + moment, return_inverse=True)  # by series and time
    tests = [_lag_one_test(residuals, cell, cells // len(rows))]
    if surely:
        tests.append(_intraclass_test(residuals, moment))
    level = DATES_SIGNIFICANCE if surely else SIGNIFICANCE
    return max((correlation for correlation, p_value in tests if p_value < level), default=0.0)


def _correlation_in_table(rows: Rows, pit: Floats) -> float | None:
    """Spearman's correlation of each row's PIT with the next row's, or 0 if it is not significant.

    The test is for a positive correlation, at the level `SIGNIFICANCE`. None if the PITs are
    constant, or if the response falls from one row to the next at most once: such a table is sorted
    by the response, in one run or two, which makes neighbours alike without any dependence.
    """
    if np.ptp(pit[1:]) == 0 or np.ptp(pit[:-1]) == 0 or (np.diff(rows.y) < 0).sum() < 2:
        return None
    found = stats.spearmanr(pit[:-1], pit[1:], alternative="greater")
    return float(found.statistic) if found.pvalue < SIGNIFICANCE else 0.0


def serial(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test for serial correlation along each predictor that may be a time, then in table order.

    The tests are of the rows' PITs, by Spearman's correlation at lag one, and for dates and years
    also by the intraclass correlation within times (see `_correlation_along`). The greatest
    significant correlation along a predictor is reported if it is over `LEAST_CORRELATION`. Failing
    that, the table's order is judged by the same rule. But it is not reported if a score test finds
    a missed curve in the mean (`curves.missed`, which a scikit-learn learner lacks), since rows
    that are sorted along such a curve also resemble their neighbours.

    Along predictors, equal rows count once if cross-validation found more of them than chance
    explains (its share of `distinct` cases is under 1). A series and a fit with a library's robust
    covariance are taken to allow for dependence, and are not tested. Nor are fewer than
    `FEWEST_STEPS` rows, or rows with unequal weights that count cases, as weights do unless the
    family is `scaled`.
    """
    fit = built.fit
    if built.data is None or fit.robust is not None or fit.sample.dependence.timed:
        return None
    rows = rows_as_given(built)
    if len(rows) < FEWEST_STEPS or (np.ptp(rows.weights) and not fit.recipe.family.scaled):
        return None  # a table of frequencies has no order
    pit = _mid_pit(fit, rows)
    first = np.arange(len(rows))
    if uncertainty.calibration is not None and uncertainty.calibration.validation.distinct < 1:
        # Duplicate rows have a doubt of their own.
        first = np.unique(np.column_stack([rows.y, rows.x]), axis=0, return_index=True)[1]
    found = {
        name: _correlation_along(rows[first], pit[first], times[first], surely)
        for name, times, surely in _trends(built)
    }
    if max(found.values(), default=0.0) > LEAST_CORRELATION:
        name = max(found, key=found.__getitem__)
        remedy = f"Fit with time='{name}'." if can_time(built) else "This model cannot take time=."
        return [
            Finding(
                f"Each row's residual resembles the next one's along '{name}' (correlation "
                f"{found[name]:.2f}). Limits for totals and means take the rows as independent, "
                f"so they may be far too short. {remedy}"
            )
        ]
    correlation = _correlation_in_table(rows, pit)
    if correlation is None:
        return [] if found else None
    if correlation <= LEAST_CORRELATION:
        return []
    # Rows that are sorted along a missed curve look the same.
    if not fit.recipe.learned and curves.missed(built, uncertainty):
        return []
    remedy = " If a column holds their times, name it with time=." if can_time(built) else ""
    return [
        Finding(
            f"Each row's residual resembles the next one's (rank correlation {correlation:.2f}). "
            "If the rows are in order of time or place, they depend on each other, and no interval "
            f"here allows for that: expect less coverage than the level.{remedy}"
        )
    ]


def shocks(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether several series, which are taken to be independent, err together at each time.

    This is the ANOVA F test, by time, of their one-step-ahead quantile residuals Φ⁻¹(PIT), where Φ
    is the normal distribution function. Each PIT is under the row's forecast distribution, with its
    estimation error and the dispersion that the `held`-out rows show, and outliers are winsorised.
    A count or a censored value gets the mean over its range, and the rows of one series at one time
    are averaged. An intraclass correlation ρ among the m series (`sizes[0]`) multiplies their
    total's variance by 1 + (m − 1) ρ. It is reported if it is significant at `SIGNIFICANCE` and
    (m − 1) ρ ≥ 0.25, a convention: a 95% interval then covers 92% or less.
    """
    dependence = built.fit.sample.dependence
    if not dependence.timed or dependence.groups is None or uncertainty.calibration is None:
        return None
    held = uncertainty.calibration.validation.held
    predictive = uncertainty.calibration.found.in_family(held)
    residuals, _, _ = Residuals.of(predictive, held.rows).moments()  # E r, E |r| and E r²
    keys = [held.rows.time, held.rows.groups]
    of_cells = pd.Series(residuals).groupby(keys).mean()
    correlation, p_value = _intraclass_test(
        of_cells.to_numpy(), of_cells.index.codes[0].astype(int)
    )
    if p_value > SIGNIFICANCE or correlation * (dependence.sizes[0] - 1) < 0.25:
        return []
    return [
        Finding(
            f"The series rise and fall together (correlation {correlation:.2f}), but are taken to "
            "be independent. Limits for one series hold. Those for a total over several, or for "
            "what they share, are too short: add the series up at each time, and fit that one "
            "series."
        )
    ]


def unmarked(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether each level of a factor is a series of its own, though the model pools them.

    A *node* holds the rows of one series at one time, to which the model gives one shared random
    effect. Each row's PIT is taken less its node's mean. If the levels do share that effect, what
    is left has no serial correlation. So for each factor, this is Spearman's one-sided test at lag
    one, within each combination of series and level.

    The factor with the least p-value is reported if that is at most `SIGNIFICANCE`, with no
    correction for the number of factors, and its correlation is at least `LEAST_CORRELATION`. A
    factor is tested only if it tells apart some rows of one node.
    """
    fit, rows = built.fit, built.fit.sample
    variables = built.encoder.design.variables
    factors = [name for name, variable in variables.items() if variable.levels is not None]
    if built.data is None or rows.time is None or not factors:
        return None
    node = pd.MultiIndex.from_arrays([rows.dependence.series, rows.time]).factorize(sort=True)[0]
    table = complete(built).iloc[origins(rows)]
    pit = pd.Series(_mid_pit(fit, rows))
    residuals = (pit - pit.groupby(node).transform("mean")).to_numpy()
    found = {}
    for name in factors:
        both = [rows.dependence.series, table[name].astype(str)]
        series = pd.MultiIndex.from_arrays(both).factorize()[0]
        cells, cell = np.unique(series * len(rows) + node, return_inverse=True)
        if cells.size > node.max() + 1:  # the factor tells apart some rows of one time
            found[name] = _lag_one_test(residuals, cell, cells // len(rows))
    if not found:
        return None
    name = min(found, key=lambda each: found[each][1])  # by p-value
    correlation, p_value = found[name]
    if p_value > SIGNIFICANCE or correlation < LEAST_CORRELATION:
        return []
    remedy = f"groups='{name}'" if rows.groups is None else "a label for each series as its groups"
    return [
        Finding(
            f"Each level of '{name}' has a course of its own (correlation {correlation:.2f}), but "
            f"they are taken to share one, so the limits are too short. Fit with {remedy}."
        )
    ]


def _equal_slopes_test(fit: Fit, groups: Ints, values: Floats) -> float:
    """The p-value of the F test that all `groups` have one slope along `values`.

    This is the analysis of covariance's test of parallel lines. It is made on the working residuals
    e = u / w, with the weights w. Here u is a row's score and w its information about its linear
    predictor, the pair `fit.working`. With the values x and e centred on their weighted means in
    each group g, the group's slope is b_g = Σ w x e / S_g, where S_g = Σ w x². Over the G groups in
    which x varies,

        F = Σ S_g (b_g − b̄)² / ((G − 1) s²), on G − 1 and df degrees of freedom.

    b̄ is the mean of the b_g weighted by S_g. df is the number of rows, less an intercept for each
    group, the G slopes and the model's coefficients. s² = Σ w r² / df, for the residuals
    r = e − b_g x. The rows at a group's ends fix its slope and may vary more, so s² is raised to
    the leverage-weighted Σ h w r² / Σ h (1 − h − w / W_g) if that is greater, where h = w x² / S_g
    and W_g is the group's Σ w. In a family with no dispersion parameter, s² is at least its
    theoretical 1.

    The result is NaN, for no test, if G < `FEWEST_GROUPS` or df < `FEWEST_DF`. A group has
    b_g = h = 0, and is not among the G, unless S_g exceeds 1e-9 of the values' total weighted sum
    of squares per group. That conventional tolerance keeps a constant's rounding error from passing
    for variation.
    """
    score, weight = fit.working
    weight = np.maximum(weight, 1e-300)

    def within(column: Floats) -> Floats:
        """A column less its weighted mean in each row's group."""
        totals = np.maximum(np.bincount(groups, weight), 1e-300)
        return column - (np.bincount(groups, weight * column) / totals)[groups]

    x = within(values - values.mean())
    residuals = within(score / weight)
    spreads = np.bincount(groups, weight * x**2)
    varies = spreads > 1e-9 * (weight @ (values - values.mean()) ** 2) / spreads.size
    spreads = np.where(varies, spreads, np.inf)
    slopes = np.bincount(groups, weight * x * residuals) / spreads
    count = np.count_nonzero(varies)
    leverage = weight * x**2 / spreads[groups]
    room = 1 - leverage - weight / np.bincount(groups, weight)[groups]
    df = room.sum() - fit.model_df
    if count < FEWEST_GROUPS or df < FEWEST_DF:
        return np.nan
    common = np.average(slopes[varies], weights=spreads[varies])
    between = spreads[varies] @ (slopes[varies] - common) ** 2 / (count - 1)
    left = weight * (residuals - slopes[groups] * x) ** 2
    noise = max(left.sum() / df, left @ leverage / max(room @ leverage, 1e-300), 1e-300)
    if not fit.recipe.family.dispersed:
        noise = max(noise, 1)
    return float(stats.f.sf(between / noise, count - 1, df))


def slopes(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether the groups' slopes differ, along each numeric predictor with no random slope.

    There is one F test of parallel lines (`_equal_slopes_test`) for each grouping factor and each
    predictor that the fit uses. Yes-or-no predictors (`truth`) are left out. Of m tests, the one
    with the least p-value is reported if that is at most `SLOPES_SIGNIFICANCE` / m (Bonferroni).
    The fit tested is `debiased`: it is refitted with every term, or else with any smooths'
    penalties loosened, so that shrinkage leaves little trend in its residuals.
    """
    fit, structure, design = uncertainty.debiased, built.encoder.structure, built.encoder.design
    if built.data is None or structure is None or not fit.sample.dependence.has_groups:
        return None
    used = columns_behind(design, fit.active)
    numbers = {
        name: values[origins(fit.sample)]
        for name, values in numeric_predictors(built)
        if name in used and not design.variables[name].truth
    }
    p_values = {}
    for factor, groups in zip(structure.factors, fit.sample.dependence.codes.T, strict=True):
        for name, values in numbers.items():
            if name not in structure.sloped(factor):
                p_values[factor, name] = _equal_slopes_test(fit, groups, values)
    found = significant(p_values, SLOPES_SIGNIFICANCE)
    if not found:
        return None if found is None else []
    factor, name = found[0]
    return [
        Finding(
            f"The groups of '{':'.join(factor)}' differ in their slopes along '{name}'. Limits for "
            f"that slope, and for rows near either end of its range, are then too short. Put "
            f"({typed(name)} | {':'.join(map(typed, factor))}) in the formula."
        )
    ]
