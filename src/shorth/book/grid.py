"""HTML tables with one column of row labels, which stays in view when a table scrolls."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from itertools import groupby
from numbers import Integral, Real

import pandas as pd
from IPython.display import HTML, display

from shorth.book.prose import caption

SENTENCE = 22  # characters from which a column's text is set flush left, and may wrap
LINK = re.compile(r"\[([^][]+)\]\((\w+\.html(?:#[\w-]+)?)\)")  # to a neighbouring page


def inline(text: object) -> str:
    """Plain text as HTML, with `backticks` as code and `[text](page.html)` as a link."""
    coded = re.sub(r"`(.+?)`", r"<code>\1</code>", escape(str(text), quote=False))
    return LINK.sub(r'<a href="\2">\1</a>', coded)


def _is_long(texts: Iterable[str]) -> bool:
    """Whether any is as long as a sentence, not counting the addresses of its links."""
    return any(len(re.sub(r"</?a\b.*?>", "", LINK.sub(r"\1", text))) >= SENTENCE for text in texts)


def _head(
    corner: str, columns: Sequence[tuple[str, ...]], worded: Collection[tuple[str, ...]]
) -> str:
    """A row for each level of the column labels. Neighbours with one parent share a cell."""
    depth, lines = len(columns[0]), []
    for level in range(1, depth + 1):
        cells = [f"<th>{inline(corner) if level == depth else ''}</th>"]
        for labels, same in groupby(column[:level] for column in columns):
            span = len(list(same))
            spanning = f' colspan="{span}"' if span > 1 else ""
            flush = ' class="words"' if labels in worded else ""
            cells.append(f"<th{spanning}{flush}>{inline(labels[-1])}</th>")
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "".join(lines)


def grid(
    corner: str,
    columns: Sequence[tuple[str, ...]],
    rows: Iterable[tuple[str, str, Iterable[str]]],
    kind: str = "plain",
    worded: Collection[tuple[str, ...]] = (),
) -> str:
    """A table from rows of (group, label, <td> elements). Each new group gets a heading.

    The heads of the `worded` columns are set flush left.
    """
    lines = []
    for group, members in groupby(rows, key=lambda row: row[0]):
        if group:
            heading = f'<th colspan="{len(columns) + 1}"><span>{inline(group)}</span></th>'
            lines.append(f'<tr class="group">{heading}</tr>')
        lines += [f"<tr><th>{inline(label)}</th>{''.join(row)}</tr>" for _, label, row in members]
    head, body = _head(corner, columns, worded), "\n".join(lines)
    return (
        f'<div class="scroll"><table class="{kind}"><thead>{head}</thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _text(value: object, digits: int | str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return inline(value)
    if isinstance(value, Integral):
        return format(value, digits if isinstance(digits, str) else ",")
    steady = float(f"{value:.12g}")  # so that a sum's last bit cannot decide a tie such as 0.8345
    return format(steady, digits if isinstance(digits, str) else f"z,.{digits}f")


def _parts(label: object) -> tuple[str, ...]:
    return tuple(map(str, label)) if isinstance(label, tuple) else (str(label),)


def folding(title: str, body: str, opened: bool = False, name: str = "") -> str:
    """A table that folds away under its caption. Both are HTML."""
    attributes = f' id="{name}"' * bool(name) + " open" * opened
    return (
        f'<details class="table"{attributes}><summary class="caption">{title}</summary>\n'
        f"{body}</details>"
    )


def show(
    table: pd.DataFrame,
    label: str,
    text: str,
    digits: int | Mapping[str, int | str] = 3,
    folded: bool = False,
) -> None:
    """Show a table under its caption, which opens it if it is `folded`.

    The index gives the row labels, and its name their heading; the outer level of a two-level
    index heads groups of rows. `digits` may give decimals, or a format such as ".0%", by the last
    level of a column's label.
    """
    if table.empty:
        raise ValueError(f"{label} has no rows.")
    columns, cells = [_parts(column) for column in table.columns], []
    worded = []
    for position, column in enumerate(columns):
        places = digits.get(column[-1], 3) if isinstance(digits, Mapping) else digits
        texts = [_text(value, places) for value in table.iloc[:, position]]
        if _is_long(texts):
            worded.append(column)
        opening = '<td class="words">' if column in worded else "<td>"
        cells.append([f"{opening}{each}</td>" for each in texts])
    rows = [
        (", ".join(_parts(name)[:-1]), _parts(name)[-1], row)
        for name, *row in zip(table.index, *cells, strict=True)
    ]
    kind = "plain long-labels" if _is_long(row[1] for row in rows) else "plain"
    html = grid(str(table.index.names[-1] or ""), columns, rows, kind, worded)
    if folded:
        html = folding(f"<b>{label}.</b> {inline(' '.join(text.split()))}", html)
    else:
        caption(label, text)
    display(HTML(html))
