"""The beta family, for shares. Its dispersion is θ = 1 / (a + b), the inverse of the precision."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Bools, Floats, Limits
from shorth.errors import FitError, InputError
from shorth.families import likelihoods
from shorth.families.distribution import Distribution
from shorth.families.family import EXACT_FIT, Adopted, Family, LibraryFit
from shorth.families.gaussian import Normal
from shorth.families.links import Link, name_of
from shorth.families.records import Sample


class Beta(Distribution):
    """Shapes `a` and `b`."""

    in_scipy = stats.beta

    def _sample(self, rng: np.random.Generator, size: Any) -> Floats:
        draws = rng.beta(self.parameters["a"], self.parameters["b"], size)
        return np.clip(draws, 1e-300, 1 - 1e-16)  # a share is never exactly 0 or 1

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The value with this normal score."""
        a, b, tail = *self.parameters.values(), special.ndtr(-np.abs(score))
        low = score < 0
        value = special.betaincinv(np.where(low, a, b), np.where(low, b, a), tail)
        return np.where(low, value, 1 - value)

    def shortest(self, mass: float) -> Limits:
        """Where the density is U-shaped, the interval starts at whichever end makes it shorter."""
        zero = np.zeros(self.shape)
        ends = np.array(
            [super().shortest(mass), (zero, self.ppf(mass)), (self.isf(mass), zero + 1)]
        )
        best = np.nan_to_num(ends[:, 1] - ends[:, 0]).argmin(axis=0)
        lower, upper = np.take_along_axis(ends, best[None, None], axis=0)[0]
        return lower, upper


class BetaFamily(Family):
    """A share between 0 and 1, with variance μ (1 - μ) θ / (1 + θ)."""

    name = "beta"
    links = ("logit", "probit", "cloglog")
    requirement = (
        "between 0 and 1, and neither. For successes in a number of trials, use family='binomial'"
    )
    shaped = True

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """Mean μ."""
        mu = np.clip(mu, 1e-12, 1 - 1e-12)
        return Beta(a=mu / dispersion, b=(1 - mu) / dispersion)

    def support(self, trials: Floats) -> Limits:
        """From 0 to 1."""
        return np.zeros(trials.shape), np.ones(trials.shape)

    def possible(self, y: Floats) -> Bools:
        """The ends have no density."""
        return (y > 0) & (y < 1)

    def allows(self, mu: Floats) -> Bools:
        """These links give only shares, though one may round to 0."""
        return np.isfinite(mu)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A sum of shares is bounded on both sides, and soon normal."""
        return Normal(loc=mean, scale=np.sqrt(variance))

    def fit(self, sample: Sample, link: Link, dispersion: float | None) -> LibraryFit:
        """By statsmodels' `BetaModel`, from least squares on the linked shares."""
        from statsmodels.genmod.families import links
        from statsmodels.othermod.betareg import BetaModel

        likelihoods.refuse_extras(self.name, sample, dispersion)
        if sample.offset.any():
            raise InputError("The beta family takes no offset.")
        x, y, theirs = sample.x, sample.y, getattr(links, link.in_statsmodels)()
        even = likelihoods.basis(x, np.ones(y.size))
        start = even @ (theirs(np.clip(y, 1e-3, 1 - 1e-3)) @ x @ even)
        mu = link.mean(x @ start)
        if not (noise := np.mean((y - mu) ** 2) / np.mean(mu * (1 - mu))) > 1e-14:
            raise FitError(EXACT_FIT)
        information = link.slope(x @ start) ** 2 / (mu * (1 - mu) * noise + 1e-12)
        bases = [likelihoods.basis(x, information), np.full((1, 1), (2 / y.size) ** 0.5)]
        model = BetaModel(y, x, link=theirs)
        found = likelihoods.maximise(self.name, model, np.append(start, -np.log(noise)), bases)
        return LibraryFit(self, found[:-1], np.exp(-found[-1]), likelihoods.result_at(model, found))

    def adopt(self, result: Any) -> Adopted | None:
        """A `BetaModel` with one precision for all rows."""
        model = result.model
        if type(model).__name__ != "BetaModel":
            return None
        if np.ptp(model.exog_precision, axis=0).any():
            raise InputError(
                "This model's precision varies among rows. Fit it with one precision: the default "
                "interval learns for itself how the spread varies."
            )
        linear = model.exog_precision[0] @ np.asarray(result.params)[model.exog.shape[1] :]
        return Adopted(self, name_of(model.link), 1 / float(model.link_precision.inverse(linear)))
