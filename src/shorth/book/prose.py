"""Sentences and captions whose numbers come from the computation."""

import os
import warnings
from collections.abc import Iterable
from inspect import cleandoc

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown, display

from shorth.errors import ShorthWarning
from shorth.plots.style import SHEET

FAILED_CLAIM = "With these parameters, one statement in the text does not hold:"


def setup() -> None:
    """Use the book's style, print whole tables, and print our warnings without a file's path."""
    os.environ["SHORTH_QUIET"] = "1"  # progress bars have no place on a page
    plt.style.use(SHEET)
    pd.set_option("display.max_rows", None, "display.max_columns", None, "display.width", 200)
    warnings.simplefilter("always", ShorthWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")


def say(text: str) -> None:
    """Show a paragraph of Markdown."""
    display(Markdown(cleandoc(text)))


def caption(label: str, text: str) -> None:
    """Show a caption such as "Figure 2". It is an output, so Jupyter shows it as the book does."""
    say(f'<div class="caption">\n\n**{label}.** {" ".join(text.split())}\n\n</div>')


def claim(holds: object, statement: str) -> None:
    """Assert a statement that the text makes about a result.

    A reader's rerun must not stop because another seed or level gives another answer, so a false
    statement is flagged on the page. The book's own build and its tests fail on that flag.
    """
    if not holds:
        say(f"> **{FAILED_CLAIM}** {' '.join(statement.split())}")


def listed(items: Iterable[object]) -> str:
    """A phrase such as "1, 2 and 3", or "none"."""
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """A phrase such as "no cells", "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}" if count else f"no {noun}s"
