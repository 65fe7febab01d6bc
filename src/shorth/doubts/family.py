"""Tests that the responses vary as their family says: in dispersion, spread, tails and zeros.

*Held-out* rows are predicted by cross-validation, in the `calibration`. The quantile residual of a
response y is Φ⁻¹(F(y)), for its predictive distribution function F and the normal one Φ (Dunn and
Smyth, 1996). Its Pearson residual is (y − E Y) / √Var Y under the fit. A dispersion is `vouched` if
the user gave it. `built` is the fit with its training table, and a response is transformed
(`scales.computed`) if the formula computes it, as in log(y).
"""

import numpy as np
from scipy import stats

from shorth.calibration.residuals import Residuals
from shorth.doubts.lack_of_fit import missing_terms
from shorth.doubts.record import Finding, Found, Unchecked, attempt
from shorth.doubts.rows import MATERIAL
from shorth.families import FAMILIES
from shorth.tables import scales
from shorth.tables.building import TableFit, can_fit
from shorth.uncertainty.departure import OVERDISPERSED, excess_variance, is_binary, pearson
from shorth.uncertainty.error import Uncertainty

# Levels of the tests, by convention: below the usual 5%, since every model is checked unasked.
SIGNIFICANCE = 0.01
STRICT = 0.001  # to contradict a dispersion that the user gave
# The skewness γ of an estimated mean that is worth a doubt. By Edgeworth's expansion, each tail of
# its t interval errs by γ (2z² + 1) φ(z) / 6, for the normal quantile z and density φ. At z = 1.96
# and γ = 0.2, one tail's 2.5% becomes about 4%.
SKEWED = 0.2
# An uneven spread biases a survival fit, so there this much of the full evidence of 1 will do
# (see `uneven`). It is a convention.
BIASING = 0.4
BIASED = (
    "Prediction limits for single rows can be used, but medians, quantiles and coefficients may be "
    "biased."
)
SHORTER = "For limits that may be shorter, try"
USABLE = "The default prediction limits can still be used."
FEWEST_ZEROS = 5  # beyond those expected: by convention, fewer cannot support a model of their own


def _advice(built: TableFit, opening: str, *families: str) -> str:
    """A space and a sentence that advises another family, or nothing if there is none to advise.

    That is the first of `families` that the model could take and does not have.
    """
    others = (name for name in families if name != built.fit.recipe.family.name)
    usable = (name for name in others if can_fit(built, family=FAMILIES[name]))
    return next((f" {opening} family='{name}'." for name in usable), "")


def _verdict(uncertainty: Uncertainty) -> str:
    """A sentence on whether the default limits allow for a variance that is not the family's.

    They do if the fit has a robust covariance of a library's, or if `uncertainty.weight` is over
    0. That weight, from 0 to 1, is the share that the held-out rows' variance gets
    against the family's. It is the greatest of the evidence for overdispersion, heteroscedasticity,
    non-normal quantile residuals and too few events.
    """
    if uncertainty.fit.robust is not None:
        return "The fit's own robust covariance allows for that."
    if uncertainty.weight:
        return "The default limits allow for that, at least roughly, and can be used."
    return "The limits may be too short."


def contradicted(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test a dispersion that the user gave, by a chi-squared test of the held-out rows.

    Their quantile residuals r are taken under that dispersion, with each row's estimation error
    added (`widening.in_family`). If it is right they are about standard normal. So Σ f r² is about
    χ² on Σ f degrees of freedom, where a row stands for f cases (`counts`). Outliers are winsorised
    first, and a count or a censored time gives the mean of r² over its range.

    The dispersion is doubted if that sum is too large at the level `STRICT`, and the dispersion
    that is estimated from the held-out rows (`found`) is at least `MATERIAL` (1.2) times the given
    one. That ratio is a convention: as a factor in a variance, it makes intervals about 10% longer.
    There is no test if each row is a group of its own, whose effect takes up any excess.
    """
    recipe, calibration = built.fit.recipe, uncertainty.calibration
    if not recipe.vouched or recipe.dispersion is None or calibration is None:
        raise Unchecked
    if len(built.fit.sample) in built.fit.sample.dependence.sizes:
        raise Unchecked  # in a meta-analysis any excess is the studies' own
    held, found = calibration.validation.held, calibration.found.dispersion
    predictive = calibration.widening.in_family(held)
    _, _, squares = Residuals.of(predictive, held.rows).moments()  # E r, E |r| and E r²
    p_value = stats.chi2.sf(held.counts @ squares, held.counts.sum())
    if found >= MATERIAL * recipe.dispersion and p_value <= STRICT:
        yield Finding(
            f"The limits use dispersion={recipe.dispersion:g}, as given, but held-out rows show "
            f"{found:.3g}. So they are too short. Leave out the dispersion to estimate it."
        )


def overdispersion(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Pearson's chi-squared test for overdispersion, where the fit took the variance as known.

    X², the sum of the squared Pearson residuals, is referred to χ² on df = max(rows − coefficients,
    1), and its upper-tail p-value p is turned into z = Φ⁻¹(1 − p). The ratio X² / df is reported if
    z reaches the upper end of `OVERDISPERSED`, 2.33, which is the one-sided 1% point. The advice is
    the `wider` family: the negative binomial for the Poisson, or the beta-binomial for the
    binomial. There is no test if the dispersion was estimated or given by the user, or for
    yes-or-no responses or survival times.

    It outlasts the mending of the mean if X² is still significant without the part that the worst
    missing term explains.
    """
    fit, family = built.fit, built.fit.recipe.family
    excess = excess_variance(fit) if fit.has_rows and not fit.recipe.vouched else None
    if excess is None:
        raise Unchecked
    ratio, z = excess
    if z < OVERDISPERSED[1]:
        return
    said = (
        f"Overdispersion: the counts vary {ratio:.2f} times as much as the {family.name} family "
        f"allows. {_verdict(uncertainty)}"
    )
    if attempt(zeros(built, uncertainty)) and (fit.sample.y == 0).any():
        inflated = f"zero-inflated-{family.name}"
        said += _advice(built, "If the counts have extra zeros, try", inflated)
    said += _advice(built, "For a model of the wider scatter, try", family.wider.name)
    df = max(len(fit.sample) - fit.model_df, 1)
    worst = missing_terms(built, uncertainty)[0][:1]
    left = ratio * df - sum(each.tested.mean_square for each in worst) * fit.working[1].sum()
    yield Finding(said, outlasts=stats.chi2.sf(left, df) < SIGNIFICANCE)


def _require_testable(uncertainty: Uncertainty) -> None:
    """Give up a check unless held-out rows can test the family's spread and shape.

    They cannot if there are none, if the user gave the dispersion, or if the responses are yes or
    no, whose mean fixes their whole distribution.
    """
    fit = uncertainty.fit
    if uncertainty.calibration is None or fit.recipe.vouched or is_binary(fit):
        raise Unchecked


def uneven(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for heteroscedasticity beyond the family's own.

    The calibration regresses the log scale of the held-out quantile residuals on the fitted value
    and the predictors. Let G be that regression's leave-one-out gain in log-likelihood over a
    constant scale, so that 2G is like a likelihood-ratio statistic. The evidence `heteroscedastic`
    is (2G − 3) / (8 − 3), clipped to [0, 1]. The ends 3 and 8 are conventions, which χ² on one
    degree of freedom passes 8% and 0.5% of the time.

    This reports evidence of 1, or 2G ≥ 8. In a survival model it reports evidence from `BIASING`
    up, or 2G ≥ 5, which that χ² passes 2.5% of the time.
    """
    _require_testable(uncertainty)
    family = built.fit.recipe.family
    if uncertainty.departure.heteroscedastic >= (BIASING if family.survival else 1):
        biased = f"{BIASED} If the spread differs by level, fit each level alone."
        yield Finding(
            "Uneven spread (heteroscedasticity): some rows scatter more, and some less, than the "
            f"{family.name} family says. {biased if family.survival else _verdict(uncertainty)}"
        )


def long_tails(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Check for tails so long that the central limit theorem does not yet hold for the estimates.

    First, the held-out quantile residuals must plainly not be normal. De Wet and Venter's (1972)
    statistic is D = Σ (r₍ⱼ₎ − E Z₍ⱼ₎)², for the standardised residuals in order and the standard
    normal order statistics Z₍ⱼ₎. It must reach about 8, at which the evidence `misshapen` is 1.
    That is a strict convention: under 1% of normal samples pass even 5.

    With p coefficients and n rows, an estimated mean averages about n / p rows, so its skewness is
    about γ √(p / n). Here γ = |mean e³| / (mean e²)^1.5, is the size of the skewness of the Pearson
    residuals e. The product γ √(p / n) is reported from `SKEWED` up. For survival times and
    transformed responses a wrong tail biases the answers, so it is reported whatever γ is.
    """
    _require_testable(uncertainty)
    fit, family = uncertainty.fit, uncertainty.fit.recipe.family
    if uncertainty.departure.misshapen < 1:
        return
    if family.survival:
        advice = _advice(built, "Try", "loglogistic", "lognormal")
        yield Finding(f"The times do not have the {family.name} family's tails. {BIASED}{advice}")
        return
    residuals = pearson(fit)
    skewness = abs(np.mean(residuals**3)) / np.mean(residuals**2) ** 1.5
    transformed = scales.computed(built.encoder.roles)  # which lengthens a tail on the way back
    if transformed or not skewness * np.sqrt(fit.model_df / len(fit.sample)) < SKEWED:
        yield Finding(
            f"The response has a longer tail than the {family.name} family's. Prediction limits "
            "for single rows can be used. Totals and means rest on rare extreme values, of which "
            f"{len(fit.sample):,} rows may show too few, so take their limits as rough. More rows "
            "would help."
        )


def zeros(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Test the number of zero counts against the model's, by a normal approximation.

    If row i is 0 with the fitted probability p_i, that number N has the mean E = Σ p_i and the
    variance V = Σ p_i (1 − p_i). The test rejects if |N − E| > z √V + ½, where z is the upper
    `SIGNIFICANCE` point of the standard normal, and ½ is the continuity correction.

    An excess of `FEWEST_ZEROS` suggests zero inflation, and none at all truncation. Too few, but
    some, suggest no family, and are not reported. Only families of counts with no upper bound, zero
    inflation or truncation are tested, and each row counts once, whatever its weight.
    """
    fit, family = built.fit, built.fit.recipe.family
    counts = family.discrete and not (family.has_trials or family.inflated or family.least > 0)
    if not (counts and fit.has_rows):
        raise Unchecked
    p_zero = fit.distribution(fit.sample).cdf(0)
    seen, expected = np.count_nonzero(fit.sample.y == 0), p_zero.sum()
    margin = stats.norm.isf(SIGNIFICANCE) * np.sqrt(p_zero @ (1 - p_zero)) + 0.5
    if abs(seen - expected) <= margin or 0 < seen < expected + FEWEST_ZEROS:
        return
    if seen:
        advice = _advice(built, "To describe them, try", f"zero-inflated-{family.name}")
    else:
        advice = _advice(built, "If zeros cannot occur, use", "truncated-poisson")
    said = f"Zeros: the data have {seen}, where the model expects {expected:.0f}."
    yield Finding(f"{said} {USABLE}{advice}")


def _range_suggests(built: TableFit) -> str | None:
    """Advice of the beta family for shares, or the Tweedie for amounts with exact zeros; or none.

    The beta is advised if every response lies within (0, 1), the family allows values over 1, and
    the model could take the beta. But the greatest must exceed 0.1, since values that are all
    smaller may just be small amounts.

    Otherwise the Tweedie, or failing that the quasi-Poisson, is advised if the family allows
    negative values and the zeros are over 2 rows and over 1 in 50. Fewer may be an accident of
    rounding, and no mass of their own.

    There is no advice if a response is negative, or if all are whole numbers under 100, which are
    likelier counts or ratings than amounts. All these thresholds are rules of thumb, which trade
    needless advice against missed advice, and change no interval.
    """
    y, family = built.fit.sample.y, built.fit.recipe.family
    if y.min() < 0 or ((y % 1 == 0).all() and y.max() < 100):
        return None
    unbounded = family.possible(np.array(2.0))  # the family allows values over 1
    shares = y.min() > 0 and 0.1 < y.max() < 1
    if shares and unbounded and (advice := _advice(built, "If they are shares, try", "beta")):
        return f"Every response lies between 0 and 1. {USABLE}{advice}"
    count = np.count_nonzero(y == 0)
    if family.least < 0 and count > max(2, y.size / 50):
        advice = _advice(built, SHORTER, "tweedie", "quasi-poisson")
        return f"The responses are amounts with {count} exact zeros. {USABLE}{advice}"
    return None


def _residuals_suggest(built: TableFit) -> str | None:
    """Test a Gaussian model's Pearson residuals r, each time at the level `SIGNIFICANCE`.

    A positive, untransformed response is advised the gamma family if |r| rises with the mean
    (Spearman's test) or r is skewed to the right (D'Agostino's test), both one-sided. Our gamma's
    default link is the log, so a model with the identity link, positive means and no random effects
    is told how to keep its link. Otherwise D'Agostino and Pearson's omnibus test of skewness and
    kurtosis looks for any non-normality.
    """
    fit = built.fit
    mu, residuals = fit.mu(fit.sample), pearson(fit)
    rising = stats.spearmanr(mu, np.abs(residuals), alternative="greater") if np.ptp(mu) else None
    fans_out = rising is not None and rising.pvalue < SIGNIFICANCE
    skewed = stats.skewtest(residuals, alternative="greater").pvalue < SIGNIFICANCE
    positive = fit.sample.y.min() > 0 and not scales.computed(built.encoder.roles)
    if positive and (fans_out or skewed):
        advice = _advice(built, SHORTER, "gamma")
        straight = fit.recipe.link.name == "identity" and mu.min() > 0 and not fit.has_effects
        if advice and straight and not fit.recipe.curves:
            advice += " To keep a straight mean, add link='identity'."
        return f"The response is positive, and skewed or more variable when large. {USABLE}{advice}"
    if stats.normaltest(residuals).pvalue < SIGNIFICANCE:
        return f"The residuals are not normal. {USABLE} Do not use method='classical'."
    return None


def ill_suited(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Whether a continuous response's range, or a Gaussian model's residuals, suit another family.

    That family may give shorter limits. The range is checked first, for shares or exact zeros. If
    it suggests nothing, a Gaussian model's residuals are tested for skewness, kurtosis and a spread
    that rises with the mean. Survival times are not checked. Nor are under 20 rows, the usual least
    for the normal approximation in the test of kurtosis (Anscombe and Glynn, 1983).
    """
    fit, family = built.fit, built.fit.recipe.family
    if not fit.has_rows or family.discrete or family.survival or len(fit.sample) < 20:
        raise Unchecked
    if said := _range_suggests(built) or (family.normal_errors and _residuals_suggest(built)):
        yield Finding(said)
