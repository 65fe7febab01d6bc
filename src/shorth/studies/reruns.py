"""Scoring printed tables, at their own settings or at others, after computing the runs needed."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from shorth.studies import runner, scoreboard
from shorth.studies.catalogue import cells_at, runs_for
from shorth.studies.papers import causes
from shorth.studies.papers.evidence import Reading, second_store
from shorth.studies.scenario import Scenario
from shorth.studies.settings import Settings
from shorth.studies.store import Store
from shorth.studies.verdicts import DIFFERS, compare


def score_with_evidence(
    printed: pd.DataFrame, store: Store, runs: int | None = None, progress: bool = False
) -> pd.DataFrame:
    """Run the cells' scenarios, then the other readings and fresh seeds of those that differ."""
    runner.run(runs_for(printed, runs), store, progress=progress)
    compared = compare(printed, store, runs)
    differing, readings = compared[compared["verdict"] == DIFFERS], dict[Scenario, int]()
    for finding in causes.FINDINGS:
        if isinstance(finding.evidence, Reading):
            readings |= runs_for(finding.evidence.applied(finding.scope(differing)), runs)
    runner.run(readings, store, progress=progress)

    scored = causes.assign_causes(compared, store, runs)
    open_cells = scored[scored["finding"].isin(("", causes.HYBRID.name))]
    borderline = causes.BY_CHANCE.scope(open_cells[open_cells["verdict"] == DIFFERS])
    if runner.run(runs_for(borderline, runs), second_store(store), progress=progress):
        return scoreboard.score(printed, store, runs)
    return scored


def score_at(
    tables: str | Iterable[str], settings: Settings, store: Store, runs: int | None, **options: Any
) -> pd.DataFrame:
    """Run the tables at other settings, with `options` for the runner. Only a printed cell is given
    a verdict, and none a cause."""
    cells = cells_at(tables, settings)
    runner.run(runs_for(cells, runs), store, **options)
    return compare(cells, store, runs)
