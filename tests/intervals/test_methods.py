"""Each method against an answer from outside."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import fitted, reference
from scipy import stats

import shorth
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import calibrated, pivotal
from shorth.intervals.request import Request

LIMITS = ["lower", "upper"]


@pytest.mark.parametrize("method", ["classical", "improved"])
def test_t_limits_match_predict_lm(method, data):
    limits = fitted("gaussian").predict_interval(data.head(6), level=0.9, method=method)
    np.testing.assert_allclose(limits, reference("families.json")["linear"])


def test_normal_limits_match_the_delta_method_in_r(data):
    limits = fitted("poisson").predict_interval(data.head(6), level=0.9, method="normal")
    np.testing.assert_allclose(
        limits[LIMITS], np.maximum(reference("families.json")["normal"], 0), rtol=1e-6
    )


def test_the_residual_intervals_follow_olives_formulas():
    table = shorth.datasets.load("buxton").query("height > 100")
    ols = sm.OLS(table["height"], sm.add_constant(table.iloc[:, 1:])).fit()
    residuals, spread = (
        np.sort(ols.resid),
        np.sqrt(82 / 77 * (1 + ols.get_influence().hat_matrix_diag)),
    )
    tails, start = np.quantile(residuals, [0.025, 0.975]), np.argmin(residuals[77:] - residuals[:5])
    model = shorth.fit("height ~ .", table, "gaussian")
    for method, ends in {
        "residual-quantile": tails * (1 + 15 / 82),
        "residual-conservative": np.abs(tails).max() * np.array([-1, 1]),
        "residual-shorth": residuals[[start, start + 77]] * (1 + 15 / 82),
    }.items():
        expected = ols.fittedvalues.to_numpy()[:, None] + np.outer(spread, ends)
        np.testing.assert_allclose(model.predict_interval(method=method)[LIMITS], expected)
    found = model.coverage(method="residual-quantile")
    assert (found["covered"], found["total"]) == (79, 82)
    assert (found["lower"], found["upper"]) == pytest.approx(
        stats.binomtest(79, 82).proportion_ci()
    )


def test_the_residual_shorth_serves_a_gaussian_gam():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0, 6, 4400)})
    table["y"] = 3 * np.sin(table["x"]) + rng.exponential(size=4400)
    model = shorth.fit("y ~ s(x)", table[:400], "gaussian")
    limits = model.predict_interval(table[400:], method="residual-shorth")
    assert model.coverage(table[400:], method="residual-shorth")["rate"] == pytest.approx(
        0.95, abs=0.025
    )
    assert (limits["upper"] - limits["lower"]).mean() < 3.92  # the normal interval's length


@pytest.mark.parametrize("case", ["weak", "strong", "many"])
def test_model_averaging_matches_bms(case):
    theirs = reference("mixed_and_averaged.json")["averaged"][case]
    table = pd.DataFrame(theirs["x"]).add_prefix("x").assign(y=theirs["y"])
    limits = shorth.fit("y ~ .", table, "gaussian").predict_interval(
        table.head(4), method="model-average", draws=100_000
    )
    sampled = case == "many"  # too many terms to enumerate
    np.testing.assert_allclose(
        list(limits.attrs["inclusion"].values()),
        theirs["inclusion"],
        atol=0.12 if sampled else 1e-5,
    )
    np.testing.assert_allclose(limits[LIMITS], theirs["limits"], atol=0.08 if sampled else 0.04)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_seeds_averaged_limits_do_not_depend_on_the_signs_of_eigenvectors(
    family, data, monkeypatch
):
    model, eigh = fitted(family), np.linalg.eigh
    usual = model.predict_interval(data.head(6), method="model-average")
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))
    np.testing.assert_allclose(model.predict_interval(data.head(6), method="model-average"), usual)


def test_the_resampling_methods_repeat_the_selection():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(50, 26))).add_prefix("x").rename(columns={"x0": "y"})
    chosen = shorth.fit("y ~ .", table, "gaussian", select="backward-aic")
    pretended = shorth.fit(f"y ~ {' + '.join(chosen.selected)}", table, "gaussian")
    for method in ("normal-cv", "bootstrap", "bootstrap-normal", "conformal"):
        honest, naive = (
            m.predict_interval(method=method)[LIMITS].diff(axis=1).mean()["upper"]
            for m in (chosen, pretended)
        )
        assert honest > 1.15 * naive, method


def test_bootstrap_normal_counts_the_means_variance_twice():
    table = pd.DataFrame({"y": stats.norm.ppf(np.linspace(0.1, 0.9, 8))})
    limits = shorth.fit("y ~ 1", table, "gaussian").predict_interval(
        table.head(1), method="bootstrap-normal", draws=8000
    )
    variance = table["y"].var(ddof=0)
    assert limits["upper"][0] == pytest.approx(1.96 * np.sqrt(variance * (1 + 2 / 8)), rel=0.025)


def test_the_pivotal_limit_is_students_for_uncensored_lognormal_times(data):
    new = {"x": [0.5, 2.0]}
    ours = shorth.fit("time ~ x", data.head(12), "lognormal").predict_interval(
        new, side="upper", method="pivotal", draws=4000
    )
    exact = shorth.fit("log(time) ~ x", data.head(12), "gaussian").predict_interval(
        new, side="upper", method="classical"
    )
    np.testing.assert_allclose(
        np.log(ours["upper"] / ours["fit"]), exact["upper"] - exact["fit"], rtol=0.04
    )


def mean_coverage(family, truth, method, n, sets=120):
    rng, covered = np.random.default_rng(2), []
    for _ in range(sets):
        x = np.column_stack([np.ones(n + 100), rng.normal(size=n + 100)])
        rows = truth(Rows.of(x), x[:, 1], rng)
        fit = estimate(Recipe.plain(family, 2), rows[:n], rng)
        lower, upper = method(fit, Request(0.9, rng, draws=60))(rows[n:])
        covered.append((lower <= rows.y[n:]) & (rows.y[n:] <= upper))
    return np.mean(covered)


def with_y(draw, **more):
    return lambda rows, x, rng: Rows.of(rows.x, draw(x, rng), **more)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("poisson", with_y(lambda x, rng: rng.negative_binomial(2, 2 / (2 + np.exp(4 + x))))),
        (
            "truncated-poisson",
            with_y(lambda x, rng: 1 + rng.negative_binomial(2, 2 / (2 + np.exp(4 + x)))),
        ),
        ("negative-binomial", with_y(lambda x, rng: rng.poisson(np.exp(4 + x - x**2 / 4)))),
        (
            "binomial",
            with_y(lambda x, rng: rng.binomial(200, rng.beta(5, 5 * np.exp(x))), trials=200),
        ),
        ("gamma", with_y(lambda x, rng: np.exp(x + rng.standard_t(5, x.size)))),
        ("gaussian", with_y(lambda x, rng: x + np.exp(x / 2) * rng.standard_t(3, x.size))),
    ],
)
def test_conformal_holds_its_level_under_the_wrong_family(family, truth):
    assert 0.885 < mean_coverage(family, truth, calibrated.calibrated, n=60) < 0.94


def test_pivotal_holds_its_level_with_few_censored_rows():
    def truth(rows, x, rng):
        life, limit = (
            np.exp(x) * rng.weibull(2, x.size),
            np.r_[rng.exponential(4, 20), np.full(100, np.inf)],
        )
        return Rows.of(rows.x, np.minimum(life, limit), event=life <= limit)

    assert mean_coverage("weibull", truth, pivotal.pivotal, n=20) == pytest.approx(0.9, abs=0.025)


def test_conformal_says_when_there_are_too_few_rows_and_is_then_no_shorter_than_the_model(data):
    model = shorth.fit("normal ~ x", data.head(12), "gaussian")
    with pytest.warns(shorth.ShorthWarning, match="too few to calibrate"):
        ours = model.predict_interval()
    assert np.isfinite(ours).all(axis=None)
    assert (ours["upper"] > model.predict_interval(method="quantile")["upper"]).all()


def test_coverage_of_censored_times_is_that_of_the_times_themselves():
    rng = np.random.default_rng(3)
    life, limit = rng.weibull(2, 6000), rng.exponential(1, 6000)
    model = shorth.fit(
        "t ~ 1", {"t": np.minimum(life, limit), "e": life <= limit}, "weibull", event="e"
    )
    assert model.coverage(level=0.8, method="quantile")["rate"] == pytest.approx(0.8, abs=0.015)
