"""A row's answer depends on that row alone, and nothing in a formula is ignored."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import same_limits

import shorth
from shorth import InputError, ShorthWarning

NEW = pd.DataFrame({"x": [0.9, 0.95], "hours": [1.5, 3.0], "g": "a", "seen": [1, 0]})


def classical(formula, data, new=NEW):
    return shorth.fit(formula, data, "gaussian").predict_interval(new, method="classical")


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - np.median(x)) / np.std(x))",
        "I(x / x.max())",
        "{x - x.quantile(0.3)}",
        "I(x * len(x))",
        "I(x - x[g == 'b'].mean())",
        "I(x - np.percentile(x, [10, 90])[1])",
        "I(scale(x) - x.iloc[0])",
    ],
)
def test_a_statistic_keeps_its_training_value(term, data):
    same_limits(classical(f"normal ~ {term}", data), classical("normal ~ x", data))


def test_a_threshold_keeps_its_training_value(data):
    cut = data["x"].median()
    for typed in ("C(x > x.median())", "np.minimum(x, x.median())"):
        plain = typed.replace("x.median()", repr(float(cut)))
        same_limits(classical(f"normal ~ {typed}", data), classical(f"normal ~ {plain}", data))


@pytest.mark.parametrize("left", ["scale(normal)", "center(normal)", "I(normal / normal.max())"])
def test_a_response_keeps_its_training_statistics(left, data):
    high, options = data[data["normal"] > data["normal"].quantile(0.6)], {"method": "classical"}
    counts = [
        shorth.fit(f"{each} ~ x", data, "gaussian").coverage(high, level=0.6, **options)["covered"]
        for each in (left, "normal")
    ]
    assert counts[0] == counts[1] < len(high)


@pytest.mark.parametrize(
    "formula",
    [
        "normal ~ I(x.rank())",
        "normal ~ np.cumsum(x)",
        "normal ~ I(x.shift().fillna(0))",
        "normal ~ I(x - x.groupby(hours > 2).transform('mean'))",
        "normal ~ I(x + np.arange(x.size))",
        "normal ~ np.sort(x)",
        "I(normal.rank()) ~ x",
    ],
)
def test_any_other_reliance_on_other_rows_is_refused(formula, data):
    with pytest.raises(InputError, match=r"depends on the other rows.*Compute it as a column"):
        shorth.fit(formula, data, "gaussian")


@pytest.mark.parametrize(
    "names",
    [("leaf area", "leaf_area"), ("age>65", "age<65"), ("a b", "a b c"), ("s", "center"),
     ("yield", "class"), ("np", "I")],
)  # fmt: skip
@pytest.mark.parametrize("right", ["center(`{}`) + s(`{}`)", "I(`{}` / `{}`)", "`{}`:np.log(`{}`)"])
def test_names_are_never_confused(names, right, data):
    renamed = dict(zip(("x", "hours"), names, strict=True))
    table, new = (each.rename(columns=renamed) for each in (data, NEW))
    same_limits(
        classical(f"normal ~ {right.format(*names)}", table, new),
        classical(f"normal ~ {right.format(*renamed)}", data),
    )


def test_coefficients_are_named_as_typed(data):
    table = data.rename(columns={"x": "leaf area", "hours": "yield"})
    model = shorth.fit("normal ~ leaf area + log(yield):g + I(w - w.mean())", table, "gaussian")
    assert list(model.coefficients.index) == [
        "Intercept", "leaf area", "I(w - w.mean())",
        *(f"log(Q('yield')):g[{level}]" for level in "abc"),
    ]  # fmt: skip


def test_small_integers_do_not_wrap(data):
    small = data.astype({"wins": "uint8", "size": "uint8"})
    same_limits(classical("I(wins - size) ~ x", small), classical("I(wins - size) ~ x", data))


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(seen & (x > 0.5))", lambda d: (d["seen"] == 1) & (d["x"] > 0.5)),
        ("I(~seen | (x > 0.5))", lambda d: (d["seen"] == 0) | (d["x"] > 0.5)),
    ],
)
def test_truth_values_combine(term, values, data):
    expected = classical("normal ~ z", data.assign(z=values(data) * 1), {"z": values(NEW) * 1})
    same_limits(classical(f"normal ~ {term}", data.astype({"seen": bool})), expected)


@pytest.mark.parametrize("right", ["x + x^2", "x + x**2", "x + x:x", "x*x", "x - hours", ". - xx"])
def test_a_part_that_does_nothing_gets_a_warning(right, data):
    with pytest.warns(ShorthWarning, match=r"In a formula .* I\("):
        shorth.fit(f"normal ~ {right}", data[["normal", "x", "hours"]], "gaussian")


@pytest.mark.parametrize("right", ["(x + hours)^2", "x + I(x**2)", ". - x", "x - 1", "I(x*x - x)"])
def test_a_part_that_does_something_gets_none(right, data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        shorth.fit(f"normal ~ {right}", data[["normal", "x", "hours"]], "gaussian")


def test_a_natural_spline_spans_the_truncated_power_basis(data):
    knots = data["x"].quantile(np.linspace(0, 1, 5)).to_numpy()

    def basis(x):  # Hastie, Tibshirani and Friedman, (5.4) and (5.5)
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return pd.DataFrame(np.c_[x, d[:, :-1] - d[:, -1:]], columns=list("abcd"))

    x = np.array([-1, 0.3, 0.7, 2])
    table = basis(data["x"].to_numpy()).assign(normal=data["normal"])
    expected = classical("normal ~ .", table, basis(x))
    same_limits(classical("normal ~ ns(x, 4)", data, {"x": x}), expected)
    same_limits(
        classical(f"normal ~ ns(x, knots={knots[1:-1].tolist()})", data, {"x": x}), expected
    )


def test_one_row_beyond_a_spline_spoils_no_other(data):
    with pytest.warns(ShorthWarning, match="Extrapolation: 1 of 2"):
        both = classical("normal ~ bs(x, df=5)", data, {"x": [0.5, 1.05]})
    same_limits(both.head(1), classical("normal ~ bs(x, df=5)", data, {"x": 0.5}))
    assert both.notna().all(axis=None)


@pytest.mark.parametrize(
    "left",
    ["Surv(time, seen)", "Surv(event=seen, time=time)", "Surv(time, seen == 1, type='right')",
     "Surv(later, event=seen, origin=10)"],
)  # fmt: skip
def test_surv_honours_its_arguments(left, data):
    model = shorth.fit(f"{left} ~ x", data.assign(later=data["time"] + 10), "weibull")
    expected = shorth.fit("time ~ x", data, "weibull", event="seen")
    np.testing.assert_allclose(model.coefficients, expected.coefficients, 1e-5)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(time, hours, seen, type='mstate')", "Unknown type"),
        ("Surv(time, hours, type='interval2')", "after its 'hours'"),
        ("Surv(x, time, seen)", "entry must come before"),
        ("Surv(time, status=seen)", "takes only"),
        ("Surv(event=seen)", "needs a time"),
    ],
)
def test_surv_refuses_what_it_cannot_honour(left, message, data):
    with pytest.raises(InputError, match=message):
        shorth.fit(f"{left} ~ x", data, "weibull")


@pytest.mark.parametrize(
    "values", [["<0.5"] * 8 + ["0.7", "1,2"], ["ND"] * 9 + [3.5], ["<1", "<2"] * 5, [">9", 1.5] * 5]
)
def test_bounds_never_make_a_factor(values, data):
    with pytest.raises(InputError, match="is a bound"):
        shorth.fit("count ~ dose", data.assign(dose=values * 15), "poisson")


@pytest.mark.parametrize("classes", [["<25", "25-29", ">29"], ["<65", ">=65"]])
def test_classes_are_a_factor(classes, data):
    model = shorth.fit("count ~ age", data.assign(age=np.resize(classes, 150)), "poisson")
    assert model.coefficients.size == len(classes)
