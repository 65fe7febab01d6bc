"""`shorth report`: run the packaged notebook, and wrap its output in one page."""

import json
import logging
import os
import sys
import tempfile
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

from shorth.atomic import write_atomically
from shorth.cli.arguments import Arguments
from shorth.cli.predict import output_path
from shorth.errors import InputError, extra, warn
from shorth.files import formats

WARNINGS = "application/vnd.shorth.warnings+json"  # the notebook's last output
SUFFIXES = ("", ".html", ".htm")
PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Prediction intervals</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: auto; padding: 1rem }}
h2 {{ margin-top: 2rem }} img {{ width: 100% }} .anchor-link {{ display: none }}
figure {{ margin: 1.5rem 0; max-width: 38rem }} p, figcaption {{ overflow-wrap: anywhere }}
table {{ border-collapse: collapse; border: 0; display: block; overflow-x: auto }}
th, td {{ padding: .2rem .5rem; text-align: right; border: 0; border-bottom: 1px solid #ddd }}
td {{ white-space: nowrap; font-variant-numeric: tabular-nums }}
tbody th {{ font-weight: normal; text-align: left }}
mark {{ background: #ffe0b8; padding: 0 .2rem }}
.words th, .words td {{ text-align: left }} .words td:first-child {{ white-space: normal }}
.verdict {{ padding: .8rem 1rem; border-left: .4rem solid #E69F00; background: #fff6e0 }}
.verdict strong {{ display: block; font-size: 1.2rem }}
.spoils {{ border-color: #D55E00; background: #fdebe0 }}
.aside {{ border-color: #009E73; background: #e6f6f1 }}
@media (max-width: 30rem) {{ table {{ font-size: .8rem }} th, td {{ padding: .2rem .3rem }} }}
</style></head><body>{body}</body></html>
"""


def _execute(arguments: Arguments, folder: Path) -> Any:
    """Run the notebook under this interpreter, whatever kernels are installed."""
    import papermill

    launch = ["-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
    kernel = {"argv": [sys.executable, *launch], "display_name": "shorth", "language": "python"}
    (folder / "kernels" / "shorth").mkdir(parents=True)
    (folder / "kernels" / "shorth" / "kernel.json").write_text(json.dumps(kernel))
    for name in ("data", "new"):
        if arguments[name] == formats.STDIN:  # which the notebook's process does not share
            (folder / "standard input").write_bytes(formats.contents(Path(formats.STDIN)))
            arguments = arguments | {name: str(folder / "standard input")}
    notebook = str(files("shorth.cli") / "report.ipynb")
    parameters = {"arguments": json.dumps(arguments)}
    unlogged = patch.object(logging.getLogger("papermill"), "disabled", True)
    with patch.dict(os.environ, JUPYTER_PATH=str(folder)), unlogged:
        try:
            return papermill.execute_notebook(
                notebook, None, parameters, kernel_name="shorth", progress_bar=False
            )
        except papermill.PapermillExecutionError as error:
            raise InputError(error.evalue) from None


def report(arguments: Arguments) -> None:
    """Write the report."""
    if not all(map(find_spec, ("papermill", "nbconvert", "ipykernel"))):
        raise InputError(f"The report needs papermill, nbconvert and ipykernel. {extra('report')}")
    from nbconvert import HTMLExporter

    if (output := output_path(arguments)) is None:
        raise InputError("The report needs a file as its --output.")
    if output.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"The report is a web page, so name it {output.with_suffix('.html')}. For a table of "
            "the limits, use shorth predict."
        )
    with tempfile.TemporaryDirectory() as folder:
        notebook = _execute(arguments, Path(folder))
    for cell in notebook.cells:  # a notice belongs on the terminal, and not on the page
        for printed in [each for each in cell.get("outputs", ()) if each.output_type == "stream"]:
            sys.stderr.write(printed.text)
            cell.outputs.remove(printed)
    for message in notebook.cells.pop().outputs[0].data[WARNINGS]:
        warn(message)
    exporter = HTMLExporter(template_name="basic", exclude_input=True, exclude_output_prompt=True)
    write_atomically(output, PAGE.format(body=exporter.from_notebook_node(notebook)[0]))
