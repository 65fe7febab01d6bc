"""The questions that a family answers. No other code asks for its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shorth.arrays import Bools, Floats, Limits
from shorth.errors import InputError
from shorth.families.distribution import Distribution
from shorth.families.links import Link
from shorth.families.records import ErrorForm, FitFacts, Improver, Lifelines, MeanEstimate, Sample

EXACT_FIT = "The model fits the response exactly, so its spread cannot be estimated."


class LibraryFit(NamedTuple):
    """A library's fit of a family that has no kernel."""

    family: "Family"  # with any further constants that were estimated, such as a share of zeros
    coefficients: Floats
    dispersion: float
    result: Callable[[], Any]  # gives the library's own object


class Adopted(NamedTuple):
    """The distribution that a user's statsmodels result describes."""

    family: "Family"
    link: str
    dispersion: float = 1.0
    known: bool = False  # whether the dispersion was given, and not estimated
    first: int = 0  # where the mean's coefficients start among the result's parameters


@dataclass(frozen=True)
class Family:
    """The distribution of a response, given its mean.

    A subclass must give `name`, `links` and `distribution`, and either a `kernel` or `fit`. The
    other answers suit a positive, continuous response, and are overridden where they do not.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the default first

    # The response.
    least: ClassVar[float] = 0.0
    requirement: ClassVar[str] = "positive"  # in words, what `possible` asks
    discrete: ClassVar[bool] = False
    has_trials: ClassVar[bool] = False  # a count of successes in a known number of trials
    of_rates: ClassVar[bool] = False  # a count that keeps its family when exposures are pooled
    survival: ClassVar[bool] = False  # a time that may be censored
    inflated: ClassVar[bool] = False  # a count with extra zeros, which have a formula of their own
    normal_errors: ClassVar[bool] = False  # the mean plus a normal error
    quasi: ClassVar[bool] = False  # it is fitted by its mean and variance, with no likelihood

    # The dispersion, if there is one.
    scaled: ClassVar[bool] = False  # it scales the variance, and so leaves the coefficients alone
    shaped: ClassVar[bool] = False  # it is fitted jointly with the coefficients

    # Who fits it. Without a kernel there are no smooths or groups, and only stepwise selection.
    kernel: ClassVar[int | None] = None
    group_links: ClassVar[tuple[str, ...]] = ()  # those with which random effects are offered
    has_curves: ClassVar[bool] = False  # whether its mean may be a dose–response curve
    glm: ClassVar[str | None] = None  # the name of its statsmodels GLM family
    models: ClassVar[dict[str, str]] = {}  # other statsmodels classes that fit it, with their links
    pygam: ClassVar[str | None] = None  # its pyGAM distribution, used with the default link
    lifelines: ClassVar[Lifelines | None] = None

    improvable: ClassVar[bool] = False  # whether it has an `improver`

    @property
    def dispersed(self) -> bool:
        """Whether it has a dispersion."""
        return self.scaled or self.shaped

    def distribution(
        self, mu: Floats, dispersion: ArrayLike, trials: Floats, weights: Floats
    ) -> Distribution:
        """The response's distribution where the inverse link is `mu`."""
        raise NotImplementedError

    def support(self, trials: Floats) -> Limits:
        """The least and greatest possible responses."""
        greatest = trials if self.has_trials else np.full(trials.shape, np.inf)
        return np.full(trials.shape, self.least), greatest

    def possible(self, y: Floats) -> Bools:
        """Whether each value could be a response. Counts are checked against `least` instead."""
        return y > self.least

    def allows(self, mu: Floats) -> Bools:
        """Whether each value of the inverse link is a possible mean."""
        return np.isfinite(mu) & (mu > 0)

    def check(self, sample: Sample) -> None:
        """Raise an `InputError` if the family cannot be fitted to these rows."""

    def mean_slope(self, link: Link, eta: Floats, rows: Sample) -> Floats:
        """The derivative of the response's mean in the linear predictor."""
        return link.slope(eta) * (rows.trials if self.has_trials else 1)

    def residual_unit(self, mu: Floats) -> Floats | float:
        """For a scaled family, the standard deviation at a dispersion of 1."""
        return 1.0

    def fit(self, sample: Sample, link: Link, dispersion: float | None) -> LibraryFit:
        """Fit all the columns by a library, or raise a `FitError`. A dispersion may be known."""
        raise NotImplementedError

    def adopt(self, result: Any) -> Adopted | None:
        """What a statsmodels result other than a GLM describes, if it is of this family."""
        link = self.models.get(type(result.model).__name__)
        return Adopted(self, link) if link else None

    def improver(self, estimated: FitFacts) -> Improver:
        """Vidoni's improved distribution for the new rows of one fit."""
        raise NotImplementedError

    def total(self, mean: Floats, variance: Floats, trials: Floats) -> Distribution:
        """A distribution for a sum of responses, with about this mean and variance."""
        unit = self.distribution(mean, 1.0, trials, np.ones(mean.size)).var()
        return self.distribution(mean, variance / unit, trials, np.ones(mean.size))

    # For a family with further constants, which its `fit` settles.

    def with_power(self, power: float) -> "Family":
        """The family with a known power of the mean in its variance."""
        raise InputError(f"power is for the tweedie family, not {self.name}.")

    def unsettled(self) -> "Family":
        """The family for a refit, which estimates again any constants that this fit estimated."""
        return self

    def constants(self) -> dict[str, float]:
        """Those that are single numbers, by name."""
        return {}

    def zeros(self, rows: Sample) -> Floats:
        """Each row's chance of an extra zero."""
        return np.zeros(rows.y.size)

    def zero_part(self, sample: Sample, coefficients: Floats, dispersion: float) -> Limits:
        """If it is `inflated`: the zeros' coefficients, and the standard errors of both parts."""
        raise NotImplementedError

    def zero_logits(self) -> Floats:
        """If it is `inflated`: the coefficients of the chance of an extra zero."""
        raise NotImplementedError

    def with_zeros(self, logits: Floats) -> "Family":
        """If it is `inflated`: the family with other such coefficients."""
        raise NotImplementedError

    def in_rows(self, predictive: Distribution, rows: Sample) -> Distribution:
        """A `distribution`, with any constants that differ from row to row."""
        return predictive

    def across(self, fits: list[Any]) -> "Family":
        """One family that stands for those of several fits, a column each."""
        return self

    def further_columns(self, rows: Sample) -> Floats | None:
        """How the constants' errors move the mean, as further columns of the linear predictor."""
        return None

    # The widened form, which the default interval fits to held-out rows.

    @property
    def wider(self) -> "Family":
        """The family that has room for more spread."""
        return self

    def held_out_dispersion(self, held: MeanEstimate, fitted: float) -> float:
        """The `wider` family's dispersion that suits held-out rows. `fitted` is the fit's own."""
        return fitted

    def widened(self, estimate: MeanEstimate, dispersion: float) -> Distribution:
        """Each row's distribution, with its dispersion raised to hold the estimation error."""
        mu, trials, weights = estimate.mu, estimate.trials, estimate.weights
        error = estimate.error * (dispersion if self.scaled else 1)
        noise = self.distribution(mu, dispersion, trials, weights).var()
        return self.distribution(mu, dispersion * (1 + error / noise), trials, weights)

    def error_form(self, estimate: MeanEstimate, dispersion: float) -> ErrorForm:
        """How the error of the linear predictor differs from what `widened` makes of it."""
        return ErrorForm(misfit=1.0, skew=0.0)

    def error_share(self, estimate: MeanEstimate, dispersion: float) -> Floats:
        """The share of each row's widened variance that is estimation error."""
        noise = self.widened(estimate.exact(), dispersion).var()
        return 1 - noise / self.widened(estimate, dispersion).var()
