"""The ten families.

`dispersion` is σ² for the Gaussian, 1 / shape for the gamma, 1 / κ for the negative binomial,
θ for the beta-binomial, and the scale σ of log time for the survival families.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Floats, Limits
from shorth.families import continuous, counts
from shorth.families.beta_binomial import BetaBinomial
from shorth.families.distribution import Distribution
from shorth.kernels import problem as code


@dataclass(frozen=True)
class Family:
    """A family, and the links that it allows with the default first."""

    name: str
    code: int
    links: tuple[str, ...]

    @property
    def discrete(self) -> bool:
        """Whether the response is a count."""
        return code.POISSON <= self.code <= code.BETA_BINOMIAL

    @property
    def has_trials(self) -> bool:
        """Whether the count is of successes in a known number of trials."""
        return self.code in (code.BINOMIAL, code.BETA_BINOMIAL)

    @property
    def survival(self) -> bool:
        """Whether the response is a time that may be censored."""
        return self.code >= code.WEIBULL

    @property
    def scaled(self) -> bool:
        """Whether the dispersion scales the variance, and so leaves the coefficients alone."""
        return self.code <= code.GAMMA

    @property
    def shaped(self) -> bool:
        """Whether the dispersion is fitted jointly with the coefficients."""
        return self.code >= code.NEGATIVE_BINOMIAL

    def support(self, trials: Floats) -> Limits:
        """The least and greatest possible responses."""
        least = {code.GAUSSIAN: -np.inf, code.TRUNCATED_POISSON: 1.0}.get(self.code, 0.0)
        greatest = trials if self.has_trials else np.full(trials.shape, np.inf)
        return np.full(trials.shape, least), greatest

    def allows(self, mu: Floats) -> Floats:
        """Whether each value of the inverse link is a possible mean."""
        return np.isfinite(mu) & ((mu > 0) | self.has_trials | (self.code == code.GAUSSIAN))

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """The response's distribution where the inverse link is `mu`."""
        phi = np.asarray(dispersion)
        match self.name:
            case "gaussian":
                return continuous.Normal(loc=mu, scale=np.sqrt(phi / weights))
            case "gamma":
                return continuous.Gamma(a=weights / phi, scale=mu * phi / weights)
            case "poisson":
                return counts.Poisson(mu=mu)
            case "truncated-poisson":
                return counts.TruncatedPoisson(mu=mu)
            case "negative-binomial":
                return counts.NegativeBinomial.with_mean(mu, phi)
            case "binomial":
                return counts.Binomial(n=trials, p=mu)
            case "beta-binomial":
                return BetaBinomial.with_mean(trials, mu, phi)
            case "weibull":
                return continuous.Weibull(c=1 / phi, scale=mu)
            case "lognormal":
                return continuous.Lognormal(s=phi, scale=mu)
            case _:
                return continuous.Loglogistic(c=1 / phi, scale=mu)


_PROBABILITY_LINKS = ("logit", "probit", "cloglog")
FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", code.GAUSSIAN, ("identity", "log", "inverse")),
        Family("poisson", code.POISSON, ("log", "identity")),
        Family("truncated-poisson", code.TRUNCATED_POISSON, ("log",)),
        Family("negative-binomial", code.NEGATIVE_BINOMIAL, ("log", "identity")),
        Family("binomial", code.BINOMIAL, _PROBABILITY_LINKS),
        Family("beta-binomial", code.BETA_BINOMIAL, _PROBABILITY_LINKS),
        Family("gamma", code.GAMMA, ("log", "inverse", "identity")),
        Family("weibull", code.WEIBULL, ("log",)),
        Family("lognormal", code.LOGNORMAL, ("log",)),
        Family("loglogistic", code.LOGLOGISTIC, ("log",)),
    )
}
