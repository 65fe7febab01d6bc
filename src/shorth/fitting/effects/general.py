"""Fitting random slopes, several factors, and smooths beside them.

A row's linear predictor is η = xᵀβ + offset + zᵀu. A group's effects are u = Λv, with Λ lower
triangular and v standard normal. A smooth is a penalised spline. Its penalised coefficients are the
effects of one more factor, which has a single group. For the training rows η = Xβ + offset + Mv, W
is the diagonal of their information about η, and H = I + MᵀWM is the precision of v given y and β.
A row of M holds its zᵀΛ, in the places of its groups. In a Gaussian model the search has Λ in units
of the noise's standard deviation σ, and W holds the rows' weights.

As in lme4 (Bates, Mächler, Bolker and Walker, 2015) and glmmTMB, a Gaussian model is fitted by
REML, and any other by Laplace's approximation. Both have exact gradients in Λ, whose entries are
free in sign, so that a variance of zero is an ordinary minimum.

A factor is a way of grouping the rows, and a block is a set of its effects that may be correlated.
The `ordinary` fit is the model's maximum likelihood fit with no random effects. A row of M is
stored as the `places` and `values` of its few entries, and `Information` factors H.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import optimize

from shorth.arrays import Floats, Ints
from shorth.errors import FitError
from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.effects.blocks import Information, Numbering, combined
from shorth.fitting.effects.groups import penalised_by, with_groups
from shorth.fitting.effects.modes import Derivatives, derivatives, find_mode
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows

# Each effect's first standard deviation; in a Gaussian model, as a share of the noise's. It is a
# round guess, which bears on the number of steps.
START = 0.7
# An entry of Λ is reported as 0 below this many standard errors of a group's own estimate. Such an
# effect would raise the variance of that estimate by a share of 4e-6, too little to detect.
NEGLIGIBLE = 2e-3
# A guard against overflow: an entry is at most sinh(18), or 3e7, of those standard errors.
FARTHEST = 18.0
# The step in the log dispersion for a central difference, which then errs by about 1e-8.
STEP = 1e-4


def _coding(columns: Floats, block_of: Ints) -> Floats:
    """The matrix C for which each block of `columns` × C has mean squares 1 and no cross products.

    For n rows it is R⁻¹ from the QR decomposition of each block over √n, with the signs that make
    R's diagonal positive. `block_of` gives each column's block. The search is then the same
    whatever the columns' units and origins.
    """
    coding = np.zeros((block_of.size, block_of.size))
    for block in np.unique(block_of):
        own = np.flatnonzero(block_of == block)
        triangle = np.linalg.qr(columns[:, own] / math.sqrt(len(columns)), mode="r")
        coding[np.ix_(own, own)] = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    return coding


@dataclass(frozen=True, eq=False)
class _Search:
    """The sample's random part, and the coordinates in which Λ is searched.

    At a point p, a free entry of Λ is unit × sinh(a), with the angle a = start + pace × p. That is
    linear near 0 and logarithmic far from it, and a step of 1 in p is about one standard error.
    """

    numbering: Numbering
    places: Ints  # of each row's effects in v
    columns: Floats  # z, orthonormal within each block; those of any smooths come last
    coding: Floats  # from the formula's columns to z
    smooths: list[tuple[Ints, float]]  # each smooth's columns of the design, and their divisor
    entry_of: Ints  # by entry of Λ: its parameter, or -1 if it is always 0
    units: Floats  # by parameter: the standard error of a typical group's own estimate
    starts: Floats  # by parameter: its angle at p = 0
    paces: Floats  # by parameter: 1 / √k for k groups, about the standard error of its logarithm

    @classmethod
    def of(cls, recipe: Recipe, sample: Rows, weights: Floats) -> "_Search":
        """The search for a sample whose rows have the information `weights`, in the units of Λ.

        The effects' columns z are first made orthonormal by `_coding`. In a factor of k groups, an
        average group then has the information Σ weights / k, so the unit √(k / Σ weights) is the
        standard error of its own estimate. The pace is 1 / √k, the order of the standard error of a
        log standard deviation from k groups. Λ starts as `START` × I, which in a Gaussian model is
        divided by √(mean weight), to be that share of a typical row's noise. The starting angles
        are asinh(that Λ / unit).

        Each smooth adds a factor of one group, whose block of Λ is one parameter times I. Its
        columns are divided by the root of the sum of their variances, so that this parameter is the
        standard deviation that the smooth gives η.
        """
        # The layout gives each column's factor and block, and the `free` entries of Λ: those on or
        # below the diagonal, within a block.
        layout = recipe.layout or INTERCEPT
        factor_of, codes = layout.factor_of, sample.dependence.codes
        coding = _coding(sample.dependence.columns, layout.block_of)
        columns, smooths = [sample.dependence.columns @ coding], []
        entry_of = np.where(layout.free, np.cumsum(layout.free).reshape(layout.free.shape) - 1, -1)
        for own in recipe.smooths:
            divisor = float(np.linalg.norm(sample.x[:, own].std(axis=0)))
            smooths.append((own, divisor))
            columns.append(sample.x[:, own] / divisor)
            entry_of = np.pad(entry_of, (0, own.size), constant_values=-1)
            np.fill_diagonal(entry_of[-own.size :, -own.size :], entry_of.max() + 1)
            factor_of = np.append(factor_of, np.full(own.size, codes.shape[1]))
            codes = np.column_stack([codes, np.zeros(len(codes), int)])
        numbering = Numbering.of(factor_of, codes)
        row, column = np.nonzero(entry_of >= 0)
        first = np.unique(entry_of[row, column], return_index=True)[1]  # an entry by parameter
        counts = numbering.counts[factor_of[row[first]]]
        units = np.sqrt(counts / weights.sum())
        start = START / math.sqrt(weights.mean()) if recipe.family.normal_errors else START
        starts = np.where(row[first] == column[first], np.arcsinh(start / units), 0)
        places, z = numbering.places(codes), np.hstack(columns)
        return cls(numbering, places, z, coding, smooths, entry_of, units, starts, counts**-0.5)

    def _angles(self, point: Floats) -> Floats:
        """Each parameter's angle a = start + pace × p, which is asinh(its entry of Λ / its unit).

        It is kept within ±`FARTHEST`, so that sinh(a) cannot overflow.
        """
        return np.clip(self.starts + self.paces * point, -FARTHEST, FARTHEST)

    def root(self, point: Floats, rounded: bool = False) -> Floats:
        """Λ at a point of the search: unit × sinh(angle) in each free entry, and 0 in the others.

        If `rounded`, an entry under `NEGLIGIBLE` of its unit is exactly 0.
        """
        sizes = np.sinh(self._angles(point))
        if rounded:
            sizes[np.abs(sizes) < NEGLIGIBLE] = 0
        return np.append(self.units * sizes, 0)[self.entry_of]  # an index of -1 reads the 0

    def design(self, point: Floats) -> tuple[Numbering, Ints, Floats]:
        """M at a point of the search: its numbering, and each row's places and values zᵀΛ."""
        return self.numbering, self.places, self.columns @ self.root(point)

    def gradient(self, point: Floats, by_value: Floats) -> Floats:
        """A loss's gradient in the point, by the chain rule from its gradient in the rows' zᵀΛ.

        Each row of D = `by_value` is the gradient in that row's zᵀΛ. With Z for the rows' z, the
        gradient in Λ is ZᵀD. Entries that share a parameter are summed, and each has the slope
        unit × pace × cosh(angle). Bin 0, which is dropped, collects the entries that are always 0.
        """
        by_entry = np.bincount(self.entry_of.ravel() + 1, (self.columns.T @ by_value).ravel())
        return by_entry[1:] * self.units * self.paces * np.cosh(self._angles(point))


def _minimum(objective: Callable[[Floats], tuple[float, Floats]], size: int) -> Floats:
    """The point at which BFGS, from 0, minimises an `objective` that gives a loss and its gradient.

    A point has `size` coordinates, each in about its standard errors, so a gradient is about the
    distance from the optimum in those. The search aims for a largest entry of 3e-4. Rounding can
    stall it sooner, so it accepts 2e-2, which is still small beside the sampling error. It gets
    three tries, each from where the last stopped, since a restart discards a poor estimate of the
    curvature. After those it raises an error. All three numbers are round values, which trade time
    against precision.
    """

    def guarded(point: Floats) -> tuple[float, Floats]:
        """The objective, or an infinite loss where it cannot be computed, so that BFGS retreats.

        That is where a factorisation fails, or the loss or gradient is not finite. The gradient is
        then given as 0.
        """
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            loss, gradient = objective(point)
            if np.isfinite(loss + gradient.sum()):
                return loss, gradient
        return math.inf, np.zeros(size)

    point = np.zeros(size)
    for _ in range(3):
        found = optimize.minimize(guarded, point, jac=True, method="BFGS", options={"gtol": 3e-4})
        point = found.x
        if np.isfinite(found.fun) and np.abs(found.jac).max() < 2e-2:
            return point
    raise FitError("The mixed model did not converge. Try fewer terms, or (x || g) for (x | g).")


def _finished(
    ordinary: Fit,
    search: _Search,
    point: Floats,
    change: Floats,
    effects: Floats,
    dispersion: float,
) -> Fit:
    """The mixed model at the search's last point, with this `dispersion`.

    `change` is each row's xᵀβ less that of the `ordinary` fit, which has no effects. Regressing it
    on X gives the change in β. The columns are first divided by their largest sizes, for
    conditioning; 1e-300 guards a column of zeros.

    Let σ = √dispersion in a Gaussian model, and otherwise 1. `effects` is σv̂, for the conditional
    mode v̂. The groups' effects get the root σΛ of their covariance, with its negligible entries
    set to 0. `with_groups` attaches them to the fit, with the `coding` from the formula's columns
    to z.

    A smooth with the entry λ of Λ, whose columns were divided by d, gets the coefficients σλv̂ / d.
    Their prior standard deviation is s = σ max(|λ|, 1e-6) / d, where the floor only keeps the ridge
    penalty 1 / s² finite. That penalty is stored times `fit.scale`, as the fit's information is:
    the dispersion if that multiplies the variance, and otherwise 1. `penalised_by` stores it, and
    finds the effective degrees of freedom that it leaves.
    """
    sample, active = ordinary.sample, ordinary.active.copy()
    coefficients = ordinary.coefficients.copy()
    sizes = np.maximum(np.abs(sample.x[:, active]).max(axis=0), 1e-300)
    coefficients[active] += np.linalg.lstsq(sample.x[:, active] / sizes, change)[0] / sizes
    sigma = math.sqrt(dispersion) if ordinary.recipe.family.normal_errors else 1.0
    root, width = search.root(point), len(search.coding)
    ridge, at = np.zeros(active.size), width
    for own, divisor in search.smooths:
        deviation = root[at, at] / divisor
        coefficients[own] = deviation * effects[search.places[0, at : at + own.size]]
        ridge[own] = 1 / (sigma * max(abs(deviation), 1e-6 / divisor)) ** 2
        active[own] = True
        at += own.size
    fixed = replace(ordinary, coefficients=coefficients, active=active, dispersion=dispersion)
    of_groups = search.root(point, rounded=True)[:width, :width] * sigma
    fit = with_groups(fixed, search.coding, of_groups)
    return penalised_by(fit, ridge * fit.scale) if search.smooths else fit


def fit_gaussian(ordinary: Fit, restricted: bool) -> tuple[Fit, float]:
    """The REML fit if `restricted`, or else maximum likelihood, and its deviance.

    The `ordinary` fit has no effects. Λ is in units of the noise's σ, and the rows' covariance is
    σ²V with V = W⁻¹ + MMᵀ. Given Λ, β is the generalised least squares estimate, with the residual
    sum of squares Q = (y - Xβ)ᵀV⁻¹(y - Xβ), and σ² = Q / ν unless it is known. Here ν is the number
    of rows, less that of coefficients under REML. So only Λ is searched, for the least deviance

        ν log σ² + Q / σ² + log |H| + log |XᵀV⁻¹X|,

    whose last term is REML's. For conditioning, X is recoded so that XᵀWX = I, and the response is
    the ordinary fit's residual over σ₀, that fit's standard deviation of the noise. Adding 2ν
    log σ₀ returns the deviance to the response's units.
    """
    recipe, sample = ordinary.recipe, ordinary.sample
    weights, size = sample.fitting_weights, math.sqrt(ordinary.dispersion)
    search = _Search.of(recipe, sample, weights)
    both = np.column_stack([ordinary.whitened(sample), (sample.y - ordinary.mu(sample)) / size])
    df = len(sample) - (ordinary.model_df if restricted else 0)

    @lru_cache(maxsize=1)  # the optimum is asked for twice
    def profile(*coordinates: float) -> tuple[float, Floats, Floats, Floats, float]:
        """At a point: half the deviance, its gradient, the change in β, the BLUP of σv, and σ².

        The deviance is ν log σ² + Q / σ² + log |H|, plus log |XᵀV⁻¹X| under REML, in the notation
        of `fit_gaussian`. The `coordinates` give Λ. The cross products [X, y]ᵀV⁻¹[X, y] then give β
        and Q by generalised least squares, and σ² = Q / ν. Here y is the ordinary fit's residual in
        units of that fit's σ, so β is a change from that fit's, and a known σ² is 1.

        With b = H⁻¹MᵀW(y - Xβ) for the BLUP, the gradient of half the deviance in a row m of M, of
        weight w, is w (H⁻¹m - e b / σ² - T (XᵀV⁻¹X)⁻¹ r). Here e is the row of y - Xβ - Mb,
        T = H⁻¹MᵀWX, r is the row of X - MT, and the last term is REML's. `search.gradient` carries
        that to the point. The floor of 1e-300 on Q keeps the logarithm of an exact fit finite.
        """
        point = np.array(coordinates)
        numbering, places, values = search.design(point)
        information = Information(numbering, places, values, weights)
        absorbed, residuals, cross = information.profile(both)
        covariance = np.linalg.inv(cross[:-1, :-1])
        change = covariance @ cross[:-1, -1]
        contrast = np.append(-change, 1)  # of the columns, to give y - Xβ
        squares, effects = max(contrast @ cross @ contrast, 1e-300), absorbed @ contrast
        variance = 1.0 if recipe.dispersion else squares / df
        deviance = df * math.log(variance) + squares / variance + information.log_determinant
        by_value = information.covariances(places, values)
        by_value -= (residuals @ contrast / variance)[:, None] * effects[places]
        if restricted:
            deviance -= np.linalg.slogdet(covariance)[1]
            solved = residuals[:, :-1] @ covariance
            by_value -= np.einsum("nj,nqj->nq", solved, absorbed[places, :-1])
        gradient = search.gradient(point, by_value * weights[:, None])
        return deviance / 2, gradient, change, effects, variance

    point = _minimum(lambda point: profile(*point)[:2], search.units.size)
    loss, _, change, effects, variance = profile(*point)
    moved = size * both[:, :-1] @ change
    fit = _finished(ordinary, search, point, moved, size * effects, variance * size**2)
    return fit, 2 * loss + 2 * df * math.log(size)


def _whole_loss(ordinary: Fit, eta: Floats, dispersion: float, at_eta: Derivatives) -> float:
    """L = -Σ log f(y | η, dispersion) over the sample's rows, where f is the family's density.

    The `ordinary` fit supplies the sample and the family. `at_eta.loss`, which the caller found at
    this η and dispersion, is that sum up to a constant, unless the family is `scaled`: its
    dispersion multiplies its variance, as the gamma's does. That loss then lacks the terms in the
    dispersion alone, so L is summed from the density, with each row counted as often as its
    frequency.
    """
    recipe, sample = ordinary.recipe, ordinary.sample
    if not recipe.family.scaled:
        return at_eta.loss
    fitted = replace(ordinary, dispersion=dispersion).distribution(sample, recipe.link.mean(eta))
    logs = fitted.logpdf(sample.y)
    return -float(logs.sum() if sample.frequency is None else sample.frequency @ logs)


def fit_laplace(ordinary: Fit) -> tuple[Fit, float]:
    """Maximise Laplace's approximation to the likelihood by BFGS. Also gives the deviance.

    The loss is L(η̂) + (v̂ᵀv̂ + log |H|) / 2, and the deviance is twice its minimum. L is minus the
    log-likelihood given the effects, and η̂ is the linear predictor at their conditional mode v̂.
    The search starts from the `ordinary` fit, which has no effects.

    A point holds Λ, then the change in β, then the log of any dispersion that is not known, each in
    about its standard errors. For β, that means coordinates in which XᵀV⁻¹X = I at the start, with
    V = W⁻¹ + MMᵀ. W is the observed information. A free dispersion starts at half of the ordinary
    fit's.
    """
    recipe, sample, family = ordinary.recipe, ordinary.sample, ordinary.recipe.family
    problem, _ = recipe.problem(sample)
    derivatives_at = partial(derivatives, recipe, problem)
    fixed, first = ordinary.eta(sample), ordinary.dispersion
    free = family.dispersed and recipe.dispersion is None
    if free:
        # The ordinary dispersion holds the groups' variance too, so half of it is the guess.
        # In a `shaped` family, such as the negative binomial, it is fitted jointly with β and may
        # be 0, from which its logarithm could not move. So it starts from at least 0.01, a round
        # value.
        first = max(first / 2, 1e-2) if family.shaped else first / 2
    # 2 / √n is a round value of the order of √(2 / n), the standard error of a log variance.
    pace = 2 / math.sqrt(len(sample))
    # The rows' L″. The search divides by their sum, which the 1e-12 keeps above 0.
    weights = derivatives_at(first, fixed).curvature + 1e-12
    search = _Search.of(recipe, sample, weights)
    count, effects = search.units.size, np.zeros(search.numbering.size)
    x = ordinary.whitened(sample)
    at_start = Information(*search.design(np.zeros(count)), weights)
    basis = x @ inverse_root(at_start.profile(x)[2])  # entry 2 is XᵀV⁻¹X
    of_beta = slice(count, count + basis.shape[1])

    def dispersion(point: Floats) -> float:
        """The dispersion at a point: the first guess, times exp(pace × p) if it is free.

        p is the point's last entry, and pace = 2 / √n for n rows, so that p is in about standard
        errors. The exponent is kept from -16 to 8, so that a wild step of the search cannot
        overflow. Those are round values, which allow from about 1e-7 to 3,000 times the guess.
        """
        return first * math.exp(np.clip(pace * point[-1], -16, 8)) if free else first

    def objective(point: Floats) -> tuple[float, Floats]:
        """Laplace's loss and its gradient. A finite loss's mode is kept as the next call's start.

        The loss is L(η̂) + (v̂ᵀv̂ + log |H|) / 2. L is minus the log-likelihood given the effects,
        and `find_mode` finds the v̂ that minimises L + vᵀv / 2, whose linear predictor is η̂.

        For each row let s, w and t be -L′, L″ and L‴ in its η, m its row of M, and a = t mᵀH⁻¹m / 2
        the slope of log |H| / 2 in η. The mode moves with the parameters, which acts through
        d = H⁻¹Mᵀa. So the gradient in a row's xᵀβ is g = a - w mᵀd - s, and that in m is g v̂ + s
        d + w H⁻¹m. The chain rule carries both to the `point`.

        The gradient in the log dispersion is a central difference, over ±`STEP`, of L + Σ (w
        mᵀH⁻¹m / 2 + s mᵀd), in which only L, w and s move. Multiplying it by `pace` carries it to
        the point's last entry.
        """
        design, phi = search.design(point[:count]), dispersion(point)
        _, places, values = design
        eta = fixed + basis @ point[of_beta]
        mode = find_mode(partial(derivatives_at, phi), eta, design, effects.copy(), gaussian=False)
        here, information = mode.derivatives, mode.information
        loss = _whole_loss(ordinary, mode.eta, phi, here)
        loss += (mode.effects @ mode.effects + information.log_determinant) / 2
        effects[:] = mode.effects if np.isfinite(loss) else 0

        covariances = information.covariances(places, values)
        variances = (covariances * values).sum(axis=1)
        of_determinant = here.third * variances / 2
        drift = information.solve(information.summed(of_determinant))
        row_drift = combined(places, values, drift)
        by_row = of_determinant - here.curvature * row_drift - here.score
        by_value = by_row[:, None] * mode.effects[places] + here.score[:, None] * drift[places]
        by_value += here.curvature[:, None] * covariances
        gradient = np.append(search.gradient(point[:count], by_value), by_row @ basis)
        if not free:
            return loss, gradient
        ends = []
        for moved in phi * np.exp([-STEP, STEP]):
            there = derivatives_at(moved, mode.eta)
            through_mode = there.curvature @ variances / 2 + there.score @ row_drift
            ends.append(_whole_loss(ordinary, mode.eta, moved, there) + through_mode)
        return loss, np.append(gradient, pace * (ends[1] - ends[0]) / (2 * STEP))

    point = _minimum(objective, of_beta.stop + 1 if free else of_beta.stop)
    deviance = 2 * objective(point)[0]
    change = basis @ point[of_beta]
    return _finished(ordinary, search, point[:count], change, effects, dispersion(point)), deviance
