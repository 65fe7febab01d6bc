"""A call of `shorth.fit`: making its fit, and keeping what is needed to make that again."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth import checks
from shorth.errors import InputError, check_choice, listing
from shorth.families import FAMILIES, LINKS, Family
from shorth.families.catalogue import NEAREST
from shorth.tables import formula, frames
from shorth.tables.building import OF_RECIPE, TableFit, from_formula
from shorth.tables.learning import from_learner
from shorth.tables.roles import ROLES

OPTIONS = "link", *ROLES, "event_value", "power", "inflation", *OF_RECIPE
# A fit's own table has doubles and objects in place of these, but a learner is given them.
LEARNERS_TYPES = "float16", "float32", "Float32", "Float64", "string"


@dataclass(frozen=True, eq=False)
class Call:
    """The arguments of `shorth.fit`, but for the table and any learner."""

    formula: str
    family: str
    options: dict[str, Any]  # those of `OPTIONS` that are not None
    seed: int | dict[str, Any]  # or a generator's state before the fit
    types: dict[str, str | None]  # the columns that are used, in order, with any `LEARNERS_TYPES`
    library: str | None = None  # whose fit the call repeats
    # By column of labels: the numbers that the command's file spelt in its own way, such as 007.
    spellings: dict[str, dict[str, Any]] = field(default_factory=dict)

    def table(self, built: TableFit) -> pd.DataFrame:
        """The least table with which the call makes this fit again."""
        assert built.data is not None
        changed = {name: kind for name, kind in self.types.items() if kind}
        return built.data[list(self.types)].astype(changed)


def _checked(family: str, options: dict[str, Any]) -> tuple[Family, dict[str, Any]]:
    """The family of this name, and the options that are set, with the link's default filled in."""
    if isinstance(family, str) and (nearest := NEAREST.get(re.sub("[^a-z]", "", family.lower()))):
        raise InputError(f"There is no family '{family}'. {nearest}.")
    check_choice("family", family, FAMILIES)
    chosen, given = FAMILIES[family], {k: v for k, v in options.items() if v is not None}
    if "power" in given:
        given["power"] = checks.check_positive(given["power"], "power")
        chosen = chosen.with_power(given["power"])
    if (link := given.setdefault("link", chosen.links[0])) not in chosen.links:
        raise InputError(
            f"link={link!r} does not suit the {family} family, which takes {listing(chosen.links)}."
        )
    if "dispersion" in given:
        if not chosen.dispersed:
            raise InputError(f"The {family} family has no dispersion to set.")
        given["dispersion"] = checks.check_positive(given["dispersion"], "dispersion")
    if (mixing := checks.check_positive(given.get("mixing"), "mixing")) > 1:
        raise InputError(f"mixing may be at most 1; got {given['mixing']}.")
    return chosen, given | {"mixing": mixing, "early_stop": bool(given.get("early_stop"))}


def fitted(
    text: str, data: Any, family: str, options: dict[str, Any], learner: Any, seed: checks.Seed
) -> tuple[TableFit, Call]:
    """Do what `shorth.fit` is asked. Gives the fit, and a call that needs no unused column.

    Whether a name needs backticks depends on the table's columns, so the call's formulas have them.
    """
    (chosen, options), rng = _checked(family, options), checks.generator(seed)
    before = dict(rng.bit_generator.state) if isinstance(seed, np.random.Generator) else int(seed)
    frame = frames.as_frame(data.to_frame() if isinstance(data, pd.Series) else data)
    build = from_formula if learner is None else partial(from_learner, learner)
    built = build(text, frame, chosen, rng=rng, **options | {"link": LINKS[options["link"]]})

    assert built.data is not None
    types = {
        name: str(kind) if learner is not None and str(kind) in LEARNERS_TYPES else None
        for name, kind in frame.dtypes.items()
        if name in built.data
    }
    quoted = partial(formula.quote_names, columns=frame.columns)
    if "inflation" in options:
        options["inflation"] = quoted(options["inflation"])
    return built, Call(quoted(text), family, options, before, types)


def as_of_library(built: TableFit, positional: list[str] | None) -> TableFit:
    """A fit that stands for a library's, with the two ways in which `from_fitted` differs.

    A dispersion that the library held fixed is not taken at its word. And if the library was given
    an array, whose columns were `positional`, new rows may be one too.
    """
    fit = replace(built.fit, recipe=replace(built.fit.recipe, vouched=False))
    encoder = replace(built.encoder, design=replace(built.encoder.design, positional=positional))
    return replace(built, fit=fit, encoder=encoder)
