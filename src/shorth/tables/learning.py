"""Fitting a formula's columns by a learner: what it is given, and what it cannot be asked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.calibration.learned import LearnedFit, Learner
from shorth.errors import FitError, InputError, extra, warn
from shorth.families import Family, Link
from shorth.fitting import learners
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.splits import row_keys
from shorth.quiet import entry_point
from shorth.tables import formula, frames, syntax
from shorth.tables.building import TableFit, encode
from shorth.tables.design import Design
from shorth.tables.roles import Roles, learn

FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor's levels, and how to read them back from its columns of the design."""

    levels: tuple[Any, ...]
    codes: Floats  # of each level's row of those columns

    def read(self, block: Floats) -> pd.Categorical:
        """Each row's level."""
        order = self.codes.argsort()
        between = (self.codes[order][1:] + self.codes[order][:-1]) / 2
        return pd.Categorical.from_codes(order[between.searchsorted(row_keys(block))], self.levels)


@dataclass(frozen=True, eq=False)
class Columns:
    """From a design matrix to the learner's table. A factor is one column, or indicators."""

    parts: list[tuple[str, Ints, Factor | None]]
    indicators: bool = False

    @classmethod
    def of(cls, design: Design, table: pd.DataFrame) -> "Columns":
        """A column of the table keeps its name. Any other has the design's, such as `log(x)`."""
        x, parts = design.matrix(table)[0], list[tuple[str, Ints, Factor | None]]()
        for at, term in enumerate(design.term_names):
            own = np.flatnonzero(design.terms.of_column == at)
            name = term if term in design.variables else _factored(term)
            variable = design.variables.get(name or "")
            if name and variable and variable.levels is not None:
                level = pd.Categorical(variable.read(variable.column(table, name)), variable.levels)
                first = np.unique(level.codes, return_index=True)[1]
                parts.append((name, own, Factor(variable.levels, row_keys(x[np.ix_(first, own)]))))
            elif name and variable and (variable.truth or term == name):
                parts.append((name, own[-1:], None))
            else:
                parts += [(design.names[each], np.array([each]), None) for each in own]
        return cls(parts)

    def __call__(self, x: Floats) -> pd.DataFrame:
        """The table of these rows."""
        columns = {
            name: factor.read(x[:, own]) if factor else x[:, own[0]]
            for name, own, factor in self.parts
        }
        if not self.indicators:
            return pd.DataFrame(columns)
        found: dict[str, Floats] = {}
        for name, values in columns.items():
            if isinstance(values, pd.Categorical):
                found |= {
                    frames.spare_name(f"{name}_{level}", columns): (values.codes == at) * 1.0
                    for at, level in enumerate(values.categories)
                }
            else:
                found[name] = values
        return pd.DataFrame(found)


def _factored(term: str) -> str | None:
    """The column in a term such as `C(x)`."""
    return syntax.factored(term) if term.startswith("C(") and "):" not in term else None


def _template(learner: Any, seed: int) -> Any:
    """An unfitted clone, whose chance is fixed wherever the user left it open."""
    if isinstance(learner, type):
        raise InputError(f"learner must be an instance, such as {learner.__name__}().")
    if not all(hasattr(learner, name) for name in ("fit", "predict", "get_params")):
        raise InputError(
            "learner must be a scikit-learn regressor, or a pipeline that ends in one; got "
            f"{type(learner).__name__}."
        )
    try:
        from sklearn.base import clone
    except ImportError:
        raise InputError(f"learner= needs scikit-learn. {extra('learner')}") from None
    template = clone(learner)
    unset = (name for name, value in template.get_params().items() if value is None)
    return template.set_params(
        **{name: seed for name in unset if name.split("__")[-1] == "random_state"}
    )


def _reads_labels(template: Any) -> bool:
    """Whether the estimator picks columns by name, or codes categories for itself."""
    parts = [template, *template.get_params().values()]
    return any(
        hasattr(part, "transformers")
        or type(part).__name__.endswith("Encoder")
        or getattr(part, "categorical_features", None) is not None
        for part in parts
    )


def _check_model(family: Family, named: dict[str, Any], options: dict[str, Any]) -> None:
    if family.survival:
        raise InputError(
            "A learner cannot be fitted to censored times. If none is censored, use family='gamma'."
        )
    if family.inflated or (family.discrete and family.least > 0):
        raise InputError(
            f"A learner predicts the mean, which is not what the {family.name} family models. Use "
            "family='negative-binomial': the default interval adapts to its zeros."
        )
    if named["groups"] is not None:
        raise InputError(
            "A learner has no random effects. Leave out groups, and name its column in the formula."
        )
    if named["time"] is not None:
        raise InputError("A learner cannot allow for time. Fit the formula without the learner.")
    for name in ("select", "inflation"):
        if options[name] is not None:
            raise InputError(
                f"{name} does not apply with a learner. A pipeline can select columns."
            )


def _check_sample(template: Any, recipe: Recipe, sample: Rows) -> None:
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
    binary = family.has_trials and sample.trials.max() == 1
    if (
        hasattr(template, "__sklearn_tags__")
        and is_classifier(template)
        and not (binary and hasattr(template, "predict_proba"))
    ):
        raise InputError(
            "learner is a classifier, which suits only a yes-or-no response, and needs "
            "predict_proba. Use a regressor."
        )
    family.check(sample)
    if np.ptp(sample.fitting_weights) > 0 and learners.weight_keyword(template) is None:
        warn(
            "The learner takes no sample_weight, so its mean treats all rows alike. Its intervals "
            "do allow for the weights."
        )


def _fitted(recipe: Recipe, sample: Rows, learner: Learner, columns: Columns) -> LearnedFit:
    """With factors in the form that the estimator seems to want, and failing that in the other."""
    indicators = not _reads_labels(learner.template)
    first, second = (
        replace(learner, columns=replace(columns, indicators=each))
        for each in (indicators, not indicators)
    )
    try:
        return first(recipe, sample)
    except FitError as error:
        if not any(factor for *_, factor in columns.parts):
            raise
        try:
            return second(recipe, sample)
        except FitError:
            raise error from error.__cause__


@entry_point
def from_learner(
    estimator: Any,
    text: str,
    data: Any,
    family: Family,
    link: Link,
    rng: np.random.Generator,
    named: dict[str, Any],
    event_value: Any,
    **options: Any,
) -> TableFit:
    """Fit a formula's columns by an estimator. The other arguments are those of `from_formula`."""
    seed = int(rng.integers(2**31))
    template, frame = _template(estimator, seed), frames.as_frame(data)
    _check_model(family, named, options)
    left, right = formula.split(text, frame.columns)
    roles = learn(Roles(family, left, **named), link.name, frame, event_value)
    encoder, complete = encode(right, frame, roles)
    encoder = replace(encoder, roles=encoder.roles.remembering(complete))
    if encoder.design.smooth_of is not None:
        raise InputError("A learner finds its own curves. Write x in place of s(x).")
    if not encoder.design.term_names:
        raise InputError("A learner needs at least one predictor in the formula.")
    known = options["dispersion"]
    recipe = Recipe(
        family, link, encoder.design.terms, known, vouched=known is not None, learned=True
    )
    sample, columns = encoder.sample(complete), Columns.of(encoder.design, complete)
    _check_sample(template, recipe, sample)
    fit = _fitted(recipe, sample, Learner(template, columns, family, seed), columns)
    kept = frames.only(frame, roles.columns() + list(encoder.variables))
    return TableFit(
        fit, encoder, kept, pd.Series(name="coefficient", dtype=float), fit.trained.estimator
    )
