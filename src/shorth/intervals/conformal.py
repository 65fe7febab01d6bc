"""The default interval, which is read from the calibrated distribution."""

import numpy as np
from scipy import special

from shorth.arrays import Limits
from shorth.calibration.calibration import Calibration
from shorth.calibration.score_map import bend_at
from shorth.calibration.shared import Shared
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails
from shorth.intervals.request import Request, Rule
from shorth.intervals.windows import ceiling


def _report(calibration: Calibration, request: Request) -> None:
    """Note what the calibration found, and where the level asks for more than it can tell."""
    evidence, shape = calibration.evidence, calibration.shapes[0]
    fit, count = evidence.fit, shape.sample.size
    t = special.stdtrit(calibration.df, np.array([1 - request.level, 1 + request.level]) / 2)
    scores = calibration.size * (t + bend_at(t, shape.knots, shape.bends))
    request.notes["mass"] = float(np.diff(special.ndtr(scores))[0])
    request.notes["widened"] = fit.recipe.family.dispersed or calibration.widening.dispersion > 0
    if ceiling((count + 1) * request.level) > count:
        request.notes["too_few"] = count
    if evidence.failed:
        request.notes["failed"], request.notes["refits"] = evidence.failed, evidence.refits
    if fit.recipe.family.survival:
        request.notes["calibrated_to"] = calibration.seen[1]
        if fit.sample.window is not None:
            request.notes["calibrated_from"] = calibration.seen[0]


def rule(calibration: Calibration, request: Request) -> Rule:
    """The interval that a calibration gives."""
    _report(calibration, request)

    def limits(rows: Rows) -> Limits:
        predictive = calibration.distribution(rows)
        if request.shortest:
            return predictive.shortest(request.level)
        return equal_tails(predictive, request, request.level)

    return limits


def conformal(fit: Fit, request: Request) -> Rule:
    """Cross-validate the recipe, and calibrate."""
    shared = request.notes["shared"] = Shared.of(fit, request.rng, ordered=True)  # for its doubts
    return rule(Calibration.with_seed(fit, shared.seed), request)
