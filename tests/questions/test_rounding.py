"""Chances, counts and quantiles of a response that is recorded in whole numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shorth

pytestmark = pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")


def scores(unit=1.0, formula="y ~ x"):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 1000)
    table = pd.DataFrame({"x": x, "y": unit * rng.normal(13 + x, 0.7).round()})
    return shorth.fit(formula, table, "gaussian")


@pytest.mark.parametrize("unit", [1, 0.1, 250])
@pytest.mark.parametrize("value", [13, 13.4, 13.9])
def test_a_chance_is_that_of_the_next_whole_number_or_more(value, unit):
    found = scores(unit).probability_interval({"x": 0}, unit * value).iloc[0]
    assert found["lower"] < stats.norm.sf(13.5, 13, 0.7) < found["upper"] < 0.35


def test_the_grid_of_a_transformed_response_is_that_of_its_column():
    found = scores(formula="log(y) ~ x").probability_interval({"x": 0}, np.log(13)).iloc[0]
    assert found["lower"] < stats.norm.sf(13.5, 13, 0.7) < found["upper"] < 0.35


def test_a_count_includes_the_rows_that_equal_its_bound():
    found = scores().predict_count({"x": np.zeros(200)}, at_most=13).iloc[0]
    assert 120 < found["lower"] < 200 * stats.norm.cdf(13.5, 13, 0.7) < found["upper"]


def test_a_quantiles_limits_hold_the_whole_number_and_the_unrounded_value():
    found, true = scores().quantile_interval({"x": 0}, 0.7).iloc[0], stats.norm.ppf(0.7, 13, 0.7)
    assert found["lower"] == round(true) and true < found["upper"] < 13.6
