"""`Model.result` lines up with the user's table, and a library's robust errors are kept."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import shorth

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


@pytest.fixture
def table():
    """Rows with shuffled labels. The third lacks its predictor, and the sixth counts for none."""
    rng = np.random.default_rng(34)
    x = rng.normal(size=60)
    columns = {
        "x": np.where(np.arange(60) == 2, np.nan, x),
        "count": rng.poisson(np.exp(1.5 + x / 2)) * (rng.random(60) < 0.8),
        "time": np.exp(x + rng.normal(size=60) / 2),
        "share": rng.beta(3, 3, 60),
        "yes": rng.integers(2, size=60),
        "n": np.where(np.arange(60) == 5, 0, rng.integers(1, 4, 60)),
    }
    return pd.DataFrame(columns, [f"row {at}" for at in rng.permutation(60)])


@pytest.mark.parametrize(
    ("response", "family", "weights"),
    [
        ("time", "gaussian", "n"),
        ("count", "poisson", None),
        ("count", "poisson", "n"),
        ("yes", "binomial", "n"),
        ("count", "tweedie", "n"),
        ("share", "beta", None),
        ("count", "zero-inflated-poisson", None),
    ],
)
def test_statsmodels_rows_are_the_tables(response, family, weights, table):
    options = {"power": 1.5} if family == "tweedie" else {}
    model = shorth.fit(f"{response} ~ x", table, family, weights=weights, **options)
    used = table.dropna().query("n > 0" if weights else "n >= 0")
    fitted = model.predict_distribution(used).mean()
    result = pickle.loads(pickle.dumps(model.result))
    residuals = result.resid if family.startswith(("beta", "zero")) else result.resid_response
    pd.testing.assert_series_equal(residuals, used[response] - fitted, check_names=False, atol=1e-4)


def test_a_weight_that_counts_cases_gives_the_errors_of_repeated_rows(table):
    weighted = shorth.fit("count ~ x", table, "poisson", weights="n").result
    repeated = shorth.fit("count ~ x", table.loc[table.index.repeat(table["n"])], "poisson").result
    np.testing.assert_allclose(weighted.bse, repeated.bse)
    assert (weighted.llf, weighted.df_resid) == pytest.approx((repeated.llf, repeated.df_resid))


def test_a_model_without_frequencies_repeats_labels(table):
    result = shorth.fit("count ~ x", table, "zero-inflated-poisson", weights="n").result
    assert result.resid.index.equals(table.dropna().index.repeat(table.dropna()["n"]))


@pytest.mark.parametrize(
    "index",
    [np.arange(60)[::-1], np.arange(60) % 7, pd.MultiIndex.from_product([range(30), ["b", "a"]])],
    ids=["reversed", "repeated", "nested"],
)
def test_lifelines_rows_are_the_tables(index, table):
    table = table.set_axis(index)
    result = shorth.fit("time ~ x", table, "weibull", weights="n").result
    used = table.dropna().query("n > 0")
    np.testing.assert_array_equal(result.durations, used["time"])
    assert result.durations.index.equals(used.index) == used.index.is_unique
    np.testing.assert_array_equal(result.weights, used["n"])


def test_statsmodels_first_import_lets_no_warning_out():
    code = "import shorth; assert shorth.fit('y ~ 1', {'y': [3] * 9}, 'poisson').result"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "PerfectSeparation" not in done.stderr


def test_lifelines_robust_errors_need_no_rows(table):
    from lifelines import LogNormalAFTFitter

    table = table.dropna()[["x", "time"]].head(25)
    table["time"] **= 1 + table["x"] ** 2
    fitter = LogNormalAFTFitter().fit(table, "time", robust=True)
    ours = shorth.from_fitted(fitter).summary().coefficients[["lower", "upper"]]
    np.testing.assert_allclose(ours, fitter.confidence_intervals_.loc["mu_"].loc[ours.index], 1e-4)
