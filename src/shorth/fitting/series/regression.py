"""Generalised least squares for a linear model whose errors follow the state-space model.

The model is y = Xβ + effects + noise, with Var(y) = σ²V and V = diag(1 / w) + K. The w are the
rows' precisions, and K is the effects' covariance at a point of the variance parameters. Everything
here comes from the cross products CᵀV⁻¹C of the columns C = [X, y], so V is never formed.

X has n rows and p linearly independent columns. The effects are an AR(1) term and a random-walk
level, which may have a slope. Their variances, as multiples of σ², and their timescale are the
variance `parameters`. A point is one value of the variance parameters, and a node is a distinct
time of one series. Rows at one node share their effect.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting.fit import inverse_root
from shorth.fitting.rows import Rows
from shorth.fitting.series.state_space import Nodes, Parameters, StateSpace

BLOCK_CELLS = 2_000_000  # points are worked on in blocks of about this many numbers, to save memory


def orthonormal_coding(x: Floats, intercept: bool) -> Floats:
    """A matrix M such that the columns of xM are orthonormal, and span those of the design x.

    M Mᵀ is a generalised inverse of xᵀx. `inverse_root` finds M from an eigendecomposition, and
    drops collinear directions. With an intercept, in column 0, the others are centred first, since
    a date's mean dwarfs its spread. Row 0 of M then takes in that centring.
    """
    centre = x.mean(axis=0) if intercept else np.zeros(x.shape[1])
    centre[:1] = 0
    centred = x - centre
    coding = inverse_root(centred.T @ centred)
    coding[0] -= centre @ coding
    return coding


Shifts = tuple[tuple[int, float], ...]  # the series and the time of each level shift


def steps(rows: Rows, shifts: Shifts) -> Floats:
    """A column for each level shift: 1 in its series from its time on, and otherwise 0.

    Rows with no time stand for combinations of the coefficients, and have 0.
    """
    if rows.time is None or not shifts:
        return np.zeros((len(rows), len(shifts)))
    series, time = np.transpose(shifts)
    return 1.0 * (rows.dependence.series[:, None] == series) * (rows.time[:, None] >= time)


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The training rows as that linear model. For a GLM, y comes from the working response."""

    origin: float  # the first time
    step: float  # the unit of the nodes' times
    nodes: Nodes
    precisions: Floats  # w, whose mean is 1
    columns: Floats  # C: the design times `coding`, the `steps` of the `shifts`, and then y
    coding: Floats  # makes the design's columns orthogonal, which keeps the rounding small
    # y is the working residual from the fit with independent rows, divided by this: the root of
    # the harmonic mean of the variances that the family gives the rows' working responses.
    unit: float
    shifts: Shifts
    separated: Bools  # the rows of levels whose responses all lie at one end, as when all are 0

    @cached_property
    def at_nodes(self) -> tuple[Floats, Floats]:
        """The total precision of each node's rows, and their precision-weighted sums of C."""
        return self.nodes.sums(self.precisions, self.columns)

    @cached_property
    def cross(self) -> Floats:
        """Cᵀ diag(w) C: the cross products if there were no effects."""
        return (self.columns.T * self.precisions) @ self.columns

    @cached_property
    def df(self) -> int:
        """The residual degrees of freedom n - p, over the rows that are not `separated`.

        Those show nothing of the noise, and nor do the columns that only they determine.
        """
        if not self.separated.any():
            return len(self.columns) - self.columns.shape[1] + 1
        others = self.columns[~self.separated, :-1]
        return max(len(others) - int(np.linalg.matrix_rank(others, rtol=1e-7)), 1)

    def gls_cross(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """For each point: CᵀV⁻¹C, by Woodbury's identity, and log |V| up to a constant.

        Let the nodes' effects be B times states whose precision is P₀ before the rows are seen, and
        P = P₀ + BᵀDB after. D is the diagonal of the nodes' total precisions, and s holds their
        sums of wC. Then CᵀV⁻¹C = Cᵀ diag(w) C - sᵀB P⁻¹Bᵀs, and
        log |V| = log |P| - log |P₀| - Σ log w, whose last term is the same at every point and is
        left out. `StateSpace` factors P, and gives sᵀB P⁻¹Bᵀs as `explained`, and
        log |P| - log |P₀| as `log_determinant`.
        """
        totals, sums = self.at_nodes
        nodes, width = sums.shape
        # A point's memory grows with its nodes times its columns. The 10 is a round allowance for
        # each node's entries of the banded matrices, and bears only on the size of a block.
        block = max(BLOCK_CELLS // (nodes * (width + 10)), 1)
        crosses, logs = [], []
        for start in range(0, parameters.ar.size, block):
            states = StateSpace(self.nodes, parameters.take(slice(start, start + block)), totals)
            crosses.append(self.cross - states.explained(sums))
            logs.append(states.log_determinant)
        return np.concatenate(crosses), np.concatenate(logs)

    def restricted_likelihood(self, parameters: Parameters, bounds: tuple[float, float]) -> Floats:
        """Each point's restricted log-likelihood (Patterson and Thompson, 1971), and its σ².

        Up to a constant it is -½ [(n - p) log σ² + R / σ² + log |V| + log |XᵀV⁻¹X|]. The residual
        sum of squares is R = |CᵀV⁻¹C| / |XᵀV⁻¹X|, and σ² is R / (n - p), kept within `bounds`. The
        two results are the rows of one array. A point gets -∞ if rounding leaves either determinant
        no greater than 0.
        """
        width, found = self.columns.shape[1], []
        block = max(BLOCK_CELLS // width**2, 1)  # since each point has its own cross products
        for start in range(0, parameters.ar.size, block):
            cross, log_of_v = self.gls_cross(parameters.take(slice(start, start + block)))
            sign_of_x, log_of_x = np.linalg.slogdet(cross[:, :-1, :-1])
            sign_of_c, log_of_c = np.linalg.slogdet(cross)
            squares = np.exp(log_of_c - log_of_x)
            scale = np.clip(squares / self.df, *bounds)
            deviance = self.df * np.log(scale) + squares / scale + (log_of_v + log_of_x)
            regular = (sign_of_x > 0) & (sign_of_c > 0)
            found.append([np.where(regular, -deviance / 2, -np.inf), scale])
        return np.hstack(found)

    def by_series(self) -> list[Ints]:
        """The rows of each series in order of time, less any that are `separated`."""
        order = np.argsort(self.nodes.of_row, kind="stable")
        order = order[~self.separated[order]]
        series = self.nodes.series[self.nodes.of_row[order]]
        return np.split(order, 1 + np.flatnonzero(np.diff(series)))

    def of_series(self, rows: Ints, x: Floats, y: Floats) -> "WorkingModel":
        """The model of one series' `rows` alone, with the response y and the design x.

        Column 0 of x is the intercept. Any column that these rows do not determine is dropped.
        """
        coding = orthonormal_coding(x, intercept=True)
        return replace(
            self,
            nodes=Nodes.of(np.zeros(rows.size, int), self.nodes.time[self.nodes.of_row[rows]]),
            precisions=self.precisions[rows],
            columns=np.column_stack([x @ coding, y]),
            coding=coding,
            separated=self.separated[rows],
        )

    def with_rows(self, series: Ints, time: Floats) -> tuple[Nodes, Ints]:
        """The nodes of the training rows and of some new rows together, and each new row's node.

        The new rows have these `series` codes and times. A new row's `time` is first put on the
        nodes' scale, as (time - `origin`) / `step`.
        """
        own = self.nodes.of_row
        nodes = Nodes.of(
            np.r_[self.nodes.series[own], series],
            np.r_[self.nodes.time[own], (time - self.origin) / self.step],
        )
        return nodes, nodes.of_row[own.size :]


def gls_coefficients(cross: Floats) -> tuple[Floats, Floats]:
    """From each point's CᵀV⁻¹C: β̂ = (XᵀV⁻¹X)⁻¹XᵀV⁻¹y, and a root R with R Rᵀ = (XᵀV⁻¹X)⁻¹.

    This is generalised least squares. `cross` is CᵀV⁻¹C, whose last row and column belong to y.
    R = L⁻ᵀ, for the Cholesky factor L of XᵀV⁻¹X.
    """
    roots = np.linalg.inv(np.linalg.cholesky(cross[:, :-1, :-1])).swapaxes(1, 2)
    return (roots @ (roots.swapaxes(1, 2) @ cross[:, :-1, -1:]))[..., 0], roots
