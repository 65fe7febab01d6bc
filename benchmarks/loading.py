"""What loading a saved model costs, over fitting it and finding its first default interval.

python benchmarks/loading.py
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import shorth

SIZES, ROUNDS = (100, 10_000, 200_000), 3
KINDS = {
    "Gaussian": ("number ~ x + z + kind", "gaussian"),
    "Poisson": ("count ~ ns(x, 3) + z + kind", "poisson"),
    "Weibull": ("Surv(exp(number / 3), seen) ~ x + z + kind", "weibull"),
    "Groups": ("number ~ x + z + kind + (1 | group)", "gaussian"),
}


def table(n: int) -> pd.DataFrame:
    """Rows with a response for each kind of model."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(n), "z": rng.random(n), "group": np.arange(n) // 10})
    rows["kind"], rows["seen"] = rng.choice([*"abc"], n), rng.random(n) < 0.8
    return rows.assign(number=rng.normal(rows["x"]), count=rng.poisson(np.exp(1 + rows["x"])))


def seconds(job: Callable[[], object]) -> float:
    """The least processor time of a few calls."""
    found = []
    for _ in range(ROUNDS):
        start = time.process_time()
        job()
        found.append(time.process_time() - start)
    return min(found)


def ratio(formula: str, family: str, rows: pd.DataFrame, path: Path) -> float:
    """The time of `load`, over that of `fit` and one row's interval."""
    fit = partial(shorth.fit, formula, rows, family)
    fit().save(path)
    return seconds(lambda: shorth.load(path)) / seconds(lambda: fit().predict_interval(rows[:1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        ratios = {
            f"{n:,} rows": [ratio(*each, table(n), Path(folder) / "m") for each in KINDS.values()]
            for n in SIZES
        }
    print(pd.DataFrame(ratios, list(KINDS)).round(2))
