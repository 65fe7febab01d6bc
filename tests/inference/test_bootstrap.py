import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, fitted
from scipy import stats
from scipy.spatial.distance import mahalanobis

import shorth
from shorth.fitting import resampling
from shorth.inference.regions import regions


@pytest.mark.parametrize("kind", ["parametric", "case", "residual"])
def test_the_spread_matches_least_squares(kind, data):
    boot = fitted("gaussian").bootstrap(1500, kind=kind)
    theory = smf.wls("normal ~ x + g", data, weights=data["w"]).fit()
    np.testing.assert_allclose(boot.sample.std(), theory.bse[boot.sample.columns], rtol=0.15)
    np.testing.assert_allclose(boot.bagged, boot.estimate, atol=0.02)


@pytest.mark.parametrize("family", MODELS)
def test_every_family_repeats_its_selection(family, data):
    model = fitted(
        family, data.assign(noise=np.cos(data.index**2)), "x + noise", select="backward-aic"
    )
    parametric, case = model.bootstrap(), model.bootstrap(100, kind="case")
    assert parametric.sample.shape == (200, 3)
    assert 0 < parametric.kept["noise"] < parametric.kept["x"]
    assert (parametric.sample["noise"] != 0).mean() == parametric.kept["noise"]
    assert parametric.sample["x"].std() == pytest.approx(case.sample["x"].std(), rel=0.45)
    assert parametric.test("x", -2).reject
    assert not parametric.test("x", model.coefficients["x"]).reject


@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "binomial", "negative-binomial", "gamma"]
)
def test_the_compiled_loop_gives_what_separate_fits_give(family):
    model = fitted(family, right="x + g + hours + size", select="backward-aic")
    separately = resampling.refits(model._fit, "parametric", 60, np.random.default_rng(5))
    np.testing.assert_allclose(
        model.bootstrap(60, seed=5).sample, [f.coefficients for f in separately], atol=1e-5
    )


def test_regions_follow_their_definitions(ceriodaphnia):
    boot, a, value = (
        ceriodaphnia.bootstrap(),
        np.array([[0, 1, 0], [1, 0, 1]]),
        np.array([-1.5, 4.2]),
    )
    cloud, estimate = boot.sample.to_numpy() @ a.T, a @ boot.estimate
    inverse, mean = np.linalg.inv(np.cov(cloud.T)), cloud.mean(axis=0)
    cutoffs = []
    for name, centre, origin in (
        ("prediction", mean, mean),
        ("bickel-ren", estimate, estimate),
        ("hybrid", estimate, mean),
    ):
        distances = np.array([mahalanobis(point, origin, inverse) for point in cloud])
        test, distance = boot.test(a, value, region=name), mahalanobis(value, centre, inverse)
        cutoffs.append(np.quantile(distances, 0.95 + 10 * 0.05 * 2 / 200))
        assert (test.distance, test.cutoff, test.p_value) == pytest.approx(
            (distance, cutoffs[-1], np.mean(distances >= distance))
        )
    assert boot.volume_ratio(a) == pytest.approx((cutoffs[0] / cutoffs[1]) ** 2)
    assert tuple(boot.intervals().loc["concentration"]) == shorth.shortest_interval(
        boot.sample["concentration"]
    )


@pytest.mark.parametrize("name", ["prediction", "bickel-ren", "hybrid"])
def test_a_singular_cloud(name):
    point = regions(np.zeros((200, 2)), np.zeros(2), 0.95)[name]
    assert (point.test([0, 0]).reject, point.test([0, 0]).p_value) == (False, 1)
    assert (point.test([0, 1e-6]).reject, point.test([0, 1e-6]).p_value) == (True, 0)
    line = regions(np.column_stack([np.linspace(-1, 1, 200), np.zeros(200)]), np.zeros(2), 0.95)[
        name
    ]
    assert line.contains([[0.5, 0], [0.5, 0.01], [3, 0]]).tolist() == [True, False, False]


def test_separated_replicates_are_counted_and_reported():
    table = {"x": np.arange(12), "y": [0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 1, 1]}
    with pytest.warns(shorth.ShorthWarning, match=r"\d+ were separated"):
        boot = shorth.fit("y ~ x", table, "binomial").bootstrap()
    assert boot.separated == (boot.sample["x"].abs() > 8).sum() > 0


def test_bad_arguments_are_named(ceriodaphnia):
    with pytest.raises(shorth.InputError, match="Gaussian"):
        ceriodaphnia.bootstrap(kind="residual")
    boot = ceriodaphnia.bootstrap()
    for a, value, message in (
        ([1, 0], 0, "3 finite columns"),
        ([[0, 1, 0], [0, 2, 0]], 0, "independent"),
        ("concentraton", 0, "Did you mean 'concentration'"),
        (np.eye(3), [1, 2], "3 finite coordinates"),
    ):
        with pytest.raises(shorth.InputError, match=message):
            boot.test(a, value)


def test_the_multivariate_region_covers_and_its_bootstrap_has_the_kronecker_covariance():
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=3000), rng.exponential(size=(3000, 2)) @ [[1, 0.5], [0, 1]]
    table = pd.DataFrame({"x": x, "a": x + errors[:, 0], "b": errors[:, 1] - x})
    model, test = shorth.fit_multivariate("a + b ~ x", table[:1000]), table[1000:]
    covered = [
        r.contains(y)
        for r, y in zip(model.predict_region(test[["x"]]), test[["a", "b"]].to_numpy(), strict=True)
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    design = np.column_stack([np.ones(1000), x[:1000]])
    expected = np.kron(np.cov(errors[:1000].T), np.linalg.inv(design.T @ design))
    for kind in ("parametric", "residual", "case"):
        np.testing.assert_allclose(
            model.bootstrap(1500, kind=kind).sample.cov(), expected, atol=2.5e-4
        )
    cutoff = shorth.prediction_region(rng.normal(size=(50_000, 3))).cutoff
    assert cutoff == pytest.approx(stats.chi(3).ppf(0.95), rel=0.01)
