"""Applying an interval method to a table: in blocks, inside the support, and row for row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Floats
from shorth.errors import InputError, check_choice, listing, warn
from shorth.families import Distribution
from shorth.fitting.rows import Rows
from shorth.intervals import calibrated, improved, residual
from shorth.intervals.catalogue import METHODS, resolve
from shorth.intervals.new_rows import checked_rows, table
from shorth.intervals.request import SIDES, TAILS, Reported, Request
from shorth.intervals.windows import ceiling
from shorth.progress import tracked
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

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
        uncertainty = Uncertainty.of(fit, rng)
        calibration = uncertainty.required_calibration()
        doubts.warn_of(doubts.Target("row", frame), built, uncertainty)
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
    uncertainty: Uncertainty | None = None  # of the calibrated method, if it has been drawn
    warns_of_doubts: bool = True  # that touch a row; a question that gives its own says no
    warns_of_level: bool = True  # if it is beyond what the held-out rows can calibrate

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

    def _calibrated(self) -> Reported:
        """The calibrated interval, after any warnings of what the held-out rows cannot show."""
        request, family = self.request, self.built.fit.recipe.family
        uncertainty = self.uncertainty or Uncertainty.of(self.built.fit, request.rng)
        calibration = uncertainty.required_calibration()
        rule, count = calibrated.rule(calibration, request), calibration.shapes[0].sample.size
        if self.warns_of_doubts:
            doubts.warn_of(doubts.Target("row"), self.built, uncertainty)
        if self.warns_of_level and ceiling((count + 1) * request.level) > count:
            warn(
                f"{count} held-out rows are too few to calibrate level "
                f"{request.level:.6g}, so the limits rest partly on the {family.name} family being "
                "right. They can be used as a guide. It takes "
                f"{np.ceil(request.level / (1 - request.level)):,.0f} rows to check them."
            )
        first, last = rule.calibrated_from, rule.calibrated_to
        if request.side != "lower" and last is not None and last < request.level:
            warn(
                f"Censoring: the events that were seen reach only {last:.0%} of "
                f"the distribution, so the upper limit rests on the {family.name} "
                "family being right. A lower limit alone, side='lower', does not."
            )
        if request.side != "upper" and first is not None and first > 1 - request.level:
            warn(
                f"Censoring: the lowest {first:.0%} of the distribution lies below what was "
                f"measured, so the lower limit rests on the {family.name} family being right. An "
                "upper limit alone, side='upper', does not."
            )
        return rule

    @cached_property
    def _rule(self) -> Reported:
        """The method's rule, after any warnings of few rows or of refits that failed."""
        if self.name == "conformal":
            return self._calibrated()
        method, fit = METHODS[self.name], self.built.fit
        rule = method.prepare(fit.in_own_order() if method.own_order else fit, self.request)
        if not method.allows_for_few and len(fit.sample) < 10 * fit.d:  # said once for each model
            few = (
                f"Few rows for method='{self.name}': n = {len(fit.sample)} and d = {fit.d}, so "
                "n < 10d. Its intervals may cover less than their level."
            )
            fit.memo.get("few rows", lambda: warn(few))
        rule = rule if isinstance(rule, Reported) else Reported(rule)
        if rule.failed:
            warn(f"{rule.failed} of {rule.refits} refits failed, and were left out.")
        return rule

    def prepare(self) -> Reported:
        """Do the method's costly work, if it has not been done."""
        return self._rule

    @property
    def attrs(self) -> dict[str, Any]:
        """What the method found, by name."""
        found = {name: value for name, value in vars(self._rule).items() if value is not None}
        del found["rule"]
        if "inclusion" in found:
            terms = self.built.encoder.design.term_names
            found["inclusion"] = dict(zip(terms, found["inclusion"].tolist(), strict=True))
        return found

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
            limits = self.request.opened(*self._rule(block))
            out[:, at] = fit.point(block), *fit.recipe.within_support(limits, block)
        return out
