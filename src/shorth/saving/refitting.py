"""Saving a model as its call, its table and a check; and loading it by fitting again."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from shorth import __version__, checks
from shorth.adapters.as_call import repeated
from shorth.errors import InputError, first_line, unwarned, warn
from shorth.saving import check, columns, document
from shorth.tables import vetting
from shorth.tables.building import TableFit
from shorth.tables.call import OPTIONS, Call, as_of_library, fitted

GENERATORS = "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"
# What reading raises if a member is absent, or of the wrong type or size.
MALFORMED = (
    ArithmeticError, AssertionError, AttributeError, LookupError, RecursionError, TypeError,
    ValueError,
)  # fmt: skip


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name; got {type(path).__name__}.")
    return Path(path)


@contextmanager
def _refusing(start: str) -> Iterator[None]:
    """Give every reason why a file cannot be used as an `InputError` with this start."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{start}: {error}") from None
    except OSError as error:
        raise InputError(f"{start}: {error.strerror or first_line(error).rstrip('.')}.") from error
    except MemoryError:
        raise InputError(f"{start}: there is not enough memory.") from None


def _stored_seed(seed: Any) -> Any:
    """An integer as it is, or a generator's state with its arrays as lists."""
    if not isinstance(seed, dict):
        return np.asarray(seed).tolist()
    if seed.get("bit_generator", GENERATORS[0]) not in GENERATORS:
        raise InputError("its seed is not one of NumPy's own generators. Fit it with an integer.")
    return {name: _stored_seed(part) for name, part in seed.items()}


def _seed(found: Any) -> checks.Seed:
    if not isinstance(found, dict):
        return found
    # NumPy reads its tables at these two places without checking them against their lengths.
    within = 0 <= found["state"].get("pos", 0) <= 624 and 0 <= found.get("buffer_pos", 0) <= 4
    if found["bit_generator"] not in GENERATORS or not within:
        raise ValueError("a seed of no known generator")
    bits = getattr(np.random, found["bit_generator"])(0)
    bits.state = found
    return np.random.Generator(bits)


def _learner(built: TableFit) -> dict[str, str] | None:
    """How a model's learner prints, and the version of scikit-learn."""
    if not built.fit.recipe.learned:
        return None
    description = " ".join(repr(built.library_object).split())
    return {"description": description, "scikit-learn": import_module("sklearn").__version__}


def _labels(values: dict[str, Any], convert: Any) -> dict[str, Any]:
    return {name: convert(value) for name, value in values.items()}


def save(built: TableFit, call: Call | None, path: Any) -> None:
    """Write a fit that `call` made. A library's has no call, and is replaced by one that has."""
    path = _path(path)
    if call is None:
        built, call = repeated(built)
    table, positional = call.table(built), built.encoder.design.positional
    with unwarned(), _refusing(f"The model cannot be saved as {path}"):
        evaluated = vetting.expressions(call.formula, table.columns, call.options)
        beyond = next((each for each in evaluated if not vetting.is_plain(each)), None)
        members = {
            "formula": call.formula,
            "family": call.family,
            "options": _labels(call.options, columns.stored_label),
            "seed": _stored_seed(call.seed),
            "learner": _learner(built),
            "library": call.library and {"name": call.library, "array_columns": positional},
            "check": check.of(built),
            "spellings": {k: _labels(v, columns.stored_label) for k, v in call.spellings.items()},
            "table": columns.stored_table(table),
        }
        document.write(path, members)
    if beyond is not None:
        warn(
            f"'{beyond}' {vetting.BEYOND}, so the file will open only with trust=True. For one "
            "that anybody can open safely, compute it as a column first."
        )


def _refitted(members: dict[str, Any], learner: Any, trust: bool) -> tuple[TableFit, Call]:
    """The fit of a file's call to its table."""
    table, text = columns.table(members["table"]), members["formula"]
    options = _labels(members["options"], columns.label)
    options = {name: value for name, value in options.items() if value is not None}
    if unknown := options.keys() - set(OPTIONS):
        raise InputError(f"it needs the argument {min(unknown)} of fit. Install a later version.")
    if members["learner"] is None and learner is not None:
        raise InputError("its model has no learner. Leave that argument out.")
    if members["learner"] is not None and learner is None:
        raise InputError(
            f"its model has a learner, {members['learner']['description']}, and a file holds no "
            "code. In Python, pass that again: shorth.load(path, learner=...)."
        )
    seed = _seed(members["seed"])
    with nullcontext() if trust else vetting.guarded(text, table.columns, options):
        built, call = fitted(text, table, members["family"], options, learner, seed)
    spellings = {name: _labels(own, columns.label) for name, own in members["spellings"].items()}
    if (library := members["library"]) is not None:
        built = as_of_library(built, library["array_columns"] and [*library["array_columns"]])
    return built, replace(call, library=library and library["name"], spellings=spellings)


def _difference(members: dict[str, Any], built: TableFit) -> str | None:
    """A warning, if the answers are not those that were saved. Another learner is refused."""
    kept, version = members["check"], members["version"]
    if not 0 < len(kept["rows"]) <= len(built.fit.sample):
        raise ValueError("a check of too few or too many rows")
    saved = np.array([kept[name] for name in check.COLUMNS], float)
    moved = check.change(saved, check.answers(built, kept["rows"], kept["level"], kept["seed"]))
    if moved is None:
        return None
    then, now = f"shorth {version}", f"shorth {__version__}"
    if (theirs := members["learner"]) and (ours := _learner(built)):
        then += f" with scikit-learn {theirs['scikit-learn']}"
        now += f" with scikit-learn {ours['scikit-learn']}"
        kinds = {each["description"].partition("(")[0] for each in (theirs, ours)}
        if len(kinds) > 1 or (then == now and theirs != ours):  # versions print it differently
            raise InputError(
                f"it was saved with another learner, {theirs['description']}. "
                f"With this one, {moved}"
            )
    cause = f"It was saved by {then}, and this is {now}."
    if then == now:
        cause = f"It was saved by {then} too, but other libraries or machines can differ."
    return f"{moved} {cause} The model can be used, and saving it again accepts its new answers."


def load(path: Any, learner: Any, trust: bool) -> tuple[TableFit, Call]:
    """Fit a file's model again, with a warning if its answers have changed.

    What the first fit said of the table, such as that rows were dropped, is not said again.
    """
    path, trust = _path(path), checks.check_switch(trust, "trust")
    with unwarned(), _refusing(f"{path} cannot be opened"):
        try:
            members = document.read(path)
            built, call = _refitted(members, learner, trust)
            difference = _difference(members, built)
        except InputError:
            raise
        except MALFORMED as error:
            raise InputError(f"it does not follow the format ({first_line(error)}).") from error
    if difference is not None:
        warn(f"The answers of {path} have changed: {difference}")
    return built, call
