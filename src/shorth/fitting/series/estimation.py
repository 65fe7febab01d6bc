"""Fitting rows in time, by penalised quasi-likelihood (Breslow and Clayton, 1993).

A row has the linear predictor η = xᵀβ + the states of its series, and the mean μ(η). Its working
response, η + (y - μ) / μ'(η), has noise of variance Var(y) / μ'(η)². That is fitted as a Gaussian
state-space model, averaged over a grid of variance parameters, which gives the next η. A Gaussian
response is its own working response, and needs one round.

A point is one value of the variance parameters, which are multiples of the noise's variance: those
of an AR(1) term, a random-walk level, its slope and its start, with a timescale. At each point the
noise's variance is also multiplied by an estimated σ², which has no units. φ is the family's
dispersion. The `independent` fit is the maximum likelihood fit with no states. A `recipe` holds the
model's family, link and terms, and a `sample` its training rows.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import FitError
from shorth.fitting.fit import Fit
from shorth.fitting.levels import separated_levels, with_finite_levels
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.series.effects import SeriesEffects
from shorth.fitting.series.grid import first_points, log_posterior, prior_grid, systematic_sample
from shorth.fitting.series.regression import (
    Shifts,
    WorkingModel,
    gls_coefficients,
    orthonormal_coding,
    steps,
)
from shorth.fitting.series.shocks import find_shocks
from shorth.fitting.series.state_space import Nodes, Parameters
from shorth.fitting.solution import fit_active
from shorth.fitting.splits import row_keys

# The rounds end when η moves by this share of the noise's standard deviation, in root mean square.
# The grid is discrete, so they may cycle instead, and are limited in number. Both are conventions.
TOLERANCE, MOST_ROUNDS = 0.05, 8
# The most that a row's η moves in a round, since a working response overshoots where its mean is
# near 0. It is a round value: on a log link, a factor of e² = 7.4 in the mean.
LONGEST_MOVE = 2.0
MOST_REFITS = 3  # without shocks, each of which can unmask smaller ones; a bound on the work
# A series with this many separate patches on one side has them as a rule, as it has holidays, and
# the future will have more. Two may be a coincidence.
RECURRING = 3
FEWEST_TIMES = 8  # a convention: fewer say next to nothing of three variances and a timescale
SEPARATED = (
    "Some rows are fitted perfectly, and time cannot be allowed for there. If a day or a month "
    "has only zeros, give it a level of a factor, as in C(weekday). Otherwise drop a term."
)
# Rows are taken for duplicates if the responses are equal at this many of the places that have
# several rows, and at this share of them. A convention, which lets replicates tie now and then.
FEWEST_DUPLICATED, SHARE_DUPLICATED = 4, 0.9


def _noise(fit: Fit, eta: Floats, dispersion: float) -> Floats:
    """The variance of each training row's working response: Var(y) / (w μ'(η)²).

    This is the delta method. Var(y) is that of a row of weight 1 in the `fit`'s family, at this
    `eta` and `dispersion`, and w is the row's prior weight times its frequency. In a `scaled`
    family, where φ multiplies the variance, the distribution has divided by the prior weight
    already, so that division is undone.
    """
    recipe, sample = fit.recipe, fit.sample
    variance = replace(fit, dispersion=dispersion).distribution(sample, recipe.link.mean(eta)).var()
    variance = variance / recipe.family.mean_slope(recipe.link, eta, sample) ** 2
    return variance / sample.fitting_weights * (sample.weights if recipe.family.scaled else 1)


def _scale_bounds(fit: Fit, eta: Floats, noise: Floats, separated: Bools) -> tuple[float, float]:
    """The least and the greatest σ², which multiplies the working responses' variances `noise`.

    σ² is 1 if the `fit`'s dispersion is given, or if the response is binary, whose mean fixes its
    variance. Otherwise it has no upper bound. A continuous response has the lower bound 0. Counts
    vary at least as Poisson or binomial counts do, so their lower bound is 1 if the family has no
    dispersion, and else the mean of (the noise at this `eta` and φ = 0) / `noise` over the rows
    that are not `separated`. In both places 1e-12 stands for 0, so that logarithms and
    reciprocals stay finite.
    """
    family = fit.recipe.family
    if fit.recipe.dispersion is not None or (family.has_trials and fit.sample.trials.max() == 1):
        return 1.0, 1.0
    if not family.discrete:
        return 1e-12, np.inf
    if not family.dispersed:
        return 1.0, np.inf
    return float(np.mean(_noise(fit, eta, 1e-12) / noise, where=~separated)), np.inf


def _clock(series: Ints, time: Floats) -> tuple[float, float]:
    """The first time, and the step: the interquartile mean of the positive gaps within the series.

    `series` and `time` have an entry for each row. The step is the model's unit of time. Trimming a
    quarter from each end ignores a few long breaks or near ties. Data with fewer than
    `FEWEST_TIMES` - 1 positive gaps, over all the series, are refused.
    """
    order = np.lexsort((time, series))
    gaps = np.diff(time[order])[np.diff(series[order]) == 0]
    if np.count_nonzero(gaps) < FEWEST_TIMES - 1:
        raise FitError(
            f"time needs at least {FEWEST_TIMES} different times in a series, or as many steps "
            "over all the series. With fewer, leave it out, or name it as groups."
        )
    return float(time.min()), float(stats.trim_mean(gaps[gaps > 0], 0.25))


def _refuse_duplicates(sample: Rows) -> None:
    """Refuse duplicate rows at one time, which would be taken to show that there is no noise.

    A place is one design row, time and series. Among the places with several rows, those whose
    responses are all equal must not reach both `FEWEST_DUPLICATED` and the share
    `SHARE_DUPLICATED`. Responses with at most two values tie by chance, and are not checked. Nor is
    a place whose responses are all the sample's least, as zero counts are.
    """
    if np.unique(sample.y).size <= 2:  # binary responses tie by chance
        return
    # `row_keys` gives equal rows one key, and `dependence.keys` holds the time and any series.
    places = row_keys(np.column_stack([sample.x, *sample.dependence.keys]))
    shared = pd.Series(sample.y).groupby(places).agg(["size", "min", "max"]).query("size > 1")
    shared = shared[shared["max"] != sample.y.min()]  # and so do zeros
    equal = shared[shared["min"] == shared["max"]]
    if len(equal) >= max(FEWEST_DUPLICATED, SHARE_DUPLICATED * len(shared)):
        raise FitError(
            f"{(equal['size'] - 1).sum():,} rows repeat another exactly, at the same time. With "
            "time they would be taken to show that there is no noise. Keep one row of each, "
            "whether they are copies or replicates that are rounded too coarsely to differ."
        )


def _averaged_fit(
    independent: Fit, model: WorkingModel, parameters: Parameters, scales: Floats, weights: Floats,
    left_out: Rows,
) -> Fit:  # fmt: skip
    """The fit whose β is the posterior mean Σ πⱼ β̂ⱼ, over points j with the `weights` π.

    β̂ⱼ is the generalised least squares estimate at point j of the `parameters`. The `model` has
    the design X times M = `model.coding`. Its response is the working response less the
    `independent` fit's η, divided by u = `model.unit`, the standard deviation of a typical row's
    noise. So its estimates are bⱼ = (MᵀXᵀV⁻¹XM)⁻¹MᵀXᵀV⁻¹y, for that response y and its covariance
    σⱼ²V, and β̂ⱼ is the `independent` fit's β plus u M bⱼ.

    With groups, each is a series, and `group_sd` = u √(Σ πⱼ σⱼ² Sⱼ) is the standard deviation
    between their starting levels. σ² is `scales`, and S is `parameters.start`. `SeriesEffects`
    keeps each point's results, to forecast from them, and the rows that were `left_out`.
    """
    cross, _ = model.gls_cross(parameters)
    changes, roots = gls_coefficients(cross)
    change = model.coding @ (weights @ changes)[: model.coding.shape[1]]
    coefficients = independent.coefficients + model.unit * change
    group_sd = model.unit * float(weights @ (parameters.start * scales)) ** 0.5
    effects_of = partial(
        SeriesEffects, model=model, parameters=parameters, scales=scales, weights=weights,
        changes=changes, roots=roots, left_out=left_out,
    )  # fmt: skip
    between = None if independent.sample.groups is None else group_sd
    return replace(independent, coefficients=coefficients, group_sd=between, effects_of=effects_of)


def _quasi_likelihood_fit(recipe: Recipe, sample: Rows, shifts: Shifts, left_out: Rows) -> Fit:
    """Fit by penalised quasi-likelihood, starting from the fit that takes the rows as independent.

    A round forms the working response less that first fit's η, in units of the root of the noise's
    harmonic mean variance, so that the rows' precisions have the mean 1. It weighs each point of
    the grid by its prior times its restricted (REML) likelihood, searching from the last round's
    points. It takes a systematic sample of the points, at equally spaced quantiles of those
    weights, and averages the smoothed η over that sample. Each row's η then moves towards that
    average, by at most `LONGEST_MOVE`.

    Each round also moves any free dispersion φ until the family's variance is what the posterior
    mean of σ² says. That variance is about linear in φ, and at φ = 0 is the share s₀ = `least` of
    its present value. So φ is multiplied by (σ² - s₀) / (1 - s₀).

    A Gaussian response ends after one round. Any other ends when the mean of (η's distance from
    that average)² / (the noise's variance) is under `TOLERANCE`², or after `MOST_ROUNDS`.

    A φ of 0 could never grow by multiplying, so a count's estimated φ starts each round at 1e-6 or
    more, and σ² - s₀ is at least 1e-9. The floor of 1e-12 on 1 - s₀ guards the division. All three
    are round values.

    A separated level, such as a day on which nothing is ever sold, has no finite η to iterate on.
    Its rows are held where `with_finite_levels` puts them, with a working residual of 0, so that
    they carry about one unit of information. At the end its coefficient goes back out to where the
    independent fit left it. Any other separation is refused. The level `shifts` get a column each,
    and the rows that were `left_out` are only stored.
    """
    assert sample.time is not None
    origin, step = _clock(sample.dependence.series, sample.time)
    unbounded = fit_active(recipe, sample, np.ones(sample.x.shape[1], bool))
    independent, separated = with_finite_levels(unbounded), np.zeros(len(sample), bool)
    for level in separated_levels(unbounded):
        separated |= level.rows
    if independent.separated:
        raise FitError(SEPARATED)
    recipe, family = independent.recipe, independent.recipe.family
    nodes = Nodes.of(sample.dependence.series, (sample.time - origin) / step)
    grid, log_prior = prior_grid(nodes)
    coding, points = orthonormal_coding(sample.x, recipe.intercept), first_points(log_prior.shape)

    sparse = family.discrete or independent.distribution(sample[:1]).has_zeros
    eta = first_eta = independent.eta(sample)
    dispersion = independent.dispersion
    for _ in range(MOST_ROUNDS):
        if family.discrete and not recipe.dispersion:
            dispersion = max(dispersion, 1e-6)
        noise = _noise(independent, eta, dispersion)
        residual = sample.y - independent.distribution(sample, recipe.link.mean(eta)).mean()
        residual /= family.mean_slope(recipe.link, eta, sample)
        working = eta - first_eta + residual
        working[separated] = 0
        # Pearson's estimate of σ², which would otherwise dilute their unit of information.
        noise[separated] /= max(np.mean(residual**2 / noise, where=~separated), 1)
        typical = 1 / np.mean(1 / noise)
        unit = float(np.sqrt(typical))
        columns = np.column_stack([sample.x @ coding, steps(sample, shifts), working / unit])
        model = WorkingModel(
            origin, step, nodes, typical / noise, columns, coding, unit, shifts, separated
        )

        bounds = least, most = _scale_bounds(independent, eta, noise, separated)
        logs, scales = log_posterior(model, grid, log_prior, points, bounds, counts=sparse)
        points, weights = systematic_sample(model, grid, logs, scales)
        if family.dispersed and least < most:
            dispersion *= max(weights @ scales[points] - least, 1e-9) / max(1 - least, 1e-12)
        fixed = replace(independent, dispersion=dispersion)
        fit = _averaged_fit(fixed, model, grid.take(points), scales[points], weights, left_out)
        if family.normal_errors:
            break
        change = np.where(separated, 0, fit.eta(sample) - eta)
        eta = eta + change.clip(-LONGEST_MOVE, LONGEST_MOVE)
        if np.mean(change**2 / noise) < TOLERANCE**2:
            break
    outwards = unbounded.coefficients - independent.coefficients
    return replace(fit, coefficients=fit.coefficients + outwards, separated=unbounded.separated)


def _shocks(fit: Fit) -> tuple[Bools, Ints]:
    """Which of the fit's rows are in a patch of outliers, and the first row of each level shift.

    The working response of a family that is not Gaussian is skewed, and cannot fall far below η̂.
    So the search is given η̂ + sd × z in its place, where sd is the noise's standard deviation and
    z the row's quantile residual. For a count, z is the point of its range that is nearest 0. An
    infinite z is cut to ±37, about the farthest that a float's probability can show.
    """
    effects, sample = fit.effects, fit.sample
    assert isinstance(effects, SeriesEffects)
    model, eta = effects.model, with_finite_levels(fit).eta(sample)
    fitted = fit.distribution(sample, fit.recipe.link.mean(eta))
    z = np.clip(0, fitted.score_before(sample.y), fitted.score(sample.y))
    noise = _noise(fit, eta, fit.dispersion)
    states = fit.eta(sample) - effects.fixed.eta(sample)
    residuals = (states + np.sqrt(noise) * np.nan_to_num(z, posinf=37, neginf=-37)) / model.unit
    least, _ = _scale_bounds(fit, eta, noise, model.separated)
    return find_shocks(model, sample.y, residuals, effects.rival_points(), least)


def _recurring(sample: Rows, patched: Bools) -> Bools:
    """The `patched` rows of each series that has `RECURRING` or more separate runs of them."""
    series = sample.dependence.series
    order = np.lexsort((sample.time, series))  # type: ignore[arg-type]
    goes_on = np.r_[False, patched[order][:-1] & (np.diff(series[order]) == 0)]
    return patched & (np.bincount(series[order], patched[order] & ~goes_on)[series] >= RECURRING)


def estimate(recipe: Recipe, sample: Rows) -> Fit:
    """Fit rows in time, and then again without the pull of any shocks.

    This is a robust refit in which an outlier has no weight: the rows of a patch leave the sample,
    and a level shift gets a coefficient. Patches that recur stay in, since limits must allow for
    the next. The last fit stands if a refit fails, or if it would leave some coefficient with no
    row to determine it. Data with too few times or with duplicate rows are refused.
    """
    assert sample.time is not None
    _clock(sample.dependence.series, sample.time)
    _refuse_duplicates(sample)
    try:
        fit = _quasi_likelihood_fit(recipe, sample, shifts=(), left_out=sample[:0])
    except np.linalg.LinAlgError:
        raise FitError(SEPARATED) from None
    kept, rank = np.ones(len(sample), bool), orthonormal_coding(sample.x, recipe.intercept).shape[1]
    shifts: Shifts = ()
    as_a_rule, above = np.zeros(len(sample), bool), sample.y > fit.effects.fixed.point(sample)
    with suppress(FitError, np.linalg.LinAlgError):
        for _ in range(MOST_REFITS):
            patched, firsts = _shocks(fit)
            firsts, before = np.flatnonzero(kept)[firsts], kept.copy()
            kept[kept] = ~patched
            for alike in (above, ~above):  # a typing error is not one more closed day
                as_a_rule |= _recurring(sample, (as_a_rule | ~kept) & alike)
            kept |= as_a_rule
            if np.array_equal(kept, before) and not firsts.size:
                break
            shifts += tuple(zip(sample.dependence.series[firsts], sample.time[firsts], strict=True))
            design = np.hstack([sample.x, steps(sample, shifts)])[kept]
            if orthonormal_coding(design, recipe.intercept).shape[1] < rank + len(shifts):
                break
            fit = _quasi_likelihood_fit(recipe, sample[kept], shifts, left_out=sample[~kept])
    assert fit.effects_of is not None
    marked = partial(fit.effects_of, recurring=sample[as_a_rule])  # type: ignore[call-arg]
    return replace(fit, effects_of=marked) if as_a_rule.any() else fit
