"""What must hold under every method, for every family that it suits."""

import numpy as np
import pytest
from helpers import MODELS, fitted, same_limits

import shorth
from shorth.families import FAMILIES
from shorth.intervals.catalogue import METHODS
from shorth.intervals.windows import inflated_mass

SUITED = {
    name: [family for family in MODELS if method.suits(FAMILIES[family])]
    for name, method in METHODS.items()
}
PAIRS = [(family, name) for name, families in SUITED.items() for family in families]


def options(method):
    return {"method": method, "level": 0.9, "draws": 60 if METHODS[method].needs_rows else None}


@pytest.fixture(scope="module")
def models():
    return {family: fitted(family) for family in MODELS}


@pytest.mark.parametrize(("family", "method"), PAIRS)
def test_limits_are_ordered_inside_the_support_and_near_their_level(family, method, data, models):
    model, law = models[family], models[family].predict_distribution()
    least, greatest = FAMILIES[family].support(data["size"].to_numpy(float))
    for side in ("both", "lower", "upper"):
        limits = model.predict_interval(side=side, **options(method))
        lower, upper = limits["lower"].to_numpy(), limits["upper"].to_numpy()
        assert limits.attrs["method"] == method
        assert ((least <= lower) & (lower <= upper) & (upper <= greatest)).all()
        assert side != "lower" or (upper == greatest).all()
        assert side != "upper" or (lower == least).all()
        below = np.ceil(lower) - 1 if FAMILIES[family].discrete else lower
        assert 0.84 < np.mean(law.cdf(upper) - law.cdf(below)) <= 1


@pytest.mark.parametrize("family", MODELS)
def test_exact_methods_hold_their_stated_mass_in_every_row(family, models):
    law, step = models[family].predict_distribution(), FAMILIES[family].discrete
    for method, mass in (("quantile", 0.9), ("shortest", inflated_mass(0.9, 4, 150))):
        limits = models[family].predict_interval(level=0.9, method=method)
        held = law.cdf(limits["upper"]) - law.cdf(limits["lower"] - step)
        assert (held >= mass - 1e-9).all()
        assert step or np.allclose(held, mass)


@pytest.mark.parametrize("family", ["gamma", "weibull", "gaussian"])
def test_the_shorth_tends_to_the_shortest_interval(family, models, data):
    many, limit = (
        models[family].predict_interval(data.head(2), method=m, draws=400_000)
        for m in ("shorth", "shortest")
    )
    np.testing.assert_allclose(
        many["upper"] - many["lower"], limit["upper"] - limit["lower"], rtol=0.02
    )


@pytest.mark.parametrize("method", METHODS)
def test_row_order_does_not_matter(method, data):
    family, shuffled = SUITED[method][-1], data.sample(frac=1, random_state=0)
    first, second = (
        fitted(family, rows).predict_interval(**options(method)) for rows in (data, shuffled)
    )
    same_limits(first, second.sort_index())


@pytest.mark.parametrize("method", [name for family, name in PAIRS if family == "poisson"])
def test_an_exposure_is_an_offset_and_each_row_brings_its_own(method, data, models):
    data["logged"], new = (
        np.log(data["hours"]),
        {"x": 0.5, "g": "a", "hours": [1, 50], "logged": np.log([1, 50])},
    )
    limits = models["poisson"].predict_interval(new, **options(method))
    same_limits(
        shorth.fit("count ~ x + g", data, "poisson", offset="logged").predict_interval(
            new, **options(method)
        ),
        limits,
    )
    assert limits["fit"][1] == pytest.approx(50 * limits["fit"][0])
    assert limits["lower"][1] > 5 * limits["upper"][0]


@pytest.mark.parametrize(
    ("family", "method"), [pair for pair in PAIRS if pair[0] in ("gaussian", "gamma", "binomial")]
)
def test_each_row_brings_its_own_weight_or_trials(family, method, models):
    new = {"x": 0.5, "g": "a", "w": [1, 16], "size": [400, 10]}
    limits = models[family].predict_interval(new, **options(method))
    wide, narrow = limits["upper"] - limits["lower"]
    assert wide > 2.2 * narrow


@pytest.mark.parametrize("method", [name for family, name in PAIRS if family == "weibull"])
def test_a_time_already_survived_moves_the_interval(method, models):
    model, new = models["weibull"], {"x": 0.5, "g": "a", "so far": [0, 4]}
    limits = model.predict_interval(new, survived="so far", method=method, level=0.9)
    fresh = model.predict_distribution(new)
    held = (fresh.sf(limits["lower"]) - fresh.sf(limits["upper"])) / fresh.sf(np.array([0, 4]))
    assert limits["lower"][1] >= 4
    np.testing.assert_allclose(held, 0.915, atol=0.04)
    assert fresh.sf(limits["fit"][1])[0] == pytest.approx(fresh.sf(4)[0] / 2)


def test_a_seed_fixes_the_draws(ceriodaphnia):
    first, again, other = (
        ceriodaphnia.predict_interval(method="shorth", seed=s)
        for s in (1, np.random.default_rng(1), 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
