"""Random slopes, nested and crossed factors, against R and against dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import reference, same_limits
from scipy import linalg, special, stats

import shorth
from shorth.fitting.effects import blocks
from shorth.fitting.information import likelihood_and_aic
from shorth.uncertainty.draws import Draws
from shorth.uncertainty.error import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")
R = reference("effects.json.gz")
SLOPES = "Reaction ~ Days + (Days | Subject)"


def table(name):
    return pd.DataFrame(R["data"][name])


@pytest.fixture(scope="module")
def sleep():
    return shorth.fit(SLOPES, table("sleepstudy"), "gaussian")


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: f"{case['data']}-{case['family']}")
def test_estimates_are_those_of_lme4_and_glmmtmb(case):
    data = table(case["data"])
    model = shorth.fit(case["formula"], data, case["family"])
    fit, rows = model._fit, model._built.encoder.rows(data)[0]
    size = max(case["sd"]) or 1
    np.testing.assert_allclose(np.sort(model.variances["sd"]), case["sd"], 2e-3, 1e-4 * size)
    correlations = model.variances.iloc[:, 1:].to_numpy().T
    np.testing.assert_allclose(
        correlations[~np.isnan(correlations)], case["correlations"], atol=3e-3
    )
    np.testing.assert_allclose(fit.mu(rows), case["fitted"], 1e-3)
    assert model.dispersion == pytest.approx(case["dispersion"], 1e-3)
    if case["family"] == "gaussian":
        last = fit.covariance_root()[-1]
        assert np.sqrt(fit.scale * last @ last) == pytest.approx(case["error"], 2e-3)


@pytest.mark.parametrize("at", [9, 12, 14])
def test_the_likelihood_is_laplaces(at):
    case = R["cases"][at]
    found = likelihood_and_aic(
        shorth.fit(case["formula"], table(case["data"]), case["family"])._fit
    )
    assert found["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=2e-3)
    count = {9: 2 + 2, 12: 4 + 3, 14: 2 + 3 + 1}[at]
    assert found["aic"] == pytest.approx(2 * count - 2 * case["log_likelihood"], abs=4e-3)


def test_the_slopes_limits_are_lme4s_with_17_degrees_of_freedom(sleep):
    case, limits = R["cases"][0], sleep.summary().coefficients.loc["Days"]
    reach = stats.t.ppf(0.975, 17) * case["error"]
    np.testing.assert_allclose(limits, case["slope"] + np.array([0, -reach, reach]), 5e-3)
    assert sleep.group_sd == pytest.approx(24.74, 1e-3)


def test_one_intercept_in_the_formula_is_the_groups_argument():
    data = table("sleepstudy")
    first = shorth.fit("Reaction ~ (1 | Subject) + Days", data, "gaussian")
    second = shorth.fit("Reaction ~ Days", data, "gaussian", groups="Subject")
    pd.testing.assert_frame_equal(
        first.predict_interval(), second.predict_interval(), check_exact=True
    )
    assert first.variances.loc[("Subject", "Intercept"), "sd"] == second.group_sd
    assert shorth.fit("Reaction ~ Days", data, "gaussian").variances.empty


@pytest.mark.parametrize("sparse", [0.0, 1e9])
def test_errors_are_those_of_dense_kriging_when_some_factors_are_new(sparse, monkeypatch):
    monkeypatch.setattr(blocks, "SPARSE", sparse)
    rng = np.random.default_rng(1)
    every = pd.DataFrame({"a": rng.integers(9, size=90), "b": rng.integers(5, size=90)})
    every.loc[80:84, "a"], every.loc[83:87, "b"] = [20, 20, 21, 21, 21], [30, 30, 31, 31, 31]
    every["x"] = rng.normal(size=90)
    effects = rng.normal(size=(3, 32))
    every["y"] = effects[0, every.a] + effects[1, every.a] * every.x + effects[2, every.b]
    every["y"] += rng.normal(0, 0.4, 90)
    model = shorth.fit("y ~ x + (1 | b) + (x | a)", every[:80], "gaussian")

    fit, x = model._fit, np.column_stack([np.ones(90), every.x])
    same_a, same_b = (np.equal.outer(*[every[name].to_numpy()] * 2) for name in "ab")
    sigma = fit.effects.covariance
    k = same_b * sigma[0, 0] + same_a * (x @ sigma[1:, 1:] @ x.T)
    system = np.block(
        [[k[:80, :80] + model.dispersion * np.eye(80), x[:80]], [x[:80].T, np.zeros((2, 2))]]
    )
    right = np.vstack([k[:80, 80:], x[80:].T])
    weights = linalg.solve(system, right)
    errors = k[80:, 80:] - right.T @ weights

    rows, labels = (
        model._built.encoder.rows(every[80:])[0],
        model._built.encoder.structure.labels(every[80:]),
    )
    np.testing.assert_allclose(fit.eta(rows), every.y[:80] @ weights[:80], atol=1e-6)
    np.testing.assert_allclose(fit.error_variance(rows), np.diag(errors), 1e-6)
    joint, sizes, sets = (
        fit.effects.joint(rows, labels),
        np.sqrt(fit.effects.variance(rows)),
        np.arange(10) % 2,
    )
    adder = np.eye(2)[sets].T
    of_sums = joint.variances(sizes, sets) + np.square(adder @ fit.error_root(rows)).sum(axis=1)
    np.testing.assert_allclose(of_sums, np.diag(adder @ errors @ adder.T), 5e-3)
    drawn = Draws(Uncertainty(fit, 0)).effects(rows, labels)(np.arange(10)) * sizes
    wanted = errors - fit.error_root(rows) @ fit.error_root(rows).T
    assert np.abs((np.cov(drawn.T) - wanted) / np.outer(sizes, sizes)).max() < 0.07


@pytest.mark.parametrize(
    ("family", "term"), [("poisson", "1"), ("negative-binomial", "1"), ("poisson", "0 + z")]
)
def test_a_known_groups_effect_is_shifted_to_its_posterior_mean(family, term):
    """The posterior of each group's one effect is integrated on a grid."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    z = np.ones(160) if term == "1" else rng.uniform(0.5, 1.5, 160)
    noise = rng.gamma(8, 1 / 8, 160) if family == "negative-binomial" else 1
    y = rng.poisson(noise * np.exp(1 + z * rng.normal(0, 0.7, 40)[g]))
    data = pd.DataFrame({"y": y, "z": z, "g": g})
    model = shorth.fit(f"y ~ 1 + ({term} | g)", data, family)

    grid, intercept = np.linspace(-5, 5, 2001), model.coefficients.iloc[0]
    mean, size = np.exp(intercept + np.outer(z, grid)), 1 / model.dispersion
    law = stats.poisson(mean) if family == "poisson" else stats.nbinom(size, size / (size + mean))
    logs = law.logpmf(y[:, None]).reshape(40, 4, -1).sum(axis=1)
    logs += stats.norm.logpdf(grid, scale=model.variances["sd"].item())
    posterior_mean = intercept + z * (special.softmax(logs, axis=1) @ grid)[g]

    fit, rows = model._fit, model._built.encoder.rows(data)[0]
    assert (fit.eta(rows) - posterior_mean).mean() > 0.02
    np.testing.assert_allclose(fit.effects.mean_shift(rows), posterior_mean - fit.eta(rows), 0.15)


def test_contrasts_have_the_errors_and_the_shares_of_a_split_plot():
    """A balanced design, with one predictor between the groups and one within them."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(8), 6)
    data = pd.DataFrame({"g": g, "between": g % 2, "within": np.tile(np.arange(6) - 2.5, 8)})
    data["y"] = rng.normal(0, 2, 8)[g] + rng.normal(size=48)
    model = shorth.fit("y ~ between + within", data, "gaussian", groups="g")
    x = np.column_stack([np.ones(48), data.between, data.within])
    v = model.dispersion * np.eye(48) + model.group_sd**2 * np.equal.outer(g, g)
    fit, root = model._fit, model._fit.contrast_root(np.eye(3))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(x.T @ linalg.solve(v, x)), atol=1e-9)
    np.testing.assert_allclose(fit.effects.contrast_between_share(np.eye(3)), [1, 1, 0], atol=1e-6)
    assert fit.effects.between_df == 6


def test_a_new_subjects_limits_and_total_follow_the_closed_form(sleep):
    normal = sleep._fit.simulate(1, np.random.default_rng(0))[0]  # the real times have wild rows
    data = table("sleepstudy").iloc[sleep._fit.sample.origin].assign(Reaction=normal)
    sleep = shorth.fit(SLOPES, data, "gaussian")
    z = np.column_stack([np.ones(10), np.arange(10)])
    one = z @ sleep._fit.effects.covariance @ z.T + sleep.dispersion * np.eye(10)
    whole = one + z @ np.linalg.inv(18 * z.T @ np.linalg.solve(one, z)) @ z.T
    new = pd.DataFrame({"Days": range(10), "Subject": "stranger"})
    rows, total = sleep.predict_interval(new), sleep.predict_total(new)
    ratios = (
        (rows["upper"] - rows["lower"]) / np.sqrt(np.diag(whole)) / (2 * stats.t.ppf(0.975, 17))
    )
    assert ratios.between(0.9, 1.15).all()
    length = 2 * stats.t.ppf(0.975, 17) * np.sqrt(whole.sum())
    assert (total["upper"] - total["lower"]).item() == pytest.approx(length, 0.02)
    apart = sleep.predict_total(new.assign(Subject=list("abcdefghij")))
    assert (apart["upper"] - apart["lower"]).item() < 0.5 * length


def test_units_origins_and_order_change_nothing(sleep):
    data = table("sleepstudy")
    moved = data.assign(Days=1e6 + 1e3 * data.Days, Reaction=1e-9 * data.Reaction)
    other = shorth.fit(SLOPES, moved[::-1], "gaussian")
    same_limits(1e9 * other.mean_interval(moved[:12]), sleep.mean_interval(data[:12]), 2e-3)
    same_limits(
        pickle.loads(pickle.dumps(sleep)).predict_total(data[:12]), sleep.predict_total(data[:12])
    )


def test_a_meta_analysis_is_metafors():
    studies, meta = table("bcg").eval("w = 1 / vi"), R["meta"]
    model = shorth.fit("yi ~ 1 + (1 | trial)", studies, "gaussian", weights="w", dispersion=1)
    assert model.group_sd == pytest.approx(meta["tau"], 1e-4)
    new = {"trial": ["next"], "w": 1e9}  # a trial so large that it shows its true effect
    wanted = [meta["pred"], meta["ci.lb"], meta["ci.ub"]]
    np.testing.assert_allclose(model.mean_interval(new).iloc[0], wanted, atol=0.02)
    wanted = [meta["pred"], meta["pi.lb"], meta["pi.ub"]]
    np.testing.assert_allclose(model.predict_interval(new, tails="equal").iloc[0], wanted, atol=0.1)


def test_a_meta_analysis_covers_a_new_effect_though_its_variance_is_often_put_at_zero():
    rng, covered = np.random.default_rng(0), []
    for _ in range(20):
        variances = rng.uniform(0.1, 0.6, 12) ** 2
        studies = {"y": rng.normal(0, np.sqrt(variances + 0.15**2)), "w": 1 / variances}
        model = shorth.fit(
            "y ~ (1 | g)", studies | {"g": range(12)}, "gaussian", weights="w", dispersion=1
        )
        found = model.predict_interval({"g": [-1], "w": 1e9}, tails="equal")
        covered.append(np.ptp(stats.norm.cdf(found[["lower", "upper"]], scale=0.15)))
        assert "dispersion" not in [doubt.kind for doubt in model.doubts()]
    assert np.mean(covered) > 0.95


def test_a_smooth_beside_groups_is_near_mgcvs():
    chicks = table("ChickWeight")
    model = shorth.fit("log(weight) ~ s(Time) + (1 | Chick)", chicks, "gaussian")
    np.testing.assert_allclose(model.mean_interval(chicks)["fit"], R["smooth"]["fitted"], atol=5e-3)
    assert model.dispersion == pytest.approx(R["smooth"]["dispersion"], 2e-3)


@pytest.mark.parametrize("family", ["poisson", "gamma", "binomial", "negative-binomial"])
def test_a_smooth_and_slopes_find_the_true_curve(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(400), "z": rng.normal(size=400), "g": np.arange(400) % 10})
    eta = (
        1
        + np.sin(6 * data.x)
        + rng.normal(0, 0.5, 10)[data.g]
        + rng.normal(0, 0.3, 10)[data.g] * data.z
    )
    mean = 20 / (1 + np.exp(-eta)) if family == "binomial" else np.exp(1 + eta)
    y = {
        "poisson": rng.poisson(mean),
        "gamma": rng.gamma(10, mean / 10),
        "binomial": rng.binomial(20, np.minimum(mean / 20, 1)),
        "negative-binomial": rng.poisson(rng.gamma(10, mean / 10)),
    }[family]
    options = {"trials": 20} if family == "binomial" else {}
    model = shorth.fit("y ~ s(x) + z + (z | g)", data.assign(y=y), family, **options)
    limits = model.mean_interval(data)
    assert mean.between(limits["lower"], limits["upper"]).mean() > 0.88
    assert np.median(limits["upper"] / limits["lower"]) < 2  # the true means span a factor of 30
    assert 0.93 < model.coverage()["rate"] < 0.995


def test_differing_slopes_are_doubted_until_they_are_in_the_formula(sleep):
    data = table("sleepstudy")
    plain = shorth.fit("Reaction ~ Days", data, "gaussian", groups="Subject")
    with pytest.warns(shorth.ShorthWarning, match=r"'Days' differs.*\(Days \| Subject\)"):
        plain.mean_interval(data[:1])
    assert "group spreads" not in [doubt.kind for doubt in plain.doubts()]
    assert "slopes" not in [doubt.kind for doubt in sleep.doubts()]
    rng = np.random.default_rng(0)
    for fan in (0, 0, 0.3, 0.3):  # parallel lines, with an even spread or a growing one
        y = data.Days + rng.normal(0, 3, 18).repeat(10) + rng.normal(0, 1 + fan * data.Days)
        parallel = shorth.fit("y ~ Days + (1 | Subject)", data.assign(y=y), "gaussian")
        assert "slopes" in parallel.summary().checks
        assert "slopes" not in [doubt.kind for doubt in parallel.doubts()]


def test_a_missed_curve_is_found_beside_slopes():
    model = shorth.fit("weight ~ Time + (Time | Chick)", table("ChickWeight"), "gaussian")
    assert "curve" in [doubt.kind for doubt in model.doubts()]


def test_a_nested_label_belongs_to_its_own_batch():
    model = shorth.fit("strength ~ (1 | batch/cask)", table("Pastes"), "gaussian")
    new = pd.DataFrame({"batch": ["A", "B", "A", "Z", "Z", None], "cask": [*"aazaza"]})
    limits = model.predict_interval(new)
    lengths = (limits["upper"] - limits["lower"]).to_numpy()
    assert limits["fit"][0] != limits["fit"][1] and lengths[0] < lengths[2] < lengths[3]
    assert lengths[3] == lengths[4] and np.isnan(lengths[5]) and model.group_sd is None


@pytest.mark.parametrize(
    ("right", "said"),
    [
        ("Days + Days | Subject", "Write a random effect as"),
        ("Days + (Days | )", "cannot be read"),
        ("Days:(1 | Subject)", "cannot be read"),
        ("Days - (1 | Subject)", "cannot be taken away"),
        ("Days + (1 | Subject + Days)", "Crossed factors"),
        ("Days + (1 | Subjekt)", "Subject"),
        ("Days + (. | Subject)", "name its terms"),
        ("Days + (s(Days) | Subject)", "no smooth"),
        ("Days + (log(Days) | Subject)", "not finite in row"),
        ("Days + (1 | Subject) + (Days | Subject)", "repeat each other"),
        ("Days + (C(Days) | Subject)", "Drop a slope"),
        ("Days + (1 | Subject:Days)", "more than one row"),
    ],
)
def test_a_bad_formula_is_named(right, said):
    with pytest.raises(shorth.InputError, match=said):
        shorth.fit(f"Reaction ~ {right}", table("sleepstudy"), "gaussian")


def test_the_fixed_part_keeps_its_meaning():
    data = table("sleepstudy").rename(columns={"Subject": "the subject"}).eval("other = Days % 3")
    model = shorth.fit("Reaction ~ . + (Days || `the subject`) - 1", data, "gaussian")
    assert list(model.coefficients.index) == ["Days", "other"]
    chosen = shorth.fit(
        "Reaction ~ . + (Days | the subject)", data, "gaussian", select="backward-bic"
    )
    assert chosen.selected == ["Days"]


def test_the_other_tools_take_slopes_or_refuse_by_name(sleep):
    with pytest.raises(shorth.InputError, match=r"random slopes.*These do: normal, conformal"):
        sleep.predict_interval(method="bootstrap")
    assert "new group" in sleep.plot("Days").get_title(loc="left") + sleep.plot("Days").get_title()
    for kind in ("parametric", "case"):
        assert 0.8 < sleep.bootstrap(20, kind=kind).sample["Days"].std() < 2.4
    assert shorth.compare(sleep, methods=["normal"]).attrs["held_out"] == "whole groups of Subject"


def classes(outer, seed=0):
    """Schools `a` of one to three classes `b`, with four pupils in each."""
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(outer), 1 + np.arange(outer) % 3)
    b = np.repeat(np.arange(school.size), 4)
    a, x = school[b], rng.normal(size=b.size)
    u = rng.normal(size=(3, school.size))
    return pd.DataFrame({"a": a, "b": b, "x": x}).assign(
        y=u[0, a] + u[1, a] * x / 2 + u[2, b] + rng.normal(size=b.size), third=b * 2 + (x > 0)
    )


@pytest.mark.parametrize("bars", ["(1 | a) + (1 | b)", "(x | a) + (1 | b) + (1 | third)"])
def test_nested_factors_give_by_sparse_blocks_what_dense_algebra_gives(bars, monkeypatch):
    data = classes(60)
    new = pd.concat([data[::7], data[:3].assign(a=59)])  # the last have moved to another school

    def answers():
        model = shorth.fit(f"y ~ x + {bars}", data, "gaussian")
        effects, encoder = model._fit.effects, model._built.encoder
        rows = encoder.rows(new)[0]
        joint = effects.joint(rows, encoder.structure.labels(new))
        of_sums = joint.variances(np.ones(len(new)), np.arange(len(new)) % 3)
        found = model.variances["sd"], effects.eta(rows), effects.variance(rows), of_sums
        return effects._numbering.diagonal is not None, np.concatenate(found)

    was_sparse, by_blocks = answers()
    monkeypatch.setattr(blocks, "SPARSE", 0.0)
    still_sparse, dense = answers()
    assert was_sparse and not still_sparse
    np.testing.assert_allclose(by_blocks, dense, 1e-5, 1e-7)


def test_only_crossed_factors_are_limited_in_their_groups():
    data = classes(4500)
    found = shorth.fit("y ~ x + (1 | a/b)", data, "gaussian").variances["sd"]
    np.testing.assert_allclose(found, 1, atol=0.06)
    crossed = data.assign(b=np.random.default_rng(0).permutation(data["b"]))
    with pytest.raises(shorth.InputError, match="Unless the factors are all nested"):
        shorth.fit("y ~ x + (1 | a) + (1 | b)", crossed, "gaussian")
