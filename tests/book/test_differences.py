"""The stored pages lead from each differing cell to its evidence, and back."""

import re
from collections import Counter
from functools import cache

import nbformat
import pandas as pd
import pytest
from helpers import ROOT

from shorth.book import links
from shorth.studies.papers import causes

CHAPTERS = ("olive2021", "olive2007", "thesis", "bootstrap", "dustin", "vidoni2003")


@cache
def cells_of(page):
    return nbformat.read(ROOT / "notebooks" / "simulations" / f"{page}.ipynb", 4).cells


def html(cells):
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return "".join(output.get("data", {}).get("text/html", "") for output in outputs)


@pytest.fixture(scope="module")
def differing():
    """A count of each (section, table, printed figure)."""
    files = (ROOT / "results" / "cells").glob("*.csv")
    cells = pd.concat(pd.read_csv(file, dtype=str, keep_default_na=False) for file in files)
    return Counter(
        (links.SECTIONS[cell.finding], links.anchor(cell.table), cell.printed)
        for cell in cells[cells["verdict"] == "differs"].itertuples()
    )


def test_every_finding_has_a_section():
    assert {finding.name for finding in causes.FINDINGS} <= set(links.SECTIONS)


def test_each_differing_cell_links_to_the_section_of_its_finding(differing):
    marked = Counter(
        (section, name, printed)
        for page in CHAPTERS
        for name, table in re.findall(r'id="(table-.*?)"(.*?)</table>', html(cells_of(page)), re.S)
        for section, printed in re.findall(r'misprints\.html#([\w-]+)"[^>]*>([\d.]+)<sup>', table)
    )
    assert marked == differing


def test_that_section_lists_the_cell_under_a_link_to_its_table(differing):
    listed, section = Counter(), None
    for cell in cells_of("misprints"):
        if cell.cell_type == "markdown" and (heads := re.findall("^#+ (.*)", cell.source, re.M)):
            section = "-".join(re.findall(r"\w+", heads[-1].lower()))
        for group in html([cell]).split('<tr class="group">')[1:]:
            if link := re.match(r'[^\n]*href="(\w+)\.html#(table-[\w-]+)"', group):
                assert f'id="{link[2]}"' in html(cells_of(link[1]))
                figures = re.findall(r"<tr><th>.*?</th><td>([\d.]+)</td>", group)
                listed.update((section, link[2], printed) for printed in figures)
    assert differing - listed == Counter()
