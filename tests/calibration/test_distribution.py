"""The calibrated distribution, as a user meets it."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import shorth
from shorth.studies.own.hard import Hard

rng = np.random.default_rng(0)
x, g = rng.normal(size=300), np.arange(300) % 12
effect = rng.normal(0, 0.7, 12)[g]
time = np.exp(x / 2) * rng.weibull(2, 300)
DATA = pd.DataFrame(
    {
        "x": x,
        "g": g,
        "amount": np.exp(x / 2 + effect) * rng.gamma(3, 1, 300),
        "count": 1 + rng.negative_binomial(2, 2 / (2 + np.exp(1 + x / 2 + effect))),
        "hits": rng.binomial(12, special.expit(x + effect)),
        "time": np.minimum(time, 3),
        "event": time < 3,
    }
)
NEW = pd.DataFrame({"x": [-1.0, 0.2, np.nan, 1.3], "g": [3, 99, 1, 0]})
MODELS = [
    ("amount", "gaussian", {}),
    ("amount", "gaussian", {"groups": "g"}),
    ("amount", "gamma", {}),
    ("count", "poisson", {}),
    ("count", "poisson", {"groups": "g"}),
    ("count", "negative-binomial", {"groups": "g"}),
    ("count", "truncated-poisson", {}),
    ("hits", "binomial", {"trials": 12}),
    ("hits", "binomial", {"trials": 12, "groups": "g"}),
    ("time", "weibull", {"event": "event"}),
    ("time", "loglogistic", {"event": "event"}),
]


@pytest.fixture(scope="module", params=MODELS, ids=lambda case: "-".join([case[1], *case[2]]))
def model(request):
    response, family, options = request.param
    return shorth.fit(f"{response} ~ x", DATA, family, **options)


def test_the_intervals_are_read_from_it(model):
    law = model.predict_distribution(NEW, method="auto", seed=3)
    equal = model.predict_interval(NEW, level=0.9, tails="equal", seed=3)
    np.testing.assert_allclose(equal[["lower", "upper"]].T, law.ppf([[0.05], [0.95]]))
    upper = model.predict_interval(NEW, level=0.9, side="upper", seed=3)["upper"]
    np.testing.assert_allclose(upper, law.isf(0.1))

    short = model.predict_interval(NEW, level=0.9, seed=3)
    lower, upper = short[["lower", "upper"]].to_numpy().T
    mass = np.delete(law.cdf(upper) - law.cdf(lower - law.discrete), 2)
    assert (mass > 0.9 - 1e-6).all() and (law.discrete or (mass < 0.9 + 1e-6).all())
    assert not (upper - lower > 1.01 * (equal["upper"] - equal["lower"]) + law.discrete).any()


def test_blocks_of_rows_give_the_same_answers(model, monkeypatch):
    law = model.predict_distribution(NEW, method="auto")
    questions = [law.cdf, law.logpdf, lambda y: law.ppf(np.divide(y, 10)), lambda y: law.isf(0.1)]
    whole = [question([[2], [5]]) for question in questions]
    monkeypatch.setattr("shorth.calibration.distribution.MOST_ROWS", 3)
    for question, expected in zip(questions, whole, strict=True):
        np.testing.assert_allclose(question([[2], [5]]), expected, rtol=1e-6)


def test_it_is_a_distribution(model):
    law = model.predict_distribution(NEW.dropna(), method="auto")
    draws = law.rvs((4000, 3), random_state=1)
    uniform = law.cdf(draws) - (rng.random(draws.shape) * law.pdf(draws) if law.discrete else 0)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3
    assert (np.abs(draws.mean(axis=0) - law.mean()) < 4 * law.std() / 4000**0.5).all()
    low, high = law.ppf([[0.1], [0.8]])
    if law.discrete:
        counts = np.arange(high.max() + 1)[:, None]
        np.testing.assert_allclose(law.pmf(counts).sum(axis=0, where=counts <= high), law.cdf(high))
    else:
        grid = np.linspace(low, high, 4000)
        np.testing.assert_allclose(np.trapezoid(law.pdf(grid), grid, axis=0), 0.7, atol=2e-3)
    np.testing.assert_allclose([law.cdf(-np.inf), law.sf(np.inf), law.pdf(np.inf)], 0)


def test_a_row_with_a_missing_value_has_none(model):
    law = model.predict_distribution(NEW, method="auto")
    for values in (law.cdf(2), law.ppf(0.3), law.pdf(2), law.mean(), law.rvs()):
        assert np.isnan(values).tolist() == [False, False, True, False]


def test_a_survivors_distribution_is_the_conditional_one():
    model = shorth.fit("time ~ x", DATA, "weibull", event="event")
    whole, later = (
        model.predict_distribution({"x": 0}, method="auto", survived=s) for s in (None, 0.8)
    )
    assert later.sf(1.5) == pytest.approx(whole.sf(1.5) / whole.sf(0.8))
    limits = model.predict_interval({"x": 0}, survived=0.8).iloc[0]
    assert later.cdf(limits["upper"]) - later.cdf(limits["lower"]) == pytest.approx(0.95)


def test_censoring_that_hides_the_upper_tail_is_said():
    early = DATA.assign(time=DATA["time"].clip(upper=0.5), event=DATA["time"] < 0.5)
    model = shorth.fit("time ~ 1", early, "weibull", event="event")
    with pytest.warns(shorth.ShorthWarning, match="upper limit rests on the weibull"):
        reach = model.predict_interval().attrs["calibrated_to"]
    assert reach == pytest.approx(early["event"].mean(), abs=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict_interval(side="lower")


def test_a_much_larger_row_gets_the_error_of_the_mean_and_a_warning():
    small = pd.DataFrame({"y": np.random.default_rng(5).poisson(4, 400), "size": 10})
    model = shorth.fit("y ~ 1", small, "poisson", exposure="size")
    with pytest.warns(shorth.ShorthWarning, match="over 10 times the exposure"):
        limits = model.predict_interval({"size": 1e6}, tails="equal").iloc[0]
    exact = stats.gamma.ppf([0.025, 0.975], small["y"].sum()) * 1e6 / 4000
    assert limits["upper"] - limits["lower"] == pytest.approx(np.diff(exact)[0], rel=0.15)


@pytest.mark.parametrize(
    ("case", "size", "runs", "least"),
    [
        ("known-poisson", 15, 10, 0.93),
        ("known-binomial", 15, 10, 0.93),
        ("few-gaussian", 3, 120, 0.92),
        ("exposure", 1000, 100, 0.92),
        ("tenth-gaussian", 500, 20, 0.92),
        ("tenth-poisson", 500, 20, 0.91),
        ("rising-spread", 500, 30, 0.92),
        ("noisy-ends", 600, 25, 0.89),
        ("early-weibull", 300, 60, 0.885),
    ],
)
def test_it_covers_where_trusting_the_model_does_not(case, size, runs, least):
    rng = np.random.default_rng(6)
    found = pd.DataFrame(Hard(case, size).run(rng) for _ in range(runs)).mean()
    assert found["auto/coverage"] > least > found["trusting/coverage"]


@pytest.mark.parametrize(
    "method", ["shorth", "shortest", "residual-shorth", "normal-cv", "pivotal"]
)
def test_other_methods_can_leave_equal_tails(method):
    family = {"pivotal": "weibull", "shorth": "gamma", "shortest": "gamma"}.get(method, "gaussian")
    data = pd.DataFrame({"y": np.random.default_rng(7).standard_exponential(3000)})
    model, draws = shorth.fit("y ~ 1", data, family), {"shorth": 20_000}.get(method)
    own, equal = (
        model.predict_interval(data[:1], level=0.8, method=method, tails=tails, draws=draws).iloc[0]
        for tails in ("shortest", "equal")
    )
    assert stats.expon.sf(equal["upper"]) == pytest.approx(0.1, abs=0.015)
    assert own["lower"] < 0.03 and (method == "normal-cv" or equal["lower"] > 0.085)


def test_the_shortest_interval_of_a_lognormal_is_found_at_any_level():
    y = np.exp(0.5 * special.ndtri((np.arange(5000) + 0.5) / 5000))
    model = shorth.fit("y ~ 1", {"y": y}, "lognormal")
    for level in (0.5, 0.95, 0.99):
        below = np.linspace(0, 1 - level, 2000)
        exact = np.min(stats.lognorm.ppf(below + level, 0.5) - stats.lognorm.ppf(below, 0.5))
        found = model.predict_interval(level=level).iloc[0]
        assert found["upper"] - found["lower"] == pytest.approx(exact, rel=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_summaries_of_many_distributions_need_little_memory():
    script = """
import numpy as np, shorth
rng = np.random.default_rng(0)
model = shorth.fit("y ~ x", {"x": rng.normal(size=200), "y": rng.normal(size=200)}, "gaussian")
many = model.predict_distribution({"x": np.zeros(200_000)}, method="auto")
assert np.ptp(many.mean()) == 0 and np.ptp(many.shortest(0.9)[0]) < 1e-12
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert int(peak) < 600_000  # all at once, the quantiles alone would take 1.8 GB
