"""Limits as a function of a table: the three kinds that can be solved for a predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shorth import checks
from shorth.arrays import Floats
from shorth.errors import InputError, check_choice, listing, warn
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.inference import totals
from shorth.inference.means import MeanUncertainty
from shorth.inference.sums import Sums
from shorth.intervals.catalogue import METHODS, objection
from shorth.intervals.diagnostics import excess_variance
from shorth.intervals.new_rows import checked_rows, result
from shorth.intervals.prediction import PreparedMethod
from shorth.intervals.request import SIDES, Request
from shorth.tables.building import TableFit, warn_of_doubts


@dataclass(frozen=True, eq=False)
class Band:
    """`limits` gives rows their fitted values and limits, as three rows of an array."""

    built: TableFit
    method: str
    limits: Callable[[Rows], Floats]

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table of limits, on the response's scale."""
        rows, usable = checked_rows(self.built, frame)
        limits = self.limits(rows) if len(rows) else np.empty((3, 0))
        return result(self.built, frame, usable, limits)


def of_means(
    built: TableFit, level: float, side: str, seed: checks.Seed, per_trial: bool = False
) -> Band:
    """Confidence limits for each row's mean; if `per_trial`, for a binomial's probability."""
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side)
    error = MeanUncertainty.checked(built.fit, request.rng)
    if error.doubt:
        warn(error.doubt)
    error.warn_of_bias()
    if error.calibration is not None:
        warn_of_doubts(built, error.calibration)

    def limits(rows: Rows) -> Floats:
        found = np.array([built.fit.point(rows), *error.limits(rows, request)])
        return found / rows.trials if per_trial and built.encoder.roles.per is None else found

    return Band(built, "classical" if error.noise is None else "conformal", limits)


def _method_for(method: str | None, fit: Fit) -> str:
    """The method to invert. Unless one was named: `improved`, if it suits and can be trusted."""
    if method is not None:
        return method
    if fit.has_rows and not objection("improved", fit) and (excess_variance(fit) or 1) <= 1:
        return "improved"
    return "auto" if fit.has_rows and fit.recipe.repeatable else "shortest"


def _invertible(built: TableFit, level: float, method: str | None, side: str) -> PreparedMethod:
    name = _method_for(method, built.fit)
    # The default's shortest split can change along the predictor, and break the set into pieces.
    tails = "equal" if method is None and name == "auto" else "shortest"
    predictor = PreparedMethod.of(built, level, name, side, tails=tails)
    if predictor.simulates:
        fixed = [name for name, method in METHODS.items() if not method.draws]
        raise InputError(
            f"method='{predictor.name}' simulates its limits, so it cannot be inverted. Use "
            f"one of {listing(fixed, 12)}."
        )
    return predictor


def of_responses(built: TableFit, level: float, method: str | None, side: str = "both") -> Band:
    """Prediction limits for one response."""
    predictor = _invertible(built, level, method, side)
    predictor.prepare()  # voices its doubts, which the search would silence
    return Band(
        built, predictor.name, lambda rows: predictor.limits(rows, pd.RangeIndex(len(rows)))
    )


def _pooled(fit: Fit, rows: Rows, count: int) -> Rows | None:
    """One row that stands for several alike, where the family allows it.

    Its response is their mean if the family is scaled, and otherwise their sum.
    """
    family = fit.recipe.family
    if family.scaled:
        return replace(rows, weights=rows.weights * count)
    if family.has_trials and not family.dispersed:
        return replace(rows, trials=rows.trials * count)
    if family.of_rates and fit.recipe.link.name == "log":
        return replace(rows, offset=rows.offset + np.log(count))
    return None


def _with_scatter(built: TableFit, y: Floats) -> TableFit:
    """A linear model whose variance also counts the replicates' scatter about their mean."""
    fit = built.fit
    known = fit.recipe.dispersion is not None
    if known or not fit.recipe.family.normal_errors or built.encoder.roles.weights is not None:
        return built
    freedom = fit.residual_freedom
    dispersion = (freedom * fit.dispersion + y.size * y.var()) / (freedom + y.size - 1)
    return replace(
        built, fit=replace(fit, dispersion=dispersion, model_freedom=fit.model_freedom - y.size + 1)
    )


def of_replicates(built: TableFit, level: float, method: str | None, y: Floats) -> Band:
    """Prediction limits for the mean of these replicate responses."""
    fit, count = built.fit, y.size
    if fit.recipe.family.survival:
        raise InputError("Survival times cannot be averaged, so y must be one time.")
    predictor = _invertible(built, level, method, "both")
    poolable = _pooled(fit, fit.sample[:0], count) is not None and not fit.grouped
    if poolable and predictor.name != "conformal" and not METHODS[predictor.name].empirical:
        predictor = replace(predictor, built=_with_scatter(built, y))

        def pooled(rows: Rows) -> Floats:
            together = _pooled(fit, rows, count)
            assert together is not None
            limits = predictor.limits(together, pd.RangeIndex(len(rows)))
            return limits if fit.recipe.family.scaled else limits / count

        return Band(built, predictor.name, pooled)

    if not (method is None or predictor.name == "conformal"):
        raise InputError(f"method='{method}' cannot pool this model's replicates. Leave it out.")
    name, request = totals.method_for("auto", fit), predictor.request
    error = Sums.prepare(fit, request.rng, trusting=name != "conformal")

    def summed(rows: Rows) -> Floats:
        sums, each = Sums(error, len(rows)), np.arange(len(rows))
        sums.add(rows, each, each if fit.grouped else None, count)
        return sums.limits(request) / count

    return Band(built, name, summed)
