"""What a release offered keeps working, and what it stored still opens."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from released.interface import describe
from released.models import LEARNERS

import shorth
from shorth.cli import main
from shorth.studies import catalogue, scoreboard
from shorth.studies.store import Store

HERE = Path(__file__).parent
# These defaults were a marker that printed as 'improved' and meant "choose". None means the same.
RESPELT = ["Model.inverse_predict: method", "Model.plot_inverse: method"]
SPELT_SO = "interface-0.1.0", "interface-0.2.0"


def breaks(released, current):
    """What is gone or changed, and any new argument that an old program would not give."""
    for section, entries in released.items():
        for name, old in entries.items():
            new = current[section].get(name)
            if new is None:
                yield name
                continue
            yield from (f"{name}: {part}" for part in old if new.get(part) != old[part])
            added = (part for part in new if part not in old and "variadic" not in str(new[part]))
            yield from (f"{name}: {part}" for part in added if new[part][1] == "required")


@pytest.mark.parametrize("path", sorted(HERE.glob("interface-*.json")), ids=lambda path: path.stem)
def test_the_released_interface_stands(path):
    allowed = RESPELT if path.stem in SPELT_SO else []
    assert list(breaks(json.loads(path.read_text()), describe(ROOT))) == allowed


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ({"f": {"a": [0, "1"], "b": [1, "None"]}}, []),
        ({}, ["f"]),
        ({"f": {"a": [0, "2"]}}, ["f: a"]),
        ({"f": {"b": [0, "None"], "a": [1, "1"]}}, ["f: a"]),
        ({"f": {"a": [0, "1"], "b": [1, "required"]}}, ["f: b"]),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert list(breaks({"names": {"f": {"a": [0, "1"]}}}, {"names": now})) == broken


def test_a_store_of_format_1_gives_the_figures_that_its_release_gave(tmp_path):
    """The files and the scoreboard's lines are those of release 0.1.0."""
    store = Store(shutil.copytree(HERE / "store-1", tmp_path / "store"))
    released = pd.read_csv(store.folder / "scoreboard.csv", index_col="cell")
    cells = catalogue.cells("olive2007 dustin")
    scored = scoreboard.score(cells[cells["cell"].isin(released.index)], store).set_index("cell")
    columns = ["ours", "runs", "failed", "verdict"]
    pd.testing.assert_frame_equal(scored[columns], released[columns], rtol=1e-5)

    old = store.read(scenario := cells["scenario"].iloc[0])
    more = ["reproduce", "olive2007:1", "--runs", "4", "--jobs", "1", "--results"]
    assert main([*more, str(store.folder)]) == 0
    assert store.read(scenario) == old


@pytest.mark.parametrize("path", sorted(HERE.glob("models-*/*")), ids=lambda path: path.stem)
def test_a_saved_model_opens_whole(path, tmp_path):
    """A later version may give other answers, if it says so. It may lose nothing of the model."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", shorth.ShorthWarning)
        warnings.filterwarnings("ignore", "The answers of .* have changed|Separation")
        model = shorth.load(path, learner=LEARNERS.get(path.stem))
    model.save(tmp_path / "again")
    old, new = (json.loads(each.read_text()) for each in (path, tmp_path / "again"))
    for member in ("formula", "family", "seed", "library", "spellings", "table"):
        assert new[member] == old[member]
    assert new["options"].items() >= old["options"].items()
    limits = model.predict_interval().iloc[old["check"]["rows"]]
    assert np.isfinite(limits).all(axis=None) and (limits["lower"] <= limits["upper"]).all()
    assert np.corrcoef(limits["fit"], old["check"]["fit"])[0, 1] > 0.5
