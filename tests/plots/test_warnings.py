"""A public call says each thing once, and passes on none of NumPy's warnings."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import heard

import shorth
from shorth.errors import warn
from shorth.quiet import entry_point

X, NOISE = np.linspace(0, 1, 30), np.random.default_rng(0).normal(size=30)
AWKWARD = {
    "separation": ("y ~ x", {"y": 1 * (X > 0.5)}, "binomial"),
    "huge values": ("y ~ x", {"y": 1e100 * (3 + NOISE)}, "gaussian"),
    "constant": ("y ~ x", {"y": 0}, "poisson"),
    "overflow": ("y ~ x", {"y": np.exp(300 * X + NOISE)}, "gamma"),
    "outlier": ("y ~ x", {"y": NOISE + 500 * (np.arange(30) == 9)}, "gaussian"),
    "few detected": (
        "Surv(y, seen, type='left') ~ x",
        {"y": np.exp(NOISE).clip(0.7), "seen": np.exp(NOISE) > np.quantile(np.exp(NOISE), 0.9)},
        "lognormal",
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_bring_our_own_warnings_alone_and_each_once(case):
    formula, columns, family = AWKWARD[case]
    model = shorth.fit(formula, pd.DataFrame({"x": X} | columns), family)
    new = {"x": [0.5, 1e4]}
    for call in (
        partial(model.predict_interval, new),
        partial(model.predict_total, new),
        partial(model.mean_interval, new),
        partial(model.quantile_interval, new, 0.9),
        partial(model.probability_interval, new, 1),
        partial(model.predict_count, new, at_most=1),
        partial(model.predict_distribution, new, method="auto"),
        partial(model.inverse_predict, 1, "x"),
        partial(model.inverse_mean, 0.5, "x"),
        partial(model.plot, "x", mean=True),
        partial(model.plot_inverse, 1, "x"),
        partial(model.bootstrap, 20),
        model.plot_response,
        model.plot_overdispersion,
        model.coverage,
        model.summary,
        model.doubts,
    ):
        with warnings.catch_warnings(record=True) as caught, suppress(shorth.InputError):
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            call()
        said = [str(each.message) for each in caught]
        assert len(said) == len(set(said))


def test_a_call_leaves_the_filters_the_next_call_and_other_threads_alone():
    def noisy():
        warn("Said.")
        warn("Said.")
        np.mean([])

    @entry_point
    def public():
        entry_point(noisy)()
        noisy()

    before = list(warnings.filters)
    public()
    assert warnings.filters == before
    assert heard(lambda: (public(), public()))[1] == "Said.\nSaid."
    with ThreadPoolExecutor(1) as pool:
        said = heard(entry_point(lambda: pool.submit(noisy).result()))[1]
    assert said.count("Said.") == 2 and "empty slice" in said
