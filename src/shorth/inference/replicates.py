"""The coefficients of bootstrap refits, by the fastest route that gives the recipe's answer."""

from dataclasses import dataclass

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting import resampling, search
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import uncentre
from shorth.kernels import problem as code
from shorth.kernels.replicates import refit_responses
from shorth.progress import tracked

PIECE_CELLS = 5_000_000  # of design, over all the replicates between two looks at the progress bar


@dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that succeeded, with zeros for dropped columns."""

    coefficients: Floats
    kept: Bools
    separated: int
    failed: int


def _gather(thetas: Floats, centre: Floats, kept: Bools, status: Ints) -> Replicates:
    sound = (status != code.FAILED) & np.isfinite(thetas).all(axis=1)
    separated, failed = int(np.sum(status == code.SEPARATED)), int(np.sum(~sound))
    return Replicates(uncentre(thetas[sound], centre), kept[sound], separated, failed)


def with_full_model(
    fit: Fit, kind: str, draws: int, rng: np.random.Generator, source: Fit | None = None
) -> tuple[Replicates, Replicates]:
    """The full model's replicates and the recipe's, when it selects backward or not at all.

    The responses are drawn from `source`, which is by default the full model's fit.
    """
    recipe, source = fit.recipe, source or resampling.parent(fit, rng)
    problem, centre = recipe.problem(fit.sample)
    theta = np.append(source.coefficients, np.log(source.dispersion))
    theta[0] += source.coefficients @ centre
    price = search.price(recipe, len(fit.sample)) if recipe.select else 0.0
    step = max(PIECE_CELLS // fit.sample.x.size, 1)
    pieces = (
        batch[start : start + step]
        for batch in resampling.responses(source, kind, draws, rng)
        for start in range(0, len(batch), step)
    )
    batches = [
        refit_responses(problem, recipe.terms, theta, responses, price)
        for responses in tracked(pieces, "Refitting", -(-draws // step))
    ]
    full, chosen, kept, status = map(np.concatenate, zip(*batches, strict=True))
    return (
        _gather(full, centre, np.ones_like(kept), status[:, 0]),
        _gather(chosen, centre, kept, status[:, 1]),
    )


def replicates(fit: Fit, kind: str, draws: int, rng: np.random.Generator) -> Replicates:
    """Repeat the whole recipe on `draws` bootstrap samples."""
    recipe = fit.recipe
    one_design = kind != "case" and not recipe.family.survival and not fit.has_effects
    backward = recipe.select in (None, "backward-aic", "backward-bic") and recipe.smooth_of is None
    compiled = recipe.family.kernel is not None and not (recipe.refit or recipe.curves)
    if one_design and backward and compiled:
        return with_full_model(fit, kind, draws, rng)[1]
    coefficients, kept, separated = [], [], 0
    for refit in resampling.refits(fit, kind, draws, rng):
        coefficients.append(refit.coefficients)
        kept.append(refit.kept)
        separated += refit.separated
    return Replicates(np.array(coefficients), np.array(kept), separated, draws - len(kept))
