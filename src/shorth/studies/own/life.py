"""Our own study: limits for quantiles, chances and counts, with few events or a wrong family."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats
from shorth.errors import FitError
from shorth.fitting.estimation import estimate
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.intervals import calibrated
from shorth.intervals.request import Request
from shorth.questions import counts, tails
from shorth.questions.sets import Members
from shorth.studies.own.common import LEVEL, Generator
from shorth.studies.scenario import Outcome, Scenario
from shorth.uncertainty.error import Uncertainty

SIGMA = 0.7
ERRORS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def _uncertainty(family: str, rows: Rows, rng: Generator) -> Uncertainty:
    fit = estimate(Recipe.plain(family, rows.x.shape[1]), rows, rng)
    return Uncertainty.of(fit, rng).about("tail")


def _held(limits: Floats, true: Floats | float) -> float:
    return float(np.mean((limits[-2] <= true) & (true <= limits[-1])))


@dataclass(frozen=True)
class Fleet(Scenario):
    """log T = x + 0.7 e. Of 100 units, each is watched until a time that leaves about `events`.

    Those times differ by up to a factor of 2 either way. The count is of survivors that fail before
    they are half as old again.
    """

    folder, refusals = "life", (FitError,)

    family: str
    events: int

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        error, n, request = ERRORS[self.family], 100, Request(LEVEL, rng)
        x = np.column_stack([np.ones(n), rng.uniform(-0.5, 0.5, n)])
        times = np.exp(x[:, 1] + SIGMA * error.rvs(size=n, random_state=rng))
        ages = 2 ** rng.uniform(-1, 1, n)
        ages *= np.sort(times / ages)[self.events - 1 : self.events + 1].mean()
        rows = Rows.of(x, np.minimum(times, ages), event=times <= ages)
        uncertainty = _uncertainty(self.family, rows, rng)

        new, outcome = Rows.of(np.array([[1, -0.4], [1, 0], [1, 0.4]])), {}
        for name, q in (("B10", 0.1), ("median", 0.5)):
            true = np.exp(new.x[:, 1] + SIGMA * error.ppf(q))
            ours = tails.quantile_limits(uncertainty, new, q, request)
            outcome[f"{name}/coverage"] = _held(ours, true)
            outcome[f"{name} Wald/coverage"] = _held(self._wald(uncertainty, new, q), true)
        alive = tails.drawn_limits(
            uncertainty, new, request, lambda truth, _: truth.sf(np.full(3, np.median(ages)), None)
        )
        true = error.sf((np.log(np.median(ages)) - new.x[:, 1]) / SIGMA)
        outcome["survival/coverage"] = _held(alive, true)

        running = replace(rows, survived=ages)[times > ages]
        now, then = (error.sf((np.log(k * ages) - x[:, 1]) / SIGMA)[times > ages] for k in (1, 1.5))
        failures = (rng.random((500, now.size)) > then / now).sum(axis=1)
        members = Members(np.zeros(now.size, int), np.ones(now.size), None)
        found = counts.count_limits(uncertainty, running, 1.5 * running.y, members, request)
        chances = uncertainty.fit.distribution(running).cdf(1.5 * running.y)
        drawn = (rng.random((500, now.size)) < chances).sum(axis=1)
        plug_in = np.quantile(drawn, request.tails(), method="inverted_cdf")
        outcome["count/coverage"] = _held(found, failures)
        outcome["count plug-in/coverage"] = _held(plug_in, failures)
        return outcome

    def _wald(self, uncertainty: Uncertainty, new: Rows, q: float) -> Floats:
        """As survreg has them, on the logarithm of the time."""
        plain = uncertainty.about("model")
        moved = uncertainty.fit.dispersion * ERRORS[self.family].ppf(q)
        root = plain.error_root(new)
        root[:, -1] += moved * plain.log_sigma_error[1]
        reach = special.ndtri((1 + LEVEL) / 2) * np.linalg.norm(root, axis=1)
        return np.exp(uncertainty.fit.eta(new) + moved + np.array([-reach, reach]))


@dataclass(frozen=True)
class Undetected(Scenario):
    """25 lognormal measurements, about 40% of them under one limit or under one of three."""

    folder, refusals = "life", (FitError,)

    limits: int

    def run(self, rng: Generator) -> Outcome:
        """Simulate once. The upper limits are for the next measurement, and its 95% quantile."""
        y, request = rng.lognormal(0, 1, 25), Request(LEVEL, rng, "upper")
        shares = rng.choice([0.4] if self.limits == 1 else [0.2, 0.4, 0.6], 25)
        limit, new = np.exp(special.ndtri(shares)), Rows.of(np.ones((1, 1)))
        rows = Rows.of(np.ones((25, 1)), np.maximum(y, limit), event=y >= limit)
        rows = replace(rows, window=np.where(y < limit, np.inf, 0))
        uncertainty = _uncertainty("lognormal", rows, rng)
        if uncertainty.calibration is None:
            return {}
        upper = calibrated.rule(uncertainty.calibration, request)(new)[1]
        tolerance = tails.quantile_limits(uncertainty, new, 0.95, request)
        return {
            "prediction/coverage": special.ndtr(np.log(upper[0])),
            "tolerance/coverage": _held(tolerance, np.exp(special.ndtri(0.95))),
        }


SHAPES = {
    "normal": stats.norm(),
    "skewed": stats.expon(-1),
    "long": stats.t(4),
    "uneven": stats.norm(),
}


@dataclass(frozen=True)
class Reference(Scenario):
    """A line with these errors. The uneven ones have three times the deviation at one end."""

    folder = "life"

    errors: str
    n: int

    def run(self, rng: Generator) -> Outcome:
        """Simulate once, for the 90% and 97.5% quantiles."""
        shape, request = SHAPES[self.errors], Request(LEVEL, rng)
        x = np.r_[rng.uniform(size=self.n), 0.1, 0.5, 0.9]
        spread = 1 + 2 * x * (self.errors == "uneven")
        rows = Rows.of(np.column_stack([x**0, x]), x + spread * shape.rvs(x.size, random_state=rng))
        uncertainty, new, outcome = _uncertainty("gaussian", rows[:-3], rng), rows[-3:], Outcome()
        for q in (0.9, 0.975):
            true = (x + spread * shape.ppf(q))[-3:]
            default = tails.quantile_limits(uncertainty, new, q, request)
            exact = tails.classical_limits(uncertainty.fit, new, q, request)
            outcome |= {
                f"default {q}/coverage": _held(default, true),
                f"default {q}/warned": tails.beyond_the_rows(uncertainty, np.array([q]), request),
                f"default {q}/length": np.mean(np.diff(default[1:].T) / np.diff(exact[1:].T)),
                f"classical {q}/coverage": _held(exact, true),
            }
        return outcome


def scenarios() -> list[Scenario]:
    """All three kinds."""
    fleets: list[Scenario] = [Fleet(family, events) for family in ERRORS for events in (15, 40)]
    lines = [Reference(errors, n) for errors in SHAPES for n in (60, 400)]
    return [*fleets, Undetected(1), Undetected(3), *lines]
