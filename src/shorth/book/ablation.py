"""The stored ablation study, as the tables of the chapters."""

import numpy as np
import pandas as pd
from scipy import stats

from shorth.studies import catalogue, runner
from shorth.studies.own.ablation import answers, rows
from shorth.studies.store import Store
from shorth.studies.summary import tabulate

LONGEST = 100  # the greatest ratio of lengths that a table shows


def _means(kind: type) -> pd.DataFrame:
    """The scenarios of one class: a row for each variant and case, a column for each measure."""
    store = Store()
    wanted = {
        each: runs for each, runs in catalogue.wanted("ablation").items() if type(each) is kind
    }
    runner.run(wanted, store)
    long = pd.concat({each.key: tabulate([each], store) for each in wanted}, names=["key", None])
    long[["variant", "measure"]] = long["statistic"].str.rpartition("/")[[0, 2]]
    return long.reset_index().pivot(index=["variant", "key"], columns="measure", values="mean")


def _losses(variants: list[str]) -> pd.DataFrame:
    """Each variant's change from the whole interval: on real data, and in the worst hard case."""
    real, hard, found = _means(rows.OnRealData), _means(rows.OnHardCase), {}
    for name in variants:
        on_real, on_hard = real.loc[name], hard.loc[name]
        whole_real, whole_hard = real.loc[rows.WHOLE], hard.loc[rows.WHOLE]
        found[name] = {
            ("Real data", "Coverage"): (on_real - whole_real)["coverage"].mean(),
            ("Real data", "Interval score"): stats.gmean((on_real / whole_real)["score"]),
            ("Worst hard case", "Coverage"): (on_hard - whole_hard)["coverage"].min(),
            ("Worst hard case", "Length"): min((on_hard / whole_hard)["length"].max(), LONGEST),
        }
    return pd.DataFrame(found).T


def of_parts() -> pd.DataFrame:
    """The calibrated interval without each part. Coverage is a change, and the others ratios."""
    return _losses(list(rows.PARTS)).rename(str.capitalize).rename_axis("Part taken out")


def of_constants() -> pd.DataFrame:
    """The same measures for each tuned constant: the worse of a third lower and a third higher."""
    each = _losses(list(rows.MOVED)).groupby(lambda name: f"`{name.split()[0]}`", sort=False)
    worse = each.max()
    coverages = worse.columns[worse.columns.get_level_values(1) == "Coverage"]
    worse[coverages] = each.min()[coverages]
    return worse.rename_axis("Constant")


def of_answers(*questions: str) -> pd.DataFrame:
    """For each correction of these questions: the coverage with it and without, in its own case.

    `Length` is the geometric mean of the length without it over that with it.
    """
    means, found = _means(answers.OfAnswer), {}
    for key, part in answers.PARTS.items():
        if part.question in questions:
            kept, removed = means.loc["with", key], means.loc["without", key]
            found[part.question, part.label] = {
                "Case": part.case_label,
                "With": kept["coverage"],
                "Without": removed["coverage"],
                "Length": min(np.exp(removed["log length"] - kept["log length"]), LONGEST),
            }
    return pd.DataFrame.from_dict(found, "index")
