"""The robust refit: the recipe fitted again with less weight on outliers and high-leverage points.

Outliers can hide each other (masking), or make ordinary rows look like outliers (swamping). So
they are found by turns, as in iteratively reweighted least squares: cross-validate, reweight,
refit.

A held-out row's *distance* is the size |z| of its quantile residual, which is standard normal under
a right model. Its *outlyingness* is clip(|z| / bound - 1, 0, 1), for an outlier test's bound. A
`Winsorised` holds both. A row's *origin* is its number in the training table. `held` are the
held-out rows, and `judged` is their `Winsorised`.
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

    The weight multiplies the row's frequency, and a row of weight 0 is dropped. A fit with random
    effects, by another library (`refit`), or with no compiled likelihood (`kernel`) cannot weigh
    its rows so. There the weight is rounded: a row stays if its outlyingness is under ½. A rare
    level (`strata`) that has only outliers keeps them at full weight, since its coefficient needs
    some row. Any further constant of the family, such as a Tweedie power, is estimated again.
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

    An outlier that was one before keeps the outlyingness that it is `judged` to have. To guard
    against swamping, a new one counts only if its distance is over `SWAMPING` times that of the
    most distant new one. The others get 0, and wait until that has lost its weight. Training rows
    with the same predictors and response share one value.
    """
    known, outlying = np.isin(origins(held), origins(sample)[before > 0]), judged.outlyingness > 0
    greatest = judged.distance.max(where=outlying & ~known, initial=0)
    counted = outlying & (known | (judged.distance > SWAMPING * greatest))
    return _spread_to_duplicates(sample, held[counted], judged.outlyingness[counted])


def _scatter(fit: Fit) -> float:
    """How far a fit's own rows lie from it: its dispersion, or in a family with none, Σ u² / Σ I.

    Here u and I are a row's score and information for its linear predictor; for Poisson counts the
    ratio is Σ (y - μ)² / Σ μ. A count's dispersion may be 0, so 0.05 is added to it, lest two
    folds' tiny values have a large ratio by chance. That is a convention: a negative binomial's
    extra variation of about 22% of the mean. The 1e-300 avoids 0 / 0.
    """
    if fit.recipe.family.dispersed:
        return fit.dispersion + (0.05 if fit.recipe.family.discrete else 0)
    score, information = fit.working
    return float(score @ score / max(information.sum(), 1e-300))


def masked_outliers(fit: Fit, folds: CrossFits, held: Rows, judged: Winsorised) -> Floats:
    """1 for a training row that may look ordinary only because it spoils the others' predictions.

    First, it is any row with max(y - high, low - y) > `ENORMOUS` (high - low), where low and high
    are the responses' 10% and 90% points: a conventional trim, which up to a tenth of the rows at
    each end cannot upset. Under a log link y is divided by its exposure, exp(offset). That test
    finds nothing if the quartiles are equal, or with under 12 rows, too few to set a range by.

    Failing any such row, take the fold whose refit has the least `_scatter`, its dispersion. If
    that is under `MASKING` times the folds' median, it is the most distant row that this fold held
    out, with its duplicates. All other rows get 0.
    """
    sample = fit.sample
    exposure = np.exp(sample.offset) if fit.recipe.link.name == "log" else 1
    enormous = beyond_bulk(sample.y / exposure, few=len(sample) // 10) > ENORMOUS
    if enormous.any():
        return enormous.astype(float)
    scatters = [_scatter(refit) for refit, _ in folds.refits]
    if min(scatters) >= MASKING * np.median(scatters):
        return np.zeros(len(sample))
    _, left_out = folds.refits[np.argmin(scatters)]
    in_fold = np.isin(origins(held), origins(left_out))
    suspect = held[np.argmax(in_fold * judged.distance, keepdims=True)]
    return _spread_to_duplicates(sample, suspect, np.ones(1))
