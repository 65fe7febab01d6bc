"""A first run: no wait for the compiler, no need to write, and bars only where watched."""

import io
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

from shorth import progress
from shorth.kernels import jit

FITS = """
import json, shorth
data = shorth.datasets.load("ceriodaphnia")
found = [
    shorth.fit("count ~ . + I(concentration ** 2)", data, family, select=select).predict_interval()
    for family, select in [("gaussian", "backward-aic"), ("negative-binomial", None)]
]
"""
NOTICE = "compiling numerical kernels"


def fresh(script, **settings):
    """Run a script in a new process, with none of our own settings."""
    plain = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SHORTH_", "NUMBA_"))
    }
    done = subprocess.run(
        [sys.executable, "-c", script], env=plain | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_small_fits_need_no_compiling_and_give_the_compiled_answers(tmp_path):
    patient = "import shorth.kernels.jit as jit\njit.PATIENCE = 1e9\n"
    done = fresh(
        f"{patient}{FITS}print(json.dumps([x.values.tolist() for x in found]))",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    assert NOTICE not in done.stderr and not list(tmp_path.rglob("*.nbi"))
    here = {}
    exec(FITS, here)
    np.testing.assert_allclose(json.loads(done.stdout), here["found"], rtol=1e-6)


LARGE_SAMPLE = (
    "import shorth\nfor _ in range(2): print(shorth.shortest_interval(range(20_000), count=5))"
)


def test_compiling_is_said_once_and_loading_is_not(tmp_path):
    first, second = (fresh(LARGE_SAMPLE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count(NOTICE) == 1 and second.stderr == ""


def test_it_works_where_nothing_can_be_written(tmp_path):
    """A file in the place of each folder stops even root."""
    site = tmp_path / "site"
    shutil.copytree(
        ROOT / "src/shorth", site / "shorth", ignore=shutil.ignore_patterns("__pycache__")
    )
    for path in (site / "shorth/kernels/__pycache__", tmp_path / "home"):
        path.touch()
    home = str(tmp_path / "home")
    done = fresh(LARGE_SAMPLE, PYTHONPATH=str(site), HOME=home, XDG_CACHE_HOME=home)
    assert done.stdout.startswith("(0.0, 4.0)") and "set NUMBA_CACHE_DIR" in done.stderr


def _overflowing(values):
    values[0] += 1
    return 1.0 / (values.size - 1)


def test_where_python_would_raise_the_compiled_form_starts_afresh(monkeypatch):
    monkeypatch.setattr(jit.Kernel, "always", False)
    kernel, values = jit.Kernel(_overflowing), np.zeros(1)
    kernel.ready = False
    assert kernel(values) == np.inf and values[0] == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "quiet", "shown"),
    [
        (Terminal, 0, "0", True),
        (io.StringIO, 0, "0", False),
        (Terminal, 60, "0", False),
        (Terminal, 0, "1", False),
    ],
)
def test_a_bar_shows_only_on_a_terminal_after_its_delay(
    stream, delay, quiet, shown, ceriodaphnia, monkeypatch
):
    monkeypatch.setenv("SHORTH_QUIET", quiet)
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(progress._thread, "busy", False, raising=False)
    monkeypatch.setattr(sys, "stderr", stream())
    ceriodaphnia.predict_interval(method="bootstrap", draws=20)
    assert ("Refitting" in sys.stderr.getvalue()) == shown
