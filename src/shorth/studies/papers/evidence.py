"""The kinds of evidence, and the cause that each supports. They are weighed cell by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shorth.studies import verdicts
from shorth.studies.papers.information import wald_length
from shorth.studies.papers.rathnayake2019 import COEFFICIENTS
from shorth.studies.scenario import Scenario
from shorth.studies.store import Store, default_folder

MISPRINT, UNSTATED, CHANCE, UNKNOWN = "misprint", "unstated detail", "chance", "unknown"
# The settings that a table prints in its caption or beside its rows. The thesis's captions give
# `a` and the intercept only for a Poisson response.
LABELLED = {"n", "p", "k", "psi", "trials", "draws"}
LABELLED_IF_POISSON = {"a", "intercept"}
DESIGN_FIELDS = ("family", "n", "p", "k", "psi", "intercept", "a", "trials", "draws")


@dataclass(frozen=True)
class Case:
    """Some scored cells that await a cause, with what evidence may consult."""

    cells: pd.DataFrame
    scored: pd.DataFrame  # the whole of their tables
    store: Store
    runs: int | None


class Evidence:
    """Gives each cell a figure from elsewhere, `other`, and says whether it `supports` a cause."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """The columns `other` and `supports`, for the case's cells."""
        raise NotImplementedError

    def cause(self, cell: Any) -> str:
        """The cause of a cell that it supports. A calculation or an identity shows a misprint."""
        return MISPRINT


def _weighed(cells: pd.DataFrame, other: Any, supports: Any) -> pd.DataFrame:
    return pd.DataFrame({"other": other, "supports": supports}, cells.index)


def _agreeing(again: pd.DataFrame, least_runs: Any) -> pd.DataFrame:
    """A few runs agree with nearly anything, so they do not count."""
    agrees = again["verdict"] == verdicts.AGREES
    return _weighed(again, again["ours"], agrees & (again["runs"] >= least_runs))


@dataclass(frozen=True)
class Reading(Evidence):
    """The cell agrees, by the usual rule, with stored runs of the paper read in another way."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # fields of the scenario to change
    renamed: Mapping[str, str] = field(default_factory=dict)  # parts of the statistic to change
    kind: type[Scenario] | None = None  # another class of scenario

    def scenario(self, printed: Scenario) -> Scenario:
        """The scenario under this reading."""
        if self.kind is None:
            return replace(printed, **self.settings)
        return self.kind(**vars(printed), **self.settings)

    def _statistic(self, name: str) -> str:
        return "/".join(self.renamed.get(part, part) for part in name.split("/"))

    def applied(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The cells, pointed at the scenarios and statistics of this reading."""
        return cells.assign(
            scenario=cells["scenario"].map(self.scenario),
            statistic=cells["statistic"].map(self._statistic),
        )

    def weigh(self, case: Case) -> pd.DataFrame:
        """Score the cells again."""
        again = verdicts.compare(self.applied(case.cells), case.store, case.runs)
        return _agreeing(again, case.cells["runs"].clip(upper=case.runs or again["stored_runs"]))

    def cause(self, cell: Any) -> str:
        """A misprint if the reading contradicts the cell's caption or labels, else unstated."""
        labelled = LABELLED | LABELLED_IF_POISSON if cell.family == "poisson" else LABELLED
        labels = {cell.method, getattr(cell, "target", "")}
        contradicts = labelled & set(self.settings) or labels & set(self.renamed)
        return MISPRINT if contradicts else UNSTATED


def second_store(store: Store) -> Store:
    """Where the runs under a fresh seed are kept."""
    return store.with_seed(store.seed + 1)


class FreshSeed(Evidence):
    """The cell agrees with as many runs again under the next seed."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """Score the cells again."""
        again = verdicts.compare(case.cells, second_store(case.store), case.runs)
        return _agreeing(again, case.cells["runs"])

    def cause(self, cell: Any) -> str:
        """The gap did not recur."""
        return CHANCE


def r_results(name: str, store: Store) -> Path:
    """A file of results from R: the store's own, or else the checkout's."""
    own = store.folder / f"{name}.csv"
    return own if own.exists() else default_folder() / own.name


def beside_r(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The cells with `r`, `r_se` and `r_runs`, which are NaN where R has not run the row."""
    columns = ["r", "r_se", "r_runs"]
    if not path.exists():
        return cells.reindex(columns=[*cells, *columns])
    in_r = pd.read_csv(path)
    fields = [name for name in DESIGN_FIELDS if name in in_r]

    def key(design: Any, statistic: str) -> tuple[Any, ...]:
        values = (getattr(design, name, None) or 0 for name in fields)
        return statistic, *(v if isinstance(v, str) else round(v, 3) for v in values)

    position = {key(row, row.statistic): row.Index for row in in_r.itertuples()}
    found = [position.get(key(cell.scenario, cell.statistic), -1) for cell in cells.itertuples()]
    return cells.join(in_r[columns].reindex(found).set_axis(cells.index))


@dataclass(frozen=True)
class InR(Evidence):
    """The cell agrees with a rerun in R, by the usual rule, and R is nearer to it than we are."""

    file: str

    def weigh(self, case: Case) -> pd.DataFrame:
        """Compare with R's stored means. The paper's error comes from our spread, as ever."""
        cells = beside_r(case.cells, r_results(self.file, case.store))
        printed = cells["printed"].astype(float)
        error = np.hypot(cells["r_se"], cells["spread"] / np.sqrt(cells["printed_runs"]))
        allowed = verdicts.STANDARD_ERRORS * error + cells["printed"].map(verdicts.rounding)
        gap = (cells["r"] - printed).abs()
        nearer = gap < (cells["ours"] - printed).abs()
        return _weighed(cells, cells["r"], (gap <= allowed) & nearer)

    def cause(self, cell: Any) -> str:
        """R ran the design as captioned, so the gap lies in a detail of the software."""
        return UNSTATED


class Exact(Evidence):
    """Our figure is a closed form, with no simulation in it."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """An exact figure has no runs."""
        return _weighed(case.cells, case.cells["ours"], case.cells["runs"] == 0)


class BelowInformation(Evidence):
    """A full model's printed length is under half of what the Fisher information allows."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """Compare with the length of the Wald interval."""
        cells = case.cells
        wald = np.array(
            [wald_length(cell.scenario, COEFFICIENTS[cell.target]) for cell in cells.itertuples()]
        )
        return _weighed(cells, wald, cells["printed"].astype(float) < wald / 2)


@dataclass(frozen=True)
class OtherCell(Evidence):
    """Compares a cell with the one in its table that differs from it in the fields `moved`."""

    moved: Mapping[str, str]

    def others(self, case: Case) -> pd.DataFrame:
        """The other cell of each."""
        place = ["table", "n", "k", "psi", "method", "target", "measure"]
        place = [name for name in place if name in case.scored]
        wanted = case.cells[place].assign(**self.moved)
        return wanted.merge(case.scored, "left", place).set_axis(case.cells.index)


class Repeated(OtherCell):
    """The whole printed row equals another, digit for digit, and that other row agrees."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """Compare the rows that the cells lie in."""
        row = ["table", "n", "k", "psi"]
        inside = pd.MultiIndex.from_frame(case.scored[row]).isin(case.cells.set_index(row).index)
        whole = replace(case, cells=case.scored[inside])
        repeats = self.others(whole)["printed"].equals(whole.cells["printed"])
        others = self.others(case)
        agreeing = others["verdict"] == verdicts.AGREES
        return _weighed(case.cells, others["ours"], repeats & agreeing)


class Twin(OtherCell):
    """Another cell must equal this one by construction, yet is printed otherwise, and agrees."""

    def weigh(self, case: Case) -> pd.DataFrame:
        """Compare the two printed figures."""
        twins = self.others(case)
        equal = twins["ours"] == case.cells["ours"]
        agreeing = twins["verdict"] == verdicts.AGREES
        return _weighed(case.cells, twins["printed"].astype(float), agreeing & equal)
