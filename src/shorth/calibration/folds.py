"""Refits of the whole recipe, each with the rows that it has not seen."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.calibration.copies import case_counts, sets_of_copies
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.estimation import PENALISED, estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.progress import tracked

MOST_HELD = 20_000  # so many rows fix a 2.5% tail to within 0.1%
FEWEST_FOLDS = 5
# The luck of the deal adds a variance of about d / (n K) to a score, so K is one of these over n.
QUICK_EFFORT, SLOW_EFFORT = 5000, 500
SCREENED = 5  # the oddest rows of a large sample, which are held out whatever the deal

HeldOut = tuple[Fit, Rows]  # the rows' `frequency` is how much each counts


@dataclass(frozen=True)
class CrossFits:
    """The refits that succeeded, and what happened on the way."""

    refits: list[HeldOut]
    failed: int = 0
    distinct: float = 1.0  # the share of the cases that are not copies of earlier ones

    def changed(self, change: Callable[[Fit], Fit]) -> "CrossFits":
        """With a further step after each refit."""
        refits = []
        for refit, rows in self.refits:
            with suppress(FitError):
                refits.append((change(refit), rows))
        return replace(self, refits=refits, failed=self.failed + len(self.refits) - len(refits))


def fold_count(fit: Fit, n: int) -> int:
    """One for each row of a small sample. Fewer where each refit is slow, or selects."""
    recipe = fit.recipe
    slow = (
        fit.has_effects
        or recipe.family.kernel is None
        or recipe.refit
        or recipe.select in PENALISED
    )
    # Refits that lack one row all select alike, and so hide the luck of a choice among many terms.
    choosy = recipe.select and len(recipe.terms.needs) > n / 10
    return min(max((SLOW_EFFORT if slow or choosy else QUICK_EFFORT) // n, FEWEST_FOLDS), n)


def _with_cases(fit: Fit, rows: Rows, cases: Floats) -> Rows:
    scaled = fit.recipe.family.scaled
    return replace(rows, frequency=cases) if scaled else replace(rows, weights=cases)


def in_pieces(fit: Fit) -> Rows:
    """The sample, with each row that stands for many cases cut into equal pieces.

    To hold out the whole of such a row would be to hold out every case that has its response.
    """
    sample, cases = fit.sample, case_counts(fit, fit.sample)
    if (cases == 1).all():
        return sample
    pieces = np.maximum(cases * min(MOST_HELD / cases.sum(), 1), 1).astype(int)
    each, cases = np.repeat(np.arange(len(sample)), pieces), cases / pieces
    return _with_cases(fit, sample[each], cases[each])


def _oddest(fit: Fit, rows: Rows) -> Ints:
    """The rows whose residuals would be largest, if each were left out of a linear fit."""
    score, information = replace(fit, sample=rows).working
    room = 1 - information * fit.error_variance(rows) / fit.scale
    oddness = score**2 / np.maximum(information * room, 1e-300)
    return np.argsort(oddness)[-SCREENED:]


def _deal(fit: Fit, rows: Rows, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each row's fold, and the chance that it had of being held out at all."""
    fold, chance = splits.folds(rows, count, rng), np.ones(len(rows))
    held = np.flatnonzero(fold >= 0)
    if held.size > MOST_HELD:
        oddest = _oddest(fit, rows)
        held, oddest = rng.permutation(held), oddest[fold[oddest] >= 0]
        fold[held[np.argsort(fold[held], kind="stable")][MOST_HELD:]] = -1
        chance[:] = MOST_HELD / held.size
        fold[oddest], chance[oddest] = 0, 1.0
    return fold, chance


def as_held_out(fit: Fit, rows: Rows, frequency: Floats) -> Rows:
    """The rows as single cases that count by `frequency`, in groups that `fit` knows or not."""
    rows = replace(rows, frequency=frequency)
    if not fit.recipe.family.scaled:
        rows = replace(rows, weights=np.ones(len(rows)))
    return replace(rows, groups=rows.dependence.known_to(fit.sample.dependence))


def prepared(fit: Fit) -> Fit:
    """The fit with an `origin` for each row, and with as many cases as rows if it had fewer."""
    sample = fit.sample
    if sample.origin is None:
        fit = replace(fit, sample=(sample := replace(sample, origin=np.arange(len(sample)))))
    if (mean := case_counts(fit, sample).mean()) >= 1:
        return fit
    ridge = None if fit.ridge is None else fit.ridge / mean
    return replace(
        fit, sample=_with_cases(fit, sample, case_counts(fit, sample) / mean), ridge=ridge
    )


def _forwards(fit: Fit) -> CrossFits:
    """Rows in time are each predicted from the earlier ones. Of very many, the latest are kept."""
    forward, held = fit.effects.one_step_ahead()
    rows = fit.sample[held[np.argsort(fit.sample.time[held], kind="stable")[-MOST_HELD:]]]  # type: ignore[index]
    if len(rows) < FEWEST_FOLDS:
        raise FitError(
            f"Only {len(rows)} rows can be predicted from earlier ones, which is too few to "
            "calibrate a forecast. Drop terms: season() takes fewer than a factor for the months."
        )
    return CrossFits([(forward, as_held_out(fit, rows, case_counts(fit, rows)))])


def cross_fits(fit: Fit, rng: np.random.Generator, count: int | None = None) -> CrossFits:
    """The recipe fitted without each fold. Copies leave together, and one stands for them all."""
    fit = prepared(fit)
    if fit.sample.dependence.timed:
        return _forwards(fit)
    sets = sets_of_copies(fit)
    sample = in_pieces(fit) if sets is None else fit.sample
    distinct = 1.0 if sets is None else min((sets.max() + 1) / case_counts(fit, sample).sum(), 1)
    sets = np.arange(len(sample)) if sets is None else sets
    copied = sets.max() + 1 < sets.size
    units = sample[np.unique(sets, return_index=True)[1]] if copied else sample
    fold, chance = _deal(fit, units, count or fold_count(fit, len(units)), rng)
    counts = np.bincount(sets, case_counts(fit, sample)) / chance

    recipe, refits = replace(fit.recipe, family=fit.recipe.family.unsettled()), []
    for each in tracked(range(fold.max() + 1), "Cross-validating"):
        with suppress(FitError):
            refit = estimate(recipe, sample[np.flatnonzero(fold[sets] != each)], rng)
            held = np.flatnonzero(fold == each)
            refits.append((refit, as_held_out(refit, units[held], counts[held])))
    return CrossFits(refits, int(fold.max()) + 1 - len(refits), float(distinct))
