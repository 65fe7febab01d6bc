"""Whether a bias in the linear predictor η would move an answer by a real share of its interval.

A *shift* gives the move δ of any rows' η, from their arrays and their table of predictors. It is
set against the standard deviation on which the answer's limits rest. For a mean, dose, quantile or
probability that is the standard error of η̂. For a single response it has the noise too. For a sum,
both δ and the errors are added over the rows. Of an answer with several lines, the root mean square
of these ratios is taken, since that governs how many of them miss.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from shorth.arrays import Floats
from shorth.doubts.record import SINGLE, Target
from shorth.doubts.training import predictors
from shorth.errors import unwarned
from shorth.fitting.rows import Rows
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

Shift = Callable[[Rows, pd.DataFrame], Floats]

# A bias of half a standard deviation is an eighth of a 95% interval, which then covers 92%.
REAL_SHARE = 0.5
# A row's limits are calibrated on held-out errors that have the bias in them, so they hold on
# average. There it must be a whole standard deviation, at which that row is covered 83%.
REAL_SHARES = {"row": 1.0, "batch": 1.0}
MOST_ROWS = 5000  # that are looked at, evenly spaced: enough for a root mean square, and quick
# Single rows are spared unless this share of the training rows are moved that far. It is a
# convention, so that a row or two at the edge does not condemn them all.
SOME_ROWS = 0.02


def thinned(count: int) -> slice:
    """At most `MOST_ROWS` of `count` rows, evenly spaced."""
    return slice(None, None, count // MOST_ROWS + 1)


def read(built: TableFit, frame: pd.DataFrame) -> tuple[Rows, Floats]:
    """The usable rows among a `thinned` table of new rows, and their places in the whole table."""
    some = thinned(len(frame))
    with unwarned():
        rows, usable = built.encoder.rows(frame.iloc[some])
    return rows, np.arange(len(frame))[some][usable]


def _noise(uncertainty: Uncertainty, rows: Rows) -> tuple[Floats, Floats]:
    """Each row's slope m′ of its mean in η, and its variance Var Y / m′² on the scale of η.

    Var Y is the held-out rows' as far as they contradict the family. A survival time may have no
    variance. Its m′ is its median, and its standard deviation on the scale of η is half the range
    of log Y between the quantiles at Φ(−1) and Φ(1), as for a normal.
    """
    fit = uncertainty.debiased
    family, fitted = fit.recipe.family, fit.distribution(rows, fit.possible_mean(fit.eta(rows)))
    if family.survival:
        low, high = (fitted.ppf(special.ndtr(z)) for z in (-1.0, 1.0))
        return fitted.median(), np.log(high / low) ** 2 / 4
    slope = family.mean_slope(fit.recipe.link, fit.eta(rows), rows)
    return slope, uncertainty.noise(rows, fit.eta(rows)) / np.maximum(slope**2, 1e-300)


def _deviation(uncertainty: Uncertainty, rows: Rows, question: str) -> Floats:
    """The standard deviation of each row's answer to the question, on the scale of η."""
    variance = np.square(uncertainty.error_root(rows)).sum(axis=1)
    if question in SINGLE:
        variance += uncertainty.effect_variance(rows) + _noise(uncertainty, rows)[1]
    else:
        variance += uncertainty.conditional_variance(rows)
    return np.sqrt(np.maximum(variance, 1e-300))


def _of_sums(uncertainty: Uncertainty, rows: Rows, moves: Floats, sums: pd.Series) -> Floats:
    """Each sum's Σ c m′ δ, over its standard deviation; for each shift's row δ of `moves`.

    `sums` has each row's cases c, and is indexed by its set. The variance is Σ c m′² (noise + the
    variance of the row's random effect), plus that of Σ c m′ η̂.
    """
    slope, noise = _noise(uncertainty, rows)
    weight = sums.to_numpy() * slope

    def summed(values: Floats) -> Floats:
        return pd.DataFrame(values).groupby(sums.index).sum().to_numpy()

    own = summed(weight * slope * (noise + uncertainty.effect_variance(rows)))[:, 0]
    shared = np.square(summed(weight[:, None] * uncertainty.error_root(rows))).sum(axis=1)
    return summed((weight * moves).T).T / np.sqrt(np.maximum(own + shared, 1e-300))


def moves(built: TableFit, uncertainty: Uncertainty, shifts: list[Shift], target: Target) -> bool:
    """Whether any of the `shifts` moves this answer by a real share of its interval.

    If the answer's rows are not known, or the ratio cannot be worked out, it is taken to do so.
    """
    if target.frame is None or not len(target.frame):
        return True
    rows, places = read(built, target.frame)
    if not len(rows):
        return False
    with unwarned(), np.errstate(all="ignore"):
        table = predictors(built, target.frame.iloc[places])
        found = np.array([shift(rows, table) for shift in shifts])
        if target.sets is None or target.cases is None:
            ratios = found / _deviation(uncertainty, rows, target.question)
        else:
            cases = target.cases[places] * len(target.frame) / places.size
            ratios = _of_sums(uncertainty, rows, found, pd.Series(cases, target.sets[places]))
        size = np.sqrt(np.mean(ratios**2, axis=1)).max()
    return not size < REAL_SHARES.get(target.question, REAL_SHARE)


def spared(uncertainty: Uncertainty, shifts: list[Shift], table: pd.DataFrame) -> tuple[str, ...]:
    """The questions about single responses in which the `shifts` move hardly any training row.

    `table` has the predictors of the `debiased` fit's sample.
    """
    some = thinned(len(table))
    rows = replace(uncertainty.debiased.sample[some], survived=None)
    with np.errstate(all="ignore"):
        found = np.abs([shift(rows, table.iloc[some]) for shift in shifts]).max(axis=0)
        ratios = found / _deviation(uncertainty, rows, "row")
    limits = {question: REAL_SHARES.get(question, REAL_SHARE) for question in SINGLE}
    return tuple(each for each, limit in limits.items() if np.mean(ratios >= limit) < SOME_ROWS)
