import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import shorth
from shorth.cli import decimals, main, report
from shorth.cli.arguments import parser
from shorth.cli.sections import Report

FORMULA = "species ~ log(endemics) + log(area) + log(nearest) + log(adjacent)"


def command(tmp_path, formula=FORMULA, output="out.html"):
    table = shorth.datasets.load("galapagos").replace("Baltra", "<script>alert(1)</script>")
    table.loc[3, "area"] = None
    table.to_csv(tmp_path / "in.csv", index=False)
    return main(
        [
            "report",
            str(tmp_path / "in.csv"),
            formula,
            "--family",
            "poisson",
            "--output",
            str(tmp_path / output),
        ]
    )


def test_the_galapagos_report_is_self_contained_and_points_to_the_negative_binomial(
    tmp_path, capsys
):
    assert command(tmp_path) == 0
    assert "shorth: warning: Dropped 1 of 29" in capsys.readouterr().err
    page = (tmp_path / "out.html").read_text()
    assert "--family negative-binomial" in page
    assert "all rows" in page
    assert page.count('src="data:image/png') == 5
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
    assert 'pip install ".[report]"' in capsys.readouterr().err


def test_a_page_is_not_written_under_a_workbooks_name(tmp_path, capsys):
    assert command(tmp_path, output="rep.xlsx") == 2
    assert "rep.html" in capsys.readouterr().err
    assert not (tmp_path / "rep.xlsx").exists()


@pytest.fixture
def sections(tmp_path):
    """The report's sections, without its notebook."""

    def made(table, formula, flags):
        table.to_csv(tmp_path / "in.csv", index=False)
        words = ["report", str(tmp_path / "in.csv"), formula, "--output", "-", *flags.split()]
        return Report(json.dumps(vars(parser().parse_args(words))))

    return made


def cells(html):
    """The rows of the first table, with the heads first."""
    rows = re.findall(r"<tr.*?</tr>", html.partition("</table>")[0], re.DOTALL)
    return [re.findall(r"<t[dh]>(.*?)</t[dh]>", row) for row in rows]


@pytest.mark.parametrize(("origin", "unit"), [(1000, 1e-3), (180_000, 2e4), (0, 1e-16)])
def test_the_limits_are_written_to_a_hundredth_of_their_width(origin, unit, sections, data):
    data["y"] = origin + unit * data["normal"]
    page = sections(data[["x", "y"]], "y ~ x", "--family gaussian --method classical").intervals()
    written = np.array(
        [[float(text.replace(",", "")) for text in row[:3]] for row in cells(page)[1:]]
    )
    theirs = smf.ols("y ~ x", data).fit().get_prediction().conf_int(obs=True)
    assert np.abs(written[:, 1:] - theirs).max() < np.diff(theirs).min() / 100
    assert "e+" not in page


def test_no_number_is_rounded_into_certainty_or_to_nothing():
    limits = pd.DataFrame([[0.004, 0, 1], [1234.56, 1200, np.inf], [np.nan] * 3])
    assert decimals.with_limits(limits).to_numpy().tolist() == [
        ["0.0040", "0", "1"],
        ["1,234.6", "1,200", "∞"],
        ["", "", ""],
    ]
    assert list(map(decimals.chance, (1e-5, 0.5, 0.99999))) == ["under 0.1%", "50.0%", "over 99.9%"]


@pytest.mark.parametrize(
    ("formula", "flags", "heads", "said"),
    [
        ("count ~ x", "--family poisson --by g", ["g", "fitted total"], "the total of"),
        ("log(amount) ~ x", "--family gaussian --back-transform", ["fitted median"], ">amount<"),
        ("log(amount) ~ x", "--family gaussian", ["fitted mean"], ">log(amount)<"),
        ("time ~ x", "--family weibull --event seen --survived 2", ["fitted median"], "outlived"),
        (
            "count ~ x",
            "--family poisson --exceed 20 --side upper",
            ["chance of exceeding 20"],
            "upper pre",
        ),
    ],
)
def test_the_table_says_what_its_numbers_are(formula, flags, heads, said, sections, data):
    page = sections(data, formula, flags).intervals()
    assert set(heads) <= set(cells(page)[0]) and said in page


@pytest.mark.parametrize(
    ("formula", "flags", "said"),
    [
        ("spread ~ x", "--family zero-inflated-poisson --inflation w", ["zeros: w", "~ w"]),
        ("amount ~ x", "--family tweedie --power 1.6", ["power 1.600"]),
        (
            "count ~ x + w",
            "--family poisson --exposure hours --select backward-bic",
            ["exposure is <code>hours", "dropped <code>w"],
        ),
    ],
)
def test_the_fit_is_described_in_full(formula, flags, said, sections, data):
    page = sections(data[:60], formula, flags).fit()
    assert [each for each in said if each not in page] == []


def test_the_likelihood_and_the_coverage_are_those_found_elsewhere(sections, data):
    made = sections(data, "count ~ x", "--family poisson --level 0.8")
    theirs = smf.poisson("count ~ x", data).fit(disp=False)
    assert f"Log-likelihood {theirs.llf:.1f}; AIC {theirs.aic:.1f}." in made.fit()
    rate = shorth.compare(shorth.fit("count ~ x", data, "poisson"), level=0.8)["coverage"].item()
    assert cells(made.coverage())[1][:3] == ["all rows", "150", f"{rate:.1%}"]


def test_only_the_checks_that_ran_and_the_lines_that_were_drawn_are_named(sections, data):
    made = sections(data, "time ~ g", "--family weibull --event seen --side lower")
    assert "separation" in made.advice() and "curve" not in made.advice()
    assert (
        "triangle" in (plot := made.response_plot())
        and "dashed" not in plot.partition("<figcaption>")[2]
    )
