"""The kernels and R, on the same data and one core."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from timing import ROUNDS, Result, as_table, seconds

import shorth
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import uncentre
from shorth.fitting.rows import Rows
from shorth.kernels import lasso
from shorth.studies.design import Design
from shorth.studies.olive2021 import smoothed


def generator() -> np.random.Generator:
    """The same random numbers at every call."""
    return np.random.default_rng(1)


def simulated(n: int, p: int, k: int = 1, family: str = "poisson") -> tuple[Design, Rows]:
    """The papers' default design, with independent predictors."""
    settings = (1.0, 1.0) if family == "poisson" else (0.0, 5 / 3, 1)
    design = Design(family, n, p, k, 0.0, *settings)
    return design, design.simulate(n, generator())


def in_r(name: str, design: Design, rows: Rows, repeats: int) -> dict[str, Any]:
    """R's answer and its time."""
    arrays = {"x": rows.x[:, 1:], "y": rows.y, "folds": splits.folds(rows, 10, generator())}
    job = {"name": name, "family": design.family, "repeats": repeats, "rounds": ROUNDS}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(job | {key: value.tolist() for key, value in arrays.items()}, file)
        file.flush()
        command = ["Rscript", Path(__file__).with_name("peers.R"), file.name]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def faster(job: str, theirs: dict[str, Any], ours: float, target: int, note: str = "") -> Result:
    """A line that gives the ratio of the times."""
    ratio = theirs["seconds"] / ours
    return Result(job, f"{ratio:,.0f} × R", f"{target} ×", ratio >= target, note)


def cross_validated_lasso(n: int, p: int, target: int) -> Result:
    """Both stop by glmnet's rule. Accuracy is the objective at R's chosen penalty."""
    design, rows = simulated(n, p)
    recipe, theirs = design.recipe("lasso"), in_r("lasso", design, rows, 4)
    problem, centre = recipe.problem(rows)
    thetas = lasso.path(
        problem, 1.0, 1e-4 if n >= p else 1e-2, True, theirs["index"], lasso.PATH_TOLERANCE
    )[1]

    def objective(beta: np.ndarray) -> float:
        eta = rows.x @ beta
        return np.mean(np.exp(eta) - rows.y * eta) + theirs["penalty"] * np.abs(beta) @ rows.x.std(
            axis=0
        )

    gap = objective(uncentre(thetas[-1], centre)) - objective(np.array(theirs["coefficients"]))
    ours = seconds(lambda: estimate(recipe, rows, generator()))
    return faster(
        f"Cross-validated lasso, n = {n}, p = {p}",
        theirs,
        ours,
        target,
        f"our objective less R's: {gap:.0e}",
    )


def backward() -> Result:
    """Backward elimination by AIC."""
    design, rows = simulated(500, 50)
    recipe, theirs = design.recipe("backward-aic"), in_r("backward", design, rows, 1)
    kept = [
        f"X{column}" for column in np.flatnonzero(estimate(recipe, rows, generator()).active)[1:]
    ]
    note = "the same model" if kept == theirs["kept"] else "ANOTHER MODEL"
    ours = seconds(lambda: estimate(recipe, rows, generator()))
    return faster("Backward AIC, n = 500, p = 50", theirs, ours, 200, note)


def additive() -> Result:
    """Three smooths, their bases included. mgcv's default basis differs from ours."""
    design, rows = simulated(100, 4)
    theirs = in_r("gam", design, rows, 10)

    def ours() -> np.ndarray:
        recipe, sample, _ = smoothed(design.recipe(), rows, rows[:0])
        return estimate(recipe, sample, generator()).eta(sample)

    gap = np.abs(ours() - theirs["fit"]) / theirs["se.fit"]
    note = f"fits differ by {gap.mean():.2f} standard errors on average"
    return faster("GAM with three smooths, n = 100", theirs, seconds(ours), 10, note)


def replicate(family: str, n: int, p: int, k: int) -> Result:
    """Draw, fit and eliminate, through `Model.bootstrap` at its default B."""
    design, rows = simulated(n, p, k, family)
    model = shorth.fit("y ~ .", as_table(rows), family, select="backward-aic")
    ours = seconds(model.bootstrap) / len(model.bootstrap().sample)
    job = f"Bootstrap replicate, {family}, (n, p, k) = ({n}, {p}, {k})"
    return faster(job, in_r("replicate", design, rows, 5000 // n), ours, 700)


def results() -> Iterator[Result]:
    """Every comparison with R."""
    for size in ((100, 4, 20), (100, 200, 3), (500, 50, 3), (1000, 50, 3)):
        yield cross_validated_lasso(*size)
    yield backward()
    yield additive()
    for family in ("poisson", "binomial"):
        for size in ((100, 4, 1), (250, 10, 8), (500, 10, 1)):
            yield replicate(family, *size)
