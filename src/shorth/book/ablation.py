"""The stored ablation study, as the tables of the chapters."""

import numpy as np
import pandas as pd
from scipy import stats

from shorth.book.own import stored
from shorth.studies.own.ablation import answers, rows

LONGEST = 100  # the greatest ratio of lengths that a table shows


def _means(kind: type, *case: str) -> pd.DataFrame:
    """One kind of scenario: a row for each variant and `case`, and a column for each measure."""
    long = stored("ablation", kind=kind)
    return long.pivot(index=["variant", *case], columns="measure", values="mean")


def _losses(variants: list[str]) -> pd.DataFrame:
    """Each variant's change from the whole interval: on real data, and in the worst hard case."""
    real, hard = _means(rows.OnRealData, "data"), _means(rows.OnHardCase, "case", "size")
    whole_real, whole_hard, found = real.loc[rows.WHOLE], hard.loc[rows.WHOLE], {}
    for name in variants:
        on_real, on_hard = real.loc[name], hard.loc[name]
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
    means, found = _means(answers.OfAnswer, "part"), {}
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
