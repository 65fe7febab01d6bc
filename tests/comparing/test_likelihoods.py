import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from lifelines import WeibullAFTFitter
from scipy import integrate, stats
from sklearn.linear_model import LinearRegression

import shorth
from shorth.comparing.measures import Weighing
from shorth.comparing.verdict import verdict


def compared(models, data=None, **options):
    """By the quickest method, since the log score owes nothing to it."""
    found = shorth.compare(models, data, methods="quantile", **options)
    return found.droplevel("method"), found.verdict


def normal(formula, train, test):
    theirs = smf.ols(formula, train).fit()
    return stats.norm(theirs.predict(test), theirs.scale**0.5)


def caught(*arguments, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        shorth.compare(*arguments, **options)
    return heard


def test_leaving_one_out_is_statsmodels_with_the_jacobian_and_paired_errors(data):
    data = data.head(20)
    models = {"log": ("log(amount) ~ x", "gaussian"), "gamma": ("amount ~ x", "gamma")}
    found, _ = compared({name: shorth.fit(f, data, family) for name, (f, family) in models.items()})
    rows, gamma = [], sm.families.Gamma(sm.families.links.Log())
    for at, y in data["amount"].items():
        train, test = data.drop(at), data.loc[[at]]
        logged, glm = (
            normal("np.log(amount) ~ x", train, test),
            smf.glm("amount ~ x", train, family=gamma).fit(),
        )
        laws = (
            stats.lognorm(logged.std(), scale=np.exp(logged.mean())),
            stats.gamma(1 / glm.scale, scale=glm.predict(test) * glm.scale),
        )
        rows.append([-law.logpdf(y).item() for law in laws])
    rows = pd.DataFrame(rows, columns=list(models))
    gaps = rows.sub(rows[rows.mean().idxmin()], axis=0)
    np.testing.assert_allclose(
        found[["log_score", "log_score_se", "log_difference", "log_difference_se"]].T,
        [rows.mean(), rows.sem(), gaps.mean(), gaps.sem()],
        rtol=1e-4,
    )
    theirs = smf.ols("np.log(amount) ~ x", data).fit().aic + 2  # which leaves out the variance
    assert found.loc["log", "aic"] == pytest.approx(theirs + 2 * np.log(data["amount"]).sum())


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_one_model_written_in_three_ways_has_one_score(unit, data):
    data["y"] = data["amount"] / data["amount"][0] * unit
    models = {
        left: shorth.fit(f"{left} ~ x", data, "gaussian") for left in ("log(y)", "log10(3 * y)")
    }
    found, said = compared(models)
    assert np.ptp(found["log_score"]) < 1e-6 and np.ptp(found["aic"]) < 1e-4
    assert "within chance" in said.splitlines()[0]
    plain = compared(shorth.fit("y ~ x", data, "lognormal"))[0]
    assert found["aic"].iloc[0] == pytest.approx(plain["aic"].item())


def test_a_density_beside_counts_gives_the_probability_of_a_unit_interval(data):
    train, test, y = data[:90], data[90:], data["count"][90:]
    models = {
        "poisson": shorth.fit("count ~ x", train, "poisson", exposure="hours"),
        "plain": shorth.fit("count ~ x", train, "gaussian"),
        "log": shorth.fit("log(count + 1) ~ x", train, "gaussian"),
        "quasi": shorth.fit("count ~ x", train, "quasi-poisson"),
    }
    found, said = compared(models, test)
    poisson = smf.poisson("count ~ x", train, exposure=train["hours"]).fit(disp=False)
    plain, log = (normal(f"{left} ~ x", train, test) for left in ("count", "np.log1p(count)"))
    chances = [
        stats.poisson.pmf(y, poisson.predict(test, exposure=test["hours"])),
        plain.cdf(y + 0.5) - plain.cdf(y - 0.5),
        log.cdf(np.log(y + 1.5)) - log.cdf(np.log(y + 0.5)) * (y > 0),
    ]
    np.testing.assert_allclose(found["log_score"], [*-np.log(chances).mean(axis=1), np.nan], 1e-5)
    np.testing.assert_allclose(found["aic"], [poisson.aic, np.nan, np.nan, np.nan])
    assert "no AIC for 'plain', 'log'" in said and "no log score or AIC for 'quasi'" in said


def test_a_share_is_rounded_to_its_own_trials(data):
    data["share"] = data["wins"] / data["size"]
    train, test = data[:90], data[90:]
    models = {
        "binomial": shorth.fit("share ~ x", train, "binomial", weights="size"),
        "plain": shorth.fit("share ~ x", train, "gaussian"),
    }
    glm = smf.glm("share ~ x", train, family=sm.families.Binomial(), var_weights=train["size"])
    plain, half = normal("share ~ x", train, test), 0.5 / test["size"]
    chances = [
        stats.binom.pmf(test["wins"], test["size"], glm.fit().predict(test)),
        plain.cdf(test["share"] + half) - plain.cdf(test["share"] - half),
    ]
    found = compared(models, test)[0]["log_score"]
    np.testing.assert_allclose(found, -np.log(chances).mean(axis=1), 1e-5)


@pytest.mark.parametrize(
    "rival", [("y ~ x", "tweedie"), ("sqrt(y) ~ x", "gaussian"), ("log(y + 0.001) ~ x", "gaussian")]
)
def test_a_zero_has_a_probability_in_every_model_if_it_has_in_one(rival, data):
    data["y"] = data["amount"] * (data.index % 4 > 0)
    train, test, y = data[:90], data[90:], data["y"][90:]
    models = {
        "plain": shorth.fit("y ~ x", train, "gaussian"),
        "rival": shorth.fit(rival[0], train, rival[1]),
    }
    (found, said), plain = compared(models, test), normal("y ~ x", train, test)
    expected = -np.where(y == 0, plain.logcdf(0), plain.logpdf(y)).mean()
    assert found.loc["plain", "log_score"] == pytest.approx(expected)
    assert 0 < found.loc["rival", "log_score"] < 2 * expected and "0 or less" in said
    assert found["aic"].notna().tolist() == [False, rival[1] == "tweedie"]


def test_censored_times_have_lifelines_likelihood_in_any_unit(data):
    train, test = (rows[["time", "seen", "x"]] for rows in (data[:90], data[90:]))
    models = {
        left: shorth.fit(f"{left} ~ x", train, "weibull", event="seen")
        for left in ("time", "I(time / 7)")
    }
    found, theirs = compared(models, test)[0], WeibullAFTFitter().fit(train, "time", "seen")
    np.testing.assert_allclose(found["log_score"], -theirs.score(test), 1e-4)
    np.testing.assert_allclose(found["aic"], theirs.AIC_, 1e-6)


def test_weights_divide_a_variance_or_count_cases(data):
    train, test = data[:90], data[90:]
    theirs = smf.wls("normal ~ x", train, weights=train["w"]).fit()
    law = stats.norm(theirs.predict(test), (theirs.scale / test["w"]) ** 0.5)
    found = compared(shorth.fit("normal ~ x", train, "gaussian", weights="w"), test)[0].iloc[0]
    assert found["log_score"] == pytest.approx(-law.logpdf(test["normal"]).mean())
    assert found["aic"] == pytest.approx(theirs.aic + 2)

    data["n"] = 1 + data.index % 3
    short = shorth.fit("I(time / 7) ~ x", data, "weibull", weights="n")
    long = shorth.fit("time ~ x", data.loc[data.index.repeat(data["n"])], "weibull")
    assert compared(short)[0]["aic"].item() == pytest.approx(long.summary().constants["aic"])


@pytest.mark.parametrize("size", [3, 1e5])
def test_a_new_group_is_integrated_out_even_far_in_the_tail(size):
    rng = np.random.default_rng(0)
    train = pd.DataFrame({"site": np.arange(100) % 20})
    train["y"] = rng.poisson(size * np.exp(rng.normal(0, 0.7, 20))[train["site"]])
    model = shorth.fit("y ~ 1", train, "poisson", groups="site")
    test = pd.DataFrame({"site": [20, 21, 22], "y": np.round(size * np.array([0.3, 1, 30]))})
    effect = stats.norm(model.coefficients.item(), model.summary().constants["group_sd"])
    chances = []
    for y in test["y"]:
        eta = np.log(y) + np.linspace(-12, 12, 4001) / y**0.5
        chances.append(integrate.simpson(stats.poisson.pmf(y, np.exp(eta)) * effect.pdf(eta), eta))
    found = shorth.compare(model, test)["log_score"].item()
    assert found == pytest.approx(-np.log(chances).mean(), 1e-5)


def test_a_series_is_scored_by_its_forecasts_and_has_no_aic(data):
    data["t"], data["y"] = np.arange(150), data["normal"].rolling(5, 1).mean()
    model = shorth.fit("y ~ 1", data[:140], "gaussian", time="t")
    found, ahead = shorth.compare(model, data[140:]), model.predict_distribution(data[140:])
    assert found["log_score"].item() == pytest.approx(-ahead.logpdf(data["y"][140:]).mean())
    assert found["aic"].isna().all() and "a time series" in found.verdict


def test_a_librarys_model_is_scored_as_ours_is_and_a_learner_has_no_aic(data):
    models = {
        "ours": shorth.fit("normal ~ x", data, "gaussian"),
        "theirs": shorth.from_fitted(smf.ols("normal ~ x", data).fit()),
        "learner": shorth.fit("normal ~ x", data, "gaussian", learner=LinearRegression()),
    }
    found = shorth.compare(models)
    np.testing.assert_allclose(*found[["log_score", "aic"]].to_numpy()[:2])
    assert found.loc["learner", "log_difference"] < 0.02
    assert np.isnan(found.loc["learner", "aic"]) and "no AIC for 'learner'" in found.verdict


def test_fits_to_different_rows_have_no_aic(data):
    models = {start: shorth.fit("count ~ x", data[start:][:60], "poisson") for start in (0, 30)}
    found, said = compared(models, data[90:])
    assert found["aic"].isna().all() and found["log_score"].notna().all()
    assert "fitted to different rows" in said


def test_methods_share_their_models_log_score_and_are_ranked_by_their_intervals(data):
    model = shorth.fit("normal ~ x", data, "gaussian")
    found = shorth.compare(model, methods=["quantile", "classical"])
    assert found["log_score"].nunique() == 1 and found.verdict.startswith("By interval score")


def test_the_true_family_wins_and_the_verdict_is_shown():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = rng.negative_binomial(1.5, 1.5 / (1.5 + np.exp(1.5 + 0.6 * data["x"])))
    families = {"poisson": "poisson", "<nb>": "negative-binomial"}
    models = {name: shorth.fit("y ~ x", data, family) for name, family in families.items()}
    found = pickle.loads(pickle.dumps(shorth.compare(models)))
    by_log, by_interval = found.verdict.splitlines()
    assert "'<nb>' has the best" in by_log and "beyond chance" in by_log
    assert "within chance" in by_interval
    assert (
        "'<nb>' has the best" in str(found)
        and "&lt;nb&gt;&#x27; has the best" in found._repr_html_()
    )
    assert found.loc["<nb>", "aic"] == pytest.approx(
        smf.negativebinomial("y ~ x", data).fit(disp=False).aic
    )
    assert not caught(models)


@pytest.mark.parametrize("clusters", [None, np.arange(24) % 4])
def test_within_chance_is_a_paired_t_test(clusters):
    rng, weighing = np.random.default_rng(0), Weighing(np.ones(24), clusters)
    for _ in range(60):
        a = rng.normal(0, 9, 24)
        b = a + rng.normal(0.4, 1, 24)
        units = (a, b) if clusters is None else (np.bincount(clusters, each) for each in (a, b))
        said = verdict("score", "fit", {"a": a, "b": b}, weighing)[0]
        assert ("within chance" in said) == (stats.ttest_rel(*units).pvalue > 0.05)


def test_a_warning_that_models_or_folds_share_comes_once(data):
    class Noisy(LinearRegression):
        def fit(self, x, y):
            warnings.warn("Did not converge.", stacklevel=1)
            np.log(np.zeros(1))
            return super().fit(x, y)

    with pytest.warns((UserWarning, RuntimeWarning)):
        learner = shorth.fit("normal ~ x", data, "gaussian", learner=Noisy())
    assert not caught(learner)  # it has had its say

    data.loc[0, "g"] = "lone"
    models = {f: shorth.fit("amount ~ x + g", data, f, weights="w") for f in ("gaussian", "gamma")}
    (lost,) = caught(models, methods=["quantile", "auto"], groups=data.index % 5)
    assert "models 'gaussian', 'gamma' give 1 of 150" in str(lost.message)
    assert lost.filename == __file__
    heard = caught(models, data.drop(columns="w").assign(x=data["x"] * 0.9), methods="quantile")
    assert sum("have no 'w'" in str(each.message) for each in heard) == 1
    assert {each.filename for each in heard} == {__file__}
    models["again"] = models["gamma"]
    heard = caught(models, methods=["quantile", "classical"])
    assert sum("does not suit" in str(each.message) for each in heard) == 1
