"""Each step of the calibration, against an answer from outside it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from lifelines import KaplanMeierFitter
from scipy import integrate, special, stats

import shorth
from shorth.calibration import features, residual_law
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import MOST_HELD, cross_fits
from shorth.calibration.regressions import LOCATION, LOG_SCALE, regress
from shorth.calibration.residuals import Residuals
from shorth.calibration.shape import Shape
from shorth.calibration.widening import Widening
from shorth.families import FAMILIES, LINKS
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows


def predicted(x):
    rows = Rows.of(np.column_stack([np.ones(len(x)), x]))
    return EtaEstimate(rows, *np.zeros((3, len(x))))


def test_the_moments_of_a_range_are_the_truncated_normals():
    low = np.array([-np.inf, -1, 0.5, 20, -np.inf, 1.3])
    high = np.array([-2, 2, np.inf, 21, np.inf, 1.3])
    mean, absolute, square = Residuals(low, high).moments()
    law = stats.truncnorm(low[:-1], high[:-1])
    np.testing.assert_allclose(mean, [*law.mean(), 1.3], atol=1e-9)
    np.testing.assert_allclose(square, [*law.var() + law.mean() ** 2, 1.69], rtol=1e-7)
    assert absolute[1] == pytest.approx(stats.truncnorm(-1, 2).expect(abs), 1e-6)


def test_censored_residuals_are_completed_by_kaplan_and_meiers_estimate():
    rng = np.random.default_rng(0)
    true, end = rng.standard_exponential(400) - 1, rng.normal(1.5, 1, 400)
    seen = np.minimum(true, end)
    points = Residuals(seen, np.where(true <= end, seen, np.inf)).order_statistics(200)
    at = np.linspace(-0.9, 1.5, 9)
    theirs = KaplanMeierFitter().fit(seen, true <= end).predict(at)
    np.testing.assert_allclose((points[:, None] > at).mean(axis=0), theirs, atol=0.004)


def test_where_censoring_hides_the_tail_it_stays_the_familys():
    true = np.random.default_rng(1).normal(size=2000)
    points = Residuals(np.minimum(true, 0), np.where(true <= 0, true, np.inf)).order_statistics(25)
    assert np.quantile(points, 0.975) == pytest.approx(1.96, abs=0.03)


def test_a_clear_shape_is_read_at_its_conformal_ranks_and_a_normal_one_is_left_alone():
    grid = (np.arange(2000) + 0.5) / 2000
    skewed, normal = (
        Shape.of(Residuals(z, z), 2000) for z in (-np.log(grid) - 1, special.ndtri(grid))
    )
    t = stats.t.ppf([0.025, 0.975], 2000)
    bent = t + np.interp(t, skewed.knots, skewed.corrections)
    np.testing.assert_allclose(bent, stats.expon.ppf([0.025, 0.975]) - 1, atol=0.02)
    assert (
        normal.weight < 0.01 and np.abs(np.interp(t, normal.knots, normal.corrections)).max() < 0.01
    )


def test_the_scale_finds_a_level_and_a_slope_among_idle_predictors():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(4000, 8))
    x[:, 0] = x[:, 0] > 1
    held, truth = predicted(x), np.log(3) * x[:, 0] + 0.4 * x[:, 1].clip(-2, 2)
    sizes = np.abs(rng.normal(0, np.exp(truth)))
    every = list(features.of_rows(Recipe.plain("gaussian", 9), held))
    trend = regress(LOG_SCALE, every, held, sizes / sizes.mean())
    assert np.std(trend(held) - truth) < 0.06 < np.std(truth) / 5


@pytest.mark.parametrize("target", [LOCATION, LOG_SCALE])
def test_noise_gets_hardly_any_trend(target):
    rng, found = np.random.default_rng(3), []
    for _ in range(60):
        held, z = predicted(rng.normal(size=(200, 5))), rng.normal(size=200)
        every = list(features.of_rows(Recipe.plain("gaussian", 6), held))
        values = z if target is LOCATION else np.abs(z) / np.abs(z).mean()
        found.append(regress(target, every, held, values)(held).std())
    assert np.mean(found) < 0.03  # unshrunk, the 50 columns would give over 0.3


@pytest.mark.parametrize("variance", [0.02, 0.5, 3.0])
def test_a_count_is_averaged_over_its_groups_effect(variance):
    one = EtaEstimate(Rows.of(np.ones((1, 1))), np.array([1.5]), np.array([variance]), np.zeros(1))
    law = Widening(FAMILIES["poisson"], LINKS["log"], 0.0, has_effects=True).distribution(one)
    for y in (0, 3, 10, 60):
        exact = integrate.quad(
            lambda b, y=y: (
                stats.poisson.cdf(y, np.exp(1.5 + variance**0.5 * b)) * stats.norm.pdf(b)
            ),
            -8,
            8,
        )[0]
        assert special.ndtr(law.score(y)) == pytest.approx(exact, abs=0.01)


def test_a_large_sample_is_refitted_once():
    rng = np.random.default_rng(4)
    rows = Rows.of(np.ones((6 * MOST_HELD, 1)), rng.normal(size=6 * MOST_HELD))
    ((refit, held),) = cross_fits(estimate(Recipe.plain("gaussian", 1), rows, rng), rng).refits
    assert 0 <= len(held) - MOST_HELD <= 5 and not np.isin(held.y, refit.sample.y).any()


@pytest.mark.parametrize("target", [LOCATION, LOG_SCALE])
def test_a_trend_without_a_row_is_near_the_one_fitted_without_it(target):
    rng = np.random.default_rng(5)
    x = rng.normal(size=(150, 2))
    z = rng.normal(0.4 * x[:, 0], np.exp(0.25 * x[:, 0]))
    held, values = predicted(x), z if target is LOCATION else np.abs(z) / np.abs(z).mean()
    every = list(features.of_rows(Recipe.plain("gaussian", 3), held))
    whole, others = regress(target, every, held, values), ~np.eye(150, dtype=bool)
    brute = [regress(target, every, held[o], values[o])(held[~o])[0] for o in others]
    assert np.std(whole.left_out - brute) < np.std(whole(held) - brute) / 2.5


def test_the_location_mends_a_missed_curve():
    rng, grid = np.random.default_rng(6), np.array([-0.9, 0, 0.9])
    x = rng.uniform(-1, 1, 2000)
    model = shorth.fit("y ~ x", {"x": x, "y": rng.normal(5 * x + 3 * x**2)}, "gaussian")
    found = model.predict_distribution({"x": grid}, method="auto").median()
    np.testing.assert_allclose(found, 5 * grid + 3 * grid**2, atol=0.35)


def test_a_new_group_has_the_skew_of_the_groups_effects():
    rng, g = np.random.default_rng(7), np.repeat(np.arange(400), 3)
    y = rng.permutation(-np.log((np.arange(400) + 0.5) / 400))[g] + rng.normal(0, 0.05, g.size)
    model = shorth.fit("y ~ 1", {"y": y, "g": g}, "gaussian", groups="g")
    with pytest.warns(shorth.ShorthWarning):
        found = model.predict_interval({"g": [-1]}, tails="equal").iloc[0, 1:]
    np.testing.assert_allclose(found, stats.expon.ppf([0.025, 0.975]), atol=0.2)


def test_overdispersion_raises_the_error_as_quasi_likelihood_does():
    y = np.random.default_rng(8).negative_binomial(1, 0.1, 500)
    fit = shorth.fit("y ~ 1", {"y": y}, "poisson")._fit
    found = EtaEstimate.of(fit, fit.sample[:1]).variance[0]
    assert found == pytest.approx(y.var() / y.size / y.mean() ** 2, rel=1e-6)


def test_a_tail_a_little_longer_than_students_is_believed_in_part():
    z = special.ndtri((np.arange(99) + 0.625) / 99.25)
    z[-4:] += 0.3
    shape, t = Shape.of(Residuals(z, z), 1e9), stats.norm.ppf(0.975)
    at_rank = np.interp(100 * 0.975, np.arange(1, 100), z)
    assert shape.weight < 0.01
    assert np.interp(t, shape.knots, shape.corrections) == pytest.approx(
        0.3 * (at_rank - t), rel=1e-3
    )


@pytest.mark.parametrize("df", [10, 300])
def test_many_student_quantiles_are_scipys(df):
    p = special.ndtr(np.random.default_rng(9).uniform(-5, 5, residual_law.MANY))
    found = residual_law._student_quantile(df, p)
    np.testing.assert_allclose(found, stats.t.ppf(p, df), rtol=1e-8, atol=1e-8)


def test_the_mean_of_very_many_skewed_responses_has_symmetric_limits():
    """Its variance is nearly all that of a mean of 2,000 rows, which is normal."""
    y = np.random.default_rng(10).exponential(size=2000)
    model = shorth.fit("y ~ 1", {"y": y, "w": np.ones(2000)}, "gaussian", weights="w")
    found = model.predict_interval({"w": [1e8]}, tails="equal").iloc[0, 1:]
    exact = stats.t.interval(0.95, 1999, y.mean(), stats.sem(y))
    np.testing.assert_allclose(found - y.mean(), exact - y.mean(), rtol=0.02)


def test_a_linear_models_tails_have_the_residual_degrees_of_freedom_of_least_squares():
    data = pd.DataFrame(np.random.default_rng(11).normal(size=(14, 6)), columns=[*"yabcde"])
    found = shorth.fit("y ~ .", data, "gaussian").predict_distribution(method="auto")
    assert set(found.law.df) == {smf.ols("y ~ a + b + c + d + e", data).fit().df_resid}
