"""A quick slice of the audit, on scenes that the store does not hold."""

import numpy as np
import pandas as pd
import pytest

from shorth.families import FAMILIES
from shorth.studies.own import audit
from shorth.studies.own.audit.cases import KINDS, TROUBLES, suits
from shorth.studies.own.audit.scenes import Scene
from shorth.studies.own.audit.truths import TRUTHS


def test_every_family_is_audited():
    assert FAMILIES.keys() <= TRUTHS.keys()


def test_each_truth_has_the_mean_that_it_claims():
    for name in TRUTHS:
        scene = Scene(name, "tails", np.random.default_rng(0))
        rows = scene.rows(2, new=True)
        drawn = scene.draw(rows, 40_000)
        centre = np.median(drawn, axis=0) if scene.family.survival else drawn.mean(axis=0)
        np.testing.assert_allclose(centre, scene.mean(rows), rtol=0.05, err_msg=name)


@pytest.mark.parametrize("some", [list(TROUBLES)[:11], list(TROUBLES)[11:]], ids=["some", "rest"])
def test_one_run_of_each_kind_seldom_misses_in_silence(some):
    troubles = {kind: [each for each in some if suits(kind, each)] for kind in KINDS}
    slice_ = [
        audit.Audit(kind, own[at % len(own)]) for at, (kind, own) in enumerate(troubles.items())
    ]
    found = pd.DataFrame([each.run(each.generator(1, 0)) for each in slice_])
    silent, refused = (found.filter(like=f"/{name}") for name in ("silent", "refused"))
    assert np.nanmean(silent) < 0.08 and silent.mean().max() < 0.2
    assert found.filter(like="/absurd").sum().sum() <= 1
    assert refused.drop(columns="total/refused").mean(axis=None) < 0.08
