"""One pass of cross-validation: its held-out estimates, and which of its rows are wild."""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.copies import case_counts
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import CrossFits
from shorth.calibration.influence import Judged, beyond_bulk, bounded
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.levels import with_finite_levels
from shorth.fitting.rows import Rows

ENORMOUS = 15  # ranges of the middle four fifths of the responses
MASKING = 0.6  # of the usual scatter: a fold that leaves less held something wild
SWAMPED = 0.7  # a row less wild than this share of the wildest may only be its victim


def _predictable(fit: Fit, rows: Rows) -> Rows:
    """Less any rows to which the link gives an impossible mean. Such rows get no limits."""
    with np.errstate(divide="ignore"):
        allowed = fit.recipe.family.allows(fit.mu(rows))
    return rows if allowed.all() else rows[allowed]


def _comparable(fit: Fit, refit: Fit, rows: Rows) -> EtaEstimate:
    """A refit's estimates, in the units of `fit`'s dispersion. A Tweedie power sets those."""
    if not fit.recipe.link.crosses_zero and (np.abs(refit.eta(rows) - fit.eta(rows)) > 5).any():
        refit = with_finite_levels(refit)  # the fold may have held a level's only count above zero
    found, own, common = EtaEstimate.of(refit, rows), refit.recipe.family, fit.recipe.family
    if not own.constants():
        return found
    mu = refit.mu(rows)
    ratio = own.residual_unit(mu) / common.residual_unit(mu)
    return replace(found, variance=found.variance / ratio**2)


def df_of(fit: Fit, distinct: float) -> float:
    """The degrees of freedom of the scores' size: events, less coefficients and groups."""
    sample = fit.sample
    events = distinct * float(sample.events @ case_counts(fit, sample))
    spent = fit.active.size if fit.recipe.select else fit.model_df  # a dropped column was tried too
    return max(events - spent - fit.effects.df, events / 2, 1)


def _gathered(fit: Fit, folds: CrossFits) -> list[EtaEstimate]:
    """The held-out rows' estimates; and if they have groups, those as if the groups were new."""
    refits = [(refit, _predictable(refit, rows)) for refit, rows in folds.refits]
    if not sum(len(rows) for _, rows in refits):
        raise FitError(
            "The model could not be refitted without any fold, so it has too many columns for "
            "method='conformal'. Drop terms, or name another method."
        )
    views = [refits]
    if fit.sample.dependence.has_groups:
        views.append([(f, replace(rows, groups=rows.dependence.all_new())) for f, rows in refits])
    return [EtaEstimate.join([_comparable(fit, *each) for each in view]) for view in views]


def origins(rows: Rows) -> Ints:
    """Those of rows that are known to have them."""
    assert rows.origin is not None
    return rows.origin


def _with_copies(sample: Rows, some: Rows, values: Floats) -> Floats:
    """For each training row: the value of the one of `some` that it equals, or 0."""
    found = np.zeros(len(sample))
    for x, y, value in zip(some.x, some.y, values, strict=True):
        at = np.flatnonzero(sample.y == y)
        found[at[(sample.x[at] == x).all(axis=1)]] = value
    return found


def _scatter(fit: Fit) -> float:
    """A measure of how far its own rows lie from a fit."""
    if fit.recipe.family.dispersed:
        return fit.dispersion + (0.05 if fit.recipe.family.discrete else 0)
    score, information = fit.working
    return float(score @ score / max(information.sum(), 1e-300))


@dataclass(frozen=True, eq=False)
class Pass:
    """One cross-validation, and the judgement of its rows."""

    fit: Fit
    folds: CrossFits
    views: list[EtaEstimate]
    judged: Judged

    @classmethod
    def of(
        cls, fit: Fit, folds: CrossFits, views: list[EtaEstimate] | None = None, suspected: int = 0
    ) -> "Pass":
        """Gather the folds' estimates, unless they are given, and judge the rows.

        The first `suspected` of them have no say in the judgement.
        """
        views = views or _gathered(fit, folds)
        return cls(fit, folds, views, bounded(fit, views[0], df_of(fit, folds.distinct), suspected))

    def again(self, fit: Fit, folds: CrossFits, tamed: Ints) -> "Pass":
        """With a fit in which the rows of origin `tamed` have less weight, and its folds.

        Those rows keep their full place among the held-out ones. The fit predicts any that it has
        not seen, and the others keep the estimates that they have.
        """
        views: list[EtaEstimate] = []
        for old, new in zip(self.views, _gathered(fit, folds), strict=True):
            kept = old[np.isin(origins(old.rows), tamed)]
            if not views:
                afresh = _comparable(fit, fit, kept.rows)
                seen = np.isin(origins(kept.rows), origins(fit.sample))
                kept = replace(
                    kept,
                    eta=np.where(seen, kept.eta, afresh.eta),
                    variance=np.where(seen, kept.variance, afresh.variance),
                )
            views.append(EtaEstimate.join([kept, new[~np.isin(origins(new.rows), tamed)]]))
        return Pass.of(fit, folds, views, kept.eta.size)

    def wildness_in(self, sample: Rows, before: Floats) -> Floats:
        """Of each training row. One that may only be the victim of a wilder one waits its turn."""
        rows, (_, wildness, distance) = self.views[0].rows, self.judged
        known = np.isin(origins(rows), origins(sample)[before > 0])
        wildest = distance.max(where=(wildness > 0) & ~known, initial=0)
        wild = (wildness > 0) & (known | (distance > SWAMPED * wildest))
        return _with_copies(sample, rows[wild], wildness[wild])

    def masked_in(self, sample: Rows) -> Floats:
        """1 for a row that may look tame only because it has spoilt the others' predictions.

        Its response is enormous, or it is the most distant row of a fold without which the rest
        fit much better.
        """
        exposure = np.exp(sample.offset) if self.fit.recipe.link.name == "log" else 1
        enormous = beyond_bulk(sample.y / exposure, len(sample) // 10) > ENORMOUS
        if enormous.any():
            return enormous * 1.0
        rows, scatters = self.views[0].rows, [_scatter(refit) for refit, _ in self.folds.refits]
        if min(scatters) >= MASKING * np.median(scatters):
            return np.zeros(len(sample))
        own = np.isin(origins(rows), origins(self.folds.refits[np.argmin(scatters)][1]))
        return _with_copies(
            sample, rows[np.argmax(own * self.judged.distance, keepdims=True)], np.ones(1)
        )
