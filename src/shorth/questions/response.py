"""A response's mean and variance at any linear predictor, in the model's units or its column's.

If the formula models h(y), the mean of y itself is E h⁻¹(Y), and not h⁻¹(E Y). It is found by
quadrature over the residuals' distribution, which is the smearing estimate of Duan (1983).

Notation: Y = h(y) is the modelled response, for a rising h, and η its linear predictor. Var(Y | η)
is the family's variance, moved towards what cross-validation shows as far as that contradicts it.
It is `uncertainty.noise`. The *debiased* fit has every term or less smoothing than the user's, and
Φ is the standard normal distribution function. `possible_mean` is the inverse link, or all but 0
where the family cannot have that mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.errors import InputError
from shorth.families import Distribution
from shorth.families.gaussian import Normal
from shorth.families.survival import Lognormal
from shorth.fitting.effects.quadrature import NODES, WEIGHTS
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.tables import scales
from shorth.tables.building import TableFit
from shorth.uncertainty.departure import pearson
from shorth.uncertainty.error import Uncertainty

# The trapezium rule for a standard normal Z: E f(Z) ≈ Σ MASSES × f(SCORES). E exp(2σZ) has its mass
# about Z = 2σ, so ±7 holds 99.9% of a lognormal's second moment at σ = 2. The 57 points make a step
# of ¼, a judgement of what is needed to follow a bent quantile function.
SCORES = np.linspace(-7, 7, 57)
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Response:
    """The quantity that a question about means or totals is asked of."""

    uncertainty: Uncertainty
    back: scales.Step | None = None  # h⁻¹, if the column's own units are wanted
    floor: float | None = None  # that column's least value, if h⁻¹ alone would allow less
    of_median: bool = False  # whether a time that may be censored has its median in place of a mean

    @classmethod
    def of(
        cls,
        built: TableFit,
        uncertainty: Uncertainty,
        back_transform: bool,
        centre: str | None = None,
    ) -> "Response":
        """The modelled response Y; or with `back_transform`, the column y = h⁻¹(Y) behind it.

        A response that the formula does not transform is left as it is. Transformed counts and
        survival times are refused. The `floor` is explained in `support`. A survival time has the
        `centre` that is named. Failing that, one that may be censored has its median, since a mean
        would rest on a hidden tail.
        """
        family, roles = built.fit.recipe.family, built.encoder.roles
        if not (back_transform and scales.computed(roles)):
            median = not roles.uncensored if centre is None else centre == "median"
            return cls(uncertainty, of_median=family.survival and median)
        column, back = scales.inverse(roles)
        if family.discrete or family.survival:
            raise InputError(
                f"A {family.name} response has no mean on another scale. Fit '{column}' itself."
            )
        return cls(uncertainty, back, scales.least(back, built.data, column))

    @cached_property
    def residual_quantiles(self) -> Floats:
        """The residuals' quantiles at the `SCORES` z: z + w d(z), scaled to mean 0 and variance 1.

        Let r₍ⱼ₎ be the j-th least of the debiased fit's n Pearson residuals (Y - E Y) / sd Y,
        standardised, and zⱼ = Φ⁻¹{(j - ½) / n} its normal score. The gap is
        d(zⱼ) = r₍ⱼ₎ - zⱼ / sd(z₁, …, zₙ). It is linear between those points, and constant beyond
        them.

        The weight w, `misshapen`, rests on de Wet and Venter's (1972) test: the sum of squared gaps
        in the held-out residuals' normal Q-Q plot. It is 0 while that is within chance, and rises
        to 1 as normality is plainly rejected. So this runs from the normal theory's mean to Duan's.
        Other families than the Gaussian, and fits that cannot be cross-validated, keep z.
        """
        fit = self.uncertainty.debiased
        if self.uncertainty.calibration is None or not fit.recipe.family.normal_errors:
            return SCORES
        residuals = np.sort(pearson(fit))
        normal = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)
        gaps = (residuals - residuals.mean()) / residuals.std() - normal / normal.std()
        found = SCORES + self.uncertainty.departure.misshapen * np.interp(SCORES, normal, gaps)
        found -= MASSES @ found
        return found / np.sqrt(MASSES @ found**2)

    def given(self, fit: Fit, rows: Rows, eta: Floats, sd_ratio: Floats | float = 1.0) -> Limits:
        """E(Y | η) and Var(Y | η), if the true standard deviation is `sd_ratio` times its estimate.

        Let F be the family's distribution at η under `fit`. In the model's units they are the mean
        of F, and v = `sd_ratio`² × Var(Y | η).

        In the column's units they are the mean and variance of h⁻¹[F⁻¹{Φ(c r)}], over the
        `residual_quantiles` r with their `MASSES`. The factor c = √(v / Var F) rescales the normal
        score to give Y the variance v, exactly so if F is normal. The sums are taken about h⁻¹(E
        Y), to keep their digits. With `of_median` the result is F's median and a variance of 0.
        """
        fitted = fit.distribution(rows, fit.possible_mean(eta))
        if self.of_median:
            return fitted.median(), np.zeros(eta.shape)
        variance = self.uncertainty.noise(rows, eta) * sd_ratio**2
        if self.back is None:
            return fitted.mean(), variance
        stretch, centre = np.sqrt(variance / fitted.var()), self.back(fitted.mean())
        first, second = np.zeros((2, *stretch.shape))
        for score, mass in zip(self.residual_quantiles, MASSES, strict=True):
            gap = self.back(fitted.at_score(score * stretch)) - centre
            first, second = first + mass * gap, second + mass * gap**2
        return centre + first, second - first**2

    def averaged(
        self, fit: Fit, rows: Rows, eta: Floats, effect: Floats, sd_ratio: float = 1.0
    ) -> Floats:
        """E Y, E Var(Y | u) and sd{E(Y | u)}, over a random effect u ~ N(0, `effect`) added to η.

        Each expectation is the Gauss-Hermite sum E f(u) ≈ Σ wₖ f(zₖ √effect), over the `NODES` zₖ
        and `WEIGHTS` wₖ. The conditional moments are from `given`, so they have `sd_ratio` times
        the estimated noise, and are in the column's units if there is an h⁻¹. With no effect they
        stand as they are, and the third result is 0.
        """
        if not effect.any():
            return np.array([*self.given(fit, rows, eta, sd_ratio), effect])
        means, variances = self.given(fit, rows, eta + NODES[:, None] * np.sqrt(effect), sd_ratio)
        mean = WEIGHTS @ means
        return np.array([mean, WEIGHTS @ variances, np.sqrt(WEIGHTS @ (means - mean) ** 2)])

    def mean(
        self,
        fit: Fit,
        rows: Rows,
        eta: Floats | None = None,
        effect: Floats | None = None,
        sd_ratio: float = 1.0,
    ) -> Floats:
        """Each row's mean, E E(Y | η + u), over a random effect u ~ N(0, `effect`).

        By default η is the fit's, and u is a new group's effect. So the mean of a new group is the
        population average, which under a log link is exp(η + `effect` / 2). As in `given`, it may
        be the mean of h⁻¹(Y), with `sd_ratio` times the estimated noise, or a censored time's
        median.
        """
        eta = fit.eta(rows) if eta is None else eta
        effect = fit.effects.averaged_variance(rows) if effect is None else effect
        if self.back is None and not (effect.any() or self.of_median):
            return fit.distribution(rows, fit.possible_mean(eta)).mean()
        return self.averaged(fit, rows, eta, effect, sd_ratio)[0]

    def support(self, trials: Floats) -> Limits:
        """The least and greatest possible responses, of rows with these numbers of trials.

        They are the ends a and b of the family's support. In the column's units they are
        max{h⁻¹(a), `floor`} and h⁻¹(b), since h⁻¹ rises. The `floor` is 0 if a column that is never
        negative was shifted only to have a logarithm: under log(y + 1), h⁻¹(-∞) would be -1.
        """
        least, greatest = self.uncertainty.fit.recipe.family.support(trials)
        if self.back is None:
            return least, greatest
        floor = -np.inf if self.floor is None else self.floor
        return np.maximum(self.back(least), floor), self.back(greatest)

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A distribution for a sum of responses, by matching its mean M and variance V.

        In the model's units the family chooses: a negative binomial for counts, a beta-binomial for
        successes in `trials`, a normal for beta shares, and otherwise its own kind. The first two
        can have no less variance than a Poisson and a binomial.

        Back-transformed responses whose support is from 0 or more to ∞ have a lognormal sum, with
        the log-scale variance log(1 + V / M²) and the median M / √(1 + V / M²) (Fenton, 1960).
        Those that can be negative, or are bounded above, have a normal one.

        The floors only keep the parameters positive: 1e-200 for V, and its root 1e-100 for an M
        that cannot be negative, so that V / M² is never 0 / 0. A count's M is at least 1e-12, which
        is as good as 0 events.
        """
        family, variance = self.uncertainty.fit.recipe.family, np.maximum(variance, 1e-200)
        least, greatest = np.ravel(self.support(np.ones(1)))
        if least >= 0:
            mean = np.maximum(mean, 1e-12 if family.discrete else 1e-100)
        if self.back is None:
            return family.total(mean, variance, trials)
        if least < 0 or greatest < np.inf:
            return Normal(loc=mean, scale=np.sqrt(variance))
        relative = variance / mean**2
        return Lognormal(s=np.sqrt(np.log1p(relative)), scale=mean / np.sqrt(1 + relative))
