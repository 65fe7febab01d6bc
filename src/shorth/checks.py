"""Checks of the arguments that many calls share, and the limits on size."""

from numbers import Integral, Real

import numpy as np

from shorth.errors import InputError

Seed = int | np.random.Generator
DEFAULT_SEED = 0

MAX_DRAWS = 10_000_000
MAX_REFITS = 100_000
MAX_VALUES = 10_000_000_000  # draws times rows
MAX_TABLE = 10_000_000  # counts in one row's beta-binomial table
MAX_LEVELS = 1_000
MAX_COLUMNS = 5_000
MAX_CELLS = 250_000_000


def as_float(value: object) -> float:
    """A number as a float; or NaN if it is no number, or is an integer too large for a float."""
    try:
        return float(value) if isinstance(value, Real) else np.nan
    except OverflowError:
        return np.nan


def check_level(level: object, name: str = "level") -> float:
    """Return a probability that lies strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < as_float(level) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def check_count(value: object, name: str, least: int, most: int) -> int:
    """Return a whole number that lies within its limits."""
    number = np.nan if isinstance(value, bool) else as_float(value)
    if not (number.is_integer() and least <= number <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}.")
    return int(number)


def check_positive(value: object, name: str) -> float:
    """Return a finite number above zero."""
    if not isinstance(value, Real) or not 0 < as_float(value) < np.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def check_switch(value: object, name: str) -> bool:
    """Return True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a `seed` argument."""
    if isinstance(seed, np.random.Generator) or (isinstance(seed, Integral) and int(seed) >= 0):
        return np.random.default_rng(seed)
    raise InputError(f"seed must be an integer of 0 or more, or a NumPy generator; got {seed!r}.")
