"""Left and interval censoring and late entry, against survreg and lifelines."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import heard, reference

import shorth
from shorth import InputError

R = reference("censoring.json")
FAMILIES = {"weibull": "Weibull", "lognormal": "LogNormal", "loglogistic": "LogLogistic"}
LEFT, INTERVAL = "Surv(y, seen, type='left')", "Surv(low, high, type='interval2')"


@pytest.fixture
def data():
    return pd.DataFrame(R["data"], dtype=float)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("kind", "left"), [("left", LEFT), ("interval", INTERVAL)])
def test_the_fit_is_survregs(family, kind, left, data):
    model, theirs = shorth.fit(f"{left} ~ x", data, family), R[family][kind]
    summary = model.summary()
    np.testing.assert_allclose(model.coefficients, theirs["coefficients"], rtol=1e-5)
    assert model.dispersion == pytest.approx(theirs["scale"], rel=1e-5)
    assert summary.constants["log_likelihood"] == pytest.approx(theirs["log_likelihood"])
    errors = summary.coefficients.eval("upper - lower") / 3.92
    assert (errors / theirs["errors"]).between(0.999 if family == "weibull" else 0.85, 1.2).all()


def entered_late(n=400):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(size=n), "start": rng.uniform(-1, 4, n).clip(0)})
    time = np.exp(1 + table["x"]) * rng.weibull(2, n)
    return table.assign(time=time.clip(upper=7), seen=1 * (time < 7)).query("time > start")


@pytest.mark.parametrize("family", FAMILIES)
def test_late_entry_is_lifelines(family):
    table = entered_late()
    theirs = getattr(lifelines, f"{FAMILIES[family]}AFTFitter")()
    theirs.fit(table.assign(start=table["start"] + 1e-9), "time", "seen", entry_col="start")
    model = shorth.fit("Surv(time, seen) ~ x", table, family, entry="start")
    np.testing.assert_allclose(model.coefficients, theirs.params_.iloc[[1, 0]], rtol=2e-3)
    assert model.summary().constants["log_likelihood"] == pytest.approx(theirs.log_likelihood_)
    for other in (
        shorth.fit("Surv(start, time, seen) ~ x", table, family),
        shorth.from_fitted(theirs, data=table),
    ):
        np.testing.assert_allclose(other.mean_interval(), model.mean_interval(), rtol=5e-3)


def test_the_default_is_for_a_row_that_has_not_yet_survived_anything():
    model = shorth.fit("Surv(time, seen) ~ x", entered_late(3000), "weibull", entry="start")
    limits = model.predict_interval({"x": 0.0}, tails="equal").iloc[0, 1:]
    np.testing.assert_allclose(-np.expm1(-((limits / np.e) ** 2)), [0.025, 0.975], atol=0.012)
    assert model.coverage()["rate"] == pytest.approx(0.95, abs=0.015) and not model.doubts()


@pytest.mark.parametrize("left", [LEFT, INTERVAL])
def test_the_default_selection_plots_and_lifelines_fits_take_them(left, data):
    noise = np.random.default_rng(0).normal(size=120)
    model = shorth.fit(
        f"{left} ~ x + noise", data.assign(noise=noise), "weibull", select="backward-bic"
    )
    limits = model.predict_interval({"x": 0.5, "noise": 0}, side="upper", level=0.8)
    assert model.selected == ["x"] and 0.91 < model.coverage()["rate"] < 0.99
    assert limits["upper"][0] == pytest.approx(np.exp(1.5) * np.log(5) ** 0.6, rel=0.15)
    for ax in (model.plot("x"), model.plot_response()):
        assert "censored (at most)" in ax.get_legend_handles_labels()[1]

    theirs = lifelines.WeibullAFTFitter()
    if left == LEFT:
        theirs.fit_left_censoring(table := data[["x", "y", "seen"]], "y", "seen")
    else:
        table = data[["x", "low", "high"]].fillna({"low": 0, "high": np.inf})
        theirs.fit_interval_censoring(table, "low", "high")
    ours, adopted = (
        shorth.fit(f"{left} ~ x", data, "weibull"),
        shorth.from_fitted(theirs, data=table),
    )
    np.testing.assert_allclose(adopted.predict_interval(), ours.predict_interval(), rtol=5e-3)
    with pytest.raises(InputError, match="kind='case'"):
        ours.bootstrap(20)
    assert len(ours.bootstrap(20, kind="case").sample) == 20


def test_a_lower_limit_among_non_detects_is_said_to_rest_on_the_family(data):
    model = shorth.fit(
        f"{LEFT} ~ x", data.assign(seen=data["y"] > 3, y=data["y"].clip(3)), "lognormal"
    )
    assert "lower limit rests on" in heard(model.predict_interval)[1]
    assert "Censoring" not in heard(lambda: model.predict_interval(side="upper"))[1]


def test_a_level_of_non_detects_gets_limits_from_what_they_rule_out(data):
    table = data.assign(site=np.where((data["seen"] == 0) & (data.index < 20), "clean", "other"))
    model, said = heard(lambda: shorth.fit(f"{LEFT} ~ site", table, "lognormal"))
    assert "site = clean" in said and "below its limit" in said
    assert 1 < model.predict_interval({"site": "clean"}, side="upper")["upper"][0] < 10


@pytest.mark.parametrize(
    ("left", "change", "options", "message"),
    [
        (INTERVAL, {"low": 9.0, "high": 2.0}, {}, "'low' has 9 in row 3: that is after its 'high'"),
        (INTERVAL, {"low": -1.0}, {}, "row 3: it must be 0 or more"),
        ("Surv(y, seen)", {"start": 99.0}, {"entry": "start"}, "row 3: an entry must come before"),
        ("Surv(y, seen)", {"start": -1.0}, {"entry": "start"}, "row 3: a time of entry"),
        ("Surv(start, y, seen)", {}, {"entry": "start"}, "entry is given twice"),
        ("Surv(y, seen, type='middle')", {}, {}, "Unknown type for Surv"),
        ("Surv(low, type='interval2')", {}, {}, "Write Surv"),
        (INTERVAL, {}, {"family": "gamma"}, "for the survival families"),
        ("y", {}, {"family": "gamma", "entry": "start"}, "for the survival families"),
    ],
)
def test_what_is_refused(left, change, options, message, data):
    table = data.assign(start=0.0)
    for name, value in change.items():
        table.loc[3, name] = value
    with pytest.raises(InputError, match=message):
        shorth.fit(f"{left} ~ x", table, **{"family": "weibull"} | options)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_a_file_of_non_detects_is_read_when_the_flag_asks(delimiter, mark, predict, data):
    shown = np.where(data["seen"] == 1, "", "< ") + data["y"].astype(str).str.replace(".", mark)
    text = data[["x"]].assign(lead=shown).to_csv(sep=delimiter, decimal=mark, index=False)
    flags = "--family", "lognormal", "--method", "auto", "--side", "upper"
    rows, err = predict(text, "lead ~ .", *flags)
    assert rows is None and "--censored" in err
    rows, _ = predict(text, "lead ~ .", *flags, "--censored")
    exact = shorth.fit(f"{LEFT} ~ x", data, "lognormal").predict_interval(side="upper")
    np.testing.assert_allclose(rows["upper"].astype(float), exact["upper"], rtol=1e-3)
    assert rows["lead"].str.startswith("<").sum() == (data["seen"] == 0).sum()
