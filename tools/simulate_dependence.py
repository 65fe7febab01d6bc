"""Coverage in simulation, for rows in time and for groups with slopes.

python tools/simulate_dependence.py time 200     writes results/simulated-time.csv
python tools/simulate_dependence.py groups 200   writes results/simulated-groups.csv

Each run fits once, and is judged on many futures drawn from the true state. Further arguments name
the scenarios to print, and then nothing is written.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import shorth
from shorth.arrays import Floats

RESULTS = Path(__file__).parent.parent / "results"
FUTURES, AHEAD = 300, 12
Generator = np.random.Generator
Run = Callable[[Generator], dict[str, float]]


def responses(family: str, eta: Floats, noise: float, rng: Generator) -> Floats:
    """`noise` is the standard deviation of a Gaussian response, or a gamma's relative one."""
    if family == "gaussian":
        return rng.normal(eta, noise)
    if family == "binomial":
        return rng.binomial(20, special.expit(eta))
    if family == "gamma":
        return rng.gamma(noise**-2, np.exp(eta) * noise**2)
    frailty = rng.gamma(noise**-2, noise**2, eta.shape) if family == "negative-binomial" else 1
    return rng.poisson(np.exp(eta) * frailty)


def held(limits: pd.DataFrame, truths: Floats) -> Floats:
    """The share of each column that lies within its row's limits."""
    inside = (limits["lower"].to_numpy() <= truths) & (truths <= limits["upper"].to_numpy())
    return np.atleast_2d(inside).mean(axis=0)


def length(limits: pd.DataFrame) -> float:
    """The mean length."""
    return float((limits["upper"] - limits["lower"]).mean())


def in_time(
    rng: Generator, n: int = 72, rho: float = 0, passing: float = 0, wander: float = 0,
    noise: float = 0, family: str = "gaussian", base: float = 10, series: int = 1,
    turning: float = 0, first: float = 1,
) -> dict[str, float]:  # fmt: skip
    """A trend, a season and a predictor; AR(1) deviations and a random walk; a year ahead.

    The slope takes steps of size `turning`. The forecast series varies `first` times as much.
    """

    def course(first: Floats, level: Floats, steps: int) -> tuple[Floats, Floats]:
        shocks = rng.normal(0, passing * np.sqrt(1 - rho**2), (*first.shape, steps))
        deviation = signal.lfilter([1], [1, -rho], shocks, zi=rho * first[..., None])[0]
        return deviation, level[..., None] + rng.normal(0, wander, shocks.shape).cumsum(axis=-1)

    t = np.tile(np.arange(n + AHEAD), (series, 1))
    x = rng.uniform(-1, 1, t.shape)
    fixed = base + 0.3 * t / n + 0.2 * np.sin(2 * np.pi * t / 12) + 0.3 * x
    starts = rng.normal(0, passing, series), rng.normal(0, 0.5 * (series > 1), series)
    deviation, level = course(*starts, n)
    later = course(*(np.tile(each[:, -1], (FUTURES, 1)) for each in (deviation, level)), AHEAD)
    if turning:
        slopes = rng.normal(0, turning, (FUTURES, series, n + AHEAD))
        slopes[:, :, :n] = slopes[0, :, :n]
        turned = slopes.cumsum(axis=-1).cumsum(axis=-1)
        level, later = level + turned[0, :, :n], (later[0], later[1] + turned[:, :, n:])
    deviation[0], later[0][:, 0] = first * deviation[0], first * later[0][:, 0]
    future = responses(family, fixed[:, n:] + sum(later), noise, rng)[:, 0]
    table = pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "g": np.repeat(range(series), n + AHEAD)})
    old, new = table[table.t < n], table[(table.t >= n) & (table.g == 0)]
    old = old.assign(y=responses(family, fixed[:, :n] + deviation + level, noise, rng).ravel())

    options = {"trials": 20} if family == "binomial" else {"groups": "g"} if series > 1 else {}
    fit = partial(shorth.fit, "y ~ t + season(t, 12) + x", old, family, **options)
    timed, plain, totals = fit(time="t"), fit(), future.sum(axis=1, keepdims=True)
    rows, total, plain_total = (
        timed.predict_interval(new),
        *(model.predict_total(new) for model in (timed, plain)),
    )
    found = {
        "rows": held(rows, future).mean(),
        "first row": held(rows, future)[0],
        "last row": held(rows, future)[-1],
        "total": held(total, totals)[0],
        "slope": held(timed.summary().coefficients.loc[["x"]], np.array([0.3]))[0],
        "total without": held(plain_total, totals)[0],
        "doubted without": any(each.kind == "dependence" for each in plain.doubts()),
        "row length ratio": length(rows) / length(plain.predict_interval(new)),
        "total length ratio": length(total) / length(plain_total),
    }
    if family == "gaussian":
        found["mean"] = held(timed.mean_interval(new), fixed[0, n:] + later[1][:, 0]).mean()
    return found


def in_groups(
    rng: Generator, groups: int = 8, slope: float = 1.0, family: str = "gaussian",
    base: float = 0, size: float = 1.0, noise: float = 1.0, crossed: int = 0,
) -> dict[str, float]:  # fmt: skip
    """Eight visits at x from 0 to 1. Intercepts vary by `size`, and slopes by `slope` times it."""
    x, visits = np.linspace(0, 1, 8), np.arange(8 * groups)
    root = size * np.array([[1, 0], [0.3 * slope, np.sqrt(1 - 0.3**2) * slope]])
    effects, raters = rng.standard_normal((groups, 2)) @ root.T, rng.normal(0, size, crossed or 1)
    table = pd.DataFrame({"x": x[visits % 8], "g": visits // 8})
    table["h"] = rng.permutation(visits) % raters.size
    eta = base + 0.5 * table.x + effects[table.g, 0] + effects[table.g, 1] * table.x
    eta = eta.to_numpy() + raters[table.h] * bool(crossed)
    data = table.assign(y=responses(family, eta, noise, rng))
    options = {"trials": 20} if family == "binomial" else {}
    model = shorth.fit("y ~ x + (x | g)" + " + (1 | h)" * bool(crossed), data, family, **options)

    drawn = rng.standard_normal((FUTURES * 4, 2)) @ root.T
    fresh = base + 0.5 * x + drawn[:, :1] + drawn[:, 1:] * x + raters[0] * bool(crossed)
    fresh, new = responses(family, fresh, noise, rng), table[:8].assign(g=-1, h=0)
    again = responses(family, np.tile(eta, (FUTURES, 1)), noise, rng)
    limits = model.predict_interval(pd.concat([table, new]))
    known, unknown = held(limits[:-8], again).reshape(-1, 8).mean(axis=0), held(limits[-8:], fresh)
    totals = model.predict_total(pd.concat([new, table[:8]]), by="g")
    totals = held(totals[:1], fresh.sum(1)[:, None]), held(totals[1:], again[:, :8].sum(1)[:, None])
    true = np.ptp(np.quantile(fresh, [0.025, 0.975], axis=0), axis=0).mean()
    plain = shorth.fit("y ~ x + (1 | g)" + " + (1 | h)" * bool(crossed), data, family, **options)
    return {
        "known": known.mean(), "known at 0": known[0], "known at 1": known[-1],
        "new": unknown.mean(), "new at 0": unknown[0], "new at 1": unknown[-1],
        "new total": totals[0][0], "known total": totals[1][0],
        "slope": held(model.summary().coefficients.loc[["x"]], np.array([0.5]))[0],
        "new length": length(limits[-8:]) / true,
        "doubted without": any(each.kind == "slopes" for each in plain.doubts()),
    }  # fmt: skip


STUDIES: dict[str, dict[str, Run]] = {
    "time": {
        "independent": partial(in_time, noise=1),
        "AR 0.5": partial(in_time, rho=0.5, passing=1),
        "AR 0.9": partial(in_time, rho=0.9, passing=1),
        "wandering": partial(in_time, wander=0.3, noise=1),
        "random walk": partial(in_time, wander=1),
        "turning trend": partial(in_time, turning=0.2, noise=1),
        "AR 0.9, 400 rows": partial(in_time, n=400, rho=0.9, passing=1),
        "AR 0.7, 6 series": partial(in_time, n=30, rho=0.7, passing=1, series=6),
        "the noisiest of 6": partial(in_time, n=30, rho=0.7, passing=1, series=6, first=4),
        "Poisson, sparse": partial(in_time, family="poisson", base=-1.5),
        "Poisson, independent": partial(in_time, family="poisson", base=2),
        "Poisson, AR 0.8": partial(in_time, rho=0.8, passing=0.3, family="poisson", base=2),
        "negative binomial, wandering": partial(
            in_time, wander=0.05, noise=0.15, family="negative-binomial", base=4
        ),
        "gamma, AR 0.8": partial(in_time, rho=0.8, passing=0.3, noise=0.2, family="gamma", base=2),
        "binomial, AR 0.8": partial(in_time, rho=0.8, passing=0.4, family="binomial", base=-0.5),
    },
    "groups": {
        "Gaussian, 8": partial(in_groups, slope=3),
        "Gaussian, 8, faint slopes": partial(in_groups, slope=1),
        "Gaussian, 8, no slopes": partial(in_groups, slope=0),
        "Gaussian, 30": partial(in_groups, groups=30, slope=3),
        "Gaussian, 12, crossed": partial(in_groups, groups=12, slope=3, crossed=8),
        "gamma, 8": partial(in_groups, slope=2, family="gamma", base=2, size=0.3, noise=0.3),
        "Poisson, 8": partial(in_groups, slope=2, family="poisson", base=2, size=0.3),
        "negative binomial, 8": partial(
            in_groups, slope=2, family="negative-binomial", base=3, size=0.3, noise=0.3
        ),
        "binomial, 8": partial(in_groups, slope=2, family="binomial", base=-0.3, size=0.5),
    },
}


def main(study: str, runs: str, *names: str) -> None:
    """Run a study, and give each measure with its Monte Carlo error."""
    warnings.simplefilter("ignore", shorth.ShorthWarning)
    lines = []
    for name in names or STUDIES[study]:
        found = []
        for run in range(int(runs)):
            try:
                found.append(STUDIES[study][name](np.random.default_rng([run, *name.encode()])))
            except shorth.InputError as error:
                print(name, run, error, file=sys.stderr)
        each = pd.DataFrame(found, dtype=float)
        own = pd.DataFrame({"mean": each.mean(), "se": each.sem()}).rename_axis("measure")
        lines.append(own.reset_index().assign(scenario=name, runs=len(found), asked=int(runs)))
    table = pd.concat(lines).set_index(["scenario", "measure"]).round(4)
    print(table["mean"].unstack("scenario").round(3).to_string())
    if not names:
        table.to_csv(RESULTS / f"simulated-{study}.csv")


if __name__ == "__main__":
    main(*sys.argv[1:])
