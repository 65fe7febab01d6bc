"""Score tests for curves that the model misses: a bend, turns too fine for a smooth, or a season.

Each asks whether some further columns would improve the fit, without refitting. Row i of n has the
score u_i = ∂ℓ/∂η_i of the log-likelihood ℓ in its linear predictor η_i, and the information w_i
about η_i. `fit.working` is the pair u, w, with any dispersion that multiplies the variance set to
1. The Pearson-type residual is r_i = u_i / √w_i, W is the diagonal of the w_i, and X is the design.
A check that makes several tests uses Bonferroni's correction: `significant` lists those with
p ≤ level / (number of tests), the least p first.

`built` is the fit with its training table. `uncertainty.debiased` is the model refitted with every
term if it was selected, or else with any smooths' penalties loosened. A *separated* fit has an
infinite coefficient. A check gives None if it cannot be run, and an empty list if it finds nothing.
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
SEASONS = {YEAR: "yearly", 7: "weekly", 1: "daily"}  # by their periods in days; YEAR is 365.25


def _orthonormal_remainder(columns: Floats, span: Floats) -> Floats:
    """An orthonormal basis of (I − S Sᵀ) C: what the columns C add to the orthonormal `span` S.

    The basis is that matrix's left singular vectors. One whose singular value is at most 1e-6 of
    the Frobenius norm of C is taken to lie in S already, and is dropped. That tolerance is a
    convention: it is far above rounding error, and too small a remainder to be worth a test.
    """
    left = columns - span @ (span.T @ columns)
    basis, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return basis[:, sizes > 1e-6 * np.linalg.norm(columns)]


def _span(fit: Fit) -> Floats:
    """An orthonormal basis of √W X, for the columns of X that the model kept (`active`).

    The columns are first scaled to length 1, so that their units do not decide which are dropped as
    collinear. A negative w counts as 0, so that it has a root. `x[:, :0]` is the empty span.
    """
    x = fit.sample.x[:, fit.active] * np.sqrt(np.maximum(fit.working[1], 0))[:, None]
    return _orthonormal_remainder(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), x[:, :0])


def _bends(values: Floats) -> Floats:
    """Two columns for a smooth bend along n values: q² and q³, where q = 2 rank / n − 1.

    So q lies in (−1, 1], and tied values share their mean rank. The square makes a U and the cube
    an S, the two simplest bends. Ranks keep a few high-leverage points from deciding the test, and
    do not change under a strictly increasing transformation of the values.
    """
    rank = 2 * stats.rankdata(values) / values.size - 1
    return np.column_stack([rank**2, rank**3])


def _score_test(fit: Fit, span: Floats, columns: Floats) -> float:
    """The p-value of Rao's score test, in its F form, for adding `columns` to the model.

    Let Z be an orthonormal basis of what √W × `columns` adds to `span`, the model's own √W X. It
    has k columns, the rank of that addition. With the score U = Zᵀr and its information J,

        F = Uᵀ J⁻¹ U / (k s²), on k and df degrees of freedom.

    Without random effects J = I. With groups, J = CᵀV⁻¹C − CᵀV⁻¹X (XᵀV⁻¹X + P)⁻¹ XᵀV⁻¹C, where
    C = W^(−½) Z, V is W⁻¹ plus the covariance of the rows' effects, and P is any smooths' penalty.
    df is the number of rows with w > 0, less k, the effective number of coefficients, and the
    effective number of random effects, Σ w_i Var(row i's effect | y).

    The variance s² is n / df times the greater of two weighted means of (r − Z U)², the squared
    residuals that Z leaves. One has the weights w. The other has the squares of the fitted curve Z
    J⁻¹ U, as in a sandwich estimate, so that a greater spread where the curve lies is not taken for
    a curve.

    A series has instead the F test of generalised least squares, (fall in the residual sum of
    squares / k) / (remaining sum / df), with df = n − k − coefficients. Its p-value is averaged
    over the posterior of the series' variance parameters.

    The result is NaN, for no test, if k = 0 or df < 3, the least whole number at which F has a
    finite mean. J⁻¹ is a pseudo-inverse, which drops eigenvalues under 1e-6 of the greatest: the
    random effects absorb those directions, so that inverting them would mostly magnify rounding
    error. The size of that tolerance is a convention.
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

    That leaves out those with a smooth. In a series it also leaves out the time, and any predictor
    of over two values that only rises or only falls with it (`trends_in_time`), since the series'
    local level can follow a curve in those. `origins` are the sample's places in the table.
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
    """Advice on modelling a curve along the predictor `name`, or along the fitted value if None.

    The advice is a smooth s(), or if the model can have none, a natural spline ns() of 4
    coefficients, a conventional size. A predictor with under 6 values is advised to be a factor C()
    instead, which fits any curve with at most those 4 coefficients. A date is first turned into
    days.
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

    Each is a score test for adding the square and cube of the centred ranks; along the linear
    predictor that is a form of Ramsey's (1969) RESET. Their joint level is `SIGNIFICANCE`. The
    model tested is the `debiased` one, since shrinkage would itself leave a trend in the residuals.
    The most significant predictor is named before the linear predictor, since it says what to
    change.

    The linear predictor is tested only if there are two or more variables, since with one it adds
    little, and not in a series. There is no test at all without the training table, if the model
    with every term cannot be fitted (`resamples`), if the fit is separated, or if the model can
    already bend in every numeric predictor.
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

    `smooth_of` numbers each penalised column's smooth, and is negative for the other columns. There
    is no test without the training table or a smooth, or if the `debiased` fit is separated.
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

    For each period P, this is the score test for adding sin(2πt / P) and cos(2πt / P), where t is
    the time since the first row. The joint level is `STRICT`, and the most significant P is
    reported. The periods are `SEASONS` if the times are dates, and else `PERIODS` times the step Δ.

    Δ is the mean of those gaps between distinct times that are under 1.5 times their median.
    Halfway between one step and two, that cut leaves out the gaps at missing times, and the mean
    evens out any rounding. A period is tested if 2.5 Δ < P ≤ (T + 2Δ) / 2, where T is the range of
    t. The 2.5 is a conventional margin over the Nyquist limit of 2 steps. The upper bound asks for
    two cycles, to tell a season from a trend, but lets T fall short of them by up to two steps.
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
    whole = abs(period - round(period)) < period / 1000  # a conventional 0.1%, for rounded times
    length = f"{round(period) if whole else period:.6g}"
    cycle = f"a {SEASONS[period]} cycle" if dated else f"a cycle of period {length}"
    term = f"season({name})" if period == YEAR else f"season({name}, {length})"
    return [
        Finding(
            f"The response has {cycle}, which the formula lacks. time= does not supply one, so "
            f"forecasts may be far off. Add {term} to the formula."
        )
    ]
