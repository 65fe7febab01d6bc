"""A cell is what its reader sees, and each file has its own conventions."""

import bz2
import datetime
import gzip
import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import shorth
from shorth.files import formats
from shorth.files.summaries import summary_rows

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2024-01-03", periods=36, freq="9D").strftime("%Y-%m-%d"),
        "site": np.repeat(["North", "South", "Far East"], 12),
        "dose": RNG.uniform(0.5, 3, 36).round(2),
        "area": RNG.uniform(900, 3700, 36).round(1),
    }
)
TABLE["count"] = RNG.poisson(np.exp(1.6 + 0.5 * TABLE["dose"]))
CLEAN, FORMULA = TABLE.to_csv(index=False), "count ~ dose"
GERMAN = TABLE.to_csv(index=False, sep=";", decimal=",")
NUMBERS = TABLE[["dose", "area", "count"]]


def gives(rows, new=None, formula=FORMULA, table=TABLE, **options):
    model = shorth.fit(formula, table, "poisson", **options)
    expected = model.predict_interval(new, method="normal")
    np.testing.assert_allclose(rows[["fit", "lower", "upper"]].astype(float), expected, 1e-7)


def line(label, values, digits=2):
    return f"{label},,{','.join(f'{value:.{digits}f}' for value in values)}\n"


def with_subtotals(label, statistic="sum"):
    parts = (
        part.to_csv(index=False, header=False)
        + line(label.format(site), part[NUMBERS.columns].agg(statistic))
        for site, part in TABLE.groupby("site", sort=False)
    )
    return f"{','.join(TABLE)}\n{''.join(parts)}"


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in (list(table), *table.astype(object).to_numpy().tolist()):
            sheet.append(row)
    if edit:
        edit(sheet)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def saved(method, table=TABLE, **options):
    getattr(table, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


HEADER, _, BODY = CLEAN.partition("\n")
NOT_DATA = {
    "German": (CLEAN + line("Summe", NUMBERS.sum()), "row 38 ('Summe')"),
    "unlabelled": (CLEAN + line("", NUMBERS.sum()), "row 38"),
    "stale": (CLEAN + line("合計", NUMBERS.sum() * 0.96), "row 38"),
    "many": (
        CLEAN
        + "".join(
            line(f"m{at}", NUMBERS.agg(s)) for at, s in enumerate(["min", "mean", "std", "skew"])
        ),
        "rows 38, 39, 40, 41",
    ),
    "on top": (f"{HEADER}\n{line('Alle', NUMBERS.sum())}{BODY}", "row 2"),
    "subtotals": (with_subtotals("Delsumma") + line("Summa", NUMBERS.sum()), "rows 14, 27, 40, 41"),
    "group means": (with_subtotals("Moyenne {}", "mean"), "rows 14, 27, 40"),
    "numbers alone": (
        pd.concat([NUMBERS, NUMBERS.sum().to_frame().T]).round(2).to_csv(index=False),
        "row 38",
    ),
    "footnotes": (CLEAN + "\nSource: lab book 4, page 2\n* estimated,,,,\n", "rows 39, 40"),
    "total and note": (CLEAN + line("Totaal", NUMBERS.sum()) + "Bron: CBS,,,,\n", "row 38"),
    "units": (f"{HEADER}\n,,mg/L,m2,1/day\n{BODY}", "row 2"),
}


@pytest.mark.parametrize("form", NOT_DATA)
def test_rows_that_are_not_data_are_left_out_and_named(form, predict):
    rows, said = predict(NOT_DATA[form][0], FORMULA)
    gives(rows)
    assert NOT_DATA[form][1] in said


def test_ordinary_rows_are_not_taken_for_summaries():
    """Small counts, grids, holes and long tails all make accidental sums and means."""
    rng, taken = np.random.default_rng(0), 0
    for _ in range(150):
        n = rng.integers(4, 60)
        columns = {
            "count": rng.poisson(rng.choice([0.3, 3, 30]), n),
            "run": np.arange(1, n + 1),
            "dose": np.resize([0, 0.5, 1, 2, 4], n),
            "size": rng.lognormal(3, 2, n).round(1),
            "height": pd.Series(rng.normal(170, 5, n).round()).mask(rng.random(n) < 0.1),
            "site": rng.choice(list("abcdef"), n),
        }
        chosen = rng.choice(list(columns), rng.integers(2, 6), replace=False)
        cells = pd.DataFrame(columns)[chosen].astype(str).replace(r"\.0$|nan", "", regex=True)
        taken += summary_rows(cells, None).any()
    assert taken == 0
    claims = rng.poisson(30, 2000) * (rng.random(2000) < 0.05)
    by_region = pd.DataFrame({"region": np.repeat(list("abcd"), 500), "claims": claims})
    assert not summary_rows(by_region.astype(str), None).any()


FORMATS = {
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(GERMAN.encode()),
    "parquet": saved("to_parquet"),
    "stata": saved("to_stata", write_index=False),
    "aligned": TABLE.drop(columns="site").to_string(index=False),
    "write.table": TABLE.rename(index=lambda at: str(at + 1)).to_csv(
        sep=" ", quoting=2, index_label=False
    ),
}


@pytest.mark.parametrize("form", FORMATS)
def test_other_formats_are_read_from_a_file_or_stdin(form, predict, monkeypatch):
    content = FORMATS[form]
    gives(predict(content, FORMULA)[0])
    raw = content.encode() if isinstance(content, str) else content
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
    gives(predict(None, FORMULA)[0])


def zipped():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", CLEAN)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) IBM SPSS STATISTICS\0\0", "SPSS"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data"),
        (saved("to_feather"), "Feather"),
        (TABLE.to_json(orient="records"), "JSON"),
        (zipped(), "zip archive"),
        (FORMATS["gzip"][:60], "damaged"),
        (FORMATS["parquet"][:200], "not a readable Parquet"),
        (CLEAN + "2025-01-01,North,ND,1000,5\n", "'ND' in row 38: that is a bound"),
        (workbook(a=TABLE.assign(dose="=D2/1000")), "row 2 of 'dose' is a formula with no stored"),
    ],
    ids=lambda value: value if len(value) < 50 and isinstance(value, str) else "",
)
def test_a_refusal_names_the_true_cause(content, message, predict):
    assert message in predict(content, FORMULA)[1]


def test_a_missing_package_and_a_swollen_archive_are_named(predict, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert 'pip install ".[parquet]"' in predict(FORMATS["parquet"], FORMULA)[1]
    monkeypatch.setattr(formats, "MAX_BYTES", 10_000)
    assert "limit of 10,000" in predict(gzip.compress(b"1\n" * 100_000), FORMULA)[1]


def test_codes_keep_their_spelling(predict):
    plots = TABLE.assign(plot=np.resize(["1.1", "1.10", "007", "7"], 36))
    new = {"plot": ["1.10", "007"], "dose": 1}
    text = pd.DataFrame(new).to_csv(index=False)
    for content in (plots.to_csv(index=False), workbook(a=plots), saved("to_parquet", plots)):
        rows = predict(content, "count ~ C(plot)", new=text)[0]
        gives(rows, new, "count ~ C(plot)", plots)
        assert rows["plot"].tolist() == new["plot"]
        rows = predict(content, FORMULA, "--groups", "plot", new=text)[0]
        gives(rows, new, table=plots, groups="plot")
    doses = TABLE.assign(level=np.resize([0.5, 2, 10], 36))
    rows, said = predict(doses.to_csv(), "count ~ C(level)", new="level\n0.50\n10\n")
    gives(rows, {"level": [0.5, 10]}, "count ~ C(level)", doses)
    assert "'0.50' in 'level' was taken for the level '0.5'" in said


@pytest.mark.parametrize(
    ("content", "new", "flags"),
    [
        (GERMAN, workbook(a=pd.DataFrame({"dose": [1.125]})), []),
        (GERMAN, workbook(a=pd.DataFrame({"dose": [1.125]})), ["--decimal", ","]),
        (GERMAN, "dose\n1.125\n", []),
        (GERMAN, "dose,note\n1.125,a\n", ["--decimal", ",", "--delimiter", ";"]),
        (GERMAN.encode("utf-16"), "dose;note\n1,125;ä\n", ["--encoding", "utf-16"]),
        (CLEAN, "dose;note\n1,125;a\n", ["--new-decimal", ","]),
        (workbook(a=TABLE), "dose;note\n1,125;a\n", ["--decimal", ","]),
        (
            workbook(a=TABLE[:9], b=TABLE),
            workbook(c=pd.DataFrame({"dose": [1.125]})),
            ["--sheet", "b"],
        ),
        (
            *[workbook(a=TABLE, b=pd.DataFrame({"dose": [1.125]}))] * 2,
            ["--sheet", "a", "--new-sheet", "b"],
        ),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_each_file_has_its_own_conventions(content, new, flags, predict):
    gives(predict(content, FORMULA, *flags, new=new)[0], {"dose": 1.125})


def test_a_doubt_names_the_flag_that_settles_it(predict):
    days = pd.to_datetime(
        {"year": 2024, "month": np.arange(36) // 3 + 1, "day": np.arange(36) % 3 + 1}
    )
    table = TABLE.assign(date=days)
    slashed = table.to_csv(index=False, date_format="%m/%d/%Y")
    for content, new, formula, value, expected in (
        (slashed, None, "count ~ days(date)", "mdy", None),
        (table.to_csv(), "date\n03/04/2024\n", "count ~ date", "dmy", {"date": "2024-04-03"}),
        (table.to_csv(), "dose;note\n1,125;a\n", FORMULA, ",", {"dose": 1.125}),
    ):
        rows, said = predict(content, formula, new=new)
        assert rows is None
        flag = re.search(r"--[\w-]+", said)[0]
        gives(predict(content, formula, flag, value, new=new)[0], expected, formula, table)


def test_output_has_one_decimal_mark(predict):
    rows = predict(GERMAN, FORMULA)[0]
    assert rows["area"].astype(float).tolist() == TABLE["area"].tolist()


def test_a_workbook_keeps_its_types_in_and_out(predict, tmp_path):
    table = TABLE.assign(date=pd.to_datetime(TABLE["date"]), wet=TABLE.index % 2 == 0, code="1.10")
    formula, new = "count ~ date + wet", "date,wet\n13/05/2024,TRUE\n"
    rows = predict(workbook(a=table), formula, new=new)[0]
    gives(rows, {"date": "2024-05-13", "wet": True}, formula, table)
    predict(workbook(a=table), formula, "--output", "out.xlsx")
    written = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]]
    assert written[:7] == [datetime.datetime(2024, 1, 3), *table.iloc[0, 1:]]
    assert written[5] is True


def test_merged_cells_fill_down_and_hidden_rows_are_named(predict):
    def edit(sheet):
        for top in (2, 14, 26):
            sheet.merge_cells(f"B{top}:B{top + 11}")
        sheet.row_dimensions[5].hidden = True

    rows, said = predict(workbook(edit, a=TABLE), "count ~ site")
    gives(rows, formula="count ~ site")
    assert "hidden row 5" in said
