"""Draws of a survival model's parameters, which hold with few events where Wald's do not.

They are from the posterior under a flat prior on the coefficients and log σ. Without censoring its
limits are exact. It is found by Laplace's approximation at each σ of a grid.
"""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.levels import separated_levels
from shorth.kernels.likelihood import evaluate

GRID = np.linspace(-4.5, 9, 19)  # standard errors of log σ, whose upper tail is long
FINE = np.linspace(GRID[0], GRID[-1], 500)
STEPS, NUDGE = 30, 1e-3
TOO_FEW = "Some level has too few events to say how uncertain the model is. Merge it with another."


def _given_scale(fit: Fit, log_scale: float, start: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The log posterior; and the whitened coefficients' mode, mean and root of their covariance."""
    problem, basis = fit.recipe.problem(fit.sample)[0], fit.whitened(fit.sample)
    eta, (score, weight) = fit.eta(fit.sample), np.empty((2, len(fit.sample)))
    # A smooth's penalty is what the rows leave of the whitened information, which is the identity.
    penalty = np.eye(start.size) - (basis.T * fit.working[1]) @ basis
    pull = basis.T @ fit.working[0]  # which that penalty balances at the fit

    def loss(point: Floats, shift: float = 0.0) -> float:
        own = evaluate(problem, eta + basis @ point + shift, log_scale, score, weight)
        return own + pull @ point + point @ penalty @ point / 2

    point, best = start, loss(start)
    for _ in range(STEPS):
        information = (basis.T * weight) @ basis + penalty
        if not (np.isfinite(information).all() and np.isfinite(score).all()):
            raise FitError(TOO_FEW)
        step = np.linalg.lstsq(information, basis.T @ score - pull - penalty @ point)[0]
        while not loss(point + step) <= best + 1e-9 and np.abs(step).max() > 1e-9:
            step /= 2
        point, best = point + step, loss(point + step)
        if np.abs(step).max() < 1e-4:
            break
    if not np.isfinite(weight).all():
        raise FitError(TOO_FEW)
    values, vectors = np.linalg.eigh((basis.T * weight) @ basis + penalty)
    root = vectors / np.sqrt(np.maximum(values, 1e-12)) @ vectors.T
    before = weight.copy()
    loss(point, NUDGE)
    lean = basis.T @ ((weight - before) / NUDGE * np.square(basis @ root).sum(axis=1))
    mean = point - root @ root @ lean / 2 * (not separated_levels(fit))
    return -best - np.log(np.maximum(values, 1e-12)).sum() / 2, point, mean, root


def posterior(fit: Fit, error: float, scale: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Turn standard normal scores into the whitened coefficients' errors, and σ."""
    logs, found = np.log(fit.dispersion) + error * GRID, {}
    middle = int(np.argmin(np.abs(GRID)))
    for outwards in (range(middle, GRID.size), range(middle, -1, -1)):
        start = np.zeros(coefficients.shape[1])
        for at in outwards:
            found[at] = _given_scale(fit, logs[at], start)
            start = found[at][1]
    heights, _, means, roots = map(np.array, zip(*map(found.get, range(GRID.size)), strict=True))
    if not np.isfinite(heights).all():
        raise FitError(TOO_FEW)
    density = np.exp(CubicSpline(GRID, np.maximum(heights - heights.max(), -60))(FINE))
    places = np.interp(
        special.ndtr(scale), (np.cumsum(density) - density / 2) / density.sum(), FINE
    )
    errors = CubicSpline(GRID, means)(places)
    for root, share in zip(roots, np.eye(GRID.size), strict=True):
        errors += np.interp(places, GRID, share)[:, None] * (coefficients @ root)
    return errors, fit.dispersion * np.exp(error * places)
