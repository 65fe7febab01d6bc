"""How far held-out rows contradict a family. A sign is 0 within chance, and 1 if plain."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.fitting.fit import Fit

EXCESS = 1.64, 2.33  # Pearson's statistic, as a normal score
UNEVEN = 1.5, 4.0  # the spread's gain in held-out log-likelihood
MISSHAPEN = 0.66, 0.89  # the trust in the scores' own shape
PLENTY = 25.0, 15.0  # events for each coefficient


def ramp(value: Floats | float, ends: tuple[float, float]) -> Floats:
    """0 at the first end and beyond it, 1 at the second, and a straight line between."""
    return np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1)


def pearson(fit: Fit) -> Floats:
    """Each training row's residual, over its standard deviation."""
    fitted = fit.distribution(fit.sample)
    return (fit.sample.y - fitted.mean()) / np.maximum(fitted.std(), 1e-100)


def yes_or_no(fit: Fit) -> bool:
    """Whether each response is one trial, whose mean leaves nothing else to be wrong."""
    return fit.recipe.family.has_trials and bool(fit.sample.trials.max() == 1)


def excess_variance(fit: Fit) -> tuple[float, float] | None:
    """Where the fit took the variance as known: the rows' over that, and its normal score."""
    recipe, df = fit.recipe, max(len(fit.sample) - fit.model_df, 1)
    if (recipe.family.dispersed and recipe.dispersion is None) or yes_or_no(fit):
        return None
    if recipe.family.survival:
        return None
    statistic = float(np.square(pearson(fit)).sum())
    return statistic / df, float(-special.ndtri(stats.chi2.sf(statistic, df)))


class Departure(NamedTuple):
    """The reasons to use the variances of held-out rows in place of the family's."""

    overdispersed: float = 0.0
    uneven: float = 0.0
    misshapen: float = 0.0
    few: float = 0.0  # a dispersion by maximum likelihood is too small in a small sample

    @classmethod
    def of(cls, fit: Fit, calibration: Calibration) -> "Departure":
        """A dispersion that the user gave is taken at its word."""
        family = fit.recipe.family
        if fit.recipe.vouched or yes_or_no(fit):
            return cls()
        by_likelihood = family.shaped or (family.scaled and family.kernel is None)
        events = fit.sample.events.sum() * calibration.evidence.distinct
        few = ramp(events / max(fit.model_df, 1), PLENTY)
        excess = excess_variance(fit)
        return cls(
            float(ramp(excess[1], EXCESS)) if excess else 0.0,
            float(ramp(calibration.log_spread.gain, UNEVEN)),
            float(ramp(calibration.shapes[0].trust, MISSHAPEN)),
            float(few) * (by_likelihood or calibration.evidence.distinct < 1),
        )
