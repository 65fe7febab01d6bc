"""Our own study `assays`: dose–response curves on plates of 8 doses in triplicate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shorth.api import fit
from shorth.arrays import Floats
from shorth.errors import InputError, unwarned
from shorth.studies.own.common import Generator, ends
from shorth.studies.scenario import Outcome, Scenario, covers

DOSES = np.r_[0, 3.0 ** np.arange(-3, 4)]  # a control, and seven threefold dilutions
REPLICATES, FUTURES = 3, 200
BOTTOM, TOP = 20, 200
MEASURES = "ec50", "row", "mean", "unknown", "replicates", "potency", "open", "warned"


class Plate(NamedTuple):
    """How a plate's responses are drawn, and the family that is fitted to them."""

    noise: str
    family: str
    ec50: float = 1.0  # the middle of those that the runs draw


PLATES = {
    "Constant noise": Plate("constant", "gaussian"),
    "Proportional noise, gamma": Plate("proportional", "gamma"),
    "Proportional noise, Gaussian": Plate("proportional", "gaussian"),
    "Poisson counts": Plate("poisson", "poisson"),
    "Negative binomial counts": Plate("negative-binomial", "negative-binomial"),
    "No second plateau": Plate("constant", "gaussian", ec50=30),
}
# The same plates, by names that a file may have.
BY_KEY = {name.lower().replace(",", "").replace(" ", "-"): each for name, each in PLATES.items()}


def _drawn(noise: str, mean: Floats, rng: Generator) -> Floats:
    """With a deviation of 5% of the plateaus' distance or of 10% of the mean; or as counts."""
    if noise == "constant":
        return rng.normal(mean, 0.05 * (TOP - BOTTOM))
    if noise == "poisson":
        return rng.poisson(mean) * 1.0
    scattered = rng.gamma(100, mean / 100)
    return scattered if noise == "proportional" else rng.poisson(scattered) * 1.0


def _holds(pieces: pd.DataFrame, truth: Any) -> bool:
    """Whether some piece of a set holds the truth."""
    return bool(covers(ends(pieces), truth).any())


@dataclass(frozen=True)
class Assay(Scenario):
    """Each run draws an EC50 within a factor of 2 of the plate's, and a slope from 0.8 to 2.

    The curve rises in half the runs. The unknowns lie within a factor of 3 of a dose of 1.
    """

    folder, refusals = "assays", (InputError,)
    refused = dict.fromkeys(MEASURES, np.nan) | {"refused": 1.0}

    truth: str

    @unwarned()
    def run(self, rng: Generator) -> Outcome:
        """Simulate once. The potency comes from a second plate, fitted beside the first."""
        plate = BY_KEY[self.truth]
        ec50 = plate.ec50 * 2 ** rng.uniform(-1, 1)
        slope, potency = rng.choice([-1, 1]) * rng.uniform(0.8, 2), 2 ** rng.uniform(-1, 1)

        def mean(dose: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                return BOTTOM + (TOP - BOTTOM) / (1 + (dose / ec50) ** slope)

        dose, unknown = np.repeat(DOSES, REPLICATES), 3 ** rng.uniform(-1, 1)
        both = pd.DataFrame({"dose": np.tile(dose, 2), "lot": np.repeat(["a", "b"], dose.size)})
        both["y"] = _drawn(plate.noise, mean(np.r_[dose, dose / potency]), rng)
        readings = _drawn(plate.noise, mean(np.full(REPLICATES, unknown)), rng)
        futures = _drawn(plate.noise, np.tile(mean(DOSES), (FUTURES, 1)), rng)
        model = fit("y ~ logistic4(dose)", both[: dose.size], plate.family)
        limits = model.summary().coefficients.loc[["ec50"]]
        pair = fit("y ~ logistic4(dose, by=lot, parallel=True)", both, plate.family)
        response = float(mean(np.array(3.0)))
        ratio = pair.inverse_mean(response, "dose", given={"lot": "b"}, versus={"lot": "a"})
        return {
            "ec50": _holds(limits, ec50),
            "row": covers(ends(model.predict_interval({"dose": DOSES})), futures).mean(),
            "mean": covers(ends(model.mean_interval({"dose": DOSES})), mean(DOSES)).mean(),
            "unknown": _holds(model.inverse_predict(readings[0], "dose"), unknown),
            "replicates": _holds(model.inverse_predict(readings, "dose"), unknown),
            "potency": _holds(ratio, potency),
            "open": np.isinf(limits["upper"].item()),
            "warned": any(doubt.kind == "plateau" for doubt in model.doubts()),
            "refused": 0.0,
        }
