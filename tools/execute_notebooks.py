"""Execute notebooks in place with papermill: those named, or else every chapter."""

import base64
import io
import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import compile_kernels
import nbformat
import numpy as np
import papermill
from nbformat import NotebookNode
from PIL import Image

from shorth.book.prose import FAILED_CLAIM

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"
FAINT = 8  # of 255: the most by which rounding may shade a pixel of an unchanged figure


def joined(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """The outputs with each printed stream in one piece. A kernel splits it by the clock."""
    whole = []
    for output in outputs:
        if whole and output.output_type == "stream" and whole[-1].get("name") == output.name:
            whole[-1].text += output.text
        else:
            whole.append(output)
    return whole


def figures(cell: NotebookNode) -> list[NotebookNode]:
    """The data of each output that holds a picture."""
    return [each.data for each in cell.get("outputs", ()) if "image/png" in each.get("data", ())]


def pixels(figure: NotebookNode) -> np.ndarray:
    """A figure's colours, without the notes and the compression of its file."""
    image = Image.open(io.BytesIO(base64.b64decode(figure["image/png"])))
    return np.asarray(image.convert("RGBA"), int)


def keep_unchanged_figures(cell: NotebookNode, before: NotebookNode) -> None:
    """Put back the stored file of each figure that looks the same."""
    for new, old in zip(figures(cell), figures(before), strict=False):
        drawn, stored = pixels(new), pixels(old)
        if drawn.shape == stored.shape and np.abs(drawn - stored).max() <= FAINT:
            new["image/png"] = old["image/png"]


def settle(notebook: NotebookNode, stored: NotebookNode) -> None:
    """Take out of an executed notebook all that can differ when its results do not."""
    notebook.metadata = {
        "kernelspec": stored.metadata["kernelspec"],
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for cell, before in zip(notebook.cells, stored.cells, strict=True):
        cell.metadata = {k: v for k, v in cell.metadata.items() if v and k in ("tags", "mystnb")}
        if cell.cell_type == "code":
            cell.outputs = joined(cell.outputs)
            keep_unchanged_figures(cell, before)


def execute(path: Path) -> Path:
    """Run one notebook. An unchanged result leaves its file as it was."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    notebook = papermill.execute_notebook(
        path, None, cwd=path.parent, progress_bar=False, extra_arguments=["--log-level=CRITICAL"]
    )
    settle(notebook, nbformat.read(path, 4))
    nbformat.write(nbformat.from_dict(notebook), path)
    if FAILED_CLAIM in path.read_text(encoding="utf-8"):
        raise AssertionError(f"A result contradicts the text of {path.name}: see its output.")
    return path


def main() -> None:
    """Run the notebooks on up to four cores."""
    chapters = set(NOTEBOOKS.glob("*/*.ipynb")) - set(NOTEBOOKS.glob("*/*.rerun.ipynb"))
    paths = [Path(name).resolve() for name in sys.argv[1:]] or sorted(chapters)
    compile_kernels.main()
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for path in pool.map(execute, paths):
            print(f"executed {path.name}", flush=True)


if __name__ == "__main__":
    main()
