"""Signs that the responses do not vary as their family says."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from shorth.arrays import Floats
from shorth.calibration.residuals import Residuals
from shorth.doubts.record import Finding, Found
from shorth.doubts.rows import MATERIAL
from shorth.families import FAMILIES
from shorth.tables import scales
from shorth.tables.building import TableFit, can_fit
from shorth.uncertainty.departure import OVERDISPERSED, excess_variance, is_binary, pearson
from shorth.uncertainty.error import Uncertainty

SIGNIFICANCE, STRICT = 0.01, 0.001
SKEWED = 0.2  # the skewness of an estimated mean at which its limits lose a point of coverage
BIASING = 0.4  # an uneven spread biases a survival fit, so less evidence of it will do
ADAPTED = "Default limits for means and coefficients use the variances that held-out rows show."


def _advised(built: TableFit, said: str, *families: str, to: str = "Try") -> list[Finding]:
    """With the first of these families that this model could take, if there is one."""
    usable = (name for name in families if can_fit(built, family=FAMILIES[name]))
    advice = [f"{to} family='{name}'." for name in usable if name != built.fit.recipe.family.name]
    return [Finding(" ".join([said, *advice[:1]]))]


def _adapted(said: str, uncertainty: Uncertainty) -> str:
    return f"{said} {ADAPTED}" if uncertainty.weight and uncertainty.fit.robust is None else said


def contradicted(built: TableFit, uncertainty: Uncertainty) -> Found:
    """A dispersion that the user gave, and that held-out rows exceed."""
    recipe, calibration = built.fit.recipe, uncertainty.calibration
    if not recipe.vouched or recipe.dispersion is None or calibration is None:
        return None
    if len(built.fit.sample) in built.fit.sample.dependence.sizes:
        return None  # in a meta-analysis any excess is the studies' own
    held, found = calibration.validation.held, calibration.found.dispersion
    squares = Residuals.of(calibration.widening.in_family(held), held.rows).moments()[2]
    chance = stats.chi2.sf(held.counts @ squares, held.counts.sum())
    if found < MATERIAL * recipe.dispersion or chance > STRICT:
        return []
    return [
        Finding(
            f"The limits use dispersion={recipe.dispersion:g}, as given, but held-out rows show "
            f"{found:.3g}. So they will cover too little. Leave out the dispersion to estimate it."
        )
    ]


def overdispersion(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Pearson's test, where the fit took the variance as known."""
    fit, family = built.fit, built.fit.recipe.family
    if not fit.has_rows or fit.recipe.vouched or (excess := excess_variance(fit)) is None:
        return None
    if excess[1] < OVERDISPERSED[1]:
        return []
    said = (
        f"The rows do not vary as the {family.name} family says: they have {excess[0]:.2f} times "
        "its variance, which is overdispersion."
    )
    return _advised(built, _adapted(said, uncertainty), family.wider.name)


def _testable(uncertainty: Uncertainty) -> bool:
    return not (
        uncertainty.calibration is None
        or uncertainty.fit.recipe.vouched
        or is_binary(uncertainty.fit)
    )


def uneven(built: TableFit, uncertainty: Uncertainty) -> Found:
    """The default's spread varies among rows."""
    if not _testable(uncertainty):
        return None
    family = built.fit.recipe.family
    if uncertainty.departure.heteroscedastic < (BIASING if family.survival else 1):
        return []
    said = f"The rows do not vary as the {family.name} family says: their spread is uneven."
    if family.survival:
        return [Finding(f"{said} The fitted medians and coefficients may then be biased.")]
    return [Finding(_adapted(said, uncertainty))]


def long_tails(built: TableFit, uncertainty: Uncertainty) -> Found:
    """The scores are not normal, and the estimates are too few rows' averages to be so either."""
    if not _testable(uncertainty):
        return None
    fit, family = uncertainty.fit, uncertainty.fit.recipe.family
    if uncertainty.departure.misshapen < 1:
        return []
    if family.survival:
        said = f"The times do not have the {family.name} family's tails, which may bias the fit."
        return [Finding(said)]
    residuals = pearson(fit)
    skewness = abs(np.mean(residuals**3)) / np.mean(residuals**2) ** 1.5
    transformed = scales.computed(built.encoder.roles)  # which lengthens a tail on the way back
    if skewness * np.sqrt(fit.model_df / len(fit.sample)) < SKEWED and not transformed:
        return []
    return [
        Finding(
            f"The response has a longer tail than the {family.name} family's. Totals and means "
            f"rest on its rare extreme values, of which {len(fit.sample):,} rows may show too few, "
            "so their limits may cover less than their level."
        )
    ]


def zeros(built: TableFit, uncertainty: Uncertainty) -> Found:
    """Counts with too many zeros, or none."""
    fit, family = built.fit, built.fit.recipe.family
    counts = family.discrete and not (family.has_trials or family.inflated or family.least > 0)
    if not (counts and fit.has_rows):
        return None
    chance, seen = fit.distribution(fit.sample).cdf(0), np.count_nonzero(fit.sample.y == 0)
    margin = stats.norm.isf(SIGNIFICANCE) * np.sqrt(chance @ (1 - chance)) + 0.5
    if abs(seen - chance.sum()) <= margin or 0 < seen < chance.sum():
        return []
    said = f"Zeros: the data have {seen}, where the model expects {chance.sum():.0f}."
    if seen:
        said += " The default interval allows for that."
        return _advised(built, said, f"zero-inflated-{family.name}", to="To describe them, try")
    return _advised(built, said, "truncated-poisson", to="If zeros cannot occur, use")


def _rises(test: Callable[..., Any], *samples: Floats) -> bool:
    return test(*samples, alternative="greater").pvalue < SIGNIFICANCE


def ill_suited(built: TableFit, uncertainty: Uncertainty) -> Found:
    """The range or the skew of the responses points to another family, and so to shorter limits."""
    fit, y, family = built.fit, built.fit.sample.y, built.fit.recipe.family
    if not fit.has_rows or family.discrete or family.survival or y.size < 20:
        return None
    if y.min() >= 0 and not ((y % 1 == 0).all() and y.max() < 100):
        if y.min() > 0 and 0.1 < y.max() < 1 and family.possible(np.array(2.0)):
            said = "Every response lies between 0 and 1."
            if can_fit(built, family=FAMILIES["beta"]):
                return _advised(built, said, "beta", to="If they are shares, try")
        elif family.least < 0 and (count := np.count_nonzero(y == 0)) > max(2, y.size / 50):
            said = f"The responses are amounts with {count} exact zeros."
            return _advised(built, said, "tweedie", "quasi-poisson")
    if not family.normal_errors:
        return []
    mu, residuals = fit.mu(fit.sample), pearson(fit)
    fans = np.ptp(mu) > 0 and _rises(stats.spearmanr, mu, np.abs(residuals))
    plain = y.min() > 0 and not scales.computed(built.encoder.roles)
    if (fans or _rises(stats.skewtest, residuals)) and plain:
        said = "The response is positive, and skewed or more variable when large."
        found = _advised(built, said, "gamma")
        straight = fit.recipe.link.name == "identity" and mu.min() > 0 and not fit.has_effects
        if "family=" in found[0].message and straight:
            return [Finding(f"{found[0].message} To keep a straight mean, add link='identity'.")]
        return found
    if stats.normaltest(residuals).pvalue < SIGNIFICANCE:
        return [Finding("The residuals are not normal. Keep to the default interval.")]
    return []
