"""Random formulas, and damaged tables and models: only results and `InputError` may come out.

For a long run under caps on memory and time: `python tests/test_fuzz.py SECONDS [FIRST_SEED]`.
"""

import gzip
import io
import itertools
import json
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saving.editing import members, sealed

import shorth
from shorth.cli import predict
from shorth.cli.arguments import parser

ATOMS = [
    "x", "x", "g", "g", "k", "b", "day", "text day", "leaf area", "`a>b`", "yield", "gap", "mixed",
    "y", "span", "lists", "nope", ".", "0", "1", "2", "-1", "1e400", "999999999", "0.5", "'a'",
    "''", "None", "[1, 2]", "``", "np", "_quoted7_", "_column0_",
]  # fmt: skip
CALLS = [
    "I", "I", "C", "s", "ns", "bs", "cr", "poly", "log", "days", "scale", "center", "np.exp", "Q",
    "Surv", "cbind", "lag", "hashed", "sqrt", "np.where", "len", "nope",
]  # fmt: skip
METHODS = [".mean()", ".rank()", ".dt.month", "[0]", ".T", ".str.len()", ".unique()", ".values"]
OPERATORS = ["+", "+", "+", "-", "*", ":", "/", "^", "&", "|", ">", "==", "%in%", ",", "~", "@"]
CELLS = [
    "", "NA", "-", "1,5", "1.000", "1e999", "<0.5", "Total", "=1+1", '"', "\0", "2024-13-01",
    "1/2/24", "TRUE", "∞", "٣", "9" * 400, "1 000", "sep=;", "\n", "0001-01-01", "#REF!", "\ufeff",
]  # fmt: skip


@cache
def table():
    rng, n = np.random.default_rng(0), 40
    days = pd.date_range("2024-01-01", periods=n, freq="5D")
    return pd.DataFrame(
        {
            "y": rng.poisson(5, n) + 1, "x": rng.uniform(1, 9, n).round(2),
            "g": rng.choice(list("abc"), n), "k": rng.integers(0, 3, n).astype("uint8"),
            "b": rng.random(n) < 0.5, "day": days, "text day": days.strftime("%d/%m/%Y"),
            "leaf area": rng.random(n), "a>b": rng.random(n), "yield": rng.random(n),
            "gap": np.where(rng.random(n) < 0.2, np.nan, 1.5), "mixed": [1, "a", None, 2.5] * 10,
            "span": days - days[0], "lists": [[1]] * n,
        }
    )  # fmt: skip


def expression(rng, depth, in_call=False):
    kind = rng.random()
    if not depth or kind < 0.3:
        return rng.choice(ATOMS[:11] if rng.random() < 0.85 else ATOMS)
    if kind < 0.6:
        second = rng.choice(["", "", "", "", ", 3", ", df=4", f", {rng.choice(ATOMS)}"])
        return f"{rng.choice(CALLS)}({expression(rng, depth - 1, True)}{second})"
    inner = expression(rng, depth - 1, in_call)
    if kind < 0.7:
        forms = ["({})", "{{{}}}", "-{}", "I(({})" + rng.choice(METHODS) + ")"]
        return rng.choice(forms).format(inner)
    operator = rng.choice(OPERATORS if in_call or rng.random() < 0.1 else OPERATORS[:7])
    return f"{inner} {operator} {expression(rng, depth - 1, in_call)}"


def try_a_formula(rng, _):
    family = rng.choice(["gaussian", "poisson", "binomial", "weibull"])
    left = "b" if family == "binomial" else "y"
    formula = f"{left if rng.random() < 0.8 else expression(rng, 2)} ~ {expression(rng, 3)}"
    if rng.random() < 0.1:
        at = rng.randrange(len(formula))
        formula = formula[:at] + rng.choice(["", *"()`'{}\\\n\0.é"]) + formula[at + 1 :]
    roles = {rng.choice(["weights", "offset", "groups"]): rng.choice(list(table()))}
    yield formula, family, roles
    model = shorth.fit(formula, table(), family, **(roles if rng.random() < 0.15 else {}))
    method = "quantile" if model.group_sd is None else "normal"
    limits = model.predict_interval(table().tail(3), method=method).dropna()
    assert (limits["lower"] <= limits["upper"]).all()


def saved(rng, spoil):
    """Some of the table in a random format, perhaps with odd cells or rows."""
    rows, buffer = table()[["y", "x", "g", "day", "b"]].head(rng.choice([3, 12, 25])), io.BytesIO()
    kind = rng.choice(["csv", "csv", "german", "aligned", "xlsx", "parquet", "stata"])
    if spoil and kind not in ("parquet", "stata"):
        rows = rows.astype(object)
        for _ in range(rng.randrange(1, 4)):
            row = rng.choice([0, -1, rng.randrange(len(rows))])
            columns = rng.choice([rng.randrange(5), rng.randrange(5), slice(rng.randrange(5), 5)])
            rows.iloc[row, columns] = rng.choice(CELLS).replace("\0", "")
    writers = {
        "csv": lambda: rows.to_csv(buffer, index=False),
        "german": lambda: rows.to_csv(buffer, sep=";", decimal=","),
        "aligned": lambda: buffer.write(rows.to_string().encode()),
        "xlsx": lambda: rows.to_excel(buffer, index=False),
        "parquet": lambda: rows.to_parquet(buffer),
        "stata": lambda: rows.to_stata(buffer, time_stamp=rows["day"][0]),
    }
    writers[kind]()
    return buffer.getvalue()


def damaged(rng, raw):
    for _ in range(rng.randrange(1, 4)):
        at, kind = rng.randrange(len(raw) + 1), rng.random()
        if kind < 0.6:
            raw = raw[:at] + rng.choice(CELLS).encode() + raw[at + rng.randrange(6) :]
        elif kind < 0.8:
            raw = raw[:at] + rng.randbytes(2) + raw[at + 2 :]
        else:
            raw = rng.choice([raw[:at], raw[at:], raw[:at] + raw[at + 40 :], raw + raw[:at]])
    return raw


def damaged_file(rng):
    raw = saved(rng, spoil=True)
    if rng.random() < 0.6:
        return raw
    if not raw.startswith(b"PK") or rng.random() < 0.2:
        raw = damaged(rng, raw)
        return gzip.compress(raw) if rng.random() < 0.05 else raw
    source = zipfile.ZipFile(io.BytesIO(raw))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            part = source.read(name)
            archive.writestr(name, damaged(rng, part) if "sheet1" in name else part)
    return buffer.getvalue()


def try_a_file(rng, folder):
    spoilt = rng.choice(["data", "new"])
    for name in ("data", "new"):
        (folder / name).write_bytes(
            damaged_file(rng) if name == spoilt else saved(rng, spoil=False)
        )
    formula = rng.choice(["y ~ x", "y ~ .", "y ~ C(g) + b", "y ~ days(day) + g", "y ~ 1"])
    flags = rng.choice([[], [], [], ["--decimal", ","], ["--header-row", "2"], ["--groups", "g"]])
    yield formula, flags
    command = ["predict", folder / "data", formula, "--family", "gaussian", "--method", "normal"]
    command += [
        "--new",
        folder / "new",
        "--output",
        folder / rng.choice(["o.csv", "o.xlsx"]),
        *flags,
    ]
    predict.predict(vars(parser().parse_args(map(str, command))))


ODD_VALUES = [
    None, True, -1, 0, 1.5, 10**30, 1e308, "", "x", "g", "AAAA", "int8", "datetime64[s]", "labels",
    [], [[]], [10**9], {}, {"type": "category"}, {"float": "nan"}, {"tuple": [1]},
]  # fmt: skip


def spoil_a_member(rng, whole):
    """Replace or remove one value, at any depth."""
    key = rng.choice(list(whole) if isinstance(whole, dict) else range(len(whole)))
    if whole[key] and isinstance(whole[key], dict | list) and rng.random() < 0.85:
        return key, *spoil_a_member(rng, whole[key])
    if rng.random() < 0.1:
        return key, whole.pop(key), "removed"
    whole[key] = rng.choice(ODD_VALUES)
    return key, whole[key]


def try_a_model(rng, folder):
    """A file whose checksum is right, and whose contents are not."""
    name = rng.choice(["types", "types", "generator", "command", "library", "weibull", "timed"])
    found = members(Path(__file__).parent / "released" / "models-1" / f"{name}.shorth")
    yield name, spoil_a_member(rng, found["table"] if rng.random() < 0.4 else found)
    (folder / "model").write_bytes(sealed(json.dumps(found)))
    shorth.load(folder / "model").predict_interval(notes=True)


def outcome(trial, seed, folder):
    """Whether the trial gave a result. Any error but a refusal is raised, with the case."""
    steps = trial(random.Random(seed), folder)
    case = next(steps)
    try:
        next(steps, None)
    except shorth.InputError:
        return False
    except Exception as error:
        error.add_note(f"{trial.__name__}, seed {seed}: {case}")
        raise
    return True


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("trial", "count"), [(try_a_formula, 400), (try_a_file, 120), (try_a_model, 80)]
)
def test_only_results_and_refusals_come_out(trial, count, tmp_path):
    results = sum(outcome(trial, seed, tmp_path) for seed in range(count))
    assert 0.1 * count < results < 0.9 * count


def main(seconds, first=0):
    import resource

    def overdue(*_):
        raise SystemExit(f"Seed {seed} took too long.")

    resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30))
    signal.signal(signal.SIGALRM, overdue)
    warnings.simplefilter("ignore")
    end, counts = time.monotonic() + seconds, {"results": 0, "refusals": 0, "faults": 0}
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first)):
            signal.alarm(60)
            try:
                trial = (try_a_file, try_a_formula, try_a_formula, try_a_model)[seed % 4]
                counts["results" if outcome(trial, seed, Path(folder)) else "refusals"] += 1
            except Exception:
                counts["faults"] += 1
                traceback.print_exc(limit=-6)
    print(counts)
    return bool(counts["faults"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
