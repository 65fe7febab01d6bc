"""The calibrated interval, which is the default. Its released name is `method="conformal"`."""

import numpy as np
from scipy import special

from shorth.arrays import Limits
from shorth.calibration.calibration import Calibration
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails
from shorth.intervals.request import Reported, Request, Rule
from shorth.uncertainty.error import Uncertainty


def _widened_mass(calibration: Calibration, level: float) -> float:
    """The share of a typical row's widened distribution that its equal-tailed interval holds."""
    t = special.stdtrit(calibration.df, np.array([1 - level, 1 + level]) / 2)
    z = calibration.size * (t + calibration.shapes[0].correction(t))
    return float(np.diff(special.ndtr(z))[0])


def rule(calibration: Calibration, request: Request) -> Reported:
    """A short or an equal-tailed interval of each row's calibrated distribution."""

    def limits(rows: Rows) -> Limits:
        predictive = calibration.distribution(rows)
        if request.shortest:
            return predictive.shortest(request.level)
        return equal_tails(predictive, request, request.level)

    validation, family = calibration.validation, calibration.widening.family
    first, last = calibration.uncensored_range if family.survival else (None, None)
    return Reported(
        limits,
        failed=validation.failed or None,
        refits=validation.refits if validation.failed else None,
        mass=_widened_mass(calibration, request.level),
        widened=family.dispersed or calibration.widening.dispersion > 0,
        calibrated_from=None if validation.fit.sample.window is None else first,
        calibrated_to=last,
    )


def calibrated(fit: Fit, request: Request) -> Rule:
    """Cross-validate the recipe with the rows in the order that they have, and calibrate."""
    return rule(Uncertainty.of(fit, request.rng, ordered=True).required_calibration(), request)
