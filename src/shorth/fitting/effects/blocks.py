"""The precision H = I + MᵀWM of standardised random effects v, where their design M is sparse.

The rows' linear predictors have the random part Mv, with v ~ N(0, I). W is the diagonal of their
information about those predictors, and H⁻¹ = Var(v | y) for the response y. A row of M is given by
the `places` of its few entries and their `values`. A column of those two arrays is one kind of
effect, such as a subject's slope.

A factor is a way of grouping the rows, such as by subject. No row has two groups of one factor, so
that factor's part of H is a small block for each group. The factor with most effects "leads", and H
is partitioned as

    H = [A  B]     A is the leading factor's, and block diagonal. Its effects are eliminated,
        [Bᵀ D]     which leaves the Schur complement S = D - BᵀP, where P = A⁻¹B.

Crossed factors make S dense. Nested ones make it block diagonal, with a block for each outermost
group, and then S and its inverse are kept sparse, so that the work is linear in the groups.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting.effects.joint import reader

# Limits on memory: S fills at most 4000² cells (128 MB), and P at most 1e8 (800 MB).
MOST_DENSE, MOST_CELLS = 4000, 1e8
# A matrix with under this share of its cells filled is kept sparse. A round value, for speed alone.
SPARSE = 0.03


def combined(places: Ints, values: Floats, effects: Floats) -> Floats:
    """M times `effects`, a vector or a matrix. Each row of M has its `values` at its `places`."""
    if effects.ndim == 1:
        return np.einsum("nq,nq->n", values, effects[places])
    if places.shape[1] == 1:
        return values * effects[places[:, 0]]
    return reader(places, values, len(effects)) @ effects


def _components(places: Ints) -> Ints:
    """Each effect's connected component, where a row joins all the effects at its `places`."""
    size, first = places.max() + 1, np.repeat(places[:, 0], places.shape[1])
    joined = sparse.coo_array((np.ones(first.size, bool), (first, places.ravel())), (size, size))
    return csgraph.connected_components(joined, directed=False)[1]


def _by_size(components: Ints) -> list[Ints]:
    """The members of the components: for each size, an array with a row for each component."""
    order = np.argsort(components, kind="stable")
    sizes = np.bincount(components)[components[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


@dataclass(frozen=True, eq=False)
class Numbering:
    """The place of each effect in v. The leading factor's come first, a group at a time."""

    factor_of: Ints  # by column
    counts: Ints  # of groups, by factor
    starts: Ints  # by column: the place of the first group's effect
    strides: Ints  # by column: how far apart the places of successive groups are
    lead: Ints  # the columns of the leading factor
    rest: Ints  # the columns of the others
    size: int  # the number of effects, over all the groups of all the factors
    leading: int  # the number of effects of the leading factor
    diagonal: list[Ints] | None = None  # if S is sparse: its blocks' rows, as `_by_size` gives them

    @classmethod
    def of(cls, factor_of: Ints, codes: Ints) -> "Numbering":
        """The numbering for the training rows' group `codes`, which have a column for each factor.

        `factor_of` gives each column's factor. The factors come in order of their number of
        effects, the largest first. Within a factor of q columns, each group's q effects are
        adjacent, so the stride is q. A model is refused if S or P would pass the limits on memory.
        """
        counts, starts = codes.max(axis=0) + 1, np.zeros(factor_of.size, int)
        widths = np.bincount(factor_of)
        sizes = counts * widths
        order, taken = np.argsort(-sizes, kind="stable"), 0
        for factor in order:
            starts[factor_of == factor] = taken + np.arange(widths[factor])
            taken += sizes[factor]
        leads = factor_of == order[0]
        lead, rest = np.flatnonzero(leads), np.flatnonzero(~leads)
        first, others = sizes.max(), taken - sizes.max()
        numbering = cls(factor_of, counts, starts, widths[factor_of], lead, rest, taken, first)
        if others * SPARSE <= 1:  # even a diagonal S would be too full to keep sparse
            return numbering
        components = _components(numbering.places(codes))
        of_lead = np.bincount(components[:first], minlength=components.max() + 1)
        of_rest = np.bincount(components[first:], minlength=of_lead.size)
        cells = of_rest @ of_rest, of_lead @ of_rest
        if cells[0] <= SPARSE * others**2:
            numbering = replace(numbering, diagonal=_by_size(components[first:]))
        else:
            cells = others**2, others * first
        if cells[0] > MOST_DENSE**2 or cells[1] > MOST_CELLS:
            raise FitError(
                f"The largest factor has {first:,} random effects, and the others {others:,}. "
                f"Unless the factors are all nested, the others may have {MOST_DENSE:,}, and the "
                f"product may be {MOST_CELLS:,.0f}. Drop a factor, or a slope."
            )
        return numbering

    def places(self, codes: Ints) -> Ints:
        """The places in v of each row's effects: start + stride × its group's code, by column.

        `codes` has each row's group in each factor. A group that training did not see has a
        negative code. It gets group 0's places, where the caller puts values of 0.
        """
        return self.starts + np.maximum(codes, 0).take(self.factor_of, axis=1) * self.strides


def _products(
    weighted: Floats, values: Floats, first: Ints, second: Ints, shape: tuple[int, int]
) -> Any:
    """A block of MᵀWM: the sum over rows of the outer products of `weighted` and `values`.

    Both hold a row's entries of M, and `weighted` has them times its entry of W. A row's product
    goes to the rows `first` and the columns `second` of a matrix of this `shape`. That matrix is
    sparse if the products could fill no more than the share `SPARSE` of it.
    """
    products = (weighted[:, :, None] * values[:, None, :]).ravel()
    cells = (first[:, :, None] * shape[1] + second[:, None, :]).ravel()
    if products.size > SPARSE * shape[0] * shape[1]:
        return np.bincount(cells, products, shape[0] * shape[1]).reshape(shape)
    return sparse.csr_array((products, np.divmod(cells, shape[1])), shape)


def _dense(matrix: Any) -> Floats:
    """A matrix as an array, whether or not it is sparse."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _inverse_root(schur: Any, diagonal: list[Ints] | None) -> tuple[Any, float]:
    """R = L⁻ᵀ for the Cholesky factor L of S = `schur` + I, so that S⁻¹ = RRᵀ; and log |S|.

    If S is block diagonal, with its blocks' rows in `diagonal`, then R is sparse. The blocks of one
    size are factored together.
    """
    if diagonal is None:
        whole = _dense(schur) + np.eye(schur.shape[0])
        lower = linalg.cholesky(whole, lower=True, check_finite=False)
        return linalg.lapack.dtrtri(lower, lower=True)[0].T, 2 * np.log(lower.diagonal()).sum()
    root, log_determinant = sparse.csr_array(schur.shape), 0.0
    for members in diagonal:
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        lower = np.linalg.cholesky(_entries(schur, rows, columns) + np.eye(members.shape[1]))
        log_determinant += 2 * np.log(np.einsum("gii->gi", lower)).sum()
        cells = np.linalg.inv(lower).ravel(), (columns.ravel(), rows.ravel())
        root += sparse.csr_array(cells, schur.shape)
    return root, log_determinant


def _entries(matrix: Any, rows: Ints, columns: Ints) -> Floats:
    """The entries at these `rows` and `columns`, broadcast together. The matrix may be sparse."""
    if not sparse.issparse(matrix):
        return matrix[rows, columns]
    rows, columns = np.broadcast_arrays(rows, columns)
    return _dense(matrix.tocsr()[rows.ravel(), columns.ravel()]).reshape(rows.shape)


class Information:
    """H = I + MᵀWM, factored. Its `blocks` are those of A⁻¹, and `streams` is the order of S."""

    def __init__(self, numbering: Numbering, places: Ints, values: Floats, weights: Floats) -> None:
        """Factor H, where M has each row's `values` at its `places` and W is diag(`weights`).

        It keeps A⁻¹ as `blocks`, P as `regression`, a `root` R with RRᵀ = S⁻¹,
        and log |H| = log |A| + log |S|. With one factor H = A, and there is no P or S.
        """
        self.numbering, self.places, self.values, self.weights = numbering, places, values, weights
        lead, rest, first = numbering.lead, numbering.rest, numbering.leading
        self.streams = numbering.size - first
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
        self.regression = diagonal.tocsr() @ cross  # P
        schur = _products(weighted[:, rest], values[:, rest], others, others, square)
        self.root, of_rest = _inverse_root(schur - cross.T @ self.regression, numbering.diagonal)
        self.log_determinant += float(of_rest)

    def summed(self, by_row: Floats) -> Floats:
        """Mᵀ times `by_row`, a vector or a matrix that has a row for each training row.

        A sparse M is slow to build, so `bincount` forms the sums if `by_row` is a vector, or if M
        has one entry in each row.
        """
        places, size = self.places, self.numbering.size
        if by_row.ndim == 1:
            return np.bincount(places.ravel(), (self.values * by_row[:, None]).ravel(), size)
        if places.shape[1] == 1:
            return np.column_stack([self.summed(column) for column in by_row.T])
        return reader(places, self.values, size).T @ by_row

    def profile(self, columns: Floats) -> tuple[Floats, Floats, Floats]:
        """Take the effects out of some columns X: gives T = H⁻¹MᵀWX, R = X - MT, and XᵀV⁻¹X.

        Each column of T is the BLUP of v if that column were the response. V = W⁻¹ + MMᵀ is the
        rows' covariance. XᵀV⁻¹X is found as RᵀWR + TᵀT, which is positive semi-definite by
        construction, whereas the equal XᵀWX - XᵀWMT can lose its digits to cancellation.
        """
        absorbed = self.solve(self.summed(columns * self.weights[:, None]))
        residuals = columns - combined(self.places, self.values, absorbed)
        return absorbed, residuals, (residuals.T * self.weights) @ residuals + absorbed.T @ absorbed

    def solve(self, right: Floats) -> Floats:
        """H⁻¹ times a vector or a matrix r, by block elimination.

        r is `right`. With r = (r₁, r₂) split as H is, the result is x₂ = S⁻¹(r₂ - Pᵀr₁) and
        x₁ = A⁻¹r₁ - Px₂.
        """
        first, columns = self.numbering.leading, right.reshape(len(right), -1)
        own = self.blocks @ columns[:first].reshape(*self.blocks.shape[:2], -1)
        found = own.reshape(first, -1)
        if self.streams:
            reduced = columns[first:] - self.regression.T @ columns[:first]
            rest = self.root @ (self.root.T @ reduced)
            found = np.vstack([found - self.regression @ rest, rest])
        return found.reshape(right.shape)

    @cached_property
    def _inverse(self) -> tuple[Floats, Any, Any]:
        """The parts of H⁻¹ that rows need: the diagonal blocks of A⁻¹ + PS⁻¹Pᵀ; -PS⁻¹; and S⁻¹.

        By the partitioned inverse, these are its upper left, upper right and lower right parts. A
        row has just one leading group, so it never needs the upper left part's other blocks.
        """
        rest = self.root @ self.root.T
        cross, width = -(self.regression @ rest), self.blocks.shape[1]
        blocks = self.blocks.copy()
        for row, column in np.ndindex(width, width):
            products = self.regression[row::width] * cross[column::width]
            blocks[:, row, column] -= products.sum(axis=1)
        return blocks, cross, rest

    def covariances(self, places: Ints, values: Floats) -> Floats:
        """H⁻¹m at each row's own `places`, where the row m of a design has its `values` there.

        These are the conditional covariances of the row's effects with mᵀv, given y. They are read
        from the parts of H⁻¹ in `_inverse`, or with one factor from the blocks of A⁻¹.
        """
        lead, rest = self.numbering.lead, self.numbering.rest
        groups = places[:, lead[0]] // lead.size
        if not self.streams:
            return np.einsum("nij,nj->ni", self.blocks[groups], values)
        (blocks, cross, among), found = self._inverse, np.empty(values.shape)
        others = places[:, rest] - self.numbering.leading
        between = _entries(cross, places[:, lead, None], others[:, None, :])
        found[:, lead] = np.einsum("nij,nj->ni", blocks[groups], values[:, lead])
        found[:, lead] += np.einsum("nij,nj->ni", between, values[:, rest])
        found[:, rest] = np.einsum("nij,ni->nj", between, values[:, lead])
        own = _entries(among, others[:, :, None], others[:, None, :])
        found[:, rest] += np.einsum("nij,nj->ni", own, values[:, rest])
        return found

    # The next three describe the part of the effects' error that comes from outside the leading
    # factor: a normal vector with the covariance H⁻¹ - diag(A⁻¹, 0).

    @cached_property
    def sparse_root(self) -> sparse.csr_array:
        """The root (-PR, R) of that covariance, stacked. It is sparse only for nested factors."""
        parts = -(self.regression @ self.root), self.root
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")

    def variances(self, weights: Floats) -> Floats:
        """rᵀS⁻¹r with r = c₂ - Pᵀc₁, for each column c of `weights`, split as H is.

        It is Var(cᵀv | y) less c₁ᵀA⁻¹c₁, the part that is independent between leading groups.
        """
        first = self.numbering.leading
        reduced = weights[first:] - self.regression.T @ weights[:first]
        return np.square(self.root.T @ reduced).sum(axis=0)

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """Draws of (-Px, x) with x ~ N(0, S⁻¹), at the `wanted` places, which must increase.

        Their covariance is H⁻¹ less the part A⁻¹ that is independent between leading groups. With
        S⁻¹ = RRᵀ, x = Rz for the standard normal `scores` z, which have a row for each entry of x
        and a column for each draw.
        """
        first = self.numbering.leading
        rest = self.root @ scores
        leading = -(self.regression[wanted[wanted < first]] @ rest)
        return np.vstack([leading, rest[wanted[wanted >= first] - first]])
