"""The study of a forest, as a table for "Which interval should I use?"."""

import pandas as pd
from scipy import stats

LIBRARIES = ("MAPIE", "crepes", "NGBoost")
BEST = "best, in hindsight"
NEARLY_ALL = 0.9  # of the data sets


def _line(rows: pd.DataFrame) -> dict[str, float]:
    return {
        "Sets": len(rows),
        "Coverage": rows["coverage"].mean(),
        "Lowest": rows["coverage"].min(),
        "Score": stats.gmean(rows["ratio"]),
        "Wins": int((rows["ratio"] > 1).sum()),
    }


def beside_the_forest(study: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, by library. Scores are over that of the default around the forest."""
    ours = study.query("method == 'forest'").set_index("data")["score"]
    study = study.assign(ratio=study["score"] / study["data"].map(ours)).dropna(subset="ratio")
    lines = {
        ("Default", name.capitalize()): _line(study[study["method"] == name])
        for name in ("forest", "formula")
    }
    for library in LIBRARIES:
        own = study[study["method"].str.startswith(library)]
        for method, rows in own.groupby("method"):
            lines[library, method.partition(": ")[2]] = _line(rows)
        lines[library, BEST] = _line(own.loc[own.groupby("data")["ratio"].idxmin()])
    return pd.DataFrame.from_dict(lines, "index")


def best_single(library: pd.DataFrame) -> float:
    """The least score among a library's options that ran on nearly every data set."""
    options = library.drop(BEST)
    return float(options.loc[options["Sets"] >= NEARLY_ALL * options["Sets"].max(), "Score"].min())
