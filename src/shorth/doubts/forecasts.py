"""Doubts about the course of a series: shocks, a trend that has turned, growth, and wandering.

`built` is the fit with its training table. A *series* is a group's rows, or all rows, in a model
that was given their times. Its working `model` is a linear model with state-space errors. A
*deviance* is -2 × that model's log-likelihood, at the best of some points of the variance
parameters, so that a term which is missing cannot hide behind the variances that it inflates.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from shorth.arrays import Floats, Ints
from shorth.calibration.features import MOST_SERIES
from shorth.calibration.folds import origins
from shorth.doubts import bearing
from shorth.doubts.advice import formula_with, own_terms
from shorth.doubts.record import Finding, Found, Target, Unchecked
from shorth.doubts.rows import first_few
from shorth.doubts.training import complete
from shorth.errors import typed
from shorth.fitting.rows import Rows
from shorth.fitting.series.effects import SeriesEffects
from shorth.fitting.series.shocks import FEWEST_DF, nested_deviances
from shorth.fitting.series.state_space import Parameters
from shorth.tables import dates, scales
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE = 0.01  # a convention, as for a curve: these faults spoil every forecast
# A turn is looked for at so many of the latest times, as shares of them all. Each is about 1.5
# times the last. A later turn has too few rows to show, and an earlier one the level has followed.
TURNS = np.array([0.06, 0.1, 0.15, 0.22, 0.33])
# The nominal chance that some series is wrongly said to wander. It is the usual level, and no
# lower, since only the answers about that one series warn.
ANY_SERIES = 0.05
ESTABLISHED = 8  # times that show a new level, by convention: more than a week of holidays
HOLIDAYS = "If they are holidays or closures, mark those times in a column of the formula."
# A step's time is chosen among many more than a turn's, so it must win by the 5% point of χ²(1).
STEP_MARGIN = 3.84
GROWTH = 1.5  # a convention: over a smaller ratio of levels, a line and its logarithm hardly differ
# The variances of a step of the level, over the noise's, among which each series chooses. They run
# by factors of 4 from what no series of ordinary length can show to a pure random walk.
WANDERING = 0.001 * 4.0 ** np.arange(9)


def _series(built: TableFit) -> tuple[SeriesEffects, Floats]:
    """The fit's effects and its rows' times, for a check that needs a series and its table."""
    effects, time = built.fit.effects, built.fit.sample.time
    if not isinstance(effects, SeriesEffects) or time is None or built.data is None:
        raise Unchecked
    return effects, time


def _shown(value: object) -> str:
    """A label or a time as a message shows it, with all the digits that tell times apart."""
    if isinstance(value, pd.Timestamp):
        return dates.spelling(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _where(built: TableFit, place: int, timed: bool = True) -> str:
    """Words for the series and the time of the row at this place among the complete ones."""
    roles, table = built.encoder.roles, complete(built)
    names = [*roles.factors(), *[roles.time] * timed]
    return " and ".join(f"{name} = {_shown(table[name].iloc[place])}" for name in names)


def _verdict(sample: Rows, left_out: Rows) -> str:
    """Whether limits can be used without these outliers: not if they recur, or end a series.

    Two outliers of a series are separate shocks if a row of the `sample` lies between them.
    """
    assert sample.time is not None and left_out.time is not None
    later = {
        (own, np.count_nonzero(sample.time[sample.dependence.series == own] > time))
        for own, time in zip(left_out.dependence.series, left_out.time, strict=True)
    }
    if any(count == 0 for _, count in later):
        return (
            "The last row may instead begin a lasting shift, which only the next can show. Unless "
            "you know that it will pass, do not rely on the limits."
        )
    if len(later) > len({own for own, _ in later}):
        return f"Such shocks recur, so do not rely on limits that may take in another. {HOLIDAYS}"
    return "The limits can be used, but do not allow for another such shock."


def shocks(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Name the outliers that the fit left out, and the level shifts that it gave a coefficient."""
    effects, time = _series(built)
    sample, left_out, index = built.fit.sample, effects.left_out, complete(built).index
    if len(left_out):
        places = np.unique(origins(left_out))
        named = first_few([f"{index[place]} ({_where(built, place)})" for place in places], ", ")
        subject, them = ("row {} lies", "it") if places.size == 1 else ("rows {} lie", "them")
        verdict = _verdict(sample[~effects.model.separated], left_out)
        message = f"Shock: {subject.format(named)} far from the course of the series, so the fit "
        yield Finding(f"{message}leaves {them} out. {verdict}", tuple(index[places]))
    if effects.recurring is not None:
        places = np.unique(origins(effects.recurring))
        named = first_few([_where(built, place) for place in places], "; ")
        yield Finding(
            f"Shocks that recur: the rows at {named} lie far from the course of the series. They "
            "stay in the fit, so totals allow for such shocks on average, but do not rely on "
            f"limits for a time that has one. {HOLIDAYS}",
            tuple(index[places]),
        )
    for series, start in sorted(effects.model.shifts):
        later = np.flatnonzero((sample.dependence.series == series) & (time >= start))
        place = int(origins(sample)[later[time[later].argmin()]])
        message = f"Shock: the level shifts at {_where(built, place)}"
        if any(own == series and when > start for own, when in effects.model.shifts):
            message += ", until a later shift. The limits can be used."
        elif (count := np.unique(time[later]).size) < ESTABLISHED:
            message += (
                f", and forecasts go on from the new level, which has only {count} times to show "
                "it. Unless you know that it will last, do not rely on the limits. If it will "
                "pass, as a holiday does, leave those rows out."
            )
        else:
            message += (
                ", and forecasts go on from the new level. The limits can be used if it lasts. "
                "They allow for no return, and no new shift."
            )
        yield Finding(message, (index[place],))


def _residuals(effects: SeriesEffects) -> Floats:
    """The working model's y, less its regression at the posterior mean of the coefficients."""
    return effects.model.columns @ np.append(-effects.weights @ effects.changes, 1)


def _deviance(
    effects: SeriesEffects, added: Floats | None = None, y: Floats | None = None
) -> float:
    """The working model's deviance, with any columns `added`, or with another response `y`."""
    model = effects.model
    if y is not None:
        model = replace(model, columns=np.column_stack([model.columns[:, :-1], y / model.unit]))
    added = model.columns[:, :0] if added is None else added
    return nested_deviances(model, added, effects.rival_points())[-1]


def growth(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether a Gaussian series that has grown or shrunk is better fitted by its logarithm.

    This is Box and Cox's (1964) likelihood ratio between y and g log y, where the geometric mean g
    takes the place of the Jacobian. It must pass the critical value of χ²(1). And the mean
    response must have changed by the factor `GROWTH` from the first fifth of the times to the last.
    Whole numbers with some zeros have 1 added first.
    """
    effects, time = _series(built)
    fit, roles, y = built.fit, built.encoder.roles, built.fit.sample.y
    plain = fit.recipe.family.normal_errors and fit.recipe.intercept and not scales.computed(roles)
    counts = y.min() == 0 and not (y % 1).any()
    y, log = (y + 1, "log1p") if counts else (y, "log")
    if not plain or y.min() <= 0 or fit.sample.offset.any():
        raise Unchecked
    early, late = y[time <= np.quantile(time, 0.2)].mean(), y[time >= np.quantile(time, 0.8)].mean()
    if max(late / early, early / late) < GROWTH:
        return
    gain = _deviance(effects) - _deviance(effects, y=stats.gmean(y) * np.log(y))
    if gain >= special.chdtri(1, SIGNIFICANCE):
        fixed, bars = own_terms(built)
        right = " + ".join((fixed or ["1"]) + bars)
        yield Finding(
            f"The series {'grows' if late > early else 'shrinks'} in proportion to its level, but "
            "is fitted as a line with a constant spread. Do not rely on the limits. Try the "
            f'formula "{log}({roles.response}) ~ {right}", and ask with back_transform=True.'
        )


def _before_step(effects: SeriesEffects, time: Floats, candidates: Floats) -> float:
    """The candidate time after which the regression's residuals most plainly change their mean.

    With C for the sum of the centred residuals up to it, in m of n rows, that is the greatest
    C² / {m (n - m)}: the usual CUSUM estimate of a change point.
    """
    order = np.argsort(time, kind="stable")
    residuals = _residuals(effects)[order]
    counts = np.searchsorted(time[order], candidates, "right")
    sums = np.cumsum(residuals - residuals.mean())[counts - 1]
    return float(candidates[np.argmax(sums**2 / (counts * (time.size - counts)))])


def turn(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test whether the trend has lately turned, so that the one-step errors run in one direction.

    The term is max(t - k, 0), for the time t and a knot k at each of the `TURNS`. The greatest fall
    in deviance is compared with χ²(1) at `SIGNIFICANCE`. The knots' tests are so alike that
    Bonferroni's correction counts them as two. With several series the turn is one that they share.
    If a step in the level fits clearly better than the best turn, that is advised instead.
    """
    effects, time = _series(built)
    if effects.model.df < 2 * FEWEST_DF:
        raise Unchecked
    times = np.unique(time)
    spans = np.unique(np.maximum(np.rint(TURNS * times.size), 3).astype(int))
    hinges = np.maximum(time[:, None] - times[-1 - spans], 0)
    deviances = [_deviance(effects, hinge[:, None] / hinge.max()) for hinge in hinges.T]
    if _deviance(effects) - min(deviances) < special.chdtri(1, SIGNIFICANCE / 2):
        return
    knot, structure = times[-1 - spans[np.argmin(deviances)]], built.encoder.structure
    last = _before_step(effects, time, times[-1 - spans[-1] : -2])
    gain = min(deviances) - _deviance(effects, 1.0 * (time[:, None] > last))
    knot = last if gain > STEP_MARGIN else knot
    assert structure is not None and structure.time is not None and structure.clock is not None
    name = typed(structure.time) if structure.clock.numeric else f"days({typed(structure.time)})"
    when = complete(built)[structure.time].iloc[origins(built.fit.sample)[time == knot][0]]
    step = f"I({name} > {last:.12g})"
    if gain > STEP_MARGIN:
        yield Finding(
            f"The level seems to have shifted after {structure.time} = {_shown(when)}. If the new "
            f"level will last, do not rely on the limits. {formula_with(built, step)}"
        )
    else:
        term = f"np.maximum({name} {'+' if knot < 0 else '-'} {abs(knot):.12g}, 0)"
        also = f" A step fits about as well: for that, use {step} as the new term."
        yield Finding(
            f"The trend seems to have turned at about {structure.time} = {_shown(when)}, and the "
            "errors since then run in one direction. If the new slope will last, do not rely on "
            f"the limits. {formula_with(built, term)}{also if gain > -STEP_MARGIN else ''}"
        )


def _wandering_gains(effects: SeriesEffects, series: list[Ints]) -> Floats:
    """For each series' rows: the fall in deviance if its level takes greater steps than the rest.

    The deviance is that of the residuals, in which each series has a mean and a scale of its own,
    as the calibration gives it one. The variance W of a step is one of `WANDERING`. The series
    share their other parameters in any case, which are those of some rival point.
    """
    model, rivals = effects.model, effects.rival_points()
    others = np.unique([rivals.ar, rivals.timescale, rivals.slope], axis=1)
    ar, timescale, slope = np.repeat(others, WANDERING.size, axis=1)
    points = Parameters(ar, timescale, np.tile(WANDERING, others.shape[1]), 0 * ar, slope)
    residuals = _residuals(effects)
    models = (model.of_series(rows, np.ones((rows.size, 1)), residuals[rows]) for rows in series)
    own = np.array([each.restricted_likelihood(points, (1e-12, np.inf))[0] for each in models])
    own = np.fmin(-2 * own, 1e12).reshape(len(series), -1, WANDERING.size)  # by series, point and W
    shared = own.sum(axis=0)
    at_least = np.minimum.accumulate(own[..., ::-1], axis=2)[..., ::-1]
    return shared.min() - (shared - own + at_least).min(axis=(1, 2))


def wandering(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Name each of several series whose level wanders more than their shared variances allow.

    The likelihood ratio is one-sided, so its p-value is half that of χ²(1). It has Bonferroni's
    correction for the number of series. At most `MOST_SERIES` are tested, to bound the work. Only
    an answer that is about such a series warns of it.
    """
    effects, sample = _series(built)[0], built.fit.sample
    if sample.groups is None or sample.dependence.sizes[0] > MOST_SERIES:
        raise Unchecked
    tested = [rows for rows in effects.model.by_series() if rows.size > FEWEST_DF]
    if len(tested) < 2:
        raise Unchecked
    critical = special.chdtri(1, 2 * ANY_SERIES / len(tested))
    firsts = [tested[at][0] for at in np.flatnonzero(_wandering_gains(effects, tested) > critical)]

    def matters(target: Target) -> bool:
        if target.frame is None or not len(target.frame):
            return True
        asked = bearing.read(built, target.frame)[0].dependence.series
        return bool(np.isin(asked, sample.dependence.series[firsts]).any())

    if named := [_where(built, place, timed=False) for place in origins(sample)[firsts]]:
        yield Finding(
            f"A series wanders more than the rest: {first_few(named, '; ')}. All share one model "
            "of their levels, so do not rely on its limits beyond the next few steps, or on its "
            "totals. Fit it by itself.",
            matters=matters,
        )
