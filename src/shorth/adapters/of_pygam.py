"""pyGAM's linear, Poisson, logistic and gamma models, which keep no training rows."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from shorth.adapters import common
from shorth.arrays import Floats
from shorth.errors import FitError, InputError, listing
from shorth.families import FAMILIES
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.kernels.problem import Terms
from shorth.quiet import silently
from shorth.tables import frames
from shorth.tables.building import TableFit
from shorth.tables.design import Design
from shorth.tables.encoder import Encoder
from shorth.tables.roles import Roles, check_arguments, learn
from shorth.tables.variables import Variable


def _matrix(terms: Any, names: list[str], frame: pd.DataFrame) -> Floats:
    return terms.build_columns(frame[names].to_numpy(float)).toarray()


def _design(gam: Any, names: list[str]) -> tuple[Design, tuple[Any, ...]]:
    variables, owner = dict.fromkeys(names, Variable()), np.full(gam.coef_.size, -1)
    labels, term_names, penalties = ["Intercept"] * gam.coef_.size, list[str](), []
    for at, term in enumerate(gam.terms):
        if term.isintercept:
            continue
        columns, kind = np.array(gam.terms.get_coef_indices(at)), type(term).__name__
        features = [names[feature] for feature in np.ravel(term.feature)]
        if kind == "FactorTerm":  # pyGAM's codes are consecutive, and it would take any number
            low, high = term.edge_knots_
            variables[features[0]] = Variable(tuple(range(round(low + 0.5), round(high + 0.5))))
        elif kind != "LinearTerm" and (penalty := term.build_penalties().toarray()).any():
            penalties.append((columns, penalty))
        owner[columns] = len(term_names)
        term_names.append(f"{'te' if term.istensor else kind[0].lower()}({', '.join(features)})")
        for number, column in enumerate(columns):
            labels[column] = f"{term_names[-1]}[{number}]"
    terms = Terms(owner, np.zeros((len(term_names),) * 2, bool))
    build = partial(_matrix, gam.terms, names)
    return Design(variables, build, labels, term_names, terms, positional=names), tuple(penalties)


def _size(gam: Any, rows: Rows) -> Floats:
    """What pyGAM divides a response by, and multiplies its weight by."""
    return rows.trials / getattr(gam.distribution, "levels", 1) * np.exp(rows.offset)


def _solve(fitted: Any, recipe: Recipe, rows: Rows) -> tuple[Floats, float]:
    """pyGAM's own fit, with its penalties and constraints.

    Its `fit` would choose new knots and factor levels, so its solver is handed the basis as it is.
    """
    gam, size = copy.deepcopy(fitted), _size(fitted, rows)
    vars(gam).update(
        _modelmat=sparse.csc_array, _estimate_model_statistics=lambda *_, **__: None, callbacks=[]
    )
    try:
        with silently(), np.errstate(all="ignore"):
            gam._pirls(rows.x, rows.y / size, rows.weights * size)
    except (ValueError, AssertionError) as error:
        raise FitError(f"pyGAM could not fit these rows: {error}") from None
    return gam.coef_, 1.0


def _from_pair(x: Any, y: Any, predictors: list[str], response: str | None) -> tuple[Any, str]:
    """A table from pyGAM's (X, y), and the name of its response."""
    if not hasattr(x, "columns"):
        if np.size(x) != np.size(y) * len(predictors):
            raise InputError(
                f"The model has {len(predictors)} predictors and y has {np.size(y)} rows, but X "
                f"has the shape {np.shape(x)}."
            )
        x = pd.DataFrame(np.reshape(x, (np.size(y), -1)), columns=predictors)
    x = frames.as_frame(x)
    if len(x) != np.size(y):
        raise InputError(f"X has {len(x)} rows, but y has {np.size(y)}.")
    if response in x.columns and not np.array_equal(x[response], np.ravel(y)):
        raise InputError(f"response='{response}' is already a column of X. Choose another name.")
    response = response or frames.spare_name("y", x.columns)
    return x.assign(**{response: np.ravel(y)}), response


def _table(
    gam: Any, data: Any, names: dict[str, Any]
) -> tuple[pd.DataFrame | None, list[str], str]:
    """The training table, the predictors' names in pyGAM's order, and the response's."""
    count, given, response = gam.statistics_["m_features"], names["predictors"], names["response"]
    predictors = [] if given is None else list(map(str, np.atleast_1d(given)))
    if predictors and len(set(predictors)) != count:
        raise InputError(f"The model has {count} predictors, but got {listing(predictors)}.")
    default = predictors or [f"x{at}" for at in range(count)]
    if isinstance(data, tuple):
        if len(data) != 2:
            raise InputError("data must be a table, or the pair (X, y).")
        data, response = _from_pair(data[0], data[1], default, response)
    frame = common.given_frame(data)
    if frame is None:
        return None, default, response or frames.spare_name("y", default)
    others = [name for name in frame if name not in (response, *map(names.get, common.NEUTRAL))]
    if response is None:
        raise InputError(
            "pyGAM keeps no names. Pass data=(X, y), or name the column with response=."
        )
    if len(predictors or others) != count:
        raise InputError(
            f"The model has {count} predictors, but data offers {listing(predictors or others)}. "
            "List them, in order, with predictors=."
        )
    return frame, predictors or others, response


def adapt(gam: Any, data: Any, names: dict[str, Any]) -> TableFit:
    """Adapt a pyGAM model, with its training rows if `data` holds them."""
    if not hasattr(gam, "coef_"):
        raise InputError("This pyGAM model has not been fitted.")
    distribution, kind = gam.distribution, type(gam).__name__
    theirs = type(distribution).__name__.removesuffix("Dist").lower()
    family = next((each for each in FAMILIES.values() if each.pygam == theirs), None)
    if kind == "ExpectileGAM" or family is None:
        nearest = "LinearGAM" if kind == "ExpectileGAM" else "GammaGAM"
        raise InputError(f"No predictive distribution is offered for {kind}. Use {nearest}.")
    link = type(gam.link).__name__.removesuffix("Link").lower()
    frame, predictors, response = _table(gam, data, names)
    given = {role: names[role] for role in ("trials", "exposure", "weights")}
    if getattr(distribution, "levels", 1) > 1:
        given["trials"] = distribution.levels
    if names["offset"] is not None:
        raise InputError("pyGAM takes no offset. Name the exposure of a PoissonGAM with exposure=.")
    roles = Roles(family, f"`{response}`", **given)
    if frame is not None:
        roles = learn(roles, link, frame, None)
    else:
        check_arguments(roles, link)
        # Weights are trials only on proportions, to which pyGAM gives no likelihood.
        proportions = family.has_trials and not np.isfinite(gam.statistics_["loglikelihood"])
        if proportions and roles.weights is not None:
            roles = replace(roles, per=roles.weights, weights=None)
    own = copy.deepcopy(gam)  # the user may go on to fit theirs to other rows
    design, penalties = _design(own, predictors)
    # pyGAM's scale is √φ, except that a gamma scale which it is given is φ itself.
    known = family.scaled and distribution._known_scale
    scale = float(distribution.scale)
    dispersion = scale if known and not family.normal_errors else scale**2
    foreign = common.Foreign(
        Encoder(design, roles),
        link,
        gam.coef_,
        dispersion,
        float(gam.statistics_["edof"]),
        gam.statistics_["n_samples"],
        known=known,
        covariance=gam.statistics_["cov"] * dispersion / scale**2,
        penalties=penalties,
        solver=partial(_solve, own),
    )
    if frame is not None:
        _check_same_rows(gam, foreign, frame)
    return common.assemble(foreign, gam, frame)


def _check_same_rows(gam: Any, foreign: common.Foreign, frame: pd.DataFrame) -> None:
    """pyGAM forgets exposure and weights too. Its deviance shows whether we have them right."""
    rows = foreign.encoder.rows(frame, observed=True, training=True)[0]
    size, mu = _size(gam, rows), gam.link.mu(rows.x @ gam.coef_, gam.distribution)
    with np.errstate(all="ignore"):
        ours = gam.distribution.deviance(rows.y / size, mu, weights=rows.weights * size).sum()
    if len(rows) == foreign.n and not np.isclose(ours, gam.statistics_["deviance"], 1e-3):
        raise InputError(
            "data does not give the model's deviance. Pass the rows that it was fitted to, in its "
            "column order, and name any exposure= or weights= that it used."
        )
