"""Each step of the calibration, against an answer from outside it."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from scipy import integrate, special, stats

from shorth.calibration import features
from shorth.calibration.folds import MOST_HELD, cross_fits
from shorth.calibration.scores import Scores
from shorth.calibration.shape import Shape
from shorth.calibration.trends import Centre, LogSpread, fit_trend
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.widening import Widening
from shorth.families import FAMILIES, LINKS
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows


def predicted(x):
    rows = Rows.of(np.column_stack([np.ones(len(x)), x]))
    return EtaEstimate(rows, np.zeros(len(x)), np.zeros(len(x)))


def test_the_moments_of_a_range_are_the_truncated_normals():
    low = np.array([-np.inf, -1, 0.5, 20, -np.inf, 1.3])
    high = np.array([-2, 2, np.inf, 21, np.inf, 1.3])
    found, law = Scores(low, high).expected(), stats.truncnorm(low[:-1], high[:-1])
    np.testing.assert_allclose(found.value, [*law.mean(), 1.3], atol=1e-9)
    np.testing.assert_allclose(found.square, [*law.var() + law.mean() ** 2, 1.69], rtol=1e-7)
    assert found.absolute[1] == pytest.approx(stats.truncnorm(-1, 2).expect(abs), 1e-6)


def test_censored_scores_are_completed_by_kaplan_and_meiers_estimate():
    rng = np.random.default_rng(0)
    true, end = rng.standard_exponential(400) - 1, rng.normal(1.5, 1, 400)
    seen = np.minimum(true, end)
    points = Scores(seen, np.where(true <= end, seen, np.inf)).completed(200)
    at = np.linspace(-0.9, 1.5, 9)
    theirs = KaplanMeierFitter().fit(seen, true <= end).predict(at)
    np.testing.assert_allclose((points[:, None] > at).mean(axis=0), theirs, atol=0.004)


def test_where_censoring_hides_the_tail_it_stays_the_familys():
    true = np.random.default_rng(1).normal(size=2000)
    points = Scores(np.minimum(true, 0), np.where(true <= 0, true, np.inf)).completed(25)
    assert np.quantile(points, 0.975) == pytest.approx(1.96, abs=0.03)


def test_a_clear_shape_is_read_at_its_conformal_ranks_and_a_normal_one_is_left_alone():
    grid = (np.arange(2000) + 0.5) / 2000
    skewed, normal = (
        Shape.of(Scores(z, z), 2000) for z in (-np.log(grid) - 1, special.ndtri(grid))
    )
    t = stats.t.ppf([0.025, 0.975], 2000)
    bent = t + np.interp(t, skewed.knots, skewed.bends)
    np.testing.assert_allclose(bent, stats.expon.ppf([0.025, 0.975]) - 1, atol=0.02)
    assert normal.trust < 0.01 and np.abs(np.interp(t, normal.knots, normal.bends)).max() < 0.01


def test_the_spread_finds_a_level_and_a_slope_among_idle_predictors():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(4000, 8))
    x[:, 0] = x[:, 0] > 1
    held, truth = predicted(x), np.log(3) * x[:, 0] + 0.4 * x[:, 1].clip(-2, 2)
    sizes = np.abs(rng.normal(0, np.exp(truth)))
    every = list(features.of_rows(Recipe.plain("gaussian", 9), held))
    trend = fit_trend(LogSpread, every, held, sizes / sizes.mean())
    assert np.std(trend(held) - truth) < 0.06 < np.std(truth) / 5


@pytest.mark.parametrize("target", [Centre, LogSpread])
def test_noise_seldom_gets_a_trend(target):
    rng, found = np.random.default_rng(3), []
    for _ in range(60):
        held, z = predicted(rng.normal(size=(200, 5))), rng.normal(size=200)
        every = list(features.of_rows(Recipe.plain("gaussian", 6), held))
        values = z if target is Centre else np.abs(z) / np.abs(z).mean()
        found.append(bool(fit_trend(target, every, held, values).parts))
    assert np.mean(found) < 0.15


@pytest.mark.parametrize("variance", [0.02, 0.5, 3.0])
def test_a_count_is_averaged_over_its_groups_effect(variance):
    one = EtaEstimate(Rows.of(np.ones((1, 1))), np.array([1.5]), np.array([variance]))
    law = Widening(FAMILIES["poisson"], LINKS["log"], 0.0, blended=True).distribution(one)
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
    ((refit, held),) = cross_fits(estimate(Recipe.plain("gaussian", 1), rows, rng), rng)
    assert len(held) == MOST_HELD and not np.isin(held.y, refit.sample.y).any()
