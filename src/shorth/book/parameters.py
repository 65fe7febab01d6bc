"""Checks of a notebook's parameters, which are found in the cells that its kernel has run."""

import ast
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from shorth.checks import MAX_DRAWS, check_count, check_level
from shorth.errors import InputError, check_choice

INJECTED = "# Parameters\n"  # how the cell that papermill adds begins


def _runs(value: Any, name: str) -> int:
    from shorth.studies import runner, verdicts  # only the simulations need the studies

    return check_count(value, name, verdicts.LEAST_RUNS, runner.MOST_RUNS)


def _tables(value: Any, name: str) -> Any:
    from shorth.studies import catalogue

    try:
        catalogue.cells(value)
    except InputError as error:
        raise InputError(f"{name} cannot be {value!r}. {error}") from None
    return value


def _folder(value: Any, name: str) -> Any:
    from shorth.studies.store import check_folder

    return check_folder(value, name)


def _settings(value: Any, name: str) -> Any:
    from shorth.studies.settings import parsed

    try:
        parsed(value)
    except InputError as error:
        raise InputError(f"{name} cannot be {value!r}. {error}") from None
    return value


CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "level": check_level,
    "draws": lambda value, name: check_count(value, name, 2, MAX_DRAWS),
    "seed": lambda value, name: check_count(value, name, 0, 2**32),
    "runs": _runs,
    "tables": _tables,
    "results": _folder,
    "settings": _settings,
}


def assigned(cell: str) -> dict[str, Any]:
    """The names that a cell sets, with their values. One that is no literal counts as None."""
    found: dict[str, Any] = {}
    with suppress(SyntaxError):
        for statement in ast.parse(cell).body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    found[name] = None
                    with suppress(ValueError):
                        found[name] = ast.literal_eval(value)
    return found


def _declared(history: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The defaults, from the last cell that set `seed`, and what papermill then set."""
    given: dict[str, Any] = {}
    for cell in reversed(history):
        if cell.startswith(INJECTED) and not given:
            given = assigned(cell)
        elif "seed" in (defaults := assigned(cell)):
            return defaults, given
    return {}, {}


def check(namespace: dict[str, Any]) -> dict[str, Any]:
    """Refuse a misspelt or bad parameter by name. Returns those that are not at their defaults.

    A count such as 1e3 is replaced by its integer.
    """
    defaults, given = _declared(namespace["In"])
    for name in given:
        if not name.startswith("PAPERMILL_"):  # its flag --inject-paths sets these
            check_choice("parameter", name, defaults)
    for name, default in defaults.items():
        if name in CHECKS and (namespace[name] is not None or default is not None):
            namespace[name] = CHECKS[name](namespace[name], f"The parameter {name}")
    changed = (name for name in defaults if name in given and namespace[name] != defaults[name])
    return {name: namespace[name] for name in changed}
