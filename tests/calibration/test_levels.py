"""What is barely known is wide, and finite."""

import numpy as np
import pandas as pd
import pytest
from calibration.truths import TRUTHS, fit
from helpers import heard
from scipy import stats

import shorth

pytestmark = pytest.mark.filterwarnings("ignore")
AT_ZERO = [
    "poisson", "negative-binomial", "binomial", "beta-binomial", "tweedie",
    "zero-inflated-poisson", "zero-inflated-negative-binomial",
]  # fmt: skip


def levels(family, rare, big=40):
    site = np.repeat(list("abc"), [big, big, rare])
    y = 1.0 * TRUTHS[family](np.random.default_rng(0), np.ones(site.size))
    return pd.DataFrame({"site": site, "y": y})


@pytest.mark.parametrize("rows", [1, 2, 3])
@pytest.mark.parametrize(("family", "shape"), [("gamma", 1.0), ("weibull", 2.0)])
def test_a_rare_level_gets_about_the_exact_limit_of_an_f_ratio(family, shape, rows):
    site, grid = np.repeat(list("ac"), [400, rows]), (np.arange(400) + 0.5) / 400
    few = -np.log((np.arange(rows) + 0.5) / rows)
    y = np.r_[-np.log(grid), few / few.mean()] ** (1 / shape)
    model = shorth.fit("y ~ site", {"site": site, "y": y}, family)
    upper = model.predict_interval({"site": ["c"]}, side="upper")["upper"].iloc[0]
    assert stats.f.cdf(upper**shape, 2, 2 * rows) == pytest.approx(0.955, abs=0.015)


@pytest.mark.parametrize("family", AT_ZERO)
def test_a_level_of_zeros_gets_what_the_data_do_rule_out(family):
    table = levels(family, 5)
    table.loc[table["site"] == "c", "y"] = 0
    model, said = heard(lambda: fit("y ~ site", table, family))
    assert "Separation: where site = c (5 rows), every response is 0" in said
    new = pd.DataFrame({"site": ["c"] * 100})
    row, total = model.predict_interval(new[:1], level=0.98), model.predict_total(new)
    assert row["lower"].iloc[0] == 0 < row["upper"].iloc[0] < 10
    # For a Poisson count, five zeros rule out a mean above 0.74.
    # A Tweedie amount shrinks with its mean, so there they rule out more.
    assert total["lower"].iloc[0] == 0
    assert (5 if family == "tweedie" else 35) < total["upper"].iloc[0] < 200


def test_so_does_a_cell_of_an_interaction_in_which_every_trial_succeeds():
    table = levels("binomial", 4).assign(arm=["p", "q"] * 42)
    table.loc[(table["site"] == "c") & (table["arm"] == "p"), "y"] = 20
    model, said = heard(lambda: fit("y ~ site * arm", table, "binomial"))
    assert "site = c and arm = p (2 rows), every response is as large" in said
    found = model.predict_interval({"site": ["c"], "arm": ["p"]}).iloc[0]
    assert 15 < found["lower"] < 20 == found["upper"]


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_a_level_that_is_all_censored_outlives_most_of_its_times(family):
    table = levels(family, 8).assign(seen=lambda t: t["site"] != "c")
    table.loc[~table["seen"], "y"] = 4
    model, said = heard(lambda: fit("y ~ site", table, family, event="seen"))
    assert "Separation: where site = c (8 rows), every response is censored" in said
    found = model.predict_interval({"site": ["c"]}, level=0.8, tails="equal").iloc[0]
    assert 2.5 < found["lower"] < 4.5 and found["upper"] < 100


@pytest.mark.parametrize("rare", ["c", "a"])
def test_a_level_without_zeros_may_still_have_them(rare):
    table = levels("zero-inflated-poisson", 6)
    table.loc[table["site"] == "c", "y"] = [7, 9, 8, 10, 6, 8]
    table["site"] = table["site"].replace({"c": rare, rare: "c"})
    model, said = heard(lambda: fit("y ~ site", table, "zero-inflated-poisson", inflation="site"))
    assert f"Separation: where site = {rare} (6 rows), every response is above zero" in said
    assert 0.1 < model.predict_distribution({"site": [rare]}, method="auto").cdf(0)[0] < 0.25


@pytest.mark.parametrize("select", ["backward-bic", "lasso"])
def test_a_rare_level_that_selection_drops_keeps_its_own_limits(select):
    rng, site = np.random.default_rng(1), np.repeat(list("abc"), [60, 60, 2])
    x = rng.normal(size=site.size)
    table = {"x": x, "site": site, "y": np.where(site == "c", x + 1.2, rng.normal(x))}
    chosen, whole = (
        shorth.fit("y ~ x + site", table, "gaussian", select=s) for s in (select, None)
    )
    new = {"x": [0], "site": ["c"]}
    exact = whole.predict_interval(new, method="classical").iloc[0, 1:]
    assert select == "lasso" or chosen.selected == ["x"]
    np.testing.assert_allclose(chosen.predict_interval(new).iloc[0, 1:], exact, atol=0.25)
