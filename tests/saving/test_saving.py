"""A model comes back from its file as it was, or else the reason is given."""

import base64
import copy
import os
import pickle
import tracemalloc

import lifelines
import numpy as np
import pandas as pd
import polars as pl
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import fitted, heard
from pandas.testing import assert_frame_equal
from released.models import LEARNERS, NAMES, made, typed_table
from saving.editing import edit, members, sealed
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import shorth
from shorth import InputError
from shorth.saving import document


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.shorth"


@pytest.fixture
def saved(path, ceriodaphnia):
    ceriodaphnia.save(path)
    return path


def reopened(model, path, **options):
    model.save(path)
    again, said = heard(lambda: shorth.load(path, **options))
    assert said == ""
    return again


def assert_identical(model, again, new=None):
    for name in ("predict_interval", "mean_interval")[: 1 + bool(len(model.coefficients))]:
        assert_frame_equal(getattr(again, name)(new), getattr(model, name)(new), check_exact=True)
    assert again.coefficients.equals(model.coefficients)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "library"])
def test_every_kind_of_model_gives_identical_answers(name, path):
    model, new = made(name)
    again = reopened(model, path, learner=LEARNERS.get(name))
    assert_identical(model, again, new)
    first = path.read_bytes()
    again.save(path)
    assert path.read_bytes() == first


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("cbind(wins, size - wins) ~ x", "binomial", {"link": "probit"}),
        ("wins ~ x", "binomial", {"trials": np.int64(99)}),
        ("g ~ x", "binomial", {"event_value": np.str_("b")}),
        ("count ~ x", "zero-inflated-poisson", {"inflation": "~ log(w)", "offset": "w"}),
        ("amount ~ x", "tweedie", {"power": np.float32(1.5), "dispersion": 2}),
        ("normal ~ . - time", "gaussian", {"select": "elastic-net", "mixing": 0.2, "seed": 2**70}),
    ],
)
def test_every_argument_is_kept(formula, family, options, data, path):
    model = shorth.fit(formula, data, family, **options)
    assert_identical(model, reopened(model, path))


@pytest.mark.parametrize("bits", ["PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"])
def test_a_generator_is_kept_as_it_was_before_the_fit(bits, data, path):
    rng = np.random.Generator(getattr(np.random, bits)(5))
    rng.random(3)
    before = copy.deepcopy(rng)
    model = shorth.fit("normal ~ x", data[:30], "gaussian", learner=Ridge(), seed=rng)
    assert model.result.random_state == before.integers(2**31)
    assert reopened(model, path, learner=Ridge()).result.random_state == model.result.random_state


def test_the_file_has_the_rows_and_no_unused_column(path):
    table = typed_table(np.random.default_rng(1)).assign(secret="hush", lists=[[1]] * 48)
    formula = "y ~ . - leaf area - secret - lists - id - when"
    model = shorth.fit(formula, table, "gamma")
    assert_identical(model, reopened(model, path))
    columns = members(path)["table"]["columns"]
    assert list(columns) == ["y", "size", "sprayed", "site"] and "hush" not in path.read_text()
    assert np.frombuffer(base64.b64decode(columns["y"]["base64"]), "<f8").tolist() == [*table["y"]]


def test_another_librarys_table_and_copies_of_a_model_are_saved(path):
    table = typed_table(np.random.default_rng(2))
    model = shorth.fit("y ~ days(when) + size + C(id)", pl.from_pandas(table), "gamma")
    for each in (copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_identical(model, reopened(each, path))


def test_what_the_fit_said_of_its_table_is_not_repeated_but_separation_is(data, path):
    table = data.assign(count=data["count"] * (data["g"] != "a"), x=data["x"].shift())
    fitted("poisson", table).save(path)
    said = heard(lambda: shorth.load(path))[1]
    assert said.startswith("Separation") and "Dropped" not in said


def test_a_model_that_cannot_be_calibrated_is_saved(path):
    model = shorth.fit("y ~ x", {"y": [1, 2, 4.0], "x": [1, 2, 3]}, "gaussian")
    with pytest.raises(InputError):
        model.predict_interval()
    limits = reopened(model, path).predict_interval(method="classical")
    assert limits.equals(model.predict_interval(method="classical"))
    assert members(path)["check"]["upper"] == [None] * 3


def test_a_change_of_answers_is_measured(saved, ceriodaphnia):
    check = members(saved)["check"]
    width = check["upper"][2] - check["lower"][2]
    check["fit"][2] += 1e-6 * width
    assert heard(lambda: shorth.load(edit(saved, check=check)))[1] == ""
    check["fit"][2] += 0.25 * width
    model, said = heard(lambda: shorth.load(edit(saved, check=check, version="0.2.9")))
    assert "1 of the 10 rows" in said and "25% of its interval's width" in said
    assert "saved by shorth 0.2.9" in said
    assert_identical(ceriodaphnia, model)
    assert_identical(ceriodaphnia, reopened(model, saved))


def test_a_change_in_the_calibration_alone_is_noticed(saved, monkeypatch):
    from shorth.intervals.request import Request

    monkeypatch.setattr(Request, "opened", lambda _, lower, upper: (lower, upper + 1))
    assert "an upper limit has gone from" in heard(lambda: shorth.load(saved))[1]


def test_a_learner_is_passed_again_and_checked(data, path, saved):
    with pytest.raises(InputError, match="has no learner"):
        shorth.load(saved, learner=Ridge())
    model = shorth.fit("normal ~ x + g", data, "gaussian", learner=ExtraTreesRegressor(3), seed=4)
    assert_identical(model, reopened(model, path, learner=ExtraTreesRegressor(3)))
    with pytest.raises(InputError, match=r"ExtraTreesRegressor\(n_estimators=3.*learner="):
        shorth.load(path)
    for other in (ExtraTreesRegressor(4), Ridge()):
        with pytest.raises(InputError, match="another learner"):
            shorth.load(path, learner=other)
    edit(path, learner=members(path)["learner"] | {"scikit-learn": "1.0"})
    said = heard(lambda: shorth.load(path, learner=ExtraTreesRegressor(4)))[1]
    assert "scikit-learn 1.0" in said


def test_a_learner_gets_the_same_types_again(data, path):
    table = data.astype({"x": "float32", "g": "string", "size": "int16"})
    steps = [
        (OneHotEncoder(), make_column_selector(dtype_include="string")),
        ("passthrough", make_column_selector(dtype_include=["float32", "int16"])),
    ]
    learner = make_pipeline(make_column_transformer(*steps), LinearRegression())
    model = shorth.fit("normal ~ x + g + size", table, "gaussian", learner=learner)
    assert_identical(model, reopened(model, path, learner=learner))


def _aft(data, how="fit", columns=("time", "seen"), **options):
    table = data.assign(start=data["time"] / 3, end=data["time"] * (2 - data["seen"]))
    fitter = getattr(lifelines.LogNormalAFTFitter(), how)
    return fitter(table, *columns, formula="x + g", **options), table


def _glm(formula, data, family, **options):
    return smf.glm(formula, data, family=getattr(sm.families, family)(), **options).fit(), None


REPEATED = {
    "formula": lambda d: (
        smf.wls("np.log(amount) ~ C(g, Treatment('b')) * bs(x, 3)", d, weights=d["w"]).fit(), None
    ),
    "no intercept": lambda d: _glm("amount ~ 0 + g", d, "Gaussian", offset=d["x"]),
    "exposure": lambda d: _glm("count ~ x", d, "Poisson", exposure=d["hours"]),
    "frequencies": lambda d: _glm("count ~ x", d, "Poisson", freq_weights=d["size"]),
    "fixed dispersion": lambda d: (
        smf.glm("spread ~ x", d, family=sm.families.NegativeBinomial(alpha=0.1)).fit(), None
    ),
    "failures": lambda d: _glm("wins + I(size - wins) ~ x", d, "Binomial"),
    "proportion": lambda d: _glm("I(wins / size) ~ x", d, "Binomial", var_weights=d["size"]),
    "labels": lambda d: _glm("g ~ x", d[d["g"] != "c"], "Binomial"),
    "right": _aft,
    "left": lambda d: _aft(d, "fit_left_censoring"),
    "interval": lambda d: _aft(d, "fit_interval_censoring", ("time", "end")),
    "entry": lambda d: _aft(d, entry_col="start"),
}  # fmt: skip


@pytest.mark.parametrize("name", REPEATED)
def test_a_librarys_model_is_saved_as_the_call_that_repeats_it(name, data, path):
    result, table = REPEATED[name](data)
    model = shorth.from_fitted(result, data=table)
    again = reopened(model, path)
    for question in ("predict_interval", "mean_interval"):
        theirs, ours = (getattr(each, question)().to_numpy() for each in (model, again))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    assert_identical(again, reopened(again, path))


def test_a_librarys_collinear_columns_are_still_watched(data, path):
    result = smf.ols("normal ~ x + z", data.assign(z=2 * data["x"])).fit()
    again = reopened(shorth.from_fitted(result), path)
    assert "collinear" in heard(lambda: again.predict_interval({"x": 0.5, "z": 0}))[1]


def test_a_model_of_an_array_takes_arrays_after_loading(data, path):
    x = sm.add_constant(data[["x", "w"]].to_numpy())
    model = shorth.from_fitted(sm.OLS(data["normal"].to_numpy(), x).fit())
    again = reopened(reopened(model, path), path)
    np.testing.assert_allclose(again.predict_interval(x[:3]), model.predict_interval(x[:3]))


def squash(x):
    return x / (1 + x)


def log(x):
    """A function of the user's that has the name of one of ours."""
    return np.sin(3 * x)


def _tweedie(d):
    family = sm.families.Tweedie(var_power=1.4)
    return smf.glm("y ~ x", d.assign(y=d["count"] * (d.index % 3 > 0)), family=family).fit(), None


def _gam(d):
    return pygam.LinearGAM().fit(d[["x"]], d["normal"]), (d[["x"]], d["normal"])


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (_gam, "splines and their penalties"),
        (lambda d: (_aft(d)[0], None), "Pass data="),
        (lambda d: (smf.ols("normal ~ x", d).fit(cov_type="HC3"), None), "HC3 covariance"),
        (lambda d: (smf.glm("normal ~ x + w", d).fit_constrained("x = w"), None), "constraint"),
        (lambda d: (smf.ols("normal ~ squash(w)", d).fit(), None), "'squash' is not defined"),
        (lambda d: _glm("normal ~ x", d, "Gaussian", freq_weights=d["size"]), "number of cases"),
        (lambda d: (smf.ols("normal ~ np.log(w) + log(x + 9)", d).fit(), None), "fitted values"),
        (_tweedie, "the dispersion"),
    ],
)
def test_one_that_cannot_be_repeated_is_refused_with_the_reason(make, reason, data, path):
    result, table = make(data)
    with pytest.raises(InputError, match=f"cannot be saved.*{reason}"):
        shorth.from_fitted(result, data=table).save(path)
    assert not path.exists()


def test_a_failed_write_leaves_the_old_file(saved, data, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    with pytest.raises(InputError, match="is a folder"):
        fitted("gamma", data).save(saved.parent)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        fitted("gamma", data).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_any_cut_or_changed_byte_is_refused(saved):
    whole = saved.read_bytes().rstrip()
    for at in range(0, len(whole), 7):
        for raw in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            saved.write_bytes(raw)
            with pytest.raises(InputError, match=r"damaged|not a file from"):
                shorth.load(saved)
    saved.write_bytes(whole.replace(b"\n", b"\r\n"))
    assert shorth.load(saved).family == "poisson"


def test_what_is_no_model_is_refused(path, ceriodaphnia):
    for given, reason in ((path, "No such file"), (path.parent, "directory"), (3, "path must")):
        with pytest.raises(InputError, match=reason):
            shorth.load(given)
    path.write_bytes(pickle.dumps(ceriodaphnia))
    with pytest.raises(InputError, match="It is a pickle"):
        shorth.load(path)
    path.write_text('{"kind": "shorth model", "format": 12, and then anything')
    with pytest.raises(InputError, match=r"format 12, and shorth .* up to format 1"):
        shorth.load(path)


def test_an_argument_of_a_later_version_is_named(saved):
    with pytest.raises(InputError, match=r"argument spatial of fit. Install a later"):
        shorth.load(edit(saved, options=members(saved)["options"] | {"spatial": "x"}))


def test_an_oversized_file_is_refused_before_it_fills_the_memory(saved, monkeypatch, ceriodaphnia):
    def peak(reason):
        tracemalloc.start()
        with pytest.raises(InputError, match=reason):
            shorth.load(saved)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    os.truncate(saved, document.MOST_BYTES)  # which takes no room on the disk
    assert peak("damaged") < 1e6
    os.truncate(saved, document.MOST_BYTES + 1)
    assert peak("larger than the limit") < 1e6
    start = '{"kind": "shorth model", "format": 1, "table": '
    saved.write_bytes(sealed(f"{start}[{'[],' * 2_000_000}[]]}}"))
    assert peak("more than the limit") < 5e6  # parsed, it would take 130 MB
    saved.write_bytes(sealed(f"{start}{'[' * 100_000}}}"))
    peak("does not follow the format")
    monkeypatch.setattr(document, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match=r"cannot be saved.*larger than the limit"):
        ceriodaphnia.save(saved)


def test_a_generator_that_points_outside_its_table_is_refused(saved):
    state = {"bit_generator": "MT19937", "state": {"key": [1] * 624, "pos": 625}}
    with pytest.raises(InputError, match="no known generator"):
        shorth.load(edit(saved, seed=state))


def test_loading_leaves_the_calibration_for_the_first_question(saved, monkeypatch):
    model = shorth.load(saved)
    monkeypatch.setattr("shorth.uncertainty.error.calibrate", None)
    assert isinstance(model.predict_interval(), pd.DataFrame)
