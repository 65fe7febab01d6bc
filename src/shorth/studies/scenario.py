"""What the engine needs to know about a study."""

import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from shorth.arrays import Bools, Floats, Limits
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows

Outcome = dict[str, Any]  # one run's statistics; NaN marks a failed fit, and text is an error
Columns = Iterator[tuple[str, Limits | None]]  # printed columns' limits; None after a failed fit


@dataclass(frozen=True)
class Scenario:
    """One setting of a simulation. Its fields name it, and so fix its random numbers."""

    folder: ClassVar[str]
    keeps_runs: ClassVar[bool] = False  # whether the store holds each run, besides the sums
    alters_code: ClassVar[bool] = False  # whether a run replaces parts of the package for a while
    libraries: ClassVar[tuple[str, ...]] = ()  # those of the extra `peers` that a run imports
    refusals: ClassVar[tuple[type[Exception], ...]] = ()  # errors that fail a run, and not the job
    refused: ClassVar[Outcome] = {}  # the outcome of such a run

    @property
    def key(self) -> str:
        """A file name, such as `poisson_n100_p4`."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return "_".join(
            value if isinstance(value, str) else f"{name}{value:.4g}"
            for name, value in values
            if value is not None
        )

    def generator(self, seed: int, run: int) -> np.random.Generator:
        """The random numbers of one run."""
        return np.random.default_rng([seed, zlib.crc32(f"{self.folder}/{self.key}".encode()), run])

    def run(self, rng: np.random.Generator) -> Outcome:
        """Simulate once."""
        raise NotImplementedError

    def exact(self) -> Outcome | None:
        """The statistics, for a scenario that is computed and not simulated."""
        return None


class Bench(NamedTuple):
    """A printed design at one setting, taken apart so that any method can be tried on it.

    `columns(train, new, level, wanted, rng)` yields the limits of at least the `wanted` printed
    columns. The stored study's columns take their random numbers one after another, so it also
    computes any that come before those. It is then given the generator just as `rows` left it, and
    repeats the stored figures exactly.
    """

    scenario: Scenario  # the stored study's, whose random numbers it takes
    recipe: Recipe  # of the model that one of the package's methods gets
    rows: Callable[[np.random.Generator], tuple[Rows, Rows]]  # the training rows, and new ones
    columns: Callable[[Rows, Rows, float, Collection[str], np.random.Generator], Columns]


@dataclass(frozen=True)
class Study:
    """A file of printed cells, and how to rebuild each."""

    file: str
    locate: Callable[[Any], tuple[Scenario, str]]  # from a cell to its scenario and statistic
    printed_runs: int = 5000  # as in all three works of Olive and Rathnayake
    stored_runs: int = 5000
    bench: Callable[[Any], Bench] | None = None  # from a cell, if it is of a prediction interval
    families: tuple[str, ...] = ()  # those that its design can simulate
    unprinted: tuple[tuple[str, str], ...] = ()  # settings that no column shows, with their values


def covers(limits: Limits, y: Floats) -> Bools:
    """Whether each response lies within its limits."""
    return (limits[0] <= y) & (y <= limits[1])


def judged(found: Mapping[str, Limits | None], y: Floats) -> Outcome:
    """The coverage and mean length of each method's limits, which are None after a failed fit."""
    outcome: Outcome = {}
    for name, limits in found.items():
        covered = np.nan if limits is None else np.count_nonzero(covers(limits, y))
        length = np.nan if limits is None else (limits[1] - limits[0]).sum()
        outcome |= {f"{name}/coverage": covered / y.size, f"{name}/length": length / y.size}
    return outcome
