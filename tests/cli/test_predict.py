import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import shorth
from shorth.cli import main
from shorth.files import formats, writing

FORMULA = "count ~ site + leaf area + größe.cm"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "site": RNG.choice(["Nord", "Süd", "None"], 60),
        "leaf area": RNG.uniform(1, 9, 60).round(2),
        "größe.cm": RNG.integers(800, 25_000, 60),
        "count": RNG.poisson(9, 60),
    }
)
TABLE.loc[4, "leaf area"] = np.nan
EXPECTED = shorth.fit(FORMULA, TABLE, "poisson").predict_interval(method="normal")
CLEAN = TABLE.to_csv(index=False)


def grouped(mark):
    return TABLE.assign(**{"größe.cm": [f"{v:,}".replace(",", mark) for v in TABLE["größe.cm"]]})


def workbook(title=None):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"notes": ["see the next sheet"]}).to_excel(writer, sheet_name="about")
        TABLE.to_excel(writer, sheet_name="data", index=False, startrow=3 * bool(title))
        if title:
            writer.sheets["data"]["A1"] = title
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "german": grouped(".").to_csv(index=False, sep=";", decimal=",").encode(),
    "french": grouped("\u202f").to_csv(index=False, sep=";", decimal=",").encode(),
    "thousands": grouped(",").to_csv(index=False).encode(),
    "title": f"Leaf area by site, 2024\n\n{CLEAN}".encode(),
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "spaces": CLEAN.replace(",", " ,  ").encode(),
    "r": TABLE.to_csv(na_rep="NA", quoting=2).encode(),
    "dash": TABLE.to_csv(index=False, na_rep="-").encode(),
    "total": f"{CLEAN}Total,300,700000,540\n".encode(),
    "xlsx": workbook(),
    "xlsx title": workbook("Counts by site"),
}


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(content, *flags, formula=FORMULA):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(
            ["predict", "in.csv", formula, "--family", "poisson", "--method", "normal", *flags]
        )
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them_give_the_clean_result(form, run):
    status, out, _ = run(SAVED[form])
    written = pd.read_csv(io.StringIO(out), keep_default_na=False, na_values="")
    assert status == 0
    np.testing.assert_allclose(written[["fit", "lower", "upper"]], EXPECTED, rtol=1e-8)
    pd.testing.assert_frame_equal(written[TABLE.columns], TABLE)


def with_cell(column, text):
    return TABLE.assign(
        **{column: TABLE[column].astype(object).mask(TABLE.index == 9, text)}
    ).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (with_cell("leaf area", "3.4o"), [], "'leaf area' has '3.4o' in row 11"),
        (with_cell("leaf area", "3,4"), [], "'leaf area' has '3,4' in row 11"),
        (with_cell("leaf area", "Inf"), [], "'leaf area' has inf in row 11"),
        (with_cell("count", "-1"), [], "'count' has -1 in row 11"),
        (
            TABLE.assign(**{"leaf area": TABLE["leaf area"].map("{:.0f}%".format)}).to_csv(),
            [],
            "sign of its unit",
        ),
        (grouped(".").assign(**{"leaf area": 1}).to_csv(sep=";"), [], "--decimal"),
        (CLEAN.replace("count", "Counts"), [], "Did you mean 'Counts'"),
        (CLEAN + "Nord,1,2,3,4\n", [], "row 62 has 5 cells"),
        (CLEAN + '"Nord,1,2,3\n', [], "quote"),
        (CLEAN.encode() + b"N\xe9,1,2,3\n", [], "byte in row 62"),
        (CLEAN, ["--encoding", "ascii"], "--encoding"),
        (CLEAN, ["--new", "absent.csv"], "absent.csv: No such file"),
        (CLEAN, ["--output", "./in.csv"], "will not be overwritten"),
        (CLEAN, ["--output", "nowhere/out.csv"], "folder"),
        (CLEAN, ["--level", "95"], "level"),
        (CLEAN, ["--draws", "99999999999"], "draws"),
        (workbook(), ["--sheet", "date"], "Did you mean 'data'"),
        (workbook()[:900], [], "not a readable xlsx"),
        ("", [], "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_an_error_is_one_line_that_names_the_cause(content, flags, message, run):
    status, out, err = run(content, *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_file_over_the_limit_is_refused(run, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 100)
    assert "limit of 100 bytes" in run(CLEAN)[2]


def test_the_flag_settles_an_ambiguous_file(run):
    content = grouped(".").drop(columns="leaf area").to_csv(sep=";", index=False)
    out = run(content, "--decimal", ",", formula="count ~ .")[1]
    assert pd.read_csv(io.StringIO(out))["größe.cm"].equals(TABLE["größe.cm"])


def test_new_rows_in_one_column_with_a_decimal_comma(run, tmp_path):
    (tmp_path / "new.csv").write_text("leaf area\n2,5\n7\n")
    out = run(CLEAN, "--new", "new.csv", formula="count ~ leaf area")[1]
    expected = shorth.fit("count ~ leaf area", TABLE, "poisson").predict_interval(
        {"leaf area": [2.5, 7]}, method="normal"
    )
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).iloc[:, 1:], expected)


def test_text_is_never_evaluated_and_stays_text(run, tmp_path):
    code = "open('made', 'w')"
    table = TABLE.rename(columns={"größe.cm": code}).replace({"Nord": "=1+1", "Süd": "@SUM(A1)"})
    out = run(table.to_csv(index=False), formula="count ~ .")[1]
    assert set(pd.read_csv(io.StringIO(out), keep_default_na=False)["site"]) == {
        "'=1+1",
        "'@SUM(A1)",
        "None",
    }
    assert run(table.to_csv(index=False), "--output", "out.xlsx", formula="count ~ .")[0] == 0
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {(cell.value, cell.data_type) for cell in sheet["A"]} >= {("=1+1", "s")}
    assert isinstance(sheet["G2"].value, float)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.xlsx"]


def test_a_failure_leaves_an_earlier_output_whole(run, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    assert run(with_cell("count", "x"), "--output", "out.csv")[0] == 2
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_every_argument_of_fit_is_a_flag():
    from inspect import signature

    from shorth.cli.arguments import INTERVAL, MODEL, QUESTIONS

    own = {"formula", "data", "family", "learner"}  # a learner is a Python object
    assert set(signature(shorth.fit).parameters) == {*own, *MODEL}
    assert set(signature(shorth.Model.predict_interval).parameters) == {
        "self",
        "new",
        "seed",
        *INTERVAL,
        *QUESTIONS.keys() - {"exceed", "total", "by", "mean", "quantile", "probability", "at_most"},
    }


def test_help_imports_nothing_numerical():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "shorth", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "predict" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.parametrize(
    "odd", ["-1.5", "", "-1-2", "--1", "=1", "1,5", "1\n2", '"1"', "-", "1e-3"]
)
def test_plain_numbers_are_written_as_any_other_cells_are(odd):
    table = pd.DataFrame({"a": ["1", odd], "b": ["-2.5", "3"]})
    expected = table.map(writing._inert).to_csv(index=False, lineterminator="\n")
    assert writing._as_text(table, ",").decode() == expected


@pytest.mark.parametrize("right", ["x", "C(side)"])
def test_separation_is_said_once(right, predict):
    rows = "".join(f"{x},{int(x > 10)},{x // 8}\n" for x in range(30))
    flags = "--family", "binomial", "--method", "auto"
    assert predict(f"x,y,side\n{rows}", f"y ~ {right}", *flags)[1].count("Separation") == 1
