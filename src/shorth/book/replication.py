"""What every replication chapter does: score its tables, and say how they stand."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from shorth.book import links
from shorth.book.grid import show
from shorth.book.prose import counted, listed, say
from shorth.studies import catalogue, scoreboard
from shorth.studies.reruns import score_at, score_with_evidence
from shorth.studies.settings import MEANING, names_in, parsed
from shorth.studies.store import Store
from shorth.studies.verdicts import AGREES, DIFFERS


def replicate(
    tables: str | Iterable[str], runs: int | None, seed: int, results: str | Path | None
) -> pd.DataFrame:
    """Compute any runs that the store lacks, and score the tables."""
    return score_with_evidence(catalogue.cells(tables), Store(results, seed), runs)


def show_at_settings(
    tables: str | Iterable[str], settings: Any, runs: int | None, seed: int, results: Any
) -> None:
    """If a rerun gives other settings, run the tables at those and show a line for each figure."""
    if settings is None:
        return
    scored = score_at(tables, parsed(settings), Store(results, seed), runs)
    say(f"""
    The table below has {counted(len(scored), "figure")} at your settings. One that was never
    printed has no verdict. The rest of this page is about the printed settings.
    """)
    caution(scored[scored["printed"] != ""])
    names = names_in(scored)
    rows = [
        ", ".join([cell["table"], *(f"{name} = {cell[name]}" for name in names if cell[name])])
        for cell in scored.to_dict("records")
    ]
    meaning = scored.filter(MEANING).apply(lambda row: ", ".join(filter(None, row)), axis=1)
    table = scored[["ours", "se", "failed", "printed", "verdict"]]
    table = table.rename(columns={"se": "standard error"}).rename(columns=str.capitalize)
    table.index = pd.MultiIndex.from_arrays([rows, meaning], names=["", "Figure"])
    in_groups = table.iloc[pd.factorize(pd.Series(rows))[0].argsort(kind="stable")]
    show(in_groups, "Other settings", "Our figures.", 4)


def holds(scored: pd.DataFrame, tables: str) -> bool:
    """Whether these tables were all scored. If not, say that a summary of them is left out."""
    whole = bool(catalogue.cells(tables)["cell"].isin(scored["cell"]).all())
    if not whole:
        say(f"""
        *This part is left out, and the conclusions that rest on it are not checked, because it
        sums up tables that were not rebuilt. To see it, set the parameter `tables` to
        `"{tables}"`.*
        """)
    return whole


def agreement(scored: pd.DataFrame) -> str:
    """A phrase such as "470 of 480 printed figures (97.9%)"."""
    agrees = scored["verdict"] == AGREES
    return f"{agrees.sum():,} of {len(scored):,} printed figures ({agrees.mean():.1%})"


def caution(scored: pd.DataFrame) -> None:
    """Say so if the verdicts rest on fewer runs than the full study's."""
    if note := scoreboard.fewer_runs(scored):
        say(f"> **Fewer runs.** {note}")


def say_agreement(scored: pd.DataFrame) -> None:
    """The share that agrees, with what qualifies it."""
    loose = scoreboard.loose(scored).sum()
    weak = f"""
    In {loose:,} of the agreeing cells the rule allows so wide a gap that the agreement
    [says little](summary.ipynb#how-much-an-agreement-says)."""
    say(f"We agree with {agreement(scored)}.{' '.join(['', *weak.split()]) if loose else ''}")
    caution(scored)


def table_numbers(cells: pd.DataFrame) -> str:
    """The numbers of the tables that these cells lie in, as links."""
    return listed(map(links.to_table, cells["table"].unique()))


def show_differences(scored: pd.DataFrame, label: str) -> None:
    """Count the differing cells by finding."""
    differing = scored[scored["verdict"] == DIFFERS]
    if differing.empty:
        say("No cell of these tables differs.")
        return
    say(f"""
    {label} sorts the {counted(len(differing), "differing cell")} by what we know of them.
    Each finding is a link to its evidence in [Where the printed figures differ](misprints.ipynb),
    which also [defines the causes](misprints.ipynb#how-the-other-cells-get-a-cause).
    """)
    rows = {
        links.to_finding(finding): (cause, len(cells), table_numbers(cells))
        for (finding, cause), cells in differing.groupby(["finding", "cause"], sort=False)
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["Cause", "Cells", "In tables"])
    table = table.rename_axis("Finding").sort_values("Cells", ascending=False, kind="stable")
    show(table, label, "The cells that differ, and the printed tables that they are in.")
