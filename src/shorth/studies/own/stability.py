"""Our own study: the calibrated interval on all 44 real data sets, through the public interface.

It measures the cross-validated coverage, and how far chance moves the limits.
"""

import numpy as np
import pandas as pd

from shorth.api import fit
from shorth.arrays import Floats, Limits
from shorth.errors import InputError, unwarned
from shorth.model import Model
from shorth.studies.own import real_data
from shorth.studies.own.common import LEVEL, Generator, ends
from shorth.studies.own.real_data import FOLDS
from shorth.studies.scenario import Outcome, covers

SHAKES = 6  # the fits whose limits are compared
ORDINARY = 0.6  # the share of the rows, nearest their fitted medians, from which one is dropped


class Stability(real_data.OnData):
    """One run is one five-fold cross-validation, and one set of small changes."""

    folder, refusals = "stability", (InputError,)
    refused = dict.fromkeys(("coverage", "movement"), np.nan)

    @unwarned()
    def run(self, rng: Generator) -> Outcome:
        """Cross-validate once."""
        data, rows = real_data.usable(self.data)
        coverage = self._coverage(data, rows.y, rng)
        return {"coverage": coverage, "movement": self._movement(data, rows.y, rng)}

    def _model(self, train: pd.DataFrame) -> Model:
        _, formula, family = real_data.EVERY[self.data]
        return fit(formula, train, family)

    def _limits(self, train: pd.DataFrame, new: pd.DataFrame, rng: Generator) -> Limits:
        """The lower and upper limits of the new rows, from a fit with a seed of its own."""
        return ends(self._model(train).predict_interval(new, level=LEVEL, seed=rng))

    def _coverage(self, data: pd.DataFrame, y: Floats, rng: Generator) -> float:
        """The share of the responses that their held-out limits hold."""
        fold, limits = rng.permutation(len(data)) % FOLDS, np.empty((2, len(data)))
        for held in (fold == k for k in range(FOLDS)):
            limits[:, held] = self._limits(data[~held], data[held], rng)
        return float(covers((limits[0], limits[1]), y).mean())

    def _movement(self, data: pd.DataFrame, y: Floats, rng: Generator) -> float:
        """The range of the median row's limits over its length, as the seed and one row change.

        The range is the greater of the two limits'. A count may move by one for nothing.
        """
        fitted = self._model(data).predict_distribution()
        oddness = np.abs(fitted.cdf(y) - 0.5)
        ordinary = np.flatnonzero(oddness <= np.quantile(oddness, ORDINARY))
        dropped = data.index[rng.choice(ordinary, SHAKES, replace=False)]
        limits = np.array([self._limits(data.drop(index=row), data, rng) for row in dropped])
        moved = np.maximum(np.ptp(limits, axis=0).max(axis=0) - fitted.discrete, 0)
        lengths = (limits[:, 1] - limits[:, 0]).mean(axis=0)
        return float(np.median(moved / np.maximum(lengths, 1e-9)))
