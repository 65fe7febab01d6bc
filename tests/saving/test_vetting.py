"""Opening a file runs nobody's code. The code here would only leave a marker in a test's folder."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, heard
from saving.editing import edit, members

import shorth
from shorth import InputError
from shorth.tables import transforms
from shorth.tables.scope import Scope
from shorth.tables.vetting import expressions, is_plain

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": RNG.poisson(4, 60) + 1,
        "x": RNG.uniform(0.1, 0.9, 60),
        "e": RNG.random(60) < 0.8,
        "g": RNG.choice(["a", "b", "O'Hare"], 60),
        "day": pd.date_range("2024-01-01", periods=60, freq="9D"),
        "a b": RNG.random(60),
    }
)
MARK = "I(x + 0 * (np.savetxt('marker', [1]) is None))"


def objection(right):
    found = expressions(f"y ~ {right}", TABLE.columns, {})
    return next((each for each in found if not is_plain(each)), None)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shorth.fit("y ~ x + e + g", TABLE, "poisson").save(tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize(
    "term",
    [
        "I((x - x.mean()) / np.std(x))", "I(x ** 2 * 10 ** -3 / 2 ** 10)", "{x % 0.5}",
        "I((x > 0.5) & ~e)", "I(g == \"O'Hare\")", "C(g, Treatment('b'))", "C(g, contr.sum)",
        "C(g, levels=['b', 'a', \"O'Hare\"])", "C(day.dt.month)", "season(day, k=1)", "days(day)",
        "ns(x, knots=[0.5])", "s(x, k=5)", "bs(x, 4)", "poly(x, 2)", "scale(log(a b))", "Q('a b')",
        "np.where(x > 0.5, x, 0)", "np.maximum(x, np.e / 9)", "sin(2 * pi * x)", "(log(x) | g)",
    ],
)  # fmt: skip
def test_what_the_book_documents_is_plain(term):
    assert objection(term) is None
    shorth.fit(f"y ~ {term}", TABLE, "gaussian")


def test_the_functions_come_from_where_they_are_defined(monkeypatch):
    listed = re.search("you may call (.*?)\\. ", (ROOT / "book/values.md").read_text(), re.DOTALL)
    names = re.findall(r"`([\w.]+)", listed[1])
    assert len(names) > 10 and not any(objection(f"{name}(x)") for name in names)
    assert objection("hill(x, by=g, parallel=True)")
    monkeypatch.setitem(transforms.FUNCTIONS, "hill", np.tanh)
    assert objection("hill(x, by=g, parallel=True)") is None


@pytest.mark.parametrize(
    "term",
    [
        "open('marker', 'w')", "np.save('marker', x)", "I(x.to_csv('marker'))", "I(x.agg('sum'))",
        "I(x.__class__)", "np.ma.log(x)", "np.add.outer(x, x)", "C(g, open('marker', 'w'))",
        "C(g, levels=len)", "C(g, contr.mro())", "I([v for v in x])", "I((lambda: x)())",
        "I(f'{x}')", "I(x[0])", "log(*x)", "log(**x)", "scale(x, _context=1)", "_truth_(e)",
        "I(x.dt.tz)", "Q(g)", "I(g == 'a\\\\')", "scale(x, \"it's\")", "I(g == '`a`')",
        "I(x + 9 ** 9 ** 9)", "I(x + (9 ** 99) ** 99)", "I(x + (1 << 99))", "I([1] * 99)",
        "I('a' * 99)",
    ],
)  # fmt: skip
def test_anything_else_is_not(term):
    assert objection(term) is not None


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        (f"y ~ {MARK}", "poisson", {}),
        (f"{MARK} ~ 1", "gaussian", {}),
        (f"y ~ (0 + {MARK} | g)", "gaussian", {}),
        (f"cbind(y, I(0 * {MARK})) ~ 1", "binomial", {}),
        (f"Surv(y, I({MARK} > 0)) ~ 1", "weibull", {}),
        (f"Surv(y, e, origin={MARK}) ~ 1", "weibull", {}),
        ("y ~ 1", "zero-inflated-poisson", {"inflation": MARK}),
        ("y ~ 1", "weibull", {"entry": f"x` + 0 * {MARK} * `x"}),
    ],
)
def test_no_part_of_a_call_runs_code_without_trust(formula, family, options, path):
    table = members(path)["table"]
    table["columns"][options.get("entry", "spare")] = table["columns"]["x"]
    edit(path, formula=formula, family=family, options=options | {"mixing": 0.5}, table=table)
    with pytest.raises(InputError, match=r"savetxt.*trust=True"):
        shorth.load(path)
    assert not (path.parent / "marker").exists()
    with suppress(InputError):  # the marker comes before any trouble with the fit
        shorth.load(path, trust=True).doubts()
    assert (path.parent / "marker").exists()


@pytest.mark.parametrize(
    ("formula", "options"), [(f"{MARK} ~ x", {}), (f"y ~ . + {MARK}", {"weights": MARK})]
)
def test_a_column_that_is_named_like_code_does_not_hide_it(formula, options, path):
    table = members(path)["table"]
    table["columns"][MARK] = table["columns"]["y"]
    edit(path, formula=formula, options=options | {"mixing": 0.5}, table=table)
    with pytest.raises(InputError, match="trust=True"):
        shorth.load(path)
    assert not (path.parent / "marker").exists()
    shorth.fit("y ~ I(g.str.len())", TABLE, "poisson")  # the guard has been lifted


def test_vetting_and_parsing_evaluate_nothing(path):
    assert objection(f"scale({MARK}) + .") and not (path.parent / "marker").exists()


def test_all_that_a_model_evaluates_has_been_vetted(monkeypatch):
    seen, learn = set(), Scope.learn

    def watched(self, expression, renamed, lookup=False):
        seen.update([] if lookup else [expression])
        return learn(self, expression, renamed, lookup)

    monkeypatch.setattr(Scope, "learn", watched)
    for formula, family, options in [
        ("log(y) ~ ns(a b, 2) + (sqrt(x) | g)", "gaussian", {}),
        ("Surv(x / 2, y + 1, ~e) ~ exp(x)", "weibull", {}),
        ("I(y * e) ~ days(day)", "zero-inflated-poisson", {"inflation": "log(a b)"}),
    ]:
        seen.clear()
        shorth.fit(formula, TABLE, family, **options).doubts()
        assert len(seen) > 2 and seen <= set(expressions(formula, TABLE.columns, options))


def test_save_says_at_once_that_trust_will_be_needed(path):
    model = shorth.fit("y ~ I(g.str.len())", TABLE, "poisson")
    assert re.search(r"g.str.len.*only with trust=True", heard(lambda: model.save(path))[1])
    with pytest.raises(InputError, match="trust must be True or False"):
        shorth.load(path, trust="no")
    assert shorth.load(path, trust=True).predict_interval().equals(model.predict_interval())
