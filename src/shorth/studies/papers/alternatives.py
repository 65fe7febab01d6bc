"""The other readings of the papers that we store: those behind a cause, and those that failed."""

import math
from dataclasses import replace

import pandas as pd

from shorth.studies.papers import causes, dustin
from shorth.studies.papers.evidence import Reading
from shorth.studies.papers.rathnayake2019 import Inference, OtherBootstraps
from shorth.studies.papers.vidoni2003 import Searched
from shorth.studies.scenario import Scenario

EXACT_PSI_RUNS = 1000
BINOMIAL_DESIGNS = {
    "Intercept 1.15": Reading({"intercept": 1.15}, kind=dustin.Rescaled),
    "Slopes times 3.4": Reading({"times": 3.4}, kind=dustin.Rescaled),
}
SEARCHES = {"exact": Reading(kind=Searched)} | {
    f"searched from {low:g} to {high:g}": Reading({"low": low, "high": high}, kind=Searched)
    for low, high in ((0.0, 0.3), (0.0, 1.0), (0.0, 0.5), (-1.0, 1.0), (0.1, 0.2))
}
COLLINEAR_ROW = causes.Finding(
    "one collinear row",
    r"rathnayake2019:4\.23",
    "psi == '0.9' and method == 'vs' and target == 'beta_2'",
)
BOOTSTRAPS = {
    words: Reading(renamed={"vs": name}, kind=OtherBootstraps)
    for name, words in (
        ("from-selected", "Responses drawn from the selected model"),
        ("augmented", "B/4 replicates of the full model added"),
        ("percentile", "Percentiles in place of the shorth"),
    )
}


def with_exact_psi(scenario: Inference) -> Inference:
    """The scenario with ψ = 1 / √p, as the thesis's text has it, in place of its caption's."""
    return replace(scenario, psi=1 / math.sqrt(scenario.p))


def rounded_psi(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of the thesis's chapter 4 whose printed ψ is a rounding."""
    chapter = cells["table"].str.fullmatch(causes.CHAPTER_4)
    return cells[chapter & ~cells["psi"].isin(("0", "0.5", "0.9"))]


def wanted(cells: pd.DataFrame) -> dict[Scenario, int]:
    """The runs to store of each alternative to these printed cells: as many as of the original."""
    tried = [(causes.BINOMIAL_WIDTHS, reading) for reading in BINOMIAL_DESIGNS.values()]
    tried += [(causes.SEARCHED, reading) for reading in SEARCHES.values()]
    tried += [(COLLINEAR_ROW, reading) for reading in BOOTSTRAPS.values()]
    tried += [(f, f.evidence) for f in causes.FINDINGS if isinstance(f.evidence, Reading)]
    exact = map(with_exact_psi, rounded_psi(cells)["scenario"].unique())
    needs: dict[Scenario, int] = dict.fromkeys(exact, EXACT_PSI_RUNS)
    for finding, reading in tried:
        moved = reading.applied(finding.scope(cells))
        needs |= dict(zip(moved["scenario"], moved["stored_runs"], strict=True))
    printed = set(cells["scenario"])
    return {scenario: runs for scenario, runs in needs.items() if scenario not in printed}
