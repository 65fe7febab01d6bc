"""Each row's note says what the warnings say of it, and nothing of an ordinary row."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import heard
from pandas.testing import assert_frame_equal
from sklearn.ensemble import HistGradientBoostingRegressor

import shorth

RNG, N = np.random.default_rng(3), 120
X = RNG.uniform(1, 9, N)
TABLE = pd.DataFrame({"x": X, "z": X + RNG.normal(0, 0.5, N), "g": np.arange(N) % 8, "w": 1.0})
TABLE["y"] = 2 + X + RNG.normal(0, 1, 8)[TABLE["g"]] + RNG.normal(0, 1, N)
TABLE["count"], TABLE["t"] = RNG.poisson(X), np.arange(N)
TABLE["life"], TABLE["seen"] = RNG.weibull(3, N) * 10 + 1, RNG.random(N) < 0.9


def notes(formula, family, new, table=TABLE, question="predict_interval", ask=(), **options):
    """The notes of an answer that is otherwise the same, with the same warnings, as without."""
    asking = getattr(shorth.fit(formula, table, family, **options), question)
    plain, warned = heard(lambda: asking(new, **dict(ask)))
    noted, said = heard(lambda: asking(new, notes=True, **dict(ask)))
    assert_frame_equal(noted.drop(columns="note"), plain, check_exact=True)
    assert said == warned and noted.attrs == plain.attrs
    return noted["note"].tolist()


@pytest.mark.parametrize(
    ("question", "ask"),
    [
        ("predict_interval", {}),
        ("predict_interval", {"method": "normal", "simultaneous": True}),
        ("mean_interval", {}),
        ("quantile_interval", {"q": 0.6}),
        ("probability_interval", {"value": 5}),
    ],
)
def test_extrapolations_and_gaps(question, ask):
    new = {"x": [5, 30, 30, 2, None, 5, 5], "z": [5, 5, 30, 8, 5, -1, 5], "w": [*[1] * 6, 99]}
    new = pd.DataFrame(new, index=[7, 7, 1, 2, 3, 4, 5])
    formula = "count ~ log(x) + log(z + 1)"
    assert notes(formula, "poisson", new, TABLE, question, ask, exposure="w") == [
        "",
        "extrapolation in 'x'",
        "extrapolation in 'x'; extrapolation in 'z'",
        "extrapolation to an unusual combination of values",
        "missing value of 'x'",
        "a term is not finite",
        "extrapolation to a far greater exposure, trials or weight",
    ]


@pytest.mark.parametrize(
    ("x", "where"),
    [
        ([8.5], "in an unusual combination of values."),
        ([8.5, 30], "outside the range of 'x' or in an unusual combination of values."),
    ],
)
def test_a_product_beyond_its_range_is_not_blamed_on_numbers_within_theirs(x, where):
    model = shorth.fit("y ~ x * z", TABLE.assign(z=10 - TABLE["z"]), "gaussian")
    found, said = heard(lambda: model.predict_interval({"x": x, "z": 8}, notes=True))
    assert f"beyond the training data, {where}" in said
    assert found["note"][0].startswith("extrapolation to an unusual combination")


@pytest.mark.parametrize(
    "terms",
    ["ns(x, 4)", "bs(x, 4)", "poly(x, 2)", "I((x - 3) ** 2)", "ns(x, 3) * g", "ns(days(day), 4)"],
)
def test_a_curve_between_its_doses_is_no_extrapolation(terms):
    def dosed(x, **others):
        day = pd.Timestamp("2020-01-01") + pd.to_timedelta(x, "D")
        return pd.DataFrame({"x": x, "day": day, "g": np.resize(["a", "b"], x.size), **others})

    y = np.random.default_rng(0).normal(size=50)
    table = dosed(np.repeat([0.0, 2, 4, 6, 8], 10), y=y)
    table.loc[50] = dosed(np.array([20.0]), y=np.nan).iloc[0]  # no response, so no evidence
    new = dosed(np.array([np.nan, *np.linspace(0, 8, 33), 12])).set_axis([0] * 35)
    name = "day" if "day" in terms else "x"
    assert notes(f"y ~ {terms}", "gaussian", new, table) == [
        f"missing value of '{name}'",
        *[""] * 33,
        f"extrapolation in '{name}'",
    ]


def test_a_slope_is_extrapolated_beyond_the_range_of_its_own_level():
    x = np.r_[np.linspace(1, 10, 20), np.linspace(1, 5, 20)]
    y = np.random.default_rng(0).normal(x)
    table = pd.DataFrame({"x": x, "y": y, "g": np.repeat(["a", "b"], 20)})
    new = {"x": [4.9, 5.5, 5.5], "g": ["b", "b", "a"]}
    assert notes("y ~ x * g", "gaussian", new, table) == ["", "extrapolation in 'x'", ""]


def test_as_many_rows_are_noted_as_the_warning_counts():
    new = pd.DataFrame(RNG.uniform(-1, 11, (500, 2)), columns=["x", "z"])
    model = shorth.fit("y ~ ns(x, 3) + z", TABLE, "gaussian")
    found, said = heard(lambda: model.predict_interval(new, notes=True))
    count = int(re.search(r"Extrapolation: (\d+) of 500", said)[1])
    assert 50 < count == found["note"].str.contains("extrapolation").sum() < 450


def test_groups_and_weights():
    new = {"x": 5, "g": [1, 99, None, "007", 1], "weights": [1, 1, 1, 1, None]}
    assert notes("y ~ x", "gaussian", new, groups="g", weights="w") == [
        "",
        "new group of 'g'",
        "missing value of 'g'",
        "'007' taken for '7'",
        "missing value of 'weights'",
    ]
    found = notes("y ~ x + (1 | g)", "gaussian", {"x": 5}, weights="w")
    assert found == ["new group of 'g'; weight taken as 1"]
    assert notes("y ~ x", "gaussian", {"x": 5}, question="mean_interval", weights="w") == [""]


def test_series():
    new = {"x": 5, "g": [1, 99, 1], "t": [N, N, 3 * N]}
    found = notes("y ~ x", "gaussian", new, groups="g", time="t")
    assert found == ["", "new series of 'g'", "extrapolation far off in time"]


def test_limits_that_are_impossible_vast_or_undetermined():
    assert notes("count ~ x", "poisson", {"x": [5, -50]}, link="identity")[1] == "impossible mean"
    found = notes("life ~ x", "gamma", {"x": [5, -1e3]})
    assert found == ["", "extrapolation in 'x'; vast limits"]
    found = notes("y ~ x + z", "gaussian", {"x": 5, "z": [10, 11]}, TABLE.assign(z=2 * X))
    assert found == ["", "extrapolation from collinear columns"]


def test_ages():
    model = "Surv(w, life, seen) ~ 1", "weibull"
    assert notes(*model, {"w": 1}) == ["age at entry not used"]
    new = {"life": [2, 2, None, 1e4, 5], "seen": [False, True, False, False, False], "w": 1}
    new["by"] = [99, 9, 9, 9, 4]
    ask = {"value": "by", "survived": "life"}
    assert notes(*model, new, TABLE, "probability_interval", ask) == [
        "extrapolation beyond the longest time",
        "has already had the event",
        "missing value of 'life'",
        "no chance of living so long",
        "has already outlived the value",
    ]


def test_a_learner_predicts_gaps_and_notes_them():
    learner = HistGradientBoostingRegressor(max_iter=5, categorical_features="from_dtype")
    model = shorth.fit("y ~ x + C(g)", TABLE, "gaussian", learner=learner)
    found = model.predict_interval({"x": [5, None, 5], "g": [1, 1, 99]}, notes=True)
    assert found["note"].tolist() == ["", "missing value of 'x'", "new level of 'g'"]
    assert found["upper"].notna().all()


def test_a_doubt_is_noted_where_it_spoils_the_answer_or_names_the_row():
    wild = TABLE.assign(y=TABLE["y"].mask(TABLE.index == 4, 90))
    found = pd.Series(notes("y ~ x", "gaussian", None, wild))
    assert found[found != ""].to_dict() == {4: "named by the check 'wild row'"}
    assert notes("y ~ x", "gaussian", {"x": 5}, wild) == [""]
    assert notes("y ~ x", "gaussian", {"x": 5}, wild, "mean_interval") == [
        "do not rely: failed the check 'wild row'"
    ]


def test_no_rows_and_a_wrong_switch(ceriodaphnia):
    empty = {"concentration": [], "strain": []}
    assert ceriodaphnia.predict_interval(empty, notes=True).shape == (0, 4)
    with pytest.raises(shorth.InputError, match="notes must be True or False"):
        ceriodaphnia.predict_interval(notes="no")
