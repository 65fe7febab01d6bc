"""The error of the estimated mean, which all rows share, and confidence limits from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.calibration.calibration import Calibration
from shorth.calibration.noise import Noise
from shorth.errors import FitError, warn
from shorth.fitting import resampling
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit, require_rows
from shorth.fitting.levels import anchored
from shorth.fitting.rows import Rows
from shorth.intervals.diagnostics import BENT, bends, excess_variance
from shorth.intervals.request import Request
from shorth.kernels.likelihood import evaluate

REFITS = 100
UNEVEN = 5.0  # the gain in held-out log-likelihood from which a spread overrules the family's


def _full_model(fit: Fit, rng: np.random.Generator) -> Fit | None:
    """The model with every term, whose limits selection cannot spoil; if it can be fitted."""
    if fit.recipe.select is None:
        return anchored(fit)
    try:
        full = estimate(replace(fit.recipe, select=None), fit.sample, rng)
    except FitError:
        return None
    full = anchored(full)
    return None if full.separated else full


@dataclass(frozen=True, eq=False)
class MeanUncertainty:
    """The true linear predictors are `source`'s, plus `loadings` times one Student vector."""

    fit: Fit
    source: Fit
    noise: Noise | None  # the rows' real variances, if they are to replace the family's
    resampled: Floats | None  # selection's deviations in the coefficients, a column for each refit
    calibration: Calibration | None = None  # if one was consulted

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, noise: Noise | None) -> "MeanUncertainty":
        """Allow for selection by the full model, or failing that by resampling."""
        if (full := _full_model(fit, rng)) is not None:
            return cls(fit, full, noise, None)
        warn(
            "The model with every term cannot be fitted, so selection is allowed for by "
            "resampling. That misses any term that is never chosen, so the limits may cover too "
            "little."
        )
        refits = [each.coefficients for each in resampling.refits(fit, "case", REFITS, rng)]
        Request(0.5, rng).count_failures(REFITS - len(refits), REFITS)
        return cls(fit, fit, noise, (refits - fit.coefficients).T / np.sqrt(len(refits)))

    @classmethod
    def checked(cls, fit: Fit, rng: np.random.Generator) -> "MeanUncertainty":
        """With the family's own variances, unless the training rows contradict them."""
        family, noise = fit.recipe.family, None
        if family.survival:
            require_rows(fit, "A confidence interval for a survival time")
        elif fit.has_rows and fit.recipe.repeatable and fit.recipe.dispersion is None:
            fit, overdispersed = fit.in_own_order(), (excess_variance(fit) or 1) > 1
            try:
                calibration = Calibration.of(fit, rng)
            except FitError:
                return cls.of(fit, rng, None)
            if overdispersed or (family.dispersed and calibration.log_spread.gain > UNEVEN):
                noise = Noise.of(calibration)
            return replace(cls.of(fit, rng, noise), calibration=calibration)
        return cls.of(fit, rng, noise)

    @property
    def doubt(self) -> str | None:
        """Why the limits are not the textbook's, if they are not."""
        if self.noise is None:
            return None
        return (
            f"The rows do not vary as the {self.fit.recipe.family.name} family says, so limits for "
            "means and coefficients use the variances that held-out rows show."
        )

    def warn_of_bias(self) -> None:
        """Say so if the mean is plainly wrong: averaging removes noise, but not bias."""
        if bends(self.source):
            warn(f"Limits for a mean or a total do not allow for a biased fit. {BENT}")

    @cached_property
    def _excess(self) -> Floats:
        """Each training row's information, times the share by which its variance is understated."""
        assert self.noise is not None
        source, sample = self.source, self.source.sample
        ratio = self.noise.variance(sample) / np.maximum(source.distribution(sample).var(), 1e-300)
        return source.working[1] / source.scale * (np.minimum(ratio, 1e12) - 1)

    @property
    def inflation(self) -> float:
        """The typical factor by which the real variances raise a standard error."""
        return (
            1.0
            if self.noise is None
            else float(np.sqrt(np.square(self._sandwich_root).mean(axis=1).sum()))
        )

    @cached_property
    def _sandwich_root(self) -> Floats:
        basis = self.source.loadings(self.source.sample)
        values, vectors = np.linalg.eigh(np.eye(basis.shape[1]) + (basis.T * self._excess) @ basis)
        return vectors * np.sqrt(np.maximum(values, 0))

    def effect_variance(self, rows: Rows) -> Floats:
        """That of the unknown part of each row's group effect."""
        variance, groups = self.source.effect_variance(rows), self.source.sample.groups
        if self.noise is None or groups is None:
            return variance
        excess = np.bincount(groups, self._excess, groups.max() + 2)[rows.groups]
        return variance * (1 + variance * excess)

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

    def loadings(self, rows: Rows, of_median: bool = False) -> Floats:
        """A row for each row. The median of a survival time also depends on σ."""
        loadings = self.source.loadings(rows)
        if self.noise is not None:
            loadings = loadings @ self._sandwich_root
        if self.fit.recipe.family.survival and self.fit.recipe.dispersion is None:
            cross, size = self._scale_error
            unit = self.source.distribution(rows, np.ones(len(rows)))
            own = np.log(unit.median()) if of_median else 0.0
            loadings = np.column_stack([loadings, (own - loadings @ cross) * size])
        if self.resampled is not None:
            loadings = np.column_stack([loadings, rows.x @ self.resampled])
        return loadings

    @property
    def freedom(self) -> float:
        """Student's degrees of freedom. They are infinite where the family fixes the variance."""
        source = self.source
        estimated = source.recipe.family.scaled and source.recipe.dispersion is None
        own = source.residual_freedom if estimated or source.grouped else np.inf
        return own if self.noise is None else min(own, self.noise.freedom)

    def multiplier(self, request: Request) -> float:
        """How many standard errors each limit lies from the estimate."""
        return float(special.stdtrit(min(self.freedom, 1e15), request.tails()[1]))

    def limits(self, rows: Rows, request: Request) -> Limits:
        """For each row's mean, or median survival time. A new group is taken for a typical one."""
        source, family, link = self.source, self.fit.recipe.family, self.fit.recipe.link
        variance = np.square(self.loadings(rows, of_median=True)).sum(axis=1)
        if rows.groups is not None:
            variance += self.effect_variance(rows) * (rows.groups >= 0)
        eta, reach = source.eta(rows), self.multiplier(request) * np.sqrt(variance)
        ends = []
        for end in (eta - reach, eta + reach):
            with np.errstate(all="ignore"):
                mu = link.mean(end)
                past_pole = link.has_pole & (end * eta <= 0)
                predictive = source.distribution(rows, np.where(family.allows(mu), mu, 1e-300))
                ends.append(
                    np.where(
                        past_pole,
                        eta * np.inf,
                        predictive.median() if family.survival else predictive.mean(),
                    )
                )
        ends.append(self.fit.point(rows))  # after selection, the limits take in the model's own fit
        lower, upper = request.opened(np.min(ends, axis=0), np.max(ends, axis=0))
        least, greatest = family.support(rows.trials)
        return np.clip(lower, least, greatest), np.clip(upper, least, greatest)
