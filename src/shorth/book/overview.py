"""The default's coverage of single rows, with a line for each of our studies."""

import pandas as pd

from shorth.book import comparison, dependence, real
from shorth.book.own import own_study


def coverages() -> pd.DataFrame:
    """The number of cases of each, and the lowest and highest coverage among them."""
    default, misfit, hard, developed = (
        own_study(name, None, 0, None) for name in ("default", "misfit", "hard", "real")
    )
    cases = comparison.hard_cases(hard)
    hard_cases, (usual, survival) = cases["coverage", "auto"], comparison.split_hard(cases)
    tuned, fresh = developed.query("method == 'auto'"), real.stability().loc["Fresh"]
    groups = dependence.stored_study("groups")[0]
    selected = misfit.query("method == 'conformal'")
    studies = {
        "The cases of the 2021 paper and the thesis": comparison.against_shorth(default)["auto"],
        "Right and wrong models, after selection": selected["coverage"],
        "Few groups, rare levels, outliers and the like": usual,
        "A mean of 400 noisy rows": hard_cases["heavy-row"],
        "Rows that are noisy at both ends of a predictor": hard_cases["noisy-ends"],
        "Lower limits for censored times, at a nominal 0.90": survival,
        "Random slopes, in known and new groups": groups[["known", "new"]].stack(),
        "Simulated series, with `time`": dependence.stored_study("time")[0]["rows"],
        "A simulated series, without `time`": hard_cases["autoregressive"],
        "Real data sets that it was developed on, in four runs": tuned["coverage"],
        "Fresh real data sets, in four runs": fresh["Coverage"],
    }
    lines = {name: (len(each), each.min(), each.max()) for name, each in studies.items()}
    return pd.DataFrame.from_dict(lines, "index", columns=["Cases", "Lowest", "Highest"])
