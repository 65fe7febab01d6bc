"""Applying an interval method to a table: in blocks, inside the support, and row for row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.folds import MOST_HELD
from shorth.calibration.shared import Shared
from shorth.errors import InputError, check_choice, listing, warn
from shorth.families import Distribution
from shorth.fitting.rows import Rows
from shorth.intervals import improved, residual
from shorth.intervals.catalogue import METHODS, resolve
from shorth.intervals.new_rows import checked_rows, result, table, warn_if_vast, warn_of_hindsight
from shorth.intervals.request import SIDES, TAILS, Request, Rule
from shorth.progress import tracked
from shorth.tables import scales
from shorth.tables.building import TableFit

BLOCK_CELLS = 2_000_000
BLOCK_ROWS = 50_000
OPTIONS = ("level", "method", "side", "tails", "draws", "d", "randomised", "seed")


def distribution(
    built: TableFit, new: Any, method: str, survived: Any, seed: checks.Seed
) -> Distribution:
    """The predictive distribution of each row; its parameters are NaN where a row is unusable."""
    check_choice("method", method, ("estimative", "improved", "auto", "conformal"))
    fit, frame, rng = built.fit, table(built, new), checks.generator(seed)
    rows, usable = checked_rows(built, frame, survived)
    rows = rows.scattered(usable)
    name = method if method == "estimative" else resolve(method, fit)
    if name == "improved":
        return improved.predictive(fit)(rows)
    if name == "conformal":
        shared = Shared.of(fit, rng)
        calibration = Calibration.with_seed(shared.fit, shared.seed)
        doubts.warn_of("row", built, shared)
        return calibration.distribution(rows)
    if name == "classical":
        return residual.student(fit, rows)
    return fit.marginal(rows)


@dataclass(frozen=True, eq=False)
class PreparedMethod:
    """One method, prepared once for one model."""

    built: TableFit
    name: str
    request: Request

    @classmethod
    def of(
        cls,
        built: TableFit,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        draws: int | None = None,
        d: int | None = None,
        randomised: bool = False,
        seed: checks.Seed = checks.DEFAULT_SEED,
        tails: str = "shortest",
    ) -> "PreparedMethod":
        """Check a caller's arguments."""
        level, name = checks.check_level(level), resolve(method, built.fit)
        check_choice("side", side, SIDES)
        check_choice("tails", tails, TAILS)
        if draws is not None:
            most = checks.MAX_REFITS if METHODS[name].needs_rows else checks.MAX_DRAWS
            draws = checks.check_count(draws, "draws", 2, most)
        if d is not None:
            d = checks.check_count(d, "d", 0, checks.MAX_CELLS)
        can_randomise = built.fit.recipe.family.discrete and name in ("quantile", "improved")
        if randomised and not can_randomise:
            raise InputError(
                "randomised limits are for counts, with method='quantile' or 'improved'."
            )
        rng = checks.generator(seed)
        return cls(built, name, Request(level, rng, side, draws, d, randomised, tails == "equal"))

    @classmethod
    def for_checking(cls, built: TableFit, options: dict[str, Any]) -> "PreparedMethod":
        """From the options of a call that sets limits beside observed responses."""
        if unfit := sorted(options.keys() & {"survived", "simultaneous", "back_transform"}):
            raise InputError(f"{listing(unfit)} is for predict_interval alone.")
        for name in options:
            check_choice("option", name, OPTIONS)
        return cls.of(built, **options)

    @property
    def simulates(self) -> bool:
        """Whether chance enters each row's limits."""
        return bool(METHODS[self.name].draws) or self.request.randomised

    @cached_property
    def _rule(self) -> Rule:
        method, fit, notes = METHODS[self.name], self.built.fit, self.request.notes
        rule = method.prepare(fit.in_own_order() if method.own_order else fit, self.request)
        question, n = notes.pop("question", "row"), len(fit.sample)
        if not method.allows_for_few and n < 10 * fit.d:  # said once for each model
            few = (
                f"Few rows for method='{self.name}': n = {n} and d = {fit.d}, so n < 10d. Its "
                "intervals may cover less than their level."
            )
            fit.memo.get("few rows", lambda: warn(few))
        if shared := notes.pop("shared", None):
            doubts.warn_of(question, self.built, shared)
        elif notes.get("failed"):
            warn(f"{notes['failed']} of {notes['refits']} refits failed, and were left out.")
        if (count := notes.pop("too_few", None)) and "warned" not in notes:
            warn(
                f"{count} held-out rows are too few to calibrate level "
                f"{self.request.level:.6g}, so the limits rest partly on the model being right."
            )
        if self.request.side != "lower" and notes.get("calibrated_to", 1) < self.request.level:
            warn(
                f"Censoring: the events that were seen reach only {notes['calibrated_to']:.0%} of "
                f"the distribution, so the upper limit rests on the {fit.recipe.family.name} "
                "family being right. A lower limit alone, side='lower', does not."
            )
        if (
            self.request.side != "upper"
            and notes.get("calibrated_from", 0) > 1 - self.request.level
        ):
            warn(
                f"Censoring: the lowest {notes['calibrated_from']:.0%} of the distribution lies "
                f"below what was measured, so the lower limit rests on the "
                f"{fit.recipe.family.name} family being right. An upper limit alone, side='upper', "
                "does not."
            )
        if "inclusion" in notes:
            terms = self.built.encoder.design.term_names
            notes["inclusion"] = dict(zip(terms, notes["inclusion"].tolist(), strict=True))
        return rule

    def prepare(self) -> Rule:
        """Do the method's costly work, if it has not been done."""
        return self._rule

    def _order(self, rows: Rows, labels: pd.Index) -> Floats:
        """Random numbers go to rows in an order of their own, so shuffling changes nothing."""
        try:
            rank = labels.argsort().argsort()
        except TypeError:
            rank = np.arange(len(rows))
        return np.lexsort((rank, rows.weights, rows.trials, self.built.fit.eta(rows).round(9)))

    def limits(self, rows: Rows, labels: pd.Index) -> Floats:
        """The fitted value and the two limits, as three rows of an array."""
        fit, method = self.built.fit, METHODS[self.name]
        width = self.request.draws or method.draws or method.cells
        step = min(max(BLOCK_CELLS // width, 1), BLOCK_ROWS)
        order = self._order(rows, labels) if self.simulates else None
        out = np.empty((3, len(rows)))
        if len(rows):
            self.prepare()  # before this bar starts, so that the refits get their own
        for start in tracked(range(0, len(rows), step), "Finding limits"):
            at = slice(start, start + step) if order is None else order[start : start + step]
            block = rows[at]
            least, greatest = fit.recipe.family.support(block.trials)
            least = least if block.survived is None else block.survived
            lower, upper = self.request.opened(*self._rule(block))
            lower = np.clip(lower, least, greatest)
            out[:, at] = fit.point(block), lower, np.clip(upper, lower, greatest)
        return out

    def _for_all(self, count: int) -> "PreparedMethod":
        """At the level for each row that holds `count` rows at once, by Šidák's rule."""
        level, method = self.request.level ** (1 / max(count, 1)), METHODS[self.name]
        size = (
            len(self.built.fit.sample) if method.empirical else self.request.draws or method.draws
        )
        size = min(size, MOST_HELD) if self.name == "conformal" else size
        tail = (request := replace(self.request, level=level)).tails()[0]
        if count > 1 and size and (size + 1) * tail < 1:
            source, remedy = (
                ("training rows", "rest on the model being right")
                if method.empirical
                else ("draws", "are too narrow. Raise draws")
            )
            warn(
                f"To hold {count:,} rows at once, each limit must leave out only {tail:.2g}. That "
                f"is beyond what {size:,} {source} can calibrate, so the limits {remedy}."
            )
            request.notes["warned"] = True
        request.notes["question"] = "batch"
        return replace(self, request=request)

    def predict(
        self,
        frame: pd.DataFrame,
        survived: Any = None,
        simultaneous: bool = False,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """The table of intervals, on the response's scale or back on that of its column."""
        built, notes = self.built, self.request.notes
        column, back = scales.inverse(built.encoder.roles) if back_transform else (None, None)
        rows, usable = checked_rows(built, frame, survived)
        warn_of_hindsight(built.fit, rows)
        if self.simulates and len(rows) * (self.request.draws or 0) > checks.MAX_VALUES:
            raise InputError(
                f"draws times rows may be at most {checks.MAX_VALUES:,}. Use method='shortest'."
            )
        each = self._for_all(len(rows)) if simultaneous else self
        limits = each.limits(rows, frame.index[usable])
        transformed = back is not None and scales.computed(built.encoder.roles)
        if transformed:
            limits[0] = built.fit.distribution(rows).median()
        found = result(built, frame, usable, limits)
        if back is not None and transformed:
            found = pd.DataFrame(back(found.to_numpy()), found.index, list(found.columns))
            found = found.clip(lower=scales.least(back, built.data, column))
            found.attrs["scale"] = column
        warn_if_vast(built, found, self.request.side)
        for passing in ("warned", "question"):
            notes.pop(passing, None)
        found.attrs |= {"method": self.name, "level": self.request.level, **notes}
        if simultaneous:
            found.attrs["row_level"] = each.request.level
        return found
