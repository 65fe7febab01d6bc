"""Remarks on an answer that a reader would take for a mistake. `built` is the fitted model."""

import numpy as np
import pandas as pd

from shorth.errors import listing, warn
from shorth.intervals.new_rows import VAST
from shorth.intervals.request import Request
from shorth.tables.building import TableFit

# Below this probability in one tail, by convention, a reader expects the limits to hold `fit`.
WIDEST_TAIL = 0.1


def warn_if_fit_is_outside(built: TableFit, found: pd.DataFrame, request: Request) -> None:
    """Say why, if some rows' `fit` lies outside their prediction limits.

    Nothing is said where that is plain: of limits that are one value, such as [0, 0] about a mean
    of 0.02; of a count's mean that is within one of its limits; or at a low level.
    """
    fit, lower, upper = found[["fit", "lower", "upper"]].to_numpy().T
    roles, beyond = built.encoder.roles, np.maximum(lower - fit, fit - upper)
    if request.tails()[0] > WIDEST_TAIL or (roles.family.discrete and roles.per):
        return
    if count := np.count_nonzero((beyond > roles.family.discrete) & (lower < upper)):
        warn(
            f"In {count:,} of {len(found):,} rows, fit lies outside its limits. fit is the model's "
            "own value, while the limits go where held-out rows fell. So the model is biased in "
            "those rows, or a rare large response rules their mean. The limits can be used."
        )


def warn_of_vast_coefficients(built: TableFit, limits: pd.DataFrame) -> None:
    """Say which coefficients have `limits` too long to mean anything.

    A coefficient's limits times its column's range give the doubt in what it adds to the linear
    predictor. They are vast at `VAST` times the range of the responses under the identity link, and
    else of the fitted linear predictors. On a log or logit scale, that range counts as at least 1.
    """
    fit, link = built.fit, built.fit.recipe.link
    if not fit.has_rows or fit.recipe.curves or limits.empty:
        return
    usual = np.ptp(fit.sample.y if link.name == "identity" else fit.eta(fit.sample))
    spans = pd.Series(np.ptp(fit.sample.x, axis=0), built.encoder.design.names)
    reach = (limits["upper"] - limits["lower"]) / 2 * spans.reindex(limits.index)
    if (vast := reach > VAST * max(usual, not link.crosses_zero)).any():
        warn(
            f"Vast limits: the data say next to nothing of the coefficients of "
            f"{listing(limits.index[vast])} singly, as when columns are nearly collinear. "
            "Predictions can still be used. Centre a predictor before taking its square or a "
            "product, or drop a term."
        )
