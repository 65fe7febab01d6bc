"""What every notebook does first."""

import os
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from IPython.core.getipython import get_ipython

from shorth.book import parameters
from shorth.book.prose import listed, say
from shorth.errors import ShorthWarning
from shorth.plots.style import SHEET


def setup() -> None:
    """Check the parameters, use the book's style, and print warnings without a file's path."""
    if (shell := get_ipython()) and (changed := parameters.check(shell.user_ns)):
        settings = listed(f"`{name} = {value!r}`" for name, value in changed.items())
        say(f"""
        > **This is a rerun, with {settings}.** The computed numbers follow these parameters. The
        > words were written for the defaults, and a conclusion that fails its check is flagged.
        """)
    os.environ["SHORTH_QUIET"] = "1"  # progress bars have no place on a page
    plt.style.use(SHEET)
    pd.set_option("display.max_rows", None, "display.max_columns", None, "display.width", 200)
    warnings.simplefilter("always", ShorthWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")
