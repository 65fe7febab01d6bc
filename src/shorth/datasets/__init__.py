"""The data behind the book's examples. CREDITS.md, beside this file, gives their sources."""

from importlib.resources import files

import pandas as pd

from shorth.errors import check_choice

__all__ = ["NAMES", "load"]

NAMES = ("banknote", "buxton", "ceriodaphnia", "galapagos", "oahu", "taylor-ashe")


def load(name: str) -> pd.DataFrame:
    """Load `banknote`, `buxton`, `ceriodaphnia`, `galapagos`, `oahu` or `taylor-ashe`."""
    check_choice("data set", name, NAMES)
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
