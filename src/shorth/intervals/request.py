"""What a caller asks of an interval method, and what the method gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.errors import FitError
from shorth.fitting.rows import Rows

SIDES = ("both", "lower", "upper")
TAILS = ("shortest", "equal")

# A method does its costly work once, and returns a rule that gives any rows their limits.
Rule = Callable[[Rows], Limits]


@dataclass(frozen=True)
class Reported:
    """A rule, with what its method found. Each finding that is not None goes into `attrs`."""

    rule: Rule
    failed: int | None = None  # refits, out of `refits`
    refits: int | None = None
    constant: float | tuple[float, float] | None = None  # in place of the normal quantile
    inclusion: Floats | None = None  # each term's posterior probability
    mass: float | None = None  # that a calibrated interval holds of the widened distribution
    widened: bool | None = None  # whether that distribution has a dispersion
    calibrated_from: float | None = None  # the share of it below the first uncensored residual
    calibrated_to: float | None = None  # and below the last

    def __call__(self, rows: Rows) -> Limits:
        """The rows' limits."""
        return self.rule(rows)


def check_failures(failed: int, draws: int) -> None:
    """Give up if over half of the refits failed, or if fewer than two are left."""
    if draws - failed < max(2, draws / 2):
        raise FitError(
            f"{failed} of {draws} refits failed, so this method cannot be trusted here. "
            "The model probably has too many columns for its rows."
        )


@dataclass(frozen=True)
class Request:
    """The level, side and tuning of an interval. Side "lower" asks for a lower limit alone."""

    level: float
    rng: np.random.Generator
    side: str = "both"
    draws: int | None = None
    d: int | None = None
    randomised: bool = False
    equal: bool = False  # whether two limits must leave the same probability in each tail

    @property
    def shortest(self) -> bool:
        """Whether the method may split the tails so as to shorten the interval."""
        return self.side == "both" and not self.equal

    def tails(self, mass: float | None = None) -> tuple[float, float]:
        """The probabilities of the two limits; a one-sided request uses only its own."""
        mass = self.level if mass is None else mass
        miss = (1 - mass) / (2 if self.side == "both" else 1)
        return miss, 1 - miss

    def opened(self, lower: Floats, upper: Floats) -> Limits:
        """The limits, with the one that was not asked for made infinite."""
        if self.side == "upper":
            lower = np.full_like(lower, -np.inf)
        if self.side == "lower":
            upper = np.full_like(upper, np.inf)
        return lower, upper
