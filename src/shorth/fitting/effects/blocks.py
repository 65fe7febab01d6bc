"""The information I + M'WM about standardised random effects, where M is sparse.

No row has two groups of one factor, so that factor's part is a small block for each group. The
factor with most effects is eliminated in that form, and what is left of the others is dense.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting.effects.joint import reader

MOST_DENSE, MOST_CELLS = 4000, 1e8  # effects outside the leading factor; and those times its own
SPARSE = 0.03  # the share of filled cells below which sparse products are quicker


@dataclass(frozen=True, eq=False)
class Numbering:
    """The place of each effect. The leading factor's come first, a group at a time."""

    factor_of: Ints  # by column
    counts: Ints  # of groups, by factor
    starts: Ints  # by column: the place of the first group's effect
    lead: Ints  # the columns of the leading factor
    rest: Ints

    @classmethod
    def of(cls, factor_of: Ints, codes: Ints) -> "Numbering":
        """For these training codes, which have a column for each factor."""
        counts, starts = codes.max(axis=0) + 1, np.zeros(factor_of.size, int)
        sizes, taken = counts * np.bincount(factor_of), 0
        order = np.argsort(-sizes, kind="stable")
        for factor in order:
            starts[factor_of == factor] = taken + np.arange(np.sum(factor_of == factor))
            taken += sizes[factor]
        if (dense := taken - sizes.max()) > MOST_DENSE or dense * sizes.max() > MOST_CELLS:
            raise FitError(
                f"The largest factor has {sizes.max():,} random effects, and the others {dense:,}. "
                f"The others may have {MOST_DENSE:,}, and the product may be {MOST_CELLS:,.0f}. "
                "Drop a factor, or a slope."
            )
        leads = factor_of == order[0]
        return cls(factor_of, counts, starts, np.flatnonzero(leads), np.flatnonzero(~leads))

    @cached_property
    def size(self) -> int:
        """The number of effects."""
        return int(self.counts[self.factor_of].sum())

    @cached_property
    def leading(self) -> int:
        """The number of the leading factor's."""
        return int(self.counts[self.factor_of[self.lead]].sum())

    def places(self, codes: Ints) -> Ints:
        """Of each row's effects. A new group gets the first group's, which it must not use."""
        widths = np.bincount(self.factor_of)[self.factor_of]
        return self.starts + np.maximum(codes, 0)[:, self.factor_of] * widths


def _products(
    weighted: Floats, values: Floats, first: Ints, second: Ints, shape: tuple[int, int]
) -> Any:
    """The sums of each row's outer product, at the places `first` by `second`."""
    products = (weighted[:, :, None] * values[:, None, :]).ravel()
    cells = (first[:, :, None] * shape[1] + second[:, None, :]).ravel()
    if products.size > SPARSE * shape[0] * shape[1]:
        return np.bincount(cells, products, shape[0] * shape[1]).reshape(shape)
    return sparse.csr_array((products, np.divmod(cells, shape[1])), shape)


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Information:
    """M has each row's `values` at its `places`, and W the rows' `weights` on its diagonal."""

    def __init__(self, numbering: Numbering, places: Ints, values: Floats, weights: Floats) -> None:
        lead, rest, first = numbering.lead, numbering.rest, numbering.leading
        self.numbering, self.streams = numbering, numbering.size - first
        self.matrix = reader(places, values, numbering.size)
        weighted, width = values * weights[:, None], lead.size
        within = np.arange(width)[None]
        own = _products(weighted[:, lead], values[:, lead], places[:, lead], within, (first, width))
        blocks = _dense(own).reshape(-1, width, width) + np.eye(width)
        self.blocks = np.linalg.inv(blocks)  # each leading group's covariance, given the rest
        self.log_determinant = float(np.linalg.slogdet(blocks)[1].sum())
        if not self.streams:
            return
        others, count = places[:, rest] - first, len(blocks)
        shape, square = (first, self.streams), (self.streams, self.streams)
        cross = _products(weighted[:, lead], values[:, rest], places[:, lead], others, shape)
        diagonal = sparse.bsr_array((self.blocks, np.arange(count), np.arange(count + 1)))
        self.pull = diagonal.tocsr() @ cross  # how the rest's effects move the leading ones
        left = _dense(_products(weighted[:, rest], values[:, rest], others, others, square))
        left += np.eye(self.streams) - _dense(cross.T @ self.pull)
        self.triangle = linalg.cholesky(left, lower=True, check_finite=False)
        self.log_determinant += 2 * float(np.log(np.diag(self.triangle)).sum())

    def solve(self, right: Floats) -> Floats:
        """The inverse times a vector, or a matrix."""
        first, columns = self.numbering.leading, right.reshape(len(right), -1)
        own = self.blocks @ columns[:first].reshape(*self.blocks.shape[:2], -1)
        found = own.reshape(first, -1)
        if self.streams:
            reduced = columns[first:] - self.pull.T @ columns[:first]
            rest = linalg.cho_solve((self.triangle, True), reduced, check_finite=False)
            found = np.vstack([found - self.pull @ rest, rest])
        return found.reshape(right.shape)

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        """Its parts: the leading groups' blocks, the leading by the rest, and the rest."""
        lower = linalg.lapack.dpotri(self.triangle, lower=True)[0]
        rest = lower + np.tril(lower, -1).T
        cross, width = -(self.pull @ rest), self.blocks.shape[1]
        blocks = self.blocks.copy()
        for row, column in np.ndindex(width, width):
            blocks[:, row, column] -= (self.pull[row::width] * cross[column::width]).sum(axis=1)
        return blocks, cross, rest

    def covariances(self, places: Ints, values: Floats) -> Floats:
        """For any rows: the covariance of each of a row's effects with their weighted sum."""
        lead, rest = self.numbering.lead, self.numbering.rest
        groups = places[:, lead[0]] // lead.size
        if not self.streams:
            return np.einsum("nij,nj->ni", self.blocks[groups], values)
        (blocks, cross, among), found = self._inverse, np.empty(values.shape)
        others = places[:, rest] - self.numbering.leading
        between = cross[places[:, lead, None], others[:, None, :]]
        found[:, lead] = np.einsum("nij,nj->ni", blocks[groups], values[:, lead])
        found[:, lead] += np.einsum("nij,nj->ni", between, values[:, rest])
        found[:, rest] = np.einsum("nij,ni->nj", between, values[:, lead])
        own = among[others[:, :, None], others[:, None, :]]
        found[:, rest] += np.einsum("nij,nj->ni", own, values[:, rest])
        return found

    # As a `Field`, it is the part of the effects' error that comes from outside the leading factor.

    def variances(self, weights: Floats) -> Floats:
        """Of weighted sums of the effects."""
        first = self.numbering.leading
        reduced = weights[first:] - self.pull.T @ weights[:first]
        return np.square(linalg.solve_triangular(self.triangle, reduced, lower=True)).sum(axis=0)

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """Draws of the wanted effects, whose places are in order."""
        first = self.numbering.leading
        rest = linalg.solve_triangular(self.triangle, scores, lower=True, trans="T")
        leading = -(self.pull[wanted[wanted < first]] @ rest)
        return np.vstack([leading, rest[wanted[wanted >= first] - first]])
