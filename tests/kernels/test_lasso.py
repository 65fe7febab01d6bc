import numpy as np
import pytest
from helpers import reference

from shorth.fitting.recipe import Recipe, uncentre
from shorth.fitting.rows import Rows
from shorth.kernels import lasso

PATHS = reference("selection.json.gz")["paths"]


@pytest.mark.parametrize(
    "case", PATHS, ids=lambda c: f"{c['family']}-{len(c['x'][0])}-{c['alpha']}"
)
def test_path_stop_and_cross_validation_match_glmnet(case):
    x = np.column_stack([np.ones(50), case["x"]])
    rows = Rows.of(x, case["y"], trials=7 if case["family"] == "binomial" else 1)
    problem, centre = Recipe.plain(case["family"], x.shape[1]).problem(rows)
    alpha, depth = float(case["alpha"]), 1e-2 if x.shape[1] > 50 else 1e-4
    penalties, thetas = lasso.path(problem, alpha, depth, True, 100, 1e-12)
    np.testing.assert_allclose(penalties, case["lambda"], rtol=1e-8)
    np.testing.assert_allclose(
        uncentre(thetas[[4, 14, 29]], centre), case["coefficients"], atol=1e-4
    )
    # The folds are solved less exactly, so a neighbour on a flat curve may win.
    losses, _ = lasso.held_out_loss(problem, np.arange(50) % 10, penalties, alpha, depth, True)
    assert case["cvm"][losses.argmin()] == pytest.approx(case["cvm"][case["best"]], rel=1e-3)
