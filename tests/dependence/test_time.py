"""Rows in time, against dense algebra, known truths and real series."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import heard, reference, same_limits
from scipy import linalg, signal, stats

import shorth
from shorth.cli import main
from shorth.fitting.series.state_space import Parameters
from shorth.uncertainty.draws import Draws
from shorth.uncertainty.error import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")


def autoregressive(n, rho, seed=0):
    rng = np.random.default_rng(seed)
    errors = signal.lfilter([1], [1, -rho], rng.normal(size=n + 100))[100:]
    data = pd.DataFrame({"t": np.arange(n), "x": rng.normal(size=n)})
    return data.assign(y=50 + data.x + errors, date=pd.date_range("2001-01-01", periods=n))


def lengths(limits):
    return (limits["upper"] - limits["lower"]).to_numpy()


@pytest.fixture(scope="module", params=["rough", "smooth"])
def panel(request):
    """Three series with gaps and repeated times; then rows between, before and after, and new."""
    rng = np.random.default_rng(2)
    old = pd.DataFrame({"t": rng.integers(0, 60, 70) * 0.7, "g": rng.integers(3, size=70)})
    new = pd.DataFrame(
        {"t": [-5, 7, 20.1, 45, 50, 50, 44, 48, 48], "g": [0, 1, 2, 0, 0, 1, 7, 7, 8]}
    )
    every = pd.concat([old, new], ignore_index=True).assign(
        x=rng.normal(size=79), w=rng.uniform(1, 3, 79)
    )
    every["y"] = every.x + every.g + np.sin(every.t / 4 + every.g) + rng.normal(0, 0.4, 79)
    if request.param == "smooth":
        every["y"] += 10 * np.sin(every.t / 8 + 2 * every.g)
    return shorth.fit("y ~ x", every[:70], "gaussian", time="t", groups="g", weights="w"), every


def covariance(fit, point, time, groups):
    """Of the effects, in units of the noise's variance."""
    ar, timescale, level, start, slope = point
    t = (np.asarray(time) - fit.effects.model.origin) / fit.effects.model.step
    apart = np.abs(np.subtract.outer(t, t))
    walked = (np.add.outer(np.abs(t), np.abs(t)) - apart) / 2
    within = ar * np.exp(-apart / timescale) + start + level * (1 + walked)

    def of_rise(h):  # half the variance of the slope's integral over h steps
        return slope * timescale**2 * (np.abs(h) / timescale + np.expm1(-np.abs(h) / timescale))

    within += np.add.outer(of_rise(t), of_rise(t)) - of_rise(apart)
    return within * np.equal.outer(np.asarray(groups), np.asarray(groups))


def kriged(k, noise, x, y, old, new):
    """The predictions, and the covariance of their errors."""
    zeros = np.zeros((x.shape[1],) * 2)
    system = np.block([[k[old][:, old] + np.diag(noise[old]), x[old]], [x[old].T, zeros]])
    right = np.vstack([k[old][:, new], x[new].T])
    weights = linalg.solve(system, right)
    return y[old] @ weights[: -x.shape[1]], k[new][:, new] - right.T @ weights


def test_forecasts_are_the_mixture_of_dense_kriging(panel):
    model, every = panel
    fit, x, old = model._fit, np.column_stack([np.ones(79), every.x]), np.arange(79) < 70
    noise = every.w[:70].mean() / every.w.to_numpy()
    parameters, scales, weights = fit.effects.parameters, fit.effects.scales, fit.effects.weights
    found = [
        kriged(covariance(fit, each, every.t, every.g), noise, x, every.y.to_numpy(), old, ~old)
        for each in zip(*parameters, strict=True)
    ]
    means, errors = map(np.array, zip(*found, strict=True))
    mean = weights @ means
    errors = np.tensordot(weights * scales * fit.effects.model.unit**2, errors, 1)
    errors += ((means - mean).T * weights) @ (means - mean)

    rows, labels = (
        model._built.encoder.rows(every[70:])[0],
        model._built.encoder.structure.labels(every[70:]),
    )
    assert len(weights) > 5
    np.testing.assert_allclose(fit.eta(rows), mean, atol=1e-6)
    np.testing.assert_allclose(fit.error_variance(rows), np.diag(errors), 1e-6)
    joint, sizes, sets = (
        fit.effects.joint(rows, labels),
        np.sqrt(fit.effects.variance(rows)),
        np.arange(9) // 6,
    )
    adder = np.eye(2)[sets].T
    of_sums = joint.variances(sizes, sets) + np.square(adder @ fit.error_root(rows)).sum(axis=1)
    np.testing.assert_allclose(of_sums, np.diag(adder @ errors @ adder.T), 1e-6)
    drawn = Draws(Uncertainty(fit, 0)).effects(rows, labels)(np.arange(9)) * sizes
    wanted = errors - fit.error_root(rows) @ fit.error_root(rows).T
    assert np.abs((np.cov(drawn.T) - wanted) / np.outer(sizes, sizes)).max() < 0.12


def test_a_forecast_has_the_tails_of_its_scale_mixture():
    """Dense kriging gives each point's variance, and SciPy the kurtosis of their mixture."""
    data = autoregressive(60, 0.6)
    model, old = shorth.fit("y ~ x", data[:40], "gaussian", time="t"), np.arange(60) < 40
    fit, effects, last = model._fit, model._fit.effects, np.arange(60) == 59
    x, y = np.column_stack([np.ones(60), data.x]), data.y.to_numpy()
    found = [
        kriged(covariance(fit, each, data.t, np.zeros(60)), np.ones(60), x, y, old, last)
        for each in zip(*effects.parameters, strict=True)
    ]
    means, errors = (np.ravel(each) for each in zip(*found, strict=True))
    noise = effects.scales * effects.model.unit**2
    errors = noise * errors + (means - effects.weights @ means) ** 2

    def matching_df(variances):  # Student's t has the excess kurtosis 6 / (df - 4)
        normals = stats.norm(scale=np.sqrt(variances))
        second, fourth = (effects.weights @ normals.moment(order) for order in (2, 4))
        return 4 + 6 / (fourth / second**2 - 3)

    # We take 2 degrees of freedom more than would match.
    row = model._built.encoder.rows(data[last])[0]
    share = effects.weights @ errors / (effects.weights @ (errors + noise))
    of_response = effects.prediction_df(row, share, np.inf).item()
    assert of_response == pytest.approx(matching_df(errors + noise) + 2)
    of_mean = effects.between_df / effects.between_share(row).item() ** 2
    assert of_mean == pytest.approx(matching_df(errors) + 2)


def test_variance_parameters_are_weighed_by_the_restricted_likelihood(panel):
    fit = panel[0]._fit
    sample, parameters = (
        fit.sample,
        Parameters(*np.array([[0, 2, 0.1, 1, 0], [3, 5, 1e-4, 9, 0], [0, 9, 2, 0.5, 4]]).T),
    )
    dense = []
    for each in zip(*parameters, strict=True):
        v = covariance(fit, each, sample.time, sample.groups) + np.diag(
            1 / fit.effects.model.precisions
        )
        contrasts = linalg.null_space(sample.x.T)
        v, y = contrasts.T @ v @ contrasts, contrasts.T @ sample.y
        dense.append(stats.multivariate_normal(cov=v * (y @ linalg.solve(v, y)) / y.size).logpdf(y))
    found = fit.effects.model.restricted_likelihood(parameters, (0, np.inf))[0]
    np.testing.assert_allclose(np.diff(found), np.diff(dense), atol=1e-6)


def test_held_out_rows_are_predicted_from_earlier_times_alone(panel, monkeypatch):
    monkeypatch.setattr("shorth.fitting.series.one_step.ORIGINS", 500)  # so every time is one
    fit = panel[0]._fit
    (forward, held), sample = fit.effects.one_step_ahead(), fit.sample
    assert held.size > 55
    for row in held[::11]:
        past, own = sample.time < sample.time[row], np.arange(70) == row
        means = [
            kriged(covariance(fit, each, sample.time, sample.groups),
                   1 / fit.effects.model.precisions,
                   sample.x, sample.y, past, own)[0][0]
            for each in zip(*fit.effects.parameters, strict=True)
        ]  # fmt: skip
        assert forward.eta(sample[own])[0] == pytest.approx(fit.effects.weights @ means, abs=1e-4)
    calibrated = Uncertainty.of(fit, np.random.default_rng(0)).calibration.validation.observed
    np.testing.assert_allclose(calibrated.eta, forward.eta(calibrated.rows))


def test_a_long_series_gets_the_limits_of_the_true_autoregression():
    data = autoregressive(2012, 0.8)
    model, new = shorth.fit("y ~ x", data[:2000], "gaussian", time="t"), data[2000:]
    powers, last = 0.8 ** np.arange(13), (data.y - 50 - data.x)[1999]
    rows, total = model.predict_interval(new), model.predict_total(new)
    np.testing.assert_allclose(rows["fit"], 50 + new.x + last * powers[1:], atol=0.3)
    np.testing.assert_allclose(lengths(rows), 3.92 * np.sqrt(np.cumsum(powers[:-1] ** 2)), 0.09)
    assert lengths(total) == pytest.approx(3.92 * np.linalg.norm(np.cumsum(powers[:-1])), 0.09)
    assert total["fit"].item() == pytest.approx(rows["fit"].sum())
    means = model.mean_interval(new)
    assert (50 + new.x).between(means["lower"], means["upper"]).all()
    assert lengths(means).max() < 0.4 * lengths(rows).min()
    deviation = model.variances.loc[("t", "passing deviation")]
    np.testing.assert_allclose(deviation, [1 / 0.6, 0.8], 0.08)


def test_lake_hurons_trend_is_no_surer_than_nlme_finds_it():
    known = reference("effects.json.gz")
    lake = pd.DataFrame(known["data"]["lake"])
    slope = (
        shorth.fit("level ~ year", lake, "gaussian", time="year")
        .summary()
        .coefficients.loc[["year"]]
    )
    assert slope["estimate"].item() == pytest.approx(
        known["lake"]["slope"], abs=known["lake"]["error"]
    )
    assert 1 < lengths(slope)[0] / (3.92 * known["lake"]["error"]) < 6


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gamma", {}), ("poisson", {}), ("negative-binomial", {}), ("quasi-poisson", {}),
        ("truncated-poisson", {}), ("tweedie", {"power": 1.5}), ("beta", {}),
        ("binomial", {"trials": 1e5}), ("beta-binomial", {"trials": 1e5}),
    ],
)  # fmt: skip
def test_large_counts_and_amounts_are_forecast_as_their_logarithms_are(family, options):
    data = autoregressive(162, 0.8)
    data["y"] = np.rint(1000 * np.exp(0.05 * (data.y - 50)))
    unit = 1e5 if family == "beta" else 1
    logged = shorth.fit("log(y) ~ x", data[:150], "gaussian", time="t")
    model = shorth.fit("y ~ x", data[:150].eval(f"y = y / {unit}"), family, time="t", **options)
    for ask in ("predict_interval", "predict_total"):
        found = getattr(model, ask)(data[150:]) * unit
        wanted = getattr(logged, ask)(data[150:], back_transform=True)
        np.testing.assert_allclose(found["fit"], wanted["fit"], 0.03)
        np.testing.assert_allclose(lengths(found), lengths(wanted), 0.25)


def test_dates_units_and_the_order_of_rows_change_nothing():
    data = autoregressive(90, 0.7).drop([5, 6, 7, 40])
    old, new = data[:-6], data[-6:]
    model = shorth.fit("y ~ x", old, "gaussian", time="t")
    seconds = data.assign(t=1.7e9 + data.t / 8, y=data.y * 1e9)
    for changed, time, unit in (
        (data, "date", 1),
        (data.astype({"date": str}), "date", 1),
        (seconds, "t", 1e9),
    ):
        other = shorth.fit(
            "y ~ x", changed[:-6].sample(frac=1, random_state=0), "gaussian", time=time
        )
        same_limits(other.predict_interval(changed[-6:]) / unit, model.predict_interval(new))
        same_limits(other.predict_total(changed[-6:][::-1]) / unit, model.predict_total(new))
    same_limits(model.predict_interval(new[-1:]), model.predict_interval(new)[-1:])
    same_limits(pickle.loads(pickle.dumps(model)).mean_interval(new), model.mean_interval(new))
    assert model.predict_interval(new.assign(t=[np.nan, *new.t[1:]]))["lower"].isna().sum() == 1


def test_independent_rows_pay_little_and_are_not_doubted():
    ratios = []
    for seed in range(6):
        data = autoregressive(84, 0, seed)
        timed, plain = (
            shorth.fit("y ~ date + x", data[:72], "gaussian", time=t) for t in ("date", None)
        )
        ratios.append(
            lengths(timed.predict_interval(data[72:])) / lengths(plain.predict_interval(data[72:]))
        )
        assert "dependence" not in [doubt.kind for doubt in plain.doubts()]
    assert np.mean(ratios) < 1.1


@pytest.mark.parametrize("trend", ["days(date)", "t"])
def test_dependence_is_doubted_in_any_order_and_time_answers_it(trend, recwarn):
    data, name = autoregressive(112, 0.7), trend.removeprefix("days(").removesuffix(")")
    old, new = data[:100].sample(frac=1, random_state=0), data[100:].assign(x=0.0)
    plain = shorth.fit(f"y ~ {trend} + x", old, "gaussian")
    for ask in (plain.predict_total, plain.mean_interval):
        with pytest.warns(shorth.ShorthWarning, match=f"fit with time='{name}'"):
            ask(old[:5])
    timed = shorth.fit(f"y ~ {trend} + x", old, "gaussian", time="date")
    recwarn.clear()
    timed.predict_total(new), timed.predict_interval(new), timed.mean_interval(new), timed.plot("x")
    assert not [str(each.message) for each in recwarn]
    with pytest.warns(shorth.ShorthWarning, match=r"Extrapolation.*range of 'x'"):
        timed.predict_interval(new.assign(x=9.0))
    with pytest.warns(shorth.ShorthWarning, match="seen their own responses"):
        timed.coverage()


def test_a_year_that_its_months_share_is_doubted():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": 2010 + np.arange(96) // 12, "month": np.arange(96) % 12})
    data["y"] = rng.normal(size=8).repeat(12) + rng.normal(size=96)
    model = shorth.fit("y ~ year + C(month)", data.sample(frac=1, random_state=0), "gaussian")
    assert any("along 'year'" in doubt.message for doubt in model.doubts())


@pytest.mark.parametrize("common", [0, 1])
def test_series_that_move_together_are_doubted(common):
    shock = autoregressive(40, 0.5, 9).eval("y - x")
    parts = [autoregressive(40, 0.5, g).assign(g=g) for g in range(5)]
    data = pd.concat([part.assign(y=part.y + common * shock) for part in parts])
    model = shorth.fit("y ~ x + (1 | g)", data, "gaussian", time="t")
    assert ("shared shocks" in [doubt.kind for doubt in model.doubts()]) == bool(common)


def test_a_curve_in_another_predictor_is_still_doubted():
    data = autoregressive(100, 0.8).eval("y = y + 0.6 * x ** 2")
    assert "curve" in [
        each.kind for each in shorth.fit("y ~ x", data, "gaussian", time="t").doubts()
    ]


def test_season_is_its_harmonics():
    data = autoregressive(800, 0)
    turns = 2 * np.pi * (data.date - pd.Timestamp(0)).dt.days / 365.25
    by_hand = data.assign(
        a=np.sin(turns), b=np.cos(turns), c=np.sin(2 * turns), d=np.cos(2 * turns)
    )
    for table in (data, data.astype({"date": str})):
        np.testing.assert_allclose(
            shorth.fit("y ~ season(date)", table, "gaussian").coefficients,
            shorth.fit("y ~ a + b + c + d", by_hand, "gaussian").coefficients,
        )
    whole, factor = (
        shorth.fit(f"y ~ {right}", data.eval("m = t % 12"), "gaussian")
        for right in ("season(t, 12, k=6)", "C(m)")
    )
    assert len(whole.coefficients) == 12
    same_limits(
        *(each.predict_interval({"t": [5], "m": 5}, method="classical") for each in (whole, factor))
    )


@pytest.mark.parametrize(
    ("right", "family", "options", "said"),
    [
        ("season(t)", "gaussian", {}, "needs the period"),
        ("season(t, 0)", "gaussian", {}, "period of season"),
        ("season(t, 1)", "gaussian", {}, "same point"),
        ("x", "gaussian", {"time": "when"}, "when"),
        ("x", "gaussian", {"time": 3}, "column's name"),
        ("x", "gaussian", {"time": "label"}, "numbers or dates"),
        ("x", "gaussian", {"time": "g"}, "at least 8 different times"),
        ("x", "weibull", {}, "Use family='gamma'"),
        ("x", "zero-inflated-poisson", {}, "negative-binomial"),
        ("x", "poisson", {"link": "identity"}, "log link"),
        ("s(x)", "gaussian", {}, r"ns\(x, 4\)"),
        ("x", "gaussian", {"select": "lasso"}, "shorth.compare"),
        ("x + (x | g)", "gaussian", {}, r"\(1 \| g\)"),
    ],
)
def test_what_is_not_built_is_refused_by_name(right, family, options, said):
    data = autoregressive(40, 0.5).round({"y": 0}).assign(g=np.arange(40) % 4, label=[*"ab"] * 20)
    with pytest.raises(shorth.InputError, match=said):
        shorth.fit(f"y ~ {right}", data, family, **{"time": "t"} | options)


def test_the_other_questions_take_time_or_refuse_by_name():
    data = autoregressive(130, 0.8)
    model, new = shorth.fit("y ~ x", data[:100], "gaussian", time="t"), data[100:].assign(x=0.0)
    for ask, said in (
        (lambda: model.predict_interval(new, method="classical"), "with time. These do: conformal"),
        (lambda: model.predict_interval(new.drop(columns="t")), "'t'"),
        (lambda: model.quantile_interval(new, 0.9), "predict_interval"),
        (model.bootstrap, "summary"),
        (
            shorth.fit("y ~ x", data, "quasi-poisson", time="t").predict_distribution,
            "method='auto'",
        ),
    ):
        with pytest.raises(shorth.InputError, match=said):
            ask()
    plain = shorth.fit("y ~ x", data[:100], "gaussian")
    counts = [lengths(each.predict_count(new, at_most=50)) for each in (model, plain)]
    assert counts[0] > 1.5 * counts[1]
    at = model.mean_interval(new[:1].assign(x=0.5))["lower"].item()
    assert model.inverse_mean(at, "x", given={"t": 100})["upper"].item() == pytest.approx(0.5)
    assert shorth.compare(model).attrs["held_out"] == "later values of t"
    assert model.plot("t", given={"t": [129]}).get_xlim()[1] >= 129


def test_the_command_takes_time_and_slopes(tmp_path, capsys):
    data = autoregressive(72, 0.7).assign(g=[f"{g:02}" for g in range(6)] * 12)
    data[:60].to_csv(old := tmp_path / "old.csv", index=False)
    data[60:].to_csv(new := tmp_path / "new.csv", index=False)
    for formula, options in (("y ~ x", {"time": "date"}), ("y ~ x + (x | g)", {})):
        flags = [
            "--family",
            "gaussian",
            "--new",
            str(new),
            *(f"--{k}={v}" for k, v in options.items()),
        ]
        assert main(["predict", str(old), formula, *flags, "--total"]) == 0
        found = np.array(capsys.readouterr().out.splitlines()[1].split(",")[-3:], float)
        wanted = shorth.fit(formula, data[:60], "gaussian", **options).predict_total(data[60:])
        np.testing.assert_allclose(found, wanted.iloc[0], 1e-4)


def test_a_trend_that_turns_gets_the_limits_of_its_true_slope():
    """With little noise, the error h steps ahead is the sum of h² + (h - 1)² + ... shocks."""
    data = pd.DataFrame({"t": np.arange(410)})
    data["y"] = np.random.default_rng(0).normal(size=410).cumsum().cumsum()
    model, steps = shorth.fit("y ~ t", data[:400], "gaussian", time="t"), np.arange(1, 11)
    found, sd = model.predict_interval(data[400:]), np.sqrt(np.cumsum(steps**2))
    onwards = data.y[399] + steps * (data.y[399] - data.y[398])
    assert (np.abs(found["fit"] - onwards) < 0.4 * sd).all()
    np.testing.assert_allclose(lengths(found), 3.92 * sd, 0.2)
    assert model.variances["sd"].idxmax() == ("t", "slope of the level")


def several_series(sizes, n=40):
    parts = [autoregressive(n, 0.8, g).assign(g=g) for g in range(len(sizes))]
    return pd.concat(
        part.assign(y=(part.y - 50 - part.x) * size)
        for part, size in zip(parts, sizes, strict=True)
    )


def test_a_noisy_series_gets_longer_limits_than_the_others():
    model = shorth.fit(
        "y ~ 1", several_series([4, 1, 1, 1, 1, 1]), "gaussian", time="t", groups="g"
    )
    new = pd.DataFrame({"t": 40, "g": [0, 1, 9]})
    np.testing.assert_allclose(lengths(model.predict_interval(new))[:2], [15.7, 3.92], 0.35)
    totals = lengths(model.predict_total(pd.concat([new, new.assign(t=41)]), by="g"))
    assert totals[0] > 2.5 * totals[1]


@pytest.mark.parametrize("own_states", [True, False])
def test_series_that_are_not_named_as_such_are_doubted(own_states):
    data = several_series([1] * 4)
    if not own_states:
        data["y"] = np.tile(data.y[:40], 4) + data.x
    model = shorth.fit("y ~ C(g)", data, "gaussian", time="t")
    said = [doubt.message for doubt in model.doubts() if doubt.kind == "series"]
    assert [each.endswith("Fit with groups='g'.") for each in said] == [True] * own_states
    followed = shorth.fit("y ~ C(g)", data, "gaussian", time="t", groups="g")
    assert "series" not in [doubt.kind for doubt in followed.doubts()]


def test_sparse_counts_get_about_the_total_that_their_rate_allows():
    data = pd.DataFrame({"t": np.arange(84)}).eval("y = (t % 25 == 10) * 1")
    upper = shorth.fit("y ~ 1", data[:72], "poisson", time="t").predict_total(data[72:])["upper"]
    exact = stats.nbinom.ppf(0.975, 3 + 1, 72 / 84)
    assert exact - 1 <= upper.item() <= 2 * exact


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_copied_rows_are_refused_but_replicates_that_tie_are_not(family):
    data = autoregressive(40, 0.5).round({"y": 0})
    with pytest.raises(shorth.InputError, match="rows repeat another exactly"):
        shorth.fit("y ~ 1", pd.concat([data, data[:20]]), family, time="t")
    replicates = pd.concat([data, data.assign(y=data.y + data.x.round())])
    model = shorth.fit("y ~ 1", replicates, family, time="t")
    assert lengths(model.predict_interval({"t": [40]})).item() < 40


def test_a_time_that_is_far_off_is_an_extrapolation():
    model = shorth.fit("y ~ t", autoregressive(40, 0.5), "gaussian", time="t")
    with pytest.warns(shorth.ShorthWarning, match="2 of 3 rows are further off in time"):
        model.predict_interval({"t": [-50, 60, 2024]})


def test_a_period_in_months_is_not_taken_for_days():
    data = autoregressive(40, 0).assign(date=pd.date_range("2001", periods=40, freq="MS"))
    with pytest.raises(shorth.InputError, match="the period is in days"):
        shorth.fit("y ~ season(date, 12)", data, "gaussian")


@pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative-binomial", "gamma"])
def test_however_far_ahead_a_total_is_of_its_rows_order_or_is_refused(family):
    rng = np.random.default_rng(0)
    y = 1 + rng.poisson(np.exp(3 + rng.normal(0, 0.2, 60).cumsum()))
    model = shorth.fit("y ~ 1", pd.DataFrame({"t": range(60), "y": y}), family, time="t")
    for time in (100, 1000, 6000, 11_000):
        new = {"t": [time, time + 1]}
        row, total = model.predict_interval(new, tails="equal"), model.predict_total(new)
        # Limits of a billion and more can agree only in their logarithms.
        assert np.log(total["upper"].item()) == pytest.approx(np.log(row["upper"].max()), rel=0.25)
    for ask in (model.predict_interval, model.predict_total, model.mean_interval):
        with pytest.raises(shorth.InputError, match="Is its time in the same units"):
            ask({"t": [61, 1.7e9]})


def test_limits_at_training_times_are_not_passed_off_as_forecasts():
    data = autoregressive(44, 0.5)
    model = shorth.fit("y ~ 1", data[:40], "gaussian", time="t")
    for ask in (model.predict_interval, model.coverage):
        assert "seen their own responses" in heard(partial(ask, data[:40]))[1]
        assert "seen their own responses" not in heard(partial(ask, data[40:]))[1]
