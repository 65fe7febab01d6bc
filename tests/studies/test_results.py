"""The stored results, against the code as it is now."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from shorth.studies import catalogue, reruns, runner, scoreboard, verdicts
from shorth.studies.blocks import compute
from shorth.studies.store import Store
from shorth.studies.summary import Estimate

STORE = Store(ROOT / "results")
# Each study, and the step at which its scenarios are sampled.
SAMPLED = {
    "olive2021": 3, "olive2007": 3, "rathnayake2019:3": 7, "rathnayake2019:4": 13, "dustin": 3,
    "vidoni2003": 1, "default": 17, "hard": 5, "misfit": 2, "mixed": 2, "peers": 8,
    "questions": 3, "real": 12, "alternatives": 7, "learners": 44, "audit": 97,
    "life": 4, "time": 7, "groups": 6, "ablation": 9, "stability": 15, "testbed": 5,
    "assays": 6,
    "series": 36,  # a multiple of 4 takes only our method: the peers' optimisers vary by machine
}  # fmt: skip


@pytest.mark.parametrize("study", SAMPLED)
def test_a_stored_block_is_what_the_code_computes(study):
    simulated = [scenario for scenario in catalogue.wanted(study) if scenario.exact() is None]
    for scenario in simulated[:: SAMPLED[study]]:
        stored = STORE.read(scenario)[0]
        fresh = compute(scenario, 0, stored.start, stored.stop)
        assert fresh.moments.keys() == stored.moments.keys()
        for name, moments in stored.moments.items():
            np.testing.assert_allclose(
                fresh.moments[name], moments, rtol=1e-5, err_msg=f"{scenario.key} {name}"
            )


def test_every_run_is_stored_and_the_store_is_small():
    assert runner.missing(catalogue.wanted(["all", *catalogue.OWN]), STORE) == []
    assert sum(path.stat().st_size for path in STORE.folder.rglob("*")) < 20e6


def test_every_stored_file_belongs_to_a_study():
    wanted = {STORE.path(scenario) for scenario in catalogue.wanted(["all", *catalogue.OWN])}
    assert set(STORE.folder.glob("seed-0/*/*")) <= wanted


def test_the_evidence_for_every_cause_is_stored(monkeypatch):
    lacking = []
    monkeypatch.setattr(runner, "run", lambda *job, **_: lacking.extend(runner.missing(*job)))
    reruns.score_with_evidence(catalogue.cells(), STORE)
    assert lacking == []


def test_the_scoreboard_is_current_and_gives_every_cell_a_verdict(tmp_path):
    written = scoreboard.write(scoreboard.score(catalogue.cells(), STORE), Store(tmp_path))
    assert written.read_text() == (STORE.folder / "scoreboard.csv").read_text()
    for paper in catalogue.STUDIES:
        name = f"cells/{paper}.csv"
        assert (tmp_path / name).read_text() == (STORE.folder / name).read_text()
    board = pd.read_csv(written)
    assert set(board.loc[board["cell"].str.startswith("rathnayake"), "runs"]) == {5000}
    assert board["cell"].nunique() == 11_722
    assert set(board["verdict"]) == {"agrees", "differs"}
    assert board["cause"].notna().equals(board["verdict"] == "differs")


@pytest.mark.parametrize(
    ("printed", "measure", "ours", "agrees"),
    [
        # 3.5 × 2 × √(1/1000 + 1/4000) = 0.2475, and rounding adds 0.005.
        ("10.25", "length", Estimate(10.0, 2.0, 1000, 0), True),
        ("10.26", "length", Estimate(10.0, 2.0, 1000, 0), False),
        ("0.998", "coverage", Estimate(1.0, 0.0, 1000, 0), True),
        ("0.980", "coverage", Estimate(1.0, 0.0, 1000, 0), False),
        ("3.920", "length", Estimate(3.9204, 0.0, 0, 0), True),
        ("3.921", "length", Estimate(3.9204, 0.0, 0, 0), False),
        ("99.5", "length", Estimate(50.0, 29.0, 101, 0, np.arange(101.0)), True),
        ("99.7", "length", Estimate(50.0, 29.0, 101, 0, np.arange(101.0)), False),
    ],
)
def test_the_rule(printed, measure, ours, agrees):
    assert verdicts.judge(printed, 4000, measure, ours).agrees == agrees
