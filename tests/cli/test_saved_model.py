"""`shorth fit`, and then `--model`, give what one command gives from the training file."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import shorth
from shorth.cli import main
from shorth.cli.arguments import parser
from shorth.cli.sections import Report

DATA = shorth.datasets.load("ceriodaphnia").assign(
    tank=[f"{at % 7:03}" for at in range(70)],
    day=pd.date_range("2024-01-01", periods=70).strftime("%d/%m/%Y"),
    secret="hush",
)
MODEL = "data.csv 'count ~ concentration + C(strain)' --family poisson"
NEW = """A title
concentration;strain;tank;day;limit;note
0,5;1;001;20.03.2024;45;first
1,5;2;002;21.03.2024;9;
9;1;099;22.03.2024;3;
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    Path("new.csv").write_text(NEW)

    def command(text, status=0):
        assert main(shlex.split(text)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return command


def rows(printed):
    return pd.read_csv(io.StringIO(printed.out), dtype=str, keep_default_na=False)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--method shorth --seed 3 --level 0.8 --side upper",
        "--simultaneous --exceed limit --notes",
        "--total",
        "--by tank",
        "--mean --notes",
        "--quantile 0.7",
        "--probability limit --notes",
        "--at-most limit",
    ],
)
def test_every_question(flags, run):
    direct = run(f"predict {MODEL} --new new.csv {flags}")
    assert run(f"fit {MODEL} --output m").out == ""
    Path("data.csv").unlink()
    assert run(f"predict --model m --new new.csv {flags}") == direct


@pytest.mark.parametrize(
    "model",
    [
        "'count ~ concentration' --family poisson --groups tank",
        "'count ~ concentration + days(day)' --family poisson --exposure strain",
        "'log(count + 1) ~ concentration' --family gaussian --time day",
        "'count ~ . - secret - day' --family poisson --select lasso --mixing 1",
    ],
)
def test_labels_dates_and_roles_are_read_alike(model, run):
    direct = run(f"predict data.csv {model} --new new.csv --notes")
    run(f"fit data.csv {model} --output m")
    saved = run("predict --model m --new new.csv --notes")
    assert saved.out == direct.out and set(saved.err.split("\n")) <= set(direct.err.split("\n"))
    assert "hush" not in Path("m").read_text()


def test_notes_are_the_last_column_and_reach_a_workbook(run):
    run("fit data.csv 'count ~ concentration' --family poisson --groups tank --output m")
    run("predict --model m --new new.csv --notes --exceed 3 --output out.xlsx")
    found = pd.read_excel("out.xlsx", keep_default_na=False)
    assert list(found)[-6:] == ["note_input", "fit", "lower", "upper", "exceeds", "note"]
    assert [*found["note"]] == ["", "", "extrapolation in 'concentration'; new group of 'tank'"]


def test_without_new_rows_the_saved_ones_are_written(run):
    model = "data.csv 'count ~ concentration + C(tank)' --family poisson"
    run(f"fit {model} --output m")
    direct, saved = rows(run(f"predict {model}")), rows(run("predict --model m"))
    assert list(saved) == ["count", "concentration", "tank", "fit", "lower", "upper"]
    assert saved.drop(columns="concentration").equals(direct[saved.columns.drop("concentration")])


def test_a_censored_response(run):
    bounds = DATA["count"].astype(str).mask(DATA["count"] < 3, "<3")
    DATA.assign(count=bounds).to_csv("data.csv", index=False)
    model = "data.csv 'count ~ concentration' --family lognormal --censored"
    run(f"fit {model} --output m")
    saved = run("predict --model m --new data.csv --censored")
    assert saved.out == run(f"predict {model} --new data.csv").out


def test_the_new_file_borrows_no_convention(run):
    DATA.to_csv("data.csv", sep=";", decimal=",", index=False)
    run("fit data.csv 'count ~ concentration + day' --family poisson --decimal , --output m")
    Path("new.csv").write_text("concentration;day\n1.250;02/03/2024\n")
    assert "--new-decimal" in run("predict --model m --new new.csv --date-order mdy", 2).err
    assert "--new-date-order" in run("predict --model m --new new.csv --decimal .", 2).err
    found = rows(run("predict --model m --new new.csv --new-decimal . --date-order mdy"))
    expected = shorth.load("m").predict_interval({"concentration": 1.25, "day": "2024-02-03"})
    np.testing.assert_allclose(found[[*expected]].astype(float), expected)


def test_a_model_from_python_keeps_its_own_labels(run):
    table = DATA.assign(day=DATA["day"][20:23].tolist() * 23 + [None]).set_index(["strain", "tank"])
    (model := shorth.fit("count ~ C(day)", table, "poisson")).save("m")
    Path("new.csv").write_text("day\n22/01/2024\n")
    found = rows(run("predict --model m --new new.csv"))
    assert float(found["upper"][0]) == model.predict_interval(table[1:2])["upper"].item()
    assert len(rows(run("predict --model m --notes"))) == 70


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --model m --family gamma", "fitted with --family poisson"),
        ("predict --model m --link identity", "fitted with --link log"),
        ("predict --model m --groups tank", "--groups contradicts the saved model"),
        ("predict --model m --early-stop", "fitted without it"),
        ("predict --model m --censored", "--censored contradicts"),
        ("predict --model m new.csv", "Give the rows to predict as --new"),
        ("predict --model m --sheet a", "--sheet describes the file of --new"),
        ("predict --model m --output m", "will not be overwritten"),
        ("predict --model m --total --notes", "--notes does not apply to a total"),
        ("predict --model data.csv", "not a file from Model.save or shorth fit"),
        ("predict --model absent", "No such file"),
        ("predict m 'y ~ x' --family poisson", "Give it as --model"),
        (f"predict {MODEL} --trust", "--trust is for a saved model"),
        (f"fit {MODEL} --output data.csv", "will not be overwritten"),
        (f"fit {MODEL} --output out.xlsx", "out.shorth"),
        (f"fit {MODEL} --output -", "needs a file"),
    ],
)
def test_what_is_refused(command, message, run, ceriodaphnia):
    ceriodaphnia.save("m")
    printed = run(command, 2)
    assert message in printed.err and printed.out == ""


def test_a_flag_may_agree_and_data_is_required_without_a_model(run, ceriodaphnia, capsys):
    ceriodaphnia.save("m")
    assert run("predict --family poisson --link log --model m") == run("predict --model m")
    with pytest.raises(SystemExit):
        main(["predict", "--new", "new.csv"])
    assert "required: DATA, FORMULA, --family" in capsys.readouterr().err


def test_trust_and_learners(run):
    said = run("fit data.csv 'count ~ I(concentration.pow(2))' --family poisson --output m").err
    assert "only with --trust" in said and "with --trust" in run("predict --model m", 2).err
    assert len(rows(run("predict --model m --trust"))) == 70
    shorth.fit("count ~ concentration", DATA, "gaussian", learner=Ridge()).save("m")
    assert "In Python, pass that again" in run("predict --model m", 2).err


def test_fit_gives_the_doubts_while_somebody_is_reading(run):
    DATA.assign(count=DATA["count"].mask(DATA.index == 60, 900)).to_csv("data.csv", index=False)
    assert "62" in run(f"fit {MODEL} --output m").err


def test_the_report_is_the_same(run):
    def report(model):
        command = shlex.split(f"report {model} --new new.csv --notes --output page.html")
        made = Report(json.dumps(vars(parser().parse_args(command))))
        return made.verdict() + made.fit() + made.coverage() + made.checks() + made.intervals()

    run(f"fit {MODEL} --output m")
    page = report("--model m")
    assert page == report(MODEL) and "<mark>extrapolation in 'concentration'</mark>" in page


def test_an_error_about_the_model_does_not_blame_the_new_file(tmp_path, capsys):
    table = shorth.datasets.load("ceriodaphnia")
    for name in ("old.csv", "new.csv"):
        table.to_csv(tmp_path / name, index=False)
    command = ["predict", str(tmp_path / "old.csv"), "count ~ concentration", "--family", "poisson"]
    main([*command, "--new", str(tmp_path / "new.csv"), "--method", "pivotal"])
    assert "error: --method pivotal does not suit" in capsys.readouterr().err
