import numpy as np
import pytest

import shorth
from shorth.intervals.windows import ceiling, frey_count, inflated_mass


def test_the_shorth_is_the_brute_force_leftmost():
    rng = np.random.default_rng(0)
    for _ in range(200):
        sample = rng.integers(0, 30, rng.integers(1, 40))
        count = int(rng.integers(1, sample.size + 1))
        holding = [
            (b - a, a, b)
            for a in sample
            for b in sample
            if ((a <= sample) & (sample <= b)).sum() >= count
        ]
        assert shorth.shortest_interval(sample, count=count) == min(holding)[1:]


def test_rounding_breaks_no_tie_and_moves_no_ceiling():
    assert shorth.shortest_interval([0.1, 0.2, 0.3, 0.4], count=2) == (0.1, 0.2)
    assert ceiling(100 * 0.07) == 7


def test_the_papers_constants():
    assert (frey_count(1000, 0.95), frey_count(200, 0.95), frey_count(20, 0.95)) == (958, 194, 20)
    masses = [
        inflated_mass(*case)
        for case in ((0.95, 3, 70), (0.95, 5, 29), (0.8, 2, 100), (0.9, 9, 100), (0.95, 1, 1000))
    ]
    assert masses == pytest.approx([0.95 + 1.5 / 70, 0.975, 0.82, 0.95, 0.95])


@pytest.mark.parametrize("sample", [[], [1, np.nan], ["a"], [[1, 2], [3, 4]]])
def test_a_bad_sample_is_refused(sample):
    with pytest.raises(shorth.InputError, match="sample"):
        shorth.shortest_interval(sample)
