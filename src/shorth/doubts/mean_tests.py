"""Tests of a fit's residuals against a term that the model leaves out. None needs a refit.

Row i of n has the score u_i = ∂ℓ/∂η_i of the log-likelihood ℓ in its linear predictor η_i, and the
information w_i about η_i. `fit.working` is the pair u, w, with any dispersion that multiplies the
variance set to 1. The working residual is e_i = u_i / w_i, and the Pearson-type one
r_i = u_i / √w_i. W is the diagonal of the w_i, and X is the design.

A term of a few columns has a score test. One with a column for each of many labels has an analysis
of variance of the e_i, whose work is linear in the rows however many labels there are. *Replicates*
are rows with equal predictors and groups. The variance among them, the *pure error*, is right
whatever the mean is (Draper and Smith, 1998, chapter 2). Duplicate rows would pass for replicates,
so with those there is no analysis of variance. Floors of 1e-300 guard divisions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsmr

from shorth.arrays import Floats, Ints
from shorth.fitting.fit import Fit

FEWEST_LABELS = 4  # a convention: fewer could not support the random slope that is advised
FEWEST_DF = 5  # for an F test's denominator: the least whole number that makes Var F finite


class Tested(NamedTuple):
    """The test of one term, which has k degrees of freedom and the statistic F."""

    p_value: float = np.nan  # NaN if there was no test
    gain: float = 0.0  # k F − 2k, about the fall in AIC if the term were added
    # The mean square of what the term adds to η, less that of chance: k (F − 1) s² / Σ w, where s²
    # is F's denominator.
    mean_square: float = 0.0
    fitted: Floats | None = None  # what a term of a few columns would add to each row's η


def cells_of(*labels: Floats) -> Ints:
    """A number from 0 for each row's combination of these labels."""
    cell = np.zeros(len(labels[0]), int)
    for each in labels:
        cell = pd.factorize(cell * len(cell) + pd.factorize(each)[0])[0]
        if cell.max() == cell.size - 1:  # every row is alone already
            break
    return cell


def _means(labels: Ints, values: Floats, weight: Floats) -> Floats:
    """For each row, the weighted mean of `values` among the rows with its label."""
    totals = np.maximum(np.bincount(labels, weight), 1e-300)
    return (np.bincount(labels, weight * values) / totals)[labels]


def _orthonormal_remainder(columns: Floats, span: Floats) -> Floats:
    """An orthonormal basis of (I − S Sᵀ) C: what the columns C add to the orthonormal `span` S.

    The basis is that matrix's left singular vectors, found from its cross products. One whose
    singular value is at most 1e-6 of the Frobenius norm of C is taken to lie in S already, and is
    dropped. That tolerance is a convention: it is far above rounding error, and too small a
    remainder to be worth a test.
    """
    left = columns - span @ (span.T @ columns)
    squares, directions = np.linalg.eigh(left.T @ left)
    kept = squares > 1e-12 * np.vdot(columns, columns)
    return left @ (directions[:, kept] / np.sqrt(squares[kept]))


@dataclass(frozen=True, eq=False)
class Tester:
    """A fit's residuals, ready to be tested against any term."""

    fit: Fit
    replicates: Ints  # a number from 0 for each row, which replicates share
    distinct: float  # the share of rows that are not duplicates, by which F is multiplied

    @cached_property
    def root(self) -> Floats:
        """√w. A negative w, which observed information can have, counts as 0."""
        return np.sqrt(np.maximum(self.fit.working[1], 1e-300))

    @cached_property
    def span(self) -> Floats:
        """An orthonormal basis of √W X, for the columns of X that the model kept (`active`).

        The columns are first scaled to length 1, so that their units do not decide which are
        dropped as collinear. Cross products lose digits, which a second pass restores. `x[:, :0]`
        is the empty span.
        """
        x = self.fit.gradient(self.fit.sample)[:, self.fit.active] * self.root[:, None]
        x = _orthonormal_remainder(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), x[:, :0])
        return _orthonormal_remainder(x, x[:, :0])

    @cached_property
    def _adjusted(self) -> tuple[Callable[[Floats], Floats], float]:
        """The function that gives further columns' information, and the random effects' df."""
        return self.fit.effects.adjusted_information()

    @cached_property
    def working(self) -> tuple[Floats, Floats]:
        """e and w for an analysis of variance.

        Observed information, as of a survival time, may be next to 0, and then u / w is enormous.
        There its mean over the rows stands for every w.
        """
        score, weight = self.fit.working
        if self.fit.recipe.family.survival or weight.min() < 0:
            weight = np.full(weight.size, weight.mean())
        return score / np.maximum(weight, 1e-300), np.maximum(weight, 1e-300)

    @cached_property
    def _pure_error(self) -> tuple[Floats, Floats] | None:
        """Each row's w (e − ē)², and the multiple 1 − w / Σ w of the variance that it estimates.

        The mean ē and the sum are over its replicates. The result is None unless the pure error has
        half as many degrees of freedom as the residuals, and at least `FEWEST_DF`; with fewer, it
        would cost a test more power than it gave. Duplicate rows and replicates that all agree are
        no measure of error, and censored times are not on the scale of r, so they give None too.
        """
        (residuals, weight), n = self.working, self.replicates.size
        enough = n - self.replicates.max() - 1 >= max(FEWEST_DF, (n - self.fit.model_df) / 2)
        if not enough or self.distinct < 1 or self.fit.recipe.family.survival:
            return None
        squares = weight * (residuals - _means(self.replicates, residuals, weight)) ** 2
        room = 1 - weight / np.bincount(self.replicates, weight)[self.replicates]
        return (squares, room) if squares.sum() > 1e-12 * (weight @ residuals**2) else None

    def _f_test(self, explained: float, count: float, variance: float, df: float) -> Tested:
        """F = `explained` / (`count` × `variance`), on `count` and `df` degrees of freedom."""
        statistic = self.distinct * explained / max(variance, 1e-300)
        excess = max(explained - count * variance, 0) / self.working[1].sum()
        p_value = float(special.fdtrc(count, df, max(statistic, 0) / count))
        return Tested(p_value, statistic - 2 * count, excess)

    def _noise(self, squares: Floats, room: Floats, leverage: Floats) -> float:
        """s², from squared residuals whose means are `room` × their variances.

        It is the greater of Σ squares / Σ room, and the same with each row weighted by its
        `leverage` on the term. The second is as in a sandwich estimate, so that a greater spread
        where the term acts is not taken for the term. In a family with no dispersion parameter, s²
        is at least its theoretical 1, since sparse counts can show much less by chance.
        """
        plain = squares.sum() / room.sum()
        least = 0.0 if self.fit.recipe.family.dispersed else 1.0
        return float(max(plain, squares @ leverage / max(room @ leverage, 1e-300), least))

    def promise(self, columns: Floats) -> float:
        """A quick score statistic for these columns, |Zᵀr|² / k, which ignores random effects.

        Z is an orthonormal basis of the k directions that √W × `columns` adds to √W X.
        """
        added = _orthonormal_remainder(columns * self.root[:, None], self.span)
        score = self.fit.working[0] / self.root @ added
        return float(score @ score) / max(score.size, 1)

    def columns(self, columns: Floats) -> Tested:
        """Rao's score test, in its F form, for adding `columns` to the model.

        Let Z be an orthonormal basis of what √W × `columns` adds to √W X. It has k columns, the
        rank of that addition. With the score U = Zᵀr and its information J,

            F = Uᵀ J⁻¹ U / (k s²), on k and df degrees of freedom.

        Without random effects J = I. With groups, J = CᵀV⁻¹C − CᵀV⁻¹X (XᵀV⁻¹X + P)⁻¹ XᵀV⁻¹C, where
        C = W^(−½) Z, V is W⁻¹ plus the covariance of the rows' effects, and P is any smooths'
        penalty. J⁻¹ is a pseudo-inverse, which drops eigenvalues under a conventional 1e-6 of the
        greatest: the random effects absorb those directions.

        With enough replicates, s² and df are those of the pure error. Otherwise df is the number of
        rows less k and the effective numbers of coefficients and random effects. Then s² is n / df
        times the greater of two weighted means of (r − Z U)². One has the weights w, since a very
        early survival time has all but no weight, and its residual would rule a plain mean. The
        other has the squares of the fitted term Z J⁻¹ U, as in a sandwich estimate.

        A series has instead the F test of generalised least squares, whose p-value is averaged over
        the posterior of its variance parameters. There is no test if k = 0 or df < 3, the least
        whole number at which F has a finite mean.
        """
        fit, root = self.fit, self.root
        added = _orthonormal_remainder(columns * root[:, None], self.span)
        count = added.shape[1]
        if fit.sample.dependence.timed:
            p_value = fit.effects.added_columns_p_value(added / root[:, None])
            return Tested(p_value, special.chdtri(count, max(p_value, 1e-300)) - 2 * count)
        residuals = fit.working[0] / root
        information, effects_df = self._adjusted
        df = np.count_nonzero(fit.working[1]) - fit.model_df - count - effects_df
        if not count or df < 3:
            return Tested()
        score = residuals @ added
        slopes = np.linalg.pinv(information(added), rcond=1e-6) @ score
        fitted = added @ slopes
        if self._pure_error is None:
            left = np.square(residuals - added @ score) * root.size / df
            near = left @ fitted**2 / max(fitted @ fitted, 1e-300)
            variance = max(np.average(left, weights=root**2), near)
        else:
            variance, df = self._noise(*self._pure_error, fitted**2), self._pure_error[1].sum()
        tested = self._f_test(float(slopes @ score), count, variance, df)
        return tested._replace(fitted=fitted / root)

    def slopes(self, labels: Ints, values: Floats) -> Tested:
        """The analysis of covariance's test that all `labels` have one slope along `values`.

        With the values x and the working residuals e centred on their weighted means in each label
        g, its slope is b_g = Σ w x e / S_g, where S_g = Σ w x². Over the G labels in which x
        varies,

            F = Σ S_g (b_g − b̄)² / ((G − 1) s²), on G − 1 and df degrees of freedom.

        b̄ is the mean of the b_g weighted by S_g. df is the number of rows, less an intercept for
        each label, the G slopes and the model's coefficients. s² is from the residuals e − b_g x,
        whose leverages on the slopes are w x² / S_g.

        There is no test if G < `FEWEST_LABELS` or df < `FEWEST_DF`. A label is not among the G
        unless S_g exceeds 1e-9 of the values' total weighted sum of squares per label. That
        conventional tolerance keeps a constant's rounding error from passing for variation.
        """
        residuals, weight = self.working
        values = values - values.mean()
        x = values - _means(labels, values, weight)
        residuals = residuals - _means(labels, residuals, weight)
        spreads = np.bincount(labels, weight * x**2)
        varies = spreads > 1e-9 * (weight @ values**2) / spreads.size
        spreads = np.where(varies, spreads, np.inf)
        slopes = np.bincount(labels, weight * x * residuals) / spreads
        leverage = weight * x**2 / spreads[labels]
        room = 1 - leverage - weight / np.bincount(labels, weight)[labels]
        df = room.sum() - self.fit.model_df
        if varies.sum() < FEWEST_LABELS or df < FEWEST_DF or self.distinct < 1:
            return Tested()
        common = np.average(slopes[varies], weights=spreads[varies])
        explained = spreads[varies] @ (slopes[varies] - common) ** 2
        squares = weight * (residuals - slopes[labels] * x) ** 2
        variance = self._noise(squares * room.sum() / df, room, leverage)
        return self._f_test(explained, varies.sum() - 1, variance, df)

    def _cell_means(self, cell: Ints, additive: Floats | float, count: float) -> Tested:
        """The F test of the cells' mean residuals ē against `additive`, by the variance in cells.

        Its numerator is Σ w (ē − additive)² / `count`. Its denominator has the rows less the cells
        and the model's coefficients as degrees of freedom, which must be at least `FEWEST_DF`.
        """
        residuals, weight = self.working
        means, leverage = _means(cell, residuals, weight), weight / np.bincount(cell, weight)[cell]
        room = 1 - leverage
        df = room.sum() - self.fit.model_df
        squares = weight * (residuals - means) ** 2
        if count < 1 or df < FEWEST_DF or self.distinct < 1 or not squares.any():
            return Tested()
        variance = self._noise(squares * room.sum() / df, room, leverage)
        return self._f_test(float(weight @ (means - additive) ** 2), count, variance, df)

    def cells(self, first: Ints, second: Ints) -> Tested:
        """The two-way analysis of variance's test for an interaction of two sets of labels.

        The cells' mean residuals are set against the additive fit a_i + b_j, by sparse weighted
        least squares. The interaction has cells − I − J + c degrees of freedom, for I and J labels
        whose cells join them into c connected sets. That is 0 if one is nested in the other.
        """
        (residuals, weight), cell = self.working, cells_of(first, second)
        first, second = cells_of(first), cells_of(second)
        one_row = np.unique(cell, return_index=True)[1]
        sides = [sparse.eye_array(of.max() + 1).tocsr()[of[one_row]] for of in (first, second)]
        design = sparse.hstack(sides, format="csr")
        count = one_row.size - design.shape[1] + connected_components(design.T @ design)[0]
        if count < 1:
            return Tested()
        root = np.sqrt(np.bincount(cell, weight) / weight.mean())
        means = _means(cell, residuals, weight)[one_row]
        effects = lsmr(design.multiply(root[:, None]), means * root)[0]
        return self._cell_means(cell, (design @ effects)[cell], count)

    def lack_of_fit(self) -> Tested:
        """The classical test for lack of fit: the replicates' mean residuals against pure error.

        It has as many degrees of freedom as there are sets of replicates, less the coefficients.
        """
        if self._pure_error is None or self.fit.has_effects:
            return Tested()
        return self._cell_means(self.replicates, 0.0, self.replicates.max() + 1 - self.fit.model_df)
