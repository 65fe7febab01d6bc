import lifelines
import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import fitted, same_limits
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.gam.api import BSplines, GLMGam

import shorth
from shorth import InputError

F, L = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore")

# A statsmodels model, and the arguments that give the same one here.
PAIRS = {
    "ols": (lambda d: smf.ols("np.log(amount) ~ x + g", d), "log(amount)", "gaussian", {}),
    "wls": (
        lambda d: smf.wls("normal ~ x + g", d, weights=d["w"]),
        "normal",
        "gaussian",
        {"weights": "w"},
    ),
    "exposure": (
        lambda d: smf.glm("count ~ x + g", d, family=F.Poisson(), exposure=d["hours"]),
        "count",
        "poisson",
        {"exposure": "hours"},
    ),
    "log offset": (
        lambda d: smf.poisson("count ~ x + g", d, offset=np.log(d["hours"])),
        "count",
        "poisson",
        {"exposure": "hours"},
    ),
    "frequencies": (
        lambda d: smf.glm("count ~ x + g", d, family=F.Poisson(), freq_weights=d["w"]),
        "count",
        "poisson",
        {"weights": "w"},
    ),
    "gamma": (
        lambda d: smf.glm("amount ~ x + g", d, family=F.Gamma(L.Log()), var_weights=d["w"]),
        "amount",
        "gamma",
        {"weights": "w"},
    ),
    "two columns": (
        lambda d: smf.glm("wins + I(size - wins) ~ x + g", d, family=F.Binomial(L.Probit())),
        "wins",
        "binomial",
        {"trials": "size", "link": "probit"},
    ),
    "proportions": (
        lambda d: smf.glm("I(wins / size) ~ x + g", d, family=F.Binomial(), var_weights=d["size"]),
        "I(wins / size)",
        "binomial",
        {"weights": "size"},
    ),
    "text": (
        lambda d: smf.glm(
            "said ~ x + g", d.assign(said=np.where(d["seen"], "no", "yes")), family=F.Binomial()
        ),
        "seen",
        "binomial",
        {},
    ),
    "logit": (lambda d: smf.logit("seen ~ x + g", d), "seen", "binomial", {}),
    "nb2": (
        lambda d: smf.negativebinomial("spread ~ x + g", d, exposure=d["hours"]),
        "spread",
        "negative-binomial",
        {"exposure": "hours"},
    ),
    "nbp": (
        lambda d: sm.NegativeBinomialP.from_formula("spread ~ x + g", d),
        "spread",
        "negative-binomial",
        {},
    ),
    "known alpha": (
        lambda d: smf.glm("spread ~ x + g", d, family=F.NegativeBinomial(alpha=0.4)),
        "spread",
        "negative-binomial",
        {"dispersion": 0.4},
    ),
    "truncated": (
        lambda d: TruncatedLFPoisson.from_formula("positive ~ x + g", d),
        "positive",
        "truncated-poisson",
        {},
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_statsmodels_gives_the_limits_of_fit(name, data):
    build, response, family, options = PAIRS[name]
    data.loc[2, "x"] = np.nan
    result = build(data.dropna() if name in ("frequencies", "truncated") else data).fit(
        disp=0, maxiter=500
    )
    theirs, ours = (
        shorth.from_fitted(result),
        shorth.fit(f"{response} ~ x + g", data, family, **options),
    )
    new = data[["hours", "size", "w", "g", "x"]].head(8).assign(hours=7.0, size=50, w=9)
    for method in ("shortest", "normal"):
        same_limits(
            theirs.predict_interval(new, method=method),
            ours.predict_interval(new, method=method),
            1e-3,
        )
    np.testing.assert_array_equal(theirs.coefficients, result.params[:4])
    assert (
        theirs.coverage(method="quantile")["covered"] == ours.coverage(method="quantile")["covered"]
    )
    assert theirs.predict_interval(new).notna().sum().min() == 7
    with pytest.raises(InputError, match="'g' has 'z'"):
        theirs.predict_interval(new.assign(g="z"))


def test_a_rate_with_variance_weights_is_a_count_over_its_exposure(data):
    result = smf.glm(
        "I(count / hours) ~ x + g", data, family=F.Poisson(), var_weights=data["hours"]
    ).fit()
    rates = shorth.from_fitted(result).predict_interval(data, method="shortest")
    same_limits(
        rates.mul(data["hours"], axis=0), fitted("poisson").predict_interval(method="shortest")
    )


def test_arrays_with_the_constant_last(data):
    x = sm.add_constant(data[["x", "w"]].to_numpy(), prepend=False)
    result = sm.GLM(
        data["count"].to_numpy(), x, F.Poisson(), exposure=data["hours"].to_numpy()
    ).fit()
    model = shorth.from_fitted(result)
    new = {"x1": data["x"], "x2": data["w"], "exposure": data["hours"]}
    expected = fitted("poisson", right="x + w").predict_interval(method="normal")
    same_limits(model.predict_interval(new, method="normal"), expected)
    with pytest.raises(InputError, match="exposure"):
        model.predict_interval(x)
    ols = sm.OLS(data["normal"].to_numpy(), x).fit()
    for rows in (x, x[:, :2]):
        limits = shorth.from_fitted(ols).predict_interval(rows, method="classical")
        np.testing.assert_allclose(
            limits[["lower", "upper"]], ols.get_prediction(x).conf_int(obs=True)
        )


def test_glmgam(data):
    smoother = BSplines(data[["x"]], df=[7], degree=[3])
    result = GLMGam.from_formula(
        "count ~ g", data, smoother=smoother, alpha=0.1, family=F.Poisson()
    ).fit()
    model = shorth.from_fitted(result)
    np.testing.assert_allclose(model.predict_interval(data[["x", "g"]])["fit"], result.fittedvalues)
    design = result.model.exog
    variance = np.einsum("ij,jk,ik->i", design, result.cov_params(), design)
    np.testing.assert_allclose(
        model._fit.eta_variance(model._built.encoder.rows(data)[0]), variance, rtol=1e-4
    )
    with pytest.raises(InputError, match="outside the range"):
        model.predict_interval({"x": 5, "g": "a"})


@pytest.mark.parametrize(
    ("kind", "family", "response"),
    [
        ("Linear", "gaussian", "normal"),
        ("Poisson", "poisson", "count"),
        ("Logistic", "binomial", "seen"),
        ("Gamma", "gamma", "amount"),
    ],
)
def test_pygam_gives_the_limits_of_fit(kind, family, response, data):
    x, y = data[["x", "hours"]].to_numpy(), data[response].to_numpy()
    gam = getattr(pygam, f"{kind}GAM")(pygam.l(0, lam=0) + pygam.l(1, lam=0), tol=1e-10).fit(x, y)
    ours = shorth.fit(f"{response} ~ x + hours", data, family)
    for given in (None, (x, y)):
        theirs = shorth.from_fitted(gam, data=given)
        for method in ("shortest", "normal"):
            same_limits(
                theirs.predict_interval(x, method=method),
                ours.predict_interval(method=method),
                1e-4,
            )
    with pytest.raises(InputError, match="data="):
        shorth.from_fitted(gam).predict_interval(x, method="bootstrap")


def test_pygam_smooths_factors_and_exposure(data):
    table = data.assign(code=pd.factorize(data["g"])[0])[["x", "code", "count", "hours"]]
    x = table[["x", "code"]].to_numpy()
    gam = pygam.PoissonGAM(pygam.s(0) + pygam.f(1)).fit(x, table["count"], exposure=table["hours"])
    model = shorth.from_fitted(gam, data=table, response="count", exposure="hours")
    np.testing.assert_allclose(
        model.predict_interval()["fit"], gam.predict_mu(x) * table["hours"], rtol=1e-6
    )
    assert model.coverage()["rate"] > 0.92
    with pytest.raises(InputError, match="deviance"):
        shorth.from_fitted(gam, data=(x, table["count"]))
    with pytest.raises(InputError, match="'code' has"):
        model.predict_interval({"x": 0.5, "code": 7, "hours": 1})


@pytest.mark.parametrize("formula", [None, "x + g"])
@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "LogLogistic"])
def test_lifelines_gives_the_limits_of_fit(name, formula, data):
    table = data[["time", "seen", "x", "g" if formula else "w"]]
    fitter = getattr(lifelines, f"{name}AFTFitter")().fit(table, "time", "seen", formula=formula)
    ours, alone = (
        shorth.fit("time ~ .", table, name.lower(), event="seen"),
        shorth.from_fitted(fitter),
    )
    limits = alone.predict_interval(table, method="quantile")
    np.testing.assert_allclose(limits["upper"], fitter.predict_percentile(table, p=0.025))
    same_limits(limits, ours.predict_interval(method="quantile"), 1e-3)
    same_limits(
        shorth.from_fitted(fitter, data=table).predict_interval(table.head()),
        ours.predict_interval(table.head()),
        0.06,
    )
    with pytest.raises(InputError, match="data="):
        alone.bootstrap()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda d: smf.glm("seen ~ x", d, family=F.Binomial()).fit(scale="X2"),
            "quasi.*beta-binomial",
        ),
        (lambda d: smf.glm("amount ~ x", d, family=F.Tweedie(var_power=2.5)).fit(), "power"),
        (lambda d: smf.glm("count ~ x", d, family=F.Poisson(L.Sqrt())).fit(), "sqrt link"),
        (lambda d: smf.negativebinomial("spread ~ x", d, loglike_method="nb1").fit(disp=0), "nb1"),
        (lambda d: smf.phreg("time ~ x", d, status=d["seen"]).fit(), "Cox.*weibull"),
        (lambda d: smf.gee("count ~ x", "g", d, family=F.Poisson()).fit(), "GEE"),
        (
            lambda d: lifelines.CoxPHFitter().fit(d[["time", "seen", "x"]], "time", "seen"),
            "Cox.*Weibull",
        ),
        (
            lambda d: lifelines.WeibullAFTFitter().fit(d[["time", "x"]], "time", ancillary=True),
            "ancillary",
        ),
        (lambda d: smf.ols("normal ~ x", d), "not been fitted"),
        (lambda d: pygam.LinearGAM(), "not been fitted"),
        (lambda d: "a model", "got str"),
    ],
)
def test_what_has_no_predictive_distribution_is_refused(build, message, data):
    with pytest.raises(InputError, match=message):
        shorth.from_fitted(build(data))
