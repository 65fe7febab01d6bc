"""What the three adapters share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.adapters.refits import Solver, reproduced
from shorth.arrays import Floats, Ints
from shorth.errors import InputError, listing, warn
from shorth.families import LINKS
from shorth.fitting.fit import Detached, Fit, Robust
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import pearson_dispersion
from shorth.tables import frames
from shorth.tables.building import TableFit, without_aliases, without_zero_aliases
from shorth.tables.design import Design
from shorth.tables.encoder import Encoder
from shorth.tables.roles import Roles, check_arguments

Builder = Callable[[pd.DataFrame], Floats]
NEUTRAL = {"trials": 1, "exposure": 1, "offset": 0, "weights": 1}
OF_COX = "a Cox model leaves the baseline hazard unspecified"


@dataclass(frozen=True, eq=False)
class Foreign:
    """A library's fit, in the library's own columns."""

    encoder: Encoder
    link: str
    coefficients: Floats
    dispersion: float
    model_df: float
    n: int
    known: bool = False  # whether the dispersion was given, and not estimated
    covariance: Floats | None = None
    penalties: tuple[tuple[Ints, Floats], ...] = ()  # each smooth's columns and penalty matrix
    solver: Solver | None = None  # repeats its fit, where holding those penalties fixed does not
    robust: Robust | None = None


def with_named_roles(
    roles: Roles, link: str, frame: pd.DataFrame | None, names: dict[str, Any]
) -> Roles:
    """Honour a role that the caller named and the model lacks, if in training it did nothing."""
    used = [getattr(roles, role) for role in (*NEUTRAL, "per")]
    for role, neutral in NEUTRAL.items():
        if (name := names[role]) is None or name in used:
            continue
        values = name
        if isinstance(name, str):
            held = frame is not None and name in frame
            values = frames.numbers(frames.column(frame, name)) if held else np.nan
        if getattr(roles, role) is not None or np.any(values != neutral):
            raise InputError(
                f"{role}={name!r} is named, but the model was not fitted with it. Leave it out, "
                "or fit the model with it."
            )
        roles = replace(roles, **{role: name})
        check_arguments(roles, link)
    return roles


def warn_of_pygam_names(names: dict[str, Any]) -> None:
    """Say that the arguments which only pyGAM needs were not used."""
    if unused := [name for name in ("response", "predictors") if names[name] is not None]:
        warn(f"This model knows its own names, so it does not use {listing(unused)}.")


def _transformed(build: Builder, basis: Floats, frame: pd.DataFrame) -> Floats:
    return build(frame) @ basis


def _standard_form(foreign: Foreign) -> tuple[Design, Floats]:
    """Put the intercept first, and make each smooth's penalty a ridge of 1.

    Returns the design, and the matrix that takes the library's columns to its columns.
    """
    design = foreign.encoder.design
    basis, smooth_of = np.eye(len(design.names)), np.full(len(design.names), -1)
    for at, (columns, penalty) in enumerate(foreign.penalties):
        values, vectors = np.linalg.eigh(penalty)
        rough = values > 1e-10 * values.max()
        basis[np.ix_(columns, columns)] = vectors / np.sqrt(np.where(rough, values, 1))
        smooth_of[columns[rough]] = at
    order = np.argsort(design.terms.of_column >= 0, kind="stable")
    basis = basis[:, order]
    if (basis == np.eye(order.size)).all():
        return design, basis
    return replace(
        design,
        build=partial(_transformed, design.build, basis),
        names=[design.names[at] for at in order],
        terms=design.terms._replace(of_column=design.terms.of_column[order]),
        smooth_of=smooth_of[order] if (smooth_of >= 0).any() else None,
    ), basis


def _recipe(foreign: Foreign, design: Design) -> Recipe:
    family, known = foreign.encoder.roles.family, foreign.dispersion if foreign.known else None
    return Recipe(family, LINKS[foreign.link], design.terms, known, design.smooth_of)


def _detached(foreign: Foreign, design: Design, basis: Floats) -> Detached:
    """The fit of a model whose training rows are not to be had."""
    assert foreign.covariance is not None
    active = np.ones(len(basis), bool)
    for columns, _ in foreign.penalties:  # d must not count the constant that a spline spans
        free = np.flatnonzero(basis[columns].any(axis=0) & (np.asarray(design.smooth_of) < 0))
        active[free[:1]] = False
    inverse = np.linalg.inv(basis)
    return Detached(
        _recipe(foreign, design),
        sample=Rows.of(np.broadcast_to(np.nan, (foreign.n, len(basis)))),
        coefficients=np.linalg.solve(basis, foreign.coefficients),
        active=active,
        dispersion=foreign.dispersion,
        model_df=foreign.model_df,
        covariance=inverse @ foreign.covariance @ inverse.T,
    )


def assemble(
    foreign: Foreign, result: Any, frame: pd.DataFrame | None, frequencies: Floats | None = None
) -> TableFit:
    """Our model from a library's, with its training rows if they are to be had."""
    family = foreign.encoder.roles.family
    if foreign.link not in family.links:
        raise InputError(
            f"The {foreign.link} link is not offered for the {family.name} family. "
            f"Refit with the {family.links[0]} link."
        )
    reported = pd.Series(foreign.coefficients, foreign.encoder.design.names, name="coefficient")
    design, basis = _standard_form(foreign)
    encoder = replace(foreign.encoder, design=design)
    if frame is None:
        return TableFit(_detached(foreign, design, basis), encoder, None, reported, result)

    usable = np.count_nonzero(encoder.rows(frame, observed=True, training=True)[1])
    if usable != foreign.n:
        raise InputError(
            f"The model was fitted to {foreign.n} rows, but data has {usable} complete ones."
        )
    encoder, sample, aliasing = without_aliases(encoder, encoder.sample(frame, frequencies))
    to_library = np.linalg.inv(basis)
    if aliasing:
        to_library = to_library[aliasing.keep] + aliasing.relation @ to_library[~aliasing.keep]
    coefficients, dispersion = to_library @ foreign.coefficients, foreign.dispersion
    recipe, active = _recipe(foreign, encoder.design), np.ones(coefficients.size, bool)
    # The libraries count rows of zero weight, and take fractional frequencies for whole rows.
    copies = usable if frequencies is None else frequencies.sum()
    if family.scaled and not foreign.known and len(sample) != copies:
        dispersion = pearson_dispersion(recipe, sample, coefficients, foreign.model_df)
    if not (np.isfinite(coefficients).all() and dispersion > 0):
        raise InputError(
            "This model has no finite estimates. It did not converge, or fits exactly."
        )
    ridge = None if recipe.smooth_of is None else (recipe.smooth_of >= 0) * 1.0
    fit = Fit(recipe, sample, coefficients, active, dispersion, foreign.model_df, ridge=ridge)
    fit = reproduced(fit, foreign.solver, to_library)
    zero_aliasing = without_zero_aliases(encoder, sample)[2]  # its columns stay the library's
    if (robust := foreign.robust) is not None:
        of_mean, of_zeros = np.split(robust.root, [foreign.coefficients.size])
        fit = replace(fit, robust=robust._replace(root=np.vstack([to_library @ of_mean, of_zeros])))
    return TableFit(fit, encoder, frame, reported, result, aliasing, zero_aliasing)


def given_frame(data: Any) -> pd.DataFrame | None:
    """A copy of `data=`, if there is one."""
    return None if data is None else frames.as_frame(data).copy()
