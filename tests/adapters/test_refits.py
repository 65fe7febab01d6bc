"""The recipe gives back the library's fit, and the recovered columns its fitted values."""

import lifelines
import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import same_limits
from scipy import stats
from statsmodels.gam.api import BSplines, GLMGam

import shorth
from shorth import InputError, ShorthWarning
from shorth.fitting import smoothing
from shorth.fitting.estimation import estimate

pytestmark = pytest.mark.filterwarnings("ignore")
POISSON = sm.families.Poisson()


def simulated(n, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 1, n), rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": np.sin(9 * x) + 0.5 * z + rng.normal(0, 0.3, n)})


def gam(terms):
    def build(table):
        x = table[["x", "z"]]
        return shorth.from_fitted(pygam.LinearGAM(terms()).fit(x, table["y"]), data=(x, table["y"]))

    return build


def glmgam(table):
    bounds = [{"lower_bound": 0, "upper_bound": 1}]
    smoother = BSplines(table[["x"]], df=[9], degree=[3], knot_kwds=bounds)
    return shorth.from_fitted(GLMGam.from_formula("y ~ z", table, smoother=smoother, alpha=1).fit())


RESTRAINED = {
    "stiff": gam(lambda: pygam.s(0, lam=3000) + pygam.l(1)),
    "monotone": gam(lambda: pygam.s(0, constraints="monotonic_inc") + pygam.l(1)),
    "ridge": gam(lambda: pygam.s(0) + pygam.l(1, lam=1000)),
    "glmgam": glmgam,
    "constrained": lambda d: shorth.from_fitted(smf.glm("y ~ x + z", d).fit_constrained("z = 1.5")),
    "regularised": lambda d: shorth.from_fitted(
        smf.ols("y ~ x + z", d).fit_regularized(alpha=np.array([0, 0, 9.0]), refit=True)
    ),
}


@pytest.mark.parametrize("name", RESTRAINED)
def test_the_default_holds_its_level_under_a_penalty_or_constraint(name):
    models, new = [RESTRAINED[name](simulated(300, seed)) for seed in range(3)], simulated(2000, 9)
    fit = models[0]._fit
    again = estimate(fit.recipe, fit.sample, np.random.default_rng(0))
    np.testing.assert_allclose(again.eta(fit.sample), fit.eta(fit.sample), atol=0.005)
    # Three training sets of 300 leave a standard error of about 0.008.
    assert 0.93 < np.mean([model.coverage(new)["rate"] for model in models]) < 0.975


def test_a_refit_is_the_librarys_fit_to_those_rows(data):
    def both(table):
        fitter = lifelines.WeibullAFTFitter(penalizer=0.5).fit(table, "time", "seen")
        result = smf.glm("count ~ x", data.loc[table.index], family=POISSON).fit_constrained(
            "x = 2"
        )
        return shorth.from_fitted(fitter, data=table)._fit, shorth.from_fitted(result)._fit

    table = data[["time", "seen", "x"]]
    for whole, part in zip(both(table), both(table.head(80)), strict=True):
        refit = estimate(whole.recipe, part.sample, np.random.default_rng(0))
        np.testing.assert_allclose(refit.coefficients, part.coefficients, 1e-3)
        np.testing.assert_allclose(refit.dispersion, part.dispersion, 1e-3)


def test_a_fit_that_cannot_be_repeated_is_not_refitted(data):
    unfinished = smf.poisson("count ~ x", data).fit(start_params=[0, 0], method="bfgs", maxiter=1)
    with pytest.warns(ShorthWarning, match="does not give its coefficients back"):
        model = shorth.from_fitted(unfinished)
    with pytest.warns(ShorthWarning, match="does not refit"):
        assert model.predict_interval().attrs["method"] == "shorth"
    for refitting in (model.bootstrap, lambda: model.predict_interval(method="conformal")):
        with pytest.raises(InputError, match="cannot be repeated"):
            refitting()


def test_pygams_final_fit_is_dropped_if_it_strays(monkeypatch):
    table = simulated(300, 0)
    assert shorth.fit("y ~ s(x) + z", table, "gaussian").result is not None
    monkeypatch.setattr(smoothing, "_candidates", lambda *_: np.array([[1e6, 0], [1e7, 0]]))
    model = shorth.fit("y ~ s(x) + z", table, "gaussian")
    assert model.result is None
    assert model.dispersion == pytest.approx(0.09, rel=0.2)


def test_a_later_fit_of_the_same_gam_changes_nothing():
    table, own = simulated(100, 0), pygam.LinearGAM(pygam.l(0) + pygam.s(1))
    model = shorth.from_fitted(own.fit(table[["x", "z"]], table["y"]), predictors=table.columns[:2])
    before = model.predict_interval(table)
    own.terms[1].edge_knots_ = np.array([-50, 50])
    same_limits(model.predict_interval(table), before)


def test_a_response_never_overwrites_a_predictor(data):
    x, y = data[["x", "w"]].rename(columns={"w": "y"}), data["normal"].to_numpy()
    expected = shorth.fit("normal ~ x + w", data, "gaussian").predict_interval()
    for model in (
        shorth.from_fitted(sm.OLS(y, sm.add_constant(x)).fit()),
        shorth.from_fitted(
            pygam.LinearGAM(pygam.l(0, lam=0) + pygam.l(1, lam=0)).fit(x, y), data=(x, y)
        ),
    ):
        same_limits(model.predict_interval(x), expected, 1e-4)


def test_a_formula_may_use_the_callers_functions_constants_and_arrays(data):
    def squash(x):
        return x / (1 + x)

    shift, extra = 3.0, data["hours"].to_numpy()  # noqa: F841
    table = data.assign(day=pd.date_range("2024-01-01", periods=150), flag=data["seen"] == 1)
    result = smf.ols(
        "squash(amount) ~ squash(x + shift) + extra + day.dt.month + I(flag & (x > 0.5))", table
    ).fit()
    new = table.tail(5).assign(extra=9.0)
    np.testing.assert_allclose(
        shorth.from_fitted(result).predict_interval(new, method="classical")[["lower", "upper"]],
        result.get_prediction(new).conf_int(obs=True),
    )


def test_a_librarys_formula_that_uses_other_rows_is_refused(data):
    def ranked(x):
        return x.rank()

    table = data[["time", "x"]]
    for result in (
        smf.ols("normal ~ I(x - x.mean())", data).fit(),
        smf.ols("normal ~ ranked(x)", data).fit(),
        smf.ols("normal ~ np.minimum(x, x.quantile(0.99))", data).fit(),
        lifelines.WeibullAFTFitter().fit(table, "time", formula="I(x / x.max())"),
    ):
        with pytest.raises(InputError, match="depends on the other rows"):
            shorth.from_fitted(result)


def test_a_row_beyond_patsys_spline_alone_gets_no_limits(data):
    result, new = (
        smf.ols("normal ~ bs(x, df=5) + w", data).fit(),
        {"x": [0.5, 2, 0.4], "w": [1, 1, 9]},
    )
    with pytest.warns(ShorthWarning, match="1 rows, of which the first is 1, get no limits"):
        found = shorth.from_fitted(result).predict_interval(new)["fit"]
    np.testing.assert_allclose(found.dropna(), result.predict(pd.DataFrame(new).drop(1)))


def test_an_exposure_that_did_nothing_in_training_still_counts(data):
    table, new = data.assign(hours=1.0), {"x": 0.5, "hours": [1, 10]}
    for options, named in (
        ({"offset": np.log(table["hours"])}, {}),
        ({"offset": np.zeros(150)}, {"exposure": "hours"}),
        ({}, {"exposure": "hours"}),
    ):
        result = smf.glm("count ~ x", table, family=POISSON, **options).fit()
        one, ten = shorth.from_fitted(result, **named).predict_interval(new)["fit"]
        assert ten == pytest.approx(10 * one)


def test_a_twin_of_the_exposure_is_not_taken_for_it_in_silence(data):
    table = pd.concat([data["hours"].rename("planned"), data], axis=1)
    result = smf.glm("count ~ x", table, family=POISSON, exposure=table["hours"]).fit()
    new = pd.DataFrame({"x": [0.5], "planned": 1, "hours": 10})
    np.testing.assert_allclose(
        shorth.from_fitted(result).predict_interval(new)["fit"], result.predict(new, exposure=10)
    )
    with pytest.warns(ShorthWarning, match="'planned', 'hours' all hold"):
        shorth.from_fitted(smf.poisson("count ~ x", table, exposure=table["hours"]).fit(disp=0))


@pytest.mark.parametrize("role", ["exposure", "offset", "weights", "trials"])
def test_a_role_that_the_model_lacks_is_refused(role, data):
    table = data[["time", "x", "hours"]]
    for result in (
        smf.glm("count ~ x", data, family=POISSON).fit(),
        lifelines.WeibullAFTFitter().fit(table, "time", formula="x"),
    ):
        with pytest.raises(InputError, match="not fitted with it"):
            shorth.from_fitted(result, data=table, **{role: "hours"})


def test_weights_of_zero_and_fractional_frequencies(data):
    data["on"] = (data.index % 3 > 0) * 1.0
    zeros = shorth.from_fitted(smf.wls("normal ~ x", data, weights=data["on"]).fit())
    assert zeros.dispersion == pytest.approx(
        smf.ols("normal ~ x", data.query("on > 0")).fit().scale
    )
    counts, new = 5.0 * data["w"], {"x": [0.2, 0.9]}
    whole, fractional = (
        shorth.from_fitted(smf.glm("normal ~ x", data, freq_weights=each).fit())
        for each in (counts, counts + 1e-6)
    )
    same_limits(*(m.predict_interval(new, method="classical") for m in (fractional, whole)), 0.02)
    assert fractional.dispersion == pytest.approx(whole.dispersion, 1e-4)
    covered = fractional.coverage(data)
    assert covered["lower"] < 0.95 < covered["upper"]


def test_pygams_scale_and_weights_mean_what_pygam_means(data):
    x = data[["x"]].to_numpy()
    assert shorth.from_fitted(pygam.GammaGAM(scale=0.2).fit(x, data["amount"])).dispersion == 0.2
    new = {"x0": 0.5, "size": 40}
    events, shares = (
        shorth.from_fitted(pygam.LogisticGAM().fit(x, y, data["size"]), weights="size")
        .predict_interval(new, method="quantile")
        .iloc[0]
        for y in (data["seen"], data["wins"] / data["size"])
    )
    assert (events["lower"], events["upper"]) == (0, 1)
    expected = stats.binom.ppf([0.025, 0.975], 40, shares["fit"]) / 40
    np.testing.assert_allclose(shares[["lower", "upper"]], expected)


def test_lifelines_rows_and_censoring_are_checked(data):
    table = data[["time", "seen", "x"]]
    fitter = lifelines.WeibullAFTFitter().fit(table, "time", "seen")
    assert shorth.from_fitted(fitter, data=table[::-1]).coverage(method="quantile")["total"] == 150
    for changed in (table.assign(x=table["x"].to_numpy()[::-1]), table.assign(seen=1)):
        with pytest.raises(InputError, match="does not hold the rows"):
            shorth.from_fitted(fitter, data=changed)
    with pytest.raises(InputError, match="ancillary"):
        shorth.from_fitted(
            lifelines.WeibullAFTFitter(fit_intercept=False).fit(
                table, "time", "seen", ancillary=True
            )
        )


def test_coverage_of_left_censored_times_is_that_of_the_true_times():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 3000)
    times = np.exp(x) * rng.weibull(2, x.size)
    table = pd.DataFrame({"x": x, "time": np.maximum(times, 1.5), "seen": times > 1.5})
    model = shorth.from_fitted(
        lifelines.WeibullAFTFitter().fit_left_censoring(table, "time", "seen")
    )
    options = {"method": "quantile", "level": 0.8, "side": "lower"}
    true_rate = np.mean(times >= model.predict_interval(table, **options)["lower"])
    assert model.coverage(table, **options)["rate"] == pytest.approx(true_rate, abs=0.03)
