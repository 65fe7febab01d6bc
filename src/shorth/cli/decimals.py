"""Estimates and their limits as text, with as many decimals as each interval's width calls for."""

import numpy as np
import pandas as pd

from shorth.arrays import Floats

USUAL, FEWEST = 3, 2  # significant digits: of the median width, and of every width
MOST = 12  # decimals, beyond which a number is written with an exponent


def _places(sizes: Floats, digits: int) -> Floats:
    """The decimals that show so many digits of each size; 0 if it has none."""
    shown = np.isfinite(sizes) & (sizes > 0)
    return np.maximum(digits - 1 - np.floor(np.log10(np.where(shown, sizes, 1))), 0) * shown


def places(value: float, digits: int) -> float:
    """The same, for one value of either sign."""
    return float(_places(np.abs(np.asarray(value, float)), digits))


def number(value: float, decimals: float) -> str:
    """A value that is not 0 never looks like 0, and a missing one is blank."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "-∞"
    if abs(value) < 10.0**-decimals:
        decimals = max(decimals, places(value, FEWEST))
    if decimals > MOST or abs(value) >= 1e15:
        magnitude = np.floor(np.log10(abs(value) or 1))
        return f"{value:.{int(np.clip(decimals + magnitude + 1, USUAL, 15))}g}"
    return f"{value:z,.{int(decimals)}f}"


def with_limits(table: pd.DataFrame, shared: bool = True) -> pd.DataFrame:
    """The columns are an estimate and its limits. Rows in `shared` units get like decimals.

    One limit alone takes its width from the estimate. Whole limits stay whole.
    """
    values = table.to_numpy(float)
    finite = pd.DataFrame(np.where(np.isfinite(values), values, np.nan))
    gaps = np.abs(finite[[1, 2]].sub(finite[0], axis=0))
    both = (finite[2] - finite[1]).to_numpy()
    widths = np.where(both > 0, both, gaps.max(axis=1))
    decimals = _places(widths, FEWEST if shared else USUAL)
    if shared and (widths > 0).any():
        decimals = np.maximum(decimals, places(np.median(widths[widths > 0]), USUAL))
    whole = shared and not (finite[[1, 2]] % 1 > 0).any(axis=None)
    texts = [
        [number(estimate, own), *(number(limit, 0 if whole else own) for limit in limits)]
        for (estimate, *limits), own in zip(values, decimals, strict=True)
    ]
    return pd.DataFrame(texts, table.index, list(table.columns))


def chance(value: float) -> str:
    """A probability, which rounding never makes look certain."""
    if np.isnan(value):
        return ""
    return "under 0.1%" if value < 0.001 else "over 99.9%" if value > 0.999 else f"{value:.1%}"
