"""Robust cross-validation: the held-out predictions from which a fit is calibrated.

The user's fit keeps every row. The calibration is built on a *robust refit*, in which outliers and
high-leverage points have less weight, and on held-out responses that are winsorised.

A response's *outlyingness* is clip(|z| / bound - 1, 0, 1), for its held-out quantile residual z and
an outlier test's bound; to winsorise it is to move it in to its bound. A row's *remoteness* is the
greatest distance by which a predictor lies outside its trimmed range, in units of that range. A
row's *origin* is its number in the training table, and η̂ its estimated linear predictor.

The *folds* hold each fold's refit with its held-out rows. An `EtaEstimate` holds rows, their η̂,
and Var η̂ at a dispersion of 1. A level of a factor is *separated* if its coefficient's
maximum-likelihood estimate is infinite, as when all its counts are 0.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Bools, Floats, Ints
from shorth.calibration import fallbacks
from shorth.calibration.duplicates import case_counts
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import CrossFits, cross_fits, origins, prepared
from shorth.calibration.outliers import remoteness, winsorise
from shorth.calibration.robust import confirmed_outliers, masked_outliers, robust_refit
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.levels import with_finite_levels
from shorth.fitting.rows import Rows

# The remoteness, in ranges of a predictor's other values, over which a row's weight falls from 1 to
# 0. They were chosen by trial, and the ablation study measures them.
REMOTE, WHOLLY_REMOTE = 1.0, 2.5
# Two conventions that trade robustness against time. Each robust refit costs a cross-validation,
# and can unmask one more size of outlier.
MOST_REFITS = 4
SETTLED = 0.05  # a change in a row's weight that is too small to be worth that cost
# A refit's log mean or log odds that is this far from the whole fit's, a factor of 150, is by
# convention a sign of separation, as when its fold held a level's only count above zero.
SEPARATED = 5


def residual_df(fit: Fit, distinct: float) -> float:
    """ν = max(n - d, n / 2, 1), the degrees of freedom of the held-out residuals' scale.

    Here n is the number of cases (rows times their frequencies), or of a survival model's events,
    in which a left-censored time counts for at most a half. It is multiplied by the share
    `distinct` that are not duplicates. And d is the effective number of coefficients, or after
    selection every column that was tried, plus the effective number of random effects. The floor
    n / 2 is a convention for nearly as many columns as rows, or more: held-out residuals still tell
    of the scale. The floor of 1 gives Student's t at least one degree of freedom.
    """
    sample = fit.sample
    events = distinct * float(sample.events @ case_counts(fit, sample))
    coefficients = fit.active.size if fit.recipe.select else fit.model_df
    return max(events - coefficients - fit.effects.df, events / 2, 1)


def _comparable(fit: Fit, refit: Fit, rows: Rows) -> EtaEstimate:
    """A refit's estimates for its held-out rows, with variances in the units of `fit`'s dispersion.

    The variances are those of η̂ at a dispersion of 1. If `fit` has the Tweedie power ξ and the
    refit ξ', they are multiplied by μ^(ξ - ξ'), for the row's mean μ. That is the ratio φ' / φ of
    the dispersions that give one variance, φ' μ^ξ' = φ μ^ξ. (`residual_unit` is μ^(ξ/2), and no
    other family has such `constants`.)

    Under a link other than the identity or inverse, an η̂ over `SEPARATED` from `fit`'s is a sign
    of separation. The refit's infinite coefficients are then made finite first, by moving each such
    level in until its log-likelihood has fallen by 1. Poisson zeros then have a total mean of 1.
    """
    if not fit.recipe.link.crosses_zero and (
        fit.has_plateaus or (abs(refit.eta(rows) - fit.eta(rows)) > SEPARATED).any()
    ):
        refit = with_finite_levels(refit)
    found, own, common = EtaEstimate.of(refit, rows), refit.recipe.family, fit.recipe.family
    if not own.constants():
        return found
    mu = refit.mu(rows)
    ratio = own.residual_unit(mu) / common.residual_unit(mu)
    return replace(found, variance=found.variance / ratio**2)


def _held_out(fit: Fit, folds: CrossFits) -> EtaEstimate:
    """All the folds' held-out estimates, less any to which the link gives an impossible mean.

    An identity link can give a count a negative one. The variances are in the units of `fit`'s
    dispersion (`_comparable`). If no row is left, the fit is refused.
    """
    parts = []
    for refit, rows in folds.refits:
        with np.errstate(divide="ignore"):
            allowed = refit.recipe.family.allows(refit.mu(rows))
        parts.append(_comparable(fit, refit, rows if allowed.all() else rows[allowed]))
    if not sum(part.eta.size for part in parts):
        raise FitError(
            "The model could not be refitted without any fold, so it has too many columns for "
            "method='conformal'. Drop terms, or name another method."
        )
    return EtaEstimate.join(parts)


def _held_out_again(
    robust: Fit, folds: CrossFits, before: EtaEstimate, suspects: Ints
) -> tuple[EtaEstimate, int]:
    """A robust refit's held-out estimates with the `suspects` put first, and how many those are.

    Suspected outliers, which are given by their origins, keep their full count among the held-out
    rows. One that the robust refit left out wholly is predicted by that refit. One that still has
    some weight in it keeps its estimate from `before`. All other rows are predicted by the `folds`.
    """
    new = _held_out(robust, folds)
    old = before[np.isin(origins(before.rows), suspects)]
    afresh = _comparable(robust, robust, old.rows)
    seen = np.isin(origins(old.rows), origins(robust.sample))
    eta, variance = np.where(seen, [old.eta, old.variance], [afresh.eta, afresh.variance])
    others = new[~np.isin(origins(new.rows), suspects)]
    return EtaEstimate.join([replace(old, eta=eta, variance=variance), others]), eta.size


@dataclass(frozen=True, eq=False)
class Validation:
    """What cross-validation found."""

    fit: Fit  # the user's
    robust: Fit  # the robust refit, with a finite coefficient for any separated level
    observed: EtaEstimate  # the held-out rows
    held: EtaEstimate  # the held-out rows, with their responses winsorised
    remoteness: Floats  # of each training row's predictors
    outlyingness: Floats  # of each training row's response, from 0 to 1
    df: float  # of the residuals' scale
    refits: int  # the number of folds
    failed: int  # the folds that could not be fitted
    distinct: float  # the share of the cases that are not duplicates of earlier ones

    @cached_property
    def downweighted(self) -> Bools:
        """Which training rows are outliers or high-leverage points."""
        return (self.remoteness > REMOTE) | (self.outlyingness > 0)

    def estimate(self, rows: Rows) -> EtaEstimate:
        """η̂ and its variance for new rows: the robust refit's, unless another fit knows more.

        There are two blends, η̂ + w (η̂' - η̂). The first is to the user's fit, unless that is a
        learner's. Its w rises from 0 to 1 as the downweighted rows would remove from a third to two
        thirds of the row's prediction variance, a conventional band about a half. The second, after
        selection, is to the model with its factors put back. Its w rises from 0 to 1 as the row's
        leverage there goes from that of a level of 10 rows to that of 5 or 6, since selection tends
        to drop so rare a level.
        """
        found = EtaEstimate.of(self.robust, rows)
        if self.downweighted.any() and not self.fit.recipe.learned:
            left_out = self.fit.sample[self.downweighted]
            found = fallbacks.near_downweighted_rows(found, self.robust, self.fit, left_out)
        return fallbacks.in_rare_levels(found, self.robust)


def validate(fit: Fit, rng: np.random.Generator, folds: CrossFits | None = None) -> Validation:
    """Cross-validate, unless the `folds` are given; and again without the pull of any outliers.

    A row's weight is 1 less the greater of its outlyingness and its discount for leverage, which
    rises linearly from 0 to 1 as its remoteness goes from `REMOTE` to `WHOLLY_REMOTE`. Any discount
    is applied first, and then the folds are made afresh.

    The first suspects are the most distant outliers among the held-out rows (`confirmed_outliers`),
    and rows that may be masked, which get an outlyingness of 1. Those are enormous responses, or a
    row without which the dispersion falls sharply (`masked_outliers`).

    As in iteratively reweighted least squares, each round refits, cross-validates and judges the
    rows again. It stops when no outlyingness moves by `SETTLED`, after `MOST_REFITS` rounds, or if
    a refit fails. If a round starts with every suspect cleared, the first cross-validation stands.
    The final refit gets finite coefficients for any separated levels.
    """
    robust = fit = prepared(fit)
    sample, remote = fit.sample, remoteness(fit)
    discount = np.clip((remote - REMOTE) / (WHOLLY_REMOTE - REMOTE), 0, 1)
    if discount.any():
        with suppress(FitError):
            robust, folds = robust_refit(fit, discount, rng), None
    folds = folds or cross_fits(robust, rng)
    held = _held_out(robust, folds)
    judged = winsorise(robust, held, residual_df(robust, folds.distinct))
    first = robust, folds, held, judged

    outlyingness = np.zeros(len(sample))
    wanted = np.maximum(
        confirmed_outliers(sample, held.rows, judged, outlyingness),
        masked_outliers(fit, folds, held.rows, judged),
    )
    for _ in range(MOST_REFITS):
        if not wanted.any():
            robust, folds, held, judged = first
            outlyingness = wanted
        if np.abs(wanted - outlyingness).max() < SETTLED:
            break
        try:
            refit = robust_refit(fit, np.maximum(discount, wanted), rng)
            refolds = cross_fits(refit, rng)
            held, suspected = _held_out_again(refit, refolds, held, origins(sample)[wanted > 0])
        except FitError:
            break
        robust, folds, outlyingness = refit, refolds, wanted
        judged = winsorise(robust, held, residual_df(robust, folds.distinct), suspected)
        wanted = confirmed_outliers(sample, held.rows, judged, outlyingness)
    return Validation(
        fit=fit,
        robust=with_finite_levels(robust),
        observed=held,
        held=held.with_response(judged.y),
        remoteness=remote,
        outlyingness=outlyingness,
        df=residual_df(fit, folds.distinct),
        refits=len(folds.refits) + folds.failed,
        failed=folds.failed,
        distinct=folds.distinct,
    )
