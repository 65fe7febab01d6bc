"""One cause gives one warning, and the order of a table gives none."""

import numpy as np
import pandas as pd
import pytest
from helpers import heard
from scipy import signal, special

import shorth


def kinds(model):
    return [each.kind for each in model.doubts()]


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_one_typing_error_is_the_only_doubt(family):
    week = np.arange(24)
    sales = np.random.default_rng(0).poisson(np.exp(4 + week / 50)) * np.where(week == 13, 100, 1)
    assert kinds(shorth.fit("sales ~ week", {"week": week, "sales": sales}, family)) == ["wild row"]


def test_an_outlier_does_not_hide_a_curve():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 100)
    y = np.r_[9999, rng.normal(2 * x**2)[1:]]
    assert kinds(shorth.fit("y ~ x", {"x": x, "y": y}, "gaussian")) == ["wild row", "curve"]


def test_one_zero_is_no_reason_for_a_zero_inflated_model():
    y = np.r_[0, np.random.default_rng(0).poisson(9, 80)]
    assert "zeros" not in kinds(shorth.fit("y ~ 1", {"y": y}, "poisson"))


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize("order", [["y"], ["f", "y"], ["unused", "y"], ["g", "y"], ["g"], ["x"]])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_sorted_table_is_not_taken_for_a_series(family, order, ascending):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400), "f": rng.choice([*"abcd"], 400)})
    table["g"], table["unused"] = rng.integers(0, 20, 400), rng.integers(0, 8, 400)
    eta = table["x"] / 2 + (table["f"] == "b") + rng.normal(size=20)[table["g"]]
    table["y"] = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(eta + 1)),
        "binomial": rng.binomial(1, special.expit(eta - 2.5)),
    }[family]
    if (family, order[0]) == ("binomial", "unused"):
        pytest.skip("Runs of 0 and 1 with nothing to explain them are just what a series gives.")
    table = table.sort_values(order, ascending=ascending)
    assert "dependence" not in kinds(shorth.fit("y ~ x + f + (1 | g)", table, family))


def test_rows_sorted_along_a_sharp_curve_get_the_curve_alone():
    x = np.sort(np.random.default_rng(0).lognormal(0, 1.2, 300))
    y = np.random.default_rng(1).poisson(40 * x)
    found = kinds(shorth.fit("y ~ x", {"x": x, "y": y}, "negative-binomial"))
    assert "curve" in found and not {"dependence", "uneven spread"} & set(found)


def test_growth_that_is_listed_by_subject_is_not_taken_for_a_sorted_table():
    rng = np.random.default_rng(0)
    age = np.tile(np.arange(8), 30)
    y = 3 * age + np.repeat(rng.normal(0, 2, 30), 8) + rng.normal(0, 0.5, 240)
    assert kinds(shorth.fit("y ~ age", {"age": age, "y": y}, "gaussian"))[0] == "dependence"


def test_a_measurement_in_whole_units_is_not_taken_for_a_time():
    rng = np.random.default_rng(0)
    x = rng.normal(70, 12, 400).round()
    model = shorth.fit("y ~ x", {"x": x, "y": rng.normal(np.tanh((x - 68) / 2), 0.2)}, "gaussian")
    assert "curve" in kinds(model) and "dependence" not in kinds(model)


@pytest.mark.parametrize(("memory", "touches_rows"), [(1.0, True), (0.5, False)])
def test_a_row_warns_of_a_random_walk_but_not_of_a_short_memory(memory, touches_rows):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    table = pd.DataFrame({"x": x, "y": x + signal.lfilter([1], [1, -memory], noise)})
    model = shorth.fit("y ~ x", table, "gaussian")
    assert "Autocorrelation" in heard(lambda: model.mean_interval({"x": 0}))[1]
    assert ("Autocorrelation" in heard(lambda: model.predict_interval({"x": 0}))[1]) == touches_rows


def test_a_drift_too_slight_to_correlate_neighbours_is_found():
    y = np.random.default_rng(0).normal(np.linspace(0, 0.6, 1000))
    assert "drift from the top" in shorth.fit("y ~ 1", {"y": y}, "gaussian").doubts()[0].message


def test_a_walk_along_a_trend_is_not_also_called_a_curve():
    y = np.random.default_rng(0).normal(size=150).cumsum()
    model = shorth.fit("y ~ week", {"week": np.arange(150), "y": y}, "gaussian")
    said = heard(lambda: model.mean_interval({"week": 100}))[1]
    assert "time='week'" in said and "bends" not in said


@pytest.mark.parametrize("skewed", [True, False])
def test_quantiles_warn_of_a_shape_that_differs_by_level(skewed):
    rng = np.random.default_rng(0)
    first = rng.exponential(size=300) - 1 if skewed else rng.normal(size=300)
    table = pd.DataFrame({"f": np.repeat([*"ab"], 300), "y": np.r_[first, rng.normal(size=300)]})
    model = shorth.fit("y ~ f", table, "gaussian")
    assert ("more skewed" in heard(lambda: model.quantile_interval({"f": "a"}, 0.5))[1]) == skewed
    assert "more skewed" not in heard(lambda: model.mean_interval({"f": "a"}))[1]


def test_counts_whose_levels_differ_only_in_their_means_share_a_shape():
    f = np.repeat([*"ab"], 1000)
    y = np.random.default_rng(0).poisson(np.where(f == "a", 0.3, 30))
    assert kinds(shorth.fit("y ~ f", {"f": f, "y": y}, "poisson")) == []


def test_a_noisy_group_is_warned_of_and_a_quiet_one_is_not():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(20), 30)
    y = rng.normal(rng.normal(size=20)[g], np.where(g < 5, 2, 1))
    model = shorth.fit("y ~ 1 + (1 | g)", {"g": g, "y": y}, "gaussian")
    assert "scatter differs" in heard(lambda: model.quantile_interval({"g": 9}, 0.9))[1]
    assert "scatter differs" in heard(lambda: model.predict_interval({"g": range(5)}))[1]
    assert not heard(lambda: model.predict_interval({"g": range(5, 20)}))[1]


def test_a_cluster_of_slips_that_decides_a_coefficient_is_named():
    men = shorth.datasets.load("buxton")
    doubt = shorth.fit("height ~ head_length + nasal_height", men, "gaussian").doubts()[0]
    assert doubt.kind == "leverage" and list(doubt.rows) == list(men.index[men["height"] < 100])
