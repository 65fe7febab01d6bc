"""From cross-validation to the calibrated distribution of any new row.

A held-out row with the widened distribution G has the quantile residual z = Φ⁻¹{G(y)}. The model
for those is z = m(x) + a s(x) r: a location m, a scale s, a constant a, and standardised residuals
r that share one shape. A new row's quantile at the probability α is then G⁻¹[Φ{m + a s r(α)}].

*Widened* means the family's distribution with the estimation error of the row's mean added. Φ is
the standard normal distribution function, and x stands for the row's predictors and fitted value. A
`Shape` gives r(α) = t + b(t), where t is Student's α-quantile and b is a correction: a shrunk gap
between the sample quantile of r and t.

A `Validation` has the user's `fit`, a `robust` refit that gives outliers less weight, and the
`held` out rows with their responses winsorised. An `EtaEstimate` has rows' estimated linear
predictors and their variances. A regression's `left_out` is its value at each held-out row when
fitted without that row. Means over held-out rows are weighted by their frequencies (`counts`).
"""

from dataclasses import dataclass, replace

import numpy as np

from shorth.arrays import Floats
from shorth.calibration import features, regressions
from shorth.calibration.distribution import Calibrated, CalibratedGivenSurvival
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.folds import CrossFits
from shorth.calibration.regressions import Regression, regress
from shorth.calibration.residual_law import ResidualLaw
from shorth.calibration.residuals import Residuals
from shorth.calibration.shape import Shape
from shorth.calibration.validation import Validation, validate
from shorth.calibration.widening import Widening
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows

KNOWN = 1e9  # the degrees of freedom of a dispersion that the user gave, which make t normal
# In a series, the standard deviations beyond chance at which a feature starts to move the scale.
# Large errors come in spells, which the test does not expect, and a month has only a few of them.
# It was chosen by trial on the first two sets of the study `series`.
SERIES_THRESHOLD = 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted model of the held-out rows' quantile residuals."""

    validation: Validation
    found: Widening  # with the dispersion that the held-out rows show
    residuals: Residuals  # z
    location: Regression  # m
    log_scale: Regression  # log s
    size: float  # a, the root mean square of (z - m) / s
    df: float  # of a
    shapes: list[Shape]  # of r; and with groups, then that of a row in a new group

    @property
    def widening(self) -> Widening:
        """What makes a new row's G. A dispersion that the user gave overrules the one found."""
        recipe = self.validation.fit.recipe
        given = recipe.dispersion if recipe.vouched else None
        return self.found if given is None else replace(self.found, dispersion=given)

    def scale(self, estimate: EtaEstimate) -> Floats:
        """a s(x): the standard deviation of each row's quantile residual."""
        return self.size * np.exp(self.log_scale(estimate))

    @property
    def uncensored_range(self) -> tuple[float, float]:
        """The shares of the residuals' distribution below its first and its last finite bound.

        A censored row's standardised residual r lies in a range. With L for the least finite lower
        end and U for the greatest finite upper end, the shares are P(r < L) and P(r ≤ U), under
        Turnbull's (1976) estimate of the distribution of r. Beyond those, censoring hides the
        shape, and the tails are the family's. The slack of 0.001 is ten times the width of the bin
        in which that estimate puts an exact residual, so that those at L and U count as inside.
        """
        scale = self.size * np.exp(self.log_scale.left_out)
        r = self.residuals.standardised(self.location.left_out, scale)
        first = r.low[np.isfinite(r.low)].min(initial=np.inf)
        last = r.high[np.isfinite(r.high)].max(initial=-np.inf)
        sample = self.shapes[0].sample  # evenly spaced quantiles of r, for rows in no new group
        return float(np.mean(sample < first - 1e-3)), float(np.mean(sample <= last + 1e-3))

    def distribution(self, rows: Rows) -> Calibrated | CalibratedGivenSurvival:
        """Each row's distribution G⁻¹{Φ(Z)}, where Z = k m + S {T + k b(T)} for Student's T.

        Let ρ be estimation error's share of the row's variance, and ρ̄ its upper quartile among the
        held-out rows. That error is nearly normal, so the row keeps only the share k = min{1,
        (1 - ρ) / (1 - ρ̄)}^(3/2) of the departure from normality, since that is the factor by which
        skewness is diluted. The square of its scale is S² = (1 - ρ) (a s)² + ρ c². Here c is the
        scale of the error, and is usually a s too. In a family with no dispersion c is at least 1,
        since theory then fixes the error's variance.

        T has ν = `df` degrees of freedom, those of a. With groups, 1 / ν = Σ pⱼ / νⱼ + (1 - Σ
        pⱼ) / `df`, a cautious form of Satterthwaite's rule: each factor in which the row is new
        accounts for the share pⱼ of its variance, on νⱼ degrees of freedom. In a series, 1 / ν is
        1 / `df` plus a term for the posterior spread of the forecast's variance.

        A new group's effect is error that the residuals of known groups say nothing of. So its row
        has m = 0, c = k = 1, and the `new_group_shape`. A row with no finite linear predictor gets
        NaN. A survival time that is known to exceed `survived` is conditioned on that.
        """
        fit, estimate = self.validation.robust, self.validation.estimate(rows)
        share, scale = self.widening.error_share(estimate), self.scale(estimate)
        new = rows.dependence.new
        error_scale = np.where(new, 1, scale)
        if not fit.recipe.family.dispersed:
            error_scale = np.maximum(error_scale, 1)
        variance = (1 - share) * scale**2 + share * error_scale**2
        kept = self.widening.kept_shape(share)
        law = ResidualLaw(
            location=np.where(new, 0, kept * self.location(estimate)),
            scale=np.where(np.isfinite(estimate.eta), np.sqrt(variance), np.nan),
            kept=np.where(new, 1, kept),
            df=fit.effects.prediction_df(rows, share, self.df),
            shapes=self.shapes,
            which=new.astype(int),
        )
        widened = self.widening.distribution(estimate, share)
        calibrated = Calibrated(widened, law, fit.recipe.family.support(rows.trials))
        if rows.survived is None:
            return calibrated
        return CalibratedGivenSurvival(calibrated, rows.survived)


def new_group_shape(validation: Validation, widening: Widening, df: float) -> Shape:
    """The shape of the marginal residuals: the held-out rows', as if their groups were new.

    They are z = Φ⁻¹{G(y)}, with each group's effect unknown in G, divided by their root mean
    square. They show any skew in the groups' effects. The rows of a group share one effect, so
    among N rows in J groups the statistic for non-normality, which sets the weight of the
    correction b, is multiplied by J / N. That statistic is the sum of squared gaps between the
    sorted residuals and normal order statistics. With several grouping factors, J is that of the
    one with fewest groups. `widening` makes G, and Student's t has `df` degrees of freedom.
    """
    rows = validation.held.rows
    as_new = EtaEstimate.of(validation.robust, replace(rows, groups=rows.dependence.all_new()))
    z = Residuals.of(widening.distribution(as_new), as_new.rows, as_new.counts)
    groups = min(validation.robust.sample.dependence.sizes)
    r = z.standardised(location=0, scale=z.root_mean_square())
    return Shape.of(r, df, independent=groups / as_new.counts.sum())


def from_validation(validation: Validation) -> Calibration:
    """Fit z = m(x) + a s(x) r to the held-out rows' quantile residuals z.

    The location m is a robust ridge regression of z on the fitted value alone. Then log s is a
    robust gamma regression, with a log link and a ridge penalty, of the sizes |z - m| over their
    mean. It is on the fitted value and on every predictor. Where z is only known to lie in a range,
    as for a count, both use expectations under a normal truncated to it. The constant a is the root
    mean square of (z - m) / s, and r = (z - m) / (a s) gives the shape. A row is standardised by
    the m and s that were fitted without it, so that r is as far out as a new row's would be. With
    groups, a row in a new group gets a second shape. In a series, s needs more evidence, and does
    not follow a trend in time: a forecast would take the scale of the last few errors alone.

    Student's t has the residual degrees of freedom, or `KNOWN` if the user gave the dispersion.
    Each size gains 1e-9, so that their mean can divide even if the fit is exact.
    """
    fit, held = validation.fit, validation.held
    widening = Widening.of(validation.robust, held)
    z = Residuals.of(widening.distribution(held), held.rows, held.counts)

    fitted_value = features.of_fitted_value(held, widening.scale)
    expected, _, _ = z.moments()
    location = regress(regressions.LOCATION, [fitted_value], held, expected)
    _, absolute, _ = z.standardised(location.left_out, scale=1).moments()
    sizes = absolute + 1e-9
    sizes /= np.average(sizes, weights=held.counts)
    every = [fitted_value, *features.of_rows(fit.recipe, held)]
    loss = regressions.LOG_SCALE
    if fit.sample.dependence.timed:
        loss = loss._replace(threshold=SERIES_THRESHOLD)
        every = [each for each in every if not features.follows_time(each, held)]
    log_scale = regress(loss, every, held, sizes)
    even = z.standardised(location.left_out, np.exp(log_scale.left_out))

    size, df = even.root_mean_square(), KNOWN if fit.recipe.vouched else validation.df
    shapes = [Shape.of(even.standardised(location=0, scale=size), df)]
    if fit.sample.dependence.has_groups:
        shapes.append(new_group_shape(validation, widening, df))
    return Calibration(validation, widening, z, location, log_scale, size, df, shapes)


def calibrate(fit: Fit, rng: np.random.Generator, folds: CrossFits | None = None) -> Calibration:
    """Cross-validate the fit's recipe, unless the `folds` are given, and model the residuals."""
    return from_validation(validate(fit, rng, folds))
