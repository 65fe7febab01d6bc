import numpy as np

from shorth.kernels import linalg
from shorth.kernels.elementary import exp, log1p_unit


def test_exp_and_log_match_the_c_library():
    x = np.linspace(-690, 690, 2001)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=2e-13)
    e = np.r_[0, np.geomspace(1e-300, 1, 500), np.linspace(0, 1, 500)]
    np.testing.assert_allclose([log1p_unit(value) for value in e], np.log1p(e), rtol=1e-15)


def test_linear_algebra_matches_numpy():
    rng = np.random.default_rng(0)
    xt, w, cols = rng.normal(size=(9, 37)), rng.random(37), np.array([8, 0, 3, 4, 1, 6, 7])
    information, factor = (xt[cols] * w) @ xt[cols].T, np.zeros((7, 7))
    linalg.gram(xt, cols, 7, w, factor)
    linalg.cholesky(factor, 7)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(information))
    diagonal = np.zeros(7)
    linalg.inverse_diagonal(factor, 7, np.zeros((7, 7)), diagonal)
    np.testing.assert_allclose(diagonal, np.diag(np.linalg.inv(information)))
    linalg.delete_from_factor(factor, 7, 2)
    smaller = np.delete(np.delete(information, 2, 0), 2, 1)
    np.testing.assert_allclose(np.tril(factor[:6, :6]), np.linalg.cholesky(smaller))
