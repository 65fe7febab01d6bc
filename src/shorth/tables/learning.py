"""Fitting a formula's columns by a learner: what it is given, and what it cannot be asked."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.calibration.learned import LearnedFit, Learner
from shorth.errors import FitError, InputError, listing, warn
from shorth.families import Family, Link
from shorth.fitting.learners import Trained
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.templates import Template, unselected
from shorth.quiet import entry_point, quietly
from shorth.tables import design, formula, frames
from shorth.tables.building import TableFit, encode
from shorth.tables.inputs import Columns, Marked
from shorth.tables.roles import roles_and_terms

FEWEST_ROWS = 10
FEWEST_GROUPS = 3  # so that a refit without one can still hold another out


def _check_model(family: Family, options: dict[str, Any]) -> None:
    if family.survival:
        raise InputError(
            "A learner cannot be fitted to censored times. If none is censored, use family='gamma'."
        )
    if family.inflated or (family.discrete and family.least > 0):
        raise InputError(
            f"A learner predicts the mean, which is not what the {family.name} family models. Use "
            "family='negative-binomial': the default interval adapts to its zeros."
        )
    if "time" in options:
        raise InputError("A learner cannot allow for time. Fit the formula without the learner.")
    if name := next((each for each in ("select", "inflation") if each in options), None):
        raise InputError(f"{name} does not apply with a learner. A pipeline can select columns.")


def _check_sample(template: Template, recipe: Recipe, sample: Rows) -> None:
    from sklearn.base import is_classifier

    family, link = recipe.family, recipe.link.name
    if len(sample) < FEWEST_ROWS:
        raise InputError(f"A learner needs at least {FEWEST_ROWS} rows; there are {len(sample)}.")
    if sample.offset.any() and link != "log" and not (link == "identity" and family.least < 0):
        raise InputError(
            f"A learner cannot take an offset under this family's {link} link. Make it a predictor."
        )
    if link != "identity" and family.least < 0:
        raise InputError(f"A learner finds its own curve, so leave out link='{link}'.")
    estimator, binary = template.estimator, family.has_trials and sample.trials.max() == 1
    classifies = hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
    if classifies and not (binary and hasattr(estimator, "predict_proba")):
        raise InputError(
            "learner is a classifier, which suits only a yes-or-no response, and needs "
            "predict_proba. Use a regressor."
        )
    family.check(sample)
    if np.ptp(sample.fitting_weights) > 0 and template.weight_keyword is None:
        warn(
            "The learner takes no sample_weight, so its mean treats all rows alike. Its intervals "
            "do allow for the weights."
        )


def _groups(table: pd.DataFrame, name: str) -> Ints:
    """Each row's group, numbered from 0."""
    codes, distinct = frames.factorise(table[name])
    if len(distinct) < FEWEST_GROUPS:
        raise InputError(
            f"A learner needs at least {FEWEST_GROUPS} groups to hold out; '{name}' has "
            f"{len(distinct)}. Leave out groups, and name its column in the formula."
        )
    return codes


def _fitted(recipe: Recipe, sample: Rows, learners: list[Learner]) -> LearnedFit:
    """The fit of the first learner that can take its table. If none can, the first one's error."""
    try:
        return learners[0](recipe, sample)
    except FitError:
        for learner in learners[1:]:
            with suppress(FitError):
                return learner(recipe, sample)
        raise


def _takes(trained: Trained, row: Floats) -> bool:
    """Whether the learner predicts a row with a gap, whatever label stands for a new level."""
    assert isinstance(trained.columns, Columns)
    other = replace(trained, columns=replace(trained.columns, spare=1))
    with quietly(), suppress(InputError):
        first, second = (each.predictions(row) for each in (trained, other))
        return bool(np.isfinite(first).all() and np.allclose(first, second, atol=0))
    return False


def _trained(
    template: Template, seed: int, recipe: Recipe, sample: Rows, tables: list[Columns]
) -> LearnedFit:
    """The fit to a table that the learner can take. Its selectors may ask for categories."""
    learners = [Learner(template, each, recipe.family, seed) for each in tables]
    fit, forms = _fitted(recipe, sample, learners), [each.form for each in tables]
    if (missed := unselected(fit.trained.estimator)) and "categories" in forms:
        with suppress(FitError):
            other = learners[forms.index("categories")](recipe, sample)
            fit = other if len(unselected(other.trained.estimator)) < len(missed) else fit
    if dropped := unselected(fit.trained.estimator):
        warn(
            f"The learner's column selectors leave out {listing(dropped)}. It gets the table's own "
            "types, and C(x) of numbers as a category. Select those too, or shorten the formula."
        )
    return fit


@entry_point
def from_learner(
    estimator: Any,
    text: str,
    frame: pd.DataFrame,
    family: Family,
    link: Link,
    rng: np.random.Generator,
    **options: Any,
) -> TableFit:
    """Fit a formula's columns by an estimator. `options` has those of `shorth.fit` that are set."""
    seed, known = int(rng.integers(2**31)), options.get("dispersion")
    template = Template.of(estimator, seed)
    _check_model(family, options)
    roles, right = roles_and_terms(text, frame, family, link, options, random=False)
    if roles.groups is not None:
        groups = frames.column(frame, roles.groups)
        frames.refuse(groups, groups.isna().to_numpy(), "a row is held out with its group")

    def built(gappy: list[str]) -> TableFit:
        """The fit. Rows that lack a `gappy` predictor stay, and those that lack another go."""
        filled = frame.copy(deep=False)
        for name in gappy:  # a neighbour's value changes no spline's knots or factor's levels
            filled[name] = frames.column(frame, name).ffill().bfill().array
        encoder, complete = encode(right, filled, roles)
        if encoder.design.smooth_of is not None:
            raise InputError("A learner finds its own curves. Write x in place of s(x).")
        if not encoder.design.term_names:
            raise InputError("A learner needs at least one predictor in the formula.")
        marked = Marked.of(encoder.design, complete, gappy)
        encoder = replace(encoder, design=marked, roles=roles.remembering(complete), structure=None)
        sample = encoder.sample(frame if gappy else complete)
        if roles.groups is not None:
            sample = replace(sample, groups=_groups(complete, roles.groups)[sample.origin])
        recipe = Recipe(family, link, marked.terms, known, vouched=bool(known), learned=True)
        _check_sample(template, recipe, sample)
        tables = Columns.of(marked, complete, frame).alternatives(template.reads_labels)
        fit = _trained(template, seed, recipe, sample, tables)
        encoder = replace(encoder, design=replace(marked, takes=partial(_takes, fit.trained)))
        kept = frames.only(frame, roles.columns() + list(encoder.variables))
        no_coefficients = pd.Series(name="coefficient", dtype=float)
        return TableFit(fit, encoder, kept, no_coefficients, fit.trained.estimator)

    free = [name for name in frame.columns if name not in roles.columns()]
    read = [name for name in design.predictors_of(formula.terms(right, free)) if name in free]
    if gappy := [name for name in read if frames.column(frame, name).hasnans]:
        with suppress(InputError):  # only trying can tell whether it takes missing values
            return built(gappy)
    return built([])
