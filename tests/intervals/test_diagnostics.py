import numpy as np
import pytest
from helpers import fitted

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
