import numpy as np
import pytest
from helpers import fitted

from shorth.fitting import resampling, splits
from shorth.fitting.rows import Rows


@pytest.mark.parametrize("level", ["A", "z"])  # the reference level, or another
def test_a_rare_level_is_never_lost(data, level):
    data.loc[:1, ["g", "count"]] = level, 200
    data.loc[2, "g"] = "once"
    model, rng = fitted("poisson", data), np.random.default_rng(0)
    sample = model._fit.sample
    for _ in range(50):
        assert np.linalg.matrix_rank(sample.x[splits.cases(sample, rng)]) == 6
        assert np.linalg.matrix_rank(sample.x[splits.folds(sample, 5, rng) != 0]) == 6
    assert model.predict_interval(data.head(1), method="bootstrap")["lower"].iloc[0] > 50


def test_censoring_is_resampled_at_its_own_rate():
    rng = np.random.default_rng(1)
    life, limit = rng.exponential(1, 20_000), rng.exponential(2, 20_000)
    sample = Rows.of(np.ones((20_000, 1)), np.minimum(life, limit), event=life <= limit)
    again = resampling.censor(sample, rng.exponential(1, 20_000), rng)
    assert again.event.mean() == pytest.approx(2 / 3, abs=0.015)
    assert again.y.mean() == pytest.approx(2 / 3, abs=0.02)
