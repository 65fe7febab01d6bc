"""Bonferroni's correction, for a check that makes one test in each of several places."""

import math
from typing import TypeVar

Place = TypeVar("Place")


def significant(p_values: dict[Place, float], level: float) -> list[Place] | None:
    """The places whose p-value is at most level / m among m tests, the least p-value first.

    If nothing is wrong, the probability of any false alarm is then at most `level`, however the
    tests depend on each other. A p-value of NaN marks a test that could not be made, and is not
    counted in m. The result is None if no test could be made.
    """
    tested = {place: p_value for place, p_value in p_values.items() if not math.isnan(p_value)}
    if not tested:
        return None
    rejected = [place for place, p_value in tested.items() if p_value * len(tested) <= level]
    return sorted(rejected, key=tested.__getitem__)
