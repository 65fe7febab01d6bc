"""The statsmodels, lifelines or pyGAM object that `Model.result` gives for a fit.

Our compiled fitting routines, the *kernels*, select the terms and estimate the coefficients.
statsmodels and lifelines only repeat that fit, from the kernel's optimum, when their object is
asked for. pyGAM is the exception: it chooses the penalties of the smooths again, which changes the
model, so it runs with the fit. Its object keeps no rows, so their order does not show.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.fitting import smoothing
from shorth.fitting.estimation import SHRINKING
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.fitting.solution import library_estimates
from shorth.quiet import quietly

# The largest design (rows × columns) that a library is given. It is a round number that bounds the
# libraries' time and memory, and the book states it.
MOST_CELLS = 500_000
# A library has the same optimum if no linear predictor differs by more standard errors than this:
# too little to show in an interval, and well above the optimisers' tolerances.
SAME_OPTIMUM = 1e-3
BREAKDOWNS = (ValueError, AttributeError, KeyError)  # how the libraries report a failed fit


def _suits_a_library(fit: Fit) -> bool:
    """Whether a kernel's fit is of a kind and size that the libraries can repeat.

    They are given no random effects, no lasso or elastic net, no separated fit, whose optimum is at
    infinity, and no design that is empty or has over `MOST_CELLS` entries.
    """
    if fit.has_effects or fit.separated or fit.recipe.select in SHRINKING:
        return False
    return 0 < len(fit.sample) * int(fit.active.sum()) <= MOST_CELLS


def _by_statsmodels(fit: Fit, sample: Rows, design: pd.DataFrame) -> tuple[Any, Floats]:
    """statsmodels' GLM result for the active columns, and its coefficients.

    `design` holds those columns of the `sample`. The model is g(μ) = xᵀβ + offset, for the link g
    and mean μ, with the prior weights as variance weights, and each row counted `frequency` times.
    A binomial response goes in as successes and failures. If the dispersion multiplies the variance
    (`scaled`), it is the known one or Pearson's estimate ("X2"). The negative binomial (`shaped`)
    has the variance μ + α μ², with α held at our estimate.

    Iteratively reweighted least squares starts at our optimum, and only has to stay there. So it is
    allowed three iterations: a small round number, to bound the time.
    """
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    recipe = fit.recipe
    link = getattr(families.links, recipe.link.in_statsmodels)()
    extra = {"alpha": fit.dispersion} if recipe.family.shaped else {}
    family = getattr(families, str(recipe.family.glm))(link, **extra)
    y = sample.y
    if recipe.family.has_trials:
        y = np.column_stack([y, sample.trials - y])
    weights = {"var_weights": sample.weights, "freq_weights": sample.frequency}
    model = GLM(y, design, family, offset=sample.offset, **weights)
    scale = (recipe.dispersion or "X2") if recipe.family.scaled else None
    result = model.fit(fit.coefficients[fit.active], maxiter=3, scale=scale)
    return result, result.params.to_numpy()


def _lifelines_has(fit: Fit) -> bool:
    """Whether lifelines is given this model: one of its survival families, in a plain form.

    That means an intercept, a free scale, no offset, no late entry (`survived`), and no left or
    interval censoring (`window`).
    """
    recipe, sample = fit.recipe, fit.sample
    plain = recipe.intercept and recipe.dispersion is None and not sample.offset.any()
    right_censored = sample.window is None and sample.survived is None
    return recipe.family.lifelines is not None and plain and right_censored


def _by_lifelines(fit: Fit, sample: Rows, design: pd.DataFrame) -> tuple[Any, Floats]:
    """lifelines' accelerated failure time fitter for the active columns, and its coefficients.

    The model for a time T is log T = xᵀβ + σ ε, where σ is the fit's dispersion and ε a standard
    normal, extreme-value or logistic error. lifelines starts at our estimates, with each slope
    times its column's standard deviation, since it works on scaled columns. lifelines' last
    parameter is log σ for the lognormal, and −log σ for the Weibull and log-logistic; the family
    gives that sign. It is dropped from the coefficients that are returned, which follow the order
    of `design`: the active columns of the `sample`, with the intercept first.
    """
    import lifelines

    assert fit.recipe.family.lifelines is not None
    name, sign = fit.recipe.family.lifelines
    slopes = design.iloc[:, 1:]
    if not slopes.index.is_unique:  # lifelines aligns rows by their labels
        slopes = slopes.reset_index(drop=True)
    order = slopes.columns.argsort()  # lifelines sorts the columns, and scales them
    start = (fit.coefficients[fit.active][1:] * slopes.std().to_numpy())[order]
    fitter = getattr(lifelines, name)().fit(
        slopes.assign(_time=sample.y, _event=sample.event, _weight=sample.fitting_weights),
        "_time",
        "_event",
        weights_col="_weight",
        initial_point=np.r_[start, fit.coefficients[0], sign * np.log(fit.dispersion)],
    )
    return fitter, fitter.params_.iloc[:-1].droplevel(0)[design.columns].to_numpy()


def _repeated(fit: Fit, names: list[str], labels: pd.Index) -> Any:
    """statsmodels' or lifelines' object for a kernel's fit, if it has the same optimum; or None.

    That is, |xᵀ(β_library − β)| ≤ `SAME_OPTIMUM` × se(xᵀβ) in every training row x, where β is the
    kernel's estimate and se² is `eta_variance`. A library may leave the optimum on a badly
    conditioned design, which the kernels centre. `names` and `labels` are those of the columns and
    of the table's complete rows. The library gets each row once, in the table's order, with the
    number of its copies in the fit's sample as its frequency.
    """
    assert fit.sample.origin is not None
    places, first, copies = np.unique(fit.sample.origin, return_index=True, return_counts=True)
    sample = replace(fit.sample[first], frequency=copies * 1.0)
    design = pd.DataFrame(sample.x, labels[places], names).loc[:, fit.active]
    if fit.recipe.family.glm:
        result, coefficients = _by_statsmodels(fit, sample, design)
    elif _lifelines_has(fit):
        result, coefficients = _by_lifelines(fit, sample, design)
    else:
        return None
    drift = design.to_numpy() @ (coefficients - fit.coefficients[fit.active])
    same = (drift**2 <= SAME_OPTIMUM**2 * fit.eta_variance(sample)).all()
    return result if same else None


def _fitted_again(fit: Fit, labels: pd.Index) -> Any:
    """statsmodels' result for a family with no kernel, in the order of the table's complete rows.

    These models take no frequencies, so a row that counts several times is repeated. They are given
    arrays, so the rows' `labels` are attached afterwards.
    """
    assert fit.sample.origin is not None
    sample = fit.sample[np.argsort(fit.sample.origin)]
    result = library_estimates(fit.recipe, sample, fit.active).result()
    if hasattr(result, "model"):
        result.model.data.attach_rows = partial(pd.Series, index=labels[sample.origin])
    return result


def result_of(fit: Fit, names: list[str], labels: pd.Index) -> Any:
    """statsmodels' or lifelines' object for a fit, or None if neither has the model or its fit
    breaks down. `names` are the design's columns, and `labels` the table's complete rows.

    A family with no kernel was fitted by a library in the first place, and is `_fitted_again`. Any
    other is `_repeated`, if it suits a library. Models with random effects or smooths get None.
    """
    if fit.has_effects or fit.recipe.smooth_of is not None or fit.recipe.curves:
        return None
    with quietly():  # its first import adds filters that show its warnings; these end here
        import statsmodels.tools.sm_exceptions  # noqa: F401
    with quietly():  # the libraries' warnings would only repeat our own
        try:
            if fit.recipe.family.kernel is None:
                return _fitted_again(fit, labels)
            return _repeated(fit, names, labels) if _suits_a_library(fit) else None
        except BREAKDOWNS:
            return None


def with_pygams_penalties(fit: Fit) -> tuple[Fit, Any]:
    """An additive model with the penalties that pyGAM chooses, and pyGAM's object.

    Any other model, and one that pyGAM lacks, fails on or fits too differently from our kernel,
    comes back unchanged with None.

    pyGAM searches a grid for the least GCV, n D / (n − 1.4 d)², or with a known scale φ the least
    UBRE, D / φ + 2 × 1.4 d up to constants. These are generalised cross-validation and the unbiased
    risk estimate. D is the deviance of the n rows, d the trace of the hat matrix, and 1.4 pyGAM's
    default factor against overfitting.
    """
    if fit.recipe.smooth_of is None or not (_suits_a_library(fit) and smoothing.pygam_has(fit)):
        return fit, None
    with quietly():
        try:
            return smoothing.refit_by_pygam(fit)
        except BREAKDOWNS:
            return fit, None
