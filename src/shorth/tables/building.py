"""Fitting a formula to a table, with the checks and warnings that a user needs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import InputError, check_choice, listing, unwarned, warn
from shorth.families import LINKS, Family, Link
from shorth.fitting import libraries
from shorth.fitting.collinearity import independent
from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.estimation import PENALISED, SELECTORS, STEPWISE, estimate
from shorth.fitting.fit import Fit
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.search import BY_REFITTING
from shorth.memo import Memo
from shorth.quiet import entry_point
from shorth.tables import design, doses, formula, frames, remedies, survival
from shorth.tables.encoder import Encoder
from shorth.tables.roles import Roles, check_arguments, roles_and_terms
from shorth.tables.structure import Structure, slope_terms

OF_RECIPE = "dispersion", "select", "mixing", "early_stop"  # the options that it takes as they are


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Columns that were dropped because, in training, the others determined them."""

    design: design.Design  # with every column
    keep: Bools
    relation: Floats

    def broken(self, frame: pd.DataFrame) -> Bools:
        """Which rows break the training rows' linear relation X_dropped = X_kept × `relation`.

        A gap within 1e-5 of the size of the terms, or within 1e-9, is taken for rounding.
        """
        x, broken = self.design.matrix(frame)  # a row with a missing value breaks nothing
        gap = np.abs(x[:, ~self.keep] - x[:, self.keep] @ self.relation)
        size = np.abs(x[:, self.keep]) @ np.abs(self.relation)
        broken[broken] = (gap > 1e-5 * size + 1e-9).any(axis=1)
        return broken


@dataclass(frozen=True, eq=False)
class TableFit:
    """A fit, with all that ties it to the user's table."""

    fit: Fit
    encoder: Encoder
    data: pd.DataFrame | None
    coefficients: pd.Series
    library_object: Any = None  # the user's own, a trained learner, or pyGAM's
    aliasing: Aliasing | None = None
    zero_aliasing: Aliasing | None = None  # of the zero part
    _memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @property
    def result(self) -> Any:
        """The library's object behind the fit, or None. A refit is made at first use, and kept."""
        if self.library_object is not None:
            return self.library_object
        names = self.encoder.design.names
        return self._memo.get(
            "result", lambda: libraries.result_of(self.fit, names, self.complete_rows()[1])
        )

    def complete_rows(self) -> tuple[Ints, pd.Index]:
        """The places and labels in `data` of the rows that a sample's `origin` numbers."""
        assert self.data is not None
        with unwarned():
            usable = self.encoder.rows(self.data, observed=True, training=True)[1]
        return np.flatnonzero(usable), self.data.index[usable]


def without_aliases(encoder: Encoder, sample: Rows) -> tuple[Encoder, Rows, Aliasing | None]:
    """Drop the columns that earlier ones determine."""
    whole = encoder.design
    keep = independent(sample.x, bool(whole.terms.of_column[0] < 0), whole.smooth_of)
    if keep.all():
        return encoder, sample, None
    if not keep.any():
        raise InputError("Every column of the design is zero.")
    free = keep if whole.smooth_of is None else keep & (whole.smooth_of < 0)
    relation = np.zeros((keep.size, np.count_nonzero(~keep)))
    relation[free] = np.linalg.lstsq(sample.x[:, free], sample.x[:, ~keep])[0]
    reduced = replace(encoder, design=whole.only(keep)), replace(sample, x=sample.x[:, keep])
    return *reduced, Aliasing(whole, keep, relation[keep])


def without_zero_aliases(encoder: Encoder, sample: Rows) -> tuple[Encoder, Rows, Aliasing | None]:
    """Drop the columns of a zero-inflated model's zero part that earlier ones determine."""
    if encoder.inflation is None or sample.inflation is None:
        return encoder, sample, None
    part = replace(encoder, design=encoder.inflation), replace(sample, x=sample.inflation)
    reduced, rows, aliasing = without_aliases(*part)
    return replace(encoder, inflation=reduced.design), replace(sample, inflation=rows.x), aliasing


def _complete_rows(frame: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """The rows with no missing value in the needed columns, with a warning if any are dropped."""
    absent = {name: frames.column(frame, name).isna().to_numpy() for name in dict.fromkeys(needed)}
    dropped = np.any(list(absent.values()), axis=0)
    gappy = listing(name for name, rows in absent.items() if rows.any())
    if dropped.all():
        gaps = f": values are missing in {gappy}" if len(frame) else ""
        raise InputError(f"There are no complete rows to fit{gaps}.")
    if not dropped.any():
        return frame
    warn(f"Dropped {dropped.sum()} of {len(frame)} training rows with missing values in {gappy}.")
    return frame[~dropped]


def _zero_terms(inflation: Any, family: Family, available: list[str]) -> list[Any] | None:
    """The terms of a zero-inflated family's second formula."""
    if not family.inflated:
        if inflation is not None:
            raise InputError(f"inflation is for the zero-inflated families, not {family.name}.")
        return None
    if not isinstance(inflation, str | None):
        raise InputError(
            f"inflation must be text, such as 'x + z'; got {type(inflation).__name__}."
        )
    right = "1" if inflation is None else inflation.strip().removeprefix("~")
    return formula.terms(formula.split(f"zeros ~ {right}", available)[1], available)


def encode(
    right: str, frame: pd.DataFrame, roles: Roles, inflation: Any = None, curves: bool = False
) -> tuple[Encoder, pd.DataFrame]:
    """The encoder of a right-hand side, and the training rows that it can use.

    `curves` says whether it may be a dose–response curve.
    """
    taken = roles.columns()
    available = [name for name in frame.columns if name not in taken]
    terms = formula.terms(right, available)
    of_zeros = _zero_terms(inflation, roles.family, available)
    if call := doses.Call.among(terms):
        if not curves:
            raise InputError(f"{doses.NAME} is for one response in shorth.fit, with no learner.")
        terms = call.terms
    slopes = slope_terms(roles.bars)
    read = design.predictors_of(sum(slopes, terms + (of_zeros or [])))
    needed = [name for name in taken + read if name not in roles.open_ended()]
    complete = _complete_rows(frame, needed) if needed else frame
    structure = Structure.of(roles, slopes, complete) if roles.bars or roles.time else None
    zero_part = None if of_zeros is None else design.from_terms(of_zeros, complete)
    if zero_part is not None and zero_part.smooth_of is not None:
        raise InputError("inflation can have no smooths. Use ns(x, 3) for a curve.")
    timed = roles.time is not None
    of_mean = call.learnt(complete) if call else design.from_terms(terms, complete, timed=timed)
    return Encoder(of_mean, roles, zero_part, structure), complete


def _check_selection(recipe: Recipe) -> None:
    """Refuse a `select` that is unknown, or does not suit the model."""
    select = recipe.select
    if select is None:
        return
    check_choice("select", select, SELECTORS)
    if recipe.smooth_of is not None:
        raise InputError("select does not apply to smooth terms, which the data already shrink.")
    if recipe.family.survival and select not in STEPWISE and not select.startswith("subsets"):
        raise InputError(f"select='{select}' does not suit survival models. Use a stepwise one.")
    if select in PENALISED and not recipe.intercept:
        raise InputError(f"select='{select}' needs an intercept in the formula.")


def _check_groups(recipe: Recipe, sample: Rows, roles: Roles) -> None:
    """Refuse random effects that the family, selection or number of groups cannot support."""
    effects = remedies.random_effects(roles)
    if recipe.link.name not in recipe.family.group_links:
        raise InputError(remedies.for_unsuited_groups(roles, recipe.link.name))
    if recipe.select not in (None, *BY_REFITTING):
        raise InputError(f"With {effects}, select is one of {listing(BY_REFITTING)}.")
    widths = np.bincount((recipe.layout or INTERCEPT).factor_of)
    free_noise = recipe.family.scaled and recipe.dispersion is None
    for count, width in zip(sample.dependence.sizes, widths, strict=True):
        if count < 2 or (free_noise and count >= len(sample)):
            raise InputError(
                f"{effects} needs at least two groups, and some with more than one row. For a "
                "meta-analysis, name a column of inverse variances with weights=, and add "
                "dispersion=1."
            )
        if free_noise and count * width >= len(sample):
            raise InputError(
                f"{count} groups with {width} random effects each leave nothing of {len(sample)} "
                "rows to estimate the noise from. Drop a slope."
            )


def _check_time(recipe: Recipe) -> None:
    """Refuse a model that cannot be fitted as a series in time."""
    family, link = recipe.family, recipe.link
    if family.survival or family.inflated:
        other = "'gamma', if no time is censored" if family.survival else "'negative-binomial'"
        raise InputError(f"time does not suit the {family.name} family. Use family={other}.")
    if link.name != family.links[0] and not family.has_trials:
        raise InputError(f"time needs the {family.name} family's {family.links[0]} link.")
    if recipe.layout is not None:
        raise InputError(
            "With time, the only random effect is (1 | g), which makes each group a series. Its "
            "level may wander, which allows for much of a slope."
        )
    if recipe.smooth_of is not None:
        raise InputError(
            "With time there can be no smooths. The level follows a slow curve in time by itself; "
            "use season() for a cycle, and ns(x, 4) for another predictor."
        )
    if recipe.select:
        raise InputError("With time there is no select. Judge a few formulas by shorth.compare.")


def _check_recipe(recipe: Recipe, sample: Rows, roles: Roles) -> None:
    """Refuse a recipe whose parts do not suit each other, or the sample."""
    if recipe.curves is not None:
        doses.check(recipe, roles)
    _check_selection(recipe)
    recipe.family.check(sample)
    if sample.time is not None:
        _check_time(recipe)
    elif sample.groups is not None:
        _check_groups(recipe, sample, roles)
    needs_kernel = recipe.smooth_of is not None or recipe.select not in (None, *BY_REFITTING)
    if needs_kernel and recipe.family.kernel is None:
        raise InputError(
            f"With the {recipe.family.name} family there can be no smooths, and select is one of "
            f"{listing(BY_REFITTING)}."
        )


def can_fit(built: TableFit, **changes: Any) -> bool:
    """Whether `fit` would take this model with another `family`, or with a `smooth_of`."""
    recipe, sample = replace(built.fit.recipe, **changes), built.fit.sample
    family, roles = recipe.family, built.encoder.roles
    if "family" in changes:
        recipe = replace(recipe, link=LINKS[family.links[0]])
        extras = (sample.weights != 1).any() or (sample.offset.any() and not family.discrete)
        if family.kernel is None and not family.scaled and extras:
            return False
        if roles.weights is not None and family.scaled != roles.family.scaled:
            return False  # the weights would change their meaning
    try:
        check_arguments(replace(roles, family=family), recipe.link.name)
        _check_recipe(recipe, sample, roles)
    except InputError:
        return False
    return True


def can_time(built: TableFit) -> bool:
    """Whether this model, or the same without its smooths or selection, could take `time`."""
    try:
        _check_time(replace(built.fit.recipe, smooth_of=None, select=None))
    except InputError:
        return False
    return not (built.fit.recipe.learned or built.fit.recipe.curves)


def trends_in_time(built: TableFit) -> list[str]:
    """If a model has time: that column, and the predictors that only rise or only fall with it."""
    structure, data = built.encoder.structure, built.data
    if structure is None or structure.time is None or data is None:
        return []

    def found() -> list[str]:
        table, complete = built.encoder.design.read(data)
        times, names = structure.times(data)[complete], [str(structure.time)]
        for name, variable in built.encoder.design.variables.items():
            if variable.levels is None:
                ranks = table[name].rank(method="dense").to_numpy()[~np.isnan(times)]
                at = pd.Series(ranks).groupby(times[~np.isnan(times)])
                steps = np.diff(at.min())
                steady = at.min().equals(at.max()) and ((steps >= 0).all() or (steps <= 0).all())
                if steady and ranks.max() > 2:  # two values are a step, and no trend
                    names.append(name)
        return names

    return built.fit.memo.get("trends", found)


@entry_point
def from_formula(
    text: str, data: Any, family: Family, link: Link, rng: np.random.Generator, **options: Any
) -> TableFit:
    """Fit a formula to a table. `options` are further arguments of `shorth.fit`."""
    frame = frames.as_frame(data)
    roles, right = roles_and_terms(text, frame, family, link, options, random=True)
    encoder, complete = encode(right, frame, roles, options.get("inflation"), curves=True)
    encoder = replace(encoder, roles=roles.remembering(complete))
    sample, names, aliasing = encoder.sample(complete), encoder.design.names, None
    if not len(sample):
        raise InputError("Every row has a weight of zero.")
    if len(names) < len(sample) and encoder.design.curves is None:
        encoder, sample, aliasing = without_aliases(encoder, sample)
    encoder, sample, zero_aliasing = without_zero_aliases(encoder, sample)
    used = encoder.design
    for each in filter(None, (aliasing, zero_aliasing)):
        dropped = np.array(each.design.names)[~each.keep]
        warn(f"Collinear columns: {listing(dropped)} add nothing to the others, and were dropped.")
    given = {name: options[name] for name in OF_RECIPE if name in options}
    recipe = Recipe(family, link, used.terms, smooth_of=used.smooth_of, curves=used.curves, **given)
    recipe = replace(recipe, vouched=recipe.dispersion is not None, adaptive=True)
    if encoder.structure is not None and sample.slopes is not None:
        encoder.structure.check(sample, complete)
        recipe = replace(recipe, layout=encoder.structure.layout)
    _check_recipe(recipe, sample, encoder.roles)
    if roles.event and roles.coding and recipe.dispersion is None:
        survival.refuse_reversed(sample, roles.event, roles.coding)
    fit, gam = libraries.with_pygams_penalties(estimate(recipe, sample, rng))
    coefficients = pd.Series(0.0, names, name="coefficient")
    coefficients[aliasing.keep if aliasing else slice(None)] = fit.coefficients
    kept = frames.only(frame, roles.columns() + list(encoder.variables))
    return TableFit(fit, encoder, kept, coefficients, gam, aliasing, zero_aliasing)
