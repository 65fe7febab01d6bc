"""K-fold cross-validation of a whole recipe, selection and smoothing included.

A *recipe* is the whole procedure of fitting. A *case* is one observation, so a row with the
frequency weight f stands for f cases. A `scaled` family, such as the Gaussian, keeps those weights
in `frequency`, since its `weights` divide the variance; the others keep them in `weights`.
`case_counts` gives each row's f, from whichever field has it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.duplicates import case_counts, duplicate_sets
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.estimation import PENALISED, estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.progress import tracked

MOST_HELD = 20_000  # rows, which fix a 2.5% tail to √(0.025 × 0.975 / 20,000) = 0.1%
FEWEST_FOLDS = 5  # the usual least K, at which a refit still has four fifths of the rows
# The luck of the split adds a variance of about d / (n K) to a residual, for d coefficients. So K
# is a budget of fitted rows over n, which keeps both that luck and the cost the same for any n.
# The budgets are conventions, which trade that luck against time.
QUICK_BUDGET, SLOW_BUDGET = 5000, 500
SCREENED = 5  # rows that are always held out: the most outliers that the outlier test allows for


@dataclass(frozen=True)
class CrossFits:
    """Each fold's refit with its held-out rows, whose `frequency` is how much each counts."""

    refits: list[tuple[Fit, Rows]]
    failed: int = 0  # the folds that could not be fitted
    distinct: float = 1.0  # the share of the cases that are not duplicates of earlier ones

    def changed(self, change: Callable[[Fit], Fit]) -> "CrossFits":
        """Apply `change` to each fold's refit. A fold where it fails is dropped, and counted."""
        refits = []
        for refit, rows in self.refits:
            with suppress(FitError):
                refits.append((change(refit), rows))
        return replace(self, refits=refits, failed=self.failed + len(self.refits) - len(refits))


def fold_count(fit: Fit, n: int) -> int:
    """The number of folds for n rows: K = budget / n, rounded down, from `FEWEST_FOLDS` up to n.

    K = n is leave-one-out. The budget is `QUICK_BUDGET`, or `SLOW_BUDGET` for slow refits: those
    with random effects, with no compiled likelihood, by another library, of a curve, or by the
    lasso or elastic net.

    `SLOW_BUDGET` also serves selection among more than n / 10 terms, the usual bound of ten
    rows a term: refits that lack a single row tend to select alike, and would hide the variability
    of the choice.
    """
    recipe = fit.recipe
    slow = (
        fit.has_effects
        or recipe.family.kernel is None
        or recipe.refit is not None
        or recipe.curves is not None
        or recipe.select in PENALISED
    )
    many_terms = recipe.select is not None and len(recipe.terms.needs) > n / 10
    budget = SLOW_BUDGET if slow or many_terms else QUICK_BUDGET
    return min(max(budget // n, FEWEST_FOLDS), n)


def _with_cases(fit: Fit, rows: Rows, cases: Floats) -> Rows:
    """The rows with these frequency weights, in the field that the fit's family keeps them in."""
    scaled = fit.recipe.family.scaled
    return replace(rows, frequency=cases) if scaled else replace(rows, weights=cases)


def in_pieces(fit: Fit) -> Rows:
    """The sample, with each row of a frequency table cut into pieces of equal weight.

    A row of f cases, among N in all, gives f × min(1, `MOST_HELD` / N) pieces, rounded down but at
    least 1. The pieces share its f equally, and can go to different folds. To hold out the whole
    row would be to hold out every case that has its response. The factor keeps the pieces to about
    `MOST_HELD`, if the rows are fewer than that.
    """
    sample, cases = fit.sample, case_counts(fit, fit.sample)
    if (cases == 1).all():
        return sample
    pieces = np.maximum(cases * min(MOST_HELD / cases.sum(), 1), 1).astype(int)
    row = np.repeat(np.arange(len(sample)), pieces)
    return _with_cases(fit, sample[row], (cases / pieces)[row])


def _likeliest_outliers(fit: Fit, rows: Rows) -> Ints:
    """The positions of the `SCREENED` training `rows` with the largest studentised residuals.

    Their squares are u² / {I (1 - h)}, where u and I are a row's score and information for its
    linear predictor η (`working`), and h = I Var η̂ is its leverage, all at a dispersion of 1:
    hence the division by `fit.scale`. The floor of 1e-300 avoids a division by 0.
    """
    score, information = replace(fit, sample=rows).working
    leverage = information * fit.error_variance(rows) / fit.scale
    studentised = score**2 / np.maximum(information * (1 - leverage), 1e-300)
    return np.argsort(studentised)[-SCREENED:]


def _assign_folds(
    fit: Fit, rows: Rows, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Each row's fold, or -1 if it is never held out; and its probability of being held out.

    The `count` folds are random, and stratified by group and by rare factor level. A row alone in
    its level is never held out, since no other predicts it, unless over half the rows are so. If
    N > `MOST_HELD` rows could be, only `MOST_HELD` are, in as few folds as have that many, and so
    with the probability `MOST_HELD` / N. The `_likeliest_outliers`, by their studentised residuals,
    then join fold 0, with the probability 1. The probabilities are for weights as in Horvitz and
    Thompson (1952).

    A learner has no random effects to learn from a group's other rows, and could memorise them. So
    its groups are dealt out whole, and every row is held out.
    """
    if fit.recipe.learned and rows.groups is not None:
        group = splits.in_order_of_appearance(np.unique(rows.groups, return_inverse=True)[1])
        return rng.permutation(group.max() + 1)[group] % count, np.ones(len(rows))
    fold, probability = splits.folds(rows, count, rng), np.ones(len(rows))
    held = np.flatnonzero(fold >= 0)
    if held.size > MOST_HELD:
        screened = _likeliest_outliers(fit, rows)
        screened = screened[fold[screened] >= 0]
        held = rng.permutation(held)
        by_fold = held[np.argsort(fold[held], kind="stable")]
        fold[by_fold[MOST_HELD:]] = -1
        probability[:] = MOST_HELD / held.size
        fold[screened], probability[screened] = 0, 1.0
    return fold, probability


def as_held_out(fit: Fit, rows: Rows, frequency: Floats) -> Rows:
    """The rows as single cases, each counted `frequency` times. A group that `fit` lacks is new."""
    rows = replace(rows, frequency=frequency)
    if not fit.recipe.family.scaled:
        rows = replace(rows, weights=np.ones(len(rows)))
    if fit.recipe.learned:  # whose new rows never have groups
        return replace(rows, groups=None)
    return replace(rows, groups=rows.dependence.known_to(fit.sample.dependence))


def prepared(fit: Fit) -> Fit:
    """The fit with its rows numbered in `origin`, and frequency weights that average 1 or more.

    Weights that are shares would otherwise stand for fewer cases than there are rows. A smooth's
    penalty is scaled with them, so that the estimates stay the same.
    """
    sample = fit.sample
    if sample.origin is None:
        sample = replace(sample, origin=np.arange(len(sample)))
        fit = replace(fit, sample=sample)
    cases = case_counts(fit, sample)
    if cases.mean() >= 1:
        return fit
    ridge = None if fit.ridge is None else fit.ridge / cases.mean()
    return replace(fit, sample=_with_cases(fit, sample, cases / cases.mean()), ridge=ridge)


def origins(rows: Rows) -> Ints:
    """Each row's position among the training table's complete rows, once it is `prepared`."""
    assert rows.origin is not None
    return rows.origin


def _one_step_ahead(fit: Fit) -> CrossFits:
    """In place of folds, predict each row of a series from earlier ones; the latest `MOST_HELD`.

    These are the Kalman filter's one-step-ahead forecasts, for the rows that have enough past. At
    least `FEWEST_FOLDS` are needed, which is one row for each fold of the smallest
    cross-validation.
    """
    forward, held = fit.effects.one_step_ahead()
    rows = fit.sample[held]
    assert rows.time is not None
    rows = rows[np.argsort(rows.time, kind="stable")[-MOST_HELD:]]
    if len(rows) < FEWEST_FOLDS:
        raise FitError(
            f"Only {len(rows)} rows can be predicted from earlier ones, which is too few to "
            "calibrate a forecast. Drop terms: season() takes fewer than a factor for the months."
        )
    return CrossFits([(forward, as_held_out(fit, rows, case_counts(fit, rows)))])


def _one_of_each(fit: Fit, rows: Rows, counts: Floats, rng: np.random.Generator) -> Floats:
    """New counts: 1 for one row of each group, drawn in proportion to `counts`, and 0 for the rest.

    The `_likeliest_outliers` get 1e-9, so that they are tested but add nothing to the spread.
    """
    order, chosen = np.argsort(rng.exponential(1 / counts)), np.zeros(len(rows))
    chosen[_likeliest_outliers(fit, rows)] = 1e-9
    chosen[order[np.unique(rows.dependence.series[order], return_index=True)[1]]] = 1
    return chosen


def cross_fits(
    fit: Fit, rng: np.random.Generator, count: int | None = None, every_row: bool = False
) -> CrossFits:
    """Fit the recipe without each of `count` random folds, by default `fold_count`.

    Duplicate rows, which are exact ties too many for chance, leave together, and the first is held
    out with the weight of them all. If there are none, rows with frequency weights are cut
    `in_pieces`. A held-out row counts for its cases over its probability of being held out. Each
    refit estimates again any further constant of the family, such as a Tweedie power, and one that
    fails is only counted. A time series has one-step-ahead forecasts in place of folds.

    Of each group that a learner leaves out, one row is given, unless `every_row` is asked for. Its
    rows share an error, which the calibration would take for a trend. Rows of different groups are
    independent, as a new group's row is of them.
    """
    fit = prepared(fit)
    if fit.sample.dependence.timed:
        return _one_step_ahead(fit)
    sets = duplicate_sets(fit)
    if sets is None:
        sample = units = in_pieces(fit)
        sets, distinct = np.arange(len(sample)), 1.0
    else:
        sample = fit.sample
        _, firsts = np.unique(sets, return_index=True)
        units = sample[firsts]
        distinct = min(len(units) / case_counts(fit, sample).sum(), 1.0)
    fold, probability = _assign_folds(fit, units, count or fold_count(fit, len(units)), rng)
    counts = np.bincount(sets, case_counts(fit, sample)) / probability
    if fit.recipe.learned and units.groups is not None and not every_row:
        counts = _one_of_each(fit, units, counts, rng)

    recipe, refits = replace(fit.recipe, family=fit.recipe.family.unsettled()), []
    for each in tracked(range(fold.max() + 1), "Cross-validating"):
        with suppress(FitError):
            refit = estimate(recipe, sample[np.flatnonzero(fold[sets] != each)], rng)
            held = np.flatnonzero((fold == each) & (counts != 0))
            refits.append((refit, as_held_out(refit, units[held], counts[held])))
    return CrossFits(refits, int(fold.max()) + 1 - len(refits), float(distinct))
