"""Coverage, length and the interval score, with their standard errors."""

from typing import NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting.kaplan_meier import censoring_survival

FOLLOWED = 0.1  # times are scored up to the last that this share of rows is still followed to


class Weighing(NamedTuple):
    """How much each row counts, and which rows may depend on each other."""

    counts: Floats
    clusters: Ints | None  # None if each case is on its own, even within a row

    def of(self, members: Bools) -> "Weighing":
        """For some of the rows."""
        clusters = None if self.clusters is None else self.clusters[members]
        return Weighing(self.counts[members], clusters)

    @property
    def draws(self) -> float:
        """The number of independent cases or clusters."""
        return self.counts.sum() if self.clusters is None else np.unique(self.clusters).size

    def mean(self, values: Floats) -> tuple[float, float]:
        """The mean and its standard error. Each cluster counts as one independent draw."""
        total, draws = self.counts.sum(), self.draws
        mean = float(self.counts @ values / total)
        if not np.isfinite(mean):
            return mean, np.nan
        if self.clusters is None:
            squares = self.counts @ (values - mean) ** 2
        else:
            sums = np.bincount(self.clusters, self.counts * (values - mean)).astype(float)
            squares = sums @ sums
        return mean, float(np.sqrt(squares * draws / (draws - 1)) / total) if draws > 1 else np.nan

    def rate(self, hits: Floats) -> tuple[float, float]:
        """The same for hits. One that is only a chance, after censoring, is as unsure as a draw."""
        (rate, error), total = self.mean(hits), self.counts.sum()
        unseen = max(self.counts @ (hits * (1 - hits)), 0) / total**2
        return min(rate, 1.0), float(np.sqrt(error**2 + unseen))


def interval_score(
    lower: Floats, upper: Floats, y: Floats, level: float, side: str = "both"
) -> Floats:
    """The length, plus 2 / α times the distance by which y is missed. Lower is better.

    For one limit it is that limit's distance beyond y, plus 1 / α times any miss.
    """
    above, below, alpha = np.maximum(y - upper, 0), np.maximum(lower - y, 0), 1 - level
    if side == "both":
        return upper - lower + 2 / alpha * (above + below)
    return upper - y + above / alpha if side == "upper" else y - lower + below / alpha


def uncensoring(y: Floats, event: Floats, counts: Floats) -> tuple[float, Floats]:
    """A horizon, and weights with which the times that are known up to it stand for all.

    A weight is 1 over the Kaplan-Meier chance of staying uncensored so long. It owes nothing to
    any model, but takes the censoring to be independent of the predictors.
    """
    if event.all():
        return np.inf, np.ones(y.size)
    times, at, uncensored = censoring_survival(y, event, counts)
    followed = np.r_[1, uncensored[:-1]]  # just before each time
    last = np.flatnonzero(followed >= FOLLOWED)[-1]
    return float(times[last]), ((event == 1) | (at >= last)) / followed[np.minimum(at, last)]
