"""Repeating a library's fit by a call of `shorth.fit`, which a model's file can hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from shorth.checks import DEFAULT_SEED
from shorth.errors import InputError, typed, unwarned
from shorth.tables import frames
from shorth.tables.building import TableFit
from shorth.tables.call import Call, as_of_library, fitted
from shorth.tables.design import Design
from shorth.tables.roles import Roles

# How near the refit must come: to each row's linear predictor, in its standard errors, and to the
# dispersion, as a share. Optimisers differ by less, and a 95% limit moves by about 1% of its reach.
NEAR = 0.02


def _terms(design: Design) -> str:
    """The right-hand side of a formula for this design."""
    terms = [typed(name) if name in design.variables else name for name in design.term_names]
    if not (design.terms.of_column < 0).any():
        terms.insert(0, "0")
    return " + ".join(terms) or "1"


def _response(roles: Roles) -> str:
    """The left-hand side of a formula for these roles."""
    if roles.latest is not None:
        return f"Surv({roles.response}, {roles.latest}, type='interval2')"
    if roles.event is not None:
        return f"Surv({roles.response}, {roles.event}, type='{roles.censoring}')"
    if roles.failures is not None and roles.trials is None:
        return f"cbind({roles.response}, {roles.failures})"
    return roles.response


def _obstacle(built: TableFit) -> str | None:
    """What is known beforehand to set a library's fit apart from any of ours."""
    fit = built.fit
    if not fit.has_rows:
        return "Its training rows are unknown. Pass data= to from_fitted"
    if not fit.recipe.repeatable:
        return "Fitting it again does not give its coefficients back"
    if fit.recipe.smooth_of is not None or "pygam" in type(built.library_object).__module__:
        return "Its splines and their penalties are the library's own. Use s(x) in shorth.fit"
    if fit.recipe.refit is not None:
        return "It has a penalty or a constraint, which only its own library can repeat"
    if fit.robust is not None:
        return f"Its {fit.robust.kind} covariance is the library's own. Fit it without cov_type"
    return None


def _refit(built: TableFit) -> tuple[TableFit, Call]:
    """Our own fit of the same terms, roles and family to the same rows."""
    encoder, recipe, sample, data = built.encoder, built.fit.recipe, built.fit.sample, built.data
    roles = encoder.roles
    assert data is not None and sample.origin is not None
    options: dict[str, Any] = {
        "link": recipe.link.name,
        "trials": roles.trials,
        "exposure": roles.exposure,
        "offset": roles.offset,
        "weights": roles.weights or roles.per,
        "entry": roles.entry and roles.entry.strip("`"),
        "dispersion": recipe.dispersion,
        "power": recipe.family.constants().get("power"),
        "inflation": encoder.inflation and _terms(encoder.inflation),
        "mixing": recipe.mixing,
    }
    if roles.coding is not None and (roles.event or not roles.family.survival):
        options["event_value"] = roles.coding.event
    places = built.complete_rows()[0][sample.origin]
    cases = np.bincount(places, sample.fitting_weights, len(data))
    if not (roles.family.scaled or options["weights"]) and (cases[places] != 1).any():
        options["weights"] = frames.spare_name("frequency", data.columns)
        data = data.assign(**{options["weights"]: cases})
    whole = built.aliasing.design if built.aliasing else encoder.design  # with any collinear terms
    text = f"{_response(roles)} ~ {_terms(whole)}"
    return fitted(text, data, roles.family.name, options, None, DEFAULT_SEED)


def _difference(theirs: TableFit, ours: TableFit) -> str | None:
    """How our fit differs from a library's, unless it is of the same size and comes `NEAR`."""
    fits = theirs.fit, ours.fit
    rows = [each.encoder.rows(each.data, True, True)[0] for each in (theirs, ours)]
    if len({(len(own), *fit.sample.x.shape) for fit, own in zip(fits, rows, strict=True)}) > 1:
        return "another number of cases or of coefficients"
    gaps = np.abs(fits[0].eta(rows[0]) - fits[1].eta(rows[1]))
    if not (gaps <= NEAR * np.sqrt(fits[1].eta_variance(rows[1]))).all():
        return "other fitted values"
    if not np.isclose(fits[0].dispersion, fits[1].dispersion, NEAR, 0):
        return f"the dispersion {fits[1].dispersion:.3g}, and not {fits[0].dispersion:.3g}"
    return None


def repeated(built: TableFit) -> tuple[TableFit, Call]:
    """A fit and its call that stand for a library's fit; or an error that says why none can."""
    if (reason := _obstacle(built)) is None:
        try:
            with unwarned():
                ours, call = _refit(built)
                difference = _difference(built, ours)
        except InputError as error:
            reason = str(error).rstrip(".")
        else:
            if difference is None:
                library = type(built.library_object).__module__.partition(".")[0]
                ours = as_of_library(ours, built.encoder.design.positional)
                return ours, replace(call, library=library)
            reason = f"For '{call.formula}' it gives {difference}. Make the model with shorth.fit"
    raise InputError(
        f"This model cannot be saved, since shorth.fit could not repeat it on loading. {reason}."
    )
