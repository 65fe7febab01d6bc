"""Coverage within each level of a factor, and each third of a number or of the fitted values."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Bools, Floats
from shorth.comparing.entries import Entry
from shorth.comparing.measures import Weighing
from shorth.intervals.coverage import rate_limits
from shorth.plots.sweeps import Column, shown

ALL = "all rows"
THIRDS = ("lowest", "middle", "highest")
SMALLEST = 20  # rows; a smaller subgroup's coverage is mostly chance
FEW_VALUES = 5  # a number with no more is taken a value at a time


def thirds(name: str, values: Floats) -> Iterator[tuple[str, Bools]]:
    """Rows that tie stay together, so a third may be empty."""
    third = (3 * (stats.rankdata(values.astype(np.float32)) - 0.5) // values.size).astype(int)
    if third.min() < third.max():
        yield from ((f"{THIRDS[at]} third of {name}", third == at) for at in np.unique(third))


def of_predictors(entries: list[Entry]) -> dict[str, Bools]:
    """Those of every model's predictors, so that a model is judged on what it leaves out too."""
    found: dict[str, Bools] = {}
    for entry in entries:
        for name, variable in entry.built.encoder.variables.items():
            column = Column(name, variable, variable.column(entry.frame, name))
            places = column.places()
            distinct = np.unique(places)
            if column.levels is None and distinct.size > FEW_VALUES:
                found |= dict(thirds(name, places))
            elif distinct.size > 1:
                for value, place in zip(column.at(distinct), distinct, strict=True):
                    found[f"{name} = {shown(value)}"] = places == place
    return found


def _coverage(hits: Floats, weighing: Weighing) -> dict[str, float]:
    """The limits are those of as many independent rows as would have this standard error."""
    (rate, error), rows = weighing.rate(hits), float(weighing.counts.sum())
    size = min(rate * (1 - rate) / error**2, rows) if error > 1e-12 else weighing.draws
    lower, upper = rate_limits(rate, size)
    return {"rows": rows, "coverage": rate, "lower": lower, "upper": upper}


def table(hits: Floats, subgroups: dict[str, Bools], weighing: Weighing) -> pd.DataFrame:
    """A row for all the rows, and one for each subgroup that is large enough."""
    smallest = min(SMALLEST, weighing.counts.sum() // 4)
    found = {
        name: _coverage(hits[members], weighing.of(members))
        for name, members in ({ALL: np.ones(hits.size, bool)} | subgroups).items()
        if weighing.counts[members].sum() >= max(smallest, 1e-9)
    }
    return pd.DataFrame.from_dict(found, "index").rename_axis("subgroup")
