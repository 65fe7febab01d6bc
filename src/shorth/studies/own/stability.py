"""Our own study: the calibrated interval on all 44 real data sets, through the public interface.

It measures the cross-validated coverage, and how far chance moves the limits.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shorth.api import fit
from shorth.arrays import Floats
from shorth.errors import InputError, unwarned
from shorth.studies.own import real_data
from shorth.studies.own.comparison import FOLDS, LEVEL
from shorth.studies.scenario import Outcome, Scenario, covers

SHAKES = 6  # the fits whose limits are compared
ORDINARY = 0.6  # the share of the rows, nearest their fitted medians, from which one is dropped


@dataclass(frozen=True)
class Stability(Scenario):
    """One run is one five-fold cross-validation, and one set of small changes."""

    folder = "stability"

    data: str

    def run(self, rng: np.random.Generator) -> Outcome:
        """Cross-validate once. A run in which a fit is refused has failed."""
        built = real_data.built(self.data)
        assert built.data is not None
        rows, usable = built.encoder.rows(built.data, observed=True)
        try:
            with unwarned():
                return {
                    "coverage": self._coverage(built.data[usable], rows.y, rng),
                    "movement": self._movement(built.data[usable], rows.y, rng),
                }
        except InputError:
            return {"coverage": np.nan, "movement": np.nan}

    def _limits(self, train: pd.DataFrame, new: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """The lower and upper limits of the new rows, from a fit with a seed of its own."""
        analysis = real_data.EVERY[self.data]
        model = fit(analysis.formula, train, analysis.family)
        return model.predict_interval(new, level=LEVEL, seed=rng)[["lower", "upper"]].to_numpy().T

    def _coverage(self, data: pd.DataFrame, y: Floats, rng: np.random.Generator) -> float:
        """The share of the responses that their held-out limits hold."""
        fold, limits = rng.permutation(len(data)) % FOLDS, np.empty((2, len(data)))
        for held in (fold == k for k in range(FOLDS)):
            limits[:, held] = self._limits(data[~held], data[held], rng)
        return float(covers((limits[0], limits[1]), y).mean())

    def _movement(self, data: pd.DataFrame, y: Floats, rng: np.random.Generator) -> float:
        """The range of the median row's limits over its length, as the seed and one row change.

        The range is the greater of the two limits'. A count may move by one for nothing.
        """
        analysis = real_data.EVERY[self.data]
        fitted = fit(analysis.formula, data, analysis.family).predict_distribution()
        oddness = np.abs(fitted.cdf(y) - 0.5)
        ordinary = np.flatnonzero(oddness <= np.quantile(oddness, ORDINARY))
        dropped = data.index[rng.choice(ordinary, SHAKES, replace=False)]
        limits = np.array([self._limits(data.drop(index=row), data, rng) for row in dropped])
        moved = np.maximum(np.ptp(limits, axis=0).max(axis=0) - fitted.discrete, 0)
        return float(
            np.median(moved / np.maximum((limits[:, 1] - limits[:, 0]).mean(axis=0), 1e-9))
        )
