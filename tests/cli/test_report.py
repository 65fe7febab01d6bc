import re

import shorth
from shorth.cli import main, report

FORMULA = "species ~ log(endemics) + log(area) + log(nearest) + log(adjacent)"


def command(tmp_path, formula=FORMULA):
    table = shorth.datasets.load("galapagos").replace("Baltra", "<script>alert(1)</script>")
    table.to_csv(tmp_path / "in.csv", index=False)
    return main(
        [
            "report",
            str(tmp_path / "in.csv"),
            formula,
            "--family",
            "poisson",
            "--output",
            str(tmp_path / "out.html"),
        ]
    )


def test_the_galapagos_report_is_self_contained_and_points_to_the_negative_binomial(tmp_path):
    assert command(tmp_path) == 0
    page = (tmp_path / "out.html").read_text()
    assert "--family negative-binomial" in page
    assert "all rows" in page
    assert page.count('src="data:image/png') == 2
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<link|https?://", page)


def test_an_error_in_the_notebook_is_one_line(tmp_path, capsys):
    assert command(tmp_path, "species ~ aera") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("Did you mean 'area'?")
    assert not (tmp_path / "out.html").exists()


def test_a_missing_extra_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(report, "find_spec", lambda name: None)
    assert command(tmp_path) == 2
    assert "shorth[report]" in capsys.readouterr().err
