"""Checks of a model: its coverage of held-out rows, and signs that its family is wrong."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats
from shorth.calibration.folds import cross_fits
from shorth.errors import FitError, unwarned
from shorth.fitting.estimation import SHRINKING
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals import coverage
from shorth.intervals.prediction import PreparedMethod

SIGNIFICANCE = 0.01
BENT = "The response bends away from its fitted mean. Try a smooth term or another link."
THIRDS = ("lowest third of fits", "middle third", "highest third")


def thirds(fitted: Floats) -> Floats:
    """0, 1 or 2, by the rank of each fitted value."""
    return 3 * fitted.argsort(kind="stable").argsort() // fitted.size


def _fold_count(fit: Fit) -> int:
    """Few, because the method may cross-validate again within each."""
    n = len(fit.sample)
    return 5 if n >= 100 else 10 if n >= 30 else n


def held_out_coverage(predictor: PreparedMethod) -> pd.DataFrame:
    """Cross-validated coverage, overall and by thirds of the fitted value."""
    built, hits, fitted = predictor.built, [], []
    for refit, rows in cross_fits(built.fit, predictor.request.rng, _fold_count(built.fit)).refits:
        fold = PreparedMethod(
            replace(built, fit=refit), predictor.name, replace(predictor.request, notes={})
        )
        with unwarned():  # the model's own doubts have been voiced
            point, lower, upper = fold.limits(rows, pd.RangeIndex(len(rows)))
        hits.append(coverage.hits(fold, rows, lower, upper))
        fitted.append(point / rows.trials)
    if sum(map(len, hits)) < 3:
        raise FitError("The model could not be refitted without some of its rows.")
    covered, third = np.concatenate(hits), thirds(np.concatenate(fitted))
    parts = {"all rows": covered} | {name: covered[third == at] for at, name in enumerate(THIRDS)}
    return pd.DataFrame({name: coverage.summarise(part) for name, part in parts.items()}).T


def _pearson(fit: Fit) -> Floats:
    fitted = fit.distribution(fit.sample)
    return (fit.sample.y - fitted.mean()) / np.maximum(fitted.std(), 1e-100)


def excess_variance(fit: Fit) -> float | None:
    """The counts' variance over the one that the family fixes, if Pearson's test rejects 1."""
    family, freedom = fit.recipe.family, max(len(fit.sample) - fit.model_freedom, 1)
    if family.dispersed or (family.has_trials and fit.sample.trials.max() == 1):
        return None
    statistic = float(np.square(_pearson(fit)).sum())
    tail = min(stats.chi2.sf(statistic, freedom), stats.chi2.cdf(statistic, freedom))
    return statistic / freedom if tail < SIGNIFICANCE else None


def _spread(fit: Fit) -> str | None:
    if (ratio := excess_variance(fit)) is None:
        return None
    family = fit.recipe.family
    said = f"The counts have {ratio:.2f} times the variance that the {family.name} family allows."
    if ratio < 1:
        return f"{said} Intervals that trust it will be too long; the conformal one adapts."
    wider = family.wider.name
    words = wider.replace("negative-", "negative ").replace("inflated-", "inflated ")
    return f"{said} That is overdispersion: try the {words} (--family {wider})."


def _zeros(fit: Fit) -> str | None:
    family = fit.recipe.family
    if not family.discrete or family.has_trials or family.inflated or family.least > 0:
        return None
    chance, seen = fit.distribution(fit.sample).cdf(0), np.count_nonzero(fit.sample.y == 0)
    margin = stats.norm.isf(SIGNIFICANCE) * np.sqrt(chance @ (1 - chance)) + 0.5
    if abs(seen - chance.sum()) <= margin or 0 < seen < chance.sum():
        return None
    remedy = (
        f"The conformal method allows for excess zeros, and --family zero-inflated-{family.name} "
        "describes them."
        if seen
        else "If zeros cannot occur, use --family truncated-poisson."
    )
    return f"There are {seen} zeros where the model expects {chance.sum():.0f}. {remedy}"


def _support(fit: Fit) -> str | None:
    """Whether the responses keep to a range that another family respects."""
    y, family = fit.sample.y, fit.recipe.family
    if family.discrete or y.min() < 0 or ((y % 1 == 0).all() and y.max() < 100):
        return None
    if y.min() > 0 and 0.1 < y.max() < 1 and y.size >= 20 and family.possible(np.array(2.0)):
        return "Every response lies between 0 and 1. If they are shares, try --family beta."
    if family.least < 0 and (zeros := np.count_nonzero(y == 0)) > max(2, y.size / 50):
        return f"The responses are amounts with {zeros} exact zeros: try --family tweedie."
    return None


def _rises(test: Callable[..., Any], *samples: Floats) -> bool:
    return test(*samples, alternative="greater").pvalue < SIGNIFICANCE


def _shape(fit: Fit) -> str | None:
    if not fit.recipe.family.normal_errors or len(fit.sample) < 20:
        return None
    mu, pearson = fit.mu(fit.sample), _pearson(fit)
    fans = np.ptp(mu) > 0 and _rises(stats.spearmanr, mu, np.abs(pearson))
    if (fans or _rises(stats.skewtest, pearson)) and fit.sample.y.min() > 0:
        return (
            "The response is positive, and skewed or more variable when large: try --family gamma."
        )
    if stats.normaltest(pearson).pvalue < SIGNIFICANCE:
        return "The residuals are not normal. Keep to the conformal or residual methods."
    return None


def bends(fit: Fit) -> bool:
    """The score test for adding the square of the linear predictor, where that test is valid."""
    shrunk = fit.recipe.select in SHRINKING or fit.ridge is not None
    if shrunk or fit.grouped or fit.d <= 1 or not fit.has_rows:
        return False
    (score, weight), basis = fit.working, fit.whitened(fit.sample)
    square = stats.zscore(fit.eta(fit.sample) - fit.sample.offset) ** 2
    square = square - basis @ ((weight * square) @ basis)
    spread = np.sqrt(np.sum((score * square) ** 2))  # a sandwich, which overdispersion cannot fool
    testable = spread > 1e-8 * np.abs(score).sum()
    return bool(testable and abs(score @ square) > stats.norm.isf(SIGNIFICANCE / 2) * spread)


def _serial(fit: Fit, in_order: Rows) -> str | None:
    """A test of the rank correlation between each row's residual and the next one's."""
    if len(in_order) < 12:
        return None
    predictive, y = fit.distribution(in_order), in_order.y
    below = predictive.cdf(y) - (predictive.pdf(y) / 2 if fit.recipe.family.discrete else 0)
    place = np.where(in_order.event == 1, below, (1 + below) / 2)
    if np.ptp(place[1:]) == 0 or np.ptp(place[:-1]) == 0:
        return None
    found = stats.spearmanr(place[:-1], place[1:], alternative="greater")
    if not (found.pvalue < SIGNIFICANCE and found.statistic > 0.1):
        return None
    return (
        f"Each row's residual resembles the next one's (rank correlation {found.statistic:.2f}). "
        "If the rows are in order of time or place, they depend on each other, and no interval "
        "here allows for that: expect less coverage than the level. If they were sorted by the "
        "response, ignore this."
    )


def advice(fit: Fit, in_order: Rows | None = None) -> list[str]:
    """A sentence for each check that fails at the 1% level. `in_order` is the sample as it came."""
    found = [BENT if bends(fit) else None]
    if not fit.recipe.family.survival:
        found = [_spread(fit), _zeros(fit), _support(fit) or _shape(fit), *found]
    if in_order is not None:
        found.append(_serial(fit, in_order))
    return [sentence for sentence in found if sentence]
