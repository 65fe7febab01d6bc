"""A family that only statsmodels fits needs one class and one line of the catalogue."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.othermod.betareg import BetaModel

import shorth
from shorth.families import FAMILIES, Distribution, Family
from shorth.families.discrete import Count
from shorth.families.family import Adopted, LibraryFit


class Beta(Distribution):
    in_scipy = stats.beta


class ShareFamily(Family):
    """The beta family, whose dispersion is 1 / precision."""

    name = "share"
    links = ("logit",)
    requirement = "between 0 and 1"
    shaped = True

    def distribution(self, mu, dispersion, trials, weights):
        return Beta(a=mu / dispersion, b=(1 - mu) / dispersion)

    def support(self, trials):
        return np.zeros(trials.shape), np.ones(trials.shape)

    def possible(self, y):
        return (y > 0) & (y < 1)

    def fit(self, sample, link, dispersion):
        result = BetaModel(sample.y, sample.x).fit(disp=False)
        return LibraryFit(self, result.params[:-1], np.exp(-result.params[-1]), lambda: result)

    def adopt(self, result):
        if isinstance(result.model, BetaModel):
            return Adopted(self, "logit", np.exp(-np.asarray(result.params)[-1]))


class _InflatedLaw(stats.rv_discrete):
    def _pmf(self, k, mu, zeros):
        return zeros * (k == 0) + (1 - zeros) * stats.poisson.pmf(k, mu)

    def _ppf(self, q, mu, zeros):
        return np.maximum(stats.poisson.ppf(np.maximum(q - zeros, 0) / (1 - zeros), mu), 0)

    def _stats(self, mu, zeros):
        return (1 - zeros) * mu, (1 - zeros) * mu * (1 + zeros * mu), None, None


class Inflated(Count):
    in_scipy = _InflatedLaw(name="inflated")


@dataclass(frozen=True)
class InflatedFamily(Family):
    """A zero-inflated Poisson count: a family with a further constant to estimate."""

    name = "inflated"
    links = ("log",)
    discrete = True

    zeros: float = 0.0

    def distribution(self, mu, dispersion, trials, weights):
        return Inflated(mu=mu, zeros=self.zeros)

    def mean_slope(self, link, eta, rows):
        return (1 - self.zeros) * link.slope(eta)

    def fit(self, sample, link, dispersion):
        result = ZeroInflatedPoisson(sample.y, sample.x).fit(disp=False)
        fitted = replace(self, zeros=special.expit(result.params[0]))
        return LibraryFit(fitted, result.params[1:], 1.0, lambda: result)

    def adopt(self, result):
        if isinstance(result.model, ZeroInflatedPoisson):
            zeros = special.expit(np.asarray(result.params)[0])
            return Adopted(replace(self, zeros=zeros), "log", first=1)


@pytest.fixture(autouse=True)
def catalogue(monkeypatch):
    for family in (ShareFamily(), InflatedFamily()):
        monkeypatch.setitem(FAMILIES, family.name, family)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300))
    mu = special.expit(x)
    counts = rng.poisson(np.exp(2 + x / 2)) * (rng.random(300) > 0.3)
    shares = rng.beta(20 * mu, 20 * (1 - mu))
    return pd.DataFrame({"x": x, "noise": noise, "share": shares, "count": counts})


@pytest.mark.parametrize(
    "method", ["auto", "shorth", "shortest", "quantile", "normal", "normal-cv", "bootstrap"]
)
def test_it_gets_the_intervals(method, table):
    draws = {"normal-cv": 15, "bootstrap": 60}.get(method)
    new = table.head(50)
    limits = shorth.fit("share ~ x", table, "share").predict_interval(
        new, level=0.8, method=method, draws=draws
    )
    mu = special.expit(new["x"])
    truth = stats.beta(20 * mu, 20 * (1 - mu))
    assert np.mean(truth.cdf(limits["upper"]) - truth.cdf(limits["lower"])) == pytest.approx(
        0.8, abs=0.06
    )


def test_it_gets_selection_the_bootstrap_and_the_plots(table):
    model = shorth.fit("share ~ x + noise", table, "share", select="backward-bic")
    assert model.selected == ["x"]
    np.testing.assert_allclose(model.result.params[:2], model.coefficients[:2])
    assert model.bootstrap(10).kept["x"] == 1
    assert model.plot_response(method="quantile").has_data()
    assert model.plot_overdispersion().has_data()


def test_a_users_own_fit_is_adopted(table):
    theirs = BetaModel.from_formula("share ~ x", table).fit(disp=False)
    law = shorth.from_fitted(theirs).predict_distribution()
    np.testing.assert_allclose(law.ppf(0.9), theirs.get_distribution().ppf(0.9))


def test_a_further_constant_reaches_the_distribution(table):
    theirs = ZeroInflatedPoisson.from_formula("count ~ x", table).fit(disp=False)
    expected = np.asarray(theirs.predict(which="prob"))[:, 0]
    for model in (shorth.fit("count ~ x", table, "inflated"), shorth.from_fitted(theirs)):
        np.testing.assert_allclose(model.predict_distribution().pdf(0), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x", {}, "must be between 0 and 1"),
        ("share ~ s(x)", {}, "share family there can be no smooths"),
        ("share ~ x", {"select": "lasso"}, "select is one of 'backward-aic'"),
        ("share ~ x", {"groups": "count"}, "groups suits"),
    ],
)
def test_what_it_cannot_do_is_refused(formula, options, message, table):
    with pytest.raises(shorth.InputError, match=message):
        shorth.fit(formula, table, "share", **options)


@pytest.mark.parametrize("method", ["improved", "model-average", "classical", "pivotal"])
def test_other_methods_are_refused_by_name(method, table):
    with pytest.raises(shorth.InputError, match="does not suit the share family"):
        shorth.fit("share ~ x", table, "share").predict_interval(method=method)
