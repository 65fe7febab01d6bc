"""What the printed tables would cost from an empty store, by paper and beside an earlier commit.

Usage: python benchmarks/printed_tables.py [COMMIT]. A few runs of every scenario are timed in CPU
seconds, and scaled up to the stored number. Each version has a process of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from shorth.kernels.jit import Kernel
from shorth.studies import catalogue
from shorth.studies.blocks import compute

ROOT = Path(__file__).parents[1]
# A scenario that two tables share counts for the first.
PARTS = ("olive2021", "olive2007", "rathnayake2019:3", "rathnayake2019:4", "dustin", "vidoni2003")
SHARE = 1000  # one run in this many is timed, and at least one


def hours() -> dict[str, float]:
    """Each part's CPU hours, under the version that is imported."""
    Kernel.always = True
    found, seen = dict.fromkeys(PARTS, 0.0), set()
    for part in PARTS:
        for scenario, runs in catalogue.wanted(part).items():
            if scenario not in seen and scenario.exact() is None:
                seen.add(scenario)
                count = max(runs // SHARE, 1)
                compute(scenario, 0, count, count + 1)  # loads or compiles the kernels
                start = time.process_time()
                compute(scenario, 0, 0, count)
                found[part] += (time.process_time() - start) / count * runs / 3600
    return found


def under(root: Path | str) -> dict[str, float]:
    """The hours of the package that lies under this folder."""
    settings = {"PYTHONPATH": f"{root}/src", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--imported"]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def main(commit: str = "") -> None:
    """Print each part's hours and share, and its time over that at any `commit`."""
    ours, theirs = under(ROOT), {}
    if commit:
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
            theirs = under(folder)
        theirs["all"] = sum(theirs.values())
    ours["all"] = sum(ours.values())
    for part, spent in ours.items():
        ratio = f"{spent / theirs[part]:6.2f} of {commit}'s" if theirs else ""
        print(f"{part:17} {spent:5.2f} hours {spent / ours['all']:6.1%} {ratio}")


if __name__ == "__main__":
    print(json.dumps(hours())) if sys.argv[1:] == ["--imported"] else main(*sys.argv[1:])
