"""What a model saves by keeping its calibration: next_call.md, which the book shows."""

import time
import warnings
from pathlib import Path
from statistics import median

import pandas as pd
from default_cost import KINDS, fitted, simulated
from run import processor, table
from threadpoolctl import threadpool_limits
from timing import ROUNDS


def next_over_first(kind: str, rows: pd.DataFrame) -> float:
    """The CPU time of a new model's second interval for one row, over that of its first."""
    model, row, times = fitted(kind, rows), rows.head(1), []
    for _ in range(2):
        start = time.process_time()
        model.predict_interval(row)
        times.append(time.process_time() - start)
    return times[1] / times[0]


def main() -> None:
    """Write each kind of model's median ratio."""
    warnings.simplefilter("ignore")
    rows, lines = simulated(1000), []
    for kind in KINDS:
        next_over_first(kind, rows)  # loads the kernels
        lines.append([kind, f"{median(next_over_first(kind, rows) for _ in range(ROUNDS)):.2f}"])
    about = (
        "The default for one new row, with 1,000 training rows: the CPU time of a model's second "
        f"call over that of its first, which calibrates it. The processor is {processor()}."
    )
    text = table(4, about, ("Model", "Second call over first"), lines)
    Path(__file__).with_suffix(".md").write_text(text)
    print(text)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
