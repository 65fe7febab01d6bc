"""Which entry has the best score, and whether its lead is beyond chance."""

import numpy as np
from scipy import stats

from shorth.arrays import Floats
from shorth.comparing.measures import Weighing
from shorth.errors import listing

TIED = 1e-5  # of a score: the fits converge no closer, so a smaller lead is rounding


def verdict(what: str, of: str, scores: dict[str, Floats], weighing: Weighing) -> list[str]:
    """Sentences that name the lowest mean score, and any that is within chance of it.

    `what` names the score, and `of` what it judges. `scores` has each row's, by the entry's name.

    An entry is within chance if a two-sided
    paired t test at 5% cannot tell it from the best: its mean difference d from the best has
    d ≤ t se(d), where t is Student's 97.5% quantile on one less than the number of independent
    rows or clusters. There is no allowance for multiple comparisons.
    """
    means, said = {name: weighing.mean(each)[0] for name, each in scores.items()}, []
    ranked = sorted((name for name in means if np.isfinite(means[name])), key=means.__getitem__)
    if endless := [name for name in means if means[name] == np.inf]:
        said.append(f"The {what} of {listing(endless)} is infinite, from at least one row.")
    if len(ranked) < 2:
        return said
    best, t = ranked[0], stats.t.isf(0.025, weighing.draws - 1)
    gaps = {name: weighing.mean(scores[name] - scores[best]) for name in ranked[1:]}
    close = [name for name, (gap, se) in gaps.items() if not gap > t * se + TIED * abs(means[best])]
    gap, se = gaps[ranked[1]]
    if close:
        choice = f"there is no clear winner: '{best}' is within chance of {listing(close)}"
        return [f"By {what}, {choice}. Of those, take the simplest.", *said]
    lead = f"It leads '{ranked[1]}' by {gap:.3g} (standard error {se:.2g}), which is beyond chance"
    return [f"By {what}, '{best}' has the best {of}. {lead}.", *said]
