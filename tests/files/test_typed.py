"""Files whose cells have types: Stata's labels, Parquet's columns, and a workbook's errors."""

import datetime
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import shorth

RNG = np.random.default_rng(2)
TABLE = pd.DataFrame({"age": RNG.integers(20, 70, 60), "site": np.arange(60) % 3 + 1})
TABLE["count"] = RNG.poisson(0.05 * TABLE["age"] * TABLE["site"])
SITES = {"site": {1: "north", 2: "south", 3: "west"}}


def stata(labels, table=TABLE):
    table.to_stata(buffer := io.BytesIO(), write_index=False, value_labels=labels)
    return buffer.getvalue()


def parquet(table=TABLE, **more):
    pq.write_table(pa.table(dict(table.items()) | more), buffer := io.BytesIO())
    return buffer.getvalue()


def gives(rows, formula, new=None, table=TABLE, family="poisson", **options):
    expected = shorth.fit(formula, table, family, **options).predict_interval(new, method="normal")
    found = rows[["fit", "lower", "upper"]].replace("", "nan").astype(float)
    np.testing.assert_allclose(found, expected, 1e-6)


def test_a_number_with_a_few_labels_is_a_number(predict):
    rows, said = predict(stata({"age": {99: "refused"}}), "count ~ age")
    gives(rows, "count ~ age")
    assert not said
    rows, said = predict(stata({"count": {3: "three"}}), "count ~ age")
    gives(rows, "count ~ age")
    assert f"Row {(TABLE['count'] == 3).argmax() + 1} has 3, labelled 'three'" in said


@pytest.mark.parametrize("new", ["site\nwest\n", "site\n3\n", stata({}, TABLE[2:3])], ids=len)
@pytest.mark.parametrize("labels", [SITES, {"site": {3: "west"}}], ids=["all", "some"])
def test_a_labelled_level_is_known_by_its_label_and_by_its_code(labels, new, predict):
    rows, said = predict(stata(labels), "count ~ C(site)", new=new)
    gives(rows, "count ~ C(site)", {"site": 3})
    assert not said


def test_labels_make_a_factor_and_arithmetic_takes_their_codes(predict):
    repeated = {"site": {1: "north", 2: "other", 3: "other"}}
    rows = predict(stata(repeated), "count ~ site")[0]
    gives(rows, "count ~ C(site)")
    assert rows["site"][:3].tolist() == ["north", "other (2)", "other (3)"]
    formula = "site ~ age"
    gives(predict(stata(SITES), formula)[0], formula)
    formula = "count ~ I(age * site) + np.log(site) + I(site > 1):age"
    gives(predict(stata(SITES), formula)[0], formula)
    doses = stata({"site": {1: "5", 2: "10", 3: "15"}})
    gives(predict(doses, "site ~ age")[0], "I(5 * site) ~ age")


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ({0: "domestic", 1: "foreign"}, []),
        ({1: "no", 2: "yes"}, []),
        ({4: "left", 5: "stayed"}, ["--event-value", "5"]),
    ],
)
def test_a_labelled_response_is_read_by_its_words_or_else_its_codes(words, flags, predict):
    table = TABLE.assign(y=TABLE["count"] % 2)
    content = stata({"y": words}, table.assign(y=table["y"] + min(words)))
    rows = predict(content, "y ~ age", "--family", "binomial", *flags)[0]
    gives(rows, "y ~ age", table=table, family="binomial")


def test_unused_columns_are_written_back_as_they_were(predict):
    never = pa.scalar(datetime.datetime(9999, 12, 31, 23, 30), pa.timestamp("s", "UTC"))
    columns = {
        "id": ([10**17 + 1, None], None, "100000000000000001"),
        "dose": ([0.1, np.nan], pa.float32(), "0.1"),
        "price": ([Decimal("1.50"), None], None, "1.50"),
        "mass": ([1e23, None], None, "1e+23"),
        "until": (
            [never.value, None],
            pa.timestamp("s", "+01:00"),
            "10000-01-01 00:30:00.000+0100",
        ),
    }
    more = {name: pa.array(pair * 30, kind) for name, (pair, kind, _) in columns.items()}
    rows = predict(parquet(**more), "count ~ age")[0]
    assert rows[list(columns)][:2].to_numpy().T.tolist() == [[x[2], ""] for x in columns.values()]


@pytest.mark.parametrize("stored", ["date", "text"])
def test_the_order_of_day_and_month_is_honoured_beside_a_typed_file(stored, predict):
    table = TABLE.assign(
        day=pd.to_datetime([f"2024-{k % 12 + 1}-{k // 12 + 1}" for k in range(60)])
    )
    days = table["day"].dt.date if stored == "date" else table["day"].dt.strftime("%m/%d/%Y")
    flags = "--date-order", "mdy", "--new-date-order", "dmy"
    for new in ("day\n01/02/2024\n", parquet(TABLE[:1], day=["01/02/2024"])):
        rows = predict(parquet(day=days), "count ~ day", *flags, new=new)[0]
        gives(rows, "count ~ day", {"day": "2024-02-01"}, table)


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_a_spreadsheets_error_is_missing_and_is_named(kind, predict, tmp_path):
    table = TABLE.assign(site=TABLE["site"].map(SITES["site"]))[["site", "age"]].astype(object)
    table.iloc[1, 0], table.iloc[-1] = "#REF!", "#DIV/0!"
    writer = table.to_excel if kind == "xlsx" else table.to_csv
    writer(buffer := io.BytesIO(), index=False)
    content, formula = stata(SITES), "count ~ site + age"
    rows, said = predict(content, formula, new=buffer.getvalue())
    new = TABLE.assign(age=TABLE["age"].mask(TABLE.index.isin([1, 59])))
    gives(rows, "count ~ C(site) + age", new)
    assert "'site' has the error '#REF!', '#DIV/0!' in rows 3, 61" in said
    assert rows["age"].iloc[-1] == "#DIV/0!"
    predict(content, formula, "--output", "out.xlsx", new=buffer.getvalue())
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == ("#REF!", "e" if kind == "xlsx" else "s")


def test_a_workbooks_dates_and_durations_are_trends_though_they_repeat(predict):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 1, 1)
    book.active.append(["count", "wait", "day"])
    for age, site, count in TABLE.to_numpy().tolist():
        book.active.append([count, datetime.timedelta(hours=age), start + datetime.timedelta(site)])
    book.save(buffer := io.BytesIO())
    gives(predict(buffer.getvalue(), "count ~ wait + day")[0], "count ~ age + site")
