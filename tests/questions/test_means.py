"""Limits for means, for the predictor that gives a mean, and the summary."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, fitted, reference
from scipy import stats

import shorth
from shorth import InputError, ShorthWarning

R = reference("means.json")


@pytest.mark.parametrize("family", [name for name in R if name in MODELS])
def test_limits_for_the_mean_are_rs(family, data):
    limits = fitted(family).mean_interval(data.head(5))
    np.testing.assert_allclose(limits[["lower", "upper"]], R[family], rtol=1e-4)


def test_one_side_a_missing_value_and_an_inverse_links_pole(data):
    model, new = fitted("poisson"), data.head(2).assign(x=[0.5, np.nan])
    upper, both = model.mean_interval(new, side="upper"), model.mean_interval(new, level=0.9)
    assert upper["lower"][0] == 0 and upper["upper"][0] == pytest.approx(both["upper"][0])
    assert both.iloc[1].isna().all()
    few = pd.DataFrame({"x": [1.0, 2, 3, 4, 5], "y": [1.0, 3, 1.5, 9, 4]})
    far = shorth.fit("y ~ x", few, "gamma", link="inverse").mean_interval({"x": 5.5}).iloc[0]
    assert 0 < far["lower"] < far["fit"] < far["upper"] == np.inf


def test_a_lethal_dose_has_fiellers_limits():
    model = shorth.fit("dead ~ dose", R["lethal"]["data"], "binomial", trials=20)
    found = model.inverse_mean(0.9, "dose")
    np.testing.assert_allclose(found.iloc[0], R["lethal"]["limits"], rtol=1e-6)
    assert found.attrs["estimate"] == pytest.approx([R["lethal"]["estimate"]])
    for value in (1, 12, "half", np.nan):
        with pytest.raises(InputError, match="must be a probability"):
            model.inverse_mean(value, "dose")


def test_overdispersion_widens_them_as_quasi_likelihood_does():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=2000), "y": 4 * rng.poisson(5, 2000)})
    with pytest.warns(ShorthWarning, match="Overdispersion"):
        limits = shorth.fit("y ~ x", table, "poisson").mean_interval({"x": 1}).iloc[0]
    theirs = smf.poisson("y ~ x", table).fit(disp=0)
    quasi = theirs.get_prediction(pd.DataFrame({"x": [1]})).se[0] * 2
    assert limits["upper"] - limits["lower"] == pytest.approx(2 * 1.96 * quasi, rel=0.05)


def test_after_selection_they_hold_the_full_models_and_the_fit(data):
    right = "x + g + hours + size"
    chosen, full = (fitted("gaussian", right=right, select=how) for how in ("backward-bic", None))
    assert len(chosen.selected) < 4
    ours, theirs = chosen.mean_interval(), full.mean_interval()
    np.testing.assert_allclose(ours["lower"], np.minimum(theirs["lower"], ours["fit"]))
    np.testing.assert_allclose(ours["upper"], np.maximum(theirs["upper"], ours["fit"]))
    table = chosen.summary().coefficients
    assert (
        table.loc["hours", "lower"]
        < table.loc["hours", "estimate"]
        == 0
        < table.loc["hours", "upper"]
    )


def test_with_more_columns_than_rows_they_come_with_a_warning():
    x = np.random.default_rng(1).normal(size=(30, 41))
    table = pd.DataFrame(x).add_prefix("x").assign(y=3 * x[:, 0] + x[:, 40]).drop(columns="x40")
    with pytest.warns(ShorthWarning, match="allowed for by resampling"):
        limits = shorth.fit("y ~ .", table, "gaussian", select="forward-ebic").mean_interval()
    assert np.mean((limits["lower"] < 3 * x[:, 0]) & (3 * x[:, 0] < limits["upper"])) > 0.9


def test_a_balanced_mixed_models_mean_has_the_group_means_t_limits():
    rng, g = np.random.default_rng(2), np.repeat(np.arange(6), 8)
    table = pd.DataFrame({"g": g, "y": rng.normal(0, 2, 6)[g] + rng.normal(size=48)})
    limits = shorth.fit("y ~ 1", table, "gaussian", groups="g").mean_interval({"g": "new"})
    exact = stats.ttest_1samp(table.groupby("g")["y"].mean(), 0).confidence_interval()
    np.testing.assert_allclose(limits[["lower", "upper"]].iloc[0], exact, rtol=1e-4)


def test_replicates_give_the_classical_calibration_limits(data):
    seen, result = np.array([2.1, 2.6, 1.9]), smf.ols("normal ~ x", data).fit()
    found = shorth.fit("normal ~ x", data, "gaussian").inverse_predict(seen, "x").iloc[0]
    df = result.df_resid + 2
    variance = (result.ssr + 3 * seen.var()) / df
    for x in found:
        leverage = [1, x] @ result.normalized_cov_params @ [1, x]
        distance = abs(seen.mean() - result.params @ [1, x]) / np.sqrt(
            variance * (1 / 3 + leverage)
        )
        assert distance == pytest.approx(stats.t.ppf(0.975, df))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ .", "poisson"),
        ("count ~ s(concentration) + strain", "poisson"),
        ("count ~ .", "negative-binomial"),
    ],
)
def test_replicate_counts_narrow_the_set(formula, family):
    model = shorth.fit(formula, shorth.datasets.load("ceriodaphnia"), family)
    one, four = (
        model.inverse_predict(y, "concentration", given={"strain": 1})
        for y in (30, [28, 33, 30, 29])
    )
    one, four = (each[each["lower"].between(0, 1.5)].iloc[0] for each in (one, four))
    assert 0.45 < (four["upper"] - four["lower"]) / (one["upper"] - one["lower"]) < 0.7
    assert one["lower"] < four["lower"] < four["upper"] < one["upper"]


def test_the_summary_has_statsmodels_limits_and_escapes_its_html(data):
    table = data.rename(columns={"x": "<b>"})
    model = shorth.fit("count ~ `<b>` + g", table, "poisson", exposure="hours")
    summary = model.summary(level=0.9)
    np.testing.assert_allclose(
        summary.coefficients[["lower", "upper"]], model.result.conf_int(0.1), atol=1e-6
    )
    assert (summary.n, summary.doubts) == (150, []) and "90% confidence" in str(summary)
    for page in (summary._repr_html_(), model._repr_html_()):
        assert "&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize("family", MODELS)
def test_every_family_has_a_summary_around_its_coefficients(family):
    model = fitted(family)
    table = model.summary().coefficients
    np.testing.assert_array_equal(table["estimate"], model.coefficients)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_a_summary_leaves_out_a_smooth_and_voices_doubts(data):
    summary = shorth.fit("spread ~ s(x) + g", data, "poisson").summary()
    assert list(summary.coefficients.index) == ["Intercept", "g[T.b]", "g[T.c]"]
    assert "Overdispersion" in str(summary)


def test_overdispersed_counts_are_not_inverted_on_trust(data):
    given = {"hours": 1, "g": "a"}
    for response, method in (("count", "improved"), ("spread", "conformal")):
        model = shorth.fit(f"{response} ~ x + g", data, "poisson", exposure="hours")
        assert model.inverse_predict(5, "x", given=given).attrs["method"] == method


def test_a_table_pasted_three_times_gives_the_limits_of_one_copy():
    rng, x = np.random.default_rng(3), np.linspace(0, 1, 300)
    once = pd.DataFrame({"x": x, "y": rng.normal(x)})
    found = shorth.fit("y ~ x", pd.concat([once] * 3), "gaussian").mean_interval(once[:3])
    exact = smf.ols("y ~ x", once).fit().get_prediction(once[:3]).conf_int()
    np.testing.assert_allclose(found["upper"] - found["lower"], np.ptp(exact, axis=1), rtol=0.03)


def test_five_groups_of_huge_counts_give_the_t_limits_of_their_logarithms():
    """The groups' effects are then as good as seen. Maximum likelihood would divide by 5, not 4."""
    logs, g = np.array([9.2, 10.0, 10.4, 9.7, 10.9]), np.arange(50) % 5
    y = np.random.default_rng(4).poisson(np.exp(logs[g]))
    found = shorth.fit("y ~ 1", {"y": y, "g": g}, "poisson", groups="g").summary().coefficients
    exact = stats.t.interval(0.95, 4, logs.mean(), stats.sem(logs))
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], exact, atol=0.01)
