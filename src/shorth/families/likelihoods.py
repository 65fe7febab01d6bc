"""Maximising the likelihood of a statsmodels model, whatever the units of its columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, optimize

from shorth.arrays import Floats
from shorth.errors import FitError, InputError
from shorth.families.records import Sample
from shorth.quiet import quietly


def refuse_extras(name: str, sample: Sample, dispersion: float | None) -> None:
    """Refuse what statsmodels' likelihood models have no place for."""
    if dispersion is not None:
        raise InputError(f"The {name} family always estimates its dispersion.")
    if (sample.weights != 1).any():
        raise InputError(f"The {name} family takes only whole-number weights, which repeat rows.")


def basis(x: Floats, weights: Floats) -> Floats:
    """Directions in which coefficients with these row weights have unit information."""
    root = x * np.sqrt(weights)[:, None]
    size = np.maximum(np.linalg.norm(root, axis=0), 1e-300)
    _, values, directions = np.linalg.svd(root / size, full_matrices=False)
    regular = values > 1e-9
    return directions[regular].T / values[regular] / size[:, None]


def maximise(
    name: str, model: Any, start: Floats, bases: list[Floats], least: float | None = None
) -> Floats:
    """The parameters of greatest likelihood, by BFGS along the bases of their blocks.

    With `least`, the last parameter is kept above it, and is started and moved as a logarithm.
    """
    directions = linalg.block_diag(*bases)

    def parameters(point: Floats) -> Floats:
        found = start + directions @ point
        if least is not None:
            found[-1] = least + np.exp(min(found[-1], 30))
        return found

    def objective(point: Floats) -> tuple[float, Floats]:
        found = parameters(point)
        value, score = model.loglike(found), np.array(model.score(found))
        if least is not None:
            score[-1] *= found[-1] - least
        sound = np.isfinite(value) and np.isfinite(score).all()
        return (-value, -score @ directions) if sound else (1e300, np.zeros(point.size))

    with quietly(), np.errstate(all="ignore"):
        origin = np.zeros(directions.shape[1])
        best = optimize.minimize(objective, origin, jac=True, method="BFGS", options={"gtol": 1e-4})
    if not (best.fun < 1e300 and np.abs(best.jac).max() < 0.05):
        raise FitError(
            f"The {name} fit did not converge. Try fewer terms, and look for extreme values."
        )
    return parameters(best.x)


def result_at(model: Any, parameters: Floats) -> Callable[[], Any]:
    """A way to get statsmodels' own result at the optimum. Only a user's fit needs it."""

    def result() -> Any:
        with quietly(), np.errstate(all="ignore"):
            return model.fit(start_params=parameters, method="bfgs", maxiter=0, disp=False)

    return result
