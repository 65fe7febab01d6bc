"""Fitting one random intercept as lme4 does: REML for Gaussian responses, Laplace for counts.

The model is η = xᵀβ + offset + u, where each group has its own u ~ N(0, τ²). The groups are
independent, so the likelihood needs only sums over each group, and is quick enough to bootstrap.

statsmodels fits count mixed models only by Bayesian approximations, and `MixedLM` is too slow
to bootstrap; `make benchmark` times it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.effects.groups import with_groups
from shorth.fitting.effects.modes import intercept_modes
from shorth.fitting.fit import Fit, inverse_root
from shorth.kernels.laplace import laplace

# Where the search for a count model starts: τ on the link's scale, and the root of any dispersion
# as a share of the ordinary fit's, which has absorbed the groups' variance too. Both are round
# guesses, which bear on the number of steps and not on the optimum.
START_SD, START_SHARE = 0.5, 0.7
# The step for a central difference in the dispersion, in about its standard errors.
STEP = 1e-2


def _with_intercept(fixed: Fit, sd: float) -> Fit:
    """The mixed model with this fixed part, and a random intercept of this standard deviation."""
    return with_groups(fixed, coding=np.ones((1, 1)), root=np.full((1, 1), sd))


def fit_gaussian(ordinary: Fit, restricted: bool) -> tuple[Fit, float]:
    """The REML fit if `restricted`, or else maximum likelihood, and its deviance.

    The `ordinary` fit has no effects. A row of weight w has the noise σ² / w. Given θ = τ / σ, β is
    the generalised least squares estimate, with the residual sum of squares Q, and σ² = Q / ν
    unless it is known. Here ν is the number of rows, less that of coefficients under REML. So only
    θ is searched, for the least deviance (Bates, Mächler, Bolker and Walker, 2015)

        ν log σ² + Q / σ² + Σ log(1 + θ² t) + log |XᵀV⁻¹X|,

    where t is a group's total weight, σ²V is the rows' covariance, and the last term is REML's.
    For conditioning, the design X is centred and made orthonormal under the weights, and the
    response is the ordinary fit's residual. The floor on t guards a division by 0.
    """
    recipe, sample, active = ordinary.recipe, ordinary.sample, ordinary.active
    groups = sample.dependence.series
    x, centre = ordinary.centred(sample.x[:, active])
    coding = inverse_root((x.T * sample.weights) @ x)  # to orthonormal columns, of full rank
    both = np.vstack([coding.T @ x.T, sample.y - ordinary.mu(sample)])
    weighted = both * sample.weights
    sums = np.array([np.bincount(groups, row) for row in weighted])
    totals = np.maximum(np.bincount(groups, sample.weights), 1e-300)
    within = weighted @ both.T - (sums / totals) @ sums.T
    df = len(sample) - (ordinary.model_df if restricted else 0)

    def profile(ratio: float) -> tuple[float, Floats, float]:
        """At θ = `ratio`: the deviance, the coded β less the ordinary fit's, and σ².

        The cross products of [X, y] under V⁻¹ are those within groups, plus those of the groups'
        means, each with the weight t / (1 + θ² t). The LU factors that solve for β also give
        |XᵀV⁻¹X|. The floor on Q keeps the logarithm of an exact fit finite.
        """
        cross = within + (sums / (totals * (1 + ratio**2 * totals))) @ sums.T
        lu, _, change, _ = linalg.lapack.dgesv(cross[:-1, :-1], cross[:-1, -1])
        squares = max(cross[-1, -1] - change @ cross[:-1, -1], 1e-300)
        variance = recipe.dispersion or squares / df
        deviance = df * math.log(variance) + squares / variance
        deviance += np.log1p(ratio**2 * totals).sum()
        if restricted:
            deviance += np.log(np.abs(lu.diagonal())).sum()
        return deviance, change, variance

    # θ = unit × sinh(a) is linear near 0 and logarithmic far from it. The unit is the standard
    # error of a typical group's mean, over σ, and a = 15 reaches over a million of those. Brent's
    # method finds a to 1e-7, far within its sampling error.
    unit = 1 / math.sqrt(totals.mean())
    found = optimize.minimize_scalar(
        lambda angle: profile(unit * math.sinh(angle))[0], bounds=(0, 15), options={"xatol": 1e-7}
    )
    ratio = unit * math.sinh(found.x)
    deviance, change, variance = profile(ratio)
    step = coding @ change
    step[0] -= centre @ step  # from the centred columns' intercept to the design's own
    coefficients = ordinary.coefficients.copy()
    coefficients[active] += step
    fixed = replace(ordinary, coefficients=coefficients, dispersion=variance)
    return _with_intercept(fixed, ratio * math.sqrt(variance)), deviance


def _starting_basis(ordinary: Fit) -> tuple[Floats, Floats]:
    """The design in coordinates where β's information at τ = `START_SD` is I; and the modes there.

    That information is XᵀWX - Σ s sᵀ τ² / (1 + τ² t), for the centred design X. W holds the rows'
    information w, and s and t are a group's sums of w x and of w. It is multiplied by `scale`, to
    be free of any dispersion that multiplies the variance. The modes are those of u / τ.
    """
    groups = ordinary.sample.dependence.series
    modes, weights = intercept_modes(ordinary, START_SD)
    x, _ = ordinary.centred(ordinary.sample.x[:, ordinary.active])
    weighted = x.T * weights
    sums = np.array([np.bincount(groups, row) for row in weighted])
    variances = START_SD**2 / (1 + START_SD**2 * np.bincount(groups, weights))
    information = weighted @ x - (sums * variances) @ sums.T
    return x @ inverse_root(information * ordinary.scale), modes


def fit_laplace(ordinary: Fit) -> tuple[Fit, float]:
    """Maximise Laplace's approximation to the likelihood by BFGS. Also gives the deviance.

    The loss is L(η̂) + Σ (v̂² + log(1 + τ² t)) / 2 over the groups, and the deviance is twice its
    minimum. L is minus the log-likelihood given the effects, τv̂ is a group's conditional mode, and
    t is its rows' information.

    The search starts from the `ordinary` fit, which has no effects. A point holds β, then τ, then
    the root of any free dispersion, each in about its standard errors, so that BFGS's first guess
    at the curvature, I, is nearly right. With k groups τ = START_SD (1 + p / √(k + 1)) for its
    entry p. It is free in sign, so that 0 is an ordinary minimum, and |τ| is reported.
    """
    recipe, sample = ordinary.recipe, ordinary.sample
    problem, _ = recipe.problem(sample)
    groups = sample.dependence.series
    fixed = ordinary.eta(sample)
    basis, modes = _starting_basis(ordinary)
    width, sd_unit = basis.shape[1], START_SD / math.sqrt(modes.size + 1)
    free = recipe.family.shaped and recipe.dispersion is None
    root = math.sqrt(ordinary.dispersion + 1e-3)  # 1e-3 lets the search leave a dispersion of 0

    def dispersion(point: Floats) -> float:
        """The dispersion at a point: the ordinary fit's φ₀, unless it is a free shape parameter.

        Then it is (φ₀ + 1e-3) (START_SHARE + p / √n)² + 1e-10, for the point's last entry p and n
        rows. The 1e-10 keeps its logarithm finite.
        """
        if not free:
            return ordinary.dispersion
        return (root * (START_SHARE + point[-1] / math.sqrt(len(sample)))) ** 2 + 1e-10

    def evaluated(point: Floats) -> tuple[float, Floats]:
        """Laplace's loss, and its gradient in the point's entries for β and τ.

        `laplace` gives the slopes in each row's xᵀβ and in τ, and the chain rule does the rest. It
        updates the modes in place, as the next call's start. They go back to 0 if the loss is not
        finite.
        """
        eta, sd = fixed + basis @ point[:width], float(START_SD + sd_unit * point[width])
        log_dispersion = math.log(dispersion(point))
        loss, by_row, by_sd, _ = laplace(problem, eta, groups, sd, log_dispersion, modes)
        if not np.isfinite(loss):
            modes[:] = 0
        return loss, np.append(by_row @ basis, by_sd * sd_unit)

    def objective(point: Floats) -> tuple[float, Floats]:
        """The loss and its whole gradient, with a central difference for a free dispersion."""
        loss, gradient = evaluated(point)
        if not free:
            return loss, gradient
        step = np.append(np.zeros(width + 1), STEP)
        slope = (evaluated(point + step)[0] - evaluated(point - step)[0]) / (2 * STEP)
        return loss, np.append(gradient, slope)

    # In these coordinates a gradient is about the distance from the optimum in standard errors.
    # The difference is too rough for 1e-5 of one, and a fit within 1e-2 is accepted.
    start = np.zeros(width + 2 if free else width + 1)
    options = {"gtol": 1e-3 if free else 1e-5}
    found = optimize.minimize(objective, start, jac=True, method="BFGS", options=options)
    if not np.abs(found.jac).max() < 1e-2:
        raise FitError("The mixed model did not converge. Try fewer terms.")
    coefficients, active = ordinary.coefficients.copy(), ordinary.active
    coefficients[active] += np.linalg.lstsq(sample.x[:, active], basis @ found.x[:width])[0]
    fit = replace(ordinary, coefficients=coefficients, dispersion=dispersion(found.x))
    return _with_intercept(fit, abs(START_SD + sd_unit * found.x[width])), 2 * found.fun
