"""Each row's distribution, averaged over the error e of its linear predictor.

The mixture is P(Y ≤ y) = Σₖ wₖ G(y | η + eₖ), a quadrature over the nodes eₖ. Throughout, the
*score* of y is the normal score Φ⁻¹{P(Y ≤ y)}, which keeps its digits in both tails.

G(y | η) is the distribution function of a *component*: the response's, if its linear predictor were
η. The nodes eₖ are the error's quantiles at the normal scores `NODES`, and the weights wₖ are
`WEIGHTS`, in proportion to the normal density there. Φ is the standard normal distribution
function. An `EtaEstimate` holds some rows and their η. A component's `at_score` at z is its
quantile at Φ(z), and with `rough` a quick, smooth approximation to that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from shorth.arrays import Bools, Floats, Ints
from shorth.calibration.estimates import EtaEstimate
from shorth.families import Distribution
from shorth.families.discrete import Count

# The trapezium rule for a standard normal variable. Its step of 0.75 is about twice the least part
# of the error, √(1/8) of its deviation, that `widening` leaves in each component to smooth it. The
# rule's ends leave out a probability of 2 in 10,000.
NODES = np.linspace(-3.75, 3.75, 11)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
BLOCK = 20_000  # values that are averaged at once, which bounds the memory

Component = Callable[[EtaEstimate], Distribution]  # G, at any linear predictors
Method = Callable[["Averaged", Floats], Floats]


def error_quantiles(variance: Floats, skew: Floats, scores: Floats = NODES[:, None]) -> Floats:
    """The quantiles of each row's error e at the probabilities Φ(z), with a row for each score z.

    With a `skew` λ of 0, e is normal with the `variance` v, and the quantile is z √v. Otherwise
    e = -log(Γ) / λ, for a gamma variable Γ of mean 1 and variance λ² v, whose quantile is taken at
    Φ(-z) if λ > 0 and at Φ(z) if λ < 0, so that e rises with z. That is exact for λ = 1 when e is
    the log of a true gamma mean over its estimate, and for λ = -1 it is the usual posterior of a
    Poisson mean.

    Where λ² v ≤ 1e-8 the two forms agree to about 1e-4 of √v, and the normal one is used. In the
    gamma form z is kept within ±8, since Φ rounds to 1 soon after, and Γ above 1e-100, so that its
    logarithm is finite.
    """
    errors = scores * np.sqrt(variance)
    relative_variance = variance * skew**2
    if (skewed := relative_variance > 1e-8).any():
        shape, skew = 1 / relative_variance[skewed], skew[skewed]
        own = np.broadcast_to(scores, errors.shape)[:, skewed].clip(-8, 8)
        gamma = special.gammaincinv(shape, special.ndtr(-np.sign(skew) * own)) / shape
        errors[:, skewed] = -np.log(np.maximum(gamma, 1e-100)) / skew
    return errors


@dataclass(eq=False)
class Averaged(Distribution):
    """The mixture of `component`, as each row's η in `estimate` is moved by each of its `nodes`."""

    component: Component
    estimate: EtaEstimate
    nodes: Floats  # a row for each eₖ, and a column for each data row; zeros need no averaging
    share: Floats  # of each data row's predictive variance, that the nodes carry
    has_zeros: bool

    def __post_init__(self) -> None:
        self.shape = self.share.shape

    def take(self, rows: Ints | Bools) -> Self:
        """The distributions of a subset of the rows."""
        nodes, share = self.nodes[:, rows], self.share[rows]
        return replace(self, estimate=self.estimate[rows], nodes=nodes, share=share)

    def _moved(self, error: Floats) -> Distribution:
        """The component G(· | η + error)."""
        return self.component(replace(self.estimate, eta=self.estimate.eta + error))

    def _each(self, method: str, values: ArrayLike, of_mixture: Method) -> Floats:
        """Call `of_mixture` at these values, a block of rows at a time.

        A data row whose last and greatest node is 0 has no error. So it has just one component,
        whose own `method` is called instead.
        """
        values, rows = np.broadcast_arrays(np.asarray(values, float), np.arange(self.shape[0]))
        found, moves = np.empty(values.shape), self.nodes[-1][rows] > 0
        still, moving = np.flatnonzero(~moves), np.flatnonzero(moves)
        if still.size:
            single = self.component(self.estimate[rows.flat[still]])
            found.flat[still] = getattr(single, method)(values.flat[still])
        for start in range(0, moving.size, BLOCK):
            at = moving[start : start + BLOCK]
            found.flat[at] = of_mixture(self.take(rows.flat[at]), values.flat[at])
        return found

    def _mixed_score(self, y: Floats) -> Floats:
        """Φ⁻¹{Σₖ wₖ Φ(zₖ)} for the components' scores zₖ at y, worked out in the nearer tail."""
        scores = self._moved(self.nodes).score(y)
        tail = special.ndtr(-np.abs(scores))
        below = WEIGHTS @ np.where(scores < 0, tail, 1 - tail)
        above = WEIGHTS @ np.where(scores < 0, 1 - tail, tail)
        return special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)

    def _mixed_logpdf(self, y: Floats) -> Floats:
        """log Σₖ wₖ exp(lₖ), for the components' log densities lₖ at y."""
        return special.logsumexp(self._moved(self.nodes).logpdf(y), axis=0, b=WEIGHTS[:, None])

    def score(self, y: ArrayLike) -> Floats:
        """The mixture's normal score at y: Φ⁻¹{Σₖ wₖ G(y | η + eₖ)}."""
        return self._each("score", y, Averaged._mixed_score)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The mixture's log density, log Σₖ wₖ g(y | η + eₖ), where g is the density of G."""
        return self._each("logpdf", y, Averaged._mixed_logpdf)

    def mean(self) -> Floats:
        """The mixture's mean, Σₖ wₖ E(Y | eₖ)."""
        return WEIGHTS @ self._moved(self.nodes).mean()

    def var(self) -> Floats:
        """The mixture's variance, E Var(Y | e) + Var E(Y | e), by the law of total variance."""
        parts = self._moved(self.nodes)
        return WEIGHTS @ (parts.var() + (parts.mean() - WEIGHTS @ parts.mean()) ** 2)

    def guess(self, score: Floats) -> Floats:
        """An approximate quantile at the score z, which would be exact if all were normal.

        Let ρ be `share`, the nodes' share of the row's variance. The error e is put at its own
        score z √ρ, along the line through the two nearest nodes. The rough quantile of G(· | η + e)
        is read at the score z √(1 - ρ). For normal parts of total variance σ², the two moves add up
        to z σ ρ + z σ (1 - ρ) = z σ.
        """
        position = (score * np.sqrt(self.share) - NODES[0]) / (NODES[1] - NODES[0])
        left = np.clip(np.nan_to_num(position), 0, NODES.size - 2).astype(int)
        rows = np.arange(self.shape[0])
        low, high = self.nodes[left, rows], self.nodes[left + 1, rows]
        moved = self._moved(low + (position - left) * (high - low))
        return moved.at_score(score * np.sqrt(1 - self.share), rough=True)

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The quantile at the probability Φ(score); or if `rough`, only the `guess` of it.

        A row whose nodes are all 0 has its one component's quantile. Others solve Σₖ wₖ G(y |
        η + eₖ) = Φ(score) for y (`_solved`). Their scores are kept within ±30, which leaves that
        search room before Φ underflows, soon after -37.
        """
        return self.guess(score) if rough else self._each("at_score", score, Averaged._solved)

    def _solved(self, score: Floats) -> Floats:
        """The quantile at each row's score z: guess(u), for the root u of score{guess(u)} = z.

        That function is nearly u itself, so the root is sought within 0.5 of z, then 4, then 40,
        but never beyond ±37, soon after which Φ underflows. Failing that, the nearer end of the
        bracket stands.

        The first two reaches are conventions that only save time. The score is matched to 1e-8,
        which leaves an error under 1e-8 in the probability. Infinite scores are cut to ±40, beyond
        any target, since the root finder needs finite values.
        """

        score = np.clip(score, -30, 30)

        def miss(trial: Floats, row: Floats) -> Floats:
            """score{guess(u)} - z, at the trial u, for the rows with these numbers."""
            some = self.take(row.astype(int))
            return np.clip(some.score(some.guess(trial)), -40, 40) - score[row.astype(int)]

        found, unsolved = score.copy(), np.arange(score.size)
        for reach in (0.5, 4.0, 40.0):
            low, high = np.clip([score[unsolved] - reach, score[unsolved] + reach], -37, 37)
            with np.errstate(all="ignore"):
                root = find_root(miss, (low, high), args=(unsolved,), tolerances={"fatol": 1e-8})
            nearer_end = np.where(root.f_bracket[0] > 0, low, high)  # [0] is the miss at `low`
            found[unsolved] = np.where(root.success, root.x, nearer_end)
            unsolved = unsolved[~root.success]
            if not unsolved.size:
                break
        return self.guess(found)


class AveragedCount(Averaged, Count):
    """A mixture of counts."""

    def at_score(self, score: Floats, rough: bool = False) -> Floats:
        """The least count y with P(Y ≤ y) ≥ Φ(score), by a search that starts at the `guess`.

        If `rough`, it is only that guess.
        """
        return Count.at_score(self, score, rough)


def averaged(component: Component, estimate: EtaEstimate, nodes: Floats, share: Floats) -> Averaged:
    """The mixture Σₖ wₖ G(· | η + eₖ), as the class that suits counts or continuous components.

    `component` makes G, `estimate` has each row's η, and `nodes` has the eₖ. `share` is the share
    of each row's predictive variance that the nodes carry.
    """
    example = component(estimate[np.arange(0)])
    mixture = AveragedCount if example.discrete else Averaged
    return mixture(component, estimate, nodes, share, example.has_zeros)
