"""Columns of a design that are linear combinations of others (aliased), or nearly so."""

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.kernels.linalg import cholesky


def independent(x: Floats, intercept: bool, smooth_of: Ints | None = None) -> Bools:
    """Which columns of x are not aliased, that is, not linear combinations of those before them.

    Column j is aliased if its residual sum of squares on the earlier columns, the squared jth pivot
    of the Cholesky factor of XᵀX, is at most 1e-12 of its own sum of squares, which is some
    thousands of times the machine's precision and is taken for rounding. X is `x`, and `cholesky`
    factors in place and marks such a pivot as infinite. If column 0 is an `intercept`, the others
    are centred first, so that a large mean is not taken for collinearity. A smooth's penalised
    columns (`smooth_of` ≥ 0) are always kept, since the penalty identifies them.
    """
    free = np.ones(x.shape[1], bool) if smooth_of is None else smooth_of < 0
    columns = x[:, free]
    if intercept:
        columns[:, 1:] -= columns[:1, 1:]  # makes a constant column exactly zero
        columns[:, 1:] -= columns[:, 1:].mean(axis=0)
    cross = np.ascontiguousarray(columns.T @ columns)
    cholesky(cross, len(cross))
    keep = np.ones(x.shape[1], bool)
    keep[free] = np.isfinite(cross.diagonal())
    return keep


def variance_inflation(x: Floats, of_column: Ints, weights: Floats) -> Floats:
    """Each term's variance inflation factor, 1 / (1 − R²), where R² is from its weighted regression
    on the other terms.

    Let C be the correlation matrix of the columns of `x`, with the rows' `weights`, uncentred if
    there is no intercept, and t a term's block of it. The factor is the greatest eigenvalue of C_tt
    (C⁻¹)_tt. For one column that is the usual (C⁻¹)_tt. For several, R is their first canonical
    correlation with the other columns, so a factor's columns do not count against each other and
    its coding does not matter. `of_column` gives each column's term, or −1 for the intercept.

    With at least as many columns as rows there are no residual degrees of freedom, and every factor
    is reported as infinite. A column of zeros is left unscaled. C's eigenvalues are floored at
    1e-15, about their rounding error, so that exact collinearity gives a huge factor and no
    division by 0.
    """
    (n, p), count = x.shape, of_column.max() + 1
    if p >= n or not count:
        return np.full(count, np.inf)
    if of_column[0] < 0:
        x, of_column = x[:, 1:] - np.average(x[:, 1:], axis=0, weights=weights), of_column[1:]
    cross = (x.T * weights) @ x
    scale = np.sqrt(np.where(cross.diagonal() > 0, cross.diagonal(), 1))
    cross /= np.outer(scale, scale)
    values, vectors = np.linalg.eigh(cross)
    root = vectors / np.sqrt(np.maximum(values, 1e-15))  # root @ root.T is C⁻¹
    inflation = np.empty(count)
    for term in range(count):
        own = of_column == term
        ratio = cross[np.ix_(own, own)] @ (root[own] @ root[own].T)
        inflation[term] = np.linalg.eigvals(ratio).real.max()
    return inflation
