"""A formula means what it means in R and statsmodels."""

import random
import time

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import shorth
from shorth import InputError

RNG, N = np.random.default_rng(0), 400
TABLE = pd.DataFrame(
    {
        "x": RNG.uniform(1, 3, N),
        "t": RNG.normal(size=N),
        "g": RNG.choice(list("abc"), N),
        "k": RNG.choice([2, 10], N),
        "flag": RNG.random(N) < 0.5,
        "wet": RNG.random(N) < 0.5,
        "y": RNG.normal(size=N),
    }
)
OLD, NEW = TABLE[:380], TABLE[380:]
ATOMS = [
    "x",
    "t",
    "g",
    "C(k)",
    "flag",
    "wet",
    "I(t > 0)",
    "I(~wet)",
    "I(flag)",
    "C(flag)",
    "np.log(x)",
]


def drawn(rng, atoms):
    """A right-hand side that has each of these once."""
    if len(atoms) == 1:
        return atoms[0]
    cut = rng.randrange(1, len(atoms))
    text = f"{drawn(rng, atoms[:cut])} {rng.choice('++::*/')} {drawn(rng, atoms[cut:])}"
    return rng.choice(["{}", "{}", "({})", "({})", "({})**2"]).format(text)


def formula(seed):
    rng = random.Random(seed)
    atoms = rng.sample(ATOMS, rng.randint(1, 4))
    form = rng.choice(["{}", "{}", "0 + {}", "{} - 1", "{} - " + atoms[0] + " + 1"])
    return f"y ~ {form.format(drawn(rng, atoms))}"


def fitted(text, table=OLD, new=NEW):
    model = shorth.fit(text, table, "gaussian")
    return model.predict_interval(new, method="classical")["fit"]


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_drawn_formulas_give_the_fitted_values_of_statsmodels():
    for text in ["y ~ t:flag", "y ~ 0 + flag", "y ~ C(flag) + t:flag", *map(formula, range(70))]:
        np.testing.assert_allclose(
            fitted(text), smf.ols(text, OLD).fit().predict(NEW), atol=1e-7, err_msg=text
        )


def test_a_truth_value_keeps_its_plain_name_where_it_has_one_column():
    model = shorth.fit("y ~ t * flag + x:wet + I(x > 2)", OLD, "gaussian")
    assert list(model.coefficients.index) == [
        "Intercept", "t", "flag", "I(x > 2)", "t:flag", "x:wet[False]", "x:wet[True]",
    ]  # fmt: skip
    assert model.selected == ["t", "flag", "I(x > 2)", "t:flag", "x:wet"]


@pytest.mark.parametrize(
    ("typed", "expanded"),
    [
        ("x %in% g", "x:g"),  # each as R's terms() expands it
        ("t + x %in% (g + flag)", "t + x:g:flag"),
        ("t * x %in% g", "t + x:g + t:x:g"),
        ("(x + t + flag)^12", "x * t * flag"),
    ],
)
def test_operators_expand_as_in_r(typed, expanded):
    np.testing.assert_allclose(fitted(f"y ~ {typed}"), fitted(f"y ~ {expanded}"), atol=1e-9)


def test_a_high_power_is_quick_or_is_refused_at_once():
    wide = pd.DataFrame(RNG.normal(size=(50, 40))).add_prefix("x").assign(y=1.0)
    fitted("y ~ x")
    start = time.process_time()
    fitted("y ~ (x + t + flag + wet)^12")
    with pytest.raises(InputError, match="limit of 5,000 columns"):
        shorth.fit("y ~ .^12", wide, "gaussian")
    assert time.process_time() - start < 10
    with pytest.raises(InputError, match="from 1 to 12; got 13"):
        fitted("y ~ (x + t)^13")


def test_the_functions_have_their_usual_values():
    expected = smf.ols("y ~ np.sin(2 * np.pi * x) + np.cos(np.pi * t) + I(10**x)", OLD).fit()
    found = fitted("y ~ sin(2*pi*x) + cos(pi * t) + exp10(x)")
    np.testing.assert_allclose(found, expected.predict(NEW), atol=1e-9)


def test_a_column_named_pi_is_that_column_and_a_label_is_text():
    old, new = (each.rename(columns={"t": "pi"}) for each in (OLD, NEW))
    np.testing.assert_allclose(fitted("y ~ I(pi * x)", old, new), fitted("y ~ t:x"))
    old, new = (each.replace({"g": {"a": "pi"}}) for each in (OLD, NEW))
    np.testing.assert_allclose(fitted("y ~ I(g == 'pi')", old, new), fitted("y ~ I(g == 'a')"))
