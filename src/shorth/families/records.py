"""What a family is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.families.distribution import Distribution


@dataclass(frozen=True, eq=False)
class Sample:
    """A design matrix, and the values that come with each row."""

    x: Floats
    y: Floats
    offset: Floats
    trials: Floats
    weights: Floats
    event: Floats
    inflation: Floats | None = None  # the columns on which the chance of an extra zero depends
    # Where y is only the latest that a time can be: the logarithm of y over the earliest. Else 0.
    window: Floats | None = None

    def bounds(self) -> Limits:
        """The least and greatest value that each response may have had."""
        window = np.zeros(self.y.size) if self.window is None else self.window
        return self.y * np.exp(-window), np.where((self.event == 0) & (window == 0), np.inf, self.y)

    @property
    def events(self) -> Floats:
        """What each row counts for as an event. An earlier and a later time make half a one."""
        if self.window is None:
            return self.event
        earlier, later = np.isinf(self.window), np.isinf(self.bounds()[1])
        return self.event + earlier * min(later.sum() / max(earlier.sum(), 1), 1) / 2


class Lifelines(NamedTuple):
    """A lifelines fitter, whose second parameter is the logarithm of σ to this power."""

    fitter: str
    power: int


class FitFacts(NamedTuple):
    """What the improved limits need to know of a fit."""

    sample: Sample
    mu: Floats
    dispersion: float
    known: bool  # whether the dispersion was given, and not estimated
    model_df: float  # the number of coefficients


# From new rows, their inverse link, and the bias and variance of their estimated mean.
Improver = Callable[[Sample, Floats, Limits], Distribution]


class ErrorForm(NamedTuple):
    """The error e of a linear predictor, as the likelihood of a few rows shows it."""

    misfit: Floats | float  # 0 if a wider dispersion holds it exactly; 1 if only roughly
    skew: Floats | float  # the λ for which exp(-λ e) is a gamma variable; 0 if e is normal


@dataclass(frozen=True, eq=False)
class MeanEstimate:
    """A fit's predictions for some rows."""

    mu: Floats  # the inverse link
    error: Floats  # the variance of its estimate; for a scaled family, at a dispersion of 1
    y: Floats
    trials: Floats
    weights: Floats
    zeros: Floats | float  # the chance of an extra zero
    counts: Floats  # how much each row counts as evidence

    def exact(self) -> "MeanEstimate":
        """The same predictions with no estimation error."""
        return replace(self, error=np.zeros(self.error.shape))
