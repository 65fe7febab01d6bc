"""Inverse prediction: the values of a predictor that could have given some observed responses.

The confidence set is every x whose prediction interval holds the observation, or the mean of its
replicates. For a straight line this is the classical calibration interval (Eisenhart, 1939).

A *line* is the rows in which x alone varies, and a *band* is limits along it. The *calibrated*
method, whose released names are "auto" and "conformal", corrects the family by cross-validated
residuals. Their *weight* against the family rises from 0 to 1 as tests reject it. A method that is
not `empirical` trusts the family, and reads nothing from those residuals. A *rare level* is a
factor's level with few training rows. Y is a response, and μ its mean.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from shorth import checks
from shorth.arrays import Floats
from shorth.doubts.record import Target
from shorth.errors import InputError, listing, warn
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import METHODS, objection
from shorth.intervals.new_rows import warn_of_scale
from shorth.intervals.prediction import PreparedMethod
from shorth.plots.inverse import plot_inverse
from shorth.questions import tails, totals
from shorth.questions.ask import Answer, Asked
from shorth.questions.response import Response
from shorth.questions.search import Band, Line
from shorth.questions.sets import Members
from shorth.questions.sums import Sums
from shorth.tables.building import TableFit
from shorth.uncertainty.draws import COUNTS
from shorth.uncertainty.error import Uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGNIFICANCE = 0.002  # of the test of the replicates' scatter: one false alarm in 500 calls


def observations(built: TableFit, y: Any) -> Floats:
    """The argument y as an array of one or more finite responses.

    A value is refused if it is negative and the family's responses cannot be, or if it is a count
    and not whole. A proportion or a rate, which has a denominator `per`, need not be whole. It
    warns if y seems not to be on a transformed response's scale.
    """
    family, counted = built.fit.recipe.family, built.encoder.roles.per is None
    values = np.asarray(y, dtype=object)
    finite = all(np.isfinite(checks.as_float(x)) for x in values.flat)
    if values.ndim > 1 or not values.size or not finite:
        raise InputError(f"y must be one finite number, or a list of replicates; got {y!r}.")
    for value in values.flat:
        if value < min(family.least, 0) or (family.discrete and counted and value % 1):
            raise InputError(f"y = {value:g} is not a possible {family.name} response.")
    warn_of_scale(built, values.astype(float), "y")
    return values.astype(float).ravel()


def _default_method(uncertainty: Uncertainty) -> str:
    """The method to invert: Vidoni's (2003) `improved` limits, unless the model is in doubt.

    Those correct the fitted quantiles for estimation error, and trust the model. The calibrated
    "auto" replaces them if the held-out rows have the full weight of 1. It also does if there is
    something that only it allows for: selected terms, a rare level (`strata`) in a non-Gaussian
    family, an outlier among the held-out residuals, or duplicate rows (a `distinct` share under 1).

    If `improved` does not suit the model or there are no training rows, it is "auto" too.
    Otherwise, with no cross-validation to raise doubts, it is `improved`. Wherever "auto" is
    chosen, a fit that has no rows or cannot be refitted gets the fitted distribution's "shortest"
    interval instead.
    """
    fit, calibration = uncertainty.fit, uncertainty.calibration
    fallback = "auto" if fit.has_rows and fit.recipe.repeatable else "shortest"
    if not fit.has_rows or objection("improved", fit):
        return fallback
    if calibration is None:
        return "improved"
    rare_levels = fit.sample.strata is not None and not fit.recipe.family.normal_errors
    flawed = calibration.validation.outlyingness.any() or calibration.validation.distinct < 1
    doubted = uncertainty.weight == 1 or fit.recipe.select or rare_levels or flawed
    return fallback if doubted else "improved"


def _invertible(asked: Asked, level: float, method: str | None, side: str) -> PreparedMethod:
    """The prediction method whose band is inverted, at this `level` and `side`.

    It is `method`, or the default if that is None. One that simulates each row's limits is refused,
    since its band would be ragged. A calibrated band that is chosen by default has equal tails: its
    shortest split can change along the predictor, and could break the set into pieces. Any other
    method may split the tails so as to be shortest.
    """
    name = _default_method(asked.uncertainty) if method is None else method
    tails = "equal" if method is None and name == "auto" else "shortest"
    predictor = PreparedMethod.of(asked.built, level, name, side, tails=tails)
    if predictor.simulates:
        fixed = [name for name, each in METHODS.items() if not each.draws]
        suitable = [name for name in fixed if not objection(name, asked.built.fit)]
        raise InputError(
            f"method='{predictor.name}' simulates its limits, so it cannot be inverted. Use "
            f"one of {listing(suitable, len(METHODS))}."
        )
    return replace(predictor, warns_of_doubts=False)


def _band_of_one(line: Line, predictor: PreparedMethod) -> Band:
    """The prediction limits for one response along the line."""
    predictor.prepare()  # gives its warnings, which the search would silence
    return Band(line, predictor.name, lambda rows: predictor.limits(rows, pd.RangeIndex(len(rows))))


def _pooled(fit: Fit, rows: Rows, count: int) -> Rows | None:
    """Rows that each stand for `count` replicates, or None if the family has no such row.

    In a `scaled` family, Var Y = dispersion × V(μ) / weight for a variance function V. So the
    replicates' mean has `count` times the weight. A sum of binomial counts with no extra dispersion
    has that many times the trials. Under a log link, a sum of Poisson counts (`of_rates`) has that
    many times the exposure, so log(`count`) is added to its offset.
    """
    family = fit.recipe.family
    if family.scaled:
        return replace(rows, weights=rows.weights * count)
    if family.has_trials and not family.dispersed:
        return replace(rows, trials=rows.trials * count)
    if family.of_rates and fit.recipe.link.name == "log":
        return replace(rows, offset=rows.offset + np.log(count))
    return None


def _with_pooled_variance(built: TableFit, y: Floats) -> TableFit:
    """An unweighted linear model whose variance also counts the scatter of the m replicates y.

    It is {ν s² + Σ (y - ȳ)²} / (ν + m - 1), where ȳ is their mean, and s² is the residual variance
    on ν degrees of freedom. Taking m - 1 from the model's degrees of freedom gives the residuals
    ν + m - 1. Any other model, or one whose variance is known, is returned as it is.
    """
    fit = built.fit
    known = fit.recipe.dispersion is not None
    if known or not fit.recipe.family.normal_errors or built.encoder.roles.weights is not None:
        return built
    df = fit.residual_df
    dispersion = (df * fit.dispersion + y.size * y.var()) / (df + y.size - 1)
    pooled = replace(fit, dispersion=dispersion, model_df=fit.model_df - y.size + 1)
    return replace(built, fit=pooled)


def band_for(asked: Asked, line: Line, y: Floats, method: str | None) -> Band:
    """The prediction limits along the line for one response, or for the mean of the m replicates y.

    One response has the limits of `method`, or of the default if that is None. For replicates, a
    method that trusts the family treats them as one larger row, if the family allows it and there
    are no random effects. That row has m times the weight; or m times the trials or exposure, and
    limits that are then divided by m. A linear model pools their variance with its own.

    Otherwise the limits are those for a total of m responses, over m. They are quantiles of a
    distribution with the mean m μ̂ and the variance m Var Y + m² Var μ̂, for the estimate μ̂. These
    are calibrated if the fit can be cross-validated. Any random effect is shared by the replicates,
    and adds to the second term. Only then may a skewed total be simulated, with `COUNTS[1]` = 1,024
    draws for speed. A method that was named and fits neither case is refused, as are replicate
    survival times.
    """
    built, fit, count = asked.built, asked.built.fit, y.size
    if count > 1 and fit.recipe.family.survival:
        raise InputError("Survival times cannot be averaged, so y must be one time.")
    predictor = _invertible(asked, asked.request.level, method, "both")
    if count == 1:
        return _band_of_one(line, predictor)
    poolable = _pooled(fit, fit.sample[:0], count) is not None and not fit.has_effects
    if poolable and not METHODS[predictor.name].empirical:
        predictor = replace(predictor, built=_with_pooled_variance(built, y))

        def of_pooled_row(rows: Rows) -> Floats:
            together = _pooled(fit, rows, count)
            assert together is not None
            limits = predictor.limits(together, pd.RangeIndex(len(rows)))
            return limits if fit.recipe.family.scaled else limits / count

        return Band(line, predictor.name, of_pooled_row)

    if not (method is None or predictor.name == "conformal"):
        raise InputError(f"method='{method}' cannot pool this model's replicates. Leave it out.")
    name = totals.method_for("auto", fit)
    response = Response(totals.uncertainty_for(name, asked.uncertainty, taken_back=False))

    def of_total(rows: Rows) -> Floats:
        # Only random effects call for simulation, and one stream of draws keeps the band smooth.
        groups = np.zeros_like(rows.dependence.series) if fit.has_effects else None
        members = Members(np.arange(len(rows)), np.full(len(rows), float(count)), groups)
        most_draws = COUNTS[1] if fit.has_effects else 0
        return Sums(response, rows.__getitem__, members).limits(asked.request, most_draws) / count

    return Band(line, name, of_total)


def _check_replicates(uncertainty: Uncertainty, line: Line, y: Floats, estimates: Floats) -> None:
    """Warn if the m replicates y vary too much to share one x, by an F test of s² / Var(Y | x).

    Here s² is their sample variance, on m - 1 degrees of freedom. Var(Y | x) is the model's
    `noise`: the family's variance, moved towards the held-out rows' by their weight. It is the
    greatest at any of the `estimates` of x, or with none at either end of the data. For a
    proportion or a rate it is divided by the squared denominator, `unit`.

    That variance has `within_df` degrees of freedom, but is given at most 30, since it is only
    roughly known at one x. The p-value must be under `SIGNIFICANCE`. The ratio must also exceed 4,
    or twice the standard deviation, to matter. All three numbers are judgements that keep the
    warning rare. The 1e-300 avoids dividing by 0.
    """
    rows = Rows.join([line.row(x) for x in (estimates if estimates.size else line.span)])
    if not len(rows):
        return
    unit = line.built.encoder.roles.unit(line.frame(np.zeros(1)))[0]
    variance = uncertainty.noise(rows, uncertainty.debiased.eta(rows)).max() / unit**2
    ratio = y.var(ddof=1) / max(variance, 1e-300)
    if ratio > 4 and stats.f.sf(ratio, y.size - 1, min(uncertainty.within_df, 30)) < SIGNIFICANCE:
        warn(
            f"The {y.size} values of y are taken for replicates of one unknown, but they "
            f"scatter {ratio**0.5:.3g} times as much as replicates do. If they are of different "
            "samples, ask for each in a call of its own."
        )


def inverse_predict(
    asked: Asked, y: Any, line: Line, method: str | None, ax: "Axes | None" = None
) -> Answer:
    """The confidence set for the x behind one observation y, or behind its replicates.

    It is {x : lower(x) ≤ ȳ ≤ upper(x)} along the `line`, where ȳ is the mean of y, and the limits
    are prediction limits for that mean. `method` names their method, or is None for the default.
    The estimates solve fit(x) = ȳ, for the fitted mean, or a survival time's median. Replicates
    that scatter too much bring a warning. Given `ax`, it draws the band and the set there.
    """
    built, seen = asked.built, observations(asked.built, y)
    band, mean = band_for(asked, line, seen, method), float(seen.mean())
    estimates = band.of_curve(built.fit.point).crossings(mean)
    if seen.size > 1:
        _check_replicates(asked.uncertainty, line, seen, estimates)
    found = band.confidence_set(mean, estimates, whole=band.method != "conformal")
    if ax is not None:
        labels = line.name, built.encoder.roles.response.strip("`")
        least = None if (curves := built.fit.recipe.curves) is None else curves.unit
        plot_inverse(band, line.span, mean, found, labels, ax, least)
    return Answer(found, band.method, Target("inverse", line.frame(estimates)))


def of_true_quantile(asked: Asked, y: float, line: Line, q: float) -> Answer:
    """The confidence set for the x at which y is the response's q-quantile.

    It is {x : lower(x) ≤ y ≤ upper(x)}, for the confidence limits of that quantile. The estimates
    are where the fitted quantile equals y.
    """
    uncertainty = tails.uncertainty_of(asked, "quantile")
    limits = partial(tails.quantile_limits, uncertainty, q=q, request=asked.request)
    band = Band(line, tails.POSTERIOR, limits)
    estimates = band.of_curve(partial(tails.fitted_quantile, uncertainty, q=q)).crossings(y)
    target = Target("quantile", line.frame(estimates))
    return Answer(band.confidence_set(y, estimates), band.method, target)


def inverse_quantile(asked: Asked, y: Any, line: Line, q: float, method: str | None) -> Answer:
    """The x at which y is the q-quantile of the predictive distribution: the roots of U(x) = y.

    U is the one-sided upper prediction limit at the level q, by `method` or the default. It is the
    band's row 2, after the fit and the lower limit. A count's U is a step function, so each
    solution is an interval, whose middle is the estimate. A continuous response's is a point.

    A point says nothing of its own error. So if no `method` is named, a continuous response gets
    the confidence set `of_true_quantile` instead, unless it has random effects or no training rows.
    """
    seen = observations(asked.built, y)
    if seen.size > 1:
        raise InputError("With quantile, y must be one number.")
    q, fit = checks.check_level(q, "quantile"), asked.built.fit
    plain = fit.has_rows and not (fit.has_effects or fit.recipe.learned)
    if method is None and plain and not fit.recipe.family.discrete:
        return of_true_quantile(asked, seen[0], line, q)
    predictor = _invertible(asked, q, method, "upper")
    band = _band_of_one(line, predictor)
    curve = band.of_curve(lambda rows: band.limits(rows)[2])
    if fit.recipe.family.discrete:
        pieces = curve.pieces(seen[0])
    else:
        pieces = [(x, x) for x in curve.crossings(seen[0])]
    middles = np.mean(np.reshape(pieces, (-1, 2)), axis=1)
    target = Target("inverse", line.frame(middles))
    return Answer(line.table(pieces, seen[0], middles, "both"), band.method, target)
