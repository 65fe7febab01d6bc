"""The calibrated distribution of each row: Y = G⁻¹{Φ(Z)}.

G is the row's *widened* distribution function: its family's, with estimation error added. Φ is the
standard normal one. The quantile residual Z = Φ⁻¹{G(Y)} is not taken as standard normal, but
follows a `ResidualLaw`: Z = z(T) = m + s {T + k b(T)}. Here T is Student's variable on `law.df`
degrees of freedom, m and s are the row's location and scale, and k b is a piecewise linear
correction of the shape. Since z(t) rises, each y has a t(y), and P(Y ≤ y) = P{T ≤ t(y)}.

G's `score` at y is Φ⁻¹{G(y)}, its `score_before` is Φ⁻¹{P(Y < y)}, and `at_score` inverts `score`.
The law's `residual_at` is z(t), and its `student_at` gives the inverse t and dt/dz.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from shorth.arrays import Bools, Floats, Ints, Limits
from shorth.calibration.by_quantiles import ByQuantiles
from shorth.calibration.residual_law import ResidualLaw
from shorth.families import Distribution
from shorth.families.survival import GivenSurvival

MOST_ROWS = 50_000  # that are handled at once, which bounds the memory of the searches

RowMethod = Callable[["Calibrated", ArrayLike], Floats]


def _by_blocks(method: RowMethod) -> RowMethod:
    """Make a method of one value for each row take very many rows a block at a time."""

    @wraps(method)
    def blockwise(self: "Calibrated", values: ArrayLike) -> Floats:
        """Call the method on blocks of at most `MOST_ROWS` rows, and join the results."""
        if self.shape[0] <= MOST_ROWS:
            return method(self, values)
        each = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self.shape))
        blocks = np.array_split(np.arange(self.shape[0]), self.shape[0] // MOST_ROWS + 1)
        return np.concatenate([method(self.take(at), each[..., at]) for at in blocks], axis=-1)

    return blockwise


class Calibrated(ByQuantiles):
    """The distribution G⁻¹{Φ(Z)}, where G is `widened` and Z has the given `law`."""

    def __init__(self, widened: Distribution, law: ResidualLaw, support: Limits) -> None:
        """`support` has each row's least and greatest possible response."""
        self.widened, self.law, self.support = widened, law, support
        self.shape, self.discrete = widened.shape, widened.discrete
        self.has_zeros = widened.has_zeros

    def take(self, rows: Ints | Bools) -> "Calibrated":
        """The distributions of a subset of the rows."""
        least, greatest = self.support
        support = least[rows], greatest[rows]
        return Calibrated(self.widened.take(rows), self.law.take(rows), support)

    @_by_blocks
    def _student_at(self, y: ArrayLike) -> Floats:
        """t(y): the value of T at which the residual is z = Φ⁻¹{G(y)}."""
        t, _ = self.law.student_at(self.widened.score(np.asarray(y, float)))
        return t

    def _response_at(self, t: Floats, rough: bool = False) -> Floats:
        """y = G⁻¹[Φ{z(t)}], the inverse of t(y). An infinite t gives the end of the support.

        If `rough`, a quick approximation stands in for G⁻¹.
        """
        z = self.law.residual_at(t)
        value = self.widened.at_score(np.where(np.isinf(z), 0, z), rough)
        return np.where(np.isinf(z), np.where(z < 0, *self.support), value)

    def cdf(self, y: ArrayLike) -> Floats:
        """The distribution function, P(Y ≤ y) = P{T ≤ t(y)}."""
        return special.stdtr(self.law.df, self._student_at(y))

    def sf(self, y: ArrayLike) -> Floats:
        """The survival function, P(Y > y) = P{T < -t(y)}, by the symmetry of T."""
        return special.stdtr(self.law.df, -self._student_at(y))

    @_by_blocks
    def ppf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y ≤ y) ≥ p: G⁻¹[Φ{z(t)}], where t is Student's p-quantile."""
        return self._response_at(self.law.student_quantile(np.asarray(probability, float)))

    def rough_ppf(self, probability: Floats) -> Floats:
        """The p-quantile G⁻¹[Φ{z(t)}], by quick approximations that are smooth even for counts.

        Student's p-quantile t is Gleason's (2000) approximation if the rows' degrees of freedom
        differ. For a count, G⁻¹ is Wilson and Hilferty's approximation for a gamma of its skewness.
        For a mixture it is the quantile of one well-placed component.
        """
        return self._response_at(self.law.rough_student_quantile(probability), rough=True)

    @_by_blocks
    def isf(self, probability: ArrayLike) -> Floats:
        """The least y with P(Y > y) ≤ p: G⁻¹[Φ{z(-t)}], where t is Student's p-quantile."""
        return self._response_at(-self.law.student_quantile(np.asarray(probability, float)))

    @_by_blocks
    def logpdf(self, y: ArrayLike) -> Floats:
        """The logarithm of the density or, at an atom such as a count, of the probability.

        By a change of variables the density is f(t) (dt/dz) g(y) / φ(z), where f is Student's
        density, g that of G, and φ the standard normal one. An atom has P{t(y-) < T ≤ t(y)}, where
        y- is just below y. That form also serves where z is infinite, and gives 0. A count has no
        probability between whole numbers.
        """
        y, df = np.asarray(y, float), self.law.df
        z, z_before = self.widened.score(y), self.widened.score_before(y)
        t, slope = self.law.student_at(z)
        t_before, _ = self.law.student_at(z_before)
        with np.errstate(all="ignore"):
            side = np.where(t_before > 0, -1, 1)  # subtract in the nearer tail, for its digits
            atom = np.log(np.abs(special.stdtr(df, side * t) - special.stdtr(df, side * t_before)))
            if self.discrete:
                return np.where(y % 1 > 0, -np.inf, atom)
            ratio = stats.t.logpdf(t, df) + np.log(slope) - stats.norm.logpdf(z)
            return np.where((z_before < z) | np.isinf(z), atom, ratio + self.widened.logpdf(y))

    def pmf(self, y: ArrayLike) -> Floats:
        """P(Y = y), for a count."""
        return self.pdf(y)


class CalibratedGivenSurvival(ByQuantiles, GivenSurvival):
    """A calibrated survival time, given that it exceeds `survived`."""
