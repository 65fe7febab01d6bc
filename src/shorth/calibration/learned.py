"""A fit whose mean comes from a learner, and whose dispersion comes from held-out rows.

A learner may fit its own rows as closely as it likes, so their residuals say nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from shorth.arrays import Bools, Floats
from shorth.calibration.copies import case_counts, sets_of_copies
from shorth.calibration.folds import FEWEST_FOLDS, cross_fits
from shorth.errors import FitError, InputError, warn
from shorth.families import Family
from shorth.families.tweedie import POWERS
from shorth.fitting.fit import Fit
from shorth.fitting.learners import Trained, targets
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.quiet import quietly

LOG_DISPERSIONS = -18.0, 12.0  # the range that is searched, about a first guess
NO_ERRORS = (
    "A learner's mean has no standard error, and resampling would miss its bias. So a model with "
    "learner= gives no limits for a mean, a total, a quantile, replicates or a coefficient. Use "
    "predict_interval, or fit the formula without the learner."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedFit(Fit):
    """It has no coefficients. Held-out rows carry its estimation error, as part of their noise."""

    trained: Trained
    held_out: Floats = field(default_factory=lambda: np.empty(0))  # by origin; NaN if never

    @property
    def kept(self) -> Bools:
        """The learner is given every term."""
        return np.ones(len(self.recipe.terms.needs), bool)

    def eta(self, rows: Rows) -> Floats:
        """The linked prediction. A row of the sample has the one that it had when held out."""
        own = np.full(len(rows), np.nan)
        if rows.origin is not None and self.held_out.size:
            own = self.held_out[rows.origin]
        new = np.isnan(own)
        own[new] = self.trained.linked(self.trained.predictions(rows.x[new]))
        return own + rows.offset

    def error_variance(self, rows: Rows) -> Floats:
        """None beyond what the held-out rows show."""
        return np.zeros(len(rows))

    def whitened(self, rows: Rows) -> Floats:
        """Every use of a linear model's errors comes through here."""
        raise InputError(NO_ERRORS)

    def contrast_root(self, contrasts: Floats) -> Floats:
        """Refuse, since a learner has no coefficients to combine."""
        raise InputError(NO_ERRORS)

    def covariance_root(self) -> Floats:
        """There is none."""
        raise InputError(NO_ERRORS)


def _likeliest(family: Family, held: Rows, mu: Floats, known: float | None) -> tuple[float, float]:
    """The dispersion that suits the held-out rows best, and minus its log-likelihood."""

    def loss(log_dispersion: float) -> float:
        predictive = family.distribution(mu, np.exp(log_dispersion), held.trials, held.weights)
        return -float(np.average(predictive.logpdf(held.y), weights=held.frequency))

    if known is not None or not family.dispersed:
        return known or 1.0, loss(np.log(known or 1.0))
    guess = 1.0
    if family.scaled:
        squares = held.weights * ((held.y - mu) / family.residual_unit(mu)) ** 2
        guess = float(np.average(squares, weights=held.frequency))
        if not guess > 1e-24 * np.mean((held.y / family.residual_unit(mu)) ** 2):
            raise FitError(
                "The learner predicts the response exactly, so it has no spread to estimate."
            )
    if family.quasi:
        return guess, np.nan
    bounds = np.log(guess) + np.array(LOG_DISPERSIONS) / (2 if family.scaled else 1)
    found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-6})
    return float(np.exp(found.x)), found.fun


def _settled(family: Family, held: Rows, mu: Floats, known: float | None) -> Family:
    """With the likeliest power, if the family is waiting for one."""
    if not _lacks_power(family):
        return family
    found = optimize.minimize_scalar(
        lambda power: _likeliest(family.with_power(power), held, mu, known)[1],
        bounds=POWERS,
        options={"xatol": 5e-3},
    )
    return family.with_power(float(found.x))


@dataclass(frozen=True, eq=False)
class Learner:
    """A recipe's `refit`. The first fit cross-validates, and later ones keep its dispersion."""

    template: Any  # a clone of the user's estimator, which is never fitted
    columns: Callable[[Floats], pd.DataFrame]
    family: Family  # as the user gave it
    seed: int
    dispersion: float | None = None

    def afresh(self, recipe: Recipe) -> Recipe:
        """The recipe that cross-validates again."""
        return replace(recipe, family=self.family, refit=replace(self, dispersion=None))

    def __call__(self, recipe: Recipe, sample: Rows) -> LearnedFit:
        """The fit to these rows. The estimator's own warnings are heard only from the first."""
        if self.dispersion is None:
            return self._cross_validated(self._provisional(recipe, sample))
        with quietly():
            return self._trained(recipe, sample, self.dispersion)

    def _trained(self, recipe: Recipe, sample: Rows, dispersion: float) -> LearnedFit:
        trained = Trained.of(self.template, self.columns, recipe, sample)
        none = np.zeros(sample.x.shape[1])
        return LearnedFit(recipe, sample, none, none > 0, dispersion, 1.0, trained=trained)

    def _with(self, fit: LearnedFit, family: Family, dispersion: float) -> LearnedFit:
        recipe = replace(fit.recipe, family=family, refit=replace(self, dispersion=dispersion))
        return replace(fit, recipe=recipe, dispersion=dispersion)

    def _provisional(self, recipe: Recipe, sample: Rows) -> LearnedFit:
        """As if all rows had one mean. The folds need some such fit, to tell copies from ties."""
        assert sample.origin is not None
        family = self.family
        family = family.with_power(float(np.mean(POWERS))) if _lacks_power(family) else family
        fit = self._trained(replace(recipe, family=family), sample, 1.0)
        means = np.full(sample.origin.max() + 1, targets(recipe, sample).mean())
        fit = replace(fit, held_out=fit.trained.linked(means))
        rows = replace(sample, frequency=case_counts(fit, sample))
        return self._with(fit, family, _likeliest(family, rows, fit.mu(rows), recipe.dispersion)[0])

    def _cross_validated(self, fit: LearnedFit) -> LearnedFit:
        rng, known = np.random.default_rng(self.seed), fit.recipe.dispersion
        refits: list[Any] = cross_fits(fit, rng, FEWEST_FOLDS).refits
        if len(refits) < 2:
            raise FitError("The learner cannot be fitted without some of its rows. It needs more.")
        held = Rows.join([rows for _, rows in refits])
        predictions = np.concatenate([each.trained.predictions(rows.x) for each, rows in refits])
        _warn_of_impossible(fit, predictions)
        eta = fit.trained.linked(predictions)
        mu = fit.recipe.link.mean(eta + held.offset)
        family = _settled(self.family, held, mu, known)
        fit = replace(fit, held_out=_by_origin(fit, held, eta))
        return self._with(fit, family, _likeliest(family, held, mu, known)[0])


def _lacks_power(family: Family) -> bool:
    return getattr(family, "power", 0) is None


def _by_origin(fit: LearnedFit, held: Rows, eta: Floats) -> Floats:
    """The held-out predictions. A copy takes that of the row which stood for it."""
    assert fit.sample.origin is not None
    found = np.full(fit.held_out.size, np.nan)
    found[held.origin] = eta
    if (sets := sets_of_copies(fit)) is not None:
        found[fit.sample.origin] = (
            pd.Series(found[fit.sample.origin]).groupby(sets).transform("first")
        )
    return found


def _warn_of_impossible(fit: LearnedFit, predictions: Floats) -> None:
    if not np.isfinite(predictions).all():
        raise FitError("The learner predicts values that are not finite.")
    family = fit.recipe.family
    least, greatest = family.support(np.ones(1))
    if count := np.count_nonzero((predictions < least) | (predictions > greatest)):
        warn(
            f"The learner gives {count:,} of {predictions.size:,} held-out rows a mean that the "
            f"{family.name} family cannot have. Such means are moved just inside its range. A "
            "forest, or a loss that suits the family, avoids this."
        )
