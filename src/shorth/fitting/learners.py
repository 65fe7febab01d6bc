"""A scikit-learn estimator, trained on `Rows` to predict their mean at one trial or exposure.

A row of size s (its trials, or its exposure) has the mean s m(x). The estimator learns m from the
targets y / s, weighted by their precisions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import FitError, InputError, first_line
from shorth.families import Link
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.templates import Template

# The floor under a predicted mean, as a share of the average, where some responses are 0. It is a
# convention: a higher floor overstates rare events, and a lower one lets a single event at a
# prediction of 0 become an extreme residual.
RAREST = 0.01


def sizes(recipe: Recipe, rows: Rows) -> Floats:
    """The size s to which each row's mean is proportional: trials, times exp(offset) under a log
    link.
    """
    return rows.trials * (np.exp(rows.offset) if recipe.link.name == "log" else 1)


def targets(recipe: Recipe, rows: Rows) -> Floats:
    """The responses per unit of size, y / s. Under the identity link the offset is subtracted
    first.
    """
    y = rows.y - rows.offset if recipe.link.name == "identity" else rows.y
    return y / sizes(recipe, rows)


def precisions(recipe: Recipe, rows: Rows) -> Floats:
    """The weights of the targets y / s: their inverse variances, up to a function of the mean m.

    Let w be the prior weight times any frequency. A `scaled` family has Var(y) = φ V(s m) / w, for
    a dispersion φ and a variance function V that is a power of the mean (`residual_unit` is √V). So
    Var(y / s) ∝ V(s) / (w s²), and the weight is w s² / V(s).

    Any other family gets w s, since Var(y / s) is m / s for a Poisson count and m (1 − m) / s for a
    binomial one. For an overdispersed count that is only a working weight.
    """
    size, family = sizes(recipe, rows), recipe.family
    if family.scaled:
        return rows.fitting_weights * (size / family.residual_unit(size)) ** 2
    return rows.fitting_weights * size


def _least_mean(target: Floats, weights: Floats) -> float:
    """A positive floor for predictions of a nonnegative target, so that their link is finite.

    A learner may predict 0 or less, though no data can show that a mean is exactly 0. The floor is
    half the least positive target, the usual stand-in for a value under a detection limit. If some
    targets are 0 the mean may be far below that, so the floor is at most `RAREST` times the
    targets' average, weighted by `weights`. Targets that are all 0 are refused.
    """
    if not target.any():
        raise FitError("Every response is at the same end of its range, so nothing can be learnt.")
    half = float(target[target > 0].min() / 2)
    if target.min() > 0:
        return half
    return min(half, RAREST * float(np.average(target, weights=weights)))


@dataclass(frozen=True, eq=False)
class Trained:
    """A fitted clone of the user's estimator."""

    estimator: Any
    columns: Callable[[Floats], pd.DataFrame]  # from a design matrix to what the estimator takes
    link: Link
    bounds: tuple[float, float]  # of a mean that the family can have

    @classmethod
    def of(
        cls,
        template: Template,
        columns: Callable[[Floats], pd.DataFrame],
        recipe: Recipe,
        sample: Rows,
    ) -> "Trained":
        """Fit a clone of `template` to the sample's targets y / s, weighted by their precisions.

        `columns` turns a design matrix into the table that the estimator takes. The rows go in
        their table's order (`origin`), since the sample may be sorted by response, which would
        spoil an estimator's own unshuffled folds.

        So that the link is finite, the means of a nonnegative response (the family's `least` is 0
        or more) are bounded below by `_least_mean` of the targets, and those of a proportion above
        by 1 − `_least_mean`(1 − targets).
        """
        if sample.origin is not None:
            sample = sample[np.argsort(sample.origin, kind="stable")]
        target, weights = targets(recipe, sample), precisions(recipe, sample)
        family = recipe.family
        low, high = -np.inf, np.inf
        if family.least >= 0:
            low = _least_mean(target, weights)
        _, greatest = family.support(np.ones(1))
        if greatest[0] == 1:  # a proportion
            high = 1 - _least_mean(1 - target, weights)
        try:
            fitted = template.fitted(columns(sample.x), target, weights, sample.groups)
        except Exception as error:  # anything can go wrong in the user's own code
            raise FitError(f"The learner could not be fitted: {first_line(error)}") from error
        return cls(fitted, columns, recipe.link, (low, high))

    def predictions(self, x: Floats) -> Floats:
        """The estimator's predicted means for a design matrix; for a classifier, P(success).

        Success is the last of a classifier's sorted classes, so its probability is the last column.
        """
        if not len(x):
            return np.empty(0)
        try:
            if len(getattr(self.estimator, "classes_", ())):  # a CatBoost regressor has none
                return self.estimator.predict_proba(self.columns(x))[:, -1].astype(float)
            return np.asarray(self.estimator.predict(self.columns(x)), float).reshape(len(x))
        except Exception as error:
            raise InputError(f"The learner could not predict: {first_line(error)}") from error

    def linked(self, predictions: Floats) -> Floats:
        """The linear predictors g(m) of predicted means m, after clipping those to `bounds`."""
        return self.link.linked(np.clip(predictions, *self.bounds))
