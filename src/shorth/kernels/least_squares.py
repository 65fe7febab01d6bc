"""Forward selection by least squares, on the cross-product matrix alone."""

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.linalg import ALIASED
from shorth.kernels.problem import Terms
from shorth.kernels.stepwise import may_enter


@in_place
def _project_out(cross: Floats, terms: Terms, term: int, original: Floats) -> None:
    """Replace every variable by its residual on the term's columns."""
    for j in range(terms.of_column.size):
        pivot = cross[j, j]
        if terms.of_column[j] != term or pivot <= ALIASED * original[j]:
            continue
        for row in range(cross.shape[0]):
            share = 0.0 if row == j else cross[row, j] / pivot
            for column in range(cross.shape[0]):
                cross[row, column] -= share * cross[j, column]


@kernel
def forward_order(cross: Floats, terms: Terms) -> tuple[Ints, Floats]:
    """The order in which terms enter, and the residual sum of squares after each.

    `cross` is [X y]'[X y], and is overwritten. Each step takes the term that removes the
    most for each of its columns.
    """
    count, last = terms.needs.shape[0], cross.shape[0] - 1
    original = np.empty(last)
    width, column_of = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for j in range(last):
        original[j] = cross[j, j]
        if terms.of_column[j] >= 0:
            width[terms.of_column[j]] += 1
            column_of[terms.of_column[j]] = j
    _project_out(cross, terms, -1, original)
    kept, order, squares = np.zeros(count, np.bool_), np.zeros(count, np.int64), np.empty(count)
    for step in range(count):
        most = -np.inf
        for term in range(count):
            if not may_enter(terms, kept, term):
                continue
            j, gain = column_of[term], 0.0
            if width[term] > 1:
                trial = cross.copy()
                _project_out(trial, terms, term, original)
                gain = (cross[last, last] - trial[last, last]) / width[term]
            elif cross[j, j] > ALIASED * original[j]:
                gain = cross[j, last] ** 2 / cross[j, j]
            if gain > most:
                order[step], most = term, gain
        kept[order[step]] = True
        _project_out(cross, terms, order[step], original)
        squares[step] = cross[last, last]
    return order, squares
