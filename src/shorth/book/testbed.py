"""Showing the results of `simulate`, and the stored study of designs from all five papers."""

from pathlib import Path

import numpy as np
import pandas as pd

from shorth.book import words
from shorth.book.grid import show
from shorth.studies import catalogue, runner
from shorth.studies.own.testbed import CASES, Testbed
from shorth.studies.simulation import judged_methods
from shorth.studies.store import Store
from shorth.studies.summary import summarise

DESIGNS = {
    "large-counts": "Large counts, n = 100 (2021 paper, Table 1)",
    "binomial": "Binomial with 40 trials, n = 100 (2021 paper, Table 3)",
    "weibull": "Censored Weibull times, n = 400 (2021 paper, Table 6)",
    "small-counts": "Small counts, n = 100 (thesis, Table 3.1)",
    "wide": "Small counts, n = p = 100, k = 19 (thesis, Table 3.3)",
    "normal": "Normal errors, n = 50 (2007 paper, Table 1)",
    "exponential": "Exponential errors, n = 100 (2007 paper, Table 3)",
    "mixture": "A normal mixture, n = 100 (2007 paper, Table 5)",
    "selected": "Gaussian after AIC, n = 50 (Dustin and Clarke, Table 1)",
    "selected-binomial": "Binomial after AIC, n = 100 (Dustin and Clarke, Table 3)",
    "ten-rows": "Gamma, n = 10, x = 7 (Vidoni, Table 2)",
}
NAMES = words.METHODS | {"default": "Default", "MAPIE": "MAPIE"}
HEADS = {
    "coverage": "Coverage",
    "length": "Length",
    "score": "Score",
    "difference": "Less the best",
}


def stored(runs: int | None, seed: int, results: str | Path | None) -> pd.DataFrame:
    """The study's figures by case and method, with the share of runs that had an infinite limit."""
    store, rows = Store(results, seed), []
    runner.run(catalogue.wanted("testbed", runs), store)
    for scenario in map(Testbed, CASES):
        found = summarise(scenario, store, runs)
        for row in judged_methods(scenario, list(scenario.trial.methods), store, runs):
            unbounded = found[f"{row['method']}/unbounded"].mean
            rows.append(row | {"case": scenario.case, "unbounded": unbounded})
    return pd.DataFrame(rows).set_index(["case", "method"])


def _with_error(mean: float, error: float) -> str:
    """A figure ± its error, to the first decimal place in which the error is at least 2."""
    if not np.isfinite(mean):
        return "∞" if mean > 0 else "–"
    if not error > 0:
        return f"{mean:.3g}"
    digits = max(int(np.ceil(np.log10(2 / error))), 0)
    return f"{mean:,.{digits}f} ± {error:,.{digits}f}"


def show_result(result: pd.DataFrame, groups: list[str], label: str, text: str) -> None:
    """A result's figures with their standard errors, under a heading for each of its `groups`."""
    columns = {
        head: [_with_error(*pair) for pair in result[[name, f"{name}_se"]].to_numpy()]
        for name, head in HEADS.items()
    }
    methods = [NAMES.get(name, f"`{name}`") for name in result["method"]]
    index = pd.MultiIndex.from_arrays([groups, methods], names=["", "Method"])
    show(pd.DataFrame(columns, index), label, text)
