"""The advice in a refusal works. Each case takes it from the message itself where it can."""

import re

import lifelines
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import shorth
from shorth import InputError
from shorth.families.catalogue import NEAREST

pytestmark = pytest.mark.filterwarnings("ignore")
F = sm.families


@pytest.fixture
def data(data):
    return data.assign(
        cost=data["amount"] * data["seen"], p=(data["wins"] + 0.5) / (data["size"] + 1)
    )


def refusal(action):
    with pytest.raises(InputError) as caught:
        action()
    return str(caught.value)


def follow(message, response, data):
    """Fit the family that the message names, and check that it covers."""
    family = re.findall(r"family='([\w-]+)'", message)[-1]
    options = {"trials": "size"} if family == "beta-binomial" else {}
    assert shorth.fit(f"{response} ~ x", data, family, **options).coverage()["rate"] > 0.92


RESPONSES = {
    "quasibinomial": "clumped", "zip": "I(count * seen)",
    "zinb": "I(spread * seen)", "hurdle": "I(spread * seen)", "inversegaussian": "amount",
    "normal": "normal", "logistic": "seen", "cox": "time",
}  # fmt: skip


@pytest.mark.parametrize("family", NEAREST)
def test_for_a_family_that_we_lack(family, data):
    response = RESPONSES[family]
    follow(refusal(lambda: shorth.fit(f"{response} ~ x", data, family)), response, data)


@pytest.mark.parametrize(("response", "family"), [("cost", "gamma"), ("p", "binomial")])
def test_for_a_response_that_does_not_suit(response, family, data):
    follow(refusal(lambda: shorth.fit(f"{response} ~ x", data, family)), response, data)


@pytest.mark.parametrize(
    ("response", "build"),
    [
        ("amount", lambda f, d: smf.glm(f, d, family=F.Tweedie(var_power=2)).fit()),
        ("amount", lambda f, d: smf.glm(f, d, family=F.InverseGaussian(F.links.Log())).fit()),
        ("spread", lambda f, d: smf.glm(f, d, family=F.NegativeBinomial()).fit(scale="X2")),
        ("count", lambda f, d: sm.GeneralizedPoisson.from_formula(f, d).fit(disp=0)),
        ("normal", lambda f, d: smf.quantreg(f, d).fit()),
        ("normal", lambda f, d: smf.rlm(f, d).fit()),
        ("time", lambda f, d: smf.phreg(f, d).fit()),
    ],
)
def test_for_a_model_that_we_lack(response, build, data):
    follow(refusal(lambda: shorth.from_fitted(build(f"{response} ~ x", data))), response, data)


def test_for_a_response_that_is_a_bound(data):
    table = data.assign(value=data["time"].clip(1), detected=data["time"] > 1)
    table["shown"] = table["value"].astype(object).where(table["detected"], "<1")
    message = refusal(lambda: shorth.fit("shown ~ x", table, "lognormal"))
    model = shorth.fit(f"{re.search(r'Surv.*[)]', message)[0]} ~ x", table, "lognormal")
    theirs = lifelines.LogNormalAFTFitter()
    theirs.fit_left_censoring(table[["value", "detected", "x"]], "value", "detected")
    limits = model.predict_interval(method="quantile")
    np.testing.assert_allclose(limits["lower"], theirs.predict_percentile(table, p=0.975), 1e-3)


def test_for_a_method_that_does_not_suit(data):
    model = shorth.fit("count ~ s(x)", data, "poisson")
    message = refusal(lambda: model.predict_interval(method="improved"))
    for method in message.partition("These do: ")[2].rstrip(".").split(", "):
        assert model.predict_interval({"x": 0.5}, method=method, draws=20).notna().all(axis=None)
    assert model.inverse_predict(5, "x").attrs["method"] == "conformal"


def test_for_a_formula(data):
    message = refusal(lambda: shorth.from_fitted(smf.ols("normal ~ I(x - x.mean())", data).fit()))
    result = smf.ols(f"normal ~ {re.search(r'center.x.', message)[0]}", data).fit()
    np.testing.assert_allclose(
        shorth.from_fitted(result).predict_interval(data.tail(1))["fit"],
        result.fittedvalues.tail(1),
    )
    coded = data.assign(dose=np.resize(["<1", "<1", "2", "3"], 150))
    message = refusal(lambda: shorth.fit("count ~ dose", coded, "poisson"))
    term = message.rstrip(".").rpartition(" ")[2]
    assert shorth.fit(f"count ~ {term}", coded, "poisson").coefficients.size == 3
    grouped = data.groupby("size").agg({"normal": ["mean"], "x": ["mean"]})
    names = re.findall(r"'(\w+_mean)'", refusal(lambda: shorth.fit("y ~ x", grouped, "gaussian")))
    assert shorth.fit(" ~ ".join(names), grouped, "gaussian").selected == ["x_mean"]


@pytest.mark.parametrize(
    ("role", "text", "family", "values"),
    [
        ("weights", "1/se^2", "gaussian", lambda d: d["se"] ** -2),
        ("weights", "I(1 / std err**2)", "gaussian", lambda d: d["se"] ** -2),
        ("offset", "np.log(hours)", "poisson", lambda d: np.log(d["hours"])),
    ],
)
def test_for_a_calculation_in_place_of_a_column(role, text, family, values, data):
    data["se"] = data["std err"] = data["w"] ** -0.5
    message = refusal(lambda: shorth.fit("count ~ x", data, family, **{role: text}))
    exec(message.partition("In pandas: ")[2], {"data": data})
    column = re.search(f"use {role}='(.*?)'", message)[1]
    np.testing.assert_allclose(data[column], values(data))
    assert shorth.fit("count ~ x", data, family, **{role: column}).coverage()["rate"] > 0.92


def test_a_misspelt_column_is_not_taken_for_a_calculation(data):
    table = data.assign(**{"w (Kg)": 1, "w2": 1})
    for name in ("w (kg)", "w 2"):
        assert "Did you mean" in refusal(
            lambda name=name: shorth.fit("count ~ x", table, "gaussian", weights=name)
        )


@pytest.fixture
def visits():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(15), 12)
    table = pd.DataFrame({"person": person, "day": np.arange(180) % 4, "eye": np.arange(180) % 3})
    effects = rng.normal(size=(5, 15))[:, person]
    table["y"] = effects[3] + effects[4] * table["day"] + effects[table["eye"], table.index]
    return table.assign(y=table["y"] + rng.normal(size=180))


@pytest.mark.parametrize(
    "effects",
    [
        {},
        {"re_formula": "~day"},
        {"re_formula": "0 + day"},
        {"re_formula": "1", "vc_formula": {"slope": "0 + day"}},
        {"re_formula": "1", "vc_formula": {"eye": "0 + C(eye)"}},
    ],
)
def test_for_a_mixed_model(effects, visits):
    theirs = smf.mixedlm("y ~ day", visits, groups=visits["person"], **effects).fit()
    call = re.search(r"shorth.fit.*[)]", refusal(lambda: shorth.from_fitted(theirs)))[0]
    model = eval(call, {"shorth": shorth, "data": visits})
    fitted = model.predict_interval(method="normal")["fit"]
    np.testing.assert_allclose(fitted, theirs.fittedvalues, atol=0.1)


@pytest.mark.parametrize(
    ("response", "effect", "options"),
    [
        ("spread", "(1 | g)", {"family": "quasi-poisson"}),
        ("spread", "(1 | g)", {"family": "quasi-poisson", "weights": "w"}),
        ("clumped", "(1 | g)", {"family": "beta-binomial", "trials": "size"}),
        ("amount", "(1 | g)", {"family": "gamma", "link": "inverse"}),
        ("time", "(x | g)", {"family": "weibull", "event": "seen"}),
    ],
)
def test_for_random_effects_that_do_not_suit(response, effect, options, data):
    message = refusal(lambda: shorth.fit(f"{response} ~ x + {effect}", data, **options))
    assert message.startswith(f"{effect} suits")
    if factor := re.search("add (.*) to the formula", message):
        effect = factor[1]
    options = options | dict(re.findall(r"(\w+)='(.*?)'", message))
    assert shorth.fit(f"{response} ~ x + {effect}", data, **options).coverage()["rate"] > 0.92


def test_for_a_duration_as_an_exposure(data):
    table = data.assign(watched=pd.to_timedelta(data["w"], "D"))
    assert ".dt.days" in refusal(
        lambda: shorth.fit("count ~ x", table, "poisson", exposure="watched")
    )
    table["watched"] = table["watched"].dt.days
    np.testing.assert_allclose(
        shorth.fit("count ~ x", table, "poisson", exposure="watched").coefficients,
        shorth.fit("count ~ x", table, "poisson", exposure="w").coefficients,
    )
