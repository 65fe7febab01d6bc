"""A right model of each family, as a function of its linear predictor."""

from scipy.special import expit

import shorth


def _mixed(rng, mean, shape):
    return rng.poisson(rng.gamma(shape, mean / shape))


TRUTHS = {
    "gaussian": lambda rng, mu: rng.normal(10 + 2 * mu),
    "gamma": lambda rng, mu: rng.gamma(3, mu),
    "poisson": lambda rng, mu: rng.poisson(8 * mu),
    "quasi-poisson": lambda rng, mu: 2.5 * rng.poisson(4 * mu),
    "truncated-poisson": lambda rng, mu: 1 + rng.poisson(6 * mu),
    "negative-binomial": lambda rng, mu: _mixed(rng, 8 * mu, 3),
    "binomial": lambda rng, mu: rng.binomial(20, expit(mu - 1.5)),
    "beta-binomial": lambda rng, mu: rng.binomial(20, rng.beta(4 * mu, 6)),
    "beta": lambda rng, mu: rng.beta(4 * mu, 6),
    "tweedie": lambda rng, mu: rng.gamma(rng.poisson(2 * mu**0.5), mu**0.5),
    "zero-inflated-poisson": lambda rng, mu: rng.poisson(8 * mu) * (rng.random(mu.shape) > 0.2),
    "zero-inflated-negative-binomial": lambda rng, mu: (
        _mixed(rng, 8 * mu, 3) * (rng.random(mu.shape) > 0.2)
    ),
    "weibull": lambda rng, mu: mu * rng.weibull(2, mu.shape),
    "lognormal": lambda rng, mu: mu * rng.lognormal(0, 0.4, mu.shape),
    "loglogistic": lambda rng, mu: mu * (1 / rng.random(mu.shape) - 1) ** 0.2,
}
OPTIONS = {"binomial": {"trials": 20}, "beta-binomial": {"trials": 20}, "tweedie": {"power": 1.5}}


def fit(formula, data, family, **options):
    return shorth.fit(formula, data, family, **OPTIONS.get(family, {}) | options)


def covered(limits, y):
    return ((limits["lower"].to_numpy() <= y) & (y <= limits["upper"].to_numpy())).mean()
