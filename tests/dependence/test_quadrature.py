"""One random intercept where Laplace's approximation is poor, against lme4 and against a grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy import optimize, special, stats

import shorth
from shorth.fitting.effects import adaptive
from shorth.fitting.estimation import estimate
from shorth.kernels.laplace import laplace

pytestmark = pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")
R = reference("quadrature.json.gz")
*POOR, GOOD = R["cases"]


def fitted(case):
    return shorth.fit("y ~ x + (1 | g)", R["data"][case["data"]], case["family"], link=case["link"])


@pytest.mark.parametrize("case", POOR, ids=lambda case: case["data"])
def test_estimates_and_errors_are_those_of_25_nodes_in_lme4(case):
    model = fitted(case)
    np.testing.assert_allclose(model.coefficients, case["coefficients"], atol=1e-4)
    assert model.group_sd == pytest.approx(case["sd"], 1e-4)
    limits = model.summary().coefficients
    np.testing.assert_allclose((limits["upper"] - limits["lower"]) / 3.92, case["errors"], 0.015)


def test_laplaces_approximation_stays_where_it_is_near_enough():
    model = fitted(GOOD)
    assert 0 < np.abs((model.coefficients - GOOD["coefficients"]) / GOOD["errors"]).max() < 0.3
    assert not model._fit.effects.by_quadrature


def test_the_papers_recipes_keep_laplaces_approximation():
    fit = fitted(POOR[0])._fit
    plain = replace(fit.recipe, adaptive=fit.recipe.plain("binomial", 2).adaptive)
    assert estimate(plain, fit.sample, np.random.default_rng(0)).group_sd > 1.5 * fit.group_sd


def test_the_likelihood_is_the_integral_on_a_fine_grid():
    model, data = fitted(POOR[0]), pd.DataFrame(R["data"]["rare"])
    u = np.linspace(-25, 25, 2001)
    eta = np.polyval(model.coefficients[::-1], data["x"].to_numpy())[:, None] + u
    logs = stats.bernoulli.logpmf(data[["y"]], special.expit(eta)).reshape(300, 3, -1).sum(axis=1)
    logs += stats.norm.logpdf(u, scale=model.group_sd) + np.log(u[1] - u[0])
    found = model.summary().constants["log_likelihood"]
    assert found == pytest.approx(special.logsumexp(logs, axis=1).sum(), abs=0.01)


def test_the_gradient_is_exact_even_with_too_few_nodes(monkeypatch):
    nodes, weights = special.roots_hermitenorm(2)
    monkeypatch.setattr(adaptive, "NODES", nodes)
    monkeypatch.setattr(adaptive, "WEIGHTS", weights / weights.sum())
    fit = fitted(POOR[1])._fit
    problem, x, groups = fit.recipe.problem(fit.sample)[0], fit.sample.x, fit.sample.groups

    def at(point):
        arguments = problem, x @ point[:2], groups, point[2], 0.0, np.zeros(200)
        laplace(*arguments)
        return adaptive.adaptive_loss(*arguments)

    point = np.array([0.3, 0.7, 2.5])
    _, by_row, by_sd = at(point)
    wanted = optimize.approx_fprime(point, lambda point: at(point)[0], 1e-6)
    np.testing.assert_allclose([*(by_row @ x), by_sd], wanted, 1e-3)


def test_a_factor_before_a_double_bar_is_fitted_as_in_lme4():
    data = R["barred"]["data"]
    model = shorth.fit("score ~ Machine + (0 + Machine || Worker)", data, "gaussian")
    np.testing.assert_allclose(model.predict_interval()["fit"], R["barred"]["fitted"], atol=1e-3)
