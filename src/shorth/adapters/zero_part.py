"""The columns behind a zero-inflated model's `exog_infl`, which has no formula."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.adapters import designs
from shorth.adapters.statsmodels_roles import equal
from shorth.arrays import Floats
from shorth.errors import InputError, warn
from shorth.quiet import quietly
from shorth.tables import frames, rescaled
from shorth.tables.design import Design
from shorth.tables.variables import Variable


def _source(own: str, values: Floats, frame: pd.DataFrame) -> designs.Source:
    """The column that gives these values, by preference the one whose name they kept.

    If there is none, the table gains it.
    """
    names = [x for x in dict.fromkeys([own, *frame]) if x in frame and frame[x].ndim == 1]
    numeric = [name for name in names if frames.is_numeric(frame[name])]
    for name in sorted(numeric, key=lambda x: (x != own, not equal(frame[x], values))):
        if equal(frame[name], values):
            return name, None
        if scale := rescaled.scale_of(frames.numbers(frame[name]), values):
            return name, scale
    name = frames.spare_name(own, frame.columns)
    if name != own:
        warn(f"The zero part's '{own}' is not the table's. New rows must bring it as '{name}'.")
    frame[name] = values
    return name, None


def design(model: Any, frame: pd.DataFrame) -> Design:
    """The zero part's design, from the table's columns or from their logarithms and the like."""
    columns = zip(model.exog_names, np.asarray(model.exog_infl, float).T, strict=False)
    sources = [
        None if (values == 1).all() else _source(str(label).removeprefix("inflate_"), values, frame)
        for label, values in columns
    ]
    labels = ["Intercept" if not x else f"{x[1]}({x[0]})" if x[1] else x[0] for x in sources]
    return replace(
        designs.column_design(labels, "Intercept"),
        variables={name: Variable() for name, _ in filter(None, sources)},
        build=partial(designs.stacked, sources),
        positional=None,
    )


def check_chances(result: Any, chances: Floats) -> None:
    """Our chances of an extra zero must be the library's own."""
    with quietly():
        theirs = 1 - result.model.predict(np.asarray(result.params), which="prob-main")
    if np.shape(theirs) != chances.shape or not np.allclose(chances, theirs, 0, 1e-5):
        raise InputError(
            "The columns taken for exog_infl do not give the model's own chances of a zero. "
            "Use shorth.fit with inflation=."
        )
