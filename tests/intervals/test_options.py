"""Simultaneous limits, and limits on the response's own scale."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import fitted, same_limits
from scipy import special

import shorth
from shorth import InputError, ShorthWarning


@pytest.mark.parametrize("method", ["auto", "classical"])
def test_simultaneous_limits_are_sidaks_and_within_bonferronis(method, data):
    model, new = fitted("gaussian"), data.head(6).copy()
    new.loc[5, "x"] = np.nan  # a row that gets no limits does not count
    joint = model.predict_interval(new, level=0.8, method=method, simultaneous=True)
    same_limits(joint, model.predict_interval(new, level=0.8**0.2, method=method))
    bonferroni = model.predict_interval(new, level=0.96, method=method)
    assert (joint.eval("upper - lower") < bonferroni.eval("upper - lower")).sum() == 5
    assert joint.attrs["level"] == 0.8 and joint.attrs["row_level"] == pytest.approx(0.8**0.2)


def test_a_tail_beyond_the_rows_or_the_draws_is_said(data):
    model = fitted("gaussian")
    with pytest.warns(ShorthWarning, match="beyond what 150 training rows can calibrate"):
        model.predict_interval(data.head(5), simultaneous=True)
    with pytest.warns(ShorthWarning, match="beyond what 1,000 draws"):
        model.predict_interval(data, simultaneous=True, method="shorth")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict_interval(data.head(3), simultaneous=True)
        model.predict_interval(data, simultaneous=True, method="classical")


@pytest.mark.parametrize(
    ("response", "back"),
    [
        ("log(amount)", np.exp),
        ("np.log10(amount + 2)", lambda v: 10**v - 2),
        ("I(3 * log1p(amount) - 1)", lambda v: np.expm1((v + 1) / 3)),
        ("sqrt(amount)", lambda v: v.clip(0) ** 2),
        ("I(amount ** (1 / 3))", lambda v: v.clip(0) ** 3),
        ("logit(p)", special.expit),
        ("np.log(p / (1 - p))", special.expit),
        ("log(`per cent` / (100 - `per cent`))", lambda v: 100 * special.expit(v)),
    ],
)
def test_limits_go_back_to_the_columns_units(response, back, data):
    data["p"] = (data["wins"] + 0.5) / (data["size"] + 1)
    model = shorth.fit(f"{response} ~ x", data.assign(**{"per cent": 100 * data["p"]}), "gaussian")
    plain, own = (model.predict_interval(back_transform=each) for each in (False, True))
    same_limits(own, back(plain))
    assert plain.attrs["scale"] == response and response in str(plain)
    assert own.attrs["scale"] in ("amount", "p", "per cent") and own.columns.name is None


def test_a_librarys_model_an_open_side_and_a_skewed_familys_median(data):
    model = shorth.from_fitted(smf.ols("np.log(amount) ~ x", data).fit())
    assert model.predict_interval(side="upper", back_transform=True)["lower"].eq(0).all()
    model = shorth.fit("sqrt(amount) ~ x", data, "gamma")
    np.testing.assert_allclose(
        model.predict_interval(back_transform=True)["fit"],
        model.predict_distribution().median() ** 2,
    )
    plain = fitted("gamma")
    same_limits(plain.predict_interval(back_transform=True), plain.predict_interval())


@pytest.mark.parametrize(
    "response",
    ["I(1 / amount)", "I(-log(amount))", "I(normal ** 2)", "log(amount / w)", "scale(amount)"],
)
def test_what_cannot_be_undone_is_refused(response, data):
    with pytest.raises(InputError, match="cannot undo"):
        shorth.fit(f"{response} ~ x", data, "gaussian").predict_interval(back_transform=True)


def test_a_switch_takes_no_text_and_coverage_takes_no_switch():
    with pytest.raises(InputError, match="simultaneous must be True or False"):
        fitted("gamma").predict_interval(simultaneous="no")
    with pytest.raises(InputError, match="for predict_interval alone"):
        fitted("gamma").coverage(back_transform=True)


def test_a_count_that_was_shifted_for_its_logarithm_comes_back_no_less_than_zero():
    counts = np.random.default_rng(0).poisson(0.5, 200)
    for shift, least in ((0, 0), (-0.5, -1)):
        model = shorth.fit("log1p(c) ~ 1", {"c": counts + shift}, "gaussian")
        lower = model.predict_interval(method="classical", back_transform=True)["lower"].iloc[0]
        assert least <= lower <= 0 and (lower == 0) == (least == 0)
