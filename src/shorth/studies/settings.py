"""A printed table's cells at other settings, such as another n.

A cell's settings are text, as they are in the files of printed figures.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks
from shorth.errors import InputError, check_choice, listing
from shorth.studies.fingerprint import fingerprint
from shorth.studies.papers import dustin, olive2007
from shorth.studies.scenario import Study
from shorth.studies.trial import Trial

Settings = dict[str, list[Any]]
MOST_SETTINGS = 10_000  # combinations; more is surely a slip, and would take days


def _whole(least: int, most: int) -> Callable[[Any, str], int]:
    return lambda value, name: checks.check_count(value, name, least, most)


def _between(low: float, high: float) -> Callable[[Any, str], float]:
    def check(value: Any, name: str) -> float:
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise InputError(f"{name} must be a number from {low} to {high}; got {value!r}.")
        return float(value)

    return check


NUMBERS: dict[str, Callable[[Any, str], float]] = {
    "trials": _whole(1, checks.MAX_TABLE),
    "intercept": _between(-20, 20),  # with `a`, so that a Poisson mean e^η can still be drawn
    "a": _between(0.001, 5),
    "n": _whole(2, checks.MAX_DRAWS),
    "p": _whole(2, checks.MAX_COLUMNS),
    "k": _whole(1, checks.MAX_COLUMNS),
    "psi": _between(0, 0.9999),  # at 1 the predictors are all the same
    "draws": _whole(2, checks.MAX_REFITS),
    "x_new": _between(0.001, 100),  # a gamma mean is 1 / (0.08 x), and the others are e^(0.15 x)
    "new_rows": _whole(1, checks.MAX_REFITS),
    "alpha": checks.check_level,
    "level": checks.check_level,
}
NAMES = ("family", "errors", "criterion", *NUMBERS)
MEANING = ("method", "target", "measure")  # with its settings, these say what a cell is of


def value_of(text: str) -> Any:
    """A setting's text as a whole number, a decimal or fraction such as 5/3, a word, or None."""
    try:
        number = Fraction(text)
    except (ValueError, ZeroDivisionError):
        return text or None
    return int(number) if re.fullmatch(r"-?\d+", text) else float(number)


def listed(settings: Mapping[str, Any]) -> Settings:
    """Each setting's values as a list. A list, tuple, range or array is several values."""
    several = list | tuple | range | np.ndarray | pd.Series | pd.Index
    found = {
        name: list(given) if isinstance(given, several) and np.ndim(given[:0]) else [given]
        for name, given in settings.items()
    }
    for name in (name for name, values in found.items() if not values):
        raise InputError(f"The setting {name} has no values.")
    if math.prod(map(len, found.values())) > MOST_SETTINGS:
        raise InputError(f"The settings have more than {MOST_SETTINGS:,} combinations.")
    return found


def parsed(given: Any) -> Settings:
    """Settings from a dict, or from text such as "n=37,500 psi=0", or from a list of such texts."""
    if isinstance(given, Mapping):
        return listed(given)
    texts = map(str, given) if isinstance(given, list | tuple) else [str(given)]
    found: Settings = {}
    for part in re.sub(r"\s*([=,])\s*", r"\1", " ".join(texts)).split() or [""]:
        name, _, values = part.partition("=")
        if not (name and all(values.split(","))) or name in found:
            raise InputError(
                f"Write each setting once, as NAME=VALUES, such as n=37,500; got {given!r}."
            )
        found[name] = values.split(",")
    return listed(found)


def names_in(cells: pd.DataFrame) -> list[str]:
    """The settings that some of these cells have."""
    return [name for name in NAMES if name in cells and (cells[name] != "").any()]


def _text(name: str, value: Any, study: Study) -> str:
    """A reader's value of a setting, checked, as a file of printed figures would hold it."""
    if name in NUMBERS:
        number = NUMBERS[name](value_of(value) if isinstance(value, str) else value, name)
        return repr(int(number) if number == int(number) else number)
    words: dict[str, Iterable[str]] = {"errors": olive2007.ERRORS, "criterion": dustin.CRITERIA}
    check_choice(name, value, words.get(name, study.families))
    return value


def _check_design(cell: Any, study: Study) -> None:
    """Refuse settings of the 2021 paper's design that do not suit each other."""
    n, p, k = int(cell.n), int(cell.p), int(cell.k)
    # The Weibull's p has no intercept, and a bootstrap table tests the inactive coefficients.
    most = p - (cell.family != "weibull") - (study.bench is None)
    if k > most:
        raise InputError(f"With p={p}, k may be at most {most}, and here it is {k}. Set k too.")
    if cell.family == "binomial" and not getattr(cell, "trials", ""):
        raise InputError("The binomial family needs the setting trials.")
    if n * p > checks.MAX_CELLS:
        raise InputError(f"n times p may be at most {checks.MAX_CELLS:,}.")


def replaced(table: pd.DataFrame, study: Study, settings: Settings) -> pd.DataFrame:
    """One printed table's cells, with each combination of the settings in place of its own."""
    table = table.assign(**dict(study.unprinted))
    known = [name for name in names_in(table) if name != "family" or study.families]
    known += ["trials"] * ("family" in settings and "k" in known and "trials" not in known)
    for name in settings:
        if name not in known:
            raise InputError(
                f"{table['table'].iloc[0]} has no setting {name!r}. It has {listing(known, 12)}."
            )
    texts = [[_text(name, each, study) for each in values] for name, values in settings.items()]
    table = pd.concat(
        [table.assign(**dict(zip(settings, each, strict=True))) for each in product(*texts)],
        ignore_index=True,
    )
    if "trials" in table:
        table["trials"] = table["trials"].where(table["family"] == "binomial", "")
    if "criterion" in table:
        table["criterion"] = table["criterion"].where(table["method"] != "BMA", "")
    if "k" in known:
        for cell in table.drop_duplicates(names_in(table)).itertuples():
            _check_design(cell, study)
    return table[~pd.Series(_meanings(table)).duplicated()]


def _meanings(cells: pd.DataFrame) -> list[tuple[Any, ...]]:
    """What each cell is a figure of, whatever the digits with which a setting is written."""
    columns = cells.reindex(columns=[*NAMES, *MEANING], fill_value="")
    values = {text: value_of(text) for text in pd.unique(columns.to_numpy().ravel())}
    return [tuple(map(values.get, row)) for row in columns.to_numpy()]


def at_settings(
    table: pd.DataFrame, whole: pd.DataFrame, study: Study, settings: Settings
) -> pd.DataFrame:
    """A table's cells at other settings, each with the scenario and statistic that give its figure.

    A cell that the table prints, or else that the `whole` study prints, is that printed cell. Any
    other has no name and no printed figure. Its scenario is a `Trial` of the table's columns,
    unless the table has measures that only the study's own scenario gives.
    """
    printed = pd.concat([whole, table], ignore_index=True).assign(**dict(study.unprinted))
    by_meaning = dict(zip(_meanings(printed), printed.to_dict("records"), strict=True))
    cells = replaced(table, study, settings)
    bench = study.bench if set(table["measure"]) <= {"coverage", "length"} else None
    columns, names = dict(zip(table["method"], table["method"], strict=True)), names_in(cells)
    trials, found = dict[str, Trial](), []
    for cell, meaning in zip(cells.itertuples(index=False), _meanings(cells), strict=True):
        row = cell._asdict()
        if meaning in by_meaning:
            found.append(row | by_meaning[meaning] | {"table": cell.table})
        elif row["n"] != "inf":  # which has no rows to simulate
            if bench is None:
                scenario, statistic = study.locate(cell)
            else:
                what = study.file, meaning[: len(NAMES)], list(columns)
                name = f"{'_'.join(row[each] for each in names if each in settings)}"
                name = f"{study.file}_{name}_{fingerprint(what)}".replace("/", "-")
                level = float(row.get("level") or 1 - Fraction(row.get("alpha") or "0.05"))
                if name not in trials:
                    trials[name] = Trial(name, bench(cell), columns, level, frozenset(columns))
                scenario, statistic = trials[name], f"{cell.method}/{cell.measure}"
            unprinted = {"cell": "", "printed": "", "scenario": scenario, "statistic": statistic}
            found.append(row | unprinted)
    return pd.DataFrame(found).fillna("")
