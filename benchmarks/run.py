"""Run the benchmarks on an idle Linux machine, and write results.md, which the book shows."""

import os
import platform
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import alone
import beside_r
from timing import Result


def table(results: list[Result]) -> str:
    """A Markdown table."""
    verdicts = {True: "yes", False: "**no**", None: ""}
    rows = [("Job", "Measured", "Target", "Met", "Note"), ("---",) * 5]
    rows += [result._replace(met=verdicts[result.met]) for result in results]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    """Measure everything on one core."""
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = processor[1] if processor else platform.machine()
    about = f"One core of: {machine}. Python {platform.python_version()}"
    if not shutil.which("Rscript"):
        print(f"{about}. R is not installed, so results.md is left alone.\n")
        print(table(list(alone.results())))
        return
    version = subprocess.check_output(["Rscript", "-e", "cat(format(getRversion()))"], text=True)
    report = f"{about}, R {version}.\n\n{table([*beside_r.results(), *alone.results()])}\n"
    Path(__file__).with_name("results.md").write_text(report)
    print(report)


if __name__ == "__main__":
    main()
