"""What the count families share."""

import numpy as np

from shorth.arrays import Bools, Floats, Limits
from shorth.families.distribution import Distribution
from shorth.families.family import Family
from shorth.families.improved import ImprovedCount
from shorth.families.links import LINKS
from shorth.families.panjer import NegativeBinomial
from shorth.families.records import ErrorForm, FitFacts, Improver, MeanEstimate, Sample
from shorth.kernels.widening import best_extra

FAINT, CLEAR = 0.5, 3.0  # the gains in log-likelihood between which a dispersion fades in


def faded(dispersion: float, gain: float) -> float:
    """As much of a dispersion as its gain in log-likelihood warrants."""
    return dispersion * min(max((gain - FAINT) / (CLEAR - FAINT), 0.0), 1.0)


class CountFamily(Family):
    """A count with no upper bound. Its `wider` family is the negative binomial."""

    discrete = True

    def improver(self, estimated: FitFacts) -> Improver:
        """Vidoni's (3.8), which is for the families with no dispersion."""

        def improved(rows: Sample, mu: Floats, errors: Limits) -> Distribution:
            return ImprovedCount(self.distribution(mu, 1.0, rows.trials, rows.weights), *errors)

        return improved

    def _counted(self, estimate: MeanEstimate) -> tuple[Floats, Floats, Floats]:
        """The counts, their means, and the dispersion 1 / κ that estimation error amounts to."""
        mu = np.clip(estimate.mu, 1e-9, 1e100)
        return estimate.y, mu, np.minimum(estimate.error / mu**2, 1)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A negative binomial, which can have no less variance than its mean."""
        return NegativeBinomial.with_mean(mean, (variance - mean) / mean**2)

    def held_out_dispersion(self, held: MeanEstimate, fitted: float) -> float:
        """The likeliest, or less if it gains little."""
        assert self.wider.kernel is not None
        y, mu, base = self._counted(held)
        eta = LINKS[self.wider.links[0]].linked(mu)  # the default link, which the kernel takes
        return faded(*best_extra(self.wider.kernel, eta, y, held.trials, held.counts, base))

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """The `wider` family, in which the dispersion and the estimation error add."""
        _, mu, base = self._counted(estimate)
        return self.wider.distribution(mu, base + dispersion, estimate.trials, estimate.weights)

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """Widening is exact for a pure count. One that is all dispersion is like a gamma."""
        exact = estimate.exact()
        pure = self.widened(exact, 0.0).var() / self.widened(exact, dispersion).var()
        side = 1 - 2 * estimate.mu if self.has_trials else 1.0
        return ErrorForm(misfit=np.maximum(1 - pure, 0), skew=(1 - 2 * pure) * side)


class TrialsFamily(CountFamily):
    """A count of successes, whose `mu` is a probability. It widens to the beta-binomial."""

    links = ("logit", "probit", "cloglog")
    has_trials = True

    def allows(self, mu: Floats) -> Bools:
        """These links give only probabilities, though one may round to 0."""
        return np.isfinite(mu)

    def _counted(self, estimate: MeanEstimate) -> tuple[Floats, Floats, Floats]:
        """The estimated probability's variance, over that of one trial, is a dispersion θ."""
        mu = np.clip(estimate.mu, 1e-9, 1 - 1e-9)
        return estimate.y, mu, np.minimum(estimate.error / (mu * (1 - mu)), 1)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A beta-binomial, which can have no less variance than a binomial."""
        p = np.clip(mean / trials, 1e-12, 1 - 1e-12)
        excess = variance / (trials * p * (1 - p)) - 1
        correlation = np.clip(excess / np.maximum(trials - 1, 1), 0, 0.9)
        return self.wider.distribution(p, correlation / (1 - correlation), trials, trials)
