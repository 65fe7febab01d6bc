"""The call of `shorth.fit` that refits a statsmodels `MixedLM`, which cannot be taken over."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from shorth.tables.bars import Bar


def _group_column(model: Any) -> str | None:
    """The column of a formula model's table that holds its groups. statsmodels keeps no name."""
    if (frame := getattr(model.data, "frame", None)) is None:
        return None
    kept = np.delete(np.arange(len(frame)), getattr(model.data, "missing_row_idx", []))
    same = (name for name in frame if np.array_equal(np.asarray(frame[name])[kept], model.groups))
    return next(same, None)


def _terms(columns: Iterable[str]) -> list[str]:
    """The terms behind a design's columns: `C(f)` for both `C(f)[T.b]` and `C(f)[T.c]`."""
    return list(dict.fromkeys(re.sub(r"\[[^]]*\]", "", name) for name in columns))


def _bars(model: Any, group: str) -> Iterable[Bar]:
    """The model's random effects: those of `re_formula`, and then each of `vc_formula`.

    A variance component is a slope of its own if it has one number, and else a nested factor.
    """
    if model.k_re:
        constant = (model.exog_re == 1).all(axis=0)
        slopes = _terms(np.array(model.data.exog_re_names)[~constant])
        yield Bar(" + ".join(["1" if constant.any() else "0", *slopes]), (group,))
    for columns in model.exog_vc.colnames:
        for term in _terms(columns[0]):
            nested = re.sub(r"C\((\w+)\)", r"\1", term).split(":")
            is_number = term in columns[0]
            yield Bar(f"0 + {term}", (group,)) if is_number else Bar("1", (group, *nested))


def advice(model: Any) -> str:
    """The call in the model's own names, or an example if it was not fitted from a formula."""
    if (fixed := getattr(model, "formula", None)) is None:
        return (
            "put its columns in a table, and refit it with the random effects in the formula, as "
            "in shorth.fit('y ~ x + (1 + x | group)', data, 'gaussian')"
        )
    group = _group_column(model)
    formula = " + ".join([fixed, *map(str, _bars(model, group or "group"))])
    first = "" if group else "put its groups in a column 'group', and "
    return f"{first}refit it with shorth.fit({formula!r}, data, 'gaussian')"
