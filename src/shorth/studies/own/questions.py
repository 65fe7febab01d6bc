"""Our own study: the coverage of totals, simultaneous limits and limits for means."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import calibrated
from shorth.intervals.request import Request
from shorth.questions import means
from shorth.questions.response import Response
from shorth.questions.sets import Members
from shorth.questions.sums import Sums
from shorth.studies.own.common import LEVEL, Generator, normal_design
from shorth.studies.papers.olive2021 import smoothed
from shorth.studies.scenario import Outcome, Scenario, covers
from shorth.uncertainty.error import Uncertainty

N, NEW, SINGLY, PREDICTORS, TRIALS, GROUPS = 200, 2000, 200, 4, 20, 20
TOTALLED, TOGETHER = (10, 100, 1000), (5, 20)
GROUP_SD = 0.5


def _mixed(mean: Floats, rng: Generator) -> Floats:
    """A negative binomial count with κ = 2."""
    return rng.poisson(mean * rng.gamma(2, 1 / 2, mean.size))


def _claims(mean: Floats, rng: Generator) -> Floats:
    """A Tweedie amount with power 1.5 and dispersion 2."""
    return rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))


@dataclass(frozen=True)
class Truth:
    """The family that is fitted; the true mean as a function of η; and responses with that mean."""

    family: str
    mean: Callable[[Floats], Floats]
    draw: Callable[[Floats, Generator], Floats]
    select: str | None = None
    smooth: bool = False  # then η is sin 2x₁
    groups: str | None = None  # whether the new rows' groups are "known" or "new"


def _counts(eta: Floats) -> Floats:
    return np.exp(1 + eta)


def _successes(eta: Floats) -> Floats:
    return TRIALS * expit(eta)


NORMAL = Truth("gaussian", lambda eta: eta, lambda mean, rng: rng.normal(mean))
SPREAD = Truth("poisson", _counts, _mixed)
TRUTHS = {
    "normal": NORMAL,
    "skewed": replace(NORMAL, draw=lambda mean, rng: mean + rng.exponential(size=mean.size) - 1),
    "uneven": replace(NORMAL, draw=lambda mean, rng: rng.normal(mean, np.exp(mean / 2))),
    "stepwise": replace(NORMAL, select="backward-bic"),
    "smooth": replace(NORMAL, smooth=True),
    "poisson": replace(SPREAD, draw=lambda mean, rng: rng.poisson(mean)),
    "rare": Truth("poisson", lambda eta: np.exp(eta - 2), lambda mean, rng: rng.poisson(mean)),
    "overdispersed": SPREAD,
    "lasso": replace(SPREAD, select="lasso"),
    "clumped": Truth(
        "binomial",
        _successes,
        lambda mean, rng: rng.binomial(TRIALS, rng.beta(4 * mean / TRIALS, 4 - 4 * mean / TRIALS)),
    ),
    "lognormal": Truth(
        "gamma", np.exp, lambda mean, rng: mean * rng.lognormal(-0.18, 0.6, mean.size)
    ),
    "known-groups": replace(SPREAD, groups="known"),
    "new-groups": replace(SPREAD, groups="new"),
    "zero-inflated-poisson": Truth(
        "zero-inflated-poisson",
        _counts,
        lambda mean, rng: rng.poisson(mean / 0.7) * (rng.random(mean.size) < 0.7),
    ),
    "zero-inflated-negative-binomial": Truth(
        "zero-inflated-negative-binomial",
        _counts,
        lambda mean, rng: _mixed(mean / 0.7, rng) * (rng.random(mean.size) < 0.7),
    ),
    "tweedie": Truth("tweedie", np.exp, _claims),
    "beta": Truth("beta", expit, lambda mean, rng: rng.beta(10 * mean, 10 - 10 * mean)),
}


@dataclass(frozen=True)
class Questions(Scenario):
    """200 rows and four normal predictors, with η = x₁ / 2 + x₂ / 8, and 2,000 new rows.

    Groups add an effect of deviation 0.5. Each run of 100 new rows has a group of its own, if new.
    """

    folder, refusals = "questions", (FitError,)

    truth: str

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        truth = TRUTHS[self.truth]
        x = normal_design(N + NEW, PREDICTORS, rng)
        fixed = np.sin(2 * x[:, 1]) if truth.smooth else x[:, 1] / 2 + x[:, 2] / 8
        groups = np.arange(N + NEW) % GROUPS
        if truth.groups == "new":
            groups[N:] = GROUPS + np.arange(NEW) // 100
        effects = rng.normal(0, GROUP_SD, groups.max() + 1)[groups] * bool(truth.groups)
        y = truth.draw(truth.mean(fixed + effects), rng)
        rows = Rows.of(x, y, trials=TRIALS if truth.family == "binomial" else 1)
        recipe = replace(Recipe.plain(truth.family, PREDICTORS + 1), select=truth.select)
        if truth.groups:
            rows = replace(rows, groups=np.where(groups < GROUPS, groups, -1))
        if recipe.family.inflated:
            rows = replace(rows, inflation=x[:, :1])
        train, test = rows[:N], rows[N:]
        if truth.smooth:
            recipe, train, test = smoothed(recipe, train, test)
        fit = estimate(recipe, train, rng)

        outcome: Outcome = {}
        uncertainty = Uncertainty.of(fit, rng)
        if uncertainty.calibration is None:
            return {}
        response = Response(uncertainty.about("total"))
        labels = groups[N:] if truth.groups else None
        for size in TOTALLED:
            sets = np.arange(NEW) // size
            sums = Sums(response, test.__getitem__, Members(sets, np.ones(NEW), labels))
            _, lower, upper = sums.limits(Request(LEVEL, rng))
            covered = covers((lower, upper), np.bincount(sets, test.y))
            outcome[f"total {size}/coverage"] = covered.mean()

        first = test[:SINGLY]
        for count in (1, *TOGETHER):
            rule = calibrated.rule(uncertainty.calibration, Request(LEVEL ** (1 / count), rng))
            covered = covers(recipe.within_support(rule(first), first), first.y)
            outcome[f"together {count}/coverage"] = covered.reshape(-1, count).all(axis=1).mean()

        # The only truth with new groups has a log link, so their effects raise the mean by σ² / 2.
        true = truth.mean(fixed + (GROUP_SD**2 / 2 if truth.groups == "new" else effects))
        _, lower, upper = means.limits(Response(uncertainty), first, Request(LEVEL, rng))
        return outcome | {"mean/coverage": covers((lower, upper), true[N:][:SINGLY]).mean()}
