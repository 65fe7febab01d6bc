"""The interval methods by name, the models that each suits, and the default."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from shorth.calibration.duplicates import case_counts
from shorth.errors import InputError, check_choice, warn
from shorth.families import Family
from shorth.fitting.estimation import SHRINKING
from shorth.fitting.fit import Fit, require_rows
from shorth.intervals import (
    averaging,
    bootstrap,
    calibrated,
    exact,
    improved,
    normal,
    pivotal,
    residual,
    shorth,
    split_conformal,
)
from shorth.intervals.request import Request, Rule


def every(family: Family) -> bool:
    """Any family."""
    return True


def uncensored(family: Family) -> bool:
    """A family whose responses are all seen."""
    return not family.survival


def compiled_and_uncensored(family: Family) -> bool:
    """One of those that a kernel can refit thousands of times."""
    return uncensored(family) and family.kernel is not None


survival, normal_errors, improvable = map(attrgetter, ("survival", "normal_errors", "improvable"))


@dataclass(frozen=True)
class Method:
    """A way to make intervals."""

    prepare: Callable[[Fit, Request], Rule]
    suits: Callable[[Family], bool]
    draws: int = 0  # the default number of values simulated for each row; 0 if none are
    cells: int = 1  # how many numbers it holds for each row, if it draws none
    empirical: bool = False  # whether its tails are read from the training rows
    groups: bool = False  # whether it allows for a random intercept
    # Whether it works from the training rows' columns as a plain linear predictor, and so suits
    # neither a smooth nor a dose–response curve.
    linear: bool = False
    shrinkage: bool = True  # whether it suits coefficients that a penalty has shrunk
    needs_intercept: bool = False
    refits: bool = False  # whether it repeats the recipe
    allows_for_few: bool = False  # whether it keeps its level with under ten rows a coefficient
    own_order: bool = False  # whether its random numbers go to rows in `Fit.in_own_order`
    learners: bool = False  # whether it suits a scikit-learn learner
    exchangeable: bool = False  # whether it needs each row to be one of some exchangeable cases

    @property
    def needs_rows(self) -> bool:
        """Whether it uses the training rows."""
        return self.empirical or self.refits or self.linear


METHODS = {
    "shorth": Method(shorth.inflated, every, shorth.DRAWS),
    "shorth-plain": Method(shorth.plain, every, shorth.DRAWS),
    "shortest": Method(exact.shortest, every),
    "quantile": Method(exact.quantile, every),
    "classical": Method(residual.classical, normal_errors, allows_for_few=True),
    "residual-quantile": Method(residual.quantile, normal_errors, empirical=True),
    "residual-conservative": Method(residual.conservative, normal_errors, empirical=True),
    "residual-shorth": Method(residual.shorth, normal_errors, empirical=True),
    "normal": Method(normal.normal, uncensored, groups=True),
    "normal-cv": Method(normal.cross_validated, uncensored, empirical=True, refits=True),
    "bootstrap": Method(bootstrap.percentile, every, bootstrap.DRAWS, groups=True, refits=True),
    "bootstrap-normal": Method(
        bootstrap.smoothed, uncensored, bootstrap.DRAWS, groups=True, refits=True
    ),
    "model-average": Method(
        averaging.average,
        compiled_and_uncensored,
        averaging.DRAWS,
        linear=True,
        needs_intercept=True,
    ),
    "improved": Method(
        improved.improved, improvable, linear=True, shrinkage=False, allows_for_few=True
    ),
    "conformal": Method(
        calibrated.calibrated,
        every,
        cells=100,
        empirical=True,
        groups=True,
        refits=True,
        allows_for_few=True,
        own_order=True,
        learners=True,
    ),
    "split-conformal": Method(
        split_conformal.split_conformal,
        uncensored,
        empirical=True,
        refits=True,
        allows_for_few=True,
        own_order=True,
        learners=True,
        exchangeable=True,
    ),
    "pivotal": Method(
        pivotal.pivotal, survival, cells=500, refits=True, allows_for_few=True, own_order=True
    ),
}


def automatic(fit: Fit) -> str:
    """The method that the book's comparison supports for this kind of model."""
    name = "classical" if fit.recipe.family.normal_errors else "shorth"
    if not fit.recipe.repeatable:
        warn(
            f"This fit cannot be repeated, so the default is method='{name}', which does not "
            "refit and trusts the model."
        )
        return name
    if not fit.has_rows:
        warn(
            f"Without the training rows the default is method='{name}', which trusts the model. "
            "Pass data= to from_fitted for a safer one."
        )
        return name
    return "conformal"


def _not_exchangeable(fit: Fit) -> str | None:
    """What sets the training rows apart from exchangeable cases, if anything.

    Whole-number case weights have already become repeated rows, each of one case.
    """
    if fit.sample.dependence.timed:
        return "time"
    if fit.has_effects or fit.sample.groups is not None:
        return "groups"
    return "fractional case weights" if (case_counts(fit, fit.sample) != 1).any() else None


def objection(name: str, fit: Fit) -> str | None:
    """What it is about the fit that a method does not suit, if anything."""
    method, recipe = METHODS[name], fit.recipe
    if not method.suits(recipe.family):
        return f"the {recipe.family.name} family"
    if recipe.learned and not method.learners:
        return "a learner"
    if method.exchangeable and (shared := _not_exchangeable(fit)):
        return f"a model with {shared}, whose rows are not exchangeable"
    if fit.sample.dependence.timed and name != "conformal":
        return "a model with time"
    if fit.has_effects and not method.groups:
        return "a model with groups"
    if method.draws and not fit.effects.can_be_drawn:
        return "random slopes, several factors, or groups beside a smooth or a gamma response"
    if recipe.smooth_of is not None and method.linear:
        return "a model with smooth terms"
    if recipe.curves is not None and method.linear:
        return "a dose–response curve"
    if method.needs_intercept and not recipe.intercept:
        return "a model without an intercept"
    if not method.shrinkage and recipe.select in SHRINKING:
        return "shrunken coefficients"
    if method.refits and not recipe.repeatable:
        return "a fit that cannot be repeated"
    return None


def resolve(name: str, fit: Fit) -> str:
    """The name of the method to run, once it is known to suit the fit."""
    check_choice("method", name, ["auto", *METHODS])
    if name == "auto":
        return automatic(fit)
    if reason := objection(name, fit):
        suitable = ", ".join(other for other in METHODS if not objection(other, fit))
        raise InputError(f"method='{name}' does not suit {reason}. These do: {suitable}.")
    if METHODS[name].needs_rows:
        require_rows(fit, f"method='{name}'")
    return name
