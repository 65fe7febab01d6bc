"""Links from a printed cell to its cause, and back. `grid.inline` turns them into HTML.

The book does not resolve a link inside a table, so these name the built pages.
"""

import pandas as pd

from shorth.book import words
from shorth.book.prose import listed
from shorth.studies.papers import causes

# The heading of each finding's section on the page of differences. "" is no finding.
SECTIONS = {
    finding.name: section
    for section, findings in {
        "coverage-among-collinear-predictors": [causes.COLLINEAR],
        "rows-that-fit-other-settings": causes.OTHER_SETTINGS,
        "rows-that-fit-other-rows": causes.OTHER_ROWS,
        "single-figures-and-a-repeated-row": causes.SINGLE_FIGURES,
        "the-hybrid-region": [causes.HYBRID],
        "the-lasso-among-nearly-identical-predictors": [causes.GLMNET],
        "the-2007-paper": [causes.EXACT_VALUE],
        "the-binomial-widths": [causes.BINOMIAL_WIDTHS],
        "the-binomial-constants": [causes.ROOT_SPREAD],
        "the-normal-model": [causes.SEARCHED],
        "the-poisson-model": [causes.ZERO_MISSED],
        "chance": [causes.BY_CHANCE],
    }.items()
    for finding in findings
} | {"": "what-remains"}
THESIS_PAGES = {"3": "thesis", "4": "bootstrap"}  # by the thesis's chapter


def evidence_address(finding: str) -> str:
    """Where the evidence for a finding stands."""
    return f"misprints.html#{SECTIONS[finding]}"


def to_finding(finding: str, text: str | None = None) -> str:
    """A finding's name, or other text, as a link to its evidence."""
    return f"[{text or finding or 'no finding'}]({evidence_address(finding)})"


def anchor(table: str) -> str:
    """A printed table's name within its page."""
    return f"table-{table.replace(':', '-').replace('.', '-')}"


def to_table(table: str, prefix: str = "") -> str:
    """A printed table's number, as a link to it."""
    paper, _, number = table.partition(":")
    page = THESIS_PAGES[number[0]] if paper == "rathnayake2019" else paper
    return f"[{prefix}{number}]({page}.html#{anchor(table)})"


def to_tables(cells: pd.DataFrame) -> str:
    """The tables that these cells lie in, after the name of their work."""
    tables = cells["table"].drop_duplicates()
    return "; ".join(
        f"{words.PAPERS[paper]}, Table{'s' * (len(own) > 1)} {listed(map(to_table, own))}"
        for paper, own in tables.groupby(tables.str.partition(":")[0], sort=False)
    )


def to_paper(paper: str) -> str:
    """A work with its year, as a link to the chapter that replicates it."""
    cited = f"{words.PAPERS[paper]} ({words.YEARS[paper]})"
    if paper != "rathnayake2019":
        return f"[{cited}]({paper}.html)"
    chapters = (f"[chapter\u00a0{number}]({page}.html)" for number, page in THESIS_PAGES.items())
    return f"{cited}, {listed(chapters)}"
