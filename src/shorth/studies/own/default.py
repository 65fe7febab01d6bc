"""Our own study: the default interval against interval (6), in every printed scenario."""

from contextlib import suppress

import numpy as np

from shorth.calibration.calibration import calibrate
from shorth.calibration.folds import CrossFits, cross_fits
from shorth.errors import FitError
from shorth.fitting import penalised
from shorth.intervals import calibrated, shorth
from shorth.intervals.request import Request
from shorth.studies.own.common import LEVEL, Generator
from shorth.studies.papers.olive2021 import Coverage
from shorth.studies.scenario import Outcome, covers, judged

TEST_POINTS = 200


class Default(Coverage):
    """One training set and 200 test points in each run, under each of the papers' recipes."""

    folder = "default"

    def run(self, rng: Generator) -> Outcome:
        """Simulate once. The refit after the lasso shares the lasso's folds.

        `highest` is the coverage of the twentieth of the test points with the greatest true η.
        """
        train, test = self.rows(rng, TEST_POINTS)
        outcome: Outcome = {}
        folds = CrossFits([])
        for method, fit, new in self.fits(train, test, rng):
            ours = None
            with suppress(FitError):
                if fit:
                    shared = method == "LVS"
                    folds = folds.changed(penalised.refit) if shared else cross_fits(fit, rng)
                    calibration = calibrate(fit, rng, folds)
                    ours = calibrated.rule(calibration, Request(LEVEL, rng))(new)
            theirs = shorth.inflated(fit, self.request(rng))(new) if fit else None
            highest = np.argsort(test.x @ self.coefficients)[-TEST_POINTS // 20 :]
            for name, limits in (("auto", ours), ("shorth", theirs)):
                outcome |= judged({f"{method}/{name}": limits}, new.y)
                covered = np.nan if limits is None else covers(limits, new.y)[highest].mean()
                outcome[f"{method}/{name}/highest"] = covered
        return outcome
