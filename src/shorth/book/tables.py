"""The papers' tables in their own layouts, with our figure above each printed one."""

from collections.abc import Iterable
from html import escape
from itertools import groupby
from pathlib import Path

import pandas as pd
from IPython.display import HTML, display

from shorth.book.prose import say
from shorth.studies import catalogue, runner, scoreboard
from shorth.studies.store import Store

# The fields that a paper sets out down its tables, and those that it sets out across.
LAYOUTS = {
    "olive2021:5": (["k", "psi", "measure"], ["model", "method"]),
    "olive2021:6": (["n", "p", "k", "psi"], ["measure"]),
    "olive2021:": (["n", "psi", "k", "measure"], ["method"]),
    "olive2007:": (["alpha", "n"], ["measure", "method"]),
    "rathnayake2019:3": (["n", "psi", "k", "measure"], ["method"]),
    "rathnayake2019:4": (["psi", "method", "measure"], ["target"]),
    "dustin:": (["n", "criterion", "method"], ["measure"]),
    "vidoni2003:": (["method"], ["level", "x_new"]),
}
DESCRIBING = ("family", "errors", "n", "p", "k", "intercept", "a", "trials", "draws")
WORDS = {
    "psi": "ψ",
    "alpha": "α",
    "inf": "∞",
    "x_new": "x",
    "draws": "B",
    "length_sd": "sd of length",
}
WORDS |= {"beta_1": "β₁", "beta_2": "β₂", "beta_p-1": "βₚ₋₁", "beta_p": "βₚ", "measure": ""}
KEY = (
    "Each cell gives our figure, ± its Monte Carlo standard error, and under it the printed one. "
    "A cell that differs is shaded and marked †; its cause is listed under the table."
)


def replicate(
    tables: str | Iterable[str], runs: int | None, seed: int, results: str | Path | None
) -> pd.DataFrame:
    """Compute any runs that the store lacks, and score the tables."""
    store = Store(results, seed)
    runner.run(catalogue.wanted(tables, runs), store)
    return scoreboard.score(catalogue.cells(tables), store, runs)


def agreement(scored: pd.DataFrame) -> str:
    """A phrase such as "470 of 480 printed figures (97.9%)"."""
    agrees = scored["verdict"] == "agrees"
    return f"{agrees.sum():,} of {len(scored):,} printed figures ({agrees.mean():.1%})"


def _cell(cell: pd.Series) -> str:
    digits = min(
        max(len(cell["printed"].partition(".")[2]), 2),
        4 if abs(cell["ours"]) < 3 else 2 + (cell["runs"] == 0) * 2,
    )
    error = f" <i>±{cell['se']:.{digits}f}</i>".replace("±0.", "±.") if cell["runs"] else ""
    opening, mark = ('<td class="differs">', "†") if cell["verdict"] == "differs" else ("<td>", "")
    return (
        f"{opening}{cell['ours']:.{digits}f}{error}<br><small>{cell['printed']}{mark}</small></td>"
    )


def _heads(labels: Iterable[str]) -> str:
    return "".join(f"<th>{escape(WORDS.get(label, label))}</th>" for label in labels)


def _notes(table: pd.DataFrame) -> str:
    runs = table.loc[table["runs"] > 0, "runs"]
    notes = [f"{runs.min():,} runs." if len(runs) else ""]
    failed = (
        table[(table["failed"] > 0) & (table["measure"] == "coverage")]
        .groupby("method")["failed"]
        .sum()
    )
    notes += [
        f"{method} failed in {count} runs in all, which are left out."
        for method, count in failed.items()
    ]
    causes = table.loc[table["verdict"] == "differs"].groupby(["cause", "finding"]).size()
    notes += [
        f"† {count} × {cause}{finding and f' ({finding})'}."
        for (cause, finding), count in causes.items()
    ]
    return f"<p><small>{escape(' '.join(notes))}</small></p>"


def _html(table: pd.DataFrame) -> str:
    name = table["table"].iloc[0]
    down, across = next(layout for start, layout in LAYOUTS.items() if name.startswith(start))
    if "model" in across:
        detail = ("m = " + table["trials"]).where(table["trials"] != "", "a = " + table["a"])
        table = table.assign(model=table["family"] + ", " + detail)
    cells = {
        (tuple(c[f] for f in down), tuple(c[f] for f in across)): _cell(c)
        for c in table.to_dict("records")
    }
    rows, columns = (list(dict.fromkeys(key[side] for key in cells)) for side in (0, 1))
    lines = []
    if len(across) > 1:
        spans = (
            (label, len(list(same))) for label, same in groupby(column[0] for column in columns)
        )
        lines.append(
            _heads([""] * len(down))
            + "".join(f'<th colspan="{n}">{label}</th>' for label, n in spans)
        )
    lines.append(_heads([*down, *(column[-1] for column in columns)]))
    lines += [
        _heads(row) + "".join(cells.get((row, column), "<td></td>") for column in columns)
        for row in rows
    ]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table class="printed">\n{body}</table></div>{_notes(table)}'


def _title(table: pd.DataFrame) -> str:
    fixed = {
        f: table[f].iloc[0]
        for f in DESCRIBING
        if f in table and table[f].nunique() == 1 and table[f].iloc[0]
    }
    about = ", ".join(
        v if f in ("family", "errors") else f"{WORDS.get(f, f)} = {v}" for f, v in fixed.items()
    )
    differing = (table["verdict"] == "differs").sum()
    verdict = f"{differing} of {len(table)} differ" if differing else f"all {len(table)} agree"
    return f"<b>Table {table['table'].iloc[0].partition(':')[2]}</b>: {about} — {verdict}"


def _folded(title: str, content: str, opened: bool) -> str:
    return (
        f'<details class="table"{" open" * opened}><summary>{title}</summary>\n{content}</details>'
    )


def _all(scored: pd.DataFrame, opened: bool) -> str:
    return "\n".join(
        _folded(_title(t), _html(t), opened) for _, t in scored.groupby("table", sort=False)
    )


def show_tables(scored: pd.DataFrame, opened: bool = True, by: str | None = None) -> None:
    """Show every table, folded unless `opened`, and in folded groups if `by` names a field."""
    say(KEY)
    if by is None:
        display(HTML(_all(scored, opened)))
        return
    for value, group in scored.groupby(by, sort=False):
        display(
            HTML(
                _folded(
                    f"<b>{by} = {value}</b>: {agreement(group)} agree", _all(group, opened), False
                )
            )
        )
