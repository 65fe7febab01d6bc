"""Executing a notebook whose results have not changed leaves its file as it was."""

import base64
import io
from importlib import import_module

import pytest
from helpers import ROOT
from nbformat.v4 import new_code_cell, new_notebook, new_output
from PIL import Image


@pytest.fixture
def settle(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return import_module("execute_notebooks").settle


def notebook(*outputs, **metadata):
    cell = new_code_cell(id="cell", outputs=list(outputs), metadata=metadata)
    return new_notebook(cells=[cell], metadata={"kernelspec": {"name": "a", "display_name": "a"}})


def printed(text, name="stdout"):
    return new_output("stream", name=name, text=text)


def figure(dot=255, width=20, **options):
    image, file = Image.new("L", (width, 20), 255), io.BytesIO()
    image.putpixel((3, 3), dot)
    image.save(file, "png", **options)
    return new_output("display_data", {"image/png": base64.b64encode(file.getvalue()).decode()})


def test_a_split_stream_is_joined_and_the_order_kept(settle):
    rest = figure(), printed("c"), printed("d", "stderr")
    executed = notebook(printed("a"), printed("b"), *rest, papermill={"duration": 1.5})
    settle(executed, notebook())
    expected = notebook(printed("ab"), figure(), printed("c"), printed("d", "stderr"))
    assert executed.cells == expected.cells


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"compress_level": 0}, True),
        ({"dot": 253}, True),
        ({"dot": 200}, False),
        ({"width": 21}, False),
    ],
)
def test_a_figure_is_kept_only_if_it_looks_the_same(change, kept, settle):
    assert figure(**change) != figure()
    executed = notebook(figure(**change))
    settle(executed, notebook(figure()))
    assert executed.cells[0].outputs == [figure() if kept else figure(**change)]
