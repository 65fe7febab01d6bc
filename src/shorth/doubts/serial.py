"""Tests for serial correlation, along a predictor that may be a time or in the table's order.

They use each row's probability integral transform (PIT), F(y) for its response y and fitted
distribution function F. It is bounded, and under a right model has the mean ½ in every family.

`built` is the fit with its training table, and `uncertainty` holds its cross-validation. A *series*
is a group's rows, or all rows if there are no groups. Floors of 1e-300 guard divisions.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats, Ints
from shorth.doubts.lack_of_fit import missing_terms
from shorth.doubts.mean_tests import FEWEST_DF, cells_of
from shorth.doubts.omitted import FEW
from shorth.doubts.record import SINGLE, Finding, Found, Unchecked, attempt
from shorth.doubts.training import distinct_share, rows_as_given, training_predictors
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit, can_time
from shorth.uncertainty.error import Uncertainty

# Levels of the tests. They are conventions, set low since every model is checked unasked, and
# higher where the trouble is likely beforehand.
SIGNIFICANCE = 0.002
DATES_SIGNIFICANCE = 0.01  # rows with dates are seldom independent
CONFIRMED = 0.01  # for a second test, which only confirms a first
# An AR(1) correlation ρ multiplies a mean's variance by (1 + ρ) / (1 − ρ). At 0.1 that is 1.22,
# and a 95% interval covers 92%. Less is not reported.
LEAST_CORRELATION = 0.1
WANDERS = 0.869  # the upper 0.5% point of the Cramér–von Mises distribution
STRONG = 0.5  # a convention: what is left of a missed term seldom correlates neighbours so much
FEWEST_STEPS = 12  # times that are worth a test of serial correlation: a year of months
# A predictor counts evenly if the share EVEN of its gaps are within NEAR of their median. These
# conventions pass months of 28 to 31 days and some missing times, but not values drawn at random.
EVEN, NEAR = 0.7, 0.15
YEARS = 1800, 2200  # evenly spaced numbers in this range are taken for calendar years
# The residuals *drift* if the share DRIFT of their variance lies between STRETCHES equal parts of
# the series. An AR(1) series has about STRETCHES / m there, if its n rows are worth m independent
# ones. So this is m < 20, where limits that take the variance for known cover under 93%.
STRETCHES, DRIFT = 5, 0.25


def mid_pit(fit: Fit, rows: Rows, shift: Floats | float = 0.0) -> Floats:
    """Each response's mid-PIT, [P(Y < y) + P(Y ≤ y)] / 2, with its linear predictor `shift`ed.

    That is [F(low − δ) + F(high)] / 2, where δ (`discrete`) is 1 for a count and otherwise 0. Here
    low = high = y, but for a censored response they are the least and greatest values that it may
    have.
    """
    predictive = fit.distribution(rows, fit.possible_mean(fit.eta(rows) + shift))
    low, high = rows.bounds()
    return (predictive.cdf(low - predictive.discrete) + predictive.cdf(high)) / 2


def _numeric_predictors(built: TableFit) -> Iterator[tuple[str, Floats]]:
    """The name and the complete rows' values of each predictor but the factors; dates in days."""
    for name, values in training_predictors(built).items():
        if built.encoder.design.variables[name].levels is None:
            yield name, values.to_numpy()


def _trends(built: TableFit) -> Iterator[tuple[str, Floats, bool]]:
    """Each predictor that may be a time: its name, its values, and whether it surely is one.

    Dates surely are, and so are evenly spaced calendar years (`YEARS`), if there are 4 or more: by
    convention, the fewest whose spacing is telling. Any other evenly spaced number with at least
    `FEWEST_STEPS` values may be, if the share `EVEN` of those have one number of rows. A
    measurement in whole units, such as an age, has more rows at some values than at others.
    """
    for name, values in _numeric_predictors(built):
        dated = built.encoder.design.variables[name].dates is not None
        distinct, sizes = np.unique(values, return_counts=True)
        gaps = np.diff(distinct)
        years = YEARS[0] <= distinct[0] and distinct[-1] <= YEARS[1] and distinct.size >= 4
        even = gaps.size and np.mean(np.abs(gaps / np.median(gaps) - 1) < NEAR) >= EVEN
        steps = distinct.size >= FEWEST_STEPS and np.bincount(sizes).max() >= EVEN * sizes.size
        if dated or (even and (years or steps)):
            yield name, values, dated or bool(years)


def intraclass_test(residuals: Floats, cell: Ints) -> tuple[float, float]:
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


def lag_one_test(residuals: Floats, cell: Ints, series: Ints) -> tuple[float, float]:
    """Spearman's correlation between successive cells of a series, and its p-value against 0.

    The test is one-sided, for a positive correlation, and pools the pairs of all series. A cell
    holds the rows of one series at one time. `cell` numbers each residual's, by series and then
    time, and `series` gives each cell's series. A cell's value is the sum of its m residuals over
    √m, whose variance is free of m if they are independent.

    Where a response is mostly 0, the ranks of its residuals follow the fitted values, which may be
    in order. So the products a b of successive values must confirm it, at the level `CONFIRMED`:
    Σ a b / √Σ (a b)² is standard normal for independent values of mean 0, whatever their variances
    (Lobato, Nankervis and Savin, 2001).

    If they do not, or there are under `FEWEST_STEPS` − 1 pairs, the result is a correlation of 0
    and a p-value of 1.
    """
    sums = np.bincount(cell, residuals) / np.sqrt(np.bincount(cell))
    follows = np.diff(series) == 0
    first, second = sums[:-1][follows], sums[1:][follows]
    products = first * second
    confirmed = products.sum() > -special.ndtri(CONFIRMED) * np.linalg.norm(products)
    if first.size < FEWEST_STEPS - 1 or not (confirmed and np.ptp(first) and np.ptp(second)):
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
    The degree is 3 because the test of the mean tests the ranks' square and cube.
    """
    residuals = pit - pit.mean()
    if not surely:
        rank = stats.rankdata(times) / times.size
        residuals = residuals - np.polyval(np.polyfit(rank, residuals, deg=3), rank)
    moment = np.unique(times, return_inverse=True)[1]
    series = 0 if rows.dependence.finest is None else rows.dependence.finest
    cells, cell = np.unique(series * len(rows) + moment, return_inverse=True)  # by series and time
    tests = [lag_one_test(residuals, cell, cells // len(rows))]
    if surely:
        tests.append(intraclass_test(residuals, moment))
    level = DATES_SIGNIFICANCE if surely else SIGNIFICANCE
    return max((correlation for correlation, p_value in tests if p_value < level), default=0.0)


def _sorted_by_response(built: TableFit, rows: Rows, eta: Floats) -> bool:
    """Whether the rows were put in order of their responses y, throughout or within parts.

    That makes neighbours alike without any dependence. Each of three signs is tried on y and on −y:

    1. y falls at most once.

    2. It falls only where one key changes, or else only where any of them does. The keys are the
       groups and the predictors of few values. If the share s of neighbours differ so, then m falls
       land there by a chance of sᵐ, which must be under `CONFIRMED`.

    3. It is a saw-tooth. Where the linear predictor `eta` does not rise, the share `EVEN` of y's
       moves are rises, and a sign test at 5% confirms that; and in ranks its mean fall is the
       greater. Growth that the model follows lacks the first of these, and growth that it misses
       the second.
    """
    y, table, codes = rows.y, training_predictors(built), rows.dependence.codes
    keys = [x.to_numpy() for _, x in table.items() if x.nunique() <= max(FEW, len(y) / 10)]
    changes = [np.diff(key) != 0 for key in [*keys, *codes.T]]
    changes += [np.any(changes, axis=0)] if changes else []
    for sign in (1, -1):
        steps = np.diff(stats.rankdata(sign * y))
        rises, falls = steps > 0, steps < 0
        at_changes = (at[falls].all() and at.mean() ** falls.sum() < CONFIRMED for at in changes)
        if falls.sum() < 2 or any(at_changes):
            return True
        unexplained = rises[(sign * np.diff(eta) <= 0) & (rises | falls)]
        count, size = unexplained.sum(), unexplained.size
        mostly = count >= EVEN * size and stats.binom.sf(count - 1, size, 0.5) < 0.05
        if mostly and -steps[falls].mean() > steps[rises].mean():
            return True
    return False


def _nyblom(residuals: Floats) -> float:
    """Nyblom's (1989) statistic for a level that wanders as a random walk: Σ e_t² B_t² / V².

    The residuals e_t are in order, V_t is the sum of their squares up to t, and V is that of all.
    B_t is their sum up to t, less V_t / V of the whole sum. For independent residuals it has the
    Cramér–von Mises distribution, however their variances change. It finds a slow drift that is
    too slight to correlate neighbours.
    """
    shares = np.cumsum(residuals**2) / max(residuals @ residuals, 1e-300)
    bridge = np.cumsum(residuals) - shares * residuals.sum()
    return float(np.diff(shares, prepend=0) @ bridge**2 / max(residuals @ residuals, 1e-300))


def _finding(found: str, advice: str, pit: Floats, times: Floats, series: Ints | None) -> Finding:
    """The message, which says what was `found`, and whether single rows' limits can be used.

    They cannot if the residuals drift: if the share `DRIFT` of the PITs' variance lies between
    `STRETCHES` of each series. Without `series`, all the rows are one.
    """
    stretch = (STRETCHES * (stats.rankdata(times, "min") - 1)) // times.size
    cells = cells_of(stretch) if series is None else cells_of(series, stretch)
    if intraclass_test(pit, cells)[0] >= DRIFT:
        verdict = "Do not rely on the limits for later rows, whose level may have moved."
        return Finding(f"Autocorrelation: {found}. {verdict} {advice}")
    return Finding(
        f"Autocorrelation: {found}. Prediction limits for single rows can be used, but those for "
        f"totals and means are too short. {advice}",
        spares=SINGLE,
    )


def _in_place_of(built: TableFit) -> str:
    """Words for what must be given up, since a model in time can have no smooth or selection."""
    if built.fit.recipe.smooth_of is not None:
        return ", and write each s(x) in the formula as plain x"
    return ", and leave out select=" if built.fit.recipe.select else ""


def _along_a_time(built: TableFit, uncertainty: Uncertainty, rows: Rows, pit: Floats) -> Found:
    """The greatest significant correlation along a predictor, if any may be a time.

    Equal rows count once, if cross-validation found more of them than chance explains.
    """
    first = np.arange(len(rows))
    if distinct_share(uncertainty) < 1:
        first = np.unique(np.column_stack([rows.y, rows.x]), axis=0, return_index=True)[1]
    rows, pit = rows[first], pit[first]
    found = [
        (_correlation_along(rows, pit, times[first], surely), name, times[first])
        for name, times, surely in _trends(built)
    ]
    if not found:
        raise Unchecked
    correlation, name, times = max(found, key=lambda each: each[0])
    if correlation <= LEAST_CORRELATION:
        return
    said = f"each residual resembles the next along '{name}' (correlation {correlation:.2f})"
    advice = f"This model cannot allow for that. Try one with family='gaussian' and time='{name}'."
    if can_time(built):
        advice = f"If '{name}' is a time, fit with time='{name}'{_in_place_of(built)}."
    yield _finding(said, advice, pit, times, rows.dependence.finest)


def _along_the_table(pit: Floats, least: float) -> str | None:
    """Words for a significant correlation of each PIT with the next, if it is over `least`."""
    correlation, p_value = lag_one_test(pit - pit.mean(), np.arange(pit.size), np.zeros(pit.size))
    if p_value > SIGNIFICANCE or correlation <= least:
        return None
    return f"each residual resembles the next in the table (correlation {correlation:.2f})"


def _in_table_order(
    built: TableFit, uncertainty: Uncertainty, fit: Fit, rows: Rows, pit: Floats
) -> Found:
    """Test each row's correlation with the next, and then for drift, unless sorted by response.

    Rows that are sorted along a term that the model lacks also resemble their neighbours. So if the
    test of the mean finds one, its fitted effect is taken out, and the correlation must be
    `STRONG`. If that effect is not known row by row, or the table is sorted by a numeric predictor,
    the term is taken for the cause.
    """
    found = _along_the_table(pit, LEAST_CORRELATION)
    if not found and distinct_share(uncertainty) * _nyblom(pit - pit.mean()) > WANDERS:
        found = "the residuals drift from the top of the table to the bottom"
    if not found:
        return
    if _sorted_by_response(built, rows, fit.eta(rows)):
        raise Unchecked
    if missing := missing_terms(built, uncertainty)[0]:
        steps = (np.diff(values) for _, values in _numeric_predictors(built))
        if not missing[0].signed or any(each.min() >= 0 or each.max() <= 0 for each in steps):
            return
        pit = mid_pit(fit, rows, missing[0].shift(rows, training_predictors(built)))
        if not (found := _along_the_table(pit, STRONG)):
            return
    advice = "If the rows come in batches or sites, add that column to the formula."
    if fit.recipe.learned:
        advice = "If the rows come in subjects or batches, name that column with groups=."
    elif can_time(built):
        advice = (
            "If the rows are in order of time, name the column of times with "
            f"time={_in_place_of(built)}. If they come in batches or sites, name that column with "
            "groups=."
        )
    yield _finding(found, advice, pit, np.arange(pit.size), None)


def correlation(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test for serial correlation along each predictor that may be a time, then in table order.

    The tests are of the rows' PITs, by Spearman's correlation at lag one, and for dates and years
    also by the intraclass correlation within times. The table's order has Nyblom's test too. A
    significant correlation is reported if it is over `LEAST_CORRELATION`. It touches single rows
    only if the residuals drift, since the level of later rows is then unknown. After selection the
    model has every term back (`debiased`).

    A series and a fit with a library's robust covariance are taken to allow for dependence, and are
    not tested. Nor are fewer than `FEWEST_STEPS` rows, or rows with unequal weights that count
    cases, as weights do unless the family is `scaled`.
    """
    fit = built.fit
    if built.data is None or fit.robust is not None or fit.sample.dependence.timed:
        raise Unchecked
    if fit.recipe.learned and fit.sample.groups is not None:
        raise Unchecked  # its groups are held out whole, whatever their rows share
    rows = rows_as_given(built)
    if len(rows) < FEWEST_STEPS or (np.ptp(rows.weights) and not fit.recipe.family.scaled):
        raise Unchecked  # a table of frequencies has no order
    fit = uncertainty.debiased if fit.recipe.select else fit
    pit = mid_pit(fit, rows)
    along = attempt(_along_a_time(built, uncertainty, rows, pit))
    found = along or attempt(_in_table_order(built, uncertainty, fit, rows, pit))
    if along is None and found is None:  # neither order could be tested
        raise Unchecked
    yield from found or ()
