"""Tests that the levels of a factor, or the groups, share the shape and spread that are pooled.

Quantiles and probabilities take one shape for all rows' residuals, and one spread for all groups.
Each test is an analysis of variance, by level, of a score of the held-out quantile residuals
z = Φ⁻¹{G(y)}. Here G is a row's cross-validated distribution function, and Φ the standard normal
one.

`built` is the fit with its training table, and `uncertainty.calibration` is its cross-validation.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from shorth.arrays import Floats
from shorth.calibration.folds import origins
from shorth.doubts import bearing
from shorth.doubts.lack_of_fit import of_kind
from shorth.doubts.mean_tests import cells_of
from shorth.doubts.omitted import FEW
from shorth.doubts.record import SINGLE, Finding, Found, Target, Unchecked, attempt
from shorth.doubts.serial import intraclass_test
from shorth.doubts.training import calibration_of, training_predictors
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit
from shorth.uncertainty.departure import is_binary
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.005  # over all the factors: a convention, low since every model is checked unasked
FEWEST_ROWS = 20  # in a level, the usual least for a test of skewness (D'Agostino, 1970)
NOISY = 1.25  # times the pooled standard deviation, at which a row's 95% limits cover 88%


def _standardised(built: TableFit, uncertainty: Uncertainty) -> tuple[Rows, Floats]:
    """The held-out rows, and r = (z − m) / s, where m and s regress z's location and scale.

    A count or a censored time has a range of z, from which one is drawn at random, as Dunn and
    Smyth (1996) do. Then r has one distribution in all rows if the model is right, whatever their
    means. An outlier has been winsorised, so the bounds on Φ(z) are only a guard against rounding.

    Yes-or-no responses are not tested, since they have no shape or spread but what their means
    give. Nor are duplicate rows, or rows that stand for several cases (`counts`), which are not the
    independent rows that the tests assume.
    """
    calibration = calibration_of(uncertainty)
    held, distinct = calibration.validation.held, calibration.validation.distinct
    if built.data is None or is_binary(built.fit) or distinct < 1 or held.counts.max() > 1:
        raise Unchecked
    low, high = special.ndtr([calibration.residuals.low, calibration.residuals.high])
    drawn = low + (high - low) * np.random.default_rng(uncertainty.seed).random(low.size)
    z = special.ndtri(drawn.clip(1e-15, 1 - 1e-15))
    return held.rows, (z - calibration.location.left_out) / np.exp(calibration.log_scale.left_out)


def _skew_scores(r: Floats, level: Floats) -> Floats:
    """A score whose mean in a level grows with the skewness of its r, and not with their spread.

    With r standardised in its level, the score is r − c {2 Φ(r) − 1}. The bounded part gives the
    tails less weight than r does, so their difference is what a long tail adds. At c = √π it is
    uncorrelated with a normal r, so that estimating the level's mean does not change its variance.
    """
    by_level = pd.Series(r).groupby(level)
    r = ((r - by_level.transform("mean")) / (by_level.transform("std") + 1e-300)).to_numpy()
    return r - np.sqrt(np.pi) * (2 * special.ndtr(r) - 1)


def shapes(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether the residuals' skewness differs among the values of a predictor that has few.

    Those are factors, and numbers with at most `FEW` values. Levels with under `FEWEST_ROWS` are
    left out. The F test is of `_skew_scores`, with Bonferroni's correction for the predictors.
    """
    (rows, r), p_values = _standardised(built, uncertainty), {}
    for name, values in training_predictors(built).iloc[origins(rows)].items():
        if built.encoder.design.variables[name].levels is None and values.nunique() > FEW:
            continue
        level = cells_of(values.to_numpy())
        enough = np.bincount(level)[level] >= FEWEST_ROWS
        if np.unique(level[enough]).size > 1:
            scores = pd.Series(_skew_scores(r[enough], level[enough])).groupby(level[enough])
            p_values[name] = stats.f_oneway(*(each for _, each in scores)).pvalue
    if not p_values:
        raise Unchecked
    name = min(p_values, key=p_values.__getitem__)
    if p_values[name] * len(p_values) <= SIGNIFICANCE:
        yield Finding(
            f"The scatter is more skewed at some levels of '{name}' than at others, but the limits "
            "give all one shape. Limits for means and totals can be used. Do not rely on those for "
            f"quantiles, probabilities or counts: for those, fit each level of '{name}' alone."
        )


def spreads(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Levene's (1960) test that the groups of a random effect have one spread.

    It is the F test of |r| by group, with Bonferroni's correction for the grouping factors. A group
    of m rows has the relative spread 1 + k (its mean |r| / the overall mean − 1). The shrinkage
    k = m ρ / {1 + (m − 1) ρ} is that of a random effect, for the intraclass correlation ρ of |r|.
    An answer about single rows warns only if the root mean square of their groups' relative spreads
    is at least `NOISY`. A series has a spread of its own, and is not tested. Nothing is said if the
    groups need a random slope, since a steep group's residuals are large too.
    """
    if (structure := built.encoder.structure) is None or not built.fit.sample.dependence.has_groups:
        raise Unchecked
    rows, r = _standardised(built, uncertainty)
    sizes, codes = np.abs(r), rows.dependence.codes
    tests = [intraclass_test(sizes, cells_of(groups)) for groups in codes.T]
    at = int(np.argmin([p_value for _, p_value in tests]))
    correlation, p_value = tests[at]
    if p_value * len(tests) > SIGNIFICANCE or attempt(of_kind("slopes", built, uncertainty)):
        return
    by_group = pd.Series(sizes / sizes.mean()).groupby(codes[:, at])
    shrinkage = by_group.size() * correlation / (1 + (by_group.size() - 1) * correlation)
    relative = 1 + shrinkage * (by_group.mean() - 1)

    def matters(target: Target) -> bool:
        if target.question not in SINGLE or target.frame is None:
            return target.question not in SINGLE
        groups = bearing.read(built, target.frame)[0].dependence.codes[:, at]
        return bool(np.square(relative.reindex(groups, fill_value=1)).mean() >= NOISY**2)

    name = ":".join(list(structure.factors)[at])
    message = (
        f"The scatter differs from one '{name}' to another, from {relative.min():.2f} to "
        f"{relative.max():.2f} times the average, but the limits give all one spread. They can be "
        f"used for an average '{name}', and are too short for a noisy one. For one that has many "
        "rows, fit those rows alone."
    )
    yield Finding(message, spares=() if relative.max() >= NOISY else SINGLE, matters=matters)
