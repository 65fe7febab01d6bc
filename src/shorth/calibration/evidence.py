"""The held-out rows from which a fit is calibrated, with the influence of each one bounded."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Bools, Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import CrossFits, cross_fits, numbered
from shorth.calibration.influence import bounded, remoteness
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.levels import anchored
from shorth.fitting.rows import Rows

REMOTE, WHOLLY_REMOTE = 1.0, 2.5  # the remoteness over which a row's weight falls to nothing
MOST_PASSES = 4  # one gross value can hide a lesser one
SWAMPED = 0.7  # a row less wild than this share of the wildest may only be its victim


def _predictable(fit: Fit, rows: Rows) -> Rows:
    """Less any rows to which the link gives an impossible mean. Such rows get no limits."""
    with np.errstate(divide="ignore"):
        allowed = fit.recipe.family.allows(fit.mu(rows))
    return rows if allowed.all() else rows[allowed]


def _comparable(fit: Fit, refit: Fit, rows: Rows) -> EtaEstimate:
    """A refit's estimates, in the units of `fit`'s dispersion. A Tweedie power sets those."""
    if not fit.recipe.link.crosses_zero and (np.abs(refit.eta(rows) - fit.eta(rows)) > 5).any():
        refit = anchored(refit)  # the fold may have held a level's only count above zero
    found, own, common = EtaEstimate.of(refit, rows), refit.recipe.family, fit.recipe.family
    if not own.constants():
        return found
    mu = refit.mu(rows)
    ratio = own.residual_unit(mu) / common.residual_unit(mu)
    return replace(found, variance=found.variance / ratio**2)


def _freedom(fit: Fit, distinct: float) -> float:
    """The degrees of freedom of the scores' size: events, less coefficients and groups."""
    sample = fit.sample
    cases = sample.frequency if fit.recipe.family.scaled else sample.weights
    events = distinct * float(sample.event.sum()) * (1 if cases is None else max(cases.mean(), 1))
    groups = 0 if sample.groups is None else np.unique(sample.groups).size - 1
    return max(events - fit.freedom - groups, events / 2, 1)


def _gathered(fit: Fit, folds: CrossFits) -> list[EtaEstimate]:
    """The held-out rows' estimates; and if they have groups, those as if the groups were new."""
    refits = [(refit, _predictable(refit, rows)) for refit, rows in folds.refits]
    if not sum(len(rows) for _, rows in refits):
        raise FitError(
            "The model could not be refitted without any fold, so it has too many columns for "
            "method='conformal'. Drop terms, or name another method."
        )
    views = [refits]
    if fit.grouped:
        views.append([(f, replace(rows, groups=np.full(len(rows), -1))) for f, rows in refits])
    return [EtaEstimate.join([_comparable(fit, *each) for each in view]) for view in views]


def _wildness_in(sample: Rows, wild: Rows, wildness: Floats) -> Floats:
    """For each training row. The copies of a wild row are as wild."""
    found = np.zeros(len(sample))
    for x, y, each in zip(wild.x, wild.y, wildness, strict=True):
        at = np.flatnonzero(sample.y == y)
        found[at[(sample.x[at] == x).all(axis=1)]] = each
    return found


def _tamed(fit: Fit, wildness: Floats, rng: np.random.Generator) -> Fit:
    """The recipe fitted with less weight on wild rows, or none if it cannot weigh its rows."""
    recipe, sample = fit.recipe, fit.sample
    if sample.strata is not None:  # a level needs some row
        wildness = wildness * (np.bincount(sample.strata, wildness == 0) > 0)[sample.strata]
    if recipe.family.kernel is not None and not (fit.grouped or recipe.refit):
        before = 1.0 if sample.frequency is None else sample.frequency
        sample = replace(sample, frequency=before * (1 - wildness))[wildness < 1]
    else:
        sample = sample[wildness < 0.5]
    return estimate(replace(recipe, family=recipe.family.unsettled()), sample, rng)


def _variance_with(fit: Fit, added: Rows, rows: Rows) -> Floats:
    """The unscaled variance of each row's η, if the fit had these rows too, as typical ones."""
    extra = fit.whitened(added) * np.sqrt(np.mean(fit.working[1]))
    _, values, directions = np.linalg.svd(extra, full_matrices=False)
    whitened = fit.whitened(rows)
    along = whitened @ directions.T
    across = whitened - along @ directions
    return np.square(across).sum(axis=1) + np.square(along) @ (1 / (1 + values**2))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Odd rows stay in the user's fit, but do not pull the one that is calibrated.

    A row is odd if it is remote in some predictor, or if its response is wild.
    """

    fit: Fit  # the user's
    steady: Fit  # free of the odd rows' pull, and with a finite place for every level
    views: list[EtaEstimate]  # the held-out rows; with groups, also as if those were new
    drawn_in: Floats  # their responses, each within its bound
    remoteness: Floats  # of each training row
    wildness: Floats  # of each training row, from 0 to 1
    freedom: float
    refits: int
    failed: int
    distinct: float  # the share of the training rows that are not copies of earlier ones

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, folds: CrossFits | None = None) -> "Evidence":
        """Cross-validate. If some rows prove wild, do so again without their pull."""
        steady = fit = numbered(fit)
        remote, wildness = remoteness(fit), np.zeros(len(fit.sample))
        far = np.clip((remote - REMOTE) / (WHOLLY_REMOTE - REMOTE), 0, 1)
        if far.any():
            with suppress(FitError):
                steady, folds = _tamed(fit, far, rng), None
        folds = folds or cross_fits(steady, rng)
        views, freedom = _gathered(steady, folds), _freedom(fit, folds.distinct)
        judged = bounded(steady, views[0], freedom)

        def tamed(held: EtaEstimate) -> Bools:
            return np.isin(held.rows.origin, fit.sample.origin[wildness > 0])  # type: ignore[arg-type, index]

        for _ in range(MOST_PASSES):
            so_far = np.zeros(fit.sample.origin.max() + 1)  # type: ignore[union-attr]
            so_far[fit.sample.origin] = wildness
            if not (wild := judged.wildness > 1.1 * so_far[views[0].rows.origin]).any():
                break
            wild &= judged.distance > SWAMPED * judged.distance[wild].max()
            found = _wildness_in(fit.sample, views[0].rows[wild], judged.wildness[wild])
            wildness = np.maximum(wildness, found)
            try:
                calmer = _tamed(fit, np.maximum(far, wildness), rng)
                later = _gathered(calmer, again := cross_fits(calmer, rng))
            except FitError:
                break
            steady, folds = calmer, again
            pairs = zip(views, later, strict=True)
            views = [EtaEstimate.join([old[tamed(old)], new[~tamed(new)]]) for old, new in pairs]
            judged = bounded(steady, views[0], freedom)
        counts = len(folds.refits) + folds.failed, folds.failed, folds.distinct
        return cls(
            fit, anchored(steady), views, judged.drawn_in, remote, wildness, freedom, *counts
        )

    @cached_property
    def odd(self) -> Bools:
        """Which training rows are."""
        return (self.remoteness > REMOTE) | (self.wildness > 0)

    @cached_property
    def held(self) -> EtaEstimate:
        """The held-out rows, with their responses drawn in."""
        return self.views[0].with_response(self.drawn_in)

    def estimate(self, rows: Rows) -> EtaEstimate:
        """The steady fit's; but the user's, where only the odd rows say anything of the mean."""
        steady = EtaEstimate.of(self.steady, rows)
        if not self.odd.any():
            return steady
        noise = 1 / np.mean(self.steady.working[1])
        with_wild = _variance_with(self.steady, self.fit.sample[self.odd], rows)
        without = np.maximum(np.square(self.steady.whitened(rows)).sum(axis=1), 1e-300)
        supplied = 1 - (noise + with_wild) / (noise + without)
        weight = np.clip(3 * supplied - 1, 0, 1)
        return replace(
            steady,
            eta=steady.eta + weight * (self.fit.eta(rows) - steady.eta),
            variance=steady.variance * (1 - weight + weight * with_wild / without),
        )
