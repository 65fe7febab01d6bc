"""The training table, in the forms in which the checks read it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit
from shorth.tables.transforms import days


def complete(built: TableFit) -> pd.DataFrame:
    """The table's rows with no missing value, which a sample's `origin` indexes."""
    data, encoder = built.data, built.encoder
    assert data is not None
    # `encoder.rows` gives the rows as arrays, and then a mask of those that are complete.
    return built.fit.memo.get(
        "complete", lambda: data[encoder.rows(data, observed=True, training=True)[1]]
    )


def rows_as_given(built: TableFit) -> Rows:
    """The complete training rows as arrays, once each and in the table's order.

    `encoder.rows` gives these arrays first, and then a mask that is not needed here.
    """
    return built.encoder.rows(built.data, observed=True, training=True)[0]


def numeric_predictors(built: TableFit) -> Iterator[tuple[str, Floats]]:
    """The name and the complete rows' values of each predictor but the factors; dates in days."""
    table = built.encoder.design.read(complete(built))[0]  # the variables, without their mask
    for name, variable in built.encoder.design.variables.items():
        if variable.levels is None:
            values = table[name] if variable.dates is None else days(table[name])
            yield name, np.asarray(values, float)
