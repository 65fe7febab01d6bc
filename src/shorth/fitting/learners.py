"""A scikit-learn estimator, trained on `Rows` to predict their mean at one trial or exposure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from shorth.arrays import Floats
from shorth.errors import FitError, InputError, first_line
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows

LINKED: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.positive,
    "log": np.log,
    "logit": special.logit,
    "probit": special.ndtri,
    "cloglog": lambda mu: np.log(-np.log1p(-mu)),
    "inverse": np.reciprocal,
}
RAREST = 0.01  # of the average: the least mean of a response that is sometimes 0


def sizes(recipe: Recipe, rows: Rows) -> Floats:
    """What each row's mean is proportional to: its trials, or its exposure."""
    return rows.trials * (np.exp(rows.offset) if recipe.link.name == "log" else 1)


def targets(recipe: Recipe, rows: Rows) -> Floats:
    """The responses at one trial or exposure, and without any offset."""
    return (rows.y - rows.offset * (recipe.link.name == "identity")) / sizes(recipe, rows)


def precisions(recipe: Recipe, rows: Rows) -> Floats:
    """The targets' weights: how often each counts, over its share of the family's variance."""
    size, family = sizes(recipe, rows), recipe.family
    return rows.fitting_weights * (
        (size / family.residual_unit(size)) ** 2 if family.scaled else size
    )


def _least_mean(target: Floats, weights: Floats) -> float:
    """A learner may predict 0 or less, which no number of rows can show a positive mean to be."""
    if not target.any():
        raise FitError("Every response is at the same end of its range, so nothing can be learnt.")
    half = target[target > 0].min() / 2
    return float(
        half if target.min() > 0 else min(half, RAREST * np.average(target, weights=weights))
    )


def weight_keyword(estimator: Any) -> str | None:
    """That by which the estimator's `fit` takes weights, if it does."""
    from sklearn.utils.validation import has_fit_parameter

    if steps := getattr(estimator, "steps", None):
        inner = weight_keyword(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    searched = hasattr(estimator, "refit") and hasattr(estimator, "estimator")  # as GridSearchCV
    return weight_keyword(estimator.estimator) if searched else None


@dataclass(frozen=True, eq=False)
class Trained:
    """A fitted clone of the user's estimator."""

    estimator: Any
    columns: Callable[[Floats], pd.DataFrame]  # from a design matrix to what the estimator takes
    link: str
    bounds: tuple[float, float]  # of a mean that the family can have

    @classmethod
    def of(
        cls, template: Any, columns: Callable[[Floats], pd.DataFrame], recipe: Recipe, sample: Rows
    ) -> "Trained":
        """The rows go in their table's order, and not in the sample's, which is by response."""
        from sklearn.base import clone

        if sample.origin is not None:
            sample = sample[np.argsort(sample.origin, kind="stable")]
        target, weights = targets(recipe, sample), precisions(recipe, sample)
        family, low, high = recipe.family, -np.inf, np.inf
        if family.least >= 0:
            low = _least_mean(target, weights)
        if family.support(np.ones(1))[1][0] == 1:
            high = 1 - _least_mean(1 - target, weights)
        keyword = weight_keyword(template) if np.ptp(weights) > 0 else None
        extra = {keyword: weights / weights.mean()} if keyword else {}
        try:
            fitted = clone(template).fit(columns(sample.x), target, **extra)
        except Exception as error:  # anything can go wrong in the user's own code
            raise FitError(f"The learner could not be fitted: {first_line(error)}") from error
        return cls(fitted, columns, recipe.link.name, (low, high))

    def predictions(self, x: Floats) -> Floats:
        """The estimator's own. A classifier's are its probabilities of a success."""
        if not len(x):
            return np.empty(0)
        try:
            if hasattr(self.estimator, "classes_"):
                return self.estimator.predict_proba(self.columns(x))[:, -1].astype(float)
            return np.asarray(self.estimator.predict(self.columns(x)), float).reshape(len(x))
        except Exception as error:
            raise InputError(f"The learner could not predict: {first_line(error)}") from error

    def linked(self, predictions: Floats) -> Floats:
        """Predictions on the link's scale, once they are within their bounds."""
        return LINKED[self.link](np.clip(predictions, *self.bounds))
