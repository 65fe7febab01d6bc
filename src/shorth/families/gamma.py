"""The gamma family. Its dispersion is 1 / shape."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from shorth.arrays import Floats, Limits
from shorth.families.continuous import Scaled, ScaledFamily
from shorth.families.distribution import Distribution, first_reaching
from shorth.families.records import ErrorForm, FitFacts, Improver, MeanEstimate, Sample
from shorth.kernels import problem as code


class Gamma(Scaled):
    """Shape `a`."""

    in_scipy = stats.gamma

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return rng.standard_gamma(self.parameters["a"], size) * self.parameters["scale"]

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The value with this normal score."""
        score, shape = np.broadcast_arrays(score, self.parameters["a"])
        tail, unit = special.ndtr(-np.abs(score)), np.empty(score.shape)
        low = score < 0
        unit[low] = special.gammaincinv(shape[low], tail[low])
        unit[~low] = special.gammainccinv(shape[~low], tail[~low])
        return unit * self.parameters["scale"]


class ImprovedGamma(Distribution):
    """The distribution whose quantiles are the limits (4.4).

    An estimated shape adds the factor that section 3.2 calls for: the log limit is moved by
    -bias - variance × (d log density) / 2.
    """

    def __init__(
        self, mu: Floats, errors: Limits, shape: Floats, shape_errors: tuple[float, float]
    ) -> None:
        self.mu, self.shape, self.nu, self.shape_errors = mu, mu.shape, shape, shape_errors
        self.bias, self.variance = errors[0] / mu, errors[1] / mu**2

    def _quantile(self, score: Floats) -> Floats:
        """The limit at probability Φ(score)."""

        def standard(nu: Floats) -> Floats:
            return np.maximum(Gamma(a=nu, scale=1).at_score(score), 1e-300) / nu

        nu, (bias, variance), h = self.nu, self.shape_errors, 1e-2
        ratio = standard(nu)
        change = (nu * (ratio - 1) + 1) * self.variance / 2 - self.bias
        # 1 / (1 - c) equals 1 + c to this order, and stays positive.
        limit = self.mu * ratio * np.where(change < 0, 1 / (1 + np.abs(change)), 1 + change)
        if variance > 0:
            up, down = np.log(standard(nu * np.exp(h))), np.log(standard(nu * np.exp(-h)))
            slope, bend = (up - down) / (2 * h), (up - 2 * np.log(ratio) + down) / h**2
            shift = slope * bias + variance * (bend + nu * (1 - ratio) * slope**2) / 2
            limit = limit * np.exp(np.clip(-shift, -600, 300))
        return limit

    def ppf(self, probability: ArrayLike) -> Floats:
        """The improved limit."""
        return self._quantile(special.ndtri(probability))

    def isf(self, probability: ArrayLike) -> Floats:
        """The improved limit that is exceeded with this probability."""
        return self._quantile(-special.ndtri(probability))

    def _score(self, y: ArrayLike) -> Floats:
        edge = np.full(np.broadcast_shapes(np.shape(y), self.shape), 9.0) + 0 * self.mu
        return first_reaching(lambda score: self._quantile(score) >= y, -edge, edge, whole=False)

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return special.ndtr(self._score(y))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return special.ndtr(-self._score(y))

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density."""
        score, h = self._score(y), 1e-4
        stretch = (self._quantile(score + h) - self._quantile(score - h)) / (2 * h)
        return np.where(np.abs(score) < 8.99, stats.norm.logpdf(score) - np.log(stretch), -np.inf)

    def _moment(self, power: int) -> Floats:
        scores, weights = special.roots_hermitenorm(20)
        return weights @ self._quantile(scores[:, None]) ** power / weights.sum()

    def mean(self) -> Floats:
        """The mean, by quadrature."""
        return self._moment(1)

    def var(self) -> Floats:
        """The variance, by quadrature."""
        return self._moment(2) - self.mean() ** 2


def _estimated_shape(fit: FitFacts) -> tuple[float, float, float]:
    """The gamma shape from the deviance, and the bias and variance of its logarithm.

    The likelihood equation is adjusted for the coefficients, as n - p adjusts a variance.
    """
    if fit.known:
        return 1 / fit.dispersion, 0.0, 0.0
    w, ratio = fit.sample.weights, fit.sample.y / fit.mu
    observed = w @ (ratio - 1 - np.log(ratio))

    def expected(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return w @ (np.log(w * shape) - special.digamma(w * shape)) - fit.model_df / (2 * shape)

    start, h = -np.log(fit.dispersion), 1e-2
    root = optimize.brentq(lambda t: expected(t) - observed, start - 12, start + 8)
    slope = (expected(root + h) - expected(root - h)) / (2 * h)
    bend = (expected(root + h) - 2 * observed + expected(root - h)) / h**2
    variance = -1 / (slope * np.exp(root))
    return np.exp(root), -bend * variance / (2 * slope), variance


class GammaFamily(ScaledFamily):
    """A positive response whose standard deviation is proportional to its mean."""

    name = "gamma"
    links = ("log", "inverse", "identity")
    kernel = code.GAMMA
    has_curves = True
    group_links = ("log",)
    glm = "Gamma"
    pygam = "gamma"

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ and variance φ μ² / weight."""
        phi = np.asarray(dispersion)
        return Gamma(a=weights / phi, scale=mu * phi / weights)

    def residual_unit(self, mu: Floats) -> Floats:
        """The mean."""
        return mu

    def improver(self, estimated: FitFacts) -> Improver:
        """Vidoni's (4.4). The mean's errors were found at the Pearson dispersion, so rescale."""
        shape, shape_bias, shape_variance = _estimated_shape(estimated)
        rescale = 1 / (shape * estimated.dispersion)

        def improved(rows: Sample, mu: Floats, errors: Limits) -> Distribution:
            of_mean = errors[0] * rescale, errors[1] * rescale
            return ImprovedGamma(mu, of_mean, shape * rows.weights, (shape_bias, shape_variance))

        return improved

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """The error adds at most 1 to the dispersion: past that, a gamma only piles up at zero."""
        most = 1 / estimate.weights + 1 / dispersion
        weights = 1 / np.minimum(self.relative_variance(estimate), most)
        return self.distribution(estimate.mu, dispersion, estimate.trials, weights)

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """The estimated mean over the true one is a gamma variable."""
        return ErrorForm(misfit=1.0, skew=1.0)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """2 (y / μ - 1 - log(y / μ))."""
        ratio = y / mu
        return 2 * (ratio - 1 - np.log(ratio))
