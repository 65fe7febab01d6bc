"""Shocks in a series: additive outliers, short runs of them, and level shifts.

A shock is an intervention (Box and Tiao, 1975), and is tested as a column that is added to the
regression. A *pulse* is 1 in one row and otherwise 0, so it takes that row out of the fit. A *step*
is 0 before some time and 1 from then on. A *patch* is a run of pulses, as in a short collapse.

A shock that is left in inflates the variances, and so hides behind them. So each candidate is
judged by the likelihood ratio with the variance parameters chosen afresh, among some points of the
grid. The working `model` is the linear model of one or more series, whose last column is y.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from shorth.arrays import Bools, Floats, Ints
from shorth.fitting.fit import inverse_root
from shorth.fitting.series.regression import WorkingModel
from shorth.fitting.series.state_space import Parameters

# These two are the conventions of the outlier test for independent rows: the chance of a false
# alarm, and the most outliers.
FALSE_ALARM, MOST_SHOCKS = 0.002, 5
# That test's bound is twice as far out as the rest, and an outlier has lost half its weight at 1.5
# times the bound. A row of a series has all its weight or none, so one or two must lie that far
# out. For a run of three or more, or a step, the bound is enough, since no long tail makes those.
GAP, LONE_GAP, SHORTEST_RUN = 2.0, 3.0, 3
# A patch has at most this share of its series' rows: one year in six. The cap on its rows bounds
# the work. A longer collapse is found as two steps.
PATCH_SHARE, LONGEST_PATCH = 1 / 6, 60
HUBER_ROUNDS = 10  # of reweighting, each of which removes most of an outlier's remaining pull
FEWEST_DF = 12  # a convention: a shorter series cannot show what is ordinary for it


class Shock(NamedTuple):
    """Rows of one series, by their places in its order of time."""

    rows: Ints  # those of a patch, or the first of a step
    lasts: bool  # whether it is a step

    def columns(self, time: Floats) -> Floats:
        """Its step or its pulses, for the series' rows at these sorted times."""
        if self.lasts:
            return 1.0 * (time[:, None] >= time[self.rows])
        return 1.0 * (np.arange(time.size)[:, None] == self.rows)


def nested_deviances(
    model: WorkingModel, added: Floats, points: Parameters, least_scale: float = 0.0
) -> Floats:
    """-2 × the profile log-likelihood with the first 0, 1, 2, ... of the `added` columns.

    Each is the least over the `points` of ν log σ² + R / σ² + log |V| + log |XᵀV⁻¹X|. X is the
    `model`'s own design and ν its residual degrees of freedom. R is the generalised residual sum of
    squares with those columns, and σ² = R / ν, but at least `least_scale`. One Cholesky factor of
    the cross products of [X, added, y] gives every R. A ridge of 1e-9, a round value above rounding
    error, lets a column that adds nothing gain nothing.
    """
    wider = replace(model, columns=np.insert(model.columns, [-1], added, axis=1))
    cross, log_of_v = wider.gls_cross(points)
    factor = np.linalg.cholesky(cross + 1e-9 * np.diag(np.diag(wider.cross)))
    own = model.columns.shape[1] - 1
    log_of_x = 2 * np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :own]).sum(axis=1)
    squares = np.cumsum(factor[:, -1, own:][:, ::-1] ** 2, axis=1)[:, ::-1]
    scale = np.maximum(squares / model.df, least_scale)
    return (model.df * np.log(scale) + squares / scale + (log_of_v + log_of_x)[:, None]).min(axis=0)


def _jumps(model: WorkingModel, residuals: Floats, order: Ints) -> Floats:
    """The size of each row's change from the one before it in this `order`; 0 at a series' start.

    The changes are divided by their noise's standard deviation. One wild value pulls the
    coefficient of its month, and so makes that month jump in every year. So what the design's own
    changes explain is taken out, by Huber's (1964) regression with its usual cutoff of 1.345
    standard deviations, or twice the median size.
    """
    within = np.diff(model.nodes.series[model.nodes.of_row[order]]) == 0
    later, earlier = order[1:][within], order[:-1][within]
    columns = np.column_stack([model.columns[:, :-1], residuals])
    changes = np.column_stack([np.ones(later.size), columns[later] - columns[earlier]])
    changes /= np.sqrt(1 / model.precisions[later] + 1 / model.precisions[earlier])[:, None]
    x, y, weights = changes[:, :-1], changes[:, -1], np.ones(later.size)
    jumps = np.zeros(residuals.size)
    for _ in range(HUBER_ROUNDS if later.size else 0):
        root = inverse_root((x.T * weights) @ x)
        jumps[later] = sizes = np.abs(y - x @ (root @ (root.T @ ((weights * y) @ x))))
        cutoff = max(2 * np.median(sizes), 1e-9)
        weights = cutoff / np.maximum(sizes, cutoff)
    return jumps


def _prominence(jumps: Floats) -> Floats:
    """Each of a series' `jumps`, over the greatest that remains once some are set aside.

    Those are two for each of `MOST_SHOCKS`, or a quarter of all if that is fewer. So a long tail
    which many rows share is believed. The floor avoids a division by 0.
    """
    return jumps / max(np.sort(jumps)[-1 - min(2 * MOST_SHOCKS, jumps.size // 4)], 1e-9)


def _candidates(edge: int, time: Floats, longest: int) -> list[Shock]:
    """The longest patches that start at an edge and that end at it, from there out; and its step.

    A patch of several rows stops short of the series' last row, since one that has lasted to the
    end is a step. A step needs two times on each side: at the very end, one row is a pulse.
    """
    stop = max(min(edge + longest, time.size - 1), edge + 1)
    found = [Shock(np.arange(edge, stop), False), Shock(np.arange(edge)[::-1][:longest], False)]
    if time[1] < time[edge] < time[-1]:
        found.append(Shock(np.array([edge]), True))
    return found


def _of_series(
    model: WorkingModel, prominence: Floats, points: Parameters, least_scale: float, tests: int
) -> list[Shock]:
    """The shocks of one series, whose rows are in order of time, by forward selection.

    An *edge* is a row whose jump has a `prominence` over `GAP`. From the most prominent down, each
    that is not yet explained gets the candidate with the least penalised deviance. The penalty for
    a shock is Bonferroni's critical value of χ²(1) for so many `tests`, and each further row of a
    patch costs log n, as in the BIC. With k added columns the fall in deviance is multiplied by 1 -
    k / ν, which allows for the degrees of freedom that they use up. Shocks can hide each other, so
    the search goes through all the edges, and then keeps those up to the point at which the
    penalised deviance was least. None is kept if that would leave a step with under two rows to
    show its level: so much change at the end is no passing shock.
    """
    time = model.nodes.time[model.nodes.of_row]
    critical, longest = special.chdtri(1, FALSE_ALARM / tests), int(PATCH_SHARE * time.size)
    shocks: list[Shock] = []
    added, penalty, criteria = np.empty((time.size, 0)), 0.0, [0.0]
    for edge in np.argsort(-prominence, kind="stable")[: np.count_nonzero(prominence > GAP)]:
        if (added[edge] != added[edge - 1]).any():
            continue
        options = []
        for shock in _candidates(edge, time, min(longest, LONGEST_PATCH)):
            deviances = nested_deviances(
                model, np.hstack([added, shock.columns(time)]), points, least_scale
            )
            counts = added.shape[1] + 1 + np.arange(shock.rows.size)
            costs = penalty + critical + np.log(time.size) * np.arange(shock.rows.size)
            values = (deviances[counts] - deviances[0]) * (1 - counts / model.df) + costs
            at = values.argmin()
            options.append((values[at], costs[at], shock._replace(rows=shock.rows[: at + 1])))
        criterion, cost, shock = min(options, key=lambda option: option[0])
        if not shock.lasts and shock.rows.size < SHORTEST_RUN and prominence[edge] < LONE_GAP:
            continue
        shocks.append(shock)
        criteria.append(criterion)
        penalty = cost
        added = np.hstack([added, shock.columns(time)])
    shocks = shocks[: np.argmin(criteria)]
    patched = [row for shock in shocks if not shock.lasts for row in shock.rows]
    last = max((shock.rows[0] for shock in shocks if shock.lasts), default=0)
    return shocks if np.setdiff1d(np.arange(last, time.size), patched).size >= 2 else []


def find_shocks(
    model: WorkingModel, y: Floats, residuals: Floats, points: Parameters, least_scale: float
) -> tuple[Bools, Ints]:
    """Which rows are in a patch, and the first row of each step.

    `y` holds the responses, and `residuals` the `model`'s y less its fitted regression. Each series
    is searched by itself, with coefficients and a scale of its own, so that a noisy one is not
    judged by the quiet ones. There are three tests for each row: two kinds of patch, and a step.

    A series is passed over if most of its responses equal the one before. Jumps are then its
    nature, as with intermittent demand, or a price that is seldom changed. So is one with under
    `FEWEST_DF` residual degrees of freedom.
    """
    series = model.by_series()
    order = np.concatenate(series)
    jumps, patched, steps = _jumps(model, residuals, order), np.zeros(y.size, bool), []
    for rows in series:
        if rows.size <= FEWEST_DF or np.mean(np.diff(y[rows]) == 0) > 0.5:
            continue
        if (prominence := _prominence(jumps[rows])).max() <= GAP:
            continue
        x = np.column_stack([np.ones(rows.size), model.columns[rows, :-1]])
        own = model.of_series(rows, x, residuals[rows])
        if own.df >= FEWEST_DF:
            for shock in _of_series(own, prominence, points, least_scale, tests=3 * y.size):
                if shock.lasts:
                    steps.append(rows[shock.rows[0]])
                else:
                    patched[rows[shock.rows]] = True
    return patched, np.array(steps, int)
