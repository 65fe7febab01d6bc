"""One grouping factor, with each of its groups judged by that group's own rows alone.

A group has q effects u ~ N(0, G), and its rows hold the information A = ZᵀWZ about them. Z has
the rows' values of what the effects multiply, and W their information about the linear predictor.
Fitted alone, the group would estimate u with an error of covariance A⁻¹. These formulas are exact
for a model with one factor, and an approximation when other factors share the rows.

The factor has k groups, and the estimate of G has ν degrees of freedom: see `between_groups_df`.
`codes` gives each row's group, numbered from 0, and `z` holds rows of Z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.fit import inverse_root


def quadratic_forms(z: Floats, matrices: Floats) -> Floats:
    """zᵀBz for each row z, with one matrix B or with one for each row."""
    return np.einsum("...i,...ij,...j->...", z, matrices, z)


def group_sums(z: Floats, codes: Ints, weights: Floats) -> Floats:
    """ZᵀWZ over the rows of each group, where W is the diagonal of the `weights`."""
    width = z.shape[1]
    sums = np.empty((codes.max() + 1, width, width))
    for row, column in np.ndindex(width, width):
        sums[:, row, column] = np.bincount(codes, weights * z[:, row] * z[:, column])
    return sums


def between_groups_df(x: Floats, codes: Ints, model_df: float) -> tuple[int, float]:
    """The number of groups k, and the degrees of freedom max(k - p, 1) that the design leaves them.

    p is the number of directions of the design `x` that are constant within every group, as in the
    between-within rule of a split-plot analysis: its columns, less its rank once each group's first
    row is subtracted. p is at least 1, for the groups' mean, and at most `model_df`, which counts a
    smooth's columns by their effective number. The floor of 1 keeps Student's t defined.
    """
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    within = x - x[first][group]
    rank_within = inverse_root(within.T @ within).shape[1]  # a root's width is the matrix's rank
    constant = min(max(x.shape[1] - rank_within, 1), model_df)
    return first.size, max(first.size - constant, 1)


@dataclass(frozen=True, eq=False)
class Factor:
    """The groups of one factor, and what their rows say of their effects."""

    columns: Ints  # this factor's, among the columns of all the random effects
    covariance: Floats  # G
    information: Floats  # A, for each group
    count: int  # k, the number of groups
    df: float  # ν, the degrees of freedom of the estimate of G

    @cached_property
    def _sizes(self) -> Floats:
        """The trace of each group's information A: one number for how much its rows say of u."""
        return np.trace(self.information, axis1=1, axis2=2)

    @cached_property
    def noise(self) -> Floats:
        """N = A⁻¹ for a typical group: the sampling covariance of a group's own estimate of u.

        The typical A is the groups' sum, rescaled to have their median trace, so that one huge
        group does not make all look precise. Groups with no information are left out, and N = 0 if
        none has any. The inverse is a pseudo-inverse: a direction whose eigenvalue is under 1e-6 of
        the largest is dropped as not estimable. Its standard error would be over 1,000 times the
        least, and would swamp N. The cutoff is a round value, far above rounding error.
        """
        sizes = self._sizes[self._sizes > 0]
        if not sizes.size:
            return np.zeros_like(self.covariance)
        typical = self.information.sum(axis=0) * np.median(sizes) / sizes.sum()
        values, vectors = np.linalg.eigh(typical)
        estimable = values > 1e-6 * values[-1]
        return vectors[:, estimable] / values[estimable] @ vectors[:, estimable].T

    @cached_property
    def shrinkage(self) -> Floats:
        """B = (I + GA)⁻¹ for each group: the weight that its BLUP gives to the prior mean of 0.

        The BLUP is I - B times the group's own estimate, and its conditional covariance is BG.
        """
        return np.linalg.inv(np.eye(self.columns.size) + self.covariance @ self.information)

    @cached_property
    def _prasad_rao(self) -> tuple[Floats, Floats]:
        """For each group: Prasad and Rao's (1990) term 2g₃, and its bound BA⁻¹, as matrices.

        g₃ = (tr(PS) BSBᵀ + BSPSBᵀ) / ν, with the `shrinkage` B, P = AB, and S = G + N for the
        `noise` N. It is the error that estimating G adds to a BLUP. `prasad_rao_variance` derives
        it, the factor of 2, and the bound.

        A group with fewer rows than effects has a singular A. Adding 1e-8 of its trace to its
        diagonal makes the bound huge, and so idle, in the directions that it cannot estimate. 1e-8,
        the root of the machine's precision, is enough to outweigh rounding, and hardly moves the
        other directions. A further 1e-100 serves a group whose A is 0.
        """
        identity = np.eye(self.columns.size)
        total, back = self.covariance + self.noise, self.shrinkage.swapaxes(1, 2)
        precision, shrunk = self.information @ self.shrinkage, self.shrinkage @ total
        traces = np.einsum("gij,ji->g", precision, total)[:, None, None]
        g3 = (shrunk @ back * traces + shrunk @ precision @ total @ back) / self.df
        regular = self.information + (1e-8 * self._sizes + 1e-100)[:, None, None] * identity
        bound = np.linalg.solve(identity + self.covariance @ regular, np.linalg.inv(regular))
        return 2 * g3, bound

    def prasad_rao_variance(self, z: Floats, codes: Ints) -> Floats:
        """What the error in Ĝ, the estimate of G, adds to the mean squared error of each BLUP zᵀû.

        It is 2 zᵀg₃z (Prasad and Rao, 1990), for a row with the values z in the group `codes`. One
        g₃ is the BLUP's added error, and the other mends the bias of the plug-in variance. Take Ĝ +
        N as a Wishart estimate of S = G + N on ν degrees of freedom, where N is `noise`. With B the
        `shrinkage` and P = AB = (G + A⁻¹)⁻¹ the marginal precision of the group's own estimate, the
        delta method gives g₃ = (tr(PS) BSBᵀ + BSPSBᵀ) / ν.

        The term is at most zᵀBA⁻¹z, which only rounding can make negative. That bound raises the
        conditional covariance BG to A⁻¹, which the group's own estimate attains with no use of Ĝ.
        """
        term, bound = (quadratic_forms(z, each[codes]) for each in self._prasad_rao)
        return np.minimum(term, np.maximum(bound, 0))
