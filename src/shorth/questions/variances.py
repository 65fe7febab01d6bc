"""`Model.variances`: the variance components of a mixed model or of a series."""

import numpy as np
import pandas as pd

from shorth.fitting.dependence import INTERCEPT
from shorth.tables.building import TableFit


def table(built: TableFit) -> pd.DataFrame:
    """Each random effect's sd √Gᵢᵢ, and its correlations Gᵢⱼ / √(Gᵢᵢ Gⱼⱼ) with earlier terms.

    G is the estimated covariance of a group's effects, so this is lme4's `VarCorr`. Only effects in
    one block of G, as `block_of` numbers them, can be correlated. A correlation is clipped to ±1
    against rounding, and is NaN where a variance is 0.

    A series has a row each for its AR(1) term, the steps of its local level, and its slope. Each
    has its standard deviation, and its correlation from one step to the next. That is NaN for the
    level's steps, which are independent.
    """
    fit, structure = built.fit, built.encoder.structure
    rows: dict[tuple[str, str], dict[str, float]] = {}
    if structure is not None and structure.bars:
        covariance, block_of = fit.effects.covariance, (structure.layout or INTERCEPT).block_of
        sd, names = np.sqrt(np.diag(covariance)), structure.names
        with np.errstate(all="ignore"):
            correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
        for at, name in enumerate(names):
            earlier = np.flatnonzero(block_of[:at] == block_of[at])
            # A name is the pair (group, term).
            rows[name] = {"sd": sd[at]} | {
                f"corr({names[i][1]})": correlation[at, i] for i in earlier
            }
    if structure is not None and structure.time is not None:
        for part, (sd, kept) in fit.effects.state_summary().items():
            rows[structure.time, part] = {"sd": sd, "corr(next step)": kept}
    index = pd.MultiIndex.from_tuples(list(rows), names=["group", "term"])
    return pd.DataFrame(list(rows.values()) or {"sd": []}, index, dtype=float)
