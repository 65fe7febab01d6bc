"""The final fit of a user's model, by statsmodels, pyGAM or lifelines.

The kernels select the terms and find starting values. They also stand in where a library has no
such model, and on samples so large that it would be slow.
"""

import contextlib
import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.fitting.fit import Fit
from shorth.fitting.solution import pearson_dispersion

MOST_CELLS = 500_000
STATSMODELS_FAMILIES = {
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "binomial": "Binomial",
    "gamma": "Gamma",
    "negative-binomial": "NegativeBinomial",
}
STATSMODELS_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
}
# The fitter, and the power of σ whose logarithm is its second parameter.
LIFELINES = {
    "weibull": ("WeibullAFTFitter", -1),
    "lognormal": ("LogNormalAFTFitter", 1),
    "loglogistic": ("LogLogisticAFTFitter", -1),
}
PYGAM = {
    ("gaussian", "identity"): "normal",
    ("poisson", "log"): "poisson",
    ("binomial", "logit"): "binomial",
    ("gamma", "log"): "gamma",
}


def _with_coefficients(fit: Fit, estimates: Any, **changes: Any) -> Fit:
    coefficients = np.zeros(fit.active.size)
    coefficients[fit.active] = estimates
    fit = replace(fit, coefficients=coefficients, **changes)
    if fit.recipe.family.scaled and fit.recipe.dispersion is None:
        dispersion = pearson_dispersion(fit.recipe, fit.sample, coefficients, fit.freedom)
        return replace(fit, dispersion=dispersion)
    return fit


def _statsmodels(fit: Fit, design: pd.DataFrame) -> tuple[Fit, Any]:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    recipe, sample = fit.recipe, fit.sample
    link = getattr(families.links, STATSMODELS_LINKS[recipe.link.name])()
    extra = {"alpha": fit.dispersion} if recipe.family.shaped else {}
    family = getattr(families, STATSMODELS_FAMILIES[recipe.family.name])(link, **extra)
    y = (
        np.column_stack([sample.y, sample.trials - sample.y])
        if recipe.family.has_trials
        else sample.y
    )
    model = GLM(y, design, family, offset=sample.offset, var_weights=sample.weights)
    scale = recipe.dispersion if recipe.family.scaled else None
    result = model.fit(fit.coefficients[fit.active], maxiter=3, scale=scale)
    return _with_coefficients(fit, result.params), result


def _lifelines(fit: Fit, design: pd.DataFrame) -> tuple[Fit, Any]:
    import lifelines

    name, power = LIFELINES[fit.recipe.family.name]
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
    return _with_coefficients(fit, location, dispersion=sigma), fitter


def _pygam(fit: Fit) -> tuple[Fit, Any]:
    """pyGAM chooses, by its own GCV or UBRE, among common penalties and the kernel's."""
    import pygam

    recipe, sample, smooth_of = fit.recipe, fit.sample, fit.recipe.smooth_of
    assert smooth_of is not None and fit.ridge is not None
    free = np.flatnonzero(smooth_of < 0)
    curves = [np.flatnonzero(smooth_of == at) for at in range(smooth_of.max() + 1)]
    lines = [columns[0] - 1 for columns in curves]
    order = lines + [column for column in free[1:] if column not in lines]
    terms = [pygam.s(at, n_splines=columns.size + 2) for at, columns in enumerate(curves)]
    terms += [pygam.l(at, penalties="none") for at in range(len(lines), len(order))]
    x = sample.x[:, order]
    x = (x - x.mean(axis=0)) / x.std(axis=0)

    own = fit.ridge[[columns[0] for columns in curves]]
    penalties = np.vstack([np.outer(np.logspace(-3, 5, 9), own**0), np.outer([1, 3, 10], own)])
    size = sample.trials * np.exp(sample.offset)  # both become weights on a rate
    gam = pygam.GAM(
        pygam.terms.TermList(*terms),
        distribution=PYGAM[recipe.family.name, recipe.link.name],
        link=recipe.link.name,
        tol=1e-7,
    ).gridsearch(
        x,
        sample.y / size,
        weights=sample.weights * size,
        lam=np.pad(np.minimum(penalties, 1e7), ((0, 0), (0, len(order) - len(lines)))),
        progress=False,
    )
    if not gam.logs_["diffs"][-1] < 1e-4:  # pyGAM only prints that it did not converge
        return fit, None
    coefficients, ridge = np.zeros((2, smooth_of.size))
    for at, columns in enumerate(curves):
        coefficients[columns] = np.diff(gam.coef_[gam.terms.get_coef_indices(at)], 2)
        ridge[columns] = gam.terms[at].lam[0]
    rest = gam.terms.build_columns(x) @ gam.coef_ - sample.x @ coefficients
    coefficients[free] = np.linalg.lstsq(sample.x[:, free], rest)[0]
    return _with_coefficients(fit, coefficients, ridge=ridge, freedom=gam.statistics_["edof"]), gam


def _suits_pygam(fit: Fit) -> bool:
    recipe, owner = fit.recipe, fit.recipe.terms.of_column
    assert recipe.smooth_of is not None
    return (
        (recipe.family.name, recipe.link.name) in PYGAM
        and recipe.intercept
        and recipe.dispersion is None
        and (recipe.family.name == "poisson" or not fit.sample.offset.any())
        and set(owner[recipe.smooth_of >= 0]) <= set(owner[recipe.smooth_of < 0])
    )


def finish(fit: Fit, names: list[str]) -> tuple[Fit, Any]:
    """The library's fit and its result object, or the fit as it is and None."""
    recipe, sample = fit.recipe, fit.sample
    shrunk = recipe.select in ("lasso", "elastic-net")
    if shrunk or fit.separated or sample.groups is not None or not fit.active.any():
        return fit, None
    if len(sample) * np.count_nonzero(fit.active) > MOST_CELLS:
        return fit, None
    design = pd.DataFrame(sample.x, columns=names).loc[:, fit.active]
    plain = recipe.intercept and recipe.dispersion is None and not sample.offset.any()
    # Our own checks have spoken already; the libraries' warnings would only repeat them.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            if recipe.smooth_of is not None:
                return _pygam(fit) if _suits_pygam(fit) else (fit, None)
            if recipe.family.name in STATSMODELS_FAMILIES:
                finished, result = _statsmodels(fit, design)
            elif recipe.family.survival and plain:
                finished, result = _lifelines(fit, design)
            else:
                return fit, None
        except (ValueError, AttributeError):  # how the libraries report a fit that broke down
            return fit, None
    # A library that leaves the optimum has met a badly scaled design, which the kernels centre.
    drift = np.abs(finished.eta(sample) - fit.eta(sample)) ** 2
    return (finished, result) if (drift <= 1e-6 * fit.eta_variance(sample)).all() else (fit, None)
