"""Prediction limits for sums of responses. Their noise averages out; their shared error does not.

A sum has the mean M = Σ μᵢ and the variance V = N + W. The noise is N = Σ Var(Yᵢ | ηᵢ). The
estimation error is W = ‖Σ μᵢ′ Lᵢ‖² by the delta method, where Lᵢ is a row's error root, plus the
variance from any random effects. The limits are those of a distribution with these two moments,
unless W makes the sum so skewed that it must be simulated.

Notation: row i has the linear predictor ηᵢ and the mean μᵢ, with μᵢ′ = dμᵢ / dηᵢ. The error roots
are such that LᵢᵀLⱼ = Cov(η̂ᵢ, η̂ⱼ). Each row counts `cases` times. Estimates are from the
*debiased* fit, which has every term or less smoothing. An error e in η has the *skew* λ if exp(-λ
e) is a gamma variable: λ is -1 for a rare level's Poisson mean, 1 for its gamma mean, and 0 for a
normal error. A response is *back-transformed* if the model is for h(y), and the sum is of y.

Var(Yᵢ | ηᵢ) is the family's variance, moved towards what cross-validation shows. A *rare level* is
a factor's level with few training rows. The noise's variance is estimated on ν_within degrees of
freedom, and the variance between groups on ν_between. Φ is the standard normal distribution
function. Each limit leaves out the probability α, and `request.tails()` is (α, 1 - α).
`request.opened` makes a limit that was not asked for infinite. Floors such as 1e-200 and 1e-300
only keep a divisor or a variance above 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shorth.arrays import Floats, Ints, Limits, blocks
from shorth.calibration.distribution import Calibrated
from shorth.calibration.residual_law import ResidualLaw
from shorth.calibration.shape import STUDENT
from shorth.fitting.rows import Rows
from shorth.intervals.exact import equal_tails
from shorth.intervals.request import Request
from shorth.progress import tracked
from shorth.questions.response import Response
from shorth.questions.sets import EFFORT, Members
from shorth.uncertainty.departure import ramp
from shorth.uncertainty.draws import COUNTS, NOISE, Draws

BLOCK_CELLS = 1_000_000  # numbers that are held in memory at once
# The step of a numerical derivative, in standard errors: small enough for a mean to be nearly
# linear over it, and far above rounding error.
NUDGE = 0.01
# The skewness from shared error over which simulated limits take over. By Cornish and Fisher's
# expansion, a skewness of 0.3 that is ignored makes a tail of 2.5% hold about 3.3%, and 0.6 about
# 4%. Those are judged to be just tolerable, and not. The change is gradual, so that no limit jumps.
SKEWED = 0.3, 0.6


class Moments(NamedTuple):
    """Each has a value for each sum."""

    fit: Floats  # Σ μᵢ under the user's fit
    mean: Floats  # M, under the debiased fit
    noise: Floats  # N
    error: Floats  # W
    between: Floats  # the share of W that rests on the variance between groups
    third_cumulant: Floats  # that the random effects give, roughly
    cubes: Floats  # Σ Var(Yᵢ | ηᵢ)^(3/2)
    skew: Floats  # of the rows' errors in η, averaged with their means for weights
    trials: Floats


def _row_terms(response: Response, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """What each row adds to its sum's `Moments`; the root of its mean's error; its effect's sd.

    A row's random effect is taken as normal about its conditional mean, with the mean squared error
    of its prediction for a variance. Here μ and σ² = Var(Y | η) are averaged over it, and d is the
    standard deviation that it gives μ. The third result is d, which is 0 with no effects.

    The first has the columns: the user's fitted mean, μ, σ², σ³, the trials, λ μ, a and a b. The
    share b of the error's variance rests on the variance between groups, and is 1 in a new group.
    The error's size a = |μ′| ‖L‖ + d is its weight in a sum's average of b.

    The second is μ′L, with μ′ by a forward difference of `NUDGE` standard errors. A mean may rest
    on a variance too: the noise's after a back-transformation, and the groups' in a new group. Each
    of those adds a column, the change in μ for one standard error of that estimate. On ν degrees of
    freedom that is 1 / √(2ν) of the noise's standard deviation, and √(2 / ν) of the variance of the
    groups' estimated effects.
    """
    uncertainty, fit = response.uncertainty, response.uncertainty.debiased
    eta, effect = fit.eta(rows) + fit.effects.mean_shift(rows), uncertainty.effect_variance(rows)
    mean, noise, effect_sd = response.averaged(fit, rows, eta, effect)

    def change(eta: Floats = eta, effect: Floats = effect, sd_ratio: float = 1.0) -> Floats:
        return (response.mean(fit, rows, eta, effect, sd_ratio) - mean) / NUDGE

    root = uncertainty.error_root(rows)
    error = np.maximum(np.linalg.norm(root, axis=1), 1e-300)
    of_coefficients = change(eta + NUDGE * error)
    columns = [root * (of_coefficients / error)[:, None]]
    if response.back is not None:
        columns.append(change(sd_ratio=1 + NUDGE / np.sqrt(2 * uncertainty.within_df)))
    if rows.dependence.has_groups:
        ratios = np.array([[1], [1 + NUDGE * np.sqrt(2 / fit.effects.between_df)]])
        usual, raised = fit.effects.new_group_variance(rows, ratios)
        columns.append(change(effect=effect + raised - usual))
    between = np.where(rows.dependence.new, 1, fit.effects.between_share(rows))
    size = np.abs(of_coefficients) + effect_sd
    terms = [response.mean(uncertainty.fit, rows), mean, noise, noise**1.5, rows.trials]
    terms += [uncertainty.skew(rows) * mean, size, size * between]
    return np.column_stack(terms), np.column_stack(columns), effect_sd


def recentred(response: Response, means: Floats, mean: Floats, skew: Floats) -> Floats:
    """Draws m (`means`) of each sum's true mean, rescaled to centre on its estimate M (`mean`).

    Under a log link, the errors of many levels would each raise the draws (Jensen's inequality),
    though the estimate has no such bias. With one error e of the `skew` λ, (m / M)^p = exp(-λ e)
    for p = -λ, which is a gamma variable of mean 1. So the draws are divided by
    {mean of (m / M)^p}^(1/p), which restores that mean of 1. Here |p| is at least 0.001, which
    avoids 1 / 0 and all but gives the limit, the geometric mean. Back-transformed draws may have no
    mean, and become m M / median(m).
    """
    if response.back is not None:
        return means * mean / np.median(means, axis=0)
    power = -np.copysign(np.maximum(np.abs(skew), 1e-3), skew)
    return means / np.mean((means / mean) ** power, axis=0) ** (1 / power)


def half_event(draws: Draws, mean: Floats, error: Floats, skew: Floats) -> Floats:
    """Draws of what Jeffreys's prior adds to the `mean` M of a sum of amounts that can be 0.

    They are max(-λ, 0) (W / M) Z² / 2, for the `skew` λ, the `error` variance W and a standard
    normal Z. The amounts' likelihood is like a Poisson count's, for which λ = -1, in events of the
    size W / M. A few amounts near 0 would rule out any larger mean. Jeffreys's prior adds ½ to the
    shape of a Poisson mean's gamma posterior, and Z² / 2 is a gamma variable of shape ½. The factor
    max(-λ, 0) fades that out as λ rises to 0.

    Z is stream 1 of the `NOISE` numbers, and so independent of stream 0, which draws the total.
    """
    return np.maximum(-skew, 0) * error / mean * draws.normals(NOISE, streams=1) ** 2 / 2


@dataclass(frozen=True, eq=False)
class Sums:
    """Sets of rows to be totalled. `read` gives the rows at some positions, a block at a time."""

    response: Response
    read: Callable[[Ints], Rows]
    members: Members

    def _blocks(self, positions: Ints, width: int) -> Iterator[tuple[Ints, Rows]]:
        """The rows at these positions, in blocks that can each hold `width` numbers a row.

        Each comes with its positions, and has at least one row and otherwise at most `BLOCK_CELLS`
        numbers.
        """
        for block in blocks(positions.size, max(BLOCK_CELLS // width, 1)):
            yield positions[block], self.read(positions[block])

    def _without_design(self, positions: Ints) -> Rows:
        """The rows at these positions with only what their random effects need, to save memory."""
        parts = self._blocks(positions, self.response.uncertainty.fit.active.size)
        return Rows.join([replace(rows, x=rows.x[:, :0].copy()) for _, rows in parts])

    def _from_effects(self, means: Floats, deviations: Floats) -> Limits:
        """The variance that random effects give each sum, and roughly its third cumulant.

        A row's mean μ, one of the `means`, varies with its effect by the standard deviation d, one
        of the `deviations`. In each sum below, d is multiplied by the row's cases. The variance is
        U = Σᵢⱼ dᵢ dⱼ ρᵢⱼ, for the correlations ρ of the rows' effects, given the data.

        If μ is lognormal with c = d / |μ|, its skewness is γ = 3c + c³. The rows of a cluster, such
        as a group or a series, are taken to move as one, and clusters independently. That gives the
        cumulants K₂ = Σ (Σ d)² and K₃ = Σ (Σ d γ^⅓)³, with the inner sums over a cluster. The
        result K₃ (U / K₂)^(3/2) keeps their skewness at the variance U. The floors avoid 0 / 0.
        """
        sets, cases, groups = self.members
        rows = self._without_design(np.arange(sets.size))
        joint = self.response.uncertainty.debiased.effects.joint(rows, groups)
        variance = joint.variances(deviations * cases, sets)
        c = deviations / np.maximum(np.abs(means), 1e-300)
        second, third = (
            sparse.csr_array((each * cases, (sets, joint.clusters)))
            for each in (deviations, deviations * np.cbrt(3 * c + c**3))
        )
        ratio = variance / np.maximum(second.power(2).sum(axis=1), 1e-300)
        return variance, third.power(3).sum(axis=1) * ratio**1.5

    def moments(self) -> Moments:
        """Each sum's M, N and W, and what else sets its shape, from one pass over the rows.

        M = Σ μᵢ and N = Σ Var(Yᵢ | ηᵢ). W = ‖Σ μᵢ′ Lᵢ‖², plus the variance that any random effects
        give Σ μᵢ. The roots μᵢ′ Lᵢ gain an entry for each estimated variance on which μᵢ rests. The
        skew is Σ λᵢ μᵢ / |M|. The share `between` is the rows' average, weighted by the sizes of
        their errors. `_row_terms` gives each row's part in these, with μᵢ in column 1.

        A block has room for each row's coefficients, and 50 numbers more: a mean and a variance at
        each of the 25 nodes of the quadrature over an effect.
        """
        sets = self.members.sets
        count, width = sets.max() + 1, self.response.uncertainty.fit.active.size + 50
        terms, root, by_row = np.zeros((count, 1)), np.zeros((count, 1)), []
        parts = self._blocks(np.arange(sets.size), width)
        for at, rows in tracked(parts, "Totalling", -(-sets.size * width // BLOCK_CELLS)):
            own_terms, own_root, effect_sd = _row_terms(self.response, rows)
            adder = self.members.adder(at, sets[at], count)
            terms, root = terms + adder @ own_terms, root + adder @ own_root
            by_row.append([own_terms[:, 1], effect_sd])
        error, third = np.square(root).sum(axis=1), np.zeros(count)
        if self.members.groups is not None:
            of_effects, third = self._from_effects(*np.hstack(by_row))
            error += of_effects
        fit, mean, noise, cubes, trials, skew, size, between = terms.T
        skew, between = skew / np.maximum(np.abs(mean), 1e-300), between / np.maximum(size, 1e-300)
        return Moments(fit, mean, noise, error, between, third, cubes, skew, trials)

    def _support(self, sums: Moments) -> Limits:
        """Each sum's least and greatest possible values: one response's, times the number of cases.

        A sum of successes is at most its trials. The floor on the number keeps 0 × ∞ away.
        """
        least, greatest = np.ravel(self.response.support(np.ones(1)))
        sizes = np.maximum(self.members.sizes, 1e-300)
        has_trials = self.response.uncertainty.fit.recipe.family.has_trials
        return least * sizes, sums.trials if has_trials else greatest * sizes

    def matched(self, sums: Moments) -> Calibrated:
        """Each sum as H⁻¹[Φ{S (T + k b(T))}], for a distribution H of mean M and variance V.

        H is of the family's kind, such as a negative binomial for counts; or after a
        back-transformation, lognormal or normal. S = √(V / Var H) is 1 unless H cannot have that
        variance. T is Student's variable. And b(t) is the standardised held-out residuals'
        quantile, shrunk towards Student's, less Student's t at the same probability. It is
        `shapes[0]`, the shape of a row in no new group, and is 0 if there are no held-out rows or
        after a back-transformation. A sum keeps the share k = Σ Var(Yᵢ | ηᵢ)^(3/2) / V^(3/2) of b,
        as it does of a skewness that its rows have in common.

        T has min(ν, ν_within) degrees of freedom, where
        1 / ν = B / ν_between + (1 - √B)² / ν_within. B = `between` × W / V is the share of V that
        rests on the variance between groups. This is Satterthwaite's formula with √B in place of B,
        a caution that gives ν_between more say. The sum is kept in its support, and H has at least
        1 trial, so that it exists.
        """
        uncertainty, calibration = self.response.uncertainty, self.response.uncertainty.calibration
        variance = np.maximum(sums.noise + sums.error, 1e-200)
        matched = self.response.total(sums.mean, variance, np.maximum(sums.trials, 1))
        df = uncertainty.df(np.sqrt(sums.between * sums.error / variance))
        law = ResidualLaw(
            location=np.zeros(variance.size),
            scale=np.sqrt(variance / np.maximum(matched.var(), 1e-200)),
            kept=sums.cubes / variance**1.5,
            df=np.minimum(df, uncertainty.within_df),
            shapes=[calibration.shapes[0] if calibration and not self.response.back else STUDENT],
            which=np.zeros(variance.size, int),
        )
        return Calibrated(matched, law, self._support(sums))

    def skewness(self, sums: Moments) -> Floats:
        """About the skewness that shared error gives each sum: 3 W² / (|M| V^(3/2)).

        A lognormal mean has about 3 times its coefficient of variation √W / |M|, and the noise
        dilutes that by (W / V)^(3/2). For trials, |M| (1 - M / trials) stands for |M|, since a mean
        near all the trials is as skewed as one near 0. After a back-transformation the result is
        doubled, a rough allowance for the skewed error in a variance. The random effects' own
        skewness, their third cumulant over V^(3/2), replaces it if that is greater. An identity
        link with no back-transformation gives 0, as its mean is linear in the errors.
        """
        response, recipe = self.response, self.response.uncertainty.fit.recipe
        if recipe.link.name == "identity" and response.back is None:
            return np.zeros(sums.mean.size)
        room = np.abs(sums.mean) * (1 - sums.mean / sums.trials if recipe.family.has_trials else 1)
        deviation = np.sqrt(np.maximum(sums.noise + sums.error, 1e-200))
        of_mean = 3 * (sums.error / deviation**2) ** 2 * deviation / np.maximum(room, 1e-200)
        of_mean *= 1 if response.back is None else 2
        return np.maximum(of_mean, sums.third_cumulant / deviation**3)

    def _simulated(self, draws: Draws, chosen: Ints, sums: Moments) -> Floats:
        """Draws of the `chosen` sums from their predictive distributions, a column for each.

        Each posterior draw of the coefficients, variances and effects gives m = Σ E(Yᵢ | ηᵢ) and
        v = Σ Var(Yᵢ | ηᵢ). The total is then H⁻¹{Φ(z)}, for a standard normal z and a distribution
        H with those two moments. H is of the family's kind, or after a back-transformation
        lognormal or normal. It has at least 1 trial, so that it exists, and `rough` lets its
        quantile be approximate, for speed. A count is rounded.

        Before that, if there are no random effects or trials and every m is positive, the m are
        `recentred` on M, which removes the bias from Jensen's inequality. Continuous amounts that
        are not back-transformed then gain the `half_event` of Jeffreys's prior. Each v changes in
        proportion to its m.
        """
        response, (sets, _, groups) = self.response, self.members
        fit, family = response.uncertainty.debiased, response.uncertainty.fit.recipe.family
        positions = np.flatnonzero(np.isin(sets, chosen))
        effects_of = None
        if groups is not None:
            effects_of = draws.effects(self._without_design(positions), groups[positions])
        mean, noise = np.zeros((2, draws.count, chosen.size))
        for at, rows in self._blocks(positions, draws.count):
            effects = None if effects_of is None else effects_of(positions.searchsorted(at))
            etas = draws.etas(rows, effects)
            own_mean, own_noise = response.given(fit, rows, etas, draws.sd_ratio)
            adder = self.members.adder(at, chosen.searchsorted(sets[at]), chosen.size).T
            mean, noise = mean + own_mean @ adder, noise + own_noise @ adder
        if groups is None and not family.has_trials and (mean > 0).all():
            estimate, skew = sums.mean[chosen], sums.skew[chosen]
            moved = recentred(response, mean, estimate, skew)
            if not family.discrete and response.back is None:
                moved = moved + half_event(draws, estimate, sums.error[chosen], skew)
            mean, noise = moved, noise * moved / mean
        trials = np.broadcast_to(np.maximum(sums.trials[chosen], 1), mean.shape)
        given = response.total(mean.ravel(), noise.ravel(), trials.ravel())
        found = given.at_score(np.repeat(draws.normals(NOISE), chosen.size), rough=True)
        return (np.rint(found) if family.discrete else found).reshape(mean.shape)

    def limits(self, request: Request, most_draws: int = COUNTS[0]) -> Floats:
        """The fitted sums and their α and 1 - α quantiles, as three rows of an array.

        Each limit is (1 - w) × that of the distribution `matched` to M and V + w × that of
        simulated sums. The weight w rises linearly from 0 to 1 as the `skewness` passes through
        `SKEWED`. A count's limits are rounded. All are stretched to hold the user's fit if that is
        not the debiased one, and clipped to the support.

        `most_draws` is by default 4,096, which puts 100 draws beyond a 2.5% limit. With 0, nothing
        is simulated. Draws are fewer, but at least 256, if rows × draws would pass `EFFORT`, a few
        seconds' work.
        """
        uncertainty, sums = self.response.uncertainty, self.moments()
        discrete = uncertainty.fit.recipe.family.discrete
        limits = np.array(equal_tails(self.matched(sums), request, request.level))
        weight = ramp(self.skewness(sums), SKEWED)
        skewed = np.flatnonzero(weight > 0)
        if skewed.size and most_draws:
            affordable = EFFORT / np.isin(self.members.sets, skewed).sum()
            draws = Draws.of(uncertainty, min(affordable, most_draws))
            for some in np.array_split(skewed, -(-skewed.size * draws.count // BLOCK_CELLS)):
                simulated = np.quantile(self._simulated(draws, some, sums), request.tails(), axis=0)
                matched = np.where(weight[some] < 1, limits[:, some], 0)  # which may be infinite
                limits[:, some] = (1 - weight[some]) * matched + weight[some] * simulated
            limits = np.rint(limits) if discrete else limits
        if uncertainty.debiased is not uncertainty.fit:
            limits = _holding_the_fit(limits, sums, discrete)
        return np.array([sums.fit, *np.clip(request.opened(*limits), *self._support(sums))])


def _holding_the_fit(limits: Floats, sums: Moments, discrete: bool) -> Floats:
    """Limits that were formed about the debiased fit, stretched to hold the user's fitted sums f.

    They are min(lower, f) and max(upper, f). A count's must be whole, so are min(lower, ⌈f⌉) and
    max(upper, ⌊f⌋).

    A level whose responses are all 0 has a maximum-likelihood mean of 0, but the iterations stop
    just short of that. So for the lower limit, f is taken for 0 if |f| ≤ 1e-6 |M|, and a count's f
    loses 0.001 before it is rounded up. Both are judgements of what is negligible.
    """
    low, high = np.where(np.abs(sums.fit) > 1e-6 * np.abs(sums.mean), sums.fit, 0), sums.fit
    if discrete:
        low, high = np.ceil(low - 1e-3) + 0.0, np.floor(high)  # adding 0 turns -0 into 0
    return np.array([np.minimum(limits[0], low), np.maximum(limits[1], high)])
