"""The printed tables, and the scenario behind each cell."""

from collections.abc import Callable, Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd

from shorth.errors import InputError
from shorth.studies.own import (
    ablation,
    assays,
    audit,
    comparison,
    default,
    dependence,
    hard,
    learners,
    life,
    misfit,
    mixed,
    questions,
    real_data,
    series,
    stability,
    testbed,
)
from shorth.studies.papers import (
    alternatives,
    dustin,
    olive2007,
    olive2021,
    rathnayake2019,
    vidoni2003,
)
from shorth.studies.scenario import Scenario, Study
from shorth.studies.settings import Settings, at_settings

STUDIES: dict[str, tuple[Study, ...]] = {
    "olive2021": (olive2021.PAPER,),
    "olive2007": (olive2007.STUDY,),
    "rathnayake2019": (olive2021.THESIS, rathnayake2019.STUDY),
    "dustin": (dustin.STUDY,),
    "vidoni2003": (vidoni2003.STUDY,),
}
SHORTH_TABLES = "olive2021 rathnayake2019:3"
# The studies that no paper prints. Each gives its scenarios, with the runs that are stored of each.
OWN: dict[str, Callable[[], dict[Any, int]]] = {
    "ablation": ablation.wanted,
    "assays": lambda: dict.fromkeys(map(assays.Assay, assays.BY_KEY), 200),
    "audit": audit.wanted,
    "default": lambda: {default.Default(**vars(each)): 100 for each in wanted(SHORTH_TABLES)},
    "hard": lambda: dict.fromkeys(hard.scenarios(), 500),
    "life": lambda: dict.fromkeys(life.scenarios(), 300),
    "misfit": lambda: {misfit.Misfit(*case): 200 for case in misfit.TRUTHS},
    "mixed": lambda: {mixed.Grouped(family): 100 for family in ("gaussian", "poisson", "binomial")},
    "peers": lambda: {comparison.PeerMisfit(*case): 200 for case in misfit.TRUTHS},
    "questions": lambda: dict.fromkeys(map(questions.Questions, questions.TRUTHS), 500),
    "real": lambda: {comparison.Real(name): 4 for name in real_data.REAL},
    "learners": lambda: {learners.Learned(name): 1 for name in sorted(real_data.EVERY)},
    "time": lambda: dict.fromkeys(map(dependence.InTime, dependence.IN_TIME), 100),
    "groups": lambda: dict.fromkeys(map(dependence.InGroups, dependence.IN_GROUPS), 60),
    "series": lambda: dict.fromkeys(series.scenarios(), 1),
    "stability": lambda: {stability.Stability(name): 4 for name in real_data.EVERY},
    "testbed": testbed.wanted,
    "alternatives": lambda: alternatives.wanted(cells()),
}


@cache
def printed_cells(study: Study) -> pd.DataFrame:
    """Every printed cell of a study, with its scenario and statistic."""
    with (files("shorth.studies.papers") / "published" / f"{study.file}.csv").open() as file:
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
    scenarios, statistics = zip(*map(study.locate, table.itertuples()), strict=True)
    return table.assign(
        table=table["cell"].str.rsplit(":", n=1).str[0],
        scenario=scenarios,
        statistic=statistics,
        printed_runs=study.printed_runs,
        stored_runs=study.stored_runs,
    )


def _named(name: str) -> list[pd.DataFrame]:
    paper, _, number = name.partition(":")
    if paper not in STUDIES:
        raise InputError(
            f"Unknown table '{name}'. Write PAPER or PAPER:NUMBER, such as olive2021:1; "
            f"the papers are {', '.join(STUDIES)}, and our own studies {', '.join(OWN)}."
        )
    tables = [printed_cells(study) for study in STUDIES[paper]]
    if not number:
        return tables
    chosen = [t[(t["table"] == name) | t["table"].str.startswith(f"{name}.")] for t in tables]
    if not any(map(len, chosen)):
        spans = " and ".join(f"{t['table'].iloc[0]} to {t['table'].iloc[-1]}" for t in tables)
        raise InputError(f"Unknown table '{name}'. That paper has {spans}.")
    return [table for table in chosen if len(table)]


def _names(tables: str | Iterable[str]) -> list[str]:
    given = [tables] if isinstance(tables, str) or not isinstance(tables, Iterable) else tables
    names = " ".join(map(str, given)).replace(",", " ").split()
    if not names:
        raise InputError("Name at least one table, such as olive2021:1.")
    return names


def cells(tables: str | Iterable[str] = "all") -> pd.DataFrame:
    """The printed cells of a table (`olive2021:1`), a chapter (`rathnayake2019:3`), a paper,
    or `all`; or of a list of those. Printed figures stay text, which keeps their precision."""
    names = _names(tables)
    parts = [part for name in (STUDIES if "all" in names else names) for part in _named(name)]
    return pd.concat(parts, ignore_index=True).drop_duplicates("cell").fillna("")


def one_table(name: object) -> tuple[pd.DataFrame, Study]:
    """The cells of a single printed table, and its study."""
    if not isinstance(name, str):
        raise InputError(
            f"design must be a printed table, such as 'olive2007:1', or a function; got {name!r}."
        )
    table, *_ = parts = _named(name)
    if len(parts) > 1 or table["table"].nunique() > 1:
        raise InputError(f"Name one table of '{name}', such as {table['table'].iloc[0]}.")
    studies = STUDIES[name.partition(":")[0]]
    return table, next(each for each in studies if name in set(printed_cells(each)["table"]))


def cells_at(tables: str | Iterable[str], settings: Settings) -> pd.DataFrame:
    """The tables' cells at other settings. One that was never printed has no printed figure."""
    found = map(one_table, cells(tables)["table"].unique())
    parts = [at_settings(table, printed_cells(study), study, settings) for table, study in found]
    return pd.concat(parts, ignore_index=True).fillna("")


def runs_for(cells: pd.DataFrame, runs: int | None) -> dict[Scenario, int]:
    """The runs that these cells need of each of their scenarios: `runs`, or else as stored."""
    most = cells.groupby("scenario", sort=False)["stored_runs"].max()
    return {scenario: runs or int(stored) for scenario, stored in most.items()}


def wanted(tables: str | Iterable[str] = "all", runs: int | None = None) -> dict[Scenario, int]:
    """How many runs each scenario needs. One that two tables share appears once.

    Besides the names that `cells` takes, those of `OWN` are allowed.
    """
    names = _names(tables)
    own = [OWN[name]() for name in names if name in OWN]
    needs = {scenario: runs or stored for study in own for scenario, stored in study.items()}
    printed = [name for name in names if name not in OWN]
    return needs | runs_for(cells(printed), runs) if printed else needs
