"""`shorth reproduce` and `shorth scoreboard`."""

import sys
from collections.abc import Collection

import pandas as pd

from shorth.checks import check_count
from shorth.cli.arguments import Arguments
from shorth.errors import InputError, warn
from shorth.studies import catalogue, reruns, runner, settings
from shorth.studies import scoreboard as board
from shorth.studies.store import Store
from shorth.studies.summary import tabulate
from shorth.studies.verdicts import AGREES, DIFFERS, LEAST_RUNS, NOT_RUN

MOST_LINES = 400
ROW_FIELDS = ("n", "k", "psi", "alpha", "level", "x_new")
MODEL_FIELDS = ("family", "trials", "intercept", "p")  # most tables have one model


def _store(arguments: Arguments) -> Store:
    return Store(arguments["results"], check_count(arguments["seed"], "--seed", 0, 2**32))


def _lines(scored: pd.DataFrame, given: Collection[str] = ()) -> pd.DataFrame:
    """The cells as they are shown, each with its row, such as `n=100,k=1,psi=0.9`.

    A row follows its model if its table has several. The settings that were `given` are always
    shown.
    """
    models = scored.filter(MODEL_FIELDS).assign(table=scored["table"])
    several = models.groupby("table").transform("nunique") > 1
    fields = models[several.columns].where(several, "").join(scored.filter(ROW_FIELDS))
    fields = fields.assign(**{name: scored[name] for name in given})
    rows = [
        ",".join(f"{name}={value}" for name, value in row.items() if value)
        for row in fields.to_dict("records")
    ]
    return scored[["cell", "statistic", *board.COLUMNS[1:-1]]].assign(row=rows)


def _print_lines(table: pd.DataFrame) -> None:
    if len(table):
        print(table.to_string(index=False, float_format="{:.5g}".format))


def _print_own(table: pd.DataFrame) -> None:
    _print_lines(table.head(MOST_LINES))
    if (hidden := len(table) - MOST_LINES) > 0:
        print(f"The other {hidden:,} of {len(table):,} lines are hidden.")


def _print_scored(scored: pd.DataFrame) -> None:
    """Every line, or only those that differ if there are too many; then the tally."""
    agrees, long = scored["verdict"] == AGREES, len(scored) > MOST_LINES
    _print_lines(_lines(scored)[~agrees] if long else _lines(scored))
    agree, differ = agrees.sum(), (~agrees).sum()
    print(f"Of {len(scored):,} printed figures: {agree:,} agree, {differ:,} differ.")
    if long:
        print(f"The {agree:,} lines that agree are hidden. Name one table to see them all.")


def _print_at_settings(scored: pd.DataFrame, given: Collection[str]) -> None:
    """Every line, since those that were never printed can be seen nowhere else; then the tally."""
    named = scored.assign(cell=scored["cell"].where(scored["cell"] != "", scored["table"]))
    _print_lines(_lines(named, given))
    agree, differ = ((scored["verdict"] == each).sum() for each in (AGREES, DIFFERS))
    print(
        f"Of {len(scored):,} figures, {len(scored) - agree - differ:,} were never printed and have "
        f"no verdict; {agree:,} agree, {differ:,} differ."
    )


def _caution(scored: pd.DataFrame, runs: int | None) -> None:
    if runs is not None and runs < LEAST_RUNS:
        warn("One run has no standard error, so its verdicts mean nothing. Raise --runs.")
    elif note := board.fewer_runs(scored[scored["printed"] != ""]):
        warn(note)


def reproduce(arguments: Arguments) -> None:
    """Compute the runs that the store lacks, then print our figures beside the printed ones."""
    store, tables = _store(arguments), arguments["tables"]
    printed = [name for name in tables if name not in catalogue.OWN]
    limits = {"runs": (1, runner.MOST_RUNS), "jobs": (1, runner.MOST_JOBS)}
    runs, jobs = (
        None if arguments[name] is None else check_count(arguments[name], f"--{name}", *span)
        for name, span in limits.items()
    )
    if arguments["set"]:
        if printed != tables:
            raise InputError("--set is for printed tables, and not for our own studies.")
        given = settings.parsed(arguments["set"])
        options = {"jobs": jobs, "scheduler": arguments["scheduler"], "progress": True}
        scored = reruns.score_at(tables, given, store, runs, **options)
        _caution(scored, runs)
        _print_at_settings(scored, given)
        return
    wanted = catalogue.wanted(tables, runs)
    if runner.run(wanted, store, jobs, arguments["scheduler"], progress=True) and store.reruns:
        print(f"The new runs are in {store.reruns.folder}.", file=sys.stderr)
    for name in tables:
        if name in catalogue.OWN:
            _print_own(tabulate(catalogue.wanted(name), store, runs))
    if printed:
        scored = board.score(catalogue.cells(printed), store, runs)
        _caution(scored, runs)
        _print_scored(scored)


def scoreboard(arguments: Arguments) -> None:
    """Write `scoreboard.csv` in the store, and print the share of cells that agree."""
    store = _store(arguments)
    scored = board.score(catalogue.cells(), store)
    stored = scored[scored["verdict"] != NOT_RUN]
    if not stored["runs"].any():
        raise InputError(
            f"{store.folder} holds no runs for seed {store.seed}. Use 'shorth reproduce' first."
        )
    if len(stored) < len(scored):
        warn(f"{len(scored) - len(stored):,} cells have no stored runs, and were left out.")
    if note := board.fewer_runs(stored):
        warn(note)
    path = board.write(stored, store)
    print(board.tally(stored).to_string(float_format="{:.1%}".format))
    print(f"Wrote {path}")
