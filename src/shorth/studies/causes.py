"""Why a printed cell differs from ours. The book's misprints page gives the evidence for each."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from shorth.studies.scenario import Scenario

CHANCE = 4.5  # standard errors within which an otherwise unexplained gap is put down to chance
MISPRINT, UNSTATED, UNKNOWN = "misprint", "unstated detail", "unknown"


@dataclass(frozen=True)
class Finding:
    """An explanation for the cells, among those of some tables, that match a pandas query.

    `instead` holds the settings that the printed figures appear to have come from.
    """

    name: str
    cause: str
    paper: str
    tables: str
    query: str = "cell == cell"
    instead: dict[str, Any] = field(default_factory=dict)

    def matches(self, scored: pd.DataFrame) -> pd.Index:
        """The cells that it covers, whether or not they differ."""
        cells = scored[scored["table"].isin([f"{self.paper}:{t}" for t in self.tables.split()])]
        return cells.query(self.query, engine="python").index if len(cells) else cells.index

    def alternative(self, scenario: Scenario) -> Scenario:
        """The scenario with the other settings."""
        return replace(scenario, **self.instead)


THESIS = "rathnayake2019"
CHAPTER_4 = " ".join(f"4.{number}" for number in range(1, 81))
COLLINEAR_LASSO = "psi == '0.9' and measure == 'length' and z < 0"

# The first finding that covers a cell explains it.
FINDINGS = (
    Finding(
        "collinear coverage", UNKNOWN, THESIS, CHAPTER_4,
        "method == 'vs' and measure == 'coverage' and target in ('beta_2', 'beta_p-1') and z < 0"
        " and (psi == '0.9' or (trials == '1' and psi != '0' and k != '1'))",
    ),
    Finding(
        "hybrid coverage", UNKNOWN, THESIS, CHAPTER_4,
        "method == 'vs' and measure == 'coverage' and target in ('hyb0', 'hyb1') and z < -4",
    ),
    Finding("single figures", MISPRINT, THESIS, "4.5 4.52", "printed in ('0.0801', '0.0091')"),
    Finding("a shifted row", MISPRINT, THESIS, "4.2", "psi == '0.9' and method == 'reg'"),
    Finding("a = 4/3", UNSTATED, THESIS, "4.5 4.9 4.17 4.21", instead={"a": 4 / 3}),
    Finding(
        "ψ = 0.5", MISPRINT, THESIS, "4.25 4.26 4.27 4.28 4.29 4.30 4.31",
        "psi == '0.41' and method == 'vs'", {"psi": 0.5},
    ),
    Finding("B = 200", UNSTATED, THESIS, "4.18 4.19 4.22", instead={"draws": 200}),
    Finding("n = 175", MISPRINT, THESIS, "4.47", "method == 'vs'", {"n": 175}),
    Finding("k = 5", MISPRINT, THESIS, "4.33", "psi == '0' and method == 'reg'", {"k": 5}),
    Finding(
        "k = 1, n = 350", MISPRINT, THESIS, "4.37", "psi == '0' and method == 'reg'",
        {"k": 1, "n": 350},
    ),
    Finding("misplaced rows", MISPRINT, THESIS, "4.28 4.29 4.32"),
    Finding(
        "rounded ψ", UNSTATED, THESIS, CHAPTER_4,
        "measure == 'length' and target in ('beta_2', 'beta_p-1', 'beta_p')"
        " and ((psi == '0.35' and 0 < z < 9) or (psi in ('0.32', '0.38') and -9 < z < 0))",
    ),
    Finding("a repeated row", MISPRINT, THESIS, "3.7", "k == '49' and psi == '0.9'"),
    Finding("glmnet's tolerance", UNSTATED, "olive2021", "5", COLLINEAR_LASSO),
    Finding("glmnet's tolerance", UNSTATED, THESIS, "3.3 3.5", COLLINEAR_LASSO),
    Finding("last digit", MISPRINT, "olive2007", "1 2 3 4 5", "n == 'inf'"),
    Finding("binomial coefficients", MISPRINT, "dustin", "3"),
    Finding("binomial constants", UNKNOWN, "dustin", "4"),
    Finding("averaging priors", UNSTATED, "dustin", "1", "method == 'BMA'"),
    Finding("a smaller correction", UNKNOWN, "vidoni2003", "1", "method != 'estimative'"),
    Finding("covariates", UNSTATED, "vidoni2003", "1"),
    Finding("zero as a miss", UNSTATED, "vidoni2003", "3"),
)  # fmt: skip


def assign_causes(scored: pd.DataFrame) -> pd.DataFrame:
    """Add the `cause` of each cell that differs, and the `finding` that supports it."""
    scored = scored.assign(cause="", finding="")
    for finding in FINDINGS:
        cells = finding.matches(scored[(scored["verdict"] == "differs") & (scored["cause"] == "")])
        scored.loc[cells, ["cause", "finding"]] = finding.cause, finding.name
    rest = (scored["verdict"] == "differs") & (scored["cause"] == "")
    scored.loc[rest, "cause"] = UNKNOWN
    scored.loc[rest & (scored["z"].abs() < CHANCE), "cause"] = "chance"
    return scored
