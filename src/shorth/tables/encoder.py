"""From a table to `Rows`."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.checks import MAX_CELLS
from shorth.errors import InputError, warn
from shorth.fitting.rows import Rows
from shorth.tables import frames
from shorth.tables.design import Design
from shorth.tables.roles import Roles
from shorth.tables.structure import Structure
from shorth.tables.variables import Variable

RARE = 25  # a resample of this many rows' level loses it with probability e^-25


def _in_own_order(rows: Rows, index: Ints) -> Ints:
    """These row numbers, sorted by the rows' values. Single precision hides rounding error."""
    predictors = np.einsum("ij,j->i", rows.x, np.sqrt(np.arange(rows.x.shape[1]) + np.pi))
    fields = [rows.weights, rows.event, rows.offset, rows.trials, predictors, rows.y]
    if rows.inflation is not None:
        fields = [*rows.inflation.T, *fields]
    if rows.window is not None or rows.survived is not None:
        fields = [rows.bounds()[0], rows.y if rows.survived is None else rows.survived, *fields]
    keys = np.vstack(fields + rows.dependence.keys)
    if rows.time is not None:  # which single precision cannot hold
        index = index[np.argsort(rows.time[index], kind="stable")]
    varying = keys[np.ptp(keys, axis=1) > 0] if len(rows) else keys
    return index[np.lexsort(varying[:, index].astype(np.float32))] if len(varying) else index


def columns_behind(design: Design, columns: Bools) -> list[str]:
    """The user's columns from which these columns of a design are made."""
    terms = [design.term_names[at] for at in np.unique(design.terms.of_column[columns]) if at >= 0]
    mentions = {name: rf"(?<![\w.]){re.escape(name)}(?![\w(])" for name in design.variables}
    named = [name for name, each in mentions.items() if any(re.search(each, t) for t in terms)]
    return named or terms


def _finite(x: Floats, names: list[str], index: pd.Index, training: bool) -> Bools:
    """Which rows of a design are finite. Any other is an error in training, and later a warning."""
    finite = np.isfinite(x.sum(axis=1))
    if not finite.all():
        at = int(np.argmin(finite))
        message = f"'{names[np.argmin(np.isfinite(x[at]))]}' is not finite in row {index[at]}"
        if training:
            raise InputError(f"{message}. Is it the logarithm of zero, or of a negative value?")
        warn(f"{message}; {np.count_nonzero(~finite)} such rows get no limits.")
    return finite


@dataclass(frozen=True, eq=False)
class Encoder:
    """A design and the roles of the other columns."""

    design: Design
    roles: Roles
    inflation: Design | None = None  # of the chance of an extra zero
    structure: Structure | None = None  # of any groups and time

    @property
    def variables(self) -> dict[str, Variable]:
        """The columns that the formulas read."""
        found = self.design.variables | (self.inflation.variables if self.inflation else {})
        return found | (self.structure.variables if self.structure else {})

    def frame(self, new: Any) -> pd.DataFrame:
        """New rows as a table. A model that was fitted to an array takes arrays too."""
        order = self.design.positional
        listed = isinstance(new, list) and new and not isinstance(new[0], dict)
        if order is None or not (isinstance(new, np.ndarray) or listed):
            return frames.as_frame(new, "new", self.variables)
        try:
            values, varying = np.asarray(new), list(self.design.variables)
        except ValueError:
            raise InputError("new has rows of unequal length.") from None
        if values.ndim < 2:
            one_column = len(order) == 1 or (len(varying) == 1 and values.size != len(order))
            values = values.reshape((-1, 1) if one_column else (1, -1))
        for names in (order, varying):
            if values.shape[1:] == (len(names),):
                return pd.DataFrame(values, columns=names)
        raise InputError(f"new has shape {values.shape}; the model has the columns {order}.")

    def rows(
        self, frame: pd.DataFrame, observed: bool = False, training: bool = False
    ) -> tuple[Rows, Bools]:
        """The rows that have all that they need, and which those are.

        `observed` rows need their response too. A row whose design is not finite is left out.
        """
        roles, n = self.roles, len(frame)
        x, present = self.design.matrix(frame)
        rest = {
            **(roles.observations(frame) if observed else {"y": np.zeros(n), "event": np.ones(n)}),
            "offset": roles.offsets(frame),
            "trials": roles.trial_counts(frame),
            "weights": roles.row_weights(frame, training),
        }
        shared, placed = ({}, True) if self.structure is None else self.structure.read(frame)
        usable, rest = present & placed & ~np.isnan(sum(rest.values())), rest | shared
        names = ["logistic4"] * x.shape[1] if self.design.curves else self.design.names
        usable[present] &= _finite(x, names, frame.index[present], training)
        if self.inflation is not None:
            rest["inflation"], whole = self.inflation.padded(frame)
            _finite(rest["inflation"][whole], self.inflation.names, frame.index[whole], training)
            usable &= np.isfinite(rest["inflation"].sum(axis=1))
        if not usable.all():
            x, rest = x[usable[present]], {name: values[usable] for name, values in rest.items()}
        return Rows(x, **rest), usable

    def sample(self, frame: pd.DataFrame, frequencies: Floats | None = None) -> Rows:
        """The training rows, in an order that does not depend on the table's.

        Whole-number case weights become repeated rows, which every resampling method treats
        rightly.
        """
        rows, usable = self.rows(frame, observed=True, training=True)
        copies = np.ones(len(rows)) if frequencies is None else frequencies[usable]
        if not self.roles.family.scaled:
            copies, rows = copies * rows.weights, replace(rows, weights=np.ones(len(rows)))
        few = copies.sum() * rows.x.shape[1] <= MAX_CELLS / 10
        if (copies == 1).all() or (few and (copies % 1 == 0).all()):
            index = np.repeat(np.arange(len(rows)), copies.astype(int) * (rows.weights > 0))
        else:
            scaled = self.roles.family.scaled  # then its weights divide the variance
            rows = replace(rows, frequency=copies) if scaled else replace(rows, weights=copies)
            index = np.flatnonzero(rows.fitting_weights > 0)
        rows = replace(rows, origin=np.arange(len(rows)))[_in_own_order(rows, index)]
        return replace(rows, strata=self.strata(rows.x))

    def strata(self, x: Floats) -> Ints | None:
        """Codes that tell apart the rare levels of factors, which a resample must not lose."""
        of_column, rare, labels = self.design.terms.of_column, min(RARE, len(x) / 6), []
        for term in range(of_column.max() + 1):
            block = x[:, of_column == term]
            if pd.unique(block[:500].ravel()).size > 2 + block.shape[1]:
                continue
            level, _ = pd.factorize(block @ np.sqrt(np.arange(2, block.shape[1] + 2) + np.pi))
            sizes = np.bincount(level)
            if sizes.size <= block.shape[1] + 2 and sizes.min() < rare:
                labels.append((np.where(sizes[level] < rare, sizes[level], len(x)), level))
        if not labels:
            return None
        # A row in several rare levels goes with the rarest.
        sizes, levels = np.array(labels).transpose(1, 0, 2)
        rarest, rows = sizes.argmin(axis=0), np.arange(len(x))
        code = np.where(sizes[rarest, rows] < len(x), 1 + rarest * len(x) + levels[rarest, rows], 0)
        return np.unique(code, return_inverse=True)[1]
