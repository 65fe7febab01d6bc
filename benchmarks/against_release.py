"""The default beside that of release 0.2.0, in one run: release.md, which the book shows.

The release is read from git. Each version is timed in a process of its own, on one core.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import default_cost
from alone import counts
from run import table
from timing import once

ROOT, RELEASE = Path(__file__).parents[1], "e4d9b37"
NEW_GROUPS, COMMAND = "100,000 counts in new groups", "`shorth predict`, 1,000,000 rows"


def calls(kind: str) -> list[float]:
    """The time of a model's first call for one row, and of its next: medians over five models."""
    rows, times = default_cost.simulated(1000), []
    for _ in range(5):
        call = partial(default_cost.fitted(kind, rows).predict_interval, rows.head(1))
        times.append((once(call)[1], once(call)[1]))
    return [statistics.median(each) for each in zip(*times, strict=True)]


def times(file: str) -> dict[str, list[float]]:
    """Of every job, under the version that is imported."""
    warnings.simplefilter("ignore")
    found = {kind: calls(kind) for kind in default_cost.KINDS}
    model = default_cost.fitted("Poisson with groups", default_cost.simulated(1000))
    new = default_cost.simulated(100_000).eval("group = group + 1000")
    command = [sys.executable, "-m", "shorth", "predict", file, "y ~ .", "--family", "poisson"]
    jobs = {
        NEW_GROUPS: partial(model.predict_interval, new),
        COMMAND: partial(subprocess.run, command, check=True, capture_output=True),
    }
    return found | {name: [once(job)[1]] for name, job in jobs.items()}


def main() -> None:
    """Time both versions, and write the ratios."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        counts(1_000_000).round(4).to_csv(file := f"{folder}/counts.csv", index=False)
        theirs, ours = (
            json.loads(
                subprocess.check_output(
                    [sys.executable, __file__, file], env=os.environ | {"PYTHONPATH": f"{root}/src"}
                )
            )
            for root in (folder, ROOT)
        )
    large = [[job, f"{theirs[job][0] / ours[job][0]:.1f}"] for job in (NEW_GROUPS, COMMAND)]
    small = [
        [kind, f"{ours[kind][0] / theirs[kind][0]:.1f}", f"{ours[kind][1] / ours[kind][0]:.2f}"]
        for kind in default_cost.KINDS
    ]
    about = (
        "The default for one new row, with 1,000 training rows: the first call's time over that in "
        "version 0.2.0, and the next call's time over the first's."
    )
    text = "\n".join(
        [
            table(4, "The time of version 0.2.0 over ours.", ("Job", "Times as fast"), large),
            table(5, about, ("Model", "First call", "Next call"), small),
        ]
    )
    Path(__file__).with_name("release.md").write_text(text)
    print(text)


if __name__ == "__main__":
    print(json.dumps(times(sys.argv[1]))) if len(sys.argv) > 1 else main()
