"""The state-space model of a series, and its banded algebra.

A row at time t has the effect aₜ + ℓₜ. Time is in steps, and every variance is a multiple of that
of the rows' noise. A row's precision is the reciprocal of its own noise's variance, in those units.
S is the variance between the series' starting levels, and τ is a timescale.

- aₜ is an AR(1) term in continuous time: Cov(aₜ, aₛ) = A exp(-|t - s| / τ).
- ℓₜ is a local level: a random walk that gains the variance W in a step. Var(ℓ₀) = S + W.
- In a damped local linear trend A = 0, and the AR(1) process is instead the level's slope, with the
  variance Z. The level then gains the integral of that slope too.

The algebra uses standardised states, so that a variance may be 0: u is the AR(1) process scaled to
variance 1, and v = ℓ / √W. A row's effect is bᵀ(u, v), with the loadings b = (√A, √W).

The pair (u, v) is Markov, so its precision at any sorted times is block tridiagonal (Rue and Held,
2005). A banded Cholesky factor then does the work of the Kalman filter and smoother, in linear
time. Many values of the parameters, called points, are stacked in one long banded matrix. A
node is a distinct time of one series.

A symmetric 2 × 2 matrix M is packed along an array's first axis as (M₁₁, M₂₂, M₁₂).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from shorth.arrays import Bools, Floats, Ints

# The least gap between nodes, in steps. A transition's precision grows as 1 / gap, and rounding
# would swamp the rows' own precision beside it. A round value, too short to matter to a forecast.
SHORTEST_GAP = 1e-6
BANDS = 4  # the diagonal and the three below it, which tridiagonal 2 × 2 blocks fill
TINY = 1e-100  # stands for W = 0 in a divisor


class Parameters(NamedTuple):
    """The variance parameters, each with an entry for every point."""

    ar: Floats  # A, the variance of the AR(1) term
    timescale: Floats  # τ, the time over which the AR(1) correlation falls to 1 / e
    level: Floats  # W, the variance of one step of the level
    start: Floats  # S, the variance between the series' levels at time 0
    slope: Floats  # Z, the variance of the level's slope

    def take(self, points: Ints | slice) -> "Parameters":
        """The parameters at some of the points."""
        return Parameters(*(each[points] for each in self))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The distinct times of each series, sorted by series and then by time."""

    series: Ints
    time: Floats
    of_row: Ints  # each row's node

    @classmethod
    def of(cls, series: Ints, time: Floats) -> "Nodes":
        """The nodes of some rows. Every series also gets one at time 0, where its level starts.

        A node is a distinct pair of `series` and `time`, which have an entry for each row.
        """
        count, every = time.size, np.unique(series)
        series, time = np.r_[series, every], np.r_[time, np.zeros(every.size)]
        order = np.lexsort((time, series))
        first = np.r_[True, (np.diff(series[order]) != 0) | (np.diff(time[order]) != 0)]
        node = np.empty(order.size, int)
        node[order] = np.cumsum(first) - 1
        return cls(series[order][first], time[order][first], node[:count])

    @cached_property
    def gaps(self) -> Floats:
        """The time before each node, and after the last. It is infinite at each end of a series.

        It is at least `SHORTEST_GAP`, so that a step's precision stays finite.
        """
        inner = np.maximum(np.diff(self.time), SHORTEST_GAP)
        return np.r_[np.inf, np.where(np.diff(self.series) == 0, inner, np.inf), np.inf]

    def sums(self, precisions: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Σ wᵢ and Σ wᵢ cᵢ over each node's rows, for their precisions w and their columns c.

        Rows beyond the last of the `precisions` are new rows, which add nothing.
        """
        rows = np.arange(precisions.size)
        shape = self.time.size, rows.size
        adder = sparse.csr_array((precisions, (self.of_row[rows], rows)), shape)
        return adder.sum(axis=1), adder @ columns

    def onwards(self, wanted: Ints) -> Bools:
        """Which nodes are wanted, or follow one of their own series that is.

        `wanted` holds indices of nodes. A running maximum finds the latest of them at or before
        each node, or -1 if there is none.
        """
        latest = np.full(self.time.size, -1)
        latest[wanted] = wanted
        latest = np.maximum.accumulate(latest)
        return (latest >= 0) & (self.series[latest] == self.series)


def _cholesky(diagonal: Floats, below: Floats) -> Floats:
    """The lower Cholesky factor of a block tridiagonal matrix, by point, node, state and band.

    The `diagonal` blocks are packed. `below[i, j]` ties state i of the next node to state j of this
    one. The factor L has L Lᵀ equal to that matrix. In LAPACK's banded storage, band k of a state's
    column is the entry k places below the diagonal.
    """
    band = np.zeros((*diagonal.shape[1:], 2, BANDS))
    columns = [diagonal[0], diagonal[2], *below[:, 0]], [diagonal[1], *below[:, 1]]
    for state, column in enumerate(columns):
        for depth, entry in enumerate(column):
            band[..., state, depth] = entry
    flat = band.reshape(-1, BANDS).T
    found = linalg.cholesky_banded(flat, lower=True, overwrite_ab=True, check_finite=False)
    return found.T.reshape(band.shape)


def _solve(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    """L⁻¹R, or L⁻ᵀR if `transposed`, for a banded Cholesky `factor` L and the columns R."""
    band, columns = factor.reshape(-1, BANDS).T, right.reshape(factor.size // BANDS, -1)
    found, _ = linalg.lapack.dtbtrs(band, columns, uplo="L", trans="T" if transposed else "N")
    return found.reshape(right.shape)


def _schur_complements(factor: Floats) -> Floats:
    """Each node's packed precision once the earlier nodes are integrated out.

    It is D Dᵀ, where D is the node's diagonal block of the Cholesky `factor`. D is lower
    triangular, with D₁₁ = `first`, D₂₁ = `below` and D₂₂ = `second`.
    """
    first, below, second = factor[..., 0, 0], factor[..., 0, 1], factor[..., 1, 0]
    return np.array([first**2, below**2 + second**2, first * below])


def _inverse(packed: Floats) -> Floats:
    """The inverses of packed 2 × 2 matrices: (M₂₂, M₁₁, -M₁₂) / (M₁₁M₂₂ - M₁₂²).

    The floor of 1e-300 keeps a determinant of 0 from dividing.
    """
    first, second, cross = packed
    return np.array([second, first, -cross]) / np.maximum(first * second - cross**2, 1e-300)


def _transitions(gaps: Floats, parameters: Parameters) -> tuple[Floats, Floats, Floats, Floats]:
    """The state equation over each gap h: u' = φu + e₁ and v' = v + cλu + e₂.

    A prime marks the next node's state. Here φ = exp(-h / τ), λ = 1 - φ and c = τ √(Z / W). These
    are the exact transitions of an Ornstein-Uhlenbeck process and its integral, and the covariance
    Q of the innovations e is

        Q₁₁ = 1 - φ²,   Q₂₂ = h + c² (2h / τ - 2λ - λ²),   Q₁₂ = cλ².

    Returns φ, cλ, the packed Q⁻¹, and each point's sum of log |Q⁻¹|. A series' first node follows
    an infinite gap: there u is standard normal, and v has a flat prior. Such a gap is worked with
    φ = 0, c = 0 and Q = I, and v's precision is then set to 0. Q₂₂'s bracket is floored at 0
    against rounding, and W at `TINY` against a division by 0.
    """
    within, timescale = np.isfinite(gaps), parameters.timescale[:, None]
    gaps = np.where(within, gaps, 1)
    lost = np.where(within, -np.expm1(-gaps / timescale), 1)
    ratio = parameters.slope / np.maximum(parameters.level, TINY)
    c = np.where(within, np.sqrt(ratio)[:, None] * timescale, 0)
    of_level = gaps + c**2 * np.maximum(2 * gaps / timescale - 2 * lost - lost**2, 0)
    q = np.array([lost * (2 - lost), of_level, c * lost**2])
    precision = _inverse(q)
    precision[1][:, ~within] = 0
    return 1 - lost, c * lost, precision, -np.log(q[0] * q[1] - q[2] ** 2).sum(axis=1)


class StateSpace:
    """The distribution of the standardised states at some nodes, given the rows there.

    Its precision is P = P₀ + BᵀDB, with the Cholesky factor L. P₀ is the states' prior precision, B
    holds the loadings, and the diagonal D has the total precision of each node's rows. The methods
    take `sums`, s: each node's precision-weighted sums of some columns, each treated as a response.
    """

    def __init__(self, nodes: Nodes, parameters: Parameters, totals: Floats) -> None:
        """Build and factor P, where `totals` is the diagonal of D.

        A gap with the transition matrix T = [[φ, 0], [cλ, 1]] and the innovations' covariance Q
        adds TᵀQ⁻¹T to the block of the node before it, Q⁻¹ to that of the node after it, and -Q⁻¹T
        between them. At time 0, v gains the precision 1 / (1 + S / W), since Var(ℓ₀) = S + W;
        `TINY` guards that division. A node's own rows add their total precision times bbᵀ. φ, cλ
        and Q come from `_transitions`. `log_determinant` is log |P| - log |P₀|, where log |P| = 2
        Σ log Lᵢᵢ, and log |P₀| sums log |Q⁻¹| over the gaps and the log of each starting precision.
        """
        self.loadings = np.sqrt(np.column_stack([parameters.ar, parameters.level]))[:, None]
        phi, gain, precision, log_prior_determinant = _transitions(nodes.gaps, parameters)
        first, second, cross = precision
        ties = np.array(  # Q⁻¹T
            [[first * phi + cross * gain, cross], [cross * phi + second * gain, second]]
        )
        onward = np.array([phi * ties[0, 0] + gain * ties[1, 0], second, ties[1, 0]])  # TᵀQ⁻¹T
        at_start = 1 / (1 + parameters.start / np.maximum(parameters.level, TINY))

        a, b = self.loadings[..., 0], self.loadings[..., 1]
        self._own_and_onward = np.array([a**2, b**2, a * b]) * totals + onward[..., 1:]
        self._diagonal = self._own_and_onward + precision[..., :-1]
        self._diagonal[1][:, nodes.time == 0] += at_start[:, None]
        self._below = -ties
        self.factor = _cholesky(self._diagonal, self._below[..., 1:])

        # log |P| - log |P₀| is the log determinant of the rows' covariance, less their noise's.
        log_prior_determinant += np.count_nonzero(nodes.time == 0) * np.log(at_start)
        log_diagonal = np.log(self.factor[..., 0]).sum(axis=(1, 2))
        self.log_determinant = 2 * log_diagonal - log_prior_determinant

    def _forward(self, sums: Floats) -> Floats:
        """The forward substitution L⁻¹Bᵀs, by point, node, state and column."""
        return _solve(self.factor, self.loadings[..., None] * sums[:, None, :])

    def explained(self, sums: Floats) -> Floats:
        """sᵀB P⁻¹Bᵀs for each point: what the states take from the columns' cross products.

        It is FᵀF with F = L⁻¹Bᵀs. By Woodbury's identity, subtracting it from the columns'
        precision-weighted cross products gives those of generalised least squares.
        """
        found = self._forward(sums).reshape(len(self.loadings), -1, sums.shape[1])
        return found.swapaxes(1, 2) @ found

    def smoothed(self, sums: Floats, at: Ints) -> Floats:
        """The Kalman smoother's AR(1) term and level: the loadings times P⁻¹Bᵀs, at some nodes.

        P⁻¹Bᵀs = L⁻ᵀL⁻¹Bᵀs is the mean of (u, v) given all rows, and the loadings turn it into a and
        ℓ. `at` holds the nodes' indices. The result is by point, node, state and column.
        """
        states = _solve(self.factor, self._forward(sums), transposed=True)
        return states[:, at] * self.loadings[..., None]

    def variances(self, at: Ints, level_only: Bools) -> Floats:
        """Var(a + ℓ) given all rows, or Var(ℓ) where `level_only`, by point and node.

        `at` holds the nodes' indices. By the two-filter formula, a node's marginal precision is its
        Schur complement from the past, plus that from the future, less its own block of P, which
        both of those hold. The Schur complement from the future comes from factoring P with the
        nodes reversed. With Σ for its inverse and b for the loadings, the variance is bᵀΣb, floored
        at 0 against rounding, or W Σ₂₂ for the level alone.
        """
        backwards = _cholesky(self._diagonal[..., ::-1], self._below.swapaxes(0, 1)[..., -2::-1])
        past, future = self.factor[:, at], backwards[:, ::-1][:, at]
        precision = _schur_complements(past) + _schur_complements(future) - self._diagonal[..., at]
        first, second, cross = _inverse(precision)
        a, b = self.loadings[..., 0], self.loadings[..., 1]
        of_both = np.maximum(a**2 * first + b**2 * second + 2 * a * b * cross, 0)
        return np.where(level_only, b**2 * second, of_both)

    def predicted(self, sums: Floats) -> tuple[Floats, Floats]:
        """The Kalman filter's prediction of each node's a + ℓ from earlier nodes, and its variance.

        In the information form of the filter, the earlier nodes give (u, v) a precision J and a
        mean J⁻¹h. The prediction is bᵀJ⁻¹h, for the loadings b, and its variance is bᵀJ⁻¹b, floored
        at 0 against rounding.

        Let F be the node's diagonal block of L, and f its part of L⁻¹Bᵀs. Eliminating the earlier
        nodes leaves the precision F Fᵀ and the information vector F f. J is F Fᵀ less the terms of
        the node's own rows and of the gap after it (see `__init__`), and h = F f - b s, with the
        node's own `sums` s.
        """
        a, b, factor = self.loadings[..., 0], self.loadings[..., 1], self.factor
        first, second, cross = _inverse(_schur_complements(factor) - self._own_and_onward)
        gains = np.stack([a * first + b * cross, a * cross + b * second], axis=-1)  # J⁻¹b
        forward = self._forward(sums)  # h is the node's diagonal block of L times this
        information = factor[..., :1] * forward - self.loadings[..., None] * sums[:, None, :]
        information[:, :, 1] += factor[:, :, 0, 1:2] * forward[:, :, 0]
        variance = np.maximum((gains * self.loadings).sum(axis=-1), 0)
        return np.einsum("mts,mtsc->mtc", gains, information), variance


@dataclass(frozen=True, eq=False)
class StateErrors:
    """The errors of the smoothed AR(1) term and level at some nodes, to sum or to draw.

    At each point they are normal with the covariance B (L Lᵀ)⁻¹B, where L is the Cholesky factor
    of the states' precision and the diagonal B holds the loadings. The points are mixed.
    """

    factor: Floats
    loadings: Floats  # by point and state, in the linear predictor's units
    weights: Floats  # each point's posterior weight

    @property
    def streams(self) -> int:
        """How many standard normal numbers one draw takes: two for each node."""
        return 2 * self.factor.shape[1]

    def variances(self, weights: Floats) -> Floats:
        """Var(cᵀe) for the errors e and each column c of `weights`: Σ πⱼ ‖Lⱼ⁻¹Bⱼc‖².

        πⱼ is point j's posterior weight. A column has two entries for each node: for its AR(1)
        term, and for its level.
        """
        columns, found = weights.reshape(-1, 2, weights.shape[1]), np.zeros(weights.shape[1])
        for factor, loadings, weight in zip(self.factor, self.loadings, self.weights, strict=True):
            found += weight * np.square(_solve(factor, columns * loadings[:, None])).sum((0, 1))
        return found

    def drawn(self, scores: Floats, wanted: Ints) -> Floats:
        """Draws B L⁻ᵀz of the wanted errors, from standard normal `scores` z, a column each.

        The points share the columns in proportion to their weights, to the nearest whole column,
        which samples their mixture. An even index in `wanted` is a node's AR(1) term, and an odd
        one its level.
        """
        ends = np.rint(np.cumsum(self.weights)[:-1] * scores.shape[1]).astype(int)
        shares = zip(self.factor, self.loadings, np.split(scores, ends, axis=1), strict=True)
        draws = [
            _solve(factor, own, transposed=True)[wanted] * loadings[wanted % 2, None]
            for factor, loadings, own in shares
            if own.size
        ]
        return np.hstack(draws)
