from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, fitted, reference

import shorth
from shorth.fitting.estimation import PENALISED, SELECTORS, STEPWISE

SETS = reference("selection.json.gz")["sets"]


def unordered(terms):
    return {frozenset(term.split(":")) for term in terms}


@pytest.mark.parametrize("answers", SETS)
def test_stepwise_choices_match_r(answers):
    table = pd.DataFrame(answers["data"])
    for case in answers["steps"]:
        family, event = case["family"], "seen" if case["family"] == "weibull" else None
        formula = f"{family} ~ {answers['scope']}"
        model = shorth.fit(formula, table, family, event=event, select=case["select"])
        assert unordered(model.selected) == unordered(case["terms"]), case


@pytest.mark.parametrize("answers", SETS)
@pytest.mark.parametrize("select", ["subsets-aic", "subsets-bic", "olive-hawkins"])
def test_choices_match_regsubsets(answers, select):
    family = "poisson" if select == "olive-hawkins" else "gaussian"
    formula = f"{family} ~ x1 + x2 + x3 + x4 + x5"
    assert shorth.fit(formula, answers["data"], family, select=select).selected == answers[select]


def test_best_subset_matches_brute_force_where_stepwise_may_not():
    rng = np.random.default_rng(0)
    for _ in range(3):
        table = pd.DataFrame(
            rng.normal(size=(60, 1)) + 0.4 * rng.normal(size=(60, 5)), columns=[*"abcde"]
        )
        table["y"] = rng.poisson(np.exp(1 + 0.5 * (table["a"] - table["b"]) + 0.2 * table["c"]))
        subsets = [list(s) for size in range(6) for s in combinations("abcde", size)]
        best = min(
            subsets, key=lambda s: smf.poisson(f"y ~ {'+'.join(['1', *s])}", table).fit(disp=0).aic
        )
        assert shorth.fit("y ~ .", table, "poisson", select="subsets-aic").selected == best


@pytest.mark.parametrize("select", SELECTORS)
def test_factors_stay_whole_and_interactions_keep_their_main_effects(select):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=[*"abc"]).assign(g=[*"pqrst"] * 40)
    table["y"] = rng.poisson(np.exp(1 + 0.5 * table["a"] * table["b"] + (table["g"] == "q")))
    model = shorth.fit("y ~ a * b + c + g", table, "poisson", select=select)
    assert "g" in model.selected
    assert "a:b" in model.selected or select.startswith("forward")  # which needs a and b first
    assert "a:b" not in model.selected or {"a", "b"} <= set(model.selected)
    for name, value in model.coefficients.iloc[1:].items():
        assert (value != 0) == (name.split("[")[0] in model.selected)


@pytest.mark.parametrize("family", MODELS)
def test_every_selector_finds_a_strong_term_in_every_family(family):
    survival = "event" in MODELS[family][1]
    for select in STEPWISE if survival else SELECTORS:
        assert "x" in fitted(family, select=select).selected, select


def wide_table(seed, strong):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(40, 120))).add_prefix("x")
    return table.assign(y=table.iloc[:, :strong].sum(axis=1) + 0.3 * rng.normal(size=40))


@pytest.mark.parametrize("select", [*PENALISED[:3], "forward-ebic"])
def test_more_columns_than_rows(select):
    assert {"x0", "x1"} <= set(
        shorth.fit("y ~ .", wide_table(2, 2), "gaussian", select=select).selected
    )


def test_a_refit_with_too_many_columns_is_a_clear_error():
    with pytest.raises(
        shorth.InputError, match=r"refit after the elastic-net has \d+ columns for 40 rows"
    ):
        shorth.fit("y ~ .", wide_table(3, 10), "gaussian", select="elastic-net-refit", mixing=0.02)


def test_the_whole_path_cures_the_lassos_undercoverage():
    rng = np.random.default_rng(4)
    table = pd.DataFrame(2 * rng.normal(size=(2400, 3)), columns=[*"abc"])
    table["y"] = rng.poisson(np.exp(5 + table["a"]))
    whole, stopped = (
        shorth.fit("y ~ .", table[:400], "poisson", select="lasso", early_stop=stop).coverage(
            table[400:], method="shortest"
        )
        for stop in (False, True)
    )
    assert whole["rate"] > 0.93
    assert stopped["rate"] < 0.86
