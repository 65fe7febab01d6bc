"""The Kaplan–Meier estimate of the distribution of censoring times."""

import numpy as np

from shorth.arrays import Floats, Ints


def censoring_survival(y: Floats, event: Floats, counts: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct times t_j, the index j of each row's time, and Ĝ(t_j), where G(t) = P(C > t).

    C is the censoring time. A row has the time `y`, with an `event` of 0 if that is censored, and
    stands for `counts` cases. Ĝ(t) = Π (1 − c_j / r_j) over t_j ≤ t (Kaplan and Meier, 1958), where
    c_j cases are censored at t_j, of r_j at risk of that. An event comes before a tied censoring,
    so r_j is c_j plus the cases whose times are after t_j. `scipy.stats.ecdf` has the opposite rule
    for ties, and takes no counts.
    """
    times, at = np.unique(y, return_inverse=True)
    leaving = np.bincount(at, counts)
    censored = np.bincount(at, counts * (event == 0))
    at_risk = counts.sum() - np.cumsum(leaving) + censored
    hazard = np.divide(censored, at_risk, out=np.zeros(times.size), where=censored > 0)
    return times, at, np.cumprod(1 - hazard)
