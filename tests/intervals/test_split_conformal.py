"""The guarantee of `split-conformal`, by brute force and against a hand computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import heard
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

import shorth
from shorth.families import FAMILIES
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import split_conformal as module
from shorth.intervals.request import Request
from shorth.intervals.split_conformal import calibration_size, split_conformal

SPLIT = {"method": "split-conformal"}
# For each family, a truth that it gets badly wrong.
WRONG = {
    "gaussian": lambda x, rng: x**2 + np.exp(x) * rng.standard_t(2, x.size),
    "gamma": lambda x, rng: np.exp(x**2 / 2 + rng.standard_normal(x.size)),
    "poisson": lambda x, rng: rng.poisson(np.exp(3 + np.abs(x)) * rng.gamma(3, 1 / 3, x.size)),
    "binomial": lambda x, rng: rng.binomial(30, rng.beta(1, np.exp(x))),
}


def hits(family, columns=3, runs=600, select=None, **asked):
    """Each run's share of 50 new rows below, and above, its 80% limits. The seed never changes."""
    rng, found = np.random.default_rng(1), []
    recipe = replace(Recipe.plain(family, columns), select=select)
    for _ in range(runs):
        x = np.column_stack([np.ones(70), rng.standard_normal((70, 4))])
        rows = Rows.of(x[:, :columns], WRONG[family](x[:, 1], rng), trials=30)
        rows = rows if family == "binomial" else replace(rows, trials=np.ones(70))
        request = Request(0.8, np.random.default_rng(0), **asked)
        fit = estimate(recipe, rows[:20], rng).in_own_order()
        lower, upper = request.opened(*split_conformal(fit, request)(rows[20:]))
        found.append([np.mean(rows.y[20:] < lower), np.mean(rows.y[20:] > upper)])
    return np.array(found)


def gap(misses, expected):
    """How many standard errors the mean lies above what is expected."""
    return (misses.mean() - expected) / stats.sem(misses)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"columns": 5, "select": "backward-aic"}),
        ("gaussian", {"columns": 1}),  # where a seed alone would always hold out the same ranks
        ("gaussian", {"side": "upper"}),
        ("gamma", {"side": "lower"}),
    ],
)
def test_a_continuous_response_is_covered_with_exactly_the_level(family, options):
    """Nine rows are held out, and the eighth score is the limit: 8 / 10 of new rows are within."""
    assert abs(gap(hits(family, **options).sum(axis=1), 0.2)) < 3.5


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_count_is_covered_with_at_least_the_level(family):
    misses = hits(family, runs=300).sum(axis=1)
    assert gap(misses, 0.2) < 3.5 and misses.mean() > 0.12


def test_each_of_two_equal_tails_has_its_own_guarantee():
    below, above = hits("gaussian", equal=True).T
    assert gap(below, 0.1) < 3.5 and gap(above, 0.1) < 3.5
    assert min(below.mean(), above.mean()) > 0.07


def test_the_limits_are_those_of_a_hand_computation(monkeypatch):
    """Of 40 rows the first 19 are held out. At level 0.9 the 18th least |residual| is the reach."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y = x + rng.standard_exponential(40)
    monkeypatch.setattr(module, "_shuffled", lambda fit, _: fit.sample[fit.sample.origin.argsort()])
    model = shorth.fit("y ~ x", {"x": x, "y": y}, "gaussian")
    limits = model.predict_interval({"x": [0, 2]}, level=0.9, **SPLIT)
    line = np.polynomial.Polynomial.fit(x[19:], y[19:], 1)
    reach = np.sort(np.abs(y - line(x))[:19])[17]
    expected = line(np.array([0, 2]))[:, None] + [-reach, reach]
    np.testing.assert_allclose(limits[["lower", "upper"]], expected, atol=1e-5)


@pytest.mark.parametrize("name", [name for name, each in FAMILIES.items() if not each.survival])
def test_every_held_out_row_up_to_the_conformal_rank_is_within_its_limits(name, monkeypatch):
    """The step that the proof needs of each family: limits at t hold every score up to t."""
    rng, family = np.random.default_rng(2), FAMILIES[name]
    x = rng.integers(3, size=80)  # so that counts' scores tie
    y = rng.negative_binomial(4, 1 / (2 + x)).clip(family.least, 20).astype(float)
    y *= (rng.random(80) > 0.2) if family.inflated or name == "tweedie" else 1
    y = {"beta": (y + rng.random(80)) / 22, "gamma": y + 0.5}.get(name, y)
    data, options = pd.DataFrame({"x": x, "y": y}), {"trials": 20} if family.has_trials else {}
    monkeypatch.setattr(module, "_shuffled", lambda fit, _: fit.sample[fit.sample.origin.argsort()])
    limits = shorth.fit("y ~ x", data, name, **options).predict_interval(level=0.8, **SPLIT)
    inside = data["y"].between(limits["lower"], limits["upper"])[:39]
    assert 32 <= inside.sum() <= 36


def test_a_learner_that_memorises_its_rows_is_judged_on_others():
    rng, covered = np.random.default_rng(3), []
    for _ in range(12):
        data = pd.DataFrame({"x": rng.normal(size=700), "y": rng.normal(size=700)})
        model = shorth.fit("y ~ x", data[:200], "gaussian", learner=DecisionTreeRegressor())
        limits = model.predict_interval(data[200:], level=0.8, **SPLIT)
        covered.append(data["y"][200:].between(limits["lower"], limits["upper"]).mean())
    assert abs(gap(np.array(covered), 0.8)) < 3.5


@pytest.mark.parametrize(
    ("n", "level", "size"),
    [(25, 0.95, 19), (100, 0.95, 39), (1000, 0.95, 499), (100, 0.9, 49), (100, 0.93, 42)],
)
def test_about_half_of_the_rows_are_held_out(n, level, size):
    assert calibration_size(n, level) == size


RNG = np.random.default_rng(4)
TABLE = pd.DataFrame(
    {"x": RNG.normal(size=60), "y": RNG.gamma(3, size=60), "g": np.arange(60) % 6, "t": range(60)}
).assign(count=RNG.poisson(4, 60), w=1.5)


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("y ~ x", "gaussian", {"groups": "g"}, "groups, whose rows are not exchangeable"),
        ("y ~ x", "gaussian", {"time": "t"}, "time, whose rows are not exchangeable"),
        ("y ~ x", "gamma", {"groups": "g", "learner": DecisionTreeRegressor()}, "exchangeable"),
        ("count ~ x", "poisson", {"weights": "w"}, "fractional case weights"),
        ("y ~ x", "weibull", {}, "does not suit the weibull family"),
    ],
)
def test_it_is_refused_where_nothing_is_guaranteed(formula, family, options, message):
    with pytest.raises(shorth.InputError, match=message):
        shorth.fit(formula, TABLE, family, **options).predict_interval(**SPLIT)


@pytest.mark.parametrize(("rows", "message"), [(19, "there are 19 in all"), (21, "other 2 cannot")])
def test_too_few_rows_are_refused(rows, message):
    with pytest.raises(shorth.InputError, match=f"holds out 19 rows.*{message}"):
        shorth.fit("y ~ x", TABLE[:rows], "gaussian").predict_interval(**SPLIT)


def test_duplicates_and_impossible_rows_bring_warnings_and_plain_rows_none():
    def said(formula, table, family):
        model = shorth.fit(formula, table, family)
        return heard(lambda: model.predict_interval({"x": [0]}, **SPLIT))

    assert said("y ~ x", TABLE, "gamma")[1] == ""
    assert "guarantee does not hold" in said("y ~ x", pd.concat([TABLE] * 2), "gamma")[1]
    limits, text = said("y ~ x", TABLE.assign(y=(1e5 * TABLE["y"]).round()), "poisson")
    assert "all but impossible" in text
    assert limits[["lower", "upper"]].to_numpy().tolist() == [[0, np.inf]]
