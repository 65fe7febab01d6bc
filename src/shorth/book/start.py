"""What every notebook does first."""

import os
import re
import warnings
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.core.getipython import get_ipython

from shorth.book import parameters
from shorth.book.prose import listed, say
from shorth.errors import ShorthWarning
from shorth.plots.style import SHEET

BUILT_PAGE = re.compile(r'(?<=href=")(\w+)\.html')  # a computed table's link to another chapter


def _link_to_notebooks(message: dict[str, Any]) -> dict[str, Any]:
    """Point an output's links at the chapters' notebooks, since a rerun has no built pages."""
    data = message["content"].get("data", {})
    for kind in data.keys() & {"text/html", "text/markdown"}:
        data[kind] = BUILT_PAGE.sub(r"\1.ipynb", data[kind])
    return message


def setup() -> None:
    """Check the parameters, use the book's style, and print warnings without a file's path."""
    if (shell := get_ipython()) and (changed := parameters.check(shell.user_ns)):
        shell.display_pub.register_hook(_link_to_notebooks)
        settings = listed(f"`{name} = {value!r}`" for name, value in changed.items())
        say(f"""
        > **This is a rerun, with {settings}.** The computed numbers follow these parameters. The
        > words were written for the defaults, and a conclusion that fails its check is flagged.
        > Links to other pages work if this notebook is in the folder of its original.
        """)
    os.environ["SHORTH_QUIET"] = "1"  # progress bars have no place on a page
    plt.style.use(SHEET)
    pd.set_option("display.max_rows", None, "display.max_columns", None, "display.width", 200)
    warnings.simplefilter("always", ShorthWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")
