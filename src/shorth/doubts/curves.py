"""Score tests for curves that the model misses: a bend, turns too fine for a smooth, or a season.

Each asks whether some further columns would improve the fit, without refitting. Row i of n has the
score u_i and information w_i about its linear predictor (`fit.working` is the pair u, w), and the
Pearson-type residual r_i = u_i / √w_i. W is the diagonal of the w_i. A check that makes m tests
uses Bonferroni's correction: `significant` lists those with p ≤ level / m, the least p first.

`uncertainty.debiased` is the model with every term and no lasso, or else with its smooths'
penalties loosened. A check gives None if it cannot be run, and an empty list if it finds nothing.
Floors of 1e-300 guard divisions.
"""

import numpy as np
from scipy import stats

from shorth.arrays import Floats
from shorth.calibration.folds import origins
from shorth.doubts.bonferroni import Place, significant
from shorth.doubts.record import Finding, Found
from shorth.doubts.training import numeric_predictors
from shorth.errors import typed
from shorth.fitting.fit import Fit
from shorth.tables.building import TableFit, can_fit, trends_in_time
from shorth.tables.encoder import columns_behind
from shorth.tables.transforms import YEAR
from shorth.uncertainty.error import Uncertainty

# Levels of the tests, over all the places where one is made. Both are conventions, which trade
# false alarms against power. A missed curve biases every mean, so it gets the more lenient one.
SIGNIFICANCE = 0.03
STRICT = 0.005  # for a smooth's basis and for seasons, which matter only when they are plain
PERIODS = 4, 7, 12, 24, 52  # in steps of a numeric time: quarters, days, months, hours and weeks
SEASONS = {YEAR: "yearly", 7: "weekly", 1: "daily"}  # by their periods in days


def _orthonormal_remainder(columns: Floats, span: Floats) -> Floats:
    """An orthonormal basis of (I − S Sᵀ) C: what the columns C add to the orthonormal `span` S.

    A direction whose singular value is under 1e-6 of the size of C is rounding, and is dropped.
    """
    left = columns - span @ (span.T @ columns)
    basis, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return basis[:, sizes > 1e-6 * np.linalg.norm(columns)]


def _span(fit: Fit) -> Floats:
    """An orthonormal basis of √W X, the model's active columns X weighted by the information w.

    The columns are first scaled to length 1, so that their units do not decide which are dropped as
    rounding. `x[:, :0]` is the empty span.
    """
    x = fit.sample.x[:, fit.active] * np.sqrt(np.maximum(fit.working[1], 0))[:, None]
    return _orthonormal_remainder(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), x[:, :0])


def _bends(values: Floats) -> Floats:
    """Two columns for a smooth bend along some values: q² and q³, where q = 2 rank / n − 1.

    Ranks keep a few high-leverage points from deciding the test, and make it the same for any
    monotone transformation of the values.
    """
    rank = 2 * stats.rankdata(values) / values.size - 1
    return np.column_stack([rank**2, rank**3])


def _score_test(fit: Fit, span: Floats, columns: Floats) -> float:
    """The p-value of Rao's score test, in its F form, for adding k columns; NaN if it cannot be
    made.

    Let Z be an orthonormal basis of what the weighted columns add to the model's `span`, r the
    residuals, and J the information about Z's coefficients, which is I without random effects. With
    groups it is the Schur complement for Z in the joint information about the coefficients of the
    design and Z, once the effects are integrated out. With U = Zᵀr, the statistic is

        F = Uᵀ J⁻¹ U / (k s²), on k and df degrees of freedom,

    where df is the number of rows with w > 0, less k and the effective numbers of coefficients and
    random effects. The variance s² is the greater of two means of the larger model's squared
    residuals (r − Z U)², times n / df. One is weighted by w. The other is weighted by the square of
    the fitted curve Z J⁻¹ U, as in a sandwich estimate, so that a greater spread where the curve
    lies is not taken for a curve. Under 3 degrees of freedom F has no finite mean, and no test is
    made. Eigenvalues of J under 1e-6 of the greatest are taken for 0. A series has instead the F
    test of generalised least squares, (fall in the residual sum of squares / k) / (what is
    left / df), whose p-value is averaged over the posterior of its variance parameters.
    """
    score, weight = fit.working
    root = np.sqrt(np.maximum(weight, 1e-300))
    curves = _orthonormal_remainder(columns * root[:, None], span)
    if fit.sample.dependence.timed:
        return fit.effects.added_columns_p_value(curves / root[:, None])
    count = curves.shape[1]
    residuals = score / root
    information, effects_df = fit.effects.adjusted_information(curves)
    df = np.count_nonzero(weight) - fit.model_df - count - effects_df
    if not count or df < 3:
        return np.nan
    slopes = np.linalg.pinv(information, rcond=1e-6) @ (residuals @ curves)
    explained = float(slopes @ (residuals @ curves))
    left = np.square(residuals - curves @ (residuals @ curves)) * weight.size / df
    nearness = np.square(curves @ slopes)
    # A very early survival time has all but no weight, so its residual would rule a plain mean.
    typical = np.average(left, weights=root**2)
    variance = max(typical, left @ nearness / max(nearness.sum(), 1e-300), 1e-300)
    return float(stats.f.sf(explained / count / variance, count, df))


def _p_values(fit: Fit, candidates: dict[Place, Floats]) -> dict[Place, float]:
    """The score test's p-value for adding each candidate block of columns to the model, alone."""
    if not candidates:
        return {}
    span = _span(fit)
    return {place: _score_test(fit, span, columns) for place, columns in candidates.items()}


def _unsmoothed(built: TableFit, fit: Fit) -> dict[str, Floats]:
    """The sample's values of each numeric predictor in which the model cannot already bend.

    That leaves out those with a smooth, and in a series the time and any predictor that is monotone
    in it, since the local level follows those.
    """
    design = built.encoder.design
    smoothed = [] if design.smooth_of is None else columns_behind(design, design.smooth_of >= 0)
    flexible = smoothed + trends_in_time(built)
    return {
        name: values[origins(fit.sample)]
        for name, values in numeric_predictors(built)
        if name not in flexible
    }


def _remedy(built: TableFit, name: str | None) -> str:
    """Advice on how to model a curve along a predictor, or along the fitted value if `name` is
    None.

    A predictor with under 6 values is advised to be a factor, which then costs no more than the 4
    coefficients of the natural spline that is advised where the model can have no smooth.
    """
    if name is None:
        return "Try a curve in some predictor, or an interaction."
    term = typed(name) if built.encoder.variables[name].numeric else f"days({typed(name)})"
    if built.data[name].nunique() < 6:  # type: ignore[index]
        return f"Try C({term}) in its place."
    smooths = np.zeros(built.fit.active.size, int)  # a stand-in, to ask if smooths are allowed
    curve = f"s({term})" if can_fit(built, smooth_of=smooths) else f"ns({term}, 4)"
    return f"Try {curve} in its place."


def missed(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test the mean for a missed curve, along each numeric predictor and the linear predictor.

    Each is a score test for adding the square and cube of the ranks; along the linear predictor
    that is a form of Ramsey's (1969) RESET. Their joint level is `SIGNIFICANCE`. The model tested
    has every term and no shrinkage, which would itself bend the residuals. There is no test if that
    model cannot be fitted (`resamples`) or is separated, or if no numeric predictor lacks a smooth.
    The linear predictor is tested only if there are two or more variables, since with one it adds
    little, and not in a series. A significant predictor is named before the linear predictor, since
    it says what to change.
    """
    fit = uncertainty.debiased
    if built.data is None or uncertainty.resamples or fit.separated:
        return None
    predictors = _unsmoothed(built, fit)
    if not predictors:
        return None
    candidates: dict[str | None, Floats] = {name: _bends(x) for name, x in predictors.items()}
    if len(built.encoder.design.variables) > 1 and not trends_in_time(built):
        # In single precision, values that differ only by rounding get one rank.
        fitted = (fit.sample.x @ fit.coefficients).astype(np.float32).astype(float)
        candidates[None] = _bends(fitted)
    found = significant(_p_values(fit, candidates), SIGNIFICANCE)
    if not found:
        return None if found is None else []
    name = next((each for each in found if each is not None), None)
    along = "" if name is None else f" along '{name}'"
    return [
        Finding(
            f"The response bends away from its fitted mean{along}. Only the default's limits for "
            f"rows allow for a biased fit. {_remedy(built, name)}"
        )
    ]


def too_stiff(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test each smooth for turns that are finer than its basis can make.

    A smooth with m penalised columns can follow about m half-waves over its range. With t its
    predictor scaled to [0, 1], this is the score test for adding cos(π j t) for j = m, ..., m + 5,
    at the joint level `STRICT`. Six is a convention: more would reach finer turns, at a cost in
    power. The advice, for the smooth with the least p-value, is to double its m + 2 basis
    functions, as is usual, up to the 100 functions that s() allows.
    """
    fit, smooth_of = uncertainty.debiased, built.encoder.design.smooth_of
    if built.data is None or smooth_of is None or fit.separated:
        return None
    term = built.encoder.design.terms.of_column
    waves = {}
    for smooth in np.unique(smooth_of[smooth_of >= 0]):
        own = np.flatnonzero(smooth_of == smooth)
        # Its free column is its predictor, unless that was dropped as a copy of another term.
        for line in fit.sample.x[:, (term == term[own[0]]) & (smooth_of < 0)].T:
            angle = np.pi * (line - line.min()) / np.ptp(line)
            waves[smooth] = np.cos(np.outer(angle, own.size + np.arange(6)))
    found = significant(_p_values(fit, waves), STRICT)
    if not found:
        return None if found is None else []
    columns = smooth_of == found[0]
    name = columns_behind(built.encoder.design, columns)[0]
    size = columns.sum() + 2  # its basis also has a constant and a line
    return [
        Finding(
            f"The response turns more sharply along '{name}' than its smooth can, which biases the "
            f"fit. Give that s() more basis functions, such as k={min(2 * size, 100)}."
        )
    ]


def season(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test a series for a cycle that its formula lacks, and that `time` would take for a trend.

    The periods P are `SEASONS` if the times t are dates, and else `PERIODS` times the step. For
    each, this tests adding sin(2πt / P) and cos(2πt / P), at the joint level `STRICT`. P must
    exceed 2.5 steps, clear of the Nyquist limit of 2, and fit twice into the series, with a step to
    spare at each end. The step is the mean of the gaps under 1.5 times their median: that leaves
    out the double gaps at missing times, and averages out any rounding.
    """
    fit, structure, time = built.fit, built.encoder.structure, built.fit.sample.time
    if structure is None or structure.clock is None or time is None:
        return None
    dated = not structure.clock.numeric
    gaps = np.diff(np.unique(time))
    step = gaps[gaps < 1.5 * np.median(gaps)].mean()
    waves = {}
    for period in SEASONS if dated else step * np.array(PERIODS):
        if 2.5 * step < period <= (np.ptp(time) + 2 * step) / 2:
            angle = 2 * np.pi * ((time - time.min()) / period % 1)
            waves[period] = np.column_stack([np.sin(angle), np.cos(angle)])
    found = significant(_p_values(fit, waves), STRICT)
    if not found:
        return None if found is None else []
    period, name = found[0], typed(str(structure.time))
    whole = abs(period - round(period)) < period / 1000  # to 0.1%, for the rounding of the times
    length = f"{round(period) if whole else period:.6g}"
    cycle = f"a {SEASONS[period]} cycle" if dated else f"a cycle of period {length}"
    term = f"season({name})" if period == YEAR else f"season({name}, {length})"
    return [
        Finding(
            f"The response has {cycle}, which the formula lacks. time= does not supply one, so "
            f"forecasts may be far off. Add {term} to the formula."
        )
    ]
