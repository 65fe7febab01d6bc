"""The negative binomial's dispersion, for counts whose log-likelihood has terms of 1e13."""

import numpy as np
import pytest
from scipy import optimize, stats

import shorth
from shorth.kernels import problem as code
from shorth.kernels.jit import Kernel
from shorth.kernels.likelihood import row_terms


@pytest.fixture(params=["plain", "compiled"])
def either_way(request, monkeypatch):
    chosen = "function" if request.param == "plain" else "compiled"
    monkeypatch.setattr(Kernel, "__call__", lambda self, *values: getattr(self, chosen)(*values))


def scipy_loss(y, mu, dispersion):
    """By Boost's probability, which stays exact where SciPy's logarithm of it does not."""
    return -np.log(stats.nbinom.pmf(y, 1 / dispersion, 1 / (1 + dispersion * mu))).sum()


@pytest.mark.parametrize(
    ("size", "dispersion"), [(1e4, 0.05), (1e8, 0.05), (1e12, 0.05), (1e12, 3), (1e12, 1e-11)]
)
def test_the_estimate_maximises_the_likelihood(size, dispersion, either_way):
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y = rng.poisson(size * np.exp(0.5 * x) * rng.gamma(1 / dispersion, dispersion, x.size))
    model = shorth.fit("y ~ x", {"x": x, "y": y}, "negative-binomial")
    mu = np.exp(model.coefficients["Intercept"] + model.coefficients["x"] * x)
    best = optimize.minimize_scalar(
        lambda log: scipy_loss(y, mu, dispersion * np.exp(log)), bounds=(-2, 2)
    )
    assert model.dispersion / dispersion == pytest.approx(np.exp(best.x), rel=2e-3)


@pytest.mark.parametrize("y", [9_999.0, 10_000.0, 1e8, 1e12])
def test_a_rows_loss_differs_from_scipys_by_a_constant(y, either_way):
    gaps = [
        row_terms(code.NEGATIVE_BINOMIAL, code.IDENTITY, y * ratio, y, 1.0, dispersion)[0]
        - scipy_loss(y, y * ratio, dispersion)
        for ratio, dispersion in [(1, 1), (0.1, 5), (1e6, 0.5), (1.005, 1e-3), (0.98, 1e-4)]
    ]
    assert np.ptp(gaps) < 1e-8
