"""A cause needs evidence about its own cell. The stores here hold made-up sums."""

import numpy as np
import pandas as pd
import pytest

from shorth.cli import main
from shorth.studies import catalogue, scoreboard
from shorth.studies.blocks import Block
from shorth.studies.papers import causes
from shorth.studies.papers.evidence import Reading, second_store
from shorth.studies.papers.vidoni2003 import searched_slope
from shorth.studies.store import Store
from shorth.studies.summary import summarise

RUNS = 5000
GAP = 0.02  # the standard error of a gap, when one run's spread is 1


def cell(table, **fields):
    cells = catalogue.cells(table)
    return cells[(cells[list(fields)] == pd.Series(fields)).all(axis=1)].head(1)


def put(store, cells, errors, start=0, runs=RUNS):
    """Store runs whose mean lies this many standard errors above the printed figure."""
    (one,) = cells.itertuples()
    mean = float(one.printed) + errors * GAP
    moments = {one.statistic: [runs, runs * mean, runs * mean**2 + runs - 1]}
    store.add(one.scenario, Block(start, start + runs, moments))


def cause(cells, store):
    return scoreboard.score(cells, store)["cause"].item()


@pytest.mark.parametrize(
    ("errors", "expected"), [(None, "unknown"), (9, "unknown"), (1, "misprint")]
)
def test_another_reading_explains_a_cell_only_if_the_cell_agrees_under_it(
    errors, expected, tmp_path
):
    store, cells = Store(tmp_path), cell("rathnayake2019:4.47", method="vs", measure="length")
    put(store, cells, 20)
    if errors is not None:
        put(store, causes.OTHER_SETTINGS[-1].evidence.applied(cells), errors)
    assert cause(cells, store) == expected


@pytest.mark.parametrize(
    ("table", "reading", "expected"),
    [
        ("4.21", Reading({"draws": 200}), "misprint"),
        ("4.21", Reading({"a": 4 / 3}), "unstated detail"),
        ("4.21", Reading({"a": 4 / 3, "draws": 200}), "misprint"),
        ("4.23", Reading({"a": 4 / 3}), "misprint"),  # a Poisson caption prints a
        ("4.21", Reading(renamed={"reg": "vs"}), "misprint"),
        ("4.21", Reading(renamed={"beta_1": "beta_2"}), "misprint"),
        ("4.21", Reading(renamed={"coverage": "nonzero"}), "unstated detail"),
    ],
)
def test_a_reading_shows_a_misprint_if_it_contradicts_the_table(table, reading, expected):
    (one,) = cell(f"rathnayake2019:{table}", method="reg", target="beta_1").itertuples()
    assert reading.cause(one) == expected


def test_a_reading_with_fewer_runs_explains_nothing(tmp_path):
    store, cells = Store(tmp_path), cell("rathnayake2019:4.47", method="vs", measure="length")
    put(store, cells, 20)
    put(store, causes.OTHER_SETTINGS[-1].evidence.applied(cells), 1, runs=100)
    assert cause(cells, store) == "unknown"


def test_a_tuned_reading_explains_nothing():
    scored = scoreboard.score(catalogue.cells("vidoni2003:1"), Store())
    assert set(scored.loc[scored["verdict"] == "differs", "cause"]) == {"unknown"}


def test_nothing_is_put_down_to_chance_on_fewer_runs(tmp_path):
    store, cells = Store(tmp_path), cell("rathnayake2019:4.1", measure="length")
    put(store, cells, 20, runs=100)  # with so few runs, that is 4 standard errors
    put(second_store(store), cells, 10, runs=100)
    assert cause(cells, store) == "unknown"


@pytest.mark.parametrize(
    ("first", "fresh", "runs", "expected"),
    [
        (4, 1, RUNS, "chance"),
        (4, None, RUNS, "unknown"),
        (4, 4, RUNS, "unknown"),
        (4, 4, 100, "unknown"),  # it agrees, but only because the runs are few
        (6, 1, RUNS, "unknown"),
    ],
)
def test_chance_needs_a_small_gap_and_a_fresh_seed(first, fresh, runs, expected, tmp_path):
    store, cells = Store(tmp_path), cell("rathnayake2019:4.1", measure="length")
    put(store, cells, first)
    if fresh is not None:
        put(second_store(store), cells, fresh, runs=runs)
    assert cause(cells, store) == expected


@pytest.mark.parametrize(
    ("errors", "se", "expected"),
    [(1, 0.01, "unstated detail"), (9, 0.01, "unknown"), (11, 5.0, "unknown")],
)
def test_r_must_side_with_the_printed_figure(errors, se, expected, tmp_path):
    store = Store(tmp_path)
    cells = cell("rathnayake2019:3.5", psi="0.9", k="1", method="lasso", measure="length")
    put(store, cells, 10)
    r = float(cells["printed"].item()) + errors * GAP
    (tmp_path / "recheck_glmnet.csv").write_text(
        "family,trials,intercept,a,n,p,k,psi,statistic,r,r_se,r_runs\n"
        f"poisson,0,1,1,100,200,1,0.9,lasso/length,{r},{se},100\n"
    )
    assert cause(cells, store) == expected


def test_later_runs_can_be_read_alone(tmp_path):
    store, cells = Store(tmp_path), cell("rathnayake2019:4.1", measure="length")
    put(store, cells, 50, runs=1000)
    put(store, cells, 0, start=1000, runs=4000)
    later = summarise(cells["scenario"].item(), store, start=1000)[cells["statistic"].item()]
    assert (later.runs, later.mean) == (4000, pytest.approx(float(cells["printed"].item())))


def test_chapter_4_runs_psi_as_printed_and_chapter_3_the_exact_value():
    assert cell("rathnayake2019:4.17", psi="0.41")["scenario"].item().psi == 0.41
    assert cell("rathnayake2019:3.7", psi="0.14")["scenario"].item().psi == pytest.approx(50**-0.5)


def test_the_distinct_cells():
    cells = catalogue.cells()
    assert scoreboard.repeated(cells).sum() == 298
    assert scoreboard.equal_by_construction(cells).sum() == 80 * 3 * 2 * 2


def test_the_command_warns_of_fewer_runs(tmp_path, capsys):
    arguments = ["reproduce", "olive2007:1", "--runs", "4", "--jobs", "1"]
    assert main([*arguments, "--results", str(tmp_path)]) == 0
    assert "as few as 4, against 5,000. With fewer runs a real gap" in capsys.readouterr().err
    assert main(["reproduce", "olive2007:1"]) == 0
    assert "fewer runs" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("bracket", "in_r"),
    [((0, 1), 0.150005366201), ((0, 0.5), 0.150000242113), ((-1, 1), 0.149998244734)],
)
def test_the_search_stops_where_that_of_r_does(bracket, in_r):
    """R 4.2: optimize(function(w) sum((y - exp(w * x))^2), bracket)$minimum."""
    x = np.arange(22.0, 50, 3)
    y = np.round(np.exp(0.15 * x) + np.sin(x), 3)
    assert searched_slope(x, y, *bracket) == pytest.approx(in_r, abs=1e-11)
