import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import ROOT

from shorth.cli import main

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*/*.ipynb"))
BUXTON = ROOT / "notebooks" / "examples" / "buxton.ipynb"


def prose(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return " ".join(
        " ".join(output.get("data", {}).get("text/markdown", "").split()) for output in outputs
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_notebook_has_parameters_and_describes_its_figures(path):
    expected = {"runs", "seed"} if path.parent.name == "simulations" else {"level", "draws", "seed"}
    assert set(papermill.inspect_notebook(path)) >= expected
    for cell in nbformat.read(path, 4).cells:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", ())):
            assert len(cell.metadata["mystnb"]["image"]["alt"]) > 30


def test_other_parameters_give_other_results():
    rerun = papermill.execute_notebook(BUXTON, None, {"level": 0.5, "seed": 2}, progress_bar=False)
    assert "79 of the 82" in prose(nbformat.read(BUXTON, 4))
    assert "79 of the 82" not in prose(rerun)
    assert "nominal 50%" in prose(rerun)


def test_a_simulation_notebook_computes_the_runs_that_it_lacks(tmp_path):
    parameters = {"tables": "olive2007:1", "runs": 20, "seed": 7, "results": str(tmp_path)}
    path = ROOT / "notebooks" / "simulations" / "olive2007.ipynb"
    assert "of 96 printed" in prose(
        papermill.execute_notebook(path, None, parameters, progress_bar=False)
    )
    assert len(list(tmp_path.glob("seed-7/linear/*.json"))) == 3
    assert main(["scoreboard", "--seed", "7", "--results", str(tmp_path)]) == 0


def test_a_changed_number_fails_nbval(tmp_path):
    changed = tmp_path / "changed.ipynb"
    changed.write_text(BUXTON.read_text().replace("79 of the 82", "78 of the 82"))
    flags = [
        "--nbval",
        "--nbval-current-env",
        "--nbval-sanitize-with",
        ROOT / "tests/book/sanitise.cfg",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *flags, changed],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == 1
    assert "1 failed" in done.stdout
    assert "Cell outputs differ" in done.stdout
