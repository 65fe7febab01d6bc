"""Fitting one random intercept as lme4 does: REML for Gaussian responses, Laplace for counts.

The model is η = xᵀβ + offset + u, where each group has its own u ~ N(0, τ²). The groups are
independent, so the likelihood needs only sums over each group, and is quick enough to bootstrap.
The `ordinary` fit is the maximum likelihood fit with no random effect. X is its design, of the
`active` columns that it estimates, and y is the response. `inverse_root` of a matrix J is an R with
RᵀJR = I.

statsmodels fits count mixed models only by Bayesian approximations, and `MixedLM` is too slow
to bootstrap; `make benchmark` times it.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, optimize

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.effects.adaptive import adaptive_loss
from shorth.fitting.effects.groups import with_groups
from shorth.fitting.effects.modes import intercept_modes
from shorth.fitting.fit import Fit, inverse_root
from shorth.kernels.laplace import laplace

# Where the search for a count model starts: τ on the link's scale, and the root of any dispersion
# as a share of the ordinary fit's, which has absorbed the groups' variance too. Both are round
# guesses, which bear on the number of steps and not on the optimum.
START_SD, START_SHARE = 0.5, 0.7
# The step for a central difference in the dispersion, in about its standard errors. It is a round
# value: the loss is nearly quadratic over it, and yet changes by far more than its rounding.
STEP = 1e-2
# Laplace's approximation is poor if quadrature would move the estimates by this many standard
# errors. A bias of that size takes a 95% interval to 94%.
POOR = 0.3


def _with_intercept(fixed: Fit, sd: float, by_quadrature: bool = False) -> Fit:
    """The mixed model with this fixed part, and a random intercept of this standard deviation.

    Its one column z = 1 needs no recoding, and the root of its 1 × 1 covariance is τ = `sd`.
    """
    return with_groups(fixed, np.ones((1, 1)), np.full((1, 1), sd), by_quadrature)


def fit_gaussian(ordinary: Fit, restricted: bool) -> tuple[Fit, float]:
    """The REML fit if `restricted`, or else maximum likelihood, and its deviance.

    The `ordinary` fit has no effects. A row of weight w has the noise σ² / w. Given θ = τ / σ, β is
    the generalised least squares estimate, with the residual sum of squares
    Q = (y - Xβ)ᵀV⁻¹(y - Xβ), and σ² = Q / ν unless it is known. Here ν is the number of rows, less
    that of coefficients under REML. So only θ is searched, for the least deviance (Bates, Mächler,
    Bolker and Walker, 2015)

        ν log σ² + Q / σ² + Σ log(1 + θ² t) + log |XᵀV⁻¹X|,

    where t is a group's total weight, σ²V is the rows' covariance, and the last term is REML's. For
    conditioning, the design X is centred and made orthonormal under the weights, and the response
    is the ordinary fit's residual. Brent's method searches over asinh(θ √(mean t)). The floor of
    1e-300 on t guards a division by 0.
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

        The deviance is ν log σ² + Q / σ² + Σ log(1 + θ² t), plus log |XᵀV⁻¹X| under REML, in the
        notation of `fit_gaussian`. β and Q come from generalised least squares, and σ² = Q / ν
        unless it is known.

        The cross products of [X, y] under V⁻¹ are those within groups, plus those of the groups'
        means, each with the weight t / (1 + θ² t). The LU factors that solve for β also give
        |XᵀV⁻¹X|. The floor of 1e-300 on Q keeps the logarithm of an exact fit finite.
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

    With the intercepts integrated out, that information is J = XᵀWX - Σ s sᵀ τ² / (1 + τ² t),
    summed over groups, for the centred design X. The modes are the groups' conditional modes of
    u / τ, given the `ordinary` fit's β. W holds the rows' information w about η at those modes, and
    s and t are a group's sums of w x and of w. The result is XR, where Rᵀ(φJ)R = I. φ is `scale`:
    the dispersion if that multiplies the variance, and otherwise 1.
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
    t is its rows' expected information about η.

    The search starts from the `ordinary` fit, which has no effects. A point holds the change in β,
    then τ, then the root of any free dispersion, each in about its standard errors, so that BFGS's
    first guess at the curvature, I, is nearly right. With k groups τ = START_SD (1 + p / √(k + 1))
    for its entry p, since the relative standard error of τ is of the order of 1 / √k; the 1 added
    to k is a convention that bears only on the steps. τ is free in sign, so that 0 is an ordinary
    minimum, and |τ| is reported.

    An `adaptive` recipe then checks the optimum by adaptive quadrature. With that loss's gradient g
    and BFGS's estimate C of the covariance, its own optimum is about √(gᵀCg) standard errors away.
    If that is `POOR` or more, the search goes on with that loss. The deviance is quadrature's
    either way, so that any two models can be compared.
    """
    recipe, sample = ordinary.recipe, ordinary.sample
    problem, _ = recipe.problem(sample)
    groups = sample.dependence.series
    fixed = ordinary.eta(sample)
    basis, modes = _starting_basis(ordinary)
    width, sd_unit = basis.shape[1], START_SD / math.sqrt(modes.size + 1)
    # A `shaped` family's dispersion, such as the negative binomial's, is fitted jointly with β.
    free = recipe.family.shaped and recipe.dispersion is None
    root = math.sqrt(ordinary.dispersion + 1e-3)  # 1e-3 lets the search leave a dispersion of 0

    def dispersion(point: Floats) -> float:
        """The dispersion at a point: the ordinary fit's φ₀, unless it is a free shape parameter.

        Then it is (φ₀ + 1e-3) (START_SHARE + p / √n)² + 1e-10, for the point's last entry p and n
        rows. The relative standard error of a root dispersion is of the order of 1 / √n, and the
        square keeps the result from being negative. The 1e-3, a round value, lets the search leave
        φ₀ = 0, and the 1e-10 keeps the logarithm finite.
        """
        if not free:
            return ordinary.dispersion
        return (root * (START_SHARE + point[-1] / math.sqrt(len(sample)))) ** 2 + 1e-10

    def evaluated(point: Floats, adaptive: bool) -> tuple[float, Floats]:
        """Laplace's loss, and its gradient in the point's entries for β and τ.

        The loss is L(η̂) + Σ (v̂² + log(1 + τ² t)) / 2, in the notation of `fit_laplace`. The
        compiled `laplace` finds the modes v̂, and gives that loss and its slopes in each row's xᵀβ
        and in τ, and the chain rule multiplies those by `basis` and `sd_unit`. `laplace` updates
        the modes in place, as the next call's start. They go back to 0 if the loss is not finite.
        If `adaptive`, the loss and slopes are instead those of quadrature about the modes.
        """
        eta, sd = fixed + basis @ point[:width], float(START_SD + sd_unit * point[width])
        log_dispersion = math.log(dispersion(point))
        loss, by_row, by_sd, _ = laplace(problem, eta, groups, sd, log_dispersion, modes)
        if not np.isfinite(loss):
            modes[:] = 0
        elif adaptive:
            loss, by_row, by_sd = adaptive_loss(problem, eta, groups, sd, log_dispersion, modes)
        return loss, np.append(by_row @ basis, by_sd * sd_unit)

    def objective(point: Floats, adaptive: bool = False) -> tuple[float, Floats]:
        """The loss and its whole gradient, with a central difference for a free dispersion.

        `evaluated` gives Laplace's loss F, and its slopes for β and τ. The slope in the
        dispersion's entry p of the `point` is (F(p + h) - F(p - h)) / 2h, with h = `STEP`.
        """
        loss, gradient = evaluated(point, adaptive)
        if not free:
            return loss, gradient
        step = np.append(np.zeros(width + 1), STEP)
        rise = evaluated(point + step, adaptive)[0] - evaluated(point - step, adaptive)[0]
        return loss, np.append(gradient, rise / (2 * STEP))

    # In these coordinates a gradient is about the distance from the optimum in standard errors.
    # The search aims for 1e-5, SciPy's default, or for 1e-3 if the gradient has a central
    # difference, which is rougher. It accepts 1e-2, a round value far within the sampling error.
    start = np.zeros(width + 2 if free else width + 1)
    options = {"gtol": 1e-3 if free else 1e-5}
    search = partial(optimize.minimize, objective, jac=True, method="BFGS", options=options)
    found, poor = search(start), False
    if recipe.adaptive:
        found.fun, gradient = objective(found.x, adaptive=True)
        if poor := not gradient @ found.hess_inv @ gradient < POOR**2:
            found = search(start, args=(True,))
    if not np.abs(found.jac).max() < 1e-2:
        raise FitError("The mixed model did not converge. Try fewer terms.")
    coefficients, active = ordinary.coefficients.copy(), ordinary.active
    coefficients[active] += np.linalg.lstsq(sample.x[:, active], basis @ found.x[:width])[0]
    fit = replace(ordinary, coefficients=coefficients, dispersion=dispersion(found.x))
    return _with_intercept(fit, abs(START_SD + sd_unit * found.x[width]), poor), 2 * found.fun
