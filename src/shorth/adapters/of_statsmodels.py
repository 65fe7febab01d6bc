"""statsmodels: OLS, WLS, GLM, GLMGam, and the discrete count and binary models."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from shorth.adapters import common, designs, mixed, zero_part
from shorth.adapters.refits import Constrained
from shorth.adapters.statsmodels_roles import equal, recover
from shorth.arrays import Floats
from shorth.errors import InputError, listing, warn
from shorth.families import FAMILIES
from shorth.families.family import Adopted
from shorth.families.links import name_of
from shorth.families.negative_binomial import statsmodels_form
from shorth.fitting.fit import Robust
from shorth.kernels.problem import Terms
from shorth.quiet import quietly
from shorth.tables import frames, rescaled
from shorth.tables.building import TableFit
from shorth.tables.design import Design
from shorth.tables.encoder import Encoder
from shorth.tables.variables import describe

_NEAREST = {
    "PHReg": f"{common.OF_COX}. Use family='weibull'",
    "GEE": "GEE gives only a mean and a variance. Use shorth.fit with groups=",
    "QuantReg": "it fits one quantile, not a distribution. Use family='gaussian'",
    "RLM": "it has no likelihood. Use family='gaussian' with method='conformal'",
    "MNLogit": "its categories have no order, so no interval holds them",
    "OrderedModel": "its categories are not numbers. For two of them, use family='binomial'",
    "InverseGaussian": "the inverse Gaussian is not offered. Use family='gamma'",
    "Tweedie": "GLMGam cannot be refitted. Use shorth.fit with family='tweedie' and ns(x, 4)",
}


def _glm_law(result: Any) -> Adopted:
    own = result.model.family
    named = [each for each in FAMILIES.values() if each.glm == type(own).__name__]
    if not named:
        return _other_law(result, type(own).__name__)
    family = next((each for each in named if each.quasi == (result.scale != 1)), named[0])
    link = name_of(own.link)
    if family.scaled:
        known = isinstance(result.model.scaletype, float)
        return Adopted(family, link, float(result.scale), known)
    if result.scale != 1:
        raise InputError(
            f"This quasi-likelihood fit (scale {result.scale:.3g}) has a mean and a variance but "
            f"no predictive distribution. Use family='{family.wider.name}'."
        )
    return Adopted(family, link, own.alpha, known=True) if family.shaped else Adopted(family, link)


def _other_law(result: Any, kind: str) -> Adopted:
    """Ask each family whether the result is of it. If none is, name the nearest."""
    for family in FAMILIES.values():
        if adopted := family.adopt(result):
            return adopted
    if kind.startswith("NegativeBinomial"):
        kind += f" ({statsmodels_form(result.model)})"
    nearest = "negative-binomial" if re.search("Poisson|Binomial|Count", kind) else "gaussian"
    advice = _NEAREST.get(kind, f"use shorth.fit with family='{nearest}'")
    raise InputError(f"No predictive distribution is offered for {kind}: {advice}.")


def _adopted(result: Any) -> Adopted:
    """The result's family, link and dispersion; or an error if no family can take it."""
    model, kind = result.model, type(result.model).__name__
    if type(model).__module__.startswith("statsmodels.tsa"):
        raise InputError(
            f"{kind} is a time-series model, and is not offered. Use its own get_prediction."
        )
    if getattr(model, "endog", 0) is None:
        raise InputError("This result's data were removed. Fit it again, without remove_data().")
    if kind == "MixedLM":
        raise InputError(f"A MixedLM cannot be used as it stands: {mixed.advice(model)}.")
    if kind in ("OLS", "WLS") and np.ndim(model.endog) > 1:
        raise InputError(
            f"This {kind} has {model.endog.shape[1]} response columns. Fit each alone, or use "
            "shorth.fit_multivariate."
        )
    inner: Any = getattr(getattr(model, "model_main", None), "exposure", None)
    truncated_with_exposure = kind.startswith("Truncated") and inner is not None
    if truncated_with_exposure and not np.allclose(inner, model.exposure):
        raise InputError(
            f"statsmodels' {kind} takes the logarithm of exposure= twice, so its coefficients are "
            "wrong. Fit it again with offset=np.log(exposure)."
        )
    if re.search("Regularized|L1", type(result).__name__):
        raise InputError("A regularised fit cannot be repeated here. Use select='lasso' instead.")
    return _glm_law(result) if kind in ("GLM", "GLMGam") else _other_law(result, kind)


def _fitted_rows(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    """A table less the rows that the model left out: incomplete ones, and then truncated ones."""
    missing, given = getattr(model.data, "missing_row_idx", []), np.asarray(model.data.endog)
    if len(table) == len(given) + len(missing):
        table = table.iloc[np.delete(np.arange(len(table)), missing)]
    if len(table) == len(given) > len(model.endog):
        table = table.iloc[np.flatnonzero(given > model.truncation)]
    return table


def _predictors(model: Any, exog: Floats, spec: Any) -> tuple[Design, pd.DataFrame]:
    """The design of the linear part, and the table of the rows that were fitted."""
    if spec is not None:
        frame = frames.as_frame(model.data.frame)
        frame = _fitted_rows(model, frame.assign(**designs.outside_columns(spec, frame)))
        return designs.formula_design(spec, frame), frame.copy()
    names = list(map(str, model.exog_names[getattr(model, "k_inflate", 0) :][: exog.shape[1]]))
    constant = next((name for name, x in zip(names, exog.T, strict=True) if (x == 1).all()), None)
    labels = model.data.row_labels
    index = None if labels is None else _fitted_rows(model, pd.DataFrame(index=labels)).index
    return designs.column_design(names, constant), pd.DataFrame(exog, index, names)


def _with_lent(model: Any, frame: pd.DataFrame, data: Any) -> pd.DataFrame:
    """The table with the columns of `data` that it lacks, if those are of the same rows."""
    if data is None or len(lent := _fitted_rows(model, frames.as_frame(data))) != len(frame):
        return frame
    rescaled.warn_of_raw_columns(lent.set_axis(frame.index), frame, list(frame))
    return frame.assign(**{name: x.array.copy() for name, x in lent.items() if name not in frame})


def _with_basis(
    build: common.Builder | None, smoother: Any, names: list[str], frame: pd.DataFrame
) -> Floats:
    try:
        basis = smoother.transform(frame[names].to_numpy(float))
    except (AttributeError, ValueError):
        raise InputError(
            f"statsmodels cannot evaluate {type(smoother).__name__} at new rows. Use BSplines."
        ) from None
    except NotImplementedError:
        raise InputError(
            f"GLMGam's splines cannot be evaluated outside the range of {names}."
        ) from None
    return basis if build is None else np.column_stack([build(frame), basis])


def _additive(model: Any) -> tuple[Design, pd.DataFrame, tuple[Any, ...]]:
    """GLMGam: the linear part, then each smoother's basis."""
    smoother, start = model.smoother, model.k_exog_linear
    spec = getattr(model, "model_spec_linear", None) or getattr(model, "design_info_linear", None)
    linear, frame = _predictors(model, model.exog[:, :start], spec)
    names = list(map(str, smoother.variable_names))
    smoothed = pd.DataFrame(np.reshape(smoother.x, (len(frame), -1)), frame.index, names, float)
    if unlike := [x for x in names if x in frame and not equal(frame[x], smoothed[x])]:
        raise InputError(
            f"The smoother's {listing(unlike)} is not the table's column of that name. Give it a "
            "column and a name of its own."
        )
    frame[names] = smoothed
    count, blocks = len(linear.term_names), [start + np.flatnonzero(mask) for mask in smoother.mask]
    owner = np.repeat(count + np.arange(len(blocks)), [block.size for block in blocks])
    needs = np.pad(linear.terms.needs, (0, len(blocks)))
    design = Design(
        linear.variables | {name: describe(smoothed[name]) for name in names},
        partial(_with_basis, linear.build if start else None, smoother, names),
        list(model.exog_names),
        linear.term_names + [f"s({name})" for name in names],
        Terms(np.r_[linear.terms.of_column, owner].astype(int), needs),
    )
    smooths = zip(blocks, model.alpha, smoother.penalty_matrices, strict=True)
    return design, frame, tuple((block, 2 * alpha * matrix) for block, alpha, matrix in smooths)


def _rank(x: Floats) -> int:
    """The rank of a design, whatever its columns' units."""
    size = np.abs(x).max(axis=0)
    return int(np.linalg.matrix_rank(x[:, size > 0] / size[size > 0])) if size.any() else 0


def _constraint(result: Any, adopted: Adopted, p: int) -> Constrained | None:
    """The linear constraint on the coefficients. A regularised refit holds some at zero."""
    if constraints := getattr(result, "constraints", None):
        matrix = np.asarray(constraints.coefs)[:, adopted.first : adopted.first + p]
        origin = np.linalg.lstsq(matrix, np.ravel(constraints.constants))[0]
        return Constrained(origin, null_space(matrix))
    if not getattr(result, "regularized", False):
        return None
    warn(
        "statsmodels does not record the penalty that chose these terms, so the intervals do not "
        "allow for that choice. Those of shorth.fit with select='lasso-refit' do."
    )
    return Constrained(np.zeros(p), np.eye(p)[:, np.asarray(result.params)[:p] != 0])


def _robust(result: Any, adopted: Adopted, p: int) -> Robust | None:
    """A covariance that the user asked for, with the degrees of freedom of the fit's own limits."""
    if (kind := getattr(result, "cov_type", "nonrobust")) == "nonrobust":
        return None
    order = np.r_[adopted.first : adopted.first + p, : adopted.first]
    covariance = np.asarray(result.cov_params())[np.ix_(order, order)]
    size = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    df = getattr(result, "df_resid_inference", result.df_resid) if result.use_t else np.inf
    return Robust(kind, size[:, None] * vectors * np.sqrt(np.maximum(values, 0)), float(df))


def _check_recovered(result: Any, encoder: Encoder, frame: pd.DataFrame, params: Floats) -> None:
    """The columns that we took for the response and offsets must give the library's own values."""
    model, roles = result.model, encoder.roles
    rows, usable = encoder.rows(frame, observed=True, training=True)
    unit = rows.trials if roles.family.has_trials else roles.unit(frame)[usable]
    eta = rows.x @ params + rows.offset - (0 if roles.family.has_trials else np.log(unit))
    theirs = rows.x @ params
    if type(model).__name__ not in ("OLS", "WLS"):
        with quietly():
            theirs = np.asarray(model.predict(np.asarray(result.params), which="linear"))[usable]
    slack = 0 if roles.per is None else 0.2 / unit  # a proportion may have been rounded
    if not (
        np.allclose(eta, theirs, 1e-6, 1e-8 * np.abs(theirs).max(initial=1))
        and np.allclose(rows.y / unit, np.ravel(model.endog)[usable], 1e-6, slack)
    ):
        raise InputError(
            "The columns taken for the response, exposure and offset do not give the model's own "
            "fitted values. Name them with exposure=, offset= or weights=, or use shorth.fit."
        )
    if encoder.inflation is not None:
        zero_part.check_chances(result, roles.family.zeros(rows))


def adapt(result: Any, data: Any, names: dict[str, Any]) -> TableFit:
    """A statsmodels result carries its rows; `data` can only lend names to its columns."""
    if not hasattr(result, "model"):
        raise InputError("This statsmodels model has not been fitted: pass the result of .fit().")
    model, penalties = result.model, tuple[Any, ...]()
    adopted = _adopted(result)
    common.warn_of_pygam_names(names)
    if type(model).__name__ == "GLMGam":
        design, frame, penalties = _additive(model)
    else:
        spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
        design, frame = _predictors(model, model.exog, spec)
    frame = _with_lent(model, frame, data)
    x = design.matrix(frame)[0]
    if x.shape != model.exog.shape or not np.allclose(x, model.exog, 1e-5, 1e-6 * np.abs(x).max(0)):
        raise InputError(
            "The table does not give the model's design. Either it has changed since the fit, or "
            "a term overflowed a small integer type, or used a statistic of rows that were "
            "dropped. Compute such a term as a column of floats, and fit the model again."
        )
    roles, frequencies = recover(model, adopted, frame, names)
    inflation = zero_part.design(model, frame) if adopted.family.inflated else None
    encoder, p = Encoder(design, roles, inflation), len(design.names)
    params = np.asarray(result.params)[adopted.first : adopted.first + p]
    _check_recovered(result, encoder, frame, params)
    constraint = _constraint(result, adopted, p)
    free = model.exog if constraint is None else model.exog @ constraint.span
    foreign = common.Foreign(
        encoder,
        adopted.link,
        params,
        adopted.dispersion,
        float(np.sum(result.edf) if penalties else _rank(free)),
        len(frame),
        adopted.known,
        penalties=penalties,
        solver=constraint,
        robust=_robust(result, adopted, p),
    )
    return common.assemble(foreign, result, frame, frequencies)
