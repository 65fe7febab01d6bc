"""The posterior of a survival model, log T = η + σ ε, which holds with few events as Wald's do not.

The prior is flat in the coefficients and log σ. Without censoring, the exact posterior's limits are
then the exact conditional ones of a location-scale model (Lawless, 2003). The coefficients are
integrated out by Laplace's approximation at each σ of a grid (Tierney and Kadane, 1986). They are
*whitened*: b is their distance from the estimate, in coordinates where the information there is I.

T is a lifetime, η its linear predictor, σ the scale, and ε the standardised error. A row's xᵢ is
the gradient of its η in b. The log-likelihood is ℓ: `evaluate` returns -ℓ at given η and log σ, and
fills its last two arguments with each row's score ∂ℓ/∂η and information about η. It reads the rows
from `problem(...)[0]`. `fit.dispersion` is the estimate of σ, and Φ is the standard normal
distribution function.
"""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.levels import separated_levels
from shorth.kernels.likelihood import evaluate

# Values of log σ, in standard errors from its estimate. A normal has 3 in a million below -4.5, and
# the grid goes twice as far up, since with few events the upper tail is long. Each point costs a
# fit, so the step of 0.75 trades time against the error of interpolation. All are conventions.
GRID = np.linspace(-4.5, 9, 19)
# Where the interpolated density is summed: every 0.03 standard errors, in which it changes little.
FINE = np.linspace(GRID[0], GRID[-1], 500)
MOST_STEPS = 30  # a generous cap on Newton's method, which usually takes three from a nearby mode
NUDGE = 1e-3  # for finite differences: small beside any standard error, and far above rounding
TOO_FEW = "Some level has too few events to say how uncertain the model is. Merge it with another."


def log_sigma_error(fit: Fit) -> tuple[Floats, float]:
    """The information c between the whitened coefficients and log σ, and log σ's standard error.

    At the estimates, c = -∂²ℓ / ∂b ∂log σ and J = -∂²ℓ / ∂(log σ)², both by central differences
    over three values of log σ, `NUDGE` apart. The score in b that c differences is Σ xᵢ ∂ℓ/∂ηᵢ. The
    standard error is (J - cᵀc)^(-½), which allows for b being estimated.
    """
    problem, eta = fit.recipe.problem(fit.sample)[0], fit.eta(fit.sample)
    scores, unused = np.empty((3, eta.size)), np.empty(eta.size)
    down, middle, up = (
        evaluate(problem, eta, np.log(fit.dispersion) + step, score, unused)
        for step, score in zip((-NUDGE, 0, NUDGE), scores, strict=True)
    )
    cross = (scores[0] - scores[2]) / (2 * NUDGE) @ fit.whitened(fit.sample)
    return cross, ((up - 2 * middle + down) / NUDGE**2 - cross @ cross) ** -0.5


def _given_sigma(fit: Fit, log_sigma: float, start: Floats) -> tuple[float, Floats, Floats, Floats]:
    """At one σ: its log posterior, and the mode, the mean and a root of the covariance H⁻¹ of b.

    Here ℓ is less any smooth's penalty. Newton's method, from b = `start`, finds its mode b̂, where
    the information is H. Laplace's approximation to the log posterior is ℓ(b̂) - ½ log |H|, up to a
    constant. The root is the symmetric H^(-½).

    The mean is b̂ - ½ H⁻¹ Σ xᵢ Iᵢ′ xᵢᵀH⁻¹xᵢ, where Iᵢ′ is the slope of row i's information in its
    η, by a forward difference of `NUDGE`. That correction for skew is left out if a factor's level
    is separated, as when all its times are censored, since ℓ then has no finite mode.

    The search stops at a step under 1e-4 standard errors, too small to move a limit visibly. A step
    is halved until ℓ falls by at most 1e-9, an allowance for rounding, or until it is itself a
    negligible 1e-9. H's eigenvalues are 1 at the estimate, and are floored at 1e-12 so that a
    direction with no information has a finite logarithm and root. A score or information that is
    not finite raises `TOO_FEW`.
    """
    problem, x = fit.recipe.problem(fit.sample)[0], fit.whitened(fit.sample)
    eta = fit.eta(fit.sample)
    score, weight = np.empty((2, len(fit.sample)))  # which each call of `loss` fills
    # `fit.working` holds each row's score and information at the estimate, in that order.
    # A smooth's penalty is what the rows leave of the whitened information, which is the identity.
    penalty = np.eye(start.size) - (x.T * fit.working[1]) @ x
    slope = x.T @ fit.working[0]  # of that penalty at the estimate, where it balances the score

    def loss(b: Floats, shift: float = 0.0) -> float:
        """-ℓ plus the quadratic penalty at b, with `shift` added to each η. Fills score, weight."""
        of_rows = evaluate(problem, eta + x @ b + shift, log_sigma, score, weight)
        return of_rows + slope @ b + b @ penalty @ b / 2

    mode, least = start, loss(start)
    for _ in range(MOST_STEPS):
        information = (x.T * weight) @ x + penalty
        if not (np.isfinite(information).all() and np.isfinite(score).all()):
            raise FitError(TOO_FEW)
        step = np.linalg.lstsq(information, x.T @ score - slope - penalty @ mode)[0]
        while not loss(mode + step) <= least + 1e-9 and np.abs(step).max() > 1e-9:
            step /= 2
        mode, least = mode + step, loss(mode + step)
        if np.abs(step).max() < 1e-4:
            break
    if not np.isfinite(weight).all():
        raise FitError(TOO_FEW)
    values, vectors = np.linalg.eigh((x.T * weight) @ x + penalty)
    values = np.maximum(values, 1e-12)  # a direction that has no information
    root, mean = vectors / np.sqrt(values) @ vectors.T, mode
    if not separated_levels(fit):
        before = weight.copy()
        loss(mode, NUDGE)
        third = x.T @ ((weight - before) / NUDGE * np.square(x @ root).sum(axis=1))
        mean = mode - root @ root @ third / 2
    return -least - np.log(values).sum() / 2, mode, mean, root


def posterior(fit: Fit, error: float, for_sigma: Floats, for_b: Floats) -> tuple[Floats, Floats]:
    """Draws of b and of σ, made from the standard normal numbers `for_sigma` and vectors `for_b`.

    The log posterior of log σ is found at log σ̂ + `error` × `GRID`, where σ̂ is the estimate and
    `error` the standard error of its log. It is interpolated by a cubic spline, and its exponential
    is summed over `FINE` by the midpoint rule. Each σ is the quantile of that distribution at
    Φ(`for_sigma`). Then b = mean(σ) + root(σ) × `for_b`, from b's mean and the root of its
    covariance given σ. Between the grid's points, the mean is a cubic spline and the root is
    interpolated linearly.

    The grid is worked outwards from σ̂, so that each search starts at its neighbour's mode. Before
    the spline, the log posterior is floored at 60 below its peak, so that a plunge does not make
    the spline swing. The 60 is a convention: exp(-60) is no mass. A value that is not finite raises
    `TOO_FEW`.
    """
    middle, found = int(np.argmin(np.abs(GRID))), {}
    for outwards in (range(middle, GRID.size), range(middle, -1, -1)):
        start = np.zeros(for_b.shape[1])
        for at in outwards:
            found[at] = _given_sigma(fit, np.log(fit.dispersion) + error * GRID[at], start)
            start = found[at][1]
    in_order = [found[at] for at in range(GRID.size)]
    heights, _, means, roots = map(np.array, zip(*in_order, strict=True))
    if not np.isfinite(heights).all():
        raise FitError(TOO_FEW)
    density = np.exp(CubicSpline(GRID, np.maximum(heights - heights.max(), -60))(FINE))
    below = (np.cumsum(density) - density / 2) / density.sum()
    drawn = np.interp(special.ndtr(for_sigma), below, FINE)
    b = CubicSpline(GRID, means)(drawn)
    for root, indicator in zip(roots, np.eye(GRID.size), strict=True):
        b += np.interp(drawn, GRID, indicator)[:, None] * (for_b @ root)
    return b, fit.dispersion * np.exp(error * drawn)
