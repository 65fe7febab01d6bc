"""The calibrated interval without each of its parts, and with each tuned constant moved."""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from shorth.calibration import regressions
from shorth.calibration.calibration import from_validation
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import cross_fits
from shorth.calibration.outliers import Winsorised
from shorth.calibration.shape import STUDENT
from shorth.calibration.validation import Validation, validate
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals import calibrated
from shorth.intervals.request import Request
from shorth.studies.own import real_data
from shorth.studies.own.ablation.patching import Changes, changed
from shorth.studies.own.common import LEVEL, Generator, scored, within_support
from shorth.studies.own.hard import Hard
from shorth.studies.own.real_data import FOLDS
from shorth.studies.scenario import Outcome

HARD_CASES = [
    ("new-poisson", 15), ("new-binomial", 15), ("exposure", 1000), ("tenth-gaussian", 500),
    ("noisy-ends", 600), ("rare-gamma", 1), ("rare-gamma", 3), ("rare-poisson", 1),
    ("slip-in-predictor", 40), ("slip-in-response", 40), ("copied", 40), ("normal-errors", 20),
    ("normal-errors", 40), ("exponential-errors", 50), ("heavy-errors", 20),
    ("rare-overdispersed", 2), ("skewed-groups", 40),
]  # fmt: skip
WHOLE, DUPLICATES = "nothing", "duplicates held out together"
NEVER = 1e12  # a threshold that is not reached


def _as_observed(fit: Fit, held: EtaEstimate, *others: Any) -> Winsorised:
    """In place of `winsorise`: no response is moved, and none is an outlier."""
    return Winsorised(held.rows.y, *np.zeros((2, held.eta.size)))


def _first_shape(validation: Validation, *others: Any) -> Any:
    """In place of `new_group_shape`: the shape of the rows in known groups."""
    with changed({"calibration.new_group_shape": lambda *_: STUDENT}, "calibration"):
        return from_validation(validation).shapes[0]


# Each part, and the replacements within `shorth.calibration` that take it out.
PARTS: dict[str, Changes] = {
    DUPLICATES: {"folds.duplicate_sets": lambda fit: None},
    "overdispersion factor": {"estimates.overdispersion": lambda fit: 1.0},
    "less weight on high leverage": {"validation.remoteness": lambda f: np.zeros(len(f.sample))},
    "winsorising of outliers": {"validation.winsorise": _as_observed},
    "finite separated levels": {"validation.with_finite_levels": lambda fit: fit},
    "average over a large error": {"widening.SMALL_ERROR": NEVER},
    "location": {"regressions.LOCATION": regressions.LOCATION._replace(threshold=NEVER)},
    "scale": {"regressions.LOG_SCALE": regressions.LOG_SCALE._replace(threshold=NEVER)},
    "looser priors for strong features": {"regressions.LOOSEST": 1.0},
    "shape": {"shape.HALF_WEIGHT_AT": NEVER, "shape.OUTWARD_WEIGHT": 0.0},
    "long tails believed sooner": {"shape.OUTWARD_WEIGHT": 0.0},
    "new group's shape": {"calibration.new_group_shape": _first_shape},
    "less shape for an uncertain mean": {"widening.Widening.kept_shape": lambda _, x: x * 0 + 1},
    "lean": {"by_quantiles.ByQuantiles.lean": lambda self: np.zeros(self.shape)},
}
# The constants that were chosen by trial. Each is tried a third lower and a third higher.
TUNED = (
    "validation.REMOTE", "validation.WHOLLY_REMOTE", "outliers.GAP", "robust.ENORMOUS",
    "robust.MASKING", "robust.SWAMPING", "widening.SMALL_ERROR", "regressions.LOOSENING",
    "regressions.LOOSEST", "shape.OUTWARD_WEIGHT", "by_quantiles.TOLERANCE",
)  # fmt: skip
FACTORS = {"lower": 2 / 3, "higher": 4 / 3}
MOVED: dict[str, Changes] = {
    f"{name} {way}": {name: factor * resolve_name(f"shorth.calibration.{name}")}
    for name in TUNED
    for way, factor in FACTORS.items()
}
# The modules that cross-validation reads. A change to any other can keep its result.
OF_VALIDATION = ("folds", "estimates", "validation", "outliers", "robust", "widening")


def _variants(fit: Fit, test: Rows, side: str, seed: int) -> Outcome:
    """The coverage, mean length and mean interval score of every variant, on these test rows."""
    folds = cross_fits(fit, np.random.default_rng(seed))
    usual, found = validate(fit, np.random.default_rng(seed), folds), {}
    for name, changes in {WHOLE: Changes(), **PARTS, **MOVED}.items():
        request, validation = Request(LEVEL, np.random.default_rng(seed), side), usual
        with changed(changes, "calibration"):
            if name == DUPLICATES and folds.distinct < 1:
                validation = validate(fit, request.rng)
            elif any(target.startswith(OF_VALIDATION) for target in changes):
                validation = validate(fit, request.rng, folds)
            limits = calibrated.rule(from_validation(validation), request)(test)
        found[name] = request.opened(*limits)
    return scored(within_support(fit, test, found), test.y)


class OnRealData(real_data.OnData):
    """Every variant, on a real data set."""

    folder, alters_code = "ablation", True

    def run(self, rng: Generator) -> Outcome:
        """Each measure's mean over the folds."""
        whole = real_data.built(self.data).fit
        rows, seed = whole.sample, int(rng.integers(2**32))
        fold = splits.folds(rows, FOLDS, rng)
        found = [
            _variants(estimate(whole.recipe, rows[fold != k], rng), rows[fold == k], "both", seed)
            for k in range(FOLDS)
        ]
        return {name: float(np.mean([each[name] for each in found])) for name in found[0]}


class OnHardCase(Hard):
    """One run is one training set of a hard case. The sets are not those of the study `hard`."""

    folder, alters_code = "ablation", True

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        trial, fit, test = self.fitted(rng)
        return _variants(fit, test, trial.side, int(rng.integers(2**32)))
