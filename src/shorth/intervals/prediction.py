"""Applying an interval method to a table: in blocks, inside the support, and row for row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks
from shorth.arrays import Bools, Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.folds import cross_fits
from shorth.errors import InputError, check_choice, listing, warn
from shorth.families import Distribution
from shorth.fitting.collinearity import Territory
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.rows import Rows
from shorth.intervals import improved, residual
from shorth.intervals.catalogue import METHODS, resolve
from shorth.intervals.request import SIDES, TAILS, Request, Rule
from shorth.tables import frames
from shorth.tables.building import Built

BLOCK_CELLS = 2_000_000
BLOCK_ROWS = 50_000
LARGER = 10


def _survived(built: Built, frame: pd.DataFrame, survived: Any) -> Floats:
    if not built.fit.recipe.family.survival:
        raise InputError("survived is for the survival families.")
    if isinstance(survived, str):
        values = frames.column(frame, survived, "the time survived")
    elif np.ndim(survived) and np.shape(survived) != (len(frame),):
        raise InputError("survived must be a column's name or one number.")
    else:
        values = pd.Series(survived, frame.index, name="survived")
    times = frames.numbers(values)
    frames.refuse(values, (times < 0) | np.isinf(times), "a time survived must be 0 or more")
    return times


def new_rows(built: Built, frame: pd.DataFrame, survived: Any = None) -> tuple[Rows, Bools]:
    """The rows that can be given a distribution, and which those are."""
    fit, (rows, usable) = built.fit, built.encoder.rows(frame)
    with np.errstate(divide="ignore"):
        sound = fit.recipe.family.allows(fit.mu(rows))
    if not sound.all():
        warn(
            f"The {fit.recipe.link.name} link gives {np.count_nonzero(~sound)} rows a mean that "
            f"the {fit.recipe.family.name} family cannot have. They get no limits."
        )
    if survived is not None:
        times = _survived(built, frame, survived)[usable]
        if hopeless := np.count_nonzero(lost := fit.distribution(rows).sf(times) < 1e-250):
            warn(
                f"The model gives {hopeless} rows no chance of living so long. They get no limits."
            )
        rows, sound = replace(rows, survived=times), sound & ~np.isnan(times) & ~lost
    usable[usable] = sound
    return rows if sound.all() else rows[sound], usable


def table(built: Built, new: Any) -> pd.DataFrame:
    """The new rows as a table; the training rows when there are none."""
    if new is not None:
        return built.encoder.frame(new)
    require_rows(built.fit, "Predicting without new rows")
    return built.data


def _size(fit: Fit, rows: Rows) -> Floats:
    """How many units each row stands for."""
    family = fit.recipe.family
    exposure = (
        fit.recipe.link.mean(rows.offset)
        if family.discrete and fit.recipe.link.name == "log"
        else 1
    )
    return exposure * rows.trials * (rows.weights if family.scaled else 1)


def warn_of_extrapolation(built: Built, frame: pd.DataFrame, rows: Rows) -> None:
    """Say how many rows lie outside the training data."""
    fit, design = built.fit, built.encoder.design
    if not fit.has_rows or not len(rows):
        return
    linear = fit.active if design.smooth_of is None else design.smooth_of < 0
    beyond, exceeded = Territory.of(fit.sample.x, linear).beyond(rows.x)
    if beyond.any():
        names = np.array(design.names)[exceeded]
        where = (
            f"outside the range of {listing(names)}" if names.size else "in an unusual combination"
        )
        warn(
            f"Extrapolation: {beyond.sum()} of {len(frame)} rows lie beyond the training data, "
            f"{where}. Nothing there has tested the model."
        )
    if larger := np.count_nonzero(_size(fit, rows) > LARGER * _size(fit, fit.sample).max()):
        warn(
            f"Extrapolation: {larger} rows have over {LARGER} times the exposure, trials or weight "
            "of any training row. Their limits cannot allow for variation that is too slight to "
            "show in smaller rows."
        )
    if built.aliasing and (broken := built.aliasing.broken(frame)):
        warn(
            f"Extrapolation: {broken} rows break the relation among collinear columns that held "
            "in training, so the data cannot determine their limits."
        )


def distribution(
    built: Built, new: Any, method: str, survived: Any, seed: checks.Seed
) -> Distribution:
    """The predictive distribution of each row; its parameters are NaN where a row is unusable."""
    check_choice("method", method, ("estimative", "improved", "auto", "conformal"))
    fit, frame, rng = built.fit, table(built, new), checks.generator(seed)
    rows, usable = new_rows(built, frame, survived)
    warn_of_extrapolation(built, frame, rows)
    rows = rows.scattered(usable)
    name = method if method == "estimative" else resolve(method, fit)
    if name == "improved":
        return improved.predictive(fit)(rows)
    if name == "conformal":
        fit = fit.in_own_order()
        return Calibration.of(fit, cross_fits(fit, rng)).distribution(rows)
    if name == "classical":
        return residual.student(fit, rows)
    return fit.marginal(rows)


@dataclass(frozen=True, eq=False)
class Predictor:
    """One method, prepared once for one model."""

    built: Built
    name: str
    request: Request

    @classmethod
    def of(
        cls,
        built: Built,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        draws: int | None = None,
        d: int | None = None,
        randomised: bool = False,
        seed: checks.Seed = checks.DEFAULT_SEED,
        tails: str = "shortest",
    ) -> "Predictor":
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

    @property
    def simulates(self) -> bool:
        """Whether chance enters each row's limits."""
        return bool(METHODS[self.name].draws) or self.request.randomised

    @cached_property
    def _rule(self) -> Rule:
        method, fit, notes = METHODS[self.name], self.built.fit, self.request.notes
        rule = method.prepare(fit.in_own_order() if method.own_order else fit, self.request)
        if notes.get("failed"):
            warn(f"{notes['failed']} of {notes['refits']} refits failed, and were left out.")
        if "too_few" in notes:
            warn(
                f"{notes.pop('too_few')} held-out rows are too few to calibrate level "
                f"{self.request.level}, so the limits rest partly on the model being right."
            )
        if self.request.side != "lower" and notes.get("calibrated_to", 1) < self.request.level:
            warn(
                f"Censoring: the events that were seen reach only {notes['calibrated_to']:.0%} of "
                f"the distribution, so the upper limit rests on the {fit.recipe.family.name} "
                "family being right. A lower limit alone, side='lower', does not."
            )
        if "inclusion" in notes:
            terms = self.built.encoder.design.term_names
            notes["inclusion"] = dict(zip(terms, notes["inclusion"].tolist(), strict=True))
        return rule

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
        for start in range(0, len(rows), step):
            at = slice(start, start + step) if order is None else order[start : start + step]
            block = rows[at]
            least, greatest = fit.recipe.family.support(block.trials)
            least = least if block.survived is None else block.survived
            lower, upper = self.request.opened(*self._rule(block))
            lower = np.clip(lower, least, greatest)
            out[:, at] = fit.point(block), lower, np.clip(upper, lower, greatest)
        return out

    def predict(self, frame: pd.DataFrame, survived: Any = None) -> pd.DataFrame:
        """The table of intervals, on the response's scale."""
        rows, usable = new_rows(self.built, frame, survived)
        if frame is not self.built.data:
            warn_of_extrapolation(self.built, frame, rows)
        if self.simulates and len(rows) * (self.request.draws or 0) > checks.MAX_VALUES:
            raise InputError(
                f"draws times rows may be at most {checks.MAX_VALUES:,}. Use method='shortest'."
            )
        values = np.full((3, len(frame)), np.nan)
        values[:, usable] = self.limits(rows, frame.index[usable])
        if self.built.encoder.roles.per is not None:
            values /= self.built.encoder.roles.unit(frame)
        result = pd.DataFrame(values.T, frame.index, ["fit", "lower", "upper"])
        result.attrs = {"method": self.name, "level": self.request.level, **self.request.notes}
        return result
