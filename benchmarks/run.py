"""Run the benchmarks on an idle Linux machine, and write results.md, which the book shows."""

import os
import platform
import re
import shutil
import subprocess
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import alone
import beside_r
import cold_start
import default_cost
from timing import Result


def table(number: int, caption: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table under its caption."""
    rule = ["---" if head in ("Job", "Model", "Note") else "---:" for head in heads]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in [heads, rule, *rows])
    return f'<div class="caption">\n\n**Table {number}.** {caption}\n\n</div>\n\n{lines}\n'


def report(machine: str, against_r: list[Result]) -> str:
    """Run the benchmarks that need no R, and set out all the results."""
    ratios = f"The peer's time over ours, on one core of {machine}. More is better for us."
    costs = "What some common jobs cost in that same run."
    default = (
        "The time of the default interval for 1,000 new rows, by the number of training rows, "
        "and that time over the time of the fit. The last column is for 1,000 training rows."
    )
    return "\n".join(
        [
            table(1, ratios, ("Job", "Times as fast", "Note"), [*against_r, *alone.speed_ups()]),
            table(2, costs, ("Job", "Cost", "Note"), [*cold_start.costs(), *alone.costs()]),
            table(3, default, default_cost.HEADS, default_cost.lines()),
        ]
    )


def processor() -> str:
    """Its name."""
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.machine()


def main() -> None:
    """Measure everything on one core."""
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    about = f"the processor {processor()}, with Python {platform.python_version()}"
    if not shutil.which("Rscript"):
        print(f"R is not installed, so results.md is left alone.\n\n{report(about, [])}")
        return
    version = subprocess.check_output(["Rscript", "-e", "cat(format(getRversion()))"], text=True)
    text = report(f"{about} and R {version}", list(beside_r.results()))
    Path(__file__).with_name("results.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
