"""A reader who pastes the code that a chapter shows gets what the chapter prints."""

import os
import subprocess
import sys

import nbformat
import pytest
from helpers import NOTEBOOKS
from nbformat.v4 import new_code_cell, new_notebook, new_output

FOLDED = {"hide-input", "remove-input", "hide-cell", "remove-cell"}
BREAK = "~~~ the end of a cell ~~~"


def visible(notebook):
    """The code cells that a reader sees without opening a fold."""
    code = (cell for cell in notebook.cells if cell.cell_type == "code")
    return [cell for cell in code if not FOLDED & set(cell.metadata.get("tags", ()))]


def words(printed):
    """The book prints its warnings, which otherwise go to the standard error."""
    lines = (line for line in printed.splitlines() if not line.startswith("Warning: "))
    return " ".join(lines).split()


def differences(cells, folder):
    """Run cells as one script. Gives its error, or each output that is not the stored one."""
    script = "".join(f"{cell.source}\nprint({BREAK!r})\n" for cell in cells)
    done = subprocess.run(
        [sys.executable, "-"],
        input=script,
        capture_output=True,
        encoding="utf-8",
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
    )
    if done.returncode:
        return [done.stderr]
    stored = ("".join(output.get("text", "") for output in cell.outputs) for cell in cells)
    pairs = zip(stored, done.stdout.split(BREAK)[:-1], strict=True)
    return [(shown, pasted.strip()) for shown, pasted in pairs if words(shown) != words(pasted)]


CHAPTERS = {path.stem: visible(nbformat.read(path, 4)) for path in NOTEBOOKS}


# A chapter with one visible cell shows only its parameters.
@pytest.mark.parametrize("chapter", [name for name, cells in CHAPTERS.items() if len(cells) > 1])
def test_the_visible_cells_run_alone_and_print_what_the_page_shows(chapter, tmp_path):
    assert differences(CHAPTERS[chapter], tmp_path) == []


@pytest.mark.parametrize(("first", "fault"), [("", "NameError"), ("x = 1", "'2', '1")])
def test_code_that_leans_on_a_folded_cell_is_found(first, fault, tmp_path):
    cells = [
        new_code_cell(first),
        new_code_cell("x = 2", metadata={"tags": ["hide-input"]}),
        new_code_cell("print(x)", outputs=[new_output("stream", text="2")]),
    ]
    assert fault in str(differences(visible(new_notebook(cells=cells)), tmp_path))
