"""The papers' tables, turned to fit the page, with our figure above each printed one."""

import re
from html import escape
from string import ascii_lowercase
from typing import NamedTuple

import pandas as pd
from IPython.display import HTML, display

from shorth.book import links, words
from shorth.book.grid import folding, grid, inline
from shorth.book.prose import caption, counted, listed, say
from shorth.studies.papers.evidence import UNKNOWN
from shorth.studies.verdicts import DIFFERS


class Layout(NamedTuple):
    """The fields that head a table's groups of rows, its rows, and its columns."""

    groups: list[str]
    rows: list[str]
    columns: list[str]


# By a pattern for the table's name; the first that matches is used.
LAYOUTS = {
    r"olive2021:5|rathnayake2019:3\.[3-6]": Layout(["model"], ["k", "psi"], ["measure", "method"]),
    r"olive2021:6": Layout([], ["n", "p", "k", "psi"], ["measure"]),
    r"olive2021:.*|rathnayake2019:3.*": Layout(["measure"], ["n", "k", "psi"], ["method"]),
    r"olive2007:.*": Layout(["measure", "alpha"], ["n"], ["method"]),
    r"rathnayake2019:4.*": Layout(["measure"], ["target"], ["psi", "method"]),
    r"dustin:[24]": Layout([], ["n"], ["criterion"]),
    r"dustin:.*": Layout(["n", "criterion"], ["method"], ["measure"]),
    r"vidoni2003:.*": Layout(["level"], ["x_new"], ["method"]),
}
DESCRIBING = ("n", "p", "k", "draws")
MANY = 6  # differing cells from which the overview shades a table darkly


def _marks(table: pd.DataFrame) -> dict[str, str]:
    """A letter for each finding among a table's differing cells."""
    findings = table.loc[table["verdict"] == DIFFERS, "finding"].unique()
    return dict(zip(findings, ascii_lowercase, strict=False))


def _reason(cell: words.Cell) -> str:
    cause = "unknown cause" if cell["cause"] == UNKNOWN else cell["cause"]
    return f"{cause} ({cell['finding']})" if cell["finding"] else cause


def _band(cell: words.Cell) -> str:
    """The printed figures that would agree, with enough decimals to show whether this one does."""
    low, high, printed = cell["low"], cell["high"], float(cell["printed"])
    if cell["measure"] == "coverage":
        high = min(high, 1)
    for digits in (2, 3, 4):
        if (round(low, digits) <= printed <= round(high, digits)) != (cell["verdict"] == DIFFERS):
            break
    return f"{low:z.{digits}f} to {high:z.{digits}f}"


def _cell(cell: words.Cell, marks: dict[str, str]) -> str:
    digits = max(len(cell["printed"].partition(".")[2]), 2)
    if cell["runs"] and abs(cell["ours"]) >= 10:
        digits = 2
    if cell["printed_runs"] == 1:
        doubt = _band(cell)
    else:
        error = f"{cell['se']:.{digits}f}"
        doubt = f"±{error if float(error) else format(cell['se'], '.5f')}".replace("±0.", "±.")
    ours = f"{cell['ours']:.{digits}f}" + f" <i>{doubt}</i>" * bool(cell["runs"])
    if cell["verdict"] == DIFFERS:
        link = (
            f'<a href="{links.evidence_address(cell["finding"])}" title="{escape(_reason(cell))}">'
            f"{cell['printed']}<sup>{marks[cell['finding']]}</sup></a>"
        )
        return f'<td class="differs">{ours}<br><small>{link}</small></td>'
    return f"<td>{ours}<br><small>{cell['printed']}</small></td>"


def _notes(table: pd.DataFrame) -> str:
    runs = table.loc[table["runs"] > 0, "runs"]
    notes = [f"Ours are from {runs.min():,} runs."] if len(runs) else []
    failed = table[table["measure"] == "coverage"].groupby("method")["failed"].sum()
    notes += [
        f"{words.METHODS[method]} failed in {counted(count, 'run')}, which are left out."
        for method, count in failed[failed > 0].items()
    ]
    lines = [inline(" ".join(notes))]
    for finding, mark in _marks(table).items():
        cells = table[(table["verdict"] == DIFFERS) & (table["finding"] == finding)]
        link = inline(links.to_finding(finding, _reason(cells.iloc[0])))
        lines.append(f"<b>{mark}</b>: {link}, in {counted(len(cells), 'cell')}.")
    spans = (f"<span>{line}</span>" for line in lines)  # the theme pads each child of the note
    return f"<p><small>{'<br>'.join(spans)}</small></p>"


def _laid_out(rows: dict[tuple[str, str], dict[tuple[str, ...], str]], kind: str) -> str:
    """A table from its <td> elements, by their row's group and label and then by their column."""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    groups = list(dict.fromkeys(group for group, _ in rows))
    lines = [
        (group, label, [row.get(column, "<td></td>") for column in columns])
        for (group, label), row in sorted(rows.items(), key=lambda item: groups.index(item[0][0]))
    ]
    return grid("", columns, lines, kind)


def _body(name: str, table: pd.DataFrame) -> str:
    layout = next(each for pattern, each in LAYOUTS.items() if re.fullmatch(pattern, name))
    varying = [field for field in layout.rows if table[field].nunique() > 1]
    coverage_first = table.sort_values("measure", key=lambda m: m != "coverage", kind="stable")
    rows: dict[tuple[str, str], dict[tuple[str, ...], str]] = {}
    marks = _marks(table)
    for cell in coverage_first.to_dict("records"):
        row = words.fields(cell, layout.groups), words.fields(cell, varying)
        column = tuple(words.field(cell, field) for field in layout.columns)
        rows.setdefault(row, {})[column] = _cell(cell, marks)
    return _laid_out(rows, "printed")


def _title(name: str, table: pd.DataFrame) -> str:
    cells = table.to_dict("records")
    fixed = [field for field in DESCRIBING if field in table and table[field].nunique() == 1]
    models = set(map(words.model, cells))
    families = listed(sorted(table["family"].str.capitalize().unique())) if len(models) > 1 else ""
    about = [families or models.pop()]
    if settings := words.fields(cells[0], fixed):
        about.append(settings)
    if (table["measure"] == "constant").all():
        about.append("the cross-validated constant")
    differing = (table["verdict"] == DIFFERS).sum()
    verdict = f"Differing cells: {differing} of" if differing else "We agree with all"
    source = "Thesis" if name.startswith("rathnayake") else "Paper's"
    heading = f"<b>{source} Table {words.number(name)}.</b>"
    return f"{heading} {'; '.join(about)}. {verdict} {len(table)}."


def show_tables(scored: pd.DataFrame, opened: bool = True) -> None:
    """Show every table under its caption, folded unless `opened`."""
    tables, blocks = dict(list(scored.groupby("table"))), []
    for name in sorted(tables, key=lambda name: [*map(int, words.number(name).split("."))]):
        body = _body(name, tables[name]) + _notes(tables[name])
        blocks.append(folding(_title(name, tables[name]), body, opened, links.anchor(name)))
    display(HTML("\n".join(blocks)))


def explain_cells() -> None:
    """Say how to read a cell of a table that was simulated many times."""
    say("""
    In each cell the upper line is our figure, followed by its Monte Carlo standard error, and the
    lower line is the printed figure. A cell that differs by [our rule](summary.ipynb#the-rule) is
    shaded. Its letter refers to a note under the table, which gives its cause, and its printed
    figure is a link to the evidence.
    """)


def show_overview(scored: pd.DataFrame, label: str, text: str) -> None:
    """A map of the tables by size and model. Each entry links to its table."""
    entries: dict[tuple[str, str], dict[tuple[str, ...], str]] = {}
    for name, table in scored.groupby("table", sort=False):
        cell, differing = table.iloc[0], (table["verdict"] == DIFFERS).sum()
        shade = f' class="differs{" many" if differing >= MANY else ""}"' if differing else ""
        count = f" ({differing})" if differing else ""
        entry = f'<td{shade}><a href="#{links.anchor(name)}">{words.number(name)}</a>{count}</td>'
        row = "", words.fields(cell, ["p", "n", "k"])
        entries.setdefault(row, {})[words.model(cell),] = entry
    caption(label, text)
    display(HTML(_laid_out(entries, "overview")))
