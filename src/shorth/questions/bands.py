"""Limits as a function of a table: for a mean, a response, or the average of replicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Floats
from shorth.calibration.draws import COUNTS
from shorth.calibration.shared import Shared
from shorth.errors import InputError, check_choice, listing
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import METHODS, objection
from shorth.intervals.new_rows import checked_rows, result, warn_if_vast
from shorth.intervals.prediction import PreparedMethod
from shorth.intervals.request import SIDES, Request
from shorth.questions import means, totals
from shorth.questions.response import Response
from shorth.questions.sums import Sums
from shorth.tables.building import TableFit


@dataclass(frozen=True, eq=False)
class Band:
    """`limits` gives rows their fitted values and limits, as three rows of an array."""

    built: TableFit
    method: str
    limits: Callable[[Rows], Floats]
    taken_back: bool = False

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table of limits, on the response's scale."""
        rows, usable = checked_rows(self.built, frame)
        limits = self.limits(rows) if len(rows) else np.empty((3, 0))
        return result(self.built, frame, usable, limits, self.taken_back)


def for_means(
    built: TableFit, question: str, level: float, side: str, seed: checks.Seed, back_transform: bool
) -> tuple[Response, Request]:
    """Check a question about means, and voice its doubts."""
    check_choice("side", side, SIDES)
    request = Request(checks.check_level(level), checks.generator(seed), side)
    if built.fit.recipe.family.survival:
        require_rows(built.fit, "A confidence interval for a survival time")
    shared = Shared.of(built.fit, request.rng)
    response = Response.of(built, shared, checks.check_switch(back_transform, "back_transform"))
    doubts.warn_of(question, built, shared)
    return response, request


def of_means(built: TableFit, response: Response, limits: Callable[[Rows], Floats]) -> Band:
    """Confidence limits, with the name of the method that gave their variances."""
    name = "conformal" if response.shared.weight else "classical"
    return Band(built, name, limits, response.back is not None)


def mean_interval(
    built: TableFit, frame: pd.DataFrame, response: Response, request: Request, simultaneous: bool
) -> pd.DataFrame:
    """The table of limits for each row's mean, or for all of them at once."""
    roles, notes = built.encoder.roles, {"level": request.level}
    idle = roles.weights if roles.family.scaled and response.back is None else roles.per
    if isinstance(idle, str) and {idle, "weights", "trials"}.isdisjoint(frame.columns):
        frame = frame.assign(**{idle: 1})  # which do not move a mean, a proportion or a rate

    def limits(rows: Rows) -> Floats:
        if simultaneous:
            notes["row_level"] = means.level_for_all(response.shared, rows, request)
        each = replace(request, level=notes.get("row_level", request.level))
        return means.limits(response, rows, each)

    band = of_means(built, response, limits)
    found = band(frame)
    warn_if_vast(built, found, request.side)
    found.attrs |= {"method": band.method, "centre": "median" if response.of_median else "mean"}
    found.attrs |= notes
    return found


def _holds(shared: Shared) -> bool:
    """Whether limits that trust the family and the chosen terms are as good as calibrated ones."""
    fit, calibration = shared.fit, shared.calibration
    if calibration is None:
        return True
    rough = fit.sample.strata is not None and not fit.recipe.family.normal_errors  # in a rare level
    odd = calibration.evidence.wildness.any() or calibration.evidence.distinct < 1
    return not (fit.recipe.select or rough or odd or max(shared.departure) >= 1)


def _method_for(method: str | None, shared: Shared) -> str:
    """The method to invert. Unless one was named: `improved`, if it suits and can be trusted."""
    fit = shared.fit
    if method is not None:
        return method
    if fit.has_rows and not objection("improved", fit) and _holds(shared):
        return "improved"
    return "auto" if fit.has_rows and fit.recipe.repeatable else "shortest"


def _invertible(
    built: TableFit, shared: Shared, level: float, method: str | None, side: str
) -> PreparedMethod:
    name = _method_for(method, shared)
    # The default's shortest split can change along the predictor, and break the set into pieces.
    tails = "equal" if method is None and name == "auto" else "shortest"
    predictor = PreparedMethod.of(built, level, name, side, tails=tails)
    if predictor.simulates:
        fixed = [name for name, method in METHODS.items() if not method.draws]
        raise InputError(
            f"method='{predictor.name}' simulates its limits, so it cannot be inverted. Use "
            f"one of {listing((name for name in fixed if not objection(name, built.fit)), 12)}."
        )
    predictor.request.notes["question"] = None  # the doubts are those of an unknown
    doubts.warn_of("inverse", built, shared)
    return predictor


def of_responses(
    built: TableFit, shared: Shared, level: float, method: str | None, side: str = "both"
) -> Band:
    """Prediction limits for one response."""
    predictor = _invertible(built, shared, level, method, side)
    predictor.prepare()  # voices its warnings, which the search would silence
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
    df = fit.residual_df
    dispersion = (df * fit.dispersion + y.size * y.var()) / (df + y.size - 1)
    return replace(
        built, fit=replace(fit, dispersion=dispersion, model_df=fit.model_df - y.size + 1)
    )


def of_replicates(
    built: TableFit, shared: Shared, level: float, method: str | None, y: Floats
) -> Band:
    """Prediction limits for the mean of these replicate responses."""
    fit, count = built.fit, y.size
    if fit.recipe.family.survival:
        raise InputError("Survival times cannot be averaged, so y must be one time.")
    predictor = _invertible(built, shared, level, method, "both")
    poolable = _pooled(fit, fit.sample[:0], count) is not None and not fit.has_effects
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
    name = totals.method_for("auto", fit)
    response = totals.response_for(built, shared, name, back_transform=False)

    def summed(rows: Rows) -> Floats:
        each = np.arange(len(rows))
        # One stream of draws keeps the band smooth.
        groups = np.zeros_like(rows.dependence.series) if fit.has_effects else None
        sums = Sums(response, rows.__getitem__, each, np.full(each.size, float(count)), groups)
        return sums.limits(predictor.request, COUNTS[1] * fit.has_effects) / count

    return Band(built, name, summed)
