"""What a caller asks of an interval method, and what the method gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shorth.arrays import Floats, Limits
from shorth.fitting.rows import Rows

SIDES = ("both", "lower", "upper")

# A method does its costly work once, and returns a rule that gives any rows their limits.
Rule = Callable[[Rows], Limits]


@dataclass(frozen=True)
class Request:
    """The level, side and tuning of an interval. Side "lower" asks for a lower limit alone."""

    level: float
    rng: np.random.Generator
    side: str = "both"
    draws: int | None = None
    d: int | None = None
    randomised: bool = False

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
