import re
import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import NOTEBOOKS, ROOT

from shorth.book import claim
from shorth.book.prose import FAILED_CLAIM
from shorth.cli import main

BUXTON = ROOT / "notebooks" / "examples" / "buxton.ipynb"


def prose(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return " ".join(
        " ".join(output.get("data", {}).get("text/markdown", "").split()) for output in outputs
    )


def linked_files(notebook):
    """The files that a notebook's text and outputs link to by a relative path."""
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        texts += [output.get("data", {}).get(kind, "") for kind in ("text/markdown", "text/html")]
    return set(re.findall(r'(?:\]\(|href=")([\w./-]+\.\w+)[#)"]', " ".join(texts)))


def test_the_documented_reruns_are_written_beside_their_originals():
    texts = [path.read_text() for path in ROOT.glob("book/*.md")]
    texts += [cell.source for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells]
    text = "\n".join(texts).replace("\\\n", "")
    commands = re.findall(r"bin/papermill (\S+)\.ipynb +(\S+)", text)
    assert len(commands) > 2
    assert [rerun for original, rerun in commands if rerun != f"{original}.rerun.ipynb"] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_notebook_has_parameters_and_describes_its_figures(path):
    expected = {"runs", "seed"} if path.parent.name == "simulations" else {"level", "draws", "seed"}
    assert set(papermill.inspect_notebook(path)) >= expected
    for cell in nbformat.read(path, 4).cells:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", ())):
            assert len(cell.metadata["mystnb"]["image"]["alt"]) > 30


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_stored_result_contradicts_its_text(path):
    assert FAILED_CLAIM not in prose(nbformat.read(path, 4))


def test_a_false_claim_is_flagged(monkeypatch):
    shown = []
    monkeypatch.setattr("shorth.book.prose.display", lambda markdown: shown.append(markdown.data))
    claim(True, "Holds.")
    claim(False, "Fails.")
    assert shown == [f"> **{FAILED_CLAIM}** Fails."]


def test_other_parameters_give_other_results():
    rerun = papermill.execute_notebook(BUXTON, None, {"level": 0.5, "seed": 2}, progress_bar=False)
    assert "79 of the 82" in prose(nbformat.read(BUXTON, 4))
    assert "79 of the 82" not in prose(rerun)
    assert "nominal 50%" in prose(rerun)


def test_a_simulation_notebook_computes_the_runs_that_it_lacks(tmp_path):
    parameters = {"tables": "olive2007:1", "runs": 20, "seed": 7, "results": str(tmp_path)}
    path = ROOT / "notebooks" / "simulations" / "olive2007.ipynb"
    text = prose(papermill.execute_notebook(path, None, parameters, progress_bar=False))
    assert "of 96 printed" in text
    assert "With fewer runs a real gap is easily missed" in text
    assert "This is a rerun, with `tables = 'olive2007:1'`, `runs = 20`" in text
    assert len(list(tmp_path.glob("seed-7/linear/*.json"))) == 3
    assert main(["scoreboard", "--seed", "7", "--results", str(tmp_path)]) == 0


@pytest.mark.parametrize(
    ("notebook", "tables"),
    [("vidoni2003", "vidoni2003:1"), ("summary", "dustin:2"), ("bootstrap", "olive2021:6")],
)
def test_a_single_table_leaves_nothing_empty_and_no_link_dead(notebook, tables):
    path = ROOT / "notebooks" / "simulations" / f"{notebook}.ipynb"
    rerun = papermill.execute_notebook(path, None, {"tables": tables}, progress_bar=False)
    text, links = prose(rerun), linked_files(rerun)
    assert links and [link for link in links if not (path.parent / link).exists()] == []
    assert "We agree with" in text
    assert "nan" not in text.split()
    assert FAILED_CLAIM not in text


def test_a_misspelt_parameter_stops_the_notebook():
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'level'"):
        papermill.execute_notebook(BUXTON, None, {"levle": 0.5}, progress_bar=False)


def test_the_summarys_caption_follows_its_count():
    path = ROOT / "notebooks" / "simulations" / "summary.ipynb"
    parameters = {"tables": "olive2007:2", "runs": 20}
    text = prose(papermill.execute_notebook(path, None, parameters, progress_bar=False))
    assert "no cells failed it" in text
    assert "the tails hold no more cells than chance" in text
    assert "the tails hold more cells than chance" in prose(nbformat.read(path, 4))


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
