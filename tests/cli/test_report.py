import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import shorth
from shorth.cli import decimals, main, report, verdict, words
from shorth.cli.arguments import parser
from shorth.cli.sections import Report
from shorth.doubts import CHECKS
from shorth.doubts.record import Doubt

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
    assert re.search(r"</h1>(\s|<[^>]*>)*(These intervals|Use these|Do not rely)", page)
    assert 'id="The-intervals"' in page and "`" not in page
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

    def made(table, formula, flags, new=None):
        if new is not None:
            pd.DataFrame(new).to_csv(tmp_path / "new.csv", index=False)
            flags += f" --new {tmp_path / 'new.csv'}"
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
    assert CHECKS["separation"].asks in (checks := unescape(made.checks()))
    assert CHECKS["curve"].asks not in checks
    assert (
        "triangle" in (plot := made.response_plot())
        and "dashed" not in plot.partition("<figcaption>")[2]
    )


@pytest.fixture
def shops():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"Spend": rng.uniform(1, 9, 60), "Shop": ["North", "South", "West"] * 20})
    return table.assign(Sales=50 + 4 * table["Spend"] + rng.normal(0, 3, 60))


SALES = "Sales ~ Spend + Shop", "--family gaussian"


def captions(html):
    return " ".join(re.findall("<figcaption>(.*?)</figcaption>", html))


def test_a_sound_model_can_be_used_and_its_baseline_is_named(sections, shops):
    made = sections(shops, *SALES)
    assert "<strong>These intervals can be used.</strong>" in made.verdict()
    assert {row[1] for row in cells(made.checks())[1:]} == {"No problem found"}
    assert "Shop = South, compared with North" in made.fit() and "[T." not in made.fit()
    assert "note" not in cells(made.intervals())[0]


def test_too_few_rows_are_not_also_called_enough(sections, shops):
    made = sections(shops[:15], *SALES)
    assert "with care" in made.verdict() and made.verdict().count("too few") == 1
    results = dict(cells(unescape(made.checks()))[1:])
    assert results[CHECKS["few rows"].asks] == "See warning 1"


def test_an_outlier_is_marked_and_no_caption_speaks_of_a_hidden_line(sections, shops):
    shops.loc[10, "Sales"] *= 100
    made = sections(shops, *SALES)
    assert "with care" in made.verdict() and "`" not in made.verdict()
    assert "Do not rely" in sections(shops, SALES[0], f"{SALES[1]} --mean").verdict()
    (marked,) = [row for row in cells(made.intervals())[1:] if row[1]]
    assert marked[:2] == ["12", "<mark>see warning 1</mark>"]  # the file's row, below its header
    for plot in (made.bands(), made.response_plot(), made.overdispersion_plot()):
        assert "A ring marks" in captions(plot)
        assert "solid line" not in captions(plot).partition("against Spend")[0]  # that of Shop
    assert not re.search("black|orange line", captions(plot))


def test_extrapolated_rows_are_marked_and_the_others_can_be_used(sections, shops, monkeypatch):
    monkeypatch.setattr("shorth.cli.sections.MOST_ROWS", 2)
    new = {"Spend": [None, 5, 6, 14], "Shop": "West"}
    made = sections(shops, *SALES, new)
    assert "can be used, except in the rows" in made.verdict()
    assert [row[:2] for row in cells(made.intervals())[1:]] == [
        ["2", ""],
        ["3", ""],
        ["5", "<mark>extrapolation</mark>"],
    ]
    assert "orange square" in captions(bands := made.bands()) and "Extrapolation:" not in bands
    for flag, values in (("--total", [5, 14]), ("", [14])):  # no answer is then left to use
        made = sections(shops, SALES[0], f"{SALES[1]} {flag}", {"Spend": values, "Shop": "West"})
        assert "<strong>Do not rely" in made.verdict()


@pytest.mark.parametrize(
    ("kinds", "warned", "said"),
    [
        ({"row"}, [], "These intervals can be used."),
        ({"row"}, ["Dropped 1 of 9 training rows."], "These intervals can be used."),
        ({"row"}, ["Anything else."], "with care"),
        ({"row"}, ["Uneven."], "with care"),
        ({"mean"}, [], "with care"),
        ({"mean"}, ["Uneven."], "Do not rely"),
    ],
)
def test_the_verdict_is_about_the_answers_on_the_page(kinds, warned, said):
    doubt = Doubt("uneven spread", "Uneven.", (), ("mean",))
    page = verdict.opening(verdict.weighed([doubt], kinds, True, warned, []))
    assert said in page and page.count("Uneven.") == 1


@pytest.mark.parametrize(
    ("text", "kind", "calibrated", "said"),
    [
        ("The default limits for single rows can be used.", "row", True, "with care"),
        ("The default limits for single rows can be used.", "row", False, "Do not rely"),
        ("The default limits for single rows can be used.", "mean", True, "Do not rely"),
        ("The default limits can still be used.", "mean", True, "with care"),
        ("Some can be used. Do not rely on the rest.", "mean", True, "<strong>Do not rely"),
    ],
)
def test_the_verdict_agrees_with_the_warnings_own_words(text, kind, calibrated, said):
    doubt = Doubt("wild row", text, (), ("row", "mean"))
    assert said in verdict.opening(verdict.weighed([doubt], {kind}, calibrated, [text], []))


def test_limits_that_miss_held_out_rows_are_not_passed(sections, data):
    made = sections(data, "spread ~ x", "--family poisson --method quantile")
    assert "covered only" in made.verdict() and "Do not rely" in made.verdict()


@pytest.mark.parametrize(
    ("right", "last"),
    [
        ("C(code)", "code = 3, compared with 1"),
        ("C(Shop, Treatment('West'))", "Shop = South, compared with West"),
        ("Spend * Shop", "Spend × Shop = West, compared with North"),
        ("0 + Shop", "Shop = West"),
        ("`opens at`", "opens at = 9:30, compared with 8:00"),
        ("big", "big = True, compared with False"),
        ("log(Spend)", "log(Spend)"),
    ],
)
def test_a_coefficient_is_named_in_words(right, last, shops):
    shops = shops.assign(code=[1.0, 2.0, 3.0] * 20, big=shops["Spend"] > 5)
    shops["opens at"] = pd.Categorical(["8:00", "9:30"] * 30)
    model = shorth.fit(f"Sales ~ {right}", shops, "gaussian")
    names = list(model.coefficients.index)
    assert words.coefficient_names(names, names, model._built.encoder.variables)[-1] == last
