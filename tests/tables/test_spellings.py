"""R's and laboratories' ways of writing things are read, and slips are refused with their cause."""

import re

import numpy as np
import pandas as pd
import pytest

import shorth
from shorth.errors import FitError, InputError

HUGE = 10**400


@pytest.fixture
def wells():
    """Concentrations, with a detection limit for each of two laboratories."""
    rng = np.random.default_rng(34)
    y, lab = rng.lognormal(1, 1, 60).round(2), np.arange(60) % 2
    y[[0, -1]] = 0.1  # where a file's units and notes would be
    return pd.DataFrame({"y": y, "x": rng.normal(size=60), "lab": lab, "limit": 1.5 + lab})


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
@pytest.mark.parametrize(
    ("side", "right", "limit"), [("left", "1", 2), ("right", "x", 4), ("left", "lab", "limit")]
)
def test_a_reversed_flag_is_named_and_the_advice_works(side, right, limit, family, wells):
    limit = wells.get(limit, limit)
    y = wells["y"].clip(lower=limit) if side == "left" else wells["y"].clip(upper=limit)
    table = wells.assign(y=y, censored=y != wells["y"], seen=y == wells["y"])
    formula = f"Surv(y, censored, type='{side}') ~ {right}"
    with pytest.raises(FitError, match=r"'censored' looks reversed.*event_value='0'"):
        shorth.fit(formula, table, family)
    advised = shorth.fit(formula, table, family, event_value="0")
    meant = shorth.fit(formula.replace("censored", "seen"), table, family)
    assert advised.dispersion == meant.dispersion


def test_tied_failures_that_other_units_outlive_are_no_slip():
    table = {"t": [5, 5, 5, 2, 3, 7, 9], "failed": [1, 1, 1, 0, 0, 0, 0]}
    assert shorth.fit("Surv(t, failed) ~ 1", table, "weibull").dispersion > 0.1


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize(
    "form", ["< {}", "ND<{}", "nd <{}", "n.d. (<{})", "BDL: ≤{}", "<{} U", "<{}UJ", "＜{}"]
)
def test_laboratories_spellings_are_bounds(form, mark, wells, predict):
    cells = [form.format(1.5) if y < 1.5 else str(y) for y in wells["y"]]
    text = re.sub(r"(?<=\d)\.", mark, "\n".join(["y", *cells]))
    rows, err = predict(
        text, "y ~ 1", "--family", "lognormal", "--method", "quantile", "--censored"
    )
    table = {"y": wells["y"].clip(lower=1.5), "seen": wells["y"] >= 1.5}
    model = shorth.fit("Surv(y, seen, type='left') ~ 1", table, "lognormal")
    assert rows is not None, err
    upper = model.predict_interval(method="quantile")["upper"]
    np.testing.assert_allclose(rows["upper"].astype(float), upper, rtol=1e-3)


@pytest.mark.parametrize("flags", [[], ["--censored"]])
@pytest.mark.parametrize("cell", ["ND", "BDL", "<LOQ"])
def test_a_bound_needs_its_limit(cell, flags, wells, predict):
    text = "\n".join(["y", cell, *map(str, wells["y"])])
    err = predict(text, "y ~ 1", "--family", "lognormal", *flags)[1]
    assert f"'{cell}' in row 2: that is a bound with no limit" in err


@pytest.mark.parametrize(
    ("delimiter", "inside"), [(",", "\t"), (",", ";"), (",", "|"), (";", "\t")]
)
def test_another_delimiter_may_stand_in_every_row(delimiter, inside, wells, predict):
    text = wells.assign(note=f"a{inside}b").to_csv(sep=delimiter, index=False)
    rows, err = predict(text, "y ~ x", "--family", "gaussian")
    assert rows is not None, err
    assert set(rows["note"]) == {f"a{inside}b"}


def test_rs_interval_forms_agree(wells):
    y, code = wells["y"], np.arange(60) % 4
    low, high = y.where(code != 2), y.where(code != 0) + (code == 3)
    table = wells.assign(low=low, high=high, code=code, time2=high.where(code == 3))
    table = table.assign(least=low.fillna(-np.inf), most=high.fillna(np.inf))
    table = table.assign(ignored=table["time2"].fillna(-1)).set_axis(code)
    expected = shorth.fit("Surv(low, high, type='interval2') ~ x", table, "weibull")
    for arguments in (
        "least, most, type='interval2'",
        "y, time2, code, type='interval'",
        "y, ignored, code, type='interval'",
    ):
        model = shorth.fit(f"Surv({arguments}) ~ x", table, "weibull")
        np.testing.assert_allclose(model.coefficients, expected.coefficients)


@pytest.mark.parametrize(
    ("code", "message"), [(4, r"must be 0 \(after"), (3, "needs both 'y' and 'time2'")]
)
def test_an_interval_code_that_cannot_be_read(code, message, wells):
    table = wells.assign(code=code, time2=np.nan)
    with pytest.raises(InputError, match=message):
        shorth.fit("Surv(y, time2, code, type='interval') ~ x", table, "weibull")


@pytest.mark.parametrize(
    ("short", "explicit"),
    [
        ("(0 + f || g)", "(0 + f | g)"),
        ("(x + f || g)", "(f | g) + (0 + x | g)"),
        ("(flag || g)", "(flag | g)"),
        ("(x + x:C(k) || g)", "(1 | g) + (0 + x + x:C(k) | g)"),
        ("(x + k || g)", "(1 | g) + (0 + x | g) + (0 + k | g)"),
    ],
)
def test_a_double_bar_keeps_a_factors_correlations(short, explicit):
    rng = np.random.default_rng(34)
    g, k, x = np.arange(240) // 12, np.arange(240) % 2, rng.normal(size=240)
    u = rng.multivariate_normal(np.zeros(4), 0.3 * np.eye(4) + 0.7, 20)
    y = u[g, k] + u[g, 2 + k] * x + rng.normal(size=240) / 2
    table = {"y": y, "x": x, "g": g, "k": k, "f": np.array(["p", "q"])[k], "flag": k == 1}
    ours, theirs = (
        shorth.fit(f"y ~ x + f + {bars}", table, "gaussian") for bars in (short, explicit)
    )
    np.testing.assert_allclose(
        ours.predict_distribution().mean(), theirs.predict_distribution().mean(), atol=1e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, _: shorth.compare({5: m, None: m}), "cannot be named None"),
        (lambda m, _: shorth.compare({np.nan: m}), "cannot be named nan"),
        (lambda m, _: shorth.compare(m, groups=[[1], [2, 3]]), "one value for each"),
        (lambda m, _: shorth.compare(m, groups=[[1], [2, 3]] * 30), "holds lists"),
        (lambda m, _: shorth.compare(m, time=[[1], [2, 3]] * 30), "holds lists"),
        (lambda m, _: m.predict_interval({"x": [HUGE]}), "too large"),
        (
            lambda _, t: shorth.fit(
                "y ~ x", t.assign(x=pd.Series([HUGE] * 60, dtype=object)), "gamma"
            ),
            "above 1e308",
        ),
    ],
)
def test_odd_arguments_are_refused_in_our_words(call, message, wells):
    with pytest.raises(InputError, match=message):
        call(shorth.fit("y ~ x", wells, "gaussian"), wells)
