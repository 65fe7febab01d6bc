import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import fitted, same_limits

import shorth
from shorth import InputError, ShorthWarning


def changed(data, column, value, row=7):
    values = data[column].astype(object if isinstance(value, str) else float)
    return data.assign(**{column: values.mask(data.index == row, value)})


@pytest.mark.parametrize(
    ("family", "column", "value", "message"),
    [
        ("poisson", "count", -1, "'count' has -1 in row 7"),
        ("poisson", "count", 2.5, "'count' has 2.5 in row 7"),
        ("poisson", "count", "many", "'count' has 'many' in row 7"),
        ("poisson", "hours", 0, "'hours' has 0 in row 7"),
        ("poisson", "x", "0.5x", "'x' has '0.5x' in row 7"),
        ("poisson", "x", np.inf, "'x' has inf in row 7"),
        ("truncated-poisson", "positive", 0, "'positive' has 0 in row 7"),
        ("binomial", "wins", 99, "'wins' has 99 in row 7: that exceeds its trials"),
        ("binomial", "size", 30.5, "'size' has 30.5 in row 7"),
        ("gamma", "amount", 0, "'amount' has 0 in row 7"),
        ("gaussian", "w", -2, "'w' has -2 in row 7"),
        ("weibull", "time", 0, "'time' has 0 in row 7"),
        ("weibull", "seen", 2, "Which value of 'seen' marks an event"),
    ],
)
def test_a_bad_value_is_named(family, column, value, message, data):
    with pytest.raises(InputError, match=message):
        fitted(family, changed(data, column, value))


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("count ~ xx", "poisson", {}, "no column 'xx'. Did you mean 'x'"),
        ("cuont ~ x", "poisson", {}, "Did you mean 'count'"),
        ("count ~ x", "poison", {}, "Did you mean 'poisson'"),
        ("count ~ x", "poisson", {"link": "logit"}, "link='logit'"),
        ("count ~ x", "poisson", {"trials": "size"}, "trials is for"),
        ("count ~ x", "poisson", {"dispersion": 2}, "no dispersion"),
        ("count ~ x", "poisson", {"select": "best"}, "Unknown select"),
        ("count ~ x", "poisson", {"exposure": np.ones(150)}, "column's name"),
        ("count ~ x", "poisson", {"seed": -1}, "seed"),
        ("count ~ x + 1 | g", "poisson", {}, "Write a random effect as"),
        ("count ~ x +", "poisson", {}, "cannot be read"),
        ("count", "poisson", {}, "response ~ terms"),
        ("count ~ log(count)", "poisson", {}, r"'log\(count\)' is not finite in row"),
        ("count ~ s(x):g", "poisson", {}, "interaction"),
        ("count ~ s(x)", "poisson", {"select": "lasso"}, "smooth"),
        ("wins ~ x", "binomial", {}, "needs trials="),
        ("seen ~ x", "beta-binomial", {}, "trials above 1"),
        ("normal ~ x", "gaussian", {"exposure": "hours"}, "log link"),
        ("x ~ I(2 * x)", "gaussian", {}, "exactly"),
        ("time ~ x", "weibull", {"select": "lasso"}, "stepwise"),
        ("amount ~ x", "gamma", {"groups": "g", "link": "inverse"}, "groups suits"),
    ],
)
def test_a_bad_model_is_named(formula, family, options, message, data):
    with pytest.raises(InputError, match=message):
        shorth.fit(formula, data, family, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level.*95"),
        ({"level": float("nan")}, "level"),
        ({"method": "classical"}, "'classical' does not suit the poisson family"),
        ({"method": "short"}, "Did you mean 'shorth'"),
        ({"side": "left"}, "side"),
        ({"draws": 10**12}, "draws"),
        ({"survived": 3}, "survival"),
        ({"randomised": True}, "randomised"),
        ({"new": {"x": 0.5, "g": "z", "hours": 1}}, "'g' has 'z'"),
        ({"new": {"x": 0.5, "g": "a"}}, "no column 'hours' for the exposure"),
        ({"new": {"x": "half", "g": "a", "hours": 1}}, "'x' has 'half'"),
        ({"new": np.zeros((2, 2))}, "DataFrame"),
    ],
)
def test_a_bad_request_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fitted("poisson").predict_interval(**options)


def test_absent_trials_and_unseen_numeric_levels_are_named(ceriodaphnia):
    with pytest.raises(InputError, match="no column 'size' for the trials"):
        fitted("binomial").predict_interval({"x": 0.5, "g": "a"})
    with pytest.raises(InputError, match="'strain' has '3'"):
        ceriodaphnia.predict_interval({"concentration": 1, "strain": 3})


def test_an_id_used_as_a_factor_is_refused():
    table = pd.DataFrame({"y": 1.0, "id": [f"k{at}" for at in range(20_000)]})
    with pytest.raises(InputError, match="'id' has 20,000 levels"):
        shorth.fit("y ~ .", table, "gaussian")
    with pytest.raises(InputError, match="'island' has 29 levels in 29 rows"):
        shorth.fit("species ~ .", shorth.datasets.load("galapagos"), "poisson")


def test_a_sound_fit_raises_no_warning(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fitted("poisson").predict_interval(data).notna().all(axis=None)


def test_missing_values(data):
    holed = changed(changed(data, "x", np.nan, 3), "count", np.nan, 5)
    with pytest.warns(ShorthWarning, match="Dropped 2 of 150"):
        model = fitted("poisson", holed)
    limits = model.predict_interval(method="quantile")
    assert limits.index[limits["lower"].isna()].tolist() == [3]
    same_limits(
        limits.drop(3),
        fitted("poisson", data.drop([3, 5])).predict_interval(data.drop(3), method="quantile"),
    )
    assert np.flatnonzero(np.isnan(model.predict_distribution().mean())).tolist() == [3]
    assert model.predict_interval(holed.loc[[3]]).isna().all(axis=None)
    assert model.predict_interval(holed.head(0)).empty


def test_each_doubt_says_so(data):
    with pytest.warns(ShorthWarning, match="Separation"):
        shorth.fit("I(x > 0.5) ~ x", data, "binomial")
    with pytest.warns(ShorthWarning, match="Separation"):
        fitted("poisson", data.assign(count=data["count"] * (data["g"] != "c")))
    with pytest.warns(ShorthWarning, match="n < 10d"):
        fitted("poisson", data.head(30)).predict_interval(method="shorth")
    with pytest.warns(ShorthWarning, match="Extrapolation: 1 of 2 rows.*'x'"):
        fitted("poisson").predict_interval({"x": [0.5, 3], "g": "a", "hours": 1})
    with pytest.warns(ShorthWarning, match="differ only in case"):
        fitted("poisson", changed(data, "g", "A "))
    with pytest.warns(ShorthWarning, match="weight of 1"):
        fitted("gaussian").predict_interval({"x": 0.5, "g": "a"})
    with pytest.raises(InputError, match="did not converge"):
        shorth.fit("y ~ 0 + x", {"x": [-2, -1, 1, 2], "y": [1, 2, 3, 4]}, "gamma", link="identity")


def test_collinear_columns_are_dropped_and_rows_that_break_the_relation_are_flagged(data):
    with pytest.warns(ShorthWarning, match="Collinear columns: 'twice'"):
        model = fitted("poisson", data.assign(twice=2 * data["x"] + 1), "x + twice + g")
    same_limits(
        model.predict_interval(method="shortest"),
        fitted("poisson").predict_interval(method="shortest"),
    )
    assert model.coefficients["twice"] == 0
    with pytest.warns(ShorthWarning, match="break the relation"):
        model.predict_interval({"x": 0.5, "twice": 1.5, "g": "a", "hours": 1})


def test_an_impossible_mean_gets_no_limits(data):
    model = shorth.fit("count ~ x", data, "poisson", link="identity")
    with pytest.warns(ShorthWarning, match="cannot have"):
        assert model.predict_interval({"x": [-5, 0.5]})["upper"].isna().tolist() == [True, False]


def test_new_rows_in_any_form(data):
    model = fitted("poisson")
    expected, row = (
        model.predict_interval(data.loc[[4]], method="normal"),
        data.loc[4, ["hours", "g", "x"]],
    )
    forms = row, row.to_dict(), [row.to_dict()], {k: [v] for k, v in row.items()}, row.to_frame().T
    for form in (*forms, data.loc[[4]].astype({"g": "category"}), data.loc[[4]].convert_dtypes()):
        same_limits(model.predict_interval(form, method="normal"), expected)


@pytest.mark.parametrize("method", ["shorth", "normal", "bootstrap", "conformal", "improved"])
def test_binomial_data_in_any_form(data, method):
    data = data.assign(
        losses=data["size"] - data["wins"], share=(data["wins"] / data["size"]).round(4)
    )
    new, options = data[["x", "g", "size"]].head(9), {"method": method, "draws": 40}
    expected = fitted("binomial").predict_interval(new, **options)
    for left, rows in (
        ("wins + losses", new.rename(columns={"size": "trials"})),
        ("cbind(wins, size - wins)", new),
    ):
        same_limits(
            shorth.fit(f"{left} ~ x + g", data, "binomial").predict_interval(rows, **options),
            expected,
        )
    shares = shorth.fit("share ~ x + g", data, "binomial", weights="size").predict_interval(
        new, **options
    )
    same_limits(shares.mul(new["size"], axis=0), expected)


@pytest.mark.parametrize(
    ("coding", "event_value"),
    [
        ((False, True), None),
        (("No", "yes "), None),
        ((1, 2), None),
        (("left", "lost"), "lost"),
        ((2, 1), 1),
    ],
)
def test_events_in_any_coding(data, coding, event_value):
    recoded = data.assign(seen=np.array(coding)[data["seen"]])
    model = fitted("weibull", recoded, event_value=event_value)
    np.testing.assert_allclose(model.coefficients, fitted("weibull").coefficients)
    if coding != (1, 2):
        model = shorth.fit("seen ~ x", recoded, "binomial", event_value=event_value)
        np.testing.assert_allclose(
            model.coefficients, shorth.fit("seen ~ x", data, "binomial").coefficients
        )


def test_case_weights_are_repeated_rows(data):
    repeated = data.loc[data.index.repeat(data["w"])]
    first, second = fitted("poisson", weights="w"), fitted("poisson", repeated)
    same_limits(first.predict_interval(data), second.predict_interval(data))


def test_a_factor_is_not_said_to_have_a_range(data):
    model = shorth.fit("normal ~ x * g", data, "gaussian")
    with pytest.warns(ShorthWarning, match=r"outside the range of 'x'\."):
        model.predict_interval({"x": 9, "g": "b"}, method="classical")
