"""Fitting rows in time: noise, a passing deviation and a wandering level, on the link's scale.
The deviation may instead be in the level's slope, so that the trend turns.

A short series cannot tell a slow deviation from a level that wanders, and they forecast very
differently. So no one setting of the variances is chosen. Those of a grid are averaged, each by
its restricted likelihood. Other families than the Gaussian are fitted through their working
responses, which are found again until they settle.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.series.effects import History, Members, series_fit
from shorth.fitting.series.state_space import Course, Nodes, Settings
from shorth.fitting.solution import fit_active
from shorth.fitting.splits import row_keys

NO_PASSING, NO_WANDER = 0.3, 0.2  # the prior chances that each part is absent
TURNS = 0.05  # and that the deviation is in the slope
# A count's course may swing this far on the link's scale. Beyond, its log prior falls at this rate.
ORDINARY_SWING, FALL = 0.6, 4.0
PLAUSIBLE = 6.0  # the fall in log posterior within which a setting's neighbours are tried
MOST_MEMBERS = 32  # of the settings that are kept
MEMBER_NODES, MEMBER_COLUMNS = 200_000, 2000  # the most of those times the nodes, and the columns
BLOCK_CELLS = 2_000_000
MOST_ROUNDS, SETTLED = 8, 0.05  # of working responses; and their last change, in deviations
LONGEST = 2.0  # the most that a round moves a linear predictor
FEWEST_TIMES = 8
ALL_BUT = 0.9  # as a share


@dataclass(frozen=True, eq=False)
class _Grid:
    """The values of each variance that are tried, and their prior chances."""

    axes: list[Floats]
    priors: list[Floats]
    least_wander: float  # with which a series' own level is constant, for all that rows can tell
    span: float  # of the times, in steps

    @classmethod
    def of(cls, nodes: Nodes) -> "_Grid":
        """More rows can tell nearer values apart, and get a finer grid."""
        span, fineness = (
            max(nodes.time.max(), 4.0),
            1 + np.searchsorted([300, 3000], nodes.time.size),
        )

        def axis(low: float, high: float, ratio: float, absent: float = 0) -> tuple[Floats, Floats]:
            count = 1 + int(np.ceil(fineness * np.log(high / low) / np.log(ratio)))
            values, chances = np.geomspace(low, high, count), np.full(count, (1 - absent) / count)
            return (np.r_[0, values], np.r_[absent, chances]) if absent else (values, chances)

        several = nodes.series[-1] != nodes.series[0]
        axes, priors = zip(
            axis(0.15 / fineness**2, 100, 4, NO_PASSING),
            axis(0.8, np.clip(span / 6, 2, 1000), 2.2),
            axis(0.5 / span / fineness**2, 20, 4, NO_WANDER),
            axis(0.02, 2e4, 3) if several else (np.zeros(1), np.ones(1)),
            (np.arange(2.0), np.array([1 - TURNS, TURNS])),
            strict=True,
        )
        return cls(list(axes), list(priors), several * 1e-2 / min(span, 1e4) ** 2, span)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each variance."""
        return tuple(each.size for each in self.axes)

    def settings(self, points: Ints) -> tuple[Settings, Floats]:
        """Those at some flat indices, and their log priors."""
        at = np.unravel_index(points, self.shape)
        values = (axis[i] for axis, i in zip(self.axes, at, strict=True))
        size, memory, wander, start, turns = values
        # A slope may vary far less than a row or far more, and it is remembered for longer.
        passing, turning, memory = size * (1 - turns), size**2 / 3 * turns, memory * 10**turns
        short = 1 - passing * np.expm1(-2 / memory)  # the noise, and what is new in a step
        wander = np.maximum(np.maximum(wander, self.least_wander) * short, turning / memory / 50)
        prior = np.log([chances[i] for chances, i in zip(self.priors, at, strict=True)]).sum(axis=0)
        prior[(turns > 0) & (size == 0)] = -np.inf
        return Settings(passing, memory, wander, start * (1 + passing + turning), turning), prior

    def swings(self, settings: Settings) -> Floats:
        """About the variance of a course over the span."""
        return settings.passing + settings.drift * self.span / 3

    def seeds(self) -> Ints:
        """A few points in every region."""
        some = [np.unique(np.rint(np.array([0, 0.4, 0.8]) * (size - 1))) for size in self.shape]
        return np.ravel_multi_index(np.array(list(product(*some)), int).T, self.shape)

    def around(self, points: Ints) -> Ints:
        """The points that differ from these by a step, in one or two of the variances."""
        moves = np.array([(*m, 0) for m in product((-1, 0, 1), repeat=4) if np.abs(m).sum() <= 2])
        near = np.array(np.unravel_index(points, self.shape))[:, :, None] + moves.T[:, None]
        return np.unique(np.ravel_multi_index(tuple(near), self.shape, mode="clip"))


def _judged(history: History, settings: Settings, bounds: tuple[float, float]) -> Floats:
    """Each setting's restricted log-likelihood, and its noise's variance within `bounds`."""
    step, found = max(BLOCK_CELLS // (history.sums.size + 10 * len(history.sums)), 1), []
    for start in range(0, settings.passing.size, step):
        course = Course(history.nodes, settings.take(slice(start, start + step)), history.totals)
        cross = history.cross - course.explained(history.sums)
        sign, of_columns = np.linalg.slogdet(cross[:, :-1, :-1])
        whole_sign, of_all = np.linalg.slogdet(cross)
        squares = np.exp(of_all - of_columns)
        scale = np.clip(squares / history.df, *bounds)
        deviance = history.df * np.log(scale) + squares / scale
        deviance += course.log_determinant + of_columns
        found.append([np.where((sign > 0) & (whole_sign > 0), -deviance / 2, -np.inf), scale])
    return np.hstack(found)


def _averaged(
    history: History, grid: _Grid, seeds: Ints, bounds: tuple[float, float], counts: bool
) -> tuple[Members, Ints]:
    """A few settings that stand for the posterior, found by spreading out from the best ones.

    The noise of sparse `counts` is vast on the link's scale, so their prior is in its own units.
    """
    logs, scales = np.full((2, np.prod(grid.shape)), np.nan)
    waiting = seeds
    while waiting.size:
        settings, prior = grid.settings(waiting)
        logs[waiting], scales[waiting] = _judged(history, settings, bounds)
        if counts:
            swing = history.unit * np.sqrt(grid.swings(settings) * scales[waiting])
            prior -= FALL * np.maximum(swing - ORDINARY_SWING, 0)
        logs[waiting] = np.nan_to_num(logs[waiting] + prior, nan=-1e300, neginf=-1e300)
        # No step leads from a trend that turns to one that does not, so each kind's best goes on.
        best = 2 * np.nan_to_num(logs, nan=-np.inf).reshape(-1, 2).argmax(axis=0) + np.arange(2)
        near = grid.around(np.r_[best, np.flatnonzero(logs >= np.nanmax(logs) - PLAUSIBLE)])
        waiting = near[np.isnan(logs[near])]

    # Equal steps through the posterior, in order of how much the far future is left open.
    points = np.flatnonzero(logs >= np.nanmax(logs) - 2 * PLAUSIBLE)
    settings = grid.settings(points)[0]
    far = settings.passing * settings.memory + settings.drift * history.nodes.time.max() ** 2 / 25
    points = points[np.argsort(((1 + far) * scales[points]).astype(np.float32), kind="stable")]
    passed = np.cumsum(np.exp(logs[points] - np.nanmax(logs)))
    room = min(MEMBER_NODES // history.totals.size, MEMBER_COLUMNS // history.sums.shape[1])
    count = int(np.clip(room, 3, MOST_MEMBERS))
    chosen = points[passed.searchsorted((np.arange(count) + 0.5) / count * passed[-1])]
    chosen, times = np.unique(chosen, return_counts=True)
    return Members(grid.settings(chosen)[0], scales[chosen], times / count), chosen


def _noise(fit: Fit, eta: Floats, dispersion: float) -> Floats:
    """Each row's variance on the scale of the linear predictor."""
    recipe, sample = fit.recipe, fit.sample
    variance = replace(fit, dispersion=dispersion).distribution(sample, recipe.link.mean(eta)).var()
    variance = variance / recipe.family.mean_slope(recipe.link, eta, sample) ** 2
    return variance / sample.fitting_weights * (sample.weights if recipe.family.scaled else 1)


def _bounds(fit: Fit, eta: Floats, dispersion: float, noise: Floats) -> tuple[float, float]:
    """On the noise's variance, as a multiple of the family's. A count's has a least value."""
    family = fit.recipe.family
    if fit.recipe.dispersion is not None or (family.has_trials and fit.sample.trials.max() == 1):
        return 1.0, 1.0
    if not family.discrete:
        return 1e-12, np.inf
    return float(np.mean(_noise(fit, eta, 1e-12) / noise)) if family.dispersed else 1.0, np.inf


def _clock(series: Ints, time: Floats) -> tuple[float, float]:
    """The first time, and the usual step from one time of a series to its next."""
    order = np.lexsort((time, series))
    gaps = np.diff(time[order])[np.diff(series[order]) == 0]
    if np.count_nonzero(gaps) < FEWEST_TIMES - 1:
        raise FitError(
            f"time needs at least {FEWEST_TIMES} different times in a series, or as many steps "
            "over all the series. With fewer, leave it out, or name it as groups."
        )
    return float(time.min()), float(stats.trim_mean(gaps[gaps > 0], 0.25))


def _refuse_copies(sample: Rows) -> None:
    """Rows of one time that never differ would be taken to show that there is no noise."""
    places = row_keys(np.column_stack([sample.x, *sample.dependence.keys]))
    tied = pd.Series(sample.y).groupby(places).agg(["size", "min", "max"]).query("size > 1")
    tied = tied[tied["max"] != sample.y.min()]  # zeros tie by chance
    copied = tied[(tied["min"] == tied["max"]) & (np.unique(sample.y).size > 2)]
    if len(copied) >= max(FEWEST_TIMES / 2, ALL_BUT * len(tied)):
        raise FitError(
            f"{(copied['size'] - 1).sum():,} rows repeat another exactly, at the same time. With "
            "time they would be taken to show that there is no noise. Keep one row of each, "
            "whether they are copies or replicates that are rounded too coarsely to differ."
        )


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Start from the fit that takes the rows as independent."""
    assert sample.time is not None
    origin, step = _clock(sample.dependence.series, sample.time)
    _refuse_copies(sample)
    plain = fit_active(recipe, sample, np.ones(sample.x.shape[1], bool))
    if plain.separated:
        raise FitError(
            "Some rows are fitted perfectly, as when a level's counts are all zero, and time "
            "cannot be allowed for there. Merge that level, or use season() for the months."
        )
    recipe, family = plain.recipe, plain.recipe.family
    nodes = Nodes.of(sample.dependence.series, (sample.time - origin) / step)
    grid, fixed = _Grid.of(nodes), plain.eta(sample)
    centre = sample.x.mean(axis=0) * recipe.intercept
    centre[:1] = 0
    x = sample.x - centre
    coding = inverse_root(x.T @ x)
    coding[0] -= centre @ coding

    eta, dispersion, seeds = fixed, plain.dispersion, grid.seeds()
    for _ in range(MOST_ROUNDS):
        dispersion = (
            max(dispersion, 1e-6) if family.discrete and not recipe.dispersion else dispersion
        )
        noise, mu = _noise(plain, eta, dispersion), recipe.link.mean(eta)
        error = sample.y - plain.distribution(sample, mu).mean()
        working = eta - fixed + error / family.mean_slope(recipe.link, eta, sample)
        unit = 1 / np.mean(1 / noise)
        both = np.column_stack([sample.x @ coding, working / np.sqrt(unit)])
        history = History(origin, step, nodes, unit / noise, both, coding, float(np.sqrt(unit)))
        least, most = _bounds(plain, eta, dispersion, noise)
        members, seeds = _averaged(history, grid, seeds, (least, most), family.discrete)
        if family.dispersed and least < most:  # a variance is about linear in its dispersion
            dispersion *= max(members.chances @ members.scales - least, 1e-9) / max(
                1 - least, 1e-12
            )
        fit = series_fit(plain, history, members, dispersion)
        if family.normal_errors:
            break
        change = fit.eta(sample) - eta
        eta = eta + change.clip(-LONGEST, LONGEST)
        if np.mean(change**2 / noise) < SETTLED**2:
            break
    return fit
