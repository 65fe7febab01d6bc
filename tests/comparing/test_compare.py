import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import fitted
from lifelines import KaplanMeierFitter
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import shorth
from shorth import progress
from shorth.comparing import measures

MEASURES = ["coverage", "length", "score"]


def by_hand(limits, y, level=0.95):
    """Each row's hit, length and score. The score is 2 / α times the two quantile losses."""
    lower, upper, y, alpha = *np.asarray(limits).T, np.asarray(y), 1 - level
    losses = sum(
        mean_pinball_loss([y], [limit], alpha=tail, multioutput="raw_values")
        for limit, tail in ((lower, alpha / 2), (upper, 1 - alpha / 2))
    )
    columns = (lower <= y) & (y <= upper), upper - lower, 2 / alpha * losses
    return pd.DataFrame(dict(zip(MEASURES, columns, strict=True)), dtype=float)


def least_squares(formula, train, test):
    return smf.ols(formula, train).fit().get_prediction(test).conf_int(obs=True)


def test_a_small_sample_is_statsmodels_leaving_one_out_in_the_responses_units(data):
    data, formulas = data.head(24), {"plain": "amount ~ x", "logged": "np.log(amount) ~ x"}
    models = {name: shorth.fit(formula, data, "gaussian") for name, formula in formulas.items()}
    found, expected = shorth.compare(models, methods="classical").droplevel("method"), {}
    for name, formula in formulas.items():
        limits = np.vstack(
            [least_squares(formula, data.drop(at), data.loc[[at]]) for at in data.index]
        )
        expected[name] = by_hand(np.exp(limits) if name == "logged" else limits, data["amount"])
        np.testing.assert_allclose(found.loc[name, MEASURES].astype(float), expected[name].mean())
        errors = found.loc[name, [f"{each}_se" for each in MEASURES]].astype(float)
        np.testing.assert_allclose(errors, expected[name].sem())
    best, other = found["score"].sort_values().index
    gaps = expected[other]["score"] - expected[best]["score"]
    np.testing.assert_allclose(found.loc[[best, other], "difference"], [0, gaps.mean()])
    assert found.loc[other, "difference_se"] == pytest.approx(gaps.sem())


def test_each_fold_repeats_the_knots_the_selection_and_the_calibration(data):
    """With times in a row, the folds are known: five stretches of the later half."""
    data["t"], formula = np.arange(150), "amount ~ ns(x, 3) + hours + w"
    model = shorth.fit(formula, data, "gamma", select="backward-aic")
    found = shorth.compare(model, time=data["t"].sample(frac=1, random_state=0), seed=3)
    first = np.random.default_rng(3).integers(2**63)
    seeds, limits = np.random.default_rng(first).integers(2**63, size=5), []
    for start, seed in zip(range(75, 150, 15), seeds, strict=True):
        refit = shorth.fit(formula, data[:start], "gamma", select="backward-aic")
        limits.append(refit.predict_interval(data[start : start + 15], seed=int(seed)))
    expected = by_hand(pd.concat(limits)[["lower", "upper"]], data["amount"][75:])
    np.testing.assert_allclose(
        found.loc["model", MEASURES].astype(float), expected.mean(), rtol=1e-4
    )
    assert found.attrs["held_out"] == "later values of t"


def test_a_trend_in_dates_is_judged_on_later_dates():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=200)})
    table["y"] = np.arange(200) ** 2 / 200 + rng.normal(size=200)
    model = shorth.fit("y ~ day", table, "gaussian")
    ahead, among = (
        shorth.compare(model, methods=["classical"], time=time) for time in (True, False)
    )
    assert ahead["coverage"].item() < 0.3 < 0.9 < among["coverage"].item()


def test_whole_groups_are_held_out_and_are_the_units_of_the_error(data):
    data["site"] = np.arange(150) % 10
    data["normal"] += 2 * data["site"]
    pooled = shorth.fit("normal ~ x", data, "gaussian")
    found = shorth.compare(pooled, methods=["classical"], groups=data["site"]).iloc[0]
    means = pd.DataFrame(
        by_hand(least_squares("normal ~ x", data.drop(rows.index), rows), rows["normal"]).mean()
        for _, rows in data.groupby("site")
    )
    np.testing.assert_allclose(
        found[["score", "score_se"]].astype(float), means["score"].agg(["mean", "sem"])
    )

    mixed = shorth.fit("normal ~ x", data, "gaussian", groups="site")
    new, known = (shorth.compare(mixed, groups=groups) for groups in (True, False))
    assert new.attrs["held_out"] == "whole groups of site"
    assert new["length"].item() > 3 * known["length"].item()
    fixed = shorth.fit("normal ~ x + C(site)", data, "gaussian")
    with pytest.raises(
        shorth.InputError, match=r"'fixed' gives 150 of 150 rows no limits.*groups=False"
    ):
        shorth.compare({"fixed": fixed, "mixed": mixed})


def test_new_rows_get_each_models_own_limits_and_the_worst_subgroup_is_found(data):
    test = data[60:].assign(normal=lambda rows: rows["normal"] + 9 * (rows["g"] == "b"))
    test.loc[149, "hours"] = np.nan
    models = {
        right: shorth.fit(f"normal ~ {right}", data[:60], "gaussian")
        for right in ("x", "hours + g")
    }
    with pytest.warns(shorth.ShorthWarning, match="1 of the 90 rows"):
        found = shorth.compare(models, test, level=0.8, seed=5)
    test = test.drop(149)
    for name, model in models.items():
        limits = model.predict_interval(test, level=0.8, seed=5)[["lower", "upper"]]
        expected = by_hand(limits, test["normal"], 0.8)
        np.testing.assert_allclose(found.loc[name, MEASURES].astype(float), expected.mean())
        own = expected["coverage"][(test["g"] == "b").to_numpy()].mean()
        assert found.loc[name, ["worst", "worst_coverage"]].tolist() == [
            "g = b",
            pytest.approx(own),
        ]
    left, right = found.plot()
    np.testing.assert_allclose(left.lines[0].get_xdata().astype(float), found["coverage"])
    np.testing.assert_allclose(right.lines[0].get_xdata().astype(float), found["difference"])


@pytest.mark.parametrize(("side", "tail"), [("upper", 0.9), ("lower", 0.1)])
def test_one_limit_is_scored_by_its_quantile_loss(side, tail, data):
    model = shorth.fit("normal ~ x", data[:75], "gaussian")
    limit = model.predict_interval(data[75:], side=side, level=0.9)[side]
    found = shorth.compare(model, data[75:], side=side, level=0.9)["score"].item()
    assert found == pytest.approx(mean_pinball_loss(data["normal"][75:], limit, alpha=tail) / 0.1)


def test_the_order_of_rows_and_models_changes_nothing(data):
    shuffled = data.sample(frac=1, random_state=0)
    one, two = (
        shorth.compare(
            {name: shorth.fit(f"count ~ {name}", rows, "poisson") for name, rows in each}
        )
        for each in ([("x", data), ("x + g", shuffled)], [("x + g", shuffled), ("x", shuffled)])
    )
    np.testing.assert_allclose(one[MEASURES], two.loc[one.index, MEASURES])


def test_a_frequency_table_is_judged_as_its_rows_are(data):
    rows = data[["g", "count"]]
    table = rows.value_counts().rename("n").reset_index()
    one = shorth.compare(shorth.fit("count ~ g", rows, "poisson"))
    two = shorth.compare(shorth.fit("count ~ g", table, "poisson", weights="n"))
    pd.testing.assert_frame_equal(one, two)
    model = shorth.fit("count ~ g", table, "poisson", weights="n")
    columns = [*MEASURES, "coverage_se", "score_se"]
    np.testing.assert_allclose(*(shorth.compare(model, each)[columns] for each in (rows, table)))


def test_copies_leave_together(data):
    thrice = pd.concat([data.head(20)] * 3, ignore_index=True)
    found = shorth.compare(shorth.fit("normal ~ x", thrice, "gaussian"), methods="classical")
    limits = [
        least_squares("normal ~ x", thrice[thrice.index % 20 != at], data.loc[[at]])
        for at in range(20)
    ]
    expected = by_hand(np.vstack(limits), data["normal"].head(20))["score"]
    np.testing.assert_allclose(
        found[["score", "score_se"]].iloc[0], [expected.mean(), expected.sem()]
    )


def test_censored_times_are_weighted_as_kaplan_and_meier_weight_them(data):
    times = data["time"].round(1).to_numpy()  # with ties
    horizon, weights = measures.uncensoring(times, data["seen"].to_numpy(), np.ones(150))
    curve = KaplanMeierFitter().fit(times, data["seen"])
    for time in np.quantile(times[times < horizon], [0.2, 0.6, 0.9]):
        assert np.mean(weights * (times > time)) == pytest.approx(curve.predict(time))


def test_censoring_leaves_the_score_where_it_would_have_been():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    life, end = np.exp(x / 2) * rng.weibull(2, x.size), rng.uniform(0, 4, x.size)
    table = pd.DataFrame({"x": x, "t": np.minimum(life, end), "seen": life <= end})
    model = shorth.fit("t ~ x", table[:300], "weibull", event="seen")
    found = shorth.compare(model, table[300:], methods="quantile")
    limits = model.predict_interval(table[300:], method="quantile")[["lower", "upper"]]
    truth = by_hand(limits.clip(upper=(top := found.attrs["horizon"])), life[300:].clip(max=top))
    assert found["score"].item() == pytest.approx(
        truth["score"].mean(), abs=3 * found["score_se"].item()
    )
    rate = found["coverage"].item()
    assert found["coverage_se"].item() == pytest.approx(
        stats.bernoulli.std(rate) / 19_700**0.5, rel=0.01
    )


def test_training_rows_as_data_get_a_warning(data):
    with pytest.warns(shorth.ShorthWarning, match="are training rows"):
        shorth.compare(fitted("gamma"), data)


def test_a_method_is_left_out_only_where_it_does_not_suit(data):
    models = {family: shorth.fit("amount ~ x", data, family) for family in ("gaussian", "gamma")}
    with pytest.warns(shorth.ShorthWarning, match="'classical' does not suit model 'gamma'"):
        found = shorth.compare(models, methods=["quantile", "classical"])
    assert list(found.index) == [
        ("gaussian", "quantile"),
        ("gaussian", "classical"),
        ("gamma", "quantile"),
    ]


def test_progress_counts_each_fold_of_each_model(monkeypatch):
    counted = []
    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr(progress._thread, "busy", False, raising=False)  # a report switches it on
    monkeypatch.setattr(
        progress, "_with_bar", lambda items, what, _: counted.append((what, len(items))) or items
    )
    shorth.compare({"a": fitted("gamma"), "b": fitted("gamma")}, methods="quantile")
    assert ("Comparing", 10) in counted


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "normal ~ x",
            lambda rows: rows,
            "'a' and 'b' have different responses, 'amount' and 'normal'",
        ),
        (
            "amount ~ x",
            lambda rows: rows[1:],
            "'a' and 'b' were fitted to different rows, 150 and 149",
        ),
        (
            "amount ~ x",
            lambda rows: rows.assign(amount=rows["amount"] * 2),
            "different values of 'amount'",
        ),
        ("amount ~ x", lambda rows: rows.assign(x=rows["x"].round()), "'x' differs"),
        ("I(1 / amount) ~ x", lambda rows: rows, "different responses"),
    ],
)
def test_models_of_other_rows_or_responses_are_refused(formula, change, message, data):
    first = shorth.fit("amount ~ x", data, "gaussian")
    with pytest.raises(shorth.InputError, match=message):
        shorth.compare({"a": first, "b": shorth.fit(formula, change(data), "gaussian")})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "must be a dict"),
        ({"models": {"a": 1}}, "not a model"),
        ({"methods": ["classical"]}, "does not suit model 'model': the gamma family"),
        ({"methods": []}, "list of names"),
        ({"method": "auto"}, "Did you mean 'methods'"),
        ({"level": 95}, "between 0 and 1"),
        ({"groups": "site"}, "pass the column itself"),
        ({"groups": [1, 2]}, "each of the table's 150 rows"),
        ({"groups": [1, 2] * 75}, "too few"),
        ({"time": "g"}, "must be a date"),
        ({"data": {"x": [1]}}, "Model 'model': There is no column"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(shorth.InputError, match=message):
        shorth.compare(**{"models": fitted("gamma")} | arguments)
