"""The results of our own studies, shaped for the chapters."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from shorth.studies import catalogue, runner
from shorth.studies.own import questions
from shorth.studies.scenario import Scenario
from shorth.studies.store import Store
from shorth.studies.summary import tabulate

Folder = str | Path | None


def stored(
    name: str, runs: int | None = None, seed: int = 0, results: Folder = None, kind: type = Scenario
) -> pd.DataFrame:
    """A row for each statistic of a study's scenarios, or of those of one `kind`.

    A statistic's name is split into a `variant` and a `measure`. Missing runs are computed first.
    """
    store, every = Store(results, seed), catalogue.wanted(name, runs)
    wanted = {scenario: count for scenario, count in every.items() if isinstance(scenario, kind)}
    runner.run(wanted, store)
    long = tabulate(wanted, store, runs)
    long[["variant", "measure"]] = long["statistic"].str.rpartition("/")[[0, 2]]
    return long


def own_study(name: str, runs: int | None, seed: int, results: Folder) -> pd.DataFrame:
    """A row for each scenario and method, and a column for each measure and its `_se`."""
    long = stored(name, runs, seed, results).fillna({"trials": 0})
    long = long.rename(columns={"variant": "method"})
    keys = list(long.columns.drop(["statistic", "measure", "mean", "se", "runs", "failed"]))
    groups = long.groupby([*keys, "measure"], sort=False)
    wide = groups["mean"].first().unstack().join(groups["se"].first().unstack().add_suffix("_se"))
    counts = long.groupby(keys, sort=False)[["runs", "failed"]].max()
    return counts.join(wide).reset_index()


def question_coverage(study: pd.DataFrame, truths: list[str]) -> tuple[pd.DataFrame, str]:
    """Some scenarios of the study `questions` as a table, and a sentence on its precision."""
    study = study[study["truth"].isin(truths)]
    heads = {"together 1": ("", "One row"), "mean": ("", "The mean")}
    heads |= {f"total {size}": ("A total of", f"{size:,}") for size in questions.TOTALLED}
    heads |= {f"together {size}": ("All of", str(size)) for size in questions.TOGETHER}
    table = study.pivot(index="truth", columns="method", values="coverage").loc[truths, list(heads)]
    table.columns = pd.MultiIndex.from_tuples(heads.values())
    names = [re.sub("(?<!zero)-", " ", truth).replace("poisson", "Poisson") for truth in truths]
    sets = " or ".join(f"{runs:,}" for runs in sorted(study["runs"].unique()))
    about = (
        f"Each scenario has {sets} training sets, and the standard errors are at most "
        f"{study['coverage_se'].max():.3f}."
    )
    return table.set_axis([name[0].upper() + name[1:] for name in names]), about


def life_study() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, str]:
    """The coverage for fleets, for non-detects and for lines, and a sentence on its precision."""
    long = stored("life")

    def wide(keys: list[str], heads: dict[str, Any]) -> pd.DataFrame:
        table = long.dropna(subset=keys).pivot(index=keys, columns="statistic", values="mean")
        return table[list(heads)].set_axis(pd.Index(list(heads.values())), axis=1)

    heads = {"B10": ("B10 life", "Ours"), "B10 Wald": ("B10 life", "Wald")}
    heads |= {"median": ("Median", "Ours"), "median Wald": ("Median", "Wald")}
    heads |= {"survival": ("Chance", "Ours"), "count": ("Count", "Ours")}
    heads |= {"count plug-in": ("Count", "Plug-in")}
    fleets = wide(["family", "events"], {f"{name}/coverage": head for name, head in heads.items()})
    kinds = {f"{name}/coverage": name for name in ("prediction", "tolerance")}
    undetected = wide(["limits"], kinds)
    columns = {"default {}/coverage": "Default", "classical {}/coverage": "Classical"}
    columns |= {"default {}/length": "Length"}
    lines = wide(
        ["errors", "n"],
        {key.format(q): (f"{100 * q:g}%", it) for q in (0.9, 0.975) for key, it in columns.items()},
    )
    covers = long[(long["measure"] == "coverage") & (long["mean"] > 0.9)]
    about = (
        f"Each has {long['runs'].max():,} runs, and the standard errors near the level are at most "
        f"{covers['se'].max():.3f}."
    )

    def labelled(table: pd.DataFrame, unit: str) -> pd.DataFrame:
        named = table.rename(str.capitalize, level=0).rename(f"{{:.0f}} {unit}".format, level=1)
        return named.rename_axis([None, None])

    return labelled(fleets, "failures"), undetected, labelled(lines, "rows"), about
