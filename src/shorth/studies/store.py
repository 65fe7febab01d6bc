"""The stored runs: one JSON file for each scenario and seed.

Format 1 is an object with `format`, `scenario`, `seed`, `statistics` (their names), `blocks`
and `checksum`. A block is `[start, stop, moments, values]`: `moments` holds a
`[count, sum, sum of squares]` for each statistic, and `values` is null or a list of each
statistic's runs. The checksum is the CRC-32 of the compact JSON of `[statistics, blocks]`.
Where methods were tried and some failed, `errors` has their first messages, by a block's start.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from shorth.atomic import write_atomically
from shorth.errors import InputError
from shorth.studies.blocks import Block
from shorth.studies.scenario import Scenario

FORMAT = 1
RERUNS = Path("_build", "reruns")  # within a checkout; git ignores it


def _checkout() -> Path | None:
    """The enclosing checkout, unless `$SHORTH_RESULTS` names another store."""
    if os.environ.get("SHORTH_RESULTS"):
        return None
    folders = Path.cwd(), *Path.cwd().parents
    return next((each for each in folders if (each / "results/scoreboard.csv").is_file()), None)


def default_folder() -> Path:
    """`$SHORTH_RESULTS`, else the `results` of the enclosing checkout, else ./results."""
    return Path(os.environ.get("SHORTH_RESULTS") or (_checkout() or Path()) / "results")


def check_folder(value: Any, name: str) -> Any:
    """Return the name of a folder, which need not exist yet."""
    named = value and isinstance(value, str | Path)
    if not named or any(each.is_file() for each in (Path(value), *Path(value).parents)):
        raise InputError(f"{name} must name a folder, such as 'my-results'; got {value!r}.")
    return value


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _checksum(names: list[str], blocks: list[Any]) -> int:
    return zlib.crc32(_compact([names, blocks]).encode())


class Store:
    """A folder of results, read and written for one seed.

    A checkout's store is written only when it is named. Otherwise new runs go to `reruns`.
    """

    def __init__(self, folder: Path | str | None = None, seed: int = 0) -> None:
        self.folder = default_folder() if folder is None else Path(folder)
        self.seed = seed
        checkout = _checkout() if folder is None else None
        self.reruns = Store(checkout / RERUNS, seed) if checkout else None

    def with_seed(self, seed: int) -> "Store":
        """The same folders, for another seed."""
        other = Store(self.folder, seed)
        other.reruns = self.reruns.with_seed(seed) if self.reruns else None
        return other

    def path(self, scenario: Scenario) -> Path:
        """The scenario's file."""
        return self.folder / f"seed-{self.seed}" / scenario.folder / f"{scenario.key}.json"

    def read(self, scenario: Scenario, runs: int | None = None) -> dict[int, Block]:
        """The stored blocks, by their first run.

        Reruns count only where the folder lacks the scenario or has fewer than `runs`, so that
        they never move a figure of the book.
        """
        held = self._load(scenario)
        if self.reruns and sum(each.stop - each.start for each in held.values()) < (runs or 1):
            both = [*held.values(), *self.reruns.read(scenario).values()]
            return {each.start: each for each in sorted(both, key=lambda each: each.stop)}
        return held

    def _load(self, scenario: Scenario) -> dict[int, Block]:
        path = self.path(scenario)
        if not path.exists():
            return {}
        try:
            stored = json.loads(path.read_bytes())
            newer = stored["format"] > FORMAT
            blocks = {} if newer else self._parse(stored, scenario)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"The result file {path} is damaged ({error}). Restore it, or delete it to "
                "compute it again."
            ) from None
        if newer:
            raise InputError(f"{path} has format {stored['format']}; upgrade shorth to read it.")
        return blocks

    def _parse(self, stored: dict[str, Any], scenario: Scenario) -> dict[int, Block]:
        names, blocks = stored["statistics"], stored["blocks"]
        if stored["checksum"] != _checksum(names, blocks):
            raise ValueError("its checksum does not match")
        if (stored["scenario"], stored["seed"]) != (scenario.key, self.seed):
            raise ValueError("it belongs to another scenario or seed")
        return {
            start: Block(
                start,
                stop,
                dict(zip(names, moments, strict=True)),
                values and dict(zip(names, values, strict=True)),
                stored.get("errors", {}).get(str(start), {}),
            )
            for start, stop, moments, values in blocks
        }

    def add(self, scenario: Scenario, block: Block) -> None:
        """Store a block. It replaces a shorter one with the same start, so no run counts twice."""
        if self.reruns:
            self.reruns.add(scenario, block)
            return
        held = self.read(scenario)
        if block.start in held and held[block.start].stop >= block.stop:
            return
        held[block.start] = block
        names = sorted(set().union(*(each.moments for each in held.values())))
        blocks = [
            [
                start,
                each.stop,
                [each.moments.get(name, [0, 0, 0]) for name in names],
                each.values and [each.values.get(name, []) for name in names],
            ]
            for start, each in sorted(held.items())
        ]
        head = {
            "format": FORMAT,
            "scenario": scenario.key,
            "seed": self.seed,
            "checksum": _checksum(names, blocks),
            "statistics": names,
        }
        if errors := {start: each.errors for start, each in sorted(held.items()) if each.errors}:
            head["errors"] = errors
        lines = ",\n".join(map(_compact, blocks))
        path = self.path(scenario)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, f'{_compact(head)[:-1]},"blocks":[\n{lines}\n]}}\n')


class Session(Store):
    """Exactly the first `runs` runs of some scenarios, in memory, and in a folder if one is named.

    A stored block that reaches beyond `runs` is not used, so the figures never depend on what the
    folder held. A checkout's store is only read, even if it is the one that is named.
    """

    def __init__(self, folder: Path | str | None, seed: int, runs: int) -> None:
        checkout = _checkout()
        tracked = folder and checkout and Path(folder).resolve() == (checkout / "results").resolve()
        self.kept = Store(None if tracked else folder, seed) if folder else None
        self.seed, self.runs, self.held = seed, runs, dict[Scenario, dict[int, Block]]()

    def read(self, scenario: Scenario, runs: int | None = None) -> dict[int, Block]:
        """The blocks, by their first run."""
        if scenario not in self.held:
            stored = self.kept.read(scenario, self.runs).values() if self.kept else ()
            self.held[scenario] = {each.start: each for each in stored if each.stop <= self.runs}
        return self.held[scenario]

    def add(self, scenario: Scenario, block: Block) -> None:
        """Hold a block, and store it if there is a folder."""
        self.read(scenario)[block.start] = block
        if self.kept:
            self.kept.add(scenario, block)
