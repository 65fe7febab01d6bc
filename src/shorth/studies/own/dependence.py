"""Our own studies of dependent rows: `time`, for series, and `groups`, for random slopes.

Each run fits once, and its limits are judged on many futures drawn from the true state.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

from shorth.api import fit
from shorth.arrays import Floats
from shorth.errors import InputError, unwarned
from shorth.studies.own.common import Generator, ends
from shorth.studies.scenario import Outcome, Scenario, covers

FUTURES, AHEAD, TRIALS = 300, 12, 20

# The arguments of `_in_time` and of `_in_groups` under each truth.
IN_TIME: dict[str, dict[str, Any]] = {
    "independent": {"noise": 1},
    "AR 0.5": {"rho": 0.5, "ar_sd": 1},
    "AR 0.9": {"rho": 0.9, "ar_sd": 1},
    "wandering": {"level_sd": 0.3, "noise": 1},
    "random walk": {"level_sd": 1},
    "turning trend": {"slope_sd": 0.2, "noise": 1},
    "AR 0.9, 400 rows": {"n": 400, "rho": 0.9, "ar_sd": 1},
    "AR 0.7, 6 series": {"n": 30, "rho": 0.7, "ar_sd": 1, "series": 6},
    "the noisiest of 6": {"n": 30, "rho": 0.7, "ar_sd": 1, "series": 6, "first": 4},
    "Poisson, sparse": {"family": "poisson", "base": -1.5},
    "Poisson, independent": {"family": "poisson", "base": 2},
    "Poisson, AR 0.8": {"family": "poisson", "base": 2, "rho": 0.8, "ar_sd": 0.3},
    "negative binomial, wandering": {
        "family": "negative-binomial", "base": 4, "level_sd": 0.05, "noise": 0.15,
    },
    "gamma, AR 0.8": {"family": "gamma", "base": 2, "rho": 0.8, "ar_sd": 0.3, "noise": 0.2},
    "binomial, AR 0.8": {"family": "binomial", "base": -0.5, "rho": 0.8, "ar_sd": 0.4},
}  # fmt: skip
IN_GROUPS: dict[str, dict[str, Any]] = {
    "Gaussian, 8": {"slope": 3},
    "Gaussian, 8, faint slopes": {"slope": 1},
    "Gaussian, 8, no slopes": {"slope": 0},
    "Gaussian, 30": {"groups": 30, "slope": 3},
    "Gaussian, 12, crossed": {"groups": 12, "slope": 3, "crossed": 8},
    "gamma, 8": {"family": "gamma", "slope": 2, "base": 2, "size": 0.3, "noise": 0.3},
    "Poisson, 8": {"family": "poisson", "slope": 2, "base": 2, "size": 0.3},
    "negative binomial, 8": {
        "family": "negative-binomial", "slope": 2, "base": 3, "size": 0.3, "noise": 0.3,
    },
    "binomial, 8": {"family": "binomial", "slope": 2, "base": -0.3, "size": 0.5},
}  # fmt: skip


def _responses(family: str, eta: Floats, noise: float, rng: Generator) -> Floats:
    """Responses with the linear predictor `eta`.

    `noise` is a Gaussian response's standard deviation, or the coefficient of variation of a gamma
    response or of a negative binomial's gamma frailty.
    """
    if family == "gaussian":
        return rng.normal(eta, noise)
    if family == "binomial":
        return rng.binomial(TRIALS, special.expit(eta))
    if family == "gamma":
        return rng.gamma(noise**-2, np.exp(eta) * noise**2)
    frailty = rng.gamma(noise**-2, noise**2, eta.shape) if family == "negative-binomial" else 1
    return rng.poisson(np.exp(eta) * frailty)


def _coverage(limits: pd.DataFrame, truths: Floats) -> Floats:
    """The share of each column of `truths` that lies within the matching row of `limits`."""
    return np.atleast_2d(covers(ends(limits), truths)).mean(axis=0)


def _length(limits: pd.DataFrame) -> float:
    """The mean length of some intervals."""
    return float((limits["upper"] - limits["lower"]).mean())


def simulated_series(
    rng: Generator, n: int = 72, rho: float = 0, ar_sd: float = 0, level_sd: float = 0,
    slope_sd: float = 0, noise: float = 0, family: str = "gaussian", base: float = 10,
    series: int = 1, first: float = 1,
) -> tuple[pd.DataFrame, pd.DataFrame, Floats, Floats]:  # fmt: skip
    """Training rows; the first series' next 12 rows; and futures of their responses and means.

    η = base + 0.3 t / n + 0.2 sin(2πt / 12) + 0.3 x + an AR(1) term + a level. The AR(1) term has
    the standard deviation `ar_sd`, which is `first` times as great in the first series. The level
    takes steps of `level_sd`, and its slope of `slope_sd`. The means leave out the AR(1) term.
    """

    def states(ar: Floats, level: Floats, steps: int) -> tuple[Floats, Floats]:
        shocks = rng.normal(0, ar_sd * np.sqrt(1 - rho**2), (*ar.shape, steps))
        ar = signal.lfilter([1], [1, -rho], shocks, zi=rho * ar[..., None])[0]
        return ar, level[..., None] + rng.normal(0, level_sd, shocks.shape).cumsum(axis=-1)

    t = np.tile(np.arange(n + AHEAD), (series, 1))
    x = rng.uniform(-1, 1, t.shape)
    fixed = base + 0.3 * t / n + 0.2 * np.sin(2 * np.pi * t / 12) + 0.3 * x
    ar, level = states(rng.normal(0, ar_sd, series), rng.normal(0, 0.5 * (series > 1), series), n)
    later_ar, later_level = states(
        np.tile(ar[:, -1], (FUTURES, 1)), np.tile(level[:, -1], (FUTURES, 1)), AHEAD
    )
    if slope_sd:
        shocks = rng.normal(0, slope_sd, (FUTURES, series, n + AHEAD))
        shocks[:, :, :n] = shocks[0, :, :n]  # the futures share one past
        trend = shocks.cumsum(axis=-1).cumsum(axis=-1)
        level += trend[0, :, :n]
        later_level += trend[:, :, n:]
    ar[0] *= first
    later_ar[:, 0] *= first
    futures = _responses(family, fixed[:, n:] + (later_ar + later_level), noise, rng)[:, 0]
    y = _responses(family, fixed[:, :n] + ar + level, noise, rng)

    table = pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "g": np.repeat(range(series), n + AHEAD)})
    old, new = table[table.t < n].assign(y=y.ravel()), table[(table.t >= n) & (table.g == 0)]
    return old, new, futures, fixed[0, n:] + later_level[:, 0]


def _in_time(rng: Generator, **truth: Any) -> Outcome:
    """Forecast a simulated series with `time`, and without."""
    old, new, futures, means = simulated_series(rng, **truth)
    family, totals = truth.get("family", "gaussian"), futures.sum(axis=1, keepdims=True)
    options: dict[str, Any] = {"trials": TRIALS} if family == "binomial" else {}
    if "series" in truth:
        options["groups"] = "g"
    timed = fit("y ~ t + season(t, 12) + x", old, family, time="t", **options)
    plain = fit("y ~ t + season(t, 12) + x", old, family, **options)
    rows, total = timed.predict_interval(new), timed.predict_total(new)
    plain_total, covered = plain.predict_total(new), _coverage(rows, futures)
    found = {
        "rows": covered.mean(),
        "first row": covered[0],
        "last row": covered[-1],
        "total": _coverage(total, totals)[0],
        "slope": _coverage(timed.summary().coefficients.loc[["x"]], np.array([0.3]))[0],
        "total without": _coverage(plain_total, totals)[0],
        "doubted without": any(each.kind == "dependence" for each in plain.doubts()),
        "row length ratio": _length(rows) / _length(plain.predict_interval(new)),
        "total length ratio": _length(total) / _length(plain_total),
    }
    if family == "gaussian":
        found["mean"] = _coverage(timed.mean_interval(new), means).mean()
    return found


def _in_groups(
    rng: Generator, groups: int = 8, slope: float = 1.0, family: str = "gaussian",
    base: float = 0, size: float = 1.0, noise: float = 1.0, crossed: int = 0,
) -> Outcome:  # fmt: skip
    """Predict known and new groups, each of eight visits at x from 0 to 1.

    η = base + x / 2 + the group's intercept + its slope × x. The intercepts have the standard
    deviation `size`, and the slopes `slope` times that; their correlation is 0.3. A second factor
    has `crossed` levels, whose effects also have the standard deviation `size`.
    """
    x, visits = np.linspace(0, 1, 8), np.arange(8 * groups)
    root = size * np.array([[1, 0], [0.3 * slope, np.sqrt(1 - 0.3**2) * slope]])
    effects = rng.standard_normal((groups, 2)) @ root.T
    raters = rng.normal(0, size, crossed or 1) * bool(crossed)
    table = pd.DataFrame({"x": x[visits % 8], "g": visits // 8})
    table["h"] = rng.permutation(visits) % raters.size
    eta = base + 0.5 * table.x + effects[table.g, 0] + effects[table.g, 1] * table.x
    eta = eta.to_numpy() + raters[table.h]
    data = table.assign(y=_responses(family, eta, noise, rng))
    options: dict[str, Any] = {"trials": TRIALS} if family == "binomial" else {}
    second = " + (1 | h)" if crossed else ""
    model = fit(f"y ~ x + (x | g){second}", data, family, **options)
    plain = fit(f"y ~ x + (1 | g){second}", data, family, **options)

    drawn = rng.standard_normal((FUTURES * 4, 2)) @ root.T
    fresh_eta = base + 0.5 * x + drawn[:, :1] + drawn[:, 1:] * x + raters[0]
    fresh = _responses(family, fresh_eta, noise, rng)
    again = _responses(family, np.tile(eta, (FUTURES, 1)), noise, rng)
    new = table[:8].assign(g=-1, h=0)
    limits = model.predict_interval(pd.concat([table, new]))
    known = _coverage(limits[:-8], again).reshape(-1, 8).mean(axis=0)
    unknown = _coverage(limits[-8:], fresh)
    totals = model.predict_total(pd.concat([new, table[:8]]), by="g")
    true_length = np.ptp(np.quantile(fresh, [0.025, 0.975], axis=0), axis=0).mean()
    return {
        "known": known.mean(),
        "known at 0": known[0],
        "known at 1": known[-1],
        "new": unknown.mean(),
        "new at 0": unknown[0],
        "new at 1": unknown[-1],
        "new total": _coverage(totals[:1], fresh.sum(axis=1, keepdims=True))[0],
        "known total": _coverage(totals[1:], again[:, :8].sum(axis=1, keepdims=True))[0],
        "slope": _coverage(model.summary().coefficients.loc[["x"]], np.array([0.5]))[0],
        "new length": _length(limits[-8:]) / true_length,
        "doubted without": any(each.kind == "slopes" for each in plain.doubts()),
    }


@dataclass(frozen=True)
class _Named(Scenario):
    """A scenario that is named by the words of its `truth`. A refusal is a failed run."""

    refusals = (InputError,)

    truth: str

    @property
    def key(self) -> str:
        """A file name, such as `poisson-ar-0.8`."""
        return re.sub("[ ,]+", "-", self.truth.lower())

    def generator(self, seed: int, run: int) -> Generator:
        """The random numbers of one run."""
        if seed:
            return super().generator(seed, run)
        return np.random.default_rng([run, *self.truth.encode()])


class InTime(_Named):
    """One of `IN_TIME`."""

    folder, refused = "time", {"rows": np.nan}

    @unwarned()
    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        return _in_time(rng, **IN_TIME[self.truth])


class InGroups(_Named):
    """One of `IN_GROUPS`."""

    folder, refused = "groups", {"known": np.nan}

    @unwarned()
    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        return _in_groups(rng, **IN_GROUPS[self.truth])
