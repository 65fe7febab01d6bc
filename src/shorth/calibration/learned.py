"""A fit whose mean comes from a scikit-learn learner, and whose dispersion is cross-validated.

A learner may fit its own rows as closely as it likes, so their residuals say nothing. The response
has its family's distribution about the learner's mean, with the dispersion under which held-out
rows are likeliest. That dispersion holds the learner's estimation error as well as the noise.

A row has the response y, the mean μ and the linear predictor η = g(μ), for the link g. Its family
has the density f(y | μ, φ), with the dispersion φ. A *scaled* family has the variance φ V(μ) / w,
for a prior weight w. A row's *origin* is its number in the training table.

The learner is trained on *targets* y / s, for a row's size s: its trials, times exp(offset) under a
log link. Under the identity link the offset is first subtracted from y. `trained.linked` applies g
to a predicted target, after clipping that just inside the family's range so that g is finite.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from shorth.arrays import Bools, Floats
from shorth.calibration.duplicates import case_counts, duplicate_sets
from shorth.calibration.folds import FEWEST_FOLDS, cross_fits, origins
from shorth.errors import FitError, InputError, warn
from shorth.families import Family
from shorth.families.tweedie import POWERS
from shorth.fitting.effects.base import Effects
from shorth.fitting.fit import Fit
from shorth.fitting.learners import Trained, targets
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.templates import Template
from shorth.quiet import quietly

# The range in which a log dispersion is sought. It runs from 1.5e-8, which is as good as none for a
# count, to 160,000. The ends are conventions, meant to be wider than any real need.
LOG_DISPERSIONS = -18.0, 12.0
NO_ERRORS = (
    "A learner's mean has no standard error, and resampling would miss its bias. So a model with "
    "learner= gives no limits for a mean, a total, a quantile, replicates or a coefficient. Use "
    "predict_interval, or fit the formula without the learner."
)


class _HeldOutGroups(Effects):
    """No random effects, but a spread that rests on whole groups."""

    def prediction_df(self, rows: Rows, share: Floats, within: float) -> Floats:
        """At most J - 1 for J groups, since the spread is found from one row of each."""
        return np.full(len(rows), min(within, self.fixed.sample.dependence.sizes[0] - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedFit(Fit):
    """A fit with a learner's predictions in place of coefficients."""

    trained: Trained
    held_out: Floats = field(default_factory=lambda: np.empty(0))  # g(prediction), or NaN

    @property
    def kept(self) -> Bools:
        """Which terms the model holds: all, since the learner is given every one."""
        return np.ones(len(self.recipe.terms.needs), bool)

    @cached_property
    def effects(self) -> Effects:
        """None, though groups limit the degrees of freedom."""
        return Effects(self) if self.sample.groups is None else _HeldOutGroups(self)

    def eta(self, rows: Rows) -> Floats:
        """η = g(prediction) + offset, for the link g.

        A training row has the prediction that was made without it, which `held_out` keeps by
        origin. A new row, or one that was never held out, has that of the learner trained on all
        the rows.
        """
        own = np.full(len(rows), np.nan)
        if rows.origin is not None and self.held_out.size:
            own = self.held_out[rows.origin]
        new = np.isnan(own)
        own[new] = self.trained.linked(self.trained.predictions(rows.x[new]))
        return own + rows.offset

    def error_variance(self, rows: Rows) -> Floats:
        """Var(η̂ - η), which is taken as 0 because the dispersion holds it already."""
        return np.zeros(len(rows))

    @cached_property
    def whitener(self) -> tuple[Floats, Floats]:
        """Refuse, as a learner has no information matrix. Every standard error would need this."""
        raise InputError(NO_ERRORS)


def _likeliest(family: Family, held: Rows, mu: Floats, known: float | None) -> tuple[float, float]:
    """The maximum-likelihood dispersion φ of the held-out rows, and the loss at that φ.

    The loss is the mean of -log f(y | μ, φ), weighted by the rows' frequencies. The first of these
    cases that applies gives φ.

    1. A `known` φ stands. Failing that, a family with no dispersion has φ = 1.
    2. A quasi-likelihood family has no f to maximise, so its loss is NaN. It takes Pearson's
       estimate P, the weighted mean of w (y - μ)² / V(μ), where `residual_unit` is √V.
    3. Any other scaled family minimises the loss over log φ within log P + `LOG_DISPERSIONS` / 2.
       Half the range is ample, since P already has the response's units.
    4. The rest minimise it over log φ within `LOG_DISPERSIONS`.

    The search finds φ to a relative 1e-6, far under its sampling error. Residuals that are 1e-12 of
    the responses are rounding error, so a P under 1e-24 times the mean of y² / V(μ) is an exact
    fit, which is refused.
    """

    def loss(log_dispersion: float) -> float:
        """The weighted mean of -log f(y | μ, φ), at this log φ."""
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
    """The family, with any Tweedie power chosen by the held-out rows' profile likelihood.

    The power ξ of V(μ) = μ^ξ maximises max_φ Σ log f(y | μ, φ, ξ), or that sum at a `known` φ. The
    sum is over the `held` rows, at their means `mu` and weighted by their frequencies. ξ is sought
    within `POWERS`, 1.02 to 1.98, just inside the range from 1 (Poisson) to 2 (gamma). It is found
    to 0.005, which changes V by about 1% for each tenfold change in μ. A family with no power to
    estimate is returned as it is.
    """
    if not _lacks_power(family):
        return family
    found = optimize.minimize_scalar(
        lambda power: _likeliest(family.with_power(power), held, mu, known)[1],  # the loss
        bounds=POWERS,
        options={"xatol": 5e-3},
    )
    return family.with_power(float(found.x))


@dataclass(frozen=True, eq=False)
class Learner:
    """A recipe's `refit`. The first fit cross-validates, and later ones keep its dispersion."""

    template: Template
    columns: Callable[[Floats], pd.DataFrame]
    family: Family  # as the user gave it
    seed: int
    dispersion: float | None = None

    def afresh(self, recipe: Recipe) -> Recipe:
        """The recipe with the dispersion and any power forgotten, so that it cross-validates."""
        return replace(recipe, family=self.family, refit=replace(self, dispersion=None))

    def __call__(self, recipe: Recipe, sample: Rows) -> LearnedFit:
        """Train the learner on the sample, and give it a dispersion.

        The first fit has no dispersion yet, and finds one by cross-validation. Later fits keep
        that, and silence the estimator's warnings, which the first has given.
        """
        if self.dispersion is None:
            return self._cross_validated(self._provisional(recipe, sample))
        with quietly():
            return self._trained(recipe, sample, self.dispersion)

    def _trained(self, recipe: Recipe, sample: Rows, dispersion: float) -> LearnedFit:
        """Train a clone of the estimator on the sample, and give it this dispersion.

        The fit has no coefficients, so they are all 0 and inactive. Its `model_df` is 1, as for one
        common mean: held-out residuals lose no degrees of freedom to the learner's flexibility.
        """
        trained = Trained.of(self.template, self.columns, recipe, sample)
        none = np.zeros(sample.x.shape[1])
        return LearnedFit(recipe, sample, none, none > 0, dispersion, model_df=1.0, trained=trained)

    def _with(self, fit: LearnedFit, family: Family, dispersion: float) -> LearnedFit:
        """The fit with this family and dispersion, which its recipe's later refits keep too."""
        recipe = replace(fit.recipe, family=family, refit=replace(self, dispersion=dispersion))
        return replace(fit, recipe=recipe, dispersion=dispersion)

    def _provisional(self, recipe: Recipe, sample: Rows) -> LearnedFit:
        """The trained learner, with the dispersion that the rows have about one common mean.

        Each row gets the mean μ = g⁻¹{g(t̄) + offset}, where t̄ is the unweighted mean of the
        targets y / s. The dispersion is `_likeliest` at those means: as a rule it maximises Σ c log
        f(y | μ, φ), where c is the number of cases that a row stands for. A Tweedie power that is
        still to be estimated is 1.5, the middle of `POWERS`.

        Making the folds needs some distribution, to tell duplicate rows from chance ties. A rough
        one serves, since that test also has two estimates of a tie's probability that need no
        model.
        """
        family = self.family
        family = family.with_power(float(np.mean(POWERS))) if _lacks_power(family) else family
        fit = self._trained(replace(recipe, family=family), sample, dispersion=1.0)  # a placeholder
        means = np.full(origins(sample).max() + 1, targets(recipe, sample).mean())
        fit = replace(fit, held_out=fit.trained.linked(means))
        rows = replace(sample, frequency=case_counts(fit, sample))
        dispersion, _ = _likeliest(family, rows, fit.mu(rows), recipe.dispersion)
        return self._with(fit, family, dispersion)

    def _cross_validated(self, fit: LearnedFit) -> LearnedFit:
        """The fit with held-out predictions for its rows, and the dispersion that suits those.

        The dispersion and any Tweedie power maximise Σ c log f(y | μ, φ), for the rows' frequencies
        c and their held-out means μ = g⁻¹{g(prediction) + offset}. `_likeliest` and `_settled` have
        the exceptions. A learner is slow, so it gets only `FEWEST_FOLDS`, which is five, the least
        in common use. At least two must succeed, so that the estimate rests on more than one refit.
        """
        rng, known = np.random.default_rng(self.seed), fit.recipe.dispersion
        refits: list[Any] = cross_fits(fit, rng, FEWEST_FOLDS, every_row=True).refits
        if len(refits) < 2:
            raise FitError("The learner cannot be fitted without some of its rows. It needs more.")
        held = Rows.join([rows for _, rows in refits])
        predictions = np.concatenate([each.trained.predictions(rows.x) for each, rows in refits])
        _warn_of_impossible(fit, predictions)
        eta = fit.trained.linked(predictions)
        mu = fit.recipe.link.mean(eta + held.offset)
        family = _settled(self.family, held, mu, known)
        fit = replace(fit, held_out=_by_origin(fit, held, eta))
        dispersion, _ = _likeliest(family, held, mu, known)
        return self._with(fit, family, dispersion)


def _lacks_power(family: Family) -> bool:
    """Whether this is a Tweedie family whose power is still to be estimated."""
    return getattr(family, "power", 0) is None  # the 0 is for families that have no power


def _by_origin(fit: LearnedFit, held: Rows, eta: Floats) -> Floats:
    """Each training row's held-out g(prediction), by origin; NaN if it was never held out.

    `eta` has those of the `held` rows, without their offsets. Of a set of duplicate rows only one
    is held out, and all take its value.
    """
    found, own = np.full(fit.held_out.size, np.nan), origins(fit.sample)
    found[held.origin] = eta
    if (sets := duplicate_sets(fit)) is not None:
        found[own] = pd.Series(found[own]).groupby(sets).transform("first")
    return found


def _warn_of_impossible(fit: LearnedFit, predictions: Floats) -> None:
    """Refuse predictions that are not finite, and warn of any outside the family's support."""
    if not np.isfinite(predictions).all():
        raise FitError("The learner predicts values that are not finite.")
    family = fit.recipe.family
    least, greatest = family.support(np.ones(1))  # at one trial, as the targets are
    if count := np.count_nonzero((predictions < least) | (predictions > greatest)):
        warn(
            f"The learner gives {count:,} of {predictions.size:,} held-out rows a mean that the "
            f"{family.name} family cannot have. Such means are moved just inside its range. A "
            "forest, or a loss that suits the family, avoids this."
        )
