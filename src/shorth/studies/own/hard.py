"""Our own study: the default in the rows and models that are hardest for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import FitError
from shorth.families import FAMILIES
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import METHODS
from shorth.intervals.request import Request
from shorth.studies.own.common import LEVEL, Generator, normal_design, within_support
from shorth.studies.scenario import Outcome, Scenario, judged

NEW = 200  # test rows in each run
GROUP_SIZE, TRIALS = 10, 20


class Trial(NamedTuple):
    """Training rows and then `NEW` test rows, of which those in `focus` are judged."""

    family: str
    rows: Rows
    focus: Bools | None = None
    level: float = LEVEL
    side: str = "both"


Maker = Callable[[int, Generator], Trial]


def _design(n: int, rng: Generator, predictors: int = 2) -> Floats:
    return normal_design(n + NEW, predictors, rng)


def _overdispersed(family: str, eta: Floats, rng: Generator) -> Floats:
    """A negative binomial with κ = 2, or a beta-binomial whose trials correlate at 0.2."""
    if family == "binomial":
        return rng.binomial(TRIALS, rng.beta(4 * special.expit(eta), 4 * special.expit(-eta)))
    return rng.negative_binomial(2, 2 / (2 + np.exp(2.5 + eta)))


def _effects(count: int, new: bool, rng: Generator) -> tuple[Ints, Floats]:
    """Each row's group and its standardised effect. A new test row has a group of its own."""
    groups = np.arange(count * GROUP_SIZE + NEW) % count
    groups[-NEW:] = -1 if new else groups[-NEW:]
    fresh, known = rng.normal(size=groups.size), rng.normal(size=count)
    return groups, np.where(groups < 0, fresh, known[groups])


def noisy_groups(family: str, new: bool, count: int, rng: Generator) -> Trial:
    """Overdispersed counts in groups whose effects have deviation 0.5."""
    x, (groups, effects) = _design(count * GROUP_SIZE, rng, 1), _effects(count, new, rng)
    y = _overdispersed(family, (x[:, 1] + effects) / 2, rng)
    rows = Rows.of(x, y, trials=TRIALS if family == "binomial" else 1)
    return Trial(family, replace(rows, groups=groups))


def few_groups(family: str, deviation: float, count: int, rng: Generator) -> Trial:
    """A new group, under a right model."""
    x, (groups, effects) = _design(count * GROUP_SIZE, rng, 1), _effects(count, True, rng)
    recipe = Recipe.plain(family, 2)
    rows = Rows.of(x, trials=TRIALS if family == "binomial" else 1)
    mu = recipe.link.mean(2 * (family == "poisson") + x[:, 1] / 2 + deviation * effects)
    y = recipe.family.distribution(mu, 1.0, rows.trials, rows.weights).rvs(random_state=rng)
    return Trial(family, replace(rows, y=y, groups=groups))


def larger(family: str, factor: int, rng: Generator) -> Trial:
    """Fifty rows with an exposure or trials of 10, and new rows with `factor` times as much."""
    x, size = _design(50, rng, 1), np.repeat([10, 10 * factor], [50, NEW])
    if family == "binomial":
        y = rng.binomial(size, special.expit(x[:, 1] / 4 - 0.4))
        return Trial(family, Rows.of(x, y, trials=size))
    return Trial(family, Rows.of(x, rng.poisson(0.4 * size * np.exp(x[:, 1] / 4)), np.log(size)))


def noisy_tenth(family: str, n: int, rng: Generator) -> Trial:
    """A factor marks a tenth of the rows, which are four times as noisy or overdispersed."""
    x = _design(n, rng, 3)
    x[:, 3] = marked = np.r_[rng.random(n) < 0.1, np.ones(NEW, bool)]
    if family == "gaussian":
        return Trial(family, Rows.of(x, rng.normal(x[:, 1], np.where(marked, 4, 1))))
    eta = x[:, 1] / 2
    y = np.where(marked, _overdispersed(family, eta, rng), rng.poisson(np.exp(2.5 + eta)))
    return Trial(family, Rows.of(x, y))


def rising_spread(n: int, rng: Generator) -> Trial:
    """The deviation is exp(0.6 b), and b does not move the mean. Its top fifth is judged."""
    x = _design(n, rng, 3)
    rows = Rows.of(x, rng.normal(x[:, 1], np.exp(0.6 * x[:, 3])))
    return Trial("gaussian", rows, x[n:, 3] > special.ndtri(0.8))


def noisy_ends(n: int, rng: Generator) -> Trial:
    """The outer fifth of an idle predictor is three times as noisy, and is judged."""
    x = _design(n, rng)
    outer = np.abs(x[:, 2]) > special.ndtri(0.9)
    return Trial("gaussian", Rows.of(x, rng.normal(x[:, 1], np.where(outer, 3, 1))), outer[n:])


def rare_level(family: str, mean: float, dispersion: float, count: int, rng: Generator) -> Trial:
    """A right model of 100 rows, and a level with `count` more. The new rows are in that level."""
    x = _design(100 + count, rng)
    x[:, 2] = rare = np.arange(len(x)) >= 100
    ones = np.ones(len(x))
    truth = FAMILIES[family].distribution(mean * np.exp(x[:, 1] / 4), dispersion, ones, ones)
    return Trial(family, replace(Rows.of(x, truth.rvs(random_state=rng)), strata=1 * rare))


def slip(family: str, where: str, n: int, rng: Generator) -> Trial:
    """A right model, but that one training row has 9999 for its "predictor" or "response"."""
    x, ones = _design(n, rng), np.ones(n + NEW)
    truth = FAMILIES[family].distribution(np.exp(2 + x[:, 1] / 2), 0.25, ones, ones)
    y = truth.rvs(random_state=rng)
    (x[:, 1] if where == "predictor" else y)[0] = 9999
    return Trial(family, Rows.of(x, y))


def copied(n: int, rng: Generator) -> Trial:
    """A linear model of five predictors, whose training rows are each there three times."""
    x = _design(n, rng, 5)
    rows = Rows.of(x, rng.normal(x[:, 1]))
    return Trial("gaussian", rows[np.r_[np.tile(np.arange(n), 3), n : n + NEW]])


def skewed_groups(count: int, rng: Generator) -> Trial:
    """An upper limit for a new group, when the groups' effects are exponential."""
    x, groups = _design(count * GROUP_SIZE, rng, 1), _effects(count, True, rng)[0]
    effects = 3 * rng.standard_exponential(count + NEW)[np.r_[groups[:-NEW], count : count + NEW]]
    rows = replace(Rows.of(x, rng.normal(x[:, 1] + effects)), groups=groups)
    return Trial("gaussian", rows, side="upper")


def heavy_row(n: int, rng: Generator) -> Trial:
    """The mean of 400 new responses, at a place where the training rows are 4 times as noisy."""
    x = _design(n, rng, 1)
    x[:, 1] = x[:, 1] > 0
    x[n:, 1], weights = 1, np.repeat([1, 400], [n, NEW])
    noise = np.where(x[:, 1] == 1, 4, 1) / np.sqrt(weights)
    return Trial("gaussian", Rows.of(x, rng.normal(0, noise), weights=weights))


def overdispersed_level(count: int, rng: Generator) -> Trial:
    """As `rare_level`, for negative binomial counts that are fitted as Poisson ones."""
    return rare_level("negative-binomial", 30, 0.3, count, rng)._replace(family="poisson")


def lifetimes(family: str, early: float, n: int, rng: Generator) -> Trial:
    """A lower 90% limit for Weibull times, of which a share are cut to a twentieth."""
    x = _design(n, rng)
    time = np.exp(x[:, 1] / 2) * rng.weibull(2, n + NEW)
    time *= np.where(rng.random(n + NEW) < early, 0.05, 1)
    end = np.r_[rng.exponential(3, n), np.full(NEW, np.inf)]
    return Trial(family, Rows.of(x, np.minimum(time, end), event=time <= end), None, 0.9, "lower")


def linear(errors: Callable[[Generator, int], Floats], n: int, rng: Generator) -> Trial:
    """A linear model of two predictors, with these errors."""
    x = _design(n, rng)
    return Trial("gaussian", Rows.of(x, x[:, 1] + errors(rng, n + NEW)))


def yes_or_no(slope: float, mislabelled: float, n: int, rng: Generator) -> Trial:
    """A logistic model of five predictors, in which a share of the answers are reversed."""
    x = _design(n, rng, 5)
    y = rng.random(n + NEW) < special.expit(slope * x[:, 1])
    return Trial("binomial", Rows.of(x, y ^ (rng.random(n + NEW) < mislabelled)))


def _autoregressive(rng: Generator, size: int) -> Floats:
    """Each error is 0.9 times the last, plus noise."""
    return signal.lfilter([1], [1, -0.9], rng.standard_normal(size + 100))[100:]


# Each case, and the sizes at which it is run: rows, groups or a factor, as its maker says.
CASES: dict[str, tuple[Maker, tuple[int, ...]]] = {
    **{
        f"{kind}-{family}": (partial(noisy_groups, family, kind == "new"), (15,))
        for family in ("poisson", "binomial", "negative-binomial")
        for kind in ("known", "new")
    },
    "few-gaussian": (partial(few_groups, "gaussian", 2.0), (3, 5, 8)),
    "few-faint-gaussian": (partial(few_groups, "gaussian", 0.7), (3, 5, 8)),
    "few-poisson": (partial(few_groups, "poisson", 0.7), (3, 5, 8)),
    "few-binomial": (partial(few_groups, "binomial", 0.7), (3, 5, 8)),
    "exposure": (partial(larger, "poisson"), (100, 1000)),
    "trials": (partial(larger, "binomial"), (100, 1000)),
    "tenth-gaussian": (partial(noisy_tenth, "gaussian"), (500,)),
    "tenth-poisson": (partial(noisy_tenth, "poisson"), (500,)),
    "rising-spread": (rising_spread, (500,)),
    "noisy-ends": (noisy_ends, (600,)),
    "rare-gamma": (partial(rare_level, "gamma", 1, 1), (1, 3)),
    "rare-negative-binomial": (partial(rare_level, "negative-binomial", 5, 2), (1, 3)),
    "rare-poisson": (partial(rare_level, "poisson", 1, 1), (1, 3)),
    "rare-weibull": (partial(rare_level, "weibull", 1, 0.7), (1, 3)),
    "slip-in-predictor": (partial(slip, "gamma", "predictor"), (40, 300)),
    "slip-in-response": (partial(slip, "poisson", "response"), (40, 300)),
    "copied": (copied, (40,)),
    "rare-overdispersed": (overdispersed_level, (2,)),
    "skewed-groups": (skewed_groups, (40,)),
    "heavy-row": (heavy_row, (200,)),
    "early-weibull": (partial(lifetimes, "weibull", 0.15), (300,)),
    "early-lognormal": (partial(lifetimes, "lognormal", 0.15), (300,)),
    "right-weibull": (partial(lifetimes, "weibull", 0.0), (30, 300)),
    "normal-errors": (partial(linear, Generator.standard_normal), (8, 12, 20, 40, 500)),
    "exponential-errors": (partial(linear, Generator.standard_exponential), (20, 50, 150, 1000)),
    "heavy-errors": (partial(linear, lambda rng, size: rng.standard_t(3, size)), (20, 50, 150)),
    "nearly-separated": (partial(yes_or_no, 6, 0), (50, 300)),
    "mislabelled": (partial(yes_or_no, 20, 0.07), (50, 300)),
    "autoregressive": (partial(linear, _autoregressive), (50,)),
}


@dataclass(frozen=True)
class Hard(Scenario):
    """One training set in each run. The rival is the papers' method that trusts the model."""

    folder, refusals = "hard", (FitError,)

    case: str
    size: int

    def fitted(self, rng: Generator) -> tuple[Trial, Fit, Rows]:
        """A new trial, the fit to its training rows, and the test rows that are judged."""
        trial = CASES[self.case][0](self.size, rng)
        train, test = trial.rows[:-NEW], trial.rows[-NEW:]
        fit = estimate(Recipe.plain(trial.family, train.x.shape[1]), train, rng)
        return trial, fit, test if trial.focus is None else test[trial.focus]

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        trial, fit, test = self.fitted(rng)
        request = Request(trial.level, rng, trial.side)
        methods = {"auto": "conformal", "trusting": "normal" if fit.has_effects else "shortest"}
        found = {
            label: request.opened(*METHODS[name].prepare(fit, request)(test))
            for label, name in methods.items()
        }
        return judged(within_support(fit, test, found), test.y)


def scenarios() -> list[Hard]:
    """Every case at each of its sizes."""
    return [Hard(case, size) for case, (_, sizes) in CASES.items() for size in sizes]
