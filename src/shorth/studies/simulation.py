"""`simulate`: any methods, on a printed design or the reader's own."""

import inspect
import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import pandas as pd

from shorth import __version__, checks, progress
from shorth.errors import InputError, check_choice, first_line, listing, warn
from shorth.families import FAMILIES
from shorth.intervals.catalogue import METHODS
from shorth.plots.simulation import plot_simulation
from shorth.studies import catalogue, runner
from shorth.studies.fingerprint import fingerprint
from shorth.studies.papers.rathnayake2019 import LEVEL, TARGETS
from shorth.studies.scenario import Scenario, Study
from shorth.studies.settings import Settings, listed, names_in, replaced, value_of
from shorth.studies.store import Session, Store, check_folder
from shorth.studies.summary import Estimate, summarise
from shorth.studies.trial import Function, Trial, difference, drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = ("coverage", "length", "score", "difference")
FIGURES = [f"{measure}{suffix}" for measure in MEASURES for suffix in ("", "_se")]
COLUMNS = {"method", *FIGURES, "failed", "first_error"}
OURS = ("auto", *METHODS)
NOTHING = Estimate(math.nan, math.nan, 0, 0)

Methods = dict[str, str | Function]
Plan = list[tuple[dict[str, Any], Scenario]]  # each setting, with its scenario


class Simulation(pd.DataFrame):
    """What `simulate` gives: a DataFrame, with a row for each setting and `method`.

    The settings' columns come first. Then there are the `coverage`, the mean `length`, the mean
    interval `score`, of which less is better, and its `difference` from the best score at that
    setting. Each has a Monte Carlo standard error, such as `score_se`, and that of the difference
    is for paired runs: those in which neither method failed. A method that failed in most runs is
    not taken for the best.

    `failed` counts the runs in which a method raised an error or gave nonsense. Its figures leave
    those out, and `first_error` has the first message. One infinite limit makes the mean length and
    score infinite. `attrs` has the `level`, the `runs` and the `seed`.
    """

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return _frame

    def plot(
        self, setting: str | None = None, axes: "Sequence[Axes] | None" = None
    ) -> "Sequence[Axes]":
        """Plot the coverages, and the scores' differences from the best, on a pair of axes.

        They are drawn against `setting`, which is by default the first that varies, among those
        that were given if any does. A method has a line for each combination of the other settings;
        to see fewer, select some rows first. A table of bootstrap inference shows its lengths.
        """
        return plot_simulation(self, setting, axes)


def _frame(*arguments: Any, **options: Any) -> pd.DataFrame:
    """A `Simulation` if the table still has all its columns, and else a plain DataFrame."""
    table = pd.DataFrame(*arguments, **options)
    return Simulation(table) if set(table.columns) >= COLUMNS else table


def _methods(methods: Any, names: Sequence[str]) -> Methods:
    """The methods by their labels. `names` are those that may be given as text."""
    if not isinstance(methods, Mapping):
        several = list(methods) if isinstance(methods, list | tuple) else [methods]
        named = (getattr(each, "func", each) for each in several)  # a partial has no name
        labels = [
            getattr(each, "__name__", each if isinstance(each, str) else "") for each in named
        ]
        if len(set(labels)) < len(labels):
            raise InputError("Two methods have one name. Give a dict from names to methods.")
        methods = dict(zip((label or "function" for label in labels), several, strict=True))
    if not methods or not all(isinstance(label, str) for label in methods):
        raise InputError("methods needs at least one method, and text for each name in a dict.")
    for label, method in methods.items():
        if callable(method):
            _check_call(method, f"Method {label!r} must take (train, new, level)", None, None, None)
        else:
            check_choice("method", method, names)
    return {label: Function(each) if callable(each) else each for label, each in methods.items()}


def _check_call(function: Any, rule: str, /, *arguments: Any, **settings: Any) -> None:
    """Refuse a function whose signature cannot take these arguments."""
    try:
        inspect.signature(function).bind(*arguments, **settings)
    except TypeError as error:
        raise InputError(f"{rule}: {error}.") from None
    except ValueError:  # a compiled function may have no signature to read
        pass


def _family_of(train: pd.DataFrame) -> str:
    """The plainest family that suits a design's training rows."""
    if "event" in train:
        return "weibull"
    if "trials" in train or train["y"].isin((0, 1)).all():
        return "binomial"
    counts = pd.api.types.is_numeric_dtype(y := train["y"]) and ((y >= 0) & (y % 1 == 0)).all()
    return "poisson" if counts else "gaussian"


def _of_function(
    design: Any, methods: Methods, settings: Settings, seed: int
) -> Iterator[tuple[dict[str, Any], dict[str, Any], Any]]:
    """For each setting of a reader's design: its values, its trial's fields, and its identity."""
    for name in settings.keys() & COLUMNS:
        raise InputError(f"A setting cannot be called {name!r}, as a column of the result is.")
    takes_family = "family" in inspect.signature(design).parameters
    for values in product(*settings.values()):
        shown = dict(zip(settings, values, strict=True))
        given = {name: each for name, each in shown.items() if name != "family" or takes_family}
        _check_call(design, "design must take (rng, **settings)", None, **given)
        function, family = Function(partial(design, **given)), ""
        if any(isinstance(method, str) for method in methods.values()):
            if "family" not in shown:
                shown["family"] = _family_of(drawn(function, np.random.default_rng(seed))[0])
            check_choice("family", family := shown["family"], FAMILIES)
        yield shown, {"design": function, "family": family}, (function.call, family)


def _settings_of(table: pd.DataFrame, study: Study, settings: Settings) -> Iterator[Any]:
    """Each distinct setting of a printed table, as its values and as a cell's text."""
    if "alpha" in settings:
        raise InputError("In place of alpha, give level, which is 1 - alpha.")
    table = table.drop(columns=["alpha", "level"], errors="ignore")
    table = table[table["method"] != "BMA"]  # which has no criterion, and joins the rows of each
    cells = replaced(table, study, settings)
    cells = cells[cells["n"] != "inf"]  # the limit has no rows to give a method
    names = [name for name in names_in(cells) if name != "new_rows" or name in settings]
    for cell in cells.drop_duplicates(names).to_dict("records"):
        yield {name: value_of(cell[name]) for name in names}, cell


def _of_table(
    table: pd.DataFrame, study: Study, methods: Methods, settings: Settings
) -> Iterator[tuple[dict[str, Any], dict[str, Any], Any]]:
    """For each setting of a printed table: its values, its trial's fields, and its identity."""
    assert study.bench is not None
    printed = frozenset(catalogue.printed_cells(study)["method"])
    asked = printed & {each for each in methods.values() if isinstance(each, str)}
    for shown, cell in _settings_of(table, study, settings):
        # Dustin and Clarke's BMA has stored rows of its own, which it gets as the only column.
        bench = study.bench(SimpleNamespace(**cell | {"method": "BMA" * (asked == {"BMA"})}))
        yield shown, {"design": bench, "printed": asked}, (study.file, shown)


def _identity(parts: object) -> str:
    """The name under which a trial's runs are stored."""
    try:
        return fingerprint((__version__, parts))
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(
            "results= must be able to tell whether a function has changed, but one uses something "
            f"that cannot be examined ({first_line(error)}). Make that inside the function."
        ) from None


def _figures(found: Mapping[str, Estimate]) -> dict[str, float]:
    """The estimates' means and standard errors, under the names of the result's columns."""
    estimates = [found.get(name, NOTHING) for name in MEASURES]
    values = [value for each in estimates for value in (each.mean, each.se)]
    return dict(zip(FIGURES, values, strict=True))


def judged_methods(
    scenario: Scenario, labels: Sequence[str], store: Store, runs: int | None = None
) -> Iterator[dict[str, Any]]:
    """A row of the result for each method of a trial, from its blocks in the store."""
    found, endless = summarise(scenario, store, runs), Estimate(math.inf, math.nan, 0, 0)
    blocks = [block for _, block in sorted(store.read(scenario, runs).items(), reverse=True)]
    errors = {name: text for block in blocks for name, text in block.errors.items()}
    own = {label: {name: found[f"{label}/{name}"] for name in MEASURES[:3]} for label in labels}
    for label in (label for label in labels if found[f"{label}/unbounded"].mean > 0):
        own[label] |= dict.fromkeys(MEASURES[1:], endless)
    scores = {label: own[label]["score"] for label in labels}
    finite = {label: each for label, each in scores.items() if math.isfinite(each.mean)}
    ranks = {label: (2 * each.failed > each.runs, each.mean) for label, each in finite.items()}
    best = min(ranks, key=ranks.__getitem__, default="")
    for label in labels:
        row = {"method": label, **_figures(own[label])}
        if label in finite:
            sign = 1 if difference(label, best) in found else -1
            gap = found.get(difference(*(label, best)[::sign]))
            mean, error = (0.0, 0.0) if gap is None else (sign * gap.mean + 0.0, gap.se)
            row |= {"difference": mean, "difference_se": error}
        failed = own[label]["coverage"].failed
        yield row | {"failed": failed, "first_error": errors.get(f"{label}/error", "")}


def _judged_targets(scenario: Scenario, methods: Methods, store: Store) -> Iterator[dict[str, Any]]:
    """A row for each target and method of a table of bootstrap inference, which has no score."""
    found = summarise(scenario, store)
    for target, (label, method) in product(TARGETS, methods.items()):
        own = {name: found[f"{method}/{target}/{name}"] for name in MEASURES[:2]}
        failed = own["coverage"].failed
        error = "The model could not be fitted to these rows." if failed else ""
        row = {"target": target, "method": label, **_figures(own)}
        yield row | {"failed": failed, "first_error": error}


def _plan(
    design: Any, methods: Any, levels: list[float], settings: Settings, seed: int, kept: bool
) -> tuple[Plan, Methods]:
    """The scenarios to run, and the checked methods. Runs that are `kept` need lasting names."""
    if callable(design):
        chosen = _methods(methods, OURS)
        parts = _of_function(design, chosen, settings, seed)
    else:
        table, study = catalogue.one_table(design)
        columns = list(catalogue.printed_cells(study)["method"].unique())
        if study.bench is None:
            chosen = _methods(methods, columns)
            if levels != [LEVEL] or not all(isinstance(each, str) for each in chosen.values()):
                raise InputError(
                    f"{design} is a table of bootstrap inference, and not of prediction intervals. "
                    f"It takes only its own methods, {listing(columns)}, at the level {LEVEL}."
                )
            cells = _settings_of(table, study, settings)
            return [(shown, study.locate(SimpleNamespace(**c))[0]) for shown, c in cells], chosen
        chosen = _methods(methods, [*columns, *OURS])
        parts = _of_table(table, study, chosen, settings)
    plan: Plan = []
    calls = {label: getattr(each, "call", each) for label, each in chosen.items()}
    for (shown, fields, identity), level in product(parts, levels):
        name = _identity((identity, calls, level)) if kept else str(len(plan))
        shown = shown | ({"level": level} if len(levels) > 1 else {})
        plan.append((shown, Trial(name, methods=chosen, level=level, **fields)))
    return plan, chosen


def simulate(
    design: str | Callable[..., Any],
    methods: Any,
    *,
    runs: int = 1000,
    level: float | Sequence[float] = 0.95,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    results: str | Path | None = None,
    **settings: Any,
) -> Simulation:
    """Run a simulation study of some prediction intervals. All the methods get the same rows.

    Parameters
    ----------
    design
        A printed table, such as `"olive2007:1"`, or a function `(rng, **settings)` that returns the
        DataFrames `(train, new)`. Both have the response `y`, the predictors `x1`, `x2`, ... with
        no constant, and any `trials` or `group`; `train` may have `event`, which is 0 if censored.
    methods
        A dict from names to methods, a list of methods, or one. A method is a printed column, such
        as `"GLM"`; a method of `predict_interval`, such as `"auto"`; or a function `(train, new,
        level)` that returns a table with `lower` and `upper`. Its `new` has no `y`. A table of
        bootstrap inference takes only its own columns, `"reg"` and `"vs"`.
    runs
        How many training sets to draw at each setting.
    level
        The probability of covering, or a list of those.
    seed
        An integer. The figures depend on it, and not on `jobs`, `scheduler` or `results`. The
        global generators of NumPy and `random` are seeded for each call of a function.
    jobs
        How many processes to use. The default is one for each core.
    scheduler
        The address of a Dask scheduler, to use its cluster instead.
    results
        A folder that keeps the runs, so that a study can be resumed or extended. They are used
        again only while the methods, and all the code and values that they reach, are unchanged.
        A change in a file or an environment variable that a function reads is not noticed.
    settings
        Each is a value or a list of values, such as `n=[37, 500]`, and every combination is run.
        They replace a table's printed values, or are passed to the design. A vector goes in a list
        of its own, as in `beta=[[1, 2]]`. On your own design, a method of ours fits `y` to the
        columns `x1`, `x2`, ..., or to all the others if there are none of those. Its family is the
        setting `family`. Without that it is guessed from one draw: Weibull with `event`, binomial
        with `trials` or a response of 0 and 1, Poisson for other counts, and else Gaussian.

    Returns
    -------
    Simulation
        A DataFrame with a row for each setting and `method`, and the columns `coverage`, `length`,
        `score`, `difference`, an `_se` for each, `failed` and `first_error`. It has a `plot()`.
    """
    runs = checks.check_count(runs, "runs", 1, runner.MOST_RUNS)
    seed = checks.check_count(seed, "seed", 0, 2**32)
    jobs = None if jobs is None else checks.check_count(jobs, "jobs", 1, runner.MOST_JOBS)
    levels = [checks.check_level(each) for each in listed({"level": level})["level"]]
    store = Session(None if results is None else check_folder(results, "results"), seed, runs)
    plan, chosen = _plan(design, methods, levels, listed(settings), seed, results is not None)
    wanted = {scenario: runs for _, scenario in plan}
    if jobs != 1 or scheduler:
        cloudpickle.dumps(plan[0][1])  # refuses a function that cannot be sent, before any work
    runner.run(wanted, store, jobs, scheduler, not progress.quiet())

    rows = []
    for shown, scenario in plan:
        if isinstance(scenario, Trial):
            rows += [shown | row for row in judged_methods(scenario, list(chosen), store)]
        else:
            rows += [shown | row for row in _judged_targets(scenario, chosen, store)]
    result = Simulation(rows)
    level = levels[0] if len(levels) == 1 else levels
    result.attrs = {"level": level, "runs": runs, "seed": seed, "given": list(settings)}
    for label, own in pd.DataFrame(result).groupby("method", sort=False):
        guessed = callable(design) and "family" not in settings and isinstance(chosen[label], str)
        if failed := own["failed"].sum():
            warn(
                f"{label!r} failed in {failed / (runs * len(own)):.1%} of its runs, which its "
                f"figures leave out. The first error: {next(filter(None, own['first_error']), '')}"
                + " The family was guessed from one draw; name it with family=."
                * guessed
            )
    return result
