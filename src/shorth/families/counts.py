"""What the count families share."""

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats, Limits
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.improved import ImprovedCount
from shorth.families.panjer import NegativeBinomial
from shorth.families.records import Estimated, Forecast, Improver, Sample
from shorth.kernels.widening import best_extra

EVIDENCE = 2.0  # the gain in log-likelihood that a dispersion must bring


class CountFamily(Family):
    """A count with no upper bound. Its `wider` family is the negative binomial."""

    discrete = True

    def improver(self, estimated: Estimated) -> Improver:
        """Vidoni's (3.8), which is for the families with no dispersion."""

        def improved(rows: Sample, mu: Floats, errors: Limits) -> Distribution:
            return ImprovedCount(self.distribution(mu, 1.0, rows.trials, rows.weights), *errors)

        return improved

    def _counted(self, forecast: Forecast) -> tuple[Floats, Floats, Floats]:
        """The counts, their means, and the dispersion 1 / κ that estimation error amounts to."""
        mu = np.clip(forecast.mu, 1e-9, 1e100)
        return forecast.y, mu, np.minimum(forecast.error / mu**2, 1)

    def _canonical(self, mu: Floats) -> Floats:
        return np.log(mu)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A negative binomial, which can have no less variance than its mean."""
        return NegativeBinomial.with_mean(mean, (variance - mean) / mean**2)

    def held_out_dispersion(self, held: Forecast, fitted: float) -> float:
        """The likeliest, or none if it gains too little."""
        assert self.wider.kernel is not None
        y, mu, base = self._counted(held)
        extra, gain = best_extra(self.wider.kernel, self._canonical(mu), y, held.trials, base)
        return extra if gain > EVIDENCE else 0.0

    def widened(self, forecast: Forecast, dispersion: float) -> Distribution:
        """The `wider` family, in which the dispersion and the estimation error add."""
        _, mu, base = self._counted(forecast)
        return self.wider.distribution(mu, base + dispersion, forecast.trials, forecast.weights)


class TrialsFamily(CountFamily):
    """A count of successes, whose `mu` is a probability. It widens to the beta-binomial."""

    links = ("logit", "probit", "cloglog")
    has_trials = True

    def allows(self, mu: Floats) -> Bools:
        """These links give only probabilities, though one may round to 0."""
        return np.isfinite(mu)

    def _counted(self, forecast: Forecast) -> tuple[Floats, Floats, Floats]:
        """The estimated probability's variance, over that of one trial, is a dispersion θ."""
        mu = np.clip(forecast.mu, 1e-9, 1 - 1e-9)
        return forecast.y, mu, np.minimum(forecast.error / (mu * (1 - mu)), 1)

    def _canonical(self, mu: Floats) -> Floats:
        return special.logit(mu)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A beta-binomial, which can have no less variance than a binomial."""
        p = np.clip(mean / trials, 1e-12, 1 - 1e-12)
        excess = variance / (trials * p * (1 - p)) - 1
        correlation = np.clip(excess / np.maximum(trials - 1, 1), 0, 0.9)
        return self.wider.distribution(p, correlation / (1 - correlation), trials, trials)
