"""Confidence limits for means: of single rows, of many at once, and beside a control's.

They are Wald limits on the scale of the link g: g⁻¹(η̂ ± t se). Here η̂ is a row's linear predictor
in the *debiased* fit, which has every term or less smoothing, and t is Student's quantile. The
variance se² is ‖L‖², plus the conditional variance Var(u | data) of any known group's effect u. The
rows' *error roots* L are vectors such that LᵢᵀLⱼ is the covariance that the coefficients give η̂ᵢ
and η̂ⱼ. With `of_median`, a survival model's are for its log median time. The variance moves from
the model's own to a sandwich by the held-out rows' *weight*, which rises from 0 to 1 as tests of
the cross-validated residuals reject the family.

The degrees of freedom are Satterthwaite's: 1 / ν = b² / ν_between + (1 - b)² / ν_within, where the
share b of se² rests on the variance between groups. That has ν_between degrees of freedom, and the
residual variance σ² has ν_within. Finished limits are three rows of an array: the fit, the lower
limit and the upper.

Each limit leaves out the probability α, and `request.tails()` is (α, 1 - α). `request.opened` makes
a limit that was not asked for infinite. Φ is the standard normal distribution function.
`response.mean` is g⁻¹(η), times any trials. It is averaged over a new group's effect. If a model
for h(y) is *back-transformed*, it is the mean of y itself.

A *rare level* is a factor's level with few training rows, or with all its responses at one end of
their range. An *outlier* is a training row whose held-out residual is so far beyond the others'
that it was winsorised.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from shorth import checks
from shorth.arrays import Floats, Limits, blocks
from shorth.calibration.averaged import error_quantiles
from shorth.doubts.record import Target
from shorth.errors import InputError, check_choice, warn
from shorth.fitting.dose_response import CurveFit
from shorth.fitting.fit import require_rows
from shorth.fitting.rows import Rows
from shorth.intervals.new_rows import result
from shorth.intervals.request import Request
from shorth.questions import tails
from shorth.questions.ask import Answer, Asked
from shorth.questions.response import MASSES, Response
from shorth.tables.building import TableFit
from shorth.uncertainty.draws import COUNTS, Draws
from shorth.uncertainty.error import Uncertainty

BLOCK_CELLS = 2_000_000  # rows times draws that are held in memory at once
MANY_ROWS = 50_000  # from which a simultaneous band takes fewer draws, to stay within seconds
BOTH_WAYS = np.array([[-1], [1]])


def _error_limits(
    uncertainty: Uncertainty, rows: Rows, variance: Floats, request: Request
) -> Floats:
    """The limits ± t √v for each row's error e = η - η̂, whose `variance` is v.

    Here t is Student's 1 - α quantile, on Satterthwaite's degrees of freedom.

    If the data have a rare level, e is skewed like -log(G) / λ, where G is a gamma variable of mean
    1 and variance λ² v. The family gives the skew λ: -1 for a Poisson mean, whose posterior is
    gamma, and 1 for a gamma mean, whose estimate is. With no rare level or no cross-validation, or
    under an identity or inverse link, λ = 0 and e is normal. Each limit goes to the skewed error's
    quantile at Φ(±t) if that is further out. The nearer side is not drawn in, since the skew is
    itself a rough estimate.
    """
    df = uncertainty.df(uncertainty.debiased.effects.between_share(rows))
    t = BOTH_WAYS * special.stdtrit(df, request.tails()[1])
    skewed = error_quantiles(variance, uncertainty.skew(rows), t)
    return np.sign(t) * np.maximum(np.abs(skewed), np.abs(t) * np.sqrt(variance))


def _means_at(response: Response, rows: Rows, errors: Floats) -> Floats:
    """The means g⁻¹(η̂ + e) at each of a row's two `errors` e, the lesser mean first.

    Under a log link with an outlier in the data, an e above 1 is first damped to 1 + log e. An
    outlier inflates the standard error, but its effect on a mean is additive, so the mean should
    grow in proportion to e and not to exp(e). The join is at 1 because there the two pieces have
    the same value and slope.

    If η̂ + e reaches or passes the inverse link's pole at 0, the mean is infinite, with the sign of
    η̂.
    """
    fit = response.uncertainty.debiased
    eta, errors = fit.eta(rows), response.uncertainty.damped(errors)
    with np.errstate(all="ignore"):
        ends = np.array([response.mean(fit, rows, eta + error) for error in errors])
        past_pole = fit.recipe.link.has_pole & ((eta + errors) * eta <= 0)
        return np.sort(np.where(past_pole, eta * np.inf, ends), axis=0)


def _variance_limits(df: float, request: Request) -> Floats:
    """The confidence limits ν / χ² for a true variance over its estimate, on ν = `df`.

    Here χ² is the 1 - α quantile on ν degrees of freedom for the lower limit, and the α quantile
    for the upper. A known variance has a vast ν, which is capped at 1e9 to keep SciPy's quantiles
    safe. There the 95% limits are within 1e-4 of 1.
    """
    df = min(df, 1e9)
    return df / stats.chi2.isf(request.tails(), df)


def mean_variance_correlation(z: Floats) -> float:
    """skewness / √(kurtosis - 1): the correlation between a sample's mean and its variance.

    `z` has the residuals' quantiles, of mean 0 and variance 1, at a grid of normal scores whose
    probabilities are `MASSES`. So the skewness is Σ mass z³, and the kurtosis Σ mass z⁴. A negative
    skewness would shorten limits on the word of a few residuals, and is taken as 0.
    """
    return max(MASSES @ z**3, 0) / np.sqrt(MASSES @ z**4 - 1)


def _with_variances(response: Response, rows: Rows, ends: Floats, request: Request) -> Floats:
    """Widen the limits `ends` of a mean that rests on a variance too, as exp(η + σ²/2) does.

    This is the method of variance estimates recovery (Zou and Donner, 2008). Each parameter gives
    limits for the mean with the others held fixed: η gives `ends`. After a back-transformation, the
    χ² limits of σ² give another pair. In a new group, so do those of the variance between groups,
    whose χ² error is in its sum with the sampling variance of one group's effect.

    On each side, their distances d from the debiased estimate combine into the distance
    √(Σ d² + 2 r d₁ d₂). All are on the log scale if the response cannot be negative. Here d₁ is
    from η and d₂ from σ². The correlation r of those two estimates is the residuals'
    max(skewness, 0) / √(kurtosis - 1), or 0 with no back-transformation. Where no variance enters,
    or the result is not finite, `ends` stand.
    """
    uncertainty, fit = response.uncertainty, response.uncertainty.debiased
    others, correlation = [], 0.0
    if response.back is not None:
        ratios = np.sqrt(_variance_limits(uncertainty.within_df, request))
        others.append([response.mean(fit, rows, sd_ratio=ratio) for ratio in ratios])
        correlation = mean_variance_correlation(response.residual_quantiles)
    if rows.dependence.new.any():
        ratios = _variance_limits(fit.effects.between_df, request)
        between = fit.effects.new_group_variance(rows, ratios[:, None])
        others.append([response.mean(fit, rows, effect=each) for each in between])
    if not others:
        return ends
    found = np.array([ends, *np.sort(others, axis=1)])
    centre, positive = response.mean(fit, rows), response.support(rows.trials)[0] >= 0
    with np.errstate(all="ignore"):
        d = np.abs(np.where(positive, np.log(found / centre), found - centre))
        reach = BOTH_WAYS * np.sqrt(np.sum(d**2, axis=0) + 2 * correlation * d[0] * d[1])
        combined = np.where(positive, centre * np.exp(reach), centre + reach)
    return np.where(np.isfinite(reach), combined, ends)


def _finished(response: Response, rows: Rows, ends: Floats, request: Request) -> Floats:
    """The user's fitted mean μ̂, and the limits min(lower, μ̂) and max(upper, μ̂), from `ends`.

    They may need that stretching because they are formed about the debiased fit. A limit that was
    not asked for is made infinite, and both are clipped to the response's support.

    That fit moves a curve's plateau off an end of the support. A row whose η it moves by over 1,
    which is about the standard error that is left there, keeps that end as its limit.
    """
    own, debiased = response.uncertainty.fit, response.uncertainty.debiased
    fit = response.mean(own, rows)
    if own.recipe.curves is not None and debiased is not own:
        moved = BOTH_WAYS * (own.eta(rows) - debiased.eta(rows)) > 1
        ends = np.where(moved, BOTH_WAYS * np.inf, ends)
    limits = request.opened(np.minimum(ends[0], fit), np.maximum(ends[1], fit))
    return np.array([fit, *np.clip(limits, *response.support(rows.trials))])


def _of_mean_times(uncertainty: Uncertainty, rows: Rows, request: Request) -> Floats:
    """Posterior α and 1 - α quantiles of a mean time, E T = exp(η) E exp(σ ε), if log T = η + σ ε.

    Here σ is the scale, and ε the family's standardised error. The prior is flat in the
    coefficients and log σ. Each draw of η and σ gives one mean, and `at_zero` is its factor
    E exp(σ ε): the mean at exp(η) = 1, with one trial and a weight of 1.

    A mean time rests on the upper tail, so the draws weigh the held-out rows as a question about a
    tail does. A drawn mean may be ∞, so the quantiles are order statistics, and are not
    interpolated.
    """
    draws, one = Draws.of(uncertainty.about("tail")), np.ones(1)
    fit, ends, step = uncertainty.debiased, np.empty((2, len(rows))), BLOCK_CELLS // draws.count
    at_zero = fit.recipe.family.distribution(one, draws.sigma, one, one).mean()
    for at in blocks(len(rows), step):
        means = at_zero * fit.possible_mean(draws.etas(rows[at]))
        ends[:, at] = np.quantile(means, request.tails(), axis=0, method="inverted_cdf")
    return ends


def limits(response: Response, rows: Rows, request: Request) -> Floats:
    """Each row's mean, or median survival time, and its limits g⁻¹(η̂ ± t se).

    The variance se² is the coefficients' part, plus what is unknown of any known group's effect.
    The limits are widened for a rare level's skew, and for the error in any variance on which the
    mean rests. They are then stretched to hold the fit. A mean survival time has posterior
    quantiles instead. A series' mean leaves out its AR(1) term.
    """
    uncertainty, rows = response.uncertainty, rows.for_means()
    if uncertainty.fit.recipe.family.survival and not response.of_median:
        return _finished(response, rows, _of_mean_times(uncertainty, rows, request), request)
    variance = np.square(uncertainty.error_root(rows, of_median=True)).sum(axis=1)
    variance += uncertainty.conditional_variance(rows)
    ends = _means_at(response, rows, _error_limits(uncertainty, rows, variance, request))
    return _finished(response, rows, _with_variances(response, rows, ends, request), request)


def relative_limits(
    response: Response, rows: Rows, control: Rows, slope: float, request: Request
) -> Floats:
    """Limits g⁻¹[η̂ ± t √Var(η̂ - κ η̂₀)], for comparing each mean with a multiple of the control's.

    An error in the control's η̂₀ moves the η that has that multiple κ = `slope` times as far, so
    this is Fieller's (1954) construction. The coefficients give the variance ‖L - κ L₀‖², where L₀
    is the error root of the `control` row. A row shares the control's groups, so a random intercept
    adds (1 - κ)² times its conditional variance. Random slopes add that of (z - κ z₀)ᵀu, for the
    effects u and their designs z and z₀.

    The degrees of freedom of t are Satterthwaite's for that contrast. An outlier damps large
    errors, as in `_means_at`. The limits are multiplied by the control's mean in the user's fit
    over that in the debiased one, about which they are made. They are then stretched to hold the
    fit, and clipped to the support.
    """
    uncertainty, fit, rows = response.uncertainty, response.uncertainty.debiased, rows.for_means()
    root = uncertainty.error_root(rows, of_median=True)
    root = root - slope * uncertainty.error_root(control, of_median=True)
    if rows.slopes is None or control.slopes is None:
        of_effects = (1 - slope) ** 2 * uncertainty.conditional_variance(rows)
    else:
        difference = replace(rows, slopes=rows.slopes - slope * control.slopes)
        of_effects = uncertainty.conditional_variance(difference)
    error = np.sqrt(np.square(root).sum(axis=1) + of_effects)
    contrasts = fit.gradient(rows) - slope * fit.gradient(control)
    df = uncertainty.df(fit.effects.contrast_between_share(contrasts))
    ends = _means_at(response, rows, BOTH_WAYS * special.stdtrit(df, request.tails()[1]) * error)
    ends *= response.mean(uncertainty.fit, control) / response.mean(fit, control)
    return _finished(response, rows, ends, request)


def level_for_all(uncertainty: Uncertainty, rows: Rows, request: Request) -> float:
    """The pointwise level at which all the rows' limits hold at once, by the max-t method.

    The critical value c is the simulated quantile, at the level P that was asked for, of
    r max |e / se| over the m rows. Here e is a joint normal draw of their errors in η̂, from the
    coefficients and any known groups' effects. And r = √{ν / χ²(ν)} is a draw of the true σ over
    its estimate, for ν = ν_within. Along a whole line that gives the band of Working and Hotelling
    (1929). The pointwise level is 1 - 2 Pr(t > c), on ν degrees of freedom; a one-sided band drops
    the 2 and the absolute value.

    It is clipped between P, which one row needs, and Šidák's P^(1/m), which independent rows need.
    `COUNTS` gives 4,096 draws, which put about 200 beyond a 95% point, or 1,024 from `MANY_ROWS`
    on. The 1e-300 avoids 0 / 0.
    """
    draws = Draws.of(uncertainty, COUNTS[0] if len(rows) < MANY_ROWS else COUNTS[1])
    rows, two_sided = rows.for_means(), request.side == "both"
    largest, step = np.full(draws.count, -np.inf), BLOCK_CELLS // draws.count
    effects_of = draws.effects(rows, labels=None)
    for at in blocks(len(rows), step):
        root = uncertainty.error_root(rows[at], of_median=True)
        of_effects = uncertainty.conditional_variance(rows[at])
        errors = draws.coefficients @ root.T
        if (effects := effects_of(at)) is not None:
            errors += np.sqrt(of_effects) * effects
        ratios = errors / np.sqrt(np.square(root).sum(axis=1) + of_effects + 1e-300)
        largest = np.maximum(largest, (np.abs(ratios) if two_sided else ratios).max(axis=1))
    critical = np.quantile(largest * draws.sd_ratio[:, 0], request.level)
    missed = special.stdtr(uncertainty.within_df, -critical) * (2 if two_sided else 1)
    return float(np.clip(1 - missed, request.level, request.level ** (1 / max(len(rows), 1))))


def of_coefficients(uncertainty: Uncertainty, request: Request) -> Limits:
    """Wald limits β̂ ± t se for each coefficient of the debiased fit, and then of any zero part.

    Here se is the length of the coefficient's error root, and t is Student's 1 - α quantile on
    Satterthwaite's degrees of freedom.

    A zero-inflated model's *zero part* is its logistic regression for an extra zero. Such a model
    takes all its standard errors from the observed information. Where that is flat, as in a level
    of zeros, they are vast. So the count part's are capped at 3 times those of a quasi-likelihood,
    which uses the mean and variance alone. The 3 is a judgement: a loose margin, meant to bind only
    where the likelihood is flat. All are then multiplied by `inflation`, the root mean square ratio
    of the sandwich's standard errors to the model's. If the fit came with a library's robust
    standard errors, those replace them. A dose–response curve has profile likelihood limits.
    """
    if isinstance(uncertainty.fit, CurveFit):
        return uncertainty.fit.profile_limits(uncertainty.critical_values(request.tails()[1]))
    fit, family = uncertainty.debiased, uncertainty.debiased.recipe.family
    centres, each = fit.coefficients, np.eye(fit.coefficients.size)
    if not family.inflated:
        errors = np.linalg.norm(uncertainty.contrast_root(each), axis=1)
    else:
        logits, errors = family.zero_part(fit.sample, centres, fit.dispersion)
        by_moments = np.linalg.norm(fit.contrast_root(each), axis=1)
        errors[: centres.size] = np.minimum(errors[: centres.size], 3 * by_moments)
        robust = uncertainty.fit.robust
        errors = errors * uncertainty.inflation if robust is None else robust.errors
        centres = np.r_[centres, logits]
    between = np.zeros(1) if family.inflated else fit.effects.contrast_between_share(each)
    reach = special.stdtrit(uncertainty.df(between), request.tails()[1]) * errors
    return centres - reach, centres + reach


def response_of(asked: Asked, centre: str | None = None) -> Response:
    """What a question about the `centre` is asked of. A survival model needs its training rows.

    The mean of censored times brings a warning if the rows show less of their upper tail than the
    level asks for.
    """
    if centre is not None:
        check_choice("centre", centre, ("mean", "median"))
    built, family = asked.built, asked.built.fit.recipe.family
    if family.survival:
        require_rows(built.fit, "A confidence interval for a survival time")
    response = Response.of(built, asked.uncertainty, asked.back_transform, centre)
    if family.survival and np.isinf(response.mean(built.fit, built.fit.sample[:1])).any():
        warn(
            f"This {family.name} fit has so long a tail that it has no finite mean. Use "
            "centre='median', or family='lognormal'."
        )
    calibration = asked.uncertainty.calibration if family.survival and centre == "mean" else None
    if calibration and np.isinf(built.fit.sample.bounds()[1]).any():
        seen = calibration.uncensored_range[1]
        if seen < asked.request.level:
            warn(
                f"Censoring: the events that were seen reach only {seen:.0%} of the distribution, "
                f"so the mean rests on the {family.name} family's tail. centre='median' rests on "
                "it less."
            )
    return response


def method_name(response: Response) -> str:
    """The method's label: "posterior" for a mean time, and else "conformal" or "classical".

    "conformal" says that the held-out rows have some weight. It is the released name of the
    calibrated method, and claims no conformal guarantee.
    """
    if response.uncertainty.fit.recipe.family.survival and not response.of_median:
        return tails.POSTERIOR
    return "conformal" if response.uncertainty.weight else "classical"


def by_quantile(asked: Asked, centre: str | None) -> bool:
    """Whether the `centre` is a median that only a quantile's limits give, as outside survival."""
    return centre == "median" and not asked.built.fit.recipe.family.survival


def _labelled(answer: Answer, centre: str) -> Answer:
    """The answer with its `centre` in its `attrs`, and a median named in its heading too."""
    table = answer.table
    table.attrs["centre"] = centre
    if centre == "median":
        table.columns.name = f"median of {table.columns.name}" if table.columns.name else "median"
    return answer


def with_idle_column(response: Response, built: TableFit, frame: pd.DataFrame) -> pd.DataFrame:
    """The table, with 1 for any missing weights, trials or exposure that cannot move its means."""
    roles = built.encoder.roles
    idle = roles.weights if roles.family.scaled and response.back is None else roles.per
    if isinstance(idle, str) and {idle, "weights", "trials"}.isdisjoint(frame.columns):
        return frame.assign(**{idle: 1})
    return frame


def mean_interval(asked: Asked, simultaneous: bool, centre: str | None = None) -> Answer:
    """Confidence limits g⁻¹(η̂ ± t se) for each new row's mean, or a censored time's median.

    They are widened as `limits` says. If `simultaneous`, the pointwise level is raised by the max-t
    method until they all hold at once. A missing column of weights, trials or exposure that cannot
    move the answer is filled with 1. `sizes=1` says that the limits are in the units of one
    response.
    """
    if by_quantile(asked, centre):
        if simultaneous:
            raise InputError("simultaneous is for a mean, or for a survival time's median.")
        return _labelled(tails.quantile_interval(asked, 0.5, "auto"), "median")
    response, request = response_of(asked, centre), asked.request
    asked = replace(asked, frame=with_idle_column(response, asked.built, asked.frame))
    rows, usable = asked.read(asked.frame)
    attrs = {}
    if checks.check_switch(simultaneous, "simultaneous") and len(rows):
        request = replace(request, level=level_for_all(response.uncertainty, rows, request))
        attrs["row_level"] = request.level
    found = limits(response, rows, request) if len(rows) else np.empty((3, 0))
    table = result(asked.built, asked.frame, usable, found, response.back is not None)
    table.attrs |= attrs
    answer = Answer(table, method_name(response), Target("mean", asked.frame), sizes=1)
    return _labelled(answer, "median" if response.of_median else "mean")
