"""The same table gives the same answer, by whichever road its training rows and new rows come."""

import datetime
import io
import warnings
from decimal import Decimal
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import shorth
from shorth.files.reading import Settings, read_table

START = datetime.date(2024, 1, 1)
# What stands for the numbers 0, 1, 2, ... in each kind of column.
VALUES = {
    "label": lambda k: ["north", "Süd", "far east", "west"][k],
    "code": lambda k: [2, 10, 33, 400][k],
    "serial": lambda k: 10**17 + k,
    "tenth": lambda k: (k + 1) / 10,
    "truth": bool,
    "seen": bool,
    "answer": lambda k: ["left", "stayed"][k],
    "batch": lambda k: START + datetime.timedelta(days=7 * k),
    "wait": lambda k: datetime.timedelta(hours=18 * k + 6),
    "date": lambda k: START + datetime.timedelta(days=k),
    "span": lambda k: datetime.timedelta(minutes=30 * k + 30),
}
LEVELS = ("label", "code", "serial", "tenth", "batch", "wait")
TRAINING, NEW = slice(0, 72), slice(72, 88)


@cache
def plain():
    """The table as floats, on which no decision about a type can bear."""
    rng, n = np.random.default_rng(0), NEW.stop
    table = pd.DataFrame({name: rng.permutation(n) % 4 for name in LEVELS})
    table = table.assign(truth=rng.integers(0, 2, n), seen=(rng.random(n) < 0.8) * 1)
    table = table.assign(x=rng.uniform(0, 4, n).round(2), size=rng.integers(5, 30, n))
    mean = table[list(LEVELS)].sum(axis=1) + table["x"] * table["truth"]
    return table.assign(
        date=rng.permutation(n),
        span=rng.permutation(n),
        answer=rng.integers(0, 2, n),
        y=rng.normal(mean, 0.5).round(3),
        wins=rng.binomial(table["size"], 0.4) * (rng.random(n) < 0.7),
    ).astype(float)


def values_of(table):
    """The columns as lists of Python's own values, with None where one is missing."""

    def value(name, k):
        if np.isnan(k):
            return None
        return VALUES[name](int(k)) if name in VALUES else k if name in ("x", "y") else int(k)

    return {name: [value(name, k) for k in table[name]] for name in table}


def as_numpy(columns):
    def column(name, values):
        if name in ("batch", "date"):
            return pd.to_datetime(values)
        return pd.Series(values, dtype=object if name == "serial" and None in values else None)

    return pd.DataFrame({name: column(name, values) for name, values in columns.items()})


def as_nullable(columns):
    narrow = {"tenth": "Float32", "size": "UInt8", "answer": "category"}
    return pd.DataFrame({name: pd.array(x, narrow.get(name)) for name, x in columns.items()})


def as_arrow(columns):
    """With decimals, a dictionary, and NaN for a missing number."""

    def column(name, values):
        if name in ("code", "tenth", "x"):
            return pa.array([None if v is None else Decimal(f"{v:.2f}") for v in values])
        if name == "y":
            return pa.array([np.nan if v is None else v for v in values])
        return pa.array(values).dictionary_encode() if name == "label" else pa.array(values)

    return pa.table({name: column(name, values) for name, values in columns.items()})


def as_polars(columns):
    kinds = {"label": pl.Categorical, "tenth": pl.Float32, "x": pl.Float32, "code": pl.Int128}
    return pl.DataFrame([pl.Series(name, x, kinds.get(name)) for name, x in columns.items()])


def as_csv(columns):
    return pd.DataFrame(columns, dtype=object).to_csv(index=False).encode()


def as_xlsx(columns):
    """A workbook has only doubles, so long labels are text. A missing number is an error."""
    columns = columns | {
        name: [change(value) for value in columns[name]]
        for name, change in (("serial", lambda v: v and str(v)), ("x", lambda v: v or "#DIV/0!"))
        if name in columns
    }
    book = openpyxl.Workbook()
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def as_parquet(columns):
    pq.write_table(as_arrow(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def as_stata(columns):
    """Words and truth values are labelled codes. It has no long integers and no durations."""
    table, labels = as_numpy(columns), {}
    for name, values in columns.items():
        if name in ("label", "answer", "truth", "seen"):
            words = list(map(VALUES[name], range(4 if name == "label" else 2)))
            table[name] = [np.nan if value is None else words.index(value) for value in values]
            labels[name] = dict(enumerate(map(str, words)))
        elif name in ("serial", "wait", "span"):
            table[name] = ["" if value is None else str(value) for value in values]
        elif name in ("x", "tenth"):
            table[name] = table[name].astype("float32")
    table.to_stata(buffer := io.BytesIO(), write_index=False, value_labels=labels, version=118)
    return buffer.getvalue()


ROADS = {
    "numpy": as_numpy,
    "nullable": as_nullable,
    "arrow-backed": lambda columns: as_arrow(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": as_polars,
    "arrow": as_arrow,
    "dict": dict,
    "csv": as_csv,
    "xlsx": as_xlsx,
    "parquet": as_parquet,
    "stata": as_stata,
}
# The formula, the same for the plain table, the family, and the roles.
CASES = {
    "trends": (
        "y ~ x:truth + label + C(serial) + date + span",
        "y ~ x:C(truth) + C(label) + C(serial) + date + span",
        "gaussian",
        {"weights": "size"},
    ),
    "factors": (
        "y ~ C(code) + C(serial) + C(tenth) + C(batch) + C(wait) + C(truth)",
        None,
        "gaussian",
        {"offset": "x"},
    ),
    "expressions": (
        "y ~ I(x * (label == 'west')) + I(truth == True) + I(x * truth) + days(batch) + days(wait)",
        "y ~ I(x * (label == 3)) + truth + I(x * truth) + batch + wait",
        "gaussian",
        {},
    ),
    "truth response": ("truth ~ x", None, "binomial", {}),
    "label response": ("answer ~ x", None, "binomial", {"event_value": "stayed"}),
    "trials": ("wins ~ 0 + truth", "wins ~ C(truth)", "binomial", {"trials": "size"}),
    "duration response": ("days(span) ~ x", "I((span + 1) / 48) ~ x", "weibull", {"event": "seen"}),
    "zeros": (
        "wins ~ x",
        None,
        "zero-inflated-poisson",
        {"exposure": "size", "inflation": "truth"},
    ),
} | {f"{name} groups": ("y ~ x", None, "gaussian", {"groups": name}) for name in (*LEVELS, "truth")}


def arrived(content, hint, labels, training=None):
    """A table as the model gets it, and for a file the reader's own record of it."""
    if not isinstance(content, bytes):
        return content, None
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "table").write_bytes(content)
        table = read_table(path, hint, Settings(), training and (training, Settings()))
    return table.read(lambda _: True, labels)[0], table


@pytest.fixture(autouse=True)
def no_doubt_about_a_label():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(new group|for the level|as numbers|long labels)")
        yield


def limits(model, new):
    method = "quantile" if model.group_sd is None else "normal"
    return model.predict_interval(new, method=method).to_numpy()


def check(case, missing, pairs):
    formula, plain_formula, family, roles = CASES[case]
    hint = " , ".join([formula, *roles.values()])
    words = set(hint.translate(dict.fromkeys(map(ord, "():"), " ")).split())
    table = plain()[[name for name in plain() if name in words or name == "size"]].copy()
    for at in range(table.shape[1] * missing):
        table.iloc[[TRAINING.start + 3 + at, NEW.start + 3 + at], at] = np.nan
    labels = [x for x in table if f"C({x})" in formula or x == roles.get("groups")]
    plain_roles = {role: name for role, name in roles.items() if role != "event_value"}
    model = shorth.fit(plain_formula or formula, table[TRAINING], family, **plain_roles)
    expected = limits(model, table[NEW])
    assert np.isnan(expected).any() == missing

    training, new = values_of(table[TRAINING]), values_of(table[NEW])
    saved = cache(lambda road: ROADS[road](new))
    for first, seconds in pairs.items():
        data, file = arrived(ROADS[first](training), hint, labels)
        model = shorth.fit(formula, data, family, **roles)
        for second in seconds:
            found = limits(model, arrived(saved(second), hint, labels, file)[0])
            np.testing.assert_allclose(
                found, expected, 1e-5, 1e-6, err_msg=f"{first}, then {second}"
            )


@pytest.mark.parametrize("missing", [False, True], ids=["complete", "missing"])
@pytest.mark.parametrize("case", CASES)
def test_every_road_gives_the_answer_of_plain_numbers(case, missing):
    """Each case takes every road on both sides, half of them with missing values."""
    names, turn = list(ROADS), list(CASES).index(case)
    firsts = range((turn + missing) % 2, len(names), 2)
    check(case, missing, {names[at]: [names[(at + turn) % len(names)]] for at in firsts})


def test_every_pair_of_roads_agrees_on_every_kind_of_column():
    check("trends", True, dict.fromkeys(ROADS, tuple(ROADS)))
