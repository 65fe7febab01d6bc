"""Random folds and resamples that never lose a rare factor level."""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.rows import Rows


def in_order_of_appearance(codes: Ints) -> Ints:
    """Codes that are numbered as they first appear, and so owe nothing to labels."""
    _, first, code = np.unique(codes, return_index=True, return_inverse=True)
    return first.argsort().argsort()[code]


def row_keys(block: Floats) -> Floats:
    """One number for each distinct row of a few columns."""
    return np.einsum("ij,j->i", block, np.sqrt(np.arange(2, block.shape[1] + 2) + np.pi))


def folds(sample: Rows, count: int, rng: np.random.Generator) -> Ints:
    """A fold for each row. A group or a rare level is spread over folds; a row alone in its
    level gets -1, for it cannot be predicted from the others."""
    order = rng.permutation(len(sample))
    if (groups := sample.dependence.finest) is not None:
        order = order[np.argsort(in_order_of_appearance(groups)[order], kind="stable")]
    if sample.strata is not None:
        order = order[np.argsort(sample.strata[order], kind="stable")]
        shared = np.bincount(sample.strata)[sample.strata[order]] > 1
        order = order[shared] if shared.sum() >= len(sample) / 2 else order
    fold = np.full(len(sample), -1)
    fold[order] = np.arange(order.size) % count
    return fold


def cases(sample: Rows, rng: np.random.Generator) -> Ints:
    """Row numbers drawn with replacement, within strata where a level is rare."""
    n = len(sample)
    if sample.strata is None:
        return rng.integers(n, size=n)
    order = np.argsort(sample.strata, kind="stable")
    sizes = np.bincount(sample.strata)
    stratum = sample.strata[order]
    return order[(np.cumsum(sizes) - sizes)[stratum] + rng.integers(sizes[stratum])]


def whole_groups(sample: Rows, rng: np.random.Generator) -> Rows:
    """Groups drawn with replacement; a group drawn twice counts as two."""
    assert sample.groups is not None
    sizes = np.bincount(sample.groups)
    members = np.split(np.argsort(sample.groups, kind="stable"), np.cumsum(sizes)[:-1])
    drawn = rng.integers(sizes.size, size=sizes.size)
    rows = sample[np.concatenate([members[group] for group in drawn])]
    return replace(rows, groups=np.repeat(np.arange(sizes.size), sizes[drawn]))
