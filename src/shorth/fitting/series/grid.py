"""A discrete prior for the variance parameters of a series, and their posterior weights.

A short series cannot tell a slow AR(1) term from a local level, and they forecast very differently.
So the parameters are not estimated but averaged over a grid. A point's weight is its prior
probability times its restricted likelihood.

As multiples of the noise's variance σ², A is the AR(1) term's variance, W that of a step of the
level, Z that of the level's slope, and S that between the series' starting levels. The AR(1)
correlation over a step is ρ = exp(-1 / τ). T is the span of the times, in steps. A node is a
distinct time of one series. A point is one value of (A, τ, W, S, Z), which `Parameters` names `ar`,
`timescale`, `level`, `start` and `slope`. The level is a random walk. In a local linear trend it
also gains a slope, which takes over the AR(1) process.

The working `model` is a linear model with those errors. Its response is on the link's scale,
divided by `model.unit`, the standard deviation that the family gives a typical row's noise. σ² is
in the model's units, so on the link's scale the noise has the variance `model.unit`² σ².

The prior's constants are conventions, chosen by trial with the first set of real series of the
study `series` in view. More weight on the level and the slope lengthens the far forecasts of a
stationary series, and less shortens those of one that drifts.
"""

from itertools import product

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.fitting.series.regression import WorkingModel
from shorth.fitting.series.state_space import Nodes, Parameters

NO_AR, NO_LEVEL = 0.3, 0.2  # the prior probabilities that A = 0, and that W = 0
# The prior probability of a local linear trend, before its points with Z = 0 are dropped. Without
# a trend, a smooth series' limits are far too short: see the ablation study.
TREND_PRIOR = 0.05
# Beyond each of these counts of nodes the grid gets finer. A long series has a narrow posterior,
# which would otherwise fall between the points: on the coarsest grid, the limits for a total of
# an AR(1) with ρ = 0.8 and 3,500 rows were 18% longer, in three runs.
FINER_BEYOND = (300, 3000)
# The prior for counts: see `_count_log_prior`. On a log link, 0.6 is a factor of 1.8 in the mean,
# and each further 0.25 costs a factor of e in the prior. Both are conventions.
ORDINARY_SD, PRIOR_RATE = 0.6, 4.0
NEGLIGIBLE = 6.0  # a fall in the log posterior; it leaves 1 / 400 of the best point's weight
# Each answer costs a pass for every point that is kept, so their count is limited. So is that count
# times the nodes, and times the columns; but three points are kept whatever the cost. All are
# round values, which trade time against a finer sample of the posterior.
FEWEST_POINTS, MOST_POINTS, MOST_POINT_NODES, MOST_POINT_COLUMNS = 3, 32, 200_000, 2000


def _span(nodes: Nodes) -> float:
    """T: the time from the first node, at 0, to the last, in steps, but at least 4.

    The floor is a round value. The grid's least positive W is proportional to 1 / T, and for a tiny
    T would pass its greatest.
    """
    return max(nodes.time.max(), 4.0)


def _innovation_variance(ar: Floats, timescale: Floats) -> Floats:
    """1 + A (1 - ρ²): the variance of the noise, plus that of the AR(1) term's innovation.

    It is a multiple of σ², with A = `ar` and ρ² = exp(-2 / `timescale`). The grid's W is a multiple
    of this, and not of the noise's variance alone. W's range then suits a series with little noise
    too: see the ablation study.
    """
    return 1 - ar * np.expm1(-2 / timescale)


def prior_grid(nodes: Nodes) -> tuple[Parameters, Floats]:
    """The parameters at every point, flattened, and the log prior as an array with five axes.

    The axes are independent. Four are uniform in the logarithm, over ranges that run from a part
    that could hardly be seen to one that swamps the noise. The fineness f is 1, plus 1 for each
    count in `FINER_BEYOND` that the `nodes` exceed. Neighbours on these axes differ by factors of
    at most 4, 2.2, 4 and 3 in turn, each to the power 1 / f, which trades time against resolution.

        a size s          0.15 / f² to 100, or 0 with the probability NO_AR
        a timescale m     0.8 to T / 6, an end that is kept from 2 to 1000
        a level's step w  0.5 / (T f²) to 20, or 0 with the probability NO_LEVEL
        a start r         0.02 to 20,000, or just 0 if there is one series

    With several series, w is then raised to at least 0.01 / min(T, 10⁴)². The last axis says
    whether the trend is a local linear one, which has the probability TREND_PRIOR, and needs s > 0.

        If not:  A = s,  Z = 0,       τ = m,    W = w (1 + A (1 - ρ²)),  S = r (1 + A).
        If so:   A = 0,  Z = s² / 3,  τ = 10m,  W = max(w, Z / (50τ)),   S = r (1 + Z).

    Squaring s lets a slope's variance range more widely than an AR(1) term's, and the 10 makes it
    last longer. The factors of w and r make each relative to the other variation within a series.
    The two floors on W keep it positive, as the algebra needs. The exact ranges, spacings, floors
    and multipliers are not derived: they are among the conventions chosen by trial.
    """
    span = _span(nodes)
    fineness = 1 + np.searchsorted(FINER_BEYOND, nodes.time.size)

    def axis(low: float, high: float, ratio: float, zero: float = 0) -> tuple[Floats, Floats]:
        """A geometric sequence from `low` to `high`, and its values' equal prior probabilities.

        Neighbours differ by a factor of at most `ratio` ^ (1 / fineness). If `zero` is positive,
        the value 0 comes first with that probability, and the others share the rest.
        """
        count = 1 + int(np.ceil(fineness * np.log(high / low) / np.log(ratio)))
        values, prior = np.geomspace(low, high, count), np.full(count, (1 - zero) / count)
        return (np.r_[0, values], np.r_[zero, prior]) if zero else (values, prior)

    several = nodes.series[-1] != nodes.series[0]
    values, priors = zip(
        axis(0.15 / fineness**2, 100, ratio=4, zero=NO_AR),
        # ρ starts at 0.29. An AR(1) term that is slower than T / 6 is left to the level.
        axis(0.8, np.clip(span / 6, 2, 1000), ratio=2.2),
        # At f = 1, the least positive w adds half of the noise's variance over the whole span.
        axis(0.5 / span / fineness**2, 20, ratio=4, zero=NO_LEVEL),
        # One series' starting level is the intercept.
        axis(0.02, 2e4, ratio=3) if several else (np.zeros(1), np.ones(1)),
        (np.array([False, True]), np.array([1 - TREND_PRIOR, TREND_PRIOR])),
        strict=True,
    )
    size, timescale, level, start, trend = np.meshgrid(*values, indexing="ij")
    log_prior = np.log(np.meshgrid(*priors, indexing="ij")).sum(axis=0)
    log_prior[trend & (size == 0)] = -np.inf  # a slope of no variance is no trend

    # A slope may vary far less than a row or far more, and it lasts longer than an AR(1) term.
    ar, slope = np.where(trend, 0, size), np.where(trend, size**2 / 3, 0)
    timescale = np.where(trend, 10 * timescale, timescale)
    # The algebra divides the level by √W, so W must be positive if the level has a start or a
    # slope. Both floors are conventions, so small that the rows can hardly show them.
    if several:
        level = np.maximum(level, 1e-2 / min(span, 1e4) ** 2)
    level = np.maximum(level * _innovation_variance(ar, timescale), slope / timescale / 50)
    parameters = ar, timescale, level, start * (1 + ar + slope), slope
    return Parameters(*(each.ravel() for each in parameters)), log_prior


def _drift(parameters: Parameters) -> Floats:
    """W + Zτ: roughly the variance that the level gains in a step, over a long stretch.

    The random walk gives W. The slope's sum over h steps has the variance 2Zτ (h - τ
    (1 - exp(-h / τ))). Per step, that rises with h from 0 towards 2Zτ, and Zτ is midway.
    """
    return parameters.level + parameters.slope * parameters.timescale


def _count_log_prior(parameters: Parameters, noise: Floats, span: float) -> Floats:
    """A further log prior for counts, -PRIOR_RATE × max(s - ORDINARY_SD, 0), at each point.

    It is flat up to an ordinary size of the states, and has an exponential tail beyond.
    s² = `noise` × (A + (W + Zτ) T / 3) is about their variance on the link's scale, where T is
    `span`. W + Zτ is roughly what the level gains in a step (`_drift`), and the mean of a random
    walk over T steps has about T / 3 times a step's variance.

    `noise` is the noise's variance on the link's scale. It is vast for sparse counts, and so would
    be the limits under a prior on ratios to it alone: see the ablation study.
    """
    sd = np.sqrt(noise * (parameters.ar + _drift(parameters) * span / 3))
    return -PRIOR_RATE * np.maximum(sd - ORDINARY_SD, 0)


def first_points(shape: tuple[int, ...]) -> Ints:
    """Where a search of the grid starts: at 0, 40% and 80% of the way along every axis.

    Each is rounded to the nearest index. The result has every combination, as flat indices into a
    grid of this `shape`. The shares are a convention: they spread at most three starts over an
    axis, and take in its least value and both kinds of trend.
    """
    places = [np.unique(np.rint(np.array([0, 0.4, 0.8]) * (size - 1))) for size in shape]
    return np.ravel_multi_index(np.array(list(product(*places)), int).T, shape)


def _neighbours(points: Ints, shape: tuple[int, ...]) -> Ints:
    """These points, and those a step away along one or two of the grid's first four axes.

    All are flat indices into a grid of this `shape`, and a step stops at its edge. Steps along two
    axes let a search follow a diagonal ridge, with 33 points where all combinations would take 81.
    The fifth axis, the kind of trend, is not crossed.
    """
    steps = [step for step in product((-1, 0, 1), repeat=4) if np.count_nonzero(step) <= 2]
    moves = np.array([(*step, 0) for step in steps])
    near = np.array(np.unravel_index(points, shape))[:, :, None] + moves.T[:, None]
    return np.unique(np.ravel_multi_index(tuple(near), shape, mode="clip"))


def log_posterior(
    model: WorkingModel,
    grid: Parameters,
    log_prior: Floats,
    start: Ints,
    bounds: tuple[float, float],
    counts: bool,
) -> tuple[Floats, Floats]:
    """For each point of the `grid`: its log posterior, up to a constant, and its estimate of σ².

    The log posterior is `log_prior` plus the `model`'s restricted (REML) log-likelihood,

        -½ [(n - p) log σ² + R / σ² + log |V| + log |XᵀV⁻¹X|].

    X is the n × p design, σ²V the rows' covariance at the point, and R the generalised residual sum
    of squares. σ² is R / (n - p), clipped to `bounds`. If the responses are `counts`,
    or amounts that can be 0, `_count_log_prior` is added, which penalises large states. It takes
    the noise's variance on the link's scale, `model.unit`² σ².

    To save time, only some points are evaluated. The search begins at the flat indices `start`. It
    spreads to the `_neighbours` of every point within NEGLIGIBLE of the best so far, and to those
    of the best point with and without a linear trend, until none is new. A point that it never
    reaches gets -∞, and a σ² of NaN. One that it reaches gets at least -1e300, even for a NaN, so
    as to rank above those.
    """
    logs, scales = np.full(log_prior.size, -np.inf), np.full(log_prior.size, np.nan)
    tried, waiting = np.zeros(log_prior.size, bool), start
    while waiting.size:
        parameters, prior = grid.take(waiting), log_prior.ravel()[waiting]
        likelihood, scales[waiting] = model.restricted_likelihood(parameters, bounds)
        if counts:
            noise = model.unit**2 * scales[waiting]
            prior += _count_log_prior(parameters, noise, _span(model.nodes))
        logs[waiting] = np.fmax(likelihood + prior, -1e300)  # ranks above the untried, even if NaN
        tried[waiting] = True
        # No step runs along the last axis, so the best point of each kind of trend spreads too.
        # That axis has length 2, so a flat index is 2 × its place on the others, plus its kind.
        best = 2 * logs.reshape(-1, 2).argmax(axis=0) + np.arange(2)
        plausible = np.flatnonzero(logs >= logs.max() - NEGLIGIBLE)
        near = _neighbours(np.r_[best, plausible], log_prior.shape)
        waiting = near[~tried[near]]
    return logs, scales


def systematic_sample(
    model: WorkingModel, grid: Parameters, logs: Floats, scales: Floats
) -> tuple[Ints, Floats]:
    """A systematic sample of the `grid`'s posterior: the distinct points, and their weights.

    `logs` is each point's log posterior, and `scales` its σ². The points are put in order. Of k
    draws, the i-th is the point at which their cumulative probability reaches (i - ½) / k, and a
    point's weight is its share of the draws. k is the lesser of MOST_POINT_NODES / nodes and
    MOST_POINT_COLUMNS / columns, for the `model`'s nodes and its columns with the response. It is
    rounded down, and kept from FEWEST_POINTS to MOST_POINTS.

    The order is that of σ² (1 + Aτ + (W + Zτ) h²). Over h future steps, a total has about the
    variance h σ² (1 + 2Aτ + (W + Zτ) h² / 3), from the noise, the AR(1) term and the level in turn.
    The order uses those terms without their constants, at h = T / 5, a round guess at a forecast's
    horizon. Any order would be valid; this one spreads the sample over short and long limits.

    Points more than twice NEGLIGIBLE below the best are left out, since each has under 1e-5 of its
    weight.
    """
    points = np.flatnonzero(logs >= logs.max() - 2 * NEGLIGIBLE)
    parameters, horizon = grid.take(points), model.nodes.time.max() / 5
    of_total = 1 + parameters.ar * parameters.timescale + _drift(parameters) * horizon**2
    # In single precision, points that differ only by rounding keep their order on every machine.
    points = points[np.argsort((of_total * scales[points]).astype(np.float32), kind="stable")]
    cumulative = np.cumsum(np.exp(logs[points] - logs.max()))

    _, sums = model.at_nodes
    nodes, columns = sums.shape
    affordable = min(MOST_POINT_NODES // nodes, MOST_POINT_COLUMNS // columns)
    count = int(np.clip(affordable, FEWEST_POINTS, MOST_POINTS))
    chosen = points[cumulative.searchsorted((np.arange(count) + 0.5) / count * cumulative[-1])]
    chosen, times = np.unique(chosen, return_counts=True)
    return chosen, times / count
