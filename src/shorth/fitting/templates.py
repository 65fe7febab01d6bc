"""The user's scikit-learn estimator: its seeds, and how it takes weights, groups and labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.errors import InputError, extra, first_line, warn

# CatBoost, XGBoost and scikit-learn's own boosting code categories if one of these is set.
CODING = ("cat_features", "enable_categorical", "categorical_features")


def _is_frozen(part: Any) -> bool:
    """Whether cloning gives the very same estimator back, as for a `FrozenEstimator`."""
    own = getattr(type(part), "__sklearn_clone__", None)
    return own is not None and own(part) is part


def _parameters(part: Any) -> dict[str, Any]:
    """An estimator's own parameters. Anything else has none."""
    estimator = hasattr(part, "get_params") and not isinstance(part, type)
    return part.get_params(deep=False) if estimator and not _is_frozen(part) else {}


def _is_set(option: Any) -> bool:
    return option is not None and option is not False


def _parts(whole: Any) -> Iterator[Any]:
    """An estimator and all that it holds, down to its splitters and the candidates of a search."""
    yield whole
    inside = whole if isinstance(whole, dict) else _parameters(whole)
    for each in whole if isinstance(whole, list | tuple) else inside.values():
        yield from _parts(each)


def _check(learner: Any) -> None:
    """Refuse what is no estimator, or cannot forget the rows that are to be held out."""
    if isinstance(learner, type):
        raise InputError(f"learner must be an instance, such as {learner.__name__}().")
    # Until it is fitted, a stack has predict only in its class.
    needed = ("fit", "predict", "get_params")
    if not all(hasattr(learner, name) or hasattr(type(learner), name) for name in needed):
        raise InputError(
            "learner must be a scikit-learn regressor, or a pipeline that ends in one; got "
            f"{type(learner).__name__}."
        )
    for part in filter(_is_frozen, _parts(learner)):
        cause = (
            f"The learner's {type(getattr(part, 'estimator', part)).__name__} is frozen, so no row "
            "can be held out from it, and the limits are too short if it has seen these rows."
        )
        if hasattr(part, "predict"):
            raise InputError(
                f"{cause} Pass it without FrozenEstimator. Or, if it was trained on other rows, "
                "add its predictions to the table, and name that column in the formula."
            )
        warn(f"{cause} If it has, pass it without FrozenEstimator.")


def _weight_keyword(estimator: Any) -> str | None:
    """The keyword by which `fit` takes weights when metadata routing is off; None if it cannot.

    A pipeline, a search or a target transformer hands them to the estimator inside it. A vote or a
    stack hands them to all its members, as `sample_weight`.
    """
    from sklearn.utils.validation import has_fit_parameter

    own = _parameters(estimator)
    if steps := own.get("steps"):
        inner = _weight_keyword(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    if "estimators" in own:
        members = [each for _, each in own["estimators"]] + [own.get("final_estimator")]
        found = {_weight_keyword(each) for each in members if each not in (None, "drop")}
        return "sample_weight" if found == {"sample_weight"} else None
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if "regressor" in own:  # whose default is least squares
        return "sample_weight" if own["regressor"] is None else _weight_keyword(own["regressor"])
    return _weight_keyword(own["estimator"]) if {"refit", "estimator"} <= own.keys() else None


@dataclass(frozen=True, eq=False)
class Template:
    """An unfitted clone of the user's estimator, from which every fit is cloned in turn."""

    estimator: Any
    weight_keyword: str | None  # of its `fit`
    routed: bool  # whether metadata routing was on, which refits at a later time must repeat

    @classmethod
    def of(cls, learner: Any, seed: int) -> "Template":
        """Check and clone an estimator. Each `random_state` in it that is None becomes `seed`."""
        _check(learner)
        try:
            from sklearn import get_config
            from sklearn.base import clone
            from sklearn.utils.metadata_routing import get_routing_for_object
        except ImportError:
            raise InputError(f"learner= needs scikit-learn. {extra('learner')}") from None
        try:
            estimator = clone(learner)
        except RuntimeError as error:
            raise InputError(
                "The learner must be refitted, but sklearn.clone cannot copy it. If it has a list "
                f"such as CatBoost's cat_features, give that as a tuple. {first_line(error)}."
            ) from error
        for part in _parts(estimator):
            if _parameters(part).get("random_state", seed) is None:
                part.set_params(random_state=seed)
            elif hasattr(part, "get_n_splits") and getattr(part, "random_state", seed) is None:
                part.random_state = seed
        keyword, routed = _weight_keyword(estimator), get_config()["enable_metadata_routing"]
        if routed and hasattr(routing := get_routing_for_object(estimator), "route_params"):
            keyword = "sample_weight" if routing.consumes("fit", ["sample_weight"]) else None
        return cls(estimator, keyword, routed)

    @property
    def reads_labels(self) -> bool:
        """Whether some part picks columns by name, or codes categories for itself."""
        return any(
            hasattr(part, "transformers")
            or type(part).__name__.endswith("Encoder")
            or type(part).__name__.startswith("LGBM")
            or any(_is_set(_parameters(part).get(name)) for name in CODING)
            for part in _parts(self.estimator)
        )

    def fitted(self, table: pd.DataFrame, y: Floats, weights: Floats, groups: Ints | None) -> Any:
        """A clone that is fitted to these rows.

        Weights are passed only if they differ and it takes them, and are scaled to a mean of 1 so
        that its own penalties keep their strength. Groups are passed if its `cv` splits by them.
        """
        from sklearn import config_context
        from sklearn.base import clone

        given: dict[str, Any] = {}
        if self.weight_keyword and np.ptp(weights) > 0:
            given[self.weight_keyword] = weights / weights.mean()
        if groups is not None and "Group" in type(getattr(self.estimator, "cv", None)).__name__:
            given["groups"] = groups
        with config_context(enable_metadata_routing=self.routed):
            return clone(self.estimator).fit(table, y, **given)


def unselected(fitted: Any) -> list[str]:
    """The columns that a pipeline's first step drops, if that step selects by type or pattern."""
    first = getattr(fitted, "best_estimator_", fitted)
    first = getattr(first, "regressor_", first)
    while hasattr(first, "steps"):
        first = first.steps[0][1]
    if not any(callable(columns) for *_, columns in getattr(first, "transformers", ())):
        return []
    name, action, rest = first.transformers_[-1]
    dropped = rest if (name, action) == ("remainder", "drop") else []
    return [each if isinstance(each, str) else first.feature_names_in_[each] for each in dropped]
