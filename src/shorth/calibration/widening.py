"""Each row's *widened* distribution G: its family's, with the error of its estimated mean added.

The family first gets the dispersion τ that suits the held-out rows, so that Poisson counts may
become negative binomial. A small estimation error is then held by a greater dispersion, which
matches the variance: a linear model has G = N{η̂, τ (1 + leverage)}. A large one is averaged over.

A row has the linear predictor η, its estimate η̂, and the mean μ, which is the inverse link of η.
An estimate's `variance` is Var η̂ at a dispersion of 1. The share of the variance of G that is
estimation error is ρ, and ρ̄ (`usual_share`) is its upper quartile among the held-out rows. Floors
such as 1e-9 and 1e-300 avoid a division by 0, or 0 / 0.

For a survival time, the variances of noise and error are those of log Y. An estimate's `of_mean`
has μ̂, and its variance (dμ/dη)² × `variance` by the delta method.
"""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.averaged import averaged, error_quantiles
from shorth.calibration.estimates import EtaEstimate
from shorth.families import LINKS, Distribution, Family, Link
from shorth.fitting.fit import Fit

# The error, as a share of the noise's variance, that a greater dispersion holds well. It was chosen
# by trial, and the ablation study measures it.
SMALL_ERROR = 0.06
# Up to this variance a normal random effect is like the log-gamma one of a negative binomial: the
# skewness of the latter is about √0.1.
NEARLY_GAMMA = 0.1
# A cap on the variance of a log mean or log odds. Two standard deviations are then a factor of 50
# either way, which already says that nothing is known.
VAGUEST = 4.0
# The least share of an error that stays in the dispersion. Its deviation, √(1/8), is then about
# half the quadrature's step of 0.75, which fills the gaps between the nodes.
LEAST_INNER = 1 / 8


@dataclass(frozen=True)
class Widening:
    """A family and link, with the dispersion τ that suits the held-out rows."""

    family: Family
    link: Link
    dispersion: float
    has_effects: bool = False  # whether the error includes random effects
    rare_levels: bool = False  # whether some factor has a level of few rows
    usual_share: float = 0.0  # the upper quartile of `error_share` among the held-out rows

    @classmethod
    def of(cls, fit: Fit, held: EtaEstimate) -> "Widening":
        """Estimate the dispersion τ from the held-out rows, and note their usual share of error ρ̄.

        Each family has its own estimate. Where τ multiplies the variance it is the mean of
        d / {1 / w + u / V(μ)}, for a row's unit deviance d, prior weight w, variance function V,
        and u = Var μ̂ at a dispersion of 1. The Tweedie maximises its likelihood instead. For
        counts it is the maximum-likelihood overdispersion of a negative binomial or beta-binomial,
        shrunk to 0 as its gain in log-likelihood over none falls from 3 to ½. (Those bounds are
        about a 1% test and one standard error.) Other families keep the fit's own.

        ρ̄ is the 0.75 quantile of ρ. It is a conventional measure of what is usual, which most rows
        are under and a few cannot move far.
        """
        family, link = fit.recipe.family, fit.recipe.link
        dispersion = family.held_out_dispersion(held.of_mean(link), fit.dispersion)
        widening = cls(family, link, dispersion, fit.has_effects, fit.sample.strata is not None)
        return replace(widening, usual_share=float(np.quantile(widening.error_share(held), 0.75)))

    @property
    def scale(self) -> float:
        """The factor from an estimate's `variance` to Var η̂: τ if that scales Var Y, or else 1."""
        return self.dispersion if self.family.scaled else 1.0

    def error_share(self, estimate: EtaEstimate) -> Floats:
        """ρ = 1 - Var(Y | η) / Var G: the share of each row's variance that is estimation error.

        Here G is as in `in_family`. A share that is undefined, as 0 / 0, is taken for 0.
        """
        with np.errstate(all="ignore"):
            share = self.family.error_share(estimate.of_mean(self.link), self.dispersion)
        return np.clip(np.nan_to_num(share), 0, 1)

    def kept_shape(self, share: Floats) -> Floats:
        """k = min{1, (1 - ρ) / (1 - ρ̄)}^(3/2): how much of the held-out rows' shape a row keeps.

        Here ρ is the row's share of estimation error, and ρ̄ the usual one. That error is nearly
        normal, and adding it to the noise multiplies the skewness by (1 - ρ)^(3/2).
        """
        return np.minimum((1 - share) / max(1 - self.usual_share, 1e-9), 1) ** 1.5

    def in_family(self, estimate: EtaEstimate) -> Distribution:
        """G with all the error held by a greater dispersion, so that only its variance is right.

        That variance is about Var(Y | η) + Var μ̂, where Var μ̂ = (dμ/dη)² Var η̂ by the delta
        method. For counts and gamma responses the error adds at most 1 to the dispersion, since
        more would mainly pile up probability at the end of the range.
        """
        return self.family.widened(estimate.of_mean(self.link), self.dispersion)

    def _inner_share(self, estimate: EtaEstimate, noise: Floats) -> tuple[Floats, Floats | float]:
        """The share c of each row's error that a greater dispersion can hold, and the skew λ.

        `noise` is (1 - ρ) / ρ, the noise's variance over the error's. A dispersion holds an error
        of `SMALL_ERROR` times the noise, or twice the held-out rows' usual one, since their
        residuals correct for as much as they have themselves. The 2 is a conventional margin. So
        c = max{`SMALL_ERROR`, 2ρ̄ / (1 - ρ̄)} × noise / misfit.

        The family's *misfit* is 0 where a dispersion holds any error exactly, as in the Gaussian
        and lognormal. For counts it is the share of Var(Y | η) that is overdispersion, and
        otherwise it is 1. The family also gives λ, for which exp(-λ × error) is a gamma variable:
        for example, 1 for gamma responses and -1 for pure Poisson counts. A normal error has λ = 0.

        Counts with random effects have c = `NEARLY_GAMMA` / `variance` and λ = 0 instead. Either c
        is kept from `LEAST_INNER` to 1, and is 1 if undefined.
        """
        skew: Floats | float = 0.0
        with np.errstate(all="ignore"):
            if self.has_effects and self.family.discrete:
                room = NEARLY_GAMMA / estimate.variance
            else:
                misfit, skew = self.family.error_form(estimate.of_mean(self.link), self.dispersion)
                usual = self.usual_share / max(1 - self.usual_share, 1e-9)
                room = np.divide(max(SMALL_ERROR, 2 * usual) * noise + 1e-300, misfit)
        return np.clip(np.nan_to_num(room, nan=1.0), LEAST_INNER, 1), skew

    def distribution(self, estimate: EtaEstimate, share: Floats | None = None) -> Distribution:
        """G = Σₖ wₖ F(· | η̂ + eₖ), a mixture over the error e. `share` is ρ, if known.

        F is a `component`, and wₖ and eₖ are the weights and nodes of the trapezium rule over the
        error's normal scores. The share c of Var η̂ that a dispersion can hold (`_inner_share`)
        goes into each F. If c = 1 in every row, G is `in_family`. With random effects the nodes are
        the error's quantiles times √(1 - c), which carries the rest of its variance. Without them
        the factor is √(1 - c²), since a dispersion has too short a tail for a skewed error. That is
        a heuristic, which overstates the variance by c (1 - c), at most a quarter.

        Under the identity or inverse link the error is put on log μ, with the variance Var μ̂ / μ².
        Without random effects its variance is capped at `VAGUEST`. It is normal, unless some factor
        has a level of few rows. Then exp(-λ e) is a gamma variable of mean 1 and variance λ² Var e,
        where λ is the family's skew times min{1, (1 - ρ) / ρ}: an error that exceeds the noise is
        an extrapolated slope's, and more nearly normal.
        """
        share = self.error_share(estimate) if share is None else share
        with np.errstate(all="ignore"):
            noise = (1 - share) / share
        inner, skew = self._inner_share(estimate, noise)
        if (inner == 1).all():
            return self.in_family(estimate)

        link, eta, variance = self.link, estimate.eta, estimate.variance
        if link.crosses_zero:  # go over to log μ by the delta method, so that no node is negative
            mu = link.mean(eta)
            link, eta, variance = LINKS["log"], np.log(mu), variance * (link.slope(eta) / mu) ** 2
        if not self.has_effects:
            variance = np.minimum(variance, VAGUEST / self.scale)
        skew = skew * np.minimum(noise, 1) if self.rare_levels else np.zeros(share.shape)
        nodes = error_quantiles(variance * self.scale, skew)
        nodes *= np.sqrt(1 - (inner if self.has_effects else inner**2))
        bare = replace(estimate.rows, x=estimate.rows.x[:, :0], inflation=None, frequency=None)
        within = EtaEstimate(bare, eta, inner * variance, estimate.zeros)
        return averaged(replace(self, link=link).component, within, nodes, share * (1 - inner))

    def component(self, estimate: EtaEstimate) -> Distribution:
        """One F of the mixture: the family, with the estimate's variance v held by its dispersion.

        With random effects its mean is raised by μ″(η) v / 2, the second-order term of E μ(η + e)
        for an error e of that variance. Here v is Var η̂, which is `variance` × `scale`, and μ″
        (`bend`) is the second derivative of the inverse link.
        """
        of_mean = estimate.of_mean(self.link)
        if self.has_effects:
            lift = self.link.bend(estimate.eta) * estimate.variance * self.scale / 2
            of_mean = replace(of_mean, mu=of_mean.mu + lift)
        return self.family.widened(of_mean, self.dispersion)
