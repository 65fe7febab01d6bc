"""A fit needs only its predictor and its gradient, and need not be linear in its parameters."""

import numpy as np
from scipy import optimize

from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals.ensemble import Ensemble


def decay(time, floor, height, rate):
    return floor + height * np.exp(-rate * time)


class Decay(Fit):
    """Three parameters, and a design of one column."""

    def predictor(self, rows, coefficients):
        time = rows.x[:, 0] if coefficients.ndim == 1 else rows.x
        return decay(time, *coefficients.T)

    def gradient(self, rows):
        time, (_, height, rate) = rows.x[:, 0], self.coefficients
        left = np.exp(-rate * time)
        return np.column_stack([np.ones(len(rows)), left, -height * time * left])


def test_a_nonlinear_fit_has_the_covariance_that_scipy_gives():
    time = np.linspace(0, 5, 30)
    y = np.random.default_rng(0).normal(decay(time, 1, 4, 0.8), 0.1)
    estimate, covariance = optimize.curve_fit(decay, time, y, [1, 4, 0.8])
    variance = np.square(y - decay(time, *estimate)).sum() / 27
    recipe, rows = Recipe.plain("gaussian", 3), Rows.of(time[:, None], y)
    fit = Decay(recipe, rows, estimate, np.ones(3, bool), variance, 3)

    root, gradient = fit.contrast_root(np.eye(3)), fit.gradient(rows)
    np.testing.assert_allclose(root @ root.T, covariance, 1e-3)
    np.testing.assert_allclose(fit.error_root(rows) @ root.T, gradient @ covariance, atol=1e-6)
    means = Ensemble(fit, recipe, np.array([estimate, [1, 4, 0.8]]), np.ones(2)).means(rows)
    np.testing.assert_allclose(means.T, [decay(time, *estimate), decay(time, 1, 4, 0.8)])
