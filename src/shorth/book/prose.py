"""Sentences and small tables whose numbers come from the computation."""

import warnings
from inspect import cleandoc

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import HTML, Markdown, display

from shorth.errors import ShorthWarning
from shorth.plots.style import SHEET


def setup() -> None:
    """Use the book's style, print whole tables, and print our warnings without a file's path."""
    plt.style.use(SHEET)
    pd.set_option("display.max_rows", None, "display.max_columns", None, "display.width", 200)
    warnings.simplefilter("always", ShorthWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")


def say(text: str) -> None:
    """Show a paragraph of Markdown."""
    display(Markdown(cleandoc(text)))


def show(table: pd.DataFrame, digits: int = 3, index: bool = True) -> None:
    """Show a table, rounded."""
    text = table.to_html(float_format=f"{{:z.{digits}f}}".format, na_rep="", index=index, border=0)
    display(HTML(f'<div class="scroll">{text}</div>'))
