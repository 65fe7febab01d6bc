"""The functions that a formula may call, besides formulaic's own."""

from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform
from scipy import special
from scipy.interpolate import CubicSpline

from shorth.arrays import Floats
from shorth.checks import check_count, check_positive
from shorth.errors import InputError
from shorth.fitting.splines import DEFAULT_SIZE, Spline, narrowed
from shorth.tables import frames

MOST_BASIS = 1000  # columns of one spline or polynomial
YEAR = 365.25  # days


@stateful_transform
def smooth(x: Any, k: Any = DEFAULT_SIZE, _state: Any = None, **more: Any) -> dict[int, Floats]:
    """`s(x, k=10)`: a penalised spline with k basis functions."""
    if np.ndim(k) or more.keys() - {"_spec", "_metadata", "_context"}:
        raise InputError(
            "s takes one column and k. For a curve in each level of f, write f * ns(x, 4); for a "
            "surface, ns(x, 3) * ns(z, 3)"
        )
    values = frames.numbers(pd.Series(x))
    if not _state:
        if np.unique(values).size < 3:
            raise InputError("a smooth needs at least three distinct values")
        _state.update(low=values.min(), high=values.max(), size=check_count(k, "k", 4, 100))
        _state["places"] = narrowed(values)
    return dict(enumerate(Spline(**_state).columns(values).T))


@stateful_transform
def natural_spline(
    x: Any, df: int | None = None, knots: Any = None, _state: Any = None
) -> dict[int, Floats]:
    """`ns(x, df)`: cubic between its knots and straight beyond them. It spans what R's does."""
    values = frames.numbers(pd.Series(x))
    if not _state:
        if knots is None:
            count = check_count(1 if df is None else df, "df", 1, MOST_BASIS)
            knots = np.quantile(values, np.arange(1, count) / count)
        elif df is not None:
            raise InputError("ns takes df or knots, and not both")
        inner = np.asarray(knots, float).ravel()
        if ((inner < values.min()) | (inner > values.max())).any():
            raise InputError("the knots of ns must lie within the data")
        _state["knots"] = np.unique(np.r_[values.min(), inner, values.max()])
    knots = _state["knots"]
    spline = CubicSpline(knots, np.eye(knots.size)[:, 1:], bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    return dict(enumerate((spline(inside) + spline(inside, 1) * (values - inside)[:, None]).T, 1))


@stateful_transform
def basis_spline(x: Any, df: Any = None, *more: Any, _state: Any = None, **options: Any) -> Any:
    """`bs(x, df)`, continued beyond the training range as in R."""
    if df is not None:
        check_count(df, "df", 0, MOST_BASIS)
    check_count(options.get("degree", 3), "degree", 0, 30)
    return TRANSFORMS["bs"](x, df, *more, _state=_state, **{"extrapolation": "extend"} | options)


@stateful_transform
def polynomial(x: Any, degree: int = 1, *more: Any, _state: Any = None, **options: Any) -> Any:
    """`poly(x, degree)`, with a bound on the degree."""
    degree = check_count(degree, "degree", 0, MOST_BASIS)
    return TRANSFORMS["poly"](x, degree, *more, _state=_state, **options)


def days(when: Any) -> Any:
    """`days(date)`: days since 1 January 1970, as in R. A duration gives its length in days."""
    values = pd.Series(when)
    if values.dtype.kind == "M":
        values = values - pd.Timestamp(0, tz=values.dt.tz)
    if values.dtype.kind != "m":
        raise InputError("days() takes dates or durations, and a number needs no days()")
    found = values / pd.Timedelta(1, "D")
    return found if np.ndim(when) else found.iloc[0]


@stateful_transform
def season(when: Any, period: Any = None, k: int = 2, _state: Any = None) -> dict[str, Floats]:
    """`season(t, period, k=2)`: k pairs of harmonics. For dates the period is in days."""
    values = pd.Series(when)
    if values.dtype.kind in "mM":
        values = values.dt.tz_localize(None) if values.dtype.kind == "M" else values  # local clock
        values, period = days(values), YEAR if period is None else period
        gaps = np.diff(np.unique(values))
        if not _state and gaps.size > 2 and gaps.min() > check_positive(period, "the period"):
            raise InputError(
                f"for dates the period is in days, and no two rows are within {period:g} days of "
                "each other. Leave it out for a year"
            )
    elif period is None:
        raise InputError("season needs the period of a number, as in season(month, 12)")
    turns = frames.numbers(values) / check_positive(period, "the period of season")
    waves = {
        f"{wave.__name__}{order}": wave(2 * np.pi * (order * turns % 1))
        for order in range(1, check_count(k, "k", 1, MOST_BASIS // 2) + 1)
        for wave in (np.sin, np.cos)
    }
    if not _state:  # at whole months, the sixth sine of a year is zero
        _state["seen"] = [name for name, wave in waves.items() if np.ptp(wave) > 1e-7]
    if not _state["seen"]:
        raise InputError(f"every row is at the same point of a season of {period:g}")
    return {name: waves[name] for name in _state["seen"]}


def truth(values: Any) -> Any:
    """An operand of &, |, ^ or ~. Every numeric column is read as floats, which lack them."""
    if not np.isin(values, (0, 1)).all():
        raise InputError("&, |, ^ and ~ are for true or false values. For a power write **")
    return values != 0


def either(truths: Any) -> Any:
    """A truth value as a factor. Where one column is enough, that column keeps the plain name."""
    true = np.asarray(truths, float)
    return FactorValues(
        {"False": 1 - true, "True": true},
        kind="numerical",
        spans_intercept=True,
        drop_field="False",
        format_reduced="{name}",
    )


def codes(labels: pd.Series) -> pd.Series:
    """The numbers behind coded labels."""
    return pd.Series(frames.numbers(labels), labels.index)


FUNCTIONS = {
    "s": smooth,
    "ns": natural_spline,
    "bs": basis_spline,
    "poly": polynomial,
    "days": days,
    "season": season,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "logit": special.logit,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "exp10": special.exp10,  # formulaic's is x to the tenth power
    "_truth_": truth,
    "_either_": either,
    "_codes_": codes,
}
