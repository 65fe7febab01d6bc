import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, fitted
from scipy import stats

import shorth
from shorth import InputError, ShorthWarning


def test_the_classical_total_is_the_closed_form(data):
    result, new = smf.wls("normal ~ x + g", data, weights=data["w"]).fit(), data.head(60)
    found = fitted("gaussian").predict_total(new, by="g", method="classical", level=0.9)
    for level, rows in new.groupby("g"):
        summed = result.model.exog[rows.index].sum(axis=0)
        spread = np.sqrt(
            result.scale * (1 / rows["w"]).sum() + summed @ result.cov_params() @ summed
        )
        exact = summed @ result.params + spread * stats.t.ppf([0.5, 0.05, 0.95], result.df_resid)
        np.testing.assert_allclose(found.loc[level], exact, rtol=1e-6)


def test_a_poisson_total_is_near_the_exact_predictive_one():
    y = np.random.default_rng(0).poisson(0.3, 500)
    model = shorth.fit("y ~ 1", {"y": y}, "poisson")
    for count in (10, 1000):
        found = model.predict_total(pd.DataFrame({"row": range(count)})).iloc[0]
        exact = stats.nbinom.ppf([0.025, 0.975], y.sum(), 500 / (500 + count))
        np.testing.assert_allclose(found[["lower", "upper"]], exact, rtol=0.02, atol=1)


@pytest.mark.parametrize("family", [name for name in MODELS if "event" not in MODELS[name][1]])
def test_it_agrees_with_the_rows_own_limits(family, data):
    model, new = fitted(family), data.head(30).assign(row=range(30))
    each = model.predict_interval(new, tails="equal")
    whole = model.predict_total(new).iloc[0]
    assert whole["fit"] == pytest.approx(each["fit"].sum())
    assert 0.15 < (whole["upper"] - whole["lower"]) / each.eval("upper - lower").sum() < 0.3


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_total_of_few_rows_keeps_their_skew(count):
    y = -np.log((np.arange(4000) + 0.5) / 4000)
    model = shorth.fit("y ~ 1", {"y": y}, "gaussian")
    found = model.predict_total({"row": range(count)}, level=0.9).iloc[0]
    exact = stats.gamma.ppf([0.05, 0.95], count)
    np.testing.assert_allclose(found[["lower", "upper"]], exact, atol=0.1 * count**0.5)


def test_a_one_sided_total_spends_the_whole_tail_on_its_side(data):
    model = fitted("gamma")
    both = model.predict_total(data, level=0.8).iloc[0]
    lower, upper = (
        model.predict_total(data, level=0.9, side=s).iloc[0] for s in ("lower", "upper")
    )
    np.testing.assert_allclose([lower["lower"], upper["upper"]], both[["lower", "upper"]])
    assert (lower["upper"], upper["lower"]) == (np.inf, 0)


def test_a_tweedie_total_has_the_chance_of_zero_that_its_power_gives():
    rng = np.random.default_rng(3)
    y = rng.gamma(4 * rng.poisson(0.5, 3000), 1)  # a power of 1.2
    model = shorth.fit("y ~ 1", {"y": y}, "tweedie", power=1.2)
    exact = rng.gamma(4 * rng.poisson(2, 100_000), 1)
    for level in (0.7, 0.75, 0.9):  # four rows are all zero with chance 0.135
        found = model.predict_total({"row": range(4)}, level=level).iloc[0, 1:]
        tails = np.quantile(exact, [(1 - level) / 2, (1 + level) / 2])
        assert (found["lower"] == 0) == (level > 0.73)
        assert found["upper"] == pytest.approx(tails[1], rel=0.05)


def test_rows_of_one_new_group_share_its_effect():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(60), 10)
    table = pd.DataFrame({"g": g, "y": rng.normal(0, 2, 60)[g] + rng.normal(size=600)})
    model = shorth.fit("y ~ 1", table, "gaussian", groups="g")
    between, within = model.group_sd**2, model.dispersion
    shared = 400 * (between + within / 10) / 60
    for labels, effects in (([-1] * 20, 400), (range(100, 120), 20)):
        found = model.predict_total({"g": list(labels)}).iloc[0]
        spread = np.sqrt(20 * within + effects * between + shared)
        assert found["upper"] - found["lower"] == pytest.approx(4 * spread, rel=0.04)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x": [0.1, np.nan, 0.3]}, {}, "Row 1 has no value of 'x'"),
        ({"hours": [1, 2, None]}, {}, "Row 2 has no value of 'hours'"),
        ({"zone": ["a", None, "b"]}, {"by": "zone"}, "'zone' has .* in row 1"),
        ({}, {"by": "zone"}, "'zone'"),
        ({}, {"by": 3}, "by must be a column"),
        ({}, {"method": "classical"}, "does not suit the poisson"),
        ({}, {"method": "shorth"}, "Unknown method for a total"),
        ({}, {"side": "left"}, "Unknown side"),
        ({}, {"level": 95}, "level must lie"),
    ],
)
def test_what_is_refused(change, options, message, data):
    with pytest.raises(InputError, match=message):
        fitted("poisson").predict_total(data.head(3).assign(**change), **options)


def test_times_and_empty_tables_are_refused_and_a_logarithm_is_named(data):
    with pytest.raises(InputError, match="cannot be totalled"):
        fitted("weibull").predict_total(data)
    with pytest.raises(InputError, match="no rows"):
        fitted("gamma").predict_total(data.head(0))
    with pytest.warns(ShorthWarning, match=r"total of log\(amount\)"):
        shorth.fit("log(amount) ~ x", data, "gaussian").predict_total(data)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_million_rows_stay_under_a_gigabyte():
    script = """
import numpy as np, pandas as pd, shorth
rng = np.random.default_rng(0)
new = pd.DataFrame(rng.normal(size=(1_000_000, 5))).add_prefix("x")
new["zone"] = rng.choice(list("abcdefghijklmnopqrst"), len(new))
model = shorth.fit("y ~ .", new.head(2000).assign(y=rng.poisson(2, 2000)), "poisson")
assert abs(model.predict_total(new, by="zone")["fit"].sum() / 2e6 - 1) < 0.1
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert int(peak) < 1_000_000


def test_the_classical_total_warns_that_it_ignores_selection(data):
    model = shorth.fit("normal ~ x + g", data, "gaussian", select="backward-bic")
    with pytest.warns(ShorthWarning, match="ignores selection"):
        model.predict_total(data, method="classical")


@pytest.mark.parametrize("question", ["predict_total", "mean_interval"])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + I(x**2)"])
def test_a_missed_curve_is_warned_of_where_its_bias_cannot_average_out(question, formula, recwarn):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 500)
    model = shorth.fit(formula, {"x": x, "y": rng.normal(x**2, 0.3)}, "gaussian")
    getattr(model, question)({"x": [1.5] * 10})
    assert any("bends away" in str(each.message) for each in recwarn) == (formula == "y ~ x")
