"""What the fitting kernels are given, and the space that they work in."""

from typing import NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.kernels.jit import kernel

GAUSSIAN, GAMMA, POISSON, TRUNCATED_POISSON, BINOMIAL = range(5)
NEGATIVE_BINOMIAL, BETA_BINOMIAL, WEIBULL, LOGNORMAL, LOGLOGISTIC, QUASI_POISSON = range(5, 11)
IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, INVERSE = range(6)
LONG_AGO = 1e6  # on the scale of log time: as good as the time 0
CONVERGED, SEPARATED, FAILED = range(3)


class Kind(NamedTuple):
    """What the kernels need to know of a family, besides its likelihood. `Family` has the words."""

    scaled: bool
    shaped: bool
    survival: bool
    has_trials: bool


class Problem(NamedTuple):
    """One regression.

    Its parameters travel as `theta`: a coefficient for each column, then the logarithm of
    the dispersion for the families whose coefficients depend on it.
    """

    xt: Floats  # the design, transposed
    y: Floats  # for survival families, the logarithm of the time
    m: Floats  # trials, or for survival families 1 if seen, 0 if later, and -w if within w before
    w: Floats
    offset: Floats
    family: int
    kind: Kind
    link: int
    known: float  # the dispersion, or 0 when it is to be estimated
    entry: Floats = np.empty(0)  # the logarithm of each time of late entry, if there are any


class Terms(NamedTuple):
    """How columns group into the terms that a search adds and drops."""

    of_column: Ints  # -1 for a column that always stays
    needs: Bools  # needs[t, u]: term t may be present only with term u


class Work(NamedTuple):
    """Scratch arrays, allocated once for many fits."""

    eta: Floats
    score: Floats  # d log-likelihood / d eta
    weight: Floats  # information about eta
    spare: Floats
    cross: Floats
    gradient: Floats
    step: Floats
    lean: Floats
    previous: Floats
    factor: Floats  # Cholesky factor of the information
    ridge: Floats  # diagonal penalty, by column


@kernel
def workspace(n: int, p: int, most: int) -> Work:
    """Scratch space for n rows and p columns, of which at most `most` are fitted at once."""
    by_row, by_column = np.zeros((5, n)), np.zeros((5, p + 1))
    return Work(
        by_row[0], by_row[1], by_row[2], by_row[3], by_row[4],
        by_column[0], by_column[1], by_column[2], by_column[3],
        np.empty((most, most)), by_column[4],
    )  # fmt: skip
