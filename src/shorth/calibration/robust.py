"""The robust refit: the recipe fitted again with less weight on outliers and high-leverage points.

Outliers can hide each other (masking), or make ordinary rows look like outliers (swamping). So
they are found by turns, as in iteratively reweighted least squares: cross-validate, reweight,
refit.
"""

from dataclasses import replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.folds import CrossFits, origins
from shorth.calibration.outliers import Winsorised, beyond_bulk
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

# These three were chosen by trial, on slips such as 9999, and the ablation study measures them.
# Each only makes a row a suspect or makes it wait; it is then judged by its own residual.
ENORMOUS = 15  # ranges of the middle four fifths of the responses
MASKING = 0.6  # of the median fold's scatter: a refit with less has lost an outlier
SWAMPING = 0.7  # of the greatest distance: a nearer outlier may only be that one's victim


def robust_refit(fit: Fit, outlyingness: Floats, rng: np.random.Generator) -> Fit:
    """The recipe fitted with the weight 1 - outlyingness on each training row.

    Where the fit cannot weigh its rows, that weight is rounded to 0 or 1. A level that has only
    outliers keeps them, since its coefficient needs some row.
    """
    recipe, sample = fit.recipe, fit.sample
    if sample.strata is not None:
        has_others = np.bincount(sample.strata, outlyingness == 0) > 0
        outlyingness = np.where(has_others[sample.strata], outlyingness, 0)
    if recipe.family.kernel is not None and not (fit.has_effects or recipe.refit):
        before = 1.0 if sample.frequency is None else sample.frequency
        sample = replace(sample, frequency=before * (1 - outlyingness))[outlyingness < 1]
    else:
        sample = sample[outlyingness < 0.5]
    return estimate(replace(recipe, family=recipe.family.unsettled()), sample, rng)


def _spread_to_duplicates(sample: Rows, some: Rows, values: Floats) -> Floats:
    """Give the value of each of `some` rows to every training row that equals it; 0 to the rest."""
    found = np.zeros(len(sample))
    for x, y, value in zip(some.x, some.y, values, strict=True):
        at = np.flatnonzero(sample.y == y)
        found[at[(sample.x[at] == x).all(axis=1)]] = value
    return found


def confirmed_outliers(sample: Rows, held: Rows, judged: Winsorised, before: Floats) -> Floats:
    """Each training row's outlyingness for the next refit, given what it was `before`.

    To guard against swamping, a new outlier counts only if its distance is at least `SWAMPING`
    times that of the most distant new one. The others wait until that has lost its weight.
    """
    known, outlying = np.isin(origins(held), origins(sample)[before > 0]), judged.outlyingness > 0
    greatest = judged.distance.max(where=outlying & ~known, initial=0)
    counted = outlying & (known | (judged.distance > SWAMPING * greatest))
    return _spread_to_duplicates(sample, held[counted], judged.outlyingness[counted])


def _scatter(fit: Fit) -> float:
    """How far a fit's own rows lie from it: its dispersion, or else Σ score² / Σ information.

    A count's dispersion may be 0, so 0.05 is added, lest ratios of tiny values mean something.
    """
    if fit.recipe.family.dispersed:
        return fit.dispersion + (0.05 if fit.recipe.family.discrete else 0)
    score, information = fit.working
    return float(score @ score / max(information.sum(), 1e-300))


def masked_outliers(fit: Fit, folds: CrossFits, held: Rows, judged: Winsorised) -> Floats:
    """1 for a training row that may look ordinary only because it spoils the others' predictions.

    Either its response, as a rate, lies `ENORMOUS` ranges beyond the middle four fifths. Or it is
    the most distant row of a fold without which the scatter is under `MASKING` times the median.
    """
    sample = fit.sample
    exposure = np.exp(sample.offset) if fit.recipe.link.name == "log" else 1
    enormous = beyond_bulk(sample.y / exposure, len(sample) // 10) > ENORMOUS
    if enormous.any():
        return enormous.astype(float)
    scatters = [_scatter(refit) for refit, _ in folds.refits]
    if min(scatters) >= MASKING * np.median(scatters):
        return np.zeros(len(sample))
    in_fold = np.isin(origins(held), origins(folds.refits[np.argmin(scatters)][1]))
    suspect = held[np.argmax(in_fold * judged.distance, keepdims=True)]
    return _spread_to_duplicates(sample, suspect, np.ones(1))
