"""The printed tables, and the scenario behind each cell."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import pandas as pd

from shorth.errors import InputError
from shorth.studies import olive2007, olive2021, rathnayake2019
from shorth.studies.scenario import Scenario, Study

STUDIES: dict[str, tuple[Study, ...]] = {
    "olive2021": (olive2021.PAPER,),
    "olive2007": (olive2007.STUDY,),
    "rathnayake2019": (olive2021.THESIS, rathnayake2019.STUDY),
}


@cache
def _printed(study: Study) -> pd.DataFrame:
    with (files("shorth.studies") / "published" / f"{study.file}.csv").open() as file:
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
            f"the papers are {', '.join(STUDIES)}."
        )
    tables = [_printed(study) for study in STUDIES[paper]]
    if not number:
        return tables
    chosen = [t[(t["table"] == name) | t["table"].str.startswith(f"{name}.")] for t in tables]
    if not any(map(len, chosen)):
        spans = " and ".join(f"{t['table'].iloc[0]} to {t['table'].iloc[-1]}" for t in tables)
        raise InputError(f"Unknown table '{name}'. That paper has {spans}.")
    return [table for table in chosen if len(table)]


def cells(tables: str | Iterable[str] = "all") -> pd.DataFrame:
    """The printed cells of a table (`olive2021:1`), a chapter (`rathnayake2019:3`), a paper,
    or `all`; or of a list of those. Printed figures stay text, which keeps their precision."""
    names = tables.replace(",", " ").split() if isinstance(tables, str) else list(tables)
    if not names:
        raise InputError("Name at least one table, such as olive2021:1.")
    parts = [part for name in (STUDIES if "all" in names else names) for part in _named(name)]
    return pd.concat(parts, ignore_index=True).drop_duplicates("cell").fillna("")


def wanted(printed: pd.DataFrame, runs: int | None = None) -> dict[Scenario, int]:
    """How many runs each scenario needs. One that two tables share appears once."""
    needs: dict[Scenario, int] = {}
    for scenario, default in zip(printed["scenario"], printed["stored_runs"], strict=True):
        needs[scenario] = max(needs.get(scenario, 0), runs or default)
    return needs
