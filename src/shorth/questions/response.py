"""A response's mean and variance at any linear predictor, in the model's units or its column's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.calibration.departure import pearson
from shorth.calibration.shared import Shared
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.families.gaussian import Normal
from shorth.families.survival import Lognormal
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables import scales
from shorth.tables.building import TableFit

SCORES = np.linspace(-7, 7, 57)  # at which a transformed response is taken back
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
NUDGE = 0.01  # of a standard error, for a derivative


@dataclass(frozen=True, eq=False)
class Response:
    """`back` takes the model's response to its column's units, if those are wanted."""

    shared: Shared
    back: scales.Step | None = None
    floor: float | None = None  # the least value of that column
    of_median: bool = False  # whether a time that may be censored has its median in place of a mean

    @classmethod
    def of(cls, built: TableFit, shared: Shared, back_transform: bool) -> "Response":
        """Check that the response can be taken back, if that is asked."""
        family = built.fit.recipe.family
        if not (back_transform and scales.computed(built.encoder.roles)):
            return cls(shared, of_median=family.survival and not built.encoder.roles.uncensored)
        column, back = scales.inverse(built.encoder.roles)
        if family.discrete or family.survival:
            raise InputError(
                f"A {family.name} response has no mean on another scale. Fit '{column}' itself."
            )
        return cls(shared, back, scales.least(back, built.data, column))

    @cached_property
    def scores(self) -> Floats:
        """Normal scores, bent towards those of the residuals as far as the calibration bends."""
        source, calibration = self.shared.source, self.shared.calibration
        if calibration is None or not source.recipe.family.normal_errors:
            return SCORES
        residuals = np.sort(pearson(source))
        normal = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)
        gaps = (residuals - residuals.mean()) / residuals.std() - normal / normal.std()
        bent = SCORES + self.shared.departure.misshapen * np.interp(SCORES, normal, gaps)
        bent -= MASSES @ bent
        return bent / np.sqrt(MASSES @ bent**2)

    def given(self, fit: Fit, rows: Rows, eta: Floats, spread: Floats | float = 1.0) -> Limits:
        """The mean and the variance, if the rows vary `spread` times as much as they seem to."""
        fitted = fit.distribution(rows, fit.possible_mean(eta))
        if self.of_median:
            return fitted.median(), 0 * eta
        variance = self.shared.variance(rows, eta) * spread**2
        if self.back is None:
            return fitted.mean(), variance
        stretch, centre = np.sqrt(variance / fitted.var()), self.back(fitted.mean())
        first, second = np.zeros((2, *stretch.shape))
        for score, mass in zip(self.scores, MASSES, strict=True):
            gap = self.back(fitted.at_score(score * stretch)) - centre
            first, second = first + mass * gap, second + mass * gap**2
        return centre + first, second - first**2

    def averaged(
        self, fit: Fit, rows: Rows, eta: Floats, effect: Floats, spread: float = 1.0
    ) -> Floats:
        """Over a normal effect of this variance: the mean, the noise, and the mean's deviation."""
        if not effect.any():
            return np.array([*self.given(fit, rows, eta, spread), effect])
        means, variances = self.given(fit, rows, eta + NODES[:, None] * np.sqrt(effect), spread)
        mean = WEIGHTS @ means
        return np.array([mean, WEIGHTS @ variances, np.sqrt(WEIGHTS @ (means - mean) ** 2)])

    def mean(
        self,
        fit: Fit,
        rows: Rows,
        eta: Floats | None = None,
        effect: Floats | None = None,
        spread: float = 1.0,
    ) -> Floats:
        """The mean of every answer. That of a new group is the average over all groups."""
        eta = fit.eta(rows) if eta is None else eta
        effect = fit.effects.averaged_variance(rows) if effect is None else effect
        if self.back is None and not (effect.any() or self.of_median):
            return fit.distribution(rows, fit.possible_mean(eta)).mean()
        return self.averaged(fit, rows, eta, effect, spread)[0]

    def support(self, trials: Floats) -> Limits:
        """The least and greatest responses."""
        least, greatest = self.shared.fit.recipe.family.support(trials)
        if self.back is None:
            return least, greatest
        floor = -np.inf if self.floor is None else self.floor
        return np.maximum(self.back(least), floor), self.back(greatest)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A distribution for a sum of responses, with about this mean and variance."""
        family, variance = self.shared.fit.recipe.family, np.maximum(variance, 1e-200)
        least, greatest = np.ravel(self.support(np.ones(1)))
        if least >= 0:
            mean = np.maximum(mean, 1e-12 if family.discrete else 1e-100)
        if self.back is None:
            return family.total(mean, variance, trials)
        if least < 0 or greatest < np.inf:
            return Normal(loc=mean, scale=np.sqrt(variance))
        relative = variance / mean**2
        return Lognormal(s=np.sqrt(np.log1p(relative)), scale=mean / np.sqrt(1 + relative))
