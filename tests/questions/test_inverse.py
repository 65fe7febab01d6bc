import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shorth
from shorth import ShorthWarning

X = np.linspace(1, 10, 12)
NOISE = np.cos(np.arange(12) ** 2)


def fieller_roots(y, observed):
    slope, intercept = np.polyfit(X, y, 1)
    reach = stats.t.ppf(0.975, 10) ** 2 * np.sum((y - intercept - slope * X) ** 2) / 10
    gap = observed - y.mean()
    quadratic = slope**2 - reach / (12 * X.var()), -2 * slope * gap, gap**2 - reach * 13 / 12
    return np.sort(np.roots(quadratic)) + X.mean()


@pytest.mark.parametrize("method", ["improved", "classical"])
@pytest.mark.parametrize("noise", [1, 1e-5])  # the second set is far narrower than the grid's step
def test_the_linear_model_gives_fiellers_interval(method, noise):
    y = 2 * X + noise * NOISE
    found = shorth.fit("y ~ x", {"x": X, "y": y}, "gaussian").inverse_predict(
        9.3, "x", method=method
    )
    np.testing.assert_allclose(found, [fieller_roots(y, 9.3)], rtol=1e-8)


def test_a_weak_slope_gives_two_rays_or_the_whole_line():
    y = 0.05 * X + NOISE
    model = shorth.fit("y ~ x", {"x": X, "y": y}, "gaussian")
    with (
        pytest.warns(ShorthWarning, match="unbounded"),
        pytest.warns(ShorthWarning, match="2 pieces"),
    ):
        found = model.inverse_predict(8, "x")
    low, high = fieller_roots(y, 8)
    np.testing.assert_allclose(found, [[-np.inf, low], [high, np.inf]], rtol=1e-8)
    assert model.inverse_predict(y.mean(), "x").to_numpy().tolist() == [[-np.inf, np.inf]]


def test_a_parabola_gives_two_pieces_or_none():
    model = shorth.fit("y ~ x + I(x**2)", {"x": X, "y": (X - 5) ** 2 + NOISE / 5}, "gaussian")
    np.testing.assert_allclose(model.inverse_predict(9, "x").mean(axis=1), [2, 8], atol=0.1)
    with pytest.warns(ShorthWarning, match="empty"):
        assert model.inverse_predict(-20, "x").empty


def test_the_one_coefficient_gamma_model_gives_the_papers_closed_form():
    model = shorth.fit(
        "y ~ 0 + x", {"x": X, "y": (2 + NOISE) / X}, "gamma", link="inverse", dispersion=0.5
    )
    u = stats.gamma.ppf([0.05, 0.95], 2)
    expected = u / (2 * model.coefficients["x"] * 0.7) * (1 + (u - 1) / (4 * 12))
    np.testing.assert_allclose(model.inverse_predict(0.7, "x", level=0.9), [expected], rtol=3e-4)


@pytest.mark.parametrize("method", ["improved", "quantile", "shortest", "normal", "conformal"])
def test_a_counts_set_is_where_the_interval_covers_it(method, ceriodaphnia):
    found = ceriodaphnia.inverse_predict(20, "concentration", given={"strain": 2}, method=method)
    x = np.random.default_rng(0).uniform(-1, 3, 3000)
    limits = ceriodaphnia.predict_interval({"concentration": x, "strain": 2}, method=method)
    inside = (
        (found["lower"].to_numpy() <= x[:, None]) & (x[:, None] <= found["upper"].to_numpy())
    ).any(axis=1)
    np.testing.assert_array_equal(inside, (limits["lower"] <= 20) & (limits["upper"] >= 20))
    # Far enough out, the normal interval's lower limit falls back to zero.
    assert np.isfinite(found).all(axis=None) == (method != "normal")


def test_a_zero_count_is_possible_at_any_high_dose(ceriodaphnia):
    assert ceriodaphnia.inverse_predict(0, "concentration", given={"strain": 1})[
        "upper"
    ].tolist() == [np.inf]


def test_where_an_observation_is_a_given_quantile(ceriodaphnia):
    found = ceriodaphnia.inverse_predict(
        20, "concentration", given={"strain": 1}, quantile=0.5, method="quantile"
    )
    intercept, slope = ceriodaphnia.coefficients[:2]
    means = stats.gamma.ppf(0.5, [21, 20])  # P(Poisson <= k) is a gamma tail
    np.testing.assert_allclose(found, [(np.log(means) - intercept) / slope], rtol=1e-8)
    line = shorth.fit("y ~ log(x)", {"x": X, "y": np.log(X) + NOISE / 9}, "gaussian")
    root = np.exp((1.5 - line.coefficients.iloc[0]) / line.coefficients.iloc[1])
    np.testing.assert_allclose(
        line.inverse_predict(1.5, "x", quantile=0.5, method="improved"), [[root, root]], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (20, {"given": None}, "'strain'"),
        (20, {"given": pd.DataFrame({"strain": [1, 2]})}, "one value"),
        (20, {"method": "shorth"}, "simulates"),
        (20, {"solve_for": "strain"}, "factor"),
        (2.5, {}, "not a possible"),
    ],
)
def test_a_bad_question_is_named(y, options, message, ceriodaphnia):
    with pytest.raises(shorth.InputError, match=message):
        ceriodaphnia.inverse_predict(
            y, **{"solve_for": "concentration", "given": {"strain": 1}} | options
        )
