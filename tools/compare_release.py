"""Compare the default with that of release 0.2.0 on the real data sets: results/release.csv.

Both versions get the same folds, through the public interface. The release is read from git, and
runs in a process of its own. A round in which either version refuses a fit is left out for both.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import shorth

ROOT = Path(__file__).parents[1]
RELEASE = "e4d9b37"
LEVEL, FOLDS, ROUNDS = 0.95, 5, 4
SHAKES = 6
MEASURES = ["coverage", "length", "longest", "score"]
Analyses = dict[str, tuple[pd.DataFrame, str, str, np.ndarray]]


def movement(data: pd.DataFrame, formula: str, family: str, y: np.ndarray) -> float:
    """How far the median row's limits move, as a share of its length, under seeds and dropped rows.

    Each row that is dropped is among the 60% nearest their fitted medians. A count may move by one.
    """
    fitted = shorth.fit(formula, data, family).predict_distribution()
    oddness = np.abs(fitted.cdf(y) - 0.5)
    ordinary = np.flatnonzero(oddness <= np.quantile(oddness, 0.6))
    limits = [
        shorth.fit(formula, data.drop(index=data.index[row]), family).predict_interval(
            data, level=LEVEL, seed=seed
        )[["lower", "upper"]]
        for seed, row in enumerate(np.random.default_rng(0).choice(ordinary, SHAKES, replace=False))
    ]
    moved = np.maximum(np.ptp(limits, axis=0).max(axis=1) - fitted.discrete, 0)
    return float(np.median(moved / np.maximum(np.diff(limits).mean(axis=0)[:, 0], 1e-9)))


def measures(analyses: Analyses, versions: dict[str, dict[str, str]]) -> pd.DataFrame:
    """Each round's coverage, mean length and interval score, under each version's options."""
    warnings.simplefilter("ignore", shorth.ShorthWarning)
    found = []
    for (name, (data, formula, family, y)), seed in product(analyses.items(), range(ROUNDS)):
        limits = {version: np.full((len(data), 2), np.nan) for version in versions}
        fold = np.random.default_rng(seed).permutation(len(data)) % FOLDS
        for held in (fold == k for k in range(FOLDS)):
            with suppress(shorth.InputError):
                model = shorth.fit(formula, data[~held], family)
                for version, options in versions.items():
                    result = model.predict_interval(data[held], level=LEVEL, seed=seed, **options)
                    limits[version][held] = result[["lower", "upper"]]
        for version, both in limits.items():
            lower, upper = both.T
            missed_by = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
            length, longest = (upper - lower).mean(), (upper - lower).max()
            score = length + 2 / (1 - LEVEL) * missed_by.mean()
            found.append((name, seed, version, (missed_by == 0).mean(), length, longest, score))
    table = pd.DataFrame(found, columns=["data", "round", "version", *MEASURES])
    moved = {name: movement(*analysis) for name, analysis in analyses.items()}
    return table.assign(movement=table["data"].map(moved))


def averaged(table: pd.DataFrame) -> pd.DataFrame:
    """Over the rounds that every version completed, beside its own count of failed rounds."""
    table = table.assign(failed=table["score"].isna())
    complete = ~table.groupby(["data", "round"])["failed"].transform("any")
    means = table[complete].groupby(["data", "version"], sort=False)[[*MEASURES, "movement"]].mean()
    return means.join(table.groupby(["data", "version"])["failed"].sum())


def analyses() -> Analyses:
    """Each data set's complete rows, its model, and its responses."""
    from shorth.studies.own import real_data

    found = {}
    for name, analysis in real_data.EVERY.items():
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
            ours = measures(work, {"default": {}})
        if release.returncode:
            sys.exit("The release failed.")
        table = averaged(pd.concat([pd.read_pickle(exchange), ours], ignore_index=True))
    table.to_csv(ROOT / "results" / "release.csv", float_format="%.6g")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        released = {f"release {shorth.__version__}": {}}
        measures(pd.read_pickle(sys.argv[1]), released).to_pickle(sys.argv[1])
    else:
        main()
