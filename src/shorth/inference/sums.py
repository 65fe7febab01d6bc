"""The distribution of a sum of responses. Their noise averages out; their shared error does not."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from shorth.arrays import Floats, Ints
from shorth.calibration.calibration import Calibration
from shorth.calibration.distribution import Calibrated
from shorth.calibration.noise import Noise
from shorth.calibration.score_map import ScoreMap
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.inference.means import MeanUncertainty
from shorth.intervals.exact import equal_tails
from shorth.intervals.request import Request

BLOCK_CELLS = 2_000_000
NODES, NODE_WEIGHTS = special.roots_hermitenorm(15)


@dataclass(frozen=True, eq=False)
class Parts:
    """What each row brings to a sum, averaged over what is unknown of its group's effect."""

    mean: Floats
    slope: Floats  # of the mean, in the linear predictor
    noise: Floats  # the response's variance, given the effect
    effect: Floats  # the standard deviation of the mean, from the effect

    @classmethod
    def of(cls, error: MeanUncertainty, fit: Fit, rows: Rows) -> "Parts":
        """Under `fit`, which is the error's own or its source."""
        family, link, eta = fit.recipe.family, fit.recipe.link, fit.eta(rows)
        unknown = fit.effect_variance(rows)
        nodes, weights = (NODES, NODE_WEIGHTS) if fit.grouped else (np.zeros(1), np.ones(1))
        weights, found = weights / weights.sum(), []
        for at in eta + nodes[:, None] * np.sqrt(unknown):
            predictive = fit.distribution(rows, link.mean(at))
            noise = predictive.var() if error.noise is None else error.noise.variance(rows, at)
            found.append([predictive.mean(), family.mean_slope(link, at, rows), noise])
        mean, slope, noise = np.tensordot(weights, found, 1)
        variance = weights @ (np.array(found)[:, 0] - mean) ** 2
        if fit is error.source:
            variance *= error.effect_variance(rows) / np.maximum(unknown, 1e-300)
        return cls(mean, slope, noise, np.sqrt(variance))


class Sums:
    """Running sums over the rows of several sets."""

    def __init__(self, error: MeanUncertainty, count: int) -> None:
        self.error, self.count = error, count
        self.fit, self.mean, self.noise, self.cubes, self.trials, self.lift = np.zeros((6, count))
        self.shared: Floats | float = 0.0  # each set's loadings
        self.effects: list[tuple[Ints, Ints, Floats]] = []  # by row: its set, group and effect

    @classmethod
    def prepare(cls, fit: Fit, rng: np.random.Generator, trusting: bool) -> MeanUncertainty:
        """The error that sums need. If `trusting`, it is the fit's own, as the textbook has it."""
        if trusting:
            return MeanUncertainty(fit, fit, None, None)
        fit = fit.in_own_order()
        return MeanUncertainty.of(fit, rng, Noise.of(Calibration.of(fit, rng)))

    def add(self, rows: Rows, sets: Ints, groups: Ints | None = None, copies: int = 1) -> None:
        """Add each row to its set, `copies` times. Rows of one of the `groups` share an effect."""
        step = max(BLOCK_CELLS // (rows.x.shape[1] + 50), 1)
        for start in range(0, len(rows), step):
            at = slice(start, start + step)
            self._add(rows[at], sets[at], None if groups is None else groups[at], copies)

    def _add(self, rows: Rows, sets: Ints, groups: Ints | None, copies: int) -> None:
        error, n = self.error, len(rows)
        summed = sparse.csr_array(
            (np.full(n, float(copies)), (sets, np.arange(n))), (self.count, n)
        )
        parts = Parts.of(error, error.source, rows)
        own = parts if error.fit is error.source else Parts.of(error, error.fit, rows)
        self.fit += summed @ own.mean
        self.mean += summed @ parts.mean
        self.noise += summed @ parts.noise
        self.cubes += summed @ parts.noise**1.5
        self.trials += summed @ rows.trials
        self.shared = self.shared + summed @ (parts.slope[:, None] * error.loadings(rows))
        if groups is not None and rows.groups is not None:
            self.lift += summed @ ((parts.mean - error.source.point(rows)) * (rows.groups < 0))
            self.effects.append((sets, groups, copies * parts.effect))

    def _between_groups(self) -> Floats:
        """The variance from the groups' effects, and from the error in their estimated variance."""
        if not self.effects:
            return np.zeros(self.count)
        sets, groups, effects = map(np.concatenate, zip(*self.effects, strict=True))
        by_group = sparse.csr_array((effects, (sets, groups)), (self.count, groups.max() + 1))
        return by_group.power(2).sum(axis=1) + 2 * self.lift**2 / self.error.source.residual_freedom

    def distribution(self) -> Calibrated:
        """The family's distribution with each sum's moments, and Student's scores.

        A sum keeps as much of the held-out rows' shape as it keeps of their skewness.
        """
        error, source, family = self.error, self.error.source, self.error.fit.recipe.family
        uncertain = np.square(self.shared).sum(axis=1) + self._between_groups()
        variance = np.maximum(self.noise + uncertain, 1e-200)
        mean = self.mean if family.least < 0 else np.maximum(self.mean, 1e-12)
        predictive = family.total(mean, variance, self.trials)
        knots, bends, freedom = np.array([-1.0, 1.0]), np.zeros(2), min(error.freedom, 1e15)
        if error.noise is not None:
            shape = error.noise.calibration.shapes[0]
            knots, bends, freedom = shape.knots, shape.bends, error.noise.freedom
        score_map = ScoreMap(
            centre=np.zeros(self.count),
            scale=np.sqrt(variance / np.maximum(predictive.var(), 1e-200)),
            weight=self.cubes / variance**1.5,
            freedom=np.full(self.count, source.new_group_freedom(uncertain / variance, freedom)),
            knots=knots,
            bends=bends[None],
            which=np.zeros(self.count, int),
        )
        least, greatest = family.support(np.ones(self.count))
        return Calibrated(predictive, score_map, (least * self.trials, greatest * self.trials))

    def limits(self, request: Request) -> Floats:
        """The fitted sums and their equal-tailed limits, as three rows of an array."""
        predictive = self.distribution()
        lower, upper = request.opened(*equal_tails(predictive, request, request.level))
        if self.error.fit is not self.error.source:  # the limits take in the model's own fit
            whole = predictive.discrete
            lower = np.minimum(lower, np.ceil(self.fit - 1e-3) if whole else self.fit)
            upper = np.maximum(upper, np.floor(self.fit) if whole else self.fit)
        return np.array(
            [self.fit, np.clip(lower, *predictive.support), np.clip(upper, *predictive.support)]
        )
