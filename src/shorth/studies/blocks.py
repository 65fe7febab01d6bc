"""Runs are computed and stored in blocks, whose edges never depend on who computes them."""

from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np

from shorth.errors import InputError, extra
from shorth.studies.scenario import Scenario

FIRST_EDGES = (0, 4, 20, 100, 200, 500)  # the small first block is what the tests recompute
LATER_STEP = 500


def spans(runs: int) -> list[tuple[int, int]]:
    """The (start, stop) of each block among the first `runs` runs. The last may be cut short."""
    edges = [*FIRST_EDGES, *range(FIRST_EDGES[-1] + LATER_STEP, runs, LATER_STEP)]
    starts = [edge for edge in edges if edge < runs]
    return list(zip(starts, [*starts[1:], runs], strict=True))


@dataclass(frozen=True)
class Block:
    """Runs `start` to `stop - 1` of a scenario."""

    start: int
    stop: int
    moments: dict[str, list[float]]  # the count of successful runs, their sum and sum of squares
    values: dict[str, list[float]] | None = None  # the successful runs, where they are kept
    errors: dict[str, str] = field(default_factory=dict)  # the first text under each name


def _rounded(value: float, digits: int) -> float:
    value = float(f"{value:.{digits}g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def compute(scenario: Scenario, seed: int, start: int, stop: int) -> Block:
    """Simulate one block."""
    if not all(map(find_spec, scenario.libraries)):
        raise InputError(f"This study needs other libraries. {extra('peers')}")
    outcomes = []
    for run in range(start, stop):
        try:
            outcomes.append(scenario.run(scenario.generator(seed, run)))
        except scenario.refusals:
            outcomes.append(scenario.refused)
    moments, values = {}, {}
    errors = {k: v for outcome in outcomes[::-1] for k, v in outcome.items() if isinstance(v, str)}
    for name in sorted(set().union(*outcomes) - errors.keys()):
        column = np.array([outcome.get(name, np.nan) for outcome in outcomes], float)
        column = column[np.isfinite(column)]
        moments[name] = [column.size, _rounded(column.sum(), 10), _rounded(column @ column, 10)]
        if scenario.keeps_runs:
            values[name] = [_rounded(value, 6) for value in column]
    return Block(start, stop, moments, values or None, errors)
