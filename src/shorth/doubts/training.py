"""The training table, in the forms in which the checks read it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shorth.arrays import Ints
from shorth.calibration.calibration import Calibration
from shorth.calibration.folds import origins
from shorth.doubts.record import Unchecked
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.rows import Rows
from shorth.memo import Memo, Transient
from shorth.tables.building import TableFit
from shorth.tables.transforms import days
from shorth.uncertainty.error import Uncertainty


def kept(uncertainty: Uncertainty) -> Memo:
    """Where the checks keep their results. A pickled model runs them again."""
    return uncertainty.memo.get("checks", Transient)


def calibration_of(uncertainty: Uncertainty) -> Calibration:
    """The cross-validation of the fit, for a check that cannot be run without one."""
    if uncertainty.calibration is None:
        raise Unchecked
    return uncertainty.calibration


def complete(built: TableFit) -> pd.DataFrame:
    """The table's rows with no missing value, which a sample's `origin` indexes."""
    data = built.data
    assert data is not None
    return built.fit.memo.get("complete", lambda: data.iloc[built.complete_rows()[0]])


def rows_as_given(built: TableFit) -> Rows:
    """The complete training rows as arrays, once each and in the table's order.

    `encoder.rows` gives these arrays first, and then a mask that is not needed here.
    """
    return built.encoder.rows(built.data, observed=True, training=True)[0]


def predictors(built: TableFit, frame: pd.DataFrame) -> pd.DataFrame:
    """The predictors of complete rows as numbers: dates in days, and a factor's levels from 0."""
    design = built.encoder.design
    table, _ = design.read(frame)
    numbers = {}
    for name, variable in design.variables.items():
        if variable.levels is not None:
            numbers[name] = pd.Index(variable.levels, tupleize_cols=False).get_indexer(table[name])
        else:
            values = table[name] if variable.dates is None else days(table[name])
            numbers[name] = np.asarray(values, float)
    return pd.DataFrame(numbers, table.index)


def training_predictors(built: TableFit) -> pd.DataFrame:
    """The `predictors` of the complete training rows, in the table's order."""
    return built.fit.memo.get("predictors", lambda: predictors(built, complete(built)))


def distinct_share(uncertainty: Uncertainty) -> float:
    """The share of the cases that are not duplicates, if those are too many for chance; or 1."""
    calibration = uncertainty.calibration
    return 1.0 if calibration is None else calibration.validation.distinct


def without_rows(
    built: TableFit, uncertainty: Uncertainty, places: Ints
) -> tuple[TableFit, Uncertainty]:
    """The model refitted without the complete rows at these places; or as it is, if that fails."""
    fit, table = built.fit, complete(built)
    stays = ~np.isin(np.arange(len(table)), places)
    sample = fit.sample[stays[origins(fit.sample)]]
    sample = replace(sample, origin=(np.cumsum(stays) - 1)[origins(sample)])
    recipe = replace(fit.recipe, family=fit.recipe.family.unsettled())
    try:
        refit = estimate(recipe, sample, np.random.default_rng(uncertainty.seed))
    except FitError:
        return built, uncertainty
    rest = replace(built, fit=replace(refit, robust=fit.robust), data=table[stays])
    return rest, Uncertainty(rest.fit.in_own_order(), uncertainty.seed)
