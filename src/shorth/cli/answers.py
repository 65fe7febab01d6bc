"""The questions that the command can put to a model: limits, totals and chances."""

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.cli.arguments import INTERVAL, Arguments, given
from shorth.errors import InputError, warn
from shorth.model import Model
from shorth.tables import frames, scales

NOT_FOR_TOTALS = (
    "draws",
    "d",
    "survived",
    "randomised",
    "simultaneous",
    "exceed",
)


def wants_total(arguments: Arguments) -> bool:
    """Whether rows are to be summed. Flags that a total has no use for are refused."""
    if not (arguments.get("total") or arguments.get("by")):
        return False
    for name in NOT_FOR_TOTALS:
        if arguments.get(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to a total.")
    if arguments.get("tails") not in (None, "equal"):
        raise InputError("A total's limits always have equal tails.")
    return True


def totals(model: Model, new: pd.DataFrame, arguments: Arguments) -> pd.DataFrame:
    """A row for each total."""
    names = "by", "level", "method", "side", "back_transform", "seed"
    return model.predict_total(new, **given(arguments, dict.fromkeys(names)))


def _thresholds(model: Model, new: pd.DataFrame, arguments: Arguments) -> Floats:
    """The values of `--exceed`, on the scale of the model's distribution."""
    value, roles = arguments["exceed"], model._built.encoder.roles
    if isinstance(value, str):
        values = frames.numbers(frames.column(new, value, "--exceed"))
    elif np.isfinite(value):
        values = np.full(len(new), value)
    else:
        raise InputError(f"--exceed must be a column or a finite number; got {value}.")
    if arguments.get("back_transform") and scales.computed(roles):
        column = scales.inverse(roles)[0]
        return roles.values(roles.response, pd.DataFrame({column: values}, new.index)).to_numpy()
    return values if roles.per is None else values * roles.unit(new) + 1e-9


def _chances(model: Model, new: pd.DataFrame, arguments: Arguments) -> Floats:
    method = arguments["method"] or "auto"
    if method not in ("auto", "conformal", "improved", "quantile"):
        raise InputError(
            f"--exceed needs a distribution, and --method {method} gives only limits. "
            "Use auto, improved or quantile."
        )
    options = given(arguments, dict.fromkeys(("survived", "seed")))
    predictive = model.predict_distribution(
        new, method=method.replace("quantile", "estimative"), **options
    )
    return predictive.sf(_thresholds(model, new, arguments))


def intervals(
    model: Model, new: pd.DataFrame, own_rows: bool, arguments: Arguments
) -> pd.DataFrame:
    """Each row's limits, and its chance of exceeding a value if that was asked."""
    options = given(arguments, INTERVAL | dict.fromkeys(("simultaneous", "back_transform", "seed")))
    found = model.predict_interval(None if own_rows else new, **options)
    if arguments.get("exceed") is not None:
        found["exceeds"] = _chances(model, new, arguments)
    if scale := found.columns.name:
        way_back = scales.way_back(model._built.encoder.roles)
        warn(f"The limits are for {scale}, and not in the units of its column.{way_back}")
    return found
