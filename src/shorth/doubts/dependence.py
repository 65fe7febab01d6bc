"""Tests for dependence between the series of a model in time, or within one that pools several.

A *series* is a group's rows, or all rows, in a model that was given their times (`timed`). A row's
PIT is F(y), for its response y and fitted distribution function F. `built` is the fit with its
training table, and `uncertainty.calibration` is its cross-validation.
"""

import numpy as np
import pandas as pd

from shorth.calibration.folds import origins
from shorth.calibration.residuals import Residuals
from shorth.doubts.record import Finding, Found, Unchecked
from shorth.doubts.serial import LEAST_CORRELATION, intraclass_test, lag_one_test, mid_pit
from shorth.doubts.training import complete
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.002  # a convention, set low since every series is checked unasked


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
        raise Unchecked
    held = uncertainty.calibration.validation.held
    predictive = uncertainty.calibration.found.in_family(held)
    residuals, _, _ = Residuals.of(predictive, held.rows).moments()  # E r, E |r| and E r²
    of_cells = pd.Series(residuals).groupby([held.rows.time, held.rows.groups]).mean()
    correlation, p_value = intraclass_test(of_cells.to_numpy(), of_cells.index.codes[0].astype(int))
    if p_value <= SIGNIFICANCE and correlation * (dependence.sizes[0] - 1) >= 0.25:
        yield Finding(
            f"The series rise and fall together (correlation {correlation:.2f}), but are taken to "
            "be independent. Limits for one series can be used. Those for a total over several, or "
            "for what they share, are too short. For those, add the series up at each time, and "
            "fit that one series."
        )


def unmarked(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether each level of a factor is a series of its own, though the model pools them.

    A *node* holds the rows of one series at one time, to which the model gives one shared random
    effect. Each row's PIT is taken less its node's mean. If the levels do share that effect, what
    is left has no serial correlation. So for each factor, this is Spearman's one-sided test at lag
    one, within each combination of series and level.

    The factor with the least p-value is reported if that is at most `SIGNIFICANCE`, with no
    correction for the number of factors, and its correlation is at least `LEAST_CORRELATION`. That
    is 0.1, at which an AR(1) takes a mean's 95% interval to 92%. A factor is tested only if it
    tells apart some rows of one node.
    """
    rows, variables = built.fit.sample, built.encoder.design.variables
    factors = [name for name, variable in variables.items() if variable.levels is not None]
    if built.data is None or rows.time is None or not factors:
        raise Unchecked
    node = pd.MultiIndex.from_arrays([rows.dependence.series, rows.time]).factorize(sort=True)[0]
    table = complete(built).iloc[origins(rows)]
    pit = pd.Series(mid_pit(built.fit, rows))
    residuals = (pit - pit.groupby(node).transform("mean")).to_numpy()
    found = {}
    for name in factors:
        both = [rows.dependence.series, table[name].astype(str)]
        series = pd.MultiIndex.from_arrays(both).factorize()[0]
        cells, cell = np.unique(series * len(rows) + node, return_inverse=True)
        if cells.size > node.max() + 1:  # the factor tells apart some rows of one time
            found[name] = lag_one_test(residuals, cell, cells // len(rows))
    if not found:
        raise Unchecked
    name, (correlation, p_value) = min(found.items(), key=lambda each: each[1][1])  # by p-value
    remedy = f"groups='{name}'" if rows.groups is None else "a label for each series as its groups"
    if p_value <= SIGNIFICANCE and correlation >= LEAST_CORRELATION:
        yield Finding(
            f"Each level of '{name}' is a time series of its own (autocorrelation "
            f"{correlation:.2f}), but the model takes them for one. Do not rely on the limits. Fit "
            f"with {remedy}."
        )
