"""Some methods, tried on the same rows of one design: a printed one, or the reader's own."""

import pickle
import random
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shorth import api
from shorth.arrays import Floats, Limits
from shorth.comparing.measures import interval_score
from shorth.errors import FitError, InputError, first_line, listing, unwarned
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import METHODS, resolve
from shorth.intervals.request import Request
from shorth.studies.fingerprint import packed
from shorth.studies.scenario import Bench, Outcome, Scenario, judged

ROLES = {"trials": "trials", "event": "event", "group": "groups"}  # by column, `fit`'s argument
# A run's further streams of random numbers. No method's depend on which others are tried.
FOR_FIT, FOR_METHOD, FOR_DESIGN = 1, 2, 3
_GLOBAL_GENERATORS = threading.RLock()  # which a Dask worker's threads share

Found = Limits | BaseException


class Run(NamedTuple):
    """The rows of one run, as the two kinds of method need them."""

    y: Floats  # the new rows' responses
    tables: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]  # fresh copies of `train` and `new`
    named: Callable[[str, np.random.Generator], Found]  # the limits of a column, or of our method


@contextmanager
def _seeded(seed: list[int]) -> Iterator[None]:
    """Seed NumPy's and Python's global generators for a while; scikit-learn draws on the first."""
    with _GLOBAL_GENERATORS:
        before, state = np.random.get_state(legacy=False), random.getstate()
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))
        random.seed(str(seed))
        try:
            yield
        finally:
            np.random.set_state(before)
            random.setstate(state)


@dataclass(frozen=True)
class Function:
    """A reader's function, which travels to a worker with its code."""

    call: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return _unpacked, (packed(self.call),)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"A function cannot be sent to another process ({first_line(error)}). Use jobs=1."
            ) from None


def _unpacked(content: bytes) -> Function:
    return Function(pickle.loads(content))


def as_tables(train: Rows, new: Rows, recipe: Recipe) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A printed design's rows as a reader's method gets them: `new` has no `y` and no `event`."""
    family, tables = recipe.family, []
    for rows in (train, new):
        x = rows.x[:, recipe.intercept :]
        columns: dict[str, Any] = {}
        if rows is train:
            columns["y"] = rows.y.astype(int) if family.discrete else rows.y
        columns |= {f"x{j}": values for j, values in enumerate(x.T, 1)}
        if family.has_trials:
            columns["trials"] = rows.trials.astype(int)
        if family.survival and rows is train:
            columns["event"] = rows.event.astype(int)
        tables.append(pd.DataFrame(columns))
    return tables[0], tables[1]


def drawn(design: Function, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """One run of a reader's design: its training rows, and its new rows and their responses."""
    made = design.call(rng)
    if not (isinstance(made, tuple | list) and len(made) == 2):
        raise InputError(f"design must return (train, new); got {type(made).__name__}.")
    for name, table in zip(("train", "new"), made, strict=True):
        if not (isinstance(table, pd.DataFrame | dict) and "y" in table and np.size(table["y"])):
            raise InputError(
                f"The design's {name} must be a DataFrame with some rows and a column 'y'. The new "
                "rows' y is kept from the methods, and judges them."
            )
    train, new = map(pd.DataFrame, made)
    y = np.array(pd.to_numeric(new["y"], errors="coerce"), float)
    if not np.isfinite(y).all() or ("event" in new and not new["event"].all()):
        raise InputError("The design's new rows need a finite y, and none may be censored.")
    return train, new.drop(columns=["y", "event"], errors="ignore"), y


def _checked(table: Any, index: pd.Index) -> Limits:
    """The limits in what a reader's method returned, or an error if they make no sense.

    They are taken in order, unless they have the new rows' `index` in another order.
    """

    def in_order(limits: Any) -> Floats:
        labelled = isinstance(limits, pd.Series) and not isinstance(limits.index, pd.RangeIndex)
        if labelled and index.is_unique and len(limits) == len(index):
            limits = limits.loc[index] if index.isin(limits.index).all() else limits
        return np.array(limits, float).ravel()

    try:
        lower, upper = in_order(table["lower"]), in_order(table["upper"])
    except (LookupError, TypeError, ValueError):
        what = f"the columns {listing(table)}" if hasattr(table, "keys") else type(table).__name__
        raise InputError(f"It must return a table of 'lower' and 'upper'; got {what}.") from None
    if not lower.size == upper.size == len(index):
        sizes = f"{lower.size} lower and {upper.size} upper limits"
        raise InputError(f"It gave {sizes} for {len(index)} new rows.")
    if (lower > upper).any():
        raise InputError("It gave a lower limit above its upper limit.")
    return lower, upper


def _measured(found: Mapping[str, Found], y: Floats, level: float) -> Outcome:
    """Each method's coverage, length and interval score, and each pair's difference in score.

    The store drops values that are not finite, so `unbounded` records an infinite length. An
    interval that randomising has left empty has the length 0.
    """
    outcome: Outcome = {}
    scores = dict.fromkeys(found, np.nan)
    for name, limits in found.items():
        if isinstance(limits, tuple) and not ((limits[0] < np.inf) & (limits[1] > -np.inf)).all():
            limits = InputError("It gave a limit that is missing, or infinite the wrong way.")
        if isinstance(limits, BaseException):
            kind = "" if isinstance(limits, InputError) else f"{type(limits).__name__}: "
            outcome |= judged({name: None}, y) | {f"{name}/error": kind + first_line(limits)}
        else:
            lower, upper = limits[0], np.maximum(*limits)
            length = (upper - lower).sum() / y.size
            outcome |= judged({name: limits}, y) | {f"{name}/length": length}
            scores[name] = interval_score(lower, upper, y, level).sum() / y.size
        outcome[f"{name}/score"] = scores[name]
        outcome[f"{name}/unbounded"] = np.isinf(outcome[f"{name}/length"])
    pairs = combinations(found, 2)
    return outcome | {difference(a, b): scores[a] - scores[b] for a, b in pairs}


def difference(first: str, second: str) -> str:
    """The name of the statistic that is the first method's score less the second's."""
    return f"{first!r} - {second!r}/difference"


@dataclass(frozen=True)
class Trial(Scenario):
    """Methods on one design. The `name` must change whenever any of the other fields does."""

    folder = "trials"

    name: str
    design: Bench | Function = field(compare=False)
    methods: Mapping[str, str | Function] = field(compare=False)  # by their names in the result
    level: float = field(compare=False)
    printed: frozenset[str] = field(compare=False, default=frozenset())  # the design's own columns
    family: str = field(compare=False, default="")  # for the package's methods on a reader's design

    @property
    def key(self) -> str:
        """A file name."""
        return self.name

    def generator(self, seed: int, run: int) -> np.random.Generator:
        """A printed design has the stored study's random numbers, whatever the methods are.

        A reader's design has the same ones at every setting, which steadies a comparison of those.
        """
        if isinstance(self.design, Bench):
            return self.design.scenario.generator(seed, run)
        return np.random.default_rng([seed, 0, run])

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once. A method's error is recorded, and the others go on."""
        entropy = list(rng.bit_generator.seed_seq.entropy)  # type: ignore[attr-defined]
        seed, found = [*entropy, FOR_METHOD], dict[str, Found]()
        with unwarned(), np.errstate(all="ignore"):
            if isinstance(self.design, Bench):
                y, tables, named = self._printed(self.design, rng, entropy)
            else:
                y, tables, named = self._readers(self.design, rng, entropy)
            for label, method in self.methods.items():
                try:
                    if isinstance(method, str):
                        found[label] = named(method, np.random.default_rng(seed))
                    else:
                        train, new = tables()
                        index = new.index
                        with _seeded(seed):
                            found[label] = _checked(method.call(train, new, self.level), index)
                except (Exception, SystemExit) as error:  # anything can go wrong in a reader's code
                    found[label] = error
            return _measured(found, y, self.level)

    def _readers(self, design: Function, rng: np.random.Generator, entropy: list[int]) -> Run:
        """A run of a reader's design. Our methods are called as the reader would call them."""
        with _seeded([*entropy, FOR_DESIGN]):
            train, new, y = drawn(design, rng)
        roles: Any = {ROLES[name]: name for name in ROLES if name in train}
        numbered = [name for name in train if re.fullmatch(r"x\d+", str(name))]
        used = train[["y", *numbered, *roles.values()]] if numbered else train
        model = cache(lambda: api.fit("y ~ .", used, self.family, **roles))

        def named(name: str, rng: np.random.Generator) -> Found:
            limits = model().predict_interval(new, level=self.level, method=name, seed=rng)
            return _checked(limits, new.index)

        return Run(y, lambda: (train.copy(), new.copy()), named)

    def _printed(self, bench: Bench, rng: np.random.Generator, entropy: list[int]) -> Run:
        """A run of a printed design. Our methods share one fit, and keep within the support."""
        train, new = bench.rows(rng)
        columns = self._columns(bench, train, new, rng)
        seed = [*entropy, FOR_FIT]
        fit = cache(lambda: estimate(bench.recipe, train, np.random.default_rng(seed)))

        def named(name: str, rng: np.random.Generator) -> Found:
            if name in columns:
                return columns[name]
            method = METHODS[resolve(name, fit())]
            ordered = fit().in_own_order() if method.own_order else fit()
            rule = method.prepare(ordered, Request(self.level, rng))
            return bench.recipe.within_support(rule(new), new)

        return Run(new.y, partial(as_tables, train, new, bench.recipe), named)

    def _columns(
        self, bench: Bench, train: Rows, new: Rows, rng: np.random.Generator
    ) -> dict[str, Found]:
        """The printed columns that are among the methods. Later ones are never computed."""
        wanted = {each for each in self.methods.values() if isinstance(each, str)} & self.printed
        found: dict[str, Found] = {}
        failure = InputError("This column is not defined for this family.")
        try:
            columns = bench.columns(train, new, self.level, wanted, rng) if wanted else ()
            for name, limits in columns:
                found[name] = limits or FitError("The fit, or most of its refits, failed.")
                if wanted <= found.keys():
                    break
        except InputError as error:
            failure = error
        return {name: found.get(name, failure) for name in wanted}
