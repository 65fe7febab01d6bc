"""The zero part's columns, and statsmodels results that are not what they seem."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import same_limits
from scipy.special import expit
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.gam.api import BSplines, GLMGam

import shorth
from shorth import InputError, ShorthWarning
from shorth.adapters import zero_part

pytestmark = pytest.mark.filterwarnings("ignore")
RNG, N = np.random.default_rng(0), 200
TABLE = pd.DataFrame({"x": RNG.normal(size=N), "z": RNG.uniform(1, 9, N)})
TABLE["y"] = RNG.poisson(np.exp(2 + 0.3 * TABLE["x"])) * (
    RNG.random(N) > expit(2 * np.log(TABLE["z"]) - 3)
)
X, NEW = sm.add_constant(TABLE[["x"]]), pd.DataFrame({"x": [0.0, 1.0], "z": [2.0, 7.0]})


def inflated(column):
    return sm.ZeroInflatedPoisson(TABLE["y"], X, sm.add_constant(column)).fit(disp=0, maxiter=200)


def ours(inflation, table=TABLE):
    return shorth.fit("y ~ x", table, "zero-inflated-poisson", inflation=inflation)


def test_the_zero_part_is_guarded_as_the_rest_is():
    model = ours("log(z)")
    with pytest.warns(ShorthWarning, match=r"Extrapolation: 1 of 2 rows.*range of 'z'\."):
        model.predict_distribution({"x": 0, "z": [5, 90]})
    with pytest.warns(ShorthWarning, match=r"'log\(z\)' is not finite in row 1"):
        model.predict_distribution({"x": 0, "z": [5, 0]})
    with pytest.raises(InputError, match=r"'log\(z\)' is not finite in row 3"):
        ours("log(z)", TABLE.assign(z=TABLE["z"].mask(TABLE.index == 3, 0)))
    with pytest.warns(ShorthWarning, match="Collinear columns: 'twice'"):
        model = ours("z + twice", TABLE.assign(twice=2 * TABLE["z"]))
    with pytest.warns(ShorthWarning, match="1 of 2 rows break the relation"):
        model.predict_distribution({"x": 0, "z": 3, "twice": [6, 7]})


@pytest.mark.parametrize("scale", [np.log, np.sqrt])
def test_a_transformed_zero_part_gives_the_librarys_chances(scale):
    result = inflated(scale(TABLE["z"]))
    expected = result.predict(
        sm.add_constant(NEW[["x"]]), exog_infl=sm.add_constant(scale(NEW["z"])), which="prob-zero"
    )
    found = shorth.from_fitted(result, data=TABLE).predict_distribution(NEW).cdf(0)
    np.testing.assert_allclose(found, expected, 1e-9)
    with pytest.warns(ShorthWarning, match=rf"fitted to {scale.__name__}\(z\) under the name 'z'"):
        shorth.from_fitted(result).predict_distribution(TABLE[:2])


def test_a_column_that_is_not_the_tables_is_named():
    with pytest.warns(ShorthWarning, match="must bring it as 'z_'"):
        model = shorth.from_fitted(inflated(np.tanh(TABLE["z"] / 5)), data=TABLE)
    with pytest.raises(InputError, match="no column 'z_'"):
        model.predict_distribution(NEW)
    with pytest.warns(ShorthWarning, match=r"fitted to log\(z\)"):
        shorth.from_fitted(sm.OLS(TABLE["x"], np.log(TABLE[["z"]])).fit(), data=TABLE)


def test_columns_that_give_other_chances_are_refused(monkeypatch):
    monkeypatch.setattr(zero_part, "_source", lambda *_: ("z", None))
    with pytest.raises(InputError, match="own chances of a zero"):
        shorth.from_fitted(inflated(np.log(TABLE["z"])), data=TABLE)


@pytest.mark.parametrize("by_formula", [False, True])
def test_a_truncated_model_is_of_the_rows_that_it_kept(by_formula):
    table = TABLE.assign(x=TABLE["x"].mask(TABLE.index == 1))
    options = {"offset": np.log(table["z"]), "missing": "drop"}
    model = (
        TruncatedLFPoisson.from_formula("y ~ x", table, **options)
        if by_formula
        else TruncatedLFPoisson(table["y"], X.assign(x=table["x"]), **options)
    )
    found = shorth.from_fitted(model.fit(disp=0), data=table).predict_interval(method="normal")
    expected = shorth.fit("y ~ x", table.dropna().query("y > 0"), "truncated-poisson", exposure="z")
    pd.testing.assert_frame_equal(found, expected.predict_interval(method="normal"), rtol=1e-3)


def test_a_power_of_two_is_two_in_any_type():
    results = [sm.NegativeBinomialP(TABLE["y"], X, p=p).fit(disp=0) for p in (2, 2.0)]
    same_limits(*(shorth.from_fitted(x).predict_interval(NEW, method="normal") for x in results))


def test_a_librarys_own_reading_of_a_column_stands():
    blank = np.where(TABLE["z"] > 4, "", "low")
    table = TABLE.assign(
        g=blank, flag=TABLE["x"] > 0, year=(2000 + TABLE["z"].round(1)).astype("f4")
    )
    for result in (
        smf.ols("y ~ g + x:flag + I(~flag) + I(year - 2000)", table).fit(),
        smf.glm("g ~ x", table, family=sm.families.Binomial()).fit(),
    ):
        found = shorth.from_fitted(result).predict_interval(table, method="normal")["fit"]
        np.testing.assert_allclose(found, result.fittedvalues, 1e-6)


def smooth_tweedie():
    smoother = BSplines(TABLE[["z"]], df=[5], degree=[3])
    return GLMGam(TABLE["y"], X, smoother, family=sm.families.Tweedie(var_power=1.5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sm.OLS(TABLE[["y", "z"]], X), "2 response columns.*fit_multivariate"),
        (lambda: sm.tsa.AutoReg(TABLE["x"], 1), "time-series model, and is not offered"),
        (lambda: TruncatedLFPoisson(TABLE["y"], X, exposure=TABLE["z"]), "twice.*offset=np.log"),
        (smooth_tweedie, "family='tweedie'"),
    ],
)
def test_a_refusal_gives_advice_that_fits(build, message):
    with pytest.raises(InputError, match=message):
        shorth.from_fitted(build().fit())
