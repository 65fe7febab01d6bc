"""`Surv(...)` on the left of a formula, with the arguments that it has in R, and its times."""

import re

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.errors import FitError, InputError, check_choice, listing
from shorth.fitting.rows import Rows
from shorth.tables import frames, syntax
from shorth.tables.indicators import Indicator
from shorth.tables.variables import UNDETECTED

_ARGUMENTS = ("time", "time2", "event", "type", "origin")
# A whole cell such as <0.5, ND (<2) or <2 U. U and UJ are laboratories' codes for "undetected".
BOUND = re.compile(
    rf"^\s*(?:(?:{UNDETECTED})[ :]*)?\(?(?:(?P<below>[<≤＜])|(?P<above>[>≥＞]))=?\s*"
    rf"(?P<limit>[-+.,\d][\d\W]*?(?:e[-+]?\d+)?)\)?\s*(?:(?:UJ?|{UNDETECTED})\s*)?$",
    re.IGNORECASE,
)
# A whole cell that says that there was a limit, and not what it was: ND, or <LOQ.
NO_LIMIT = re.compile(rf"^\s*(?:{UNDETECTED}|[<>≤≥＜＞]=? *[a-z]{{2,4}})\s*$", re.IGNORECASE)
# Log times that differ by less are equal: far above rounding error, and below any recorded digit.
TIED = 1e-9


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
    check_choice("type for Surv", kind, ("right", "left", "interval", "interval2", "counting"))
    needs_three = kind in ("counting", "interval")
    if three != needs_three or (kind == "interval2" and "time2" not in given):
        raise InputError(
            "Write Surv(time, event), Surv(time, seen, type='left'), "
            "Surv(low, high, type='interval2'), Surv(time, time2, code, type='interval') or "
            "Surv(entry, time, event)."
        )

    def timed(name: str) -> str:
        return f"I({given[name]} - ({given['origin']}))" if "origin" in given else given[name]

    if kind == "counting":
        return {"entry": timed("time"), "response": timed("time2"), "event": given["event"]}
    if kind.startswith("interval"):
        bounds = {"response": timed("time"), "latest": timed("time2"), "censoring": "interval"}
        return bounds | ({"event": given["event"]} if three else {})
    event = given.get("event") or given.get("time2")
    return {"response": timed("time"), "censoring": kind} | ({"event": event} if event else {})


def refuse_bounds(values: pd.Series) -> None:
    """Say how to fit a response such as <0.5, or ND."""
    if not frames.is_numeric(values):
        rule = (
            "that is a bound, and not a measurement. With the lognormal, weibull or loglogistic "
            "family, the command's --censored reads it as censored; in Python, write "
            "Surv(value, detected, type='left')"
        )
        frames.refuse(values, values.astype(str).str.match(BOUND), rule)
        refuse_limitless(values)


def refuse_limitless(values: pd.Series) -> None:
    """Refuse a response such as ND, which cannot be censored without its limit."""
    rule = "that is a bound with no limit. Write the laboratory's limit in the cell, as in <0.5"
    frames.refuse(values, values.astype(str).str.match(NO_LIMIT), rule)


def refuse_reversed(sample: Rows, flag: str, coding: Indicator) -> None:
    """Refuse times whose event `flag` seems to mark the censored rows, and so leaves no spread.

    Censored rows share a few limits. If they are taken for the seen ones, the least-squares fit to
    their log times is exact, though they outnumber its coefficients. If it also lies within every
    other row's bounds, the likelihood grows without end as σ goes to 0.
    """
    seen, y = sample.event == 1, np.log(sample.y) - sample.offset
    if np.unique(sample.y[seen]).size >= np.unique(sample.y[~seen]).size:
        return
    coefficients, _, rank, _ = np.linalg.lstsq(sample.x[seen], y[seen])
    fitted, (low, high) = np.exp(sample.x @ coefficients + sample.offset), sample.bounds()
    if seen.sum() > rank and np.allclose(fitted.clip(low, high), fitted, TIED, 0):
        values = [f"{value:g}" for value in np.unique(sample.y[seen])]
        raise FitError(
            f"'{flag.strip('`')}' looks reversed: the rows that it marks as seen are all at "
            f"{listing(values)}, while the censored ones vary, so no spread can be estimated. If "
            f"it marks the censored rows, set event_value={min(coding.others)!r}."
        )


def decoded(time: pd.Series, time2: pd.Series, code: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The earliest and latest times, from the codes of R's `type='interval'`."""
    rule = (
        "with type='interval' it must be 0 (after the time), 1 (at it), 2 (before it) or 3 "
        "(between the two times)"
    )
    frames.refuse(code, ~(code.isin(range(4)) | code.isna()), rule)
    unpaired = (code == 3) & (time.isna() != time2.isna())
    frames.refuse(code, unpaired, f"that needs both '{time.name}' and '{time2.name}'")
    latest = time2.where(code == 3, time.where(code.isin([1, 2])).to_numpy())
    return time.where(code.isin([0, 1, 3])), latest


def within(earliest: pd.Series, latest: pd.Series) -> dict[str, Floats]:
    """The `y`, `event` and `window` of times between two bounds, which may be missing or ∓∞."""
    earliest = earliest.mask(earliest == -np.inf)
    frames.refuse(earliest, (earliest < 0) | np.isinf(earliest), "it must be 0 or more")
    frames.refuse(latest, latest <= 0, "it must be positive")
    frames.refuse(earliest, earliest > latest, f"that is after its '{latest.name}'")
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
