"""Generalised additive models: our compiled *kernel's* fit, and pyGAM's, which a user's fit takes.

Each smooth is a P-spline, written as an unpenalised line plus penalised *curves*, whose
coefficients b_s are the second differences of its B-spline coefficients. The coefficients minimise
D + Σ_s λ_s ‖b_s‖², where D is the deviance. `Fit.ridge` holds λ for each column, and `smooth_of`
the column's smooth s, or −1 if it is unpenalised.

For n rows, the smoothing parameters λ_s minimise generalised cross-validation, or the unbiased risk
estimate if the scale φ is known (Wood, 2017). Up to constants,

    GCV = n R / (n − γ d)²,    UBRE = R / φ + 2 γ d.

Here d = tr[(XᵀWX + P)⁻¹ XᵀWX] is the effective degrees of freedom, for the design X, the rows'
information W about their linear predictors η, and the diagonal P of the λ. A factor γ over 1
charges more for each degree of freedom. φ is 1 for a family with no scale, such as the Poisson or
negative binomial.

The kernel has γ = 1, and its R is the residual sum of squares Σ W (z − η)² of the working response
z = η + score / W. The score is the slope in η of a row's log-likelihood. It and W are taken at a
scale of 1, and are the pair `Fit.working`. It alternates Newton's method with a search of one λ_s
at a time on that working linear model (performance iteration). pyGAM's R is the deviance D of a
converged fit at each point of a grid. It has γ = 1.4, its default against overfitting, and so
smooths more.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from shorth.arrays import Floats
from shorth.fitting.effects.groups import penalised_by
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.reproduction import distance
from shorth.fitting.rows import Rows
from shorth.fitting.solution import check_room, solved, with_own_scale
from shorth.kernels.newton import fit_columns
from shorth.kernels.spline import fit_smooth
from shorth.quiet import silently

# The penalties that pyGAM tries. One grid is common to all smooths: the range of pyGAM's default,
# 1e-3 to 1e3, in decades and two further, so that a smooth can become a line. The others are
# multiples of the kernel's choice, about half a decade apart, and none below 1 since pyGAM's
# γ = 1.4 smooths more than our γ = 1.
COMMON_PENALTIES = np.logspace(-3, 5, 9)
MULTIPLES_OF_OURS = (1, 3, 10)
# A round cap, 100 times the common grid's top, that keeps pyGAM's equations well conditioned where
# the kernel's choice is all but infinite.
GREATEST_PENALTY = 1e7
# For the limits of a mean, penalties are divided by this. Bias is about proportional to λ, and a
# cubic spline's degrees of freedom to λ^(−1/4), so the convention of 4 quarters the bias for about
# √2 times the variance.
LOOSER = 4
# An overdispersion under FAINT standard errors is ignored, and one over CLEAR is taken in full. By
# convention they lie either side of the usual 2, so that the fit does not jump at a threshold.
FAINT, CLEAR = 1.0, 3.0


def _overdispersion(fit: Fit) -> float:
    """Pearson's dispersion X² / df of Poisson or binomial counts, shrunk to 1 unless it is clear.

    X² = Σ w (y − μ)² / Var(y) = Σ score² / information, for the fitted means μ and weights w;
    1e-300 guards the division. df = max(Σ w, n) − d, and is floored at 1 to keep the divisor
    positive. A weight counts cases, so there are Σ w of them. But weights that sum to under n are
    shares, and each row is still an observation.

    With no overdispersion, the excess e = X² / df − 1 has a standard error near √(2 / df), as for a
    χ². The result is 1 + k e, where k rises linearly from 0 at `FAINT` standard errors to 1 at
    `CLEAR`, so it is never under 1. It is 1 for a family with its own dispersion, for yes-or-no
    responses, which cannot be overdispersed, and if the recipe `trusts_scale`: that asks for the
    nominal φ = 1, as mgcv uses, to reproduce published studies.
    """
    family, sample = fit.recipe.family, fit.sample
    yes_or_no = family.has_trials and sample.trials.max() == 1
    if family.dispersed or yes_or_no or fit.recipe.trusts_scale:
        return 1.0
    score, information = fit.working
    df = max(max(sample.fitting_weights.sum(), len(sample)) - fit.model_df, 1)
    excess = float(np.sum(score**2 / np.maximum(information, 1e-300))) / df - 1
    z = excess / np.sqrt(2 / df)
    return 1 + excess * float(np.clip((z - FAINT) / (CLEAR - FAINT), 0, 1))


def _with_scale(recipe: Recipe, sample: Rows, scale: float) -> Fit:
    """The penalised fit, with λ chosen as if the variances were `scale` times the family's.

    `fit_smooth` is the kernel: it gives the coefficients (theta), each column's λ, d and a status,
    which `solved` makes into a `Fit`. The rows' weights `w` are divided by `scale`, as in
    quasi-likelihood, so that UBRE is R / `scale` + 2 d. The penalties λ are then multiplied by it,
    so that the same coefficients solve the problem with the original weights.
    """
    assert recipe.smooth_of is not None
    problem, centre = recipe.problem(sample)
    theta, ridge, df, status = fit_smooth(problem._replace(w=problem.w / scale), recipe.smooth_of)
    every = np.ones(centre.size, bool)
    return solved(recipe, sample, theta, centre, every, status, df, ridge * scale)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """The kernel's fit of an additive model, with λ by GCV or UBRE.

    A family whose scale is estimated, such as the Gaussian, minimises GCV = n R / (n − d)². Any
    other minimises UBRE = R / φ + 2 d. UBRE takes overdispersion for signal, and so undersmooths.
    Counts are therefore fitted at φ = 1, and then again with φ from `_overdispersion` if that is
    over 1. There must be more rows than unpenalised columns.
    """
    check_room(int(recipe.unpenalised.sum()), len(sample))
    fit = _with_scale(recipe, sample, 1.0)
    scale = _overdispersion(fit)
    return fit if scale == 1 else _with_scale(recipe, sample, scale)


def loosened(fit: Fit) -> Fit:
    """The undersmoothed fit, with penalties λ / `LOOSER`, whose bias is small beside its error.

    A smooth that was shrunk to a line has a λ so great that dividing it changes almost nothing. So
    λ is first capped at σ², where σ is the greatest singular value of the smooth's curves times √W,
    after projecting out the unpenalised columns. Other smooths apart, that broadest curve is shrunk
    by the factor σ² / (σ² + λ), which is at least 4/5 once λ ≤ σ² / 4.

    The model is refitted at the new penalties. Its d is the trace of the hat matrix, Σ W_i x_iᵀ
    (XᵀWX + P)⁻¹ x_i over the rows x_i (`whitened` gives vectors whose squared lengths are those
    quadratic forms), and any scale is estimated again with that d. A mixed model instead takes the
    one Newton step (J + P)⁻¹ (P₀ − P) β from its coefficients β and old penalties P₀, where J is
    the information about β with its random effects integrated out, at their present variances.
    """
    recipe, sample = fit.recipe, fit.sample
    assert fit.ridge is not None
    _, information = fit.working
    x = sample.x * np.sqrt(information)[:, None]
    ridge = fit.ridge.copy()
    lines = np.linalg.qr(x[:, recipe.unpenalised]).Q
    for own in recipe.smooths:
        curves = x[:, own]
        broadest = np.linalg.norm(curves - lines @ (lines.T @ curves), ord=2) ** 2
        ridge[own] = ridge[own].clip(max=broadest)
    if fit.has_effects:
        return penalised_by(fit, ridge / LOOSER)
    problem, centre = recipe.problem(sample)
    theta, _, status = fit_columns(problem, np.arange(ridge.size), ridge / LOOSER)
    found = solved(recipe, sample, theta, centre, fit.active, status, df=0, ridge=ridge / LOOSER)
    # That df of 0 only holds the place of d, which needs the fit. `working[1]` is its W.
    df = float(found.working[1] @ np.square(found.whitened(sample)).sum(axis=1))
    return with_own_scale(replace(found, model_df=df))


def _features(recipe: Recipe) -> list[int]:
    """The columns that pyGAM is given: each smooth's predictor, and then the linear terms.

    A smooth's predictor is the column just before its curves. Column 0, the intercept, is left out,
    since pyGAM adds its own.
    """
    smoothed = [curve[0] - 1 for curve in recipe.smooths]
    linear = [column for column in np.flatnonzero(recipe.unpenalised)[1:] if column not in smoothed]
    return smoothed + linear


def pygam_has(fit: Fit) -> bool:
    """Whether pyGAM can fit this additive model.

    It needs a Gaussian, gamma, Poisson or binomial family with our default link (the first of
    `links`), an intercept, no given dispersion, no offset but a Poisson count's log exposure
    (`of_rates`), and each smooth's own line, which aliasing may have dropped. `owner` is each
    column's term.
    """
    recipe, family, owner = fit.recipe, fit.recipe.family, fit.recipe.terms.of_column
    offered = family.pygam is not None and recipe.link.name == family.links[0]
    offset_is_exposure = family.of_rates or not fit.sample.offset.any()
    lines_kept = set(owner[~recipe.unpenalised]) <= set(owner[recipe.unpenalised])
    plain = recipe.intercept and recipe.dispersion is None
    return offered and plain and offset_is_exposure and lines_kept


def _terms(recipe: Recipe) -> Any:
    """pyGAM's terms: a P-spline for each smooth, and then the unpenalised linear terms.

    A spline has two more B-splines than curves, since second differences remove the constant and
    the line. `at` is a position among the `_features`.
    """
    import pygam

    curves, count = recipe.smooths, len(_features(recipe))
    smooths = [pygam.s(at, n_splines=curve.size + 2) for at, curve in enumerate(curves)]
    lines = [pygam.l(at, penalties="none") for at in range(len(curves), count)]
    return pygam.terms.TermList(*smooths, *lines)


def _candidates(ridge: Floats, recipe: Recipe) -> Floats:
    """The penalties for pyGAM to try, with a row for each trial and a column for each term.

    A row is one of `COMMON_PENALTIES` for all smooths, or one of `MULTIPLES_OF_OURS` times the
    kernel's `ridge`. None exceeds `GREATEST_PENALTY`. Linear terms get 0.
    """
    ours = ridge[[curve[0] for curve in recipe.smooths]]
    common = np.outer(COMMON_PENALTIES, np.ones(ours.size))
    tried = np.minimum(np.vstack([common, np.outer(MULTIPLES_OF_OURS, ours)]), GREATEST_PENALTY)
    linear_terms = len(_features(recipe)) - ours.size
    return np.pad(tried, ((0, 0), (0, linear_terms)))


def _in_our_basis(fit: Fit, gam: Any, x: Floats, unit: float) -> Fit:
    """pyGAM's fit to the features x, as coefficients and penalties of our own columns.

    `gam` is pyGAM's model, and `fit` is the kernel's, whose estimates are replaced. A smooth's
    curves take the second differences of its B-spline coefficients. What they leave of the linear
    predictor is linear in the unpenalised columns, if both bases have the same knots, and least
    squares then finds it exactly. pyGAM's weights were divided by `unit`, so its penalties are
    multiplied by that. Its effective degrees of freedom ("edof") become the fit's d, with which any
    scale is estimated again.
    """
    free, df = fit.recipe.unpenalised, gam.statistics_["edof"]
    coefficients, ridge = np.zeros((2, fit.active.size))
    for at, curve in enumerate(fit.recipe.smooths):
        coefficients[curve] = np.diff(gam.coef_[gam.terms.get_coef_indices(at)], n=2)
        ridge[curve] = gam.terms[at].lam[0] * unit
    left = gam.terms.build_columns(x) @ gam.coef_ - fit.sample.x @ coefficients
    coefficients[free] = np.linalg.lstsq(fit.sample.x[:, free], left)[0]
    return with_own_scale(replace(fit, coefficients=coefficients, ridge=ridge, model_df=df))


def refit_by_pygam(fit: Fit) -> tuple[Fit, Any]:
    """The additive model with λ chosen by pyGAM's GCV or UBRE (γ = 1.4), and pyGAM's object.

    pyGAM searches `_candidates`. It is given standardised predictors, and the response per trial or
    exposure, weighted by that size times the prior weight. Under the identity link the response is
    centred, and its mean is put back into the intercept. The weights and the kernel's penalties are
    divided by a `unit`: the mean weight in a family with a scale, and else by `_overdispersion`,
    which thus serves as φ.

    The kernel's fit comes back with None if pyGAM's did not converge, or if our basis misses its η
    by over 1e-6 (|η| + the range of η), a round cutoff between numerical error and a different
    basis. It also comes back if pyGAM's strays from it by more than estimation error, since
    cross-validation and the bootstrap refit by the kernel and must describe the same model. That
    is, if the squared Wald distance Σ W (η − η′)² / φ, plus (n / 2) [log(φ / φ′)]² for a family
    with a scale, exceeds the greater of the two fits' d; primes mark pyGAM's values, and W / φ is
    averaged over the two fits. Estimation error alone gives a distance of about d.

    pyGAM iterates until the relative change in its coefficients (`diffs`) is under 1e-7, a round
    value tighter than its default of 1e-4. It counts as converged if it meets that default.
    """
    import pygam

    recipe, sample = fit.recipe, fit.sample
    assert fit.ridge is not None
    x = sample.x[:, _features(recipe)]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    size = sample.trials * np.exp(sample.offset)  # both become weights on a rate

    # pyGAM's grid of penalties suits weights near 1, and it shrinks even the intercept a little.
    unit = float(sample.weights.mean()) if recipe.family.scaled else _overdispersion(fit)
    level = float(sample.y.mean()) if recipe.link.name == "identity" else 0.0
    family = {"distribution": recipe.family.pygam, "link": recipe.link.name}
    with silently():
        gam = pygam.GAM(_terms(recipe), **family, tol=1e-7).gridsearch(
            x,
            sample.y / size - level,
            weights=sample.weights / unit * size,
            lam=_candidates(fit.ridge / unit, recipe),
            progress=False,
        )
    if not gam.logs_["diffs"][-1] < 1e-4:  # pyGAM only prints that it did not converge
        return fit, None
    gam.coef_[-1] += level  # pyGAM's intercept comes last
    theirs = _in_our_basis(fit, gam, x, unit)
    theirs_eta = gam.terms.build_columns(x) @ gam.coef_ + sample.offset
    if not np.allclose(theirs.eta(sample), theirs_eta, rtol=1e-6, atol=1e-6 * np.ptp(theirs_eta)):
        return fit, None  # the knots are uneven, which pyGAM's cannot be
    near = distance(fit, theirs) <= max(fit.model_df, theirs.model_df)
    return (theirs, gam) if near else (fit, None)
