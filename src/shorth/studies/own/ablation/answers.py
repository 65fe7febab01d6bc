"""Totals, means, quantiles and forecasts without each correction, in the case that it is for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from shorth.api import fit
from shorth.arrays import Floats
from shorth.errors import InputError, unwarned
from shorth.studies.own.ablation.patching import Changes, changed
from shorth.studies.own.common import Generator
from shorth.studies.own.dependence import IN_TIME, simulated_series
from shorth.studies.scenario import Outcome, Scenario

FUTURES = 500  # of a total, on which each run's limits are judged
# From random numbers to a call that fits and asks, and the truths that its limits should hold.
Case = Callable[[Generator], tuple[Callable[[], pd.DataFrame], Floats]]


def _rare_levels(rng: Generator, family: str, levels: int, rows: int, total: bool = True) -> Any:
    """Levels of a few rows beside one of 60, all of mean 5: a total of 50 rows, or a mean."""

    def draw(size: Any) -> Floats:
        return rng.gamma(1, 5, size) if family == "gamma" else rng.gamma(rng.poisson(2.5, size), 2)

    f = np.r_[np.repeat(np.arange(levels), rows), np.full(60, levels)]
    model = partial(fit, "y ~ C(f)", {"f": f, "y": draw(f.size)}, family)
    if not total:
        return lambda: model().mean_interval({"f": [0]}), np.array(5.0)
    new = {"f": np.arange(50) % levels}
    return lambda: model().predict_total(new), draw((FUTURES, 1, 50)).sum(axis=2)


def _new_group(rng: Generator) -> Any:
    """Poisson counts in 40 groups with effects of deviation 1.5: a new one's upper limit."""
    g = np.arange(200) % 40
    data = {"g": g, "y": rng.poisson(np.exp(1 + rng.normal(0, 1.5, 40))[g])}
    model, new = partial(fit, "y ~ 1", data, "poisson", groups="g"), {"g": [-1] * 5}
    totals = rng.poisson(5 * np.exp(rng.normal(1, 1.5, (FUTURES, 1))))
    return lambda: model().predict_total(new, side="upper"), totals


def _skewed_pair(rng: Generator) -> Any:
    """200 exponential responses, fitted as Gaussian. An upper limit for the total of two."""
    model = partial(fit, "y ~ 1", {"y": rng.exponential(size=200)}, "gaussian")
    totals = rng.gamma(2, 1, (FUTURES, 1))
    return lambda: model().predict_total({"row": [0, 1]}, side="upper"), totals


def _known_groups(rng: Generator, groups: int, size: int, deviation: float, shape: float) -> Any:
    """The means of known groups of counts, which a gamma frailty of this shape overdisperses."""
    g, means = np.arange(groups * size) % groups, np.exp(rng.normal(2, deviation, groups))
    y = rng.poisson(means[g] * rng.gamma(shape, 1 / shape, g.size))
    model = partial(fit, "y ~ 1", {"g": g, "y": y}, "poisson", groups="g")
    return lambda: model().mean_interval({"g": range(groups)}), means


def _few_counts(rng: Generator) -> Any:
    """The means of 20 negative binomial counts, in a model of four predictors."""
    data = pd.DataFrame(rng.uniform(-1, 1, (20, 4)), columns=[*"abcd"])
    means = np.exp(3 + data["a"].to_numpy() / 2)
    model = partial(fit, "y ~ .", data.assign(y=rng.poisson(rng.gamma(3, means / 3))))
    return lambda: model("negative-binomial").mean_interval(), means


def _slip(rng: Generator) -> Any:
    """The means of 60 gamma responses, of which one is 1,000 times too large."""
    x = rng.uniform(-1, 1, 60)
    y = rng.gamma(4, np.exp(x) / 4) * np.r_[1000, np.ones(59)]
    return lambda: fit("y ~ x", {"x": x, "y": y}, "gamma").mean_interval(), np.exp(x)


def _skewed_logarithms(rng: Generator) -> Any:
    """The mean of 200 responses whose logarithms are gamma variables, of shape 2 and scale 0.2."""
    model = partial(fit, "log(y) ~ 1", {"y": np.exp(rng.gamma(2, 0.2, 200))}, "gaussian")
    return lambda: model().mean_interval({"row": [0]}, back_transform=True), np.array(0.8**-2)


def _quantile(rng: Generator, n: int, fan: float) -> Any:
    """The 90% quantile near each end of a line whose exponential errors grow by `fan`."""
    x, at = rng.uniform(size=n), np.array([0.1, 0.9])
    y = (1 + fan * x) * rng.exponential(size=n)
    model = partial(fit, "y ~ x", {"x": x, "y": y}, "gaussian")
    return lambda: model().quantile_interval({"x": at}, 0.9), (1 + fan * at) * stats.expon.ppf(0.9)


def _forecast(rng: Generator, truth: str) -> Any:
    """The total of the next 12 rows, under one truth of the study `time`."""
    old, new, futures, _ = simulated_series(rng, **IN_TIME[truth])
    family = IN_TIME[truth].get("family", "gaussian")
    model = partial(fit, "y ~ t + season(t, 12) + x", old, family, time="t")
    return lambda: model().predict_total(new), futures.sum(axis=1, keepdims=True)


class Part(NamedTuple):
    """A correction."""

    question: str
    label: str
    case_label: str
    case: Case
    without: Changes


def _zeros(_: Any, rows: Any, *others: Any) -> Floats:
    """In place of a method that gives each row a term."""
    return np.zeros(len(rows))


_SUMS, _DRAWN, _SERIES = "questions.sums", "uncertainty.distributions", "fitting.series"
_GROUPS = "fitting.effects.groups.GroupEffects"
NORMAL_TAILS = {f"{_SERIES}.effects._disagreement": lambda weights, variances: 0 * variances[0]}
PARTS = {
    "simulation": Part(
        "Total", "Simulation of a skewed sum", "A new group of counts", _new_group,
        {f"{_SUMS}.SKEWED": (1e12, 2e12)},
    ),
    "recentring": Part(
        "Total", "Recentring of the draws", "Five gamma levels of two rows",
        partial(_rare_levels, family="gamma", levels=5, rows=2),
        {f"{_SUMS}.recentred": lambda response, means, *_: means},
    ),
    "half-event": Part(
        "Total", "Jeffreys's half event", "A quasi-Poisson level of one row",
        partial(_rare_levels, family="quasi-poisson", levels=1, rows=1),
        {f"{_SUMS}.half_event": lambda *_: 0},
    ),
    "total-shape": Part(
        "Total", "The residuals' shape", "Two skewed rows", _skewed_pair,
        {"calibration.shape.Shape.correction": lambda self, t: np.zeros(np.shape(t))},
    ),
    "skew": Part(
        "Mean", "The skew of a rare level", "A gamma level of two rows",
        partial(_rare_levels, family="gamma", levels=1, rows=2, total=False),
        {"uncertainty.error.Uncertainty.skew": _zeros},
    ),
    "few-events": Part(
        "Mean", "The sign of few events", "20 negative binomial counts", _few_counts,
        {"uncertainty.departure.FEW_EVENTS": (0.0, -1.0)},
    ),
    "damping": Part(
        "Mean", "Damping after an outlier", "A slip in a gamma response", _slip,
        {"uncertainty.error.Uncertainty.damped": lambda self, errors: errors},
    ),
    "correlation": Part(
        "Mean", "The correlation of mean and variance", "Skewed logarithms", _skewed_logarithms,
        {"questions.means.mean_variance_correlation": lambda z: 0.0},
    ),
    "sandwich": Part(
        "Mean", "The sandwich for a group's effect", "Overdispersed groups",
        partial(_known_groups, groups=15, size=10, deviation=0.5, shape=2),
        {f"{_GROUPS}.sandwich_variance": _zeros},
    ),
    "prasad-rao": Part(
        "Mean", "Prasad and Rao's term", "Eight faint groups",
        partial(_known_groups, groups=8, size=4, deviation=0.2, shape=1e6),
        {f"{_GROUPS}.prasad_rao_variance": _zeros},
    ),
    "shape-error": Part(
        "Quantile", "The error of a sample quantile", "200 skewed rows",
        partial(_quantile, n=200, fan=0),
        {f"{_DRAWN}.DrawnDistributions.quantile_error": lambda self, z: 0.0},
    ),
    "undetected-slope": Part(
        "Quantile", "An undetected slope in the scale", "100 slightly uneven rows",
        partial(_quantile, n=100, fan=0.5),
        {f"{_DRAWN}.undetected_slope_errors": lambda *_: 0.0},
    ),
    "trend-variance": Part(
        "Quantile", "The variance of the fitted scale", "400 uneven rows",
        partial(_quantile, n=400, fan=2), {f"{_DRAWN}.TREND_DF": 0},
    ),
    "trend-bias": Part(
        "Quantile", "The bias of the fitted scale", "2,000 uneven rows",
        partial(_quantile, n=2000, fan=2), {f"{_DRAWN}.TREND_BIAS": 0},
    ),
    "student-tails": Part(
        "Forecast total", "Student's tails", "A local level", partial(_forecast, truth="wandering"),
        NORMAL_TAILS,
    ),
    "local-trend": Part(
        "Forecast total", "The local linear trend", "A trend that turns",
        partial(_forecast, truth="turning trend"), {f"{_SERIES}.grid.TREND_PRIOR": 1e-300},
    ),
    "count-prior": Part(
        "Forecast total", "The prior for counts", "Sparse counts",
        partial(_forecast, truth="Poisson, sparse"), {f"{_SERIES}.grid.PRIOR_RATE": 0.0},
    ),
    "innovation": Part(
        "Forecast total", "Steps relative to the innovation", "A random walk",
        partial(_forecast, truth="random walk"),
        {f"{_SERIES}.grid._innovation_variance": lambda ar, timescale: 1.0},
    ),
    "early-errors": Part(
        "Forecast total", "Early one-step errors left out", "A local level",
        partial(_forecast, truth="wandering"), {f"{_SERIES}.one_step.MOST_COEFFICIENT_ERROR": 1e6},
    ),
}  # fmt: skip


@dataclass(frozen=True)
class OfAnswer(Scenario):
    """One run is one training set, answered with a correction and without it."""

    folder, alters_code, refusals = "ablation", True, (InputError,)

    part: str

    def run(self, rng: Generator) -> Outcome:
        """The coverage at 95%, and the log median length. An open interval's starts at the fit."""
        part, outcome = PARTS[self.part], Outcome()
        answer, truths = part.case(rng)
        for name, changes in (("with", {}), ("without", part.without)):
            with changed(changes), unwarned():
                fitted, lower, upper = answer().to_numpy().T
            outcome[f"{name}/coverage"] = np.mean((lower <= truths) & (truths <= upper))
            lengths = upper - np.where(np.isfinite(lower), lower, fitted)
            outcome[f"{name}/log length"] = np.log(np.median(lengths))
        return outcome
