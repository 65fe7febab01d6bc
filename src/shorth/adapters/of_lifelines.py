"""lifelines' Weibull, lognormal and loglogistic accelerated failure time models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shorth.adapters import common, designs
from shorth.arrays import Floats
from shorth.errors import FitError, InputError
from shorth.families import FAMILIES
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.quiet import quietly
from shorth.tables.building import TableFit
from shorth.tables.encoder import Encoder
from shorth.tables.indicators import Indicator
from shorth.tables.roles import Roles


def _solve(unfitted: Any, constant: Any, recipe: Recipe, rows: Rows) -> tuple[Floats, float]:
    """lifelines' own fit, with its penalty. `constant` marks the intercept's column."""
    assert recipe.family.lifelines is not None
    names = np.where(constant, "Intercept", [f"x{at:05}" for at in range(constant.size)])
    table = pd.DataFrame(rows.x[:, ~constant], columns=names[~constant])
    table = table.assign(time=rows.y, event=rows.event, weight=rows.weights)
    try:
        with quietly():
            fitter = unfitted().fit(table, "time", "event", weights_col="weight")
    except ValueError as error:  # its ConvergenceError is one
        raise FitError(f"lifelines could not fit these rows: {error}") from None
    location = fitter.params_[fitter._primary_parameter_name]
    sigma = np.exp(recipe.family.lifelines.power * fitter.params_.iloc[-1])
    return location[names].to_numpy(), float(sigma)


def _check_same_rows(fitter: Any, foreign: common.Foreign, frame: pd.DataFrame) -> None:
    """The rows, in any order, must give the times, events, weights and medians that it kept."""
    rows = foreign.encoder.rows(frame, observed=True, training=True)[0]
    scale, family = np.exp(rows.x @ foreign.coefficients), foreign.encoder.roles.family
    medians = family.distribution(scale, foreign.dispersion, rows.trials, rows.trials).median()
    if foreign.encoder.roles.latest is None:
        seen, kept = [rows.event, rows.y], [fitter.event_observed, fitter.durations]
    else:  # it keeps the bounds drawn in from 0 and infinity
        seen = np.clip(rows.bounds(), 1e-6, 1e20).tolist()
        kept = np.clip([fitter.lower_bound, fitter.upper_bound], 1e-6, 1e20).tolist()
    ours = np.array([medians, rows.weights, *seen])
    theirs = np.array([fitter._predicted_median, fitter.weights, *kept], float)
    ours, theirs = ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)]
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-5, 0):
        raise InputError("data does not hold the rows that the model was fitted to.")


def _covariance(fitter: Any, location: str) -> Floats:
    """The covariance of the coefficients of the `location`.

    Of a robust fit, lifelines keeps the sandwich's standard errors but only the model's own matrix.
    That is scaled to those errors, so its correlations remain the model's.
    """
    covariance = fitter.variance_matrix_.loc[location, location].to_numpy()
    if not fitter.robust:
        return covariance
    stretch = fitter.standard_errors_[location].to_numpy() / np.sqrt(covariance.diagonal())
    return covariance * np.outer(stretch, stretch)


def adapt(fitter: Any, data: Any, names: dict[str, Any]) -> TableFit:
    """Adapt a fitter, which keeps its times but not its covariates."""
    kind = type(fitter).__name__
    fitters = {each.lifelines.fitter: each for each in FAMILIES.values() if each.lifelines}
    family = fitters.get(kind)
    if family is None or family.lifelines is None:
        reason = common.OF_COX if "Cox" in kind else "it is not offered"
        raise InputError(
            f"{kind} gives no predictive distribution here: {reason}. Use WeibullAFTFitter."
        )
    if not hasattr(fitter, "params_"):
        raise InputError("This lifelines model has not been fitted.")
    location, scale = fitter._primary_parameter_name, fitter._ancillary_parameter_name
    if list(fitter.params_[scale].index) != ["Intercept"]:
        raise InputError("This model's scale depends on covariates. Refit it without ancillary=.")
    common.warn_of_pygam_names(names)
    frame, censoring = common.given_frame(data), fitter._censoring_type.value

    coefficients, spec = fitter.params_[location], fitter.regressors.mappings[location]
    if isinstance(spec, list):
        design = designs.column_design(list(map(str, coefficients.index)), "Intercept")
    else:
        design = designs.formula_design(spec, frame, fitter._central_values.iloc[0])
    event, bounded = getattr(fitter, "event_col", None), censoring == "interval"
    roles = Roles(
        family,
        f"`{fitter.lower_bound_col if bounded else fitter.duration_col}`",
        weights=fitter.weights_col,
        event=f"`{event}`" if event and not bounded else None,
        latest=f"`{fitter.upper_bound_col}`" if bounded else None,
        entry=fitter.entry_col and f"`{fitter.entry_col}`",
        coding=Indicator("1", frozenset({"0"})),
        censoring=censoring,
    )
    roles = common.with_named_roles(roles, "log", frame, names)
    constant = np.asarray(coefficients.index == "Intercept")
    penalty = {"penalizer": fitter.penalizer, "l1_ratio": fitter.l1_ratio}
    unfitted = partial(fitter.__class__, **penalty, fit_intercept=bool(constant.any()))
    sigma = float(np.exp(family.lifelines.power * fitter.params_[scale].iloc[0]))
    penalised = np.any(fitter.penalizer) and censoring == "right" and not fitter.entry_col
    foreign = common.Foreign(
        Encoder(design, roles),
        "log",
        coefficients.to_numpy(),
        sigma,
        len(coefficients),
        fitter._n_examples,
        covariance=_covariance(fitter, location),
        solver=partial(_solve, unfitted, constant) if penalised else None,
    )
    if frame is not None:
        _check_same_rows(fitter, foreign, frame)
    return common.assemble(foreign, fitter, frame)
