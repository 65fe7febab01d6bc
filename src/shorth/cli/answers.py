"""The questions that the command can put to a model: limits, totals and chances."""

import pandas as pd

from shorth.arrays import Floats
from shorth.cli.arguments import INTERVAL, Arguments, given
from shorth.cli.arguments import QUESTIONS as FLAGS
from shorth.errors import InputError, warn
from shorth.model import Model
from shorth.questions import tails
from shorth.tables import scales

# Each question's name in a message, and the flags that it takes besides the level, side and seed.
QUESTIONS = {
    "at_most": ("a count", ("at_most", "survived", "by")),
    "quantile": ("a quantile", ("quantile", "method", "back_transform", "notes")),
    "probability": ("a probability", ("probability", "survived", "notes")),
    "mean": ("a mean", ("mean", "simultaneous", "back_transform", "notes")),
    "total": ("a total", ("total", "by", "method", "back_transform", "tails")),
}
COMMON = "level", "side", "seed"


def question(arguments: Arguments) -> str:
    """The flag of the question that is asked, or "row". Flags of no use to it are refused."""
    flags = given(arguments, INTERVAL | FLAGS)
    name = next((name for name in QUESTIONS if name in flags), "total" if "by" in flags else "row")
    if name != "row":
        what, own = QUESTIONS[name]
        for flag in sorted(flags.keys() - {*own, *COMMON}):
            raise InputError(f"--{flag.replace('_', '-')} does not apply to {what}.")
        if flags.get("tails", "equal") != "equal":
            raise InputError("A total's limits always have equal tails.")
    return name


def kinds(arguments: Arguments) -> set[str]:
    """The kinds of answer that are asked for, as a doubt's `affects` names them."""
    name = question(arguments)
    kind = "batch" if name == "row" and arguments.get("simultaneous") else name
    chances = {"probability"} if arguments.get("exceed") is not None else set()
    return {kind.replace("at_most", "count"), *chances}


def of_sets(arguments: Arguments) -> bool:
    """Whether the answer has a row for each set, and not for each row."""
    return question(arguments) in ("total", "at_most")


def answer(model: Model, new: pd.DataFrame, own_rows: bool, arguments: Arguments) -> pd.DataFrame:
    """The table that answers the question."""
    if (name := question(arguments)) == "row":
        return _of_rows(model, new, own_rows, arguments)
    options = given(arguments, [*QUESTIONS[name][1], *COMMON])
    asked = options.pop(name, None)
    options.pop("tails", None)
    return {
        "at_most": lambda: model.predict_count(new, at_most=asked, **options),
        "quantile": lambda: model.quantile_interval(new, asked, **options),
        "probability": lambda: model.probability_interval(new, asked, **options),
        "mean": lambda: model.mean_interval(new, **options),
        "total": lambda: model.predict_total(new, **options),
    }[name]()


def _thresholds(model: Model, new: pd.DataFrame, arguments: Arguments) -> Floats:
    """The values of `--exceed`, on the scale of the model's distribution."""
    roles = model._built.encoder.roles
    values = tails.numbers_of(new, arguments["exceed"], "--exceed")
    if arguments.get("back_transform") and scales.computed(roles):
        column = scales.inverse(roles)[0]
        return roles.values(roles.response, pd.DataFrame({column: values}, new.index)).to_numpy()
    return roles.as_counts(values, new)


def _chances(model: Model, new: pd.DataFrame, arguments: Arguments) -> Floats:
    method = arguments["method"] or "auto"
    if method not in ("auto", "conformal", "improved", "quantile"):
        raise InputError(
            f"--exceed needs a distribution, and --method {method} gives only limits. "
            "Use auto, improved or quantile."
        )
    options = given(arguments, ["survived", "seed"])
    method = "estimative" if method == "quantile" else method
    predictive = model.predict_distribution(new, method=method, **options)
    return predictive.sf(_thresholds(model, new, arguments))


def _of_rows(model: Model, new: pd.DataFrame, own_rows: bool, arguments: Arguments) -> pd.DataFrame:
    """Each row's limits, and its chance of exceeding a value if that was asked."""
    options = given(arguments, [*INTERVAL, "simultaneous", "back_transform", "notes", "seed"])
    found = model.predict_interval(None if own_rows else new, **options)
    if arguments.get("exceed") is not None:
        found.insert(3, "exceeds", _chances(model, new, arguments))  # before any note
    if scale := found.columns.name:
        way_back = scales.way_back(model._built.encoder.roles)
        warn(f"The limits are for {scale}, and not in the units of its column.{way_back}")
    return found
