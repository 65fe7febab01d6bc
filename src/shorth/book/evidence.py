"""The evidence behind each finding, for the misprints page."""

from dataclasses import replace

import pandas as pd

from shorth.studies import catalogue, runner, scoreboard
from shorth.studies.causes import FINDINGS
from shorth.studies.information import wald_length
from shorth.studies.rathnayake2019 import COEFFICIENTS
from shorth.studies.store import Store


def cells_of(scored: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The differing cells that these findings explain, with the table's number alone."""
    cells = scored[scored["finding"].isin(names)]
    return cells.assign(table=cells["table"].str.split(":").str[1])


def under_other_settings(scored: pd.DataFrame, store: Store, runs: int | None) -> pd.DataFrame:
    """For each finding that names other settings: how many of its cells agree under those."""
    rows = {}
    for finding in FINDINGS:
        cells = scored[scored["finding"] == finding.name]
        if finding.instead and len(cells):
            moved = cells.assign(scenario=cells["scenario"].map(finding.alternative))
            stored = catalogue.wanted("alternatives", runs)
            runner.run({each: stored[each] for each in moved["scenario"]}, store)
            again = scoreboard.score(
                moved.drop(columns=[*scoreboard.COLUMNS[2:], "z", "finding"]), store, runs
            )
            rows[finding.name] = {
                "tables": ", ".join(cells_of(cells, finding.name)["table"].unique()),
                "cells that differ": len(cells),
                "agree when rerun so": (again["verdict"] == "agrees").sum(),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def beside_r(scored: pd.DataFrame, path: str) -> pd.DataFrame:
    """The differing cells that were rerun in R; for a full model's length, the Wald length too."""
    both = scored.merge(pd.read_csv(path, dtype={"psi": str}), on=["table", "psi", "statistic"])
    both = both[both["verdict"] == "differs"]
    both["Fisher"] = [
        wald_length(cell.scenario, COEFFICIENTS[cell.target])
        if cell.statistic.startswith("reg") and cell.measure == "length"
        else None
        for cell in both.itertuples()
    ]
    both = both.assign(
        table=both["table"].str.split(":").str[1], Fisher=both["Fisher"].astype(float)
    )
    return both.rename(columns={"psi": "ψ", "r": "R", "r_se": "R's error", "r_runs": "R's runs"})


def rounded_psi(scored: pd.DataFrame) -> pd.DataFrame:
    """By printed ψ: printed over our full-model lengths, and what a literal ψ would predict."""
    cells = scored[scored["statistic"] == "reg/beta_p/length"]
    rows = {}
    for psi, group in cells[cells["psi"].isin(["0.32", "0.35", "0.38"])].groupby("psi"):
        exact = group["scenario"]
        predicted = [
            wald_length(replace(s, psi=float(psi)), -1) / wald_length(s, -1) for s in exact
        ]
        rows[f"ψ = {psi}"] = {
            "printed / ours": (group["printed"].astype(float) / group["ours"]).mean(),
            "predicted": sum(predicted) / len(predicted),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
