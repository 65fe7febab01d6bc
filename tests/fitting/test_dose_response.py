"""`logistic4`, against R's nls and against SciPy."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import offered, reference, warned
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression

import shorth
from shorth.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")
R = reference("curves.json")
RUNS = pd.DataFrame(R["data"])
DOSES = np.repeat(np.r_[0, 3.0 ** np.arange(-3, 4)], 3)
CURVE = "y ~ logistic4(dose)"


def curve(dose, bottom=20, top=200, ec50=1.2, slope=1.3):
    with np.errstate(all="ignore"):
        return bottom + (top - bottom) / (1 + (dose / ec50) ** slope)


def plate(seed=0, dose=DOSES, noise=6, **truth):
    y = np.random.default_rng(seed).normal(curve(dose, **truth), noise)
    return pd.DataFrame({"dose": dose, "y": y})


@pytest.fixture(scope="module")
def model():
    """Each dose's three responses have the true mean, and a standard deviation of 6."""
    noise = np.random.default_rng(0).normal(size=(8, 3))
    data = {"dose": DOSES, "y": curve(DOSES) + 6 * stats.zscore(noise, 1, ddof=1).ravel()}
    return shorth.fit(CURVE, data, "gaussian")


def test_estimates_and_profile_limits_are_those_of_nls():
    summary = shorth.fit("density ~ logistic4(conc)", RUNS[RUNS["run"] == 1], "gaussian").summary()
    found = summary.coefficients
    assert list(found.index) == ["bottom", "top", "ec50", "slope"]
    np.testing.assert_allclose(found["estimate"], R["estimate"], 1e-5, 1e-6)
    np.testing.assert_allclose(found[["lower", "upper"]].T, [R["lower"], R["upper"]], 2e-3)
    for name in ("dispersion", "log_likelihood"):
        assert summary.constants[name] == pytest.approx(R[name], 1e-5)


@pytest.mark.parametrize("parallel", [True, False])
def test_the_test_of_parallelism_is_that_of_anova(parallel):
    formula = f"density ~ logistic4(conc, by=run, parallel={parallel})"
    model = shorth.fit(formula, RUNS, "gaussian")
    assert model.summary().constants["parallel_p_value"] == pytest.approx(R["p_value"], 1e-4)
    if parallel:
        assert list(model.coefficients.index) == ["bottom", "top", "ec50[1]", "ec50[2]", "slope"]
        np.testing.assert_allclose(model.mean_interval()["fit"], R["parallel"], atol=1e-5)


@pytest.mark.parametrize(("slope", "unit"), [(1.3, 1.0), (-0.9, 1e-9), (2.5, 1e6)])
def test_a_weighted_fit_with_a_zero_dose_is_scipys_in_any_units(slope, unit):
    data = plate(slope=slope).assign(w=np.tile([1.0, 2, 5], 8))
    wanted, _ = optimize.curve_fit(curve, DOSES, data["y"], [20, 200, 1, slope], data["w"] ** -0.5)
    scaled = data.assign(dose=DOSES * unit, y=data["y"] / unit)
    found = shorth.fit(CURVE, scaled, "gaussian", weights="w").coefficients
    np.testing.assert_allclose(found * [unit, unit, 1 / unit, 1], wanted, 1e-4)


FINE = {"xatol": 1e-5, "fatol": 1e-9, "maxfev": 5000}
LAWS = {
    "gamma": lambda mu, size: stats.gamma(size, scale=mu / size),
    "poisson": lambda mu, size: stats.poisson(mu),
    "negative-binomial": lambda mu, size: stats.nbinom(size, size / (size + mu)),
    "binomial": lambda mu, size: stats.binom(50, mu / 220),
}


@pytest.mark.parametrize("family", LAWS)
def test_other_families_maximise_scipys_likelihood(family):
    y = LAWS[family](curve(DOSES), 30).rvs(random_state=1)
    options = {"trials": 50} if family == "binomial" else {}
    model = shorth.fit(CURVE, {"dose": DOSES, "y": y}, family, **options)

    def loss(logs):
        law = LAWS[family](curve(DOSES, *np.exp(logs[:4])), np.exp(logs[4]))
        return -(law.logpdf if family == "gamma" else law.logpmf)(y).sum()

    best = np.exp(
        optimize.minimize(
            loss, np.log([20, 200, 1.2, 1.3, 30]), method="Nelder-Mead", options=FINE
        ).x
    )
    size = 220 if family == "binomial" else 1
    np.testing.assert_allclose(model.coefficients * [size, size, 1, 1], best[:4], 1e-3)
    if family == "negative-binomial":
        assert 1 / model.dispersion == pytest.approx(best[4], 1e-2)


def test_the_gradient_is_the_predictors_under_a_link_and_an_exposure():
    data = pd.DataFrame({"dose": np.tile(DOSES, 2), "f": np.repeat(["a", "b"], 24), "e": 2.0})
    data["y"] = np.random.default_rng(0).poisson(2 * curve(data["dose"]))
    fit = shorth.fit(
        "y ~ logistic4(dose, by='f', parallel=True)", data, "poisson", exposure="e"
    )._fit
    wanted = optimize.approx_fprime(fit.coefficients, lambda b: fit.predictor(fit.sample, b), 1e-7)
    np.testing.assert_allclose(fit.gradient(fit.sample), wanted, atol=1e-5)
    assert fit.coefficients[1] == pytest.approx(200, 0.05)


def test_every_question_holds_the_truth(model):
    new, mean = pd.DataFrame({"dose": [0, 1.0, 9]}), curve(np.array([0, 1.0, 9]))
    pairs = [
        (model.predict_interval(new), mean),
        (model.mean_interval(new, simultaneous=True), mean),
        (model.predict_total(new), mean.sum()),
        (model.quantile_interval(new, 0.8), mean + 6 * stats.norm.ppf(0.8)),
        (model.probability_interval(new[1:2], 120), stats.norm.sf(120, mean[1], 6)),
        (model.predict_count(new, at_most=150), 2),
        (model.contrast_interval(new, new[:1], scale="ratio"), mean / 200),
        (model.inverse_mean(110, "dose"), 1.2),
        (model.inverse_mean(0.55, "dose", relative_to=0), 1.2),
        (model.inverse_predict([108, 110, 112], "dose"), 1.2),
        (model.bootstrap(40).intervals().loc[["ec50"]], 1.2),
        (pickle.loads(pickle.dumps(model)).predict_interval(new, method="normal"), mean),
    ]
    for found, truth in pairs:
        assert ((found["lower"] <= truth) & (truth <= found["upper"])).all()
        assert (found["upper"] - found["lower"] < 0.3 * np.max(truth) + 0.6).all()
    assert not any(doubt.affects for doubt in model.doubts()) and model.result is None


def test_a_reading_on_a_plateau_gives_a_one_sided_set(model):
    assert model.inverse_predict(203, "dose")["lower"].item() == pytest.approx(0, abs=1e-9)
    assert model.inverse_predict(17, "dose")["upper"].item() == np.inf
    with pytest.warns(shorth.ShorthWarning, match="'logistic4' is not finite"):
        assert model.predict_interval({"dose": [-1.0]}).isna().all(axis=None)


@pytest.mark.parametrize(
    ("data", "said", "name", "end", "value"),
    [
        (plate(1, ec50=60, slope=-1), "at the high doses", "top", "upper", np.inf),
        (plate(ec50=60, slope=1), "at the high doses", "ec50", "upper", np.inf),
        (plate(dose=DOSES[3:], ec50=0.02), "at the low doses", "ec50", "lower", 0),
        (plate(ec50=1.7, slope=12), "Too few doses lie between", "slope", "upper", np.inf),
        (plate(top=20), "neither end", "ec50", "upper", np.inf),
    ],
)
def test_what_the_doses_cannot_fix_is_open_and_named(data, said, name, end, value):
    assert any(said in each for each in warned(lambda: shorth.fit(CURVE, data, "gaussian")))
    summary = shorth.fit(CURVE, data, "gaussian").summary()
    assert summary.coefficients.loc[name, end] == value
    assert any(said in each for each in summary.doubts)


def test_plateaus_at_the_ends_of_the_range_have_limits_near_the_exact_ones():
    """None of 60 died untreated, which gives an exact upper limit of 6%."""
    dead = [0, 0, 0, 0, 0, 0, 0, 1, 0, 2, 3, 1, 9, 11, 10, 18, 19, 17, *[20] * 6]
    table = {"dose": 3 * DOSES, "y": dead}
    model = shorth.fit(CURVE, table, "binomial", trials=20)
    low, high = model.mean_interval({"dose": [0, 81]})[["lower", "upper"]].to_numpy() / 20
    assert 0.005 < low[1] < 0.1 and 0.9 < high[0] < 0.995
    assert len(model.inverse_mean(0.5, "dose")) == 1
    assert model.predict_total({"dose": [0, 0]})["upper"].item() <= 4
    table["y"] = np.random.default_rng(0).poisson(curve(DOSES, 0, 20, 1, -2))
    assert shorth.fit(CURVE, table, "poisson").mean_interval({"dose": 0})["upper"].item() < 2


def test_an_inactive_sample_has_no_upper_potency_and_leaves_the_plateaus_to_the_standard():
    lots = pd.concat([plate().assign(f="a"), plate(1, bottom=200).assign(f="b")])
    model = shorth.fit("y ~ logistic4(dose, by=C(f), parallel=True)", lots, "gaussian")
    found = model.inverse_mean(110, "dose", given={"f": "b"}, versus={"f": "a"})
    assert found["upper"].item() == np.inf and model.summary().coefficients["lower"]["bottom"] > 0


def test_the_command_keeps_the_spelling_of_a_curves_labels_in_a_saved_model(tmp_path):
    lots = pd.concat([plate().assign(f="1.1"), plate(1, ec50=4).assign(f="1.10")])
    lots.to_csv(rows := tmp_path / "lots.csv", index=False)
    formula, saved = "y ~ logistic4(dose, by=f)", tmp_path / "lots.shorth"
    main(["fit", str(rows), formula, "--family", "gaussian", "--output", str(saved)])
    wanted = shorth.fit(formula, lots, "gaussian").coefficients
    pd.testing.assert_series_equal(shorth.load(saved).coefficients, wanted)


def test_curves_that_are_parallel_are_not_doubted():
    for seed in range(3):
        lots = pd.concat([plate(seed).assign(f="a"), plate(seed + 9, ec50=2).assign(f="b")])
        model = shorth.fit("y ~ logistic4(dose, by=f, parallel=True)", lots, "gaussian")
        assert "interaction" not in {doubt.kind for doubt in model.doubts()}


def test_a_wrong_shape_is_named_with_a_formula_that_mends_it():
    bump = plate(noise=3).eval("y = y + 30 * exp(-log((dose + 1e-9) / 0.15) ** 2 / 3)")
    lots = pd.concat([plate().assign(f="a"), plate(1, top=150).assign(f="b")])
    parallel = "y ~ logistic4(dose, by=f, parallel=True)"
    for formula, data, kind in [(CURVE, bump, "curve"), (parallel, lots, "interaction")]:
        model = shorth.fit(formula, data, "gaussian")
        (doubt,) = (each for each in model.doubts() if each.kind == kind)
        assert (
            shorth.fit(offered(doubt.message), data, "gaussian").dispersion < model.dispersion / 2
        )


def test_the_plot_has_a_log_axis_with_room_for_zero_and_compare_prefers_the_curve(model):
    assert model.plot("dose").get_xscale() == "symlog"
    assert model.plot_inverse(99, "dose").get_xscale() == "symlog"
    line = shorth.fit("y ~ log1p(dose)", model._built.data, "gaussian")
    scores = shorth.compare({"curve": model, "line": line})["score"]
    assert scores.iloc[0] < scores.iloc[1] * 0.8


@pytest.mark.parametrize(
    ("right", "options", "said"),
    [
        ("logistic4(dose) + f", {}, "no other term"),
        ("logistic4(dose):f", {}, "no other term"),
        ("logistic4(dose) + (1 | f)", {}, "random effects"),
        ("logistic4(dose)", {"time": "t"}, "time"),
        ("logistic4(dose)", {"select": "lasso"}, "select"),
        ("logistic4(dose)", {"link": "log"}, "link='log'"),
        ("logistic4(dose)", {"family": "weibull"}, "weibull family"),
        ("logistic4(dose)", {"learner": LinearRegression()}, "no learner"),
        ("logistic4(dose, parallel=True)", {}, "needs by="),
        ("logistic4(dose, 1, 2, 3)", {}, "Write logistic4(dose)"),
        ("logistic4(f)", {}, "must be a number"),
        ("logistic4(log(dose + 0.1))", {}, "not its logarithm"),
        ("logistic4(dose - 1)", {}, "must be 0 or more"),
        ("logistic4(t % 3)", {}, "3 distinct doses"),
        ("logistic4(dose, by=t // 6)", {}, "curve of '0.0' has 2 distinct"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(right, options, said):
    data = plate().assign(f=["a", "b"] * 12, t=np.arange(24))
    with pytest.raises(shorth.InputError, match=re.escape(said)):
        shorth.fit(f"y ~ {right}", data, **{"family": "gaussian"} | options)


@pytest.mark.parametrize("method", ["improved", "model-average"])
def test_methods_for_linear_predictors_are_refused(model, method):
    with pytest.raises(shorth.InputError, match="dose–response curve"):
        model.predict_interval(method=method)
