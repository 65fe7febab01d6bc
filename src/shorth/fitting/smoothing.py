"""Additive models: the kernel's fit, and a user's final one, in which pyGAM chooses again."""

from typing import Any, NamedTuple

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.effects.groups import penalised_by
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.reproduction import distance
from shorth.fitting.rows import Rows
from shorth.fitting.solution import check_room, solved, with_coefficients
from shorth.kernels.newton import fit_columns
from shorth.kernels.spline import fit_smooth
from shorth.quiet import silently

COMMON_PENALTIES = np.logspace(-3, 5, 9)
MULTIPLES_OF_OURS = (1, 3, 10)
GREATEST_PENALTY = 1e7
LOOSER = 4  # how many times lighter the penalties are for the limits of a mean
FAINT, CLEAR = 1.0, 3.0  # the standard errors above 1 between which an overdispersion fades in


def _overdispersion(fit: Fit) -> float:
    """Pearson's estimate, for counts whose family has no dispersion; or 1, if it may be chance."""
    family, sample = fit.recipe.family, fit.sample
    yes_or_no = family.has_trials and sample.trials.max() == 1
    if family.dispersed or yes_or_no or fit.recipe.trusts_scale:
        return 1.0
    score, information = fit.working
    df = max(max(sample.fitting_weights.sum(), len(sample)) - fit.model_df, 1)
    excess = float(np.sum(score**2 / np.maximum(information, 1e-300))) / df - 1
    return 1 + excess * float(np.clip((excess / np.sqrt(2 / df) - FAINT) / (CLEAR - FAINT), 0, 1))


def _with_scale(recipe: Recipe, sample: Rows, scale: float) -> Fit:
    assert recipe.smooth_of is not None
    problem, centre = recipe.problem(sample)
    theta, ridge, df, status = fit_smooth(problem._replace(w=problem.w / scale), recipe.smooth_of)
    every = np.ones(centre.size, bool)
    return solved(recipe, sample, theta, centre, every, status, df, ridge * scale)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Overdispersed counts are fitted again with less weight, lest a smooth follow the noise."""
    assert recipe.smooth_of is not None
    check_room(int((recipe.smooth_of < 0).sum()), len(sample))
    fit = _with_scale(recipe, sample, 1.0)
    scale = _overdispersion(fit)
    return fit if scale == 1 else _with_scale(recipe, sample, scale)


def loosened(fit: Fit) -> Fit:
    """The fit with lighter penalties, whose bias is small beside its error.

    A smooth that was shrunk to a line gets room for at least its broadest curve.
    """
    recipe, sample, weight = fit.recipe, fit.sample, fit.working[1]
    assert recipe.smooth_of is not None and fit.ridge is not None
    x, ridge = sample.x * np.sqrt(weight)[:, None], fit.ridge.copy()
    lines = np.linalg.qr(x[:, recipe.smooth_of < 0])[0]
    for smooth in np.unique(recipe.smooth_of[recipe.smooth_of >= 0]):
        curves = x[:, recipe.smooth_of == smooth]
        broadest = np.linalg.norm(curves - lines @ (lines.T @ curves), 2) ** 2
        ridge[recipe.smooth_of == smooth] = ridge[recipe.smooth_of == smooth].clip(max=broadest)
    if fit.has_effects:
        return penalised_by(fit, ridge / LOOSER)
    problem, centre = recipe.problem(sample)
    theta, _, status = fit_columns(problem, np.arange(ridge.size), ridge / LOOSER)
    found = solved(recipe, sample, theta, centre, fit.active, status, 0, ridge / LOOSER)
    df = float(found.working[1] @ np.square(found.whitened(sample)).sum(axis=1))
    return with_coefficients(found, found.coefficients, model_df=df)


class Columns(NamedTuple):
    """Our design as pyGAM sees it. A smooth is its predictor's column, and then its curves."""

    free: Ints  # all the unpenalised columns, the intercept first
    curves: list[Ints]  # each smooth's penalised columns
    features: list[int]  # each smooth's predictor, then the linear terms

    @classmethod
    def of(cls, smooth_of: Ints) -> "Columns":
        """Sort the columns of a recipe."""
        free = np.flatnonzero(smooth_of < 0)
        curves = [np.flatnonzero(smooth_of == at) for at in range(smooth_of.max() + 1)]
        smoothed = [columns[0] - 1 for columns in curves]
        linear = [column for column in free[1:] if column not in smoothed]
        return cls(free, curves, smoothed + linear)


def suits(fit: Fit) -> bool:
    """Whether pyGAM has this model."""
    recipe, family, owner = fit.recipe, fit.recipe.family, fit.recipe.terms.of_column
    assert recipe.smooth_of is not None
    offered = family.pygam is not None and recipe.link.name == family.links[0]
    offset_is_exposure = family.of_rates or not fit.sample.offset.any()
    lines_kept = set(owner[recipe.smooth_of >= 0]) <= set(owner[recipe.smooth_of < 0])
    plain = recipe.intercept and recipe.dispersion is None
    return offered and plain and offset_is_exposure and lines_kept


def _terms(columns: Columns) -> Any:
    import pygam

    smooths = [pygam.s(at, n_splines=curve.size + 2) for at, curve in enumerate(columns.curves)]
    lines = [pygam.l(at, penalties="none") for at in range(len(smooths), len(columns.features))]
    return pygam.terms.TermList(*smooths, *lines)


def _candidates(ridge: Floats, columns: Columns) -> Floats:
    """Rows of penalties to try: one common to all the smooths, or a multiple of the kernel's."""
    ours = ridge[[curve[0] for curve in columns.curves]]
    common = np.outer(COMMON_PENALTIES, np.ones(ours.size))
    tried = np.minimum(np.vstack([common, np.outer(MULTIPLES_OF_OURS, ours)]), GREATEST_PENALTY)
    linear_terms = len(columns.features) - ours.size
    return np.pad(tried, ((0, 0), (0, linear_terms)))


def _in_our_basis(fit: Fit, gam: Any, x: Floats, columns: Columns, unit: float) -> Fit:
    """Our curves carry the splines' second differences, and the free columns what is left."""
    coefficients, ridge = np.zeros((2, fit.active.size))
    for at, curve in enumerate(columns.curves):
        coefficients[curve] = np.diff(gam.coef_[gam.terms.get_coef_indices(at)], 2)
        ridge[curve] = gam.terms[at].lam[0] * unit
    left = gam.terms.build_columns(x) @ gam.coef_ - fit.sample.x @ coefficients
    coefficients[columns.free] = np.linalg.lstsq(fit.sample.x[:, columns.free], left)[0]
    return with_coefficients(fit, coefficients, ridge=ridge, model_df=gam.statistics_["edof"])


def finish(fit: Fit) -> tuple[Fit, Any]:
    """pyGAM's choice of penalties, by its own GCV or UBRE, and its result object.

    The kernel's fit stands if pyGAM's strays from it by more than the estimation error, since
    methods that refit use the kernel.
    """
    import pygam

    recipe, sample = fit.recipe, fit.sample
    assert recipe.smooth_of is not None and fit.ridge is not None
    columns = Columns.of(recipe.smooth_of)
    x = sample.x[:, columns.features]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    size = sample.trials * np.exp(sample.offset)  # both become weights on a rate

    # pyGAM's grid of penalties suits weights near 1, and it shrinks even the intercept a little.
    unit = float(sample.weights.mean()) if recipe.family.scaled else _overdispersion(fit)
    level = float(sample.y.mean()) if recipe.link.name == "identity" else 0.0
    family = {"distribution": recipe.family.pygam, "link": recipe.link.name}
    with silently():
        gam = pygam.GAM(_terms(columns), **family, tol=1e-7).gridsearch(
            x,
            sample.y / size - level,
            weights=sample.weights / unit * size,
            lam=_candidates(fit.ridge / unit, columns),
            progress=False,
        )
    if not gam.logs_["diffs"][-1] < 1e-4:  # pyGAM only prints that it did not converge
        return fit, None
    gam.coef_[-1] += level
    theirs = _in_our_basis(fit, gam, x, columns, unit)
    theirs_eta = gam.terms.build_columns(x) @ gam.coef_ + sample.offset
    if not np.allclose(theirs.eta(sample), theirs_eta, 1e-6, 1e-6 * np.ptp(theirs_eta)):
        return fit, None  # the knots are uneven, which pyGAM's cannot be
    near = distance(fit, theirs) <= max(fit.model_df, theirs.model_df)
    return (theirs, gam) if near else (fit, None)
