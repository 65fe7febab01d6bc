"""Why a printed cell differs from ours. A cell gets a cause only from evidence about that cell."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from shorth.studies.papers import dustin
from shorth.studies.papers.evidence import (
    UNKNOWN,
    BelowInformation,
    Case,
    Evidence,
    Exact,
    FreshSeed,
    InR,
    Reading,
    Repeated,
    Twin,
)
from shorth.studies.papers.rathnayake2019 import TARGETS
from shorth.studies.store import Store
from shorth.studies.verdicts import DIFFERS

CHANCE_REACH = 4.5  # standard errors beyond which no gap is put down to chance


@dataclass(frozen=True)
class Finding:
    """A name for those differing cells that match a pandas query and that its evidence supports.

    The evidence decides the cause. A finding with none only groups cells whose cause is unknown.
    """

    name: str
    tables: str  # a pattern for their names
    query: str = "cell == cell"
    evidence: Evidence | None = None

    def scope(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The cells that it concerns, whether or not they differ."""
        cells = cells[cells["table"].str.fullmatch(self.tables)]
        return cells.query(self.query, engine="python") if len(cells) else cells

    def cause(self, cell: Any) -> str:
        """The cause of one of its cells."""
        return self.evidence.cause(cell) if self.evidence else UNKNOWN


def _thesis(numbers: str) -> str:
    return f"rathnayake2019:({'|'.join(numbers.split())})".replace(".", r"\.")


def _row(psi: float, method: str) -> str:
    return f"psi == '{psi}' and method == '{method}'"


def _rows(*places: str) -> str:
    """A query for some rows of the thesis, each given as its table, then any method and ψ."""
    queries = []
    for place in places:
        values = zip(("table", "method", "psi"), f"rathnayake2019:{place}".split(), strict=False)
        queries.append(" and ".join(f"{field} == '{value}'" for field, value in values))
    return " or ".join(queries)


CHAPTER_4 = r"rathnayake2019:4\.\d+"
AS_SELECTED, AS_FULL = {"reg": "vs"}, {"vs": "reg"}

COLLINEAR = Finding(
    "collinear coverage",
    CHAPTER_4,
    "method == 'vs' and measure == 'coverage' and z < 0"
    " and (target == 'beta_2' or (target == 'beta_p-1' and k != '1'))"
    " and (psi == '0.9' or (trials == '1' and psi != '0' and k != '1'))",
)

# The rows were chosen by their fit: others in the same tables agree as captioned.
OTHER_SETTINGS = (
    Finding(
        "a = 4/3", CHAPTER_4, _rows("4.5", "4.9 vs", "4.9 reg 0", "4.9 reg 0.5", "4.21 reg 0"),
        Reading({"a": 4 / 3}),
    ),
    Finding(
        "B = 200", CHAPTER_4, _rows("4.18 vs", "4.19 reg 0", "4.19 reg 0.41", "4.22 reg"),
        Reading({"draws": 200}),
    ),
    Finding(
        "a = 4/3 and B = 200", CHAPTER_4,
        _rows("4.17 vs 0.41", "4.17 vs 0.9", "4.21 reg 0.41", "4.21 reg 0.9"),
        Reading({"a": 4 / 3, "draws": 200}),
    ),
    Finding(
        "ψ = 0.5", _thesis("4.25 4.26 4.27 4.28 4.30 4.31"), _row(0.41, "vs"),
        Reading({"psi": 0.5}),
    ),
    Finding("n = 175", CHAPTER_4, _rows("4.47 vs"), Reading({"n": 175})),
)  # fmt: skip

# Single rows that hold the figures of another row.
OTHER_ROWS = tuple(
    Finding(f"the row of {source}", _thesis(table), row, reading)
    for table, row, source, reading in (
        ("4.28", _row(0, "reg"), "ψ = 0.41", Reading({"psi": 0.41})),
        ("4.28", _row(0.41, "reg"), "ψ = 0.9", Reading({"psi": 0.9})),
        ("4.28", _row(0.9, "reg"), "k = 4, ψ = 0", Reading({"k": 4, "psi": 0.0})),
        ("4.28", _row(0.9, "vs"), "the full model", Reading(renamed=AS_FULL)),
        ("4.29", _row(0, "reg"), "selection", Reading(renamed=AS_SELECTED)),
        ("4.29", _row(0.41, "reg"), "selection, ψ = 0.5", Reading({"psi": 0.5}, AS_SELECTED)),
        (
            "4.32", _row(0, "reg"), "selection, k = 1, ψ = 0.9",
            Reading({"k": 1, "psi": 0.9}, AS_SELECTED),
        ),
        ("4.33", _row(0, "reg"), "k = 5", Reading({"k": 5})),
        ("4.37", _row(0, "reg"), "k = 1, n = 350", Reading({"k": 1, "n": 350})),
    )
)  # fmt: skip

SINGLE_FIGURES = (
    Finding(
        "a shifted row", _thesis("4.2"),
        f"{_row(0.9, 'reg')} and measure == 'length' and target in ('beta_p', 'hyb0')",
        Reading(renamed=dict(pairwise(TARGETS))),
    ),
    Finding(
        "too short to be possible", CHAPTER_4,
        "statistic.str.match('reg/beta.*length') and z > 50", BelowInformation(),
    ),
    Finding(
        "unequal twins", CHAPTER_4, "statistic.str.endswith('/pr1/length')",
        Twin({"target": "hyb1"}),
    ),
    Finding(
        "a repeated row", _thesis("3.7"), "k == '49' and psi == '0.9'",
        Repeated({"psi": "0.14"}),
    ),
)  # fmt: skip

GLMNET = Finding(
    "glmnet's defaults",
    r"olive2021:\d|rathnayake2019:3\.\d+",
    "psi == '0.9' and method in ('lasso', 'LVS')",
    InR("recheck_glmnet"),
)
EXACT_VALUE = Finding("an exact value", r"olive2007:\d", "n == 'inf'", Exact())
ROOT_SPREAD = Finding(
    "the root of the spread", "dustin:4", evidence=Reading(kind=dustin.RootSpread)
)
BINOMIAL_WIDTHS = Finding("binomial widths", "dustin:3")
# The reading that matches was tuned in several constants to this one table, so it is no evidence.
SEARCHED = Finding("a fitted reading", "vidoni2003:1")
ZERO_MISSED = Finding(
    "zero as a miss", "vidoni2003:3", evidence=Reading(renamed={"coverage": "nonzero"})
)
# With fewer runs than the full study's, a large gap can look small and then pass a second test.
BY_CHANCE = Finding(
    "agrees under a fresh seed",
    ".*",
    f"runs >= stored_runs and abs(z) < {CHANCE_REACH}",
    FreshSeed(),
)
HYBRID = Finding(
    "hybrid coverage",
    CHAPTER_4,
    "method == 'vs' and measure == 'coverage' and target in ('hyb0', 'hyb1') and z < 0",
)

# A differing cell belongs to the first finding that claims it.
FINDINGS = (
    COLLINEAR,
    *OTHER_SETTINGS,
    *OTHER_ROWS,
    *SINGLE_FIGURES,
    GLMNET,
    EXACT_VALUE,
    ROOT_SPREAD,
    SEARCHED,
    ZERO_MISSED,
    BINOMIAL_WIDTHS,
    BY_CHANCE,
    HYBRID,
)


def unexplained(scored: pd.DataFrame) -> pd.DataFrame:
    """The differing cells that have no cause yet."""
    return scored[(scored["verdict"] == DIFFERS) & (scored["cause"] == "")]


def assign_causes(scored: pd.DataFrame, store: Store, runs: int | None = None) -> pd.DataFrame:
    """Add each differing cell's `cause` and `finding`, and the `other` figure that supports them.

    Evidence is only read. Where the store lacks it, the cause is unknown.
    """
    scored = scored.assign(cause="", finding="", other=np.nan)
    for finding in FINDINGS:
        cells = finding.scope(unexplained(scored))
        if finding.evidence and len(cells):
            weighed = finding.evidence.weigh(Case(cells, scored, store, runs))
            cells = cells[weighed["supports"]]
            scored.loc[cells.index, "other"] = weighed["other"]
        scored.loc[cells.index, "finding"] = finding.name
        scored.loc[cells.index, "cause"] = [finding.cause(cell) for cell in cells.itertuples()]
    scored.loc[unexplained(scored).index, "cause"] = UNKNOWN
    return scored
