"""A snapshot. It shows that a change moved an answer, and not that the answer was right."""

import json
from pathlib import Path

import numpy as np
import pytest
from questions import pinned

STORED = json.loads(Path(pinned.__file__).with_suffix(".json").read_text())


@pytest.mark.parametrize("case", pinned.CASES)
def test_no_answer_has_moved(case):
    found, stored = pinned.answers(case), dict(STORED[case])
    assert found.pop("doubts") == stored.pop("doubts")
    assert found.keys() == stored.keys()
    for question, values in stored.items():
        assert (found[question] is None) == (values is None), question
        if values is not None:
            np.testing.assert_allclose(found[question], values, rtol=1e-4, err_msg=question)
