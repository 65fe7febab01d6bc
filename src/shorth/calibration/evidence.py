"""The held-out rows from which a fit is calibrated, with the influence of each one bounded."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Bools, Floats
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.fallbacks import WithFactors, near_odd_rows
from shorth.calibration.folds import CrossFits, cross_fits, prepared
from shorth.calibration.influence import remoteness
from shorth.calibration.passes import Pass, df_of, origins
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.levels import with_finite_levels
from shorth.fitting.rows import Rows

REMOTE, WHOLLY_REMOTE = 1.0, 2.5  # the remoteness over which a row's weight falls to nothing
MOST_PASSES = 4  # one gross value can hide a lesser one
SETTLED = 0.05  # a change in wildness that is not worth another pass


def _tamed(fit: Fit, wildness: Floats, rng: np.random.Generator) -> Fit:
    """The recipe fitted with less weight on wild rows, or none if it cannot weigh its rows."""
    recipe, sample = fit.recipe, fit.sample
    if sample.strata is not None:  # a level needs some row
        wildness = wildness * (np.bincount(sample.strata, wildness == 0) > 0)[sample.strata]
    if recipe.family.kernel is not None and not (fit.has_effects or recipe.refit):
        before = 1.0 if sample.frequency is None else sample.frequency
        sample = replace(sample, frequency=before * (1 - wildness))[wildness < 1]
    else:
        sample = sample[wildness < 0.5]
    return estimate(replace(recipe, family=recipe.family.unsettled()), sample, rng)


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
    df: float
    refits: int
    failed: int
    distinct: float  # the share of the cases that are not copies of earlier ones

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, folds: CrossFits | None = None) -> "Evidence":
        """Cross-validate. If some rows prove wild, do so again without their pull."""
        start = fit = prepared(fit)
        remote, wildness = remoteness(fit), np.zeros(len(fit.sample))
        far = np.clip((remote - REMOTE) / (WHOLLY_REMOTE - REMOTE), 0, 1)
        if far.any():
            with suppress(FitError):
                start, folds = _tamed(fit, far, rng), None
        found = first = Pass.of(start, folds or cross_fits(start, rng))
        wanted = np.maximum(first.wildness_in(fit.sample, wildness), first.masked_in(fit.sample))
        for _ in range(MOST_PASSES):
            if not wanted.any():
                found, wildness = first, wanted
            if np.abs(wanted - wildness).max() < SETTLED:
                break
            try:
                steady = _tamed(fit, np.maximum(far, wanted), rng)
                found = found.again(
                    steady, cross_fits(steady, rng), origins(fit.sample)[wanted > 0]
                )
            except FitError:
                break
            wildness, wanted = wanted, found.wildness_in(fit.sample, wanted)
        return cls(
            fit=fit,
            steady=with_finite_levels(found.fit),
            views=found.views,
            drawn_in=found.judged.drawn_in,
            remoteness=remote,
            wildness=wildness,
            df=df_of(fit, found.folds.distinct),
            refits=len(found.folds.refits) + found.folds.failed,
            failed=found.folds.failed,
            distinct=found.folds.distinct,
        )

    @cached_property
    def odd(self) -> Bools:
        """Which training rows are."""
        return (self.remoteness > REMOTE) | (self.wildness > 0)

    @cached_property
    def held(self) -> EtaEstimate:
        """The held-out rows, with their responses drawn in."""
        return self.views[0].with_response(self.drawn_in)

    @cached_property
    def _with_factors(self) -> WithFactors | None:
        return WithFactors.of(self.steady)

    def estimate(self, rows: Rows) -> EtaEstimate:
        """The steady fit's, but for rows of which it knows too little."""
        found = EtaEstimate.of(self.steady, rows)
        if self.odd.any() and not self.fit.recipe.learned:
            found = near_odd_rows(found, self.steady, self.fit, self.fit.sample[self.odd])
        return found if self._with_factors is None else self._with_factors.in_rare_levels(found)
