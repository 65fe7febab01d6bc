"""`Surv(...)` on the left of a formula, with the arguments that it has in R, and its times."""

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import InputError, check_choice, listing
from shorth.tables import frames, syntax

_ARGUMENTS = ("time", "time2", "event", "type", "origin")
BOUND = r"\s*([<>≤≥])=?\s*(?=[-+.,\d])"  # the sign that starts a value such as <0.5


def roles_of(response: str) -> dict[str, str] | None:
    """The expression of each role, and the kind of censoring, if the response calls `Surv`."""
    if (arguments := syntax.call(response, "Surv")) is None:
        return None
    positional, named = arguments
    free = [name for name in _ARGUMENTS if name not in named]
    given = named | dict(zip(free, positional, strict=False))
    if len(positional) > len(free) or "time" not in given or set(given) - set(_ARGUMENTS):
        raise InputError(f"Surv needs a time, and takes only {listing(_ARGUMENTS)}.")
    three = {"time2", "event"} <= set(given)
    kind = given.get("type", "counting" if three else "right").strip("'\"")
    check_choice("type for Surv", kind, ("right", "left", "interval2", "counting"))
    if three != (kind == "counting") or (kind == "interval2" and "time2" not in given):
        raise InputError(
            "Write Surv(time, event), Surv(time, seen, type='left'), "
            "Surv(low, high, type='interval2') or Surv(entry, time, event)."
        )

    def timed(name: str) -> str:
        return f"I({given[name]} - ({given['origin']}))" if "origin" in given else given[name]

    if kind == "counting":
        return {"entry": timed("time"), "response": timed("time2"), "event": given["event"]}
    if kind == "interval2":
        return {"response": timed("time"), "latest": timed("time2"), "censoring": "interval"}
    event = given.get("event") or given.get("time2")
    return {"response": timed("time"), "censoring": kind} | ({"event": event} if event else {})


def refuse_bounds(values: pd.Series) -> None:
    """Say how to fit a response such as <0.5."""
    if not frames.is_numeric(values):
        frames.refuse(
            values,
            values.astype(str).str.match(BOUND).to_numpy(),
            "that is a bound, and not a measurement. With the lognormal, weibull or loglogistic "
            "family, the command's --censored reads it as censored; in Python, write "
            "Surv(value, detected, type='left')",
        )


def within(earliest: pd.Series, latest: pd.Series) -> dict[str, Floats]:
    """The `y`, `event` and `window` of times between two bounds, of which one may be missing."""
    frames.refuse(
        earliest, ((earliest < 0) | np.isinf(earliest)).to_numpy(), "it must be 0 or more"
    )
    frames.refuse(latest, (latest <= 0).to_numpy(), "it must be positive")
    frames.refuse(earliest, (earliest > latest).to_numpy(), f"that is after its '{latest.name}'")
    low, high = earliest.fillna(0).to_numpy(), latest.fillna(np.inf).to_numpy()
    later = np.isinf(high)
    with np.errstate(divide="ignore"):
        return {
            "y": np.where(later, np.where(low > 0, low, np.nan), high),
            "event": (~later & (low > 0)) * 1.0,
            "window": np.where(later, 0, np.log(high / low)),
        }


def entered(times: dict[str, Floats], entry: pd.Series) -> dict[str, Floats]:
    """The times of rows that are in the data only because they outlived their `entry`."""
    start = entry.to_numpy()
    frames.refuse(entry, (start < 0) | np.isinf(start), "a time of entry must be 0 or more")
    late = (start > times["y"]) | ((start == times["y"]) & (times["event"] == 1))
    frames.refuse(entry, late, "an entry must come before its exit")
    if "window" in times:
        with np.errstate(divide="ignore"):
            times = times | {"window": np.minimum(times["window"], np.log(times["y"] / start))}
    return times | {"survived": start}
