import numpy as np
import pandas as pd
import pytest
from helpers import fitted
from scipy import stats

import shorth


def test_a_frequency_table_is_covered_as_its_rows_written_out_are():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"x": rng.integers(0, 3, 900)})
    rows["y"] = rng.poisson(np.exp(0.3 * rows["x"]))
    table = rows.value_counts().rename("n").reset_index()
    model = shorth.fit("y ~ x", table, "poisson", weights="n")
    limits = model.predict_interval(rows)
    covered = rows["y"].between(limits["lower"], limits["upper"]).sum()
    exact = stats.binomtest(covered, 900).proportion_ci()
    expected = [covered, 900, covered / 900, *exact, (limits["upper"] - limits["lower"]).mean()]
    for data in (None, table, rows):
        np.testing.assert_allclose(model.coverage(data), expected)


def test_weights_that_divide_a_variance_count_no_rows(data):
    assert (
        fitted("gaussian").coverage(data)["total"] == fitted("gaussian").coverage()["total"] == 150
    )


def test_fractional_weights_add_no_evidence(data):
    plain, weighted = (
        shorth.fit("count ~ x", data.assign(n=n), "poisson", weights="n").coverage(
            method="quantile"
        )
        for n in (1, 100.5)
    )
    np.testing.assert_allclose(
        weighted[["rate", "lower", "upper"]], plain[["rate", "lower", "upper"]]
    )


def test_the_length_of_a_proportions_interval_is_a_proportion(data):
    data["share"] = data["wins"] / data["size"]
    model = shorth.fit("share ~ x", data, "binomial", weights="size")
    limits = model.predict_interval()
    assert model.coverage()["length"] == pytest.approx((limits["upper"] - limits["lower"]).mean())
