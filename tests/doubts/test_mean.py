"""The test of the mean: its statistics, the term that it names, and the answers that it touches."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import heard, offered

import shorth
from shorth.doubts import lack_of_fit, mean_tests
from shorth.doubts.mean_tests import cells_of
from shorth.doubts.training import predictors
from shorth.uncertainty.error import Uncertainty


def kinds(model):
    return [each.kind for each in model.doubts()]


def balanced(sizes, copies=3):
    """A full factorial whose noise has the same sum of squares, and a mean of 0, in every cell."""
    levels = [range(size) for size in (*sizes.values(), copies)]
    table = pd.MultiIndex.from_product(levels, names=[*sizes, "copy"]).to_frame(index=False)
    means = np.random.default_rng(0).normal(0, 0.5, len(table) // copies)
    return table.assign(y=np.repeat(means, copies) + table["copy"] - (copies - 1) / 2)


def residuals_of(formula, table, *replicates):
    """A tester of the model's residuals, and the table in the order of the model's rows."""
    fit = shorth.fit(formula, table, "gaussian")._fit
    table = table.iloc[fit.sample.origin]
    cells = cells_of(*(table[name].to_numpy() for name in replicates))
    return mean_tests.Tester(fit, cells, distinct=1.0), table


def f_test(wide, narrow, table):
    return smf.ols(wide, table).fit().compare_f_test(smf.ols(narrow, table).fit())


def test_a_curve_among_replicates_has_the_classical_test_for_lack_of_fit():
    tester, table = residuals_of("y ~ x", balanced({"x": 6}), "x")
    found = tester.columns(pd.get_dummies(table["x"]).to_numpy(float))
    assert found.p_value == pytest.approx(f_test("y ~ C(x)", "y ~ x", table)[1])


def test_a_product_among_replicates_is_set_against_their_pure_error():
    tester, table = residuals_of("y ~ x + z", balanced({"x": 4, "z": 3}), "x", "z")
    narrow, wide, full = (smf.ols(f"y ~ {r}", table).fit() for r in ("x+z", "x*z", "C(x)*C(z)"))
    found = tester.columns((table["x"] * table["z"]).to_numpy(float)[:, None])
    assert found.gain + 2 == pytest.approx((narrow.ssr - wide.ssr) / full.scale)


@pytest.mark.parametrize("gaps", [False, True])
def test_cells_have_the_analysis_of_variance_statistic_for_an_interaction(gaps):
    table = balanced({"a": 10, "b": 12})
    if gaps:  # two sets of labels that share no cell
        table = table[(table["a"] < 4) == (table["b"] < 5)]
    tester, table = residuals_of("y ~ 1", table, "a", "b")
    cells = table.assign(cell=table["a"] * 12 + table["b"])
    (f, _, count), _ = heard(lambda: f_test("y ~ C(cell)", "y ~ C(a) + C(b)", cells))
    df = len(table) * 2 / 3  # of which the tester gives up one for the model's coefficient
    found = tester.cells(table["a"].to_numpy(), table["b"].to_numpy())
    assert found.gain + 2 * count == pytest.approx(f * count * (df - 1) / df, rel=1e-4)


def test_a_terms_information_among_groups_is_that_of_generalised_least_squares():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(12), np.arange(3, 15))
    x, z = rng.normal(size=(2, group.size)) + rng.normal(size=(2, 12))[:, group]
    y = 3 * rng.normal(x + rng.normal(size=12)[group])
    table = pd.DataFrame({"x": x, "g": group, "y": y})
    theirs = smf.mixedlm("y ~ x", table, groups="g").fit()
    shared = theirs.cov_re.iloc[0, 0] * np.equal.outer(group, group)
    both = np.column_stack([np.ones(group.size), x, x**2, z])
    joint = both.T @ np.linalg.solve(theirs.scale * np.eye(group.size) + shared, both)
    expected = np.linalg.inv(np.linalg.inv(joint)[2:, 2:])

    fit = shorth.fit("y ~ x + (1 | g)", table, "gaussian")._built.fit
    information, _ = fit.effects.adjusted_information()
    columns = both[fit.sample.origin, 2:] / np.sqrt(theirs.scale)  # in the fit's order of rows
    assert information(columns) == pytest.approx(expected, rel=1e-3)


def test_nested_labels_have_no_interaction_to_test():
    tester, table = residuals_of("y ~ 1", balanced({"a": 12}), "a")
    assert np.isnan(tester.cells(table["a"].to_numpy(), table["a"].to_numpy() // 3).p_value)


def test_a_rows_shift_is_what_refitting_with_the_term_gives():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(3, 1, (240, 2)), columns=["x", "z"])
    table["y"] = table["x"] * table["z"] + rng.normal(size=240)
    old, new = table[:200], table[200:]
    built = shorth.fit("y ~ x + z", old, "gaussian")._built
    worst = lack_of_fit.missing_terms(built, Uncertainty(built.fit, 0))[0][0]
    wide, narrow = (smf.ols(f"y ~ x {sign} z", old).fit().predict(new) for sign in "*+")
    shift = worst.shift(built.encoder.rows(new)[0], predictors(built, new))
    np.testing.assert_allclose(shift, wide - narrow, atol=1e-8)


def scenes(n=480):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(n) % 12, "h": rng.integers(0, 10, n)})
    for name, count in {"my arm": 2, "sex": 2, "kind": 5, "site": 12}.items():
        table[name] = rng.choice([*"abcdefghijkl"][:count], n)
    table["x"], table["z"] = rng.uniform(1, 3, (2, n))
    table["tied"] = rng.normal(size=n) + (effect := rng.normal(size=12)[table["g"]])
    table["mean_tied"] = table.groupby("g")["tied"].transform("mean")
    arm, by = table["my arm"] == "b", rng.normal(size=(12, 12))
    kind, site = (pd.factorize(table[name])[0] for name in ("kind", "site"))
    return table, {
        "`my arm` + sex": ("interaction", 2.0 * (arm & (table["sex"] == "b"))),
        "log(x) + kind": ("interaction", 3 * np.log(table["x"]) * (kind == 1)),
        "x + z + sex": ("interaction", 2 * (table["x"] - 2) * (table["z"] - 2)),
        "x + site": ("interaction", 2 * by[0, site] * (table["x"] - 2)),
        "kind + site": ("interaction", by[kind, site]),
        "`my arm` + (1 | g)": ("slopes", 1.5 * by[0, table["g"]] * arm),
        "x + z + (z | g)": ("slopes", 2 * by[0, table["g"]] * (table["x"] - 2)),
        "kind + (1 | g)": ("slopes", by[kind, table["g"]]),
        "x + (1 | g) + (1 | h)": ("slopes", by[table["g"], table["h"]]),
        "tied + (1 | g)": ("group means", 4 * effect),
        "0 + kind + log(x)": ("curve", np.sin(3 * table["x"])),
    }


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("right", scenes()[1])
def test_the_missing_term_is_named_and_the_formula_that_is_offered_mends_it(right, family):
    (table, truths), rng = scenes(), np.random.default_rng(1)
    kind, eta = truths[right]
    table["y"] = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(3 + eta / 4))
    model = shorth.fit(f"y ~ {right}", table, family)
    doubt = model.doubts()[0]
    assert doubt.kind == kind and doubt.message in heard(model.mean_interval)[1]
    mended, said = heard(lambda: shorth.fit(offered(doubt.message), table, family))
    assert not said and kind not in kinds(mended)


@pytest.mark.parametrize(
    ("left", "family", "options"),
    [
        ("Surv(t, seen)", "weibull", {}),
        ("t", "weibull", {"event": "seen"}),
        ("Surv(t, seen, type='left')", "lognormal", {}),
        ("Surv(start, t, seen)", "lognormal", {}),
        ("Surv(start, t, type='interval2')", "lognormal", {}),
        ("Surv(start, t, code, type='interval')", "lognormal", {}),
        ("cbind(k, 20 - k)", "binomial", {}),
        ("log(`my t`)", "gaussian", {}),
    ],
)
def test_the_formula_that_is_offered_keeps_the_response(left, family, options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, 150), "seen": np.arange(150) % 20 > 0})
    table["t"] = table["my t"] = rng.lognormal(3 * table["x"] ** 2, 0.3)
    table = table.assign(start=table["t"].min() * 0.9, k=rng.binomial(20, table["x"] ** 2))
    if "interval" in left:
        table = table.assign(start=0.8 * table["t"], code=3)
    model = shorth.fit(f"{left} ~ x", table, family, **options)
    formula = offered(next(each.message for each in model.doubts() if each.kind == "curve"))
    direct = shorth.fit(f"{left} ~ s(x)", table, family, **options)
    pd.testing.assert_series_equal(
        shorth.fit(formula, table, family).coefficients, direct.coefficients
    )


def test_a_dilution_series_is_doubted_and_the_advice_leads_to_the_right_dose():
    dose = np.repeat([0, 1, 3, 10, 30, 100.0], 6)
    y = np.random.default_rng(0).gamma(100, 0.08 / (1 + (dose / 12) ** 1.5))
    table = pd.DataFrame({"dose": dose, "y": y})

    def ec50(formula):
        return shorth.fit(formula, table, "gamma").inverse_mean(0.5, "dose", relative_to=0).iloc[0]

    wrong, message = heard(lambda: ec50("y ~ dose"))
    right = ec50(offered(message))
    assert wrong["lower"] > 15 and right["lower"] < 12 < right["upper"]


def test_an_answer_warns_only_if_the_term_would_move_it():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-1, 1, (20_000, 2)), columns=["x", "z"])
    table["y"] = 0.2 * table["x"] * table["z"] + rng.normal(size=20_000)
    model = shorth.fit("y ~ x + z", table, "gaussian")
    corner = pd.DataFrame({"x": [0.9] * 1000, "z": 0.9})
    opposite = corner.assign(z=[0.9, -0.9] * 500)
    for call, warns in [
        (lambda: model.mean_interval(corner[:1]), True),
        (lambda: model.mean_interval({"x": 0, "z": 0.9}), False),
        (lambda: model.predict_interval(corner[:1]), False),
        (lambda: model.predict_total(corner), True),
        (lambda: model.predict_total(corner[:3]), False),
        (lambda: model.predict_total(opposite), False),
    ]:
        assert ("interaction" in heard(call)[1]) == warns


def test_a_row_that_a_term_would_move_far_is_warned_of():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-1, 1, (300, 2)), columns=["x", "z"])
    table["y"] = rng.normal(5 * table["x"] * table["z"])
    model = shorth.fit("y ~ x + z", table, "gaussian")
    assert "single new rows" in heard(lambda: model.predict_interval({"x": 0.9, "z": 0.9}))[1]
    assert not heard(lambda: model.predict_interval({"x": 0, "z": 0}))[1]


def test_one_product_is_found_among_thousands_and_they_raise_no_false_alarm():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1000, 101))).add_prefix("x")
    assert "interaction" not in kinds(shorth.fit("x100 ~ .", table, "gaussian"))
    table["x100"] += 0.4 * table["x17"] * table["x83"]
    assert "Add x17:x83 to" in shorth.fit("x100 ~ .", table, "gaussian").doubts()[0].message
