"""The families that statsmodels fits, against pscl, glmmTMB and their own definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import reference, same_limits
from scipy import stats
from scipy.optimize import elementwise
from statsmodels.othermod.betareg import BetaModel

import shorth
from shorth.families.beta import Beta
from shorth.families.compound import Tweedie
from shorth.families.inflated import Inflated
from shorth.families.panjer import NegativeBinomial
from shorth.intervals.catalogue import METHODS

R = reference("zeros_and_shares.json")
DATA = pd.DataFrame(R["data"])
COUNTS = {"exposure": "hours", "inflation": "z"}
MODELS = {
    "zero-inflated-poisson": ("zip", COUNTS),
    "zero-inflated-negative-binomial": ("zinb", COUNTS),
    "tweedie": ("cost", {}),
    "beta": ("share", {}),
}
SUITED = [
    "shorth",
    "shorth-plain",
    "shortest",
    "quantile",
    "normal",
    "normal-cv",
    "bootstrap",
    "bootstrap-normal",
    "conformal",
    "split-conformal",
]


def fitted(family, data=DATA, right="x + g", **more):
    response, options = MODELS[family]
    return shorth.fit(f"{response} ~ {right}", data, family, **options | more)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return fitted(request.param)


def test_the_fit_is_rs(model):
    theirs = R[model.family]
    np.testing.assert_allclose(model.coefficients, theirs["coefficients"], atol=2e-4)
    assert model.dispersion == pytest.approx(theirs["dispersion"], rel=2e-3)
    law = model.predict_distribution()
    np.testing.assert_allclose(law.mean(), theirs["fitted"], rtol=5e-4)
    assert np.isin(model.coefficients.round(5), np.round(model.result.params, 5)).all()
    summary = model.summary()
    if "power" in theirs:
        assert summary.constants["power"] == pytest.approx(theirs["power"], abs=5e-4)
    if "zeros" in theirs:
        np.testing.assert_allclose(law.pmf(0), theirs["zeros"], atol=1e-4)
        table = summary.coefficients
        np.testing.assert_allclose(table["estimate"].tail(2), theirs["logits"], atol=2e-4)
        errors = (table["upper"] - table["lower"]) / (2 * stats.norm.ppf(0.975))
        np.testing.assert_allclose(errors, theirs["errors"], rtol=0.01)


def test_every_method_holds_its_level_or_is_refused_by_name(model):
    new, truth = DATA.head(40), model.predict_distribution(DATA.head(40))
    for name in METHODS:
        if name not in SUITED:
            with pytest.raises(
                shorth.InputError, match=f"'{name}' does not suit the {model.family}"
            ):
                model.predict_interval(new, method=name)
            continue
        draws = {"normal-cv": 6, "bootstrap": 40, "bootstrap-normal": 20}.get(name)
        limits = model.predict_interval(new, level=0.8, method=name, draws=draws)
        below = np.ceil(limits["lower"]) - 1 if truth.discrete else limits["lower"] - 1e-9
        assert 0.74 < np.mean(truth.cdf(limits["upper"]) - truth.cdf(below)) < 0.96, name


def test_units_and_order_make_no_difference(model):
    other = DATA.assign(x=1e6 + 1e4 * DATA["x"], z=DATA["z"] / 1e5).sample(frac=1, random_state=0)
    limits = fitted(model.family, other).predict_interval(method="quantile").sort_index()
    same_limits(limits, model.predict_interval(method="quantile"), 2e-4)


def test_it_gets_selection_the_bootstrap_and_the_plots(model):
    chosen = fitted(model.family, right="x + I(np.cos(z))", select="backward-bic")
    assert chosen.selected == ["x"] and chosen.bootstrap(3).kept["x"] == 1
    assert model.plot_response().has_data() and model.plot_overdispersion().has_data()


def test_a_users_own_fit_is_adopted(model):
    table = DATA.assign(part=DATA["z"] / 100)  # statsmodels' own search needs modest units
    zeros = {"exog_infl": sm.add_constant(table[["part"]]), "exposure": DATA["hours"]}
    theirs = {
        "zero-inflated-poisson": lambda: sm.ZeroInflatedPoisson.from_formula(
            "zip ~ x + g", DATA, **zeros
        ).fit(disp=False, maxiter=500),
        "zero-inflated-negative-binomial": lambda: sm.ZeroInflatedNegativeBinomialP.from_formula(
            "zinb ~ g + x", DATA, **zeros
        ).fit(disp=False, maxiter=500),
        "tweedie": lambda: smf.glm(
            "cost ~ x + g", DATA, family=sm.families.Tweedie(var_power=R["tweedie"]["power"])
        ).fit(),
        "beta": lambda: BetaModel.from_formula("share ~ x + g", DATA).fit(disp=False),
    }[model.family]()
    adopted, new = shorth.from_fitted(theirs), table[["x", "g", "z", "part", "hours"]].head(30)
    ours, found = (each.predict_interval(new) for each in (model, adopted))
    assert found.attrs["method"] == "conformal"
    np.testing.assert_allclose(found["fit"], ours["fit"], rtol=2e-3)
    assert found["upper"].sum() == pytest.approx(ours["upper"].sum(), rel=0.03)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.9])
@pytest.mark.parametrize("rate", [0.02, 1, 15, 2000])
def test_the_tweedie_distribution_is_a_poisson_mixture_of_gammas(power, rate):
    mu, shape = 50.0, (2 - power) / (power - 1)
    law = Tweedie.with_mean(np.array([mu]), mu ** (2 - power) / (2 - power) / rate, power)
    counts = np.arange(1, 4000)[:, None]
    chance, amount = (
        stats.poisson.pmf(counts, rate),
        stats.gamma(counts * shape, scale=mu / rate / shape),
    )
    above = np.array([0.999, 0.6, 0.01, 1e-12]) * -np.expm1(-rate)
    y = law.isf(above[:, None])
    np.testing.assert_allclose((chance * amount.sf(y.T)).sum(axis=0), above, rtol=1e-5)
    np.testing.assert_allclose(
        (chance * amount.pdf(y.T)).sum(axis=0), law.pdf(y).ravel(), rtol=1e-6
    )
    assert law.cdf(0) == pytest.approx(np.exp(-rate)) and law.ppf(np.exp(-rate) / 2) == 0
    assert law.mean() == pytest.approx(mu)
    draws = law.draw(4000, np.random.default_rng(0))
    assert np.mean(draws > y[1]) == pytest.approx(above[1], abs=0.025)


def test_shortest_intervals_beat_a_fine_grid():
    rng = np.random.default_rng(1)
    mu, spread = 10 ** rng.uniform(-1, 2, 40), 10 ** rng.uniform(-1.5, 0.3, 40)
    laws = [
        Tweedie.with_mean(mu, spread, 1.5),
        Beta(a=10 ** rng.uniform(-0.7, 1.5, 40), b=10 ** rng.uniform(-0.7, 1.5, 40)),
        Inflated(NegativeBinomial.with_mean(mu, spread / 10), rng.uniform(0, 0.2, 40)),
    ]
    below = np.linspace(1e-12, 0.1 - 1e-9, 101)[:, None]
    for law in laws:
        lower, upper = law.shortest(0.9)
        assert (law.cdf(upper) - law.cdf(lower - (1 if law.discrete else 1e-12)) > 0.9 - 1e-5).all()
        assert (upper - lower <= 1.003 * (law.ppf(below + 0.9) - law.ppf(below)).min(axis=0)).all()


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("zip ~ x", "beta", {}, "must be between 0 and 1"),
        ("x ~ z", "tweedie", {}, "must be 0 or more"),
        ("share ~ s(x)", "beta", {}, "beta family there can be no smooths"),
        ("share ~ x", "beta", {"offset": "z"}, "takes no offset"),
        ("share ~ x", "beta", {"weights": "hours"}, "whole-number weights"),
        ("share ~ x", "beta", {"dispersion": 0.1}, "always estimates"),
        ("cost ~ x", "tweedie", {"select": "lasso"}, "select is one of 'backward-aic'"),
        ("cost ~ x", "tweedie", {"groups": "g"}, "groups suits"),
        ("cost ~ x", "tweedie", {"power": 2}, "from 1.01 to 1.99"),
        ("cost ~ x", "gamma", {"power": 1.5}, "power is for the tweedie"),
        ("zip ~ x", "poisson", {"inflation": "z"}, "inflation is for"),
        ("zip ~ x", "zero-inflated-poisson", {"inflation": "zz"}, "'zz'"),
        ("zip ~ x", "zero-inflated-poisson", {"inflation": "s(z)"}, "no smooths"),
        ("zip ~ x", "zero-inflated-poisson", {"inflation": ["z"]}, "must be text"),
        ("I(zip + 1) ~ x", "zero-inflated-poisson", {}, "needs both zeros"),
    ],
)
def test_what_they_cannot_do_is_refused(formula, family, options, message):
    with pytest.raises(shorth.InputError, match=message):
        shorth.fit(formula, DATA, family, **options)


def test_a_row_that_lacks_a_value_of_the_zero_part_gets_no_limits():
    new = DATA.head(3).assign(z=[5, np.nan, 95])
    limits = fitted("zero-inflated-poisson").predict_interval(new)
    assert limits["upper"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("role", ["weights", "exposure", "offset"])
def test_tweedie_weights_and_exposures_are_those_of_statsmodels(role):
    import statsmodels.api as sm

    rng = np.random.default_rng(9)
    x, size = rng.normal(size=300), rng.uniform(0.2, 5, 300)
    y = rng.gamma(rng.poisson(size * np.exp(x / 4)), np.exp(x / 4))
    extra = {"var_weights" if role == "weights" else role: size}
    theirs = sm.GLM(y, sm.add_constant(x), sm.families.Tweedie(var_power=1.5), **extra).fit()
    table = {"x": x, "y": y, "size": size}
    ours = shorth.fit("y ~ x", table, "tweedie", power=1.5, **{role: "size"})
    np.testing.assert_allclose(ours.coefficients, theirs.params, rtol=1e-4)
    fitted = ours.predict_distribution()
    variance = ours.dispersion * theirs.mu**1.5 / (size if role == "weights" else 1)
    np.testing.assert_allclose([fitted.mean(), fitted.var()], [theirs.mu, variance], rtol=1e-3)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.9])
def test_tweedie_quantiles_are_scipys_roots_of_the_distribution_function(power):
    law = Tweedie.with_mean(np.array([0.5, 3.0, 200.0]), 0.8, power)
    zero = law.cdf(0.0)
    for share in (0.01, 0.5, 0.999):
        wanted = zero + share * (1 - zero)
        root = elementwise.find_root(
            lambda log_y, row, wanted: law.take(row.astype(int)).cdf(np.exp(log_y)) - wanted,
            (-100.0, 8.0),
            args=(np.arange(3), wanted),
        )
        assert root.success.all()
        np.testing.assert_allclose(law.ppf(wanted), np.exp(root.x), rtol=1e-6)


@pytest.mark.parametrize("rate", [9e6, 2e7, 1e15, 1e30])
def test_a_tweedie_sum_of_very_many_amounts_has_cornish_and_fishers_quantile(rate):
    amounts = Tweedie(rate=np.array([rate]), shape=2.0, scale=1.0)
    mean, variance, third = rate * 2, rate * 2 * 3, rate * 2 * 3 * 4  # its cumulants
    expected = mean + 2 * variance**0.5 + (2**2 - 1) / 6 * third / variance
    assert amounts.ppf(stats.norm.cdf(2)) == pytest.approx(expected, rel=2e-7)
