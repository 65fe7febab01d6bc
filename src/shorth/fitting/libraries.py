"""The final fit of a user's model, by statsmodels, pyGAM or lifelines.

The kernels select the terms and find starting values. They also stand in where a library has no
such model, and on samples so large that it would be slow.
"""

from typing import Any

import numpy as np
import pandas as pd

from shorth.families.links import STATSMODELS_LINKS
from shorth.fitting import smoothing
from shorth.fitting.estimation import SHRINKING
from shorth.fitting.fit import Fit
from shorth.fitting.solution import library_estimates, with_coefficients
from shorth.quiet import quietly

MOST_CELLS = 500_000


def _statsmodels(fit: Fit, design: pd.DataFrame) -> tuple[Fit, Any]:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    recipe, sample = fit.recipe, fit.sample
    link = getattr(families.links, STATSMODELS_LINKS[recipe.link.name])()
    extra = {"alpha": fit.dispersion} if recipe.family.shaped else {}
    family = getattr(families, str(recipe.family.glm))(link, **extra)
    y = sample.y
    if recipe.family.has_trials:
        y = np.column_stack([y, sample.trials - y])
    model = GLM(y, design, family, offset=sample.offset, var_weights=sample.weights)
    scale = (recipe.dispersion or "X2") if recipe.family.scaled else None
    result = model.fit(fit.coefficients[fit.active], maxiter=3, scale=scale)
    return with_coefficients(fit, result.params), result


def _lifelines(fit: Fit, design: pd.DataFrame) -> tuple[Fit, Any]:
    import lifelines

    assert fit.recipe.family.lifelines is not None
    name, power = fit.recipe.family.lifelines
    sample, slopes = fit.sample, design.iloc[:, 1:]
    order = slopes.columns.argsort()  # lifelines sorts the columns, and scales them
    start = (fit.coefficients[fit.active][1:] * slopes.std().to_numpy())[order]
    fitter = getattr(lifelines, name)().fit(
        slopes.assign(_time=sample.y, _event=sample.event, _weight=sample.weights),
        "_time",
        "_event",
        weights_col="_weight",
        initial_point=np.r_[start, fit.coefficients[0], power * np.log(fit.dispersion)],
    )
    location = fitter.params_.iloc[:-1].droplevel(0)[design.columns]
    sigma = float(np.exp(power * fitter.params_.iloc[-1]))
    return with_coefficients(fit, location, dispersion=sigma), fitter


def finish(fit: Fit, names: list[str]) -> tuple[Fit, Any]:
    """The library's fit and its result object, or the fit as it is and None."""
    recipe, sample = fit.recipe, fit.sample
    if fit.has_effects:
        return fit, None
    if recipe.family.kernel is None:
        return fit, library_estimates(recipe, sample, fit.active).result()
    shrunk = recipe.select in SHRINKING
    if shrunk or fit.separated or not fit.active.any():
        return fit, None
    if len(sample) * np.count_nonzero(fit.active) > MOST_CELLS:
        return fit, None
    design = pd.DataFrame(sample.x, columns=names).loc[:, fit.active]
    plain = recipe.intercept and recipe.dispersion is None and not sample.offset.any()
    # Our own checks have spoken already; the libraries' warnings would only repeat them.
    with quietly():
        try:
            if recipe.smooth_of is not None:
                return smoothing.finish(fit) if smoothing.suits(fit) else (fit, None)
            if recipe.family.glm:
                finished, result = _statsmodels(fit, design)
            elif recipe.family.lifelines and plain and sample.window is sample.survived is None:
                finished, result = _lifelines(fit, design)
            else:
                return fit, None
        except (
            ValueError,
            AttributeError,
            KeyError,
        ):  # how the libraries report a fit that broke down
            return fit, None
    # A library that leaves the optimum has met a badly scaled design, which the kernels centre.
    drift = np.abs(finished.eta(sample) - fit.eta(sample)) ** 2
    return (finished, result) if (drift <= 1e-6 * fit.eta_variance(sample)).all() else (fit, None)
