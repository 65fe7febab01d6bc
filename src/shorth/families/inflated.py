"""The zero-inflated families: a count that is replaced by zero with a chance π of its own.

logit π is linear in each row's `inflation` columns, and μ is the mean of the count before that.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from shorth.arrays import Bools, Floats, Ints, Limits
from shorth.errors import FitError, InputError
from shorth.families import likelihoods
from shorth.families.counts import CountFamily, faded
from shorth.families.discrete import Count
from shorth.families.distribution import Distribution, score_of_tails
from shorth.families.family import Adopted, Family, LibraryFit
from shorth.families.links import Link
from shorth.families.panjer import NegativeBinomial, Panjer
from shorth.families.poisson import Poisson
from shorth.families.records import MeanEstimate, Sample

LEAST_DISPERSION = 1e-6


class Inflated(Count):
    """A count, or with probability `zeros` a zero in its place."""

    def __init__(self, count: Panjer, zeros: Floats | float) -> None:
        self.count, self.shape = count, count.shape
        self.zeros = np.broadcast_to(np.clip(zeros, 0, 1 - 1e-12), count.shape)

    def take(self, rows: Ints | Bools) -> "Inflated":
        """The distributions of some of the rows."""
        return Inflated(self.count.take(rows), self.zeros[rows])

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return self.zeros * np.greater_equal(y, 0) + (1 - self.zeros) * self.count.cdf(y)

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y)."""
        return self.zeros * np.less(y, 0) + (1 - self.zeros) * self.count.sf(y)

    def score(self, y: ArrayLike) -> Floats:
        """The normal score of y, through the count's. SciPy's `cdf` stalls at enormous counts."""
        own, negative = self.count.score(y), np.less(y, 0)
        below = self.zeros * ~negative + (1 - self.zeros) * special.ndtr(own)
        above = self.zeros * negative + (1 - self.zeros) * special.ndtr(-own)
        return score_of_tails(below, above)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the probability."""
        with np.errstate(all="ignore"):
            extra = np.log(self.zeros * np.equal(y, 0))
            return np.logaddexp(extra, np.log1p(-self.zeros) + self.count.logpdf(y))

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y <= y) >= probability."""
        own = np.maximum(probability - self.zeros, 0) / (1 - self.zeros)
        return np.maximum(self.count.ppf(own), 0)

    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) <= probability."""
        return np.maximum(self.count.isf(np.minimum(probability / (1 - self.zeros), 1)), 0)

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The least y whose normal score reaches this one."""
        below = np.maximum(special.ndtr(score) - self.zeros, 0) / (1 - self.zeros)
        above = np.minimum(special.ndtr(-score) / (1 - self.zeros), 1)
        own = score_of_tails(below, above)
        return np.where(below == 0, 0 * self.count.mean(), self.count.at_score(own, rough))

    def mean(self) -> Floats:
        """The mean."""
        return (1 - self.zeros) * self.count.mean()

    def var(self) -> Floats:
        """The variance."""
        return (1 - self.zeros) * (self.count.var() + self.zeros * self.count.mean() ** 2)

    def shortest(self, mass: float) -> Limits:
        """The shorter of the interval from zero and the shortest that does without its extra."""
        needed = mass / (1 - self.zeros)
        lower, upper = self.count.shortest(np.where(needed < 1, needed, 0.5))
        from_zero = self.ppf(mass)
        inner = (needed < 1) & (upper - lower < from_zero)
        return np.where(inner, lower, 0 * from_zero), np.where(inner, upper, from_zero)

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.count.rvs(size, rng) * (rng.random(size) >= self.zeros)


@dataclass(frozen=True, eq=False)
class InflatedPoissonFamily(CountFamily):
    """A Poisson count with extra zeros. A fit settles the coefficients of their chance."""

    name = "zero-inflated-poisson"
    links = ("log",)
    inflated = True
    model: ClassVar[str] = "ZeroInflatedPoisson"

    logits: Floats = field(default_factory=lambda: np.zeros(1))  # for several fits, a column each
    usual: float = 0.0  # the chance for a row that has no `inflation` columns

    def _count(self, mu: Floats, dispersion: ArrayLike) -> Panjer:
        return Poisson(mu=mu)

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """With the training rows' average chance of an extra zero."""
        return Inflated(self._count(mu, dispersion), self.usual)

    def zeros(self, rows: Sample) -> Floats:
        """Each row's chance of an extra zero."""
        if rows.inflation is None:
            return np.full(rows.y.size, self.usual)
        return special.expit(rows.inflation @ self.logits)

    def with_zeros(self, logits: Floats) -> Family:
        """With other coefficients for the chance of an extra zero."""
        return replace(self, logits=logits)

    def zero_logits(self) -> Floats:
        """The coefficients of the chance of an extra zero."""
        return self.logits

    def in_rows(self, predictive: Distribution, rows: Sample) -> Distribution:
        """With each row's own chance."""
        assert isinstance(predictive, Inflated)
        return Inflated(predictive.count, self.zeros(rows))

    def across(self, fits: list[Any]) -> Family:
        """With a column of coefficients for each fit."""
        return replace(self, logits=np.transpose([each.logits for each in fits]))

    def mean_slope(self, link: Link, eta: Floats, rows: Sample) -> Floats:
        """The mean itself."""
        return (1 - self.zeros(rows)) * link.slope(eta)

    def further_columns(self, rows: Sample) -> Floats | None:
        """The log mean's derivatives by the zeros' coefficients. One alone acts as an intercept."""
        if rows.inflation is None or rows.inflation.shape[1] == 1:
            return None
        return -self.zeros(rows)[:, None] * rows.inflation

    def check(self, sample: Sample) -> None:
        """There must be zeros, and other counts."""
        if sample.y.all() or not sample.y.any():
            raise InputError(
                f"The {self.name} family needs both zeros and positive counts. "
                "Without zeros, use family='negative-binomial'."
            )

    @property
    def wider(self) -> Family:
        """The zero-inflated negative binomial."""
        return InflatedNegativeBinomialFamily()

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """The count's dispersion and the estimation error add."""
        _, mu, base = self._counted(estimate)
        return Inflated(NegativeBinomial.with_mean(mu, base + dispersion), estimate.zeros)

    def held_out_dispersion(self, held: MeanEstimate, fitted: float) -> float:
        """The likeliest, or less if it gains little."""

        def loss(log_dispersion: float) -> float:
            return -float(held.counts @ self.widened(held, math.exp(log_dispersion)).logpdf(held.y))

        found = optimize.minimize_scalar(loss, bounds=(-12, 4), options={"xatol": 0.01})
        return faded(math.exp(found.x), loss(-30) - found.fun)

    def _model(self, sample: Sample) -> Any:
        from statsmodels.discrete import count_model

        offset = sample.offset if sample.offset.any() else None
        return getattr(count_model, self.model)(sample.y, sample.x, sample.inflation, offset=offset)

    def fit(self, sample: Sample, link: Link, dispersion: float | None) -> LibraryFit:
        """By statsmodels' likelihood, from least squares on the logs of the positive counts."""
        likelihoods.refuse_extras(self.name, sample, dispersion)
        x, y, z = sample.x, sample.y, sample.inflation
        assert z is not None
        if not y.any():
            raise FitError("Every count is zero, so nothing can be fitted.")
        weights = np.where(y > 0, 1, 0.05)
        of_counts, of_zeros = likelihoods.basis(x, weights), likelihoods.basis(z, np.ones(y.size))
        counts = of_counts @ ((weights * (np.log(y + 0.3) - sample.offset)) @ x @ of_counts)
        logit = special.logit(np.mean(y == 0) * 0.6 + 0.01)
        start = np.r_[of_zeros @ (logit * z.sum(axis=0) @ of_zeros), counts, [-1.0] * self.shaped]
        information = weights * (y + 0.3) / (1 + 0.4 * y * self.shaped)
        bases = [3 * of_zeros, likelihoods.basis(x, information)]
        if self.shaped:
            bases.append(np.full((1, 1), 3 / y.size**0.5))
        model, least = self._model(sample), LEAST_DISPERSION if self.shaped else None
        found = likelihoods.maximise(self.name, model, start, bases, least)
        family, dispersion = self._with_logits(found, z), found[-1] if self.shaped else 1.0
        coefficients = found[z.shape[1] : z.shape[1] + x.shape[1]]
        return LibraryFit(family, coefficients, dispersion, likelihoods.result_at(model, found))

    def _with_logits(self, parameters: Floats, z: Floats) -> Family:
        logits = parameters[: z.shape[1]]
        return replace(self, logits=logits, usual=float(special.expit(z @ logits).mean()))

    def zero_part(self, sample: Sample, coefficients: Floats, dispersion: float) -> Limits:
        """The zeros' coefficients; and the standard errors of the count's and then of those."""
        assert sample.inflation is not None
        model, free = self._model(sample), np.full(int(self.shaped), dispersion)
        found = np.r_[self.logits, coefficients, free]
        sizes = np.r_[np.abs(np.hstack([sample.inflation, sample.x])).max(axis=0), 1 / free]
        slopes = [
            model.score(found - step) - model.score(found + step) for step in np.diag(1e-4 / sizes)
        ]
        information = np.array(slopes) / 2e-4 / sizes
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        errors = np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-12))) / sizes
        of_zeros, of_counts = np.split(errors, [self.logits.size])
        return self.logits, np.r_[of_counts[: coefficients.size], of_zeros]

    def adopt(self, result: Any) -> Adopted | None:
        """With the logit for the zeros, and for the negative binomial its usual variance."""
        model = result.model
        if type(model).__name__ != self.model:
            return None
        if model.inflation != "logit" or getattr(model.model_main, "parameterization", 2) != 2:
            raise InputError(
                "Only inflation='logit' and p=2 are offered. Fit the model with those."
            )
        parameters = np.asarray(result.params)
        dispersion = max(float(parameters[-1]), 1e-10) if self.shaped else 1.0
        family = self._with_logits(parameters, np.asarray(model.exog_infl))
        return Adopted(family, "log", dispersion, first=model.k_inflate)


@dataclass(frozen=True, eq=False)
class InflatedNegativeBinomialFamily(InflatedPoissonFamily):
    """A negative binomial count with extra zeros. Its dispersion is the count's 1 / κ."""

    name = "zero-inflated-negative-binomial"
    shaped = True
    model = "ZeroInflatedNegativeBinomialP"

    def _count(self, mu: Floats, dispersion: ArrayLike) -> Panjer:
        return NegativeBinomial.with_mean(mu, np.asarray(dispersion))
