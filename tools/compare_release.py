"""Compare the default with that of release 0.1.0 on the real data sets: results/release.csv.

Both versions get the same folds, through the public interface. The release is read from git, and
runs in a process of its own.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import shorth

ROOT = Path(__file__).parents[1]
RELEASE = "b9231a9"
LEVEL, FOLDS, ROUNDS = 0.95, 5, 10
Analyses = dict[str, tuple[pd.DataFrame, str, str, np.ndarray]]


def measures(
    analyses: Analyses, version: str, rounds: int = ROUNDS, **options: str
) -> pd.DataFrame:
    """Each data set's cross-validated coverage, mean length and interval score."""
    warnings.simplefilter("ignore", shorth.ShorthWarning)
    found = []
    for name, (data, formula, family, y) in analyses.items():
        limits = np.empty((rounds, len(data), 2))
        for seed in range(rounds):
            fold = np.random.default_rng(seed).permutation(len(data)) % FOLDS
            for held in (fold == k for k in range(FOLDS)):
                model = shorth.fit(formula, data[~held], family)
                result = model.predict_interval(data[held], level=LEVEL, seed=seed, **options)
                limits[seed, held] = result[["lower", "upper"]]
        lower, upper = limits[..., 0], limits[..., 1]
        missed_by, length = (
            np.maximum(lower - y, 0) + np.maximum(y - upper, 0),
            (upper - lower).mean(),
        )
        score = length + 2 / (1 - LEVEL) * missed_by.mean()
        found.append((name, version, (missed_by == 0).mean(), length, score))
    return pd.DataFrame(found, columns=["data", "version", "coverage", "length", "score"])


def analyses() -> Analyses:
    """Each data set's complete rows, its model, and its responses."""
    from shorth.studies.own import real_data

    found = {}
    for name, analysis in real_data.REAL.items():
        built = real_data.built(name)
        rows, usable = built.encoder.rows(built.data, observed=True)
        found[name] = built.data[usable], analysis.formula, analysis.family, rows.y
    return found


def main() -> None:
    """Run the release beside this version."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", RELEASE, "src"], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        exchange, work = Path(folder) / "exchange", analyses()
        exchange.write_bytes(pickle.dumps(work))
        environment = os.environ | {"PYTHONPATH": f"{folder}/src"}
        with subprocess.Popen([sys.executable, __file__, exchange], env=environment) as release:
            ours = [measures(work, "default"), measures(work, "equal tails", tails="equal")]
        if release.returncode:
            sys.exit("The release failed.")
        table = pd.concat([pd.read_pickle(exchange), *ours])
    table.to_csv(ROOT / "results" / "release.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measures(pd.read_pickle(sys.argv[1]), f"release {shorth.__version__}").to_pickle(
            sys.argv[1]
        )
    else:
        main()
