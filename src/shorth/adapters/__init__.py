"""Taking over a model that statsmodels, pyGAM or lifelines has fitted."""

from importlib import import_module
from numbers import Real
from typing import Any

from shorth.errors import InputError
from shorth.quiet import entry_point
from shorth.tables.building import TableFit

_MODULES = {"statsmodels": "of_statsmodels", "pygam": "of_pygam", "lifelines": "of_lifelines"}


@entry_point
def adapt(result: Any, data: Any, names: dict[str, Any]) -> TableFit:
    """Adapt a fitted object. `names` says which columns hold its trials, exposure and so on."""
    for role in ("trials", "exposure", "offset", "weights", "response"):
        if not isinstance(names[role], str | Real | None):
            raise InputError(f"{role} must be a column's name; got {type(names[role]).__name__}.")
    for ancestor in type(result).__mro__:
        if module := _MODULES.get(ancestor.__module__.partition(".")[0]):
            return import_module(f"{__name__}.{module}").adapt(result, data, names)
    if all(hasattr(result, name) for name in ("fit", "predict", "get_params")):
        raise InputError(
            f"{type(result).__name__} is a scikit-learn estimator, which must be fitted again on "
            "held-out rows. Call shorth.fit('y ~ a + b', data, family, learner=estimator)."
        )
    raise InputError(
        "from_fitted takes a fitted statsmodels, pyGAM or lifelines model; got "
        f"{type(result).__name__}."
    )
