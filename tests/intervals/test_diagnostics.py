import numpy as np
import pandas as pd
import pytest
from helpers import fitted
from scipy import signal

import shorth
from shorth.intervals.diagnostics import advice


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative-binomial", "gamma", "weibull"])
def test_the_right_family_gets_no_advice(family):
    assert advice(fitted(family)._fit) == []


@pytest.mark.parametrize(
    ("formula", "family", "options", "expected"),
    [
        ("spread ~ x + g", "poisson", {"exposure": "hours"}, "negative-binomial"),
        ("clumped ~ x + g", "binomial", {"trials": "size"}, "beta-binomial"),
        ("amount ~ x + g", "gaussian", {}, "gamma"),
        ("positive ~ x + g", "poisson", {}, "truncated-poisson"),
        ("bent ~ x", "gaussian", {}, "smooth term"),
    ],
)
def test_the_wrong_family_points_to_a_better_one(formula, family, options, expected, data):
    data["bent"] = data["normal"] + 8 * np.square(data["x"])
    assert expected in " ".join(advice(shorth.fit(formula, data, family, **options)._fit))


def test_rows_that_follow_each_other_are_noticed():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 100))
    for memory, expected in ((0.0, False), (0.6, True)):
        table = pd.DataFrame({"x": x, "y": x + signal.lfilter([1], [1, -memory], noise)})
        built = shorth.fit("y ~ x", table, "gaussian")._built
        said = advice(built.fit, built.encoder.rows(table, observed=True)[0])
        assert any("resembles the next" in sentence for sentence in said) == expected


def test_the_advice_points_to_zeros_and_shares(data):
    table = data.assign(
        cost=data["amount"] * data["seen"],
        share=(data["wins"] + 0.1) / (data["size"] + 0.2),
        visits=(data["count"] + 6) * data["seen"],
    )
    for response, tried, pointed in [
        ("cost", "gaussian", "tweedie"),
        ("share", "gaussian", "beta"),
        ("visits", "poisson", "zero-inflated-poisson"),
        ("visits", "negative-binomial", "zero-inflated-negative-binomial"),
    ]:
        assert f"--family {pointed}" in " ".join(
            advice(shorth.fit(f"{response} ~ x", table, tried)._fit)
        )
        assert "--family" not in " ".join(
            advice(shorth.fit(f"{response} ~ x", table, pointed)._fit)
        )
