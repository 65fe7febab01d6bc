"""The columns behind a statsmodels response, exposure, offset and weights.

statsmodels keeps their values, and only sometimes their names. New rows need the names.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.adapters import common
from shorth.arrays import Floats
from shorth.errors import InputError, listing, warn
from shorth.families.family import Adopted
from shorth.tables import frames, indicators, kinds, syntax
from shorth.tables.roles import Roles


def equal(column: pd.Series, values: Any, within: float = 1e-6) -> bool:
    """Whether a column holds these numbers."""
    if column.ndim > 1 or not frames.is_numeric(column):
        return False
    if kinds.is_single(column):  # which is read as the decimals that it stands for
        within = max(within, float(np.finfo(np.float32).eps))
    return np.allclose(frames.numbers(column), values, within, 1e-14 * np.abs(values).max())


def _column_of(frame: pd.DataFrame, values: Floats, role: str, kept: str | None) -> str | None:
    """The column that holds these values. Among several, the name that statsmodels `kept` wins."""
    columns = frame.drop(columns=["const", "Intercept"], errors="ignore")
    found = [str(name) for name, column in columns.items() if equal(column, values, 1e-10)]
    if kept in found:
        return kept
    if len(found) > 1:
        warn(
            f"The columns {listing(found)} all hold the model's {role}. New rows must bring it in "
            f"'{found[0]}', unless you name another with {role}=."
        )
    return found[0] if found else None


def _place(frame: pd.DataFrame, values: Any, role: str, name: Any, kept: str | None = None) -> Any:
    """Put a role's values in the table, under the name by which new rows will bring theirs."""
    values = np.asarray(values, float)
    if name is not None and not isinstance(name, str):
        if np.ndim(name) or not np.allclose(values, name):
            raise InputError(f"{role} must name the column that holds the model's {role}.")
        return name
    name = name or _column_of(frame, values, role, kept) or role
    if name in frame.columns and not equal(frame[name], values):
        raise InputError(
            f"The column '{name}' is not the model's {role}. Name another with {role}=."
        )
    frame[name] = values
    return name


def _stored(frame: pd.DataFrame, label: Any, values: Floats) -> str:
    """Put a response in the table, without overwriting a predictor of the same name."""
    name = str(label).replace("`", "'")
    if name in frame.columns and not equal(frame[name], values):
        name = frames.spare_name(name, frame.columns)
    frame[name] = values
    return f"`{name}`"


def _one_response(model: Any, roles: Roles, frame: pd.DataFrame, text: str | None) -> Roles:
    """The formula's response if we compute it as statsmodels did, and otherwise its values."""
    if text is not None:
        with suppress(InputError):
            roles = replace(roles, response=text).remembering(frame)
            if equal(roles.values(text, frame), model.endog):
                return roles
    return Roles(roles.family, _stored(frame, model.endog_names, model.endog))


def _response(model: Any, adopted: Adopted, frame: pd.DataFrame, names: dict[str, Any]) -> Roles:
    """The response, which statsmodels turns into proportions when it has two columns."""
    roles, labels = Roles(adopted.family, ""), model.endog_names
    typed = getattr(model, "formula", None)
    texts = syntax.responses(typed.split("~")[0].strip()) if isinstance(typed, str) else []
    if not (adopted.family.has_trials and isinstance(labels, list)):
        return _one_response(model, roles, frame, texts[0] if texts else None)
    if len(texts) == 1:  # a factor, whose first level statsmodels takes for the success
        column = syntax.factored(texts[0])
        text = texts[0] if column is None else f"`{column}`"
        levels = [label[label.rindex("[") + 1 : -1] for label in labels]
        if any(map(kinds.is_blank, levels)):  # which we would read as missing
            return Roles(adopted.family, _stored(frame, labels[0], model.endog))
        success = levels[0].removeprefix("T.")
        coding = indicators.learn(roles.values(text, frame), success, survival=False)
        return replace(roles, response=text, coding=coding)
    if not texts:
        counts = np.rint(np.array([model.endog, 1 - model.endog]) * model.n_trials)
        texts = [_stored(frame, *each) for each in zip(labels, counts, strict=True)]
    trials = _place(frame, model.n_trials, "trials", names["trials"])
    named = trials if trials != "trials" or names["trials"] else None
    return replace(roles, response=texts[0], failures=texts[1], trials=named).remembering(frame)


def _offsets(model: Any, link: str, frame: pd.DataFrame, names: dict[str, Any]) -> dict[str, Any]:
    """The exposure and the offset. An offset is often the logarithm of an exposure."""
    found = {}
    if getattr(model, "exposure", None) is not None:  # held as its logarithm
        exposure, kept = np.exp(model.exposure), getattr(model, "exposure_name", None)
        found["exposure"] = _place(frame, exposure, "exposure", names["exposure"], kept)
    if getattr(model, "offset", None) is None:
        return found
    offset, kept = model.offset * np.ones(len(frame)), getattr(model, "offset_name", None)
    may_be_exposure = link == "log" and not found
    if may_be_exposure and names["exposure"] is not None:
        if names["offset"] is not None:  # they were added, and the fitted values will tell
            return {role: names[role] for role in ("exposure", "offset")}
        return {"exposure": _place(frame, np.exp(offset), "exposure", names["exposure"])}
    # Many columns may be all zeros or ones, so only a name can tie an offset of zero to one.
    candidates = frame if offset.any() else frame.filter([kept])
    name = names["offset"] or _column_of(candidates, offset, "offset", kept)
    if name is None and may_be_exposure:
        with np.errstate(over="ignore"):
            if logged := _column_of(candidates, np.exp(offset), "exposure", kept):
                return {"exposure": logged}
    if name is not None or offset.any():
        return found | {"offset": _place(frame, offset, "offset", name or "offset")}
    warn(
        "The model's offset is zero throughout, so new rows get none. If they have one, name it "
        "with exposure= or offset=."
    )
    return found


def recover(
    model: Any, adopted: Adopted, frame: pd.DataFrame, names: dict[str, Any]
) -> tuple[Roles, Floats]:
    """The roles, and how many times each row counts. The table gains any column that it lacks."""
    roles, ones = _response(model, adopted, frame, names), np.ones(len(frame))
    roles = replace(roles, **_offsets(model, adopted.link, frame, names))
    least_squares = type(model).__name__ == "WLS"
    weights = ones * (model.weights if least_squares else getattr(model, "var_weights", 1))
    kept = getattr(model, "var_weights_name", None)
    frequencies = getattr(model, "freq_weights", 1) * ones
    fractional = roles.family.discrete and not roles.failures and bool((model.endog % 1).any())
    if fractional and (weights == 1).all():  # proportions, with their trials as frequencies
        weights, frequencies = frequencies, ones
        kept = getattr(model, "freq_weights_name", None)
    if (weights != 1).any():
        alias = None if roles.failures else names["trials"]
        name = _place(frame, weights, "weights", names["weights"] or alias, kept)
        rates = roles.family.has_trials or (roles.family.of_rates and adopted.link == "log")
        roles = replace(roles, per=name) if fractional and rates else replace(roles, weights=name)
    elif (frequencies != 1).any() and equal(frame.get(names["weights"], frame), frequencies):
        names = names | {"weights": None}  # they are the frequencies, which new rows do not need
    return common.with_named_roles(roles, adopted.link, frame, names), frequencies
