"""Tables of the evidence behind each finding, for the page on differing figures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shorth.book import links, words
from shorth.book.grid import inline, show
from shorth.book.prose import claim, counted, say
from shorth.book.replication import table_numbers
from shorth.studies import catalogue, runner
from shorth.studies.papers import alternatives, causes
from shorth.studies.papers.causes import Finding
from shorth.studies.papers.evidence import (
    CHANCE,
    MISPRINT,
    UNKNOWN,
    UNSTATED,
    Reading,
    beside_r,
    r_results,
)
from shorth.studies.papers.information import wald_length
from shorth.studies.papers.rathnayake2019 import COEFFICIENTS
from shorth.studies.store import Store
from shorth.studies.verdicts import AGREES, DIFFERS, compare

FIRST_RUNS = 1000  # the runs in which the pattern of the collinear coverages was noticed
SHUFFLES = 1000
MOST_UNFOLDED = 20  # cells in a list
CAUSES = {
    MISPRINT: "Misprint",
    UNSTATED: "Unstated detail",
    CHANCE: "Chance",
    UNKNOWN: "Unknown cause",
}


def agreeing(cells: pd.DataFrame) -> int:
    """How many of these cells agree."""
    return int((cells["verdict"] == AGREES).sum())


def all_or_some(holds: pd.Series) -> str:
    """A phrase such as "all 9 cells" or "7 of the 9 cells"."""
    whole = counted(len(holds), "cell")
    return f"all {whole}" if holds.all() and len(holds) > 1 else f"{holds.sum()} of the {whole}"


def plus_minus(cells: pd.DataFrame, mean: str = "ours", error: str = "se") -> list[str]:
    """Figures with their standard errors, to the first two digits of the error."""
    texts = []
    for value, se in zip(cells[mean], cells[error], strict=True):
        digits = int(np.clip(1 - np.floor(np.log10(se)), 1, 5)) if se > 0 else 4
        texts.append(f"{value:.{digits}f}" + f" ± {se:.{digits}f}" * bool(se > 0))
    return [text.replace("nan", "") for text in texts]


def _heading(cell: words.Cell) -> str:
    """A cell's table, as a link, with what its caption says."""
    paper = words.PAPERS[cell["table"].partition(":")[0]]
    sizes = f", {words.fields(cell, ['n', 'p', 'k'])}" if cell.get("target") else ""
    return f"{paper}, {links.to_table(cell['table'], 'Table ')}: {words.model(cell)}{sizes}"


def show_cells(cells: pd.DataFrame, label: str, text: str, more: Mapping[str, object]) -> None:
    """List some cells by table and place, with the printed figure, ours, and `more` columns."""
    if cells.empty:
        say(f"With these parameters {label} would have no rows, so it is left out.")
        return
    records = cells.to_dict("records")
    headings = list(map(_heading, records))
    table = pd.DataFrame({"Printed": cells["printed"], "Ours": plus_minus(cells), **more})
    table.index = pd.MultiIndex.from_arrays([headings, list(map(words.place, records))])
    folded = len(cells) > MOST_UNFOLDED
    text += " Select this caption to open the table." * folded
    show(table.loc[list(dict.fromkeys(headings))], label, text, 4, folded)


def say_nearer(cells: pd.DataFrame) -> None:
    """Say, and check, that R sides with us in these cells."""
    cells = cells.dropna(subset="r")
    printed = cells["printed"].astype(float)
    nearer = (cells["r"] - cells["ours"]).abs() < (cells["r"] - printed).abs()
    if len(cells):
        count = f"{all_or_some(nearer)} that we reran"
        say(f"R's figure is nearer to ours than to the printed one in {count}.")
    claim(nearer.all(), "R supports our figures.")


def say_cause(cells: pd.DataFrame) -> None:
    """Open a section with the cause of its cells, and links to their tables."""
    claim(len(cells), "Some cells differ in the way that this section describes.")
    for cause, own in cells.groupby("cause"):
        where = inline(links.to_tables(own))
        say(f"**{CAUSES[cause]}: {counted(len(own), 'cell')}**, in {where}.")


def findings_by_cause(differing: pd.DataFrame) -> pd.DataFrame:
    """A row for each finding, with links to its evidence and to its tables."""
    moved = [each.name for each in causes.OTHER_ROWS]
    names = [
        links.to_finding(name, "rows that fit other rows" if name in moved else None)
        for name in differing["finding"]
    ]
    groups = differing.groupby([differing["cause"], pd.Index(names, name="Finding")])
    table = pd.DataFrame({"Cells": groups.size(), "In": groups[["table"]].apply(links.to_tables)})
    table = table.sort_values("Cells", ascending=False, kind="stable")
    present = [cause for cause in CAUSES if cause in set(differing["cause"])]
    return table.loc[present].rename(CAUSES, level=0)


@dataclass(frozen=True, eq=False)
class Dossier:
    """All the scored cells, and the store that holds the evidence about them."""

    scored: pd.DataFrame
    store: Store
    runs: int | None

    def found(self, *findings: Finding) -> pd.DataFrame:
        """The differing cells that belong to these findings."""
        return self.scored[self.scored["finding"].isin([each.name for each in findings])]

    def reread(self, cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
        """The cells scored under another reading, whose runs are computed if they are missing."""
        moved = reading.applied(cells)
        runner.run(catalogue.runs_for(moved, self.runs), self.store)
        return compare(moved, self.store, self.runs)

    def in_r(self, cells: pd.DataFrame, file: str) -> pd.DataFrame:
        """The cells with the results of an R script, which are NaN where it has not rerun them."""
        return beside_r(cells, r_results(file, self.store))

    def in_r_by_table(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The same for the reruns with `step`, which are listed by table and printed ψ."""
        in_r = pd.read_csv(r_results("recheck", self.store), dtype={"psi": str})
        return cells.merge(in_r, on=["table", "psi", "statistic"])

    def readings(self, findings: Iterable[Finding]) -> pd.DataFrame:
        """For each finding: how many cells in its scope agree as printed, and under its reading."""
        return pd.DataFrame(map(self._reading, findings))

    def _reading(self, finding: Finding) -> dict[str, object]:
        assert isinstance(finding.evidence, Reading)
        cells = finding.scope(self.scored)
        return {
            "finding": finding.name,
            "tables": table_numbers(cells),
            "Cause": finding.cause(next(cells.itertuples())),
            "row": words.fields(cells.iloc[0], ["psi", "method"]),
            "Cells": len(cells),
            "Agree as captioned": agreeing(cells),
            "Agree as reread": agreeing(self.reread(cells, finding.evidence)),
        }

    def slope_gaps_by_psi(self) -> pd.DataFrame:
        """The mean gap of the full model's last-slope lengths, under each reading of ψ."""
        cells = alternatives.rounded_psi(self.scored)
        cells = cells[(cells["statistic"] == "reg/beta_p/length") & (cells["verdict"] == AGREES)]
        exact = cells.assign(scenario=cells["scenario"].map(alternatives.with_exact_psi))
        runs = min(self.runs or alternatives.EXACT_PSI_RUNS, alternatives.EXACT_PSI_RUNS)
        runner.run(dict.fromkeys(exact["scenario"], runs), self.store)
        gaps = {
            name: (compare(each, self.store, runs)["ours"] / each["printed"].astype(float) - 1)
            for name, each in (("exact", exact), ("printed", cells))
        }
        return pd.DataFrame(gaps).groupby([cells["p"].astype(int), cells["psi"]]).mean()

    def first_collinear(self) -> pd.DataFrame:
        """The collinear coverages that differ on the first runs alone."""
        chapter = self.scored[self.scored["table"].str.fullmatch(causes.CHAPTER_4)]
        first = compare(chapter, self.store, min(self.runs or FIRST_RUNS, FIRST_RUNS))
        return causes.COLLINEAR.scope(first[first["verdict"] == DIFFERS])

    def without_first_decimal(self, cells: pd.DataFrame, later: bool) -> dict[str, float]:
        """How many cells agree when 0.abcd is read as 0.bcd, in the first runs or the later ones.

        Shuffling the shortened figures among the cells shows how many would agree by accident.
        """
        span = (self.runs, FIRST_RUNS) if later else (min(self.runs or FIRST_RUNS, FIRST_RUNS), 0)
        shortened = "0." + cells["printed"].str[3:]
        again = compare(cells.assign(printed=shortened), self.store, *span)
        rng, figures = np.random.default_rng(self.store.seed), shortened.astype(float).to_numpy()
        shuffled = rng.permuted(np.tile(figures, (SHUFFLES, 1)), axis=1)
        inside = (again["low"].to_numpy() <= shuffled) & (shuffled <= again["high"].to_numpy())
        return {
            "Our runs": int(again["runs"].min()),
            "Cells": len(cells),
            "Agree as printed": agreeing(compare(cells, self.store, *span)),
            "Agree when shortened": agreeing(again),
            "Shuffled: mean": inside.sum(axis=1).mean(),
            "Shuffled: most": inside.sum(axis=1).max(),
        }


def odd_fourth_decimal(cells: pd.DataFrame) -> pd.Series:
    """Whether a printed share cannot be a count out of 5,000, whose fourth decimal is even."""
    return (cells["printed"].astype(float) * 10_000).round() % 2 == 1


def wald_lengths(cells: pd.DataFrame) -> list[float]:
    """For each length of a full model's interval, what the Fisher information gives."""
    return [
        wald_length(cell.scenario, COEFFICIENTS[cell.target]) if cell.method == "reg" else np.nan
        for cell in cells.itertuples()
    ]
