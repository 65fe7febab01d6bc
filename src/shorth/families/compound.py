"""The Tweedie distribution: the sum of a Poisson number of gamma amounts.

SciPy has none, and statsmodels has only the density, so its series are summed here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.families.discrete import poisson_draws
from shorth.families.distribution import Distribution, score_of_tails
from shorth.families.gamma import Gamma

CHUNK = 10_000  # series that are summed at once
# From this Poisson mean on, a quantile is that of the gamma with the same mean and variance. Their
# relative difference is of order 1 / rate, while the series grow slow and at last lose all digits.
AS_GAMMA = 1e7
Term = Callable[[Floats, Floats], Floats]  # of the gamma's shape and y over its scale


def _series(term: Term, rate: Floats, shape: Floats, y: Floats) -> Floats:
    """log Σ P(N = k) exp(term(k shape, y)) over k >= 1, for flat arrays.

    The terms peak near one k, and are smooth in it, so a wide peak needs only every few of them.
    """
    peak = np.maximum((y / shape) ** (shape / (1 + shape)) * rate ** (1 / (1 + shape)), 1)
    peak = np.minimum(peak, 1e14)
    stride, reach = np.ceil(np.sqrt(peak / (1 + shape)) / 1.5), 7 * np.sqrt(peak) + 8
    first = np.maximum(np.floor(peak - reach), 1)
    stride = np.where(first > 1, stride, 1)
    counts = ((peak + reach - first) // stride).astype(int) + 1
    starts, row = np.cumsum(counts) - counts, np.repeat(np.arange(y.size), counts)
    k = first[row] + stride[row] * (np.arange(row.size) - starts[row])
    logs = k * np.log(rate)[row] - rate[row] - special.gammaln(k + 1) + term(k * shape[row], y[row])
    top = np.maximum(np.maximum.reduceat(logs, starts), -1e300)
    return top + np.log(np.add.reduceat(np.exp(logs - top[row]), starts) * stride)


def _log_density(shape: Floats, y: Floats) -> Floats:
    return (shape - 1) * np.log(y) - y - special.gammaln(shape)


class Tweedie(Distribution):
    """A Poisson count with mean `rate`, of gamma amounts with this `shape` and `scale`."""

    has_zeros = True

    @classmethod
    def with_mean(cls, mu: Floats, dispersion: ArrayLike, power: float) -> "Tweedie":
        """From the mean μ and the φ and p of the variance φ μ^p."""
        mu = np.clip(mu, 1e-100, 1e100)
        rate = mu ** (2 - power) / np.asarray(dispersion) / (2 - power)
        shape = (2 - power) / (power - 1)
        return cls(rate=rate, shape=shape, scale=mu / (rate * shape))

    def mean(self) -> Floats:
        """The mean."""
        rate, shape, scale = self.parameters.values()
        return rate * shape * scale

    def var(self) -> Floats:
        """The variance."""
        return self.mean() * (1 + self.parameters["shape"]) * self.parameters["scale"]

    def _summed(self, term: Term, y: Floats, wanted: Floats | bool = True) -> Floats:
        """The series where y is positive, finite and wanted; elsewhere the logarithm of nothing."""
        y, rate, shape, scale = np.broadcast_arrays(y, *self.parameters.values())
        out = np.where(np.isnan(y + rate), np.nan, -np.inf)
        chosen = np.flatnonzero(wanted & (y > 0) & np.isfinite(y + rate))
        with np.errstate(all="ignore"):
            for start in range(0, chosen.size, CHUNK):
                at = chosen[start : start + CHUNK]
                standard = y.flat[at] / scale.flat[at]
                out.flat[at] = _series(term, rate.flat[at], shape.flat[at], standard)
        return out

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y, from whichever tail is the nearer."""
        y, rate = np.asarray(y, float), self.parameters["rate"]
        low = y < self.mean()
        below = self._summed(lambda a, x: np.log(special.gammainc(a, x)), y, low)
        above = self._summed(lambda a, x: np.log(special.gammaincc(a, x)), y, ~low)
        with np.errstate(invalid="ignore"):
            below = np.where(y < 0, -np.inf + rate, np.logaddexp(-rate, below))
        return special.ndtri_exp(np.minimum(np.where(low, below, above), 0)) * np.where(low, 1, -1)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return special.ndtr(self.score(y))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return special.ndtr(-self.score(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density, and at zero of the probability."""
        y = np.asarray(y, float)
        density = self._summed(_log_density, y) - np.log(self.parameters["scale"])
        return np.where(y == 0, -self.parameters["rate"], density)

    def _positive(self) -> tuple[Floats, Gamma]:
        """The chance of a positive amount, and the gamma with that amount's mean and variance."""
        rate, shape, scale = self.parameters.values()
        chance = -np.expm1(-rate)
        count = rate / chance
        spread = 1 + shape * (1 + rate - count)
        return chance, Gamma(a=count * shape / spread, scale=scale * spread)

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The rough answer is that gamma's. Secants on log y, kept within a bracket, refine it."""
        chance, gamma = self._positive()
        score, rate = np.clip(score, -37, 37), self.parameters["rate"]
        zero = score <= special.ndtri_exp(-rate)
        with np.errstate(all="ignore"):
            below = (special.ndtr(score) - np.exp(-rate)) / chance
            own = score_of_tails(below, special.ndtr(-score) / chance)
        guess = np.where(zero, 0.0, np.maximum(gamma.at_score(np.where(zero, 0, own)), 1e-290))
        if rough:
            return guess
        score, rows = np.broadcast_arrays(score, np.arange(self.shape[0]))
        inexact = (guess > 0) & (rate < AS_GAMMA)
        guess[inexact] = self.take(rows[inexact])._solved(score[inexact], guess[inexact])
        return guess

    def _solved(self, target: Floats, guess: Floats) -> Floats:
        """The y whose normal score Φ⁻¹(F(y)) is `target`, by the secant method on log y.

        A step that leaves the bracket of the root is replaced by bisection. The first slope is
        mean / sd, which is d score / d log y at the mean of a normal; its floor of 0.3 keeps a very
        skewed law's first step short. The first bracket, ±690, spans y from 1e-300 to 1e300, and
        100 bisections would shrink it to rounding. A score within 1e-7 takes one last step.

        SciPy's `elementwise.find_root` gives the same roots, but must first find a bracket. With it
        `predict_interval` took 1.6 times as long for one row, and 1.3 to 1.4 times for 300 rows.
        """
        x, slope = np.log(guess), np.maximum(self.mean() / self.std(), 0.3)
        low, high = np.full(x.size, -690.0), np.full(x.size, 690.0)
        last_x, last_miss = np.full((2, x.size), np.nan)
        open_ = np.arange(x.size)
        for _ in range(100):
            if not open_.size:
                break
            here = x[open_]
            miss = self.take(open_).score(np.exp(here)) - target[open_]
            low[open_[miss < 0]], high[open_[miss >= 0]] = here[miss < 0], here[miss >= 0]
            with np.errstate(all="ignore"):
                secant = (miss - last_miss[open_]) / (here - last_x[open_])
                step = here - miss / np.where(secant > 0, secant, slope[open_])
            inside = (low[open_] <= step) & (step <= high[open_])
            x[open_] = np.where(inside, step, (low[open_] + high[open_]) / 2)
            last_x[open_], last_miss[open_] = here, miss
            open_ = open_[np.abs(miss) > 1e-7]
        return np.exp(x)

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        return self.isf(np.subtract(1, probability))

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        score = -special.ndtri(np.asarray(probability, float))
        value = self.at_score(score)
        return np.where(np.isinf(score), np.maximum(score, 0) + 0 * value, value)

    def shortest(self, mass: float) -> Limits:
        """From zero, or else split as the shortest interval of that gamma is."""
        chance, gamma = self._positive()
        within = np.minimum(mass / chance, 1 - 1e-9)
        below = 1 - chance + chance * gamma.cdf(Distribution.shortest(gamma, within)[0])
        lower, upper = self.ppf([below, np.minimum(below + mass, 1)])
        from_zero = self.ppf(mass)
        inner = (mass < chance) & (upper - lower < from_zero)
        return np.where(inner, lower, 0 * from_zero), np.where(inner, upper, from_zero)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        rate, shape, scale = self.parameters.values()
        return rng.standard_gamma(poisson_draws(rng, rate, size) * shape) * scale
