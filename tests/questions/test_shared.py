"""Totals and means against closed forms and brute force, where shared error is hard to carry."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import MODELS, fitted, heard
from scipy import stats

import shorth

CLUSTERS = np.arange(150) // 15


def grouped_counts(deviation, groups=40, size=5, intercept=1.0):
    rng, g = np.random.default_rng(1), np.repeat(np.arange(groups), size)
    y = rng.poisson(np.exp(intercept + deviation * rng.normal(size=groups))[g])
    table = pd.DataFrame({"g": g, "y": y})
    return shorth.fit("y ~ 1", table, "poisson", groups="g"), table


@pytest.mark.parametrize("deviation", [0.5, 2, 3])
def test_a_new_groups_total_has_the_quantiles_of_its_effect(deviation):
    model, table = grouped_counts(deviation, groups=300)
    rng, new = np.random.default_rng(0), pd.DataFrame({"g": [-1] * 5})
    true = rng.poisson(
        5 * np.exp(model.coefficients.iloc[0] + rng.normal(0, model.group_sd, 99999))
    )
    alone = model.predict_total(new).iloc[0]
    assert 0.015 < np.mean(true > alone["upper"]) < 0.03
    assert np.mean(true < alone["lower"]) < 0.03
    seen, whole = (model.predict_total(rows).iloc[0] for rows in (table, pd.concat([table, new])))
    reach = seen["fit"] - seen["lower"]
    assert seen["lower"] - reach / 5 < whole["lower"] < seen["lower"] + alone["upper"]


@pytest.mark.parametrize("groups", [1, 4, 200])
def test_a_count_in_new_groups_has_the_quantiles_of_their_effects(groups):
    """200 rows are shared among the new groups, and the fitted model is simulated."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(300), 4)
    table = {"g": g, "y": rng.normal(0, 0.7, 300)[g] + rng.normal(size=g.size)}
    model = shorth.fit("y ~ 1", table, "gaussian", groups="g")
    means = rng.normal(model.coefficients.iloc[0], model.group_sd, (5000, groups))
    shares = stats.norm.cdf(0.3, means, model.dispersion**0.5)
    counts = rng.binomial(200 // groups, shares).sum(axis=1)
    found = model.predict_count({"g": -1 - np.arange(200) % groups}, at_most=0.3).iloc[0]
    np.testing.assert_allclose(found, [counts.mean(), *np.quantile(counts, [0.025, 0.975])], atol=6)


def test_many_small_known_groups_add_up_without_bias():
    model, table = grouped_counts(0.8, groups=1500, size=2, intercept=0)
    limits, seen = model.predict_total(table).iloc[0], table["y"].sum()
    assert abs((limits["lower"] + limits["upper"]) / 2 - seen) < 0.7 * np.sqrt(2 * seen)


def test_fit_is_one_mean_in_every_answer():
    model, _ = grouped_counts(1)
    new = pd.DataFrame({"g": [3, -1, -1]})
    rows, means = model.predict_interval(new)["fit"], model.mean_interval(new)["fit"]
    np.testing.assert_allclose(rows, means)
    assert model.predict_total(new)["fit"].iloc[0] == pytest.approx(rows.sum())
    assert rows[1] == pytest.approx(np.exp(model.coefficients.iloc[0] + model.group_sd**2 / 2))


def test_a_seen_groups_mean_rests_on_its_own_rows():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(3), 100)
    model = shorth.fit("y ~ 1", {"g": g, "y": rng.normal(3 * g)}, "gaussian", groups="g")
    length = model.mean_interval({"g": 1}).eval("upper - lower")[0]
    assert length == pytest.approx(2 * 1.968 * np.sqrt(model.dispersion / 100), rel=0.02)


def test_a_row_and_next_to_nothing_add_up_to_that_rows_limits():
    """With skewed errors, whose shape the total must keep."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 2000)
    table = pd.DataFrame({"x": x, "y": 3 * x + rng.exponential(0.3, 2000), "w": 1.0})
    model = shorth.fit("y ~ x", table, "gaussian", weights="w")
    new = pd.DataFrame({"x": [0.5, 0.2], "w": [1, 1e12]})
    row, nothing = model.predict_interval(new, tails="equal").to_numpy()
    limits = model.predict_total(new).iloc[0, 1:] - nothing[0]
    assert limits.mean() == pytest.approx(row[1:].mean(), abs=0.02)  # a normal's is 0.25 less
    assert 0.95 < np.ptp(limits) / np.ptp(row[1:]) < 1.1


def test_a_rare_gamma_levels_total_has_the_exact_f_limits():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"f": ["rare"] * 2 + ["common"] * 998, "y": rng.gamma(2, 3, 1000)})
    limits = shorth.fit("y ~ f", table, "gamma").predict_total({"f": ["rare"] * 50}).iloc[0]
    exact = 50 * table["y"][:2].mean() * stats.f.ppf([0.025, 0.975], 200, 8)
    np.testing.assert_allclose(limits[1:], exact, rtol=0.1)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "tweedie", "quasi-poisson"])
def test_units_change_no_total_and_no_mean(family, data):
    answers = []
    for unit in (1, 1e-15, 1e12):
        model = shorth.fit("y ~ x + g", data.assign(y=data["amount"] * unit), family)
        answers.append(np.r_[model.predict_total(data), model.mean_interval(data.head(2))] / unit)
    np.testing.assert_allclose(answers[1:], [answers[0]] * 2, rtol=2e-3)


def test_a_frequency_table_totals_as_its_rows_do():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"x": rng.integers(0, 3, 3000)})
    rows["y"] = rng.poisson(np.exp(0.3 * rows["x"]))
    table = rows.value_counts().reset_index()
    tabled = shorth.fit("y ~ x", table, "poisson", weights="count").predict_total(table, by="x")
    np.testing.assert_allclose(
        tabled, shorth.fit("y ~ x", rows, "poisson").predict_total(rows, by="x")
    )


@pytest.fixture
def logged():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.lognormal(1, 1, 40)})
    return shorth.fit("log(y) ~ 1", table, "gaussian"), np.log(table["y"])


def pivots(logs, count):
    """Draws of the true mean and deviation of the logarithms, whose limits are nearly exact."""
    rng = np.random.default_rng(0)
    sigma = logs.std() * np.sqrt((logs.size - 1) / rng.chisquare(logs.size - 1, count))
    return rng.normal(logs.mean(), sigma / logs.size**0.5), sigma, rng


def test_the_mean_after_a_logarithm_is_near_the_generalised_limits(logged):
    model, logs = logged
    mu, sigma, _ = pivots(logs, 200_000)
    found = model.mean_interval({"row": [0]}, back_transform=True)
    assert found["fit"][0] == pytest.approx(np.exp(logs.mean() + logs.var() / 2))
    exact = np.exp(np.quantile(mu + sigma**2 / 2, [0.025, 0.975]))
    np.testing.assert_allclose(found.iloc[0, 1:], exact, rtol=0.04)
    assert found.attrs["scale"] == "y"


@pytest.mark.parametrize("count", [3, 200])
def test_and_so_does_the_total(count, logged):
    model, logs = logged
    mu, sigma, rng = pivots(logs, 20_000)
    totals = rng.lognormal(mu, sigma, (count, mu.size)).sum(axis=0)
    found, said = heard(lambda: model.predict_total({"row": range(count)}, back_transform=True))
    assert found["fit"].iloc[0] == pytest.approx(count * np.exp(logs.mean() + logs.var() / 2))
    below = [np.mean(totals < limit) for limit in found.iloc[0, 1:]]
    assert not said and below == pytest.approx([0.025, 0.975], abs=0.013)


def test_skewed_logarithms_are_not_taken_back_as_normal_ones():
    y = np.random.default_rng(0).exponential(5, 3000)  # a lognormal's mean would be 28% higher
    found = (
        shorth.fit("log(y) ~ 1", {"y": y}, "gaussian").mean_interval(back_transform=True).iloc[0]
    )
    assert found["fit"] == pytest.approx(y.mean(), rel=0.01) and found["lower"] < 5 < found["upper"]


def test_a_band_for_a_whole_line_is_working_and_hotellings():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 30)
    model = shorth.fit("y ~ x", {"x": x, "y": rng.normal(x)}, "gaussian")
    new = {"x": np.tan(np.linspace(-1.55, 1.55, 200))}
    band, each = (model.mean_interval(new, simultaneous=it) for it in (True, False))
    exact = np.sqrt(2 * stats.f.ppf(0.95, 2, 28)) / stats.t.ppf(0.975, 28)
    np.testing.assert_allclose(band.eval("upper - lower") / each.eval("upper - lower"), exact, 0.02)
    twice = model.mean_interval({"x": [0.3, 0.3]}, simultaneous=True)
    assert twice.attrs["row_level"] == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (smf.ols, {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}, "use_t": True}),
        (smf.ols, {"cov_type": "HC3"}),
        (smf.ols, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}),
        (lambda f, d: smf.glm(f, d, family=sm.families.Poisson()), {"cov_type": "HC0"}),
        (sm.ZeroInflatedPoisson.from_formula, {"cov_type": "HC0", "disp": 0, "maxiter": 200}),
    ],
)  # fmt: skip
def test_a_robust_covariance_is_honoured(build, options, data):
    result = build("y ~ x + g", data.assign(y=(data["spread"] + 2) * data["seen"])).fit(**options)
    model = shorth.from_fitted(result)
    theirs = result.conf_int().rename(
        lambda name: name.replace("inflate_const", "zeros: Intercept")
    )
    ours = model.summary().coefficients[["lower", "upper"]]
    np.testing.assert_allclose(ours, theirs.loc[ours.index], rtol=1e-5)
    if "disp" not in options:
        exact = result.t_test(result.model.exog[:3]).conf_int()
        exact = np.exp(exact) if model.link == "log" else exact
        np.testing.assert_allclose(model.mean_interval(data.head(3)).iloc[:, 1:], exact, rtol=1e-5)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-9])
def test_a_quasi_poisson_reserve_is_the_chain_ladders(unit):
    """England and Verrall (1999) give the reserve, and a prediction error of 16%."""
    triangle = shorth.datasets.load("taylor-ashe")
    paid, future = triangle.dropna(), triangle[triangle["paid"].isna()]
    paid, formula = paid.assign(paid=paid["paid"] * unit), "paid ~ C(year) + C(delay)"
    theirs = smf.glm(formula, paid, family=sm.families.Poisson()).fit(scale="X2", tol=1e-14)
    for model in (shorth.fit(formula, paid, "quasi-poisson"), shorth.from_fitted(theirs)):
        found = model.predict_total(future).iloc[0] / unit
        assert model.family == "quasi-poisson" and round(found["fit"]) == 18_680_856
        assert model.dispersion / unit == pytest.approx(52601.36, abs=0.1)
        assert 3.9 < (found["upper"] - found["lower"]) / 2_945_646 < 5.2


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative-binomial", "weibull"])
def test_the_log_likelihood_is_the_librarys(family):
    model = fitted(family)
    theirs = model.result.log_likelihood_ if "event" in MODELS[family][1] else model.result.llf
    constants, count = model.summary().constants, 4 + (family in ("negative-binomial", "weibull"))
    assert constants["log_likelihood"] == pytest.approx(theirs)
    assert constants["aic"] == pytest.approx(2 * count - 2 * theirs)


def test_that_of_a_linear_model_and_of_groups_are_normal_densities(data):
    ours = shorth.fit("normal ~ x", data, "gaussian").summary().constants
    assert ours["log_likelihood"] == pytest.approx(smf.ols("normal ~ x", data).fit().llf)
    model = shorth.fit("normal ~ 1", data, "gaussian", groups="g")
    together = np.equal.outer(*[data["g"].to_numpy()] * 2)
    covariance = model.dispersion * np.eye(150) + model.group_sd**2 * together
    exact = stats.multivariate_normal.logpdf(
        data["normal"] - model.coefficients.iloc[0], cov=covariance
    )
    assert model.summary().constants["log_likelihood"] == pytest.approx(exact)


def test_a_level_of_zeros_has_the_poisson_bound_however_large_its_share_of_the_rows():
    table = pd.DataFrame(
        {"site": np.repeat(["a", "b", "c"], 5), "y": [3, 5, 2, 4, 6] * 2 + [0] * 5}
    )
    total = shorth.fit("y ~ site", table, "poisson").predict_total({"site": ["c"] * 100}).iloc[0]
    assert 0.95 < total["upper"] / stats.nbinom.ppf(0.975, 1, 5 / 105) < 1.25
    assert str(total["lower"]) == "0.0"
