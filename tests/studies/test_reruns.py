"""A rerun reads a checkout's store and leaves it alone, and the command says what it shows."""

import pytest

from shorth.cli import main
from shorth.studies import runner
from shorth.studies.papers.evidence import second_store
from shorth.studies.papers.olive2007 import Linear
from shorth.studies.store import Store
from shorth.studies.summary import summarise

SCENARIO = Linear("normal", 50)
REPRODUCE = ["reproduce", "olive2007:1", "--runs", "20", "--jobs", "1"]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def figure(store, runs=None):
    found = summarise(SCENARIO, store, runs)["0.05/classical/length"]
    return found.runs, found.mean


@pytest.fixture
def tracked(tmp_path, monkeypatch):
    """The store of a checkout that holds ten runs, seen from a folder within that checkout."""
    folder = tmp_path / "results"
    runner.run({SCENARIO: 10}, Store(folder), jobs=1)
    (folder / "scoreboard.csv").touch()
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    monkeypatch.delenv("SHORTH_RESULTS", raising=False)
    return folder


def test_a_rerun_reuses_stored_runs_and_its_own(tracked, tmp_path):
    before, stored = files(tracked), figure(Store())
    assert runner.run({SCENARIO: 10}, Store(), jobs=1) == 0
    assert runner.run({SCENARIO: 30}, Store(), jobs=1) == 26  # the first block is whole
    assert runner.run({SCENARIO: 30}, Store(), jobs=1) == 0
    assert files(tracked) == before

    runner.run({SCENARIO: 30}, afresh := Store(tmp_path / "afresh"), jobs=1)
    assert figure(Store(), 30) == figure(afresh)
    assert figure(Store()) == figure(Store(), 10) == figure(Store(tracked), 30) == stored


def test_other_seeds_and_their_scoreboards_stay_out_of_the_store(tracked, tmp_path):
    before = files(tracked)
    assert main([*REPRODUCE, "--seed", "3"]) == main(["scoreboard", "--seed", "3"]) == 0
    assert runner.run({SCENARIO: 4}, second_store(Store()), jobs=1) == 4
    assert files(tracked) == before
    made = {path.name for path in (tmp_path / "_build" / "reruns").iterdir()}
    assert made == {"seed-1", "seed-3", "cells-seed-3", "scoreboard-seed-3.csv"}


@pytest.mark.parametrize("by_flag", [True, False])
def test_a_store_that_is_named_is_written(by_flag, tracked, tmp_path, monkeypatch):
    if not by_flag:
        monkeypatch.setenv("SHORTH_RESULTS", str(tracked))
    assert main(REPRODUCE + ["--results", str(tracked)] * by_flag) == 0
    assert figure(Store(tracked))[0] == 20
    assert not (tmp_path / "_build").exists()


def test_one_run_cannot_give_a_verdict(tmp_path, capsys):
    assert main(["reproduce", "olive2007:1", "--runs", "1", "--results", str(tmp_path)]) == 2
    assert "--runs must be a whole number from 2" in capsys.readouterr().err


def test_each_line_names_its_row(capsys):
    assert main(["reproduce", "olive2021:5", "rathnayake2019:4.23"]) == 0
    _, *lines, tally = (line.split() for line in capsys.readouterr().out.splitlines())
    assert len({(line[1], line[-1]) for line in lines}) == len(lines) == int(tally[1])
    assert [line[-1] for line in lines if line[2] == "10.6485"] == ["n=150,k=4,psi=0.9"]


def test_a_long_listing_keeps_the_lines_that_differ_and_counts_the_rest(capsys):
    assert main(["reproduce", "olive2007"]) == 0
    _, *lines, tally, hidden = capsys.readouterr().out.splitlines()
    assert lines and all("differs" in line for line in lines)
    assert tally == f"Of 480 printed figures: {480 - len(lines)} agree, {len(lines)} differ."
    assert hidden.startswith(f"The {480 - len(lines)} lines that agree are hidden.")
