"""Each row's fitted distribution, widened to hold the error of its estimated mean."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.averaged import Averaged, error_nodes
from shorth.calibration.estimates import EtaEstimate
from shorth.families import LINKS, Distribution, Family, Link
from shorth.fitting.fit import Fit

SMALL_ERROR = 0.06  # as a share of the noise's variance: a wider dispersion holds this much well
NEARLY_GAMMA = 0.1  # the variance of a group's normal effect that a wider dispersion holds well
VAGUEST = 4.0  # the greatest variance of a log mean or log odds: a factor of 50 either way
BETWEEN_NODES = 1 / 8  # the least share of an error that is left to fill the gaps between nodes


@dataclass(frozen=True)
class Widening:
    """A family, with the dispersion that suits the held-out rows."""

    family: Family
    link: Link
    dispersion: float
    has_effects: bool = False
    rare_levels: bool = False
    usual_share: float = 0.0  # of estimation error, in a held-out row

    @classmethod
    def of(cls, fit: Fit, held: EtaEstimate) -> "Widening":
        """Fit the dispersion."""
        family, link = fit.recipe.family, fit.recipe.link
        dispersion = family.held_out_dispersion(held.of_mean(link), fit.dispersion)
        widening = cls(family, link, dispersion, fit.has_effects, fit.sample.strata is not None)
        return replace(widening, usual_share=float(np.quantile(widening.error_share(held), 0.75)))

    @property
    def scale(self) -> float:
        """The factor that turns an estimate's `variance` into a real one."""
        return self.dispersion if self.family.scaled else 1.0

    def error_share(self, estimate: EtaEstimate) -> Floats:
        """The share of each row's variance that is estimation error."""
        with np.errstate(all="ignore"):
            share = self.family.error_share(estimate.of_mean(self.link), self.dispersion)
        return np.clip(np.nan_to_num(share), 0, 1)

    def likeness(self, share: Floats) -> Floats:
        """How like the held-out rows a row is, from 1 down to 0 as estimation error takes over."""
        return np.minimum((1 - share) / max(1 - self.usual_share, 1e-9), 1) ** 1.5

    def in_family(self, estimate: EtaEstimate) -> Distribution:
        """With all the error held by a wider dispersion."""
        return self.family.widened(estimate.of_mean(self.link), self.dispersion)

    def distribution(self, estimate: EtaEstimate, share: Floats | None = None) -> Distribution:
        """As `in_family` where the error is small. The rest of a large one is averaged over."""
        share = self.error_share(estimate) if share is None else share
        with np.errstate(all="ignore"):
            noise = (1 - share) / share  # as a multiple of the error
            skew: Floats | float
            if self.has_effects and self.family.discrete:
                room, skew = NEARLY_GAMMA / estimate.variance, 0.0
            else:
                misfit, skew = self.family.error_form(estimate.of_mean(self.link), self.dispersion)
                # The held-out rows correct for any error that is not much above their own.
                usual = self.usual_share / max(1 - self.usual_share, 1e-9)
                room = np.divide(max(SMALL_ERROR, 2 * usual) * noise + 1e-300, misfit)
        inner = np.clip(np.nan_to_num(room, nan=1.0), BETWEEN_NODES, 1)
        if (inner == 1).all():
            return self.in_family(estimate)

        link, eta, variance = self.link, estimate.eta, estimate.variance
        if link.crosses_zero:
            mu = link.mean(eta)
            link, eta, variance = LINKS["log"], np.log(mu), variance * (link.slope(eta) / mu) ** 2
        if not self.has_effects:
            variance = np.minimum(variance, VAGUEST / self.scale)
        # The skew is that of a rare level's few rows. An error in a slope may go either way.
        skew = skew * np.minimum(noise, 1) * self.rare_levels
        nodes = error_nodes(variance * self.scale, skew)
        # A wider dispersion has too short a tail for a skewed error, so it is credited with less.
        nodes *= np.sqrt(1 - (inner if self.has_effects else inner**2))
        bare = replace(estimate.rows, x=estimate.rows.x[:, :0], inflation=None, frequency=None)
        within = EtaEstimate(bare, eta, inner * variance, estimate.zeros)
        return Averaged.of(replace(self, link=link).at_node, within, nodes, share * (1 - inner))

    def at_node(self, estimate: EtaEstimate) -> Distribution:
        """One part of an average. A group's normal effect also raises a count's mean."""
        of_mean = estimate.of_mean(self.link)
        if self.has_effects:
            lift = self.link.bend(estimate.eta) * estimate.variance * self.scale / 2
            of_mean = replace(of_mean, mu=of_mean.mu + lift)
        return self.family.widened(of_mean, self.dispersion)
