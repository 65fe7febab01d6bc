"""The error that all new rows share: that of the coefficients, and of the variances."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from shorth.arrays import Floats
from shorth.calibration.calibration import Calibration
from shorth.calibration.departure import Departure
from shorth.calibration.estimates import EtaEstimate
from shorth.calibration.noise import Noise
from shorth.errors import FitError
from shorth.fitting import resampling, smoothing
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.levels import separated_levels, with_finite_levels
from shorth.fitting.rows import Rows
from shorth.kernels.likelihood import evaluate
from shorth.memo import Memo

REFITS = 100
EXACT = 1e15  # the degrees of freedom of a variance that is known


def _root(matrix: Floats) -> Floats:
    """The symmetric root of a covariance."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


@dataclass(frozen=True, eq=False)
class Shared:
    """The true linear predictors are `source`'s, plus `loadings` times one Student vector.

    Each part is worked out when a question first needs it, and the fit keeps it.
    """

    fit: Fit
    seed: int
    reliance: float | None = None  # on held-out variances, if not as far as the rows demand
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, ordered: bool = False) -> "Shared":
        """With the default interval's calibration. An `ordered` fit keeps its rows' order."""
        fit, seed = fit if ordered else fit.in_own_order(), int(rng.integers(2**63))
        return fit.memo.get(("shared", seed), lambda: cls(fit, seed))

    def relying(self, reliance: float) -> "Shared":
        """Wholly on the held-out rows' variances at 1. At 0, on the fit as a textbook has it."""
        return self.memo.get(reliance, lambda: replace(self, reliance=reliance))

    @cached_property
    def calibration(self) -> Calibration | None:
        """None if the recipe cannot be repeated on held-out rows."""
        if self.reliance == 0 or not (self.fit.has_rows and self.fit.recipe.repeatable):
            return None
        try:
            return Calibration.with_seed(self.fit, self.seed)
        except FitError:
            return None

    @cached_property
    def noise(self) -> Noise | None:
        """The variances that held-out rows show."""
        return None if self.calibration is None else Noise.of(self.calibration)

    @cached_property
    def departure(self) -> Departure:
        """How far those rows contradict the family."""
        return Departure.of(self.fit, self.calibration) if self.calibration else Departure()

    @property
    def weight(self) -> float:
        """That of the held-out rows' variances, against the family's."""
        if self.calibration is None:
            return 0.0
        return max(self.departure) if self.reliance is None else self.reliance

    @cached_property
    def source(self) -> Fit:
        """A fit with less bias: one that keeps every term, and smooths less."""
        fit = self.fit
        if self.reliance == 0 or not fit.has_rows:
            return fit
        try:
            if fit.recipe.select:
                rng = np.random.default_rng(self.seed)
                full = with_finite_levels(
                    estimate(replace(fit.recipe, select=None), fit.sample, rng)
                )
                return fit if full.separated else full
            return with_finite_levels(fit if fit.ridge is None else smoothing.loosened(fit))
        except FitError:
            return fit

    @property
    def resamples(self) -> bool:
        """Whether selection must be allowed for by resampling, for want of a full model."""
        return bool(self.fit.recipe.select) and self.source is self.fit and self.reliance != 0

    @cached_property
    def _resampled(self) -> Floats:
        """Selection's deviations in the coefficients, a column for each refit."""
        refits = resampling.refits(self.fit, "case", REFITS, np.random.default_rng(self.seed))
        found = np.array([each.coefficients for each in refits])
        if len(found) < REFITS / 2:
            raise FitError(
                f"{REFITS - len(found)} of {REFITS} refits failed, so selection cannot be allowed "
                "for. The model probably has too many columns for its rows."
            )
        return (found - self.fit.coefficients).T / np.sqrt(len(found))

    def variance(self, rows: Rows, eta: Floats) -> Floats:
        """Each response's about its true mean, at these linear predictors."""
        own = self.source.distribution(rows, self.source.possible_mean(eta)).var()
        if not self.weight or self.noise is None:
            return own
        return own + self.weight * (self.noise.variance(rows, eta) - own)

    @cached_property
    def _excess(self) -> Floats:
        """Each training row's information, times the share by which its variance is understated."""
        source, sample, calibration = self.source, self.source.sample, self.calibration
        assert calibration is not None
        if source.recipe.family.survival:
            spread = calibration.spread(EtaEstimate.exact(calibration.evidence.steady, sample))
            ratio = 1 + self.weight * (spread**2 - 1)
        else:
            own = np.maximum(source.distribution(sample).var(), 1e-300)
            ratio = np.minimum(self.variance(sample, source.eta(sample)) / own, 1e12)
        return source.working[1] / source.scale * (ratio / calibration.evidence.distinct - 1)

    @cached_property
    def _sandwich(self) -> Floats | None:
        """The root of the whitened coefficients' covariance, where that is not the identity."""
        if self.calibration is None or not (self.weight or self.calibration.evidence.distinct < 1):
            return None
        if self.fit.sample.dependence.timed:  # its loadings are no one model's
            return None
        basis = self.source.error_root(self.source.sample)
        return _root(np.eye(basis.shape[1]) + (basis.T * self._excess) @ basis)

    @property
    def inflation(self) -> float:
        """The typical factor by which the real variances raise a standard error."""
        root = self._sandwich
        return 1.0 if root is None else float(np.sqrt(np.square(root).mean(axis=1).sum()))

    @cached_property
    def _scale_error(self) -> tuple[Floats, float]:
        """For a survival model: how log σ's error moves the whitened coefficients, and its size."""
        source, h = self.source, 1e-3
        problem, eta = source.recipe.problem(source.sample)[0], source.eta(source.sample)
        scores, spare = np.empty((3, eta.size)), np.empty(eta.size)
        down, middle, up = (
            evaluate(problem, eta, np.log(source.dispersion) + step, score, spare)
            for step, score in zip((-h, 0, h), scores, strict=True)
        )
        cross = (scores[0] - scores[2]) / (2 * h) @ source.whitened(source.sample)
        return cross, ((up - 2 * middle + down) / h**2 - cross @ cross) ** -0.5

    @property
    def scale_error(self) -> float:
        """The standard error of a survival model's log σ."""
        return self._scale_error[1]

    def error_root(self, rows: Rows, of_median: bool = False) -> Floats:
        """A row for each row. The median of a survival time also depends on σ."""
        source, recipe = self.source, self.fit.recipe
        if self.fit.robust is not None:
            return self.fit.robust.error_root(recipe.family, rows)
        own = source.error_root(rows)
        parts = [own if self._sandwich is None else own @ self._sandwich]
        if recipe.family.survival and recipe.dispersion is None and source.has_rows:
            cross, size = self._scale_error
            unit = source.distribution(replace(rows, survived=None), np.ones(len(rows)))
            moved = np.log(unit.median()) if of_median else 0.0
            parts.append((moved - own @ cross) * size * self.inflation)
        if self.resamples:
            parts.append(rows.x @ self._resampled)
        return np.column_stack(parts)

    def _raised(self, rows: Rows, variance: Floats) -> Floats:
        """An effect's variance, with what the real noise and the error in the variances add."""
        source = self.source
        if not source.has_effects:
            return variance
        if rows.dependence.timed and source.recipe.family.scaled:  # a course varies as its rows do
            return (
                variance * self.variance(rows, source.eta(rows)) / source.distribution(rows).var()
            )
        if self._sandwich is not None:
            variance = variance + source.effects.sandwich_variance(rows, self._excess)
        return variance + source.effects.prasad_rao_variance(rows)

    def effect_variance(self, rows: Rows) -> Floats:
        """That of the unknown part of each row's effect."""
        return self._raised(rows, self.source.effects.variance(rows))

    def known_effect_variance(self, rows: Rows) -> Floats:
        """That of a known group's effect. A new group's mean is an average over effects."""
        return self._raised(rows, self.source.effects.conditional_variance(rows))

    def skew(self, rows: Rows) -> Floats:
        """The λ for which exp(-λ e) is a gamma variable, where e is a rare level's error."""
        source, link = self.source, self.fit.recipe.link
        little_known = source.sample.strata is not None or separated_levels(self.fit)
        if self.calibration is None or not little_known or link.crosses_zero:
            return np.zeros(len(rows))
        exact, dispersion = EtaEstimate.exact(source, rows), self.calibration.widening.dispersion
        if source.recipe.family.has_trials:  # whose dispersion only scales the variance
            dispersion = 0.0
        with np.errstate(all="ignore"):
            form = source.recipe.family.error_form(exact.of_mean(link), dispersion)
        return np.nan_to_num(form.skew + np.zeros(len(rows)))

    def tamed(self, errors: Floats) -> Floats:
        """A wild row may add several times its neighbours' mean to it, but not e to that power."""
        wild = self.calibration is not None and self.calibration.evidence.wildness.any()
        if not wild or self.fit.recipe.link.name != "log":
            return errors
        return np.where(errors > 1, 1 + np.log(np.maximum(errors, 1)), errors)

    @property
    def within(self) -> float:
        """The degrees of freedom of the rows' own variance."""
        if self.fit.robust is not None:
            return min(self.fit.robust.df, EXACT)
        recipe, own = self.fit.recipe, EXACT
        if recipe.family.scaled and recipe.dispersion is None:
            own = max(len(self.source.sample) - self.source.model_df, 1)
        return min(own, self.noise.df / self.weight) if self.noise and self.weight else own

    def df(self, between: Floats) -> Floats:
        """Satterthwaite's, where this share of a variance rests on that between groups."""
        if not self.fit.has_effects:
            return np.full(between.shape, self.within)
        return 1 / (between**2 / self.source.residual_df + (1 - between) ** 2 / self.within)
