"""Parameters are checked without a kernel here: a namespace stands for the cells that have run."""

import nbformat
import pytest
from helpers import ROOT

from shorth import InputError
from shorth.book import parameters

NOTEBOOKS = sorted(set(ROOT.glob("notebooks/*/*.ipynb")) - set(ROOT.glob("notebooks/*/*.rerun.*")))
SIMULATION = 'tables = "all"\nruns = None  # as many as are stored\nseed = 0\nresults = None'
EXAMPLE = "level = 0.95\ndraws = 1000\nseed = 0"


def after(declared, **given):
    injected = "# Parameters\n" + "".join(f"{name} = {it!r}\n" for name, it in given.items())
    namespace = {"In": ["", declared, *[injected] * bool(given), "setup()"]}
    exec(f"{declared}\n{injected}", namespace)
    return namespace


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_parameter_of_every_notebook_is_checked_before_it_is_used(path):
    declared, following, *_ = (c for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    assert "parameters" in declared.metadata.tags
    assert "\nsetup()" in following.source
    assert parameters.check(after(declared.source)) == {}
    for name in parameters.assigned(declared.source):
        with pytest.raises(InputError, match=f"^The parameter {name} "):
            parameters.check(after(declared.source, **{name: -5}))


@pytest.mark.parametrize(
    ("declared", "name", "value"),
    [
        *((SIMULATION, "runs", value) for value in (1, 0, 2.5, "many", True)),
        *((SIMULATION, "tables", value) for value in (4.5, "olive2021:7", "", None)),
        *((SIMULATION, "results", value) for value in ("", __file__, f"{__file__}/below")),
        *((EXAMPLE, "level", value) for value in (95, 1, "0.9", None)),
        (EXAMPLE, "draws", None),
        (EXAMPLE, "seed", 0.5),
    ],
)
def test_a_bad_value_is_named(declared, name, value):
    with pytest.raises(InputError, match=f"^The parameter {name} ") as raised:
        parameters.check(after(declared, **{name: value}))
    assert repr(value) in str(raised.value)


def test_a_value_that_was_typed_into_the_cell_is_checked():
    with pytest.raises(InputError, match="level must lie strictly between"):
        parameters.check(after(EXAMPLE.replace("0.95", "90 + 5")))


def test_a_misspelt_parameter_is_named():
    with pytest.raises(InputError, match=r"Unknown parameter 'run'\. Did you mean 'runs'"):
        parameters.check(after(SIMULATION, run=20))


def test_good_values_pass_and_those_that_changed_are_returned():
    namespace = after(SIMULATION, tables=["dustin:2"], runs=1e3, seed=0, PAPERMILL_INPUT_PATH="a")
    assert parameters.check(namespace) == {"tables": ["dustin:2"], "runs": 1000}
    assert type(namespace["runs"]) is int


def test_a_later_variable_is_not_taken_for_a_parameter():
    assert parameters.check(after(EXAMPLE) | {"runs": [1, 2]}) == {}
