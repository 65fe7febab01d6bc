"""Random folds and resamples that never lose a rare factor level.

A level of a factor is *rare* if it has so few rows that a resample might omit it, which would leave
its coefficient undetermined. The rows of each rare level form a stratum, with a code above 0 in
`strata`. The other rows have 0.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.rows import Rows


def in_order_of_appearance(codes: Ints) -> Ints:
    """The codes renumbered 0, 1, ... as they first appear, so that they owe nothing to labels."""
    _, first, code = np.unique(codes, return_index=True, return_inverse=True)
    return first.argsort().argsort()[code]


def row_keys(block: Floats) -> Floats:
    """A hash of each row, Σ_j x_j √(j + 2 + π) over columns j = 0, 1, ..., to find duplicate rows.

    Equal rows get equal keys. The multipliers have no rational relation, so rows of indicators or
    round numbers that differ get different keys, barring a coincidence of rounding. The
    transcendental π ensures that; the shift of 2 is arbitrary.
    """
    return np.einsum("ij,j->i", block, np.sqrt(np.arange(2, block.shape[1] + 2) + np.pi))


def folds(sample: Rows, count: int, rng: np.random.Generator) -> Ints:
    """Each row's fold, from 0 to `count` − 1, for stratified cross-validation.

    The rows are shuffled, sorted by stratum and then by group (of the factor with most groups), and
    dealt out in turn, so each of those is spread over the folds. A row alone in its level gets −1
    and is never held out, since the others cannot predict it. If over half the rows are alone, all
    are dealt, since too few would otherwise be held out; the half is a convention.
    """
    order = rng.permutation(len(sample))
    groups = sample.dependence.finest
    if groups is not None:
        order = order[np.argsort(in_order_of_appearance(groups)[order], kind="stable")]
    if sample.strata is not None:
        order = order[np.argsort(sample.strata[order], kind="stable")]
        shared = np.bincount(sample.strata)[sample.strata[order]] > 1
        order = order[shared] if shared.sum() >= len(sample) / 2 else order
    fold = np.full(len(sample), -1)
    fold[order] = np.arange(order.size) % count
    return fold


def cases(sample: Rows, rng: np.random.Generator) -> Ints:
    """The row numbers of a case bootstrap sample: n draws with replacement.

    If some levels are rare it is stratified: each stratum is drawn from itself, and keeps its size.
    """
    n = len(sample)
    if sample.strata is None:
        return rng.integers(n, size=n)
    order = np.argsort(sample.strata, kind="stable")
    sizes = np.bincount(sample.strata)
    stratum = sample.strata[order]
    return order[(np.cumsum(sizes) - sizes)[stratum] + rng.integers(sizes[stratum])]


def whole_groups(sample: Rows, rng: np.random.Generator) -> Rows:
    """A cluster bootstrap sample: as many groups as there are, drawn whole and with replacement.

    A group that is drawn twice counts as two groups.
    """
    assert sample.groups is not None
    sizes = np.bincount(sample.groups)
    members = np.split(np.argsort(sample.groups, kind="stable"), np.cumsum(sizes)[:-1])
    drawn = rng.integers(sizes.size, size=sizes.size)
    rows = sample[np.concatenate([members[group] for group in drawn])]
    return replace(rows, groups=np.repeat(np.arange(sizes.size), sizes[drawn]))
