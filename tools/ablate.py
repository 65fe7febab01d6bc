"""Take each part of the default out in turn, and measure what is lost: results/ablation.csv.

Every variant gets the same training sets and folds. Those of the hard cases come from seed 1, so
they are not the stored study's. The real data sets are cross-validated once, in five folds.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from shorth.calibration import (
    calibration,
    estimates,
    evidence,
    influence,
    passes,
    shape,
    trends,
    widening,
)
from shorth.calibration.calibration import Calibration
from shorth.calibration.distribution import ByQuantiles
from shorth.calibration.folds import cross_fits
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals import conformal
from shorth.intervals.request import Request
from shorth.studies.own import real_data
from shorth.studies.own.comparison import interval_score
from shorth.studies.own.hard import Hard
from shorth.studies.own.misfit import within_support

RUNS = 40
CASES = [
    ("new-poisson", 15), ("new-binomial", 15), ("exposure", 1000), ("tenth-gaussian", 500),
    ("noisy-ends", 600), ("rare-gamma", 1), ("rare-gamma", 3), ("rare-poisson", 1),
    ("slip-in-predictor", 40), ("slip-in-response", 40), ("copied", 40), ("normal-errors", 20),
    ("normal-errors", 40), ("exponential-errors", 50), ("heavy-errors", 20),
    ("rare-overdispersed", 2), ("skewed-groups", 40),
]  # fmt: skip


def _unbounded(fit: Fit, held: Any, *others: Any) -> influence.Judged:
    return influence.Judged(held.rows.y, *np.zeros((2, held.eta.size)))


def _without_own_prior(*arguments: Any, block: Callable[..., Any] = trends._block) -> Any:
    found = block(*arguments)
    return found._replace(without=np.full(found.without.size, found.prior))


def _first_shape(found: Any, *arguments: Any) -> shape.Shape:
    return Calibration.from_evidence(replace(found, views=found.views[:1])).shapes[0]


# Each part, and the replacements that take it out.
PARTS: dict[str, list[tuple[Any, str, Any]]] = {
    "nothing": [],
    "copies kept together": [],
    "overdispersion factor": [(estimates, "overdispersion", lambda fit: 1.0)],
    "remote rows": [(evidence, "remoteness", lambda fit: np.zeros(len(fit.sample)))],
    "bounds and wild rows": [(passes, "bounded", _unbounded)],
    "levels with only zeros": [
        (each, "with_finite_levels", lambda fit: fit) for each in (evidence, passes)
    ],
    "average over a large error": [(widening, "SMALL_ERROR", 1e12)],
    "centre": [(trends.Centre, "caution", 1e12)],
    "spread": [(trends.LogSpread, "caution", 1e12)],
    "looser priors for strong features": [(trends, "LOOSEST", 1.0)],
    "a row's pull on the priors": [(trends, "_block", _without_own_prior)],
    "bend": [(shape, "DOUBT", 1e12), (shape, "OUTWARD", 0.0)],
    "long tails believed sooner": [(shape, "OUTWARD", 0.0)],
    "quarter of a rank outwards": [(shape, "MARGIN", 0.0)],
    "new group's shape": [(calibration, "_new_group_shape", _first_shape)],
    "likeness": [(widening.Widening, "likeness", lambda self, share: np.ones(share.shape))],
    "floor under the spread": [(Calibration, "_least_spread", lambda self, kept: 0 * kept)],
    "lean": [(ByQuantiles, "lean", lambda self: np.zeros(self.shape))],
}


def trials(case: Any) -> Iterator[tuple[Fit, Rows, str]]:
    """Fits with their test rows and side, for a hard case or the name of a real data set."""
    if isinstance(case, Hard):
        for run in range(RUNS):
            with suppress(FitError):
                trial, fit, test = case.fitted(case.generator(1, run))
                yield fit, test, trial.side
        return
    built, rng = real_data.built(case), np.random.default_rng(1)
    rows = built.fit.sample
    fold = splits.folds(rows, 5, rng)
    for each in range(5):
        yield estimate(built.fit.recipe, rows[fold != each], rng), rows[fold == each], "both"


def measured(case: Any) -> pd.DataFrame:
    """The coverage, mean length and mean interval score of each variant."""
    found = []
    for fit, test, side in trials(case):
        folds = cross_fits(fit, np.random.default_rng(1))
        for part, changes in PARTS.items():
            rng, own = np.random.default_rng(2), folds
            with ExitStack() as stack:
                for change in changes:
                    stack.enter_context(patch.object(*change))
                if part == "copies kept together" and folds.distinct < 1:
                    with patch("shorth.calibration.folds.sets_of_copies", lambda fit: None):
                        own = cross_fits(fit, rng)
                request = Request(0.95, rng, side)
                rule = conformal.rule(Calibration.cross_validated(fit, rng, own), request)
                lower, upper = within_support(fit, test, request.opened(*rule(test)))
            covered = (lower <= test.y) & (test.y <= upper)
            score = interval_score(lower, upper, test.y)
            found.append((part, covered.mean(), (upper - lower).mean(), score.mean()))
    table = pd.DataFrame(found, columns=["without", "coverage", "length", "score"])
    kind, name = ("hard", f"{case.case} {case.size}") if isinstance(case, Hard) else ("real", case)
    return table.groupby("without", sort=False).mean().reset_index().assign(kind=kind, case=name)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        tables = pool.map(measured, [*(Hard(*case) for case in CASES), *real_data.REAL])
        table = pd.concat(tables).set_index(["kind", "case", "without"])
    table.to_csv(Path(__file__).parents[1] / "results" / "ablation.csv", float_format="%.5g")
