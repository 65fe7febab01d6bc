"""Fitting random slopes, several factors, and smooths beside them.

A group's effects are Λu, with Λ lower triangular and u standard normal. A smooth's penalised
coefficients are the effects of one more factor, which has a single group. As in lme4 and glmmTMB,
a Gaussian model is fitted by REML, and any other by Laplace's approximation. Both have exact
gradients in Λ, whose entries are free in sign, so that a variance of zero is an ordinary minimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from shorth.arrays import Bools, Floats, Ints
from shorth.errors import FitError
from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.effects.blocks import Information, Numbering
from shorth.fitting.effects.groups import GroupEffects, penalised_by
from shorth.fitting.effects.modes import Likelihood, find_mode
from shorth.fitting.fit import Fit, inverse_root
from shorth.fitting.recipe import Recipe
from shorth.fitting.rows import Rows
from shorth.fitting.solution import fit_active

START = 0.7  # each effect's first standard deviation; in a Gaussian model, as a share of the noise
NEGLIGIBLE = 2e-3  # an entry of Λ that is taken for zero, in standard errors of a group's effect
FARTHEST = 18.0  # the greatest inverse hyperbolic sine of an entry, in the same units
NUDGE = 1e-4  # of the log dispersion, for differences

Objective = Callable[[Floats], tuple[float, Floats]]


def _coding(columns: Floats, block_of: Ints) -> Floats:
    """The matrix that makes each block's columns orthonormal, whatever their units and origins."""
    coding = np.zeros((block_of.size, block_of.size))
    for block in np.unique(block_of):
        own = np.flatnonzero(block_of == block)
        triangle = np.linalg.qr(columns[:, own] / math.sqrt(len(columns)), mode="r")
        coding[np.ix_(own, own)] = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    return coding


@dataclass(frozen=True, eq=False)
class _Search:
    """The sample's random part, and the coordinates in which Λ is searched."""

    numbering: Numbering
    places: Ints
    columns: Floats  # orthonormal within each block; those of any smooths come last
    coding: Floats
    curves: list[tuple[Ints, float]]  # each smooth's columns of the design, and their divisor
    entry_of: Ints  # by entry of Λ: its parameter, or -1
    units: Floats  # by parameter: the standard error of a typical group's effect
    starts: Floats
    paces: Floats  # by parameter: about the standard error of its logarithm

    @classmethod
    def of(cls, recipe: Recipe, sample: Rows, weights: Floats) -> "_Search":
        """`weights` are the rows' information, in the units of Λ."""
        (factor_of, block_of), shared = recipe.layout or INTERCEPT, sample.dependence
        coding = _coding(shared.columns, block_of)
        columns, codes, curves = [shared.columns @ coding], shared.codes, []
        free = (recipe.layout or INTERCEPT).free
        entry_of = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        smooth_of = np.full(1, -1) if recipe.smooth_of is None else recipe.smooth_of
        for smooth in np.unique(smooth_of[smooth_of >= 0]):
            own = np.flatnonzero(smooth_of == smooth)
            curves.append((own, float(np.linalg.norm(sample.x[:, own].std(axis=0)))))
            columns.append(sample.x[:, own] / curves[-1][1])
            entry_of = np.pad(entry_of, (0, own.size), constant_values=-1)
            np.fill_diagonal(entry_of[-own.size :, -own.size :], entry_of.max() + 1)
            factor_of = np.append(factor_of, np.full(own.size, codes.shape[1]))
            codes = np.column_stack([codes, np.zeros(len(codes), int)])
        numbering, (row, column) = Numbering.of(factor_of, codes), np.nonzero(entry_of >= 0)
        first = np.unique(entry_of[row, column], return_index=True)[1]
        counts = numbering.counts[factor_of[row[first]]]
        units = np.sqrt(counts / weights.sum())
        start = START / math.sqrt(weights.mean()) if recipe.family.normal_errors else START
        starts = np.arcsinh(start / units) * (row == column)[first]
        places, whole = numbering.places(codes), np.hstack(columns)
        return cls(numbering, places, whole, coding, curves, entry_of, units, starts, counts**-0.5)

    def _angles(self, point: Floats) -> Floats:
        return np.clip(self.starts + self.paces * point, -FARTHEST, FARTHEST)

    def root(self, point: Floats, rounded: bool = False) -> Floats:
        """Λ."""
        sizes = np.sinh(self._angles(point))
        sizes = np.where(rounded & (np.abs(sizes) < NEGLIGIBLE), 0, sizes)
        return np.append(self.units * sizes, 0)[self.entry_of]

    def design(self, point: Floats) -> tuple[Numbering, Ints, Floats]:
        """The places and values with which the rows take the standardised effects."""
        return self.numbering, self.places, self.columns @ self.root(point)

    def gradient(self, point: Floats, by_value: Floats) -> Floats:
        """From the derivatives in those values."""
        by_entry = np.bincount(self.entry_of.ravel() + 1, (self.columns.T @ by_value).ravel())
        return by_entry[1:] * self.units * self.paces * np.cosh(self._angles(point))


def _minimum(objective: Objective, size: int) -> Floats:
    def guarded(point: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                loss, gradient = objective(point)
        except np.linalg.LinAlgError:
            return math.inf, np.zeros(size)
        return (
            (loss, gradient) if np.isfinite(loss + gradient.sum()) else (math.inf, np.zeros(size))
        )

    point = np.zeros(size)
    for _ in range(3):  # a fresh start mends a poor estimate of the curvature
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
    deviance: float,
) -> tuple[Fit, float]:
    """`change` is the fixed part's, in each row. The smooths' `effects` become coefficients."""
    recipe, sample, active = ordinary.recipe, ordinary.sample, ordinary.active.copy()
    coefficients, root, width = ordinary.coefficients.copy(), search.root(point), len(search.coding)
    sizes = np.maximum(np.abs(sample.x[:, active]).max(axis=0), 1e-300)
    coefficients[active] += np.linalg.lstsq(sample.x[:, active] / sizes, change)[0] / sizes
    unit = math.sqrt(dispersion) if recipe.family.normal_errors else 1.0
    ridge, at = np.zeros(active.size), width
    for own, divisor in search.curves:
        deviation = root[at, at] / divisor
        coefficients[own] = deviation * effects[search.places[0, at : at + own.size]]
        ridge[own] = 1 / max(abs(deviation) * unit, 1e-6 * unit / divisor) ** 2
        active[own], at = True, at + own.size
    root = search.root(point, rounded=True)[:width, :width] * unit
    fixed = Fit(
        recipe, sample, coefficients, active, dispersion, ordinary.model_df, ordinary.separated
    )
    effects_of = partial(GroupEffects, coding=search.coding, root=root)
    fit = replace(fixed, effects_of=effects_of, group_sd=effects_of(fixed).intercept_sd())
    return penalised_by(fit, ridge * fit.scale) if search.curves else fit, deviance


def _gaussian(ordinary: Fit, restricted: bool) -> tuple[Fit, float]:
    """The coefficients and the noise's variance are profiled out, and Λ is in the noise's units."""
    recipe, sample = ordinary.recipe, ordinary.sample
    weights, size = sample.fitting_weights, math.sqrt(ordinary.dispersion)
    search = _Search.of(recipe, sample, weights)
    both = np.column_stack([ordinary.whitened(sample), (sample.y - ordinary.mu(sample)) / size])
    weighted = both * weights[:, None]
    df = len(sample) - (ordinary.model_df if restricted else 0)
    last: dict[str, Floats] = {}

    def objective(point: Floats) -> tuple[float, Floats]:
        design = search.design(point)
        information = Information(*design, weights)
        taken = information.solve(information.matrix.T @ weighted)
        left = both - information.matrix @ taken
        cross = (left.T * weights) @ left + taken.T @ taken
        inverse = np.linalg.inv(cross[:-1, :-1])
        contrast = np.append(-inverse @ cross[:-1, -1], 1)
        squares, effects = max(contrast @ cross @ contrast, 1e-300), taken @ contrast
        variance = 1.0 if recipe.dispersion else squares / df
        deviance = df * math.log(variance) + squares / variance + information.log_determinant
        by_value = information.covariances(*design[1:])
        by_value -= (left @ contrast / variance)[:, None] * effects[search.places]
        if restricted:
            deviance -= np.linalg.slogdet(inverse)[1]
            by_value -= np.einsum("nj,nqj->nq", left[:, :-1] @ inverse, taken[search.places, :-1])
        last.update(point=point, contrast=contrast, effects=effects)
        last["fit"] = np.array([variance * size**2, deviance + 2 * df * math.log(size)])
        return deviance / 2, search.gradient(point, by_value * weights[:, None])

    point = _minimum(objective, search.units.size)
    if not np.array_equal(point, last["point"]):
        objective(point)
    change = -size * both[:, :-1] @ last["contrast"][:-1]
    return _finished(ordinary, search, point, change, size * last["effects"], *last["fit"])


def _laplace(ordinary: Fit) -> tuple[Fit, float]:
    """A point holds Λ, then the whitened coefficients, then any log dispersion."""
    recipe, sample = ordinary.recipe, ordinary.sample
    likelihood, fixed = Likelihood(recipe, sample), ordinary.eta(sample)
    free = recipe.family.dispersed and recipe.dispersion is None
    first = (
        max(ordinary.dispersion / 2, 1e-2 * recipe.family.shaped) if free else ordinary.dispersion
    )
    weights = likelihood.at(fixed, first).curvature + 1e-12
    search, pace = _Search.of(recipe, sample, weights), 2 / math.sqrt(len(sample))
    count, effects = search.units.size, np.zeros(search.numbering.size)

    information, x = (
        Information(*search.design(np.zeros(count)), weights),
        ordinary.whitened(sample),
    )
    left = x - information.matrix @ information.solve(information.matrix.T @ (x * weights[:, None]))
    basis = x @ inverse_root((x.T * weights) @ left)
    coefficients = slice(count, count + basis.shape[1])

    def dispersion(point: Floats) -> float:
        return first * math.exp(np.clip(pace * point[-1], -16, 8)) if free else first

    def objective(point: Floats) -> tuple[float, Floats]:
        design, phi = search.design(point[:count]), dispersion(point)
        mode = find_mode(
            likelihood, fixed + basis @ point[coefficients], phi, design, effects.copy()
        )
        shape, matrix = mode.shape, mode.information.matrix
        loss = likelihood.whole_loss(mode.eta, phi, shape)
        loss += (mode.effects @ mode.effects + mode.information.log_determinant) / 2
        effects[:] = mode.effects if np.isfinite(loss) else 0
        # The determinant depends on the linear predictors, and so on the modes too.
        covariances = mode.information.covariances(*design[1:])
        variances = (covariances * design[2]).sum(axis=1)
        drag = mode.information.solve(matrix.T @ (shape.tilt * variances / 2))
        by_row = shape.tilt * variances / 2 - shape.curvature * (matrix @ drag) - shape.score
        by_value = by_row[:, None] * mode.effects[search.places]
        by_value += shape.score[:, None] * drag[search.places]
        by_value += shape.curvature[:, None] * covariances
        gradient = np.append(search.gradient(point[:count], by_value), by_row @ basis)
        if not free:
            return loss, gradient
        down, up = (
            likelihood.whole_loss(mode.eta, moved, near)
            + near.curvature @ variances / 2
            + near.score @ (matrix @ drag)
            for moved in phi * np.exp([-NUDGE, NUDGE])
            for near in [likelihood.at(mode.eta, moved)]
        )
        return loss, np.append(gradient, pace * (up - down) / (2 * NUDGE))

    point = _minimum(objective, coefficients.stop + free)
    deviance, change = 2 * objective(point)[0], basis @ point[coefficients]
    return _finished(ordinary, search, point[:count], change, effects, dispersion(point), deviance)


def fit_columns(recipe: Recipe, sample: Rows, active: Bools, restricted: bool) -> tuple[Fit, float]:
    """The mixed model with these fixed columns."""
    ordinary = fit_active(recipe, sample, active & recipe.unpenalised)
    return _gaussian(ordinary, restricted) if recipe.family.normal_errors else _laplace(ordinary)
