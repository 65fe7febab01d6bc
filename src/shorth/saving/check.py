"""A few of a model's answers, which show whether fitting it again has given the same model."""

from functools import partial
from typing import Any

import numpy as np

from shorth.arrays import Floats
from shorth.errors import InputError, unwarned
from shorth.questions.ask import ask
from shorth.questions.rows import predict_interval
from shorth.tables.building import TableFit

ROWS, LEVEL, SEED = 10, 0.95, 0  # enough rows to reach most levels of a factor, at next to no cost
COLUMNS = "fit", "lower", "upper"
# The share of an interval's width that is put down to another machine's rounding. An optimiser may
# then stop a step sooner or later, so it is well above 1e-16; and it is far too little to see.
ROUNDING = 1e-4


def answers(built: TableFit, places: list[int], level: float, seed: int) -> Floats:
    """`fit`, `lower` and `upper` by the default method, a column for each of these training rows.

    A model that cannot be calibrated has the limits NaN, and `fit` on the scale of its counts.
    """
    assert built.data is not None
    question = partial(predict_interval, survived=None, simultaneous=False)
    with unwarned():
        rows = built.data.iloc[places]
        try:
            return ask(question, built, rows, level, seed=seed).to_numpy().T
        except InputError:
            found = np.full((len(COLUMNS), len(rows)), np.nan)
            read, usable = built.encoder.rows(rows)
            found[0, usable] = built.fit.point(read)
            return found


def of(built: TableFit) -> dict[str, Any]:
    """The check for a file: evenly spaced rows among those that were fitted, and their answers."""
    used = built.complete_rows()[0][np.unique(np.asarray(built.fit.sample.origin))]
    places = np.unique(used[np.linspace(0, used.size - 1, ROWS).astype(int)]).tolist()
    found = answers(built, places, LEVEL, SEED)
    listed = np.where(np.isfinite(found), found, None).tolist()  # type: ignore[call-overload]
    return {"rows": places, "level": LEVEL, "seed": SEED, **dict(zip(COLUMNS, listed, strict=True))}


def change(saved: Floats, now: Floats) -> str | None:
    """In words, the answer that has moved by most for its interval's width; None if none has.

    An interval of no width, or with an end that is not finite, is taken to be as wide as its `fit`.
    """
    now = np.where(np.isfinite(now), now, np.nan)
    bounded = saved[2] > saved[1]
    width = np.where(bounded, saved[2] - saved[1], np.abs(saved[0]))
    same = (saved == now) | (np.isnan(saved) & np.isnan(now))
    gaps = np.nan_to_num(np.abs(now - saved) / width, nan=np.inf, posinf=np.inf)
    shares = np.where(same, 0, gaps)
    at = np.unravel_index(np.argmax(shares), shares.shape)
    if shares[at] <= ROUNDING:
        return None
    name = ("a fitted value", "a lower limit", "an upper limit")[at[0]]
    whole = "its interval's width" if bounded[at[1]] else "the fitted value"
    size = f", which is {float(f'{100 * shares[at]:.2g}'):g}% of {whole}" * int(shares[at] < np.inf)
    moved = (shares > ROUNDING).any(axis=0)
    return (
        f"{moved.sum()} of the {moved.size} rows that were kept as a check have other answers. At "
        f"worst, {name} has gone from {saved[at]:.6g} to {now[at]:.6g}{size}."
    )
