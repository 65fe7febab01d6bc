"""Bootstrap intervals and tests after backward elimination: Tables 4.1-4.80 of the thesis."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.inference.regions import regions
from shorth.inference.replicates import Replicates, with_full_model
from shorth.intervals.windows import frey_count, shortest_interval, window
from shorth.studies.papers.design import Design
from shorth.studies.scenario import Outcome, Study

LEVEL = 0.95
COEFFICIENTS = {"beta_1": 0, "beta_2": 1, "beta_p-1": -2, "beta_p": -1}
REGION_NAMES = {"pr": "prediction", "hyb": "hybrid", "br": "bickel-ren"}
TARGETS = (*COEFFICIENTS, "pr0", "hyb0", "br0", "pr1", "hyb1", "br1")


@dataclass(frozen=True)
class Inference(Design):
    """The full model ("reg") and backward elimination ("vs") share each run's replicates."""

    folder = "bootstrap"

    draws: int = 200

    def _assess(self, method: str, estimated: Floats, replicates: Replicates) -> Outcome:
        truth, cloud = self.coefficients, replicates.coefficients
        outcome: Outcome = {
            f"{method}/separated": replicates.separated,
            f"{method}/failed": replicates.failed,
        }
        at = list(COEFFICIENTS.values())
        limits = window(cloud.T[at], frey_count(len(cloud), LEVEL))
        for target, lower, upper, true in zip(COEFFICIENTS, *limits, truth[at], strict=True):
            outcome[f"{method}/{target}/coverage"] = lower <= true <= upper
            outcome[f"{method}/{target}/length"] = upper - lower
        for suffix, part in (("0", slice(self.k + 1, None)), ("1", slice(self.k + 1))):
            built = regions(cloud[:, part], estimated[part], LEVEL)
            for short, name in REGION_NAMES.items():
                test = built[name].test(truth[part])
                outcome[f"{method}/{short}{suffix}/coverage"] = not test.reject
                outcome[f"{method}/{short}{suffix}/length"] = test.cutoff
        return outcome

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once. A region's "length" is its cutoff."""
        sample = self.simulate(self.n, rng)
        try:
            full = estimate(self.recipe(), sample, rng)
            chosen = estimate(self.recipe("backward-aic"), sample, rng)
        except FitError:
            names = product(("reg", "vs"), TARGETS, ("coverage", "length"))
            return {"/".join(name): np.nan for name in names}
        of_full, of_chosen = with_full_model(chosen, "parametric", self.draws, rng, source=full)
        outcome = self._assess("reg", full.coefficients, of_full)
        return outcome | self._assess("vs", chosen.coefficients, of_chosen)


class OtherBootstraps(Inference):
    """The first slope's interval after selection, under other readings of the bootstrap."""

    folder = "other-bootstraps"

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once."""
        sample = self.simulate(self.n, rng)
        chosen = estimate(self.recipe("backward-aic"), sample, rng)
        of_chosen = with_full_model(chosen, "parametric", self.draws, rng)[1]
        from_chosen = with_full_model(chosen, "parametric", self.draws, rng, source=chosen)[1]
        more_full = with_full_model(chosen, "parametric", self.draws // 4, rng)[0]
        slopes = of_chosen.coefficients[:, 1]
        clouds = {
            "from-selected": from_chosen.coefficients[:, 1],
            "augmented": np.r_[slopes, more_full.coefficients[:, 1]],
        }
        limits = {name: shortest_interval(cloud, LEVEL) for name, cloud in clouds.items()}
        limits["percentile"] = tuple(np.quantile(slopes, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]))
        outcome: Outcome = {}
        for name, (lower, upper) in limits.items():
            outcome[f"{name}/beta_2/coverage"] = lower <= self.coefficients[1] <= upper
            outcome[f"{name}/beta_2/length"] = upper - lower
        return outcome


def locate(cell: Any) -> tuple[Inference, str]:
    """A printed cell's scenario and statistic. ψ is as printed: 0.41, say, and not 1 / √6."""
    fields = Design.fields_of(cell)
    fields["psi"] = float(cell.psi)
    scenario = Inference(**fields, draws=int(cell.draws))
    return scenario, f"{cell.method}/{cell.target}/{cell.measure}"


STUDY = Study("rathnayake2019_bootstrap", locate, families=("poisson", "binomial"))
