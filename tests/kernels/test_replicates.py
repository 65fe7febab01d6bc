import numpy as np
from helpers import reference

from shorth.fitting.recipe import Recipe, uncentre
from shorth.fitting.rows import Rows
from shorth.kernels import problem as code
from shorth.kernels.newton import fit_columns
from shorth.kernels.replicates import refit_responses


def test_a_thousand_replicates_choose_as_r_does():
    total = same = separated = 0
    for case in reference("replicates.json.gz").values():
        x = np.column_stack([np.ones(len(case["y"])), case["x"]])
        recipe = Recipe.plain(case["family"], x.shape[1])
        problem, centre = recipe.problem(Rows.of(x, case["y"], trials=case["trials"]))
        parent = fit_columns(problem, np.arange(x.shape[1]), np.zeros(x.shape[1]))[0]
        responses = np.asfortranarray(case["responses"], float)
        _, chosen, _, status = refit_responses(problem, recipe.terms, parent, responses, 2.0)
        ours, theirs = uncentre(chosen, centre), np.array(case["coefficients"])
        agree = ((ours == 0) == (theirs == 0)).all(axis=1)
        regular = agree & (status[:, 1] == code.CONVERGED)
        np.testing.assert_allclose(ours[regular], theirs[regular], rtol=0, atol=1e-6)
        assert (status != code.FAILED).all()
        assert (np.abs(theirs[status[:, 1] == code.SEPARATED]).max(axis=1, initial=0) > 20).all()
        total, same = total + len(ours), same + agree.sum()
        separated += (status[:, 1] == code.SEPARATED).sum()
    print(f"{same} of {total} agree; {separated} are separated")
    assert total == 1000
    assert same >= 999
