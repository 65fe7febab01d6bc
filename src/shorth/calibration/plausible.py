"""Draws of each row's whole true distribution, from which limits for its quantiles are read."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from shorth.arrays import Floats
from shorth.calibration.departure import ramp
from shorth.calibration.draws import NOISE, SHAPE, Draws
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.learned import NO_ERRORS
from shorth.calibration.shared import Shared
from shorth.calibration.trends import LogSpread
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.fitting.rows import Rows

FAR = 40.0  # a normal score
WIGGLES = 5  # about how many coefficients a trend in the spread spends
FOUND = 0.0, 0.3  # the range of such a trend, over which it comes to spend them
SHRUNK = 0.15  # the share of itself by which its penalty may have flattened it


def reliance(shared: Shared) -> float:
    """On the held-out rows' spread and shape. Times and plain counts rely on them by degrees."""
    recipe = shared.fit.recipe
    if shared.calibration is None or recipe.vouched:
        return 0.0
    if recipe.family.survival:
        return max(shared.departure.misshapen, shared.departure.uneven)
    return 1.0 if recipe.family.dispersed or recipe.family.inflated else shared.weight


def _shape(shared: Shared) -> tuple[Floats, Floats]:
    """Normal scores, and the held-out scores that go with them as far as those are relied on."""
    ends, weight = np.array([-FAR, FAR]), reliance(shared)
    if shared.calibration is None or not weight:
        return ends, ends
    sample = shared.calibration.shapes[0].sample
    normal = special.ndtri((np.arange(sample.size) + 5 / 8) / (sample.size + 1 / 4))
    # Each tail goes on as it ended, but is no shorter than the normal one.
    inner = np.interp([-1, 1], normal, sample)
    slopes = np.maximum((sample[[0, -1]] - inner) / (normal[[0, -1]] - [-1, 1] + 1e-9), 1)
    far = sample[[0, -1]] + np.minimum(slopes, 3) * (ends - normal[[0, -1]])
    normal, sample = np.r_[-FAR, normal, FAR], np.r_[far[0], sample, far[1]]
    return normal, normal + min(weight, 1 - 1e-6) * (sample - normal)


@dataclass(frozen=True, eq=False)
class Plausible:
    """A row's normal score under `family` is `centre` + `spread` × a score of the held-out shape.

    Each array has a row for each draw, and `family` has them all in a line.
    """

    family: Distribution
    centre: Floats
    spread: Floats
    shape: tuple[Floats, Floats]
    wobble: Floats  # the error in that shape's quantiles, in standard errors of one row's
    count: float  # of the rows that showed it

    @classmethod
    def of(
        cls, shared: Shared, rows: Rows, draws: Draws | None, effects: Floats | None
    ) -> "Plausible":
        """Without `draws`, the one that was estimated. `effects` are the draws of the rows' own."""
        fit, calibration, weight = shared.fit, shared.calibration, reliance(shared)
        if fit.recipe.learned:
            raise InputError(NO_ERRORS)
        family, rows = fit.recipe.family, replace(rows, survived=None)
        eta, centre, spread = fit.eta(rows)[None], np.zeros(len(rows)), np.ones((1, len(rows)))
        dispersion, wobble, count = np.array([[fit.dispersion]]), np.zeros((1, 1)), 1.0
        if draws is not None:
            eta = shared.source.eta(rows) + draws.errors(rows, effects)
            dispersion = draws.dispersion if family.survival else dispersion * draws.spread**2
        if calibration is not None and weight:
            estimate, count = calibration.evidence.estimate(rows), calibration.df
            centre = weight * calibration.centre(estimate)
            spread = spread * calibration.spread(estimate) ** weight
            if draws is not None:
                wobble = draws.scores(SHAPE, np.zeros(1, int)) * np.sqrt(weight / count)
                errors = _spread_errors(shared, rows, draws, calibration.log_spread(estimate))
                spread = spread * np.exp(np.sqrt(weight) * errors)

        each = np.tile(np.arange(len(rows)), len(eta))
        mu = fit.possible_mean(eta).ravel()
        bare = replace(rows, x=rows.x[:, :0])[each]
        if calibration is None or family.survival or fit.recipe.vouched:
            own = np.broadcast_to(dispersion, eta.shape).ravel()
            found = family.in_rows(family.distribution(mu, own, bare.trials, bare.weights), bare)
        else:
            exact = EtaEstimate(bare, eta.ravel(), 0 * mu, family.zeros(bare)).of_mean(
                fit.recipe.link
            )
            found = family.widened(replace(exact, mu=mu), calibration.widening.dispersion)
        return cls(found, centre, np.broadcast_to(spread, eta.shape), _shape(shared), wobble, count)

    @property
    def _mean(self) -> Floats:
        """By Markov's inequality it bounds a small count's tail, whatever the scores say."""
        return self.family.mean().reshape(self.spread.shape)

    def _moved(self, score: Floats) -> Floats:
        """The error of the sample's quantile at this normal score, or at its last one."""
        tail = np.maximum(special.ndtr(-np.abs(score)), 1 / (self.count + 1))
        density = np.exp(-(special.ndtri(tail) ** 2) / 2) / np.sqrt(2 * np.pi)
        return self.wobble * np.sqrt(tail * (1 - tail)) / density

    def at_score(self, score: Floats) -> Floats:
        """Each draw's quantile at this normal score."""
        own = self.centre + self.spread * np.interp(score + self._moved(score), *self.shape)
        found = self.family.at_score(own.ravel()).reshape(own.shape)
        if not self.family.discrete:
            return found
        return np.minimum(found, np.ceil(self._mean / special.ndtr(-score)) - 1 + (self._mean == 0))

    def score(self, values: Floats) -> Floats:
        """The normal score of each row's value, in each draw."""
        with np.errstate(divide="ignore"):
            own = self.family.score(np.tile(values, len(self.spread))).reshape(self.spread.shape)
        score = np.interp((own - self.centre) / self.spread, *self.shape[::-1])
        return np.where(np.isinf(own), own, score - self._moved(score))

    def sf(self, values: Floats, survived: Floats | None) -> Floats:
        """The chance of exceeding each row's value, given any time that it has outlived."""
        beyond = special.log_ndtr(-self.score(values))
        if survived is not None:
            beyond = beyond - special.log_ndtr(-self.score(survived).clip(max=FAR))
        most = self._mean / np.maximum(np.floor(values) + 1, 1e-300) if self.family.discrete else 1
        return np.minimum(np.exp(np.minimum(beyond, 0)), most)


def _spread_errors(shared: Shared, rows: Rows, draws: Draws, trend: Floats) -> Floats:
    """Of the log spread: that of a line in the model's columns, and that of its own trend."""
    source, calibration = shared.source, shared.calibration
    assert calibration is not None
    middle = source.whitened(source.sample).mean(axis=0)
    away = (source.whitened(rows) - middle) * np.sqrt(np.mean(source.working[1]) * LogSpread.noise)
    away = away / np.maximum(2 * np.linalg.norm(away, axis=1, keepdims=True), 1)
    wiggles = (
        WIGGLES
        * LogSpread.noise
        / calibration.df
        * ramp(np.ptp(calibration.log_spread.span), FOUND)
    )
    own = np.sqrt(wiggles + (SHRUNK * trend) ** 2)
    return draws.another(away) + own * draws.scores(NOISE, np.ones(1, int))
