"""Limits for sums of responses. Their noise averages out; their shared error does not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shorth.arrays import Floats, Ints
from shorth.calibration.departure import ramp
from shorth.calibration.distribution import Calibrated
from shorth.calibration.draws import COUNTS, NOISE, Draws
from shorth.calibration.score_map import ScoreMap
from shorth.fitting.effects.joint import Joint
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions.response import NUDGE, Response

BLOCK_CELLS = 1_000_000
EFFORT = 3e7  # rows times draws, beyond which fewer draws are made
LOPSIDED = 0.3, 0.6  # the skewness from shared error, over which simulation takes over


class Moments(NamedTuple):
    """Of each set's sum."""

    fit: Floats  # under the user's model
    mean: Floats
    noise: Floats  # the variance from the rows' own noise
    uncertain: Floats  # and that from what they share
    between: Floats  # the share of that which rests on the variance between groups
    lopsided: Floats  # about the third cumulant that the groups' effects give
    cubes: Floats  # the sum of the rows' cubed standard deviations
    centre: Floats  # the sum of the default's corrections to their centres
    skew: Floats  # that of the rows' errors, averaged by their means
    trials: Floats


@dataclass(frozen=True, eq=False)
class Sums:
    """Sets of rows, which are read a block at a time. Each array has a value for each row."""

    response: Response
    read: Callable[[Ints], Rows]
    sets: Ints
    copies: Floats  # how many responses a row stands for
    groups: Ints | None  # rows with one number share an effect, whether or not training saw it

    def blocks(self, places: Ints, width: int) -> Iterator[tuple[Ints, Rows]]:
        """These rows, a few at a time. `width` is how many numbers will be held for each."""
        step = max(BLOCK_CELLS // width, 1)
        for start in range(0, places.size, step):
            yield places[start : start + step], self.read(places[start : start + step])

    def _joint(self, places: Ints) -> Joint:
        """How these rows' effects vary together, which does not depend on their design."""
        assert self.groups is not None
        blocks = self.blocks(places, self.response.shared.fit.active.size)
        bare = Rows.join([replace(rows, x=rows.x[:, :0].copy()) for _, rows in blocks])
        return self.response.shared.source.effects.joint(bare, self.groups[places])

    def _adder(self, at: Ints, sets: Ints, count: int) -> sparse.csr_array:
        """The matrix that adds these rows, with their copies, into their sets."""
        return sparse.csr_array((self.copies[at], (sets, np.arange(at.size))), (count, at.size))

    def _parts(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Each row's terms of the sums; its mean's loadings; and the cumulants from its group."""
        response, shared = self.response, self.response.shared
        source, loadings = shared.source, shared.error_root(rows)
        eta, effect = (
            source.eta(rows) + source.effects.mean_shift(rows),
            shared.effect_variance(rows),
        )
        mean, noise, own = response.averaged(source, rows, eta, effect)

        def rise(eta: Floats = eta, effect: Floats = effect, spread: float = 1.0) -> Floats:
            """How far the mean moves with an error of one standard deviation."""
            return (response.mean(source, rows, eta, effect, spread) - mean) / NUDGE

        error = np.maximum(np.linalg.norm(loadings, axis=1), 1e-300)
        moved, between = rise(eta + NUDGE * error), source.effects.between_share(rows)
        columns = [loadings * (moved / error)[:, None]]
        if response.back is not None:
            columns.append(rise(spread=1 + NUDGE / np.sqrt(2 * shared.within)))
        if rows.dependence.has_groups:
            ratios = 1 + NUDGE * np.sqrt(2 / source.residual_df) * np.arange(2)[:, None]
            columns.append(
                rise(
                    effect=effect
                    + np.diff(source.effects.new_group_variance(rows, ratios), axis=0)[0]
                )
            )
            between = np.where(rows.dependence.new, 1, between)
        centre, size = np.zeros(len(rows)), np.abs(moved) + own
        if shared.calibration is not None:
            centre = shared.calibration.centre(shared.calibration.evidence.estimate(rows))
        terms = [response.mean(shared.fit, rows), mean, noise, noise**1.5, centre * np.sqrt(noise)]
        terms += [shared.skew(rows) * mean, rows.trials, size, size * between]
        relative = own / np.maximum(np.abs(mean), 1e-300)
        skewness = 3 * relative + relative**3  # a lognormal's
        return (
            np.column_stack(terms),
            np.column_stack(columns),
            np.array([own, own * np.cbrt(skewness)]),
        )

    def moments(self) -> Moments:
        """Each set's."""
        count, width = self.sets.max() + 1, self.response.shared.fit.active.size + 50
        terms, loadings, effects = np.zeros((count, 9)), np.zeros((count, 1)), []
        blocks = self.blocks(np.arange(self.sets.size), width)
        for at, rows in tracked(blocks, "Totalling", -(-self.sets.size * width // BLOCK_CELLS)):
            adder, (own, moved, effect) = self._adder(at, self.sets[at], count), self._parts(rows)
            terms, loadings = terms + adder @ own, loadings + adder @ moved
            effects.append(effect * self.copies[at])
        uncertain, lopsided = np.square(loadings).sum(axis=1), np.zeros(count)
        if self.groups is not None:
            joint, sizes = self._joint(np.arange(self.sets.size)), np.hstack(effects)
            second, third = (sparse.csr_array((x, (self.sets, joint.clusters))) for x in sizes)
            # The skewness is that of clusters which each share one effect.
            variance = joint.variances(sizes[0], self.sets)
            shared = variance / np.maximum(second.power(2).sum(axis=1), 1e-300)
            uncertain, lopsided = uncertain + variance, third.power(3).sum(axis=1) * shared**1.5
        fit, mean, noise, cubes, centre, skew, trials, size, between = terms.T
        skew, between = skew / np.maximum(np.abs(mean), 1e-300), between / np.maximum(size, 1e-300)
        return Moments(fit, mean, noise, uncertain, between, lopsided, cubes, centre, skew, trials)

    def _matched(self, sums: Moments) -> Calibrated:
        """The family's distribution with each sum's moments, and Student's scores.

        A sum keeps as much of the held-out rows' shape as it keeps of their skewness. Their centre
        is a rough correction, so it fades as the shared error takes over.
        """
        response, shared = self.response, self.response.shared
        variance = np.maximum(sums.noise + sums.uncertain, 1e-200)
        matched = response.total(sums.mean, variance, np.maximum(sums.trials, 1))
        knots, bends = np.array([-1.0, 1.0]), np.zeros(2)
        if shared.calibration is not None and response.back is None:
            knots, bends = shared.calibration.shapes[0].knots, shared.calibration.shapes[0].bends
        score_map = ScoreMap(
            centre=sums.centre / np.sqrt(variance) * (sums.noise / variance) ** 4,
            scale=np.sqrt(variance / np.maximum(matched.var(), 1e-200)),
            weight=sums.cubes / variance**1.5,
            df=shared.df(np.sqrt(sums.between * sums.uncertain / variance)).clip(max=shared.within),
            knots=knots,
            bends=bends[None],
            which=np.zeros(variance.size, int),
        )
        return Calibrated(matched, score_map, self._support())

    def _support(self) -> tuple[Floats, Floats]:
        """Each sum's least value; and its greatest, if the family has no trials."""
        least, greatest = np.ravel(self.response.support(np.ones(1)))
        count = np.maximum(np.bincount(self.sets, self.copies), 1e-300)
        has_trials = self.response.shared.fit.recipe.family.has_trials
        return least * count, (np.inf if has_trials else greatest) * count

    def _lopsided(self, sums: Moments) -> Floats:
        """About the skewness that shared error gives to each sum, which moments cannot follow."""
        response, recipe = self.response, self.response.shared.fit.recipe
        if recipe.link.name == "identity" and response.back is None:
            return np.zeros(sums.mean.size)
        room = np.abs(sums.mean) * (1 - sums.mean / sums.trials if recipe.family.has_trials else 1)
        deviation = np.sqrt(np.maximum(sums.noise + sums.uncertain, 1e-200))
        of_whole = 3 * (sums.uncertain / deviation**2) ** 2 * deviation / np.maximum(room, 1e-200)
        of_whole *= 1 if response.back is None else 2  # the error in a variance is skewed itself
        return np.maximum(of_whole, sums.lopsided / deviation**3)

    def _centred(self, means: Floats, draws: Draws, sums: Moments) -> Floats:
        """Errors in many directions would all raise a sum's draws, though its estimate has no bias.

        So they are scaled to have the centre that one error of their skew would have.
        """
        if self.response.back is not None:
            return means * sums.mean / np.median(means, axis=0)
        power = -np.copysign(np.maximum(np.abs(sums.skew), 1e-3), sums.skew)
        means = means / np.mean((means / sums.mean) ** power, axis=0) ** (1 / power)
        if self.response.shared.fit.recipe.family.discrete:
            return means
        # An amount near zero says little of its mean: Jeffreys's prior adds half an event.
        half = draws.scores(NOISE, np.ones(1, int)) ** 2 / 2
        return means + np.maximum(power, 0) * half * sums.uncertain / sums.mean

    def _simulated(self, draws: Draws, chosen: Ints, sums: Moments) -> Floats:
        """Draws of the chosen sets' sums, a column for each."""
        response, shared = self.response, self.response.shared
        family, (mean, variance) = shared.fit.recipe.family, np.zeros((2, draws.count, chosen.size))
        places = np.flatnonzero(np.isin(self.sets, chosen))
        effects = None if self.groups is None else draws.effects(self._joint(places))
        for at, rows in self.blocks(places, draws.count):
            errors = draws.errors(
                rows, None if effects is None else effects(places.searchsorted(at))
            )
            own = response.given(
                shared.source, rows, shared.source.eta(rows) + errors, draws.spread
            )
            adder = self._adder(at, chosen.searchsorted(self.sets[at]), chosen.size).T
            mean, variance = mean + own[0] @ adder, variance + own[1] @ adder
        if self.groups is None and not family.has_trials and (mean > 0).all():
            moved = self._centred(mean, draws, Moments(*np.array(sums)[:, chosen])) / mean
            mean, variance = mean * moved, variance * moved
        trials = np.broadcast_to(np.maximum(sums.trials[chosen], 1), mean.shape)
        given = response.total(mean.ravel(), variance.ravel(), trials.ravel())
        scores = np.repeat(draws.scores(NOISE, np.zeros(1, int)), chosen.size)
        found = given.at_score(scores, rough=True).reshape(mean.shape)
        return np.rint(found) if family.discrete else found

    def limits(self, request: Request, most_draws: int = COUNTS[0]) -> Floats:
        """The fitted sums and their equal-tailed limits, as three rows of an array."""
        shared, sums = self.response.shared, self.moments()
        whole = shared.fit.recipe.family.discrete
        limits = np.array(equal_tails(self._matched(sums), request, request.level))
        weight = ramp(self._lopsided(sums), LOPSIDED) * (most_draws > 0)
        if (vague := np.flatnonzero(weight > 0)).size:
            affordable = min(EFFORT / np.isin(self.sets, vague).sum(), most_draws)
            draws = Draws.of(shared, affordable)
            for some in np.array_split(vague, -(-vague.size * draws.count // BLOCK_CELLS)):
                found = np.quantile(self._simulated(draws, some, sums), request.tails(), axis=0)
                # Not as a difference: the matched limit may be so vast as to swallow the other.
                matched = np.where(weight[some] < 1, limits[:, some], 0)
                limits[:, some] = (1 - weight[some]) * matched + weight[some] * found
            limits = np.rint(limits) if whole else limits
        if shared.source is not shared.fit:  # take in the model's fit, which may be all but zero
            own = sums.fit * (np.abs(sums.fit) > 1e-6 * np.abs(sums.mean))
            limits[0] = np.minimum(limits[0], np.ceil(own - 1e-3) + 0.0 if whole else own)
            limits[1] = np.maximum(limits[1], np.floor(sums.fit) if whole else sums.fit)
        least, greatest = self._support()
        greatest = sums.trials if shared.fit.recipe.family.has_trials else greatest
        return np.array([sums.fit, *np.clip(request.opened(*limits), least, greatest)])
