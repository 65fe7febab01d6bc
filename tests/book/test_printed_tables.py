"""A printed table shows what the text beside it says."""

import re

import nbformat
from helpers import ROOT

CELL = r'<td( class="differs")?>[^<]*<i>(\S+) to (\S+)</i><br><small>(?:<a .*?>)?([\d.]+)'


def test_a_figure_is_shaded_just_when_it_lies_outside_its_band_as_shown():
    page = nbformat.read(ROOT / "notebooks" / "simulations" / "dustin.ipynb", 4)
    outputs = (output for cell in page.cells for output in cell.get("outputs", ()))
    html = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    cells = re.findall(CELL, html)
    assert len(cells) == 183
    for shaded, low, high, printed in cells:
        assert bool(shaded) != (float(low) <= float(printed) <= float(high))
