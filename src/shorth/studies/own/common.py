"""What our studies share: their level, their predictors, and how they judge limits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Limits
from shorth.comparing.measures import interval_score
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.studies.scenario import Outcome, judged

LEVEL = 0.95
Generator = np.random.Generator


def normal_design(n: int, predictors: int, rng: Generator) -> Floats:
    """A design matrix of a constant and some independent standard normal predictors."""
    return np.column_stack([np.ones(n), rng.standard_normal((n, predictors))])


def ends(table: pd.DataFrame) -> Limits:
    """The lower and the upper limits in a model's answer."""
    return table["lower"].to_numpy(), table["upper"].to_numpy()


def within_support(fit: Fit, rows: Rows, found: Mapping[str, Limits]) -> dict[str, Limits]:
    """Each method's limits as a user would get them."""
    return {name: fit.recipe.within_support(limits, rows) for name, limits in found.items()}


def scored(found: Mapping[str, Limits], y: Floats) -> Outcome:
    """The coverage, mean length and mean interval score of each method's limits."""
    scores = {f"{name}/score": interval_score(*found[name], y, LEVEL).mean() for name in found}
    return judged(found, y) | scores
